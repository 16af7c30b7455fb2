//! Results for people: one self-contained HTML page for each command, and its findings as text.

mod activity;
mod analysis;
mod band;
mod bitmap;
pub(crate) mod comparison;
mod digest;
pub(crate) mod evaluation;
mod figures;
mod files;
mod page;
mod piconets;
mod plot;
mod summary;
mod waterfall;

pub(crate) use analysis::{AnalysisPage, shown_to};
pub(crate) use files::{Form, ReportFiles};
pub(crate) use plot::check_plots;
