//! Everything about a model that is chosen from the data, apart from its hyperparameters.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

use crate::data::{Family, LATENT_VARIANCE, Labels, Observed, Site, Summary, Transform};
use crate::prior::{Counting, Prior};
use crate::{Design, Readings, Result, spec};

/// The variance of a count never falls below this, or a stretch of zeros would be taken as exact.
const LEAST_EXPECTED_COUNT: f64 = 0.25;
/// So many readings after a fit borrow the expectation of their nearest fitted one; a refit is long due by then.
const BORROWERS: usize = 1000;
/// Variances stop here so that sums of them stay finite.
const LARGEST_VARIANCE: f64 = 1e250;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Recipe {
    /// The definition's `model`, with a kernel if it had none.
    pub model: spec::Model,
    pub transform: Transform,
    /// For counts: the rate of each output that the fit expects at a reading, by id.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub expected: BTreeMap<i64, Vec<f64>>,
    /// The further latent variance of readings that the fit took for spurious, by id.
    #[serde(default, rename = "doubts", skip_serializing_if = "BTreeMap::is_empty")]
    pub outlier_variances: BTreeMap<i64, f64>,
    /// Whether the latent value is the logarithm of a Poisson rate.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub log_link: bool,
    /// What stands in for a variance of 0 that was told with a reading of 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub variance_of_zeros: Option<f64>,
    /// For labels: the normal reading that stands in for each, by id.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub sites: BTreeMap<i64, Site>,
    /// For a spectrum's basis: the latent variance that its own error adds to each channel.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub basis_error: Vec<f64>,
}

impl Recipe {
    pub fn new(model: spec::Model, transform: Transform) -> Self {
        Self {
            model,
            transform,
            expected: BTreeMap::new(),
            outlier_variances: BTreeMap::new(),
            log_link: false,
            variance_of_zeros: None,
            sites: BTreeMap::new(),
            basis_error: Vec::new(),
        }
    }

    pub fn with_transform(&self, transform: Transform) -> Self {
        Self { transform, ..self.clone() }
    }

    /// With the logarithm for its transform. The offset, a millionth of a count, only keeps 0 above the floor.
    pub fn with_log_link(self, readings: &Readings) -> Self {
        let longest = (0..readings.len()).map(|row| readings.exposure(row)).reduce(f64::max).unwrap_or(1.0);
        let offset = 1e-6 / longest;
        Self {
            transform: Transform { family: Family::Log, offset, floor: offset, ..Transform::NONE },
            log_link: true,
            ..self
        }
    }

    /// The prior, with starts scaled to `observed`.
    pub fn prior(&self, design: &Design, observed: &Observed) -> Result<Arc<Prior>> {
        let summary = match design.takes_labels() {
            true => Summary { observed, means: vec![0.0], variances: vec![LATENT_VARIANCE], variance: LATENT_VARIANCE },
            false => Summary::of(observed),
        };
        Prior::read(&self.model, &design.frame, &summary, &design.limits).map(Arc::new)
    }

    /// What stands in for a row's label; None for any other kind of reading.
    pub fn site(&self, readings: &Readings, row: usize) -> Option<Site> {
        let usual = || Site::usual(Labels::sign(readings.told(row, 0)));
        self.model.takes_labels().then(|| self.sites.get(&readings.ids()[row]).copied().unwrap_or_else(usual))
    }

