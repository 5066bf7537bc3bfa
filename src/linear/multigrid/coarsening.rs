//! Coarse grids and their operators.
//!
//! A grid is coarsened along one axis at a time. A node that is dropped lies between two that are kept, and is
//! interpolated from them by the weights of its links, which follows jumps and holes. Links through it
//! combine in series, and everything else is shared out by those weights. Only nodes in the finest
//! stretches of an axis are dropped, so stretched and anisotropic grids become more even level by level.
//!
//! A rank keeps its first level and its halo, and so coarsens on its own. What its last level hands on to the
//! halo goes to the next rank.

use std::ops::Range;

use crate::grid::{Lattice, Mesh, Slab};
use crate::memory;
use crate::space::Operator;

/// An operator with links along the axes only, in single precision. Nodes that are not solved for have no links.
pub(super) struct Network {
    pub lattice: Lattice,
    pub slab: Slab,
    pub masses: Vec<f32>,
    /// For each axis that the grid has, the link from each node to the next, which may be the first.
    pub links: Vec<Vec<f32>>,
    /// For each axis, what each node loses along it to fixed nodes and through the boundary.
    pub leaks: Vec<Vec<f32>>,
    /// For each axis, the length of each interval in units in which diffusion is the same along all axes.
    spacings: Vec<Vec<f64>>,
}

/// The way from a grid to the one that is coarser along `axis`.
pub(super) struct Transfer {
    pub axis: usize,
    pub fine: Lattice,
    pub coarse: Lattice,
    /// That of the coarse grid.
    pub slab: Slab,
    /// The fine level of each coarse one.
    pub kept: Vec<usize>,
    /// For each coarse node, its weight in the dropped node before it and in the one after it, or zero.
    pub weights: [Vec<f32>; 2],
}

/// Sets each value to `value(index)`.
fn tabulate(lattice: &Lattice, value: impl Fn([usize; 3]) -> f32 + Sync) -> Vec<f32> {
    let mut values = memory::zeros(lattice.len());
    lattice.for_each_row(&mut values, |[_, j, k], row| {
        (0..).zip(row).for_each(|(i, out)| *out = value([i, j, k]))
    });
    values
}

impl Network {
    /// `M / mass_unit` and the part of `A / link_unit` that runs along the axes.
    pub fn new(operator: &Operator, mass_unit: f64, link_unit: f64) -> Self {
        let (mesh, lattice) = (&operator.mesh, operator.mesh.lattice);
        let is_fixed = tabulate(&lattice, |index| f32::from(operator.fixed.contains(index)));
        let is_free = |index: [usize; 3]| is_fixed[lattice.number(index)] == 0.0;
        let masses = tabulate(&lattice, |index| {
            if is_free(index) { (operator.mass.at(index) / mass_unit) as f32 } else { 0.0 }
        });
        let mut network = Self {
            lattice,
            slab: mesh.slab.clone(),
            masses,
            links: Vec::new(),
            leaks: Vec::new(),
            spacings: Vec::new(),
        };
        for (axis, line) in mesh.lines[..mesh.dimension].iter().enumerate() {
            let weights = operator.along(axis);
            let weight =
                |index: [usize; 3]| weights.map_or(0.0, |weights| (weights.at(index) / link_unit) as f32);
            let step = |index, steps| mesh.shifted(index, Mesh::offset(axis, steps));
            let links = tabulate(&lattice, |index| {
                if is_free(index) && step(index, 1).is_some_and(is_free) { weight(index) } else { 0.0 }
            });
            let lost = |edge: [usize; 3]| weight(edge) - links[lattice.number(edge)];
            let mut leaks = tabulate(&lattice, |index| {
                if is_free(index) { lost(index) + step(index, -1).map_or(0.0, lost) } else { 0.0 }
            });
            for &(node, transfer) in
                operator.transfers.iter().filter(|(node, _)| normal_axis(mesh, *node) == axis)
            {
                leaks[node] += (transfer.max(0.0) / link_unit) as f32;
            }
            // The geometric mean of the coefficient, which a few extreme layers do not sway.
            let samples = mesh
                .slab
                .own_nodes()
                .step_by(1 + mesh.slab.whole_len() / 4000)
                .map(|node| lattice.index(node));
            let logarithm = |index: [usize; 3]| {
                Some(
                    (f64::from(weight(index)) * line.gaps.get(index[axis])?.powi(2)
                        / operator.mass.at(index))
                    .ln(),
                )
            };
            let logarithms: Vec<f64> =
                samples.filter_map(logarithm).filter(|value| value.is_finite()).collect();
            let [sum, count] = mesh.ranks().sum([logarithms.iter().sum(), logarithms.len() as f64]);
            let reach = if count == 0.0 { 1e-100 } else { (sum / count / 2.0).exp() };
            network.spacings.push(
                (0..line.nodes.len()).map(|node| line.gaps[node.min(line.gaps.len() - 1)] / reach).collect(),
            );
            network.links.push(links);
            network.leaks.push(leaks);
        }
        network
    }

