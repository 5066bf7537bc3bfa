//! The levels of a grid's last axis that one rank holds, and the halo of its neighbours' levels round them.
//!
//! Whoever writes a vector with a stencil exchanges its halo, so all else may treat it like the rank's own nodes.
//! Sums and maxima leave it out. A process that is alone holds all levels and no halo.

use std::ops::Range;

use bytemuck::Pod;

use crate::compute;
use crate::ranks::Ranks;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Slab {
    pub ranks: Ranks,
    pub axis: usize,
    /// The nodes in a level.
    pub plane: usize,
    /// The levels that are here, and which of them are this rank's own.
    pub levels: usize,
    pub own: Range<usize>,
    /// In the whole grid: the number of the first own level, and how many there are.
    pub first: usize,
    pub whole_levels: usize,
}

impl Slab {
    /// All of a box of `shape`, whose last axis is `axis`.
    pub fn whole(shape: [usize; 3], axis: usize) -> Self {
        let (plane, levels) =
            (shape[..axis].iter().fold(1, |plane: usize, &len| plane.saturating_mul(len)), shape[axis]);
        Self { ranks: Ranks::ALONE, axis, plane, levels, own: 0..levels, first: 0, whole_levels: levels }
    }

    /// This rank's share of a whole slab, with a halo of `depth` levels towards each neighbour.
    pub fn share(&self, ranks: Ranks, depth: usize, is_ring: bool) -> Self {
        let [first, end] = [0, 1].map(|next| self.whole_levels * (ranks.rank + next) / ranks.count);
        self.part(ranks, first..end, depth, is_ring)
    }

    /// The same for given levels.
    pub fn part(&self, ranks: Ranks, levels: Range<usize>, depth: usize, is_ring: bool) -> Self {
        let Range { start: first, end } = levels;
        let [below, above] =
            [first > 0, end < self.whole_levels].map(|is_cut| depth * usize::from(is_cut || is_ring));
        let own = below..below + end - first;
        Self { ranks, levels: own.end + above, own, first, ..*self }
    }

    /// The nodes that are here.
    pub fn len(&self) -> usize {
        self.levels * self.plane
    }

    pub fn whole_len(&self) -> usize {
        self.whole_levels * self.plane
    }

    pub fn own_nodes(&self) -> Range<usize> {
        self.own.start * self.plane..self.own.end * self.plane
    }

    /// The own levels as the whole grid numbers them.
    pub fn own_of_whole(&self) -> Range<usize> {
        self.first..self.first + self.own.len()
    }

    /// Likewise the own nodes.
    pub fn own_nodes_of_whole(&self) -> Range<usize> {
        self.first * self.plane..self.own_of_whole().end * self.plane
    }

    pub fn whole_level(&self, level: usize) -> usize {
        (self.whole_levels + self.first + level - self.own.start) % self.whole_levels
    }

    pub fn whole_node(&self, node: usize) -> usize {
        let shifted = node + self.whole_level(0) * self.plane;
        if shifted < self.whole_len() { shifted } else { shifted % self.whole_len() }
    }

    /// The number here of a node of the whole grid, if it is this rank's own.
    pub fn own_node(&self, whole_node: usize) -> Option<usize> {
        let node = whole_node.checked_sub(self.own_nodes_of_whole().start)? + self.own_nodes().start;
        self.own_nodes().contains(&node).then_some(node)
    }

    fn neighbours(&self) -> [usize; 2] {
        let Ranks { rank, count, .. } = self.ranks;
        [(rank + count - 1) % count, (rank + 1) % count]
    }

    /// Brings the halo of a field up to date.
    pub fn exchange<T: Pod>(&self, field: &mut [T]) {
        self.exchange_nearest(field, self.own.start.max(self.levels - self.own.end));
    }

