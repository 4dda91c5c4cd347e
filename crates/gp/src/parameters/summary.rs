//! The parameters in users' units, and what should be said beside them.

use ndarray::{Array2, Axis};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::cloud::Cloud;
use super::data::Data;
use super::misfit::Residuals;
use crate::Space;
use crate::math::stats::{mean_and_variance, quantile, sorted};

/// Above this correlation, two parameters cannot be told apart.
const INSEPARABLE: f64 = 0.98;
/// A share of the range whose deviation is above this is about as open as it was: the prior's is 0.29.
const OPEN: f64 = 0.22;
/// A parameter is at its bound if its interval ends within this share of its own width from that.
const AT_BOUND: f64 = 0.05;
/// The draws are of rival solutions if a gap among them is this share of their interval.
const GAP: f64 = 0.25;

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = ParameterEstimate)]
pub struct Estimate {
    pub mean: f64,
    pub std: f64,
    /// It holds the parameter with a chance of 95 %.
    pub interval: [f64; 2],
    #[schema(required)]
    pub unit: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Caution {
    pub code: &'static str,
    /// None if it is of the whole formula.
    pub parameter: Option<String>,
    pub detail: String,
}

#[derive(Debug, Clone)]
pub struct Summary {
    /// By name, in the definition's order.
    pub estimates: Vec<(String, Estimate)>,
    pub correlation: Vec<Vec<f64>>,
    pub misfit: bool,
    pub cautions: Vec<Caution>,
}

impl Summary {
    pub fn new(data: &Data, space: &Space, cloud: &Cloud, residuals: &Residuals) -> Self {
        let (shares, free, misfit) = (cloud.draws(), &data.formula.free, residuals.misfit(cloud));
        let values =
            Array2::from_shape_fn(shares.dim(), |(draw, parameter)| free[parameter].value(shares[[draw, parameter]]));
        let (mut estimates, mut cautions) = (Vec::new(), Vec::new());
        cautions.extend(misfit.iter().map(|misfit| {
            let at = space.inputs.iter().zip(residuals.position(misfit.place)).map(|(input, &x)| match input.choice(x) {
                Some(choice) => format!("{} = {choice}", input.name),
                None => format!("{} = {}", input.name, rounded(x, 1e-3 * input.per_unit(x))),
            });
            let detail = format!(
                "The formula does not fit the readings, least of all near {}. The intervals are wider to allow for that, but may \
                 still be off. Add what is missing, or widen a parameter's range.",
                Vec::from_iter(at).join(", ")
            );
            Caution { code: "misfit", parameter: None, detail }
        }));
        for (index, parameter) in free.iter().enumerate() {
            let (ranked, name) = (sorted(shares.column(index).iter().copied()), &parameter.name);
            let [mut low, mut high] = [0.025, 0.975].map(|share| quantile(&ranked, share));
            let (mean, variance) = mean_and_variance(values.column(index).iter().copied());
            let gaps = ranked.windows(2).filter(|pair| pair[0] >= low && pair[1] <= high).map(|pair| pair[1] - pair[0]);
            let caution = match () {
                () if data.is_empty() => None,
                () if gaps.fold(0.0, f64::max) > GAP * (high - low) => Some((
                    "rival_solutions",
                    "has rival solutions, and its mean may lie between them. Measure more, or narrow its range",
                )),
                () if shares.column(index).std(0.0) > OPEN => {
                    Some(("undetermined", "is hardly narrowed by the readings so far. Measure more, or fix it"))
                }
                () if low.min(1.0 - high) < AT_BOUND * (high - low) => {
                    Some(("at_bound", "is at an end of its range, and may lie beyond it. Widen the range"))
                }
                () => None,
            };
            cautions.extend(caution.map(|(code, text)| Caution {
                code,
                parameter: Some(name.clone()),
                detail: format!("{name:?} {text}."),
            }));
            let mut std = variance.sqrt();
            if let Some(misfit) = &misfit {
                let reach = 1.96 * misfit.deviations[index];
                (low, high) =
                    (low.min(misfit.means[index] - reach).max(0.0), high.max(misfit.means[index] + reach).min(1.0));
                std = std.max((parameter.value(high) - mean).max(mean - parameter.value(low)) / 1.96);
            }
            estimates.push((
                name.clone(),
                Estimate {
                    mean,
                    std,
                    interval: [low, high].map(|end| parameter.value(end)),
                    unit: parameter.unit.clone(),
                },
            ));
        }
        let centered = &values - &(values.sum_axis(Axis(0)) / values.nrows() as f64);
        let units = &centered / &centered.map_axis(Axis(0), |column| column.dot(&column).sqrt().max(1e-150));
        let entry =
            |a: usize, b: usize| if a == b { 1.0 } else { units.column(a).dot(&units.column(b)).clamp(-1.0, 1.0) };
        let pairs = (0..free.len()).flat_map(|a| (a + 1..free.len()).map(move |b| (a, b)));
        cautions.extend(pairs.filter(|&(a, b)| entry(a, b).abs() > INSEPARABLE).map(|(a, b)| {
            let (one, other) = (&free[a].name, &free[b].name);
            let detail = format!(
                "{one:?} can hardly be told from {other:?}: their correlation is {:.3}. Fix one, or steer for it.",
                entry(a, b)
            );
            Caution { code: "correlated", parameter: Some(one.clone()), detail }
        }));
        let correlation = (0..free.len()).map(|a| (0..free.len()).map(|b| entry(a, b)).collect()).collect();
        Self { estimates, correlation, misfit: misfit.is_some(), cautions }
    }

    /// The estimates as an object.
    pub fn by_name(&self) -> Value {
        self.estimates.iter().map(|(name, estimate)| (name.clone(), serde_json::json!(estimate))).collect()
    }
}

/// With the digits that show a difference of `resolution`.
fn rounded(value: f64, resolution: f64) -> String {
    format!("{value:.*}", (-resolution.log10()).ceil().clamp(0.0, 30.0) as usize)
}
