//! The spectrum of some 50 µs of samples, and the measures of shape that tell one kind of radio from another.
//! Frequencies are in hertz from the centre, and wrap around as aliases do.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;

use crate::fft::{Fft, FftPlans};
use crate::quantile::quantile_in_place;
use crate::sample::SampleStore;

/// Three symbols of 802.15.4. The length is the next power of two, so under the 96 µs of Wi-Fi's short preamble.
const LEAST_LENGTH_S: f64 = 48e-6;

/// One short look at the samples.
pub struct Snippet {
    rate_hz: f64,
    forward: Arc<dyn Fft<f32>>,
    plans: FftPlans,
    spectrum: Vec<Complex32>,
    /// The share of the transform's input that held samples.
    filled: f32,
    /// The noise's power in each hertz.
    noise_density: f32,
    signals: [Vec<Complex32>; 2],
    scratch: Vec<Complex32>,
}

impl Snippet {
    /// For one sample rate.
    pub fn new(rate_hz: f64) -> Self {
        let (len, mut plans) = (((rate_hz * LEAST_LENGTH_S) as usize).next_power_of_two(), FftPlans::new());
        let (forward, spectrum, (signals, scratch)) =
            (plans.forward(len), vec![Complex32::ZERO; len], Default::default());
        Self { rate_hz, forward, plans, spectrum, filled: 1.0, noise_density: 0.0, signals, scratch }
    }

    /// The most samples that it takes.
    pub fn capacity(&self) -> usize {
        self.spectrum.len()
    }

    /// Looks at the first of `samples`. All measures leave out noise of this power in each hertz.
    pub fn take(&mut self, store: &dyn SampleStore, samples: Range<i64>, dc: Complex32, noise_density: f32) {
        let len = (samples.end - samples.start).clamp(1, self.capacity() as i64) as usize;
        store.read(samples.start, dc, &mut self.spectrum[..len]);
        self.spectrum[len..].fill(Complex32::ZERO);
        transform(self.forward.as_ref(), &mut self.spectrum, &mut self.scratch);
        (self.filled, self.noise_density) = (len as f32 / self.capacity() as f32, noise_density);
    }

    fn bin_hz(&self) -> f64 {
        self.rate_hz / self.capacity() as f64
    }

    fn bins(&self, band: &Range<f64>) -> Range<i64> {
        let first = (band.start / self.bin_hz()).ceil() as i64;
        first..((band.end / self.bin_hz()).ceil() as i64).min(first + self.capacity() as i64)
    }

    fn place(&self, bin: i64) -> usize {
        bin as usize & (self.capacity() - 1)
    }

    /// Each bin's power without the noise.
    fn powers(&self, band: &Range<f64>) -> impl Iterator<Item = f32> {
        let (scale, noise) =
            (1.0 / (self.filled * (self.capacity() as f32).powi(2)), self.noise_density * self.bin_hz() as f32);
        self.bins(band).map(move |bin| scale * self.spectrum[self.place(bin)].norm_sqr() - noise)
    }

    /// The signal's power in `band`. It may come out negative.
    pub fn power(&self, band: Range<f64>) -> f32 {
        self.powers(&band).sum()
    }

    /// Its mean frequency there.
    pub fn centroid(&self, band: Range<f64>) -> f64 {
        let (sum, moment) = self
            .powers(&band)
            .enumerate()
            .fold((0.0, 0.0), |(sum, moment), (bin, power)| (sum + power, moment + bin as f32 * power));
        let mean = (self.bins(&band).start as f64 + f64::from(moment / sum)) * self.bin_hz();
        if sum > 0.0 { mean.clamp(band.start, band.end) } else { (band.start + band.end) / 2.0 }
    }

    /// The magnitude of its autocorrelation at `lag_s`, as a share of its power.
    pub fn autocorrelation(&self, band: Range<f64>, lag_s: f64) -> f32 {
        let step = Complex32::cis((TAU * self.bin_hz() * lag_s) as f32);
        let (sum, turned) = self
            .powers(&band)
            .fold((0.0, Complex32::ZERO), |(sum, turned), power| (sum + power, turned * step + power));
        if sum > 0.0 { turned.norm() / sum } else { 0.0 }
    }

