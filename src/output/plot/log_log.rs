//! Charts of convergence.

use std::path::Path;

use super::chart::{Chart, Curve};
use super::page::{PANEL_SIZE, Page};
use super::scale::Scale;
use crate::error::Result;
use crate::text::Short;

/// Curves on logarithmic axes, such as errors against step sizes.
#[derive(Clone, Debug)]
#[must_use]
pub struct LogLog(Chart);

impl LogLog {
    /// An empty chart.
    pub fn new(title: impl Into<String>, x_label: impl Into<String>, y_label: impl Into<String>) -> Self {
        Self(Chart { title: title.into(), axis_labels: [x_label.into(), y_label.into()], curves: Vec::new() })
    }

    /// Adds a curve. Points that have no logarithm are left out.
    pub fn curve(mut self, label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let points =
            points.into_iter().map(|(x, y)| (x.log10(), y.log10())).filter(|(x, y)| (x + y).is_finite());
        self.0.curves.push(Curve { label: label.into(), points: points.collect(), is_guide: false });
        self
    }

    /// Adds a dashed line of slope `order` just below the last curve.
    pub fn slope(mut self, order: f64) -> Self {
        if let Some(curve) = self.0.curves.iter().rfind(|curve| !curve.is_guide).filter(|_| order.is_finite())
        {
            let offset = curve.points.iter().map(|(x, y)| y - order * x).fold(f64::INFINITY, f64::min) - 0.35;
            let points = curve.points.iter().map(|&(x, _)| (x, order * x + offset)).collect();
            self.0.curves.push(Curve { label: format!("slope {}", Short(order)), points, is_guide: true });
        }
        self
    }

    /// Writes `charts` to a PNG file, in rows of up to three.
    pub fn save(charts: &[Self], path: impl AsRef<Path>) -> Result<()> {
        Page { panels: charts.len(), panel_size: PANEL_SIZE, frames: None }.save(
            path.as_ref(),
            |_, panels| {
                charts.iter().zip(panels).try_for_each(|(Self(chart), panel)| {
                    chart.draw(panel, chart.extremes().map(Scale::logarithmic))
                })
            },
        )
    }
}
