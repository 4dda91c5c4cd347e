//! An experiment's definition: read from a request or from the store, checked once, and then shared.

pub mod language;
mod patch;
mod series;

use std::sync::Arc;

use gp::json::Node;
use gp::{Design, EarlierMap, FitOptions, Method, Space};
use ndarray::Array2;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};
use sha2::Digest;
use utoipa::ToSchema;

use crate::error::{Code, Error, Result, quoted};
use crate::json;
use crate::limits::Limits;
use crate::store::experiments::StoredDefinition;

/// A definition, or a patch to one: the fields to change. Null puts one back to its default.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = DefinitionPatch, examples(json!({"steering": {"stop": {"observations": 800}}})))]
pub struct Draft {
    #[schema(value_type = language::Name)]
    name: Given,
    #[schema(value_type = Vec<language::Input>, min_items = 1)]
    inputs: Given,
    #[schema(value_type = Option<language::Outputs>)]
    outputs: Given,
    /// The reachable positions, where they are a list and not a box.
    #[schema(value_type = Option<Vec<language::Position>>, min_items = 1)]
    candidates: Given,
    #[schema(value_type = language::Model)]
    model: Given,
    #[schema(value_type = language::Steering)]
    steering: Given,
    #[schema(value_type = Option<Refit>)]
    refit: Given,
    /// The same seed, data and fits give the same suggestions.
    #[schema(value_type = Option<u64>)]
    seed: Given,
    /// Any JSON.
    #[schema(value_type = Value)]
    metadata: Given,
}

/// As it was sent. A field given as `null` is `Some`.
#[derive(Default, Serialize)]
struct Given(Option<Box<RawValue>>);

impl<'de> Deserialize<'de> for Given {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Box::deserialize(deserializer).map(|raw| Self(Some(raw)))
    }
}

impl Draft {
    pub fn name(&self) -> Result<String> {
        let name: Option<Option<String>> = json::field(self.name.0.as_deref(), "/name")?;
        let name = name.flatten().ok_or_else(|| Error::invalid("/name", "An experiment needs a `name`."))?;
        check_name(&name, "/name")?;
        Ok(name)
    }

    /// The fields that were given, but for the candidates.
    fn fields(&self) -> Result<Map<String, Value>> {
        let Self { name, inputs, outputs, model, steering, refit, seed, metadata, candidates: _ } = self;
        let given = [name, inputs, outputs, model, steering, refit, seed, metadata];
        let keys = ["name", "inputs", "outputs", "model", "steering", "refit", "seed", "metadata"];
        let present = keys.into_iter().zip(given).filter_map(|(key, given)| Some((key, given.0.as_deref()?)));
        present.map(|(key, raw)| Ok((key.into(), json::tree(raw, &format!("/{key}"))?))).collect()
    }

    fn candidates(&self, space: &Space, limits: &Limits) -> Result<Option<Arc<Array2<f64>>>> {
        let list = self.candidates.0.as_deref().filter(|raw| raw.get() != "null");
        list.map(|list| read_candidates(list, space, limits)).transpose()
    }
}

pub fn is_name(name: &str) -> bool {
    let allowed = |(at, c): (usize, char)| c.is_ascii_alphanumeric() || at > 0 && matches!(c, '.' | '_' | '-');
    (1..=128).contains(&name.len()) && name.char_indices().all(allowed)
}

pub fn check_name(name: &str, pointer: &str) -> Result<()> {
    let rule = "Use up to 128 letters, digits, dots, underscores and hyphens, starting with a letter or digit";
    if is_name(name) { Ok(()) } else { Err(Error::invalid(pointer, format!("{} is no name. {rule}.", quoted(name)))) }
}

pub fn read_candidates(list: &RawValue, space: &Space, limits: &Limits) -> Result<Arc<Array2<f64>>> {
    read_positions(list, "/candidates", space, limits.max_candidates).map(Arc::new)
}

/// A list of between one and `most` positions, one to a row.
pub fn read_positions(list: &RawValue, pointer: &str, space: &Space, most: usize) -> Result<Array2<f64>> {
    let count = json::count(list, pointer, most, "positions")?;
    if count == 0 {
        return Err(Error::invalid(pointer, "The list is empty. Give at least one position, or leave it out."));
    }
    let mut numbers = Vec::new();
    json::for_each(list, pointer, |raw| {
        numbers.extend(space.position(&Node::new(&json::tree(raw, "")?, ""))?);
        Ok(())
    })?;
    Array2::from_shape_vec((count, space.inputs.len()), numbers).map_err(Error::internal)
}

/// When and how the hyperparameters are refitted.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Refit {
    /// `false` refits only on request.
    #[schema(default = true)]
    pub automatic: Option<bool>,
    #[schema(value_type = Option<language::Method>)]
    pub method: Option<Method>,
    #[schema(minimum = 1)]
    pub starts: Option<usize>,
    #[schema(minimum = 1)]
    pub iterations: Option<usize>,
}

impl Refit {
    pub fn is_automatic(&self) -> bool {
        self.automatic.unwrap_or(true)
    }

    pub fn options(&self) -> FitOptions {
        FitOptions { method: self.method.unwrap_or_default(), starts: self.starts, iterations: self.iterations }
    }
}

pub struct Definition {
    /// Every field but the candidates, with those that were left out filled in.
    pub document: Value,
    pub candidates: Option<Arc<Array2<f64>>>,
    pub space: Space,
    pub refit: Refit,
    /// The inputs' bounds when `model` was last set.
    pub model_bounds: Vec<[f64; 2]>,
    /// The frozen maps that `model.like` names. One that is stored has them all.
    pub earlier: Vec<Arc<EarlierMap>>,
    /// A stored definition can break limits that were lowered since. It must still take readings and patches.
    design: Result<Arc<Design>>,
}

