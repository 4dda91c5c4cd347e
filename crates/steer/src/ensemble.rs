//! What a reading would say of some of a formula's parameters, going by draws from their posterior.
//!
//! A position scores the share of a parameter's variance that its reading is expected to remove, Var(E[θ | y]). So the same
//! rule looks for the feature, tells rival solutions apart, and sharpens the last of them.

use gp::formula::{Formula, Stack, columns};
use gp::math::linalg::{from_rows, slice};
use gp::parameters::{Cloud, Data, Residuals};
use gp::{Model, Result};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use rayon::prelude::*;

/// Draws that score a position.
const DRAWS: usize = 384;
/// The readings that they predict there are sorted into so many classes.
const CLASSES: usize = 16;

pub struct Predictor<'a> {
    formula: &'a Formula,
    draws: Array2<f64>,
    /// From a rate to units of the noise.
    stabilized: Box<dyn Fn(f64) -> f64 + Sync>,
    /// See [`Ensemble::wanted`].
    pub wanted: Array2<f64>,
}

/// What the draws say, each less their mean. Positions that are taken have been allowed for.
pub struct Ensemble {
    /// Indexed [position, draw], in units of the noise.
    readings: Array2<f64>,
    /// Indexed [wanted parameter, draw], in units of its goal or else its deviation.
    wanted: Array2<f64>,
}

/// The gain of a reading at each of some `points`.
pub fn scores(model: &Model, points: ArrayView2<f64>) -> Result<Vec<f64>> {
    let (data, cloud) = model.inference()?;
    let Some(predictor) = Predictor::new(model, &data, &cloud, &Residuals::new(&data, &model.design().space, &cloud))
    else {
        return Ok(vec![0.0; points.nrows()]);
    };
    let of_run = |run| Ensemble::new(predictor.readings(run), predictor.wanted.clone()).gains();
    Ok(points.axis_chunks_iter(Axis(0), 1024).flat_map(of_run).collect())
}

impl<'a> Predictor<'a> {
    /// None while nothing says how noisy a reading is.
    pub fn new(model: &Model, data: &Data<'a>, cloud: &Cloud, residuals: &Residuals) -> Option<Self> {
        let latest = data.rows.last().map(|&row| data.readings.exposure(row));
        let exposure = latest.or(model.design().steering.blind_exposure()).unwrap_or(1.0);
        let (stabilized, all) = (Box::new(data.stabilizer(&residuals.deviations, exposure)?), cloud.draws());
        let draws = all.slice(s![..DRAWS.min(all.nrows()), ..]).to_owned();
        Some(Self { formula: data.formula, wanted: wanted(model, data, &draws), draws, stabilized })
    }

    /// Indexed [position, draw], in units of the noise.
    pub fn readings(&self, points: ArrayView2<f64>) -> Array2<f64> {
        let at = columns(points);
        let predict = |stack: &mut Stack, draw: usize| {
            Vec::from_iter(
                self.formula.rates(&at, slice(self.draws.row(draw)), stack).iter().map(|&rate| (self.stabilized)(rate)),
            )
        };
        let predicted: Vec<Vec<f64>> =
            (0..self.draws.nrows()).into_par_iter().with_min_len(32).map_init(Stack::default, predict).collect();
        from_rows(&predicted, points.nrows()).t().as_standard_layout().into_owned()
    }
}

fn wanted(model: &Model, data: &Data, draws: &Array2<f64>) -> Array2<f64> {
    let (steering, free) = (&model.design().steering, &data.formula.free);
    let has_goals = steering.parameters.iter().all(|name| steering.stop.parameter_std.contains_key(name));
    let of = |index: usize| {
        let (shares, parameter) = (draws.column(index), &free[index]);
        let goal = steering.stop.parameter_std.get(&parameter.name).filter(|_| has_goals);
        goal.map_or_else(
            || &shares / shares.std(0.0).max(1e-15),
            |goal| shares.mapv(|share| (parameter.value(share) / goal).clamp(-1e50, 1e50)),
        )
        .to_vec()
    };
    from_rows(
        &Vec::from_iter((0..free.len()).filter(|&index| steering.parameters.contains(&free[index].name)).map(of)),
        draws.nrows(),
    )
}

impl Ensemble {
    pub fn new(readings: Array2<f64>, wanted: Array2<f64>) -> Self {
        let centered = |rows: Array2<f64>| {
            let means = rows.sum_axis(Axis(1)) / rows.ncols() as f64;
            (rows - means.insert_axis(Axis(1))).mapv_into(|value| if value.abs() < 1e100 { value } else { 0.0 })
        };
        Self { readings: centered(readings), wanted: centered(wanted) }
    }

    /// Shrinks the spread as a reading at a position would, by the square-root filter of Whitaker and Hamill (2002).
    pub fn assume(&mut self, place: usize) {
        let reading = self.readings.row(place).to_owned();
        let (count, total) = (reading.len() as f64, 1.0 + reading.dot(&reading) / reading.len() as f64);
        for mut row in self.readings.outer_iter_mut().chain(self.wanted.outer_iter_mut()) {
            let gain = row.dot(&reading) / count / (total + total.sqrt());
            row.scaled_add(-gain, &reading);
        }
    }

    pub fn gains(&self) -> Array1<f64> {
        let gains: Vec<f64> = (0..self.readings.nrows())
            .into_par_iter()
            .with_min_len(64)
            .map(|place| self.gain(self.readings.row(place)))
            .collect();
        gains.into()
    }

    /// Each draw is shared between the two classes beside its reading, which keeps a small signal's slope. The noise then
    /// spreads each class over the others.
    fn gain(&self, readings: ArrayView1<f64>) -> f64 {
        let [low, high] = readings.fold([f64::MAX, f64::MIN], |[low, high], &value| [low.min(value), high.max(value)]);
        let width = ((high - low) / (CLASSES - 1) as f64).max(1e-12);
        let classes = |weights: &mut dyn Iterator<Item = f64>| {
            let mut sums = [0.0; CLASSES];
            for (reading, weight) in slice(readings).iter().zip(weights) {
                let place = (reading - low) / width;
                let class = (place as usize).min(CLASSES - 2);
                sums[class] += weight * (class as f64 + 1.0 - place);
                sums[class + 1] += weight * (place - class as f64);
            }
            sums
        };
        let step = (high - low + 6.0) / (2 * CLASSES) as f64;
        let mut chances: [[f64; 2 * CLASSES]; CLASSES] = std::array::from_fn(|class| {
            std::array::from_fn(|outcome| {
                (-0.5 * ((step * (outcome as f64 + 0.5) - 3.0 - width * class as f64) / (0.5 * step).max(1.0)).powi(2))
                    .exp()
            })
        });
        for row in &mut chances {
            let total: f64 = row.iter().sum();
            row.iter_mut().for_each(|chance| *chance /= total);
        }
        let seen = |sums: [f64; CLASSES]| -> [f64; 2 * CLASSES] {
            std::array::from_fn(|outcome| (0..CLASSES).map(|class| sums[class] * chances[class][outcome]).sum())
        };
        let counts = seen(classes(&mut std::iter::repeat(1.0)));
        let of = |wanted: ArrayView1<f64>| {
            seen(classes(&mut wanted.iter().copied()))
                .iter()
                .zip(counts)
                .map(|(sum, count)| sum * sum / (count + 1.0))
                .sum::<f64>()
        };
        self.wanted.outer_iter().map(of).sum::<f64>() / readings.len() as f64
    }
}
