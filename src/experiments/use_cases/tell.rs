//! Storing readings. A tell never needs the model.
//!
//! The usual tell is one statement, planned from what this process remembers and refused by Postgres if that is out
//! of date. Anything less usual (a retry, a replacement, a bulk, a refit falling due, a check of
//! the beam) locks the experiment first.

use crate::store::experiments::Outstanding;
use std::collections::{HashMap, HashSet};

use gp::Space;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::beam::{self, Ruling};
use crate::compute::sized;
use crate::error::{Code, Error, Result, quoted};
use crate::experiments::wire::cautions;
use crate::experiments::wire::readings::{Batch, Row, ToldReading};
use crate::experiments::wire::shapes::Notice;
use crate::experiments::{Experiments, Snapshot};
use crate::limits::Limits;
use crate::store::observations::{self, Observation};
use crate::store::suggestions::{self, Status};
use crate::store::{self, Connection};

/// A tell larger than this is not sent on the chance that it must be sent again.
const SMALL_BYTES: usize = 16 << 10;
/// A reading without an exposure counts as 1. Beside exposures that differ from that by the first factor it gets a notice,
/// and by the second, at which they must be in another unit, it is refused.
const OTHER_EXPOSURE: [f64; 2] = [2.0, 1000.0];

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Tell {
    #[schema(value_type = Vec<ToldReading>)]
    observations: Box<RawValue>,
    /// Retracts all other readings in the same transaction.
    replace: Option<bool>,
}

/// The readings are committed.
#[derive(Debug, Serialize, ToSchema)]
pub struct Receipt {
    /// One for each reading, in order.
    pub ids: Vec<i64>,
    /// How many were new. The rest had keys that were already stored.
    pub stored: usize,
    pub revision: i64,
    pub notices: Vec<Notice>,
}

/// How a batch is told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Telling {
    /// As the instrument's latest readings, which show whether there is a beam.
    Live,
    /// As readings of some other time, such as a file's.
    Upload,
    /// In place of all others.
    Replacement,
}

/// What the store knows about the keys and suggestions that a tell names.
#[derive(Default)]
struct Lookups {
    keyed: Vec<Observation>,
    /// Each one's position, which a line does not have, and whether a reading of it is one too many.
    suggestions: HashMap<i64, (Option<Vec<f64>>, bool)>,
}

/// What a tell will write and answer.
struct Plan {
    new: Batch,
    /// For each of those, whether it shows no beam.
    set_aside: Vec<bool>,
    ruling: Ruling,
    ids: Vec<i64>,
    notices: Vec<Notice>,
    refit_due: bool,
}

impl Experiments {
    pub async fn tell(&self, name: &str, request: Tell) -> Result<Receipt> {
        let Tell { observations, replace } = request;
        let (size, replace, limits) = (observations.get().len(), replace.unwrap_or(false), self.limits);
        if size <= SMALL_BYTES
            && !replace
            && let Some(remembered) = self.remembered(name)
            && let Ok(batch) = Batch::read(&observations, remembered.space(), &limits)
        {
            let _turn = self.turn(&remembered.entry, &remembered.entry.telling).await?;
            if let Some(receipt) = self.tell_at_once(&remembered.latest(), &batch, Telling::Live).await? {
                return Ok(receipt);
            }
        }
        let snapshot = self.snapshot(name).await?;
        let definition = snapshot.definition.clone();
        let batch = sized(size, move || Batch::read(&observations, &definition.space, &limits)).await?;
        if batch.is_empty() && !replace {
            return Err(Error::invalid("/observations", "The list of readings is empty. Tell at least one."));
        }
        self.tell_batch(&snapshot, batch, if replace { Telling::Replacement } else { Telling::Live }).await
    }

