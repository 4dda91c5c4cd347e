//! Choosing a surface's form, and learning its hyperparameters.

use gp::math::budget;
use ndarray::{Array1, Array2};
use rayon::prelude::*;

use super::posterior::Surface;
use super::process::{Evidence, NOISES, Process};
use super::sample::{Background, Earlier, Sample};
use super::warp::Warp;
use gp::math::lbfgs::{Effort, maximize};
use gp::math::linalg::slice;
use gp::math::stats::{highest, mean_and_variance, quantile, sorted};
use gp::{Error, Result};

/// A hill takes at least so many, and its form is chosen on so many: those nearest to its top, where forms differ most.
const NEAREST_READINGS: usize = 64;
/// A reading so many times the scatter above the background is a peak, and one below `DARK` times may be no signal.
pub const PEAK: f64 = 5.0;
pub const DARK: f64 = 2.5;
/// A beam's edge that is just seen lies about this far below its top, in the logarithm.
const USUAL_DEPTH: f64 = 5.0;
/// The reach of a hill of which only a small part has been seen, as a share of the range.
const UNSEEN_RADIUS: f64 = 0.2;
/// Of the linear and the quadratic part, near a top.
const LEAST_AMPLITUDES: [f64; 2] = [0.2, 0.4];
/// The log density by which another form must beat the first.
const FIRST_FORMS_LEAD: f64 = 2.0;
/// Steps of L-BFGS for every form, and further ones for the best.
const ITERATIONS: [usize; 2] = [12, 30];

/// What a surface is for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The hill around this reading of the sample.
    Hill(usize),
    /// The whole region, with a quadratic trend if the readings show one.
    Trade,
    /// The same, with no less than the distance to this value for its amplitude.
    Limit(f64),
}

/// A warp, and the floor at or below which readings are dark.
#[derive(Clone, Copy)]
struct Form {
    warp: Warp,
    floor: f64,
}

struct TrainingSet<'a> {
    /// By rising value.
    sample: Sample,
    background: &'a Background,
    purpose: Purpose,
    center: Array1<f64>,
    /// How far the hill reaches, or how long the landscape's features are expected to be.
    radius: f64,
    /// Whether the earlier readings among them are another run's.
    has_moved: bool,
}

struct Trial {
    form: Form,
    evidence: Evidence,
    theta: Vec<f64>,
    score: f64,
}

/// The sample must not be empty.
pub fn learn(sample: &Sample, background: &Background, earlier: Option<&Earlier>, purpose: Purpose) -> Result<Surface> {
    TrainingSet::new(sample, background, earlier, purpose).learn()
}

/// That of a hill whose top is hidden, from its `flank`. The top is about a `center`, and the flank within a `radius`.
pub fn learn_flank(flank: &Sample, background: &Background, center: Array1<f64>, radius: f64) -> Result<Surface> {
    TrainingSet { center, radius, ..TrainingSet::new(flank, background, None, Purpose::Hill(flank.top())) }.learn()
}

/// Whether a smooth landscape explains the values better than noise does, by this `lead` in log density.
pub fn is_smooth(sample: &Sample, background: &Background, lead: f64) -> Result<bool> {
    // Compressed, or a few high readings would pass for the tail of the noise.
    let values = sample.values.iter().map(|&value| background.excess(value).asinh()).collect();
    let compressed =
        Sample { values, variances: vec![0.0; sample.len()], ages: Array2::zeros((sample.len(), 0)), ..sample.clone() };
    let mut training = TrainingSet::new(&compressed, background, None, Purpose::Trade);
    // A run that is safe or has to walk sees only a small part of the region at first.
    training.radius = training.radius.min(2.0 * sample.points.var_axis(ndarray::Axis(0), 0.0).sum().sqrt()).max(1e-3);
    let evidence = training.evidence(training.plain());
    let (count, variance) = (evidence.values.len() as f64, evidence.values.var(0.0).max(1e-300));
    // The first value pays for the unknown mean, in either account.
    let as_noise = -0.5 * ((count - 1.0) * (variance.ln() + 1.0) + (1.0 + count).ln());
    let leads = |theta: &[f64]| training.log_posterior(&evidence, theta).map(|own| own.0 - as_noise > lead);
    // A climb only gains, so a clear signal needs none.
    let usual: Vec<f64> = training.hyperpriors().iter().map(|prior| prior.0.ln()).collect();
    Ok(leads(&usual)? || leads(&training.climb(training.plain(), None, ITERATIONS[1])?.theta)?)
}