    /// Some `rows` of `readings` in latent units. A row's result depends on no later row.
    pub fn observe(&self, design: &Design, readings: &Readings, rows: Range<usize>) -> Observed {
        let shape = (rows.len(), readings.outputs());
        let x = design.space.to_model(readings.positions().slice(s![rows.clone(), ..]).to_owned());
        let mut observed = Observed::new(x, Array2::zeros(shape), Array2::zeros(shape));
        for (place, row) in rows.enumerate() {
            if let Some(site) = self.site(readings, row) {
                (observed.values[[place, 0]], observed.noise_variance[[place, 0]]) = (site.value, site.variance);
                continue;
            }
            let expected = self.expected_rates(design, readings, row);
            for output in 0..shape.1 {
                let (rate, exposure) = (readings.rate(row, output), readings.exposure(row));
                let (about, variance) = match readings.rate_variance(row, output) {
                    _ if self.log_link => count_noise(rate.max(0.0) + 0.5 / exposure, exposure, None),
                    0.0 if rate == 0.0 => (rate, self.variance_of_zeros.unwrap_or(0.0) / exposure / exposure),
                    told if design.counting.is_none() || !told.is_nan() => (rate, told),
                    _ => count_noise(rate, exposure, expected.map(|rates| rates[output])),
                };
                // Linear about the expected count, as in Fisher scoring: then a curved transform brings no bias.
                let (latent, slope) = self.transform.apply(about);
                observed.values[[place, output]] = latent + slope * (rate - about);
                observed.noise_variance[[place, output]] = (variance * slope * slope).clamp(0.0, LARGEST_VARIANCE);
            }
            observed
                .outlier_variance
                .row_mut(place)
                .fill(*self.outlier_variances.get(&readings.ids()[row]).unwrap_or(&0.0));
        }
        observed
    }

    fn expected_rates(&self, design: &Design, readings: &Readings, row: usize) -> Option<&Vec<f64>> {
        let last_fitted = *self.expected.last_key_value().filter(|_| design.counting == Some(Counting::Expected))?.0;
        let fitted = readings.ids().partition_point(|id| *id <= last_fitted);
        let source = if (fitted..fitted + BORROWERS).contains(&row) {
            let separation = |other: usize| design.space.separation(readings.position(row), readings.position(other));
            (0..fitted).map(|other| (separation(other), other)).min_by(|a, b| a.0.total_cmp(&b.0))?.1
        } else {
            row
        };
        self.expected.get(&readings.ids()[source])
    }

    /// ln of the slope of a latent value against its reading. A count is carried by the slope at its expectation.
    /// A site's weight does the same for a label: it turns the density of a latent value into the reading's chance.
    pub fn log_slope(&self, readings: &Readings, observed: &Observed, row: usize, output: usize) -> f64 {
        if let Some(site) = self.site(readings, row) {
            return site.log_weight;
        }
        let (latent, slope) = self.transform.apply(readings.rate(row, output));
        match self.expected.get(&readings.ids()[row]) {
            Some(rates) if latent != observed.values[[row, output]] => self.transform.apply(rates[output]).1.ln(),
            _ => slope.ln(),
        }
    }

    /// What turns the log likelihood of the sites into that of the labels; 0 for other readings.
    pub fn log_weight(&self, readings: &Readings) -> f64 {
        (0..readings.len()).map_while(|row| self.site(readings, row)).map(|site| site.log_weight).sum()
    }

    /// Σ ln g′(y) over the values, and their number.
    pub fn log_jacobian(&self, readings: &Readings) -> (f64, usize) {
        if self.model.takes_labels() {
            return (self.log_weight(readings), readings.len());
        }
        let rates = readings.sorted_rates();
        (rates.iter().map(|&rate| self.transform.apply(rate).1.ln()).sum(), rates.len())
    }
}

/// The rate about which a count is taken to scatter, and the variance of that scatter. A count far from what
/// was `expected` has found something new, and speaks for itself.
fn count_noise(rate: f64, exposure: f64, expected: Option<f64>) -> (f64, f64) {
    let from_fit = expected.map(|expected| (expected, (expected * exposure).max(LEAST_EXPECTED_COUNT)));
    let plausible = |&(expected, count): &(f64, f64)| ((rate - expected) * exposure).abs() <= 4.0 * count.sqrt() + 2.0;
    let (about, count) = from_fit.filter(plausible).unwrap_or((rate, (rate * exposure).max(1.0)));
    (about, count / exposure / exposure)
}
