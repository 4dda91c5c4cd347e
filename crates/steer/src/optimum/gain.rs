//! What a reading is expected to add: to the best value, or with several criteria to the volume that the front dominates.

use super::flanks::Flanks;
use ndarray::ArrayView2;

use super::surrogates::Surrogates;
use gp::math::pareto::{self, Cell};
use gp::math::stats::{log_expected_excess, log_normal_density, normal_cdf};

/// The volume counts from this share of the front's extent beyond its worst values, so that its ends are worth moving.
const BEYOND: f64 = 0.8;

/// With several criteria, standard deviations count at most so many times. Less misses the ends of a noisy front, and more
/// leaves a clean one coarse.
const BOLDEST_FRONT: f64 = 1.6;

/// The best of what is known.
pub struct Front {
    pub positions: Vec<Vec<f64>>,
    /// Indexed [position][criterion].
    pub values: Vec<Vec<f64>>,
    pub reference: Vec<f64>,
}

impl Front {
    pub fn among(surrogates: &Surrogates, positions: &[Vec<f64>]) -> Self {
        let all = surrogates.values(positions);
        let places = pareto::front(&all);
        let values: Vec<Vec<f64>> = places.iter().map(|&place| all[place].clone()).collect();
        let reference = |(criterion, own): (usize, &super::criterion::Criterion)| {
            let [worst, best] = values
                .iter()
                .fold([f64::MAX, f64::MIN], |[low, high], own| [low.min(own[criterion]), high.max(own[criterion])]);
            if values.is_empty() {
                own.background.level
            } else {
                worst - BEYOND * (best - worst).max(0.5 * own.height())
            }
        };
        let reference = surrogates.criteria.iter().enumerate().map(reference).collect();
        Self { positions: places.iter().map(|&place| positions[place].clone()).collect(), values, reference }
    }

    /// What a point would dominate if it were alone.
    pub fn volume_below(&self, values: &[f64]) -> f64 {
        pareto::volume_within(&pareto::undominated(&[], &self.reference), values)
    }
}

pub struct Gain<'a> {
    surrogates: &'a Surrogates<'a>,
    boldness: f64,
    pub front: Front,
    /// If they are given, the gain is in measuring these.
    flanks: Option<Flanks>,
    /// For each criterion, the values at which the cells begin or end, rising, each with its latent value.
    levels: Vec<Vec<[f64; 2]>>,
    /// Where the front dominates nothing. Each side is a range of places in `levels`, and one past the end is infinity.
    cells: Vec<Vec<[usize; 2]>>,
}

impl<'a> Gain<'a> {
    /// Standard deviations are multiplied by `boldness`.
    pub fn new(surrogates: &'a Surrogates<'a>, boldness: f64) -> Self {
        let front = Front::among(surrogates, &surrogates.known);
        let cells: Vec<Cell> = match &front.values[..] {
            [] => Vec::new(),
            [only] if only.len() == 1 => vec![vec![[only[0], f64::INFINITY]]],
            values => pareto::undominated(values, &front.reference),
        };
        let levels_of = |(criterion, surface): (usize, &crate::surface::Surface)| {
            let mut values =
                gp::math::stats::sorted(cells.iter().flat_map(|cell| cell[criterion]).filter(|end| end.is_finite()));
            values.dedup();
            values.into_iter().map(|value| [value, surface.warp.latent(value)]).collect()
        };
        let levels: Vec<Vec<[f64; 2]>> = surrogates.surfaces.iter().enumerate().map(levels_of).collect();
        let side =
            |(ends, levels): (&[f64; 2], &Vec<[f64; 2]>)| ends.map(|end| levels.partition_point(|own| own[0] < end));
        let cells = cells.iter().map(|cell| cell.iter().zip(&levels).map(side).collect()).collect();
        Self { surrogates, front, levels, cells, boldness, flanks: None }
    }

