//! The one place that draws: lines, dots and boxes between two axes, as SVG.

#![cfg_attr(not(feature = "plots"), allow(dead_code))]

#[cfg(feature = "plots")]
mod svg;

use std::ops::Range;

pub(super) type PlotPoint = (f64, f64);

/// Red, green and blue.
#[derive(Clone, Copy)]
pub(super) struct Colour(pub u8, pub u8, pub u8);

/// Colours that people with any common kind of colour blindness can tell apart.
pub(super) const PALETTE: [Colour; 8] = [
    Colour(0, 114, 178),
    Colour(213, 94, 0),
    Colour(0, 158, 115),
    Colour(204, 121, 167),
    Colour(230, 159, 0),
    Colour(86, 180, 233),
    Colour(102, 68, 170),
    Colour(136, 102, 51),
];
pub(super) const GREY: Colour = Colour(140, 149, 159);

/// Sizes in pixels: across the page, and across half of it.
pub(super) const WIDE: (u32, u32) = (1040, 360);
pub(super) const HALF: (u32, u32) = (510, 320);
/// Labels keep this many decimals, so that rounding noise does not show.
const LABEL_SCALE: f64 = 1e9;

pub(super) struct Axis {
    label: &'static str,
    /// In powers of ten if logarithmic.
    range: Range<f64>,
    scale: AxisScale,
}

#[derive(Clone, Copy, PartialEq)]
enum AxisScale {
    Linear,
    Whole,
    Logarithmic,
}

impl Axis {
    pub fn linear(label: &'static str, range: Range<f64>) -> Self {
        // The search for ticks does not end on a range that has no width.
        let has_width = range.end - range.start > f64::EPSILON.sqrt() * range.end.abs().max(1.0);
        let range = if has_width { range } else { range.start - 1.0..range.start + range.start.abs().max(1.0) };
        Self { label, range, scale: AxisScale::Linear }
    }

    /// Wide enough for `values` and zero, with some air.
    pub fn around(label: &'static str, values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = values.fold((0.0, 0.0), |(low, high), value| (value.min(low), value.max(high)));
        Self::linear(label, 1.1 * low..1.1 * high)
    }

    /// A row or column for each whole number from `first` to `last`.
    pub fn whole(label: &'static str, first: u8, last: u8) -> Self {
        Self { label, range: f64::from(first) - 0.9..f64::from(last) + 0.9, scale: AxisScale::Whole }
    }

    /// The whole decades that hold `range`.
    pub fn logarithmic(label: &'static str, range: Range<f64>) -> Self {
        let high = range.end.log10().ceil();
        Self { label, range: range.start.log10().floor().min(high - 1.0)..high, scale: AxisScale::Logarithmic }
    }

    fn place(&self, value: f64) -> f64 {
        let place = if self.scale == AxisScale::Logarithmic { value.log10() } else { value };
        place.clamp(self.range.start, self.range.end)
    }

    /// How far along a linear axis `value` lies, even beyond its ends.
    fn share_at(&self, value: f64) -> f64 {
        (value - self.range.start) / (self.range.end - self.range.start)
    }

    fn ticks(&self) -> usize {
        let whole_numbers = (self.range.end - self.range.start) as usize + 1;
        if self.scale == AxisScale::Linear { 9 } else { whole_numbers.min(10) }
    }

    fn tick_label(&self, place: f64) -> String {
        let is_whole = (place - place.round()).abs() < 1.0 / LABEL_SCALE;
        let value = match self.scale {
            AxisScale::Whole | AxisScale::Logarithmic if !is_whole => return String::new(),
            AxisScale::Logarithmic => 10f64.powf(place.round()),
            AxisScale::Linear | AxisScale::Whole => place,
        };
        ((value * LABEL_SCALE).round() / LABEL_SCALE + 0.0).to_string()
    }
}

pub(super) enum PlotMark {
    /// A line, with its name in the legend if it has one.
    Line(Vec<PlotPoint>, Option<&'static str>),
    Dot(PlotPoint),
    Ring(PlotPoint),
    /// A dot with a figure beside it: after it if `true`, else before and below.
    Figure(PlotPoint, String, bool),
    /// Two opposite corners, and an opacity.
    Box(PlotPoint, PlotPoint, f64),
    /// A box that leaves what is under it in view.
    Outline(PlotPoint, PlotPoint),
    /// A small text above a point.
    Label(PlotPoint, String),
    /// The upper left and lower right corners of a picture under all else, and its `data:` address.
    Backdrop(PlotPoint, PlotPoint, String),
}

/// Marks are drawn in the order given.
#[cfg(feature = "plots")]
pub(super) fn plot(size: (u32, u32), x: &Axis, y: &Axis, marks: &[(PlotMark, Colour)]) -> String {
    let mut svg = String::new();
    svg::draw(&mut svg, size, (x, y), marks).expect("drawing into a string cannot fail");
    svg
}

#[cfg(not(feature = "plots"))]
pub(super) fn plot(_: (u32, u32), _: &Axis, _: &Axis, _: &[(PlotMark, Colour)]) -> String {
    unreachable!("`check_plots` refuses every output that holds a plot")
}

/// Refuses an output that holds plots in a build without them.
pub(crate) fn check_plots() -> crate::error::Result<()> {
    #[cfg(not(feature = "plots"))]
    return Err(crate::error::not_built_in("plots", "plots"));
    #[cfg(feature = "plots")]
    Ok(())
}

#[cfg(all(test, feature = "plots"))]
mod tests {
    use super::*;

    #[test]
    fn draws_ranges_that_have_no_width() {
        let marks = [(PlotMark::Dot((0.0, 1.0)), GREY)];
        for x in
            [Axis::linear("x", 0.0..0.0), Axis::linear("x", 1.8e9..1.8e9 + 1e-6), Axis::around("x", [].into_iter())]
        {
            assert!(plot(HALF, &x, &Axis::logarithmic("y", 1.0..1.0), &marks).contains("<circle"));
        }
    }

    #[test]
    fn labels_a_logarithmic_axis_at_its_decades() {
        let axis = Axis::logarithmic("", 0.002..40.0);
        assert_eq!([-3.0, -0.5, 2.0].map(|place| axis.tick_label(place)), ["0.001", "", "100"]);
    }
}
