//! Reads a strong LE 1M or LE 2M packet that multipath has spoiled, through an equaliser.
//!
//! The taps start from nothing, from the constant envelope, or from a known address. Then they are trained on the
//! symbols that are decided through them, which needs no address, until those explain the signal.

use hopcast_dsp::gfsk::EqualizerTaps;
use hopcast_dsp::{Planar, envelope_ripple};

use super::uncoded::preamble_symbols;
use super::{DecodeAttempt, Demodulated};
use crate::ble::{Phy, frame};

/// The equaliser lets in more noise, so it cannot help below this SNR in 1 MHz: 14 dB. This and the following were
/// tuned on simulated Rayleigh channels.
const LEAST_SNR: f32 = 25.0;
/// The ripple of the envelope, beyond the noise's, from which a packet may fail, in the first 16 µs and in the next.
const LEAST_RIPPLE: [f32; 2] = [0.005, 0.02];
const RIPPLE_S: f64 = 16e-6;

/// Symbols that the taps are found from. Over more, a drifting carrier would spoil them.
const MOST_SYMBOLS: usize = 128;
const MOST_ROUNDS: usize = 3;
/// The shares of unexplained power that need no further round, that show a known address to be there, and that are
/// still worth a reading.
const GOOD_MISFIT: f32 = 0.04;
const BELIEVED_MISFIT: f32 = 0.12;
const HOPELESS_MISFIT: f32 = 0.3;
/// Echoes may leave little of a preamble's score.
const PREAMBLE_THRESHOLD: f32 = 0.1;
/// The standard deviation of an equalised packet's time. Measured with delay spreads of 100 to 400 ns.
const TIME_SIGMA_S: f32 = 0.45e-6;

