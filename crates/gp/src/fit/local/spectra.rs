//! A spectrum's basis times a kernel that is partly local. The fields are learned from the map of the leading shape,
//! and all shapes share them.

use ndarray::{Array1, Array2, Axis};

use super::learn::Freedom;
use super::write;
use crate::Result;
use crate::data::{Observed, Summary};
use crate::fit::job::{FitOptions, Job};
use crate::fit::judge::{Judge, believed};
use crate::fit::monitor::Monitor;
use crate::fit::optimize::attempts::tolerate;
use crate::fit::select::spectra::best_of;
use crate::fit::trial::Trial;
use crate::model::defaults::basis;
use crate::spec::{Kernel, Local};

/// The share of the leave-one-out error that must go. Noise, which no model predicts, is most of it.
const GAIN: f64 = 0.01;

/// The `stationary` trial, or a local one if the readings bear that out.
pub fn adapted(job: Job, stationary: Trial, freedom: Freedom, monitor: &dyn Monitor) -> Result<Trial> {
    let judge = Judge::new(job.design, &believed(job, &stationary));
    let attempt = || {
        let Some(kernel) = partly_local(job, &judge, &stationary, freedom, monitor)? else { return Ok(None) };
        let once = FitOptions { starts: Some(1), ..*job.options };
        let local = best_of(Job { options: &once, previous: None, ..job }, vec![kernel], monitor)?;
        Ok((judge.scores(&local)?.error < (1.0 - GAIN) * judge.scores(&stationary)?.error).then_some(local))
    };
    Ok(tolerate(attempt())?.flatten().unwrap_or(stationary))
}

/// The `stationary` kernel over the positions, plus a local one. None while there is no basis.
fn partly_local(
    job: Job,
    judge: &Judge,
    stationary: &Trial,
    freedom: Freedom,
    monitor: &dyn Monitor,
) -> Result<Option<Kernel>> {
    let (design, readings, recipe) = (job.design, &judge.readings, &stationary.recipe);
    let (Some(Kernel::Product(factors)), Some(basis)) = (&recipe.model.kernel, basis(design, recipe, readings)?) else {
        return Ok(None);
    };
    let all = recipe.observe(design, readings, 0..readings.len());
    let centred =
        (&all.values - &Array1::from(Summary::of(&all).means)).mapv(|own| if own.is_nan() { 0.0 } else { own });
    let shape = basis.shapes.column(0);
    let leading = (centred.dot(&shape) / shape.dot(&shape).sqrt()).insert_axis(Axis(1));
    let observed = Observed::new(all.x.clone(), leading, Array2::from_elem((all.len(), 1), f64::NAN));
    let Some(Kernel::Sum(terms)) = write::model(design, &observed, freedom, monitor)?.kernel else { return Ok(None) };
    let on = design.frame.names(&(0..design.frame.inputs()).collect::<Vec<_>>());
    let local = terms.into_iter().filter_map(|term| match term {
        Kernel::Local(mut own) => {
            own.base.on = on.clone();
            Some(Kernel::Local(Local { variance: None, ..own }))
        }
        _ => None,
    });
    Ok(Some(Kernel::Sum(factors.last().cloned().into_iter().chain(local).collect())))
}