    /// The length that the shortest interval would have after coarsening. `None` once a single node is left.
    pub fn next_spacing(&self) -> Option<f64> {
        let pairs =
            (0..self.spacings.len()).flat_map(|axis| self.spacings[axis][self.own_levels(axis)].windows(2));
        let shortest = pairs.map(|pair| pair[0] + pair[1]).fold(f64::NAN, f64::min);
        Some(self.slab.ranks.reduce(shortest, f64::min)).filter(|shortest| !shortest.is_nan())
    }

    fn own_levels(&self, axis: usize) -> Range<usize> {
        if axis == self.slab.axis { self.slab.own.clone() } else { 0..self.lattice.shape[axis] }
    }

    fn arrays(&mut self) -> impl Iterator<Item = &mut Vec<f32>> {
        self.links.iter_mut().chain(&mut self.leaks).chain([&mut self.masses])
    }

    pub fn clear_halo(&mut self) {
        let slab = self.slab.clone();
        self.arrays().for_each(|values| slab.clear_halo(values));
    }

    /// The whole network, of which each rank has a part.
    pub fn gathered(mut self) -> Self {
        let (slab, mut shape) = (self.slab.clone(), self.lattice.shape);
        self.arrays().for_each(|values| *values = slab.ranks.concatenated(&values[slab.own_nodes()]));
        self.spacings[slab.axis] = slab.ranks.concatenated(&self.spacings[slab.axis][slab.own]);
        shape[slab.axis] = slab.whole_levels;
        Self { lattice: Lattice::new(shape), slab: Slab::whole(shape, slab.axis), ..self }
    }

