//! The coefficients of the linearised equations, frozen at a sample of nodes.

use super::stencil::offset_between;
use crate::linearisation::{Expansion, Form, Linearisation, Source};
use crate::noise;

/// How one equation reads one unknown `u` at a node: as `mass u_t + reaction u + drift . grad u - sum of diffusion u_xx`.
#[derive(Clone, Copy, Default)]
pub(super) struct Local {
    pub mass: f64,
    pub reaction: f64,
    pub drift: [f64; 3],
    pub diffusion: [f64; 3],
}

/// Which coefficients are meant.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Coefficients {
    /// Those of the stencils, in which a first derivative has a little diffusion of either sign.
    OfGrid,
    /// Those of the equations, in which a term has no higher derivative than it takes.
    OfEquations,
}

/// All ranks have the same.
pub(crate) struct Frozen {
    /// The unknowns of the compact form.
    pub size: usize,
    /// Those of the whole grid.
    pub(super) nodes: Vec<usize>,
    /// Node after node, and row after row.
    locals: Vec<Local>,
}

impl Frozen {
    /// At about `count` nodes whose rows no side changes.
    pub fn new(of: &mut Linearisation, count: usize, meant: Coefficients) -> Self {
        of.prepare_rows(Form::Compact);
        let (mesh, size, mut workspace) = (&*of.mesh, of.compact_unknowns(), Expansion::by_orders());
        let (mut nodes, mut numbers) = (Vec::new(), Vec::<[f64; 8]>::new());
        for node in sample(of, count) {
            let (index, first) = (mesh.lattice.index(node), numbers.len());
            numbers.resize(first + size * size, [0.0; 8]);
            for row in (0..size).filter(|&row| row >= of.fields() || !of.is_known[row]) {
                of.for_each_in_compact_row((row, node), &mut workspace, |column, source, [storage, rate]| {
                    let Source { node: other, order } = source;
                    let (other, order) =
                        (other as usize, if meant == Coefficients::OfGrid { 2 } else { order });
                    let (out, offset) =
                        (&mut numbers[first + row * size + column], offset_between(mesh, index, other));
                    if column < of.fields() && of.is_known[column] {
                        return;
                    }
                    (out[0], out[1]) = (out[0] + storage, out[1] - rate);
                    // The moments of a stencil are the coefficients of its equation, also where the nodes are uneven.
                    for axis in (0..3).filter(|&axis| offset[axis] != 0 && order > 0) {
                        let line = &mesh.lines[axis];
                        let way = line.nodes[mesh.lattice.index(other)[axis]] - line.nodes[index[axis]];
                        let way = if way * f64::from(offset[axis]) < 0.0 {
                            way - line.length().copysign(way)
                        } else {
                            way
                        };
                        let spread = |(interval, _): (usize, bool)| {
                            line.area(line.midpoint(interval)) * line.gaps[interval]
                        };
                        let measure: f64 = line
                            .halves_at(index[axis])
                            .map(|(interval, upper)| line.half_measure(interval, upper))
                            .sum();
                        out[2 + axis] -= rate * way;
                        if order > 1 {
                            out[5 + axis] += rate * way * way * measure
                                / line.halves_at(index[axis]).map(spread).sum::<f64>();
                        }
                    }
                });
            }
            nodes.push(mesh.slab.whole_node(node));
        }
        let local = |[mass, reaction, a, b, c, d, e, f]: [f64; 8]| Local {
            mass,
            reaction,
            drift: [a, b, c],
            diffusion: [d, e, f],
        };
        let ranks = mesh.ranks();
        Self {
            size,
            nodes: ranks.concatenated(&nodes),
            locals: ranks.concatenated(&numbers).into_iter().map(local).collect(),
        }
    }

    pub(super) fn at(&self, sample: usize, [row, column]: [usize; 2]) -> Local {
        self.locals[(sample * self.size + row) * self.size + column]
    }
}

/// This rank's share of the nodes, in their order. They are spread evenly along x, and at random along the other axes.
fn sample(of: &Linearisation, count: usize) -> Vec<usize> {
    let (mesh, whole) = (&*of.mesh, of.mesh.whole());
    let pick = |sample: usize| {
        let index = [0, 1, 2].map(|axis| {
            let len = whole.lattice.shape[axis];
            // Two nodes from a side, a row has all its entries whatever the conditions are.
            let margin = if whole.lines[axis].is_periodic() { 0 } else { 2.min((len - 1) / 2) };
            let share = if axis == 0 {
                (sample as f64 + 0.5) / count as f64
            } else {
                noise::uniform(axis as u64, sample)
            };
            margin + (share * (len - 2 * margin) as f64) as usize
        });
        mesh.slab.own_node(whole.lattice.number(index))
    };
    let is_inside = |&node: &usize| {
        let (index, is_cut) =
            (mesh.lattice.index(node), mesh.outline().is_some_and(|outline| !outline.walls(node).is_empty()));
        let is_surrounded =
            mesh.directions().all(|(axis, step)| mesh.across_edge(index, axis, step).is_some());
        !is_cut && is_surrounded && of.fixed.iter().all(|fixed| !fixed.contains(index))
    };
    let mut nodes: Vec<usize> = (0..count).filter_map(pick).filter(is_inside).collect();
    nodes.sort();
    nodes.dedup();
    nodes
}
