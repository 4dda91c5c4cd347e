//! offset + Σ height·exp(−½‖(x − center)/width‖²)

use serde_json::{Value, json};

use super::{Field, Role};
use crate::Result;
use crate::json::Node;
use crate::kernel::{Builder, Frame};
use crate::params::{Hint, Param, Theta};
use crate::simd::{LANES, Lane, add_scaled, dot, lane, total};
use crate::stats::sobol;

#[derive(Debug)]
struct Bump {
    height: Param,
    center: Vec<Param>,
    width: Vec<Param>,
}

#[derive(Debug)]
struct Bumps {
    on: Vec<usize>,
    offset: Param,
    bumps: Vec<Bump>,
}

pub fn read(node: &Node, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    node.only(&["on", "offset", "bumps"])?;
    let (frame, on) = (builder.frame, builder.frame.on(&node.get("on"))?);
    let entries = Builder::parts(&node.get("bumps"), 2)?;
    let share = 0.4 / (entries.len() as f64).powf(1.0 / on.len() as f64);
    let width = |&c: &usize| {
        let extent = frame.coordinates[c].extent;
        Hint::positive(share * extent, 1e-3 * extent, 10.0 * extent, 1.0)
    };
    let widths: Vec<Hint> = on.iter().map(width).collect();
    let mut bumps = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        entry.only(&["height", "center", "width"])?;
        let even = (index as f64 + 0.5) / entries.len() as f64;
        let place = |axis: usize| if axis == 0 { even } else { 0.15 + 0.7 * sobol(index, axis, 0) };
        bumps.push(Bump {
            // At no height at all, nothing would move its centre or its width.
            height: builder.number(&entry.get("height"), Hint::real(0.2 * role.unit, role.unit))?,
            center: builder.position(&entry.get("center"), &on, place)?,
            width: builder.numbers(&entry.get("width"), &widths, "coordinate in `on`, or one number for all")?,
        });
    }
    Ok(Box::new(Bumps { offset: builder.number(&node.get("offset"), role.hint(role.level))?, on, bumps }))
}

impl Bumps {
    /// (x − center)/width along one of `on`.
    fn scaled(&self, bump: &Bump, axis: usize, theta: &Theta, x: &[Lane]) -> Lane {
        x[self.on[axis]].map(|x| (x - theta[bump.center[axis]]) / theta[bump.width[axis]])
    }

    /// The bump at unit height.
    fn shape(&self, bump: &Bump, theta: &Theta, x: &[Lane]) -> Lane {
        let scaled = (0..self.on.len()).map(|axis| self.scaled(bump, axis, theta, x));
        scaled.fold([0.0; LANES], |sum, z| lane(|l| sum[l] - 0.5 * z[l] * z[l])).map(f64::exp)
    }
}

impl Field for Bumps {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        let mut values = [theta[self.offset]; LANES];
        self.bumps.iter().for_each(|bump| add_scaled(&mut values, theta[bump.height], &self.shape(bump, theta, x)));
        values
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        d_theta[self.offset] += total(d_values);
        for bump in &self.bumps {
            let shape = self.shape(bump, theta, x);
            d_theta[bump.height] += dot(d_values, &shape);
            for (axis, &c) in self.on.iter().enumerate() {
                let (z, steepness) = (self.scaled(bump, axis, theta, x), theta[bump.height] / theta[bump.width[axis]]);
                let inward = lane(|l| d_values[l] * shape[l] * z[l] * steepness);
                add_scaled(&mut d_x[c], -1.0, &inward);
                d_theta[bump.center[axis]] += total(&inward);
                d_theta[bump.width[axis]] += dot(&inward, &z);
            }
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> Value {
        let describe = |bump: &Bump| {
            let (center, width) = (theta.values(&bump.center), theta.values(&bump.width));
            json!({ "height": theta[bump.height], "center": center, "width": width })
        };
        let bumps: Value = self.bumps.iter().map(describe).collect();
        json!({ "bumps": { "on": frame.names(&self.on), "offset": theta[self.offset], "bumps": bumps } })
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.clone()
    }
}
