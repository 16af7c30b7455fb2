//! Samples as radios give them. They become floats only inside the filters' own small buffers.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::{Complex, Complex32};

use crate::simd::*;

/// Beyond this a float is no measurement, and its square would overflow.
const LARGEST_FLOAT: f32 = 1e15;

/// Random access to a stream of samples.
pub trait SampleStore {
    /// Fills `output` with the samples from number `first` on, less `dc`, at a full scale of 1.
    /// Samples that do not exist read as zero.
    fn read(&self, first: i64, dc: Complex32, output: &mut [Complex32]);
}

/// The type of I and of Q.
pub trait RawSample: Pod {
    /// The value at a full scale of 1, less `dc`; zero if it is not a usable number.
    fn less(self, dc: f32) -> f32;

    /// Converts `input` into `output`, less `dc`.
    fn convert(input: &[Complex<Self>], dc: Complex32, output: &mut [Complex32]);
}

macro_rules! raw_sample {
    ($type:ty, |$value:ident, $dc:ident| $less:expr) => {
        impl RawSample for $type {
            #[inline(always)]
            fn less(self, $dc: f32) -> f32 {
                let $value = self;
                $less
            }

            fn convert(input: &[Complex<Self>], dc: Complex32, output: &mut [Complex32]) {
                vectorized!(convert_kernel(cast_slice::<_, Self>(input), dc, cast_slice_mut(output)));
            }
        }
    };
}

raw_sample!(i8, |value, dc| f32::from(value) / 128.0 - dc);
raw_sample!(i16, |value, dc| f32::from(value) / 32768.0 - dc);
raw_sample!(f32, |value, dc| if value.abs() < LARGEST_FLOAT { value - dc } else { 0.0 });

#[simd]
fn convert_kernel<S: Simd, T: RawSample>(simd: S, input: &[T], dc: Complex32, output: &mut [f32]) {
    let dc: [f32; LANES] = std::array::from_fn(|lane| if lane % 2 == 0 { dc.re } else { dc.im });
    let ((inputs, input_rest), (outputs, output_rest)) = (input.as_chunks::<LANES>(), output.as_chunks_mut::<LANES>());
    for (input, output) in inputs.iter().zip(outputs) {
        Vector::from_fn(simd, |lane| input[lane].less(dc[lane])).store_array(output);
    }
    for ((input, output), dc) in input_rest.iter().zip(output_rest).zip(dc) {
        *output = input.less(dc);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::on_every_level;

    #[test]
    fn integers_are_scaled_and_lose_their_dc() {
        let input: Vec<Complex<i8>> = (0..21).map(|i| Complex::new(i * 6, -i)).collect();
        on_every_level(|| {
            let mut output = [Complex32::ZERO; 21];
            i8::convert(&input, Complex32::new(0.5, -0.25), &mut output);
            for (i, output) in output.iter().enumerate() {
                assert_eq!(*output, Complex32::new(i as f32 * 6.0 / 128.0 - 0.5, 0.25 - i as f32 / 128.0));
            }
        });
    }

    #[test]
    fn what_is_not_a_number_reads_as_zero() {
        let input = [Complex::new(f32::NAN, 1.0), Complex::new(f32::INFINITY, -3e30)].repeat(9);
        on_every_level(|| {
            let mut output = [Complex32::ONE; 18];
            f32::convert(&input, Complex32::ZERO, &mut output);
            assert_eq!(output.to_vec(), [Complex32::I, Complex32::ZERO].repeat(9));
        });
    }
}
