//! The next coarser grid of multigrid, on which pairs of neighbours have become one node.
//!
//! The coarse equations are sums of the fine ones, which keeps holes, jumps and upwinding. Sums make diffusion too
//! strong by the ratio of the spacings, so that part of each link is scaled back (compare Braess, Computing 55, 1995).

use std::sync::Arc;

use super::Stencil;
use crate::compute::update_serial;
use crate::grid::{BLOCK, Line, Mesh};

/// Two nodes join if their interval is at most this many times the shortest, counted by the strength of diffusion
/// along its axis. So a stretched grid is first made even, and point smoothing suffices.
const JOINED_UP_TO: f64 = 1.9;

pub(super) struct Coarsening {
    pub coarse: Arc<Mesh>,
    /// Along each axis: the coarse index of each fine one.
    groups: [Vec<usize>; 3],
    /// The first fine index of each coarse one, and one past the last.
    starts: [Vec<usize>; 3],
    /// For each coarse interval, the share of a summed link that is too much.
    excesses: [Vec<f64>; 3],
}

impl Coarsening {
    /// `strengths` has that of diffusion along each axis. No pair is split between two ranks.
    pub fn new(fine: &Mesh, strengths: [f64; 3]) -> Self {
        let (whole, slab) = (fine.whole(), &fine.slab);
        let cuts = fine.ranks().share(slab.first);
        let length = |axis: usize, interval: usize| match axis == slab.axis && cuts.contains(&(interval + 1))
        {
            true => f64::INFINITY,
            false => whole.lines[axis].gaps[interval] / strengths[axis].sqrt(),
        };
        let intervals = |axis: usize| 0..whole.lattice.shape[axis] - 1;
        let shortest = (0..3)
            .flat_map(|axis| intervals(axis).map(move |interval| length(axis, interval)))
            .fold(f64::MAX, f64::min);
        let whole_starts: [Vec<usize>; 3] = std::array::from_fn(|axis| {
            let joins =
                |at: usize| intervals(axis).contains(&at) && length(axis, at) / JOINED_UP_TO <= shortest;
            let next =
                |&at: &usize| (at < whole.lattice.shape[axis]).then(|| at + 1 + usize::from(joins(at)));
            std::iter::successors(Some(0), next).collect()
        });
        let lines: [Line; 3] = std::array::from_fn(|axis| centres(&whole.lines[axis], &whole_starts[axis]));
        let group_of = |axis: usize, at: usize| whole_starts[axis].partition_point(|&start| start <= at) - 1;
        let own = slab.own_of_whole();
        let coarse = fine.coarser(lines, group_of(slab.axis, own.start)..group_of(slab.axis, own.end));
        let groups: [Vec<usize>; 3] = std::array::from_fn(|axis| {
            let group = |at: usize| match at {
                _ if axis != slab.axis => group_of(axis, at),
                _ if at < slab.own.start => 0,
                _ if at >= slab.own.end => coarse.slab.own.end,
                _ => group_of(axis, slab.whole_level(at)) - coarse.slab.first + coarse.slab.own.start,
            };
            (0..fine.lattice.shape[axis]).map(group).collect()
        });
        let starts: [Vec<usize>; 3] = std::array::from_fn(|axis| {
            (0..=coarse.lattice.shape[axis])
                .map(|at| groups[axis].partition_point(|&group| group < at))
                .collect()
        });
        let excesses = std::array::from_fn(|axis| {
            let excess =
                |(at, gap): (usize, &f64)| 1.0 - fine.lines[axis].gaps[starts[axis][at + 1] - 1] / gap;
            let mut excesses: Vec<f64> = coarse.lines[axis].gaps.iter().enumerate().map(excess).collect();
            excesses.resize(coarse.lattice.shape[axis], 0.0);
            excesses
        });
        Self { coarse: Arc::new(coarse), groups, starts, excesses }
    }

    pub fn stencil(&self, fine: &Stencil) -> Stencil {
        let (mesh, mut coarse) = (&fine.mesh, Stencil::new(self.coarse.clone(), fine.size));
        for entry in &fine.entries {
            // Whether the entry leads from each index along an axis into another group.
            let leaves: [Vec<bool>; 3] = std::array::from_fn(|axis| {
                let (line, groups) = (&mesh.lines[axis], &self.groups[axis]);
                let leaves =
                    |at| line.shifted(at, entry.offset[axis]).is_some_and(|to| groups[to] != groups[at]);
                (0..groups.len()).map(leaves).collect()
            });
            let subsets = (0..8).map(|subset| [0, 1, 2].map(|axis| subset >> axis & 1 == 1));
            for left in subsets.filter(|left| (0..3).all(|axis| !left[axis] || entry.offset[axis] != 0)) {
                let offset = std::array::from_fn(|axis| entry.offset[axis] * i8::from(left[axis]));
                let sums = coarse.values_mut([entry.row, entry.column], offset, entry.is_mass);
                self.add_sums(mesh, &entry.values, sums, |axis, at| leaves[axis][at] == left[axis]);
            }
        }
        self.scale_diffusion(&mut coarse);
        coarse
    }

