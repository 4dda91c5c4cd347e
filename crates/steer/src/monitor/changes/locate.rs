//! When a change that repeats have shown took place, and what it did.
//!
//! The readings from before it forecast those since. A gain, a shift or neither, each in a step at any row or growing
//! steadily, explains what those forecasts missed.

use std::ops::Range;

use gp::math::stats::{log_add, mean_and_variance, normal_quantile, sobol};
use gp::{Model, Quantity, Query, Result};
use ndarray::{Array1, Array2, s};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::rounds::Round;
use super::trace::Trace;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    Step,
    Drift,
}

#[derive(Debug, Clone)]
pub struct Found {
    pub kind: ChangeKind,
    /// The id of the first reading after it.
    pub observation: i64,
    pub gain: Option<f64>,
    /// Along each input, in its units.
    pub shift: Option<Vec<f64>>,
    /// The root mean square of the change at the spots that showed it, over the readings' standard deviation.
    pub size: f64,
    /// The ids of the repeats that showed it.
    pub checks: Vec<i64>,
}

impl Found {
    /// What the `round` alone says: that it came before its first repeat.
    pub fn by(round: &Round, trace: &Trace) -> Self {
        let (scale, ids) = (trace.scale(), trace.readings.ids());
        let suspects = || round.spots.iter().filter(|spot| spot.is_suspect);
        let squares = suspects()
            .map(|spot| (scale.view.of(spot.late_value(trace)) - scale.view.of(trace.value(spot.early))).powi(2));
        let mut checks = Vec::from_iter(suspects().flat_map(|spot| &spot.late).map(|&row| ids[row]));
        checks.sort_unstable();
        let size = (mean_and_variance(squares).0.sqrt() / scale.spread).min(1e100);
        Self { kind: ChangeKind::Step, observation: checks[0], gain: None, shift: None, size, checks }
    }

    /// With what a model of the readings `before` some `rows` adds. It took place within those, and at any `gap` among them.
    pub fn located(
        self,
        round: &Round,
        trace: &Trace,
        before: &Model,
        rows: Range<usize>,
        gap: Option<usize>,
    ) -> Result<Self> {
        let forecasts = Forecasts::new(trace, before, rows.clone(), trace.readings.row_from(self.observation), gap)?;
        let pairs = || round.spots.iter().map(|spot| (trace.value(spot.early), spot.late_value(trace)));
        let gain = (pairs().map(|(early, late)| early * late).sum::<f64>()
            / pairs().map(|(early, _)| early * early).sum::<f64>())
        .clamp(1e-9, 1e9);
        let difference = mean_and_variance(pairs().map(|(early, late)| (late - early).powi(2))).0.sqrt();
        let (mut best, kinds) = ((f64::NEG_INFINITY, self.clone()), [ChangeKind::Step, ChangeKind::Drift]);
        for kind in kinds.into_iter().filter(|kind| *kind == ChangeKind::Step || forecasts.steps.len() > 3) {
            let (shares, Forecasts { means, deviations, .. }) = (forecasts.shares(kind), &forecasts);
            let (gains, heights) =
                (shares.mapv(|share| gain.powf(share)), (means - trace.scale().level).abs() + deviations);
            let unknown = (deviations.pow2() + (heights.mapv(|height| height.min(difference)) * &shares).pow2()).sqrt();
            let (shifted, shift) = forecasts.best_shift(kind)?;
            let explanations = [
                (forecasts.judge(kind, means, &unknown), None, None),
                (
                    forecasts.judge(kind, &(means * &gains), &(deviations * gains.mapv(|gain| gain.max(gain.sqrt())))),
                    Some(gain),
                    None,
                ),
                (shifted, None, Some(shift)),
            ];
            for ((score, row), gain, shift) in explanations {
                // Each number was fitted to these readings, and pays for that.
                let score = score - 2.0 * (gain.iter().count() + shift.iter().flatten().count()) as f64;
                if score > best.0 {
                    best = (
                        score,
                        Self { kind, observation: trace.readings.ids()[rows.start + row], gain, shift, ..self.clone() },
                    );
                }
            }
        }
        Ok(best.1)
    }
}

struct Forecasts<'a> {
    trace: &'a Trace<'a>,
    before: &'a Model,
    points: Array2<f64>,
    values: Array1<f64>,
    means: Array1<f64>,
    deviations: Array1<f64>,
    /// The places among these at which a step may have come.
    steps: Range<usize>,
}

