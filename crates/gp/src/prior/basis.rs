//! A mean that is a constant plus a multiple of each of some fields.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, s};

use crate::Result;
use crate::kernel::{Builder, field};
use crate::math::linalg::symmetric_eigen;
use crate::math::simd::{LANES, Lane, lane};
use crate::math::stats::{mean_and_variance, sobol};
use crate::params::{Param, Params, Theta};
use crate::space::Frame;
use crate::spec::{self, At, Hyperparameter};

const MOST_FIELDS: usize = 32;
/// The fields' sizes are taken at so many positions, which a line a thousandth of the range wide does not slip through.
const PROBES: usize = 2048;
/// The step of a central difference, on a number's search scale.
const NUDGE: f64 = 1e-5;

#[derive(Debug, Clone)]
pub struct Basis {
    terms: Vec<Term>,
    /// Whether a fit learns any number inside the fields.
    pub learns: bool,
}

/// (field − level)/unit, so that all terms are of one size.
#[derive(Debug, Clone)]
struct Term {
    field: Arc<dyn field::Field>,
    level: f64,
    unit: f64,
    /// Its places among the learned numbers.
    learned: Range<usize>,
}

impl Basis {
    pub fn read(node: &At<Vec<spec::Field>>, builder: &mut Builder) -> Result<Self> {
        if !(1..=MOST_FIELDS).contains(&node.len()) {
            return Err(node.refuse(format!("it must list from 1 to {MOST_FIELDS} fields, as in [\"q\"]")));
        }
        let (frame, learned) = (builder.frame, builder.params.learned().len());
        let probes = probes(frame);
        let (mut terms, mut columns) = (Vec::new(), Array2::zeros((PROBES, node.len())));
        for entry in node.entries() {
            // The constant is always there.
            if matches!(&*entry, spec::Field::Number(Hyperparameter::Fixed(_))) {
                continue;
            }
            let first_learned = builder.params.learned().len();
            let field = field::read(&entry, field::Role::flat(0.0, 1.0), builder)?;
            if field.coordinates().iter().any(|&c| c >= frame.inputs()) {
                return Err(entry.refuse("a mean's field may follow only the inputs; name them in its `on`"));
            }
            field::at_start(field.as_ref(), &entry, builder)?;
            let values = field::at_points(field.as_ref(), &builder.params.starts(), &probes);
            let (level, variance) = mean_and_variance(values.iter().copied());
            let (unit, count) = (variance.sqrt(), terms.len());
            columns.column_mut(count).iter_mut().zip(values).for_each(|(own, value)| *own = (value - level) / unit);
            let so_far = columns.slice(s![.., ..=count]);
            if !(unit.is_normal() && unit > 1e-12 * level.abs())
                || symmetric_eigen(so_far.t().dot(&so_far).view())?.0[0] < 1e-10 * PROBES as f64
            {
                return Err(entry.refuse(
                    "within the bounds this field is constant, or a mix of those before it, so no readings could tell \
                     its share. Leave it out, or state its numbers",
                ));
            }
            terms.push(Term {
                field: field.into(),
                level,
                unit,
                learned: first_learned..builder.params.learned().len(),
            });
        }
        Ok(Self { terms, learns: builder.params.learned().len() > learned })
    }

    /// How many fields it has, beside the constant.
    pub fn fields(&self) -> usize {
        self.terms.len()
    }

    /// Σ ln(unit)
    pub fn log_units(&self) -> f64 {
        self.terms.iter().map(|term| term.unit.ln()).sum()
    }

    /// The terms at each of the `points`, indexed [point, field].
    pub fn values(&self, theta: &Theta, points: ArrayView2<f64>) -> Array2<f64> {
        let mut values = Array2::zeros((points.nrows(), self.fields()));
        for (first, x) in tiles(points) {
            for (term, mut column) in self.terms.iter().zip(values.columns_mut()) {
                let own = term.field.values(theta, &x).map(|value| (value - term.level) / term.unit);
                column.iter_mut().skip(first).zip(own).for_each(|(entry, value)| *entry = value);
            }
        }
        values
    }

