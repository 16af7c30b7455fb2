//! The dashboard's layout and its text panels.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Layout;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Row, Table};

use super::Snapshot;
use super::band::{BandPanel, LABEL_WIDTH, mark};
use super::piconets;
use super::style::panel;
use crate::ble::Channel;
use crate::output::known_map::KnownMap;
use crate::output::stream::Status;
use crate::output::table::span;
use crate::track::{Connection, LinkState};

const BORDERS: u16 = 2;
const HEALTH_WIDTH: u16 = 30;
const COLUMNS: [(&str, u16); 10] = [
    ("", 1),
    ("address", 9),
    ("state", 10),
    ("interval", 10),
    ("CSA", 3),
    ("map", 10),
    ("PHY", 8),
    ("packets", 8),
    ("heard", 9),
    ("kind", 20),
];

pub(super) fn draw(frame: &mut Frame, title: &str, snapshot: &Snapshot, warning: Option<&String>) {
    let area = frame.area();
    let list_height = (snapshot.connections.len().clamp(1, usize::from(area.height / 4).max(1))) as u16 + 1 + BORDERS;
    let classic_height = piconets::height(&snapshot.piconets, area.height);
    let [head, list, classic, middle, foot] =
        Layout::vertical([Length(1), Length(list_height), Length(classic_height), Fill(1), Length(2)]).areas(area);
    let channel_width =
        (area.width.saturating_sub(HEALTH_WIDTH + LABEL_WIDTH + BORDERS) / Channel::COUNT as u16).max(1);
    let band_width = LABEL_WIDTH + channel_width * Channel::COUNT as u16 + BORDERS;
    let [band, health] = Layout::horizontal([Length(band_width), Fill(1)]).areas(middle);

    frame.render_widget(Line::from(fitted(title, head.width)).bold(), head);
    frame.render_widget(connections(snapshot, list.width, usize::from(list_height - 1 - BORDERS)), list);
    frame.render_widget(piconets::table(&snapshot.piconets, classic.height), classic);
    let block = panel("Band and coming accesses".into());
    frame.render_widget(BandPanel(snapshot), block.inner(band));
    frame.render_widget(block, band);
    let time = format!("{:.1} s", snapshot.status.time.as_secs_f64());
    let block = panel(time).title_bottom(
        Line::from(if snapshot.survey.is_some() { " s survey, q quits " } else { " q quits " }).right_aligned(),
    );
    frame.render_widget(Paragraph::new(health_lines(snapshot)).block(block), health);
    frame.render_widget(Paragraph::new(advice(&snapshot.status, warning)), foot);
}

/// The second page.
pub(super) fn draw_survey(frame: &mut Frame, title: &str, snapshot: &Snapshot, warning: Option<&String>) {
    let [head, middle, foot] = Layout::vertical([Length(1), Fill(1), Length(2)]).areas(frame.area());
    frame.render_widget(Line::from(fitted(title, head.width)).bold(), head);
    super::survey::draw(frame, middle, snapshot.survey.as_ref());
    frame.render_widget(Paragraph::new(advice(&snapshot.status, warning)), foot);
}

/// As many whole phrases of `text` as there is room for.
fn fitted(text: &str, width: u16) -> &str {
    let ends = text.match_indices(", ").map(|(end, _)| end).chain([text.len()]);
    ends.map(|end| &text[..end]).take_while(|start| start.chars().count() <= width.into()).last().unwrap_or(text)
}

fn connections(snapshot: &Snapshot, width: u16, room: usize) -> Table<'static> {
    let Status { connections, locked, .. } = snapshot.status;
    let hidden = connections.saturating_sub(room);
    let more = if hidden > 0 { format!(", {hidden} not shown") } else { String::new() };
    // Columns that do not fit are left out whole.
    let mut used = 1;
    let columns = COLUMNS.into_iter().take_while(|(_, column)| {
        used += column + 1;
        used <= width
    });
    let (names, widths): (Vec<_>, Vec<_>) = columns.unzip();
    let rows = snapshot.connections.iter().enumerate().map(|(place, link)| row(place, link, &snapshot.status));
    Table::new(rows, widths)
        .header(Row::new(names).dim())
        .block(panel(format!("Connections: {locked} of {connections} locked{more}")))
}

