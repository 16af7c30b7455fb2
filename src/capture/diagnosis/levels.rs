//! Faults that show in the samples' values alone.

use std::fmt;

use crate::input::SampleFormat;

/// A radio that is set well leaves its idle value more often than this.
const LEAST_ACTIVE_SHARE: f64 = 0.1;

/// Clipping piles values up within this much of the largest.
const RIM: f32 = 0.01;
const LEAST_CLIPPED_SHARE: f64 = 0.01;
/// The rim must hold this many times more than the stretch below it, which an unclipped wave fills too.
const PILE_UP: f64 = 8.0;
/// Fewer steps than this are all reached by a faint signal too.
const LEAST_CLIPPED_STEPS: f32 = 8.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fault {
    Empty,
    NotNumbers,
    Constant,
    Faint,
    Real,
    /// With the share of values at the limit.
    Clipped(f64),
}

impl Fault {
    /// Whether a burst later on would disprove it.
    pub fn is_silence(self) -> bool {
        matches!(self, Self::Constant | Self::Faint)
    }
}

pub(super) fn fault(bytes: &[u8], format: SampleFormat) -> Option<Fault> {
    let samples = format.to_floats(bytes);
    let Some(&first) = samples.first() else { return Some(Fault::Empty) };
    let parts: &[f32] = bytemuck::cast_slice(&samples);
    let share = |is_meant: &dyn Fn(f32) -> bool| {
        parts.iter().filter(|part| is_meant(part.abs())).count() as f64 / parts.len() as f64
    };
    let peak = parts.iter().filter(|part| part.is_finite()).fold(0.0, |peak, part| part.abs().max(peak));
    let at_rim = share(&|size| size >= (1.0 - RIM) * peak);
    let below_rim = share(&|size| size >= (1.0 - 3.0 * RIM) * peak) - at_rim;
    let changes = samples.windows(2).filter(|pair| pair[0] != pair[1]).count() as f64 / samples.len() as f64;
    if share(&f32::is_finite) < 0.5 {
        Some(Fault::NotNumbers)
    } else if changes == 0.0 {
        Some(Fault::Constant)
    } else if samples.iter().all(|s| s.im == first.im) || samples.iter().all(|s| s.re == first.re) {
        Some(Fault::Real)
    } else if at_rim > LEAST_CLIPPED_SHARE.max(PILE_UP * below_rim) && peak > LEAST_CLIPPED_STEPS * format.step_at(peak)
    {
        Some(Fault::Clipped(at_rim))
    } else {
        (changes < LEAST_ACTIVE_SHARE).then_some(Fault::Faint)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => write!(f, "it holds no samples; check the program that wrote it"),
            Self::NotNumbers => write!(f, "most of its samples are NaN or infinite; check the program that wrote it"),
            Self::Constant => write!(f, "it is silent, with every sample the same; check that the radio was streaming"),
            Self::Faint => write!(f, "it is nearly silent, with hardly a bit changing; raise the gain"),
            Self::Real => write!(f, "one of I and Q never changes; record complex samples"),
            Self::Clipped(share) => {
                write!(f, "it is clipped, with {:.0} % of its values at the limit; lower the gain", 100.0 * share)
            }
        }
    }
}
