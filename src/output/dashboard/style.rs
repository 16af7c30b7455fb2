//! What the dashboard's pages have in common.

use ratatui::style::{Color, Stylize};
use ratatui::text::Span;
use ratatui::widgets::{Block, BorderType};

use crate::burst::RadioKind;

pub(super) fn panel(title: String) -> Block<'static> {
    let title = Span::from(format!(" {title} ")).fg(Color::Reset);
    Block::bordered().border_type(BorderType::Rounded).border_style(Color::DarkGray).title(title)
}

/// The sign and colour of a kind of radio. Letters are for connections.
pub(super) fn kind_mark(kind: RadioKind) -> (&'static str, Color) {
    match kind {
        RadioKind::Wifi => ("=", Color::LightRed),
        RadioKind::Ieee802154 => ("+", Color::Green),
        RadioKind::Classic => ("*", Color::Magenta),
        RadioKind::Oven => ("~", Color::Yellow),
        RadioKind::Ble => ("·", Color::Cyan),
        _ => ("?", Color::Gray),
    }
}
