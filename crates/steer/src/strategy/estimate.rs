//! Readings that narrow some of a formula's parameters, and now and then one that tests the formula.

use gp::math::linalg::{from_rows, slice};
use gp::math::stats::{highest, quantile, sorted};
use gp::parameters::Residuals;
use gp::{ErrorKind, Model, Result};
use ndarray::{Array1, Array2, Axis};

use super::fill::{Fill, fill_to};
use super::interface::Strategy;
use crate::ask::{Reason, Suggestion};
use crate::ensemble::{Ensemble, Predictor};
use crate::feasible::batch::{Batch, MOST_FANTASIES};

/// Positions that are drawn over the whole region.
const CANDIDATES: usize = 512;
/// Further ones are drawn about so many of the latest readings, within each of these shares of the range.
const REVISITED: usize = 12;
const REACHES: [f64; 3] = [0.04, 0.008, 0.001];
/// One reading in so many tests the formula. Fewer overlook a shoulder beside a peak.
const TEST_EVERY: usize = 5;
/// Tests are this share as dense where the formula is flat as on its peaks.
const FLAT_DENSITY: f64 = 0.06;

pub struct Estimate<'a> {
    pub model: &'a Model,
}

impl Strategy for Estimate<'_> {
    fn fill(self: Box<Self>, batch: &mut Batch) -> Result<()> {
        let (data, cloud) = match self.model.inference() {
            Err(error) if error.kind == ErrorKind::TooLarge => return Ok(()),
            inference => inference?,
        };
        let residuals = Residuals::new(&data, batch.space(), &cloud);
        let Some(predictor) = Predictor::new(self.model, &data, &cloud, &residuals) else {
            fill_to(batch.ask.n, batch, Fill::evenly(Reason::Initial));
            return Ok(());
        };
        // A reading anywhere else would not settle it, and would be asked for without end.
        let repeat = |at: &[f64]| batch.region.nearest(at).filter(|x| batch.space().separation(x, at) < 1e-12);
        let again = residuals.unconfirmed().and_then(repeat).filter(|x| batch.log_chance(x) > -1.0);
        again.map(|x| batch.offer(Suggestion::new(x, None, Reason::Searching)));

        while !batch.is_full() && !batch.is_late() {
            let (points, taken) = candidates(batch);
            let (predicted, before) = (predictor.readings(points.view()), batch.picks().len());
            // A position where some draw has no value is not known to say anything.
            let undefined = predicted
                .map_axis(Axis(1), |row| if row.iter().all(|value| value.abs() < 1e100) { 0.0 } else { f64::NAN });
            let mut chances = Array1::from(batch.log_chances(points.view())) + undefined;
            let (densities, mut ensemble) =
                (test_densities(&predicted), Ensemble::new(predicted, predictor.wanted.clone()));
            for place in 0..taken {
                ensemble.assume(place);
                chances[place] = f64::NAN;
            }
            while !batch.is_full() && !batch.is_late() {
                let is_test = (batch.measured.nrows() + batch.taken().count() + 1).is_multiple_of(TEST_EVERY);
                let gains = if is_test { gaps(batch, &points) * &densities } else { ensemble.gains() };
                let seconds = points.map_axis(Axis(1), |x| batch.seconds(slice(x)).filter(|_| !is_test).unwrap_or(1.0));
                let ranked = highest(
                    &((&gains / seconds).mapv(|gain| gain.max(1e-300).ln()) + &chances).to_vec(),
                    points.nrows(),
                );
                let pick = |place: usize| match is_test {
                    true => Suggestion::new(points.row(place).to_vec(), None, Reason::Searching),
                    false => Suggestion::new(points.row(place).to_vec(), Some(gains[place]), Reason::Acquisition),
                };
                let Some(place) = ranked.into_iter().find(|&place| batch.offer(pick(place))) else { break };
                ensemble.assume(place);
                chances[place] = f64::NAN;
                if batch.is_move_limited() {
                    break;
                }
            }
            if batch.picks().len() == before {
                break;
            }
        }
        Ok(())
    }

    fn crowds(&self) -> bool {
        false
    }
}

/// So many positions that are pending or picked, and then open ones.
fn candidates(batch: &Batch) -> (Array2<f64>, usize) {
    let mut rows = Vec::from_iter(batch.taken().skip(batch.ask.failed.len()).map(<[f64]>::to_vec));
    rows.drain(..rows.len().saturating_sub(MOST_FANTASIES));
    let (taken, region) = (rows.len(), batch.within_reach());
    rows.extend(batch.draw(CANDIDATES).outer_iter().map(|x| x.to_vec()));
    for (place, x) in
        batch.measured.outer_iter().rev().take(REVISITED).enumerate().filter(|_| region.candidates.is_none())
    {
        for (rung, reach) in REACHES.into_iter().enumerate() {
            let drawn = region
                .near(slice(x), reach)
                .draw_quickly(4, batch.stream() + (((1 + rung + REACHES.len() * place) as u64) << 12));
            rows.extend(drawn.outer_iter().map(|x| x.to_vec()));
        }
    }
    (from_rows(&rows, batch.space().inputs.len()), taken)
}

/// How far each position is from all that are measured or taken.
fn gaps(batch: &Batch, points: &Array2<f64>) -> Array1<f64> {
    let others = Vec::from_iter(
        batch.measured.outer_iter().rev().take(gp::math::budget::QUADRATIC).map(slice).chain(batch.taken()),
    );
    points.map_axis(Axis(1), |x| {
        others.iter().map(|other| batch.space().separation(slice(x), other)).fold(1.0, f64::min).sqrt()
    })
}

/// What a formula lacks is mostly on or beside what it has.
fn test_densities(predicted: &Array2<f64>) -> Array1<f64> {
    let means = predicted.sum_axis(Axis(1));
    let usual = quantile(&sorted(means.iter().copied().filter(|mean| mean.is_finite())), 0.5);
    let heights = (means - usual).abs();
    let highest = heights.iter().copied().filter(|height| height.is_finite()).fold(1e-300, f64::max);
    (heights / highest).sqrt() + FLAT_DENSITY
}