/// How far the hill around the reading at the place `top` reaches.
pub fn hill_radius(all: &Sample, background: &Background, top: usize) -> f64 {
    let distances = sorted(background.survey.iter().map(|&place| all.distance(place, all.point(top))));
    let lit = background.survey.iter().filter(|&&place| background.excess(all.values[place]) > DARK).count();
    // A peak ends short of the first surveying reading that there are too few lit ones to reach.
    let first_dark = distances.get(lit.max(1)).filter(|_| background.excess(all.values[top]) > PEAK);
    // A run that is safe or has to walk has seen too little of the region to say how small the hill is.
    let is_local = distances.last().is_some_and(|farthest| *farthest < 2.0 * UNSEEN_RADIUS)
        && background.excess(all.values[top]) < 4.0 * PEAK;
    first_dark.map_or(f64::MAX, |distance| 0.6 * distance).min(quantile(&distances, 0.5)).max(if is_local {
        UNSEEN_RADIUS
    } else {
        0.01
    })
}

/// Three readings for each coefficient of a quadratic.
fn hill_size(dimensions: usize) -> usize {
    (3 * (dimensions + 1) * (dimensions + 2) / 2).clamp(NEAREST_READINGS, budget::HURRIED)
}

impl<'a> TrainingSet<'a> {
    fn new(all: &Sample, background: &'a Background, earlier: Option<&Earlier>, purpose: Purpose) -> Self {
        let dimensions = all.dimensions;
        let (center, radius, mut places);
        if let Purpose::Hill(top) = purpose {
            center = all.points.row(top).to_owned();
            radius = earlier.map_or_else(|| hill_radius(all, background, top), |earlier| earlier.radius);
            // With the latest, wherever they are: or a crowd on the top would hide what a step further out has just shown.
            let size = hill_size(dimensions);
            places = all.nearest(all.point(top), size);
            places.extend(all.len().saturating_sub(size / 4)..all.len());
        } else {
            center = all.points.sum_axis(ndarray::Axis(0)) / all.len() as f64;
            radius = 0.25 * (dimensions as f64).sqrt();
            let even = (0..all.len()).step_by(all.len().div_ceil(budget::HURRIED / 2));
            let latest = all.len().saturating_sub(budget::HURRIED / 4)..all.len();
            places = match all.len() <= budget::HURRIED {
                true => (0..all.len()).collect(),
                false => even.chain(latest).chain(highest(&all.values, budget::HURRIED / 4)).collect(),
            };
        }
        places.sort_unstable();
        places.dedup();
        let mut sample = all.select(&places);
        if let Some(Earlier { sample: earlier, .. }) = earlier {
            // Where it was dark then says nothing of where it is dark now.
            let has_peak =
                background.excess(all.values[all.top()]).max(background.excess(earlier.values[earlier.top()])) > PEAK;
            let lit = (0..earlier.len()).filter(|&place| !has_peak || background.excess(earlier.values[place]) > DARK);
            sample = sample.with(&earlier.select(&Vec::from_iter(lit.take(hill_size(dimensions)))));
        }
        let mut places = Vec::from_iter(0..sample.len());
        places.sort_by(|&a, &b| sample.values[a].total_cmp(&sample.values[b]));
        Self {
            sample: sample.select(&places),
            background,
            purpose,
            center,
            radius,
            has_moved: earlier.is_some_and(|earlier| earlier.is_foreign),
        }
    }

