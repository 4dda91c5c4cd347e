//! What each action does to the scan's experiment.
//!
//! The protocol has no ids. The scan in progress is the newest experiment with the stem's name, unless its metadata say
//! that it has ended, so it outlives the process.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::actions::{Action, Location, Plane, Problems, Results};
use crate::compute::lock;
use crate::error::{Code, Error, Result};
use crate::experiments::{Experiments, Snapshot};
use crate::json;
use crate::store::suggestions::Status;
use crate::store::{experiments, observations};

/// A reading answers a suggestion if it lies within this share of each range from it.
const NEAR: f64 = 0.05;
/// Cut-offs are advised from so many readings on.
const FEWEST_FOR_ADVICE: usize = 5;

/// `metadata.ariane` of a scan's experiment.
#[derive(Serialize, Deserialize)]
struct Notes {
    #[serde(flatten)]
    plane: Plane,
    /// That of the first reading. The cut-offs are counts at this monitor.
    monitor: Option<f64>,
    #[serde(default)]
    ended: bool,
}

/// What the last requests said, which a restart may forget.
#[derive(Default)]
struct Recent {
    travel: Option<Value>,
    /// After a skipped point, NICOS may send the one before it again.
    has_skipped: bool,
}

pub struct Scans {
    pub experiments: Arc<Experiments>,
    stem: String,
    recent: Mutex<Recent>,
}

pub fn busy() -> Value {
    json!({"busy": true})
}

fn done() -> Value {
    json!({"success": true})
}

fn request<T: DeserializeOwned>(body: Value) -> Result<T> {
    json::typed(&body, "")
}

impl Scans {
    pub fn new(experiments: Arc<Experiments>, stem: String) -> Arc<Self> {
        Arc::new(Self { experiments, stem, recent: Mutex::default() })
    }

    /// Tries for as long as the database is away, while NICOS is told `busy`. The `key` makes that safe.
    pub async fn carry_out(self: Arc<Self>, action: Action) -> Result<Value> {
        let nonce: u64 = StdRng::from_os_rng().random();
        let key = format!("{}-{:04x}", chrono::Utc::now().format("%Y%m%d-%H%M%S"), nonce as u16);
        let unique = format!("{key}-{nonce:x}");
        loop {
            let reply = match &action {
                Action::Ping => {
                    Ok(json!({"success": true, "version": format!("beampilot {}", env!("CARGO_PKG_VERSION"))}))
                }
                Action::Reset(plane) => self.reset(plane, &key).await,
                Action::Result(results) => self.store(results, &unique).await,
                Action::NextLocation => self.suggest().await,
                Action::Problems(problems) => self.avoid(problems).await,
                Action::Heuristics => self.advise().await,
                Action::Stop => self.stop().await,
            };
            match reply {
                Err(error) if error.is_retryable() && self.experiments.is_closing() => return Ok(busy()),
                Err(error) if error.is_retryable() => tokio::time::sleep(Duration::from_millis(300)).await,
                reply => return reply,
            }
        }
    }

    async fn in_progress(&self) -> Result<Option<(Snapshot, Notes)>> {
        let newest = experiments::newest_dated(&mut self.experiments.store.connection().await?, &self.stem).await?;
        let Some(name) = newest else { return Ok(None) };
        let snapshot = self.experiments.snapshot(&name).await?;
        let notes = Notes::deserialize(&snapshot.definition.document["metadata"]["ariane"]).ok();
        Ok(notes.filter(|notes| !notes.ended).map(|notes| (snapshot, notes)))
    }

    async fn scan(&self) -> Result<(Snapshot, Notes)> {
        self.in_progress()
            .await?
            .ok_or_else(|| Error::new(Code::Conflict, "No scan is in progress. Send `reset` first."))
    }

    async fn patch(&self, scan: &Snapshot, changes: Value) -> Result<()> {
        self.experiments.patch(&scan.head.name, request(changes)?, None).await.map(drop)
    }

