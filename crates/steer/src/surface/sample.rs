//! One quantity at the readings, and the level that it has over most of the region.

use gp::math::budget;
use ndarray::{Array2, Axis, concatenate, s};

use super::target::Target;
use gp::Model;
use gp::math::linalg::{from_rows, select_rows, slice};
use gp::math::stats::{highest, quantile, sorted};

/// A reading surveys the region if no earlier one is within this share of the spacing of a raster.
const APART: f64 = 0.3;

/// Higher values are the ones that matter. The readings are in the order in which they were told.
#[derive(Clone)]
pub struct Sample {
    /// In the model's readings.
    pub rows: Vec<usize>,
    /// See [`gp::Space::unit_features`].
    pub points: Array2<f64>,
    pub values: Vec<f64>,
    /// The noise that is known; 0 where none is.
    pub variances: Vec<f64>,
    /// What multiplies the variance of the noise that is not known: 1 for the longest count, and more for a briefer one.
    pub brevities: Vec<f64>,
    /// How many inputs vary.
    pub dimensions: usize,
    /// How far from the present each is, along each kind of time. It has no column if all are of the present.
    pub ages: Array2<f64>,
}

impl Sample {
    /// At the readings that have a value of it.
    pub fn of(model: &Model, target: &Target) -> Self {
        Self::with_values(model, target, target.values(model))
    }

    /// At those that also kept the limits on the other outputs. Where there is no beam, a spot's size reads anything.
    pub fn within_limits(model: &Model, target: &Target) -> Self {
        let (mut values, outputs) = (target.values(model), target.outputs());
        for limit in model.design().steering.constraints.outputs.iter().filter(|limit| !outputs.contains(&limit.output))
        {
            let broken = values.iter_mut().enumerate().filter(|(row, _)| limit.is_broken(model.readings(), *row));
            broken.for_each(|(_, value)| *value = f64::NAN);
        }
        Self::with_values(model, target, values)
    }

