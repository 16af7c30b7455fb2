//! The stage that turns bursts into sightings.
//!
//! A burst is first read blind, from its preamble, which costs the same however many addresses
//! are known and is how new ones are found. If that fails, the known ones are sought by correlation.

mod body;
mod coded;
mod uncoded;
mod view;

use hopcast_dsp::gfsk::{Code, Demodulator, Lock, Synchronizer};
use hopcast_dsp::{Baseband, Correlator, Peak, Signal, SymbolRate, Template};

pub(super) use self::view::EARLIEST_START_S;
use self::view::View;
use super::addresses::Sighting;
use super::batch::{Batch, Span};
use super::roster::Roster;
use crate::ble::{Phy, coded as fec};
use crate::packet::{CrcStatus, Packet};

/// From here on bit errors are rare.
const STRONG_SNR: f32 = 20.0;

type Search = fn(&mut Attempt<'_>, Phy);

/// The cheapest and likeliest first.
const SEARCHES: [(Search, Phy); 5] = [
    (|attempt, phy| attempt.read_blind(phy), Phy::Le1M),
    (|attempt, phy| attempt.read_blind(phy), Phy::Le2M),
    (|attempt, _| attempt.read_coded(), Phy::CodedS8),
    (|attempt, phy| attempt.seek_known(phy), Phy::Le1M),
    (|attempt, phy| attempt.seek_known(phy), Phy::Le2M),
];

/// A packet as far as the demodulator knows it.
struct Reading {
    packet: Packet,
    lock: Lock,
    is_known: bool,
}

struct Codes {
    plain: Code,
    s2: Code,
    s8: Code,
}

impl Codes {
    fn of(&self, phy: Phy) -> &Code {
        match phy {
            Phy::Le1M | Phy::Le2M => &self.plain,
            Phy::CodedS2 => &self.s2,
            Phy::CodedS8 => &self.s8,
        }
    }
}

/// One thread's buffers.
struct Tools {
    correlator: Correlator,
    synchronizer: Synchronizer,
    demodulator: Demodulator,
    codes: Codes,
    coded_preamble: Vec<u8>,
    coded_template: Template,
    peaks: Vec<Peak>,
    symbols: Vec<u8>,
}

impl Default for Tools {
    fn default() -> Self {
        let code = |symbols_per_bit: usize| {
            Code::new(|register| fec::coded_pair(register).map(|bit| fec::pattern(bit, symbols_per_bit)).concat())
        };
        let coded_preamble: Vec<u8> = fec::preamble().collect();
        Self {
            correlator: Correlator::default(),
            synchronizer: Synchronizer::default(),
            demodulator: Demodulator::default(),
            codes: Codes { plain: Code::new(|register| vec![register & 1]), s2: code(2), s8: code(8) },
            coded_template: Template::new(&coded_preamble),
            coded_preamble,
            peaks: Vec::new(),
            symbols: Vec::new(),
        }
    }
}

/// One search of one burst, at one symbol rate.
struct Attempt<'a> {
    signal: &'a mut dyn Signal,
    view: View<'a>,
    roster: &'a Roster,
    tools: &'a mut Tools,
    readings: &'a mut Vec<Reading>,
}

impl Attempt<'_> {
    /// A new address may be a misreading of a known one, so only a known one ends the search.
    fn is_done(&self) -> bool {
        self.readings.last().is_some_and(|reading| reading.is_known)
    }
}

#[derive(Default)]
pub(super) struct Decoder {
    baseband: Baseband,
    tools: Tools,
    readings: Vec<Reading>,
}

impl Decoder {
    /// Fills the batch's sightings.
    pub fn run(&mut self, span: &Span, batch: &mut Batch) {
        for burst in &batch.bursts {
            View::new(span, burst, SymbolRate::One).select(&mut self.baseband);
            // Only LE Coded can be read where the fine detector sees nothing.
            for (search, phy) in SEARCHES.into_iter().filter(|(_, phy)| phy.is_coded() || !burst.onset.faint) {
                let rate = if phy == Phy::Le2M { SymbolRate::Two } else { SymbolRate::One };
                let signal = &mut self.baseband.signal(&span.band.resampler, &span.store, rate);
                let (view, tools, readings) = (View::new(span, burst, rate), &mut self.tools, &mut self.readings);
                let mut attempt = Attempt { signal, view, roster: &batch.roster, tools, readings };
                search(&mut attempt, phy);
                if attempt.is_done() {
                    self.readings.retain(|reading| reading.is_known);
                    break;
                }
            }
            // A reading that starts early can agree with itself as well as the true one, but lacks preamble.
            let best_snr = self.readings.iter().map(|reading| reading.lock.snr()).fold(0.0, f32::max);
            self.readings.retain(|reading| reading.lock.snr() >= best_snr / 2.0);
            batch.sightings.extend(self.readings.drain(..).map(|Reading { packet, lock, .. }| Sighting {
                strong: lock.snr() > STRONG_SNR && packet.crc != CrcStatus::Bad,
                packet,
            }));
        }
    }
}
