//! What a running tracker tells of the whole band: a survey, and slots on the bands that were asked for.

use std::str::FromStr;
use std::time::Duration;

use serde::Serialize;

use super::REFRESH;
use crate::error::{Error, ErrorKind, Result};
use crate::forecast::free::Band;
use crate::forecast::{BandForecast, Slot};
use crate::time::Time;
use crate::track::{Connection, Tracker};

/// As often as the status.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);
/// Slots are renewed this often, or twice within a shorter horizon.
const SLOTS_PERIOD: Duration = Duration::from_millis(100);
/// So many fit in one MQTT message.
const MOST_SLOTS: u32 = 1000;
/// All of 802.15.4's channels.
const MOST_BANDS: usize = 16;

/// A band, under the name that the user gave it, less any character that would alter a topic.
#[derive(Clone, Debug)]
pub(crate) struct NamedBand {
    pub name: String,
    pub band: Band,
}

impl FromStr for NamedBand {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = text.chars().filter(|c| c.is_ascii_alphanumeric() || ".:-".contains(*c)).collect();
        Ok(Self { name, band: text.parse()? })
    }
}

/// The slots that a consumer wants.
#[derive(Clone, Debug, Default)]
pub(crate) struct SlotRequest {
    bands: Vec<NamedBand>,
    length: Duration,
    horizon: Duration,
}

impl SlotRequest {
    pub fn new(bands: Vec<NamedBand>, length: Duration, horizon: Duration) -> Result<Self> {
        if bands.len() > MOST_BANDS {
            let cause = format!("--free is given {} times", bands.len());
            return Err(Error::new(ErrorKind::Limit, cause, format!("ask for {MOST_BANDS} bands at most")));
        } else if !bands.is_empty() && length > horizon {
            return Err(Error::new(
                ErrorKind::Usage,
                "no slot fits in the horizon",
                "give a longer --horizon than --slot",
            ));
        } else if !bands.is_empty() && horizon > length * MOST_SLOTS {
            let cause = format!("the horizon holds more than {MOST_SLOTS} slots");
            return Err(Error::new(ErrorKind::Limit, cause, "give a shorter --horizon or a longer --slot"));
        }
        Ok(Self { bands, length, horizon })
    }

    pub fn is_empty(&self) -> bool {
        self.bands.is_empty()
    }
}

/// The coming slots of one band. It replaces the list before it.
#[derive(Serialize)]
pub(crate) struct SlotList {
    pub band: String,
    pub slots: Vec<TimedSlot>,
}

#[derive(Clone, Serialize)]
pub(crate) struct TimedSlot {
    #[serde(flatten)]
    slot: Slot,
    unix_time_s: Option<Time>,
}

/// Says when a survey is due, and gives the slots when they are.
pub(crate) struct BandAnnouncer {
    request: SlotRequest,
    last_survey: Option<Time>,
    last_slots: Option<Time>,
}

impl BandAnnouncer {
    pub fn new(request: SlotRequest) -> Self {
        Self { request, last_survey: None, last_slots: None }
    }

    /// For a tracker on another clock.
    pub fn start_over(&mut self) {
        (self.last_survey, self.last_slots) = (None, None);
    }

    /// Whether it is time for a survey. If so, the next is due a period later.
    pub fn take_survey_turn(&mut self, now: Time) -> bool {
        let is_due = *self.last_survey.get_or_insert(now) + SURVEY_PERIOD <= now;
        self.last_survey = if is_due { Some(now) } else { self.last_survey };
        is_due
    }

    /// A list for each band, if they are due. Slots start at multiples of their length, so that one list revises the
    /// slots of the last.
    pub fn slots(
        &mut self,
        tracker: &Tracker,
        connections: &[Connection],
        unix_of: impl Fn(Time) -> Option<Time>,
    ) -> Vec<SlotList> {
        let (now, SlotRequest { bands, length, horizon }) = (tracker.now(), &self.request);
        if bands.is_empty()
            || self.last_slots.is_some_and(|last| now < last + (*horizon / 2).clamp(REFRESH, SLOTS_PERIOD))
        {
            return Vec::new();
        }
        self.last_slots = Some(now);
        let from =
            now + Duration::from_nanos((-i128::from(now.as_nanos())).rem_euclid(length.as_nanos() as i128) as u64);
        let list = |NamedBand { name, band }: &NamedBand| {
            let slots = BandForecast::new(tracker, connections).slots(*band, *length, from, *horizon);
            SlotList {
                band: name.clone(),
                slots: slots.map(|slot| TimedSlot { slot, unix_time_s: unix_of(slot.time) }).collect(),
            }
        };
        bands.iter().map(list).collect()
    }
}
