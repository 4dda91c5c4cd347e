//! The covariance between outputs: (WWᵀ + diag)[output, output′].

use ndarray::{Array1, Array2, Axis};
use serde_json::{Value, json};

use super::{Adjoint, Builder, Form, Frame, Kernel, Traits};
use crate::Result;
use crate::json::Node;
use crate::params::{Hint, Number, Param, Theta};
use crate::prior::Components;
use crate::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};

/// Up to this many outputs, the usual rank can express any covariance.
const USUAL_RANK: usize = 6;
const HIGHEST_RANK: usize = 64;
/// The share of each output's variance that starts as its own, so that no correlation starts at ±1.
const OWN_SHARE: f64 = 0.1;

/// A point's features are its output's number, its entry of the diagonal, and its loadings.
#[derive(Debug)]
struct Tasks {
    coordinate: usize,
    /// Each output's coordinate and number, by rising coordinate.
    places: Vec<(f64, usize)>,
    /// Indexed [output, factor].
    loadings: Array2<Param>,
    diagonal: Vec<Param>,
}

/// Whether `node` names this kernel.
pub fn is_named(node: &Node) -> bool {
    node.value() == "tasks" || node.value().get("tasks").is_some()
}

pub fn read(node: &Node, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    node.only(&["loadings", "diagonal", "rank"])?;
    let (frame, data, written) = (builder.frame, builder.data, node.get("loadings"));
    let (outputs, rank) = (frame.outputs.len(), read_rank(node, frame.outputs.len())?);
    // Each output's numbers are scaled to its own spread, so that no result depends on its units.
    let sizes: Vec<f64> = data.variances.iter().map(|own| own / data.variance * builder.scope.variance).collect();
    let all_fixed = |row: &Value| row.as_array().is_some_and(|row| row.iter().all(Value::is_number));
    let starts = match written.value().as_array() {
        Some(rows) if rows.iter().all(all_fixed) => Array2::zeros((outputs, rank)),
        _ => usual_loadings(builder, rank)?,
    };
    let mut loadings = Vec::new();
    for ((output, factor), start) in starts.indexed_iter() {
        loadings.push(match written.value()[output][factor].as_f64() {
            // Naming each of a spectrum's fixed numbers would take longer than the rest of building the model.
            Some(value) if value.abs() <= crate::LARGEST_NUMBER => builder.params.unnamed(value),
            _ => {
                let (entry, unit) = (written.at(output).at(factor), sizes[output].sqrt());
                let hint = Hint { per_output: true, ..Hint::real(start * unit, unit) };
                builder.named(&entry, Number::read(&entry, hint)?)
            }
        });
    }
    let own =
        |(size, shared): (&f64, f64)| Hint { per_output: true, ..Hint::variance(size * (1.0 - shared).max(OWN_SHARE)) };
    let hints: Vec<Hint> = sizes.iter().zip(starts.pow2().sum_axis(Axis(1))).map(own).collect();
    let diagonal = builder.numbers(&node.get("diagonal"), &hints, "output")?;
    let mut places: Vec<(f64, usize)> = frame.outputs.iter().copied().zip(0..).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    let loadings = Array2::from_shape_vec((outputs, rank), loadings).expect("each output has each factor");
    Ok(Box::new(Tasks { coordinate: frame.inputs(), places, loadings, diagonal }))
}

/// The number of factors: that of the `loadings`, whose shape is checked here, or else `rank`.
fn read_rank(node: &Node, outputs: usize) -> Result<usize> {
    let (loadings, rank) = (node.get("loadings"), node.get("rank"));
    if loadings.is_absent() {
        let given = rank.optional(|rank| rank.count(0..=outputs.min(HIGHEST_RANK)))?;
        return Ok(given.unwrap_or(outputs.min(USUAL_RANK)));
    }
    let rows = loadings.list_of(outputs, "output")?;
    let factors = rows[0].list()?.len();
    if factors > HIGHEST_RANK {
        return Err(rows[0].refuse(format!("an output may have at most {HIGHEST_RANK} loadings")));
    }
    for row in rows.iter().filter(|row| row.value().as_array().is_none_or(|row| row.len() != factors)) {
        row.list_of(factors, "factor, as the first output has")?;
    }
    if !rank.is_absent() && rank.value().as_f64() != Some(factors as f64) {
        return Err(rank.refuse(format!("`loadings` has {factors} for each output; leave one of the two out")));
    }
    Ok(factors)
}

