//! How well the model predicts each reading from all the others, and which inputs matter.

use ndarray::{Array1, Array2, Axis};
use rand::Rng;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::Model;
use crate::engine::Cache;
use crate::math::linalg::select_rows;
use crate::math::stats::{highest, mean_and_variance, normal_quantile, rng};
use crate::observe::likelihood::Outcome;
use crate::{Error, ErrorKind, Result};

/// The intervals whose coverage is counted, in percent.
const LEVELS: [u8; 3] = [50, 68, 95];
/// The chance that readings which follow the model yield any suspect, or any overconfident part.
const FALSE_ALARM: f64 = 0.05;
/// Coverage is judged in so many parts of each range, and is poor below this.
const PARTS: usize = 4;
const POOR_COVERAGE: f64 = 0.88;
const MOST_SUSPECTS: usize = 100;
/// How often the worst suspects are set aside, and the rest judged again without them.
const SUSPECT_ROUNDS: usize = 2;
/// Relevance is averaged over this many pairs of readings.
const RELEVANCE_PAIRS: usize = 512;

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = LeftOutDiagnostics)]
pub struct Diagnostics {
    #[serde(skip)]
    pub observations: usize,
    #[serde(flatten)]
    pub overall: Scores,
    /// The worst first.
    pub suspects: Vec<Suspect>,
    /// The parts of the map whose error bars are too small, the worst first. The overall coverage can hide them.
    pub overconfident: Vec<Overconfident>,
    /// Only where there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub outputs: Vec<Scores>,
}

/// Figures for one output or for all. None where no reading can be predicted from others.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = LeftOutScores)]
pub struct Scores {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output: Option<String>,
    /// The root mean square of reading less predicted median, in data units.
    pub loo_error: Option<f64>,
    /// That over the readings' standard deviation; for several outputs, the root mean square of theirs.
    pub loo_relative_error: Option<f64>,
    /// The mean log density that a value has under its prediction, in data units.
    pub loo_log_density: Option<f64>,
    /// The fraction of the values inside their predicted interval, by its level in percent.
    #[schema(value_type = std::collections::BTreeMap<String, Option<f64>>)]
    pub coverage: Map<String, Value>,
    /// Each input's share in the variation of the latent mean, by name: total-effect indices scaled to a sum of 1.
    #[schema(value_type = std::collections::BTreeMap<String, Option<f64>>)]
    pub relevance: Map<String, Value>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Suspect {
    pub id: i64,
    pub x: Vec<f64>,
    pub output: String,
    /// Per unit exposure, like `expected`.
    pub y: f64,
    pub expected: f64,
    /// How many standard deviations they are apart.
    pub z: f64,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Overconfident {
    /// The input whose range this is; null for a range of the predicted value.
    #[schema(required)]
    pub input: Option<String>,
    pub min: f64,
    pub max: f64,
    /// The fraction of the values there that are inside their 95 % interval.
    pub coverage: f64,
}

/// One value, beside its prediction from all others.
pub struct LeftOut {
    reading: usize,
    output: usize,
    y: f64,
    expected: f64,
    z: f64,
    pub log_density: f64,
}

fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    Some(mean_and_variance(values).0).filter(|mean| mean.is_finite())
}

impl Model {
    /// Every value that the others predict.
    pub fn left_out(&self) -> Result<Vec<LeftOut>> {
        let (found, likelihood) = (self.engine.leave_one_out(&mut Cache::default())?, self.likelihood());
        let judge = |cell @ (reading, output): (usize, usize)| {
            let Outcome { y, expected, z, log_density } =
                likelihood.outcome(&self.readings, cell, found.forecast(&self.observed, cell));
            LeftOut { reading, output, y, expected, z, log_density }
        };
        Ok(self.observed.cells().map(judge).filter(|value| (value.log_density + value.expected).is_finite()).collect())
    }

