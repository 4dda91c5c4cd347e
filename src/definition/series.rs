//! Definitions that follow earlier experiments.

use std::sync::Arc;

use gp::{EarlierMap, Space};
use serde_json::{Value, json};

use super::patch::merge;
use super::{Definition, Draft, with_defaults};
use crate::error::Result;
use crate::limits::Limits;

/// The names in a document's `model.like`.
pub fn like(document: &Value) -> impl Iterator<Item = &str> {
    document["model"]["like"].as_array().into_iter().flatten().filter_map(Value::as_str)
}

impl Draft {
    pub fn sets_like(&self) -> bool {
        self.fields().is_ok_and(|fields| like(&fields.into()).next().is_some())
    }
}

impl Definition {
    /// The names in `model.like` whose maps it lacks, each with its pointer.
    pub fn unfrozen(&self) -> Vec<(String, String)> {
        let lacking =
            like(&self.document).enumerate().filter(|(_, name)| self.earlier.iter().all(|map| map.name != *name));
        lacking.map(|(index, name)| (name.into(), format!("/model/like/{index}"))).collect()
    }

    /// With those of some `more` maps that it names.
    pub fn with_earlier(self, more: &[Arc<EarlierMap>], limits: &Limits) -> Result<Self> {
        if more.is_empty() {
            return Ok(self);
        }
        Self::assemble(
            self.document,
            self.space,
            self.candidates,
            self.model_bounds,
            &[&self.earlier, more].concat(),
            limits,
        )?
        .checked()
    }

    /// The next of its series, with a `patch` that names it. It follows the first, which is often the best measured, and this.
    pub fn next(&self, patch: &Draft, limits: &Limits) -> Result<Self> {
        patch.name()?;
        let mut document = self.document.clone();
        let names = json!(Vec::from_iter(like(&self.document).take(1).chain(self.document["name"].as_str())));
        merge(&mut document, json!({"model": {"like": names, "likeness": null}}), "");
        merge(&mut document, patch.fields()?.into(), "");
        let document = with_defaults(document.as_object().cloned().unwrap_or_default());
        let space = Space::read(&document["inputs"], &document["outputs"], &limits.for_gp())?;
        let candidates =
            if patch.candidates.0.is_some() { patch.candidates(&space, limits)? } else { self.candidates.clone() };
        // The first may be purged by now, but its map serves as long as it is of the same positions and outputs.
        let is_same = space.inputs == self.space.inputs && space.outputs == self.space.outputs;
        let bounds = space.bounds();
        Self::assemble(document, space, candidates, bounds, if is_same { &self.earlier } else { &[] }, limits)?
            .checked()
    }
}
