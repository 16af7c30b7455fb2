//! How complex samples are stored as bytes.

use std::fmt;
use std::str::FromStr;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use num_complex::Complex;

use crate::error::{Error, ErrorKind, Result};
use crate::samples::Samples;

/// The type of I and of Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scalar {
    I8,
    U8,
    I16,
    U16,
    I32,
    U32,
    F32,
    F64,
}

/// SigMF's name for each type, then the names that other tools use.
const NAMES: [(Scalar, &[&str]); 8] = [
    (Scalar::I8, &["ci8", "cs8", "sc8"]),
    (Scalar::U8, &["cu8"]),
    (Scalar::I16, &["ci16", "cs16", "sc16"]),
    (Scalar::U16, &["cu16"]),
    (Scalar::I32, &["ci32", "cs32", "sc32"]),
    (Scalar::U32, &["cu32"]),
    (Scalar::F32, &["cf32", "fc32"]),
    (Scalar::F64, &["cf64", "fc64"]),
];

/// A complex SigMF datatype: I then Q, with unsigned types centred on half their range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SampleFormat {
    scalar: Scalar,
    big_endian: bool,
}

impl SampleFormat {
    pub const CI8: Self = Self::little(Scalar::I8);
    pub const CU8: Self = Self::little(Scalar::U8);
    pub const CI16: Self = Self::little(Scalar::I16);
    pub const CU16: Self = Self::little(Scalar::U16);
    pub const CI32: Self = Self::little(Scalar::I32);
    pub const CF32: Self = Self::little(Scalar::F32);
    pub const CF64: Self = Self::little(Scalar::F64);

    const fn little(scalar: Scalar) -> Self {
        Self { scalar, big_endian: false }
    }

    /// Bytes in one complex sample.
    pub fn size(self) -> usize {
        match self.scalar {
            Scalar::I8 | Scalar::U8 => 2,
            Scalar::I16 | Scalar::U16 => 4,
            Scalar::I32 | Scalar::U32 | Scalar::F32 => 8,
            Scalar::F64 => 16,
        }
    }

    /// The distance from a value of this size to the next, with full scale at 1.
    pub fn step_at(self, size: f32) -> f32 {
        match self.scalar {
            Scalar::F32 => size * f32::EPSILON / 2.0,
            Scalar::F64 => size * f64::EPSILON as f32 / 2.0,
            _ => 2_f32.powi(1 - 4 * self.size() as i32),
        }
    }

    /// The low bits that no value in `bytes` sets, as when an 8-bit radio is recorded in 16.
    pub fn unused_bits(self, bytes: &[u8]) -> u32 {
        let shift_in = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        let value = |stored: &[u8]| match self.big_endian {
            true => stored.iter().fold(0, shift_in),
            false => stored.iter().rev().fold(0, shift_in),
        };
        bytes.chunks_exact(self.size() / 2).fold(0, |used, stored| used | value(stored)).trailing_zeros()
    }

    /// The whole samples in `bytes`, with full scale at 1.
    pub fn to_floats(self, bytes: &[u8]) -> Vec<Complex<f32>> {
        let (mut samples, mut floats) = (Samples::default(), Vec::new());
        let count = bytes.len() / self.size();
        let copy = |buffer: &mut [u8]| {
            buffer.copy_from_slice(&bytes[..buffer.len()]);
            Ok(buffer.len())
        };
        self.decode(&mut samples, count, copy).expect("copying cannot fail");
        Self { scalar: Scalar::F32, big_endian: cfg!(target_endian = "big") }.encode(&samples, &mut floats);
        bytemuck::pod_collect_to_vec(&floats)
    }

    /// Turns stored values into signed ones in the machine's byte order, or back, in place.
    fn translate(self, bytes: &mut [u8], to_machine: bool) {
        let width = self.size() / 2;
        if matches!(self.scalar, Scalar::U8 | Scalar::U16 | Scalar::U32) {
            let is_big_endian = if to_machine { self.big_endian } else { cfg!(target_endian = "big") };
            match (width, is_big_endian) {
                (1, _) => bytes.iter_mut().for_each(|byte| *byte ^= 0x80),
                (_, true) => bytes.chunks_exact_mut(width).for_each(|value| value[0] ^= 0x80),
                (_, false) => bytes.chunks_exact_mut(width).for_each(|value| value[width - 1] ^= 0x80),
            }
        }
        if width > 1 && self.big_endian != cfg!(target_endian = "big") {
            bytes.chunks_exact_mut(width).for_each(<[u8]>::reverse);
        }
    }