    /// That of readings on the flanks of a rounded top. None if there is no such top, or if it moves.
    pub fn on_flanks(surrogates: &'a Surrogates<'a>) -> Option<Self> {
        let hill = surrogates.hill().filter(|hill| {
            surrogates.plateau.as_ref().is_none_or(|plateau| plateau.is_hidden) && hill.sample.ages.ncols() == 0
        })?;
        let gain = Self::new(surrogates, 1.0);
        let top = surrogates.model.design().space.unit_features(gain.front.positions.first()?);
        Some(Self {
            flanks: Some(Flanks::of(
                hill,
                &surrogates.surfaces[0],
                top,
                gain.front.values[0][0].min(hill.sample.values[hill.sample.top()]),
            )?),
            ..gain
        })
    }

    /// The half-diagonal of the region in which it is sought, as a share of the range. A flank may lie beyond the trust region.
    pub fn reach(&self) -> f64 {
        self.surrogates.reach * if self.flanks.is_some() { 3.0 } else { 1.0 }
    }

    /// The logarithm of the expected gain at each position, in data units. It is 0 while nothing feasible is known,
    /// which leaves the choice to the limits.
    pub fn log_gains(&self, points: ArrayView2<f64>) -> Vec<f64> {
        if self.cells.is_empty() {
            return vec![0.0; points.nrows()];
        }
        if let Some(flanks) = &self.flanks {
            return flanks.log_gains(&self.surrogates.model.design().space, &self.surrogates.surfaces[0], points);
        }
        if let Some(plateau) = &self.surrogates.plateau {
            return self
                .surrogates
                .predict(points)
                .remove(0)
                .into_iter()
                .map(|latent| plateau.log_gain(latent))
                .collect();
        }
        if let [only] = &self.surrogates.surfaces[..] {
            let leads = only.predict_leads(&self.surrogates.model.design().space, points, &self.front.positions[0]);
            return leads.into_iter().map(|[mean, std]| self.log_improvement([mean, self.boldness * std])).collect();
        }
        let latent = self.surrogates.predict(points);
        (0..points.nrows())
            .map(|place| {
                self.log_volume(latent.iter().map(|of_criterion| {
                    [of_criterion[place][0], self.boldness.min(BOLDEST_FRONT) * of_criterion[place][1]]
                }))
            })
            .collect()
    }

    /// E[min(f, ceiling) − best]₊, carried to data units by the warp's slope at the best.
    fn log_improvement(&self, [mean, std]: [f64; 2]) -> f64 {
        let ([best, latent], warp) = (self.levels[0][0], self.surrogates.surfaces[0].warp);
        let whole = log_expected_excess((mean - latent) / std);
        let ceiling = warp.ceiling().max(latent + self.surrogates.surfaces[0].noise);
        let beyond =
            if ceiling.is_finite() { (log_expected_excess((mean - ceiling) / std) - whole).exp() } else { 0.0 };
        whole + (-beyond.min(1.0 - 1e-12)).ln_1p() + (std / warp.slope(best)).ln()
    }

    /// Σ over the cells of Π over the criteria of E[min(f, high) − low]₊, with each warp straight between two levels.
    fn log_volume(&self, latent: impl Iterator<Item = [f64; 2]>) -> f64 {
        let excesses =
            latent.zip(&self.levels).zip(&self.surrogates.surfaces).map(|(([mean, std], levels), surface)| {
                let (mut above, mut upper): (Vec<f64>, Option<[f64; 3]>) = (vec![0.0; levels.len() + 1], None);
                for (place, &[value, level]) in levels.iter().enumerate().rev() {
                    let z = (mean - level) / std;
                    let excess = std * (log_normal_density(z).exp() + z * normal_cdf(z));
                    above[place] = above[place + 1]
                        + match upper {
                            Some([next, at, beyond]) if at > level => (excess - beyond) * (next - value) / (at - level),
                            Some(_) => 0.0,
                            None => excess / surface.warp.slope(value),
                        };
                    upper = Some([value, level, excess]);
                }
                above
            });
        let excesses: Vec<Vec<f64>> = excesses.collect();
        let of = |cell: &Vec<[usize; 2]>| {
            cell.iter().zip(&excesses).map(|(&[low, high], own)| (own[low] - own[high]).max(0.0)).product::<f64>()
        };
        self.cells.iter().map(of).sum::<f64>().clamp(f64::MIN_POSITIVE, f64::MAX).ln()
    }
}