    /// Takes as long as building the model, or a few times that if there are suspects.
    pub fn diagnostics(&self) -> Result<Diagnostics> {
        if self.readings.is_empty() {
            return Err(Error::new(
                ErrorKind::NoData,
                "There are no readings to check the model with. Tell some first.",
            ));
        }
        let (values, relevance) = (self.left_out()?, self.relevance()?);
        let mut by_output: Vec<Vec<&LeftOut>> = vec![Vec::new(); self.readings.outputs()];
        values.iter().for_each(|value| by_output[value.output].push(value));
        let of_output = |(output, own): (usize, &Vec<&LeftOut>)| Scores {
            output: Some(self.design.space.outputs.label(output)),
            ..self.scores(own, relevance.row(output).to_owned())
        };
        let mut outputs: Vec<Scores> = by_output.iter().enumerate().map(of_output).collect();
        let relative = mean(outputs.iter().filter_map(|own| Some(own.loo_relative_error?.powi(2))));
        let all = self.scores(&values.iter().collect::<Vec<_>>(), relevance.sum_axis(Axis(0)));
        if outputs.len() == 1 {
            outputs.clear();
        }
        Ok(Diagnostics {
            observations: self.readings.len(),
            overall: Scores { loo_relative_error: relative.map(f64::sqrt), ..all },
            suspects: self.suspects(&values, SUSPECT_ROUNDS, MOST_SUSPECTS)?,
            overconfident: self.overconfident(&values),
            outputs,
        })
    }

    /// Cuts the values into equal parts along the prediction and along each input, and judges each part's coverage.
    fn overconfident(&self, values: &[LeftOut]) -> Vec<Overconfident> {
        let (inputs, reach, mut found) = (&self.design.space.inputs, normal_quantile(0.975), Vec::new());
        for input in [None].into_iter().chain((0..inputs.len()).map(Some)) {
            let along =
                |value: &LeftOut| input.map_or(value.expected, |input| self.readings.position(value.reading)[input]);
            let mut ranked: Vec<(f64, bool)> =
                values.iter().map(|value| (along(value), value.z.abs() <= reach)).collect();
            ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
            for part in ranked.chunks(ranked.len().div_ceil(PARTS).max(1)) {
                let coverage = part.iter().filter(|own| own.1).count() as f64 / part.len() as f64;
                // Chernoff's bound on the chance of so many misses is exp(−n × this divergence).
                let divergence =
                    [(coverage, 0.95), (1.0 - coverage, 0.05)].map(|(seen, due)| seen * (seen / due).max(1e-300).ln());
                let chance = (-(part.len() as f64) * (divergence[0] + divergence[1])).exp();
                if coverage < POOR_COVERAGE && chance * ((PARTS * (1 + inputs.len())) as f64) < FALSE_ALARM {
                    let input = input.map(|input| inputs[input].name.clone());
                    found.push(Overconfident { input, min: part[0].0, max: part[part.len() - 1].0, coverage });
                }
            }
        }
        found.sort_by(|a, b| a.coverage.total_cmp(&b.coverage));
        found
    }

    fn scores(&self, values: &[&LeftOut], relevance: Array1<f64>) -> Scores {
        let error = mean(values.iter().map(|value| (value.y - value.expected).powi(2))).map(f64::sqrt);
        let spread = mean_and_variance(values.iter().map(|value| value.y)).1.sqrt();
        let covered = |level: u8| {
            let reach = normal_quantile(0.5 + f64::from(level) / 200.0);
            (level.to_string(), mean(values.iter().map(|value| f64::from(value.z.abs() <= reach))).into())
        };
        let total = relevance.sum().max(f64::MIN_POSITIVE);
        let shares = self.design.space.inputs.iter().zip(relevance);
        Scores {
            output: None,
            loo_error: error,
            loo_relative_error: error.map(|error| error / spread).filter(|relative| relative.is_finite()),
            loo_log_density: mean(values.iter().map(|value| value.log_density)),
            coverage: LEVELS.into_iter().map(covered).collect(),
            relevance: shares.map(|(input, part)| (input.name.clone(), (part / total).into())).collect(),
        }
    }

