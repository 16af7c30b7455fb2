//! `compare`, `evaluate`, free windows and the HTML page.
