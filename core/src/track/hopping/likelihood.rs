//! The likelihood of a channel map, given the hop sequence (Core Vol 6 Part B 4.5.8).
//!
//! ```text
//! ln L(map) = Σ gain, over the packets on the channel where the map puts their event
//!           + ln(1 − d) · the events that the map puts on a channel listened to, and that were not heard
//! ```
//!
//! Scores are in nats, against the hypothesis that every packet leaked in from elsewhere. It assumes that events are
//! heard independently, with a probability `d` that is learned. A remapped event says that its unmapped channel is
//! unused, and also which rank the heard channel has among how many.

use std::ops::Range;
use std::sync::LazyLock;

use super::observations::{HeardHop, HopObservations};
use super::sequence::{CHANNELS, HopSequence, UnmappedHop, index};
use crate::ble::{Channel, ChannelSet};
use crate::track::tuning::{ASSUMED_DETECTION, DAMAGED_HIT_GAIN, DETECTION_BOUNDS, HIT_GAIN, JAMMED_SCORE};

/// Silent events are counted by their random number in so many bins.
const BINS: usize = 256;

/// By size and rank, the bins that lie wholly within that rank's window.
static RANK_BINS: LazyLock<[[(u16, u16); CHANNELS]; CHANNELS]> = LazyLock::new(|| {
    let bins = |size: usize, rank: usize| ((rank * BINS).div_ceil(size) as u16, ((rank + 1) * BINS / size) as u16);
    std::array::from_fn(|size| std::array::from_fn(|rank| bins(size.max(1), rank)))
});

pub(super) struct RemappedHop {
    pub draw: UnmappedHop,
    pub channel: Channel,
    pub gain: f64,
}

/// The size of a map, and the rank in it of each channel that the receiver can speak for. Given
/// these, each channel's evidence is independent of the others'.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct RankLayout {
    pub size: usize,
    pub ranks: [Option<u8>; CHANNELS],
}

pub(super) struct MapLikelihood {
    pub sequence: HopSequence,
    /// The channels that are listened to, and those together with the ones ever heard.
    pub listened: ChannelSet,
    pub known: ChannelSet,
    /// For each channel, the gain of the events heard on it without remapping.
    pub direct: [f64; CHANNELS],
    /// For each channel, the score of the events that draw it, if it is used.
    pub used_scores: [f64; CHANNELS],
    /// Sorted by the channel heard.
    pub remapped: Vec<RemappedHop>,
    /// The share of events on a listened channel that are heard, and the score of one that is not.
    pub detection: f64,
    pub miss: f64,
    /// For each unmapped channel, the silent events in the bins below each bin.
    silent: Vec<[u32; BINS + 1]>,
}

impl MapLikelihood {
    pub fn gather(sequence: HopSequence, heard: &[HeardHop], observations: &HopObservations) -> Self {
        let listened = observations.listened;
        let (mut direct, mut remapped) = ([0.0; CHANNELS], Vec::new());
        let mut silent = vec![[0; BINS + 1]; CHANNELS];
        let mut hits = ASSUMED_DETECTION.0;
        for event in heard {
            let (draw, gain) = (sequence.draw(event.event), if event.is_damaged { DAMAGED_HIT_GAIN } else { HIT_GAIN });
            let was_watched = (listened - event.listened).is_empty();
            if draw.unmapped == event.channel {
                direct[index(event.channel)] += gain;
                hits += f64::from(was_watched && listened.contains(event.channel));
            } else {
                remapped.push(RemappedHop { draw, channel: event.channel, gain });
            }
            for missed in event.silence.clone().filter(|&missed| was_watched && observations.subrating.uses(missed)) {
                let draw = sequence.draw(missed);
                silent[index(draw.unmapped)][1 + ((usize::from(draw.number) * BINS) >> u16::BITS)] += 1;
            }
        }
        remapped.sort_by_key(|event| event.channel);
        for counts in &mut silent {
            (1..=BINS).for_each(|bin| counts[bin] += counts[bin - 1]);
        }
        // A channel that was heard is used, so its own events show how many the receiver misses.
        let used: ChannelSet = heard.iter().map(|event| event.channel).collect();
        let misses: u32 = (used & listened).iter().map(|channel| silent[index(channel)][BINS]).sum();
        let detection = (hits / (hits + f64::from(misses) + ASSUMED_DETECTION.1))
            .clamp(*DETECTION_BOUNDS.start(), *DETECTION_BOUNDS.end());
        let (known, miss) = (listened | used, (1.0 - detection).ln());
        let mut used_scores = direct;
        for channel in listened.iter().map(index) {
            let missed = miss * f64::from(silent[channel][BINS]);
            used_scores[channel] += if direct[channel] > 0.0 { missed } else { missed.max(JAMMED_SCORE) };
        }
        Self { sequence, listened, known, direct, used_scores, remapped, detection, miss, silent }
    }

