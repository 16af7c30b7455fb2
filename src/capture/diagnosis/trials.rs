//! Runs the receiver over a short clip with one setting changed at a time.

use std::ops::RangeInclusive;

use num_complex::Complex;

use crate::observation::Observation;
use crate::packet::CrcStatus;
use crate::receiver::Receiver;
use crate::samples::Tuning;

/// The centres that people choose are whole megahertz in the band.
const CENTERS_MHZ: RangeInclusive<u16> = 2400..=2483;

const USUAL_RATES_MHZ: [f64; 20] =
    [2., 2.4, 4., 5., 6., 8., 10., 12., 12.5, 15.36, 16., 20., 25., 30.72, 40., 50., 56., 61.44, 80., 100.];

/// The good packets that a setting must add to be believed.
const LEAST_GAIN: usize = 2;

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
    let swapped: Vec<_> = stored.iter().map(|sample| Complex::new(sample.im, sample.re)).collect();
    let (clip, other_order) = if swaps_iq { (&swapped[..], stored) } else { (stored, &swapped[..]) };
    let (rate_hz, center_hz) = (tuning.rate_hz(), tuning.center_hz());
    let centers = CENTERS_MHZ.map(|mhz| Correction::Center(mhz.into()));
    // LE 1M passes for LE 2M at twice the rate. The last of equals wins, so the commoner PHY comes last.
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
    (most >= 2 * good_packets(clip, rate_hz, center_hz) + LEAST_GAIN).then_some(correction)
}

fn good_packets(clip: &[Complex<f32>], rate_hz: f64, center_hz: f64) -> usize {
    let Ok(mut receiver) = Tuning::new(rate_hz, center_hz).map(Receiver::new) else { return 0 };
    let observations = receiver.push(clip).into_iter().chain(receiver.finish());
    observations.filter(|seen| matches!(seen, Observation::Packet(packet) if packet.crc == CrcStatus::Ok)).count()
}
