//! Findings and tables, worded once for both the terminal and the page.

use std::fmt;

use crate::output::table::grid;

const UNKNOWN: &str = "-";
/// No table shows more.
pub(super) const MOST_ROWS: usize = 100;

/// It is shown as text for a terminal.
pub(crate) struct Summary {
    pub(super) findings: Vec<String>,
    pub(super) tables: Vec<Table<String>>,
}

pub(super) struct Table<Cell> {
    pub title: &'static str,
    pub headers: &'static [&'static str],
    pub rows: Vec<Vec<Cell>>,
    /// How to read it. Only the page has room for this.
    pub note: &'static str,
}

impl<Cell> Table<Cell> {
    pub fn omission(&self) -> Option<String> {
        (self.rows.len() > MOST_ROWS).then(|| format!("Only the first {MOST_ROWS} rows are shown; --json has all."))
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A file's name must not steer the terminal.
        self.findings.iter().try_for_each(|finding| writeln!(f, "{}", finding.replace(char::is_control, "?")))?;
        let mut tables = self.tables.iter().filter(|table| !table.rows.is_empty());
        tables.try_for_each(|table| {
            let rows = table.rows.iter().take(MOST_ROWS).cloned();
            writeln!(f, "\n{}\n{}", table.title, grid(table.headers, rows).trim_end())?;
            table.omission().map_or(Ok(()), |omission| writeln!(f, "{omission}"))
        })
    }
}

pub(super) fn known(value: Option<impl ToString>) -> String {
    value.map_or_else(|| UNKNOWN.to_owned(), |value| value.to_string())
}

/// Three significant digits, and no finer than a thousandth.
pub(super) fn number(value: impl Into<Option<f64>>) -> String {
    known(value.into().map(|value| {
        let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 3.0) as usize;
        format!("{:.decimals$}", if value.abs() < 5e-4 { 0.0 } else { value })
    }))
}

pub(super) fn with_unit(value: impl Into<Option<f64>>, unit: &str) -> String {
    known(value.into().map(|value| format!("{} {unit}", number(value))))
}

pub(super) fn percent(share: impl Into<Option<f64>>) -> String {
    known(share.into().map(|share| format!("{:.1} %", 100.0 * share)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        assert_eq!([1234.5, -12.34, 0.5, 0.012_34, -1e-9].map(number), ["1234", "-12.3", "0.500", "0.012", "0.000"]);
    }
}
