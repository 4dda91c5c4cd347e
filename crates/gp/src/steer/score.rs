//! The acquisitions' scores. With several outputs, a score is the weighted sum of each output's own.

use ndarray::{Array1, Array2, ArrayView2, Axis, Zip};

use super::adaptive::Wrongness;
use super::lookahead::Lookahead;
use super::neighbours::Neighbours;
use super::{Acquisition, Ask};
use crate::engine::{Cache, Engine, Moments};
use crate::stats::{log_add, log_expected_excess, log_normal_cdf};
use crate::{Model, Outputs, Result};

/// The width of `level_set`'s band, in standard deviations.
const STRADDLE: f64 = 1.96;

/// How much each output counts.
pub struct Weights {
    /// Those that count at all.
    pub outputs: Vec<usize>,
    /// For each of them, its weight and the unit in which its latent values are compared with the others'.
    shares: Vec<(f64, f64)>,
    /// For every output, weight/unit².
    pub on_variance: Array1<f64>,
}

impl Weights {
    pub fn new(model: &Model, given: &[(usize, f64)]) -> Self {
        let count = model.readings().outputs();
        let mut weights = vec![if given.is_empty() { 1.0 / count as f64 } else { 0.0 }; count];
        given.iter().for_each(|&(output, weight)| weights[output] = weight);
        // Tasks may be in any units, so each is measured by its own spread. A spectrum's channels share theirs.
        let own_units = count > 1 && matches!(model.design().space.outputs, Outputs::Tasks(_));
        let unit = |output: usize| if own_units { model.spread(output).sqrt() } else { 1.0 };
        let outputs: Vec<usize> = (0..count).filter(|&output| weights[output] > 0.0).collect();
        let shares: Vec<(f64, f64)> = outputs.iter().map(|&output| (weights[output], unit(output))).collect();
        let mut on_variance = Array1::zeros(count);
        outputs.iter().zip(&shares).for_each(|(&output, (weight, unit))| on_variance[output] = weight / (unit * unit));
        Self { outputs, shares, on_variance }
    }

    /// Each output that counts, with weight/unit^`power`.
    pub fn factors(&self, power: i32) -> impl Iterator<Item = (usize, f64)> {
        self.outputs.iter().zip(&self.shares).map(move |(&output, (weight, unit))| (output, weight / unit.powi(power)))
    }
}

/// One acquisition, ready to score any positions under the model or under one that assumes pending readings.
///
/// A *rank* is the logarithm of the score, which keeps its order where the score underflows; for an acquisition that
/// can be negative, it is the score itself.
pub struct Scorer<'a> {
    pub model: &'a Model,
    pub acquisition: Acquisition,
    pub weights: Weights,
    pub wrongness: Option<Wrongness>,
    /// For each output that counts: the best latent reading, times the goal's sign.
    best: Vec<f64>,
    /// For each output that counts: the latent noise of the readings, where most were told with their own.
    told_noise: Vec<Option<f64>>,
}

impl<'a> Scorer<'a> {
    pub fn new(model: &'a Model, ask: &Ask, left_out: &mut Cache) -> Result<Self> {
        let acquisition = ask.acquisition.unwrap_or(model.design().steering.acquisition);
        acquisition.check(&model.process.prior, "/acquisition")?;
        let weights = Weights::new(model, &ask.output_weights);
        let wrongness = (acquisition == Acquisition::Adaptive)
            .then(|| Wrongness::new(model, &weights.on_variance.to_vec(), left_out));
        let best = |sign: f64, output: usize| {
            model.observed.values.column(output).fold(f64::NAN, |best, value| best.max(sign * value))
        };
        let best = acquisition.goal().map(|sign| weights.outputs.iter().map(|&output| best(sign, output)).collect());
        let told_noise = weights.outputs.iter().map(|&output| model.observed.usual_told(output)).collect();
        Ok(Self {
            model,
            acquisition,
            weights,
            wrongness: wrongness.transpose()?,
            best: best.unwrap_or_default(),
            told_noise,
        })
    }

    pub fn score(&self, rank: f64) -> f64 {
        let score = if self.acquisition.is_signed() { rank } else { rank.exp() };
        if score.is_nan() { 0.0 } else { score.clamp(f64::MIN, f64::MAX) }
    }

    /// The latent noise variance that a reading of each output that counts would have.
    pub fn noise(&self, points: ArrayView2<f64>, mean: &Array2<f64>) -> Array2<f64> {
        let mut noise = self.model.noise(points, &self.weights.outputs, mean);
        for (mut column, told) in noise.columns_mut().into_iter().zip(&self.told_noise) {
            if let Some(told) = told.filter(|_| self.model.design().counting.is_none()) {
                column.fill(told);
            }
        }
        noise
    }

    /// The ranks at `points`. `near` holds their neighbours, if known; a costly acquisition needs its `lookahead`.
    pub fn ranks(
        &self,
        engine: &dyn Engine,
        points: ArrayView2<f64>,
        cache: Option<&mut Cache>,
        near: Option<&Neighbours>,
        lookahead: Option<&Lookahead>,
    ) -> Result<Array1<f64>> {
        if matches!(self.acquisition, Acquisition::Adaptive | Acquisition::Variance) {
            let mut scores = engine.weighted_variance(points, self.weights.on_variance.view(), cache)?;
            if let Some(wrongness) = &self.wrongness {
                let found = near.is_none().then(|| Neighbours::new(self.model, points));
                let near = near.or(found.as_ref()).into_iter().flat_map(Neighbours::iter);
                scores.iter_mut().zip(near).for_each(|(score, nearest)| *score *= wrongness.urgency(nearest));
            }
            return Ok(scores.ln());
        }
        let moments = engine.moments(points, &self.weights.outputs, cache)?;
        let (ranks, power) = match (self.acquisition, lookahead) {
            (_, Some(lookahead)) => lookahead.ranks(self, engine, points, &moments)?,
            (Acquisition::Gradient | Acquisition::Curvature, _) => (self.shape_ranks(engine, points, &moments)?, 2),
            _ => self.local_ranks(points, &moments),
        };
        Ok(self.combined(&ranks, power))
    }

