//! `[grid]`.

use std::sync::Arc;

use super::reader::{Reader, suspecting_decimal_comma};
use super::tree::Entry;
use crate::error::Result;
use crate::grid::{Axis, Mesh};
use crate::text::AXIS_NAMES;

/// The entries of the axes. Their number is needed before any formula can be read.
pub(super) fn axes(grid: &Entry) -> Result<Vec<&Entry>> {
    let section = grid.section(&AXIS_NAMES)?;
    let dimension =
        AXIS_NAMES.iter().rposition(|name| section.optional(name).is_some()).map_or(1, |last| last + 1);
    AXIS_NAMES[..dimension].iter().map(|name| section.required(name)).collect()
}

pub(super) fn read(reader: &mut Reader, axes: &[&Entry], refinement: usize) -> Result<Arc<Mesh>> {
    let axes = axes.iter().map(|entry| axis(reader, entry, refinement)).collect::<Result<Vec<_>>>()?;
    Mesh::new(&axes).map(Arc::new)
}

fn axis(reader: &mut Reader, entry: &Entry, refinement: usize) -> Result<Axis> {
    let section = entry.section(&["range", "intervals"])?;
    let range = section.required("range")?;
    let [start, end] = reader.numbers(range)?[..] else {
        return Err(suspecting_decimal_comma(range, range.expected("a list of two numbers")));
    };
    let intervals = reader.count(section.required("intervals")?)?;
    Ok(Axis::uniform(start..=end, intervals.saturating_mul(refinement)))
}
