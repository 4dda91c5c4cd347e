//! How covariance falls off with distance.

use super::{Builder, Kernel, distance};
use crate::Result;
use crate::json::Node;
use crate::simd::exp;

/// A profile's value, and its derivatives with respect to r² and to its shape.
pub struct Point {
    pub value: f64,
    pub slope: f64,
    pub shape_slope: f64,
}

impl Point {
    /// Of a profile with no shape to learn.
    #[inline(always)]
    pub fn new(value: f64, slope: f64) -> Self {
        Self { value, slope, shape_slope: 0.0 }
    }
}

/// A function of the squared scaled distance r², and perhaps of one more number, its shape.
pub trait Profile: std::fmt::Debug + Send + Sync + 'static {
    const NAME: &'static str;
    /// Whether draws have a slope.
    fn differentiable(&self) -> bool {
        true
    }

    /// Mark it `#[inline(always)]`: it then vectorises, and what a caller does not use is never computed.
    fn at(&self, r2: f64, shape: f64) -> Point;
}

/// exp(−r²/2)
#[derive(Debug)]
pub struct SquaredExponential;

impl Profile for SquaredExponential {
    const NAME: &'static str = "squared_exponential";

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let value = exp(-0.5 * r2);
        Point::new(value, -0.5 * value)
    }
}

/// The Matérn profile of order ν = `HALVES`/2: e⁻ᵘ times 1, 1 + u or 1 + u + u²/3, with u = √(2ν) r.
#[derive(Debug)]
pub struct Matern<const HALVES: u8>;

impl<const HALVES: u8> Profile for Matern<HALVES> {
    const NAME: &'static str = "matern";

    fn differentiable(&self) -> bool {
        HALVES > 1
    }

    #[inline(always)]
    fn at(&self, r2: f64, _: f64) -> Point {
        let u = (f64::from(HALVES) * r2).sqrt();
        let decay = exp(-u);
        match HALVES {
            1 => Point::new(decay, if u > 0.0 { -0.5 * decay / u } else { 0.0 }),
            3 => Point::new((1.0 + u) * decay, -1.5 * decay),
            _ => Point::new((1.0 + u + u * u * (1.0 / 3.0)) * decay, -(5.0 / 6.0) * (1.0 + u) * decay),
        }
    }
}

pub fn read_matern(node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let nu = node.get("nu").optional(Node::positive)?.unwrap_or(2.5);
    let shape = Some(("nu", builder.params.unnamed(nu)));
    match nu {
        0.5 => distance::read(Matern::<1>, shape, node, builder),
        1.5 => distance::read(Matern::<3>, shape, node, builder),
        2.5 => distance::read(Matern::<5>, shape, node, builder),
        _ => Err(node.get("nu").refuse("it must be 0.5, 1.5 or 2.5")),
    }
}
