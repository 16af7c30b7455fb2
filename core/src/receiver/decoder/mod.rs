//! The stage that turns bursts into packets. It tries the cheapest demodulator first, and the CRC decides whether a
//! costlier one is needed:
//!
//! 1. `differential`: a strong packet that opens its burst, by differential detection.
//! 2. `uncoded` and `coded`: the Viterbi detector, first blind from the preamble, which costs the same however many
//!    addresses are known, and then by correlation with the known ones.
//! 3. `echoes`: the same through an equaliser, if the envelope shows multipath.
//! 4. The same again after a long plain carrier.

mod body;
mod coded;
mod differential;
mod echoes;
mod list;
mod tools;
mod uncoded;
mod window;

use hopcast_dsp::gfsk::SyncEstimate;
use hopcast_dsp::{Baseband, Signal, SymbolRate, carrier_len, envelope_ripple};

use self::tools::DecodeTools;
pub(super) use self::window::earliest_start_s;
use self::window::{BurstWindow, FAINT_START_S, PROMPT_START_S, START_S};
use super::addresses::Reception;
use super::batch::{DetectedBurst, SampleSpan, StageBatch};
use super::equalizer_budget::EqualizerBudget;
use super::known::KnownAddresses;
use crate::ble::Phy;
use crate::packet::{CrcStatus, Packet};

/// From this SNR on, 13 dB, bit errors are rare.
const STRONG_SNR: f32 = 20.0;

/// The longest plain carrier in front of a packet. A real one had 54 µs; the rest is by judgement.
const LONGEST_CARRIER_S: f64 = 400e-6;
/// A shorter one leaves the packet within the usual window. Modulation starts about 10 µs after the one measured.
const LEAST_CARRIER_S: f64 = 20e-6;

/// The part of the shortest packet that its burst surely holds, and the noise bandwidth at 1 Msym/s.
const SHORTEST_BURST_S: f64 = 32e-6;
const NARROW_NOISE_HZ: f64 = 1.8e6;
/// A second packet of equal power adds 0.5 to the ripple that noise gives, and Wi-Fi alone has 1.
const HOPELESS_RIPPLE: f32 = 0.55;

type PacketSearch = fn(&mut DecodeAttempt, Phy);

/// A packet as far as the demodulator knows it.
struct Demodulated {
    packet: Packet,
    lock: SyncEstimate,
    is_known: bool,
}

impl Demodulated {
    /// Whether no other way of reading it could do better. A new address has no CRC to show that.
    fn is_sound(&self) -> bool {
        if self.is_known { self.packet.crc == CrcStatus::Ok } else { self.lock.snr() > STRONG_SNR }
    }
}

/// One search of one burst, for one PHY.
struct DecodeAttempt<'a> {
    signal: &'a mut dyn Signal,
    window: BurstWindow<'a>,
    known_addresses: &'a KnownAddresses,
    tools: &'a mut DecodeTools,
    readings: &'a mut Vec<Demodulated>,
}

impl DecodeAttempt<'_> {
    /// A new address may be a misreading of a known one, so only a known one ends the search.
    fn is_done(&self) -> bool {
        self.readings.last().is_some_and(|reading| reading.is_known)
    }

    /// Whether the envelope varies as that of Wi-Fi or of a neighbour's leak does, so that no search is of use.
    fn is_like_noise(&mut self) -> bool {
        let (window, snr) = (self.window, self.window.snr_in(NARROW_NOISE_HZ));
        let ripple =
            envelope_ripple(self.signal, window.onset(), window.samples_in(SHORTEST_BURST_S), &mut self.tools.samples);
        ripple > (2.0 * snr + 1.0) / (snr + 1.0).powi(2) + HOPELESS_RIPPLE
    }
}

#[derive(Default)]
pub(super) struct DecodeStage {
    baseband: Baseband,
    tools: DecodeTools,
    readings: Vec<Demodulated>,
}

impl DecodeStage {
    /// Fills the batch's receptions.
    pub fn run(&mut self, span: &SampleSpan, batch: &mut StageBatch) {
        batch.equalizer_budget.pass(span.duration_s());
        for burst in &batch.bursts {
            self.decode(span, burst, &batch.known_addresses, &mut batch.equalizer_budget);
            // A reading that starts early can agree with itself as well as the true one, but lacks preamble.
            let best_snr = self.readings.iter().map(|reading| reading.lock.snr()).fold(0.0, f32::max);
            self.readings.retain(|reading| reading.lock.snr() >= best_snr / 2.0);
            batch.receptions.extend(self.readings.drain(..).map(|Demodulated { packet, lock, .. }| Reception {
                strong: lock.snr() > STRONG_SNR && packet.crc != CrcStatus::Bad,
                packet,
            }));
        }
    }

