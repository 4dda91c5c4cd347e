//! Kinks and jumps. From each boundary b on, the strings gain a line of their own, s + m(t − b), whose step s and slope m
//! are normal. So each piece has its own mean and trend, and the kernel gains Σ [b ≤ t, t′] (var s + var m (t − b)(t′ − b)).

use std::sync::Arc;

use super::Strand;
use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Joint};

/// A point's features are its coordinate, and then those of the smooth strings.
#[derive(Debug)]
struct Jointed {
    smooth: Box<dyn Kernel>,
    strand: Arc<Strand>,
    kink: Param,
    jump: Option<Param>,
}

pub fn is_smooth(options: &spec::Strings) -> bool {
    matches!(options.joint, None | Some(Joint::Smooth))
}

/// The `smooth` strings, with the joint that the `options` ask for.
pub fn read(
    options: &At<spec::Strings>,
    smooth: Box<dyn Kernel>,
    strand: Arc<Strand>,
    builder: &mut Builder,
) -> Result<Box<dyn Kernel>> {
    let (has_jump, kink, jump) = (options.joint == Some(Joint::Jump), options.kink_variance(), options.jump_variance());
    if jump.is_some() && !has_jump {
        return Err(jump.refuse("it needs `joint` to be \"jump\". Set that, or leave it out"));
    } else if is_smooth(options) && kink.is_some() {
        return Err(kink.refuse("it needs `joint` to be \"kink\" or \"jump\". Set that, or leave it out"));
    } else if is_smooth(options) {
        return Ok(smooth);
    }
    let (variance, extent) = (builder.scope.variance, builder.frame.coordinates[strand.coordinate].extent);
    // A slope that crosses a standard deviation in a quarter of the range.
    let kink = builder.number(&kink, HyperPrior::variance((16.0 * variance / extent / extent).clamp(1e-200, 1e200)))?;
    let jump = has_jump.then(|| builder.number(&jump, HyperPrior::variance(variance))).transpose()?;
    Ok(Box::new(Jointed { smooth, strand, kink, jump }))
}

impl Jointed {
    /// The edges at or before `t`.
    fn passed(&self, theta: &Theta, t: f64) -> &[Param] {
        &self.strand.edges[..self.strand.string_at(theta, t)]
    }
}

impl Kernel for Jointed {
    fn width(&self) -> usize {
        1 + self.smooth.width()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        features[0] = x[self.strand.coordinate];
        self.smooth.embed(theta, x, &mut features[1..]);
    }

    fn embed_back(&self, theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, d_x: &mut [Lane]) {
        add_scaled(&mut d_x[self.strand.coordinate], 1.0, &d_features[0]);
        self.smooth.embed_back(theta, x, &d_features[1..], d_theta, d_x);
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        let (mut row, jump) = (self.smooth.row(theta, &a[1..], &b[1..]), self.jump.map_or(0.0, |own| theta[own]));
        for edge in self.passed(theta, a[0]).iter().map(|&edge| theta[edge]) {
            for (sum, &t) in row.iter_mut().zip(&b[0]).filter(|own| *own.1 >= edge) {
                *sum += jump + theta[self.kink] * (a[0] - edge) * (t - edge);
            }
        }
        row
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, mut adjoint: Adjoint) {
        self.smooth.row_back(theta, &a[1..], &b[1..], weights, adjoint.part(1, 1));
        for &edge in self.passed(theta, a[0]) {
            for l in (0..LANES).filter(|&l| b[0][l] >= theta[edge]) {
                let (left, right, slope) = (a[0] - theta[edge], b[0][l] - theta[edge], weights[l] * theta[self.kink]);
                self.jump.into_iter().for_each(|jump| adjoint.theta[jump] += weights[l]);
                adjoint.theta[self.kink] += weights[l] * left * right;
                adjoint.theta[edge] -= slope * (left + right);
                adjoint.a[0] += slope * right;
                adjoint.b[0][l] += slope * left;
            }
        }
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let mut described = self.smooth.describe(theta, frame);
        if let spec::Kernel::String(options) = &mut described {
            options.joint = Some(if self.jump.is_some() { Joint::Jump } else { Joint::Kink });
            options.kink_variance = theta.fixed(self.kink);
            options.jump_variance = self.jump.and_then(|jump| theta.fixed(jump));
        }
        described
    }

    fn traits(&self) -> Traits {
        let mut traits = self.smooth.traits();
        traits.amplitudes.extend(self.jump.into_iter().chain([self.kink]));
        traits
    }

    fn parts(&self) -> Vec<&dyn Kernel> {
        vec![self.smooth.as_ref()]
    }
}
