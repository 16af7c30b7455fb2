//! The spectrogram of the last moments of IQ, taken on its way to the receiver if an output wants a picture.

use std::collections::VecDeque;
use std::f32::consts::PI;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopcast_dsp::FftPlans;
use num_complex::Complex32;

use crate::error::Result;
use crate::samples::{Placement, SampleSource, Samples, Tuning};
use crate::time::Time;

/// Columns widen until they last this many seconds, and then the oldest are dropped. So a quarter of a second is kept.
const FULL_COLUMN_S: f64 = 0.3e-3;
const MOST_COLUMNS: usize = 840;
/// A column is the mean of so many spectra, which misses no Wi-Fi beacon and hardly a BLE packet.
const SPECTRA_PER_COLUMN: u64 = 8;

/// Shared by an input and the outputs that describe it. It is empty until it is wanted.
#[derive(Clone, Default)]
pub(crate) struct SpectrogramTap(Arc<Mutex<Option<Option<Spectrogram>>>>);

impl SpectrogramTap {
    fn lock(&self) -> MutexGuard<'_, Option<Option<Spectrogram>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Call it before the samples flow.
    pub fn want(&self) {
        self.lock().get_or_insert(None);
    }

    /// As far as the samples have come.
    pub fn latest(&self) -> Option<Spectrogram> {
        self.lock().clone().flatten()
    }

    /// `source`, with its samples shown to this on their way.
    pub fn on<'a>(&'a self, source: &'a mut dyn SampleSource) -> impl SampleSource + 'a {
        TappedSource { source, tap: self, plans: FftPlans::new() }
    }
}

impl fmt::Debug for SpectrogramTap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SpectrogramTap").finish_non_exhaustive()
    }
}

struct TappedSource<'a> {
    source: &'a mut dyn SampleSource,
    tap: &'a SpectrogramTap,
    plans: FftPlans,
}

impl SampleSource for TappedSource<'_> {
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>> {
        let placement = self.source.read(samples)?;
        if let (Some(wanted), Some(Placement { tuning, first_sample, .. })) = (self.tap.lock().as_mut(), placement) {
            wanted.take_if(|earlier| earlier.tuning != tuning);
            wanted.get_or_insert_with(|| Spectrogram::new(tuning)).add(samples, first_sample, &mut self.plans);
        }
        Ok(placement)
    }
}

#[derive(Clone)]
pub(crate) struct Spectrogram {
    pub tuning: Tuning,
    pub bins: usize,
    column_len: u64,
    /// Those that hold any spectrum, in order.
    columns: VecDeque<SpectrumSum>,
}

/// By bin, from the lowest frequency up; `None` where samples are missing.
pub(crate) type ColumnPower = Option<Vec<f32>>;

#[derive(Clone)]
struct SpectrumSum {
    number: u64,
    count: f32,
    power: Vec<f32>,
}

impl Spectrogram {
    fn new(tuning: Tuning) -> Self {
        let bins = if tuning.rate_hz() > 32e6 { 256 } else { 128 };
        Self { tuning, bins, column_len: bins as u64, columns: VecDeque::new() }
    }

    /// The start and end of the columns from `since` on, and those.
    pub fn last_columns(&self, since: Time) -> Option<(Time, Time, Vec<ColumnPower>)> {
        let start_of = |number: u64| self.tuning.time_of(number.saturating_mul(self.column_len));
        let first = self.columns.partition_point(|column| start_of(column.number) < since);
        let (from, until) = (self.columns.get(first)?.number, self.columns.back()?.number + 1);
        let mut means = vec![None; (until - from) as usize];
        for SpectrumSum { number, count, power } in self.columns.range(first..) {
            means[(number - from) as usize] = Some(power.iter().map(|sum| sum / count).collect());
        }
        Some((start_of(from), start_of(until), means))
    }

    fn add(&mut self, samples: &Samples, first_sample: u64, plans: &mut FftPlans) {
        let fft = plans.forward(self.bins);
        let hann: Vec<f32> = (0..self.bins).map(|n| (PI * n as f32 / self.bins as f32).sin().powi(2)).collect();
        let (mut spectrum, mut scratch) =
            (vec![Complex32::ZERO; self.bins], vec![Complex32::ZERO; fft.get_inplace_scratch_len()]);
        let mut at = 0;
        loop {
            let step = (self.column_len / SPECTRA_PER_COLUMN).max(self.bins as u64);
            let Some(number) = first_sample.saturating_add(at as u64).checked_next_multiple_of(step) else { return };
            at = (number - first_sample) as usize;
            if at + self.bins > samples.len() {
                return;
            }
            for ((value, weight), index) in spectrum.iter_mut().zip(&hann).zip(at..) {
                *value = weight
                    * match samples {
                        Samples::I8(all) => Complex32::new(all[index].re.into(), all[index].im.into()),
                        Samples::I16(all) => Complex32::new(all[index].re.into(), all[index].im.into()),
                        Samples::F32(all) => all[index],
                    };
            }
            fft.process_with_scratch(&mut spectrum, &mut scratch);
            spectrum.rotate_left(self.bins / 2);
            let power = spectrum.iter().map(Complex32::norm_sqr).collect();
            self.append(SpectrumSum { number: number / self.column_len, count: 1.0, power });
            self.keep_within_bounds();
            at += self.bins;
        }
    }

    fn append(&mut self, new: SpectrumSum) {
        match self.columns.back_mut() {
            Some(last) if last.number >= new.number => {
                last.count += new.count;
                last.power.iter_mut().zip(new.power).for_each(|(sum, power)| *sum += power);
            }
            _ => self.columns.push_back(new),
        }
    }

    fn keep_within_bounds(&mut self) {
        while self.columns[self.columns.len() - 1].number - self.columns[0].number >= MOST_COLUMNS as u64 {
            if self.column_len as f64 >= FULL_COLUMN_S * self.tuning.rate_hz() {
                self.columns.pop_front();
                continue;
            }
            self.column_len *= 2;
            for column in std::mem::take(&mut self.columns) {
                self.append(SpectrumSum { number: column.number / 2, ..column });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_stands_at_its_frequency_and_only_the_end_of_a_long_input_is_kept() {
        let (mut spectrogram, mut plans) = (Spectrogram::new(Tuning::new(4e6, 2450e6).unwrap()), FftPlans::new());
        let tone = Samples::F32((0..40_000).map(|n| Complex32::I.powi(n % 4)).collect());
        (0..100).filter(|run| *run != 90).for_each(|run| spectrogram.add(&tone, run * 40_000, &mut plans));
        let (from, until, columns) = spectrogram.last_columns(Time::ZERO).unwrap();
        assert!((0.25..0.5).contains(&until.seconds_since(from)) && (until.as_secs_f64() - 1.0).abs() < 1e-3);
        let missing = columns.iter().filter(|column| column.is_none()).count();
        assert!((18..=20).contains(&missing), "{missing} columns for a gap of 10 ms");
        let last = columns.last().unwrap().as_ref().unwrap();
        assert_eq!((0..128).max_by(|&a, &b| last[a].total_cmp(&last[b])), Some(96));
    }
}
