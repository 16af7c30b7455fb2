//! The stage that turns bursts into receptions.
//!
//! A burst is first read blind, from its preamble, which costs the same however many addresses
//! are known and is how new ones are found. If that fails, the known ones are sought by correlation.

mod body;
mod coded;
mod uncoded;
mod window;

use hopcast_dsp::gfsk::{Demodulator, SyncEstimate, Synchronizer, TrellisCode};
use hopcast_dsp::{Baseband, CorrelationPeak, Correlator, Signal, SymbolRate, Template};

use self::window::BurstWindow;
pub(super) use self::window::EARLIEST_START_S;
use super::addresses::Reception;
use super::batch::{SampleSpan, StageBatch};
use super::known::KnownAddresses;
use crate::ble::{Phy, coded as fec};
use crate::packet::{CrcStatus, Packet};

/// From here on bit errors are rare.
const STRONG_SNR: f32 = 20.0;

type PacketSearch = fn(&mut DecodeAttempt<'_>, Phy);

/// The cheapest and likeliest first.
const SEARCHES: [(PacketSearch, Phy); 5] = [
    (|attempt, phy| attempt.read_blind(phy), Phy::Le1M),
    (|attempt, phy| attempt.read_blind(phy), Phy::Le2M),
    (|attempt, _| attempt.read_coded(), Phy::CodedS8),
    (|attempt, phy| attempt.seek_known(phy), Phy::Le1M),
    (|attempt, phy| attempt.seek_known(phy), Phy::Le2M),
];

/// A packet as far as the demodulator knows it.
struct Demodulated {
    packet: Packet,
    lock: SyncEstimate,
    is_known: bool,
}

struct PhyCodes {
    plain: TrellisCode,
    s2: TrellisCode,
    s8: TrellisCode,
}

impl PhyCodes {
    fn of(&self, phy: Phy) -> &TrellisCode {
        match phy {
            Phy::Le1M | Phy::Le2M => &self.plain,
            Phy::CodedS2 => &self.s2,
            Phy::CodedS8 => &self.s8,
        }
    }
}

/// One thread's buffers.
struct DecodeTools {
    correlator: Correlator,
    synchronizer: Synchronizer,
    demodulator: Demodulator,
    codes: PhyCodes,
    coded_preamble: Vec<u8>,
    coded_template: Template,
    peaks: Vec<CorrelationPeak>,
    symbols: Vec<u8>,
}

impl Default for DecodeTools {
    fn default() -> Self {
        let code = |symbols_per_bit: usize| {
            TrellisCode::new(|register| {
                fec::coded_pair(register).map(|bit| fec::pattern(bit, symbols_per_bit)).concat()
            })
        };
        let coded_preamble: Vec<u8> = fec::preamble().collect();
        Self {
            correlator: Correlator::default(),
            synchronizer: Synchronizer::default(),
            demodulator: Demodulator::default(),
            codes: PhyCodes { plain: TrellisCode::new(|register| vec![register & 1]), s2: code(2), s8: code(8) },
            coded_template: Template::new(&coded_preamble),
            coded_preamble,
            peaks: Vec::new(),
            symbols: Vec::new(),
        }
    }
}

/// One search of one burst, at one symbol rate.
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
        for burst in &batch.bursts {
            BurstWindow::new(span, burst, SymbolRate::One).select(&mut self.baseband);
            // Only LE Coded can be read where the fine detector sees nothing.
            for (search, phy) in SEARCHES.into_iter().filter(|(_, phy)| phy.is_coded() || !burst.onset.faint) {
                let rate = if phy == Phy::Le2M { SymbolRate::Two } else { SymbolRate::One };
                let signal = &mut self.baseband.signal(&span.band.resampler, &span.store, rate);
                let (window, tools, readings) =
                    (BurstWindow::new(span, burst, rate), &mut self.tools, &mut self.readings);
                let mut attempt =
                    DecodeAttempt { signal, window, known_addresses: &batch.known_addresses, tools, readings };
                search(&mut attempt, phy);
                if attempt.is_done() {
                    self.readings.retain(|reading| reading.is_known);
                    break;
                }
            }
            // A reading that starts early can agree with itself as well as the true one, but lacks preamble.
            let best_snr = self.readings.iter().map(|reading| reading.lock.snr()).fold(0.0, f32::max);
            self.readings.retain(|reading| reading.lock.snr() >= best_snr / 2.0);
            batch.receptions.extend(self.readings.drain(..).map(|Demodulated { packet, lock, .. }| Reception {
                strong: lock.snr() > STRONG_SNR && packet.crc != CrcStatus::Bad,
                packet,
            }));
        }
    }
}
