//! The page of one capture, whose parts the other pages use too.

use std::cmp::Reverse;

use indicatif::HumanCount;
use maud::{Markup, html};

use super::band;
use super::digest::Digest;
use super::figures::{self, Colours};
use super::page::{self, coloured, figure};
use super::piconets;
use super::plot::HALF;
use super::summary::{MOST_ROWS, Table, known, number, with_unit};
use crate::error::Result;
use crate::forecast::Survey;
use crate::input::Description;
use crate::observation::Observation;
use crate::output::known_map::KnownMap;
use crate::output::table::{channel_list, count};
use crate::track::{ChangeKind, Connection, LinkState};

/// Gathers, in bounded memory, what a page shows of one input.
pub(crate) struct AnalysisPage {
    name: String,
    digest: Digest,
    /// The one that the command made, if that was its purpose.
    pub survey: Option<Survey>,
}

impl AnalysisPage {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), digest: Digest::default(), survey: None }
    }

    /// Call it before the source is read.
    pub fn with_spectrogram_of(mut self, source: Option<&Description>) -> Self {
        self.digest.waterfall.spectrogram = source.map(|source| source.spectrogram.clone()).unwrap_or_default();
        self.digest.waterfall.spectrogram.want();
        self
    }

    pub fn observe(&mut self, observation: &Observation) {
        self.digest.observe(observation);
    }

    pub fn render(mut self) -> String {
        let (survey, parts) = (self.survey.take(), self.parts());
        if let Some(survey) = survey.filter(Survey::hears_all_radios) {
            let body = html! { (band::pictures(&parts.digest, &parts.links, &survey)) (band::tables(&survey)) };
            return page::page("survey", &parts.name, body);
        }
        let survey = Survey::new(&parts.digest.tracker, &parts.links);
        let body = html! {
            (parts.tiles()) (band::pictures(&parts.digest, &parts.links, &survey))
            (parts.links()) (piconets::table(&parts.digest.tracker.piconets())) (parts.timeline())
            .pair { (parts.drift()) (parts.errors()) }
            (parts.activity()) (parts.changes()) (band::tables(&survey))
        };
        page::page("analysis", &parts.name, body)
    }

    pub(super) fn parts(self) -> PageParts {
        let Self { name, mut digest, .. } = self;
        let mut links = digest.tracker.connections();
        links.sort_by_key(|link| Reverse(link.packets));
        PageParts { name, digest, colours: Colours::new(&links), links }
    }
}

/// Passes `observations` on, and shows each to the page if there is one.
pub(crate) fn shown_to(
    page: &mut Option<AnalysisPage>,
    observations: impl Iterator<Item = Result<Observation>>,
) -> impl Iterator<Item = Result<Observation>> {
    observations.inspect(move |observation| {
        if let (Some(page), Ok(observation)) = (page.as_mut(), observation) {
            page.observe(observation);
        }
    })
}

pub(super) struct PageParts {
    pub name: String,
    digest: Digest,
    /// The busiest first.
    links: Vec<Connection>,
    colours: Colours,
}

impl PageParts {
    fn tiles(&self) -> Markup {
        let locked = self.links.iter().filter(|link| link.state == LinkState::Locked).count();
        let channels = self.digest.coverage.channels();
        let list = Some(channel_list(channels)).filter(|list| !list.is_empty() && !list.contains(','));
        let clock = self.digest.tracker.receiver_clock();
        page::tiles(&[
            ("Links locked", format!("{locked} of {}", self.links.len())),
            ("Packets", HumanCount(self.digest.packets).to_string()),
            ("Length", with_unit(self.digest.length_s(), "s")),
            ("Listened to", list.map_or_else(|| count(channels.len() as u64, "channel"), |list| format!("ch. {list}"))),
            ("Clock against links", with_unit(clock.map(|clock| clock.skew_ppm), "ppm")),
            ("Clock wander", with_unit(clock.map(|clock| 1e6 * clock.wander), "µs/√s")),
        ])
    }