/// Where the loadings start, in units of each output's spread: at the readings' own correlations.
fn usual_loadings(builder: &Builder, rank: usize) -> Result<Array2<f64>> {
    let values = builder.data.observed.values.view();
    let found = Components::of(Components::standardized(values).view(), rank)?;
    // A factor whose loadings are all 0 has no gradient, and would stay there.
    let mut loadings = Array2::from_elem((values.ncols(), rank), 0.03);
    for (factor, &variance) in found.variances.indexed_iter().filter(|entry| *entry.1 > 1e-6) {
        let column: Array1<f64> = &found.directions.column(factor) * ((1.0 - OWN_SHARE) * variance).sqrt();
        loadings.column_mut(factor).assign(&column);
    }
    Ok(loadings)
}

impl Tasks {
    /// The output at a coordinate; the nearest, if a kernel around this one has moved it.
    fn output(&self, coordinate: f64) -> usize {
        let above = self.places.partition_point(|place| place.0 < coordinate).min(self.places.len() - 1);
        let (low, high) = (self.places[above.saturating_sub(1)], self.places[above]);
        if coordinate - low.0 < high.0 - coordinate { low.1 } else { high.1 }
    }

    /// The hyperparameters that are an output's features, after the first.
    fn numbers(&self, output: usize) -> impl Iterator<Item = Param> {
        std::iter::once(self.diagonal[output]).chain(self.loadings.row(output).into_iter().copied())
    }
}

impl Kernel for Tasks {
    fn width(&self) -> usize {
        2 + self.loadings.ncols()
    }

    fn embed(&self, theta: &Theta, x: &[Lane], features: &mut [Lane]) {
        for (l, &coordinate) in x[self.coordinate].iter().enumerate() {
            let output = self.output(coordinate);
            features[0][l] = output as f64;
            features[1..].iter_mut().zip(self.numbers(output)).for_each(|(feature, param)| feature[l] = theta[param]);
        }
    }

    fn embed_back(&self, _theta: &Theta, x: &[Lane], d_features: &[Lane], d_theta: &mut Theta, _d_x: &mut [Lane]) {
        for (l, &coordinate) in x[self.coordinate].iter().enumerate() {
            for (d_feature, param) in d_features[1..].iter().zip(self.numbers(self.output(coordinate))) {
                d_theta[param] += d_feature[l];
            }
        }
    }

    fn row(&self, _theta: &Theta, a: &[f64], b: &[Lane]) -> Lane {
        vectorized!({
            let mut row = [0.0; LANES];
            for l in 0..LANES {
                row[l] = if b[0][l] == a[0] { a[1] } else { 0.0 };
            }
            for factor in 2..self.width() {
                add_scaled(&mut row, a[factor], &b[factor]);
            }
            row
        })
    }

    fn row_back(&self, _theta: &Theta, a: &[f64], b: &[Lane], weights: &Lane, adjoint: Adjoint) {
        vectorized!({
            adjoint.a[1] += dot(weights, &lane(|l| f64::from(b[0][l] == a[0])));
            for factor in 2..self.width() {
                adjoint.a[factor] += dot(weights, &b[factor]);
                add_scaled(&mut adjoint.b[factor], a[factor], weights);
            }
        });
    }

    fn describe(&self, theta: &Theta, _frame: &Frame) -> Value {
        let loadings: Value = self.loadings.outer_iter().map(|row| theta.values(&row.to_vec())).collect();
        json!({ "tasks": { "loadings": loadings, "diagonal": theta.values(&self.diagonal) } })
    }

    fn traits(&self) -> Traits {
        Traits { stationary: false, amplitudes: Vec::new(), ..Traits::simple(vec![self.coordinate], self.diagonal[0]) }
    }

    fn form(&self) -> Form {
        Form::Tasks
    }
}
