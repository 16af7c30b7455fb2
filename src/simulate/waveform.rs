//! The samples of one burst.

use std::f64::consts::{LN_2, PI, TAU};
use std::ops::Range;
use std::sync::LazyLock;

use hopcast_dsp::FftPlans;
use num_complex::{Complex32, Complex64};
use rand::Rng;
use rand_distr::StandardNormal;

use super::draw::{self, Random};
use super::emission::{Content, Emission};
use super::multipath::{self, Path};
use crate::ble::frame::{self, Frame};
use crate::samples::Tuning;

const BANDWIDTH_TIME_PRODUCT: f64 = 0.5;
const FASTEST_DRIFT_HZ_PER_S: f64 = 400e6;
/// The carrier rises over one symbol, is steady for one more before the first symbol starts, and
/// ends likewise.
const MARGIN_SYMBOLS: usize = 2;
/// No burst has samples longer than this before its time.
pub(super) const LEAD_S: f64 = 3e-6;

const ROUNDING_STEPS: usize = 256;
const PHASOR_STEPS: usize = 1024;

/// Unfiltered, the phase is a line with a corner at each change of symbol. The Gaussian filter
/// rounds each corner by this much for a unit change of slope, from 0 to 1 symbol away from it.
static ROUNDING: LazyLock<Vec<f64>> = LazyLock::new(|| {
    /// Points of the integral for each step of the table.
    const FINE: usize = 8;
    let sigma = LN_2.sqrt() / (TAU * BANDWIDTH_TIME_PRODUCT);
    let gaussian = |x: f64| (-0.5 * (x / sigma).powi(2)).exp() / (sigma * TAU.sqrt());
    let width = 1.0 / (FINE * ROUNDING_STEPS) as f64;
    let at = |distance: f64| -> f64 {
        let beyond = (0..FINE * ROUNDING_STEPS).map(|point| (point as f64 + 0.5) * width);
        beyond.map(|x| x * gaussian(distance + x) * width).sum()
    };
    (0..=ROUNDING_STEPS + 1).map(|step| at(step as f64 / ROUNDING_STEPS as f64)).collect()
});

static PHASORS: LazyLock<[Complex32; PHASOR_STEPS]> =
    LazyLock::new(|| std::array::from_fn(|step| Complex32::cis((TAU * step as f64 / PHASOR_STEPS as f64) as f32)));

#[inline(always)]
fn rounding(table: &[f64], distance: f64) -> f64 {
    let scaled = distance * ROUNDING_STEPS as f64;
    let step = scaled as u32 as usize;
    table[step] + (table[step + 1] - table[step]) * (scaled - step as f64)
}

/// The point this many turns round the unit circle, to within −90 dB.
#[inline(always)]
fn phasor(table: &[Complex32; PHASOR_STEPS], turns: f64) -> Complex32 {
    let scaled = turns * PHASOR_STEPS as f64;
    let step = scaled as i64;
    let rest = ((scaled - step as f64) * (2.0 * PI / PHASOR_STEPS as f64)) as f32;
    let near = table[step as usize % PHASOR_STEPS];
    Complex32 { re: near.re - near.im * rest, im: near.im + near.re * rest }
}

/// A burst on a receiver's grid of samples, scaled for noise of unit variance in I and in Q.
pub(super) struct Waveform {
    /// The numbers of its samples.
    pub span: Range<i64>,
    shape: Shape,
}

enum Shape {
    Gfsk(Gfsk),
    Stored(Vec<Complex32>),
    /// The same burst by several paths.
    Echoed(Vec<Waveform>),
}

