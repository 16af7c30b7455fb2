//! Packets and bursts that are stamped far outside the rest of their list. A late one would become the end of the
//! input: every link would be long lost by then, and the band would seem empty.

use std::time::Duration;

use crate::observation::Observation;
use crate::time::Time;

/// Longer than the gap between any two events of a connection. Chosen by judgement.
const LEAP: Duration = Duration::from_secs(10);
/// More such rows than this are a feature of the file.
const MOST_SUSPECTS: usize = 16;
/// A file is in order of time if no more than one row in this many steps back.
const ORDERED_ONE_IN: u64 = 10;
/// Fewer rows do not show where a list belongs in time. Chosen by judgement.
const LEAST_ROWS: u64 = 20;

/// The two earliest and the two latest stamps, each pair from the outside in.
struct ListEnds {
    earliest: [Time; 2],
    latest: [Time; 2],
}

impl Default for ListEnds {
    fn default() -> Self {
        Self { earliest: [Time::MAX; 2], latest: [Time::MIN; 2] }
    }
}

impl ListEnds {
    fn add(&mut self, time: Time) {
        let Self { earliest: [first, second], latest: [last, second_last] } = *self;
        self.earliest = [first.min(time), second.min(first.max(time))];
        self.latest = [last.max(time), second_last.max(last.min(time))];
    }

    /// Of an end that lies alone, further out than the rest lasts. A sparse list can do that, so the row is kept.
    fn warnings(&self) -> impl Iterator<Item = String> {
        let Self { earliest: [first, second], latest: [last, second_last] } = *self;
        let least_s = second_last.seconds_since(second) + LEAP.as_secs_f64();
        let ends = [(first, second.seconds_since(first), "before"), (last, last.seconds_since(second_last), "after")];
        ends.into_iter().filter(move |&(_, apart_s, _)| apart_s > least_s).map(|(time, apart_s, side)| {
            format!(
                "the row stamped {time} s lies {apart_s:.0} s {side} all the others, so the list seems that much \
                 longer; if its time is wrong, correct or remove it"
            )
        })
    }
}

/// Holds back each row that lies far ahead of both its neighbours in the file, until the list's end is known.
#[derive(Default)]
pub(super) struct WildStampFilter {
    /// The time of the last row but for suspects, and the outermost of those times.
    previous: Option<Time>,
    ends: ListEnds,
    /// A row that leapt ahead, until the next one shows whether time stays there.
    pending: Option<Observation>,
    /// Each with its name, such as `burst 21`.
    suspects: Vec<(String, Observation)>,
    packets: u64,
    bursts: u64,
    steps_back: u64,
}

impl WildStampFilter {
    /// Takes the file's next packet or burst, and hands on those that are not suspect.
    pub fn push<E>(&mut self, row: Observation, mut keep: impl FnMut(Observation) -> Result<(), E>) -> Result<(), E> {
        let time = row.time();
        if let Some(leaper) = self.pending.take() {
            // A list in order of address starts again instead, and its leaper was the last packet of a slow link.
            let resumes = Some(time + LEAP) >= self.previous;
            if resumes && leaper.time() > time + LEAP && self.suspects.len() < MOST_SUSPECTS {
                let (kind, number) = self.tally(&leaper);
                let name = format!("{kind} {number}");
                self.suspects.push((name, leaper));
            } else {
                self.accept(leaper.time());
                keep(leaper)?;
            }
        }
        *self.tally(&row).1 += 1;
        if self.previous.is_some_and(|previous| time > previous + LEAP) {
            self.pending = Some(row);
            return Ok(());
        }
        self.accept(time);
        keep(row)
    }

    /// What such a row is called, and how many have come.
    fn tally(&mut self, row: &Observation) -> (&'static str, &mut u64) {
        match row {
            Observation::Burst(_) => ("burst", &mut self.bursts),
            _ => ("packet", &mut self.packets),
        }
    }

