//! A spectrogram as a picture inside a page: BMP with 16 greys, which every browser shows and which needs no packing.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::input::spectrogram::ColumnPower;
use crate::statistics::quantile;

const GREYS: u8 = 16;
/// The darkest grey is this much below white, so that coloured marks show on it.
const DEPTH: u8 = 180;
/// Shades start at the level that this share of the picture stays under, and span at least so many decibels.
const FLOOR_SHARE: f64 = 0.1;
const LEAST_RANGE_DB: f32 = 30.0;
const MOST_RANGE_DB: f32 = 60.0;
const HEADERS_LEN: u32 = 54 + 4 * GREYS as u32;

/// A `data:` address, and the decibels from white to the darkest grey.
pub(super) fn grey_picture(columns: &[ColumnPower], height: usize) -> (String, f32) {
    let levels =
        || columns.iter().flatten().flatten().map(|power| 10.0 * power.log10()).filter(|level| level.is_finite());
    let [floor, peak] = [FLOOR_SHARE, 0.999].map(|share| quantile(levels(), share).unwrap_or_default());
    let range = (peak - floor).clamp(LEAST_RANGE_DB, MOST_RANGE_DB);
    let floor = floor.max(peak - range);
    let grey = |column: usize, row: usize| {
        let power = columns.get(column).and_then(Option::as_ref).map_or(0.0, |powers| powers[row]);
        (((10.0 * power.log10() - floor) / range * f32::from(GREYS)) as u8).min(GREYS - 1)
    };

    let (width, row_len) = (columns.len() as u32, columns.len().div_ceil(8) * 4);
    let pixels_len = (row_len * height) as u32;
    let one_plane_of_four_bits = 1 | 4 << 16;
    let file_header = [HEADERS_LEN + pixels_len, 0, HEADERS_LEN];
    let picture_header = [40, width, height as u32, one_plane_of_four_bits, 0, pixels_len, 0, 0, GREYS.into(), 0];
    let mut bytes = b"BM".to_vec();
    bytes.extend(file_header.into_iter().chain(picture_header).flat_map(u32::to_le_bytes));
    bytes.extend(
        (0..GREYS).map(|grey| u8::MAX - grey * (DEPTH / (GREYS - 1))).flat_map(|value| [value, value, value, 0]),
    );
    for row in 0..height {
        bytes.extend((0..row_len).map(|pair| grey(2 * pair, row) << 4 | grey(2 * pair + 1, row)));
    }
    (format!("data:image/bmp;base64,{}", BASE64_STANDARD.encode(bytes)), range)
}
