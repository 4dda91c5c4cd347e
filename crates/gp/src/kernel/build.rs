//! From the model language to a kernel, its hyperparameters and their starts.

use ndarray::Array2;

use super::periodic::Periods;
use super::{Frame, Kernel, additive, combine, distance, inner_product, periodic, plain, powers, profile, scaled};
use super::{shifted, spectral, string, symmetric, tasks, varying, walk, warped, wiener};
use crate::json::Node;
use crate::params::{Hint, Number, Param, Params};
use crate::prior::Summary;
use crate::{Error, Limits, Result};

type Reader = fn(&Node, &mut Builder) -> Result<Box<dyn Kernel>>;

/// Every kernel of the language, with the function that reads its options.
const KERNELS: &[(&str, Reader)] = &[
    ("squared_exponential", |node, builder| distance::read(profile::SquaredExponential, None, node, builder)),
    ("matern", profile::read_matern),
    ("rational_quadratic", powers::read_rational_quadratic),
    ("gamma_exponential", powers::read_gamma_exponential),
    ("brownian_walk", walk::read_brownian),
    ("power_walk", walk::read_power),
    ("smooth_walk", walk::read_smooth),
    ("gaussian_walk", walk::read_gaussian),
    ("matern_walk", walk::read_matern),
    ("constant", plain::read_constant),
    ("white", plain::read_white),
    ("periodic", periodic::read),
    ("spectral_mixture", spectral::read),
    ("linear", inner_product::read_linear),
    ("neural_network", inner_product::read_neural_network),
    ("brownian", wiener::read::<false>),
    ("cubic_spline", wiener::read::<true>),
    ("varying", varying::read),
    ("tasks", tasks::read),
    ("sum", combine::read_sum),
    ("product", combine::read_product),
    ("additive", additive::read),
    ("symmetric", symmetric::read),
    ("shifted", shifted::read),
    ("scaled", scaled::read),
    ("warped", warped::read),
    ("string", string::read),
];

/// Nested symmetries multiply; past this many features or profiles for one covariance, no answer would come in time.
const MOST_WORK: usize = 20_000;

/// The longest list of bumps, ridges or components.
const MOST_PARTS: usize = 500;

/// What becomes of a kernel's `variance`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Amplitude {
    /// Left out, it is learned.
    Learned,
    /// Left out, it is 1: another factor of a product carries the variance.
    Unit,
    /// It is learned whatever was written: the kernel is the remainder beside a symmetric copy of itself.
    Remainder,
}

/// What a kernel inherits from those around it.
#[derive(Debug, Clone)]
pub struct Scope {
    pub amplitude: Amplitude,
    /// About how large a learned variance should be.
    pub variance: f64,
    /// The linear parts of the symmetries around it, which its default lengthscales should respect.
    pub symmetries: Vec<Array2<f64>>,
    /// Added to the names of its hyperparameters, to tell apart two copies of one kernel.
    pub suffix: &'static str,
    /// The fixed centre of the symmetry around it; empty if there is none.
    pub center: Vec<Param>,
    /// Whether the output's coordinate has been replaced by one that depends on the inputs.
    pub output_moves: bool,
}

pub struct Builder<'a> {
    pub frame: &'a Frame,
    pub data: &'a Summary<'a>,
    pub limits: &'a Limits,
    pub params: Params,
    pub scope: Scope,
    pub periods: Periods,
    /// Those of the `string` kernels read so far.
    pub strands: Vec<std::sync::Arc<super::Strand>>,
    /// The group of the model's `symmetry`.
    pub symmetry: Option<super::Group>,
    nodes: usize,
    depth: usize,
}

