//! The search for CLK27..7: a Hough transform over its 2²¹ values, then a likelihood for the best of them.
//!
//! Each hop votes for every clock under which it is on its basic channel. Adaptive hopping leaves N/79 of the hops
//! there, so the right clock gets a quarter of the votes or more, and a miss never rules a clock out.
//!
//! The voters are found without trying the others. CLK20..7 chooses one of 120 permutations and adds a residue
//! modulo 79; for a given hop and CLK27..21, each permutation needs one residue. So a table of CLK20..7 by
//! permutation and residue gives the votes for 16,384 clocks in 120 look-ups.

use std::cmp::Reverse;
use std::sync::LazyLock;

use super::headers::HeaderKey;
use super::hops::PiconetHop;
use super::hypothesis::{ClockHypothesis, ReplyRule, central_suffices};
use super::map::UseProbabilities;
use crate::classic::{ClassicChannel, HopKernel, Lap, PiconetClock, butterfly};

/// Votes are counted in a byte.
pub(super) const MOST_HOPS: usize = 250;

const CHANNELS: usize = ClassicChannel::COUNT;
const SEGMENT_SLOTS: i64 = 64;
const SEGMENTS: usize = (PiconetClock::PERIOD / SEGMENT_SLOTS) as usize;
/// The values of CLK20..7. Such a block lasts 11 minutes.
const BLOCK_SEGMENTS: usize = 1 << 14;
const BLOCKS: usize = SEGMENTS / BLOCK_SEGMENTS;

/// Clocks whose likelihood is worked out. With 20 channels, wrong clocks get nearly as many votes as the right one.
const SHORTLIST: usize = 48;
/// In nats beyond chance. Once a clock is this good, an early search skips those with under two thirds of its votes,
/// which halves its cost. If that was hasty, the next search has more hops and tries them all. Chosen by judgement.
const CLEAR_LEAD: f64 = 20.0;
const EARLY_HOPS: usize = 48;
/// The cost of one likelihood, and of making ready for one key, in look-ups. A rough estimate.
const FIT_COST: u64 = 50_000;

/// The permutations of five bits that the butterflies can make.
struct Permutations {
    /// For each control word, the number of its permutation.
    by_control: Vec<u8>,
    /// For each input, the output of each permutation.
    outputs: [Vec<u8>; 32],
}

static PERMUTATIONS: LazyLock<Permutations> = LazyLock::new(|| {
    // Where three inputs go tells each of the five bits from the others.
    let signature = |control| [0b00110, 0b01010, 0b10000].map(|input| butterfly(input, control));
    let mut distinct: Vec<([u32; 3], u32)> = Vec::new();
    let number_of = |control: u32| {
        let own = signature(control);
        distinct.iter().position(|(other, _)| *other == own).unwrap_or_else(|| {
            distinct.push((own, control));
            distinct.len() - 1
        }) as u8
    };
    let by_control = (0..BLOCK_SEGMENTS as u32).map(number_of).collect();
    let outputs = |input| distinct.iter().map(|&(_, control)| butterfly(input as u32, control) as u8).collect();
    Permutations { by_control, outputs: std::array::from_fn(outputs) }
});

/// The segments of a block, by their permutation and the residue that they add.
struct SegmentIndex {
    starts: Vec<u16>,
    segments: Vec<u16>,
}

impl SegmentIndex {
    /// Of the address, only the LAP matters here.
    fn new(kernel: HopKernel, is_odd: bool) -> Self {
        let clock = |segment: usize| PiconetClock::from_slots(segment as i64 * SEGMENT_SLOTS + i64::from(is_odd));
        let bucket = |segment| {
            let permutation = PERMUTATIONS.by_control[kernel.control(clock(segment)) as usize];
            let added = kernel.addend(clock(segment)) - kernel.addend(clock(0));
            usize::from(permutation) * CHANNELS + added as usize % CHANNELS
        };
        let buckets: Vec<usize> = (0..BLOCK_SEGMENTS).map(bucket).collect();
        let mut starts = vec![0; PERMUTATIONS.outputs[0].len() * CHANNELS + 1];
        buckets.iter().for_each(|&bucket| starts[bucket] += 1);
        (1..starts.len()).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut segments = vec![0; BLOCK_SEGMENTS];
        for (segment, bucket) in buckets.into_iter().enumerate() {
            starts[bucket] -= 1;
            segments[usize::from(starts[bucket])] = segment as u16;
        }
        Self { starts, segments }
    }
}

