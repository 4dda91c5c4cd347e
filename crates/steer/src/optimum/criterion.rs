//! What is being optimised, and its readings.

use super::memory::{Memory, in_context, recalled};
use super::signal;
use crate::ask::Ask;
use crate::objective::Objective;
use crate::surface::{Background, DARK, PEAK, Purpose, Sample, Surface, Target, glitches, learn};
use gp::policy::{OutputLimit, Sign};
use gp::{Model, Result};

/// In standard deviations. Less has noise climbed now and then, and more overlooks a peak on the foot of a broad hill.
const FALLING: f64 = 2.5;

/// One thing to maximise.
#[derive(Clone)]
pub struct Criterion {
    pub target: Target,
    /// Without glitches, and not empty.
    pub sample: Sample,
    pub background: Background,
    memory: Option<Memory>,
    /// Whether the readings are on the hill that the memory holds, and so have its background.
    is_met: bool,
    /// The value of each context.
    now: Vec<(usize, f64)>,
    /// Readings from this value on say only that it was reached. It may be infinite.
    pub saturation: f64,
}

/// Readings enough for one of them to stand out.
fn fewest(dimensions: usize) -> usize {
    (dimensions + 2).max(5)
}

impl Criterion {
    /// None if there is no reading of it.
    fn new(target: Target, (sample, memory): (Sample, Option<Memory>), now: &[(usize, f64)]) -> Option<Self> {
        let own = (sample.len() > 0).then(|| Background::of(&sample))?;
        let met = memory.as_ref().filter(|memory| memory.is_met_by(&sample));
        let background = met.map_or(own, |memory| Background { survey: sample.apart(), ..memory.background });
        Some(Self {
            target,
            background,
            is_met: met.is_some(),
            sample,
            memory,
            now: now.to_vec(),
            saturation: f64::INFINITY,
        })
    }

    /// As it would be if there were only some of its readings, which are on another hill.
    pub fn elsewhere(&self, sample: Sample) -> Option<Self> {
        Some(Self { saturation: self.saturation, ..Self::new(self.target.clone(), (sample, None), &self.now)? })
    }

    /// With only some of its readings, and the background of them all.
    pub fn restricted(&self, sample: Sample) -> Self {
        let is_surveying =
            |&place: &usize| self.background.survey.iter().any(|&known| self.sample.rows[known] == sample.rows[place]);
        let survey = Some(Vec::from_iter((0..sample.len()).filter(is_surveying))).filter(|survey| survey.len() >= 4);
        let background =
            Background { survey: survey.unwrap_or_else(|| (0..sample.len()).collect()), ..self.background };
        Self { sample, background, ..self.clone() }
    }

    pub fn without_top(&self) -> Option<Self> {
        let rest = Self::new(
            self.target.clone(),
            (self.sample.without(&[self.sample.top()]), self.memory.clone()),
            &self.now,
        )?;
        Some(Self { saturation: self.saturation, ..rest })
    }

    /// None while one of the [`Self::targets`] has no reading.
    pub fn all(model: &Model, sign: Sign, ask: &Ask) -> Option<Vec<Self>> {
        Self::targets(model, sign, &ask.output_weights).into_iter().map(|target| Self::of(model, target, ask)).collect()
    }

    fn of(model: &Model, target: Target, ask: &Ask) -> Option<Self> {
        let now = ask.in_context(model.design(), model.readings().positions()).fixed;
        let (mut sample, memory) = recalled(model, &target, &now);
        let cutoffs = target.single().map(|(_, sign)| model.design().steering.cutoffs.map(|cutoff| sign * cutoff));
        let [low, high] = cutoffs.map_or([f64::NEG_INFINITY, f64::INFINITY], |[a, b]| [a.min(b), a.max(b)]);
        sample.values.iter_mut().for_each(|value| *value = value.max(low).min(high));
        Some(Self { saturation: high, ..Self::new(target, (sample, memory), &now)? })
    }

    /// While most readings break a limit, and too few keep them all to steer by: the room under the one that is broken most often.
    pub fn of_unkept_limit(model: &Model, ask: &Ask) -> Option<Vec<Self>> {
        let (readings, limits) = (model.readings(), &model.design().steering.constraints.outputs);
        let breaches = |limit: &&OutputLimit| (0..readings.len()).filter(|&row| limit.is_broken(readings, row)).count();
        let worst = limits.iter().max_by_key(breaches)?;
        let kept =
            (0..readings.len()).filter(|&row| limits.iter().all(|limit| !limit.is_broken(readings, row))).count();
        let is_unkept = kept < fewest(model.design().space.dimensions()) && 2 * kept < readings.len();
        is_unkept.then(|| Some(vec![Self::of(model, Target::Sum(vec![(worst.output, -worst.sign)]), ask)?]))?
    }