impl<'a> Builder<'a> {
    pub fn new(frame: &'a Frame, data: &'a Summary<'a>, limits: &'a Limits) -> Self {
        let scope = Scope {
            amplitude: Amplitude::Learned,
            variance: data.variance,
            symmetries: Vec::new(),
            suffix: "",
            center: Vec::new(),
            output_moves: false,
        };
        Self {
            frame,
            data,
            limits,
            params: Params::default(),
            scope,
            periods: Periods::default(),
            strands: Vec::new(),
            symmetry: None,
            nodes: 0,
            depth: 0,
        }
    }

    pub fn kernel(&mut self, node: &Node) -> Result<Box<dyn Kernel>> {
        let names: Vec<&str> = KERNELS.iter().map(|entry| entry.0).collect();
        let (name, options) = node.choice("kernel", &names)?;
        // A remainder is a second reading of nodes that have been counted.
        self.nodes += usize::from(self.scope.suffix.is_empty());
        let Limits { kernel_nodes, kernel_depth, .. } = *self.limits;
        if self.nodes > kernel_nodes || self.depth >= kernel_depth {
            let rule = format!("the limit is {kernel_nodes} nodes, nested at most {kernel_depth} deep");
            return Err(Error::too_large(node.pointer(), format!("The kernel is too large: {rule}. Use fewer parts.")));
        }
        self.depth += 1;
        let read = KERNELS.iter().find(|entry| entry.0 == name).expect("the name came from this list").1;
        let kernel = read(&options, self)?;
        self.depth -= 1;
        self.check_work(kernel.as_ref(), node)?;
        Ok(kernel)
    }

    /// The `kernel` inside another; left out, a Matérn.
    pub fn inner_kernel(&mut self, node: &Node) -> Result<Box<dyn Kernel>> {
        self.kernel(&node.or(&serde_json::json!("matern")))
    }

    /// Refuses a kernel that has grown too costly to evaluate or to fit.
    pub fn check_work(&self, kernel: &dyn Kernel, node: &Node) -> Result<()> {
        let work = kernel.width().max(kernel.traits().cost);
        let learned = self.params.learned().iter().filter(|learned| !learned.per_output).count();
        let detail = if work > MOST_WORK {
            format!(
                "This kernel takes {work} terms for one covariance, and the limit is {MOST_WORK}. Use fewer copies."
            )
        } else if learned > self.limits.learned_numbers {
            let limit = self.limits.learned_numbers;
            format!(
                "The model learns {learned} numbers or more, and the limit is {limit}. Fix some, or use fewer parts."
            )
        } else {
            return Ok(());
        };
        Err(Error::too_large(node.pointer(), detail))
    }

    /// Runs `build` with a changed scope.
    pub fn scoped<T>(&mut self, change: impl FnOnce(&mut Scope), build: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.scope.clone();
        change(&mut self.scope);
        let built = build(self);
        self.scope = outer;
        built
    }

    /// Runs `build` with other coordinates, and the data in those.
    pub fn reframed<T>(&mut self, frame: &Frame, data: &Summary, build: impl FnOnce(&mut Builder) -> T) -> T {
        let (params, scope) = (std::mem::take(&mut self.params), self.scope.clone());
        let mut inside = Builder {
            frame,
            data,
            params,
            scope,
            periods: Periods::default(),
            strands: Vec::new(),
            symmetry: None,
            ..*self
        };
        let built = build(&mut inside);
        (self.params, self.nodes) = (inside.params, inside.nodes);
        built
    }

    /// A hyperparameter, written in any of the three ways.
    pub fn number(&mut self, node: &Node, hint: Hint) -> Result<Param> {
        Ok(self.named(node, Number::read(node, hint)?))
    }

    /// Registers `number` under the name of `node`.
    pub fn named(&mut self, node: &Node, number: Number) -> Param {
        self.params.add(format!("{}{}", node.pointer(), self.scope.suffix), number)
    }