    /// Replaces `samples` with up to `count` others. `fill` writes their stored bytes straight into
    /// the allocation, and says how many it had; an incomplete last sample is dropped.
    pub fn decode(
        self,
        samples: &mut Samples,
        count: usize,
        fill: impl FnOnce(&mut [u8]) -> Result<usize>,
    ) -> Result<()> {
        *samples = match (self.scalar, std::mem::take(samples)) {
            (Scalar::I8 | Scalar::U8, Samples::I8(old)) => Samples::I8(self.refill(old, count, fill)?),
            (Scalar::I8 | Scalar::U8, _) => Samples::I8(self.refill(Vec::new(), count, fill)?),
            (Scalar::I16 | Scalar::U16, Samples::I16(old)) => Samples::I16(self.refill(old, count, fill)?),
            (Scalar::I16 | Scalar::U16, _) => Samples::I16(self.refill(Vec::new(), count, fill)?),
            (_, Samples::F32(old)) => Samples::F32(self.refill_floats(old, count, fill)?),
            (_, _) => Samples::F32(self.refill_floats(Vec::new(), count, fill)?),
        };
        Ok(())
    }

    fn refill<T: Pod>(
        self,
        mut samples: Vec<T>,
        count: usize,
        fill: impl FnOnce(&mut [u8]) -> Result<usize>,
    ) -> Result<Vec<T>> {
        let per_sample = self.size() / size_of::<T>();
        samples.resize(count * per_sample, T::zeroed());
        let filled = fill(cast_slice_mut(&mut samples))?;
        samples.truncate(filled / self.size() * per_sample);
        self.translate(cast_slice_mut(&mut samples), true);
        Ok(samples)
    }

    fn refill_floats(
        self,
        samples: Vec<Complex<f32>>,
        count: usize,
        fill: impl FnOnce(&mut [u8]) -> Result<usize>,
    ) -> Result<Vec<Complex<f32>>> {
        let mut samples = self.refill(samples, count, fill)?;
        let values: &mut [f32] = cast_slice_mut(&mut samples);
        match self.scalar {
            Scalar::I32 | Scalar::U32 => {
                values.iter_mut().for_each(|value| *value = value.to_bits() as i32 as f32 / -(i32::MIN as f32));
            }
            Scalar::F64 => {
                for index in 0..values.len() / 2 {
                    values[index] = bytemuck::cast::<_, f64>([values[2 * index], values[2 * index + 1]]) as f32;
                }
                samples.truncate(samples.len() / 2);
            }
            _ => {}
        }
        Ok(samples)
    }

    /// Replaces `bytes` with `samples` in this format, rounded and clipped where it is narrower.
    pub fn encode(self, samples: &Samples, bytes: &mut Vec<u8>) {
        bytes.clear();
        match (self.scalar, samples) {
            (Scalar::I8 | Scalar::U8, Samples::I8(samples)) => bytes.extend(cast_slice::<_, u8>(samples)),
            (Scalar::I16 | Scalar::U16, Samples::I16(samples)) => bytes.extend(cast_slice::<_, u8>(samples)),
            (Scalar::F32, Samples::F32(samples)) => bytes.extend(cast_slice::<_, u8>(samples)),
            (_, Samples::I8(samples)) => self.quantise::<i8>(cast_slice(samples), -f32::from(i8::MIN), bytes),
            (_, Samples::I16(samples)) => self.quantise::<i16>(cast_slice(samples), -f32::from(i16::MIN), bytes),
            (_, Samples::F32(samples)) => self.quantise::<f32>(cast_slice(samples), 1.0, bytes),
        }
        self.translate(bytes, false);
    }

