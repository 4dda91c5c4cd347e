//! Checking the beam. An ask notices a dark run and hands out a check, and the tell of that check gives the verdict.

use gp::Readings;

use crate::error::Result;
use crate::experiments::Snapshot;
use crate::experiments::wire::outage::{Outage, State};
use crate::experiments::wire::shapes::Notice;
use crate::store::observations::{self, Selection};
use crate::store::{Connection, experiments};

/// The outage for which this ask should hand out a check: an open one, or one that the cached model shows.
pub(super) async fn to_check(snapshot: &Snapshot, ask: &gp::Ask) -> Result<Option<Outage>> {
    let head = &snapshot.head;
    if let Some(open) = Outage::open(head, &snapshot.definition) {
        let mut taken = snapshot.pending.iter().chain(&snapshot.failed);
        let is_out = taken.any(|(_, x)| snapshot.space().same_position(x, &open.check));
        return Ok((!is_out).then_some(open));
    }
    let current = snapshot.entry.model().filter(|cached| cached.serves(head)).map(|cached| cached.current());
    let Some(current) = current.filter(|own| own.version.last_observation == head.last_observation) else {
        return Ok(None);
    };
    let (ask, judged) = (ask.clone(), Outage::of(head).map_or(0, |earlier| earlier.judged));
    // Not in a compute pool, which could be full: the instrument waits for this.
    Ok(tokio::task::spawn_blocking(move || gp::dark_run(&current.model, &ask, judged)).await?.map(Outage::suspected))
}

/// What the readings just stored, which close these `suggestions`, mean for an open outage. Gives how many revisions
/// that took. The experiment is locked, and `before` is its state without them.
pub(super) async fn review(
    db: &mut Connection,
    before: &Snapshot,
    new: &Readings,
    suggestions: &[Option<i64>],
    notices: &mut Vec<Notice>,
) -> Result<i64> {
    let Some(earlier) = Outage::open(&before.head, &before.definition) else { return Ok(0) };
    let (mut outage, head) = (earlier.clone(), &before.head);
    let is_at_check = |x: &[f64]| before.space().same_position(x, &earlier.check);
    let check = before.pending.iter().find(|(_, x)| is_at_check(x)).map(|pending| pending.0);
    for (row, closed) in suggestions.iter().enumerate() {
        let is_check = is_at_check(new.position(row)) || closed.is_some() && *closed == check;
        outage.review(head.last_observation + 1 + row as i64, new.intensity(row), is_check);
    }
    if outage == earlier {
        return Ok(0);
    }
    let mut retracted = 0;
    if matches!(outage.report.state, State::Down | State::Over) {
        let was_down = earlier.report.state == State::Down;
        let first = if was_down { earlier.report.last + 1 } else { outage.report.first };
        let run = Selection { ids: Some((first..=outage.report.last).collect()), since: None, until: None };
        retracted = observations::set_all_retracted(db, head.id, &run, true).await?.len();
        outage.report.set_aside += retracted;
        // The run may have shaped the fit in use.
        if !was_down && before.definition.refit_due(None, head.observations as usize + new.len() - retracted) {
            before.definition.queue_refit(db, head.id).await?;
        }
    }
    experiments::set_outage(db, head.id, &outage.to_text()).await?;
    notices.extend(outage.notice());
    Ok(1 + i64::from(retracted > 0))
}

/// Lets the readings so far stand, since a person has judged them or the check cannot be made. Gives how many revisions
/// that took. The experiment is locked.
pub(super) async fn dismiss(db: &mut Connection, snapshot: &Snapshot) -> Result<i64> {
    let Some(mut outage) = Outage::of(&snapshot.head) else { return Ok(0) };
    (outage.report.state, outage.judged) = (State::Cleared, snapshot.head.last_observation);
    experiments::set_outage(db, snapshot.head.id, &outage.to_text()).await.map(|()| 1)
}
