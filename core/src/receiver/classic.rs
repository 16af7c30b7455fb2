//! Reads the access code and the header of a Bluetooth Classic packet, and nothing after them.
//!
//! A discriminator reads the burst's start blind, and the sync word's own code picks it out of those symbols. The
//! coherent demodulator then fits the whole access code, which confirms and times it, and reads on through the header.

use std::ops::Range;
use std::time::Duration;

use hopcast_dsp::gfsk::{Demodulator, Discriminator, SyncEstimate, Synchronizer, TrellisCode};
use hopcast_dsp::{Baseband, Signal, SymbolRate};
use num_complex::Complex32;

use super::batch::SampleSpan;
use crate::burst::{Burst, RadioKind};
use crate::classic::{
    ACCESS_CODE_BITS, CODED_HEADER_BITS, ClassicChannel, ClassicHeading, Lap, PREAMBLE_BITS, SYNC_WORD_BITS,
    WhitenedHeader,
};

/// The specification's 0.28 to 0.35, as a mean and a standard deviation.
const MODULATION_INDEX: (f32, f32) = (0.315, 0.025);
/// The specification's 75 kHz, and a radio that is 40 ppm off.
const LARGEST_OFFSET_HZ: f64 = 175e3;

/// In symbols: how long before a burst's measured start its preamble may begin, and how long after. A transmitter may
/// send a plain carrier first.
const EARLIEST: usize = 16;
const LATEST: usize = 24;
/// In symbols: what the filters need in front of the first one.
const SETTLING: usize = 6;
/// Below this the access code is not the one that was sent. Chosen by judgement.
const LEAST_SNR: f32 = 3.0;

/// A shorter burst has no header: inquiry and paging send 68 µs, and a piconet 126 µs or more. The longest packet lasts
/// 2.9 ms, and may run into another.
const LENGTHS: Range<Duration> = Duration::from_micros(100)..Duration::from_millis(6);
/// How far from a channel a burst's measured centre may lie: the largest offset, and the bias of 50 µs of symbols.
const CENTRE_TOLERANCE_HZ: f64 = 350e3;

/// One thread's buffers.
pub(super) struct ClassicReader {
    baseband: Baseband,
    heading: HeadingReader,
}

struct HeadingReader {
    discriminator: Discriminator,
    synchronizer: Synchronizer,
    demodulator: Demodulator,
    uncoded: TrellisCode,
}

impl Default for ClassicReader {
    fn default() -> Self {
        let heading = HeadingReader {
            discriminator: Discriminator::default(),
            synchronizer: Synchronizer::for_index(MODULATION_INDEX.0, MODULATION_INDEX.1),
            demodulator: Demodulator::default(),
            uncoded: TrellisCode::new(|register| vec![register & 1]),
        };
        Self { baseband: Baseband::default(), heading }
    }
}

impl ClassicReader {
    /// No burst's start is moved further back than this.
    pub const LOOK_BACK: Duration = Duration::from_micros(EARLIEST as u64 + 2);

    /// If `burst` opens with an access code, makes it that Classic packet: with its heading, on its channel, and from
    /// its first preamble bit.
    pub fn read(&mut self, burst: &mut Burst, span: &SampleSpan, dc: Complex32) {
        let is_centred =
            |channel: &ClassicChannel| (channel.frequency_hz() - burst.frequency_hz).abs() < CENTRE_TOLERANCE_HZ;
        let could_be = matches!(burst.kind, RadioKind::Classic | RadioKind::Other)
            && burst.width_hz <= ClassicChannel::WIDTH_HZ
            && LENGTHS.contains(&burst.duration);
        let Some(channel) = ClassicChannel::at(burst.frequency_hz).filter(|channel| could_be && is_centred(channel))
        else {
            return;
        };
        let (band, tuning) = (&span.band, span.band.tuning);
        let origin = band.samples_in(burst.time.seconds_since(span.time_of(0)) - (SETTLING + EARLIEST) as f64 * 1e-6);
        self.baseband.select(origin, (channel.frequency_hz() - tuning.center_hz()) / tuning.rate_hz(), dc, 1.0);
        let mut signal = self.baseband.signal(&band.resampler, &span.store, SymbolRate::One);
        let Some((heading, estimate)) = self.heading.read(&mut signal) else { return };
        let time = span.time_of(origin).plus_seconds(estimate.position(0) / SymbolRate::One.sample_rate_hz());
        burst.duration = Duration::try_from_secs_f64(burst.end().seconds_since(time)).unwrap_or_default();
        (burst.time, burst.frequency_hz) = (time, channel.frequency_hz());
        (burst.kind, burst.heading) = (RadioKind::Classic, Some(heading));
    }
}

impl HeadingReader {
    fn read(&mut self, signal: &mut dyn Signal) -> Option<(ClassicHeading, SyncEstimate)> {
        let (lap, position) = self.find_sync_word(signal)?;
        let code = lap.access_code();
        let known: [u8; ACCESS_CODE_BITS] = std::array::from_fn(|bit| (code >> bit & 1) as u8);
        let reach = LARGEST_OFFSET_HZ / SymbolRate::One.sample_rate_hz();
        let frequency = self.synchronizer.estimate_cfo(signal, &known, position, reach);
        let estimate = self.synchronizer.lock(signal, &known, (position, frequency), LEAST_SNR)?;
        self.demodulator.start(estimate, &known, 1.0);
        self.demodulator.read(signal, &self.uncoded, CODED_HEADER_BITS);
        Some((ClassicHeading { lap, header: WhitenedHeader::decode(self.demodulator.bits()) }, estimate))
    }

    /// The LAP, and the position at which its preamble starts.
    fn find_sync_word(&mut self, signal: &mut dyn Signal) -> Option<(Lap, f64)> {
        const STARTS: usize = EARLIEST + LATEST;
        let sure = STARTS..STARTS + SYNC_WORD_BITS;
        let first = self.discriminator.read(signal, 2.0 * SETTLING as f64, STARTS + ACCESS_CODE_BITS, sure);
        let bits = self.discriminator.symbols().iter().rev().fold(0, |bits, &bit| bits << 1 | u128::from(bit));
        let decoded =
            (0..=STARTS).filter_map(|start| Some((Lap::decode((bits >> (start + PREAMBLE_BITS)) as u64)?, start)));
        decoded.min_by_key(|&((_, errors), _)| errors).map(|((lap, _), start)| (lap, first + 2.0 * start as f64))
    }
}
