//! A plain fit of the readings, and how well it predicts each reading from the reading's images under some motions.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, Axis};
use serde_json::{Value, json};

use crate::engine::Cache;
use crate::fit::compare::kernels::plain_kernel;
use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::fit::trial::Trial;
use crate::math::linalg::{select_rows, slice};
use crate::math::stats::{highest, mean_and_variance, quantile, sorted, subset};
use crate::observe::Observed;
use crate::{Definition, Design, Model, Outputs, Readings, Result, Space};

/// For one, two and three inputs, the fit is tabulated on so many nodes a side. With more it is evaluated afresh.
const TABLE_SIDES: [usize; 3] = [4096, 112, 32];
/// How many readings are compared with their images, with a table and without.
const PROBES: [usize; 2] = [320, 128];
/// Fewer readings with an image say nothing.
const FEWEST_MATCHED: usize = 12;

/// x ↦ linear·x + shift, in unit coordinates: 0 and 1 are the ends of the readings along each input.
#[derive(Debug, Clone)]
pub struct Motion {
    pub linear: Array2<f64>,
    pub shift: Array1<f64>,
}

impl Motion {
    /// This one after the `first`.
    pub fn after(&self, first: &Self) -> Self {
        Self { linear: self.linear.dot(&first.linear), shift: self.linear.dot(&first.shift) + &self.shift }
    }

    /// Whether no position ends up further than about `reach` from where the `other` takes it.
    pub fn is_near(&self, other: &Self, reach: f64) -> bool {
        let (linear, shift) = (&self.linear - &other.linear, &self.shift - &other.shift);
        let at_middle = 0.5 * linear.sum_axis(Axis(1)) + shift;
        at_middle.iter().chain(&(0.5 * linear)).all(|off| off.abs() < reach)
    }
}

/// Mean squares over the readings that have an image where the fit knows the function.
#[derive(Debug, Clone, Copy)]
pub struct Agreement {
    /// Those readings' share of all.
    pub overlap: f64,
    /// Of a reading less the mean of the fit at its images.
    pub mismatch: f64,
    /// That less the square of the mean difference, which a steady trend would cause.
    pub scatter: f64,
    /// Of a reading less its prediction from the others: what `mismatch` would be under a true symmetry.
    pub floor: f64,
    /// Of the readings about their mean.
    pub variance: f64,
}

struct Probe {
    row: usize,
    value: f64,
    squared_residual: f64,
}

pub struct Landscape {
    model: Model,
    /// The position of unit coordinate 0, and the length of one unit.
    pub low: Array1<f64>,
    pub extent: Array1<f64>,
    pub periodic: Vec<bool>,
    /// An image nearer than this to its reading would be predicted by the reading itself.
    pub spacing: f64,
    /// The fit's mean, the last input running fastest; NaN far from the readings.
    table: Option<(usize, Vec<f64>)>,
    positions: Array2<f64>,
    probes: Vec<Probe>,
}

impl Landscape {
    /// `observed` holds the job's readings in latent units.
    pub fn new(job: Job, observed: &Observed, monitor: &dyn Monitor) -> Result<Self> {
        let (model, inputs) = (plain_fit(job, observed, monitor)?, &job.design.space.for_model().inputs);
        let ends = |(input, column): (&crate::Input, ndarray::ArrayView1<f64>)| {
            let (low, high) = column.fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
            if input.periodic {
                (input.min, input.range())
            } else {
                (low, (high - low).max(1e-6 * input.per_unit(input.min)))
            }
        };
        let (low, extent): (Vec<f64>, Vec<f64>) = inputs.iter().zip(observed.x.columns()).map(ends).unzip();
        let (low, extent, side) = (Array1::from(low), Array1::from(extent), TABLE_SIDES.get(inputs.len() - 1));
        let all = (&observed.x - &low) / &extent;
        let rows = subset(observed.len(), PROBES[usize::from(side.is_none())], job.design.seed);
        let left_out = model.engine.leave_one_out(&mut Cache::default())?;
        let probe = |&row: &usize| Probe {
            row,
            value: model.observed.values[[row, 0]],
            squared_residual: left_out.residual[[row, 0]].powi(2),
        };
        let mut landscape = Self {
            periodic: inputs.iter().map(|input| input.periodic).collect(),
            spacing: (1.5 * nearest_distance(all.view(), &rows)).clamp(1e-4, 0.2),
            table: None,
            positions: select_rows(all.view(), &rows),
            probes: rows.iter().map(probe).collect(),
            low,
            extent,
            model,
        };
        if let Some(&side) = side {
            let known = quantile(&sorted(&left_out.variance - &left_out.noise), 0.95);
            landscape.table = Some((side, landscape.tabulate(side, known)?));
        }
        Ok(landscape)
    }

