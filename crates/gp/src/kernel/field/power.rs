//! A power of another field.

use super::{Field, LOG_FLOOR, Role, at_start};
use crate::Result;
use crate::kernel::Builder;
use crate::math::simd::{Lane, lane, total};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, FieldKind};

/// A learned exponent stays within this of 0.
const STEEPEST: f64 = 8.0;

#[derive(Debug)]
struct Power {
    of: Box<dyn Field>,
    exponent: Param,
    /// A stated whole exponent, which takes negative values too.
    whole: Option<i32>,
}

pub fn read(node: &At<spec::PowerField>, role: Role, builder: &mut Builder) -> Result<Box<dyn Field>> {
    let frame = builder.frame;
    if node.of.is_none() && frame.inputs() > 1 {
        return Err(
            node.refuse(format!("say what it is a power of, as in {{\"of\": {:?}}}", frame.coordinates[0].name))
        );
    }
    let inner = node.of().or_usual(spec::Field::Name(frame.coordinates[0].name.clone()));
    let of = super::read(&inner, Role { depth: role.depth + 1, ..Role::flat(1.0, 0.25) }, builder)?;
    let least = at_start(of.as_ref(), &inner, builder)?.into_iter().fold(f64::MAX, f64::min);
    let stated = node.exponent().fixed_value();
    let whole = stated.filter(|own| own.fract() == 0.0 && (0.0..=64.0).contains(own)).map(|own| own as i32);
    let bounds = node.exponent().bounds();
    let rises = stated.or(bounds.min).is_some_and(|exponent| exponent > 0.0);
    if whole.is_none() && (least < 0.0 || least == 0.0 && !rises) {
        return Err(inner.refuse(format!(
            "it falls to {least} within the bounds, and this power needs more than 0. Raise the input's `min`, or add \
             an offset, as in {{\"linear\": {{\"offset\": 1, \"slopes\": [1]}}}}"
        )));
    }
    let start = if rises { 1.0 } else { -2.0 };
    let hyperprior = HyperPrior { min: -STEEPEST, max: STEEPEST, ..HyperPrior::real(start, 1.0) };
    Ok(Box::new(Power { of, exponent: builder.number(&node.exponent(), hyperprior)?, whole }))
}

impl Power {
    /// Beyond the bounds the base may reach 0, where the value must stay finite.
    fn raise(&self, base: f64, exponent: f64) -> f64 {
        let value = if self.whole.is_some() { base.powi(exponent as i32) } else { base.max(LOG_FLOOR).powf(exponent) };
        value.clamp(-10.0 * crate::LARGEST_NUMBER, 10.0 * crate::LARGEST_NUMBER)
    }
}

impl Field for Power {
    fn values(&self, theta: &Theta, x: &[Lane]) -> Lane {
        self.of.values(theta, x).map(|base| self.raise(base, theta[self.exponent]))
    }

    fn back(&self, theta: &Theta, x: &[Lane], d_values: &Lane, d_theta: &mut Theta, d_x: &mut [Lane]) {
        let (bases, exponent) = (self.of.values(theta, x), theta[self.exponent]);
        if self.whole.is_none() {
            let slopes = lane(|l| d_values[l] * self.raise(bases[l], exponent) * bases[l].max(LOG_FLOOR).ln());
            d_theta[self.exponent] += total(&slopes);
        }
        self.of.back(theta, x, &lane(|l| d_values[l] * exponent * self.raise(bases[l], exponent - 1.0)), d_theta, d_x);
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Field {
        let of = Some(self.of.describe(theta, frame));
        FieldKind::Power(spec::PowerField { of, exponent: theta.fixed(self.exponent) }).into()
    }

    fn coordinates(&self) -> Vec<usize> {
        self.of.coordinates()
    }
}
