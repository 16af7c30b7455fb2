//! The survey's list of emitters: trains, BLE links, piconets, and what is left of each kind of radio.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use crate::burst::RadioKind;
use crate::time::Time;
use crate::track::emitters::{AirtimeTally, Sender, SurveySpan, Train};
use crate::track::piconets::Piconet;
use crate::track::{Connection, LinkState, Tracker};
use crate::units::{as_seconds, milliseconds_or_null, six_decimals, six_decimals_or_null, whole_number};

/// Unscheduled traffic gets a row for its frequency from this share of time on, and is pooled below it.
const LEAST_SHARE: f64 = 0.002;

/// One transmitter that keeps a schedule, or all of one kind on one frequency that keep none.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Emitter {
    /// Its name within this run, such as `wifi-1`. No address but a BLE link's own is part of it.
    pub name: String,
    /// What it is.
    pub kind: RadioKind,
    /// The time after which it repeats, on the input's clock; `None` if it keeps no schedule.
    #[serde(rename = "period_ms", serialize_with = "milliseconds_or_null")]
    pub period: Option<Duration>,
    /// The middle of the frequencies on which it was heard.
    #[serde(serialize_with = "whole_number")]
    pub frequency_hz: f64,
    /// Their span, which is more than one burst's width if it hops.
    #[serde(serialize_with = "whole_number")]
    pub width_hz: f64,
    /// Its mean level.
    pub level_db: Option<f32>,
    /// The share of time for which it was heard on the air.
    #[serde(serialize_with = "six_decimals")]
    pub share: f64,
    /// The probability that it still keeps its schedule, or of a piconet its hops; `None` if it has neither.
    #[serde(serialize_with = "six_decimals_or_null")]
    pub confidence: Option<f64>,
    /// The share of its periods in which it sends, where that is known.
    #[serde(serialize_with = "six_decimals_or_null")]
    pub attendance: Option<f64>,
    /// How long its bursts usually last.
    #[serde(rename = "duration_s", serialize_with = "as_seconds")]
    pub duration: Duration,
    /// Whether it kept a schedule and has fallen silent.
    pub stopped: bool,
    /// When it was first heard.
    #[serde(rename = "first_heard_s")]
    pub first_heard: Time,
    /// When it was last heard.
    #[serde(rename = "last_heard_s")]
    pub last_heard: Time,
}

/// Makes rows from totals.
struct EmitterRows {
    span: SurveySpan,
    heard_s: f64,
}

impl EmitterRows {
    fn share(&self, tally: &AirtimeTally) -> f64 {
        (tally.airtime_s(self.span) / self.heard_s).min(1.0)
    }

    fn unscheduled(&self, name: String, kind: RadioKind, tally: &AirtimeTally) -> Emitter {
        Emitter {
            name,
            kind,
            period: None,
            frequency_hz: tally.extent.centre_hz(),
            width_hz: tally.extent.width_hz(),
            level_db: tally.mean_level_db().map(|level| (level * 10.0).round() as f32 / 10.0),
            share: self.share(tally),
            confidence: None,
            attendance: None,
            duration: seconds(tally.mean_length_s()),
            stopped: false,
            first_heard: tally.first_heard,
            last_heard: tally.last_heard,
        }
    }

    fn of_train(&self, train: &Train, stopped: bool, tally: &AirtimeTally) -> Vec<Emitter> {
        let (cells, kind) = (train.cells(), train.shown_kind());
        let whole = self.unscheduled(format!("{kind}-{}", train.number), kind, tally);
        let airtime: f64 = cells.iter().map(|cell| cell.attendance * cell.length_s).sum();
        let rows = cells.iter().enumerate().map(|(place, cell)| Emitter {
            name: if cells.len() > 1 { format!("{}.{}", whole.name, place + 1) } else { whole.name.clone() },
            period: Some(seconds(cell.period_s)),
            frequency_hz: cell.extent.centre_hz(),
            width_hz: cell.extent.width_hz(),
            share: if airtime > 0.0 { whole.share * cell.attendance * cell.length_s / airtime } else { 0.0 },
            confidence: Some(if stopped { 0.0 } else { train.presence(0) }),
            attendance: Some(cell.attendance),
            duration: seconds(cell.length_s),
            stopped,
            ..whole.clone()
        });
        rows.collect()
    }

