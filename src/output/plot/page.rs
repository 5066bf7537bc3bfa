//! A file with panels in rows, in one frame or in many.

use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::error::{Error, Result};

pub(super) const FONT: &str = "sans-serif";
pub(super) const PANEL_SIZE: (u32, u32) = (620, 520);

const MOST_PANELS: usize = 36;

pub(super) type Panel<'a> = DrawingArea<BitMapBackend<'a>, Shift>;
pub(super) type DrawResult<T> = Result<T, Box<dyn std::error::Error>>;

pub(super) fn has_extension(path: &Path, wanted: &str) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
}

pub(super) struct Page {
    pub panels: usize,
    pub panel_size: (u32, u32),
    /// `None` for a still picture.
    pub frames: Option<usize>,
}

impl Page {
    /// Has `draw(frame, panels)` fill each frame.
    pub fn save(
        &self,
        path: &Path,
        mut draw: impl FnMut(usize, &[Panel<'_>]) -> DrawResult<()>,
    ) -> Result<()> {
        let extension = if self.frames.is_some() { "gif" } else { "png" };
        if !has_extension(path, extension) {
            return Err(Error::invalid(format!(
                "the name of this picture must end in .{extension}, unlike {}",
                path.display()
            )));
        }
        if !(1..=MOST_PANELS).contains(&self.panels) {
            return Err(Error::invalid(format!(
                "a picture has 1 to {MOST_PANELS} panels, not {}; name the fields to show",
                self.panels
            )));
        }
        let columns = if self.panels == 4 { 2 } else { self.panels.min(3) };
        let rows = self.panels.div_ceil(columns);
        let size = (self.panel_size.0 * columns as u32, self.panel_size.1 * rows as u32);
        let mut draw_all = || -> DrawResult<()> {
            plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
                .map_err(|_| "no font")?;
            let page = match self.frames {
                Some(frames) => BitMapBackend::gif(path, size, (5000 / frames as u32).clamp(40, 400))?,
                None => BitMapBackend::new(path, size),
            };
            let page = page.into_drawing_area();
            (0..self.frames.unwrap_or(1)).try_for_each(|frame| {
                page.fill(&WHITE)?;
                draw(frame, &page.split_evenly((rows, columns)))?;
                Ok(page.present()?)
            })
        };
        std::fs::File::create(path).map_err(|error| Error::output(path, error))?;
        draw_all().map_err(|error| {
            error.downcast::<Error>().map_or_else(|other| Error::output(path, other), |own| *own)
        })
    }
}