impl<'a> Forecasts<'a> {
    fn new(
        trace: &'a Trace<'a>,
        before: &'a Model,
        rows: Range<usize>,
        latest: usize,
        gap: Option<usize>,
    ) -> Result<Self> {
        let points = trace.readings.positions().slice(s![rows.clone(), ..]).to_owned();
        let [first, last] =
            gap.filter(|gap| (rows.start..=latest).contains(gap)).map_or([rows.start, latest], |gap| [gap; 2]);
        let (values, none) = (rows.clone().map(|row| trace.value(row)).collect(), Array1::zeros(0));
        let own = Self {
            trace,
            before,
            points,
            values,
            means: none.clone(),
            deviations: none,
            steps: first - rows.start..last + 1 - rows.start,
        };
        let (means, deviations) = (
            own.forecast(Quantity::Median, own.points.clone())?,
            own.forecast(Quantity::Std, own.points.clone())?.abs(),
        );
        let deviations = deviations + 0.02 * (&means - trace.scale().level).abs() + f64::MIN_POSITIVE;
        Ok(Self { means, deviations, ..own })
    }

    fn forecast(&self, quantity: Quantity, points: Array2<f64>) -> Result<Array1<f64>> {
        let (outputs, mut weights): (Vec<usize>, Vec<f64>) = self.trace.scale().weights.iter().copied().unzip();
        weights.iter_mut().filter(|_| quantity == Quantity::Std).for_each(|weight| *weight = weight.abs());
        let found = self.before.posterior(
            &Query {
                include: vec![quantity],
                outputs: Some(outputs),
                noise: quantity == Quantity::Std,
                ..Query::at(points)
            },
            None,
        )?;
        Ok(found.median.or(found.std).unwrap_or_default().dot(&Array1::from(weights)))
    }

    /// How much of the change each reading has seen, if it has seen any. A drift counts from the middle of the earlier ones.
    fn shares(&self, kind: ChangeKind) -> Array1<f64> {
        let lead = self.before.readings().len() as f64 / 2.0;
        let share = |place: usize| {
            if kind == ChangeKind::Step { 1.0 } else { (lead + place as f64) / (lead + self.steps.end as f64) }
        };
        (0..self.values.len()).map(share).collect()
    }

    /// The log evidence for these forecasts of changed readings over the plain ones, and the place from which readings are
    /// of the present. That is late if in doubt: a new reading does the earlier map less harm than an old one does the new.
    fn judge(&self, kind: ChangeKind, means: &Array1<f64>, deviations: &Array1<f64>) -> (f64, usize) {
        // Student's t with three degrees of freedom.
        let log_density = |place: usize, means: &Array1<f64>, deviations: &Array1<f64>| {
            -2.0 * (((self.values[place] - means[place]) / deviations[place]).powi(2) / 3.0).ln_1p()
                - deviations[place].ln()
        };
        let mut from = vec![0.0; self.values.len() + 1];
        for place in (0..self.values.len()).rev() {
            let gain = log_density(place, means, deviations) - log_density(place, &self.means, &self.deviations);
            from[place] = from[place + 1] + if gain.is_finite() { gain } else { 0.0 };
        }
        if kind == ChangeKind::Drift {
            return (from[0], self.steps.end - 1);
        }
        let (total, mut share) = (self.steps.clone().map(|place| from[place]).fold(f64::NEG_INFINITY, log_add), 0.0);
        let late = self.steps.clone().find(|&place| {
            share += (from[place] - total).exp();
            share >= 0.9
        });
        (total - (self.steps.len() as f64).ln(), late.unwrap_or(self.steps.end - 1))
    }

    /// By samples that close in. A shift is expected to be a tenth of the range.
    fn best_shift(&self, kind: ChangeKind) -> Result<((f64, usize), Vec<f64>)> {
        let (inputs, shares) = (&self.trace.design.space.inputs, self.shares(kind));
        let mut best = ((f64::NEG_INFINITY, 0), vec![0.0; inputs.len()]);
        for attempt in 0..200 {
            let (reach, is_free) = (0.1 * 0.985_f64.powi(attempt), |input: usize| {
                inputs[input].choices.is_empty() && !inputs[input].is_parked()
            });
            let step = |input: usize| {
                if is_free(input) { reach * normal_quantile(sobol(attempt as usize, input, 0)) } else { 0.0 }
            };
            let shift = Vec::from_iter((0..inputs.len()).map(|input| best.1[input] + step(input)));
            let moved = Array2::from_shape_fn(self.points.dim(), |cell @ (place, input)| {
                inputs[input].moved(self.points[cell], -shares[place] * shift[input])
            });
            let means = self.forecast(Quantity::Median, moved)?;
            let (score, place) = self.judge(kind, &means, &(&self.deviations + 0.1 * (&means - &self.means).abs()));
            let score = score - 50.0 * shift.iter().map(|own| own * own).sum::<f64>();
            if score > best.0.0 {
                best = ((score, place), shift);
            }
        }
        let in_units = inputs.iter().zip(best.1).map(|(input, share)| input.reach(input.moved(input.min, 0.5), share));
        Ok((best.0, in_units.collect()))
    }
}