    /// Whether agreements are cheap.
    pub fn is_tabulated(&self) -> bool {
        self.table.is_some()
    }

    /// Up to `count` of the inputs that matter most, in their own order.
    pub fn leading_inputs(&self, count: usize) -> Result<Vec<usize>> {
        let mut inputs = highest(&self.model.relevance()?.row(0).to_vec(), count);
        inputs.sort_unstable();
        Ok(inputs)
    }

    fn tabulate(&self, side: usize, largest_variance: f64) -> Result<Vec<f64>> {
        let inputs = self.low.len();
        let nodes = Array2::from_shape_fn((side.pow(inputs as u32), inputs), |(node, input)| {
            let index = node / side.pow((inputs - 1 - input) as u32) % side;
            self.low[input] + self.extent[input] * index as f64 / (side - 1) as f64
        });
        let moments = self.model.engine.moments(nodes.view(), &[0], None)?;
        let known = |(&mean, &variance): (&f64, &f64)| if variance <= 1.2 * largest_variance { mean } else { f64::NAN };
        Ok(moments.mean.iter().zip(&moments.variance).map(known).collect())
    }

    /// The fit at each probe's image; NaN where it is not known, or the image is too near.
    fn at_images(&self, motion: &Motion) -> Vec<f64> {
        let mut images = Array2::zeros(self.positions.dim());
        let inputs = self.low.len();
        let rows = self.positions.as_slice().zip(images.as_slice_mut()).zip(motion.linear.as_slice());
        let ((positions, flat), linear) = rows.expect("matrices here are stored by row");
        let mut values = Vec::with_capacity(self.probes.len());
        for (x, image) in positions.chunks_exact(inputs).zip(flat.chunks_exact_mut(inputs)) {
            let (mut moved, mut inside) = (0.0, true);
            for (input, row) in linear.chunks_exact(inputs).enumerate() {
                let mut to = motion.shift[input] + row.iter().zip(x).map(|(entry, x)| entry * x).sum::<f64>();
                let mut step = to - x[input];
                if self.periodic[input] {
                    (to, step) = (to.rem_euclid(1.0), step - step.round());
                }
                (image[input], moved, inside) = (to, moved + step * step, inside && (0.0..=1.0).contains(&to));
            }
            values.push(match &self.table {
                _ if !inside || moved < self.spacing * self.spacing => f64::NAN,
                Some((side, table)) => interpolate(table, *side, image, 0),
                None => 0.0,
            });
        }
        if self.table.is_none() {
            let means = self.model.engine.mean((images * &self.extent + &self.low).view(), &[0]);
            let means = means.unwrap_or_else(|_| Array2::from_elem((values.len(), 1), f64::NAN));
            values.iter_mut().zip(means).for_each(|(value, mean)| *value += mean);
        }
        values
    }

    /// Each probe that has an image, with the mean of the fit at its images.
    fn matched(&self, motions: &[Motion]) -> impl Iterator<Item = (&Probe, f64)> {
        let mut images = vec![(0.0, 0.0); self.probes.len()];
        for motion in motions {
            for (sum, value) in images.iter_mut().zip(self.at_images(motion)).filter(|pair| !pair.1.is_nan()) {
                *sum = (sum.0 + value, sum.1 + 1.0);
            }
        }
        self.probes.iter().zip(images).filter(|pair| pair.1.1 > 0.0).map(|(probe, (sum, known))| (probe, sum / known))
    }

    /// The [`Agreement::mismatch`] that is left when the images' level and contrast may each vary as a plane does.
    pub fn relit_mismatch(&self, motion: &Motion) -> Option<f64> {
        let matched: Vec<(&Probe, f64)> = self.matched(std::slice::from_ref(motion)).collect();
        let term = |input: Option<usize>, times_image: bool| -> Array1<f64> {
            let place = |probe: &Probe| input.map_or(1.0, |input| self.model.observed.x[[probe.row, input]]);
            matched.iter().map(|&(probe, image)| place(probe) * if times_image { image } else { 1.0 }).collect()
        };
        let planes = [None].into_iter().chain((0..self.low.len()).map(Some));
        let mut terms: Vec<Array1<f64>> = planes.flat_map(|input| [false, true].map(|own| term(input, own))).collect();
        let (mut off, count) =
            (matched.iter().map(|(probe, image)| probe.value - image).collect::<Array1<f64>>(), terms.len());
        // Least squares, by Gram–Schmidt.
        while let Some(term) = terms.pop() {
            let size = term.dot(&term).max(f64::MIN_POSITIVE);
            for other in terms.iter_mut().chain([&mut off]) {
                *other -= &(other.dot(&term) / size * &term);
            }
        }
        (matched.len() >= FEWEST_MATCHED + 2 * count).then(|| off.dot(&off) / (matched.len() - count) as f64)
    }

