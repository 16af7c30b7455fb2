//! A scene as the IQ that a radio would deliver.

use std::f32::consts::FRAC_PI_4;
use std::iter::Peekable;

use hopcast_dsp::FftPlans;
use num_complex::Complex32;
use rand::Rng;
use rand_distr::StandardNormal;

use super::draw::Random;
use super::emission::Emissions;
use super::scene::Scene;
use super::sensor::Sensor;
use super::waveform::{LEAD_S, Waveform};
use crate::error::Result;
use crate::samples::{Placement, SampleSource, Samples, Tuning};

const BLOCK_LEN: u64 = 1 << 16;
/// The RMS noise of I and of Q at a gain of 0 dB: two counts of an 8-bit converter.
const NOISE_RMS: f32 = 2.0 / 128.0;
/// The directions of the DC offset and of the image. This one mixes gain and phase imbalance equally.
const FAULT_ANGLE: f32 = -FRAC_PI_4;

/// What a radio does to the signal. Amplitudes are shares of full scale.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct FrontEnd {
    /// Applies to signal, noise and DC alike.
    pub gain_db: f32,
    pub dc: f32,
    /// The mirror image that I/Q imbalance makes, relative to the signal.
    pub image_db: Option<f32>,
    /// Where I and Q saturate.
    pub clip: Option<f32>,
}

/// Makes a sensor's samples block by block. Its filter is ideal: what lies outside the band leaves no alias.
pub(crate) struct Renderer<'a> {
    tuning: Tuning,
    front_end: FrontEnd,
    coming: Peekable<Emissions<'a>>,
    sounding: Vec<Waveform>,
    planner: FftPlans,
    noise: Random,
    next_sample: u64,
    total_samples: u64,
}

impl<'a> Renderer<'a> {
    /// The sensor's clock must start at zero, as the time of IQ does.
    pub fn new(scene: &'a Scene, sensor: &'a Sensor, tuning: Tuning, front_end: FrontEnd) -> Self {
        let coming: Emissions = Box::new(sensor.emissions(scene, tuning.channels()));
        Self {
            tuning,
            front_end,
            coming: coming.peekable(),
            sounding: Vec::new(),
            planner: FftPlans::new(),
            noise: sensor.seed(scene).named("noise").random(),
            next_sample: 0,
            total_samples: (sensor.duration.as_secs_f64() * tuning.rate_hz()).round() as u64,
        }
    }

    fn add_bursts(&mut self, block: &mut [Complex32]) {
        let (first, end) = (self.next_sample, self.next_sample + block.len() as u64);
        let due = self.tuning.time_of(end).plus_seconds(LEAD_S);
        while let Some(emission) = self.coming.next_if(|emission| emission.time < due) {
            self.sounding.extend(Waveform::new(&emission, self.tuning, &mut self.planner));
        }
        for waveform in &self.sounding {
            waveform.add_to(block, first as i64);
        }
        self.sounding.retain(|waveform| waveform.span.end > end as i64);
    }

    fn pass_front_end(&mut self, block: &mut [Complex32]) {
        let amplitude = |db: f32| 10f32.powf(db / 20.0);
        let gain = amplitude(self.front_end.gain_db);
        let dc = Complex32::from_polar(self.front_end.dc * gain, FAULT_ANGLE);
        let image = Complex32::from_polar(self.front_end.image_db.map_or(0.0, amplitude), FAULT_ANGLE);
        let (scale, limit) = (NOISE_RMS * gain, self.front_end.clip.unwrap_or(f32::INFINITY));
        for sample in block {
            let i = (sample.re + self.noise.sample::<f32, _>(StandardNormal)) * scale;
            let q = (sample.im + self.noise.sample::<f32, _>(StandardNormal)) * scale;
            sample.re = (i + image.re * i + image.im * q + dc.re).clamp(-limit, limit);
            sample.im = (q + image.im * i - image.re * q + dc.im).clamp(-limit, limit);
        }
    }
}

impl SampleSource for Renderer<'_> {
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>> {
        let len = BLOCK_LEN.min(self.total_samples - self.next_sample);
        if len == 0 {
            return Ok(None);
        }
        let mut block = if let Samples::F32(block) = std::mem::take(samples) { block } else { Vec::new() };
        block.clear();
        block.resize(len as usize, Complex32::ZERO);
        self.add_bursts(&mut block);
        self.pass_front_end(&mut block);
        *samples = Samples::F32(block);
        let placement = Placement { tuning: self.tuning, first_sample: self.next_sample, after_uncounted_loss: false };
        self.next_sample += len;
        Ok(Some(placement))
    }
}
