//! A whole fit, by whichever method.

use std::sync::Arc;

use super::default::{Chosen, default_model};
use super::job::{FitOptions, Job, Method};
use super::monitor::{Monitor, Stage};
use super::optimize::attempts::tolerate;
use super::sample::{jump, mcmc};
use super::{families, publish};
use crate::engine::{Load, sampled, select_checked};
use crate::json::Node;
use crate::{Design, Error, ErrorKind, Fitted, Readings, Result};

impl FitOptions {
    /// Whether these suit the design. `pointer` is that of the object that holds them.
    pub fn check(&self, design: &Design, pointer: &str) -> Result<()> {
        for (name, given, most) in [("starts", self.starts, 10_000), ("iterations", self.iterations, 1_000_000)] {
            Node::new(&given.into(), format!("{pointer}/{name}")).optional(|node| node.count(1..=most))?;
        }
        if self.method == Method::ReversibleJump { jump::check(design, &format!("{pointer}/method")) } else { Ok(()) }
    }
}

/// Fits the design's model to the readings, starting among other places from the `previous` fit.
pub fn fit(
    design: &Arc<Design>,
    readings: &Readings,
    previous: Option<&Fitted>,
    options: &FitOptions,
    monitor: &dyn Monitor,
) -> Result<Fitted> {
    options.check(design, "")?;
    let formula = families::formula::fit(Job::new(design, readings, previous, options), monitor)?;
    let with_mean = formula
        .as_ref()
        .and_then(|formula| formula.design.as_ref())
        .filter(|_| options.method != Method::ReversibleJump);
    let with_mean =
        with_mean.map(|design| tolerate(fit_map(design, readings, previous, options, monitor))).transpose()?.flatten();
    let mut fitted = with_mean.map_or_else(|| fit_map(design, readings, previous, options, monitor), Ok)?;
    formula.into_iter().for_each(|formula| formula.add_to(&mut fitted));
    Ok(fitted)
}

fn fit_map(
    design: &Arc<Design>,
    readings: &Readings,
    previous: Option<&Fitted>,
    options: &FitOptions,
    monitor: &dyn Monitor,
) -> Result<Fitted> {
    let job = Job { design: &design.within_contexts(readings)?, ..Job::new(design, readings, previous, options) };
    if options.method == Method::ReversibleJump || sampled::is_preferred(&design.blank, readings.len()) {
        jump::check(design, "/model")?;
        let work = format!("Sampling {} readings", readings.len());
        design.limits.check_memory(sampled::bytes_for(&design.blank, readings.len()), &work)?;
        let fitted = jump::sample(job, &Stage::new(monitor, 0.0, 0.97))?.built(design, readings)?;
        monitor.progress(1.0);
        return Ok(fitted);
    }
    if readings.is_empty() {
        return Err(Error::new(ErrorKind::NoData, "There are no readings to fit yet. Tell some first."));
    }
    select_checked(&Load::planned(&design.blank, readings.len()))?;
    design
        .limits
        .check_memory(design.model_bytes(readings.len()), &format!("A model of {} readings", readings.len()))?;
    let mut fitted = if options.method == Method::Mcmc {
        let climbing = Job { options: &FitOptions { iterations: None, ..*options }, ..job };
        let best = families::base(climbing, &Stage::new(monitor, 0.0, 0.1))?;
        mcmc::sample(job, &best, &Stage::new(monitor, 0.1, 0.97))?.built(design, readings)?
    } else {
        let Chosen { trial, validation, .. } = default_model(job, &Stage::new(monitor, 0.0, 0.9))?;
        Fitted { validation, ..publish::finished(design, readings, &trial, monitor)? }
    };
    fitted.leave_out_absorbed(design)?;
    let earlier = previous.into_iter().flat_map(|previous| previous.recent_bounds(readings.len()));
    fitted.error_bounds.extend(earlier.filter(|own| own.0 < readings.len()));
    monitor.progress(1.0);
    Ok(fitted)
}
