//! What the readings say of the run: whether the beam is there, whether the model still holds, and how far the map has come.

pub mod beam;
pub mod changes;
pub mod progress;
mod undiscovered;

use gp::Model;

/// Whether a refit is due early: the world has changed, or the readings since the fit have stopped agreeing with their
/// predictions, or have added much to one task or to the present.
pub fn needs_refit(model: &Model) -> bool {
    let count = model.readings().len();
    if changes::awaits_fit(model) {
        return true;
    }
    let Some(fitted) =
        model.fitted().filter(|_| model.design().learns() || model.since().is_some()).map(|fitted| fitted.observations)
    else {
        return false;
    };
    let errors = if count >= fitted + 4.max(fitted / 25) { model.engine.innovations(fitted) } else { Vec::new() };
    // Their mean square should be 1. Each is capped, so that one spike among many is no alarm.
    let is_surprised = errors.iter().map(|error| (error * error).min(50.0)).sum::<f64>() > 5.0 * errors.len() as f64;
    let has_grown = |(task, &values): (usize, &usize)| {
        let before =
            values - (fitted.min(count)..count).filter(|&row| !model.observed.values[[row, task]].is_nan()).count();
        2 * before < fitted && model.design().refit_due(Some(before), values)
    };
    is_surprised
        || model.since().is_some() && model.design().has_grown(fitted, count)
        || !model.design().frame.spectral && model.counts.iter().enumerate().any(has_grown)
}