    /// Adds the derivatives of Σ `weights`·values to `d_theta`, and gives those by the `points`.
    pub fn back(
        &self,
        theta: &Theta,
        points: ArrayView2<f64>,
        weights: ArrayView2<f64>,
        d_theta: &mut Theta,
    ) -> Array2<f64> {
        let mut d_points = Array2::zeros(points.dim());
        for (first, x) in tiles(points) {
            let mut d_x = vec![[0.0; LANES]; x.len()];
            for (term, weights) in self.terms.iter().zip(weights.columns()) {
                let d_values = lane(|l| weights.get(first + l).map_or(0.0, |weight| weight / term.unit));
                term.field.back(theta, &x, &d_values, d_theta, &mut d_x);
            }
            for (mut column, own) in d_points.columns_mut().into_iter().zip(d_x) {
                column.iter_mut().skip(first).zip(own).for_each(|(entry, slope)| *entry = slope);
            }
        }
        d_points
    }

    /// The learned numbers that no readings could tell, because the coefficients make up for any change of them: a bump's
    /// height and offset, say, but not its width. They are those with a share in a null vector of the fields' derivatives,
    /// once the span of the basis is projected out.
    pub fn absorbed(&self, theta: &Theta, params: &Params, frame: &Frame) -> Result<Vec<Param>> {
        let probes = probes(frame);
        let values = self.values(theta, probes.view());
        let mut span: Vec<Array1<f64>> = Vec::new();
        let without = |span: &[Array1<f64>], column: Array1<f64>| {
            span.iter().fold(column, |rest, unit| &rest - &(unit * unit.dot(&rest)))
        };
        for column in
            [Array1::ones(PROBES)].into_iter().chain(values.columns().into_iter().map(|field| field.to_owned()))
        {
            let rest = without(&span, column);
            span.push(&rest / rest.dot(&rest).sqrt().max(1e-150));
        }
        let mut absorbed = Vec::new();
        for term in &self.terms {
            let (mut moving, mut slopes) = (Vec::new(), Array2::zeros((0, PROBES)));
            for learned in &params.learned()[term.learned.clone()] {
                let at = |place: f64| {
                    let mut moved = theta.clone();
                    moved[learned.param] += place * learned.value(learned.place(theta[learned.param])).1;
                    Array1::from_iter(field::at_points(term.field.as_ref(), &moved, &probes))
                };
                let slope = at(NUDGE) - at(-NUDGE);
                let size = slope.dot(&slope).sqrt();
                if size.is_normal() {
                    slopes.push_row(without(&span, slope / size).view()).expect("each has a value for each probe");
                    moving.push(learned.param);
                }
            }
            if moving.is_empty() {
                continue;
            }
            let (sizes, directions) = symmetric_eigen(slopes.dot(&slopes.t()).view())?;
            let null = directions.slice(s![.., ..sizes.iter().take_while(|size| **size < 1e-11).count()]);
            absorbed
                .extend(moving.iter().zip(null.rows()).filter(|(_, row)| row.dot(row) > 1e-6).map(|(param, _)| param));
        }
        Ok(absorbed)
    }

    /// `theta` with each field's peaks as high as they are in the mean, given the `coefficients` of the constant and of each
    /// term. A field with a stated height is left alone.
    pub fn with_true_heights(&self, theta: &Theta, params: &Params, coefficients: &[f64]) -> Theta {
        let mut scaled = theta.clone();
        for (term, coefficient) in self.terms.iter().zip(coefficients.iter().skip(1)) {
            let (heights, factor) = (term.field.heights(), coefficient / term.unit);
            if factor.is_normal() && heights.iter().all(|&height| params.learning(height).is_some()) {
                heights.into_iter().for_each(|height| scaled[height] = factor * theta[height]);
            }
        }
        scaled
    }

    pub fn describe(&self, theta: &Theta, frame: &Frame) -> Vec<spec::Field> {
        let constant = self.terms.is_empty().then_some(spec::Field::Number(Hyperparameter::Fixed(1.0)));
        self.terms.iter().map(|term| term.field.describe(theta, frame)).chain(constant).collect()
    }
}

fn probes(frame: &Frame) -> Array2<f64> {
    Array2::from_shape_fn((PROBES, frame.coordinates.len()), |(probe, c)| {
        let [low, high] = frame.coordinates[c].span;
        low + (high - low) * sobol(probe, c, 0)
    })
}

/// The first row of each tile of `points`, and its coordinates. The last row fills what is left.
fn tiles(points: ArrayView2<'_, f64>) -> impl Iterator<Item = (usize, Vec<Lane>)> {
    (0..points.nrows()).step_by(LANES).map(move |first| {
        let coordinate = |c: usize| lane(|l| points[[(first + l).min(points.nrows() - 1), c]]);
        (first, (0..points.ncols()).map(coordinate).collect())
    })
}
