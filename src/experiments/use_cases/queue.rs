//! Positions that someone wants measured, which asks hand out before any of the model's.

use ndarray::Array2;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::definition::{Definition, language, read_positions};
use crate::error::{Code, Error, Result};
use crate::experiments::wire::outage::Outage;
use crate::experiments::wire::position::Position;
use crate::experiments::{Experiments, Snapshot};
use crate::store::{Connection, observations, queue};

/// Every ask reads the whole queue.
const LONGEST_QUEUE: usize = 1000;
/// Of positions with candidates, in one request: about a second's work.
const MOST_COMPARISONS: usize = 50_000_000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"positions": [[0.25, 1.5]]}))]
pub struct QueueRequest {
    /// Each is moved to the nearest motor step or candidate.
    #[schema(value_type = Vec<language::Position>, min_items = 1, max_items = 1000)]
    positions: Box<RawValue>,
}

#[derive(Serialize, ToSchema)]
pub struct QueuedPosition {
    id: i64,
    #[schema(value_type = Vec<language::Coordinate>)]
    x: Position,
    /// False while a later change of the bounds or constraints forbids it. Asks then pass it over.
    feasible: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Queue {
    /// In the order in which they are handed out.
    pub items: Vec<QueuedPosition>,
    revision: i64,
}

/// What an ask hands out before the model's choice: a check of the beam, and what it takes from the queue.
#[derive(Default)]
pub(super) struct Taken {
    pub positions: Vec<steer::Granted>,
    /// The outage to which the first positions belong, and how many they are: steps towards its check, and then that.
    /// One that has been dropped has none.
    pub check: Option<(Outage, usize)>,
    /// The entries that leave the queue. A step towards one that is out of reach leaves it there.
    pub ids: Vec<i64>,
}

impl Experiments {
    pub async fn queued(&self, name: &str) -> Result<Queue> {
        let snapshot = self.snapshot(name).await?;
        let design = snapshot.definition.design()?;
        let item = |(id, x): &(i64, Vec<f64>)| QueuedPosition {
            id: *id,
            x: Position::new(x.clone(), snapshot.space()),
            feasible: steer::allows(design, x),
        };
        Ok(Queue { items: snapshot.queue.iter().map(item).collect(), revision: snapshot.head.revision })
    }

    /// Queues all the positions or none, and gives their entries.
    pub async fn enqueue(&self, name: &str, request: QueueRequest) -> Result<Queue> {
        let earlier = self.snapshot(name).await?;
        let definition = earlier.definition.clone();
        let positions = self.querying.run(move || request.read(&definition)).await?;
        let (mut transaction, snapshot) = self.writable(name).await?;
        snapshot.check_same(&earlier)?;
        let (waiting, count) = (snapshot.queue.len(), positions.nrows());
        if waiting + count > LONGEST_QUEUE {
            let detail = format!(
                "{waiting} positions are queued, and {count} more would pass the limit of {LONGEST_QUEUE}. \
                 Wait for some to be measured, or remove some."
            );
            return Err(Error::new(Code::TooLarge, detail).at("/positions"));
        }
        let last = queue::append(&mut transaction, snapshot.head.id, positions.view()).await?;
        transaction.commit().await?;
        let entries = (last + 1 - count as i64..).zip(positions.outer_iter());
        let items = entries
            .map(|(id, x)| QueuedPosition { id, x: Position::new(x.to_vec(), snapshot.space()), feasible: true })
            .collect();
        Ok(Queue { items, revision: snapshot.head.revision + 1 })
    }

    /// Removes one position, or all.
    pub async fn dequeue(&self, name: &str, id: Option<i64>) -> Result<()> {
        let (mut transaction, snapshot) = self.writable(name).await?;
        if let (false, Some(id)) = (queue::remove(&mut transaction, snapshot.head.id, id).await?, id) {
            let detail = format!("The queue of {name} has no position {id}. An ask may have handed it out already.");
            return Err(Error::new(Code::NotFound, detail));
        }
        Ok(transaction.commit().await?)
    }
}

/// The check for an `outage`, and the first queued positions, as far as the ask's options, the constraints and
/// `max_move` allow.
pub(super) async fn take(
    db: &mut Connection,
    snapshot: &Snapshot,
    ask: steer::Ask,
    outage: Option<Outage>,
) -> Result<Taken> {
    let (dropped, outage) =
        (outage.clone().filter(|outage| !outage.beam.is_open()), outage.filter(|outage| outage.beam.is_open()));
    let dropped = dropped.map(|outage| (outage, 0));
    if snapshot.queue.is_empty() && outage.is_none() {
        return Ok(Taken { check: dropped, ..Taken::default() });
    }
    let (design, inputs) = (snapshot.definition.design()?.clone(), snapshot.space().inputs.len());
    let last = observations::last_positions(db, &snapshot.head, 1).await?;
    let last = Array2::from_shape_vec((last.len() / inputs, inputs), last).map_err(Error::internal)?;
    let model = snapshot.current_model();
    let checks = outage.iter().filter_map(|outage| outage.beam.check()).map(|check| &check.x);
    let requests: Vec<Vec<f64>> = checks.chain(snapshot.queue.iter().map(|(_, x)| x)).cloned().collect();
    // Not in a compute pool, which could be full: the instrument waits for this.
    let grant = move || steer::grant(&design, model.as_ref(), last.view(), &ask, &requests);
    let granted = tokio::task::spawn_blocking(grant).await??;
    let entry = |request: usize| snapshot.queue.get(request.checked_sub(usize::from(outage.is_some()))?);
    let ids = granted.iter().filter_map(|granted| Some(entry(granted.fulfils?)?.0)).collect();
    let to_check = match granted.iter().enumerate().find_map(|(place, own)| Some((place, own.fulfils?))) {
        Some((place, 0)) => place + 1,
        Some(_) => 0,
        None => granted.len(),
    };
    let check = outage.filter(|_| to_check > 0).map(|outage| (outage, to_check)).or(dropped);
    Ok(Taken { positions: granted, check, ids })
}

impl QueueRequest {
    fn read(&self, definition: &Definition) -> Result<Array2<f64>> {
        let (space, design) = (&definition.space, definition.design()?);
        let candidates = definition.candidates.as_ref().map_or(1, |rows| rows.nrows().max(1));
        let most = (MOST_COMPARISONS / candidates).clamp(1, LONGEST_QUEUE);
        let wanted = read_positions(&self.positions, "/positions", space, most)?;
        let mut numbers = Vec::with_capacity(wanted.len());
        for (index, nearest) in steer::nearest_allowed(design, wanted.view())?.into_iter().enumerate() {
            let refuse =
                |rule: String| Error::invalid(format!("/positions/{index}"), format!("{rule} Nothing was queued."));
            let mut values = space.inputs.iter().zip(wanted.row(index)).filter(|(input, _)| !input.context);
            if let Some((input, value)) = values.find(|(input, value)| !(input.min..=input.max).contains(*value)) {
                let gp::Input { name, min, max, .. } = input;
                return Err(refuse(format!(
                    "{name:?} is {value:?}, outside its range of {min:?} to {max:?}. Move the position, or widen the range."
                )));
            }
            let rule = "The constraints forbid this position, or the step or candidate nearest to it. \
                        Move it, or change `steering.constraints`.";
            numbers.extend(nearest.ok_or_else(|| refuse(rule.into()))?);
        }
        Array2::from_shape_vec(wanted.dim(), numbers).map_err(Error::internal)
    }
}
