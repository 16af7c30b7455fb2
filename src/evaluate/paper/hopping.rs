//! The paper's section III: interval, algorithm, event counter and channel map, from one channel.

use crate::ble::hopping::Csa2;
use crate::ble::{AccessAddress, Channel, ChannelSet};
use crate::time::Time;

const UNIT_S: f64 = 1.25e-3;
const SHORTEST_INTERVAL_UNITS: u64 = 6;
const CSA1_PERIOD: u64 = Channel::DATA_COUNT as u64;
/// Fewer observations would show a pattern, or a counter, by chance.
const LEAST_OBSERVATIONS: usize = 4;

/// Events are numbered from the first observation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum PaperHopping {
    /// Bit i is set if events i, i + 37, … fall on the sniffed channel. Nothing is known of the others.
    Csa1 {
        pattern: u64,
        sniffed: Channel,
    },
    Csa2 {
        algorithm: Csa2,
        first_counter: u16,
        map: ChannelSet,
    },
}

impl PaperHopping {
    pub fn channel(self, event: u64) -> Option<Channel> {
        match self {
            Self::Csa1 { pattern, sniffed } => (pattern >> (event % CSA1_PERIOD) & 1 == 1).then_some(sniffed),
            Self::Csa2 { algorithm, first_counter, map } => {
                Some(algorithm.channel(first_counter.wrapping_add(event as u16), map))
            }
        }
    }
}

pub(super) struct PaperEstimate {
    pub interval_s: f64,
    /// The event that each observation belongs to.
    pub events: Vec<u64>,
    pub hopping: PaperHopping,
}

/// `None` where the gaps have no common divisor that could be an interval.
pub(super) fn estimate(address: AccessAddress, sniffed: Channel, times: &[Time]) -> Option<PaperEstimate> {
    let gaps: Vec<_> = times.windows(2).map(|pair| (pair[1].seconds_since(pair[0]) / UNIT_S).round() as u64).collect();
    let divisor = gaps.iter().copied().reduce(greatest_common_divisor)?;
    // The paper's first case is equal gaps. Missed events make them multiples of each other.
    let units = if divisor % CSA1_PERIOD == 0 { divisor / CSA1_PERIOD } else { divisor };
    if units < SHORTEST_INTERVAL_UNITS || times.len() < LEAST_OBSERVATIONS {
        return None;
    }
    let mut events = vec![0];
    for gap in gaps {
        events.push(events[events.len() - 1] + gap / units);
    }
    // Its second is gaps that repeat, which through missed events shows as few places in the period.
    let mut sightings = [0; Channel::DATA_COUNT];
    events.iter().for_each(|event| sightings[(event % CSA1_PERIOD) as usize] += 1);
    let repeats = 2 * sightings.iter().filter(|&&count| count > 0).count() <= events.len().min(Channel::DATA_COUNT);
    let hopping = if repeats { csa1(sniffed, &sightings) } else { csa2(Csa2::new(address), sniffed, &events) };
    Some(PaperEstimate { interval_s: units as f64 * UNIT_S, events, hopping })
}

/// The paper takes the pattern from one period. A typical one is taken here, so that it is not held
/// to a stray packet from anywhere in its training.
fn csa1(sniffed: Channel, sightings: &[usize]) -> PaperHopping {
    let most = sightings.iter().copied().max().unwrap_or_default();
    let pattern = sightings.iter().rev().fold(0, |pattern, &count| pattern << 1 | u64::from(2 * count >= most));
    PaperHopping::Csa1 { pattern, sniffed }
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}

/// The counter is the peak of the circular correlation with the unmapped sequence. Each observation
/// that the unmapped sequence does not explain then takes its unmapped channel out of the map.
fn csa2(algorithm: Csa2, sniffed: Channel, events: &[u64]) -> PaperHopping {
    let unmapped = |counter: u16| algorithm.channel(counter, ChannelSet::DATA);
    let mut correlation = vec![0u32; 1 << u16::BITS];
    for counter in (0..=u16::MAX).filter(|&counter| unmapped(counter) == sniffed) {
        for &event in events {
            correlation[usize::from(counter.wrapping_sub(event as u16))] += 1;
        }
    }
    let first_counter = (0..=u16::MAX).max_by_key(|&counter| correlation[usize::from(counter)]).unwrap_or_default();
    let heard = events.iter().map(|&event| unmapped(first_counter.wrapping_add(event as u16)));
    let map = ChannelSet::DATA - heard.filter(|&channel| channel != sniffed).collect();
    PaperHopping::Csa2 { algorithm, first_counter, map }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ble::hopping::{csa1_remap, csa1_unmapped};

    const ADDRESS: AccessAddress = AccessAddress::new(0xB0A1_CD9D);
    const MAP: ChannelSet = ChannelSet::from_bits(0x1F_FFFF_FC00);

    fn estimated(sniffed: u32, interval_s: f64, channel: impl Fn(u64) -> Channel) -> Option<PaperEstimate> {
        let sniffed = Channel::data_modulo(sniffed);
        let heard = (0..8000).filter(|&event| channel(event) == sniffed);
        let times: Vec<_> = heard.map(|event| Time::from_secs_f64(event as f64 * interval_s)).collect();
        estimate(ADDRESS, sniffed, &times)
    }

    #[test]
    fn finds_the_papers_csa1_example_with_gaps_of_25_and_12() {
        let found = estimated(10, 7.5e-3, |event| csa1_remap(csa1_unmapped(event, 7), MAP)).unwrap();
        assert_eq!((found.interval_s, &found.events[..4]), (7.5e-3, &[0, 25, 37, 62][..]));
        assert!(matches!(found.hopping, PaperHopping::Csa1 { pattern, .. } if pattern == 1 | 1 << 25));
    }

    #[test]
    fn equal_gaps_are_37_intervals() {
        let found = estimated(22, 18.75e-3, |event| csa1_remap(csa1_unmapped(event, 7), MAP)).unwrap();
        assert_eq!(found.interval_s, 18.75e-3);
    }

    #[test]
    fn finds_the_counter_and_map_of_csa2_across_the_wrap() {
        let channel = |event: u64| Csa2::new(ADDRESS).channel((event + 60_000) as u16, MAP);
        let found = estimated(22, 7.5e-3, channel).unwrap();
        let first = (0..).find(|&event| channel(event).index() == 22).unwrap();
        assert!((0..1000).all(|event| found.hopping.channel(event) == Some(channel(first + event))));
    }

    #[test]
    fn fails_as_the_paper_does_on_a_clock_that_is_4500_ppm_slow() {
        assert!(estimated(22, 7.5e-3 * 0.9955, |event| Csa2::new(ADDRESS).channel(event as u16, MAP)).is_none());
    }
}