    /// Stores all of a batch that was checked against the snapshot's inputs and outputs, or none of it.
    pub async fn tell_batch(&self, snapshot: &Snapshot, batch: Batch, telling: Telling) -> Result<Receipt> {
        let _turn = self.turn(&snapshot.entry, &snapshot.entry.telling).await?;
        if telling != Telling::Replacement
            && let Some(receipt) = self.tell_at_once(&snapshot.latest(), &batch, telling).await?
        {
            return Ok(receipt);
        }
        let (mut transaction, now) = self.writable(&snapshot.head.name).await?;
        now.check_same(snapshot)?;
        let receipt = self.store_batch(&mut transaction, &now, batch, telling).await?;
        transaction.commit().await?;
        Ok(receipt)
    }

    /// The experiment is locked, and `now` is its state. The receipt holds once the caller has committed.
    pub(super) async fn store_batch(
        &self,
        transaction: &mut Connection,
        now: &Snapshot,
        batch: Batch,
        telling: Telling,
    ) -> Result<Receipt> {
        let replace = telling == Telling::Replacement;
        let lookups = look_up(transaction, now, &batch).await?;
        let kept: Vec<i64> =
            lookups.keyed.iter().filter(|stored| stored.exposure > 0.0).map(|stored| stored.id).collect();
        let (planned, limits) = (now.clone(), self.limits);
        let mut plan = sized(batch.size(), move || plan(&planned, &batch, telling, &lookups, &limits)).await?;

        let mut head = now.head.clone();
        if replace && observations::keep_only(transaction, head.id, &kept).await? {
            head.revision += 1;
            plan.refit_due = now.definition.refit_due(None, kept.len() + plan.new.len());
            head.revision += beam::dismiss(transaction, now, false).await?;
            head.revision += now.drop_changes(transaction, |change| kept.is_empty() || !change.declared).await?;
        }
        if !plan.new.is_empty() {
            if !observations::append(transaction, &head, &plan.new.columns, &plan.set_aside).await? {
                return Err(Error::internal("a locked experiment changed during a tell"));
            }
            head.revision += 1;
        }
        let count = head.observations as usize + plan.set_aside.iter().filter(|is_aside| !**is_aside).count();
        head.revision += plan.ruling.store(transaction, now, count).await?;
        if plan.refit_due {
            now.definition.queue_refit(transaction, head.id).await?;
        }
        Ok(self.receipt(plan, head.revision))
    }

    /// `None` if it takes more than one statement, the snapshot is out of date or the row is locked. Faults in the
    /// readings are left to the slow way too.
    async fn tell_at_once(&self, snapshot: &Snapshot, batch: &Batch, telling: Telling) -> Result<Option<Receipt>> {
        let concerns_the_beam = batch.has_zero_exposure() || snapshot.lacks_beam();
        if snapshot.head.archived || concerns_the_beam || batch.is_empty() || batch.size() > SMALL_BYTES {
            return Ok(None);
        }
        let named = snapshot.pending.iter().filter(|own| batch.columns.suggestion.contains(&Some(own.id)));
        let lookups = Lookups {
            keyed: vec![],
            suggestions: named
                .map(|own| (own.id, (own.end.as_ref().is_none_or(|end| *end == own.x).then(|| own.x.clone()), false)))
                .collect(),
        };
        let Some(plan) = plan(snapshot, batch, telling, &lookups, &self.limits).ok().filter(|plan| !plan.refit_due)
        else {
            return Ok(None);
        };
        let append = async {
            let mut db = self.store.connection().await?;
            store::promptly(observations::append(&mut db, &snapshot.head, &plan.new.columns, &plan.set_aside)).await
        };
        if self.unless_locked(snapshot, append).await? != Some(true) {
            return Ok(None);
        }
        snapshot.advance(|state| {
            state.head.observations += plan.new.len() as i64;
            state.head.last_observation += plan.new.len() as i64;
            state.exposure = plan.new.columns.exposure.last().copied();
            state.pending.retain(|own| !plan.new.columns.suggestion.contains(&Some(own.id)));
        });
        Ok(Some(self.receipt(plan, snapshot.head.revision + 1)))
    }

