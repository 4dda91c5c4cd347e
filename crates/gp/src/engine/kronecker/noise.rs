//! The readings' noise as a factor for each reading times one for each output, and the cells that do not fit that.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip};

use crate::observe::Observed;
use crate::prior::Process;

/// No noise is below this fraction of the prior variance; less would be lost in rounding.
const LEAST_NOISE: f64 = 1e-11;

/// The least noise of each output.
pub fn floors(process: &Process) -> Array1<f64> {
    process.variances_at_middle().mapv(|variance| (LEAST_NOISE * variance).max(1e-200))
}

/// Each cell's noise variance, NaN at a gap; and how much was added in all to reach the `floors`.
pub fn of_cells(process: &Process, observed: &Observed, floors: &Array1<f64>) -> (Array2<f64>, f64) {
    let (Process { prior, theta }, mut added) = (process, 0.0);
    let mut noise = Array2::from_elem(observed.values.dim(), f64::NAN);
    for (reading, mut row) in noise.outer_iter_mut().enumerate() {
        let x = observed.position(reading);
        let (values, told) = (observed.values.row(reading), observed.noise_variance.row(reading));
        for output in (0..row.len()).filter(|&output| !values[output].is_nan()) {
            let param = prior.noise.variance(theta, x, output).filter(|_| told[output].is_nan());
            let own = param.map_or(told[output], |param| theta[param]) + observed.outlier_variance[[reading, output]];
            row[output] = own.max(floors[output]);
            added += row[output] - own;
        }
    }
    (noise, added)
}

/// The same, without the sum.
pub fn noise_of_cells(process: &Process, observed: &Observed) -> Array2<f64> {
    of_cells(process, observed, &floors(process)).0
}

/// noise[reading, output] ≈ of_reading · of_output
#[derive(Clone)]
pub struct Pattern {
    pub of_reading: Array1<f64>,
    pub of_output: Array1<f64>,
}

impl Pattern {
    /// Fitted by medians, so that a few odd cells leave all the others exact.
    pub fn new(noise: ArrayView2<f64>, floors: &Array1<f64>) -> Self {
        let by_output = |of_reading: &Array1<f64>| {
            // Any noise serves for an output with no reading; this one is about its prior variance.
            Zip::from(noise.columns())
                .and(floors)
                .map_collect(|column, floor| median_ratio(column, of_reading).unwrap_or(floor / LEAST_NOISE))
        };
        let mut pattern = Self { of_output: by_output(&Array1::ones(noise.nrows())), of_reading: Array1::zeros(0) };
        pattern.extend(noise);
        if pattern.of_reading.iter().any(|&factor| factor != 1.0) {
            pattern.of_output = by_output(&pattern.of_reading);
        }
        pattern
    }

    /// Gives further readings their factors.
    pub fn extend(&mut self, noise: ArrayView2<f64>) {
        let more = noise.outer_iter().map(|row| median_ratio(row, &self.of_output).unwrap_or(1.0));
        self.of_reading = self.of_reading.iter().copied().chain(more).collect();
    }

    pub fn at(&self, (reading, output): (usize, usize)) -> f64 {
        self.of_reading[reading] * self.of_output[output]
    }

    /// The gaps and the cells of other noise among the `live` outputs; None if there are more than `most`.
    pub fn exceptions(&self, noise: ArrayView2<f64>, live: &[bool], most: usize) -> Option<Vec<(usize, usize)>> {
        let mut found = Vec::new();
        for (reading, row) in noise.outer_iter().enumerate() {
            let fits = |output: usize| (row[output] - self.at((reading, output))).abs() <= 1e-12 * row[output];
            found
                .extend((0..row.len()).filter(|&output| live[output] && !fits(output)).map(|output| (reading, output)));
            if found.len() > most {
                return None;
            }
        }
        Some(found)
    }

    /// Raises the noise of each reading and output so that it says about as much as it does with its gaps.
    pub fn thin(&mut self, noise: ArrayView2<f64>) {
        let measured = noise.mapv(|noise| f64::from(!noise.is_nan()));
        let overall = measured.mean().unwrap_or(1.0);
        let fractions = |axis| measured.sum_axis(axis).mapv(|count| count.max(0.5) / measured.len_of(axis) as f64);
        self.of_reading *= &(overall / fractions(Axis(1)));
        self.of_output /= &fractions(Axis(0));
    }
}

/// The median of values / units, leaving out NaN.
fn median_ratio(values: ArrayView1<f64>, units: &Array1<f64>) -> Option<f64> {
    let mut ratios: Vec<f64> = values.iter().zip(units).map(|(value, unit)| value / unit).collect();
    ratios.retain(|ratio| !ratio.is_nan());
    let (first, middle) = (*ratios.first()?, ratios.len() / 2);
    if ratios.iter().all(|&ratio| ratio == first) {
        return Some(first);
    }
    Some(*ratios.select_nth_unstable_by(middle, f64::total_cmp).1)
}