    /// The same for the `depth` levels next to the own ones.
    pub fn exchange_nearest<T: Pod>(&self, field: &mut [T], depth: usize) {
        if !self.ranks.are_several() {
            return;
        }
        assert_eq!(field.len(), self.len());
        let ([below, above], own, most) = (self.neighbours(), self.own_nodes(), depth * self.plane);
        let (lower, rest) = field.split_at_mut(own.start);
        let (values, upper) = rest.split_at_mut(own.len());
        let (down, up) = (lower.len().min(most), upper.len().min(most));
        self.ranks.pass((below, &values[..down]), (above, &mut upper[..up]));
        self.ranks.pass((above, &values[own.len() - up..]), (below, &mut lower[own.start - down..]));
    }

    /// The transpose of [`Self::exchange`]: adds the halo to the nodes that it copies, and clears it.
    pub fn accumulate(&self, field: &mut [f64]) {
        if !self.ranks.are_several() {
            return;
        }
        let ([below, above], own) = (self.neighbours(), self.own_nodes());
        let (mut from_below, mut from_above) = (vec![0.0; own.start], vec![0.0; field.len() - own.end]);
        self.ranks.pass((below, &field[..own.start]), (above, &mut from_above));
        self.ranks.pass((above, &field[own.end..]), (below, &mut from_below));
        for (start, parts) in [(own.start, from_below), (own.end - from_above.len(), from_above)] {
            field[start..].iter_mut().zip(parts).for_each(|(value, part)| *value += part);
        }
        self.clear_halo(field);
    }

    pub fn clear_halo<T: Pod>(&self, field: &mut [T]) {
        field[..self.own_nodes().start].fill(T::zeroed());
        field[self.own_nodes().end..].fill(T::zeroed());
    }

    /// Moves the level after the own ones to the rank that owns it, which adds it to its first.
    /// The level before the own ones serves as room for that, and the halo ends up clear.
    pub fn fold(&self, field: &mut [f32]) {
        if !self.ranks.are_several() {
            return;
        }
        let ([below, above], own) = (self.neighbours(), self.own_nodes());
        let (lower, rest) = field.split_at_mut(own.start);
        let (values, upper) = rest.split_at_mut(own.len());
        let received = &mut lower[own.start.saturating_sub(self.plane)..];
        self.ranks.pass((above, &upper[..upper.len().min(self.plane)]), (below, received));
        values.iter_mut().zip(&*received).for_each(|(value, part)| *value += part);
        self.clear_halo(field);
    }

    /// The largest magnitude in a field, or NaN if there is one.
    #[track_caller]
    pub fn max_magnitude(&self, field: &[f64]) -> f64 {
        assert_eq!(field.len(), self.len());
        self.ranks.max(compute::max_magnitude(&field[self.own_nodes()]))
    }

    /// The values of one field at the given nodes of the whole grid.
    pub fn pick(&self, field: &[f64], whole_nodes: &[usize]) -> Vec<f64> {
        let own =
            (0..).zip(whole_nodes).filter_map(|(slot, &node)| Some((slot, field[self.own_node(node)?])));
        self.ranks.in_order(own)
    }

    /// The values of one field on any `levels` of the whole grid, which may differ from rank to rank.
    pub fn fetch(&self, field: &[f64], levels: Range<usize>) -> Vec<f64> {
        let ends = |levels: &Range<usize>| [levels.start, levels.end];
        let all = self.ranks.share([ends(&levels), ends(&self.own_of_whole())]);
        // The nodes that `wanted` and `held` have in common, counted from the level `origin`.
        let common = |wanted: [usize; 2], held: [usize; 2], origin: usize| match wanted[0].max(held[0])
            ..wanted[1].min(held[1])
        {
            levels if levels.is_empty() => 0..0,
            levels => (levels.start - origin) * self.plane..(levels.end - origin) * self.plane,
        };
        let ([wanted, held], mut values) = (all[self.ranks.rank], vec![0.0; levels.len() * self.plane]);
        for (to, from) in self.ranks.rounds() {
            let sent = &field[self.own_nodes()][common(all[to][0], held, self.first)];
            self.ranks.pass((to, sent), (from, &mut values[common(wanted, all[from][1], levels.start)]));
        }
        values
    }
}