    fn receipt(&self, plan: Plan, revision: i64) -> Receipt {
        self.metrics.observations.inc_by(plan.new.len() as u64);
        Receipt { ids: plan.ids, stored: plan.new.len(), revision, notices: plan.notices }
    }
}

async fn look_up(db: &mut Connection, snapshot: &Snapshot, batch: &Batch) -> Result<Lookups> {
    let mut lookups = Lookups::default();
    let keys: Vec<&str> = batch.columns.key.iter().flatten().map(String::as_str).collect();
    if !keys.is_empty() {
        lookups.keyed = observations::with_keys(db, snapshot.head.id, &keys).await?;
        lookups.keyed.sort_by_key(|stored| stored.id);
        lookups.keyed.dedup_by_key(|stored| stored.id);
    }
    let ids: Vec<i64> = batch.columns.suggestion.iter().flatten().copied().collect();
    if !ids.is_empty() {
        let found = suggestions::with_ids(db, snapshot.head.id, &ids).await?;
        let known = |row: suggestions::Suggestion| match row.points {
            Some(2..) => (row.id, (None, false)),
            _ => (row.id, (Some(row.x), row.status == Status::Told)),
        };
        lookups.suggestions = found.into_iter().map(known).collect();
    }
    Ok(lookups)
}

fn plan(snapshot: &Snapshot, batch: &Batch, telling: Telling, lookups: &Lookups, limits: &Limits) -> Result<Plan> {
    let space = snapshot.space();
    let mut seen: HashMap<&str, (i64, Row)> =
        lookups.keyed.iter().filter_map(|stored| Some((stored.key.as_deref()?, (stored.id, stored.into())))).collect();
    let named: HashSet<i64> = batch.columns.suggestion.iter().flatten().copied().collect();
    let mut open: Vec<_> = snapshot.pending.iter().filter(|own| !named.contains(&own.id)).collect();
    let (mut new, mut ids, mut origins, mut noticed) = (Batch::new(space), vec![], vec![], NoticedRows::default());
    let counts = cautions::expects_counts(&snapshot.definition);
    let labels = snapshot.definition.design().is_ok_and(|design| design.takes_labels());

    for index in 0..batch.len() {
        let mut row = batch.row(index);
        if let Some((id, first)) = row.key.and_then(|key| seen.get(key)) {
            check_retry(&row, first, *id, index)?;
            noticed.already_stored.push(index);
            ids.push(*id);
            continue;
        }
        if labels {
            check_label(row.y, index)?;
        }
        if let Some(id) = row.suggestion {
            let (suggested, closed) = lookups.suggestions.get(&id).ok_or_else(|| unknown_suggestion(id, index))?;
            row.x = Some(row.x.or(suggested.as_deref()).ok_or_else(|| unplaced_on_a_line(id, index))?);
            noticed.suggestion_reused.extend(closed.then_some(index));
        }
        let x = row.x.unwrap_or_default();
        if row.suggestion.is_none() {
            // In a bulk, a reading that is only near a suggestion was more likely taken for another reason.
            let is_answer = telling == Telling::Live && batch.len() <= snapshot.pending.len();
            row.suggestion = answered(space, &open, x, is_answer).map(|at| open.remove(at).id);
        }
        noticed.negative_count.extend((counts && row.has_negative_count()).then_some(index));
        noticed.outside_bounds.extend((!space.contains(x)).then_some(index));
        let id = snapshot.head.last_observation + 1 + new.len() as i64;
        seen.extend(row.key.map(|key| (key, (id, row))));
        new.push_unchecked(row);
        ids.push(id);
        origins.push(index);
    }

    let untimed: Vec<usize> =
        batch.untimed.iter().copied().filter(|index| origins.binary_search(index).is_ok()).collect();
    let usual = usual_exposure(batch).or(snapshot.exposure.filter(|_| telling != Telling::Replacement)).unwrap_or(1.0);
    let mismatch = usual.max(1.0 / usual);
    if let Some(index) = untimed.first().filter(|_| mismatch >= OTHER_EXPOSURE[1]) {
        return Err(missing_exposure(*index, usual));
    }

    let mut ruling = if telling == Telling::Live { Ruling::new(snapshot, &new) } else { Ruling::default() };
    let (first, exposures) = (snapshot.head.last_observation + 1, &new.columns.exposure);
    let set_aside: Vec<bool> = (first..)
        .zip(exposures)
        .map(|(id, exposure)| *exposure == 0.0 || ruling.dark.binary_search(&id).is_ok())
        .collect();
    noticed.no_beam =
        origins.iter().zip(exposures).filter(|(_, exposure)| **exposure == 0.0).map(|(index, _)| *index).collect();
    let counted: Vec<usize> = (0..new.len()).filter(|&row| !set_aside[row]).collect();

    let count = snapshot.head.observations as usize + counted.len();
    let (mut over_budget, mut decades) = (None, None);
    if let Ok(design) = snapshot.definition.design() {
        let (fitted, mut readings) = (snapshot.fitted.as_deref(), new.to_readings(space, first));
        if counted.len() < new.len() {
            readings = readings.select(counted.iter().copied());
        }
        let in_request = |rows: Vec<usize>| rows.into_iter().map(|row| origins[counted[row]]).collect();
        noticed.below_floor = in_request(design.below_floor(fitted, &readings));
        noticed.zero_variance = in_request(readings.exact_zeros());
        if design.steering.blind_exposure().is_some() || mismatch >= OTHER_EXPOSURE[0] {
            noticed.no_exposure = untimed;
        }
        decades = design.unscaled_decades(fitted, &readings);
        over_budget = limits.check_memory("model", count, design.model_bytes(count)).err();
    }
    let basis = snapshot.head.refit_basis.filter(|_| noticed.below_floor.is_empty());
    let refit_due = !counted.is_empty() && snapshot.definition.refit_due(basis, count);
    let mut notices = noticed.notices();
    notices.extend(over_budget.map(|error| Notice { code: "over_budget", pointer: None, detail: error.detail }));
    // Only with a refit, so that it comes ever more rarely.
    notices.extend(decades.filter(|_| refit_due).map(many_decades));
    notices.append(&mut ruling.notices);
    Ok(Plan { new, set_aside, ruling, ids, notices, refit_due })
}

