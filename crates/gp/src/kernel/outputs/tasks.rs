//! The covariance between outputs: (WWᵀ + diag)[output, output′].

use ndarray::{Array1, Array2, Axis};

use crate::Result;
use crate::kernel::{Adjoint, Builder, Form, Kernel, Traits};
use crate::math::components::Components;
use crate::math::simd::{LANES, Lane, add_scaled, dot, lane, vectorized};
use crate::params::{HyperPrior, Param, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hyper};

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

pub fn read(node: &At<spec::Tasks>, builder: &mut Builder) -> Result<Box<dyn Kernel>> {
    let (frame, data, written) = (builder.frame, builder.data, node.loadings());
    let (outputs, rank) = (frame.outputs.len(), read_rank(node, frame.outputs.len())?);
    // Each output's numbers are scaled to its own spread, so that no result depends on its units.
    let sizes: Vec<f64> = data.variances.iter().map(|own| own / data.variance * builder.scope.variance).collect();
    let fixed = |entry: &Hyper| matches!(entry, Some(spec::Hyperparameter::Fixed(_)));
    let starts = match &node.loadings {
        Some(rows) if rows.iter().flatten().all(fixed) => Array2::zeros((outputs, rank)),
        _ => usual_loadings(builder, rank)?,
    };
    let mut loadings = Vec::new();
    for ((output, factor), start) in starts.indexed_iter() {
        loadings.push(match node.loadings.as_ref().and_then(|rows| rows[output][factor].clone()) {
            // Naming each of a spectrum's fixed numbers would take longer than the rest of building the model.
            Some(spec::Hyperparameter::Fixed(value)) => builder.params.unnamed(value),
            entry => {
                let (entry, unit) =
                    (At::implied(entry, format!("{}/{output}/{factor}", written.pointer())), sizes[output].sqrt());
                let hyperprior = HyperPrior { per_output: true, ..HyperPrior::real(start * unit, unit) };
                builder.number(&entry, hyperprior)?
            }
        });
    }
    let own = |(size, shared): (&f64, f64)| HyperPrior {
        per_output: true,
        ..HyperPrior::variance(size * (1.0 - shared).max(OWN_SHARE))
    };
    let hyperpriors: Vec<HyperPrior> = sizes.iter().zip(starts.pow2().sum_axis(Axis(1))).map(own).collect();
    let diagonal = builder.numbers(&node.diagonal(), &hyperpriors, "output")?;
    let mut places: Vec<(f64, usize)> = frame.outputs.iter().copied().zip(0..).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    let loadings = Array2::from_shape_vec((outputs, rank), loadings).expect("each output has each factor");
    Ok(Box::new(Tasks { coordinate: frame.inputs(), places, loadings, diagonal }))
}

/// The number of factors: that of the `loadings`, whose shape is checked here, or else `rank`.
fn read_rank(node: &At<spec::Tasks>, outputs: usize) -> Result<usize> {
    let Some(loadings) = node.loadings().given() else {
        return node.rank().or_usual(outputs.min(USUAL_RANK).into()).count(0..=outputs.min(HIGHEST_RANK));
    };
    let rows = loadings.exactly(outputs, "output")?;
    let factors = rows[0].len();
    if factors > HIGHEST_RANK {
        return Err(rows[0].refuse(format!("an output may have at most {HIGHEST_RANK} loadings")));
    }
    if let Some(row) = rows.iter().find(|row| row.len() != factors) {
        return Err(row.not_a_list_of(factors, "factor, as the first output has"));
    }
    if node.rank.is_some_and(|rank| rank != factors.into()) {
        return Err(node.rank().refuse(format!("`loadings` has {factors} for each output; leave one of the two out")));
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

    fn describe(&self, theta: &Theta, _frame: &Frame) -> spec::Kernel {
        let loadings =
            self.loadings.outer_iter().map(|row| row.iter().map(|&own| theta.fixed(own)).collect()).collect();
        spec::Kernel::Tasks(spec::Tasks {
            loadings: Some(loadings),
            diagonal: theta.fixed_list(&self.diagonal),
            rank: None,
        })
    }

    fn traits(&self) -> Traits {
        Traits { stationary: false, amplitudes: Vec::new(), ..Traits::simple(vec![self.coordinate], self.diagonal[0]) }
    }

    fn form(&self) -> Form {
        Form::Tasks
    }
}