impl DecodeAttempt<'_> {
    /// Whether the burst's envelope varies from the start, though nothing else is near.
    pub(super) fn shows_echoes(&mut self) -> bool {
        let window = self.window;
        let of_noise = 2.0 / window.snr_in(window.seconds_in(1.0).recip());
        let len = window.samples_in(RIPPLE_S);
        let mut ripple = |first| envelope_ripple(self.signal, first, len, &mut self.tools.samples) - of_noise;
        // A second transmitter that comes in later spoils only the later part.
        window.is_alone()
            && window.snr_in(1e6) > LEAST_SNR
            && ripple(window.onset()) > LEAST_RIPPLE[0]
            && ripple(window.onset() + len as isize) > LEAST_RIPPLE[1]
    }

    /// Says whether it found a sound reading.
    pub(super) fn read_through_echoes(&mut self, phy: Phy) -> bool {
        let first = self.window.onset();
        let len = ((self.window.end() as isize - first) as usize).saturating_sub(self.window.samples_in(5e-6));
        if self.read_from(EqualizerTaps::NONE, phy) {
            return true;
        }
        let len = len.min(2 * MOST_SYMBOLS);
        let [likelier, other] = self.tools.equalizer.notch_starts(self.signal, first, len);
        for start in [likelier, other, EqualizerTaps::NONE] {
            let taps = self.tools.equalizer.blind(self.signal, first, len, start);
            if taps.is_some_and(|taps| self.read_from(taps, phy) || self.read_known_through_echoes(&taps, phy)) {
                return true;
            }
        }
        self.read_known_through_echoes(&EqualizerTaps::NONE, phy)
    }

    fn read_known_through_echoes(&mut self, taps: &EqualizerTaps, phy: Phy) -> bool {
        for (peak, address) in self.through(taps, &mut Vec::new(), |attempt| attempt.known_peaks(phy)) {
            let (lead, tools) = (frame::lead(phy, address), &mut *self.tools);
            let frequency =
                tools.synchronizer.estimate_cfo(self.signal, &lead, peak.position, self.window.largest_offset());
            let taps = tools.equalizer.train(self.signal, &lead, (peak.position, frequency), None);
            let Some(taps) = taps.filter(|taps| taps.misfit < HOPELESS_MISFIT) else { continue };
            // The taps explain this address, so the packet is reported even if the rest cannot be read.
            let errors = (taps.misfit < BELIEVED_MISFIT).then_some(0);
            let is_sound = self.read_through(&taps, |attempt| {
                let reading = attempt.read_address_at(phy, address, peak.position, errors);
                attempt.readings.extend(reading);
            });
            if is_sound || self.read_from(taps, phy) {
                return true;
            }
        }
        false
    }

    /// Improves `taps` by decision-directed training, and reads the packet through them.
    fn read_from(&mut self, mut taps: EqualizerTaps, phy: Phy) -> bool {
        for round in 0..MOST_ROUNDS {
            let Some(better) = self.train_on_decisions(&taps, phy) else { return false };
            let has_stalled = round > 0 && better.misfit > 0.9 * taps.misfit;
            taps = better;
            if taps.misfit < GOOD_MISFIT || has_stalled {
                break;
            }
        }
        taps.misfit < HOPELESS_MISFIT && self.read_through(&taps, |attempt| attempt.read_blind(phy))
    }

    fn train_on_decisions(&mut self, taps: &EqualizerTaps, phy: Phy) -> Option<EqualizerTaps> {
        let lock = self.through(taps, &mut Vec::new(), |attempt| {
            let (preamble, (first, positions)) = (preamble_symbols(phy), attempt.window.starts());
            attempt.tools.correlator.load(attempt.signal, first, positions, preamble);
            attempt.tools.correlator.correlate_alternation(preamble);
            let peak = attempt.tools.correlator.first_full_peak(PREAMBLE_THRESHOLD)?;
            attempt.start_after_preamble(phy, peak)?;
            let on_air = (attempt.window.end() - peak.position) as usize / 2;
            let symbols = on_air.saturating_sub(preamble).clamp(phy.lead_symbols(), MOST_SYMBOLS);
            let tools = &mut *attempt.tools;
            tools.demodulator.read(attempt.signal, &tools.codes.plain, symbols - preamble);
            tools.symbols.extend_from_slice(tools.demodulator.bits());
            tools.demodulator.finish()
        })?;
        let (tools, position) = (&mut *self.tools, lock.position(0) + f64::from(taps.delay));
        // The preamble alone gives the carrier too roughly for so many symbols.
        let frequency =
            tools.synchronizer.estimate_cfo(self.signal, &tools.symbols, position, self.window.largest_offset());
        tools.equalizer.train(self.signal, &tools.symbols, (position, frequency), Some(lock.index()))
    }

    /// Runs `search` through `taps`, keeps what it finds if that is better, and says whether it is sound.
    fn read_through(&mut self, taps: &EqualizerTaps, search: impl FnOnce(&mut DecodeAttempt)) -> bool {
        let mut found = Vec::new();
        self.through(taps, &mut found, search);
        let rank = |reading: &Demodulated| {
            (reading.is_known && reading.is_sound(), reading.is_known, reading.lock.snr().to_bits())
        };
        if found.iter().map(rank).max() <= self.readings.iter().map(rank).max() {
            return false;
        }
        let is_known = found.iter().any(|reading| reading.is_known);
        found.retain(|reading| reading.is_known == is_known);
        for Demodulated { packet, .. } in &mut found {
            packet.time = packet.time.plus_seconds(self.window.seconds_in(taps.delay.into()));
            packet.time_sigma_s = Some(TIME_SIGMA_S);
        }
        *self.readings = found;
        self.readings.iter().any(Demodulated::is_sound)
    }

    fn through<T>(
        &mut self,
        taps: &EqualizerTaps,
        readings: &mut Vec<Demodulated>,
        search: impl FnOnce(&mut DecodeAttempt) -> T,
    ) -> T {
        let (mut scratch, window, known_addresses) = (Planar::default(), self.window, self.known_addresses);
        let signal = &mut taps.apply(self.signal, &mut scratch);
        search(&mut DecodeAttempt { signal, window, known_addresses, tools: self.tools, readings })
    }
}
