//! Vectors of two numbers and their matrices: a function's value and slope, and the covariances of those.

use std::ops::{Add, AddAssign, Mul, Sub};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Pair(pub f64, pub f64);

/// By row.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Square(pub Pair, pub Pair);

impl Pair {
    #[inline(always)]
    pub fn dot(self, other: Self) -> f64 {
        self.0 * other.0 + self.1 * other.1
    }

    /// self · otherᵀ
    #[inline(always)]
    pub fn outer(self, other: Self) -> Square {
        Square(other * self.0, other * self.1)
    }
}

impl Square {
    pub const IDENTITY: Self = Self(Pair(1.0, 0.0), Pair(0.0, 1.0));

    pub fn from_entries([a, b, c, d]: [f64; 4]) -> Self {
        Self(Pair(a, b), Pair(c, d))
    }

    pub fn entries(self) -> [f64; 4] {
        [self.0.0, self.0.1, self.1.0, self.1.1]
    }

    #[inline(always)]
    pub fn t(self) -> Self {
        Self(Pair(self.0.0, self.1.0), Pair(self.0.1, self.1.1))
    }

    /// self · inner · selfᵀ for a symmetric `inner`, and exactly symmetric itself.
    #[inline(always)]
    pub fn around(self, inner: Self) -> Self {
        let half = self * inner;
        let across = half.0.dot(self.1);
        Self(Pair(half.0.dot(self.0), across), Pair(across, half.1.dot(self.1)))
    }

    /// The lower Cholesky factor of a covariance, which may be singular or, by rounding, a little worse.
    #[inline(always)]
    pub fn root(self) -> Self {
        let (first, most) = (self.0.0.max(0.0).sqrt(), self.1.1.max(0.0).sqrt());
        let across = if first > 0.0 { (self.0.1 / first).min(most).max(-most) } else { 0.0 };
        Self(Pair(first, 0.0), Pair(across, (self.1.1 - across * across).max(0.0).sqrt()))
    }
}

macro_rules! linear {
    ($($name:ident),*) => {$(
        impl Add for $name {
            type Output = Self;

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0, self.1 + other.1)
            }
        }

        impl AddAssign for $name {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl Sub for $name {
            type Output = Self;

            #[inline(always)]
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0, self.1 - other.1)
            }
        }

        impl Mul<f64> for $name {
            type Output = Self;

            #[inline(always)]
            fn mul(self, factor: f64) -> Self {
                Self(self.0 * factor, self.1 * factor)
            }
        }
    )*};
}

linear!(Pair, Square);

impl Mul<Pair> for Square {
    type Output = Pair;

    #[inline(always)]
    fn mul(self, column: Pair) -> Pair {
        Pair(self.0.dot(column), self.1.dot(column))
    }
}

impl Mul<Square> for Pair {
    type Output = Self;

    #[inline(always)]
    fn mul(self, matrix: Square) -> Self {
        matrix.0 * self.0 + matrix.1 * self.1
    }
}

impl Mul for Square {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other, self.1 * other)
    }
}