    fn quantise<T: Copy + Into<f32>>(self, values: &[T], full_scale: f32, bytes: &mut Vec<u8>) {
        let values = values.iter().map(|&value| value.into() / full_scale);
        // A cast cuts towards zero and saturates.
        let rounded = |value: f32, lowest: f32| value * -lowest + 0.5_f32.copysign(value);
        match self.scalar {
            Scalar::I8 | Scalar::U8 => bytes.extend(values.map(|value| rounded(value, i8::MIN.into()) as i8 as u8)),
            Scalar::I16 | Scalar::U16 => {
                bytes.extend(values.flat_map(|value| (rounded(value, i16::MIN.into()) as i16).to_ne_bytes()));
            }
            Scalar::I32 | Scalar::U32 => {
                bytes.extend(values.flat_map(|value| (rounded(value, i32::MIN as f32) as i32).to_ne_bytes()));
            }
            Scalar::F32 => bytes.extend(values.flat_map(f32::to_ne_bytes)),
            Scalar::F64 => bytes.extend(values.flat_map(|value| f64::from(value).to_ne_bytes())),
        }
    }
}

/// Exchanges I and Q, which mirrors the spectrum.
pub(crate) fn swap_iq(samples: &mut Samples) {
    fn swap<T>(samples: &mut [Complex<T>]) {
        samples.iter_mut().for_each(|sample| std::mem::swap(&mut sample.re, &mut sample.im));
    }
    match samples {
        Samples::I8(samples) => swap(samples),
        Samples::I16(samples) => swap(samples),
        Samples::F32(samples) => swap(samples),
    }
}

/// SigMF's spelling.
impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let order = match (self.size(), self.big_endian) {
            (2, _) => "",
            (_, false) => "_le",
            (_, true) => "_be",
        };
        write!(f, "{}{order}", NAMES[self.scalar as usize].1[0])
    }
}

impl FromStr for SampleFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase();
        let name = lower.strip_suffix("_le").or(lower.strip_suffix("_be")).unwrap_or(&lower);
        let (scalar, _) = NAMES.into_iter().find(|(_, names)| names.contains(&name)).ok_or_else(|| {
            Error::new(
                ErrorKind::Unsupported,
                format!("{text:?} is not a type of complex sample"),
                "use IQ such as ci8, cu8, ci16_le or cf32_le",
            )
        })?;
        Ok(Self { scalar, big_endian: lower.ends_with("_be") && Self::little(scalar).size() > 2 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(format: SampleFormat, bytes: &[u8]) -> Samples {
        let mut samples = Samples::default();
        let fill = |buffer: &mut [u8]| {
            buffer[..bytes.len()].copy_from_slice(bytes);
            Ok(bytes.len())
        };
        format.decode(&mut samples, 4, fill).unwrap();
        samples
    }

    #[test]
    fn every_datatype_stores_a_half_and_minus_one_as_specified() {
        let value = Samples::F32(vec![Complex::new(0.5, -1.0)]);
        for (name, stored) in [
            ("ci8", "4080"),
            ("cu8", "c000"),
            ("ci16_le", "00400080"),
            ("ci16_be", "40008000"),
            ("cu16_le", "00c00000"),
            ("cu16_be", "c0000000"),
            ("ci32_le", "0000004000000080"),
            ("ci32_be", "4000000080000000"),
            ("cu32_le", "000000c000000000"),
            ("cu32_be", "c000000000000000"),
            ("cf32_le", "0000003f000080bf"),
            ("cf32_be", "3f000000bf800000"),
            ("cf64_le", "000000000000e03f000000000000f0bf"),
            ("cf64_be", "3fe0000000000000bff0000000000000"),
        ] {
            let (format, mut bytes) = (name.parse::<SampleFormat>().unwrap(), Vec::new());
            assert_eq!(format.to_string(), name);
            format.encode(&value, &mut bytes);
            assert_eq!(hex::encode(&bytes), stored, "{name}");
            bytes.push(1);
            SampleFormat::CF32.encode(&decode(format, &bytes), &mut bytes);
            assert_eq!(decode(SampleFormat::CF32, &bytes), value, "{name}");
        }
    }

    #[test]
    fn clips_and_rounds_what_does_not_fit() {
        let mut bytes = Vec::new();
        let samples = Samples::F32(vec![Complex::new(3.0, -3.0), Complex::new(1.6 / 128.0, -1.6 / 128.0)]);
        SampleFormat::CI8.encode(&samples, &mut bytes);
        assert_eq!(cast_slice::<u8, i8>(&bytes), [127, -128, 2, -2]);
    }
}