/// The count of votes for one key and one reading of the hops.
struct Ballot {
    key: HeaderKey,
    /// For each hop, its clock if CLK27..7 were zero at slot 0, and its channel. All are odd or all even.
    voters: Vec<(PiconetClock, ClassicChannel)>,
}

/// A search in progress. It holds 2 MB while it counts.
pub(super) struct ClockSearch {
    lap: Lap,
    hops: Vec<PiconetHop>,
    former_map: Option<UseProbabilities>,
    blocks: Vec<usize>,
    /// The last is being counted, as far as `blocks_done`.
    ballots: Vec<Ballot>,
    blocks_done: usize,
    indices: [Option<SegmentIndex>; 2],
    votes: Vec<u8>,
    /// The segments that have enough votes in this ballot to be looked at again.
    contenders: Vec<usize>,
    /// The most votes last.
    shortlist: Vec<(u8, HeaderKey)>,
    /// In nats: what the best of so many wrong clocks might reach by chance.
    least_log_likelihood: f64,
    found: Vec<(f64, HeaderKey)>,
}

impl ClockSearch {
    /// Searches every clock, or those from `near`, the clock at slot 0 before samples were lost, to 11 minutes on.
    pub fn new(
        lap: Lap,
        keys: &[HeaderKey],
        hops: Vec<PiconetHop>,
        near: Option<PiconetClock>,
        former_map: Option<UseProbabilities>,
    ) -> Self {
        let ballots_of = |&key: &HeaderKey| {
            let by_central = central_suffices(key.clock, &hops);
            let clocks = hops.iter().map(move |hop| (key.clock.plus(hop.slot), hop.channel));
            let clocks = clocks.filter(move |(clock, _)| clock.is_odd() != by_central);
            ReplyRule::ALL.into_iter().take(if by_central { 1 } else { ReplyRule::ALL.len() }).map(move |rule| Ballot {
                key,
                voters: clocks.clone().map(|(clock, channel)| (rule.hop_clock(clock), channel)).collect(),
            })
        };
        let ballots: Vec<Ballot> = keys.iter().flat_map(ballots_of).collect();
        let blocks: Vec<usize> = match near.zip(hops.first()) {
            Some((clock, hop)) => {
                let block = clock.plus(hop.slot).segment() as usize / BLOCK_SEGMENTS;
                vec![block, (block + 1) % BLOCKS]
            }
            None => (0..BLOCKS).collect(),
        };
        Self {
            lap,
            hops,
            former_map,
            least_log_likelihood: ((ballots.len() * blocks.len() * BLOCK_SEGMENTS) as f64).ln(),
            blocks,
            ballots,
            blocks_done: 0,
            indices: [None, None],
            votes: Vec::new(),
            contenders: Vec::new(),
            shortlist: Vec::new(),
            found: Vec::new(),
        }
    }

    /// Does one step of at most about a millisecond, and gives its cost in look-ups. `None` once it is done.
    pub fn step(&mut self) -> Option<u64> {
        if let Some(ballot) = self.ballots.pop() {
            let cost = self.count_block(&ballot);
            if self.blocks_done == self.blocks.len() {
                self.close(ballot.key);
                return Some(cost + FIT_COST);
            }
            self.ballots.push(ballot);
            return Some(cost);
        }
        let (votes, key) = self.shortlist.pop()?;
        let log_likelihood =
            ClockHypothesis::fit(self.lap, key, &self.hops, self.former_map.as_ref()).map.log_likelihood;
        self.found.extend((log_likelihood > self.least_log_likelihood).then_some((log_likelihood, key)));
        if self.hops.len() < EARLY_HOPS && log_likelihood > self.least_log_likelihood + CLEAR_LEAD {
            self.shortlist.retain(|&(fewer, _)| 3 * usize::from(fewer) >= 2 * usize::from(votes));
        }
        Some(FIT_COST)
    }

