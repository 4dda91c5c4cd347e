//! The language of a definition as plain types. It is parsed once, printed back from them, and they are the source of
//! its JSON schemas. A type says what is well formed; whether it suits an experiment is for whoever builds from it.

mod at;
mod forms;
mod kernel;
mod language;
mod model;
mod space;
mod steering;
mod symmetry;

pub use at::At;
pub use forms::*;
pub use kernel::*;
pub use language::{Choice, Schemas, Spec};
pub use model::*;
pub use space::*;
pub use steering::*;
pub use symmetry::*;

/// The JSON schema of every type of the language, by name. They refer to each other under `#/components/schemas`.
pub fn schemas() -> Schemas {
    let mut schemas = Schemas::new();
    for add in [Input::schema, Outputs::schema, Model::schema, Steering::schema, ComparisonRequest::schema] {
        add(&mut schemas);
    }
    schemas
}