    /// `E|x|⁴ / (E|x|²)²`: 1 for a constant envelope, and 2 for noise or OFDM.
    pub fn kurtosis(&mut self, band: Range<f64>) -> f32 {
        let noise = self.noise_density * (self.bins(&band).count() as f64 * self.bin_hz()) as f32;
        self.extract(0, &band, 0.0);
        let powers = self.signals[0].iter().map(|sample| f64::from(sample.norm_sqr()));
        let (sum, squares) = powers.fold((0.0, 0.0), |(sum, squares), power| (sum + power, squares + power * power));
        let (count, noise) = (self.signals[0].len() as f64, f64::from(noise));
        let signal = sum / count - noise;
        if signal > 0.0 {
            ((squares / count - 4.0 * signal * noise - 2.0 * noise * noise) / (signal * signal)) as f32
        } else {
            2.0
        }
    }

    /// Near 1 if each stretch of `symbol_s` is the one before it or its negative, as in Wi-Fi's DBPSK. The products
    /// of samples a symbol apart are squared, which takes out the data.
    pub fn antipodal_repetition(&mut self, band: Range<f64>, symbol_s: f64) -> f32 {
        self.extract(0, &band, 0.0);
        self.extract(1, &band, symbol_s);
        let scale = 1.0 / self.signals[0].iter().map(|sample| sample.norm_sqr()).sum::<f32>().max(f32::MIN_POSITIVE);
        let products = self.signals[0].iter().zip(&self.signals[1]).map(|(now, before)| now * before.conj() * scale);
        let (sum, total) = products.fold((Complex32::ZERO, 0.0), |(sum, total), product| {
            (sum + product * product, total + product.norm_sqr())
        });
        if total > 0.0 { sum.norm() / total } else { 0.0 }
    }

    /// Brings each megahertz of `band` that stands far above the others down to them, which takes a narrow signal off
    /// a wide one. It gives the lower quartile of their powers as a share of the median: how flat the rest is.
    pub fn flatten(&mut self, band: Range<f64>) -> f32 {
        let parts = ((band.end - band.start) / 1e6).round().max(1.0);
        let edge = |part: usize| band.start + (band.end - band.start) * part as f64 / parts;
        let powers: Vec<f32> = (0..parts as usize).map(|part| self.power(edge(part)..edge(part + 1))).collect();
        let mut ranked = powers.clone();
        let [quartile, median] = [0.25, 0.5].map(|share| quantile_in_place(&mut ranked, share).unwrap_or(0.0));
        if median <= 0.0 {
            return 0.0;
        }
        for (part, power) in powers.into_iter().enumerate().filter(|(_, power)| *power > 4.0 * median) {
            for bin in self.bins(&(edge(part)..edge(part + 1))) {
                let place = self.place(bin);
                self.spectrum[place] *= (median / power).sqrt();
            }
        }
        quartile / median
    }

    /// Fills a signal with the samples of `band`, `delay_s` late.
    fn extract(&mut self, signal: usize, band: &Range<f64>, delay_s: f64) {
        let bins = self.bins(band);
        let mut samples = std::mem::take(&mut self.signals[signal]);
        let step = Complex32::cis((-TAU * self.bin_hz() * delay_s) as f32);
        let mut turn = Complex32::from(1.0 / self.capacity() as f32);
        samples.clear();
        samples.extend(bins.map(|bin| {
            turn *= step;
            self.spectrum[self.place(bin)] * turn
        }));
        samples.resize(samples.len().next_power_of_two(), Complex32::ZERO);
        transform(self.plans.inverse(samples.len()).as_ref(), &mut samples, &mut self.scratch);
        samples.truncate(((samples.len() as f32 * self.filled) as usize).max(1));
        self.signals[signal] = samples;
    }
}

fn transform(fft: &dyn Fft<f32>, values: &mut [Complex32], scratch: &mut Vec<Complex32>) {
    scratch.resize(scratch.len().max(fft.get_inplace_scratch_len()), Complex32::ZERO);
    fft.process_with_scratch(values, scratch);
}