    fn decode(
        &mut self,
        span: &SampleSpan,
        burst: &DetectedBurst,
        known: &KnownAddresses,
        budget: &mut EqualizerBudget,
    ) {
        let first = BurstWindow::new(span, burst, if burst.onset.faint { FAINT_START_S } else { PROMPT_START_S });
        first.select(&mut self.baseband);
        if burst.onset.faint {
            // Only LE Coded can be read where the fine detector sees nothing.
            return self.attempt(first, known, Phy::CodedS8, |attempt, _| attempt.read_coded());
        }
        self.baseband.filter_roughly();
        let mut uncoded = [Phy::Le2M, Phy::Le1M].into_iter();
        uncoded.any(|phy| self.attempt(first, known, phy, |attempt, phy| attempt.read_differentially(phy)));
        if self.has_sound() {
            return;
        }
        let usual = BurstWindow::new(span, burst, START_S);
        usual.select(&mut self.baseband);
        self.search(usual, known);
        let carrier_s = self.carrier_s(usual, known);
        self.equalize(usual, known, budget);
        if let Some(later) = carrier_s.filter(|_| !self.has_known()).map(|seconds| usual.delayed(seconds)) {
            later.select(&mut self.baseband);
            self.search(later, known);
            self.equalize(later, known, budget);
        }
    }

    fn equalize(&mut self, window: BurstWindow, known: &KnownAddresses, budget: &mut EqualizerBudget) {
        if !self.has_sound()
            && budget.allows()
            && self.attempt(window, known, Phy::Le2M, |attempt, _| attempt.shows_echoes())
        {
            let mut uncoded = [Phy::Le1M, Phy::Le2M].into_iter();
            budget.count(
                uncoded.any(|phy| self.attempt(window, known, phy, |attempt, phy| attempt.read_through_echoes(phy))),
            );
        }
    }

    /// Runs the Viterbi detector's searches, the cheapest and likeliest first, until one finds a known address.
    fn search(&mut self, window: BurstWindow, known: &KnownAddresses) {
        const SEARCHES: [(PacketSearch, Phy); 5] = [
            (|attempt, phy| attempt.read_blind(phy), Phy::Le1M),
            (|attempt, phy| attempt.read_blind(phy), Phy::Le2M),
            (|attempt, _| attempt.read_coded(), Phy::CodedS8),
            (|attempt, phy| attempt.seek_known(phy), Phy::Le1M),
            (|attempt, phy| attempt.seek_known(phy), Phy::Le2M),
        ];
        if self.has_known() || self.attempt(window, known, Phy::Le1M, |attempt, _| attempt.is_like_noise()) {
            return;
        }
        for (search, phy) in SEARCHES {
            if !self.has_known() {
                self.attempt(window, known, phy, search);
            }
        }
        if self.has_known() {
            self.readings.retain(|reading| reading.is_known);
        }
    }

    fn has_sound(&self) -> bool {
        self.readings.iter().any(Demodulated::is_sound)
    }

    fn has_known(&self) -> bool {
        self.readings.last().is_some_and(|reading| reading.is_known)
    }

    /// How long a plain carrier the burst opens with, if that may have hidden its packet.
    fn carrier_s(&mut self, window: BurstWindow, known: &KnownAddresses) -> Option<f64> {
        if self.has_known() {
            return None;
        }
        let most = window.samples_in(window.duration_s().min(LONGEST_CARRIER_S));
        let len = self.attempt(window, known, Phy::Le1M, |attempt, _| {
            carrier_len(attempt.signal, window.onset(), most, &mut attempt.tools.samples)
        });
        Some(window.seconds_in(len as f64)).filter(|&seconds| seconds >= LEAST_CARRIER_S && len < most)
    }

    fn attempt<T>(
        &mut self,
        window: BurstWindow,
        known_addresses: &KnownAddresses,
        phy: Phy,
        search: impl FnOnce(&mut DecodeAttempt, Phy) -> T,
    ) -> T {
        let rate = if phy == Phy::Le2M { SymbolRate::Two } else { SymbolRate::One };
        let (signal, window) = (&mut window.signal(&mut self.baseband, rate), window.at_rate(rate));
        let Self { tools, readings, .. } = self;
        search(&mut DecodeAttempt { signal, window, known_addresses, tools, readings }, phy)
    }
}
