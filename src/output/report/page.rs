//! The frame and the parts that every page is made of. `maud` escapes all text but the plots, which
//! hold nothing from an input.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::plot::Colour;
use super::summary::{MOST_ROWS, Summary, Table};

/// Nothing is loaded and no script runs, even if something did get past the escaping.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:";

pub(super) fn page(kind: &str, title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · hopcast " (kind) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header { p { "hopcast " (kind) } h1 { (title) } }
                main { (body) }
                footer { "Made by hopcast " (env!("CARGO_PKG_VERSION")) ". Times are on the input's own clock." }
            }
        }
    };
    page.into_string()
}

pub(super) fn tiles(tiles: &[(&str, String)]) -> Markup {
    html! { dl.tiles { @for (name, value) in tiles { div { dt { (name) } dd { (value) } } } } }
}

pub(super) fn findings(summary: &Summary) -> Markup {
    html! { ul.findings { @for finding in &summary.findings { li { (finding) } } } }
}

pub(super) fn figure(title: &str, svg: Option<String>, caption: &str) -> Markup {
    html! { @if let Some(svg) = svg { figure { h2 { (title) } (PreEscaped(svg)) figcaption { (caption) } } } }
}

pub(super) fn tables(summary: &Summary) -> Markup {
    html! { @for each in &summary.tables { (table(each)) } }
}

pub(super) fn table<Cell: maud::Render>(table: &Table<Cell>) -> Markup {
    html! {
        @if !table.rows.is_empty() {
            h2 { (table.title) }
            .scroll { table {
                thead { tr { @for header in table.headers { th scope="col" { (header) } } } }
                tbody { @for row in table.rows.iter().take(MOST_ROWS) { tr { @for cell in row { td { (cell) } } } } }
            } }
            p.note {
                (table.note)
                @if let Some(omission) = table.omission() { " " (omission) }
            }
        }
    }
}

/// A `style` attribute.
pub(super) fn coloured(colour: Colour) -> String {
    format!("color:#{:02x}{:02x}{:02x}", colour.0, colour.1, colour.2)
}
