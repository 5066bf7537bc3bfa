//! How much memory a factor takes, told before any of it is allocated.

use crate::grid::Mesh;
use crate::linear::Footprint;

/// From the shape of the grid alone.
pub(in crate::linear) fn estimate(mesh: &Mesh, couples_axes: bool) -> Footprint {
    let kept =
        if mesh.has_holes() { mesh.removed.iter().filter(|&&removed| !removed).count() } else { mesh.len() };
    of_factor(kept as f64, expected_entries(mesh, couples_axes) * kept as f64 / mesh.len() as f64)
}

pub(super) fn expected_entries(mesh: &Mesh, couples_axes: bool) -> f64 {
    // What diagonal cuts and dense leaves make of the count for axis cuts, fitted to real orderings.
    const WITH_DIAGONAL_CUTS: [f64; 3] = [1.0, 0.55, 0.44];
    const LEAF_ENTRIES_PER_NODE: [f64; 3] = [5.1, 11.5, 29.0];
    let fit = mesh.dimension - 1;
    // Seams are cut along the axes.
    let rings = mesh.lines.iter().filter(|line| line.is_periodic()).count() as f64;
    let correction = if couples_axes { 1.0 } else { WITH_DIAGONAL_CUTS[fit] * (1.0 + 0.1 * rings) };
    correction * entries_with_axis_cuts(mesh) + LEAF_ENTRIES_PER_NODE[fit] * mesh.len() as f64
}

/// For a factor whose panels have `entries` entries.
pub(super) fn of_factor(unknowns: f64, entries: f64) -> Footprint {
    // sprs-ldl's own copy, with an index for each value, lives until the panels are packed.
    Footprint { kept: 8.0 * entries + 100.0 * unknowns, passing: 11.0 * entries + 60.0 * unknowns }
}

/// The entries of the factor if every cut halves the longest side of its box.
fn entries_with_axis_cuts(mesh: &Mesh) -> f64 {
    let mut sides = mesh.lattice.shape.map(|len| len as f64);
    let mut boxes_along = [1.0_f64; 3];
    let mut entries = 0.0;
    loop {
        let longest = (0..3).max_by(|&a, &b| sides[a].total_cmp(&sides[b])).unwrap_or(0);
        if sides[longest] < 2.0 {
            return entries;
        }
        let volume: f64 = sides.iter().product();
        // It takes two planes to part a ring.
        let planes = if mesh.lines[longest].is_periodic() && boxes_along[longest] == 1.0 { 2.0 } else { 1.0 };
        let separator = planes * volume / sides[longest];
        // Only faces that touch another box are part of the border.
        let touching = |axis: usize| match 1.0 - boxes_along[axis].recip() {
            share if mesh.lines[axis].is_periodic() => share.ceil(),
            share => share,
        };
        let border: f64 = (0..3).map(|axis| 2.0 * touching(axis) * volume / sides[axis]).sum();
        entries += boxes_along.iter().product::<f64>() * separator * (separator / 2.0 + border);
        sides[longest] = (sides[longest] - 1.0) / 2.0;
        boxes_along[longest] *= 2.0;
    }
}
