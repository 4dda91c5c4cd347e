//! Where to measure next. A `strategy` fills a batch with positions that are `feasible`, most often those that an
//! `acquisition` scores highest for an `objective`. The `monitor` watches the readings that come back.

mod acquisition;
mod ask;

mod counting;
mod ensemble;
mod feasible;
mod feature_map;
mod ignored;
mod loo_error;
mod monitor;
mod neighbours;
mod objective;
mod optimum;
mod pilot;
mod refit;
mod requested;
mod search;
mod strategy;
mod surface;
mod survey;
#[cfg(test)]
mod tests;
mod travel;

pub use ask::{Ask, Line, Reason, Suggestion};
pub use feasible::limits::footholds;
use feasible::{batch::Batch, region::Region};
pub use feature_map::{FeatureMap, feature_map};
pub use ignored::{honours_cutoffs, ignored_settings};
pub use monitor::beam::{Beam, BeamReport, BeamState, Check, Review, checks_the_beam};
pub use monitor::changes::{locate::ChangeKind, locate::Found, standing};
pub use monitor::needs_refit;
use ndarray::ArrayView2;
pub use optimum::best::{Best, Estimate, best};
pub use pilot::Pilot;
pub use refit::{History, assessed};
pub use requested::{Granted, allows, grant, nearest_allowed};
use strategy::fill::{Fill, fill_to};
use strategy::{Strategy, sweep::Sweep};
pub use travel::Travel;

use gp::{Design, Result};

/// Refuses a design whose bounds, steps, candidates and constraints leave no position.
pub fn check(design: &Design) -> Result<()> {
    Region::new(design, &Ask::default())?.sample(1).map(drop)
}

/// Space-filling suggestions within every constraint, which need no model. `measured` has a row for each reading.
/// With a safe limit, which only a model could judge, the suggestion is the start or one of `ask.footholds`.
pub fn fallback(design: &Design, measured: ArrayView2<f64>, ask: &Ask) -> Result<Vec<Suggestion>> {
    ask.check(design)?;
    let measured = measured.as_standard_layout();
    let ask = &ask.in_context(design, measured.view());
    let mut batch = Batch::new(Region::new(design, ask)?, measured.view(), ask);
    match design.steering.lines {
        Some(lines) => Box::new(Sweep::blind(lines, Reason::Fallback)).fill(&mut batch)?,
        None => fill_to(ask.n, &mut batch, Fill::evenly(Reason::Fallback)),
    }
    batch.finish()
}
