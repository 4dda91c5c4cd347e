//! The beampilot service.