    /// The clocks that explain the hops better than chance, best first, and the slot of the first of those hops.
    pub fn finish(mut self) -> (Vec<HeaderKey>, i64) {
        self.found.sort_by(|a, b| b.0.total_cmp(&a.0));
        (self.found.into_iter().map(|(_, key)| key).collect(), self.hops.first().map_or(0, |hop| hop.slot))
    }

    fn count_block(&mut self, ballot: &Ballot) -> u64 {
        let (kernel, first) =
            (HopKernel::new(self.lap, ballot.key.uap), self.blocks[self.blocks_done] * BLOCK_SEGMENTS);
        self.blocks_done += 1;
        self.votes.resize(SEGMENTS, 0);
        // A sixth of the votes leaves room for the luck of a map with 20 channels.
        let enough = (ballot.voters.len() / 6).max(3) as u8;
        for &(clock, channel) in &ballot.voters {
            let index = &mut self.indices[usize::from(clock.is_odd())];
            let SegmentIndex { starts, segments } =
                index.get_or_insert_with(|| SegmentIndex::new(kernel, clock.is_odd()));
            let elapsed = clock.segment() as usize;
            let at_block_start = clock.plus((first as i64 - elapsed as i64) * SEGMENT_SLOTS);
            let wanted = channel.place_in_bank() + 2 * CHANNELS - kernel.addend(at_block_start) as usize % CHANNELS;
            let outputs = &PERMUTATIONS.outputs[kernel.input(at_block_start) as usize];
            for (permutation, &output) in outputs.iter().enumerate() {
                let bucket = permutation * CHANNELS + (wanted - usize::from(output)) % CHANNELS;
                for &segment in &segments[starts[bucket].into()..starts[bucket + 1].into()] {
                    let at_slot_zero = (SEGMENTS + first + usize::from(segment) - elapsed) % SEGMENTS;
                    self.votes[at_slot_zero] += 1;
                    if self.votes[at_slot_zero] == enough {
                        self.contenders.push(at_slot_zero);
                    }
                }
            }
        }
        (ballot.voters.len() * PERMUTATIONS.outputs[0].len()) as u64
    }

    fn close(&mut self, key: HeaderKey) {
        let key_at = |segment: usize| HeaderKey { clock: key.clock.plus(segment as i64 * SEGMENT_SLOTS), ..key };
        self.shortlist.extend(self.contenders.drain(..).map(|segment| (self.votes[segment], key_at(segment))));
        if self.shortlist.len() > SHORTLIST {
            self.shortlist.select_nth_unstable_by_key(SHORTLIST, |&(votes, key)| (Reverse(votes), key.clock.slots()));
            self.shortlist.truncate(SHORTLIST);
        }
        self.shortlist.sort_by_key(|&(votes, _)| votes);
        self.votes.clear();
        self.blocks_done = 0;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_votes_match_those_of_trying_every_clock() {
        let (lap, key) = (Lap::new(0x96_ef25), HeaderKey { uap: 0x2a, clock: PiconetClock::from_slots(38) });
        let kernel = HopKernel::new(lap, key.uap);
        for parity in [0, 1] {
            let hop = |n: i64| {
                let (slot, channel) = (parity + 34 * n, ClassicChannel::in_bank(7 * n as usize));
                PiconetHop { slot, channel, duration: Duration::ZERO, has_reply: false }
            };
            let hops: Vec<PiconetHop> = (0..6).map(hop).collect();
            let near = PiconetClock::from_slots(PiconetClock::PERIOD - 1000);
            let mut search = ClockSearch::new(lap, &[key], hops.clone(), Some(near), None);
            let ballot = search.ballots.remove(0);
            (0..2).for_each(|_| _ = search.count_block(&ballot));
            for segment in (SEGMENTS - 5000..SEGMENTS).chain(0..5000) {
                let clock = key.clock.plus(segment as i64 * SEGMENT_SLOTS);
                let matches = hops.iter().filter(|hop| kernel.basic(clock.plus(hop.slot)) == hop.channel).count();
                assert_eq!(usize::from(search.votes[segment]), matches, "{segment}");
            }
        }
    }
}
