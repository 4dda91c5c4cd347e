//! Where to measure next. An `acquisition` scores positions for an `objective`, and a `search` finds the best of those
//! that are `feasible`.

mod acquisition;
mod ask;
mod beam;
mod counting;
mod feasible;
mod feature_map;
mod loo_error;
mod neighbours;
mod objective;
mod optimum;
mod pilot;
mod progress;
mod requested;
mod search;
mod surface;
mod survey;
#[cfg(test)]
mod tests;
mod travel;
mod undiscovered;

pub use ask::{Ask, Reason, Suggestion};
pub use beam::{Beam, BeamReport, BeamState, Check, Review};
use feasible::{batch::Batch, region::Region};
pub use feature_map::FeatureMap;
use ndarray::ArrayView2;
pub use optimum::best::{Best, Estimate, best};
pub use pilot::Pilot;
pub use requested::{Granted, grant};
use search::spread;
pub use travel::Travel;

use crate::{Design, Result};

/// Checks what the design's steering asks of its model and its space.
pub fn check(design: &Design) -> Result<()> {
    acquisition::check(design.steering.acquisition, &design.blank, "/steering/acquisition")?;
    counting::check(design)?;
    Region::new(design, &Ask::default())?.sample(1).map(drop)
}

/// Space-filling suggestions within every constraint, which need no model. `measured` has a row for each reading.
/// With a safe limit, which only a model could judge, the suggestion is the start or one of `ask.footholds`.
pub fn fallback(design: &Design, measured: ArrayView2<f64>, ask: &Ask) -> Result<Vec<Suggestion>> {
    ask.check(design)?;
    let measured = measured.as_standard_layout();
    let ask = &ask.in_context(design, measured.view());
    let mut batch = Batch::new(Region::new(design, ask)?, measured.view(), ask);
    spread::fill(&mut batch, Reason::Fallback);
    batch.finish()
}
