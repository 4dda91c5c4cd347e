//! The service as its users meet it: over HTTP, with a real Postgres. One binary, so that it links once.

mod access;
mod alignment;
mod asking;
mod comparisons;
mod conventions;
mod database;
mod embedded;
mod experiments;
mod failover;
mod faults;
mod field_reports;
mod fits;
mod harness;
mod histories;
mod input_kinds;
mod limits;
mod log_inputs;
mod manual;
mod operations;
mod posterior;
mod releases;
mod replicas;
mod soak;
mod telling;
mod transfer;
mod vectors;
