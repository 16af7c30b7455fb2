//! The argument of a complex number, several times faster than the C library gives it.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI, SQRT_2};

use num_complex::Complex32;

/// In radians, good to a few parts in a million. That of zero is zero.
#[inline]
pub(crate) fn angle(value: Complex32) -> f32 {
    let (across, up) = (value.re.abs(), value.im.abs());
    let (small, large) = if up > across { (across, up) } else { (up, across) };
    // Within a sixteenth of a turn of the axis or of the diagonal, six terms of the Taylor series are enough.
    let (base, rise, run) =
        if small > (SQRT_2 - 1.0) * large { (FRAC_PI_4, small - large, small + large) } else { (0.0, small, large) };
    let tangent = rise / (run + f32::MIN_POSITIVE);
    let terms = [-1.0 / 11.0, 1.0 / 9.0, -1.0 / 7.0, 1.0 / 5.0, -1.0 / 3.0, 1.0];
    let in_octant = base + tangent * terms.iter().fold(0.0, |sum, term| sum * (tangent * tangent) + term);
    let in_quadrant = if up > across { FRAC_PI_2 - in_octant } else { in_octant };
    (if value.re < 0.0 { PI - in_quadrant } else { in_quadrant }).copysign(value.im)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::noise;

    #[test]
    fn matches_the_standard_library() {
        for value in noise(1, 2000).into_iter().chain([Complex32::ZERO, Complex32::I, Complex32::new(-1e20, 0.0)]) {
            assert!((angle(value) - value.arg()).abs() < 2e-6, "{value}");
        }
    }
}
