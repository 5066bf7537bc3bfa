//! Curves on a pair of axes, with a key under them.

use plotters::prelude::*;

use super::page::{DrawResult, FONT, Panel};
use super::scale::{Scale, extremes};

/// The palette of Okabe and Ito, which colour-blind readers can tell apart.
pub(super) const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Curves with no more points than this have each marked.
const MOST_MARKS: usize = 25;

#[derive(Clone, Debug)]
pub(super) struct Chart {
    pub title: String,
    pub axis_labels: [String; 2],
    pub curves: Vec<Curve>,
}

#[derive(Clone, Debug)]
pub(super) struct Curve {
    /// Empty if it needs no key.
    pub label: String,
    /// One that is not finite makes a gap.
    pub points: Vec<(f64, f64)>,
    /// A dashed line with its label beside it.
    pub is_guide: bool,
}

impl Chart {
    /// The least and the greatest value along each axis.
    pub fn extremes(&self) -> [[f64; 2]; 2] {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        [extremes(points().map(|point| point.0)), extremes(points().map(|point| point.1))]
    }

    pub fn draw(&self, panel: &Panel<'_>, [across, up]: [Scale; 2]) -> DrawResult<()> {
        let has_key = self.curves.iter().any(|curve| !curve.label.is_empty());
        let (panel, key) = panel.split_vertically(panel.dim_in_pixel().1 - if has_key { 62 } else { 0 });
        let ticks_across = (480 / (label_width(&panel, &across)? as usize + 16)).min(7);
        let mut chart = ChartBuilder::on(&panel)
            .caption(&self.title, (FONT, 21))
            .margin(14)
            .margin_right(26)
            .x_label_area_size(46)
            .y_label_area_size(36 + label_width(&panel, &up)?)
            .build_cartesian_2d(across, up)?;
        (chart.configure_mesh())
            .x_labels(ticks_across)
            .y_labels(TICKS)
            .x_desc(&self.axis_labels[0])
            .y_desc(&self.axis_labels[1])
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 18))
            .bold_line_style(BLACK.mix(0.12))
            .light_line_style(TRANSPARENT)
            .draw()?;

        let mut key_position = (30, 14);
        let (guides, curves): (Vec<_>, Vec<_>) = self.curves.iter().partition(|curve| curve.is_guide);
        for (curve, colour) in curves.into_iter().zip(COLOURS.iter().cycle()) {
            for piece in curve.points.split(|(x, y)| !(x + y).is_finite()) {
                // One thick line through all points would have spikes at its sharp turns.
                let points = outline(piece);
                chart.draw_series(
                    points.windows(2).map(|ends| PathElement::new(ends, colour.stroke_width(2))),
                )?;
                let marked = piece.iter().filter(|_| curve.points.len() <= MOST_MARKS);
                chart.draw_series(marked.map(|&point| Circle::new(point, 4, colour.filled())))?;
            }
            if curve.label.is_empty() {
                continue;
            }
            let width = key.estimate_text_size(&curve.label, &(FONT, 17).into())?.0 as i32 + 44;
            if key_position.0 + width > key.dim_in_pixel().0 as i32 {
                key_position = (30, key_position.1 + 24);
            }
            let (x, y) = key_position;
            key.draw(&Circle::new((x + 6, y), 5, colour.filled()))?;
            key.draw(&Text::new(curve.label.as_str(), (x + 18, y - 8), (FONT, 17)))?;
            key_position.0 += width;
        }
        for guide in guides.into_iter().filter(|guide| !guide.points.is_empty()) {
            chart.draw_series(DashedLineSeries::new(guide.points.clone(), 6, 5, BLACK.mix(0.7).into()))?;
            let (first, last) = (guide.points[0], guide.points[guide.points.len() - 1]);
            let middle = ((first.0 + last.0) / 2.0, (first.1 + last.1) / 2.0);
            chart.draw_series([
                EmptyElement::at(middle) + Text::new(guide.label.clone(), (6, 3), (FONT, 15))
            ])?;
        }
        Ok(())
    }
}

/// The most ticks on an upright axis.
pub(super) const TICKS: usize = 8;

/// The pixels that the longest label of an upright axis takes.
pub(super) fn label_width(panel: &Panel<'_>, scale: &Scale) -> DrawResult<u32> {
    use plotters::coord::ranged1d::ValueFormatter;
    let width = |tick: f64| Ok(panel.estimate_text_size(&scale.format_ext(&tick), &(FONT, 16).into())?.0);
    scale.key_points(TICKS).into_iter().try_fold(0, |most, tick| width(tick).map(|own: u32| own.max(most)))
}

/// Of far more points than pixels, the lowest and the highest of each stretch.
fn outline(points: &[(f64, f64)]) -> Vec<(f64, f64)> {
    const STRETCHES: usize = 2000;
    let ends = |stretch: &[(f64, f64)]| {
        let by_height = |a: &usize, b: &usize| stretch[*a].1.total_cmp(&stretch[*b].1);
        let (low, high) = (
            (0..stretch.len()).min_by(by_height).unwrap_or(0),
            (0..stretch.len()).max_by(by_height).unwrap_or(0),
        );
        [stretch[low.min(high)], stretch[low.max(high)]]
    };
    if points.len() <= 2 * STRETCHES {
        points.to_vec()
    } else {
        points.chunks(points.len() / STRETCHES).flat_map(ends).collect()
    }
}