    fn learn(&self) -> Result<Surface> {
        let (forms, screening) = (self.forms(), self.for_screening());
        let attempt = |form: &Form| screening.climb(*form, None, ITERATIONS[0]);
        let trials: Vec<Result<Trial>> = forms.par_iter().with_max_len(1).map(attempt).collect();
        let score = |(place, trial): (usize, &Result<Trial>)| {
            trial.as_ref().map_or(f64::NAN, |trial| trial.score + if place == 0 { FIRST_FORMS_LEAD } else { 0.0 })
        };
        let best = highest(&trials.iter().enumerate().map(score).collect::<Vec<_>>(), 1);
        let best = best.first().and_then(|&place| trials[place].as_ref().ok());
        let best = best.ok_or_else(|| Error::numerical("The surface of an objective or limit"))?;
        self.surface(self.climb(best.form, Some(&best.theta), ITERATIONS[1])?)
    }

    fn for_screening(&self) -> Self {
        let count = if matches!(self.purpose, Purpose::Hill(_)) { NEAREST_READINGS } else { self.sample.len() };
        let mut places = self.sample.nearest(slice(self.center.view()), count);
        places.sort_unstable();
        Self { sample: self.sample.select(&places), center: self.center.clone(), ..*self }
    }

    fn ends(&self) -> [f64; 2] {
        [self.sample.values[0], self.sample.values[self.sample.len() - 1]]
    }

    fn dark_floor(&self) -> f64 {
        self.background.level + DARK * self.background.scatter
    }

    /// How many of the highest readings every form must predict.
    fn judged(&self) -> usize {
        let lit = self.sample.values.iter().filter(|value| **value > self.dark_floor()).count();
        match self.purpose {
            Purpose::Hill(_) if self.has_peak() => lit.min(self.sample.len().div_ceil(2)),
            Purpose::Hill(_) => self.sample.len().div_ceil(2),
            _ => self.sample.len(),
        }
    }

    fn has_peak(&self) -> bool {
        self.background.excess(self.ends()[1]) > PEAK
    }

    fn plain(&self) -> Form {
        let [lowest, top] = self.ends();
        let range = [top - lowest, top.abs()].into_iter().find(|range| *range > 1e-150).unwrap_or(1.0);
        self.form(1.0, top - range, f64::NEG_INFINITY)
    }

    /// The likeliest first.
    fn forms(&self) -> Vec<Form> {
        let ([lowest, top], level, uncensored) = (self.ends(), self.background.level, f64::NEG_INFINITY);
        let is_hill = matches!(self.purpose, Purpose::Hill(_));
        let powers = |all: &'static [f64]| all.iter().copied().filter(move |power| is_hill || *power == 0.0);
        let mut forms = Vec::new();
        if is_hill && self.has_peak() {
            forms.extend(powers(&[0.0, -0.5]).map(|power| self.form(power, level, self.dark_floor())));
        }
        forms.push(self.plain());
        if lowest > 0.0 {
            forms.extend(powers(&[0.0, -0.5]).map(|power| self.form(power, 0.0, uncensored)));
        } else if top < 0.0 {
            // The logarithm has a pole where a loss reaches 0, which readings of several ages would each put elsewhere.
            let is_aged = self.sample.ages.ncols() > 0;
            forms.extend(
                powers(if is_aged { &[2.0] } else { &[2.0, 0.0] }).map(|power| self.form(power, 0.0, uncensored)),
            );
        } else if self.has_peak() {
            forms.push(self.form(0.0, lowest - DARK * self.background.scatter, uncensored));
        }
        // A handful of readings cannot tell one form from another.
        forms.truncate(if self.judged() < self.sample.dimensions + 2 { 1 } else { usize::MAX });
        forms
    }

    fn form(&self, power: f64, origin: f64, floor: f64) -> Form {
        let warp = Warp::new(power, origin, self.ends()[1]);
        let (mean, variance) = mean_and_variance(self.sample.values.iter().map(|&value| warp.latent(value)));
        let spread = if variance > 1e-24 { variance.sqrt() } else { 1.0 };
        let (offset, scale) = match self.purpose {
            Purpose::Hill(_) if floor.is_finite() && power == 0.0 => (0.0, (-warp.latent(floor)).max(USUAL_DEPTH)),
            Purpose::Hill(_) if floor.is_finite() => (0.0, -warp.latent(floor)),
            Purpose::Hill(_) => (0.0, (-warp.latent(self.background.level.max(self.ends()[0]))).max(spread)),
            Purpose::Trade => (mean, spread),
            Purpose::Limit(limit) => (mean, spread.max((warp.latent(limit) - mean).abs().min(1e6))),
        };
        Form { warp: warp.standardized(offset, scale), floor }
    }

