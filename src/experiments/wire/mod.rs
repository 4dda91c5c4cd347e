//! Parts of requests and answers that several use cases share.

pub mod ask_request;
pub mod readings;
pub mod shapes;
