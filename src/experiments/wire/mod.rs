//! Parts of requests and answers that several use cases share.

pub mod answer;
pub mod ask_request;
pub(crate) mod cautions;
pub mod changes;
pub(crate) mod differences;
pub mod grid;
pub mod outage;
pub mod position;
pub mod readings;
pub mod shapes;
pub mod stop;
pub mod window;
