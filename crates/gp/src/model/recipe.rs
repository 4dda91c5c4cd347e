//! Everything about a model that is chosen from the data, apart from its hyperparameters.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, s};
use serde::{Deserialize, Serialize};

use crate::observe::likelihood::{Bernoulli, Gaussian, Labels, Poisson, Site};
use crate::observe::{Family, Likelihood, Observed, Outliers, Spread, Transform};
use crate::prior::Prior;
use crate::{Design, Readings, Result, spec};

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
    #[serde(default, rename = "doubts", skip_serializing_if = "Outliers::is_empty")]
    pub outliers: Outliers,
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
            outliers: Outliers::default(),
            log_link: false,
            variance_of_zeros: None,
            sites: BTreeMap::new(),
            basis_error: Vec::new(),
        }
        .with_transform(transform)
    }

    pub fn with_transform(&self, transform: Transform) -> Self {
        let mut recipe = Self { transform, ..self.clone() };
        if let Some(likeness) = &mut recipe.model.likeness {
            likeness.scale = Some(match transform.family {
                Family::Sqrt if !transform.reflected => spec::EarlierScale::Sqrt,
                Family::Log if !transform.reflected => spec::EarlierScale::Log,
                _ => spec::EarlierScale::Linear,
            });
        }
        recipe
    }

    /// With the logarithm for its transform. The offset, a millionth of a count, only keeps 0 above the floor.
    pub fn with_log_link(self, readings: &Readings) -> Self {
        let longest = (0..readings.len()).map(|row| readings.exposure(row)).reduce(f64::max).unwrap_or(1.0);
        let offset = 1e-6 / longest;
        Self {
            log_link: true,
            ..self.with_transform(Transform { family: Family::Log, offset, floor: offset, ..Transform::NONE })
        }
    }

    pub fn likelihood<'a>(&'a self, design: &'a Design) -> Box<dyn Likelihood + 'a> {
        let told = Gaussian { transform: self.transform, variance_of_zeros: self.variance_of_zeros.unwrap_or(0.0) };
        match &self.model.noise {
            Some(spec::Noise::Poisson(_)) => {
                Box::new(Poisson { told, expected: &self.expected, log_link: self.log_link, space: &design.space })
            }
            Some(spec::Noise::Bernoulli(noise)) => {
                Box::new(Bernoulli { labels: Labels::of(noise), sites: &self.sites })
            }
            _ => Box::new(told),
        }
    }

    /// The prior, with starts scaled to `observed`.
    pub fn prior(&self, design: &Design, observed: &Observed) -> Result<Arc<Prior>> {
        Prior::read(&self.model, &design.frame, &self.likelihood(design).summary(observed), &design.limits)
            .map(Arc::new)
    }

    /// Some `rows` of `readings` in latent units. A row's result depends on no later row.
    pub fn observe(&self, design: &Design, readings: &Readings, rows: Range<usize>) -> Observed {
        let shape = (rows.len(), readings.outputs());
        let x = design.space.to_model(readings.positions().slice(s![rows.clone(), ..]).to_owned());
        let mut observed = Observed::new(x, Array2::zeros(shape), Array2::zeros(shape));
        let likelihood = self.likelihood(design);
        for (place, row) in rows.enumerate() {
            for (output, Spread { mean, variance }) in likelihood.latent(readings, row).into_iter().enumerate() {
                observed.values[[place, output]] = mean;
                observed.noise_variance[[place, output]] = variance.clamp(0.0, LARGEST_VARIANCE);
            }
            for (output, variance) in
                self.outliers.of(readings.ids()[row]).into_iter().filter(|outlier| outlier.0 < shape.1)
            {
                observed.outlier_variance[[place, output]] = variance;
            }
        }
        observed
    }

    /// All the `readings` in latent units.
    pub fn observe_all(&self, design: &Design, readings: &Readings) -> Observed {
        self.observe(design, readings, 0..readings.len())
    }
}