    fn lit(&self, form: Form) -> Sample {
        self.sample.filter(|place| self.sample.values[place] > form.floor)
    }

    fn evidence(&self, form: Form) -> Evidence {
        let (lit, warp, top) = (self.lit(form), form.warp, self.ends()[1]);
        let is_hill = matches!(self.purpose, Purpose::Hill(_));
        let dark_noise = if form.floor.is_finite() { self.background.scatter } else { 0.0 };
        let known = |(value, told): (&f64, &f64)| (warp.slope(*value) * told.sqrt().max(dark_noise)).powi(2).min(1e12);
        // Noise that is even after the warp, noise that is even before it, and a hill's foot, which need not fit its top.
        // For a limit, the third grows with the load.
        let parts = Array2::from_shape_fn((lit.len(), NOISES), |(place, part)| match (part, lit.values[place]) {
            (0, _) => lit.brevities[place],
            (1, value) => (lit.brevities[place] * (warp.slope(value) / warp.slope(top)).powi(2)).min(1e12),
            (_, value) if is_hill => warp.latent(value).powi(2),
            (_, value) => {
                (warp.latent(value) - warp.latent(self.ends()[0])).powi(2)
                    * f64::from(matches!(self.purpose, Purpose::Limit(_)) && warp.is_plain())
            }
        });
        Evidence {
            offsets: &lit.points - &self.center,
            values: lit.values.iter().map(|&value| warp.latent(value)).collect(),
            known: lit.values.iter().zip(&lit.variances).map(known).collect(),
            parts,
            ages: if lit.ages.ncols() > 0 { lit.ages } else { Array2::zeros((0, 0)) },
        }
    }

    /// For each hyperparameter: its usual value, and the standard deviation of its logarithm. A hill starts as a dome
    /// whose top is about a radius away. A limit starts rough, so that it is not extrapolated with confidence.
    fn hyperpriors(&self) -> Vec<(f64, f64)> {
        let inputs = self.sample.dimensions as f64;
        let (rates, kernel, noise) = match self.purpose {
            Purpose::Hill(_) => (0.7, [(2.0 / inputs, 1.5), (0.2, 1.5), (0.003, 3.0), (1.0, 0.7)], 1e-5),
            Purpose::Trade => (1.0, [(0.5, 2.0), (0.1, 2.0), (0.5, 2.5), (1.0, 0.5)], 1e-3),
            Purpose::Limit(_) => (0.7, [(1.0, 1.0), (0.3, 1.5), (0.5, 1.0), (1.0, 0.3)], 1e-4),
        };
        // How fast a hill drifts can be learned. Of one move, the first few readings would too readily say that there was none.
        let moved = if self.has_moved { (0.3, 0.3) } else { (0.1, 2.0) };
        let changes = if self.sample.ages.ncols() > 0 { vec![(0.03, 2.5), moved, (0.003, 2.5)] } else { Vec::new() };
        let noises = [(noise, 3.0), (1e-2 * noise, 4.0), (1e-3, 3.0)];
        [vec![(1.0 / self.radius, rates); self.center.len()], kernel.to_vec(), noises.to_vec(), changes].concat()
    }

    fn process(&self, theta: &[f64]) -> Process {
        Process::from_logarithms(theta, self.center.len(), matches!(self.purpose, Purpose::Hill(_)))
    }

