//! Pairing the packets of two aligned captures.

use std::collections::HashMap;

use super::coverage::Coverage;
use super::side::Side;
use crate::alignment::ClockMap;
use crate::ble::{AccessAddress, Header};
use crate::packet::Packet;

/// Half the least distance between a link's packets. Nearer ones pair whatever they hold.
const NEAR_S: f64 = 95e-6;
/// Equal payloads pair this far apart, so that stamps at a packet's end show as a bias.
const FAR_S: f64 = 2.5e-3;
/// One link cannot send more packets within `FAR_S` either way.
const MOST_NEIGHBOURS: usize = 64;
/// A jittery clock widens `NEAR_S` by this many standard deviations.
const JITTER_SIGMAS: f64 = 4.0;

/// One transmission that both heard.
pub(super) struct Pair<'a> {
    pub a: &'a Packet,
    pub b: &'a Packet,
    /// How much later B stamped it than the events around it suggest.
    pub lateness_us: Option<f64>,
}

/// Every packet from the times and channels in which both were listening.
pub(super) struct Matching<'a> {
    /// In the order of A.
    pub pairs: Vec<Pair<'a>>,
    pub only_a: Vec<&'a Packet>,
    pub only_b: Vec<&'a Packet>,
    /// For each link, how many of B's packets have any of A's beside them, if only from the other party.
    pub in_shared_events: HashMap<AccessAddress, usize>,
    /// B's coverage on A's clock.
    pub coverage_b: Coverage,
}

impl<'a> Matching<'a> {
    pub fn new(a: &'a Side, b: &'a Side, clock: &ClockMap) -> Self {
        let (mut paired_a, mut paired_b) = (vec![None; a.packets.len()], vec![false; b.packets.len()]);
        let (candidates, in_shared_events) = candidates(&a.packets, &b.packets, clock);
        for candidate in candidates {
            if paired_a[candidate.a].is_none() && !paired_b[candidate.b] {
                paired_a[candidate.a] = Some(&b.packets[candidate.b]);
                paired_b[candidate.b] = true;
            }
        }
        let coverage_b = b.coverage.converted(|time| clock.to_reference(time));
        let (mut pairs, mut only_a) = (Vec::new(), Vec::new());
        for (a, twin) in a.packets.iter().zip(paired_a) {
            match twin {
                Some(b) => {
                    let lateness_us = clock.by_other_events(b.time).map(|time| 1e6 * time.seconds_since(a.time));
                    pairs.push(Pair { a, b, lateness_us });
                }
                None if coverage_b.covers(a.time, a.channel) => only_a.push(a),
                None => {}
            }
        }
        let unpaired_b = b.packets.iter().zip(paired_b).filter(|(_, paired)| !paired).map(|(packet, _)| packet);
        let only_b = unpaired_b.filter(|b| a.coverage.covers(clock.to_reference(b.time), b.channel)).collect();
        Self { pairs, only_a, only_b, in_shared_events, coverage_b }
    }
}

struct PairCandidate {
    a: usize,
    b: usize,
    differs: bool,
    residual_s: f64,
}

/// The pairs that could be, the likeliest first, and [`Matching::in_shared_events`].
fn candidates(a: &[Packet], b: &[Packet], clock: &ClockMap) -> (Vec<PairCandidate>, HashMap<AccessAddress, usize>) {
    let mut by_place = HashMap::<_, Vec<usize>>::new();
    for (index, packet) in a.iter().enumerate() {
        by_place.entry((packet.access_address, packet.channel)).or_default().push(index);
    }
    let near_s = NEAR_S + JITTER_SIGMAS * clock.jitter_s();
    let (mut candidates, mut in_shared_events) = (Vec::new(), HashMap::new());
    for (index_b, packet) in b.iter().enumerate() {
        let Some(beside) = by_place.get(&(packet.access_address, packet.channel)) else { continue };
        let time = clock.to_reference(packet.time);
        let first = beside.partition_point(|&index| time.seconds_since(a[index].time) > FAR_S);
        let within = beside[first..].iter().map(|&index| PairCandidate {
            a: index,
            b: index_b,
            differs: a[index].pdu != packet.pdu,
            residual_s: time.seconds_since(a[index].time),
        });
        let mut within = within.take_while(|candidate| candidate.residual_s >= -FAR_S).take(MOST_NEIGHBOURS).peekable();
        *in_shared_events.entry(packet.access_address).or_default() += usize::from(within.peek().is_some());
        let has_payload = packet.pdu.len() > Header::MIN_LEN;
        candidates.extend(
            within.filter(|candidate| candidate.residual_s.abs() <= near_s || (has_payload && !candidate.differs)),
        );
    }
    candidates.sort_by(|x, y| x.differs.cmp(&y.differs).then(x.residual_s.abs().total_cmp(&y.residual_s.abs())));
    (candidates, in_shared_events)
}
