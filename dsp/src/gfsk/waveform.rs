//! What GFSK looks like after the receive filter.

use std::f64::consts::{LN_2, PI};
use std::sync::LazyLock;

use num_complex::Complex64;

use super::matched;
use crate::simd::*;

/// The Gaussian filter's BT product, and the middle of the allowed modulation indices (Core Vol 6 Part A 3.1).
const BANDWIDTH_TIME: f64 = 0.5;
const NOMINAL_INDEX: f64 = 0.5;

/// The filtered signal at one instant. Phases are in units of π times the modulation index.
#[derive(Clone, Copy, Default)]
pub(super) struct WaveformPoint {
    pub amplitude: f32,
    /// The phase, beyond the sum of all symbols before this one.
    pub phase: f32,
    /// The change of phase per sample.
    pub slope: f32,
}

/// The start and the middle of a symbol, for each context: bit 3 is the symbol two before, bit 0 the next.
pub(super) static POINTS: LazyLock<[[WaveformPoint; 2]; 16]> =
    LazyLock::new(|| std::array::from_fn(|context| [0.0, 0.5].map(|time| point(context, time))));

/// The same, laid out to be copied.
struct SymbolShape {
    amplitude: [f32; 2],
    phase: [f32; 2],
    slope: [f32; 2],
    sign: f32,
}

static SHAPES: LazyLock<[SymbolShape; 16]> = LazyLock::new(|| {
    std::array::from_fn(|context| SymbolShape {
        amplitude: POINTS[context].map(|point| point.amplitude),
        phase: POINTS[context].map(|point| point.phase),
        slope: POINTS[context].map(|point| point.slope),
        sign: (context & 2) as f32 - 1.0,
    })
});

/// The start of a symbol, knowing only it and the one before.
#[derive(Clone, Copy)]
pub(super) struct SymbolEdge {
    /// The amplitude if they are alike.
    pub steady: f32,
    /// The amplitude if they differ.
    pub turning: f32,
    /// The phase if a 1 follows a 0.
    pub turning_phase: f32,
}

pub(super) static EDGE: LazyLock<SymbolEdge> = LazyLock::new(|| {
    let mean = |pair: usize, value: fn(&WaveformPoint) -> f32| {
        [0, 1, 8, 9].map(|outer| value(&POINTS[pair << 1 | outer][0])).iter().sum::<f32>() / 4.0
    };
    SymbolEdge {
        steady: mean(0b11, |point| point.amplitude),
        turning: mean(0b01, |point| point.amplitude),
        turning_phase: mean(0b01, |point| point.phase),
    }
});

/// The share of a symbol's phase that has built up `time` symbols after its start.
fn phase_pulse(time: f64) -> f64 {
    const REACH: f64 = 4.0;
    /// Offsets in standard deviations, and their weights.
    static GAUSSIAN: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| {
        let offsets = (-40..=40).map(|step| f64::from(step) * REACH / 40.0);
        let weight = |offset: f64| (-offset * offset / 2.0).exp();
        let total: f64 = offsets.clone().map(weight).sum();
        offsets.map(|offset| (offset, weight(offset) / total)).collect()
    });
    let sigma = LN_2.sqrt() / (2.0 * PI * BANDWIDTH_TIME);
    if (time - 0.5).abs() > 0.5 + REACH * sigma {
        return time.clamp(0.0, 1.0);
    }
    GAUSSIAN.iter().map(|(offset, weight)| weight * (time + offset * sigma).clamp(0.0, 1.0)).sum()
}

/// The filter's output `time` symbols into a symbol, averaged over the symbols outside `context`.
fn filtered(context: usize, time: f64) -> Complex64 {
    let taps = matched::taps(0.0);
    let term = |(tap, &weight): (usize, &f32)| {
        let time = time + (tap as f64 - matched::LEAD as f64) / 2.0;
        let factor = |symbol: i32| {
            let angle = PI * NOMINAL_INDEX * (phase_pulse(time - f64::from(symbol)) - f64::from(u8::from(symbol < 0)));
            match symbol {
                -2..=1 if context >> (1 - symbol) & 1 == 1 => Complex64::cis(angle),
                -2..=1 => Complex64::cis(-angle),
                _ => Complex64::from(angle.cos()),
            }
        };
        (-4..=4).map(factor).product::<Complex64>() * f64::from(weight)
    };
    taps.iter().enumerate().map(term).sum()
}

fn point(context: usize, time: f64) -> WaveformPoint {
    const STEP: f64 = 0.05;
    let (here, unit) = (filtered(context, time), PI * NOMINAL_INDEX);
    let turn_per_symbol = (filtered(context, time + STEP) / filtered(context, time - STEP)).arg() / (2.0 * STEP);
    WaveformPoint {
        amplitude: here.norm() as f32,
        phase: (here.arg() / unit) as f32,
        slope: (turn_per_symbol / 2.0 / unit) as f32,
    }
}

/// The expected samples of a run of symbols, two a symbol, padded with zeros to whole vectors.
#[derive(Default)]
pub(super) struct ReferenceWaveform {
    pub amplitude: Vec<f32>,
    /// Zero where no symbol has added to it.
    pub phase: Vec<f32>,
    pub slope: Vec<f32>,
    /// Samples that carry weight.
    pub len: usize,
}

impl ReferenceWaveform {
    /// Becomes that of `symbols[range]`. Samples whose neighbouring symbols are not known get no weight.
    pub fn set(&mut self, symbols: &[u8], range: std::ops::Range<usize>) {
        let padded = whole_vectors(2 * range.len());
        for part in [&mut self.amplitude, &mut self.phase, &mut self.slope] {
            part.clear();
            part.resize(padded, 0.0);
        }
        let (first, end) = (range.start.max(1), range.end.min(symbols.len() - 1));
        self.len = 2 * end.saturating_sub(first);
        // Whatever precedes a packet counts as more of its preamble.
        let two_before = symbols[if first >= 2 { first - 2 } else { first }];
        let mut context = usize::from(two_before << 2 | symbols[first - 1] << 1 | symbols[first]);
        let (mut sum, shapes) = (sum_of(&symbols[range.start..first]) as f32, &*SHAPES);
        let at = 2 * (first - range.start);
        let [amplitudes, phases, slopes] =
            [&mut self.amplitude, &mut self.phase, &mut self.slope].map(|part| part[at..].as_chunks_mut().0);
        let nexts = symbols.get(first + 1..=end).unwrap_or_default();
        for (((&next, amplitude), phase), slope) in nexts.iter().zip(amplitudes).zip(phases).zip(slopes) {
            context = (context << 1 | usize::from(next)) & 0xF;
            let shape = &shapes[context];
            (*amplitude, *phase, *slope) = (shape.amplitude, [sum + shape.phase[0], sum + shape.phase[1]], shape.slope);
            sum += shape.sign;
        }
    }

    /// Its samples from number `at` on, for a modulation index and a carrier in turns per sample.
    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S, at: usize, index: f32, frequency: f32) -> Phasors<S> {
        let turns = load(simd, &self.phase, at).mul_add(index / 2.0, (ramp(simd) + at as f32) * frequency);
        Phasors::from_turns(turns).scaled(load(simd, &self.amplitude, at))
    }
}

/// Ones less zeros.
pub(super) fn sum_of(symbols: &[u8]) -> i32 {
    symbols.iter().map(|&symbol| i32::from(symbol) * 2 - 1).sum()
}