    /// Drops nodes along `axis` wherever that leaves an interval no longer than `longest`.
    pub fn coarsened(&mut self, axis: usize, longest: f64) -> Option<(Transfer, Self)> {
        let (old, mut kept, mut spacings) = (&self.spacings[axis], Vec::new(), Vec::new());
        let (mut level, own, is_split) = (0, self.own_levels(axis), axis == self.slab.axis);
        while level < old.len() {
            let merged = old
                .get(level + 1)
                .map(|next| old[level] + next)
                .filter(|&merged| merged <= longest && own.contains(&level) && own.contains(&(level + 1)));
            kept.push(level);
            spacings.push(merged.unwrap_or(old[level]));
            level += 1 + usize::from(merged.is_some());
        }
        if self.slab.ranks.all(kept.len() == old.len()) {
            return None;
        }
        let mut shape = self.lattice.shape;
        shape[axis] = kept.len();
        let mut slab = Slab { plane: shape[..self.slab.axis].iter().product(), ..self.slab.clone() };
        if is_split {
            let dropped = old.len() - kept.len();
            (slab.levels, slab.own.end) = (kept.len(), slab.own.end - dropped);
            (slab.first, slab.whole_levels) = slab.ranks.offset_and_total(slab.own.len());
            self.clear_halo();
        } else {
            [&mut self.links[axis], &mut self.leaks[axis]]
                .into_iter()
                .for_each(|values| self.slab.exchange_nearest(values, 1));
        }
        let mut transfer = Transfer {
            slab,
            axis,
            fine: self.lattice,
            coarse: Lattice::new(shape),
            kept,
            weights: Default::default(),
        };
        let (links, leaks) = (&self.links[axis], &self.leaks[axis]);
        // The share of the node `before` it, or else after it, in a dropped node.
        let share = |dropped: [usize; 3], before: bool| {
            let (node, previous) =
                (self.lattice.number(dropped), self.lattice.number(cycled(&self.lattice, dropped, axis, -1)));
            let own = links[if before { previous } else { node }];
            if own > 0.0 { own / (links[previous] + links[node] + leaks[node]) } else { 0.0 }
        };
        transfer.weights = [0, 1].map(|side| {
            tabulate(&transfer.coarse, |index| {
                transfer.dropped(index, side).map_or(0.0, |dropped| share(dropped, side == 1))
            })
        });

        let at = |values: &[f32], index: [usize; 3]| values[self.lattice.number(index)];
        let gathered = |values: &Vec<f32>| {
            let mut coarse = memory::zeros(transfer.coarse.len());
            transfer.restrict(values, &mut coarse);
            coarse
        };
        let link = |other: usize, index: [usize; 3]| {
            let own = at(&self.links[other], transfer.fine_index(index));
            if other == axis {
                return if shape[axis] == 1 {
                    0.0
                } else {
                    own * transfer.dropped(index, 1).map_or(1.0, |dropped| share(dropped, false))
                };
            }
            // A link between two dropped nodes goes to the side on which both are attached.
            let inherited = |side: usize| {
                let dropped =
                    transfer.dropped(index, side).filter(|&dropped| at(&self.links[other], dropped) > 0.0)?;
                let partner = cycled(&self.lattice, dropped, other, 1);
                let [near, far] =
                    [side == 1, side == 0].map(|before| share(dropped, before) * share(partner, before));
                let attached = (share(dropped, true) + share(dropped, false))
                    .min(share(partner, true) + share(partner, false));
                (near > 0.0).then(|| at(&self.links[other], dropped) * attached * near / (near + far))
            };
            own + inherited(0).unwrap_or(0.0) + inherited(1).unwrap_or(0.0)
        };
        let mut coarse = Self {
            lattice: transfer.coarse,
            slab: transfer.slab.clone(),
            masses: gathered(&self.masses),
            links: (0..self.links.len())
                .map(|other| tabulate(&transfer.coarse, |index| link(other, index)))
                .collect(),
            leaks: self.leaks.iter().map(gathered).collect(),
            spacings: self.spacings.clone(),
        };
        coarse.spacings[axis] = spacings;
        coarse.arrays().filter(|_| is_split).for_each(|values| transfer.slab.fold(values));
        Some((transfer, coarse))
    }
}

/// The axis along which a boundary node has a wall.
fn normal_axis(mesh: &Mesh, node: usize) -> usize {
    let index = mesh.lattice.index(node);
    let has_edge = |axis, edge: Option<[usize; 3]>| edge.is_some_and(|edge| mesh.has_edge(edge, axis));
    (0..mesh.dimension)
        .find(|&axis| {
            !has_edge(axis, Some(index)) || !has_edge(axis, mesh.shifted(index, Mesh::offset(axis, -1)))
        })
        .unwrap_or(0)
}

/// The neighbour along `axis` if every axis were a ring. Where it is not, the link there is zero.
#[inline(always)]
pub(super) fn cycled(lattice: &Lattice, mut index: [usize; 3], axis: usize, step: i8) -> [usize; 3] {
    let last = lattice.shape[axis] - 1;
    index[axis] = match (step > 0, index[axis]) {
        (true, level) => {
            if level == last {
                0
            } else {
                level + 1
            }
        }
        (false, level) => level.checked_sub(1).unwrap_or(last),
    };
    index
}

impl Transfer {
    #[inline(always)]
    pub fn fine_index(&self, mut coarse: [usize; 3]) -> [usize; 3] {
        coarse[self.axis] = self.kept[coarse[self.axis]];
        coarse
    }

    /// The fine node before (`side` 0) or after (1) a coarse one, if it was dropped.
    #[inline(always)]
    fn dropped(&self, coarse: [usize; 3], side: usize) -> Option<[usize; 3]> {
        let step = if side == 0 { -1 } else { 1 };
        let neighbour = cycled(&self.fine, self.fine_index(coarse), self.axis, step);
        (neighbour != self.fine_index(cycled(&self.coarse, coarse, self.axis, step))).then_some(neighbour)
    }
}
