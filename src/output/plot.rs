//! Pictures as PNG files. They need no display and no system fonts.

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::{Error, Result};
use crate::text::Short;

const FONT: &str = "sans-serif";
const PANEL_SIZE: (u32, u32) = (620, 520);

/// The palette of Okabe and Ito, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// Curves on logarithmic axes, such as errors against step sizes.
#[derive(Clone, Debug)]
#[must_use]
pub struct LogLog {
    title: String,
    axis_labels: [String; 2],
    curves: Vec<Curve>,
}

#[derive(Clone, Debug)]
struct Curve {
    label: String,
    /// Decimal logarithms.
    points: Vec<(f64, f64)>,
    is_guide: bool,
}

impl LogLog {
    /// An empty chart.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        Self { title: title.into(), axis_labels: [x_label.into(), y_label.into()], curves: Vec::new() }
    }

    /// Adds a curve. Points that have no logarithm are left out.
    pub fn curve(mut self, label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points =
            points.into_iter().map(|(x, y)| (x.log10(), y.log10())).filter(|(x, y)| (x + y).is_finite());
        self.curves.push(Curve { label: label.into(), points: points.collect(), is_guide: false });
        self
    }

    /// Adds a dashed line of slope `order` just below the last curve.
    pub fn slope(mut self, order: f64) -> Self {
        if let Some(curve) = self.curves.iter().rfind(|curve| !curve.is_guide).filter(|_| order.is_finite()) {
            let offset = curve.points.iter().map(|(x, y)| y - order * x).fold(f64::INFINITY, f64::min) - 0.35;
            let points = curve.points.iter().map(|&(x, _)| (x, order * x + offset)).collect();
            self.curves.push(Curve { label: format!("slope {}", Short(order)), points, is_guide: true });
        }
        self
    }

    /// Writes `charts` to a PNG file, up to three side by side and more in rows of two.
    pub fn save(charts: &[Self], path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if charts.is_empty()
            || !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("png"))
        {
            return Err(Error::invalid(format!(
                "{} needs at least one chart, and a name that ends in .png",
                path.display()
            )));
        }
        let draw = || -> DrawResult<()> {
            plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
                .map_err(|_| "no font")?;
            let columns = if charts.len() <= 3 { charts.len() } else { 2 };
            let rows = charts.len().div_ceil(columns);
            let page = BitMapBackend::new(path, (PANEL_SIZE.0 * columns as u32, PANEL_SIZE.1 * rows as u32))
                .into_drawing_area();
            page.fill(&WHITE)?;
            charts
                .iter()
                .zip(page.split_evenly((rows, columns)))
                .try_for_each(|(chart, panel)| chart.draw(&panel))?;
            Ok(page.present()?)
        };
        std::fs::File::create(path).map_err(|error| Error::output(path, error))?;
        draw().map_err(|error| Error::output(path, error))
    }

    fn draw(&self, panel: &DrawingArea<BitMapBackend<'_>, Shift>) -> DrawResult<()> {
        let points = || self.curves.iter().flat_map(|curve| &curve.points);
        let (xs, ys) =
            (Decades::round(points().map(|point| point.0)), Decades::round(points().map(|point| point.1)));
        let (panel, key) = panel.split_vertically(PANEL_SIZE.1 - 62);
        let mut chart = ChartBuilder::on(&panel)
            .caption(&self.title, (FONT, 21))
            .margin(14)
            .margin_right(26)
            .x_label_area_size(46)
            .y_label_area_size(76)
            .build_cartesian_2d(xs, ys)?;
        (chart.configure_mesh())
            .x_desc(&self.axis_labels[0])
            .y_desc(&self.axis_labels[1])
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 18))
            .bold_line_style(BLACK.mix(0.12))
            .light_line_style(TRANSPARENT)
            .draw()?;

        let mut colours = COLOURS.iter().cycle();
        let mut key_position = (30, 14);
        let (guides, curves): (Vec<_>, Vec<_>) = self.curves.iter().partition(|curve| curve.is_guide);
        for (curve, colour) in curves.into_iter().zip(&mut colours) {
            chart.draw_series(LineSeries::new(curve.points.clone(), colour.stroke_width(2)))?;
            chart.draw_series(curve.points.iter().map(|&point| Circle::new(point, 4, colour.filled())))?;
            // The key goes under the axes, where it hides nothing.
            let width = key.estimate_text_size(&curve.label, &(FONT, 17).into())?.0 as i32 + 44;
            if key_position.0 + width > PANEL_SIZE.0 as i32 {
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

type DrawResult<T> = Result<T, Box<dyn std::error::Error>>;

/// An axis of decimal logarithms, with its ticks at round numbers.
struct Decades(std::ops::Range<f64>);

impl Decades {
    fn round(logarithms: impl Iterator<Item = f64> + Clone) -> Self {
        let low = logarithms.clone().reduce(f64::min).unwrap_or(0.0);
        let high = logarithms.reduce(f64::max).unwrap_or(0.0);
        let margin = (0.04 * (high - low)).max(0.1).max(0.4 - (high - low) / 2.0);
        Self(low - margin..high + margin)
    }
}

impl Ranged for Decades {
    type FormatOption = plotters::coord::ranged1d::NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (f64::from(to - from) * (value - self.0.start) / (self.0.end - self.0.start)).round() as i32
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let span = self.0.end - self.0.start;
        let mantissas: &[f64] = if span < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let decades = (self.0.start.floor() as i32..=self.0.end as i32).step_by(1 + span as usize / 12);
        let ticks = decades
            .flat_map(|decade| mantissas.iter().map(move |mantissa| f64::from(decade) + mantissa.log10()));
        ticks.filter(|tick| self.0.contains(tick)).collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.0.clone()
    }
}

impl plotters::coord::ranged1d::ValueFormatter<f64> for Decades {
    fn format(logarithm: &f64) -> String {
        format!("{:.0e}", 10f64.powf(*logarithm))
    }
}
