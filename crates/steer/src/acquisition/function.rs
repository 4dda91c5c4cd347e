//! What every acquisition provides, and what it is given.

use ndarray::{Array1, Array2, ArrayView2, Zip};

use crate::neighbours::NearestReadings;
use crate::objective::Objective;
use gp::Result;
use gp::engine::{Cache, Moments, Predictor};
use gp::model::Doubted;
use gp::policy::Sign;

/// What makes a position worth measuring.
pub trait AcquisitionFunction {
    /// The logarithms of the scores, which keep their order where they underflow; if it is signed, the scores themselves.
    fn log_scores(&self, probe: Probe) -> Result<Array1<f64>>;

    /// Whether scores can be negative.
    fn is_signed(&self) -> bool {
        false
    }

    /// Whether it looks for an extreme, and for which.
    fn goal(&self) -> Option<Sign> {
        None
    }

    /// Whether the score vanishes with the variance, so that a fantasy at a pending position is enough to keep clear.
    fn fades_with_variance(&self) -> bool {
        !self.is_signed()
    }

    /// Whether it is too costly to score everywhere, so that a shortlist is drawn up and it may look ahead first.
    fn is_costly(&self) -> bool {
        false
    }

    fn look_ahead(&mut self, _scene: &Scene) -> Result<()> {
        Ok(())
    }

    /// How many starts are worth refining, and by how many steps.
    fn effort(&self, inputs: usize) -> (usize, usize) {
        if self.is_costly() { (2, 5) } else { (6, 10 + 2 * inputs) }
    }

    /// The readings beside which it scores higher than a sample of the region would find.
    fn readings_to_check(&self) -> &[Doubted] {
        &[]
    }

    /// The score that users see.
    fn score(&self, log_score: f64) -> f64 {
        let score = if self.is_signed() { log_score } else { log_score.exp() };
        if score.is_nan() { 0.0 } else { score.clamp(f64::MIN, f64::MAX) }
    }

    /// A cheap stand-in for a costly score, by which to draw up a shortlist.
    fn prescreen_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let Some(sign) = self.goal() else { return probe.weighted_variance() };
        let Moments { mean, variance } = probe.moments()?;
        Ok((sign * mean + 2.0 * variance.sqrt()).dot(&probe.objective.factors(1)))
    }
}

/// What a costly acquisition may consult before it scores.
pub struct Scene<'a> {
    pub objective: &'a Objective<'a>,
    pub engine: &'a dyn Predictor,
    /// Any first few are spread evenly over the region.
    pub region: ArrayView2<'a, f64>,
    /// The most promising positions.
    pub shortlist: ArrayView2<'a, f64>,
    /// Seeds its draws.
    pub stream: u64,
}

/// Positions to score, under the model's posterior or one with fantasies.
pub struct Probe<'a> {
    pub objective: &'a Objective<'a>,
    pub engine: &'a dyn Predictor,
    pub points: ArrayView2<'a, f64>,
    pub cache: Option<&'a mut Cache>,
    /// The points' nearest readings, if they are known.
    pub near: Option<&'a NearestReadings>,
}

impl<'a> Probe<'a> {
    pub fn new<'p: 'a>(objective: &'a Objective<'a>, engine: &'a dyn Predictor, points: ArrayView2<'p, f64>) -> Self {
        Self { objective, engine, points: points.reborrow(), cache: None, near: None }
    }

    pub fn cached(self, cache: &'a mut Cache) -> Self {
        Self { cache: Some(cache), ..self }
    }

    pub fn moments(&mut self) -> Result<Moments> {
        self.engine.moments(self.points, &self.objective.outputs, self.cache.take())
    }

    pub fn weighted_variance(&mut self) -> Result<Array1<f64>> {
        self.engine.weighted_variance(self.points, self.objective.on_variance.view(), self.cache.take())
    }

    /// `score` of each output's place among those that count, its latent mean μ and its standard deviation σ.
    pub fn each(&mut self, score: impl Fn(usize, f64, f64) -> f64) -> Result<Array2<f64>> {
        let Moments { mean, variance } = self.moments()?;
        let cells = Zip::indexed(&mean).and(&variance);
        Ok(cells.map_collect(|cell, &mean, &variance| score(cell.1, mean, variance.sqrt().max(1e-140))))
    }
}
