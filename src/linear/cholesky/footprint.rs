//! How much memory a factor takes, told before any of it is allocated.

use crate::linear::Footprint;

/// From the shape of the grid alone.
pub(in crate::linear) fn estimate(shape: &[usize]) -> Footprint {
    of_factor(shape.iter().map(|&len| len as f64).product(), expected_entries(shape))
}

pub(super) fn expected_entries(shape: &[usize]) -> f64 {
    // What diagonal cuts and dense leaves make of the count for axis cuts, fitted to real orderings.
    const CORRECTION: [f64; 3] = [1.0, 0.55, 0.44];
    const LEAF_ENTRIES_PER_NODE: [f64; 3] = [5.1, 11.5, 29.0];
    let mut sides = [1.0; 3];
    sides.iter_mut().zip(shape).for_each(|(side, &len)| *side = len as f64);
    let (nodes, fit) = (sides.iter().product::<f64>(), shape.len() - 1);
    CORRECTION[fit] * entries_with_axis_cuts(sides) + LEAF_ENTRIES_PER_NODE[fit] * nodes
}

/// For a factor whose panels have `entries` entries.
pub(super) fn of_factor(unknowns: f64, entries: f64) -> Footprint {
    // sprs-ldl's own copy, with an index for each value, lives until the panels are packed.
    Footprint { kept: 8.0 * entries + 100.0 * unknowns, passing: 11.0 * entries + 60.0 * unknowns }
}

/// The entries of the factor if every cut halves the longest side of its box.
fn entries_with_axis_cuts(mut sides: [f64; 3]) -> f64 {
    let mut boxes_along = [1.0_f64; 3];
    let mut entries = 0.0;
    loop {
        let longest = (0..3).max_by(|&a, &b| sides[a].total_cmp(&sides[b])).unwrap_or(0);
        if sides[longest] < 2.0 {
            return entries;
        }
        let volume: f64 = sides.iter().product();
        let separator = volume / sides[longest];
        // Only faces that touch another box are part of the border.
        let border: f64 = (0..3).map(|a| 2.0 * (1.0 - boxes_along[a].recip()) * volume / sides[a]).sum();
        entries += boxes_along.iter().product::<f64>() * separator * (separator / 2.0 + border);
        sides[longest] = (sides[longest] - 1.0) / 2.0;
        boxes_along[longest] *= 2.0;
    }
}
