//! What each action does to the scan's experiment.
//!
//! The protocol has no ids. The database records which scan is in progress, so that it outlives the process.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::actions::{Action, Plane, Problems, Results, request};
use super::exposure::median;
use super::readings::{self, pending_near};
use crate::compute::lock;
use crate::error::{Code, Error, Result};
use crate::experiments::{Experiments, Snapshot};
use crate::store::ariane;
use crate::store::suggestions::Status;

/// The cut-offs follow the usual exposure once it has moved by this factor. Each change rebuilds the model.
const DRIFT: f64 = 1.1;
/// Cut-offs are advised from so many readings on.
const FEWEST_FOR_ADVICE: usize = 5;

/// `metadata.ariane` of a scan's experiment.
#[derive(Serialize, Deserialize)]
struct Notes {
    #[serde(flatten)]
    plane: Plane,
    /// The cut-offs were last set as counts at this exposure.
    exposure: Option<f64>,
    #[serde(default)]
    ended: bool,
}

pub struct Scans {
    pub experiments: Arc<Experiments>,
    stem: String,
    /// The times from the last point, which a restart may forget.
    travel: Mutex<Option<Value>>,
}

pub fn busy() -> Value {
    json!({"busy": true})
}

fn done() -> Value {
    json!({"success": true})
}

impl Scans {
    pub fn new(experiments: Arc<Experiments>, stem: String) -> Arc<Self> {
        Arc::new(Self { experiments, stem, travel: Mutex::default() })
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

    async fn in_progress(&self) -> Result<Option<Snapshot>> {
        let running = ariane::running(&mut self.experiments.store.connection().await?, &self.stem).await?;
        let Some(name) = running else { return Ok(None) };
        self.experiments.snapshot(&name).await.map(Some)
    }

    async fn scan(&self) -> Result<Snapshot> {
        self.in_progress()
            .await?
            .ok_or_else(|| Error::new(Code::Conflict, "No scan is in progress. Send `reset` first."))
    }

    async fn patch(&self, scan: &Snapshot, changes: Value) -> Result<()> {
        self.experiments.patch(&scan.head.name, request(changes)?, None, "").await.map(drop)
    }

    async fn reset(&self, plane: &Plane, key: &str) -> Result<Value> {
        let name = format!("{}-{key}", self.stem);
        let earlier = self.in_progress().await?.filter(|scan| scan.head.name != name);
        let input = |axis: usize| {
            let ([min, max], name) = (plane.limits[axis], ["a", "b"][axis]);
            let unit = plane
                .axes
                .map(|axes| format!("× ({})", axes[axis].map(|component| (component + 0.0).to_string()).join(" ")));
            json!({"name": name, "min": min, "max": max, "unit": unit})
        };
        let definition = json!({
            "name": name, "inputs": [input(0), input(1)], "outputs": {"tasks": ["counts"]}, "model": {"noise": "poisson"},
            "metadata": {"ariane": Notes { plane: plane.clone(), exposure: None, ended: false }},
        });
        self.experiments.create(request(definition)?, "").await?;
        if let Some(earlier) = earlier {
            self.end(&earlier).await?;
        }
        ariane::set_running(&mut self.experiments.store.connection().await?, &name, Some(&self.stem)).await?;
        *lock(&self.travel) = None;
        tracing::info!(experiment = name, "NICOS began a scan");
        Ok(done())
    }

    async fn store(&self, results: &Results, key: &str) -> Result<Value> {
        let scan = self.scan().await?;
        let usual = readings::store(&self.experiments, &scan, results, key).await?;
        *lock(&self.travel) = results.travel();
        self.set_cutoffs(&scan, usual.exposure).await?;
        Ok(done())
    }

    /// Turns the plane's cut-offs into rates at the usual `exposure`, unless someone has set others since.
    async fn set_cutoffs(&self, scan: &Snapshot, exposure: f64) -> Result<()> {
        let document = &scan.definition.document;
        let Ok(notes) = Notes::deserialize(&document["metadata"]["ariane"]) else { return Ok(()) };
        let present = ["background", "saturation"].map(|field| document["steering"][field].as_f64());
        let is_due = |last: f64| !(1.0 / DRIFT..DRIFT).contains(&(exposure / last));
        let is_wanted = scan.definition.design().is_ok_and(|design| steer::honours_cutoffs(design));
        if !is_wanted || !notes.exposure.is_none_or(|last| is_due(last) && present == notes.plane.cutoffs(last)) {
            return Ok(());
        }
        let [background, saturation] = notes.plane.cutoffs(exposure);
        let steering = json!({"background": background, "saturation": saturation});
        self.patch(scan, json!({"steering": steering, "metadata": {"ariane": {"exposure": exposure}}})).await
    }

    async fn suggest(&self) -> Result<Value> {
        let scan = self.scan().await?;
        // NICOS has one point in hand at a time, so any that is still pending gave no counts.
        self.abandon_pending(&scan).await?;
        let ask = request(json!({"pausable": true, "travel": *lock(&self.travel)}))?;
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
        let scan = self.scan().await?;
        for id in problems.locs.iter().filter_map(|x| pending_near(&scan, x)) {
            self.experiments.close_suggestion(&scan.head.name, id, Status::Failed).await?;
        }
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
        let scan = self.scan().await?;
        let exposure = readings::usual(&self.experiments, &scan).await?.exposure;
        let (readings, _) = self.experiments.all_readings(&scan).await?;
        let counts = || (0..readings.len()).map(|row| exposure * readings.intensity(row).max(0.0));
        let median = median(counts()).filter(|_| readings.len() >= FEWEST_FOR_ADVICE);
        let (background, top) = (median.map(|median| median + 3.0 * median.sqrt()), counts().fold(0.0, f64::max));
        let threshold = background.filter(|low| top > *low).map(|low| 0.5 * (low + top));
        Ok(json!({"success": true, "level_backgr": background, "thresh_intens": threshold}))
    }

    async fn stop(&self) -> Result<Value> {
        if let Some(scan) = self.in_progress().await? {
            self.end(&scan).await?;
        }
        Ok(done())
    }

    async fn end(&self, scan: &Snapshot) -> Result<()> {
        if !scan.head.archived {
            self.abandon_pending(scan).await?;
            self.patch(scan, json!({"metadata": {"ariane": {"ended": true}}})).await?;
        }
        ariane::set_running(&mut self.experiments.store.connection().await?, &scan.head.name, None).await
    }

    async fn abandon_pending(&self, scan: &Snapshot) -> Result<()> {
        for id in scan.pending.iter().map(|own| &own.id) {
            self.experiments.close_suggestion(&scan.head.name, *id, Status::Abandoned).await?;
        }
        Ok(())
    }
}