impl Waveform {
    /// `None` if the burst lies outside the band. Time zero is the first sample.
    pub fn new(emission: &Emission, tuning: Tuning, planner: &mut FftPlans) -> Option<Self> {
        let random = &mut emission.seed.random();
        let outside = (emission.frequency_hz - tuning.center_hz()).abs() - tuning.rate_hz() / 2.0;
        let (symbols, symbol_rate_hz) = match &emission.content {
            Content::Packet(packet) => {
                let (phy, channel, address) = (packet.phy, packet.channel, packet.access_address);
                let frame = Frame { phy, channel, address, crc_init: packet.crc_init?, pdu: &packet.pdu };
                (frame.symbols(), phy.symbol_rate_hz())
            }
            Content::Symbols if outside <= -Emission::GFSK_WIDTH_HZ / 4.0 => {
                let bytes = draw::bytes(random, emission.duration.as_micros() as usize / 8);
                (frame::bits(&bytes).collect(), 1e6)
            }
            Content::Bits(symbols) if outside <= -Emission::GFSK_WIDTH_HZ / 4.0 => (symbols.clone(), 1e6),
            Content::Dpsk if outside <= -Emission::GFSK_WIDTH_HZ / 4.0 => {
                let (first, samples) = super::dpsk::samples(emission, tuning, random);
                return Some(Self { span: first..first + samples.len() as i64, shape: Shape::Stored(samples) });
            }
            Content::Noise if outside < emission.width_hz / 2.0 => {
                return Some(Self::noise(emission, tuning, planner, random));
            }
            Content::Modulated(modulation) if outside < emission.width_hz / 2.0 => {
                let first = (emission.time.as_secs_f64() * tuning.rate_hz()) as i64;
                let samples = modulation.samples(emission, tuning, planner);
                return Some(Self { span: first..first + samples.len() as i64, shape: Shape::Stored(samples) });
            }
            _ => return None,
        };
        let gfsk = Gfsk::new(&symbols, symbol_rate_hz, emission, tuning, random.random());
        if emission.radio.delay_spread_s == 0.0 {
            return Some(Self::modulated(gfsk));
        }
        let paths = multipath::draw(emission, random);
        let copies: Vec<Self> = paths.iter().map(|path| Self::modulated(gfsk.by(path, tuning))).collect();
        let span = copies[0].span.start..copies.iter().map(|copy| copy.span.end).max()?;
        Some(Self { span, shape: Shape::Echoed(copies) })
    }

    fn modulated(gfsk: Gfsk) -> Self {
        let sample_at = |position: f64| (gfsk.origin + position / gfsk.symbols_per_sample).ceil() as i64;
        Self { span: sample_at(0.0)..sample_at(gfsk.length()), shape: Shape::Gfsk(gfsk) }
    }

    fn noise(emission: &Emission, tuning: Tuning, planner: &mut FftPlans, random: &mut Random) -> Self {
        let len = (emission.duration.as_secs_f64() * tuning.rate_hz()) as usize;
        let size = len.next_power_of_two();
        let scale = (10f64.powf(emission.radio.level_db / 10.0) / size as f64).sqrt();
        let bin = |bin: usize| {
            let cycles = bin as f64 / size as f64;
            let frequency_hz = tuning.center_hz() + (cycles - f64::from(cycles >= 0.5)) * tuning.rate_hz();
            if (frequency_hz - emission.frequency_hz).abs() > emission.width_hz / 2.0 {
                return Complex32::ZERO;
            }
            let value = Complex64::new(random.sample(StandardNormal), random.sample(StandardNormal)) * scale;
            Complex32::new(value.re as f32, value.im as f32)
        };
        let mut samples: Vec<Complex32> = (0..size).map(bin).collect();
        planner.inverse(size).process(&mut samples);
        let first = (emission.time.as_secs_f64() * tuning.rate_hz()) as i64;
        Self { span: first..first + len as i64, shape: Shape::Stored(samples) }
    }

    /// Adds its part of the block whose first sample has the number `first`.
    pub fn add_to(&self, block: &mut [Complex32], first: i64) {
        let (from, until) = (self.span.start.max(first), self.span.end.min(first + block.len() as i64));
        if from >= until {
            return;
        }
        let part = &mut block[(from - first) as usize..(until - first) as usize];
        match &self.shape {
            Shape::Gfsk(gfsk) => gfsk.add_to(part, from),
            Shape::Echoed(copies) => copies.iter().for_each(|copy| copy.add_to(part, from)),
            Shape::Stored(samples) => {
                part.iter_mut().zip(&samples[(from - self.span.start) as usize..]).for_each(|(sum, own)| *sum += own);
            }
        }
    }
}