/// That of the batch's last reading that was told with one, and had a beam.
fn usual_exposure(batch: &Batch) -> Option<f64> {
    let is_told = |(index, exposure): &(usize, &f64)| **exposure > 0.0 && batch.untimed.binary_search(index).is_err();
    batch.columns.exposure.iter().enumerate().rfind(is_told).map(|(_, exposure)| *exposure)
}

fn missing_exposure(index: usize, usual: f64) -> Error {
    let detail = format!(
        "The reading has no `exposure`, and those around it have about {usual:?}. Counted as 1, its rate would be off by \
         that factor. Tell its exposure, in the same unit."
    );
    Error::invalid(format!("/observations/{index}/exposure"), detail)
}

fn many_decades(decades: f64) -> Notice {
    let detail = format!(
        "The readings span {decades:.0} decades. If the map will be looked at on a logarithmic scale, set \
         `steering.scale` to \"log\", so that its weak parts count too. \"linear\" ends this notice."
    );
    Notice { code: "many_decades", pointer: None, detail }
}

/// The nearest of the open suggestions at the same position as `x` or, if motors `may_slip`, of those that `x` could be read back for.
fn answered(space: &Space, open: &[&Outstanding], x: &[f64], may_slip: bool) -> Option<usize> {
    let is_read_back =
        |target: &[f64]| (0..x.len()).all(|input| space.inputs[input].may_read_back(target[input], x[input]));
    let distance = |(at, own): (usize, &&Outstanding)| {
        let target = if own.end.is_some() { &own.nearest_to(x) } else { &own.x };
        (space.same_position(target, x) || may_slip && is_read_back(target)).then(|| (at, space.separation(target, x)))
    };
    open.iter().enumerate().filter_map(distance).min_by(|a, b| a.1.total_cmp(&b.1)).map(|nearest| nearest.0)
}

