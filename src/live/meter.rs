//! Noise and clipping, from a small share of the samples.

use std::f32::consts::PI;
use std::sync::Arc;

use hopcast_dsp::{Fft, FftPlans};
use num_complex::Complex32;

use crate::ble::Channel;
use crate::input::arrival::Run;
use crate::output::stream::{GainVerdict, Level};
use crate::samples::{Samples, Tuning};
use crate::statistics;
use crate::time::Time;

/// A glance at the spectrum is this long, and is taken this often.
const GLANCE_LEN: usize = 1024;
const GLANCE_EVERY_S: f64 = 0.02;
/// A measurement is the median of this many glances, which bursts do not move.
const GLANCES: usize = 25;
/// Clipping comes in bursts that a glance would miss, so every so many samples is looked at.
const CLIP_STRIDE: usize = 251;
const CLIP_LEVEL: f32 = 127.0 / 128.0;

/// The gain is too high when this share of samples is clipped, or the noise leaves no headroom.
pub(super) const CLIPPED_LIMIT: f32 = 1e-3;
pub(super) const HIGH_NOISE_DBFS: f32 = -12.0;
/// It is too low when the noise is under one step of an 8-bit or a 12-bit converter.
const LOW_NOISE_8_BIT_DBFS: f32 = -42.0;
const LOW_NOISE_12_BIT_DBFS: f32 = -66.0;
/// Stands for the level of all zeros, which JSON could not hold.
const SILENCE_DBFS: f32 = -150.0;
/// Noise is given for this width about a channel's centre.
const NOISE_WIDTH_HZ: f64 = 1e6;

#[derive(Clone, Debug)]
pub(super) struct Measurement {
    pub level: Level,
    pub noise_dbfs: Vec<(Channel, f32)>,
    /// The least noise that moves the converter.
    pub least_noise_dbfs: f32,
}

pub(super) struct Meter {
    fft: Arc<dyn Fft<f32>>,
    /// The power in each bin, for each glance since the last measurement.
    glances: Vec<Vec<f32>>,
    next_glance: Time,
    looked_at: usize,
    clipped: usize,
}

impl Meter {
    pub fn new() -> Self {
        let fft = FftPlans::new().forward(GLANCE_LEN);
        Self { fft, glances: Vec::new(), next_glance: Time::MIN, looked_at: 0, clipped: 0 }
    }

    /// Takes the next run, and now and then gives a measurement.
    pub fn observe(&mut self, run: &Run, samples: &Samples) -> Option<Measurement> {
        for sample in (0..samples.len()).step_by(CLIP_STRIDE).map(|index| sample_at(samples, index)) {
            self.looked_at += 1;
            self.clipped += usize::from(sample.re.abs().max(sample.im.abs()) >= CLIP_LEVEL);
        }
        if samples.len() >= GLANCE_LEN && run.time_at(0) >= self.next_glance {
            self.next_glance = run.time_at(0).plus_seconds(GLANCE_EVERY_S);
            self.glances.push(self.spectrum(samples));
        }
        (self.glances.len() == GLANCES).then(|| self.measure(run.placement.tuning, matches!(samples, Samples::I8(_))))
    }

    /// Power by bin, without DC, scaled so that the bins add up to the samples' power.
    fn spectrum(&self, samples: &Samples) -> Vec<f32> {
        let length = GLANCE_LEN as f32;
        let mut bins: Vec<_> = (0..GLANCE_LEN).map(|index| sample_at(samples, index)).collect();
        let mean = bins.iter().sum::<Complex32>() / length;
        for (index, bin) in bins.iter_mut().enumerate() {
            *bin = (*bin - mean) * (PI * index as f32 / length).sin();
        }
        self.fft.process(&mut bins);
        // The sine window passes half the power.
        bins.iter().map(|bin| 2.0 * bin.norm_sqr() / (length * length)).collect()
    }

