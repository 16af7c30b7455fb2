//! Finds the start of LE Coded packets. Their preamble is the same for all, and their address is
//! protected, so it is always read freely.

use hopcast_dsp::gfsk::SyncEstimate;

use super::DecodeAttempt;
use super::body::PacketLead;
use super::uncoded::word_of;
use crate::ble::{AccessAddress, Phy, coded};

/// A clean preamble scores 0.8, and noise 0.015.
const THRESHOLD: f32 = 0.15;
const FAINT_THRESHOLD: f32 = 0.08;
/// The preamble repeats every eight symbols, so the best few peaks are locked on, and the best locks read.
const MOST_PEAKS: usize = 5;
const MOST_LOCKS: usize = 3;
const LEAST_SNR: f32 = 0.25;

impl DecodeAttempt<'_> {
    pub(super) fn read_coded(&mut self) {
        let ((first, positions), tools) = (self.window.starts(), &mut *self.tools);
        tools.correlator.load(self.signal, first, positions, coded::PREAMBLE_SYMBOLS);
        tools.correlator.correlate(&tools.coded_template);
        tools.peaks.clear();
        tools.peaks.extend(tools.correlator.peaks(if self.window.is_faint() { FAINT_THRESHOLD } else { THRESHOLD }));
        tools.peaks.sort_by(|a, b| b.score.total_cmp(&a.score));

        let (synchronizer, preamble, reach) =
            (&mut tools.synchronizer, &tools.coded_preamble, self.window.largest_offset());
        let locks = tools.peaks.iter().take(MOST_PEAKS).filter_map(|peak| {
            let frequency = synchronizer.estimate_cfo(self.signal, preamble, peak.position, reach);
            synchronizer.lock(self.signal, preamble, (peak.position, frequency), LEAST_SNR)
        });
        let mut locks: Vec<SyncEstimate> = locks.collect();
        locks.sort_by(|a, b| b.amplitude().total_cmp(&a.amplitude()));
        for lock in locks.into_iter().take(MOST_LOCKS) {
            let reading = self.read_packet(lock, PacketLead::Coded);
            self.readings.extend(reading);
            if self.is_done() {
                break;
            }
        }
    }

    /// Starts the demodulator after the preamble, and reads the address and the coding of the rest.
    pub(super) fn read_first_block(&mut self, lock: SyncEstimate, agility: f32) -> Option<(Phy, AccessAddress)> {
        let (demodulator, code) = (&mut self.tools.demodulator, &self.tools.codes.s8);
        demodulator.start(lock, &self.tools.coded_preamble, agility);
        demodulator.read(self.signal, code, coded::FIRST_BLOCK_BITS);
        demodulator.terminate(code);
        let address = word_of(demodulator.bits());
        let phy = match demodulator.bits()[32..34] {
            [0, 0] => Phy::CodedS8,
            [1, 0] => Phy::CodedS2,
            _ => return None,
        };
        (address.is_advertising() || address.is_test_mode() || address.is_possible_for_link()).then_some((phy, address))
    }
}
