//! Schemas for the JSON that the service keeps as text or as a tree.

use std::collections::BTreeMap;

pub use gp::{Method, ModesOf, Quantity, Ranked, Scale};
use serde::Serialize;
use utoipa::ToSchema;

pub use super::Draft as DefinitionPatch;

macro_rules! named_schemas {
    ($($name:ident),*) => { $(#[derive(ToSchema)] pub struct $name;)* };
}

// These only name a schema, which `api::spec` fills in: from `gp::spec`, or from the schemas of its parts.
named_schemas!(
    Acquisition,
    ComparisonRequest,
    Feature,
    Input,
    Model,
    Outputs,
    Steering,
    Definition,
    Diagnostics,
    Modes
);

#[derive(ToSchema)]
#[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$", examples("magnon-map"))]
pub struct Name(pub String);

/// A task by its name, or a channel by its axis value.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Output {
    Task(String),
    Channel(f64),
}

/// A number, or one of an input's `choices`.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Coordinate {
    Number(f64),
    Choice(String),
}

/// A list in the order of the inputs, an object keyed by input, or with one input its value.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Position {
    Listed(Vec<Coordinate>),
    Named(BTreeMap<String, Coordinate>),
    Only(Coordinate),
}

/// A number if the experiment has one output, else a list in declared order. Null in it is a gap.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum PerOutput {
    Only(f64),
    Listed(Vec<Option<f64>>),
}

/// A number, a list in declared order, or an object keyed by output. Null in them is a gap.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Told {
    InOrder(PerOutput),
    Named(BTreeMap<String, Option<f64>>),
}

/// Nested lists of numbers.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum Numbers {
    Number(f64),
    #[schema(no_recursion)]
    List(Vec<Numbers>),
}
