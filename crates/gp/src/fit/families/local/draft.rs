//! A local model while it is being learned: its terms in the model language, and the prior of their numbers.

use std::sync::Arc;

use ndarray::Array2;

use super::offsets::shares;
use super::rotations::Fields;
use super::shared::Shared;
use crate::engine::{Ordered, maximin};
use crate::fit::optimize::hierarchy::{Hierarchy, Link};
use crate::kernel::LARGEST_FIELD;
use crate::kernel::paciorek::width;
use crate::math::knots::Knots;
use crate::math::tree::{Among, Tree};
use crate::observe::{Observed, Summary};
use crate::params::Theta;
use crate::prior::{Prior, Process};
use crate::space::Frame;
use crate::spec::{self, Kernel, Noise, Positive, fixed, fixed_list};
use crate::{Error, Fitted, LARGEST_NUMBER, Limits, Result};

/// Each reading is conditioned on so many. The time grows with their square, and more change the maps by under 1 %.
pub const NEIGHBOURS: usize = 12;

/// What a local model is learned from.
pub struct Sample<'a> {
    /// In maximin order.
    pub observed: Observed,
    /// About that of the latent values.
    pub variance: f64,
    pub frame: &'a Frame,
    limits: &'a Limits,
    /// Its mean and its noise are kept, with the numbers that they have in `like`. A noise that it leaves open is local.
    pub model: &'a spec::Model,
    like: Option<&'a Fitted>,
}

/// Coordinates in which neighbours and knots are laid out: x = origin + unit·point.
#[derive(Clone)]
pub struct Axes {
    pub origin: Vec<f64>,
    pub units: Vec<f64>,
}

impl Axes {
    /// About the middle, with these `shares` of the ranges for units.
    pub fn new(frame: &Frame, shares: &[f64]) -> Self {
        let (origin, units) =
            frame.coordinates.iter().zip(shares).map(|(input, share)| (input.middle(), share * input.extent)).unzip();
        Self { origin, units }
    }

    pub fn point(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(&self.origin).zip(&self.units).map(|((x, origin), unit)| (x - origin) / unit).collect()
    }

    pub fn position(&self, point: &[f64]) -> Vec<f64> {
        point.iter().zip(&self.origin).zip(&self.units).map(|((point, origin), unit)| origin + unit * point).collect()
    }

    pub fn written(&self, knots: &Knots, frame: &Frame) -> spec::Knots {
        spec::Knots {
            on: frame.names(&Vec::from_iter(0..frame.inputs())),
            lengthscale: self.units.iter().copied().map(Positive).collect(),
            knots: knots.centers.iter().map(|center| self.position(center)).collect(),
        }
    }
}

impl<'a> Sample<'a> {
    pub fn new(
        summary: &Summary,
        (frame, limits): (&'a Frame, &'a Limits),
        model: &'a spec::Model,
        like: Option<&'a Fitted>,
    ) -> Result<Self> {
        let (observed, axes) = (summary.observed, Axes::new(frame, &vec![1.0; frame.inputs()]));
        let values = observed.values.column(0);
        if !(1e-80..1e-10 * LARGEST_NUMBER).contains(&summary.variance)
            || values.iter().all(|value| *value == values[0])
        {
            return Err(Error::numerical("The local model"));
        }
        let points = Array2::from_shape_fn(observed.x.dim(), |cell @ (_, i)| {
            (observed.x[cell] - axes.origin[i]) / axes.units[i]
        });
        Ok(Self {
            observed: observed.select(&maximin(points.view())),
            variance: summary.variance,
            frame,
            limits,
            model,
            like,
        })
    }

    pub fn points(&self, axes: &Axes) -> Vec<Vec<f64>> {
        (0..self.observed.len()).map(|row| axes.point(self.observed.position(row))).collect()
    }

    /// With each reading conditioned on the nearest earlier `points`.
    pub fn ordered(&self, process: &Process, points: &[Vec<f64>]) -> Ordered {
        let tree = Tree::of(points);
        let earlier = |row: usize| tree.nearest(&points[row], NEIGHBOURS, Among { before: row, ..Among::ALL });
        Ordered::new(process, &self.observed, NEIGHBOURS, |row| earlier(row).iter().map(|near| near.1).collect())
    }
}

/// The kernel is the sum of the `terms`.
#[derive(Default)]
pub struct Draft {
    pub hierarchy: Hierarchy,
    pub terms: Vec<Kernel>,
    noise: Option<Noise>,
}

