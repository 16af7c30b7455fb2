//! A Rayleigh channel with an exponential power delay profile, the usual model of a room.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::Rng;
use rand_distr::{Exp1, StandardNormal};

use super::draw::Random;
use super::emission::Emission;

/// Enough for their sum to be nearly Gaussian.
const PATHS: usize = 16;
/// The level is the mean over this many frequencies, in this share of the burst's width, where GFSK has its power.
const LEVEL_POINTS: u32 = 15;
const LEVEL_WIDTH: f64 = 0.36;

pub(super) struct Path {
    pub delay_s: f64,
    pub gain: Complex64,
}

/// The paths of one burst, the first without delay. Together they leave its level as it was.
pub(super) fn draw(emission: &Emission, random: &mut Random) -> Vec<Path> {
    let path = |number| Path {
        delay_s: if number == 0 { 0.0 } else { emission.radio.delay_spread_s * random.sample::<f64, _>(Exp1) },
        gain: Complex64::new(random.sample(StandardNormal), random.sample(StandardNormal)),
    };
    let mut paths: Vec<Path> = (0..PATHS).map(path).collect();
    let power_at = |point: u32| {
        let share = LEVEL_WIDTH * (f64::from(point) / f64::from(LEVEL_POINTS - 1) - 0.5);
        let frequency_hz = emission.frequency_hz + share * emission.width_hz;
        let arriving = paths.iter().map(|path| path.gain * Complex64::cis(-TAU * frequency_hz * path.delay_s));
        arriving.sum::<Complex64>().norm_sqr()
    };
    let power = (0..LEVEL_POINTS).map(power_at).sum::<f64>() / f64::from(LEVEL_POINTS);
    paths.iter_mut().for_each(|path| path.gain /= power.sqrt());
    paths
}
