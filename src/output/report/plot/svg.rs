//! Drawing with `plotters`.

use std::error::Error;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Axis, Colour, GREY, PlotMark, PlotPoint};

const INK: RGBColor = RGBColor(70, 79, 89);
const GRID: RGBColor = RGBColor(232, 235, 239);
const FONT: (&str, u32) = ("sans-serif", 15);
const SMALL_FONT: (&str, u32) = ("sans-serif", 13);

fn rgb(Colour(red, green, blue): Colour) -> RGBColor {
    RGBColor(red, green, blue)
}

pub(super) fn draw(
    svg: &mut String,
    size: (u32, u32),
    axes: (&Axis, &Axis),
    marks: &[(PlotMark, Colour)],
) -> Result<(), Box<dyn Error>> {
    let backdrop = draw_marks(svg, size, axes, marks)?;
    svg.insert_str(svg.find('>').map_or(0, |end| end + 1), &backdrop);
    Ok(())
}

/// Gives the element of a backdrop, which `plotters` cannot draw.
fn draw_marks(
    svg: &mut String,
    size: (u32, u32),
    (x, y): (&Axis, &Axis),
    marks: &[(PlotMark, Colour)],
) -> Result<String, Box<dyn Error>> {
    let area = SVGBackend::with_string(svg, size).into_drawing_area();
    let (mut backdrop, has_backdrop) = (String::new(), matches!(marks.first(), Some((PlotMark::Backdrop(..), _))));
    let cover = if has_backdrop { 0.0 } else { 1.0 };
    area.fill(&WHITE.mix(cover))?;
    let font = FONT.into_font().color(&INK);
    let mut frame = ChartBuilder::on(&area);
    frame.margin_top(10).margin_right(20).x_label_area_size(44).y_label_area_size(66);
    let mut chart = frame.build_cartesian_2d(x.range.clone(), y.range.clone())?;
    (chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID.mix(cover))
        .axis_style(rgb(GREY))
        .label_style(font.clone()))
    .x_desc(x.label)
    .y_desc(y.label)
    .x_labels(x.ticks())
    .y_labels(y.ticks())
    .x_label_formatter(&|&place| x.tick_label(place))
    .y_label_formatter(&|&place| y.tick_label(place))
    .draw()?;
    let at = |&(across, up): &PlotPoint| (x.place(across), y.place(up));
    for (mark, colour) in marks {
        let colour = rgb(*colour);
        match mark {
            PlotMark::Dot(point) => chart.plotting_area().draw(&Circle::new(at(point), 2.5, colour.filled()))?,
            PlotMark::Ring(point) => chart.plotting_area().draw(&Circle::new(at(point), 4, colour))?,
            PlotMark::Figure(point, text, after) => {
                let (offset, side) = if *after { ((6, -8), HPos::Left) } else { ((-6, 10), HPos::Right) };
                let style = FONT.into_font().color(&colour).pos(Pos::new(side, VPos::Center));
                let dot = EmptyElement::at(at(point)) + Circle::new((0, 0), 3, colour.filled());
                chart.plotting_area().draw(&(dot + Text::new(text.clone(), offset, style)))?;
            }
            PlotMark::Box(one, other, opacity) => {
                chart.plotting_area().draw(&Rectangle::new([at(one), at(other)], colour.mix(*opacity).filled()))?;
            }
            PlotMark::Outline(one, other) => {
                chart.plotting_area().draw(&Rectangle::new([at(one), at(other)], colour))?
            }
            PlotMark::Label(point, text) => {
                let style = SMALL_FONT.into_font().color(&INK).pos(Pos::new(HPos::Center, VPos::Bottom));
                chart.plotting_area().draw(&(EmptyElement::at(at(point)) + Text::new(text.clone(), (0, -1), style)))?;
            }
            PlotMark::Backdrop(upper_left, lower_right, address) => {
                let (across, down) = chart.plotting_area().get_pixel_range();
                let (left, top, width, height) = (across.start, down.start, across.len() as f64, down.len() as f64);
                let pixel = |&(a, b): &PlotPoint| (width * x.share_at(a), height * (1.0 - y.share_at(b)));
                let ((x0, y0), (x1, y1)) = (pixel(upper_left), pixel(lower_right));
                // The inner `svg` cuts off what lies beyond the axes.
                backdrop = format!(
                    r#"<svg x="{left}" y="{top}" width="{width}" height="{height}"><image x="{x0:.1}" y="{y0:.1}" width="{:.1}" height="{:.1}" preserveAspectRatio="none" href="{address}"/></svg>"#,
                    x1 - x0,
                    y1 - y0
                );
            }
            PlotMark::Line(points, name) => {
                let style = colour.stroke_width(if name.is_some() { 2 } else { 1 });
                let series = chart.draw_series(LineSeries::new(points.iter().map(at), style))?;
                if let Some(name) = name {
                    series.label(*name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
                }
            }
        }
    }
    if marks.iter().any(|(mark, _)| matches!(mark, PlotMark::Line(_, Some(_)))) {
        chart.configure_series_labels().position(SeriesLabelPosition::LowerLeft).label_font(font).draw()?;
    }
    area.present()?;
    Ok(backdrop)
}
