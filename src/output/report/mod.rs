//! Results for people: one self-contained HTML page for each command, and its findings as text.

mod analysis;
pub(crate) mod comparison;
mod digest;
pub(crate) mod evaluation;
mod figures;
mod files;
mod page;
mod piconets;
mod plot;
mod summary;

pub(crate) use analysis::{AnalysisPage, shown_to};
pub(crate) use files::{Form, ReportFiles};
pub(crate) use plot::check_plots;
