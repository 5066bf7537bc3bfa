//! Second-order derivatives at the nodes: central inside, one-sided at the ends and at holes.

use crate::compute::map_serial;
use crate::grid::{Lattice, Line, Mesh, Span};
use crate::problem::{Needs, ShortVec};

pub(crate) struct Gradient {
    lattice: Lattice,
    axes: Vec<Differences>,
    /// For each axis, the nodes whose usual neighbours lie in or across a hole, in increasing order.
    at_holes: Vec<Vec<OneSided>>,
}

/// The derivative at `node` from the differences to two other nodes.
struct OneSided {
    node: usize,
    others: [usize; 2],
    weights: [f64; 2],
}

/// Where a derivative is taken.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Support {
    Node,
    /// Its mean over the node's cell, which is the difference between the cell's ends. The flow through a face is then the rise
    /// of its stream function across that, and the flows through all faces of a cell add up to exactly zero.
    Cell,
}

fn one_sided_at_holes(mesh: &Mesh, axis: usize, support: Support) -> Vec<OneSided> {
    // The node one edge further on, and the signed length of that edge.
    let step = |from: [usize; 3], steps: i8| {
        let to = mesh.shifted(from, Mesh::offset(axis, steps))?;
        let edge = if steps > 0 { from } else { to };
        mesh.has_edge(edge, axis).then(|| (to, f64::from(steps) * mesh.lines[axis].gaps[edge[axis]]))
    };
    let line = &mesh.lines[axis];
    // The box's own one-sided stencils count too: they reach two nodes in, where a hole may begin.
    let box_ends = mesh.sides().into_iter().flat_map(|side| mesh.nodes_on(side));
    let mut nodes: Vec<usize> = box_ends.collect();
    nodes.extend(mesh.outline().into_iter().flat_map(|outline| &outline.cells).map(|cell| cell.node));
    nodes.sort();
    nodes.dedup();
    // The tip of a corner has no edge along the axis, and takes the slope on one of a neighbour's.
    let borrowed = |index: [usize; 3]| {
        let beside = mesh.directions().filter_map(|(axis, step)| mesh.across_edge(index, axis, step));
        let mut edges = beside
            .flat_map(|from| [-1, 1].map(|steps| step(from, steps).map(|(to, way)| ([from, to], way))))
            .flatten();
        let (ends, way) = edges.next().unwrap_or(([index; 2], f64::INFINITY));
        OneSided {
            node: mesh.lattice.number(index),
            others: ends.map(|end| mesh.lattice.number(end)),
            weights: [-1.0 / way, 1.0 / way],
        }
    };
    let one_sided = |node: usize| {
        let index = mesh.lattice.index(node);
        let ((near, first), steps) = match (step(index, -1), step(index, 1)) {
            _ if support == Support::Cell && line.starts_at_centre() && index[axis] == 0 => return None,
            (Some(near), None) => (near, -1),
            (None, Some(near)) => (near, 1),
            (None, None) if mesh.cuts.is_some() => return Some(borrowed(index)),
            _ => return None,
        };
        // The layer at a curved wall is so thin that first order there keeps order 2, and it reads only the next node.
        let far = step(near, steps).filter(|_| {
            support == Support::Node && mesh.outline().is_none_or(|outline| outline.walls(node).is_empty())
        });
        let others = [near, far.map_or(near, |far| far.0)].map(|index| mesh.lattice.number(index));
        let weights = far.map_or([first.recip(), 0.0], |(_, second)| parabola_slope([first, first + second]));
        Some(OneSided { node, others, weights })
    };
    nodes.into_iter().filter_map(one_sided).collect()
}

/// At node `i` the derivative is the sum over `s` of `weights[s][i] * (u[others[i][s]] - u[i])`.
/// Differences make it exactly zero for a constant.
struct Differences {
    others: Vec<[usize; 2]>,
    weights: [Vec<f64>; 2],
    is_central: Vec<bool>,
}

impl Differences {
    fn new(line: &Line, support: Support) -> Self {
        let mut differences =
            Self { others: Vec::new(), weights: [Vec::new(), Vec::new()], is_central: Vec::new() };
        let gaps = &line.gaps;
        for i in 0..line.nodes.len() {
            let (others, distances) = match (line.interval_before(i), line.interval_after(i)) {
                (Some(before), Some(after)) => ([before, line.end_of(after)], [-gaps[before], gaps[after]]),
                (None, _) => ([i + 1, i + 2], [gaps[i], gaps[i] + gaps[i + 1]]),
                (_, None) => ([i - 1, i - 2], [-gaps[i - 1], -gaps[i - 1] - gaps[i - 2]]),
            };
            differences.others.push(others);
            differences.is_central.push(distances[0] * distances[1] < 0.0);
            let own = match (support, distances) {
                (Support::Node, _) => parabola_slope(distances),
                (Support::Cell, [before, after]) if before * after < 0.0 => {
                    [(before - after).recip(), (after - before).recip()]
                }
                (Support::Cell, [near, _]) => [near.recip(), 0.0],
            };
            for (weights, weight) in differences.weights.iter_mut().zip(own) {
                // The cell at the centre lies all round it. At its node, a radial component does have a slope.
                weights.push(if support == Support::Cell && i == 0 && line.starts_at_centre() {
                    0.0
                } else {
                    weight
                });
            }
        }
        differences
    }
}

/// The weights of two differences, taken at signed distances `a` and `b`, in the slope of the parabola through them.
fn parabola_slope([a, b]: [f64; 2]) -> [f64; 2] {
    [b / (b - a) / a, a / (a - b) / b]
}

