//! Finds the start of LE Coded packets. Their preamble is the same for all, and their address is
//! protected, so it is always read freely.

use hopcast_dsp::gfsk::SyncEstimate;

use super::DecodeAttempt;
use super::body::PacketLead;
use super::tools::DecodeTools;
use super::uncoded::{MOST_ERRORS_TRIED, word_of};
use crate::ble::{AccessAddress, Phy, coded};

/// A clean preamble scores 0.8 by differential correlation, and noise 0.015.
const THRESHOLD: f32 = 0.15;
/// Below this SNR in 1 MHz it seldom reaches that.
const LEAST_DIFFERENTIAL_SNR: f32 = 0.7;
/// The preamble repeats every eight symbols, so the best few peaks are locked on, and the best locks read. These and the
/// SNR of a lock, −9 dB, were tuned on simulated packets near the noise.
const MOST_PEAKS: usize = 6;
const MOST_LOCKS: usize = 5;
const LEAST_SNR: f32 = 0.125;
/// From 0 dB on, an address is read without errors.
const FLAWLESS_SNR: f32 = 1.0;
/// The shortest packet lasts 462 µs. Near the noise, or beside a stronger one, its power may seem to fall early.
const SHORTEST_BURST_S: f64 = 200e-6;
/// Below the noise only S=8 can be read, whose shortest packet lasts 720 µs.
const SHORTEST_S8_BURST_S: f64 = 540e-6;
/// The part of a faint burst that its carrier is estimated from: as much as is always sent with S=8, and a margin.
const CARRIER_S: f64 = 448e-6;

impl DecodeAttempt<'_> {
    pub(super) fn read_coded(&mut self) {
        let (window, tools) = (self.window, &mut *self.tools);
        let is_below_noise = window.is_faint() && window.snr_in(1e6) < LEAST_DIFFERENTIAL_SNR;
        let shortest_s = if is_below_noise { SHORTEST_S8_BURST_S } else { SHORTEST_BURST_S };
        if window.duration_s() < shortest_s && !window.is_cut_short() {
            return;
        }
        if !is_below_noise {
            let (first, positions) = window.starts();
            tools.correlator.load(self.signal, first, positions, coded::PREAMBLE_SYMBOLS);
            tools.correlator.correlate(&tools.coded_template);
            tools.peaks.clear();
            tools.peaks.extend(tools.correlator.peaks(THRESHOLD));
            self.read_from_peaks(None);
        }
        if window.is_faint() && !self.is_done() {
            let (DecodeTools { coherent_search: search, peaks, .. }, len) =
                (&mut *self.tools, window.samples_in(CARRIER_S));
            let Some(frequency) = search.estimate_cfo(self.signal, window.onset(), len, window.largest_offset()) else {
                return;
            };
            peaks.clear();
            search.find(self.signal, window.starts(), frequency, peaks);
            self.read_from_peaks(Some(frequency));
        }
    }

    fn read_from_peaks(&mut self, frequency: Option<f64>) {
        let DecodeTools { synchronizer, coded_preamble: preamble, peaks, .. } = &mut *self.tools;
        peaks.sort_by(|a, b| b.score.total_cmp(&a.score));
        let reach = self.window.largest_offset();
        let locks = peaks.iter().take(MOST_PEAKS).filter_map(|peak| {
            let frequency =
                frequency.unwrap_or_else(|| synchronizer.estimate_cfo(self.signal, preamble, peak.position, reach));
            synchronizer.lock(self.signal, preamble, (peak.position, frequency), LEAST_SNR)
        });
        let mut locks: Vec<SyncEstimate> = locks.collect();
        locks.sort_by(|a, b| b.amplitude().total_cmp(&a.amplitude()));
        for lock in locks.into_iter().take(MOST_LOCKS) {
            let reading = self.read_packet(lock, PacketLead::Coded);
            self.readings.extend(reading);
            if self.is_done() {
                self.readings.retain(|reading| reading.is_known);
                break;
            }
        }
    }

    /// Starts the demodulator after the preamble, and reads the address and the coding of the rest. Says too
    /// whether it took the word that it read for a known address with errors.
    pub(super) fn read_first_block(&mut self, lock: SyncEstimate, agility: f32) -> Option<(Phy, AccessAddress, bool)> {
        let (demodulator, code) = (&mut self.tools.demodulator, &self.tools.codes.s8);
        demodulator.start(lock, &self.tools.coded_preamble, agility);
        demodulator.read(self.signal, code, coded::FIRST_BLOCK_BITS);
        demodulator.terminate(code);
        let word = word_of(demodulator.bits());
        let phy = match demodulator.bits()[32..34] {
            [0, 0] => Phy::CodedS8,
            [1, 0] => Phy::CodedS2,
            _ => return None,
        };
        match self.known_addresses.nearest(word) {
            (known, 0) => Some((phy, known, false)),
            (known, ..=MOST_ERRORS_TRIED) if lock.snr() < FLAWLESS_SNR => Some((phy, known, true)),
            _ => word.is_possible_for_link().then_some((phy, word, false)),
        }
    }
}
