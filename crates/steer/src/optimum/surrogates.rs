//! What is being optimised, and what the readings say of it.

use ndarray::{Array2, ArrayView2};

use super::memory::{Memory, in_context, recalled};
use super::signal;
use crate::ask::Ask;
use crate::feasible::limits::OutputLimits;
use crate::feasible::region::Region;
use crate::objective::Objective;
use crate::surface::{Background, Purpose, Sample, Surface, Target, glitches, learn};
use gp::math::linalg::from_rows;
use gp::math::stats::highest;
use gp::policy::Sign;
use gp::{Model, Result};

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
}

impl Criterion {
    /// None if there is no reading of it.
    fn new(target: Target, (sample, memory): (Sample, Option<Memory>), now: &[(usize, f64)]) -> Option<Self> {
        let own = (sample.len() > 0).then(|| Background::of(&sample))?;
        let met = memory.as_ref().filter(|memory| memory.is_met_by(&sample));
        let background = met.map_or(own, |memory| Background { survey: sample.apart(), ..memory.background });
        Some(Self { target, background, is_met: met.is_some(), sample, memory, now: now.to_vec() })
    }

    /// As it would be if there were only some of its readings, which are on another hill.
    pub fn elsewhere(&self, sample: Sample) -> Option<Self> {
        Self::new(self.target.clone(), (sample, None), &self.now)
    }

    pub fn without_top(&self) -> Option<Self> {
        Self::new(self.target.clone(), (self.sample.without(&[self.sample.top()]), self.memory.clone()), &self.now)
    }

    /// None while one of the [`Self::targets`] has no reading.
    pub fn all(model: &Model, sign: Sign, ask: &Ask) -> Option<Vec<Self>> {
        let now = ask.in_context(model.design(), model.readings().positions()).fixed;
        let of = |target: Target| Self::new(target.clone(), recalled(model, &target, &now), &now);
        Self::targets(model, sign, &ask.output_weights).into_iter().map(of).collect()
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

    fn surface(&self, purpose: Purpose) -> Result<Surface> {
        let earlier = self
            .memory
            .as_ref()
            .filter(|_| self.has_signal())
            .map(|memory| memory.onto(&self.sample, &self.background));
        learn(&self.sample, &self.background, earlier.as_ref(), purpose)
    }

    /// Whether there are readings enough for one of them to stand out.
    pub fn is_informed(&self) -> bool {
        self.is_met || self.sample.len() >= (self.sample.dimensions + 2).max(5)
    }

    /// Half way up from a usual reading to the one at this place.
    pub fn half_way_to(&self, place: usize) -> f64 {
        let value = self.sample.values[place];
        value.min(0.5 * (value + self.background.level))
    }

    /// How far the best reading is above a usual one. It is positive.
    pub fn height(&self) -> f64 {
        (self.sample.values[self.sample.top()] - self.background.level).max(self.background.scatter)
    }
}

/// The criteria, with a surface of each.
#[derive(Clone)]
pub struct Surrogates<'a> {
    pub model: &'a Model,
    pub limits: &'a OutputLimits<'a>,
    pub criteria: Vec<Criterion>,
    pub surfaces: Vec<Surface>,
    /// The half-diagonal of the trust region around a hill's top, as a share of the range.
    pub reach: f64,
    /// The positions that were measured or are taken to be, moved into the region, that likely keep the limits. Of a
    /// hill's readings they are the upper half, if any of those is left.
    pub known: Vec<Vec<f64>>,
}

impl<'a> Surrogates<'a> {
    /// One criterion is studied around its best reading, and several over the whole region.
    pub fn new(model: &'a Model, limits: &'a OutputLimits, criteria: Vec<Criterion>, region: &Region) -> Result<Self> {
        let purpose = match &criteria[..] {
            [only] => Purpose::Hill(summit(model, limits, only, region)),
            _ => Purpose::Trade,
        };
        let surfaces = criteria.iter().map(|criterion| criterion.surface(purpose)).collect::<Result<Vec<_>>>()?;
        // Beside a second hill a surface fits poorly, and may put its top on a reading that was dark.
        let (sample, least) = match purpose {
            Purpose::Hill(summit) => (&criteria[0].sample, criteria[0].half_way_to(summit)),
            _ => (&criteria[0].sample, f64::NEG_INFINITY),
        };
        let is_high = |row: &usize| sample.rows.binary_search(row).is_ok_and(|place| sample.values[place] >= least);
        let (high, low): (Vec<usize>, Vec<usize>) = surfaces[0].rows.iter().copied().partition(is_high);
        let reach = surfaces[0].radius;
        let mut surrogates = Self { model, limits, criteria, reach, surfaces, known: Vec::new() };
        for rows in [high, low] {
            if surrogates.known.is_empty() {
                surrogates
                    .take_as_known(rows.iter().map(|&row| model.readings().position(row).to_vec()).collect(), region);
            }
        }
        Ok(surrogates)
    }

    fn take_as_known(&mut self, mut positions: Vec<Vec<f64>>, region: &Region) {
        positions.retain_mut(|x| region.settle(x));
        let margins = self.limits.least_margins(self.rows(&positions).view());
        self.known.extend(positions.into_iter().zip(margins).filter(|own| own.1 >= 0.0).map(|own| own.0));
    }

    /// Takes these positions as measured, so that the next pick goes elsewhere.
    pub fn fantasize(&mut self, positions: Vec<Vec<f64>>, region: &Region) -> Result<()> {
        if !positions.is_empty() {
            let (points, space) = (self.rows(&positions), &self.model.design().space);
            self.surfaces.iter_mut().try_for_each(|surface| surface.fantasize(space, points.view()))?;
            self.take_as_known(positions, region);
        }
        Ok(())
    }

    pub fn rows(&self, positions: &[Vec<f64>]) -> Array2<f64> {
        from_rows(positions, self.model.design().space.inputs.len())
    }

    /// The latent mean and standard deviation, indexed [criterion][position].
    pub fn predict(&self, points: ArrayView2<f64>) -> Vec<Vec<[f64; 2]>> {
        self.surfaces.iter().map(|surface| surface.predict(&self.model.design().space, points)).collect()
    }

    /// The value expected of each criterion, indexed [position][criterion].
    pub fn values(&self, positions: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let latent = self.predict(self.rows(positions).view());
        let at = |place: usize| {
            self.surfaces.iter().zip(&latent).map(|(own, latent)| own.warp.value(latent[place][0])).collect()
        };
        (0..positions.len()).map(at).collect()
    }
}

/// The place of the best reading that kept the limits. Where an ask holds some inputs, that is
/// among the third of the readings that lie nearest to the region.
fn summit(model: &Model, limits: &OutputLimits, criterion: &Criterion, region: &Region) -> usize {
    let (sample, space) = (&criterion.sample, &model.design().space);
    let nearness = |&row: &usize| {
        let x = &criterion.position(model, row);
        let mut moved = x.clone();
        moved.iter_mut().zip(&region.bounds).for_each(|(x, [low, high])| *x = x.max(*low).min(*high));
        -space.separation(x, &moved)
    };
    let nearness: Vec<f64> = sample.rows.iter().map(nearness).collect();
    let least = highest(&nearness, sample.len().div_ceil(3)).last().map_or(0.0, |&place| nearness[place]) - 1e-6;
    let is_eligible = |place: usize| nearness[place] >= least && limits.were_kept(sample.rows[place]);
    let values = (0..sample.len()).map(|place| if is_eligible(place) { sample.values[place] } else { f64::NAN });
    highest(&values.collect::<Vec<_>>(), 1).first().copied().unwrap_or_else(|| sample.top())
}
