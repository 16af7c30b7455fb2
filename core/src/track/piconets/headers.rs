//! What headers tell of the UAP and of CLK6..1.
//!
//! Each of the 64 values of CLK6..1 unwhitens a header to some UAP, and the right one gives the same UAP every time.
//! So do a few twins of it, however many headers are heard. Some of those give a TYPE that the packet's length rules
//! out; the rest are left to the [search](super::search).

use std::collections::VecDeque;
use std::time::Duration;

use crate::classic::{PiconetClock, WhitenedHeader};

const HEADERS_KEPT: usize = 32;
/// Four headers of unrelated packets agree under some clock once in 260,000 times.
const FEWEST_AGREEING: usize = 4;
/// Twice what the burst detector's lengths are off by.
const LENGTH_TOLERANCE: Duration = Duration::from_micros(20);

/// A UAP, and the clock at slot 0 as far as headers show it.
#[derive(Clone, Copy)]
pub(super) struct HeaderKey {
    pub uap: u8,
    pub clock: PiconetClock,
}

#[derive(Default)]
pub(super) struct HeaderLog(VecDeque<(i64, WhitenedHeader, Duration)>);

impl HeaderLog {
    pub fn add(&mut self, slot: i64, header: WhitenedHeader, duration: Duration) {
        if self.0.len() == HEADERS_KEPT {
            self.0.pop_front();
        }
        self.0.push_back((slot, header, duration));
    }

    /// The keys that fit about as well as the best. None unless most headers agree.
    pub fn keys(&self) -> Vec<HeaderKey> {
        let count = self.0.len();
        if count < FEWEST_AGREEING {
            return Vec::new();
        }
        let mut fits: Vec<_> = (0..64).map(|slots| self.fit(PiconetClock::from_slots(slots))).collect();
        let most_agreeing = fits.iter().map(|&(_, agreeing, _)| agreeing).max().unwrap_or(0);
        let enough = FEWEST_AGREEING.max(count / 2).max(most_agreeing.saturating_sub(count / 16));
        fits.retain(|&(_, agreeing, _)| agreeing >= enough);
        // A collision can lengthen a burst and a fade can shorten it, so a few misfits rule nothing out.
        let fewest_misfits = fits.iter().map(|&(.., misfits)| misfits).min().unwrap_or(0);
        fits.into_iter().filter(|&(.., misfits)| misfits <= fewest_misfits + count / 3).map(|(key, ..)| key).collect()
    }

    /// The commonest UAP under `clock`, how many headers give it, and how many have a TYPE that their length denies.
    fn fit(&self, clock: PiconetClock) -> (HeaderKey, usize, usize) {
        let (mut votes, mut misfits, mut best) = ([0_u8; 256], 0, (0, 0));
        for &(slot, header, duration) in &self.0 {
            let (header, uap) = header.unwhiten(clock.plus(slot));
            votes[usize::from(uap)] += 1;
            best = best.max((votes[usize::from(uap)], uap));
            let (shortest, longest) = header.durations().into_inner();
            misfits += usize::from(duration + LENGTH_TOLERANCE < shortest || duration > longest + LENGTH_TOLERANCE);
        }
        (HeaderKey { uap: best.1, clock }, best.0.into(), misfits)
    }
}
