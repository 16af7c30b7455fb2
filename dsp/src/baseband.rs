//! One burst's channel at two samples a symbol, computed only as far as it is read.

use num_complex::Complex32;

use crate::decimator::{self, Decimator};
use crate::filter::LowPass;
use crate::mixer::{ChannelSelection, Mixer};
use crate::planar::Planar;
use crate::resampler::Resampler;
use crate::sample::SampleStore;
use crate::simd::*;

/// From 4 to 2 MS/s: flat to 0.7 MHz, and 45 dB down from 1.3 MHz, where the next channel begins.
const HALVING: LowPass = LowPass { cutoff: 0.25, taps: 19, beta: 4.0 };

/// Samples at two a symbol, whatever the symbol rate.
pub trait Signal {
    /// Replaces `output` with `len` samples from number `first`.
    fn read(&mut self, first: isize, len: usize, output: &mut Planar);
}

/// The rates that a [`Baseband`] can be read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolRate {
    /// A million symbols a second.
    One,
    /// Two million.
    Two,
}

impl SymbolRate {
    /// The sample rate of its [`Signal`].
    pub fn sample_rate_hz(self) -> f64 {
        match self {
            Self::One => decimator::OUTPUT_RATE_HZ / 2.0,
            Self::Two => decimator::OUTPUT_RATE_HZ,
        }
    }
}

/// Reusable buffers for one channel from one moment on.
pub struct Baseband {
    selection: ChannelSelection,
    is_rough: bool,
    wide: Planar,
    narrow: Planar,
    halving: Vec<f32>,
    mixer: Mixer,
    decimator: Decimator,
    unfiltered: Planar,
    /// The even and the odd samples of one part.
    phases: Planar,
}

impl Default for Baseband {
    fn default() -> Self {
        Self {
            selection: ChannelSelection::default(),
            is_rough: false,
            wide: Planar::default(),
            narrow: Planar::default(),
            halving: HALVING.symmetric(),
            mixer: Mixer::default(),
            decimator: Decimator::default(),
            unfiltered: Planar::default(),
            phases: Planar::default(),
        }
    }
}

impl Baseband {
    /// Starts over on the channel at `frequency`, in turns per input sample, with sample 0 on input sample `origin`.
    pub fn select(&mut self, origin: i64, frequency: f64, dc: Complex32, gain: f32) {
        self.selection = ChannelSelection { origin, frequency, dc, gain };
        self.wide.set_len(0);
        self.narrow.set_len(0);
        self.is_rough = false;
    }

    /// Right after [`select`](Self::select), lets it save time by rejecting other channels by 35 dB only.
    pub fn filter_roughly(&mut self) {
        self.is_rough = self.wide.len() == 0;
    }

    /// The selected channel, for one symbol rate.
    pub fn signal<'a>(
        &'a mut self,
        resampler: &'a Resampler,
        store: &'a dyn SampleStore,
        rate: SymbolRate,
    ) -> impl Signal {
        BasebandSignal { baseband: self, resampler, store, rate }
    }
}

struct BasebandSignal<'a> {
    baseband: &'a mut Baseband,
    resampler: &'a Resampler,
    store: &'a dyn SampleStore,
    rate: SymbolRate,
}

impl BasebandSignal<'_> {
    fn extend_wide(&mut self, len: usize) {
        let Baseband { selection, mixer, decimator, wide, is_rough, .. } = &mut *self.baseband;
        match &self.resampler.decimation {
            _ if len <= wide.len() => {}
            Some(filters) if self.store.holds_integers() => {
                decimator.extend(&filters[usize::from(*is_rough)], self.store, *selection, wide, len)
            }
            _ => self.resampler.extend(self.store, *selection, mixer, wide, len),
        }
    }

    fn extend_narrow(&mut self, len: usize) {
        let done = self.baseband.narrow.len();
        if len <= done {
            return;
        }
        let (count, reach) = (whole_vectors(len - done), HALVING.taps / 2);
        self.extend_wide(2 * (done + count) + reach);
        let Baseband { wide, narrow, halving, unfiltered, phases, .. } = &mut *self.baseband;
        unfiltered.copy_padded(wide, 2 * done as isize - reach as isize, 2 * (count + reach));
        unfiltered.pad_to(2 * (count + LANES));
        phases.set_len(count + LANES);
        vectorized!(halve(&unfiltered.re, halving, phases, narrow.re.append(count)));
        vectorized!(halve(&unfiltered.im, halving, phases, narrow.im.append(count)));
    }
}

/// Every second output of a half-band filter, whose odd taps are zero but for the middle one.
#[simd]
fn halve<S: Simd>(simd: S, input: &[f32], taps: &[f32], phases: &mut Planar, output: &mut [f32]) {
    for at in (0..phases.len()).step_by(LANES) {
        let (re, im) = load(simd, input, 2 * at).deinterleave(load(simd, input, 2 * at + LANES));
        phases.store(at, Phasors { re, im });
    }
    let (even, odd, middle) = (&*phases.re, &*phases.im, HALVING.taps / 2);
    for at in (0..output.len()).step_by(LANES) {
        let (even, mut sum) = (&even[at..][..LANES + middle], load(simd, odd, at + middle / 2) * taps[middle]);
        for tap in 0..middle.div_ceil(2) {
            sum = (load(simd, even, tap) + load(simd, even, middle - tap)).mul_add(taps[2 * tap], sum);
        }
        store(sum, output, at);
    }
}

impl Signal for BasebandSignal<'_> {
    fn read(&mut self, first: isize, len: usize, output: &mut Planar) {
        let end = len.saturating_add_signed(first);
        let source = match self.rate {
            SymbolRate::One => {
                self.extend_narrow(end);
                &self.baseband.narrow
            }
            SymbolRate::Two => {
                self.extend_wide(end);
                &self.baseband.wide
            }
        };
        output.copy_padded(source, first, len);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::tone;

    fn narrow(tone_hz: f64) -> Planar {
        let (samples, resampler, mut baseband) =
            (tone(tone_hz / 20e6, 9000), Resampler::new(20e6), Baseband::default());
        baseband.select(0, 3e6 / 20e6, Complex32::ZERO, 1.0);
        let (mut signal, mut output) = (baseband.signal(&resampler, &samples, SymbolRate::One), Planar::default());
        signal.read(0, 77, &mut output);
        signal.read(20, 200, &mut output);
        output
    }

    #[test]
    fn halving_the_rate_adds_no_delay() {
        let output = narrow(3.4e6);
        for (index, plain) in tone(0.2, 220).into_iter().skip(20).enumerate() {
            assert!((output.get(index) / plain).arg().abs() < 0.003);
        }
    }

    #[test]
    fn the_next_channel_is_45_db_down() {
        for tone_hz in [4.4e6, 5e6, 1.3e6] {
            assert!(narrow(tone_hz).get(100).norm() < 0.0056, "{tone_hz}");
        }
    }
}