fn check_retry(row: &Row, first: &Row, id: i64, index: usize) -> Result<()> {
    let Some(field) = row.difference(first) else { return Ok(()) };
    let key = quoted(row.key.unwrap_or_default());
    let detail =
        format!("The key {key} belongs to reading {id}, whose `{field}` differs. Give a new reading a new key.");
    Err(Error::new(Code::KeyConflict, detail).at(format!("/observations/{index}/key")))
}

fn check_label(y: &[f64], index: usize) -> Result<()> {
    let Some(other) = y.iter().find(|y| **y != 0.0 && **y != 1.0) else { return Ok(()) };
    let detail = format!(
        "`y` is {other}, and with the noise \"bernoulli\" it must be 0 for no or 1 for yes. Tell one of those, or \
         change `model.noise`."
    );
    Err(Error::invalid(format!("/observations/{index}/y"), detail))
}

fn unplaced_on_a_line(id: i64, index: usize) -> Error {
    let detail = format!(
        "Suggestion {id} is a line, so it does not say where this reading was taken. Tell its position as `x`."
    );
    Error::invalid(format!("/observations/{index}/x"), detail)
}

fn unknown_suggestion(id: i64, index: usize) -> Error {
    let detail = format!("This experiment has no suggestion {id}. Use the id that the ask gave, or tell by `x` alone.");
    Error::invalid(format!("/observations/{index}/suggestion"), detail)
}

/// The rows of the request that deserve each kind of notice.
#[derive(Default)]
struct NoticedRows {
    outside_bounds: Vec<usize>,
    below_floor: Vec<usize>,
    negative_count: Vec<usize>,
    zero_variance: Vec<usize>,
    no_exposure: Vec<usize>,
    no_beam: Vec<usize>,
    already_stored: Vec<usize>,
    suggestion_reused: Vec<usize>,
}

impl NoticedRows {
    /// One notice for each kind, however many rows it applies to.
    fn notices(&self) -> Vec<Notice> {
        let closed = "stored for a suggestion that was closed before";
        let kinds = [
            (&self.outside_bounds, "outside_bounds", "x", "outside the bounds, but counted in the model"),
            (&self.below_floor, "below_floor", "y", "past the floor of the transform in use; a refit will adapt it"),
            (
                &self.zero_variance,
                "zero_variance",
                "variance",
                "0 with a variance of 0; a refit will put the least other variance in its place. For counts, tell no \
                 variance and set `model.noise` to \"poisson\"",
            ),
            (
                &self.no_exposure,
                "no_exposure",
                "exposure",
                "taken to have an exposure of 1, though others have or are advised another. Tell the `exposure` with each \
                 reading",
            ),
            (&self.no_beam, "no_beam", "exposure", "stored but set aside, since an exposure of 0 means no beam"),
            (&self.negative_count, "negative_count", "y", cautions::NEGATIVE_COUNT),
            (&self.already_stored, "already_stored", "key", "already stored under the same key, and not stored again"),
            (&self.suggestion_reused, "suggestion_reused", "suggestion", closed),
        ];
        let notices = kinds.into_iter().filter_map(|(rows, code, field, what)| {
            let pointer = Some(format!("/observations/{}/{field}", rows.first()?));
            let subject = if rows.len() == 1 { "1 reading is".into() } else { format!("{} readings are", rows.len()) };
            Some(Notice { code, pointer, detail: format!("{subject} {what}.") })
        });
        notices.collect()
    }
}