    fn address(&self, link: &Connection) -> Markup {
        html! { span.swatch style=(coloured(self.colours.of(link.access_address))) {} code { (link.access_address) } }
    }

    fn map(&self, link: &Connection, map: Option<KnownMap>) -> Markup {
        html! {
            code { (known(map)) }
            @if let Some(map) = map {
                span.map style=(coloured(self.colours.of(link.access_address))) title=(channel_list(map.used)) {
                    @for is_used in map.channels() {
                        @match is_used { Some(true) => { b {} }, Some(false) => { i {} }, None => { u {} } }
                    }
                }
            }
        }
    }

    pub fn links(&self) -> Markup {
        let row = |link: &Connection| {
            let hop = link.hop_increment.map(|hop| format!(", hop {hop}")).unwrap_or_default();
            let values = [
                known(link.kind),
                link.state.to_string(),
                link.phy.to_string(),
                known(link.algorithm.map(|algorithm| format!("#{}{hop}", algorithm.number()))),
                known(link.interval.map(milliseconds)),
                number(link.locked_at.map(|time| time.seconds_since(link.first_heard))),
                link.packets.to_string(),
            ];
            let values = values.into_iter().map(|value| html! { (value) });
            [self.address(link)].into_iter().chain(values).chain([self.map(link, KnownMap::of(link))]).collect()
        };
        let table = Table {
            title: "Connections",
            headers: &[
                "Address",
                "Kind",
                "State",
                "PHY",
                "CSA",
                "Interval ms",
                "Lock after s",
                "Packets",
                "Channel map, 0 to 36",
            ],
            rows: self.links.iter().take(MOST_ROWS + 1).map(row).collect(),
            note: "As last heard, the busiest first. A dash marks what the input cannot tell.",
        };
        html! { @if self.links.is_empty() { h2 { "Connections" } p { "None was heard." } } @else { (page::table(&table)) } }
    }

    fn changes(&self) -> Markup {
        let mut changes: Vec<_> =
            self.links.iter().flat_map(|link| link.history.iter().map(move |change| (link, change))).collect();
        changes.retain(|(_, change)| change.kind != ChangeKind::Locked);
        changes.sort_by_key(|(_, change)| change.time);
        let rows = changes.into_iter().take(MOST_ROWS + 1).map(|(link, change)| {
            vec![
                self.address(link),
                html! { (format!("{:.3}", change.time.as_secs_f64())) },
                html! { (change.kind) @if change.announced { ", announced" } },
                html! { (known(change.interval.map(milliseconds))) },
                self.map(link, change.channel_map.map(KnownMap::whole)),
            ]
        });
        page::table(&Table {
            title: "Changes",
            headers: &["Address", "Time s", "Change", "Interval ms", "Channel map, 0 to 36"],
            rows: rows.collect(),
            note: "With the values in force after each.",
        })
    }

    pub fn timeline(&self) -> Markup {
        let caption = "Dots are packets heard, and rings accesses foretold; those left of zero were foretold from before \
                       the plot begins. The shaded channels were listened to.";
        figure("Heard and predicted", figures::timeline(&self.digest, &self.links, &self.colours), caption)
    }

    pub fn drift(&self) -> Markup {
        let caption = "How late each link's anchors are against an even grid, less any steps. What all lines share is the receiver's clock.";
        figure("Clock drift", figures::drift(&self.digest, &self.links, &self.colours), caption)
    }

    fn errors(&self) -> Markup {
        let caption = "How far each anchor lay from where it was expected, given the packets before it.";
        figure("Forecast error", figures::errors(HALF, &[("anchors", &self.digest.errors)]), caption)
    }

    fn activity(&self) -> Markup {
        figure("Activity", figures::activity(&self.digest), "Packets heard over the whole input; darker is busier.")
    }
}

fn milliseconds(duration: std::time::Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
