//! Packets that are stamped far beyond the end of their list. One of them would become the end of the input, and
//! every link would be long lost by then.

use std::time::Duration;

use crate::packet::Packet;
use crate::time::Time;

/// Longer than the gap between any two events of a connection. Chosen by judgement.
const LEAP: Duration = Duration::from_secs(10);
/// More such packets than this are a feature of the file.
const MOST_SUSPECTS: usize = 16;
/// A file is in order of time if no more than one packet in this many steps back.
const ORDERED_ONE_IN: u64 = 10;

/// Holds back each packet that lies far ahead of both its neighbours in the file, until the list's end is known.
#[derive(Default)]
pub(super) struct WildStampFilter {
    /// The time of the last packet but for suspects, and the latest of those times.
    previous: Option<Time>,
    latest: Option<Time>,
    /// A packet that leapt ahead, until the next one shows whether time stays there.
    pending: Option<Packet>,
    /// Each with its number in the file.
    suspects: Vec<(u64, Packet)>,
    count: u64,
    steps_back: u64,
}

impl WildStampFilter {
    /// Takes the file's next packet, and hands on those that are not suspect.
    pub fn push<E>(&mut self, packet: Packet, mut keep: impl FnMut(Packet) -> Result<(), E>) -> Result<(), E> {
        if let Some(leaper) = self.pending.take() {
            if leaper.time > packet.time + LEAP && self.suspects.len() < MOST_SUSPECTS {
                self.suspects.push((self.count, leaper));
            } else {
                self.accept(leaper.time);
                keep(leaper)?;
            }
        }
        self.count += 1;
        if self.previous.is_some_and(|previous| packet.time > previous + LEAP) {
            self.pending = Some(packet);
            return Ok(());
        }
        self.accept(packet.time);
        keep(packet)
    }

    fn accept(&mut self, time: Time) {
        self.steps_back += u64::from(self.previous > Some(time));
        (self.previous, self.latest) = (Some(time), self.latest.max(Some(time)));
    }

    /// The packets that were held back and belong to the list after all, and a warning for each of the others.
    pub fn finish(mut self) -> (Vec<Packet>, Vec<String>) {
        self.latest = self.latest.max(self.pending.as_ref().map(|last| last.time));
        let is_ordered = (self.steps_back + self.suspects.len() as u64) * ORDERED_ONE_IN <= self.count;
        let end = self.latest.unwrap_or_default();
        let (wild, kept): (Vec<_>, Vec<_>) =
            self.suspects.into_iter().partition(|(_, packet)| is_ordered && packet.time > end + LEAP);
        let warning = |(number, packet): (u64, Packet)| {
            let late_s = packet.time.seconds_since(end);
            format!(
                "packet {number} is stamped {late_s:.0} s after the end of the rest, so it is left out; correct its time to keep it"
            )
        };
        (
            kept.into_iter().map(|(_, packet)| packet).chain(self.pending).collect(),
            wild.into_iter().map(warning).collect(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::{AccessAddress, Channel};

    /// How many of these times are kept, and the warnings.
    fn filtered(seconds: impl Iterator<Item = i64>) -> (usize, Vec<String>) {
        let (mut filter, mut kept) = (WildStampFilter::default(), Vec::new());
        for time in seconds.map(|seconds| Time::from_nanos(seconds * 1_000_000_000)) {
            let packet = Packet::new(time, Channel::data_modulo(0), AccessAddress::ADVERTISING);
            filter
                .push(packet, |packet| {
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
}
