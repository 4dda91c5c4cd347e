//! Checking the beam. An ask notices a dark run and hands out checks, and tells give the verdict.

use gp::Readings;
use std::sync::atomic::Ordering::Relaxed;
use steer::BeamState;

use crate::error::Result;
use crate::experiments::Snapshot;
use crate::experiments::wire::outage::{Outage, dim_notice};
use crate::experiments::wire::readings::Batch;
use crate::experiments::wire::shapes::Notice;
use crate::store::observations::{self, Selection};
use crate::store::{Connection, experiments};

/// The outage with the check that this ask should hand out: an open one, or one that the cached model shows.
pub(super) async fn to_check(snapshot: &Snapshot, ask: &steer::Ask) -> Result<Option<Outage>> {
    let outage = Outage::of(&snapshot.head, &snapshot.definition).unwrap_or_default();
    let is_out = |x: &[f64]| snapshot.pending.iter().any(|own| snapshot.space().same_position(&own.nearest_to(x), x));
    if outage.beam.unanswered_check().is_some_and(|check| is_out(&check.x)) {
        return Ok(None);
    }
    let Some(model) = snapshot.current_model() else {
        return Ok(Some(outage).filter(|outage| outage.beam.check().is_some_and(|check| !is_out(&check.x))));
    };
    let (ask, cached, count) = (ask.clone(), snapshot.entry.model(), model.readings().len());
    let seen = cached.as_ref().map_or(0, |cached| cached.searched_for_darkness.load(Relaxed));
    // Not in a compute pool, which could be full: the instrument waits for this.
    let plan = move || Some(Outage { beam: outage.beam.with_next_check(&model, &ask, seen)?, ..outage });
    let found = tokio::task::spawn_blocking(plan).await?;
    cached.inspect(|cached| cached.searched_for_darkness.store(if found.is_none() { count } else { 0 }, Relaxed));
    Ok(found)
}

/// What the instrument's latest readings mean for the beam.
#[derive(Default)]
pub(super) struct Ruling {
    /// None if it is unchanged.
    outage: Option<Outage>,
    /// The ids of the new readings that show no beam, rising.
    pub dark: Vec<i64>,
    /// The same for earlier ones, and those that come back.
    set_aside: Vec<i64>,
    restored: Vec<i64>,
    pub notices: Vec<Notice>,
}

impl Ruling {
    /// On readings that are about to be stored under the ids that follow the snapshot's.
    pub fn new(before: &Snapshot, new: &Batch) -> Self {
        let stored = Outage::of(&before.head, &before.definition).unwrap_or_default();
        let (Ok(design), true) = (before.definition.design(), stored.beam.is_open() || new.has_zero_exposure()) else {
            return Self::default();
        };
        let (last, mut outage) = (before.head.last_observation, stored.clone());
        let readings: Readings = new.to_readings(before.space(), last + 1);
        let review = outage.beam.review(design, &readings, closing_the_check(before, &stored, new));
        outage.lost_at =
            outage.is_down().then(|| stored.lost_at.filter(|_| stored.is_down()).unwrap_or_else(chrono::Utc::now));
        let (mut dark, set_aside): (Vec<i64>, Vec<i64>) = review.set_aside.into_iter().partition(|id| *id > last);
        dark.sort_unstable();
        // Nothing new is said while the checks go on.
        let news = outage.notice().filter(|_| outage.beam.report.state != BeamState::Checking);
        let notices = news.into_iter().chain(review.dim.map(dim_notice)).collect();
        Self {
            outage: Some(outage).filter(|outage| *outage != stored),
            dark,
            set_aside,
            restored: review.restored,
            notices,
        }
    }

    /// Gives how many revisions that took. The experiment is locked, and has `count` readings in its model.
    pub async fn store(&self, db: &mut Connection, before: &Snapshot, mut count: usize) -> Result<i64> {
        let (Some(outage), head) = (&self.outage, &before.head) else { return Ok(0) };
        let mut revisions = 1;
        for (ids, retracted) in
            [(&self.set_aside, true), (&self.restored, false)].into_iter().filter(|(ids, _)| !ids.is_empty())
        {
            let chosen = Selection { ids: Some(ids.clone()), since: None, until: None };
            let changed = observations::set_all_retracted(db, head.id, &chosen, retracted).await?;
            revisions += before.drop_changes(db, |change| retracted && change.rests_on(&changed)).await?;
            let changed = changed.len();
            count = if retracted { count.saturating_sub(changed) } else { count + changed };
            revisions += i64::from(changed > 0);
        }
        // The run may have shaped the fit in use.
        if revisions > 1 && before.definition.refit_due(None, count) {
            before.definition.queue_refit(db, head.id).await?;
        }
        let was_down = Outage::of(head, &before.definition).is_some_and(|stored| stored.is_down());
        if outage.is_down() != was_down {
            let news = if was_down { "the beam is back" } else { "the beam is lost" };
            tracing::warn!(experiment = head.name, first_reading = outage.beam.report.first, "{news}");
        }
        experiments::set_outage(db, head.id, &outage.to_text()).await.map(|()| revisions)
    }
}

/// The id that the reading will get which closes the suggestion of the check.
fn closing_the_check(before: &Snapshot, outage: &Outage, new: &Batch) -> Option<i64> {
    let check = outage.beam.check()?;
    let suggestion = before.pending.iter().rfind(|own| before.space().same_position(&own.x, &check.x))?.id;
    let row = new.columns.suggestion.iter().position(|closed| *closed == Some(suggestion))?;
    Some(before.head.last_observation + 1 + row as i64)
}

/// Lets the readings so far stand. If a person `overrules` the check, they are also what is expected from now on. Gives how
/// many revisions that took. The experiment is locked.
pub(super) async fn dismiss(db: &mut Connection, snapshot: &Snapshot, overrules: bool) -> Result<i64> {
    let (head, Some(Outage { mut beam, .. })) = (&snapshot.head, Outage::of(&snapshot.head, &snapshot.definition))
    else {
        return Ok(0);
    };
    if overrules {
        beam.overrule(head.last_observation)
    } else {
        beam.dismiss(head.last_observation)
    }
    experiments::set_outage(db, head.id, &Outage { beam, lost_at: None }.to_text()).await.map(|()| 1)
}
