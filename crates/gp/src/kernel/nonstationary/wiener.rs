//! Brownian motion from the lower bound, and its integral, whose posterior mean is a cubic spline.

use crate::Result;
use crate::kernel::{Adjoint, Builder, Kernel, Traits};
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, total, vectorized};
use crate::params::{Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At};

/// The product over `on` of m or, `INTEGRATED`, of |t − t′| m²/2 + m³/3. The features t are the coordinates scaled to
/// [0, 1], and m = min(|t|, |t′|), or 0 where their signs differ.
#[derive(Debug)]
struct Wiener<const INTEGRATED: bool> {
    on: Vec<usize>,
    /// The lower bound and the range of each.
    bounds: Vec<(f64, f64)>,
    variance: Param,
}

pub fn read<const INTEGRATED: bool>(node: &At<spec::Plain>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, on) = (builder.frame, builder.frame.on(&node.on())?);
    let bounds = on.iter().map(|&c| &frame.coordinates[c]).map(|own| (own.min, own.max - own.min)).collect();
    // What makes up for the small value that each factor has in the middle.
    let lift = if INTEGRATED { 24.0_f64 } else { 2.0 }.powi(on.len() as i32);
    let variance = builder.scoped(|scope| scope.variance *= lift, |builder| builder.amplitude(&node.variance()))?;
    Ok(Box::new(Wiener::<INTEGRATED> { on, bounds, variance }))
}

impl<const INTEGRATED: bool> Wiener<INTEGRATED> {
    #[inline(always)]
    fn factor(a: f64, b: f64) -> f64 {
        let least = if (a < 0.0) == (b < 0.0) { a.abs().min(b.abs()) } else { 0.0 };
        if INTEGRATED { least * least * (0.5 * (a - b).abs() + least * (1.0 / 3.0)) } else { least }
    }

    /// The derivative of [`Self::factor`] with respect to `a`.
    #[inline(always)]
    fn slope(a: f64, b: f64) -> f64 {
        let (own, other, sign) = (a.abs(), b.abs(), if a < 0.0 { -1.0 } else { 1.0 });
        let least = own.min(other);
        // min(t, t′) is (t + t′ − |t − t′|)/2, and the kink contributes 0.
        let step = if own == other { 0.5 } else { f64::from(own < other) };
        let slope = if INTEGRATED { least * (other - 0.5 * least) } else { step };
        if (a < 0.0) == (b < 0.0) { sign * slope } else { 0.0 }
    }

    /// `start` times every factor but the one `apart`.
    #[inline(always)]
    fn product(&self, start: Lane, a: &[f64], b: &[Lane], apart: Option<usize>) -> Lane {
        let mut product = start;
        for axis in (0..self.on.len()).filter(|&axis| Some(axis) != apart) {
            product = lane(|l| product[l] * Self::factor(a[axis], b[axis][l]));
        }
        product
    }
}

impl<const INTEGRATED: bool> Kernel for Wiener<INTEGRATED> {
    fn width(&self) -> usize {
        self.on.len()
    }

    fn embed(&self, _: &Theta, x: &[Lane], features: &mut [Lane]) {
        for ((feature, &c), (min, range)) in features.iter_mut().zip(&self.on).zip(&self.bounds) {
            *feature = x[c].map(|x| (x - min) / range);
        }
    }

    fn embed_back(&self, _: &Theta, _: &[Lane], d_features: &[Lane], _: &mut Theta, d_x: &mut [Lane]) {
        for ((d_feature, &c), (_, range)) in d_features.iter().zip(&self.on).zip(&self.bounds) {
            add_scaled(&mut d_x[c], 1.0 / range, d_feature);
        }
    }

    fn row(&self, theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        vectorized!({ self.product([theta[self.variance]; LANES], a, b, None) })
    }

    fn row_back(&self, theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        let variance = theta[self.variance];
        vectorized!({
            adjoint.theta[self.variance] += total(&self.product(*weights, a, b, None));
            for axis in 0..self.on.len() {
                let others = self.product(*weights, a, b, Some(axis));
                adjoint.a[axis] += variance * dot(&others, &lane(|l| Self::slope(a[axis], b[axis][l])));
                add_scaled(&mut adjoint.b[axis], variance, &lane(|l| others[l] * Self::slope(b[axis][l], a[axis])));
            }
        });
    }

    fn describe(&self, theta: &Theta, frame: &Frame) -> spec::Kernel {
        let options = spec::Plain { on: frame.names(&self.on), variance: theta.fixed(self.variance) };
        if INTEGRATED { spec::Kernel::CubicSpline(options) } else { spec::Kernel::Brownian(options) }
    }

    fn traits(&self) -> Traits {
        Traits { stationary: false, differentiable: INTEGRATED, ..Traits::simple(self.on.clone(), self.variance) }
    }
}