    /// Up to `most` of the readings furthest from their predictions, each by its worst output. A spike spoils the
    /// predictions around it, so for some `rounds` only the worst are taken, and the model is built again without them.
    fn suspects(&self, values: &[LeftOut], rounds: usize, most: usize) -> Result<Vec<Suspect>> {
        let threshold = -normal_quantile(FALSE_ALARM / 2.0 / values.len().max(10) as f64);
        let sizes: Vec<f64> = values.iter().map(|value| value.z.abs()).collect();
        let ranked = highest(&sizes, 20 * most).into_iter().map(|place| &values[place]);
        let beyond: Vec<&LeftOut> = ranked.filter(|value| value.z.abs() > threshold).collect();
        let mut listed: Vec<&LeftOut> = Vec::new();
        for value in beyond.iter().filter(|value| rounds == 0 || value.z.abs() > 0.6 * beyond[0].z.abs()) {
            let explained = |worse: &&LeftOut| worse.reading == value.reading || self.is_echo(value, worse);
            if listed.len() < most && !listed.iter().any(explained) {
                listed.push(value);
            }
        }
        let describe = |value: &LeftOut| Suspect {
            id: self.readings.ids()[value.reading],
            x: self.readings.position(value.reading).to_vec(),
            output: self.design.space.outputs.label(value.output),
            y: value.y,
            expected: value.expected,
            z: value.z,
        };
        let is_open = |reading: &usize| listed.iter().all(|value| value.reading != *reading);
        let mut suspects: Vec<Suspect> = listed.iter().copied().map(describe).collect();
        if rounds > 0 && listed.len() < most && beyond.iter().any(|value| is_open(&value.reading)) {
            let others = self.readings.select((0..self.readings.len()).filter(is_open));
            let model = Self::new(self.design.clone(), self.fitted.clone(), others)?;
            suspects.extend(model.suspects(&model.left_out()?, rounds - 1, most - listed.len())?);
        }
        Ok(suspects)
    }

    /// Whether a value only looks wrong because a `worse` one next to it has pulled its prediction along.
    fn is_echo(&self, value: &LeftOut, worse: &LeftOut) -> bool {
        let (space, here) = (&self.design.space, self.readings.position(worse.reading));
        let away = |reading: usize| space.separation(here, self.readings.position(reading));
        let (own, neighbours) = (away(value.reading), 4 + 4 * space.inputs.len());
        value.z * worse.z < 0.0 && (0..self.readings.len()).filter(|&other| away(other) < own).nth(neighbours).is_none()
    }