/// A `local` kernel with the same fields everywhere.
pub fn blank_kernel(base: spec::Knots, knots: &Knots, variance: f64) -> spec::Local {
    let (count, stretch) = (knots.widths.len(), vec![0.0; width(base.lengthscale.len()) - 1]);
    spec::Local {
        base,
        variance: fixed(variance),
        widths: knots.widths.clone(),
        amplitudes: vec![0.0; count],
        stretches: vec![stretch; count],
    }
}

impl Draft {
    /// The pointer of the next term.
    pub fn next_term(&self) -> String {
        format!("/model/kernel/sum/{}", self.terms.len())
    }

    /// Gives the `local` kernel at this `pointer` the fields `of_knots`.
    pub fn set_fields(&mut self, pointer: &str, of_knots: &[Fields]) {
        for (offset, &field) in of_knots.iter().flat_map(|fields| &fields[..fields.len() - 1]).enumerate() {
            self.hierarchy.set((format!("{pointer}/local"), offset), field, Link::Within(LARGEST_FIELD));
        }
    }

    /// Adds a broad Matérn, a local one with the fields `of_knots`, and their noise.
    pub fn add_plain(
        &mut self,
        sample: &Sample,
        axes: &Axes,
        shared: &Shared,
        (knots, of_knots): (&Knots, &[Fields]),
        is_patchy: bool,
    ) {
        let (base, broad) = (axes.written(knots, sample.frame), self.next_term());
        self.hierarchy.set((format!("{broad}/matern/variance"), 0), shared.broad, Link::Variance(sample.variance));
        for (input, (&length, &unit)) in shared.broad_lengths.iter().zip(&axes.units).enumerate() {
            self.hierarchy.set((format!("{broad}/matern/lengthscale/{input}"), 0), length, Link::Length(unit));
        }
        let (on, variance, lengthscale) =
            (base.on.clone(), fixed(sample.variance), fixed_list(axes.units.iter().copied()));
        self.terms.push(Kernel::matern(1.5, spec::Distance { on, variance, lengthscale, ..Default::default() }));
        self.set_fields(&self.next_term(), of_knots);
        self.terms.push(Kernel::Local(blank_kernel(base.clone(), knots, sample.variance)));
        if !sample.model.leaves_noise_open() {
            return;
        }
        // A knot's noise will hold all around it, so where the field is smooth it is its value there, and not its own.
        for (knot, center) in knots.centers.iter().enumerate() {
            let around = if is_patchy { vec![(&of_knots[knot], 1.0)] } else { shares(knots, of_knots, center) };
            let noise =
                self.hierarchy.sum(0.0, around.iter().map(|(fields, share)| (fields[fields.len() - 1], *share)));
            self.hierarchy.set(
                (format!("/model/noise/nearest/variances/{knot}"), 0),
                noise,
                Link::Variance(sample.variance),
            );
        }
        self.noise = Some(Noise::Nearest(spec::KnotNoise {
            base,
            variances: fixed_list(vec![sample.variance; of_knots.len()]),
        }));
    }

    /// The prior that has its terms, and the numbers that the hierarchy does not set.
    pub fn prior(&self, sample: &Sample) -> Result<(Arc<Prior>, Theta)> {
        let noise = self.noise.clone().or_else(|| sample.model.noise.clone());
        let model = spec::Model { noise, symmetry: None, ..sample.model.with_kernel(Kernel::Sum(self.terms.clone())) };
        // Readings in extreme units can lead to numbers that the language does not allow.
        let prior = Prior::read(&model, sample.frame, &Summary::of(&sample.observed), sample.limits);
        let prior = prior.map_err(|_| Error::numerical("The local model"))?;
        let theta = sample.like.map_or_else(|| prior.params.starts(), |like| prior.params.with_values(&like.values));
        Ok((Arc::new(prior), theta))
    }
}

/// What was learned, in the model language.
pub struct Learned {
    pub terms: Vec<Kernel>,
    /// None unless it was left open.
    pub noise: Option<Noise>,
    /// See [`crate::fit::optimize::adam::Summit`].
    pub complexity: f64,
}

impl Learned {
    pub fn new(sample: &Sample, Process { prior, theta }: &Process, complexity: f64) -> Self {
        let Kernel::Sum(mut terms) = prior.kernel.describe(theta, sample.frame) else {
            unreachable!("a draft is a sum")
        };
        // Three decimals of a logarithm are more than the readings determine, and keep the model short.
        if let Some(Kernel::Local(local)) = terms.last_mut() {
            let fields = local.amplitudes.iter_mut().chain(local.stretches.iter_mut().flatten());
            fields.for_each(|field| *field = (1e3 * *field).round() / 1e3);
        }
        Self { terms, noise: sample.model.leaves_noise_open().then(|| prior.noise.describe(theta)), complexity }
    }
}
