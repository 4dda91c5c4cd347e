//! The stationary kernel of one string: its covariances of value and slope, and how those pass along a gap.

use std::f64::consts::{PI, TAU};

use super::dual::{Real, VARIABLES, pull};
use crate::math::linalg::{Pair, Square};
use crate::params::{Param, Theta};
use crate::spec::{self, Each, Named};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Form {
    SquaredExponential,
    Matern32,
    Matern52,
    RationalQuadratic,
    Periodic,
    /// One component of a spectral mixture.
    Wave,
}

#[derive(Debug, Clone)]
pub struct Term {
    pub form: Form,
    pub variance: Param,
    /// The lengthscale, or a wave's bandwidth.
    pub width: Param,
    /// `alpha`, or a wave's frequency.
    pub shape: Option<Param>,
    pub period: Option<Param>,
}

/// A sum of terms, as a function k(τ) of the lag.
#[derive(Debug, Clone)]
pub struct Piece {
    pub terms: Vec<Term>,
}

/// The state (value, slope) after a gap is `carry` × the state before, plus independent noise of covariance `fresh`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    pub carry: Square,
    pub fresh: Square,
}

impl Term {
    pub fn params(&self) -> [Option<Param>; 4] {
        [Some(self.variance), Some(self.width), self.shape, self.period]
    }

    #[inline(always)]
    fn numbers(&self, theta: &Theta, lag: f64) -> [f64; VARIABLES] {
        let optional = |param: Option<Param>| param.map_or(0.0, |param| theta[param]);
        [theta[self.variance], theta[self.width], optional(self.shape), optional(self.period), lag]
    }

    /// k, k′ and k″.
    #[inline(always)]
    fn jet<T: Real>(&self, [variance, width, shape, period, lag]: [T; VARIABLES]) -> [T; 3] {
        if self.form == Form::Wave {
            let (decay, turn) = (width * width * (TAU * TAU), shape * TAU);
            let (envelope, fall) = (variance * (decay * lag * lag * -0.5).exponential(), decay * lag);
            let (sin, cos) = (turn * lag).sine_and_cosine();
            let curvature = (fall * fall - decay - turn * turn) * cos + fall * turn * sin * 2.0;
            return [envelope * cos, -envelope * (fall * cos + turn * sin), envelope * curvature];
        }
        // The distance in lengthscales, and its two derivatives by the lag.
        let [r, pace, bend] = if self.period.is_some() {
            let turn = T::from(PI) / period;
            let reach = if self.form == Form::Periodic { T::from(2.0) } else { period * (1.0 / PI) } / width;
            let (sin, cos) = (turn * lag).sine_and_cosine();
            [reach * sin, reach * turn * cos, -reach * turn * turn * sin]
        } else {
            let pace = T::from(1.0) / width;
            [lag * pace, pace, T::from(0.0)]
        };
        let [value, slope, curvature] = profile(self.form, r, shape);
        [variance * value, variance * slope * pace, variance * (curvature * pace * pace + slope * bend)]
    }

    /// A wave is a mixture of one component.
    fn describe(&self, theta: &Theta, coordinate: &str) -> spec::Kernel {
        let [variance, width, shape, period, _] = self.numbers(theta, 0.0).map(spec::fixed);
        let named = Named(self.period.iter().map(|_| (coordinate.to_owned(), period.clone())).collect());
        let base =
            spec::Distance { variance, lengthscale: Each::One(width.clone()), period: named, ..Default::default() };
        match self.form {
            Form::SquaredExponential => spec::Kernel::SquaredExponential(base),
            Form::Matern32 => spec::Kernel::matern(1.5, base),
            Form::Matern52 => spec::Kernel::matern(2.5, base),
            Form::RationalQuadratic => spec::Kernel::RationalQuadratic(spec::RationalQuadratic { base, alpha: shape }),
            Form::Periodic => {
                let (base, lengthscale) = (spec::Plain { on: None, variance: base.variance }, base.lengthscale);
                spec::Kernel::Periodic(spec::Periodic { base, period: Each::One(period), lengthscale })
            }
            Form::Wave => {
                let wave = spec::Wave {
                    variance: base.variance,
                    frequency: Each::List(vec![shape]),
                    bandwidth: Each::List(vec![width]),
                };
                mixture(vec![wave])
            }
        }
    }
}

