//! The beampilot service.

pub mod scans;
