//! Runs the receiver over a short clip with one setting changed at a time.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use itertools::Itertools;
use num_complex::Complex;

use super::bursts;
use crate::input::SampleFormat;
use crate::input::iq::Excerpt;
use crate::observation::Observation;
use crate::packet::CrcStatus;
use crate::receiver::Receiver;
use crate::samples::Tuning;

/// The centres that people choose are whole megahertz in the band.
const CENTERS_MHZ: RangeInclusive<u16> = 2400..=2483;

const USUAL_RATES_MHZ: [f64; 21] =
    [1., 2., 2.4, 4., 5., 6., 8., 10., 12., 12.5, 15.36, 16., 20., 25., 30.72, 40., 50., 56., 61.44, 80., 100.];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Correction {
    Swap,
    /// In MHz.
    Center(f64),
    /// In MS/s.
    Rate(f64),
}

/// The change that makes the most packets decode, if it clearly beats the present settings.
pub(super) fn best(stored: &[Complex<f32>], tuning: Tuning, swaps_iq: bool) -> Option<Correction> {
    if stored.is_empty() {
        return None;
    }
    let swapped = exchanged(stored);
    let (clip, other_order) = if swaps_iq { (&swapped[..], stored) } else { (stored, &swapped[..]) };
    let (rate_hz, center_hz) = (tuning.rate_hz(), tuning.center_hz());
    // Test packets decode on any channel. The last of equals wins, so the nearest centre comes last.
    let farthest_first = CENTERS_MHZ.sorted_by_key(|&mhz| Reverse(mhz.abs_diff((center_hz / 1e6).round() as u16)));
    let centers = farthest_first.map(|mhz| Correction::Center(mhz.into()));
    // LE 1M passes for LE 2M at twice the rate. The commoner PHY comes last.
    let rates = USUAL_RATES_MHZ.into_iter().rev().map(Correction::Rate);
    let trials = centers.chain(rates).chain([Correction::Swap]).map(|correction| {
        let good = match correction {
            Correction::Swap => good_packets(other_order, rate_hz, center_hz),
            Correction::Center(mhz) => good_packets(clip, rate_hz, 1e6 * mhz),
            Correction::Rate(mhz) => good_packets(clip, 1e6 * mhz, center_hz),
        };
        (good, correction)
    });
    let (most, correction) = trials.max_by_key(|(good, _)| *good)?;
    (most > 2 * good_packets(clip, rate_hz, center_hz)).then_some(correction)
}

/// The one of `formats` in which the most packets decode, if that is a tenth more than in the excerpt's own.
pub(super) fn better_format(
    bytes: &[u8],
    excerpt: &Excerpt,
    tuning: Tuning,
    formats: impl IntoIterator<Item = SampleFormat>,
) -> Option<SampleFormat> {
    let good_in = |format: SampleFormat| {
        let stored = bursts::splice(bytes, format, tuning.rate_hz()).samples;
        let clip = if excerpt.swaps_iq { exchanged(&stored) } else { stored };
        good_packets(&clip, tuning.rate_hz(), tuning.center_hz())
    };
    let others = formats.into_iter().filter(|&format| format != excerpt.format);
    let (most, format) = others.map(|format| (good_in(format), format)).min_by_key(|&(good, _)| Reverse(good))?;
    (10 * most > 11 * good_in(excerpt.format)).then_some(format)
}

fn exchanged(samples: &[Complex<f32>]) -> Vec<Complex<f32>> {
    samples.iter().map(|sample| Complex::new(sample.im, sample.re)).collect()
}

fn good_packets(clip: &[Complex<f32>], rate_hz: f64, center_hz: f64) -> usize {
    let Ok(mut receiver) = Tuning::new(rate_hz, center_hz).map(Receiver::new) else { return 0 };
    let observations = receiver.push(clip).into_iter().chain(receiver.finish());
    observations.filter(|seen| matches!(seen, Observation::Packet(packet) if packet.crc == CrcStatus::Ok)).count()
}