    async fn reset(&self, plane: &Plane, key: &str) -> Result<Value> {
        let name = format!("{}-{key}", self.stem);
        let earlier = self.in_progress().await?.filter(|scan| scan.0.head.name != name);
        let input = |axis: usize| {
            let ([min, max], name) = (plane.limits[axis], ["a", "b"][axis]);
            let unit =
                plane.axes.map(|axes| format!("× ({})", axes[axis].map(|own| (own + 0.0).to_string()).join(" ")));
            json!({"name": name, "min": min, "max": max, "unit": unit})
        };
        let definition = json!({
            "name": name, "inputs": [input(0), input(1)], "outputs": {"tasks": ["counts"]}, "model": {"noise": "poisson"},
            "metadata": {"ariane": Notes { plane: plane.clone(), monitor: None, ended: false }},
        });
        self.experiments.create(request(definition)?).await?;
        *lock(&self.recent) = Recent::default();
        tracing::info!(experiment = name, "NICOS began a scan");
        if let Some((earlier, _)) = earlier {
            self.end(&earlier).await?;
        }
        Ok(done())
    }

    async fn store(&self, results: &Results, key: &str) -> Result<Value> {
        let (scan, notes) = self.scan().await?;
        let exposure = |monitor: f64| if monitor > 0.0 { monitor } else { 1.0 };
        let has_skipped = lock(&self.recent).has_skipped;
        if let (true, [x], [[detector, monitor]]) = (has_skipped, &results.locs[..], results.counts.as_slice()) {
            let mut db = self.experiments.store.connection().await?;
            let last = observations::page(&mut db, scan.head.id, scan.head.last_observation - 1, 1, true).await?;
            if last.iter().any(|last| last.x == x && last.y == [*detector] && last.exposure == exposure(*monitor)) {
                lock(&self.recent).has_skipped = false;
                return Ok(done());
            }
        }
        let metadata = json!({"travel_time": results.travel_time, "counting_time": results.counting_time});
        let rows = results.locs.iter().zip(&results.counts).enumerate().map(|(index, (x, [detector, monitor]))| {
            let suggestion = pending_near(&scan, x).filter(|_| index == 0);
            json!({"x": x, "y": detector, "exposure": exposure(*monitor), "suggestion": suggestion,
                   "key": format!("{key}:{index}"), "metadata": metadata})
        });
        let told = request(json!({"observations": rows.collect::<Vec<_>>()}))?;
        let ids = self.experiments.tell(&scan.head.name, told).await?.ids;
        *lock(&self.recent) = Recent { travel: results.travel(), has_skipped: false };

        let first_monitor = results.counts.iter().map(|counts| counts[1]).find(|monitor| *monitor > 0.0);
        let known = notes.monitor.filter(|monitor| *monitor > 0.0);
        if notes.monitor.is_none() || known.is_none() && first_monitor.is_some() {
            self.set_cutoffs(&scan, &notes.plane, first_monitor.unwrap_or(0.0)).await?;
        }
        if known.or(first_monitor).is_some() {
            // Counts with no monitor cannot be set beside counts with one.
            let mut unmonitored: Vec<i64> =
                ids.iter().zip(&results.counts).filter(|own| own.1[1] == 0.0).map(|own| *own.0).collect();
            unmonitored.extend((1..ids[0]).take_while(|_| notes.monitor == Some(0.0)));
            if !unmonitored.is_empty() {
                self.experiments
                    .set_all_retracted(&scan.head.name, request(json!({"ids": unmonitored}))?, true)
                    .await?;
            }
        }
        Ok(done())
    }

    /// Turns the plane's cut-offs into rates. Those that make no sense are left out, since the reading is stored.
    async fn set_cutoffs(&self, scan: &Snapshot, plane: &Plane, monitor: f64) -> Result<()> {
        let rate = |counts: f64| {
            Some(counts / if monitor > 0.0 { monitor } else { 1.0 }).filter(|own| own.abs() <= gp::LARGEST_NUMBER)
        };
        let background = plane.level_backgr.and_then(rate);
        let saturation = plane.thresh_intens.and_then(rate).filter(|high| *high > background.unwrap_or(0.0));
        let steering = json!({"background": background, "saturation": saturation});
        self.patch(scan, json!({"steering": steering, "metadata": {"ariane": {"monitor": monitor}}})).await
    }

