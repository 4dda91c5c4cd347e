//! The two kernels with no length: one level everywhere, and an unrelated one at each point.

use crate::Result;
use crate::kernel::{Adjoint, Builder, Form, Kernel, Traits};
use crate::math::simd::{LANES, Lane, dot, lane, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// `variance` where two points agree in every coordinate of `on`, and 0 elsewhere. With none, it is a constant.
#[derive(Debug)]
struct Agreement {
    variance: Param,
    on: Vec<usize>,
}

pub fn read_constant(node: &At<spec::Plain>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    builder.frame.on(&node.on())?;
    Ok(Box::new(Agreement { variance: builder.amplitude(&node.variance())?, on: Vec::new() }))
}

pub fn read_white(node: &At<spec::Plain>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let on = builder.frame.on(&node.on())?;
    let variance = builder.scoped(|scope| scope.variance *= 0.1, |builder| builder.amplitude(&node.variance()))?;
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

    fn provides_pairs(&self) -> bool {
        true
    }

    fn pairs(&self, theta: &Theta, a: &[Lane], b: &[Lane]) -> Lane {
        lane(|l| if (0..self.on.len()).all(|c| a[c][l] == b[c][l]) { theta[self.variance] } else { 0.0 })
    }

    fn row_back(&self, _: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        adjoint.theta[self.variance] += vectorized!({ dot(weights, &self.where_equal(1.0, a, b)) });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let options = spec::Plain { on: frame.names(&self.on), variance: theta.fixed(self.variance) };
        if self.on.is_empty() {
            spec::Kernel::Constant(spec::Plain { on: None, ..options })
        } else {
            spec::Kernel::White(options)
        }
    }

    fn traits(&self) -> Traits {
        Traits { differentiable: self.on.is_empty(), ..Traits::simple(self.on.clone(), self.variance) }
    }

    fn form(&self) -> Form {
        if self.on.is_empty() { Form::RankOne } else { Form::Other }
    }
}
