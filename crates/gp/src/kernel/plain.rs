//! The two kernels with no length: one level everywhere, and an unrelated one at each point.

use serde_json::{Value, json};

use super::{Adjoint, Builder, Form, Frame, Kernel, Traits};
use crate::Result;
use crate::json::Node;
use crate::params::{Param, Theta};
use crate::simd::{LANES, Lane, dot, lane, vectorized};

/// `variance` where two points agree in every coordinate of `on`, and 0 elsewhere. With none, it is a constant.
#[derive(Debug)]
struct Agreement {
    variance: Param,
    on: Vec<usize>,
}

pub fn read_constant(node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    node.only(&["variance", "on"])?;
    builder.frame.on(&node.get("on"))?;
    Ok(Box::new(Agreement { variance: builder.variance(node)?, on: Vec::new() }))
}

pub fn read_white(node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    node.only(&["variance", "on"])?;
    let on = builder.frame.on(&node.get("on"))?;
    let variance = builder.scoped(|scope| scope.variance *= 0.1, |builder| builder.variance(node))?;
    Ok(Box::new(Agreement { variance, on }))
}

impl Agreement {
    #[inline(always)]
    fn where_equal(&self, value: f64, a: &[f64], b: &[Lane]) -> Lane {
        let mut row = [value; LANES];
        for (a, b) in a[..self.on.len()].iter().zip(b) {
            row = lane(|l| if *a == b[l] { row[l] } else { 0.0 });
        }
        row
    }
}

impl Kernel for Agreement {
    fn width(&self) -> usize {
        self.on.len()
    }

    fn embed(&self, _: &Theta, x: &[Lane], features: &mut [Lane]) {
        features.iter_mut().zip(&self.on).for_each(|(feature, &c)| *feature = x[c]);
    }

    fn embed_back(&self, _: &Theta, _: &[Lane], _: &[Lane], _: &mut Theta, _: &mut [Lane]) {}

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        vectorized!({ self.where_equal(theta[self.variance], a, b) })
    }

    fn row_back(&self, _: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        adjoint.theta[self.variance] += vectorized!({ dot(weights, &self.where_equal(1.0, a, b)) });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> Value {
        if self.on.is_empty() {
            json!({ "constant": { "variance": theta[self.variance] } })
        } else {
            json!({ "white": { "on": frame.names(&self.on), "variance": theta[self.variance] } })
        }
    }

    fn traits(&self) -> Traits {
        Traits { differentiable: self.on.is_empty(), ..Traits::simple(self.on.clone(), self.variance) }
    }

    fn form(&self) -> Form {
        if self.on.is_empty() { Form::RankOne } else { Form::Other }
    }
}