    /// A cheap stand-in for a costly acquisition, by which to draw up a shortlist.
    pub fn promise(
        &self,
        engine: &dyn Engine,
        points: ArrayView2<f64>,
        cache: Option<&mut Cache>,
    ) -> Result<Array1<f64>> {
        let Some(sign) = self.acquisition.goal() else {
            return engine.weighted_variance(points, self.weights.on_variance.view(), cache);
        };
        let Moments { mean, variance } = engine.moments(points, &self.weights.outputs, cache)?;
        Ok((sign * mean + 2.0 * variance.sqrt())
            .dot(&self.weights.factors(1).map(|factor| factor.1).collect::<Array1<f64>>()))
    }

    /// Adds up ranks [point, output] whose scores have the unit of y to this `power`.
    fn combined(&self, ranks: &Array2<f64>, power: i32) -> Array1<f64> {
        let factors: Array1<f64> = self.weights.factors(power).map(|factor| factor.1).collect();
        if self.acquisition.is_signed() {
            return ranks.dot(&factors);
        }
        (ranks + factors.ln()).fold_axis(Axis(1), f64::NEG_INFINITY, |sum, rank| log_add(*sum, *rank))
    }

    /// The acquisitions that need only the mean μ and standard deviation σ at the point; and their scores' power.
    fn local_ranks(&self, points: ArrayView2<f64>, moments: &Moments) -> (Array2<f64>, i32) {
        let transform = self.model.recipe.transform;
        let (latent, data) =
            (|y: f64| if y.is_finite() { transform.apply(y).0 } else { y }, |f: f64| transform.undo(f).0);
        let each = |rank: &dyn Fn((usize, usize), f64, f64) -> f64| {
            let cells = Zip::indexed(&moments.mean).and(&moments.variance);
            cells.map_collect(|cell, &mean, &variance| rank(cell, mean, variance.sqrt().max(1e-140)))
        };
        // Before any reading there is nothing to improve on, and the prior mean stands in.
        let best =
            |output: usize, otherwise: f64| if self.best[output].is_nan() { otherwise } else { self.best[output] };
        match self.acquisition {
            Acquisition::Bound { sign, width } => (each(&|_, mean, std| sign * data(mean + sign * width * std)), 1),
            Acquisition::ExpectedImprovement(sign) => {
                let rank = |(_, output), mean: f64, std: f64| {
                    let best = best(output, sign * mean);
                    (std * transform.undo(sign * best).1).ln() + log_expected_excess((sign * mean - best) / std)
                };
                (each(&rank), 1)
            }
            Acquisition::ProbabilityOfImprovement(sign) => {
                (each(&|(_, output), mean, std| log_normal_cdf((sign * mean - best(output, sign * mean)) / std)), 0)
            }
            Acquisition::LevelSet(level) => (each(&|_, mean, std| STRADDLE * std - (mean - latent(level)).abs()), 1),
            Acquisition::TargetProbability { min, max } => {
                (each(&|_, mean, std| log_probability((latent(min) - mean) / std, (latent(max) - mean) / std)), 0)
            }
            _ => {
                // Information gain. With no noise it is infinite; a floor keeps the order, which is that of σ.
                let noise = self.noise(points, &moments.mean);
                let least: Vec<f64> =
                    self.weights.outputs.iter().map(|&output| 1e-12 * self.model.spread(output)).collect();
                (each(&|cell, _, std| (0.5 * (std * std / noise[cell].max(least[cell.1])).ln_1p()).ln()), 0)
            }
        }
    }

    /// σ times the norm of the mean's gradient, or of its Hessian, with each input's range as its unit.
    fn shape_ranks(&self, engine: &dyn Engine, points: ArrayView2<f64>, moments: &Moments) -> Result<Array2<f64>> {
        let ranges: Array1<f64> = self.model.design().space.inputs.iter().map(|input| input.range()).collect();
        let slopes = |points: ArrayView2<f64>| Ok(engine.mean_slopes(points, &self.weights.outputs)? * &ranges);
        let mut squares = Array2::zeros(moments.mean.dim());
        if self.acquisition == Acquisition::Gradient {
            squares = slopes(points)?.pow2().sum_axis(Axis(2));
        } else {
            const STEP: f64 = 1e-4;
            for (input, range) in ranges.iter().enumerate() {
                let [above, below] = [STEP, -STEP].map(|step| {
                    let mut moved = points.to_owned();
                    moved.column_mut(input).mapv_inplace(|x| x + step * range);
                    slopes(moved.view())
                });
                squares += &((above? - below?) / (2.0 * STEP)).pow2().sum_axis(Axis(2));
            }
        }
        let to_data = moments.mean.mapv(|mean| self.model.recipe.transform.undo(mean).1);
        Ok(0.5 * (squares.ln() + moments.variance.ln()) + 2.0 * to_data.ln())
    }
}

/// ln P(low ≤ Z ≤ high), from whichever tail is the more precise.
fn log_probability(low: f64, high: f64) -> f64 {
    let (low, high) = if low > 0.0 { (-high, -low) } else { (low, high) };
    let (below, up_to) = (if low.is_finite() { log_normal_cdf(low) } else { f64::NEG_INFINITY }, log_normal_cdf(high));
    up_to + (-(below - up_to).exp_m1()).ln()
}
