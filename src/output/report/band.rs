//! The part of a page that shows every radio: the waterfall, each channel's occupancy, the emitters and the advice.

use maud::{Markup, html};

use super::digest::Digest;
use super::page::{self, coloured, figure};
use super::plot::{Axis, HALF, PlotMark, WIDE, plot};
use super::summary::{MOST_ROWS, Table};
use super::waterfall::colour_of;
use crate::burst::RadioKind;
use crate::forecast::{BandForecast, ChannelUse, Emitter, Survey};
use crate::output::advice;
use crate::output::table::survey::{EMITTER_HEADERS, basis, emitter_cells, network_title};
use crate::track::{Connection, Network};

/// The share of its place that a bar fills.
const BAR_WIDTH: f64 = 0.8;

fn swatch(kind: RadioKind) -> Markup {
    html! { span.swatch style=(coloured(colour_of(kind))) {} }
}

/// Nothing, unless more than BLE packets was listened for.
pub(super) fn pictures(digest: &Digest, links: &[Connection], survey: &Survey) -> Markup {
    if !survey.hears_all_radios() {
        return html! {};
    }
    let (svg, range_db) =
        digest.waterfall.close_up(&digest.coverage, BandForecast::new(&digest.tracker, links)).unzip();
    let heard = match range_db.flatten() {
        Some(range_db) => {
            format!("Grey is the power received, over {range_db:.0} dB, and each outline a packet or a burst.")
        }
        None => "Each box left of the line is a packet or a burst.".to_owned(),
    };
    let caption = format!(
        "{heard} Right of the line is the forecast, paler where it is less likely. What keeps no schedule is not drawn there."
    );
    let overview = "Each cell has the colour of the kind that used it most, and darkens at 2, 10 and 30 % of the time.";
    let chart = |network, size| {
        let title = format!("Occupancy of {} channels", network_title(network));
        figure(&title, occupancy(survey, network, size), "Only channels that were heard whole have a bar.")
    };
    html! {
        p.legend { @for kind in RadioKind::ALL { span { (swatch(kind)) (kind) } } }
        (figure("Waterfall", svg, &caption))
        (figure("The whole input", digest.waterfall.overview(&digest.coverage), overview))
        (chart(Network::Ble, (WIDE.0, 260)))
        .pair { (chart(Network::Ieee802154, (HALF.0, 260))) (chart(Network::Wifi, (HALF.0, 260))) }
    }
}

pub(super) fn tables(survey: &Survey) -> Markup {
    if !survey.hears_all_radios() {
        return html! {};
    }
    let row = |emitter: &Emitter| {
        let cells = emitter_cells(emitter).into_iter().enumerate();
        cells.map(|(column, cell)| html! { @if column == 0 { (swatch(emitter.kind)) } (cell) }).collect()
    };
    let emitters = Table {
        title: "Emitters",
        headers: &EMITTER_HEADERS,
        rows: survey.emitters.iter().take(MOST_ROWS + 1).map(row).collect(),
        note: "The busiest first. A load is all of one kind that keeps no schedule.",
    };
    let settings = advice::settings(survey);
    html! {
        (page::table(&emitters))
        @if !settings.is_empty() {
            h2 { "The quietest channels, ready to paste" }
            dl.settings { @for setting in &settings { dt { (setting.stack) br; small { (basis(setting)) } } dd { pre { code { (setting.text) } } } } }
        }
    }
}

/// A bar is as high as its channel was busy, and is divided among the causes. BLE's stand in order of frequency.
fn occupancy(survey: &Survey, network: Network, size: (u32, u32)) -> Option<String> {
    let rows: Vec<_> = survey.channels.iter().filter(|row| row.network == network && row.busy.is_some()).collect();
    let (place, half): (fn(&ChannelUse) -> f64, _) = match network {
        Network::Ble => (|row| row.extent().centre_hz() / 1e6, BAR_WIDTH),
        _ => (|row| row.channel.into(), BAR_WIDTH / 2.0),
    };
    let top = rows.iter().filter_map(|row| row.busy).reduce(f64::max)?.max(0.01) * 115.0;
    let mut marks = Vec::new();
    for row in &rows {
        let (busy, all, mut height) = (100.0 * row.busy?, row.causes.values().sum::<f64>(), 0.0);
        for (&kind, share) in &row.causes {
            let below = height;
            height += busy * share / all;
            marks.push((PlotMark::Box((place(row) - half, below), (place(row) + half, height), 1.0), colour_of(kind)));
        }
        let label = if network == Network::Ble { row.channel.to_string() } else { format!("{busy:.0}") };
        marks.push((PlotMark::Label((place(row), busy), label), colour_of(RadioKind::Other)));
    }
    let (low, high) =
        (rows.iter().map(|row| place(row)).reduce(f64::min)?, rows.iter().map(|row| place(row)).reduce(f64::max)?);
    let x = match network {
        Network::Ble => Axis::linear("MHz, with each channel's index above its bar", low - 1.5..high + 1.5),
        _ => Axis::whole("channel", low as u8, high as u8),
    };
    Some(plot(size, &x, &Axis::linear("% of the time busy", 0.0..top), &marks))
}
