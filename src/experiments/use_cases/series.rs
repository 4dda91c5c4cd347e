//! Freezing the maps that a definition's `model.like` names.

use std::sync::Arc;
use std::time::Duration;

use gp::{Design, EarlierMap, Model};

use crate::definition::{Definition, check_name};
use crate::error::{Code, Error, Result, quoted};
use crate::experiments::wire::changes::Changes;
use crate::experiments::{Experiments, Snapshot};

/// How long a fit that is under way is awaited, before one is made for the occasion.
const AWAIT_FIT: Duration = Duration::from_secs(30);

impl Experiments {
    /// The maps that a definition lacks. Only experiments whose names start with `prefix` may be read.
    pub(super) async fn frozen_for(self: &Arc<Self>, later: &Definition, prefix: &str) -> Result<Vec<Arc<EarlierMap>>> {
        let mut earlier = Vec::new();
        for (name, pointer) in later.unfrozen() {
            check_name(&name, &pointer)?;
            let refuse = |code: Code, rule: &str| {
                Error::new(code, format!("{} cannot be an earlier map. {rule}", quoted(&name))).at(&pointer)
            };
            if !name.starts_with(prefix) {
                let rule = format!(
                    "This token reaches only names that start with {}. Use another token, or leave it out.",
                    quoted(prefix)
                );
                return Err(refuse(Code::Forbidden, &rule));
            } else if later.document["name"] == name {
                return Err(refuse(
                    Code::Invalid,
                    "It is this experiment. To start afresh from its readings, POST a change to its `changes`.",
                ));
            }
            earlier.push(match self.snapshot(&name).await {
                Err(error) if error.code == Code::NotFound => {
                    Err(refuse(Code::Invalid, "There is no such experiment: GET /v1/experiments lists them."))
                }
                Ok(snapshot) if snapshot.head.observations == 0 => {
                    Err(refuse(Code::Invalid, "It has no readings. Tell it some first, or leave it out."))
                }
                found => found.map(|snapshot| (snapshot, pointer.clone())),
            }?);
        }
        let mut maps = Vec::new();
        for (snapshot, pointer) in earlier {
            let name = quoted(&snapshot.head.name);
            maps.push(Arc::new(self.freeze(snapshot, later.design()?.clone()).await.map_err(
                |error| match error.code {
                    Code::Internal | Code::Unavailable | Code::Overloaded => error,
                    _ => Error::invalid(
                        pointer,
                        format!(
                            "{name} cannot be an earlier map. {} Leave it out of `like`, or mend that.",
                            error.detail
                        ),
                    ),
                },
            )?));
        }
        Ok(maps)
    }

    async fn freeze(self: &Arc<Self>, mut snapshot: Snapshot, later: Arc<Design>) -> Result<EarlierMap> {
        let (name, start) = (snapshot.head.name.clone(), tokio::time::Instant::now());
        snapshot.definition.design()?.check_precedes(&later)?;
        while snapshot.fitting && start.elapsed() < AWAIT_FIT && !self.is_closing() {
            tokio::time::sleep(Duration::from_millis(20) + start.elapsed() / 10).await;
            snapshot = self.snapshot(&name).await?;
        }
        let (design, changes) = (snapshot.definition.design()?.clone(), Changes::of(&snapshot.head));
        let fitted = snapshot.fitted.as_ref().filter(|fitted| fitted.timeline.latest == changes.timeline().latest);
        if !design.refit_due(fitted.map(|fitted| fitted.all_observations()), snapshot.head.observations as usize) {
            self.await_fit(&snapshot, AWAIT_FIT).await;
            let cached = self.model(&snapshot).await?;
            return self.querying.run(move || Ok(cached.current().model.frozen(&name, &later)?)).await;
        }
        let memory = self.build_memory.borrow(self.fit_memory(&snapshot)?).await?;
        let (readings, _) = self.all_readings(&snapshot).await?;
        let work = move || {
            let (_memory, options) = (memory, gp::FitOptions::default());
            let fitted = changes.history(&design, &readings, snapshot.fitted.as_deref(), &()).fit(&options)?;
            Ok(Model::new(design, Some(Arc::new(fitted)), readings)?.frozen(&name, &later)?)
        };
        self.querying.run(work).await
    }
}
