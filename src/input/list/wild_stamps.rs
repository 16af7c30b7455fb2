//! Packets and bursts that are stamped far beyond the end of their list. One of them would become the end of the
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

/// Holds back each row that lies far ahead of both its neighbours in the file, until the list's end is known.
#[derive(Default)]
pub(super) struct WildStampFilter {
    /// The time of the last row but for suspects, and the latest of those times.
    previous: Option<Time>,
    latest: Option<Time>,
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
        (self.previous, self.latest) = (Some(time), self.latest.max(Some(time)));
    }

    /// The rows that were held back and belong to the list after all, and a warning for each of the others.
    pub fn finish(mut self) -> (Vec<Observation>, Vec<String>) {
        self.latest = self.latest.max(self.pending.as_ref().map(Observation::time));
        let is_ordered = (self.steps_back + self.suspects.len() as u64) * ORDERED_ONE_IN <= self.packets + self.bursts;
        let end = self.latest.unwrap_or_default();
        let (wild, kept): (Vec<_>, Vec<_>) =
            self.suspects.into_iter().partition(|(_, row)| is_ordered && row.time() > end + LEAP);
        let warning = |(name, row): (String, Observation)| {
            let late_s = row.time().seconds_since(end);
            format!(
                "{name} is stamped {late_s:.0} s after the end of the rest, so it is left out; correct its time to keep it"
            )
        };
        (kept.into_iter().map(|(_, row)| row).chain(self.pending).collect(), wild.into_iter().map(warning).collect())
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
        assert_eq!(filtered((0..20).chain([700])), (21, Vec::new()));
        assert_eq!(filtered((0..20).chain(700..720).chain(20..40)), (60, Vec::new()));
        assert_eq!(filtered([5, 700, 1, 3, 2].into_iter()), (5, Vec::new()));
    }

    #[test]
    fn a_slow_link_keeps_its_last_packet_in_a_list_in_order_of_address() {
        assert_eq!(filtered([1, 38, 75, 112].into_iter().chain(0..70)), (74, Vec::new()));
    }
}