    fn log_posterior(&self, evidence: &Evidence, theta: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (mut value, mut gradient) = self.process(theta).log_likelihood(evidence)?;
        for ((slope, own), (usual, width)) in gradient.iter_mut().zip(theta).zip(self.hyperpriors()) {
            let z = (own - usual.ln()) / width;
            value -= 0.5 * z * z;
            *slope -= z / width;
        }
        let is_sound = value.is_finite() && gradient.iter().all(|slope| slope.is_finite());
        if is_sound { Ok((value, gradient)) } else { Err(Error::numerical("The surface of an objective or limit")) }
    }

    /// The score is how well the highest readings are predicted from the lower ones, which is what a climb does.
    fn climb(&self, form: Form, start: Option<&[f64]>, iterations: usize) -> Result<Trial> {
        let (evidence, priors) = (self.evidence(form), self.hyperpriors());
        // The search is in units of each prior's width, in which the hill is rounder.
        let theta =
            |z: &[f64]| z.iter().zip(&priors).map(|(z, (usual, width))| usual.ln() + z * width).collect::<Vec<_>>();
        let hill = |z: &[f64]| {
            let (value, gradient) = self.log_posterior(&evidence, &theta(z))?;
            Ok((value, gradient.iter().zip(&priors).map(|(slope, prior)| slope * prior.1).collect()))
        };
        let from =
            |(place, (usual, width)): (usize, &(f64, f64))| start.map_or(0.0, |own| (own[place] - usual.ln()) / width);
        let start: Vec<f64> = priors.iter().enumerate().map(from).collect();
        let effort = Effort { iterations, tolerance: 0.05, curvature: 4.0 };
        let theta = theta(&maximize(&hill, &start, &vec![[-4.0, 4.0]; start.len()], effort)?.0);
        let densities = self.process(&theta).condition(&evidence)?.log_densities();
        let highest = densities.iter().rev().zip(self.sample.values.iter().rev()).take(self.judged());
        let score = highest.map(|(density, &value)| density + form.warp.slope(value).ln()).sum();
        Ok(Trial { form, evidence, theta, score })
    }

    fn surface(&self, Trial { form, evidence, theta, .. }: Trial) -> Result<Surface> {
        let mut process = self.process(&theta);
        // The likeliest amplitudes are often so small that the dome's shape passes for known along directions that no reading has
        // taken. That speeds a climb, but near the top it would end one on a shoulder.
        let half = 0.5 * (self.ends()[1] + self.background.level);
        if process.has_dome
            && self.sample.ages.ncols() == 0
            && self.sample.values.iter().filter(|value| **value >= half).count() > 3 * self.sample.dimensions / 2
        {
            process.amplitudes[0] = process.amplitudes[0].max(LEAST_AMPLITUDES[0]);
            process.amplitudes[1] = process.amplitudes[1].max(LEAST_AMPLITUDES[1]);
        }
        let conditioned = process.condition(&evidence)?;
        let own =
            conditioned.innovations.iter().rev().zip(self.sample.rows.iter().rev()).find(|own| *own.1 != usize::MAX);
        let surprise = own.map_or(0.0, |own| *own.0);
        let top = evidence.values.len() - 1;
        let noise = evidence.known[top] + evidence.parts.row(top).dot(&ndarray::arr1(&process.noises));
        let growth = [process.noises[2] * evidence.parts[[top, 2]] / noise, evidence.values[0], evidence.values[top]];
        let dark = self.sample.len() - evidence.values.len();
        let (rows, center, radius) = (
            self.sample.rows.iter().copied().filter(|row| *row != usize::MAX).collect(),
            self.center.clone(),
            self.radius,
        );
        let mut surface = Surface {
            warp: form.warp,
            rows,
            radius,
            noise: noise.sqrt(),
            growth,
            least: if form.floor.is_finite() { form.floor } else { self.ends()[0] },
            surprise,
            center,
            evidence,
            conditioned,
        };
        let bound = |variance: &f64| surface.bound(form.floor, 1.0, self.background.scatter.max(variance.sqrt()));
        let bounds = Vec::from_iter(self.sample.variances[..dark].iter().map(bound));
        surface.censor(self.sample.points.slice(ndarray::s![..dark, ..]), &bounds)?;
        Ok(surface)
    }
}