    /// The experiment's objectives, or else its feature in the direction of `sign`. Without either, or if weights are
    /// `given`, it is the outputs' weighted sum, less those that are only limited.
    pub fn targets(model: &Model, sign: Sign, given: &[(usize, f64)]) -> Vec<Target> {
        let steering = &model.design().steering;
        let mut targets: Vec<_> = steering.objectives.iter().map(|&objective| Target::Sum(vec![objective])).collect();
        if targets.is_empty() {
            targets.extend(steering.feature.clone().map(|feature| Target::Feature(feature, sign)));
        }
        if targets.is_empty() || !given.is_empty() {
            let is_free = |output: &usize| steering.constraints.outputs.iter().all(|limit| limit.output != *output);
            let free: Vec<_> = model.all_outputs().into_iter().filter(is_free).map(|output| (output, 1.0)).collect();
            let objective = Objective::new(model, if given.is_empty() { &free } else { given });
            let factors = if objective.outputs.len() == 1 { ndarray::arr1(&[1.0]) } else { objective.factors(1) };
            let own_sign = |output| steering.objectives.iter().find(|own| own.0 == output).map_or(sign, |own| own.1);
            let weights =
                objective.outputs.iter().zip(factors).map(|(&output, factor)| (output, own_sign(output) * factor));
            targets = vec![Target::Sum(weights.collect())];
        }
        targets
    }

    pub fn has_signal(&self) -> bool {
        self.is_met || signal::has_signal(&self.sample, &self.background)
    }

    /// Whether its highest reading towers over all near it. While those are few, a memory of the hill bears it out.
    pub fn has_lone_top(&self) -> bool {
        let is_remembered = self.is_met && self.sample.len() < 2 * self.sample.dimensions + 4;
        !is_remembered && glitches::is_lone(&self.sample, &self.background, self.sample.top())
    }

    /// Whether there are high readings enough to fix a top in every direction. A remembered shape brings the climb near the
    /// top with very few, which leaves none to show that the shape still holds, so then it takes more.
    pub fn is_supported(&self) -> bool {
        let is_high = |value: &&f64| **value - self.background.level >= 0.5 * self.height();
        let dimensions = self.sample.dimensions;
        self.sample.values.iter().filter(is_high).count()
            > if self.follows_a_run() { 3 * (dimensions + 1) } else { 2 * dimensions }
    }

    /// Whether it has more lit readings than a quadratic has coefficients, as a coarse raster may with none on the top.
    pub fn fixes_a_quadratic(&self) -> bool {
        let (floor, dimensions) = (self.dark_floor(), self.sample.dimensions);
        self.sample.values.iter().filter(|value| **value > floor).count() > (dimensions + 1) * (dimensions + 2) / 2
    }

    pub fn follows_a_run(&self) -> bool {
        self.is_met && self.memory.as_ref().is_some_and(|memory| memory.is_foreign)
    }

    /// How many readings have looked for other hills. Earlier ones count while the top is about as high as it was.
    pub fn surveyed(&self) -> usize {
        let earlier = self.memory.as_ref().filter(|memory| self.is_met && self.height() >= 0.5 * memory.height);
        self.background.survey.len().max(earlier.map_or(0, |memory| memory.background.survey.len()))
    }

    /// That of a row of the model, with each context as it is now.
    pub fn position(&self, model: &Model, row: usize) -> Vec<f64> {
        in_context(&model.design().space, model.readings().position(row), &self.now)
    }

    pub fn surface(&self, purpose: Purpose) -> Result<Surface> {
        let earlier = self
            .memory
            .as_ref()
            .filter(|_| self.has_signal())
            .map(|memory| memory.onto(&self.sample, &self.background));
        learn(&self.sample, &self.background, earlier.as_ref(), purpose)
    }

    /// Whether there are readings enough for one of them to stand out.
    pub fn is_informed(&self) -> bool {
        self.is_met || self.sample.len() >= fewest(self.sample.dimensions)
    }

    /// Readings up to this value may be no signal; −∞ if the landscape has no dark part.
    pub fn dark_floor(&self) -> f64 {
        let (sample, top) = (&self.sample, self.sample.top());
        let floor = self.background.level + DARK * self.background.scatter;
        // The scatter of a broad hill's foot is not noise: those readings fall with their distance from the top.
        let low = Vec::from_iter(self.background.survey.iter().copied().filter(|&place| sample.values[place] <= floor));
        let order = |a: usize, b: usize| {
            let nearer = sample.distance(b, sample.point(top)).total_cmp(&sample.distance(a, sample.point(top)));
            f64::from(nearer as i8 * sample.values[a].total_cmp(&sample.values[b]) as i8)
        };
        let count = low.len() as f64;
        let tau =
            low.iter().flat_map(|&a| low.iter().map(move |&b| order(a, b))).sum::<f64>() / (count * (count - 1.0));
        // Kendall's τ of noise has the variance 2(2n + 5)/(9n(n − 1)).
        let is_foot = tau > FALLING * (2.0 * (2.0 * count + 5.0) / (9.0 * count * (count - 1.0))).sqrt();
        if self.background.excess(sample.values[top]) > PEAK && !is_foot { floor } else { f64::NEG_INFINITY }
    }

    /// From a usual reading to the best.
    pub fn half_way_up(&self) -> f64 {
        self.sample.values[self.sample.top()] - 0.5 * self.height()
    }

    /// What a gain is a share of: the height, but of a loss such as a spot's size what is left of it, down to a tenth of the height.
    pub fn worth(&self) -> f64 {
        let top = self.sample.values[self.sample.top()];
        if top < 0.0 { (-top).max(0.1 * self.height()).min(self.height()) } else { self.height() }
    }

    /// How far the best reading is above a usual one. It is positive.
    pub fn height(&self) -> f64 {
        (self.sample.values[self.sample.top()] - self.background.level).max(self.background.scatter)
    }
}