fn row(place: usize, link: &Connection, status: &Status) -> Row<'static> {
    let (letter, colour) = mark(place);
    let known = |value: Option<String>| value.map_or("?".dim(), Span::from);
    let state_colour = match link.state {
        LinkState::Locked => Color::Green,
        LinkState::Acquiring | LinkState::Recovering => Color::Yellow,
        _ => Color::DarkGray,
    };
    Row::new([
        letter.to_string().fg(colour).bold(),
        link.access_address.to_string().into(),
        link.state.to_string().fg(state_colour),
        known(link.interval.map(|interval| format!("{} ms", interval.as_nanos() as f64 / 1e6))),
        known(link.algorithm.map(|algorithm| format!("#{}", algorithm.number()))),
        known(KnownMap::of(link).map(|map| map.to_string())),
        link.phy.to_string().into(),
        link.packets.to_string().into(),
        format!("{:.1} s ago", status.time.seconds_since(link.last_heard).max(0.0)).into(),
        known(link.kind.map(|kind| kind.to_string())),
    ])
}

fn health_lines(snapshot: &Snapshot) -> Vec<Line<'static>> {
    let status = &snapshot.status;
    let rate: f32 = snapshot.packets_per_second.iter().map(|&(_, rate)| rate).sum();
    let figures = [
        ("packets", Some(format!("{:.0} a second", rate.abs()))),
        ("forecast error", status.forecast_error_s.map(span)),
        ("delay, 99 %", status.delay.map(|delay| span(delay.p99_s))),
        ("load", Some(format!("{:.2} cores", status.load))),
        ("backlog", Some(format!("{:.0} ms", status.backlog_s * 1e3))),
        ("noise", status.level.map(|level| format!("{:.0} dBFS", level.noise_dbfs))),
        ("clipped", status.level.map(|level| format!("{:.2} %", level.clipped * 100.0))),
    ];
    let figure = |name: &str, value: Span<'static>| Line::from(vec![format!("{name:<15}").dim(), value]);
    let mut lines: Vec<_> = figures.map(|(name, value)| figure(name, value.unwrap_or("-".into()).into())).into();
    let losses = status.losses.phrases();
    lines.push(figure("losses", if losses.is_empty() { "none".green() } else { "".into() }));
    lines.extend(losses.into_iter().map(|phrase| Line::from(format!(" {phrase}")).red()));
    lines
}

fn advice(status: &Status, warning: Option<&String>) -> Vec<Line<'static>> {
    let hint = status.level.and_then(|level| level.gain.hint());
    let hint = hint.map(|hint| Line::styled(hint, Style::new().yellow().bold()));
    hint.into_iter().chain(warning.map(|warning| Line::from(warning.clone()).yellow())).collect()
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::*;
    use crate::ble::ChannelSet;
    use crate::output::stream::{GainVerdict, Level};

    fn shown(width: u16, height: u16) -> String {
        let mut snapshot = Snapshot { listening: ChannelSet::ALL, ..Snapshot::default() };
        snapshot.status.level = Some(Level { noise_dbfs: -9.0, clipped: 0.05, gain: GainVerdict::High });
        snapshot.status.losses.uncounted = 3;
        snapshot.noise_dbfs = Channel::all().map(|channel| (channel, -f32::from(channel.index()))).collect();
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, "a radio", &snapshot, None)).unwrap();
        terminal.backend().to_string()
    }

    #[test]
    fn shows_losses_and_the_gain_hint_at_80_by_24() {
        let screen = shown(80, 24);
        assert!(screen.contains("of unknown size 3") && screen.contains("lower --gain"), "{screen}");
    }

    #[test]
    fn draws_in_a_terminal_of_any_size() {
        for (width, height) in [(1, 1), (9, 3), (30, 8), (79, 23), (300, 100)] {
            assert_eq!(shown(width, height).lines().count(), usize::from(height));
        }
    }
}
