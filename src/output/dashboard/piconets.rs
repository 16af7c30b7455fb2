//! The dashboard's list of Bluetooth Classic piconets.

use std::cmp::Reverse;

use itertools::Itertools;
use ratatui::style::{Color, Stylize};
use ratatui::widgets::{Row, Table};

use super::style::{kind_mark, panel};
use crate::burst::RadioKind;
use crate::output::table::piconets::{PICONET_HEADERS, piconet_cells};
use crate::track::LinkState;
use crate::track::piconets::Piconet;

const WIDTHS: [u16; 8] = [11, 10, 8, 9, 5, 4, 9, 10];
/// The borders and the header.
const FRAME_ROWS: u16 = 3;

/// The rows that its panel takes of a screen's `height`: none without piconets.
pub(super) fn height(piconets: &[Piconet], height: u16) -> u16 {
    if piconets.is_empty() { 0 } else { FRAME_ROWS + (piconets.len() as u16).min((height / 8).max(1)) }
}

/// For a panel of this `height`, with the lost ones last.
pub(super) fn table(piconets: &[Piconet], height: u16) -> Table<'static> {
    let locked = piconets.iter().filter(|piconet| piconet.state == LinkState::Locked).count();
    let hidden = piconets.len().saturating_sub(height.saturating_sub(FRAME_ROWS).into());
    let more = if hidden > 0 { format!(", {hidden} not shown") } else { String::new() };
    let row = |piconet: &Piconet| {
        Row::new(piconet_cells(piconet)).fg(match piconet.state {
            LinkState::Locked => kind_mark(RadioKind::Classic).1,
            LinkState::Acquiring | LinkState::Recovering => Color::Yellow,
            _ => Color::DarkGray,
        })
    };
    let rows = piconets.iter().sorted_by_key(|piconet| Reverse(piconet.state != LinkState::Lost)).map(row);
    let title = format!("Bluetooth Classic: {locked} of {} locked{more}", piconets.len());
    Table::new(rows, WIDTHS).header(Row::new(PICONET_HEADERS).dim()).block(panel(title))
}
