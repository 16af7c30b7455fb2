//! Formats and views.

pub(crate) mod dashboard;
pub(crate) mod report;
