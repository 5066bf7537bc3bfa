//! How far the sum of data over the nodes may be from their integral.

use super::Weights;
use crate::grid::Mesh;

/// The most neighbours that a value is compared with on either side, at high order. Further ones would only add round-off.
const WIDEST: usize = 4;

/// A null rule: the integral of how far each value is from the polynomial through its neighbours along each axis, of about the
/// order of the grid. Nodes on walls are left out of those, since their values hold what flows in there. A curved wall adds
/// the error of its flat pieces.
pub(crate) fn quadrature_error(mesh: &Mesh, volumes: &Weights, values: &[f64]) -> f64 {
    let [mut error, mut magnitude, mut turns, mut cut_cells] = [0.0; 4];
    let is_cut = |index: [usize; 3]| {
        mesh.outline().is_some_and(|outline| !outline.walls(mesh.lattice.number(index)).is_empty())
    };
    for node in mesh.slab.own_nodes().filter(|&node| mesh.has_node(node)) {
        let index = mesh.lattice.index(node);
        let (volume, mut bend) = (volumes.at(index), 0.0);
        for axis in 0..mesh.dimension {
            let (line, mut others) = (&mesh.lines[axis], Vec::new());
            let is_inner = |&index: &[usize; 3]| {
                !is_cut(index) && [-1, 1].iter().all(|&step| mesh.across_edge(index, axis, step).is_some())
            };
            let reach = if mesh.is_high_order_along(axis) { WIDEST } else { 1 };
            for step in [-1, 1].into_iter().filter(|_| is_inner(&index)) {
                let mut way = 0.0;
                let onward = |from: &[usize; 3]| mesh.across_edge(*from, axis, step).filter(is_inner);
                for other in std::iter::successors(onward(&index), onward).take(reach) {
                    let interval = if step > 0 {
                        line.interval_before(other[axis])
                    } else {
                        line.interval_after(other[axis])
                    };
                    way += f64::from(step) * interval.map_or(0.0, |at| line.gaps[at]);
                    others.push((way, values[mesh.lattice.number(other)]));
                }
            }
            let share = |way: f64| {
                others
                    .iter()
                    .filter(|other| other.0 != way)
                    .map(|other| other.0 / (other.0 - way))
                    .product::<f64>()
            };
            // Beside a wall only one side has neighbours, which would give a first difference.
            if others.iter().any(|other| other.0 < 0.0) == others.iter().any(|other| other.0 > 0.0)
                || line.gaps.len() == 3
            {
                bend +=
                    others.iter().map(|&(way, value)| share(way) * (value - values[node])).sum::<f64>().abs();
            }
        }
        error += volume * bend;
        if let Some(wall) = mesh.outline().and_then(|outline| outline.walls(node).first()) {
            let turn = |(axis, step)| {
                let beside = mesh
                    .outline()?
                    .walls(mesh.lattice.number(mesh.across_edge(index, axis, step)?))
                    .first()?;
                Some((beside.normal() - wall.normal()).norm_squared())
            };
            turns += mesh.directions().filter_map(turn).fold(0.0, f64::max);
            cut_cells += 1.0;
        }
        magnitude += volume * values[node].abs();
    }
    let [error, magnitude, turns, cut_cells] = mesh.ranks().sum([error, magnitude, turns, cut_cells]);
    error + magnitude * turns / cut_cells.max(1.0)
}
