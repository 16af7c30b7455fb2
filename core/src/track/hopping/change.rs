//! Signs that a link has taken a new channel map unannounced, and since when.
//!
//! One CUSUM weighs all forecasts: a packet on another channel and a remapped event that stays away speak for a
//! change, and an event heard where foretold against it. A change of one channel hardly moves that sum, so the
//! events that draw each unmapped channel also have a sum of their own. A channel that returns to the map shows
//! there, as remapped events that stop coming. A third sum weighs silence alone, since channels that are
//! dropped to avoid Wi-Fi may be most of those listened to. The sums only propose a time; the posterior decides.

use super::sequence::{CHANNELS, index};
use crate::ble::Channel;
use crate::track::tuning::{
    DIRECT_HIT_SCORE, HIGHEST_CHANGE_SCORE, LEAST_MISS_PROBABILITY, MISSES_IF_DROPPED, REMAPPED_HIT_SCORE,
    REMAPPED_MOVED, SURPRISE_SCORE, TRIAL_MARGIN,
};

#[derive(Clone)]
pub(super) struct MapChangeDetector {
    score: f64,
    onset: Option<i64>,
    /// The same of silence alone, for a run of channels that has left the map.
    silence_score: f64,
    silence_onset: Option<i64>,
    /// The last two packets that were on another channel, the older first.
    surprises: [Option<i64>; 2],
    /// For each unmapped channel, the score of its events that were missed in a row, and the low bits of the first.
    silences: [(f32, u32); CHANNELS],
    /// Events that a change may have begun at, each with the score that speaks for it.
    proposals: Vec<(i64, f64)>,
}

impl Default for MapChangeDetector {
    fn default() -> Self {
        Self {
            score: 0.0,
            onset: None,
            silence_score: 0.0,
            silence_onset: None,
            surprises: [None; 2],
            silences: [(0.0, 0); CHANNELS],
            proposals: Vec::new(),
        }
    }
}

impl MapChangeDetector {
    /// The log likelihood ratio of a change that has not been found yet.
    pub fn score(&self) -> f64 {
        self.score
    }

    pub fn first_sign(&self) -> Option<i64> {
        self.onset.or(self.surprises[1])
    }

    pub fn note_hit(&mut self, unmapped: Channel, is_remapped: bool) {
        self.silences[index(unmapped)].0 = 0.0;
        self.score = (self.score - if is_remapped { REMAPPED_HIT_SCORE } else { DIRECT_HIT_SCORE }).max(0.0);
        self.onset = self.onset.filter(|_| self.score > 0.0);
        self.silence_score = (self.silence_score + (1.0 - MISSES_IF_DROPPED).ln()).max(0.0);
        self.silence_onset = self.silence_onset.filter(|_| self.silence_score > 0.0);
    }

    /// Takes an event that was foretold and not heard, as happens anyway with this probability.
    pub fn note_silence(&mut self, event: i64, unmapped: Channel, is_remapped: bool, miss_probability: f64) {
        let miss_probability = miss_probability.max(LEAST_MISS_PROBABILITY);
        let (score, first) = &mut self.silences[index(unmapped)];
        if *score == 0.0 {
            *first = event as u32;
        }
        *score -= miss_probability.ln() as f32;
        let first = event - i64::from((event as u32).wrapping_sub(*first));
        self.proposals.push((first, f64::from(*score) - (CHANNELS as f64).ln()));
        if self.silence_score > HIGHEST_CHANGE_SCORE {
            (self.silence_score, self.silence_onset) = (0.0, None);
        }
        // Of the events that would have been heard, so many more stay away.
        self.silence_score += (1.0 + MISSES_IF_DROPPED * (1.0 / miss_probability - 1.0)).ln();
        self.proposals.push((*self.silence_onset.get_or_insert(event), self.silence_score));
        if is_remapped && miss_probability < REMAPPED_MOVED {
            self.raise(event, (REMAPPED_MOVED / miss_probability).ln());
        }
    }

    pub fn note_surprise(&mut self, event: i64) {
        self.raise(event, SURPRISE_SCORE);
        // However far apart they are, so that one channel that has left the map is found too.
        let earlier = self.surprises.into_iter().zip([3.0, 2.0]);
        self.proposals.extend(earlier.filter_map(|(event, count)| Some((event?, count * SURPRISE_SCORE))));
        self.surprises = [self.surprises[1], Some(event)];
    }

    fn raise(&mut self, event: i64, score: f64) {
        if self.score > HIGHEST_CHANGE_SCORE {
            (self.score, self.onset) = (0.0, None);
        }
        self.score += score;
        self.proposals.push((*self.onset.get_or_insert(event), self.score));
    }

    /// The events from which a new map is worth a trial, since it was last asked, if one must lead by so many nats.
    pub fn take_onsets(&mut self, lead: f64) -> Vec<i64> {
        let strong = std::mem::take(&mut self.proposals).into_iter().filter(|(_, score)| *score > lead - TRIAL_MARGIN);
        let mut onsets: Vec<i64> = strong.map(|(onset, _)| onset).collect();
        onsets.sort_unstable_by(|a, b| b.cmp(a));
        onsets.dedup();
        onsets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEAD: f64 = 8.0;

    #[test]
    fn one_leak_proposes_nothing_and_three_surprises_propose_their_first() {
        let mut detector = MapChangeDetector::default();
        detector.note_surprise(10);
        assert!(detector.take_onsets(LEAD).is_empty());
        (0..100).for_each(|_| detector.note_hit(Channel::data_modulo(3), true));
        assert_eq!(detector.score(), 0.0);
        [500, 900].into_iter().for_each(|event| detector.note_surprise(event));
        assert!(detector.take_onsets(LEAD).contains(&10));
    }

    #[test]
    fn remapped_events_of_one_channel_that_stop_coming_show_among_many_hits() {
        let (mut detector, returned) = (MapChangeDetector::default(), Channel::data_modulo(32));
        let mut first_proposal = None;
        for silent in 1..=8 {
            (0..30).for_each(|channel| detector.note_hit(Channel::data_modulo(channel), false));
            detector.note_silence(100 * silent, returned, true, 0.06);
            first_proposal = first_proposal.or(detector.take_onsets(LEAD).first().map(|&onset| (silent, onset)));
        }
        assert!(matches!(first_proposal, Some((4..=5, 100))), "{first_proposal:?}");
    }
}