/// A profile and its two derivatives by the signed distance r.
#[inline(always)]
fn profile<T: Real>(form: Form, r: T, alpha: T) -> [T; 3] {
    match form {
        Form::Matern32 => {
            let u = r.size() * 3.0_f64.sqrt();
            let decay = (-u).exponential();
            [(u + 1.0) * decay, r * decay * -3.0, (u + -1.0) * decay * 3.0]
        }
        Form::Matern52 => {
            let u = r.size() * 5.0_f64.sqrt();
            let (decay, rise) = ((-u).exponential(), u + 1.0);
            let falling = decay * (-5.0 / 3.0);
            [(rise + u * u * (1.0 / 3.0)) * decay, r * rise * falling, (rise - u * u) * falling]
        }
        Form::RationalQuadratic => {
            let excess = r * r / alpha * 0.5;
            let value = (-alpha * excess.log_one_plus()).exponential();
            let lower = value / (excess + 1.0);
            [value, -r * lower, lower * ((r * r + excess * 2.0) / (excess + 1.0) + -1.0)]
        }
        _ => {
            let value = (r * r * -0.5).exponential();
            [value, -r * value, (r * r + -1.0) * value]
        }
    }
}

/// The entries of M = B(τ) B(0)⁻¹, then those of B(0) − M B(τ)ᵀ.
#[inline(always)]
fn step_entries<T: Real>([k, slope, curvature, variance, roughness]: [T; VARIABLES]) -> [T; 8] {
    let [a, b, c, d] = [k / variance, -slope / roughness, slope / variance, -curvature / roughness];
    let across = b * curvature - a * slope;
    [a, b, c, d, variance - a * k + b * slope, across, across, roughness - c * slope + d * curvature]
}

/// A Matérn 3/2 step in a form that loses no digits however short the gap.
#[inline(always)]
pub fn markov_step(variance: f64, length: f64, gap: f64) -> Step {
    let rate = 3.0_f64.sqrt() / length;
    let u = (rate * gap).min(800.0);
    let (decay, w) = ((-u).exp(), 2.0 * u);
    let twice = decay * decay;
    // 1 − e⁻ʷ(1 + w + w²/2), which is e⁻ʷ times the rest of the series of eʷ.
    let lost = if w < 0.1 {
        let rest = (4..=11).rev().fold(1.0, |rest, order| 1.0 + rest * (w * (1.0 / f64::from(order))));
        twice * w * w * w * (1.0 / 6.0) * rest
    } else {
        1.0 - twice * (1.0 + w + 0.5 * w * w)
    };
    let across = rate * w * u * twice;
    Step {
        carry: Square(Pair(1.0 + u, gap), Pair(-rate * u, 1.0 - u)) * decay,
        fresh: Square(Pair(lost, across), Pair(across, rate * rate * (lost + 2.0 * w * twice))) * variance,
    }
}

impl Piece {
    /// Whether value and slope at one place say all that its left side knows of its right.
    pub fn is_markov(&self) -> bool {
        matches!(self.terms[..], [Term { form: Form::Matern32, period: None, .. }])
    }

    pub fn params(&self) -> impl Iterator<Item = Param> {
        self.terms.iter().flat_map(Term::params).flatten()
    }

    /// Its periods and frequencies.
    pub fn cycles(&self) -> impl Iterator<Item = Param> {
        self.terms.iter().filter_map(|term| if term.form == Form::Wave { term.shape } else { term.period })
    }

    pub fn value(&self, theta: &Theta, lag: f64) -> f64 {
        self.terms.iter().map(|term| term.jet(term.numbers(theta, lag))[0]).sum()
    }

