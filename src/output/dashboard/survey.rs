//! The dashboard's second page: who uses the band, and each network's channels from the quietest on.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Paragraph, Row, Table};

use super::style::{kind_mark, panel};
use crate::forecast::Survey;
use crate::output::table::survey::{EMITTER_HEADERS, emitter_cells, network_title, percent};
use crate::track::Network;

const EMITTER_WIDTHS: [u16; 7] = [18, 9, 9, 8, 4, 7, 13];
/// The letters that one channel and its share take.
const RANK_WIDTH: u16 = 14;
const NETWORK_WIDTH: u16 = 9;

pub(super) fn draw(frame: &mut Frame, area: Rect, survey: Option<&Survey>) {
    let keys = Line::from(" s goes back, q quits ").right_aligned();
    let Some(survey) = survey else {
        let text = "There is none yet. It needs a second of IQ or of bursts, and no --ble-only.";
        return frame.render_widget(Paragraph::new(text).block(panel("Survey".into()).title_bottom(keys)), area);
    };
    let [channels, emitters] = Layout::vertical([Length(Network::ALL.len() as u16 + 2), Fill(1)]).areas(area);
    let room = usize::from(area.width.saturating_sub(NETWORK_WIDTH + 2) / RANK_WIDTH);
    let ranking = |network| {
        let mut line = Line::from(format!("{:<1$}", network_title(network), NETWORK_WIDTH.into()).dim());
        for row in survey.ranking(network).into_iter().take(room) {
            line.push_span(format!("{:>3}", row.channel).bold());
            line.push_span(format!(" {:<1$}", row.busy.map(percent).unwrap_or_default(), usize::from(RANK_WIDTH) - 4));
        }
        if line.spans.len() == 1 {
            line.push_span(" none is heard whole".dim());
        }
        line
    };
    let block = panel("Quietest channels, and how busy they are".into());
    frame.render_widget(Paragraph::new(Network::ALL.map(ranking).to_vec()).block(block), channels);

    let rows = survey.emitters.iter().map(|emitter| {
        Row::new(emitter_cells(emitter)).fg(if emitter.stopped { Color::DarkGray } else { kind_mark(emitter.kind).1 })
    });
    let block = panel(format!("Emitters: {}", survey.emitters.len())).title_bottom(keys);
    frame
        .render_widget(Table::new(rows, EMITTER_WIDTHS).header(Row::new(EMITTER_HEADERS).dim()).block(block), emitters);
}