    /// The score of the events that draw each channel, if it is unused.
    pub fn unused_scores(&self, layout: &RankLayout) -> [f64; CHANNELS] {
        let mut scores = [0.0; CHANNELS];
        for event in self.remapped.iter().filter(|event| self.fits(event, layout)) {
            scores[index(event.draw.unmapped)] += event.gain;
        }
        // Neighbouring ranks are taken together, since a wide band has many.
        let mut ranks =
            self.listened.iter().filter_map(|channel| layout.ranks[index(channel)]).map(usize::from).peekable();
        while let Some(first) = ranks.next() {
            let mut run = first..first + 1;
            while ranks.next_if_eq(&run.end).is_some() {
                run.end += 1;
            }
            for (score, silent) in scores.iter_mut().zip(self.silent_at(layout.size, run)) {
                *score += self.miss * silent;
            }
        }
        scores
    }

    fn fits(&self, event: &RemappedHop, layout: &RankLayout) -> bool {
        layout.ranks[index(event.channel)] == Some(self.sequence.rank(event.draw, layout.size) as u8)
    }

    /// For each unmapped channel, the silent events that remapping would send to these ranks.
    fn silent_at(&self, size: usize, ranks: Range<usize>) -> impl Iterator<Item = f64> {
        // Only bins wholly within the ranks' windows, so that the true map is never blamed.
        let (low, high) = ((ranks.start * BINS).div_ceil(size), ranks.end * BINS / size);
        self.silent.iter().enumerate().map(move |(unmapped, counts)| match self.sequence {
            HopSequence::Csa1 { .. } if ranks.contains(&(unmapped % size)) => f64::from(counts[BINS]),
            HopSequence::Csa1 { .. } => 0.0,
            HopSequence::Csa2 { .. } => f64::from(counts[high] - counts[low]),
        })
    }

    /// The ranks that the channels listened to can have in a map of this size.
    pub fn listened_ranks(&self, size: usize) -> Range<usize> {
        let bits = self.listened.bits();
        let end = size.min((u64::BITS - bits.leading_zeros()) as usize);
        (bits.trailing_zeros() as usize).saturating_sub(CHANNELS - size).min(end)..end
    }

    /// Shows `see` those of the `ranks` that remapping would send silent events of one unmapped channel to, with the
    /// number of events.
    pub fn for_each_silent_rank(
        &self,
        unmapped: usize,
        size: usize,
        ranks: Range<usize>,
        mut see: impl FnMut(usize, u32),
    ) {
        let counts = &self.silent[unmapped];
        if matches!(self.sequence, HopSequence::Csa1 { .. }) {
            see(unmapped % size, counts[BINS]);
        } else if counts[BINS] > 0 {
            for (rank, &(low, high)) in ranks.clone().zip(&RANK_BINS[size][ranks]) {
                let silent = counts[usize::from(high)] - counts[usize::from(low)];
                if silent > 0 {
                    see(rank, silent);
                }
            }
        }
    }

    pub fn layout(&self, map: ChannelSet) -> RankLayout {
        let mut ranks = [None; CHANNELS];
        for channel in (map & self.known).iter() {
            ranks[index(channel)] = Some(map.rank(channel) as u8);
        }
        RankLayout { size: map.len(), ranks }
    }

    pub fn score(&self, map: ChannelSet) -> f64 {
        let unused = self.unused_scores(&self.layout(map));
        let score =
            |channel| if map.contains(channel) { self.used_scores[index(channel)] } else { unused[index(channel)] };
        ChannelSet::DATA.iter().map(score).sum()
    }

    /// The share of the sightings, by gain, that this map accounts for.
    pub fn explained(&self, map: ChannelSet) -> f64 {
        let layout = self.layout(map);
        let direct = ChannelSet::DATA.iter().map(|channel| (self.direct[index(channel)], map.contains(channel)));
        let fits = |event: &RemappedHop| !map.contains(event.draw.unmapped) && self.fits(event, &layout);
        let gains = direct.chain(self.remapped.iter().map(|event| (event.gain, fits(event))));
        let (explained, all) =
            gains.fold((0.0, 0.0), |(sum, all), (gain, fits)| (sum + gain * f64::from(fits), all + gain));
        explained / all.max(f64::MIN_POSITIVE)
    }
}
