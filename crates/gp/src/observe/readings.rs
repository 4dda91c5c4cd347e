//! Readings as they were told.

use ndarray::ArrayView2;

use crate::Space;

/// Readings by column, in order of id. A gap in `y` and a variance that was not told are NaN.
#[derive(Debug, Clone)]
pub struct Readings {
    inputs: usize,
    outputs: usize,
    ids: Vec<i64>,
    x: Vec<f64>,
    y: Vec<f64>,
    variance: Vec<f64>,
    exposure: Vec<f64>,
    times: Vec<Times>,
}

/// In seconds since 1970; NaN if not known.
#[derive(Debug, Clone, Copy)]
pub struct Times {
    /// By the instrument's clock, if it gave one.
    pub measured: f64,
    pub received: f64,
}

impl Times {
    pub fn best(&self) -> f64 {
        if self.measured.is_nan() { self.received } else { self.measured }
    }
}

impl Readings {
    pub fn new(space: &Space) -> Self {
        let (inputs, outputs) = (space.inputs.len(), space.outputs.count());
        Self { inputs, outputs, ids: vec![], x: vec![], y: vec![], variance: vec![], exposure: vec![], times: vec![] }
    }

    /// `y` and `variance` have one entry per output, and `exposure` is positive.
    pub fn push(&mut self, id: i64, x: &[f64], y: &[f64], variance: &[f64], exposure: f64) {
        assert_eq!((x.len(), y.len(), variance.len()), (self.inputs, self.outputs, self.outputs));
        self.ids.push(id);
        self.x.extend_from_slice(x);
        self.y.extend_from_slice(y);
        self.variance.extend_from_slice(variance);
        self.exposure.push(exposure);
        self.times.push(Times { measured: f64::NAN, received: f64::NAN });
    }

    /// Gives the last reading its `times`.
    pub fn date_last(&mut self, times: Times) {
        self.times.last_mut().into_iter().for_each(|last| *last = times);
    }

    pub fn times(&self, row: usize) -> Times {
        self.times[row]
    }

    /// The first row with this id or a higher one.
    pub fn row_from(&self, id: i64) -> usize {
        self.ids.partition_point(|other| *other < id)
    }

    /// Those before an id, and the rest.
    pub fn split(self, id: i64) -> (Self, Self) {
        let row = self.row_from(id);
        (self.select(0..row), if row == 0 { self } else { self.select(row..self.len()) })
    }

    pub fn append(&mut self, more: &Self) {
        self.ids.extend_from_slice(&more.ids);
        self.x.extend_from_slice(&more.x);
        self.y.extend_from_slice(&more.y);
        self.variance.extend_from_slice(&more.variance);
        self.exposure.extend_from_slice(&more.exposure);
        self.times.extend_from_slice(&more.times);
    }

    /// The readings at the given rows, in that order.
    pub fn select(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let empty = Vec::new;
        let mut chosen =
            Self { ids: vec![], x: empty(), y: empty(), variance: empty(), exposure: empty(), times: vec![], ..*self };
        for row in rows {
            let outputs = row * self.outputs..(row + 1) * self.outputs;
            let (y, variance) = (&self.y[outputs.clone()], &self.variance[outputs]);
            chosen.push(self.ids[row], self.position(row), y, variance, self.exposure[row]);
            chosen.date_last(self.times[row]);
        }
        chosen
    }

    /// The same with a gap at each (row, output) of some `cells`, and without the readings that are left with no value.
    pub fn without(&self, cells: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut rest = self.clone();
        cells.into_iter().for_each(|(row, output)| rest.y[row * self.outputs + output] = f64::NAN);
        rest.select((0..self.len()).filter(|&row| (0..self.outputs).any(|output| !rest.rate(row, output).is_nan())))
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn ids(&self) -> &[i64] {
        &self.ids
    }

    /// One row per reading.
    pub fn positions(&self) -> ArrayView2<'_, f64> {
        ArrayView2::from_shape((self.len(), self.inputs), &self.x).expect("push keeps the columns in step")
    }

    pub fn position(&self, row: usize) -> &[f64] {
        &self.x[row * self.inputs..][..self.inputs]
    }

    pub fn outputs(&self) -> usize {
        self.outputs
    }

    pub fn exposure(&self, row: usize) -> f64 {
        self.exposure[row]
    }

    /// The value before it was divided by its exposure.
    pub fn told(&self, row: usize, output: usize) -> f64 {
        self.rate(row, output) * self.exposure(row)
    }

    /// y / exposure; NaN at a gap.
    pub fn rate(&self, row: usize, output: usize) -> f64 {
        self.y[row * self.outputs + output] / self.exposure[row]
    }

    /// The sum of a reading's rates.
    pub fn intensity(&self, row: usize) -> f64 {
        (0..self.outputs).map(|output| self.rate(row, output)).filter(|rate| !rate.is_nan()).sum()
    }

    /// The rows with a value of 0 that was told with a variance of 0, as √N errors give for no counts.
    pub fn exact_zeros(&self) -> Vec<usize> {
        let is_exact_zero =
            |row: usize, output: usize| self.rate(row, output) == 0.0 && self.rate_variance(row, output) == 0.0;
        (0..self.len()).filter(|&row| (0..self.outputs()).any(|output| is_exact_zero(row, output))).collect()
    }

    /// The least variance above 0 that was told, before the exposure is divided out. For √N errors it is one count's.
    pub fn least_variance(&self) -> Option<f64> {
        let told = |row: usize| {
            (0..self.outputs()).map(move |output| self.rate_variance(row, output) * self.exposure(row).powi(2))
        };
        (0..self.len()).flat_map(told).filter(|variance| variance.is_normal()).reduce(f64::min)
    }

    /// How many decades lie between the lowest and the highest twentieth of the rates; None unless those are positive.
    pub fn decades(&self) -> Option<f64> {
        let rates = self.sorted_rates();
        let [low, high] = [0.05, 0.95].map(|share| crate::math::stats::quantile(&rates, share));
        (rates.len() >= 12 && low > 0.0).then(|| high.log10() - low.log10())
    }

    /// The told variance / exposure²; NaN if none was told.
    pub fn rate_variance(&self, row: usize, output: usize) -> f64 {
        self.variance[row * self.outputs + output] / self.exposure[row] / self.exposure[row]
    }

    /// Every rate that was measured, of all outputs, in rising order.
    pub fn sorted_rates(&self) -> Vec<f64> {
        let cells = (0..self.len()).flat_map(|row| (0..self.outputs).map(move |output| self.rate(row, output)));
        crate::math::stats::sorted(cells)
    }

    pub fn bytes(&self) -> usize {
        8 * self.len() * (4 + self.inputs + 2 * self.outputs)
    }
}
