//! How candidate models have predicted readings that they were fitted without, and the one rule that chooses among them.

use serde::{Deserialize, Serialize};
use std::ops::Range;

use crate::spec;

/// A choice rests on so many held-out readings, or on three folds if that is fewer. More make a first fit slower.
const ENOUGH: usize = 100;

/// One fold, held out of the fits of some candidates. Losses are in units of the least total, so no fold outweighs the rest by its units.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fold {
    /// The stretch of the run that it stands for, by the count of readings.
    span: Range<usize>,
    held_out: usize,
    /// How many readings the run had when it was scored.
    #[serde(default)]
    readings: usize,
    scores: Vec<Score>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Score {
    candidate: String,
    loss: f64,
    /// With each candidate of the fold, the sum of the squared differences of their losses.
    differences: Vec<f64>,
    calibration: Calibration,
}

/// A sum over held-out values, beside what a candidate claimed it would be.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Ratio {
    found: f64,
    squares: f64,
    claimed: f64,
}

impl Ratio {
    pub fn add(&mut self, found: f64, claimed: f64) {
        *self =
            Self { found: self.found + found, squares: self.squares + found * found, claimed: self.claimed + claimed };
    }

    /// With so many claimed in all.
    fn scaled(self, claimed: f64) -> Self {
        let [found, root] = [self.found, self.squares.sqrt()].map(|sum| (claimed * sum / self.claimed).min(1e100));
        Self { found, squares: root * root, claimed }
    }

    /// Over some folds, plus so many standard `errors`. A few large terms make up most of such a sum, and a sample is more
    /// likely to lack them than to have too many.
    fn upper(folds: impl Iterator<Item = Self>, errors: f64) -> f64 {
        let [found, squares, claimed] = folds.fold([0.0; 3], |[found, squares, claimed], fold| {
            [found + fold.found, squares + fold.squares, claimed + fold.claimed]
        });
        (found + errors * squares.sqrt()) / claimed
    }
}

/// Errors against claims, each value weighted by its cell volume.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Calibration {
    /// Squared errors in standard deviations, against 1. It says how often intervals miss.
    pub standardized: Ratio,
    /// Squared errors against variances, as the map is viewed. It says how wrong the map is.
    pub viewed: Ratio,
}

/// What one candidate made of a fold.
pub struct Losses {
    /// For each held-out reading.
    pub losses: Vec<f64>,
    pub calibration: Calibration,
}

/// The latest folds. A refit adds one, so a run pays for its validation a little at a time.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Validation {
    /// The definition's `model` and `steering.scale`, under which they hold.
    model: spec::Model,
    is_logarithmic: bool,
    folds: Vec<Fold>,
    /// The squared errors of the model that was chosen, over the variances that it now claims.
    pub error_factor: Option<f64>,
}

impl Validation {
    /// What still holds of an `earlier` one for so many `readings`: the folds since the run was half as long.
    pub fn continuing(earlier: Option<&Self>, model: &spec::Model, is_logarithmic: bool, readings: usize) -> Self {
        let same = earlier.filter(|earlier| earlier.model == *model && earlier.is_logarithmic == is_logarithmic);
        let is_recent = |fold: &&Fold| 2 * fold.span.end >= readings && 10 * fold.span.end <= 11 * readings;
        let folds = same.iter().flat_map(|same| &same.folds).filter(is_recent).cloned().collect();
        Self { model: model.clone(), is_logarithmic, folds, error_factor: None }
    }

    /// The span of the next fold: the latest readings once the run has grown by a tenth, or else earlier ones while the choice
    /// rests on too few.
    pub fn due(&self, readings: usize) -> Option<Range<usize>> {
        let last = self.folds.iter().map(|fold| fold.span.end).max().unwrap_or(0);
        if 10 * readings >= 11 * last {
            return Some(last.max(readings * 4 / 5)..readings);
        }
        let is_enough = self.folds.len() >= 3 || self.folds.iter().map(|fold| fold.held_out).sum::<usize>() >= ENOUGH;
        self.folds.iter().map(|fold| fold.span.start).min().filter(|_| !is_enough).map(|first| first * 4 / 5..first)
    }

    pub fn add(&mut self, span: Range<usize>, held_out: usize, found: &[(&str, Losses)]) {
        let total = |of: &Losses| of.losses.iter().sum::<f64>();
        let unit = found.iter().map(|(_, of)| total(of)).fold(f64::INFINITY, f64::min).max(f64::MIN_POSITIVE);
        let relative = |loss: f64| (loss / unit).clamp(-1e100, 1e100);
        let score = |(candidate, of): &(&str, Losses)| {
            let difference =
                |other: &Losses| of.losses.iter().zip(&other.losses).map(|(a, b)| relative(a - b).powi(2)).sum();
            let [standardized, viewed] =
                [of.calibration.standardized, of.calibration.viewed].map(|ratio| ratio.scaled(held_out as f64));
            let calibration = Calibration { standardized, viewed };
            let differences = found.iter().map(|(_, other)| difference(other)).collect();
            Score { candidate: candidate.to_string(), loss: relative(total(of)), differences, calibration }
        };
        let readings = self.folds.iter().map(|fold| fold.span.end).fold(span.end, usize::max);
        self.folds.push(Fold { span, held_out, readings, scores: found.iter().map(score).collect() });
    }