    /// How much the mean changes when one input is replaced by that of another reading, as shares of its sum over
    /// the inputs. Indexed [output, input]; 0 where the readings do not determine the mean.
    pub fn relevance(&self) -> Result<Array2<f64>> {
        let (positions, mut rng) = (self.readings.positions(), rng(self.design.seed, 5));
        let [here, there] = [(); 2].map(|()| {
            let rows: Vec<usize> = (0..RELEVANCE_PAIRS).map(|_| rng.random_range(0..positions.nrows())).collect();
            select_rows(positions, &rows)
        });
        let measured = |output: &usize| self.observed.values.column(*output).iter().any(|value| !value.is_nan());
        let outputs: Vec<usize> = self.all_outputs().into_iter().filter(measured).collect();
        let mut effects = Array2::zeros((self.readings.outputs(), positions.ncols()));
        let means = |points: &Array2<f64>| match self.engine.mean(points.view(), &outputs) {
            Err(error) if error.kind == ErrorKind::NoData => Ok(None),
            other => other.map(Some),
        };
        let Some(before) = means(&here)? else { return Ok(effects) };
        for input in 0..positions.ncols() {
            let mut moved = here.clone();
            moved.column_mut(input).assign(&there.column(input));
            let changes = means(&moved)?.map(|after| (after - &before).pow2().sum_axis(Axis(0)));
            outputs
                .iter()
                .zip(changes.iter().flatten())
                .for_each(|(&output, &change)| effects[[output, input]] = change);
        }
        let totals = effects.sum_axis(Axis(1)).mapv(|total| total.max(f64::MIN_POSITIVE));
        Ok((effects / totals.insert_axis(Axis(1))).mapv(|share| if share.is_finite() { share } else { 0.0 }))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::math::stats::log_normal_density;
    use crate::testing::{assert_close, design, fitted_model, sampled, told};
    use crate::{Query, Readings};

    #[test]
    fn the_figures_are_those_of_really_leaving_each_reading_out() {
        let kernel = json!({ "matern": { "variance": 1, "lengthscale": 0.3 } });
        let transform = json!({ "log": { "offset": 0, "floor": 1e-3 } });
        let model = json!({ "kernel": kernel, "noise": { "gaussian": { "variance": 0.02 } }, "transform": transform });
        let design = design(1, model, Value::Null);
        let readings = sampled(&design, 20, 0.1, |x| 3.0 + (7.0 * x[0]).sin());
        let (mut squares, mut density) = (0.0, 0.0);
        for row in 0..20 {
            let others =
                Model::new(design.clone(), None, readings.select((0..20).filter(|other| *other != row))).unwrap();
            let query = Query {
                noise: true,
                scale: crate::Scale::Latent,
                ..Query::at(select_rows(readings.positions(), &[row]))
            };
            let (answer, y) = (others.posterior(&query, None).unwrap(), readings.rate(row, 0));
            let (mean, deviation) = (answer.mean.unwrap()[[0, 0]], answer.variance.unwrap()[[0, 0]].sqrt());
            squares += (y - mean.exp()).powi(2) / 20.0;
            density += (log_normal_density((y.ln() - mean) / deviation) - (deviation * y).ln()) / 20.0;
        }
        let found = Model::new(design, None, readings).unwrap().diagnostics().unwrap().overall;
        assert_close(&[found.loo_error.unwrap(), found.loo_log_density.unwrap()], &[squares.sqrt(), density], 1e-9);
    }

    #[test]
    fn a_spike_is_the_only_suspect_and_an_idle_input_has_no_relevance() {
        let design = design(2, json!({ "kernel": "matern", "transform": "none" }), Value::Null);
        let clean = sampled(&design, 200, 0.05, |x| (8.0 * x[0]).sin());
        let found = fitted_model(&design, &clean).diagnostics().unwrap();
        assert!(found.suspects.is_empty() && found.overall.relevance["v"].as_f64().unwrap() < 0.01, "{found:?}");
        assert!((found.overall.coverage["95"].as_f64().unwrap() - 0.95).abs() < 0.04, "{found:?}");

        let (mut model, mut spike) = (fitted_model(&design, &clean), Readings::new(&design.space));
        spike.push(777, &[0.5, 0.5], &[2.0], &[f64::NAN], 1.0);
        model.extend(&spike).unwrap();
        let suspects = model.diagnostics().unwrap().suspects;
        assert_eq!(suspects.iter().map(|suspect| suspect.id).collect::<Vec<_>>(), [777]);
    }

    #[test]
    fn error_bars_that_are_too_small_in_one_part_are_reported() {
        let design = design(1, json!({ "kernel": "matern", "transform": "none" }), Value::Null);
        let overconfident = |loud: f64| {
            let scatter = |x: f64| (1e5 * x).sin() * if x > 0.8 { loud } else { 0.0 };
            let readings = sampled(&design, 400, 0.05, |x| (4.0 * x[0]).cos() + scatter(x[0]));
            fitted_model(&design, &readings).diagnostics().unwrap().overconfident
        };
        assert!(overconfident(0.0).is_empty());
        let found = overconfident(0.4);
        assert!(found.iter().any(|part| part.input.as_deref() == Some("u") && part.min > 0.6), "{found:?}");
    }

    #[test]
    fn one_reading_has_no_figures_and_none_is_an_error() {
        let design = design(1, Value::Null, Value::Null);
        let of = |rows: Value| Model::new(design.clone(), None, told(&design, &rows)).unwrap().diagnostics();
        assert_eq!(of(json!([])).unwrap_err().kind, ErrorKind::NoData);
        let found = of(json!([{ "x": 0.5, "y": 1 }])).unwrap();
        assert!(found.overall.loo_error.is_none() && found.overall.coverage["95"].is_null());
    }
}
