//! The band from left to right: noise, activity, and below them the coming accesses, time running down.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier, Style};
use ratatui::widgets::Widget;

use super::Snapshot;
use super::style::kind_mark;
use crate::ble::Channel;
use crate::forecast::Access;
use crate::track::Network;

pub(super) const LABEL_WIDTH: u16 = 8;
/// The rows above the strip: channel numbers, noise and activity. A survey adds one.
const HEAD_ROWS: u16 = 3;
/// The share of time at which a channel's bar is full.
const FULL_BUSY: f32 = 0.4;
const ROW_S: f64 = 0.01;
const NUMBERED: [u8; 9] = [37, 4, 9, 13, 18, 23, 28, 33, 39];
const BARS: [&str; 8] = ["▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"];
/// One step of a noise bar. The quietest channel stands on the lowest.
const NOISE_STEP_DB: f32 = 3.0;
const COLOURS: [Color; 6] =
    [Color::Cyan, Color::Yellow, Color::Green, Color::Magenta, Color::LightBlue, Color::LightRed];

/// The letter and colour of the connection at this place in the list.
pub(super) fn mark(place: usize) -> (char, Color) {
    (('A'..='Z').nth(place).unwrap_or('#'), COLOURS[place % COLOURS.len()])
}

pub(super) struct BandPanel<'a>(pub &'a Snapshot);

/// The cells of the panel, by channel and row.
struct PanelCells<'a> {
    area: Rect,
    buffer: &'a mut Buffer,
    channel_width: u16,
}

impl PanelCells<'_> {
    fn write(&mut self, column: u16, row: u16, text: &str, style: Style) {
        if column < self.area.width && row < self.area.height {
            let room = usize::from(self.area.width - column);
            self.buffer.set_stringn(self.area.x + column, self.area.y + row, text, room, style);
        }
    }

    fn column(&self, channel: Channel) -> u16 {
        LABEL_WIDTH + u16::from(channel.rf_channel()) * self.channel_width
    }

    fn put(&mut self, channel: Channel, row: u16, text: &str, style: Style) {
        self.write(self.column(channel), row, text, style);
    }

    fn bar(&mut self, channel: Channel, row: u16, steps: f32, style: Style) {
        let bar = BARS[(steps as usize).min(BARS.len() - 1)];
        self.put(channel, row, &bar.repeat(self.channel_width.into()), style);
    }
}

impl Widget for BandPanel<'_> {
    fn render(self, area: Rect, buffer: &mut Buffer) {
        let channel_width = (area.width.saturating_sub(LABEL_WIDTH) / Channel::COUNT as u16).max(1);
        let mut grid = PanelCells { area, buffer, channel_width };
        self.head(&mut grid);
        self.busy(&mut grid);
        self.strip(&mut grid, HEAD_ROWS + u16::from(self.0.survey.is_some()));
    }
}

impl BandPanel<'_> {
    fn head(&self, grid: &mut PanelCells) {
        let dim = Style::new().dim();
        for (row, label) in (0..).zip(["channel", "noise", "packets"]) {
            grid.write(0, row, label, dim);
        }
        for channel in NUMBERED.into_iter().filter_map(Channel::new) {
            // The last number is moved left, so that its second digit is not cut off.
            let column = grid.column(channel).min(grid.area.width.saturating_sub(2));
            grid.write(column, 0, &channel.to_string(), dim);
        }
        let quietest = self.0.noise_dbfs.iter().map(|&(_, dbfs)| dbfs).fold(f32::INFINITY, f32::min);
        for &(channel, dbfs) in &self.0.noise_dbfs {
            grid.bar(channel, 1, (dbfs - quietest) / NOISE_STEP_DB, Style::new().blue());
        }
        let busiest = self.0.packets_per_second.iter().map(|&(_, rate)| rate).fold(0.0, f32::max);
        for &(channel, rate) in self.0.packets_per_second.iter().filter(|&&(_, rate)| rate > 0.0) {
            grid.bar(channel, 2, rate / busiest * BARS.len() as f32, Style::new().green());
        }
    }

    /// Each channel's share of busy time, in the colour of its chief cause.
    fn busy(&self, grid: &mut PanelCells) {
        let Some(survey) = &self.0.survey else { return };
        grid.write(0, HEAD_ROWS, "busy", Style::new().dim());
        for row in survey.channels.iter().filter(|row| row.network == Network::Ble) {
            let chief = row.causes.iter().max_by(|a, b| a.1.total_cmp(b.1));
            if let (Some(channel), Some(busy), Some((&kind, _))) = (Channel::new(row.channel), row.busy, chief) {
                let steps = busy as f32 / FULL_BUSY * BARS.len() as f32;
                grid.bar(channel, HEAD_ROWS, steps, Style::new().fg(kind_mark(kind).1));
            }
        }
    }

    fn strip(&self, grid: &mut PanelCells, top: u16) {
        for row in top..grid.area.height {
            let label = format!("+{:.0} ms", f64::from(row - top) * ROW_S * 1e3);
            grid.write(0, row, &format!("{label:>7}"), Style::new().dim());
            for channel in self.0.listening.iter() {
                grid.put(channel, row, "·", Style::new().dim());
            }
        }
        for foreseen in self.0.foreseen.iter().filter(|foreseen| foreseen.probability >= 0.5) {
            let row = (foreseen.time.seconds_since(self.0.status.time) / ROW_S) as u16;
            let (sign, colour) = kind_mark(foreseen.kind);
            let (signs, style) = (sign.repeat(grid.channel_width.into()), Style::new().fg(colour).not_dim());
            foreseen
                .extent
                .channels()
                .iter()
                .for_each(|channel| grid.put(channel, row.saturating_add(top), &signs, style));
        }
        // The likeliest last, so that they are the ones left showing.
        let mut accesses: Vec<&Access> = self.0.accesses.iter().collect();
        accesses.sort_by(|a, b| a.probability.total_cmp(&b.probability));
        for access in accesses {
            let row = (access.time.seconds_since(self.0.status.time) / ROW_S) as u16;
            let place = self.0.connections.iter().position(|link| link.access_address == access.access_address);
            let (letter, colour) = mark(place.unwrap_or(usize::MAX));
            let style = Style::new().fg(colour).remove_modifier(Modifier::DIM);
            let (letter, style) =
                if access.probability >= 0.5 { (letter, style.bold()) } else { (letter.to_ascii_lowercase(), style) };
            grid.put(access.channel, row.saturating_add(top), &letter.to_string(), style);
        }
    }
}