    /// None if too few readings have an image.
    pub fn agreement(&self, motions: &[Motion]) -> Option<Agreement> {
        let (mut count, mut sums) = (0, [0.0; 5]);
        for (probe, at_images) in self.matched(motions) {
            let off = probe.value - at_images;
            let terms = [off, off * off, probe.squared_residual, probe.value, probe.value * probe.value];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            count += 1;
        }
        let [off, mismatch, floor, mean, square] = sums.map(|sum| sum / count as f64);
        // The values have a variance of 1, and the table is no better than this.
        let least = 1e-6;
        (count >= FEWEST_MATCHED).then(|| Agreement {
            overlap: count as f64 / self.probes.len() as f64,
            mismatch: mismatch + least,
            scatter: mismatch - off * off + least,
            floor: floor + least,
            variance: square - mean * mean + least,
        })
    }
}

/// Multilinear, within the part of the table that the inputs before `x` have narrowed to `node`.
fn interpolate(table: &[f64], side: usize, x: &[f64], node: usize) -> f64 {
    let scaled = x[0] * (side - 1) as f64;
    let index = (scaled as usize).min(side - 2);
    let (first, rest) = (node * side + index, &x[1..]);
    let [below, above] = match rest {
        [] => [table[first], table[first + 1]],
        _ => [first, first + 1].map(|node| interpolate(table, side, rest, node)),
    };
    below + (scaled - index as f64) * (above - below)
}

/// The median distance from some `rows` to the nearest other position.
fn nearest_distance(positions: ArrayView2<f64>, rows: &[usize]) -> f64 {
    let nearest = |&row: &usize| {
        let here = slice(positions.row(row));
        let squared = |other| here.iter().zip(slice(other)).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        positions.outer_iter().map(squared).filter(|squared| *squared > 1e-12).fold(1.0, f64::min).sqrt()
    };
    quantile(&sorted(rows.iter().map(nearest)), 0.5)
}

/// A stationary fit to one number for each reading.
fn plain_fit(job: Job, observed: &Observed, monitor: &dyn Monitor) -> Result<Model> {
    let space = Space { outputs: Outputs::Tasks(vec!["y".into()]), ..job.design.space.for_model() };
    let mut readings = Readings::new(&space);
    for (row, value) in leading_component(observed.values.view()).into_iter().enumerate() {
        readings.push(row as i64, observed.position(row), &[value], &[f64::NAN], 1.0);
    }
    let (model, seed) = (&json!({ "kernel": plain_kernel(), "transform": "none" }), job.design.seed);
    let definition = Definition { space, model, steering: &Value::Null, candidates: None, seed, model_bounds: None };
    let design = Arc::new(Design::new(definition, &job.design.limits)?);
    let job = Job { design: &design, readings: &readings, previous: None, ..job };
    Trial::run(job, design.first_recipe(&readings), None, 2, monitor)?.fitted(readings.len()).model(&design, &readings)
}

/// The outputs' first principal component, with a variance of 1. Spikes are clipped, and a gap counts as the mean.
fn leading_component(values: ArrayView2<f64>) -> Array1<f64> {
    let standardize = |mut column: ndarray::ArrayViewMut1<f64>| {
        let ranked = sorted(column.iter().copied());
        let [low, high] = [0.01, 0.99].map(|fraction| quantile(&ranked, fraction));
        column.mapv_inplace(|value| if value.is_nan() { value } else { value.clamp(low, high) });
        let (mean, variance) = mean_and_variance(column.iter().copied());
        column.mapv_inplace(|value| Some((value - mean) / variance.sqrt()).filter(|z| z.is_finite()).unwrap_or(0.0));
    };
    let mut values = values.to_owned();
    values.columns_mut().into_iter().for_each(standardize);
    // Power iteration, from an uneven mix so that opposed outputs do not cancel.
    let mut component = values.dot(&Array1::linspace(1.0, 2.0, values.ncols()));
    for _ in 0..20 {
        component = values.dot(&values.t().dot(&component));
        standardize(component.view_mut());
    }
    component
}
