//! The mathematics of beampilot: Gaussian processes that are told readings one at a time, and their fitting.
//! No HTTP, SQL or async.
//!
//! A [`Design`] is a checked definition. With [`Readings`] and perhaps a [`Fitted`] from [`fit`], it makes a
//! [`Model`], which answers posterior queries.
//!
//! All parallel work runs on the current rayon pool.

mod definition;
pub mod engine;
mod error;
mod fit;
pub mod formula;
pub mod json;
pub mod kernel;
#[cfg(test)]
mod layers;
mod limits;
pub mod math;
pub mod model;
pub mod observe;
pub mod parameters;
pub mod params;
pub mod policy;
pub mod prior;
pub mod space;
pub mod spec;
#[cfg(any(test, feature = "testing"))]
pub mod testing;

pub use definition::Definition;
pub use error::{Error, ErrorKind, Result};
pub use fit::{Comparison, FitOptions, Method, Monitor, Ranked, Ranking, Winner, compare, fit};
pub use limits::{LARGEST_NUMBER, Limits};
pub use model::{
    Description, Design, Diagnostics, Fitted, Model, Modes, ModesOf, ModesQuery, Overconfident, Posterior, Quantity,
    Query, Scale, Scores, Suspect, Tracker,
};
pub use observe::Readings;
pub use policy::{Acquisition, Feature, Progress, Standing, Steering, StopAdvice, StopRules, Timeline};

pub use space::{EarlierMap, Input, Outputs, Past, Space, grid_points};
