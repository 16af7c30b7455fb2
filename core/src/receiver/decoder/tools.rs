//! The demodulators and buffers that one thread uses for burst after burst.

use hopcast_dsp::gfsk::{CoherentSearch, Demodulator, DifferentialDetector, Equalizer, Synchronizer, TrellisCode};
use hopcast_dsp::{CorrelationPeak, Correlator, Planar, Template};

use crate::ble::{Phy, coded as fec};

pub(super) struct PhyCodes {
    pub plain: TrellisCode,
    s2: TrellisCode,
    pub s8: TrellisCode,
}

impl PhyCodes {
    pub fn of(&self, phy: Phy) -> &TrellisCode {
        match phy {
            Phy::Le1M | Phy::Le2M => &self.plain,
            Phy::CodedS2 => &self.s2,
            Phy::CodedS8 => &self.s8,
        }
    }
}

pub(super) struct DecodeTools {
    pub correlator: Correlator,
    pub synchronizer: Synchronizer,
    pub demodulator: Demodulator,
    pub differential: DifferentialDetector,
    pub equalizer: Equalizer,
    pub coherent_search: CoherentSearch,
    pub codes: PhyCodes,
    pub coded_preamble: Vec<u8>,
    pub coded_template: Template,
    pub peaks: Vec<CorrelationPeak>,
    pub symbols: Vec<u8>,
    pub samples: Planar,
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
            differential: DifferentialDetector::default(),
            equalizer: Equalizer::default(),
            coherent_search: CoherentSearch::new(&coded_preamble),
            codes: PhyCodes { plain: TrellisCode::new(|register| vec![register & 1]), s2: code(2), s8: code(8) },
            coded_template: Template::new(&coded_preamble),
            coded_preamble,
            peaks: Vec::new(),
            symbols: Vec::new(),
            samples: Planar::default(),
        }
    }
}
