//! The beampilot service.

pub mod demo;
pub mod scans;
