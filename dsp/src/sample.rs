//! Samples as radios give them. They become floats only inside the filters' own small buffers.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use fearless_simd::i8x64;
use num_complex::{Complex, Complex32};

use crate::integer::FULL_SCALE;
use crate::simd::*;

/// Beyond this a float is no measurement, and its square would overflow.
const LARGEST_FLOAT: f32 = 1e15;

/// Random access to a stream of samples.
pub trait SampleStore {
    /// Fills `output` with the samples from number `first` on, less `dc`, at a full scale of 1.
    /// Samples that do not exist read as zero.
    fn read(&self, first: i64, dc: Complex32, output: &mut [Complex32]);

    /// Whether [`read_integers`](Self::read_integers) can be used.
    fn holds_integers(&self) -> bool {
        false
    }

    /// Fills `output` with the samples from number `first` on, at a full scale of 32768. They keep their DC, so those
    /// that do not exist read as [`dc_as_integers`].
    fn read_integers(&self, _first: i64, dc: Complex32, output: &mut [Complex<i16>]) {
        output.fill(dc_as_integers(dc));
    }
}

/// The integer sample that is nearest to silence.
pub fn dc_as_integers(dc: Complex32) -> Complex<i16> {
    Complex::new((dc.re * FULL_SCALE).round() as i16, (dc.im * FULL_SCALE).round() as i16)
}

/// Brings 8-bit samples to the full scale of 16.
pub fn widen(input: &[Complex<i8>], output: &mut [Complex<i16>]) {
    vectorized!(widen_parts(cast_slice(input), cast_slice_mut(output)));
}

#[simd]
fn widen_parts<S: Simd>(simd: S, input: &[i8], output: &mut [i16]) {
    let ((inputs, input_rest), (outputs, output_rest)) = (input.as_chunks::<GROUP>(), output.as_chunks_mut::<GROUP>());
    for (input, output) in inputs.iter().zip(outputs) {
        prefetch_beyond(input);
        let (low, high) = i8x64::load_array_ref(simd, input).widen();
        (low << 8).store_slice(&mut output[..GROUP / 2]);
        (high << 8).store_slice(&mut output[GROUP / 2..]);
    }
    output_rest.iter_mut().zip(input_rest).for_each(|(output, &input)| *output = i16::from(input) << 8);
}

/// The type of I and of Q.
pub trait RawSample: Pod {
    /// Converts `input` into `output`, at a full scale of 1 and less `dc`. What is not a usable number becomes zero.
    fn convert(input: &[Complex<Self>], dc: Complex32, output: &mut [Complex32]);
}

/// Values converted at a time: one vector of the narrowest type.
const GROUP: usize = 4 * LANES;

type SampleGroup = [[f32; LANES]; 4];

macro_rules! raw_sample {
    ($type:ty, $kernel:ident) => {
        impl RawSample for $type {
            fn convert(input: &[Complex<Self>], dc: Complex32, output: &mut [Complex32]) {
                let dc: [f32; LANES] = bytemuck::cast([dc; LANES / 2]);
                let (inputs, input_rest) = cast_slice::<_, Self>(input).as_chunks::<GROUP>();
                let (outputs, output_rest) = cast_slice_mut::<_, f32>(output).as_chunks_mut::<GROUP>();
                vectorized!($kernel(inputs, &dc, cast_slice_mut(outputs)));
                if !input_rest.is_empty() {
                    let (mut padded, mut last) = ([[0 as Self; GROUP]], [SampleGroup::default()]);
                    padded[0][..input_rest.len()].copy_from_slice(input_rest);
                    vectorized!($kernel(&padded, &dc, &mut last));
                    output_rest.copy_from_slice(&last[0].as_flattened()[..output_rest.len()]);
                }
            }
        }
    };
}

raw_sample!(i8, from_integers);
raw_sample!(i16, from_integers);
raw_sample!(f32, from_floats);

#[simd]
fn from_integers<S: Simd, T: Copy + Into<f32>>(
    simd: S,
    inputs: &[[T; GROUP]],
    dc: &[f32; LANES],
    outputs: &mut [SampleGroup],
) {
    let (dc, scale) = (Vector::load_array_ref(simd, dc), 1.0 / (1_u32 << (8 * size_of::<T>() - 1)) as f32);
    for (input, outputs) in inputs.iter().zip(outputs) {
        input.iter().step_by(GROUP / size_of::<T>()).for_each(prefetch_beyond);
        for (input, output) in input.as_chunks::<LANES>().0.iter().zip(outputs) {
            Vector::from_fn(simd, |lane| input[lane].into()).mul_sub(scale, dc).store_array(output);
        }
    }
}

#[simd]
fn from_floats<S: Simd>(simd: S, inputs: &[[f32; GROUP]], dc: &[f32; LANES], outputs: &mut [SampleGroup]) {
    let dc = Vector::load_array_ref(simd, dc);
    for (input, output) in inputs.as_flattened().as_chunks().0.iter().zip(outputs.as_flattened_mut()) {
        prefetch_beyond(input);
        let values = Vector::load_array_ref(simd, input);
        values.abs().simd_lt(LARGEST_FLOAT).select(values - dc, splat(simd, 0.0)).store_array(output);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::on_every_level;

    #[test]
    fn integers_are_scaled_and_lose_their_dc() {
        let input: Vec<Complex<i8>> = (0..77).map(|i| Complex::new(i + 50, -i)).collect();
        let words: Vec<Complex<i16>> = input.iter().map(|x| Complex::new(x.re.into(), x.im.into()) * 256).collect();
        on_every_level(|| {
            let mut output = [Complex32::ZERO; 77];
            let mut of_words = output;
            i8::convert(&input, Complex32::new(0.5, -0.25), &mut output);
            i16::convert(&words, Complex32::new(0.5, -0.25), &mut of_words);
            assert_eq!(output, of_words);
            let mut widened = [Complex::ZERO; 77];
            widen(&input, &mut widened);
            assert_eq!(widened[..], words);
            for (i, output) in output.iter().enumerate() {
                assert_eq!(*output, Complex32::new((i + 50) as f32 / 128.0 - 0.5, 0.25 - i as f32 / 128.0));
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