    /// A hyperparameter for `each` of several things: a list, one number or object for all, or left out and so
    /// learned one by one.
    pub fn numbers(&mut self, node: &Node, hints: &[Hint], each: &str) -> Result<Vec<Param>> {
        if node.value().is_array() {
            node.list_of(hints.len(), each)?;
        } else if let (false, Some(&hint)) = (node.is_absent(), hints.first()) {
            return Ok(vec![self.number(node, hint)?; hints.len()]);
        }
        hints.iter().enumerate().map(|(index, &hint)| self.number(&node.at(index), hint)).collect()
    }

    /// The hyperparameter at `index` of several that are never tied: what is written for all holds for each apart.
    pub fn number_apart(&mut self, node: &Node, index: usize, hint: Hint) -> Result<Param> {
        let entry = node.at(index);
        Ok(self.named(&entry, Number::read(if node.value().is_array() { &entry } else { node }, hint)?))
    }

    /// [`Self::number_apart`] for `each` of several things.
    pub fn numbers_apart(&mut self, node: &Node, hints: &[Hint], each: &str) -> Result<Vec<Param>> {
        if node.value().is_array() {
            node.list_of(hints.len(), each)?;
        }
        hints.iter().enumerate().map(|(index, &hint)| self.number_apart(node, index, hint)).collect()
    }

    /// A point in the coordinates `on`. Along each of them it starts a `fraction` of the way across the bounds.
    pub fn position(&mut self, node: &Node, on: &[usize], fraction: impl Fn(usize) -> f64) -> Result<Vec<Param>> {
        let hint = |(axis, &c): (usize, &usize)| {
            let own = &self.frame.coordinates[c];
            Hint::real(own.middle() + (fraction(axis) - 0.5) * own.extent, 0.15 * own.extent)
        };
        let hints: Vec<Hint> = on.iter().enumerate().map(hint).collect();
        self.numbers_apart(node, &hints, "coordinate in `on`")
    }

    /// The entries of a list of parts, which may be written as a count; left out, there are as many as `usual`.
    pub fn parts<'n>(node: &Node<'n>, usual: usize) -> Result<Vec<Node<'n>>> {
        let count = match node.value() {
            serde_json::Value::Array(items) => items.len(),
            value if value.is_null() => usual,
            _ => node.count(0..=usize::MAX).unwrap_or(0),
        };
        let error = node.refuse(format!("it must list from 1 to {MOST_PARTS} parts, or be the count of them"));
        match count {
            0 => Err(error),
            1..=MOST_PARTS => Ok((0..count).map(|index| node.at(index)).collect()),
            _ => Err(Error { kind: crate::ErrorKind::TooLarge, ..error }),
        }
    }

    /// The `variance` among a kernel's `options`.
    pub fn variance(&mut self, options: &Node) -> Result<Param> {
        self.amplitude(&options.get("variance"))
    }

    /// A number that multiplies a kernel.
    pub fn amplitude(&mut self, node: &Node) -> Result<Param> {
        let hint = Hint::variance(self.scope.variance);
        let number = match self.scope.amplitude {
            Amplitude::Unit if node.is_absent() => Number::Fixed(1.0),
            Amplitude::Remainder => Number::Learned { hint, bounded: false },
            _ => Number::read(node, hint)?,
        };
        Ok(self.named(node, number))
    }

    /// Whether a fit can scale the whole of `kernel`.
    pub fn learns_amplitude(&self, kernel: &dyn Kernel) -> bool {
        let amplitudes = kernel.traits().amplitudes;
        !amplitudes.is_empty() && amplitudes.iter().all(|&param| self.params.learning(param).is_some())
    }

    /// How to learn a length along a coordinate of this `extent`, in a kernel on `dimensions` of them.
    pub fn length_hint(extent: f64, dimensions: usize) -> Hint {
        // Typical distances grow with the root of the dimension, and so must lengths, or all points look unrelated.
        let start = 0.15 * extent * (dimensions as f64).sqrt();
        Hint::positive(start, 1e-4 * extent, 100.0 * extent, 1.5)
    }
}
