//! offset + Σ height·exp(−½‖(x − center)/width‖²)

use super::{Field, Role};
use crate::Result;
use crate::kernel::Builder;
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, total};
use crate::math::stats::sobol;
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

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

pub fn read(node: &At<spec::Bumps>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.on())?);
    let list = node.bumps();
    let entries = Builder::parts(&list, 2)?;
    let share = 0.4 / (entries.len() as f64).powf(1.0 / on.len() as f64);
    let width = |&c: &usize| {
        let extent = frame.coordinates[c].extent;
        HyperPrior::positive(share * extent, 1e-3 * extent, 10.0 * extent, 1.0)
    };
    let widths: Vec<HyperPrior> = on.iter().map(width).collect();
    let mut bumps = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let even = (index as f64 + 0.5) / entries.len() as f64;
        let place = |axis: usize| if axis == 0 { even } else { 0.15 + 0.7 * sobol(index, axis, 0) };
        bumps.push(Bump {
            // At no height at all, nothing would move its centre or its width.
            height: builder.number(&entry.height(), HyperPrior::real(0.2 * role.unit, role.unit))?,
            center: builder.position(&entry.center(), &on, place)?,
            width: builder.numbers(&entry.width(), &widths, "coordinate in `on`, or one number for all")?,
        });
    }
    Ok(Box::new(Bumps { offset: builder.number(&node.offset(), role.hyperprior(role.level))?, on, bumps }))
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

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let describe = |bump: &Bump| {
            let (center, width) = (theta.fixed_list(&bump.center), theta.fixed_list(&bump.width));
            spec::Bump { height: theta.fixed(bump.height), center, width }
        };
        let bumps = Some(spec::Parts::List(self.bumps.iter().map(describe).collect()));
        spec::FieldKind::Bumps(spec::Bumps { on: frame.names(&self.on), offset: theta.fixed(self.offset), bumps })
            .into()
    }

    fn heights(&self) -> Vec<Param> {
        self.bumps.iter().map(|bump| bump.height).collect()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.on.clone()
    }
}
