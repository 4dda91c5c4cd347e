//! From the model language to a kernel, its hyperparameters and their starts.

use ndarray::Array2;

use super::nonstationary::{inner_product, local, scaled, varying, warped, wiener};
use super::outputs::tasks;
use super::stationary::periodic::{self, Periods};
use super::stationary::{distance, plain, powers, profile, spectral, walk};
use super::symmetry::{shifted, symmetric};
use super::{Kernel, additive, combine, string};
use crate::observe::Summary;
use crate::params::{HyperPrior, Number, Param, Params};
use crate::space::Frame;
use crate::spec::{self, At, Each, Hyper, Hypers, Parts, Spec};
use crate::{Error, Limits, Result};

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
    /// The first that any kernel is averaged over.
    pub first_group: Option<super::Group>,
    /// The model's, if it follows earlier maps.
    pub likeness: Option<super::Likeness>,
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
            first_group: None,
            likeness: None,
            nodes: 0,
            depth: 0,
        }
    }

    pub fn kernel(&mut self, node: &At<spec::Kernel>) -> Result<Box<dyn Kernel>> {
        // A remainder is a second reading of nodes that have been counted.
        self.nodes += usize::from(self.scope.suffix.is_empty());
        let Limits { kernel_nodes, kernel_depth, .. } = *self.limits;
        if self.nodes > kernel_nodes || self.depth >= kernel_depth {
            let rule = format!("the limit is {kernel_nodes} nodes, nested at most {kernel_depth} deep");
            return Err(Error::too_large(node.pointer(), format!("The kernel is too large: {rule}. Use fewer parts.")));
        }
        self.depth += 1;
        let kernel = self.of_its_kind(node)?;
        self.depth -= 1;
        self.check_work(kernel.as_ref(), node.pointer())?;
        Ok(kernel)
    }

    fn of_its_kind(&mut self, node: &At<spec::Kernel>) -> Result<Box<dyn Kernel>> {
        use spec::Kernel::*;
        match &**node {
            SquaredExponential(own) => distance::read(profile::SquaredExponential, None, &node.options(own), self),
            Matern(own) => profile::read_matern(&node.options(own), self),
            RationalQuadratic(own) => powers::read_rational_quadratic(&node.options(own), self),
            GammaExponential(own) => powers::read_gamma_exponential(&node.options(own), self),
            BrownianWalk(own) => walk::read(walk::profiles::Brownian, None, &node.options(own), self),
            PowerWalk(own) => walk::read_power(&node.options(own), self),
            SmoothWalk(own) => walk::read(walk::profiles::Smooth, None, &node.options(own), self),
            GaussianWalk(own) => walk::read(walk::profiles::Gaussian, None, &node.options(own), self),
            MaternWalk(own) => walk::read_matern(&node.options(own), self),
            Constant(own) => plain::read_constant(&node.options(own), self),
            White(own) => plain::read_white(&node.options(own), self),
            Periodic(own) => periodic::read(&node.options(own), self),
            SpectralMixture(own) => spectral::read(&node.options(own), self),
            Linear(own) => inner_product::read(&node.options(own), None, self),
            NeuralNetwork(own) => inner_product::read_neural_network(&node.options(own), self),
            Brownian(own) => wiener::read::<false>(&node.options(own), self),
            CubicSpline(own) => wiener::read::<true>(&node.options(own), self),
            Varying(own) => varying::read(&node.options(own), self),
            Local(own) => local::read(&node.options(own), self),
            Tasks(own) => tasks::read(&node.options(own), self),
            Sum(own) => combine::read_sum(&node.options(own), self),
            Product(own) => combine::read_product(&node.options(own), self),
            Additive(own) => additive::read(&node.options(own), self),
            Symmetric(own) => symmetric::read(&node.options(own), self),
            Shifted(own) => shifted::read(&node.options(own), self),
            Scaled(own) => scaled::read(&node.options(own), self),
            Warped(own) => warped::read(&node.options(own), self),
            String(own) => string::read(&node.options(own), self),
        }
    }

    /// The `kernel` inside another.
    pub fn inner_kernel(&mut self, node: At<spec::Inner>) -> Result<Box<dyn Kernel>> {
        self.kernel(&node.or_kernel(spec::Kernel::Matern(spec::Matern::default())))
    }

    /// Refuses a kernel that has grown too costly to evaluate or to fit.
    pub fn check_work(&self, kernel: &dyn Kernel, pointer: &str) -> Result<()> {
        let work = kernel.width().max(kernel.traits().cost);
        if work > MOST_WORK {
            let detail = format!(
                "This kernel takes {work} terms for one covariance, and the limit is {MOST_WORK}. Use fewer copies."
            );
            return Err(Error::too_large(pointer, detail));
        }
        self.check_learned(pointer)
    }

    /// Refuses a model that has come to learn too many numbers.
    pub fn check_learned(&self, pointer: &str) -> Result<()> {
        let learned = self.params.learned().iter().filter(|learned| !learned.per_output).count();
        let limit = self.limits.learned_numbers;
        if learned <= limit {
            return Ok(());
        }
        let detail = format!(
            "The model learns {learned} numbers or more, and the limit is {limit}. Fix some, or use fewer parts."
        );
        Err(Error::too_large(pointer, detail))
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
            first_group: None,
            likeness: None,
            ..*self
        };
        let built = build(&mut inside);
        (self.params, self.nodes) = (inside.params, inside.nodes);
        built
    }

    /// A hyperparameter, written in any of the three ways.
    pub fn number(&mut self, node: &At<Hyper>, hyperprior: HyperPrior) -> Result<Param> {
        Ok(self.named(node, Number::read(node, hyperprior)?))
    }

    /// Registers `number` under the name of `node`.
    pub fn named(&mut self, node: &At<Hyper>, number: Number) -> Param {
        self.params.add(format!("{}{}", node.pointer(), self.scope.suffix), number)
    }

    /// A hyperparameter for `each` of several things: a list, one number or object for all, or left out and so
    /// learned one by one.
    pub fn numbers(&mut self, node: &At<Hypers>, hyperpriors: &[HyperPrior], each: &str) -> Result<Vec<Param>> {
        node.check_length(hyperpriors.len(), each)?;
        if let (Each::One(Some(_)), Some(&hyperprior)) = (&**node, hyperpriors.first()) {
            return Ok(vec![self.number(&node.entry(0), hyperprior)?; hyperpriors.len()]);
        }
        hyperpriors.iter().enumerate().map(|(index, &hyperprior)| self.number(&node.entry(index), hyperprior)).collect()
    }

    /// The hyperparameter at `index` of several that are never tied: what is written for all holds for each apart.
    pub fn number_apart(&mut self, node: &At<Hypers>, index: usize, hyperprior: HyperPrior) -> Result<Param> {
        Ok(self.named(&node.left_out(index), Number::read(&node.written_for(index), hyperprior)?))
    }

    /// [`Self::number_apart`] for `each` of several things.
    pub fn numbers_apart(&mut self, node: &At<Hypers>, hyperpriors: &[HyperPrior], each: &str) -> Result<Vec<Param>> {
        node.check_length(hyperpriors.len(), each)?;
        hyperpriors.iter().enumerate().map(|(index, &hyperprior)| self.number_apart(node, index, hyperprior)).collect()
    }

    /// A point in the coordinates `on`. Along each of them it starts a `fraction` of the way across the bounds.
    pub fn position(&mut self, node: &At<Hypers>, on: &[usize], fraction: impl Fn(usize) -> f64) -> Result<Vec<Param>> {
        let hyperprior = |(axis, &c): (usize, &usize)| {
            let own = &self.frame.coordinates[c];
            HyperPrior::real(own.middle() + (fraction(axis) - 0.5) * own.extent, 0.15 * own.extent)
        };
        let hyperpriors: Vec<HyperPrior> = on.iter().enumerate().map(hyperprior).collect();
        self.numbers_apart(node, &hyperpriors, "coordinate in `on`")
    }

    /// The entries of a list of parts, which may be written as a count; left out, there are as many as `usual`.
    pub fn parts<'n, T: Spec + Default>(node: &'n At<Option<Parts<T>>>, usual: usize) -> Result<Vec<At<'n, T>>> {
        let error = || node.refuse(format!("it must list from 1 to {MOST_PARTS} parts, or be the count of them"));
        match node.how_many().unwrap_or(usual) {
            0 => Err(error()),
            count @ 1..=MOST_PARTS => Ok((0..count).map(|index| node.part(index)).collect()),
            _ => Err(Error { kind: crate::ErrorKind::TooLarge, ..error() }),
        }
    }

    /// A number that multiplies a kernel.
    pub fn amplitude(&mut self, node: &At<Hyper>) -> Result<Param> {
        let hyperprior = HyperPrior::variance(self.scope.variance);
        let number = match self.scope.amplitude {
            Amplitude::Unit if node.is_none() => Number::Fixed(1.0),
            Amplitude::Remainder => Number::Learned { hyperprior, bounded: false },
            _ => Number::read(node, hyperprior)?,
        };
        Ok(self.named(node, number))
    }

    /// Whether a fit can scale the whole of `kernel`.
    pub fn learns_amplitude(&self, kernel: &dyn Kernel) -> bool {
        let amplitudes = kernel.traits().amplitudes;
        !amplitudes.is_empty() && amplitudes.iter().all(|&param| self.params.learning(param).is_some())
    }

    /// How to learn a length along a coordinate of this `extent`, in a kernel on `dimensions` of them.
    pub fn length_prior(extent: f64, dimensions: usize) -> HyperPrior {
        // Typical distances grow with the root of the dimension, and so must lengths, or all points look unrelated.
        let start = 0.15 * extent * (dimensions as f64).sqrt();
        HyperPrior::positive(start, 1e-4 * extent, 100.0 * extent, 1.5)
    }
}
