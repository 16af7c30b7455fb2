//! The page's table of Bluetooth Classic piconets.

use maud::{Markup, html};

use super::page;
use super::summary::{Table, known, number};
use crate::classic::{ClassicChannel, ClassicChannelSet};
use crate::output::table::piconets::{hopping, reserved};
use crate::track::piconets::Piconet;

pub(super) fn table(piconets: &[Piconet]) -> Markup {
    let row = |piconet: &Piconet| {
        let values = [
            piconet.name.to_string(),
            piconet.state.to_string(),
            known(hopping(piconet)),
            known(reserved(piconet)),
            format!("{:.0} %", 100.0 * piconet.duty_cycle),
            number(piconet.locked_at.map(|time| time.seconds_since(piconet.first_heard))),
            piconet.packets.to_string(),
        ];
        let map = piconet.channel_map.map(ClassicChannelSet::from_bits);
        values.into_iter().map(|value| html! { (value) }).chain([strip(map)]).collect()
    };
    page::table(&Table {
        title: "Bluetooth Classic",
        headers: &[
            "Piconet",
            "State",
            "Hopping",
            "Reserved slots",
            "Duty",
            "Lock after s",
            "Packets",
            "Channel map, 2402 to 2480 MHz",
        ],
        rows: piconets.iter().map(row).collect(),
        note: "Names are given in order of appearance, and hold for this page only. Duty is the share of time on any channel.",
    })
}

fn strip(map: Option<ClassicChannelSet>) -> Markup {
    let Some(map) = map else { return html! { (known(map)) } };
    html! {
        span.map.classic title=(map) {
            @for channel in ClassicChannel::all() { @if map.contains(channel) { b {} } @else { i {} } }
        }
    }
}