impl Definition {
    pub fn new(draft: &Draft, limits: &Limits) -> Result<Self> {
        draft.name()?;
        let document = with_defaults(draft.fields()?);
        let space = Space::read(&document["inputs"], &document["outputs"], &limits.for_gp())?;
        let (candidates, bounds) = (draft.candidates(&space, limits)?, space.bounds());
        Self::assemble(document, space, candidates, bounds, &[], limits)?.checked()
    }

    pub fn load(stored: &StoredDefinition, limits: &Limits) -> Result<Self> {
        let document: Value = serde_json::from_str(&stored.definition).map_err(Error::internal)?;
        let any_size = gp::Limits { inputs: usize::MAX, outputs: usize::MAX, ..limits.for_gp() };
        let space = Space::read(&document["inputs"], &document["outputs"], &any_size)?;
        let candidates = stored.candidates.as_ref().map(|bytes| {
            let numbers: Vec<f64> = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect();
            Array2::from_shape_vec((numbers.len() / space.inputs.len(), space.inputs.len()), numbers).map(Arc::new)
        });
        let bounds = stored.model_bounds.as_chunks().0.to_vec();
        let earlier: Vec<Arc<EarlierMap>> =
            serde_json::from_str(stored.earlier.as_deref().unwrap_or("[]")).map_err(Error::internal)?;
        Self::assemble(document, space, candidates.transpose().map_err(Error::internal)?, bounds, &earlier, limits)
    }

    fn assemble(
        document: Value,
        space: Space,
        candidates: Option<Arc<Array2<f64>>>,
        model_bounds: Vec<[f64; 2]>,
        maps: &[Arc<EarlierMap>],
        limits: &Limits,
    ) -> Result<Self> {
        let refit = json::typed(&document["refit"], "/refit")?;
        let seed = document["seed"].as_u64().ok_or_else(|| {
            let found = quoted(&document["seed"].to_string());
            Error::invalid("/seed", format!("The seed {found} is not a whole number from 0 to 2^64 - 1."))
        })?;
        let parts = gp::Definition {
            space: space.clone(),
            model: &document["model"],
            steering: &document["steering"],
            candidates: candidates.clone(),
            seed,
            model_bounds: Some(model_bounds.clone()),
        };
        let earlier = Vec::from_iter(
            series::like(&document).filter_map(|name| maps.iter().find(|map| map.name == name).cloned()),
        );
        let design = Design::new(parts, &limits.for_gp())
            .and_then(|design| design.with_earlier(earlier.clone()))
            .and_then(|design| steer::check(&design).map(|()| design));
        let design = design.map(Arc::new).map_err(Error::from);
        Ok(Self { document, candidates, space, refit, model_bounds, earlier, design })
    }

    fn checked(self) -> Result<Self> {
        let design = self.design.as_ref().map_err(Error::clone)?;
        self.refit.options().check(design, "/refit")?;
        Ok(self)
    }

    /// Refuses a setting that would have no effect, unless it had none in the definition `before` either.
    pub fn honoured(self, before: Option<&Self>) -> Result<Self> {
        let ignored = |definition: &Self| definition.design.as_deref().map(steer::ignored_settings).unwrap_or_default();
        let known = before.map(ignored).unwrap_or_default();
        match ignored(&self).into_iter().find(|new| known.iter().all(|old| old.pointer != new.pointer)) {
            Some(refusal) => Err(refusal.into()),
            None => Ok(self),
        }
    }

    pub fn design(&self) -> Result<&Arc<Design>> {
        self.design.as_ref().map_err(|error| {
            let detail = format!("This server cannot use the experiment's definition; PATCH it. {}", error.detail);
            Error::new(if error.code == Code::TooLarge { Code::TooLarge } else { Code::Conflict }, detail)
        })
    }

    pub fn to_stored(&self) -> StoredDefinition {
        StoredDefinition {
            definition: self.document.to_string(),
            candidates: self.candidates.as_ref().map(|rows| rows.iter().flat_map(|x| x.to_le_bytes()).collect()),
            model_bounds: self.model_bounds.as_flattened().to_vec(),
            earlier: (!self.earlier.is_empty()).then(|| json!(self.earlier).to_string()),
        }
    }

    /// Equal for definitions that say the same.
    pub fn digest(&self) -> Vec<u8> {
        let mut hash = json::digest(&self.document);
        self.candidates.iter().flat_map(|rows| rows.iter()).for_each(|x| hash.update((x + 0.0).to_le_bytes()));
        hash.finalize().to_vec()
    }

    /// An estimate of the memory held: the candidates are there once as given and once as the design keeps them.
    pub fn bytes(&self) -> usize {
        (64 << 10)
            + self.earlier.iter().map(|map| map.bytes()).sum::<usize>()
            + self.candidates.as_ref().map_or(0, |rows| rows.len() * 2 * size_of::<f64>())
    }
}

fn with_defaults(mut given: Map<String, Value>) -> Value {
    let inputs = given.get("inputs").and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
    let task = ["y", "value", "signal"].into_iter().find(|task| inputs.iter().all(|input| input["name"] != *task));
    let mut document = json!({
        "name": null, "inputs": null, "outputs": {"tasks": [task.unwrap_or("y")]}, "model": {}, "steering": {}, "refit": {}, "seed": 0,
        "metadata": null,
    });
    given.retain(|_, value| !value.is_null());
    given.into_iter().for_each(|(key, value)| document[key] = value);
    if let Some(refit) = document["refit"].as_object_mut() {
        refit.retain(|_, value| !value.is_null());
        refit.entry("automatic").or_insert(true.into());
    }
    document
}
