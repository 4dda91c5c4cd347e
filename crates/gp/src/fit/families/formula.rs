//! A formula: its parameters' posterior, and its best fit as the mean of the map. The kernel takes up what that misses.

use std::sync::Arc;

use ndarray::{Array1, Axis};

use crate::fit::job::Job;
use crate::fit::monitor::Monitor;
use crate::formula::{Formula, Stack};
use crate::math::budget;
use crate::math::stats::mean_and_variance;
use crate::parameters::{Cloud, Data, MOST_READINGS, Residuals, Summary};
use crate::spec::{self, Distance, FieldKind, FormulaField, Kernel, Named};
use crate::{Design, Fitted, Result};

/// The formula is the mean once it explains this share of the readings' variance. Until then the map is that of any experiment.
const EXPLAINED: f64 = 0.5;
/// The mean may follow a parameter whose share of the range is known to this.
const KNOWN: f64 = 0.08;
/// A term of the mean must differ from a mix of those before it by this share of its size.
const INDEPENDENT: f64 = 1e-3;

pub struct FormulaFit {
    pub cloud: Cloud,
    pub summary: Summary,
    /// With the formula for its mean, if that is of use.
    pub design: Option<Arc<Design>>,
}

/// None without a formula, or with too many readings for one.
pub fn fit(job: Job, monitor: &dyn Monitor) -> Result<Option<FormulaFit>> {
    let Some(formula) = job.design.formula.as_deref().filter(|_| job.readings.len() <= MOST_READINGS) else {
        return Ok(None);
    };
    let (data, seed, parameters) =
        (Data::new(formula, &job.design.model, job.readings)?, job.design.seed, formula.free.len());
    let update = |cloud: &Cloud| cloud.updated(&data, seed, &|| monitor.cancelled());
    // A fresh start can find a solution that the run had lost, and the run one that is too narrow for a fresh start.
    let fresh = update(&Cloud::prior(parameters, seed))?;
    let cloud = match job
        .previous
        .and_then(|fit| fit.cloud.as_deref())
        .filter(|cloud| cloud.leads_to(job.readings, parameters))
    {
        Some(earlier) => update(earlier)?.pooled(&fresh, seed),
        None => fresh,
    };
    let residuals = Residuals::new(&data, &job.design.space, &cloud);
    let design = as_mean(job.design, &data, &cloud, &residuals);
    Ok(Some(FormulaFit { summary: Summary::new(&data, &job.design.space, &cloud, &residuals), cloud, design }))
}

impl FormulaFit {
    pub fn add_to(self, fitted: &mut Fitted) {
        fitted
            .report
            .extend([("parameters".into(), self.summary.by_name()), ("misfit".into(), self.summary.misfit.into())]);
        fitted.cloud = Some(Arc::new(self.cloud));
    }
}

/// The basis is the best fit, and the same with each parameter moved a little. To first order those span the fits of all the
/// draws, so the map's error bars hold the parameters' own.
fn as_mean(design: &Design, data: &Data, cloud: &Cloud, residuals: &Residuals) -> Option<Arc<Design>> {
    let (best, formula) = (&residuals.best, data.formula);
    let missed: f64 =
        data.rates.iter().zip(&residuals.expected).map(|(rate, expected)| (rate - expected).powi(2)).sum();
    let explains = missed < (1.0 - EXPLAINED) * data.len() as f64 * mean_and_variance(data.rates.iter().copied()).1;
    let widths = cloud.draws().std_axis(Axis(0), 0.0);
    if !explains
        || !(2 * best.len() + 4..=budget::QUADRATIC).contains(&data.len())
        || widths.iter().all(|width| *width > KNOWN)
    {
        return None;
    }
    let moved = (0..best.len()).filter(|&parameter| widths[parameter] <= KNOWN).map(|parameter| {
        let mut moved = best.clone();
        moved[parameter] += 3.0 * widths[parameter] * (0.5 - best[parameter]).signum();
        moved
    });
    let (mut span, mut fields) = (vec![Array1::from_elem(data.len(), (data.len() as f64).sqrt().recip())], Vec::new());
    let model = |fields: &[spec::Field]| spec::Model {
        formula: None,
        parameters: Named::default(),
        mean: Some(spec::Mean::Basis(fields.to_vec())),
        ..design.model.or_kernel(Kernel::matern(1.5, Distance::default()))
    };
    let mut found = None;
    for shares in std::iter::once(best.clone()).chain(moved) {
        let rates = Array1::from(formula.rates(&data.columns, &shares, &mut Stack::default()).to_vec());
        let rest = span.iter().fold(rates.clone(), |rest, unit| &rest - &(unit * unit.dot(&rest)));
        let size = rest.dot(&rest).sqrt();
        if size > INDEPENDENT * rates.std(0.0) * (data.len() as f64).sqrt()
            && let Ok(design) = design.with_model(&model(&[&fields[..], &[field(formula, &shares)]].concat()))
        {
            span.push(rest / size);
            fields.push(field(formula, &shares));
            found = Some(design);
        }
    }
    found
}

fn field(formula: &Formula, shares: &[f64]) -> spec::Field {
    let values = Named(formula.values(shares).map(|(name, value)| (name.to_owned(), value)).collect());
    FieldKind::Formula(FormulaField { expression: formula.text.clone(), values }).into()
}
