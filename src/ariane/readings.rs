//! Storing a scan's results, all in one unit of exposure.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::actions::{Results, request};
use super::exposure::{Count, Unit, Usual};
use crate::error::Result;
use crate::experiments::{Experiments, Snapshot};
use crate::store::observations::{self, Observation};
use crate::store::suggestions::Status;

const PAGE: i64 = 10_000;
/// A reading answers a suggestion if it lies within this share of each range from it.
const NEAR: f64 = 0.05;

/// A reading's `metadata`.
#[derive(Clone, Serialize, Deserialize)]
struct Notes {
    travel_time: Option<f64>,
    /// Required though it may be null, which tells NICOS's readings from those that a person adds.
    #[serde(deserialize_with = "Option::deserialize")]
    counting_time: Option<f64>,
    monitor: Option<f64>,
    exposure_unit: Option<Unit>,
    /// The same reading in an earlier unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    replaces: Option<i64>,
}

/// A point that NICOS has measured.
struct Point {
    x: Vec<f64>,
    count: Count,
    notes: Notes,
    key: Option<String>,
    /// None until it is told.
    stored: Option<Stored>,
}

struct Stored {
    id: i64,
    unit: Unit,
    is_retracted: bool,
}

impl Point {
    fn stored(row: Observation) -> Option<Self> {
        let mut notes: Notes = serde_json::from_str(&row.metadata?.0).ok()?;
        // Release 0.2.0 kept the monitor only as the exposure, which was 1 without one.
        let count = Count::new(*row.y.first()?, *notes.monitor.get_or_insert(row.exposure), notes.counting_time);
        let unit = notes.exposure_unit.unwrap_or(if count.is_monitored() { Unit::Monitor } else { Unit::Point });
        let stored = Some(Stored { id: row.id, unit, is_retracted: row.retracted_at.is_some() });
        Some(Self { x: row.x, count, notes, key: row.key, stored })
    }

    /// After a stop or a failed move NICOS sends its last point again, with the same time and with a journey that ended
    /// before it began. A true repeat answers a suggestion, or is replayed and so took no time.
    fn is_sent_again(&self, last: &Self, scan: &Snapshot) -> bool {
        let is_asked_for = scan.pending.iter().any(|own| scan.space().same_position(&own.x, &self.x));
        let is_stale = self.notes.travel_time.is_some_and(|seconds| seconds < 0.0);
        let is_replayed = self.notes.counting_time == Some(0.0);
        self.x == last.x && self.count == last.count && (is_stale || !is_asked_for && !is_replayed)
    }

    fn reading(&self, usual: &Usual, key: &str, suggestion: Option<i64>) -> Value {
        let replaces = self.stored.as_ref().map(|stored| stored.id);
        let notes = Notes { exposure_unit: Some(usual.unit), replaces, ..self.notes.clone() };
        json!({"x": self.x, "y": self.count.detector, "exposure": usual.exposure_of(&self.count), "key": key,
               "suggestion": suggestion, "metadata": notes})
    }
}

pub fn pending_near(scan: &Snapshot, location: &[f64]) -> Option<i64> {
    let is_near = |x: &[f64]| {
        scan.space().inputs.iter().zip(x).zip(location).all(|((input, a), b)| input.unit_distance(*a, *b) <= NEAR)
    };
    scan.pending.iter().rev().find(|own| is_near(&own.x)).map(|pending| pending.id)
}

/// The points so far, each in its latest unit; and the ids of their earlier forms that are still in the model.
async fn history(experiments: &Experiments, scan: &Snapshot) -> Result<(Vec<Point>, Vec<i64>)> {
    let mut db = experiments.store.connection().await?;
    let (mut points, mut replaced, mut after) = (Vec::<Point>::new(), vec![], 0);
    while after < scan.head.last_observation {
        let rows = observations::page(&mut db, scan.head.id, after, PAGE, true).await?;
        after = rows.last().map_or(i64::MAX, |row| row.id);
        for point in rows.into_iter().filter_map(Point::stored) {
            let is_earlier_form =
                |id| points.iter().position(|other| other.stored.as_ref().is_some_and(|stored| stored.id == id));
            match point.notes.replaces.and_then(is_earlier_form) {
                Some(place) => {
                    let earlier = std::mem::replace(&mut points[place], point).stored;
                    replaced.extend(earlier.filter(|stored| !stored.is_retracted).map(|stored| stored.id));
                }
                None => points.push(point),
            }
        }
    }
    Ok((points, replaced))
}

pub async fn usual(experiments: &Experiments, scan: &Snapshot) -> Result<Usual> {
    let (points, _) = history(experiments, scan).await?;
    Ok(Usual::of(&points.iter().map(|point| point.count).collect::<Vec<_>>()))
}

/// Stores the `results`, and gives the scan's usual point. If they bring its first monitor or its first counting time,
/// the earlier readings are told again in that unit. With the same `key`, it finishes what an outage cut short.
pub async fn store(experiments: &Experiments, scan: &Snapshot, results: &Results, key: &str) -> Result<Usual> {
    let (name, (mut points, mut to_retract)) = (&scan.head.name, history(experiments, scan).await?);
    let is_of_this_request = |point: &Point| point.key.as_ref().is_some_and(|other| other.starts_with(key));
    if !points.iter().any(is_of_this_request) {
        for (index, (x, [detector, monitor])) in results.locs.iter().zip(&results.counts).enumerate() {
            let Some(detector) = detector.0 else {
                if let Some(id) = pending_near(scan, x) {
                    experiments.close_suggestion(name, id, Status::Abandoned).await?;
                }
                continue;
            };
            let (Results { travel_time, counting_time, .. }, monitor) = (results, monitor.0.unwrap_or(0.0));
            let (travel_time, counting_time) = (*travel_time, *counting_time);
            let notes =
                Notes { travel_time, counting_time, monitor: Some(monitor), exposure_unit: None, replaces: None };
            let (count, key) = (Count::new(detector, monitor, counting_time), Some(format!("{key}:{index}")));
            let point = Point { x: x.to_vec(), count, notes, key, stored: None };
            if results.locs.len() > 1 || !points.last().is_some_and(|last| point.is_sent_again(last, scan)) {
                points.push(point);
            }
        }
    }

    let counts: Vec<Count> = points.iter().map(|point| point.count).collect();
    let usual = Usual::of(&counts);
    let (mut readings, mut dark_readings) = (vec![], vec![]);
    let mut answered = results.locs.first().and_then(|x| pending_near(scan, x));
    for (point, is_dark) in points.iter().zip(usual.without_beam(&counts)) {
        match &point.stored {
            None => {
                let suggestion = answered.take_if(|id| pending_near(scan, &point.x) == Some(*id));
                dark_readings.extend(is_dark.then_some(readings.len()));
                readings.push(point.reading(&usual, point.key.as_deref().unwrap_or(key), suggestion));
            }
            Some(stored) if stored.is_retracted => {}
            Some(stored) if stored.unit != usual.unit => {
                to_retract.push(stored.id);
                readings.extend((!is_dark).then(|| point.reading(&usual, &format!("{key}:for {}", stored.id), None)));
            }
            Some(stored) => to_retract.extend((is_dark && is_of_this_request(point)).then_some(stored.id)),
        }
    }
    if !readings.is_empty() {
        let ids = experiments.tell(name, request(json!({"observations": readings}))?).await?.ids;
        to_retract.extend(dark_readings.into_iter().map(|place| ids[place]));
    }
    if !to_retract.is_empty() {
        experiments.set_all_retracted(name, request(json!({"ids": to_retract}))?, true).await?;
    }
    Ok(usual)
}
