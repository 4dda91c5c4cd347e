//! Changing a definition in mid-run.

use gp::{Outputs, Space};
use serde_json::{Map, Value};

use super::{Definition, Draft, with_defaults};
use crate::error::{Error, Result};
use crate::json;
use crate::limits::Limits;
use crate::store::experiments::Reach;

impl Definition {
    /// Applies a JSON merge patch (RFC 7396). `None` if it changes nothing.
    pub fn patched(&self, patch: &Draft, limits: &Limits) -> Result<Option<(Self, Reach)>> {
        let mut merged = self.document.clone();
        merge(&mut merged, Value::Object(patch.fields()?), "");
        let document = with_defaults(merged.as_object().cloned().unwrap_or_default());
        if document["name"] != self.document["name"] {
            return Err(Error::invalid(
                "/name",
                "The name cannot change. Export the experiment and import it as another.",
            ));
        }
        json::check_size(document.to_string().len(), 4 * json::LARGEST_TREE, "")?;
        let space = Space::read(&document["inputs"], &document["outputs"], &limits.for_gp())?;
        check_same_columns(&self.space, &space)?;
        let candidates = match patch.candidates.0 {
            Some(_) => patch.candidates(&space, limits)?,
            None => self.candidates.clone(),
        };

        let changed = |key: &str| !json::same(&self.document[key], &document[key]);
        let pairs = || space.inputs.iter().zip(&self.space.inputs);
        let periods_changed = pairs().any(|(new, old)| new.periodic != old.periodic);
        let is_new_model = changed("model")
            || pairs().any(|(new, old)| {
                new.log != old.log || new.choices != old.choices || new.is_parked() != old.is_parked()
            });
        let reach = if is_new_model || periods_changed {
            Reach::Model
        } else if ["inputs", "outputs", "steering", "seed"].into_iter().any(changed) || candidates != self.candidates {
            Reach::Design
        } else if document != self.document {
            Reach::Notes
        } else {
            return Ok(None);
        };
        let bounds = if is_new_model { space.bounds() } else { self.model_bounds.clone() };
        Ok(Some((
            Self::assemble(document, space, candidates, bounds, &self.earlier, limits)?
                .checked()?
                .honoured(Some(self))?,
            reach,
        )))
    }

    /// With a comparison's winner, which was fitted within the present `model_bounds`.
    pub fn with_model(&self, model: Value, limits: &Limits) -> Result<Self> {
        let mut document = self.document.clone();
        let like = document["model"].get("like").filter(|_| model.get("like").is_none_or(Value::is_null)).cloned();
        document["model"] = model;
        like.into_iter().for_each(|like| document["model"]["like"] = like);
        let document = with_defaults(document.as_object().cloned().unwrap_or_default());
        Self::assemble(
            document,
            self.space.clone(),
            self.candidates.clone(),
            self.model_bounds.clone(),
            &self.earlier,
            limits,
        )?
        .checked()
    }
}

/// Whether the value at `pointer` is a choice, which a patch replaces whole: merged, it would have two keys.
fn is_choice(pointer: &str) -> bool {
    pointer == "/outputs"
        || pointer == "/steering/acquisition"
        || pointer == "/steering/start"
        || pointer.starts_with("/model/") && pointer != "/model/parameters"
}

pub(super) fn merge(target: &mut Value, patch: Value, pointer: &str) {
    let fields = match patch {
        Value::Object(fields) if !is_choice(pointer) => fields,
        whole => return *target = whole,
    };
    let mut merged = match target.take() {
        Value::Object(present) => present,
        _ => Map::new(),
    };
    for (key, value) in fields {
        if value.is_null() {
            merged.shift_remove(&key);
        } else {
            let pointer = json::child(pointer, &key);
            merge(merged.entry(key).or_insert(Value::Null), value, &pointer);
        }
    }
    *target = Value::Object(merged);
}

/// The stored readings are lists of numbers in this order.
fn check_same_columns(old: &Space, new: &Space) -> Result<()> {
    let names = |space: &Space| space.inputs.iter().map(|input| input.name.clone()).collect::<Vec<_>>();
    if names(old) != names(new) {
        let detail =
            format!("The inputs must stay {:?}, in that order. For others, make a new experiment.", names(old));
        return Err(Error::invalid("/inputs", detail));
    }
    // A stored choice is its index.
    for (index, (old, new)) in old.inputs.iter().zip(&new.inputs).enumerate() {
        if !new.choices.starts_with(&old.choices) || old.choices.is_empty() != new.choices.is_empty() {
            let detail = format!(
                "The choices of {:?} must stay {:?}, though more may follow those. To avoid one, ask with `fixed`.",
                old.name, old.choices
            );
            return Err(Error::invalid(format!("/inputs/{index}/choices"), detail));
        }
    }
    let same = match (&old.outputs, &new.outputs) {
        (Outputs::Axis { name, values, .. }, Outputs::Axis { name: new_name, values: new_values, .. }) => {
            name == new_name && values == new_values
        }
        (old, new) => old == new,
    };
    let detail = "The outputs must stay the same, in the same order. For others, make a new experiment.";
    if same { Ok(()) } else { Err(Error::invalid("/outputs", detail)) }
}