    /// By how many standard errors the loss of `behind` exceeds that of `ahead`, over the folds that have both. Those of later fits
    /// count for more, since detail that looked like noise is resolved as the readings close up.
    pub fn lead(&self, ahead: &str, behind: &str) -> f64 {
        let (mut gain, mut squares) = (0.0, f64::MIN_POSITIVE);
        for Fold { scores, readings, .. } in &self.folds {
            if let [Some(a), Some(b)] =
                [ahead, behind].map(|name| scores.iter().position(|score| score.candidate == name))
            {
                let weight = (*readings.max(&1) as f64).powi(3);
                gain += weight * (scores[b].loss - scores[a].loss);
                squares += weight * weight * scores[a].differences[b];
            }
        }
        gain / squares.sqrt()
    }

    /// The greatest lead that any of the `candidates` has over one.
    pub fn deficit(&self, candidate: &str, candidates: &[&str]) -> f64 {
        candidates.iter().map(|other| self.lead(other, candidate)).fold(0.0, f64::max)
    }

    fn scores<'a>(&'a self, candidate: &'a str) -> impl Iterator<Item = &'a Score> {
        self.folds.iter().flat_map(|fold| &fold.scores).filter(move |score| score.candidate == candidate)
    }

    /// The rule: the first of the `candidates` that no other leads by more than so many standard `errors`, or failing that
    /// the one that is least behind. None if none has a score.
    pub fn choice(&self, candidates: &[&str], errors: f64) -> Option<usize> {
        let scored = (0..candidates.len()).filter(|&index| self.scores(candidates[index]).next().is_some());
        let deficits = scored.map(|index| (self.deficit(candidates[index], candidates).max(errors), index));
        deficits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|least| least.1)
    }

    /// Takes a `candidate` as chosen, and gives the factor on its variances under which its errors were as large as it claimed.
    /// Steering holds out few readings where the model is sure, so nothing vouches for a factor below 1.
    pub fn calibrate(&mut self, candidate: &str) -> f64 {
        let of = |ratio: fn(&Calibration) -> Ratio, errors| {
            Ratio::upper(self.scores(candidate).map(|score| ratio(&score.calibration)), errors)
        };
        let factor = of(|calibration| calibration.standardized, 2.0).clamp(1.0, 4.0);
        self.error_factor = Some(of(|calibration| calibration.viewed, 1.0) / factor);
        factor
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(losses: &[(&'static str, Vec<f64>)]) -> Validation {
        let mut calibration = Calibration::default();
        (0..100).for_each(|_| {
            [&mut calibration.standardized, &mut calibration.viewed].into_iter().for_each(|ratio| ratio.add(2.0, 1.0))
        });
        let found: Vec<_> =
            losses.iter().map(|(name, losses)| (*name, Losses { losses: losses.clone(), calibration })).collect();
        let mut validation = Validation::default();
        validation.add(360..450, 90, &found);
        validation
    }

    #[test]
    fn a_steady_lead_wins_and_one_lucky_reading_does_not() {
        let lucky = [vec![1.0; 89], vec![0.0]].concat();
        let validation =
            of(&[("first", [vec![1.0; 89], vec![50.0]].concat()), ("lucky", lucky), ("failed", vec![9.0; 90])]);
        assert!((validation.lead("lucky", "first") - 1.0).abs() < 1e-12);
        assert_eq!(validation.choice(&["unscored", "failed", "first", "lucky"], 1.5), Some(2));

        let mut validation = of(&[("first", vec![1.0; 90]), ("steady", vec![0.99; 90])]);
        assert_eq!(validation.choice(&["first", "steady"], 1.5), Some(1));
        crate::testing::assert_close(
            &[validation.calibrate("steady"), validation.error_factor.unwrap()],
            &[2.4, 2.2 / 2.4],
            1e-12,
        );
    }

    #[test]
    fn folds_lapse_when_the_run_has_doubled_or_the_model_is_another() {
        let (earlier, model) = (of(&[("first", vec![1.0; 90])]), spec::Model::default());
        let due = |model: &spec::Model, readings| {
            Validation::continuing(Some(&earlier), model, false, readings).due(readings)
        };
        assert_eq!(
            [due(&model, 500), due(&model, 901), due(&model, 300)],
            [Some(450..500), Some(720..901), Some(240..300)]
        );
        assert_eq!(due(&spec::Model { mean: Some(spec::Mean::Linear), ..model }, 500), Some(400..500));
    }
}