    fn with_values(model: &Model, target: &Target, values: Vec<f64>) -> Self {
        let mut rows: Vec<usize> = (0..values.len()).filter(|&row| values[row].is_finite()).collect();
        if rows.len() > 3 * budget::HURRIED {
            let even = rows.iter().step_by(rows.len().div_ceil(budget::HURRIED));
            rows = even
                .chain(&rows[rows.len() - budget::HURRIED..])
                .copied()
                .chain(highest(&values, budget::HURRIED))
                .collect();
            rows.sort_unstable();
            rows.dedup();
        }
        let points: Vec<Vec<f64>> = rows.iter().map(|&row| model.places.point(row).to_vec()).collect();
        let exposure = |row: &usize| model.readings().exposure(*row);
        let longest = rows.iter().map(exposure).fold(0.0, f64::max);
        Self {
            points: from_rows(&points, points.first().map_or(0, Vec::len)),
            brevities: rows.iter().map(|row| (longest / exposure(row)).min(1e12)).collect(),
            values: rows.iter().map(|&row| values[row]).collect(),
            variances: rows.iter().map(|&row| target.variance(model, row)).collect(),
            dimensions: model.design().space.dimensions(),
            ages: Array2::zeros((rows.len(), 0)),
            rows,
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn point(&self, place: usize) -> &[f64] {
        slice(self.points.row(place))
    }

    pub fn select(&self, places: &[usize]) -> Self {
        let of = |all: &[f64]| places.iter().map(|&place| all[place]).collect();
        Self {
            rows: places.iter().map(|&place| self.rows[place]).collect(),
            points: select_rows(self.points.view(), places),
            values: of(&self.values),
            variances: of(&self.variances),
            brevities: of(&self.brevities),
            dimensions: self.dimensions,
            ages: self.ages.select(Axis(0), places),
        }
    }

    /// With `more` that are not among the model's readings.
    pub fn with(&self, more: &Self) -> Self {
        let mut ages = Array2::zeros((self.len() + more.len(), self.ages.ncols().max(more.ages.ncols())));
        ages.slice_mut(s![..self.len(), ..self.ages.ncols()]).assign(&self.ages);
        ages.slice_mut(s![self.len().., ..more.ages.ncols()]).assign(&more.ages);
        Self {
            rows: [self.rows.clone(), vec![usize::MAX; more.len()]].concat(),
            points: concatenate(Axis(0), &[self.points.view(), more.points.view()])
                .expect("both have the same features"),
            values: [&self.values[..], &more.values].concat(),
            variances: [&self.variances[..], &more.variances].concat(),
            brevities: [&self.brevities[..], &more.brevities].concat(),
            dimensions: self.dimensions,
            ages,
        }
    }

    pub fn filter(&self, keeps: impl Fn(usize) -> bool) -> Self {
        self.select(&Vec::from_iter((0..self.len()).filter(|&place| keeps(place))))
    }

    pub fn without(&self, places: &[usize]) -> Self {
        self.filter(|place| !places.contains(&place))
    }

    /// The place of the highest value. There must be one.
    pub fn top(&self) -> usize {
        highest(&self.values, 1)[0]
    }

    pub fn distance(&self, place: usize, to: &[f64]) -> f64 {
        self.point(place).iter().zip(to).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
    }

    /// The places of the `count` readings nearest to a point, nearest first.
    pub fn nearest(&self, to: &[f64], count: usize) -> Vec<usize> {
        highest(&(0..self.len()).map(|place| -self.distance(place, to)).collect::<Vec<_>>(), count)
    }

    /// The same for a reading, less itself.
    pub fn neighbours(&self, place: usize, count: usize) -> Vec<usize> {
        self.nearest(self.point(place), count + 1).into_iter().filter(|&other| other != place).take(count).collect()
    }

    /// The readings that were taken away from all before them. Those that crowd on a peak are not among them.
    pub fn apart(&self) -> Vec<usize> {
        let dimensions = self.dimensions as f64;
        let is_apart = |&place: &usize| {
            let spacing = (0.5 * dimensions).max(1.0).sqrt() * (self.rows[place] as f64 + 2.0).powf(-1.0 / dimensions);
            (0..place).all(|earlier| self.distance(earlier, self.point(place)) > APART * spacing)
        };
        (0..self.len()).filter(is_apart).collect()
    }
}

/// What a reading at a random position is likely to be. Around a narrow beam, that is the dark level and its noise.
#[derive(Clone)]
pub struct Background {
    pub level: f64,
    /// A standard deviation that peaks do not raise. It is positive.
    pub scatter: f64,
    /// See [`Sample::apart`].
    pub survey: Vec<usize>,
}

impl Background {
    /// The sample must not be empty.
    pub fn of(sample: &Sample) -> Self {
        let survey =
            Some(sample.apart()).filter(|apart| apart.len() >= 4).unwrap_or_else(|| (0..sample.len()).collect());
        let mut values = sorted(survey.iter().map(|&place| sample.values[place]));
        let all = sorted(sample.values.iter().copied());
        // Few counts are mostly equal, yet scatter by a whole count.
        let has_ties = values.windows(2).any(|pair| pair[0] == pair[1]);
        let gaps = all.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| has_ties && *gap > 0.0);
        let least = gaps.reduce(f64::min).map_or(0.0, |count| 0.7 * count).max(1e-9 * (all[all.len() - 1] - all[0]));
        let (mut level, mut scatter) = (0.0, 0.0);
        for _ in 0..3 {
            level = quantile(&values, 0.5);
            // The median absolute deviation of a normal variable is 0.6745 σ; of a handful it comes out smaller.
            let deviation = quantile(&sorted(values.iter().map(|value| (value - level).abs())), 0.5) / 0.6745;
            scatter = (deviation * (1.0 + 1.0 / values.len() as f64)).max(least).max(1e-150);
            if values.len() > 5 {
                values.retain(|value| *value <= level + 5.0 * scatter);
            }
        }
        Self { level, scatter, survey }
    }

    /// By how many times the scatter a value stands out.
    pub fn excess(&self, value: f64) -> f64 {
        (value - self.level) / self.scatter
    }
}

/// Readings of another time, in the units and about the top of the present ones.
#[derive(Clone)]
pub struct Earlier {
    /// The most alike first.
    pub sample: Sample,
    /// How far their hill reached.
    pub radius: f64,
    /// Whether they are another run's.
    pub is_foreign: bool,
}
