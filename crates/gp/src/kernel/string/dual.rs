//! Numbers that carry their derivatives, so that each formula of a string's piece is written once.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// How many numbers a [`Dual`] is differentiated by.
pub const VARIABLES: usize = 5;

pub trait Real:
    Copy
    + From<f64>
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn value(self) -> f64;

    /// f(self), from the value and the slope of f there.
    fn through(self, value: f64, slope: f64) -> Self;

    #[inline(always)]
    fn exponential(self) -> Self {
        let value = self.value().exp();
        self.through(value, value)
    }

    #[inline(always)]
    fn size(self) -> Self {
        self.through(self.value().abs(), self.value().signum())
    }

    #[inline(always)]
    fn log_one_plus(self) -> Self {
        self.through(self.value().ln_1p(), 1.0 / (1.0 + self.value()))
    }

    #[inline(always)]
    fn sine_and_cosine(self) -> (Self, Self) {
        let (sin, cos) = self.value().sin_cos();
        (self.through(sin, cos), self.through(cos, -sin))
    }
}

impl Real for f64 {
    #[inline(always)]
    fn value(self) -> f64 {
        self
    }

    #[inline(always)]
    fn through(self, value: f64, _: f64) -> Self {
        value
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Dual(f64, [f64; VARIABLES]);

/// The gradient of Σ weights·formula at a point.
#[inline(always)]
pub fn pull<const N: usize>(
    at: [f64; VARIABLES],
    weights: [f64; N],
    formula: impl FnOnce([Dual; VARIABLES]) -> [Dual; N],
) -> [f64; VARIABLES] {
    let results = formula(std::array::from_fn(|own| Dual(at[own], std::array::from_fn(|by| f64::from(by == own)))));
    std::array::from_fn(|by| results.iter().zip(weights).map(|(result, weight)| weight * result.1[by]).sum())
}

impl Dual {
    #[inline(always)]
    fn mixed(value: f64, (a, by_a): (Self, f64), (b, by_b): (Self, f64)) -> Self {
        Self(value, std::array::from_fn(|by| by_a * a.1[by] + by_b * b.1[by]))
    }
}

impl Real for Dual {
    #[inline(always)]
    fn value(self) -> f64 {
        self.0
    }

    #[inline(always)]
    fn through(self, value: f64, slope: f64) -> Self {
        Self(value, self.1.map(|inner| slope * inner))
    }
}

impl From<f64> for Dual {
    fn from(value: f64) -> Self {
        Self(value, [0.0; VARIABLES])
    }
}

impl Neg for Dual {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self.through(-self.0, -1.0)
    }
}

macro_rules! operators {
    ($($name:ident<$other:ty>::$method:ident($a:ident, $b:ident) = $result:expr;)*) => {$(
        impl $name<$other> for Dual {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $other) -> Self {
                let $a = self;
                $result
            }
        }
    )*};
}

operators! {
    Add<Dual>::add(a, b) = Dual::mixed(a.0 + b.0, (a, 1.0), (b, 1.0));
    Sub<Dual>::sub(a, b) = Dual::mixed(a.0 - b.0, (a, 1.0), (b, -1.0));
    Mul<Dual>::mul(a, b) = Dual::mixed(a.0 * b.0, (a, b.0), (b, a.0));
    Div<Dual>::div(a, b) = Dual::mixed(a.0 / b.0, (a, 1.0 / b.0), (b, -a.0 / b.0 / b.0));
    Add<f64>::add(a, b) = Dual(a.0 + b, a.1);
    Mul<f64>::mul(a, b) = a.through(a.0 * b, b);
}
