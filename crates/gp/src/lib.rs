//! The mathematics of beampilot: Gaussian processes that are told readings one at a time, their fitting, and the
//! choice of where to measure next. No HTTP, SQL or async.
//!
//! A [`Design`] is a checked definition. With [`Readings`] and perhaps a [`Fitted`] from [`fit`], it makes a
//! [`Model`], which answers posterior queries. A [`Pilot`] asks the model where to measure.
//!
//! All parallel work runs on the current rayon pool.

mod design;
mod engine;
mod error;
mod fit;
pub mod json;
mod kernel;
mod limits;
mod linalg;
mod model;
mod params;
mod prior;
mod readings;
mod simd;
mod space;
mod stats;
mod steer;
#[cfg(test)]
mod testing;

pub use design::{Definition, Design};
pub use error::{Error, ErrorKind, Result};
pub use fit::{Comparison, FitOptions, Fitted, Method, Monitor, Ranked, Ranking, compare, fit};
pub use limits::{LARGEST_NUMBER, Limits};
pub use model::{
    Description, Diagnostics, Model, Modes, ModesOf, ModesQuery, Posterior, Quantity, Query, Scale, Scores, Suspect,
    Tracker,
};
pub use readings::Readings;
pub use space::{Input, Outputs, Space, grid_points};
pub use steer::{Acquisition, Ask, Pilot, Progress, Reason, Steering, StopAdvice, StopRules, Suggestion, fallback};
