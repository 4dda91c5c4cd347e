//! The spec's schemas for the JSON that is not read into a Rust type of the same shape: definitions, the model
//! language and steering. They are written in the YAML files beside this one. The types here only name them.

/// Each holds a map of schemas by name.
pub const SCHEMAS: [&str; 4] = [
    include_str!("experiment.yaml"),
    include_str!("model.yaml"),
    include_str!("kernels.yaml"),
    include_str!("findings.yaml"),
];

macro_rules! named_schemas {
    ($($name:ident),*) => { $(#[derive(utoipa::ToSchema)] pub struct $name;)* };
}

named_schemas!(Acquisition, Definition, DefinitionPatch, Input, Method, Model, Outputs, PerOutput, Position);
named_schemas!(Quantity, Scale, Steering, Told, Numbers, Output);
named_schemas!(ComparisonRequest, Ranked, Diagnostics, Modes, ModesOf);
