//! Floats that were saved with the values of a radio's integers, so that their levels would read up to +90 dBFS.

use num_complex::Complex;

use crate::error::Result;
use crate::samples::{Placement, SampleSource, Samples};

/// Filters and resamplers overshoot a full scale of 1, but not this far.
const LARGEST_UNIT_VALUE: f32 = 4.0;
/// The bits of the integers that they may have been, less the sign.
const INTEGER_BITS: [i32; 2] = [15, 31];

/// Brings such floats to a full scale of 1, by a power of two, which loses nothing.
pub(super) struct UnitScaled {
    source: Box<dyn SampleSource>,
    name: String,
    /// Decided by the first run that is not silent.
    gain: Option<f32>,
}

impl UnitScaled {
    pub fn new(source: Box<dyn SampleSource>, name: String) -> Self {
        Self { source, name, gain: None }
    }

    fn gain_for(&self, samples: &[Complex<f32>]) -> Option<f32> {
        let sizes = samples.iter().map(|sample| sample.re.abs().max(sample.im.abs()));
        let mut sizes: Vec<f32> = sizes.filter(|size| size.is_normal()).collect();
        // A few wild values are damage, not a scale.
        let large = hopcast_core::statistics::quantile_in_place(&mut sizes, 0.99)?;
        let bits = INTEGER_BITS.into_iter().find(|&bits| large > LARGEST_UNIT_VALUE && large <= 2_f32.powi(bits));
        let full_scale = 2_f32.powi(bits.unwrap_or(0));
        if bits.is_some() {
            log::info!(
                "{}: its floats reach {large:.0}, so levels are given against a full scale of {full_scale}",
                self.name
            );
        }
        Some(full_scale.recip())
    }
}

impl SampleSource for UnitScaled {
    fn read(&mut self, samples: &mut Samples) -> Result<Option<Placement>> {
        let placement = self.source.read(samples)?;
        if let (Some(_), Samples::F32(floats)) = (placement, samples) {
            self.gain = self.gain.or_else(|| self.gain_for(floats));
            if let Some(gain) = self.gain.filter(|&gain| gain != 1.0) {
                floats.iter_mut().for_each(|sample| *sample *= gain);
            }
        }
        Ok(placement)
    }
}