    fn measure(&mut self, tuning: Tuning, is_8_bit: bool) -> Measurement {
        let bins_per_hz = GLANCE_LEN as f64 / tuning.rate_hz();
        let in_channel = |channel: Channel| {
            let first = ((channel.frequency_hz() - tuning.center_hz() - NOISE_WIDTH_HZ / 2.0) * bins_per_hz).round();
            self.median_dbfs(first as isize, (NOISE_WIDTH_HZ * bins_per_hz).round() as isize)
        };
        let by_channel = tuning.channels().iter().map(|channel| (channel, in_channel(channel))).collect();
        let noise_dbfs = self.median_dbfs(0, GLANCE_LEN as isize);
        let clipped = std::mem::take(&mut self.clipped) as f32 / std::mem::take(&mut self.looked_at) as f32;
        self.glances.clear();
        let least_noise_dbfs = if is_8_bit { LOW_NOISE_8_BIT_DBFS } else { LOW_NOISE_12_BIT_DBFS };
        let gain = if clipped > CLIPPED_LIMIT || noise_dbfs > HIGH_NOISE_DBFS {
            GainVerdict::High
        } else if noise_dbfs < least_noise_dbfs {
            GainVerdict::Low
        } else {
            GainVerdict::Ok
        };
        Measurement { level: Level { noise_dbfs, clipped, gain }, noise_dbfs: by_channel, least_noise_dbfs }
    }

    fn median_dbfs(&self, first_bin: isize, bins: isize) -> f32 {
        let power = |glance: &Vec<f32>| -> f32 {
            (first_bin..first_bin + bins).map(|bin| glance[bin.rem_euclid(GLANCE_LEN as isize) as usize]).sum()
        };
        let median = statistics::median(self.glances.iter().map(power)).unwrap_or(0.0);
        (10.0 * median.log10()).max(SILENCE_DBFS)
    }
}

/// Warns when the gain goes wrong, but not again and again as signals come and go.
#[derive(Default)]
pub(super) struct GainAdviser(Option<GainVerdict>);

impl GainAdviser {
    pub fn advise(&mut self, level: Level) {
        if let Some(hint) = level.gain.hint()
            && self.0.replace(level.gain) != Some(level.gain)
        {
            log::warn!("{hint}");
        }
    }
}

fn sample_at(samples: &Samples, index: usize) -> Complex32 {
    match samples {
        Samples::I8(samples) => Complex32::new(samples[index].re.into(), samples[index].im.into()) / 128.0,
        Samples::I16(samples) => Complex32::new(samples[index].re.into(), samples[index].im.into()) / 32768.0,
        Samples::F32(samples) => samples[index],
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::input::arrival::HostInstant;
    use crate::samples::Placement;

    /// Measures 8-bit noise of `counts` RMS in I and in Q, on a DC offset.
    fn measure(counts: f32) -> Measurement {
        let (mut meter, mut random) = (Meter::new(), Xoshiro256PlusPlus::seed_from_u64(1));
        let mut part = || (9.0 + counts * random.sample::<f32, _>(StandardNormal)).round() as i8;
        let tuning = Tuning::new(20e6, 2441e6).unwrap();
        let mut runs = (0..).map(|index| Placement { tuning, first_sample: index << 20, after_uncounted_loss: false });
        let measured = runs.find_map(|placement| {
            let samples = Samples::I8((0..8192).map(|_| Complex::new(part(), part())).collect());
            meter.observe(&Run { placement, arrival: HostInstant::now(), hardware: None }, &samples)
        });
        measured.unwrap()
    }

    #[test]
    fn gives_the_noise_of_the_band_and_of_each_channel() {
        let measured = measure(4.0);
        let band_dbfs = 10.0 * (32.0f32 / 128.0 / 128.0).log10();
        assert!((measured.level.noise_dbfs - band_dbfs).abs() < 0.3, "{measured:?}");
        assert_eq!(measured.noise_dbfs.len(), 10);
        assert!(measured.noise_dbfs.iter().all(|(_, dbfs)| (dbfs - band_dbfs + 13.0).abs() < 0.7), "{measured:?}");
    }

    #[test]
    fn judges_the_gain() {
        let verdicts = [0.0, 0.3, 4.0, 60.0].map(|counts| measure(counts).level.gain);
        assert_eq!(verdicts, [GainVerdict::Low, GainVerdict::Low, GainVerdict::Ok, GainVerdict::High]);
    }
}