/// GFSK in closed form, so that it can be evaluated at any instant. Positions count symbols from
/// the start of the leading margin.
#[derive(Clone)]
struct Gfsk {
    /// The unfiltered phase at each boundary, in symbols of deviation. Entry 1 is position 0.
    corners: Vec<i32>,
    /// The sample number of position 0.
    origin: f64,
    symbols_per_sample: f64,
    turns_per_deviation: f64,
    /// The carrier's phase in turns, as a polynomial in the time since the first symbol.
    carrier: [f64; 3],
    amplitude: f32,
}

impl Gfsk {
    fn new(symbols: &[u8], nominal_rate_hz: f64, emission: &Emission, tuning: Tuning, phase_turns: f64) -> Self {
        let radio = emission.radio;
        let rate_hz = nominal_rate_hz * (1.0 + radio.symbol_ppm * 1e-6);
        let margin = || std::iter::repeat_n(0, MARGIN_SYMBOLS + 2);
        let slopes = margin().chain(symbols.iter().map(|&symbol| 2 * i32::from(symbol) - 1)).chain(margin());
        let corners = slopes.scan(0, |phase, slope| {
            *phase += slope;
            Some(*phase)
        });
        let carrier_hz = emission.frequency_hz + radio.offset_hz - tuning.center_hz();
        let drift_hz_per_s =
            (radio.drift_hz / emission.duration.as_secs_f64()).clamp(-FASTEST_DRIFT_HZ_PER_S, FASTEST_DRIFT_HZ_PER_S);
        let noise_in_one_megahertz = 2.0 * 1e6 / tuning.rate_hz();
        Self {
            corners: corners.collect(),
            origin: (emission.time.as_secs_f64() - MARGIN_SYMBOLS as f64 / rate_hz) * tuning.rate_hz(),
            symbols_per_sample: rate_hz / tuning.rate_hz(),
            turns_per_deviation: radio.index / 2.0,
            carrier: [phase_turns, carrier_hz / rate_hz, drift_hz_per_s / (2.0 * rate_hz * rate_hz)],
            amplitude: (noise_in_one_megahertz * 10f64.powf(radio.level_db / 10.0)).sqrt() as f32,
        }
    }

    /// What arrives of it by one path.
    fn by(&self, path: &Path, tuning: Tuning) -> Self {
        let mut copy = self.clone();
        copy.origin += path.delay_s * tuning.rate_hz();
        copy.carrier[0] += path.gain.arg() / TAU - (tuning.center_hz() * path.delay_s).fract();
        copy.amplitude *= path.gain.norm() as f32;
        copy
    }

    /// In symbols, with both margins.
    fn length(&self) -> f64 {
        (self.corners.len() - 4) as f64
    }

    fn add_to(&self, part: &mut [Complex32], first: i64) {
        let (roundings, phasors) = (&ROUNDING[..], &*PHASORS);
        let length = self.length();
        for (sample, number) in part.iter_mut().zip(first..) {
            let position = ((number as f64 - self.origin) * self.symbols_per_sample).max(0.0);
            let symbol = position as u32 as usize;
            let within = position - symbol as f64;
            let &[before, start, end, after, ..] = &self.corners[symbol..] else { break };
            let (earlier, slope, later) = ((start - before) as f64, (end - start) as f64, (after - end) as f64);
            let deviations = start as f64
                + slope * within
                + (slope - earlier) * rounding(roundings, within)
                + (later - slope) * rounding(roundings, 1.0 - within);
            let time = position - MARGIN_SYMBOLS as f64;
            let carrier = self.carrier[0] + time * (self.carrier[1] + time * self.carrier[2]);
            let unit = phasor(phasors, carrier + deviations * self.turns_per_deviation);
            let amplitude = self.amplitude * position.min(length - position).min(1.0) as f32;
            sample.re += unit.re * amplitude;
            sample.im += unit.im * amplitude;
        }
    }
}