    fn accept(&mut self, time: Time) {
        self.steps_back += u64::from(self.previous > Some(time));
        self.previous = Some(time);
        self.ends.add(time);
    }

    /// The rows that were held back and belong to the list after all, and a warning for each wild stamp.
    pub fn finish(mut self) -> (Vec<Observation>, Vec<String>) {
        self.pending.iter().for_each(|row| self.ends.add(row.time()));
        let (rows, end) = (self.packets + self.bursts, self.ends.latest[0]);
        let is_ordered = (self.steps_back + self.suspects.len() as u64) * ORDERED_ONE_IN <= rows;
        let (wild, kept): (Vec<_>, Vec<_>) =
            self.suspects.into_iter().partition(|(_, row)| is_ordered && row.time() > end + LEAP);
        let warning = |(name, row): (String, Observation)| {
            let late_s = row.time().seconds_since(end);
            format!(
                "{name} is stamped {late_s:.0} s after the end of the rest, so it is left out; correct its time to keep it"
            )
        };
        kept.iter().for_each(|(_, row)| self.ends.add(row.time()));
        let warnings = wild.into_iter().map(warning).chain(self.ends.warnings().filter(|_| rows >= LEAST_ROWS));
        (kept.into_iter().map(|(_, row)| row).chain(self.pending).collect(), warnings.collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};
    use crate::packet::Packet;

    /// How many of these times are kept, and the warnings.
    fn filtered(seconds: impl Iterator<Item = i64>) -> (usize, Vec<String>) {
        let (mut filter, mut kept) = (WildStampFilter::default(), Vec::new());
        for time in seconds.map(|seconds| Time::from_nanos(seconds * 1_000_000_000)) {
            let packet = Packet::new(time, Channel::data_modulo(0), AccessAddress::ADVERTISING);
            filter
                .push(Observation::Packet(packet), |packet| {
                    kept.push(packet);
                    Ok::<_, ()>(())
                })
                .unwrap();
        }
        let (more, warnings) = filter.finish();
        (kept.len() + more.len(), warnings)
    }

    #[test]
    fn only_a_lone_packet_beyond_the_end_of_an_ordered_list_is_left_out() {
        let (kept, warnings) = filtered((0..20).chain([739]).chain(20..40));
        assert!(
            kept == 40 && warnings.len() == 1 && warnings[0].starts_with("packet 21 is stamped 700 s"),
            "{warnings:?}"
        );
        assert_eq!(filtered((0..20).chain([35]).chain(20..40)), (41, Vec::new()));
        assert_eq!(filtered((0..20).chain(700..720).chain(20..40)), (60, Vec::new()));
        assert_eq!(filtered([5, 700, 1, 3, 2].into_iter()), (5, Vec::new()));
    }

    #[test]
    fn a_lone_stamp_that_its_place_does_not_refute_is_kept_and_named() {
        for (place, stamp, words) in [
            (0, 739, "700 s after"),
            (40, 739, "700 s after"),
            (0, -700, "700 s before"),
            (20, -700, "700 s before"),
            (40, -700, "700 s before"),
        ] {
            let (kept, warnings) = filtered((0..place).chain([stamp]).chain(place..40));
            assert!(kept == 41 && warnings.len() == 1 && warnings[0].contains(words), "{place}: {warnings:?}");
            assert!(warnings[0].contains(&format!("stamped {stamp}.0")), "{warnings:?}");
        }
        assert_eq!(filtered((0..40).chain([80])), (41, Vec::new()));
        assert_eq!(filtered((0..40).chain([700, 701])), (42, Vec::new()));
        assert_eq!(filtered(0..0), (0, Vec::new()));
    }

    #[test]
    fn a_slow_link_keeps_its_last_packet_in_a_list_in_order_of_address() {
        assert_eq!(filtered([1, 38, 75, 112].into_iter().chain(0..70)), (74, Vec::new()));
    }
}