    async fn suggest(&self) -> Result<Value> {
        let (scan, _) = self.scan().await?;
        // NICOS has one point in hand at a time, so any that is still pending gave no counts.
        self.abandon_pending(&scan).await?;
        let ask = request(json!({"pausable": true, "travel": lock(&self.recent).travel}))?;
        let answer = match self.experiments.ask(&scan.head.name, ask, "ariane").await {
            Err(error) if error.code == Code::Exhausted => return Ok(json!({"success": true, "stop": true})),
            answer => answer?,
        };
        Ok(match answer.suggestions.first() {
            Some(next) => json!({"success": true, "loc": next.x, "stop": answer.stop.advised}),
            None => busy(),
        })
    }

    async fn avoid(&self, problems: &Problems) -> Result<Value> {
        let (scan, _) = self.scan().await?;
        for id in problems.locs.iter().filter_map(|x| pending_near(&scan, x)) {
            self.experiments.close_suggestion(&scan.head.name, id, Status::Failed).await?;
        }
        lock(&self.recent).has_skipped = true;
        let present = scan.definition.document["steering"]["constraints"].as_array();
        let mut constraints = present.cloned().unwrap_or_default();
        for (center, [[a, b], [c, d]]) in problems.locs.iter().zip(&problems.matrices_ellipses) {
            // The ellipse's half-widths along the axes.
            let radii = [d, a].map(|other| (other / (a * d - b * c)).sqrt());
            let ellipse = json!({"exclude_ellipse": {"on": ["a", "b"], "center": center, "radii": radii}});
            if radii.iter().all(|radius| radius.is_normal()) && !constraints.contains(&ellipse) {
                constraints.push(ellipse);
            }
        }
        match self.patch(&scan, json!({"steering": {"constraints": constraints}})).await {
            // With no room left for one more ellipse, the failure alone keeps suggestions away.
            Err(error) if matches!(error.code, Code::Invalid | Code::TooLarge) => Ok(done()),
            patched => patched.map(|()| done()),
        }
    }

    /// The background is the median count plus three of its deviations, and the threshold is half way from there to
    /// the highest.
    async fn advise(&self) -> Result<Value> {
        let (scan, notes) = self.scan().await?;
        let (readings, _) = self.experiments.all_readings(&scan).await?;
        let monitor = notes.monitor.filter(|monitor| *monitor > 0.0).unwrap_or(1.0);
        let mut counts: Vec<f64> = (0..readings.len()).map(|row| monitor * readings.intensity(row).max(0.0)).collect();
        counts.sort_by(f64::total_cmp);
        let median = (counts.len() >= FEWEST_FOR_ADVICE).then(|| counts[counts.len() / 2]);
        let background = median.map(|median| median + 3.0 * median.sqrt());
        let threshold =
            background.zip(counts.last()).filter(|(low, top)| *top > low).map(|(low, top)| 0.5 * (low + top));
        Ok(json!({"success": true, "level_backgr": background, "thresh_intens": threshold}))
    }

    async fn stop(&self) -> Result<Value> {
        if let Some((scan, _)) = self.in_progress().await? {
            self.end(&scan).await?;
        }
        Ok(done())
    }

    async fn end(&self, scan: &Snapshot) -> Result<()> {
        if scan.head.archived {
            return Ok(());
        }
        self.abandon_pending(scan).await?;
        self.patch(scan, json!({"metadata": {"ariane": {"ended": true}}})).await
    }

    async fn abandon_pending(&self, scan: &Snapshot) -> Result<()> {
        for (id, _) in &scan.pending {
            self.experiments.close_suggestion(&scan.head.name, *id, Status::Abandoned).await?;
        }
        Ok(())
    }
}

fn pending_near(scan: &Snapshot, location: &Location) -> Option<i64> {
    let is_near = |x: &[f64]| {
        scan.space().inputs.iter().zip(x).zip(location).all(|((input, a), b)| input.unit_distance(*a, *b) <= NEAR)
    };
    scan.pending.iter().rev().find(|(_, x)| is_near(x)).map(|pending| pending.0)
}
