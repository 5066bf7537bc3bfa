//! Tells coordinates in a sheet from the values of a map.

use super::Complaint;

pub(super) const VALUES_ALONE: &str =
    "a map holds its values alone, with no labels or coordinates, and `range` places it";

/// Labels that were rounded for print are evenly spaced to this share of their spacing.
const EVEN: f64 = 0.02;

/// Refuses `values`, in rows of this `width`, that are a list of points or that have the axes in their margins.
pub(super) fn require_none(values: &[f64], width: usize) -> Result<(), Complaint> {
    let row = |row: usize| values[row * width..][..width].to_vec();
    let column = |column: usize| -> Vec<f64> { values.iter().copied().skip(column).step_by(width).collect() };
    let rows = values.len() / width;
    let distinct = |mut values: Vec<f64>| {
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.len()
    };
    if (3..=4).contains(&width) && rows > width {
        let counts: Vec<usize> = (0..width - 1).map(|at| distinct(column(at))).collect();
        if counts.iter().all(|&count| count > 1) && counts.iter().product::<usize>() == rows {
            return Err(format!("it seems to list points with their coordinates; {VALUES_ALONE}"));
        }
    }
    let is_axis = |line: Vec<f64>| {
        let spacing = line[2] - line[1];
        spacing != 0.0
            && line[1..].windows(2).all(|pair| (pair[1] - pair[0] - spacing).abs() <= EVEN * spacing.abs())
    };
    if rows.min(width) > 3
        && is_axis(row(0))
        && is_axis(column(0))
        && !(is_axis(row(1)) && is_axis(column(1)))
    {
        return Err(format!(
            "its first row and column seem to be coordinates; {VALUES_ALONE}. If they are values, save it as .npy"
        ));
    }
    Ok(())
}
