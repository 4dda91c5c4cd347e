//! Listing, declaring and removing an experiment's changes, and recording those that a fit has found.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use steer::{ChangeKind, Found};
use utoipa::ToSchema;

use super::beam;
use crate::error::{Code, Error, Result};
use crate::experiments::Experiments;
use crate::experiments::wire::changes::{Change, Changes, MOST_CHANGES};
use crate::experiments::wire::readings::read_time;
use crate::experiments::wire::shapes::not_found;
use crate::store::{Connection, experiments, observations};

pub(super) const LONGEST_NOTE: usize = 500;

/// By default it comes before the next reading.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"note": "new attenuator"}))]
pub struct ChangeRequest {
    #[schema(max_length = 500)]
    note: Option<String>,
    /// The id of the first reading after it.
    #[schema(minimum = 1)]
    observation: Option<i64>,
    /// In place of that: an RFC 3339 time with its zone, or seconds since 1970.
    at: Option<Value>,
}

#[derive(Serialize, ToSchema)]
pub struct ChangeList {
    /// Oldest first.
    items: Vec<Change>,
    revision: i64,
}

impl Experiments {
    pub async fn changes(&self, name: &str) -> Result<ChangeList> {
        let head = &self.snapshot(name).await?.head;
        Ok(ChangeList { items: Changes::of(head).items, revision: head.revision })
    }

    pub async fn declare_change(
        &self,
        name: &str,
        ChangeRequest { note, observation, at }: ChangeRequest,
    ) -> Result<Change> {
        if note.as_ref().is_some_and(|note| note.chars().count() > LONGEST_NOTE) {
            return Err(Error::invalid(
                "/note",
                format!("The `note` is longer than {LONGEST_NOTE} characters. Shorten it."),
            ));
        }
        let at = at.map(|at| read_time(&at, "at")).transpose()?;
        let (mut transaction, snapshot) = self.writable(name).await?;
        let (head, next) = (&snapshot.head, snapshot.head.last_observation + 1);
        let observation = match (observation, at) {
            (Some(_), Some(_)) => return Err(Error::invalid("/at", "Give `observation` or `at`, not both.")),
            (Some(id), None) if !(1..=next).contains(&id) => {
                let detail = format!(
                    "`observation` is {id}; it must be from 1 to {next}, the id of the next reading. Leave it out for that."
                );
                return Err(Error::invalid("/observation", detail));
            }
            (None, Some(at)) => observations::first_since(&mut transaction, head.id, at).await?.unwrap_or(next),
            (id, None) => id.unwrap_or(next),
        };
        let at = at
            .or(observations::time_of(&mut transaction, head.id, observation).await?)
            .unwrap_or_else(chrono::Utc::now);
        let mut changes = Changes::of(head);
        let is_full = changes.items.len() >= MOST_CHANGES;
        let change = match changes.items.iter_mut().find(|known| known.observation == observation) {
            Some(known) if known.declared && (note.is_none() || known.note == note) => return Ok(known.clone()),
            Some(known) => {
                (known.note, known.declared) = (note, true);
                known.clone()
            }
            None if is_full => {
                let detail = format!(
                    "{name} has {MOST_CHANGES} changes, which is the limit. Remove one, or POST next to go on in a new experiment."
                );
                return Err(Error::new(Code::TooLarge, detail));
            }
            None => {
                let (kind, checks) = (ChangeKind::Step, Vec::new());
                changes
                    .add(Change {
                        id: 0,
                        kind,
                        observation,
                        at,
                        gain: None,
                        shift: None,
                        size: None,
                        note,
                        declared: true,
                        checks,
                    })
                    .clone()
            }
        };
        snapshot.revise_changes(&mut transaction, &changes).await?;
        if snapshot.lacks_beam() {
            beam::dismiss(&mut transaction, &snapshot, true).await?;
        }
        transaction.commit().await?;
        Ok(change)
    }

    pub async fn remove_change(&self, name: &str, id: i64) -> Result<()> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        let mut changes = Changes::of(&snapshot.head);
        let place =
            changes.items.iter().position(|change| change.id == id).ok_or_else(|| not_found("change", id, name))?;
        if !changes.items.remove(place).checks.is_empty() {
            changes.vouched = snapshot.head.last_observation;
        }
        snapshot.revise_changes(&mut transaction, &changes).await?;
        Ok(transaction.commit().await?)
    }

    /// Lists a change that a fit has `found`, unless readings have been retracted since the `retraction_revision` that it saw,
    /// which has queued another. The experiment is locked.
    pub async fn record_change(
        &self,
        db: &mut Connection,
        name: &str,
        found: Found,
        retraction_revision: i64,
    ) -> Result<()> {
        let head = &self.read(db, name, None).await?.head;
        if head.retraction_revision != retraction_revision {
            return Ok(());
        }
        let (Found { kind, observation, gain, shift, size, checks }, mut changes) = (found, Changes::of(head));
        let at = observations::time_of(db, head.id, observation).await?.unwrap_or_else(chrono::Utc::now);
        if changes.items.len() >= MOST_CHANGES {
            changes.items.remove(changes.items.iter().position(|change| !change.declared).unwrap_or(0));
        }
        changes.add(Change {
            id: 0,
            kind,
            observation,
            at,
            gain,
            shift,
            size: Some(size),
            note: None,
            declared: false,
            checks,
        });
        changes.announced_after = Some(head.last_suggestion);
        tracing::warn!(experiment = name, first_reading = observation, ?kind, "the readings have changed");
        experiments::set_changes(db, head.id, &changes.to_text()).await
    }
}
