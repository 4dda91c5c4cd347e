//! The mathematics of beampilot: Gaussian processes that are told readings one at a time, their fitting, and the
//! choice of where to measure next. No HTTP, SQL or async.
//!
//! A [`Design`] is a checked definition. With [`Readings`] and perhaps a [`Fitted`] from [`fit`], it makes a
//! [`Model`], which answers posterior queries. A [`Pilot`] asks the model where to measure.
//!
//! All parallel work runs on the current rayon pool.

mod data;
mod definition;
mod engine;
mod error;
mod fit;
pub mod json;
mod kernel;
#[cfg(test)]
mod layers;
mod limits;
mod math;
mod model;
mod params;
mod policy;
mod prior;
mod space;
pub mod spec;
mod steer;
#[cfg(test)]
mod testing;

pub use data::Readings;
pub use definition::Definition;
pub use error::{Error, ErrorKind, Result};
pub use fit::{Comparison, FitOptions, Method, Monitor, Ranked, Ranking, compare, fit};
pub use limits::{LARGEST_NUMBER, Limits};
pub use model::{
    Description, Design, Diagnostics, Fitted, Model, Modes, ModesOf, ModesQuery, Overconfident, Posterior, Quantity,
    Query, Scale, Scores, Suspect, Tracker,
};
pub use policy::{Acquisition, Feature, Progress, Steering, StopAdvice, StopRules};

pub use space::{Input, Outputs, Space, grid_points};
pub use steer::{
    Ask, Beam, BeamReport, BeamState, Best, Check, Estimate, FeatureMap, Granted, Pilot, Reason, Review, Suggestion,
    Travel, best, fallback, grant,
};
