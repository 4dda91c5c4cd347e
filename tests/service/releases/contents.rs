//! What the fixtures must hold between them. A fit chooses its own model, so only looking shows what was stored.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::harness::*;

struct Stored {
    state: Value,
    model: Value,
    fit: Value,
    readings: Vec<Value>,
    pending: Vec<Value>,
}

type Kind = (&'static str, fn(&Stored) -> bool);

const EXPORTED: [Kind; 12] = [
    ("a local fit", |e| {
        let model = &e.model["model"];
        e.terms().any(is_local) && count(model, "nearest") == 1 && count(model, "symmetric") == 0
    }),
    ("a local fit under a symmetry", |e| {
        let symmetric = &e.model["model"]["kernel"]["sum"][0]["scaled"]["kernel"]["symmetric"];
        count(symmetric, "distortion") == 1 && count(symmetric, "local") > 0
    }),
    ("a kernel for each shape", |e| {
        e.terms().filter(|term| count(term, "loadings") == 1 && count(term, "local") > 0).count() > 1
    }),
    ("a fit to labels", |e| count(&e.model["model"], "bernoulli") == 1 && e.fit["recipe"]["sites"].is_object()),
    ("a fit over choices", |e| count(&e.state["inputs"], "choices") > 0 && e.fit.is_object()),
    ("a vecchia fit", |e| e.model["engine"] == "vecchia" && e.readings.len() > 64 && e.fit.is_object()),
    ("a fit to logarithms", |e| count(&e.model["model"]["transform"], "log") == 1),
    ("a fit to square roots", |e| count(&e.model["model"]["transform"], "sqrt") == 1),
    ("doubted readings", |e| !doubted(&e.fit).is_empty()),
    ("a pending check", |e| e.pending.iter().any(|suggestion| suggestion["reason"] == "check")),
    ("pending spectra", |e| e.pending.iter().any(|suggestion| shape(&suggestion["mean"]) >= vec![16])),
    ("readings from a table", |e| e.readings.iter().all(|reading| reading["key"].is_string())),
];

const ONLY_DUMPED: [Kind; 5] = [
    ("a beam that is being checked", |e| e.state["beam"]["state"] == "checking"),
    ("a beam that is down", |e| e.state["beam"]["state"] == "down" && e.state["beam"]["set_aside"] != 0),
    ("a beam that is back", |e| e.state["beam"]["state"] == "over" && e.state["beam"]["set_aside"] != 0),
    ("a queue", |e| e.state["queued"] != 0),
    ("a pause", |e| e.state["paused"] == true),
];

impl Stored {
    fn terms(&self) -> impl Iterator<Item = &Value> {
        self.model["model"]["kernel"]["sum"].as_array().into_iter().flatten()
    }
}

fn is_local(kernel: &Value) -> bool {
    kernel["local"]["knots"].as_array().is_some_and(|knots| knots.len() > 1)
}

/// How often this key has a value, at any depth.
fn count(tree: &Value, key: &str) -> usize {
    match tree {
        Value::Object(fields) => {
            usize::from(!tree[key].is_null()) + fields.values().map(|field| count(field, key)).sum::<usize>()
        }
        Value::Array(items) => items.iter().map(|item| count(item, key)).sum(),
        _ => 0,
    }
}

/// As it is stored.
pub fn fit_in_use(e: &Experiment) -> Value {
    let (export, id) = (e.get("/export").text, e.state()["fit"].take());
    let mut jobs = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["job"].take());
    jobs.find(|job| job["id"] == id).map_or(Value::Null, |mut job| job["fitted"].take())
}

/// The ids of the readings that a stored fit took for outliers.
pub fn doubted(fit: &Value) -> Vec<Value> {
    let ids = fit["recipe"]["doubts"].as_object().into_iter().flat_map(|doubts| doubts.keys());
    ids.map(|id| id.parse().unwrap()).collect()
}

pub fn of(e: &Experiment) -> Vec<&'static str> {
    let stored = Stored {
        state: e.state(),
        model: e.get("/model").ok(),
        fit: fit_in_use(e),
        readings: e.observations(),
        pending: e.items("/suggestions?status=pending"),
    };
    EXPORTED.iter().chain(&ONLY_DUMPED).filter(|(_, holds)| holds(&stored)).map(|(name, _)| *name).collect()
}

pub fn in_exports() -> BTreeSet<&'static str> {
    EXPORTED.iter().map(|(name, _)| *name).collect()
}

pub fn in_dumps() -> BTreeSet<&'static str> {
    EXPORTED.iter().chain(&ONLY_DUMPED).map(|(name, _)| *name).collect()
}
