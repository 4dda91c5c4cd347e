//! Taking readings out of the model, and putting them back.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::beam;
use crate::compute::sized;
use crate::error::{Code, Error, Result};
use crate::experiments::wire::outage::Outage;
use crate::experiments::wire::readings::read_time;
use crate::experiments::wire::shapes::not_found;
use crate::experiments::{Experiments, Snapshot};
use crate::json;
use crate::store::observations::{self, Selection};

/// The readings that meet every condition given. A reading's time is its `measured_at`, or else its `received_at`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"since": "2030-01-31T03:00:00+01:00", "until": "2030-01-31T03:40:00+01:00"}))]
pub struct ReadingSelection {
    #[schema(value_type = Option<Vec<i64>>)]
    ids: Option<Box<RawValue>>,
    /// An RFC 3339 time with its zone, or seconds since 1970. Both ends are included.
    since: Option<Value>,
    until: Option<Value>,
}

/// A reading after its retraction or return.
#[derive(Serialize, ToSchema)]
pub struct Retraction {
    id: i64,
    retracted: bool,
    revision: i64,
}

#[derive(Serialize, ToSchema)]
pub struct ReadingIds {
    /// In rising order.
    pub ids: Vec<i64>,
    revision: i64,
}

impl ReadingSelection {
    fn read(self, most_ids: usize) -> Result<Selection> {
        let ids = self.ids.as_deref().map(|list| {
            let mut ids = Vec::with_capacity(json::count(list, "/ids", most_ids, "ids")?);
            json::for_each(list, "/ids", |id| {
                ids.extend(json::field::<i64>(Some(id), "")?);
                Ok(())
            })?;
            Ok::<_, Error>(ids)
        });
        let time = |value: Option<Value>, field| value.map(|value| read_time(&value, field)).transpose();
        match (ids.transpose()?, time(self.since, "since")?, time(self.until, "until")?) {
            (None, None, None) => Err(Error::invalid("/ids", "Say which readings: give `ids`, `since` or `until`.")),
            (_, Some(since), Some(until)) if until < since => {
                Err(Error::invalid("/until", format!("`until` is {until}, before `since`, {since}. Swap them.")))
            }
            (ids, since, until) => Ok(Selection { ids, since, until }),
        }
    }
}

impl Experiments {
    pub async fn set_retracted(&self, name: &str, id: i64, retracted: bool) -> Result<Retraction> {
        let only = Selection { ids: Some(vec![id]), since: None, until: None };
        let ReadingIds { ids, revision } = self.change_selection(name, only, retracted).await?;
        if !retracted && ids.is_empty() {
            let experiment = self.snapshot(name).await?.head.id;
            let stored = observations::page(&mut self.store.connection().await?, experiment, id - 1, 1, true).await?;
            if stored.first().is_some_and(|reading| reading.exposure == 0.0) {
                let detail = format!(
                    "Reading {id} has an exposure of 0, so it has no rate for the model. If the beam was there, tell it \
                     again with its true exposure."
                );
                return Err(Error::new(Code::Conflict, detail));
            }
        }
        Ok(Retraction { id, retracted, revision })
    }

    /// All or none. The answer names those that changed, so that it can be undone exactly.
    pub async fn set_all_retracted(
        &self,
        name: &str,
        request: ReadingSelection,
        retracted: bool,
    ) -> Result<ReadingIds> {
        let (size, most) = (request.ids.as_ref().map_or(0, |list| list.get().len()), self.limits.max_answer_values);
        self.change_selection(name, sized(size, move || request.read(most)).await?, retracted).await
    }

    pub async fn retracted(&self, snapshot: &Snapshot) -> Result<ReadingIds> {
        let ids = observations::retracted_ids(&mut self.store.connection().await?, snapshot.head.id).await?;
        Ok(ReadingIds { ids, revision: snapshot.head.revision })
    }

    async fn change_selection(&self, name: &str, selection: Selection, retracted: bool) -> Result<ReadingIds> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        let head = &snapshot.head;
        if let Some(id) = selection.ids.iter().flatten().find(|id| !(1..=head.last_observation).contains(*id)) {
            return Err(not_found("observation", *id, name));
        }
        let ids = observations::set_all_retracted(&mut transaction, head.id, &selection, retracted).await?;
        // People retract outliers, and one outlier can have shaped the whole fit.
        let count = head.observations + ids.len() as i64 * if retracted { -1 } else { 1 };
        if !ids.is_empty() && snapshot.definition.refit_due(None, count as usize) {
            snapshot.definition.queue_refit(&mut transaction, head.id).await?;
        }
        let mut revision = head.revision + i64::from(!ids.is_empty());
        revision += snapshot.drop_changes(&mut transaction, |change| retracted && change.rests_on(&ids)).await?;
        let run =
            Outage::of(head, &snapshot.definition).map(|outage| outage.beam.report).map(|run| run.first..=run.last);
        if run.is_some_and(|run| ids.iter().any(|id| run.contains(id))) {
            revision += beam::dismiss(&mut transaction, &snapshot, !retracted).await?;
        }
        transaction.commit().await?;
        Ok(ReadingIds { revision, ids })
    }
}