    fn of_link(&self, link: &Connection, tally: &AirtimeTally) -> Emitter {
        let (period, stopped) = (link.measured_interval.or(link.interval), link.state == LinkState::Ended);
        let confidence = period.map(|_| if stopped { 0.0 } else { link.confidence.interval });
        Emitter {
            period,
            confidence,
            stopped,
            ..self.unscheduled(format!("ble-{}", link.access_address), RadioKind::Ble, tally)
        }
    }

    fn of_piconet(&self, piconet: &Piconet, tally: &AirtimeTally) -> Emitter {
        let stopped = piconet.state == LinkState::Lost;
        Emitter {
            period: piconet.reserved_intervals.iter().copied().min(),
            confidence: Some(if stopped { 0.0 } else { piconet.confidence }),
            stopped,
            ..self.unscheduled(piconet.name.to_string(), RadioKind::Classic, tally)
        }
    }
}

fn seconds(value: f64) -> Duration {
    Duration::try_from_secs_f64(value).unwrap_or_default()
}

/// The busiest first. Shares are of `heard_s` seconds.
pub(super) fn list(tracker: &Tracker, connections: &[Connection], span: SurveySpan, heard_s: f64) -> Vec<Emitter> {
    if heard_s <= 0.0 {
        return Vec::new();
    }
    let (emitters, rows) = (&tracker.emitters, EmitterRows { span, heard_s });
    let links: BTreeMap<_, _> = connections.iter().map(|link| (link.access_address, link)).collect();
    let (piconets, mut list) = (tracker.piconets(), Vec::new());
    let mut pools: BTreeMap<(RadioKind, String), AirtimeTally> = BTreeMap::new();
    for (sender, tally) in emitters.tallies.all().into_iter().filter(|(_, tally)| rows.share(tally) > 1e-9) {
        let mut pool = |kind: RadioKind, suffix: &str| {
            pools.entry((kind, format!("{kind}-{suffix}"))).and_modify(|sum| *sum = sum.plus(tally)).or_insert(tally);
        };
        match sender {
            Sender::Unknown(kind @ (RadioKind::Classic | RadioKind::Oven), _) => pool(kind, "load"),
            Sender::Unknown(kind, _) if rows.share(&tally) < LEAST_SHARE => pool(kind, "load"),
            Sender::Unknown(kind, megahertz) => pool(kind, &format!("load-{megahertz}")),
            Sender::Piconet(number) => match piconets.iter().find(|piconet| piconet.name.number() == number) {
                Some(piconet) => list.push(rows.of_piconet(piconet, &tally)),
                None => pool(RadioKind::Classic, "load"),
            },
            Sender::Link(address) if address.is_advertising() => pool(RadioKind::Ble, "advertising"),
            Sender::Link(address) => match links.get(&address) {
                Some(link) => list.push(rows.of_link(link, &tally)),
                None => pool(RadioKind::Ble, "load"),
            },
            Sender::Train(id) => {
                let running = emitters.trains.iter().map(|train| (train, false));
                match running
                    .chain(emitters.stopped.iter().map(|train| (train, true)))
                    .find(|(train, _)| train.id == id)
                {
                    Some((train, stopped)) if train.is_confirmed() => {
                        list.extend(rows.of_train(train, stopped, &tally))
                    }
                    Some((train, _)) => pool(train.shown_kind(), "load"),
                    None => {}
                }
            }
        }
    }
    list.extend(pools.into_iter().map(|((kind, name), tally)| rows.unscheduled(name, kind, &tally)));
    list.sort_by(|a, b| b.share.total_cmp(&a.share));
    list
}
