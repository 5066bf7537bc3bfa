//! The first benchmark of PFHub: spinodal decomposition on a square.

use advecta::{Result, State};

/// Problem 1b.
pub const WALLS: &str = include_str!("../../data/equations/spinodal.toml");

/// Problem 1a.
pub fn periodic() -> String {
    WALLS.replace("boundary.all", "# ").replace("intervals = 200", "intervals = 200, periodic = true")
}

/// The integral of `5 (c - 0.3)^2 (0.7 - c)^2 + |grad c|^2`, with the gradient taken along the edges.
pub fn free_energy(state: &State, intervals: usize) -> Result<f64> {
    let c = state.field("c")?;
    let (side, values, gap) = (c.shape()[0], c.values(), 200.0 / intervals as f64);
    let weight = |at: usize| if side > intervals && at.is_multiple_of(intervals) { 0.5 } else { 1.0 };
    let at_node = |(node, &own): (usize, &f64)| {
        let (i, j) = (node % side, node / side);
        let along_x =
            if i < intervals { weight(j) * (values[j * side + (i + 1) % side] - own).powi(2) } else { 0.0 };
        let along_y =
            if j < intervals { weight(i) * (values[(j + 1) % side * side + i] - own).powi(2) } else { 0.0 };
        weight(i) * weight(j) * gap * gap * 5.0 * ((own - 0.3) * (0.7 - own)).powi(2) + along_x + along_y
    };
    Ok(values.iter().enumerate().map(at_node).sum())
}