    /// Adds to each own coarse node the `values` of those of its fine nodes whose index `counts` along each axis.
    pub fn add_sums(
        &self,
        fine: &Mesh,
        values: &[f64],
        sums: &mut [f64],
        counts: impl Fn(usize, usize) -> bool + Sync,
    ) {
        let members = |axis: usize, at: usize| self.starts[axis][at]..self.starts[axis][at + 1];
        self.coarse.own.for_each_block(sums, |span, sums| {
            for k in members(2, span.index[2]).filter(|&k| counts(2, k)) {
                for j in members(1, span.index[1]).filter(|&j| counts(1, j)) {
                    let row = &values[fine.lattice.number([0, j, k])..];
                    let counted = |i: usize| if counts(0, i) { row[i] } else { 0.0 };
                    for (sum, ends) in sums.iter_mut().zip(self.starts[0][span.index[0]..].windows(2)) {
                        *sum +=
                            counted(ends[0]) + if ends[1] - ends[0] > 1 { counted(ends[0] + 1) } else { 0.0 };
                    }
                }
            }
        });
    }

    /// Adds to each own fine node the value of its coarse one.
    pub fn add_spread(&self, fine: &Mesh, values: &[f64], out: &mut [f64]) {
        fine.own.for_each_block(out, |span, out| {
            let row = [0, self.groups[1][span.index[1]], self.groups[2][span.index[2]]];
            let row = &values[self.coarse.lattice.number(row)..];
            out.iter_mut().zip(&self.groups[0][span.columns()]).for_each(|(out, &group)| *out += row[group]);
        });
    }

    /// The diffusion in a link is what its two directions have in common. The rest is upwinded transport.
    fn scale_diffusion(&self, stencil: &mut Stencil) {
        let (mesh, size) = (&*self.coarse, stencil.size);
        let mut excess = vec![0.0; mesh.len()];
        for (axis, at) in (0..mesh.dimension).flat_map(|axis| (0..size * size).map(move |at| (axis, at))) {
            let (place, [up, down]) =
                ([at / size, at % size], [1, -1].map(|steps| Mesh::offset(axis, steps)));
            let [Some(onward), Some(back)] = [up, down].map(|offset| stencil.find(place, offset, false))
            else {
                continue;
            };
            [onward, back].into_iter().for_each(|at| mesh.slab.exchange(&mut stencil.entries[at].values));
            mesh.lattice.for_each_block(&mut excess, |span, out| {
                let mut spare = [0.0; BLOCK];
                let back = mesh.shifted_block(&stencil.entries[back].values, span, up, 0.0, &mut spare);
                update_serial(out, [&stencil.entries[onward].values[span.range()], back], |_, [a, b]| {
                    a.min(b).max(0.0) + a.max(b).min(0.0)
                });
                for (at, out) in out.iter_mut().enumerate() {
                    *out *= self.excesses[axis][span.index[axis] + if axis == 0 { at } else { 0 }];
                }
            });
            for (offset, [of_own, of_before]) in [(up, [-1.0, 0.0]), (down, [0.0, -1.0]), ([0; 3], [1.0; 2])]
            {
                mesh.own.for_each_block(stencil.values_mut(place, offset, false), |span, out| {
                    let mut spare = [0.0; BLOCK];
                    let before = mesh.shifted_block(&excess, span, down, 0.0, &mut spare);
                    update_serial(out, [&excess[span.range()], before], |entry, [own, before]| {
                        entry + of_own * own + of_before * before
                    });
                });
            }
        }
    }
}

/// The line through the middle of each group of nodes.
fn centres(line: &Line, starts: &[usize]) -> Line {
    let mut nodes: Vec<f64> =
        starts.windows(2).map(|ends| line.nodes[ends[0]].midpoint(line.nodes[ends[1] - 1])).collect();
    let is_ring = line.is_periodic() && nodes.len() > 1;
    nodes.extend(is_ring.then(|| nodes[0] + line.length()));
    Line::through(nodes, is_ring)
}
