//! A field over two axes as colours, with a colour bar.

use plotters::coord::ranged1d::ValueFormatter;
use plotters::prelude::*;

use super::chart::{TICKS, label_width};
use super::page::{DrawResult, FONT, PANEL_SIZE, Panel};
use super::scale::Scale;
use super::streamlines::{self, Point};

const HOLE: RGBColor = RGBColor(205, 205, 205);

/// The pixels round the map: to its left, to its right with the colour bar, and above and below it together.
const LEFT: u32 = 90;
const RIGHT: u32 = 140;
const ABOVE: u32 = 48;
const BELOW: u32 = 60;

pub(super) struct HeatMap<'a> {
    pub title: String,
    pub axis_labels: [&'a str; 2],
    pub axes: [Scale; 2],
    pub colours: Scale,
    /// Whether the colours at both ends are the same, as for an angle.
    pub is_cyclic: bool,
}

/// The pixels of the map itself. It is true to shape unless that would leave a sliver.
fn map_size(axes: &[Scale; 2]) -> (u32, u32) {
    let (height, aspect) = (f64::from(PANEL_SIZE.1 - ABOVE - BELOW), axes[0].span() / axes[1].span());
    let aspect = if (0.25..=6.0).contains(&aspect) { aspect } else { 1.3 };
    let width = (height * aspect).min(720.0);
    (width as u32, (width / aspect) as u32)
}

pub(super) fn panel_size(axes: &[Scale; 2]) -> (u32, u32) {
    let (width, height) = map_size(axes);
    (width + LEFT + RIGHT, height + ABOVE + BELOW)
}

impl HeatMap<'_> {
    /// `value_at` gives nothing inside a hole, and `flow_at` nothing where there are to be no streamlines.
    pub fn draw(
        &self,
        panel: &Panel<'_>,
        value_at: impl Fn(Point) -> Option<f64>,
        flow_at: impl Fn(Point) -> Option<Point>,
    ) -> DrawResult<()> {
        let ((width, height), [across, up]) = (map_size(&self.axes), self.axes.clone());
        let title_width = panel.estimate_text_size(&self.title, &(FONT, 21).into())?.0 as i32;
        panel.draw(&Text::new(
            self.title.as_str(),
            (((LEFT + width / 2) as i32 - title_width / 2).max(8), 14),
            (FONT, 21),
        ))?;
        let (map, bar) = panel
            .clone()
            .shrink((0, ABOVE), (panel.dim_in_pixel().0, height + BELOW))
            .split_horizontally(LEFT + width);

        let labels = (36 + label_width(panel, &up)?).min(LEFT);
        let mut chart = ChartBuilder::on(&map)
            .margin_left(LEFT - labels)
            .margin_bottom(BELOW - 46)
            .y_label_area_size(labels)
            .x_label_area_size(46)
            .build_cartesian_2d(across.clone(), up.clone())?;
        self.paint(&chart.plotting_area().strip_coord_spec(), |[x, y]| {
            value_at([across.range.start + x * across.span(), up.range.start + y * up.span()])
        })?;
        self.draw_streamlines(&chart.plotting_area().strip_coord_spec(), flow_at)?;
        (chart.configure_mesh())
            .disable_mesh()
            .x_labels(((width / (label_width(panel, &across)? + 16).max(65)) as usize).min(TICKS))
            .y_labels((height as usize / 35).min(TICKS))
            .x_desc(self.axis_labels[0])
            .y_desc(self.axis_labels[1])
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 18))
            .draw()?;

        let bar = bar.shrink((26, 0), (RIGHT - 26, height));
        let mut chart = ChartBuilder::on(&bar)
            .right_y_label_area_size(RIGHT - 46)
            .build_cartesian_2d(0.0..1.0, self.colours.clone())?;
        self.paint(&chart.plotting_area().strip_coord_spec(), |[_, y]| {
            Some(self.colours.range.start + y * self.colours.span())
        })?;
        chart
            .configure_mesh()
            .disable_mesh()
            .y_labels((height as usize / 35).min(TICKS))
            .y_label_formatter(&|value| format!(" {}", self.colours.format_ext(value)))
            .label_style((FONT, 16))
            .draw()?;
        Ok(())
    }

    fn draw_streamlines(&self, area: &Panel<'_>, flow_at: impl Fn(Point) -> Option<Point>) -> DrawResult<()> {
        let ((width, height), [across, up]) = (area.dim_in_pixel(), &self.axes);
        let size = [width, height].map(f64::from);
        let (per_pixel, colour) = ([across.span() / size[0], -up.span() / size[1]], WHITE.mix(0.8));
        let in_pixels = |[x, y]: Point| {
            let [u, v] = flow_at([across.range.start + x * per_pixel[0], up.range.end + y * per_pixel[1]])?;
            Some([u / per_pixel[0], v / per_pixel[1]])
        };
        let pixel = |[x, y]: &Point| (*x as i32, *y as i32);
        for line in streamlines::trace(size, in_pixels) {
            area.draw(&PathElement::new(line.iter().step_by(3).map(pixel).collect::<Vec<_>>(), colour))?;
            area.draw(&Polygon::new(
                streamlines::arrow(&line).iter().map(pixel).collect::<Vec<_>>(),
                colour,
            ))?;
        }
        Ok(())
    }

    fn colour(&self, share: f64) -> RGBColor {
        if !self.is_cyclic {
            return ViridisRGB::get_color(share);
        }
        let [red, green, blue] = [0.0, 1.0, 2.0]
            .map(|third| (140.0 + 95.0 * (std::f64::consts::TAU * (share - third / 3.0)).cos()) as u8);
        RGBColor(red, green, blue)
    }

    /// Colours each pixel by `value_at` its centre, which is given as shares of the width and the height.
    fn paint(&self, area: &Panel<'_>, value_at: impl Fn([f64; 2]) -> Option<f64>) -> DrawResult<()> {
        let (width, height) = area.dim_in_pixel();
        for (row, column) in (0..height).flat_map(|row| (0..width).map(move |column| (row, column))) {
            let place = [
                (f64::from(column) + 0.5) / f64::from(width),
                1.0 - (f64::from(row) + 0.5) / f64::from(height),
            ];
            let share = value_at(place).map(|value| (value - self.colours.range.start) / self.colours.span());
            let colour = share
                .filter(|share| !share.is_nan())
                .map_or(HOLE, |share| self.colour(share.clamp(0.0, 1.0)));
            area.draw_pixel((column as i32, row as i32), &colour)?;
        }
        Ok(())
    }
}
