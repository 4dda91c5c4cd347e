//! Noticing that the world has changed.
//!
//! A surprising reading proves nothing, since a model is often wrong. Only a position that reads differently from before
//! does. So asks repeat some `spots`, and `rounds` of repeats give a verdict that needs no model. A fit then has to `locate`
//! the change. After one of the `gaps` in time, a round is due at once.

pub mod gaps;
pub mod locate;
pub mod rounds;
pub mod spots;
pub mod trace;

use gaps::Gaps;
use gp::model::FIRST_FIT;
use gp::{Model, Standing};
use rounds::{Rounds, Verdict};
use trace::Trace;

/// If so many readings pass without a repeat, the instrument is not making those that are asked for.
const PATIENCE: usize = 8;

/// What a model's repeats and times say.
pub struct Watch<'a> {
    pub trace: Trace<'a>,
    pub rounds: Rounds,
    pub gaps: Gaps,
}

impl<'a> Watch<'a> {
    pub fn of(model: &'a Model) -> Self {
        let (trace, gaps) = (
            Trace::new(model.design(), model.readings(), &model.recipe.outliers, model.timeline()),
            Gaps::of(model.readings()),
        );
        Self { rounds: Rounds::of(&trace, &model.repeats, gaps.latest), trace, gaps }
    }

    /// Whether no round has yet been able to say if the readings before the latest gap still hold.
    pub fn awaits_gap(&self) -> bool {
        self.gaps.latest.is_some_and(|gap| {
            gap > self.trace.first && self.rounds.agreed <= gap && self.trace.readings.len() < gap + PATIENCE
        })
    }

    pub fn has_changed(&self) -> bool {
        self.rounds.verdict == Verdict::Changed
    }
}

pub fn standing(model: &Model) -> Standing {
    let (watch, timeline) = (Watch::of(model), model.timeline());
    let is_pursued = watch.rounds.open.as_ref().is_some_and(|round| round.last + PATIENCE >= model.readings().len());
    let is_mixed = model.readings().row_from(timeline.latest) > 0;
    let fresh_until = if watch.awaits_gap() { Some(f64::NEG_INFINITY) } else { watch.gaps.fresh_until };
    Standing { timeline, fresh_until, is_in_doubt: watch.has_changed() || is_pursued || is_mixed }
}

/// Whether a fit would find a change, or could at last part the readings at one.
pub fn awaits_fit(model: &Model) -> bool {
    let first = model.readings().row_from(model.timeline().latest);
    first > 0 && model.readings().len() >= first + FIRST_FIT || Watch::of(model).has_changed()
}
