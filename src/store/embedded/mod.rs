//! A private Postgres in a data directory, for those who have no database server.
//!
//! It is the system's own `postgres`, with fsync on, listening only on a Unix socket in a folder that no other user
//! can enter. Everything here blocks.

mod folder;
mod programs;
mod server;
mod supervisor;

pub use self::{programs::Programs, server::Embedded, supervisor::Supervisor};