    /// B(τ): the covariances of (value, slope) at t + τ, by row, with those at t.
    pub fn between(&self, theta: &Theta, lag: f64) -> Square {
        self.terms.iter().fold(Square::default(), |sum, term| {
            let [value, slope, curvature] = term.jet(term.numbers(theta, lag));
            sum + Square(Pair(value, -slope), Pair(slope, -curvature))
        })
    }

    /// Adds the derivatives of Σ weights·B(τ) to `d_theta`, and gives that by τ.
    pub fn between_back(&self, theta: &Theta, lag: f64, weights: Square, d_theta: &mut Theta) -> f64 {
        self.jet_back(theta, lag, [weights.0.0, weights.1.0 - weights.0.1, -weights.1.1], d_theta)
    }

    /// The same of weight·k(τ).
    pub fn value_back(&self, theta: &Theta, lag: f64, weight: f64, d_theta: &mut Theta) -> f64 {
        self.jet_back(theta, lag, [weight], d_theta)
    }

    fn jet_back<const N: usize>(&self, theta: &Theta, lag: f64, weights: [f64; N], d_theta: &mut Theta) -> f64 {
        let mut d_lag = 0.0;
        for term in &self.terms {
            let slopes = pull(term.numbers(theta, lag), weights, |numbers| {
                let jet = term.jet(numbers);
                std::array::from_fn(|order| jet[order])
            });
            for (param, slope) in term.params().into_iter().zip(slopes) {
                param.into_iter().for_each(|param| d_theta[param] += slope);
            }
            d_lag += slopes[VARIABLES - 1];
        }
        d_lag
    }

    fn step_numbers(&self, theta: &Theta, gap: f64) -> [f64; VARIABLES] {
        let (apart, own) = (self.between(theta, gap), self.between(theta, 0.0));
        [apart.0.0, apart.1.0, -apart.1.1, own.0.0, own.1.1]
    }

    /// Across a `gap` of 0 or more.
    #[inline]
    pub fn step(&self, theta: &Theta, gap: f64) -> Step {
        if self.is_markov() {
            return markov_step(theta[self.terms[0].variance], theta[self.terms[0].width], gap);
        }
        let [a, b, c, d, e, f, g, h] = step_entries(self.step_numbers(theta, gap));
        // Over a short gap rounding is all that is left of the fresh part, and it must not be negative.
        let root = Square::from_entries([e, f, g, h]).root();
        Step { carry: Square::from_entries([a, b, c, d]), fresh: root * root.t() }
    }

    /// Adds the derivatives of Σ weights·step to `d_theta`, and gives that by the gap.
    pub fn step_back(&self, theta: &Theta, gap: f64, weights: Step, d_theta: &mut Theta) -> f64 {
        let ([a, b, c, d], [e, f, g, h]) = (weights.carry.entries(), weights.fresh.entries());
        let [k, slope, curvature, variance, roughness] =
            pull(self.step_numbers(theta, gap), [a, b, c, d, e, f, g, h], step_entries);
        self.jet_back(theta, 0.0, [variance, 0.0, -roughness], d_theta);
        self.jet_back(theta, gap, [k, slope, curvature], d_theta)
    }

    /// The piece in the model language. `coordinate` is the name of the string's.
    pub fn describe(&self, theta: &Theta, coordinate: &str) -> spec::Kernel {
        let (mut kernels, mut waves) = (Vec::new(), Vec::new());
        for term in &self.terms {
            match term.describe(theta, coordinate) {
                spec::Kernel::SpectralMixture(spec::SpectralMixture {
                    components: Some(spec::Parts::List(own)),
                    ..
                }) => waves.extend(own),
                kernel => kernels.push(kernel),
            }
        }
        kernels.extend((!waves.is_empty()).then(|| mixture(waves)));
        if kernels.len() == 1 { kernels.remove(0) } else { spec::Kernel::Sum(kernels) }
    }
}

fn mixture(waves: Vec<spec::Wave>) -> spec::Kernel {
    spec::Kernel::SpectralMixture(spec::SpectralMixture { on: None, components: Some(spec::Parts::List(waves)) })
}
