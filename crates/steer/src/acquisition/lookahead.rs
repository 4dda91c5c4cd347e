//! What the acquisitions share that weigh a reading by what it would say about other positions.

use gp::math::budget;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rand::rngs::StdRng;

use super::function::{AcquisitionFunction, Probe, Scene};
use gp::Result;
use gp::engine::Predictor;
use gp::math::linalg::select_rows;
use gp::math::stats::{highest, rng};
use gp::observe::Transform;
use gp::policy::Sign;

/// The most readings that may turn out to be the best.
const CONTENDERS: usize = 96;
/// Of more outputs than this, only so many, evenly spaced, are looked ahead on.
const MOST_OUTPUTS: usize = 8;
/// Points scored at a time, which bounds the memory.
const RUN: usize = 1024;

/// What one output's score needs beside the point itself.
pub trait Outlook: Sized {
    /// That of y in the score's unit.
    const POWER: i32 = 1;
    const SIGNED: bool = false;

    fn new(scene: &Scene, output: usize, sign: Sign, rng: &mut StdRng) -> Result<Self>;

    fn log_scores(&self, run: &Run) -> Result<Array1<f64>>;
}

/// Some points, and one output's posterior there.
pub struct Run<'a> {
    pub engine: &'a dyn Predictor,
    pub points: ArrayView2<'a, f64>,
    pub output: usize,
    pub sign: Sign,
    pub transform: Transform,
    pub mean: ArrayView1<'a, f64>,
    pub variance: ArrayView1<'a, f64>,
    /// The variance of a reading: with its noise.
    pub of_reading: Array1<f64>,
}

impl Run<'_> {
    /// ln of the data units in a latent one, at the best of `values`, which are times the goal's sign.
    pub fn log_data_units(&self, values: &Array1<f64>) -> f64 {
        self.transform.undo(self.sign * values.fold(f64::MIN, |best, value| best.max(*value))).1.ln()
    }
}

impl Scene<'_> {
    pub fn reference(&self) -> ArrayView2<'_, f64> {
        self.region.slice(s![..budget::CUBIC.min(self.region.nrows()), ..])
    }

    /// The positions of the best readings.
    pub fn contenders(&self, output: usize, sign: Sign) -> Array2<f64> {
        let values = (sign * &self.objective.model.observed.values.column(output)).to_vec();
        select_rows(self.objective.model.readings().positions(), &highest(&values, CONTENDERS))
    }
}

pub struct Lookahead<O> {
    goal: Option<Sign>,
    /// For some of the outputs that count, by their place among those.
    outlooks: Vec<(usize, O)>,
}

impl<O> Lookahead<O> {
    pub fn new(goal: Option<Sign>) -> Self {
        Self { goal, outlooks: Vec::new() }
    }
}

impl<O: Outlook> AcquisitionFunction for Lookahead<O> {
    fn log_scores(&self, mut probe: Probe) -> Result<Array1<f64>> {
        let (objective, moments) = (probe.objective, probe.moments()?);
        let of_reading = (&moments.variance + objective.noise(probe.points, &moments.mean)).mapv(|own| own.max(1e-280));
        let mut scores = Array2::from_elem(moments.mean.dim(), if O::SIGNED { 0.0 } else { f64::NEG_INFINITY });
        for &(place, ref outlook) in &self.outlooks {
            for (part, points) in probe.points.axis_chunks_iter(Axis(0), RUN).enumerate() {
                let cells = s![part * RUN..part * RUN + points.nrows(), place];
                scores.slice_mut(cells).assign(&outlook.log_scores(&Run {
                    engine: probe.engine,
                    points,
                    output: objective.outputs[place],
                    sign: self.goal.unwrap_or(1.0),
                    transform: objective.model.recipe.transform,
                    mean: moments.mean.slice(cells),
                    variance: moments.variance.slice(cells),
                    of_reading: of_reading.slice(cells).to_owned(),
                })?);
            }
        }
        Ok(if O::SIGNED { scores.dot(&objective.factors(O::POWER)) } else { objective.log_sum(scores, O::POWER) })
    }

    fn is_signed(&self) -> bool {
        O::SIGNED
    }

    fn goal(&self) -> Option<Sign> {
        self.goal
    }

    fn is_costly(&self) -> bool {
        true
    }

    fn look_ahead(&mut self, scene: &Scene) -> Result<()> {
        let (outputs, mut rng) = (&scene.objective.outputs, rng(scene.objective.model.design().seed, scene.stream));
        let outlook = |place: usize| Ok((place, O::new(scene, outputs[place], self.goal.unwrap_or(1.0), &mut rng)?));
        self.outlooks =
            (0..outputs.len()).step_by(outputs.len().div_ceil(MOST_OUTPUTS)).map(outlook).collect::<Result<_>>()?;
        Ok(())
    }
}