impl Gradient {
    pub fn new(mesh: &Mesh) -> Self {
        Self::over(mesh, Support::Node)
    }

    pub fn over(mesh: &Mesh, support: Support) -> Self {
        let at_holes =
            |axis| if mesh.has_holes() { one_sided_at_holes(mesh, axis, support) } else { Vec::new() };
        let axes = mesh.lines[..mesh.dimension].iter().map(|line| Differences::new(line, support)).collect();
        Self { lattice: mesh.lattice, axes, at_holes: (0..mesh.dimension).map(at_holes).collect() }
    }

    /// What a function with these `needs` reads at one `node`: the fields of `u` and then the `globals` up to the last
    /// that it spans, and then its derivatives.
    pub fn arguments_at(
        &self,
        mesh: &Mesh,
        needs: &Needs,
        [u, globals]: [&[f64]; 2],
        node: usize,
    ) -> ShortVec<f64> {
        let span = Span { index: mesh.lattice.index(node), start: node, len: 1 };
        let slope = |&(field, axis): &(usize, usize)| {
            let mut slope = [0.0];
            self.in_block(axis, &u[field * mesh.len()..][..mesh.len()], &span, &mut slope);
            slope[0]
        };
        let values = u.chunks(mesh.len()).map(|field| field[node]).chain(globals.iter().copied());
        values.take(needs.fields_spanned()).chain(needs.gradients.iter().map(slope)).collect()
    }

    /// The weight of the difference to the node before a `level`, or for `side` 1 to that after it. At the ends it is zero.
    pub fn central_weight(&self, axis: usize, level: usize, side: usize) -> f64 {
        let Differences { weights, is_central, .. } = &self.axes[axis];
        if is_central[level] { weights[side][level] } else { 0.0 }
    }

    /// Calls `visit(node, other, weight)` for the differences `u[other] - u[node]` that the derivative has besides those.
    pub fn for_each_exception(&self, mesh: &Mesh, axis: usize, mut visit: impl FnMut(usize, usize, f64)) {
        let (Differences { others, weights, is_central }, at_holes) =
            (&self.axes[axis], &self.at_holes[axis]);
        let of_line = |mut index: [usize; 3], side: usize| {
            let level = index[axis];
            index[axis] = others[level][side];
            (mesh.lattice.number(index), weights[side][level])
        };
        for index in (0..is_central.len())
            .filter(|&level| !is_central[level])
            .flat_map(|level| mesh.lattice.plane(axis, level))
        {
            let node = mesh.lattice.number(index);
            if at_holes.binary_search_by_key(&node, |stencil| stencil.node).is_err() {
                [0, 1]
                    .map(|side| of_line(index, side))
                    .into_iter()
                    .for_each(|(other, weight)| visit(node, other, weight));
            }
        }
        for &OneSided { node, others, weights } in at_holes {
            let index = mesh.lattice.index(node);
            for side in 0..2 {
                visit(node, others[side], weights[side]);
                if is_central[index[axis]] {
                    let (other, weight) = of_line(index, side);
                    visit(node, other, -weight);
                }
            }
        }
    }

    /// Writes the derivative of the field `u` along `axis` for one block.
    #[inline(always)]
    pub fn in_block(&self, axis: usize, u: &[f64], span: &Span, out: &mut [f64]) {
        self.without_holes(axis, u, span, &mut out[..span.len]);
        let at_holes = &self.at_holes[axis];
        let from_here = &at_holes[at_holes.partition_point(|stencil| stencil.node < span.start)..];
        for &OneSided { node, others, weights } in
            from_here.iter().take_while(|stencil| stencil.node < span.range().end)
        {
            out[node - span.start] =
                weights[0] * (u[others[0]] - u[node]) + weights[1] * (u[others[1]] - u[node]);
        }
    }

    #[inline(always)]
    fn without_holes(&self, axis: usize, u: &[f64], span: &Span, out: &mut [f64]) {
        if axis == 0 {
            return self.along_row(u, span, out);
        }
        let (Differences { others, weights, .. }, level) = (&self.axes[axis], span.index[axis]);
        let row_at = |level: usize| {
            let mut index = span.index;
            index[axis] = level;
            &u[self.lattice.number(index)..][..span.len]
        };
        let (own, first, second) =
            (&u[span.start..][..span.len], row_at(others[level][0]), row_at(others[level][1]));
        let (first_weight, second_weight) = (weights[0][level], weights[1][level]);
        map_serial(out, [own, first, second], |[own, first, second]| {
            first_weight * (first - own) + second_weight * (second - own)
        });
    }

    #[inline(always)]
    fn along_row(&self, u: &[f64], span: &Span, out: &mut [f64]) {
        let Differences { others, weights, .. } = &self.axes[0];
        let (columns, last) = (span.columns(), self.lattice.shape[0] - 1);
        let row = &u[span.start - columns.start..][..=last];
        for end in [0, last] {
            if columns.contains(&end) {
                let difference = |s: usize| weights[s][end] * (row[others[end][s]] - row[end]);
                out[end - columns.start] = difference(0) + difference(1);
            }
        }
        let start = columns.start.max(1);
        let len = columns.end.min(last).saturating_sub(start);
        map_serial(
            &mut out[start - columns.start..][..len],
            [&row[start - 1..], &row[start..], &row[start + 1..], &weights[0][start..], &weights[1][start..]],
            |[before, own, after, lower, upper]| lower * (before - own) + upper * (after - own),
        );
    }
}
