//! Where each unknown lies in a state, and the norms and sums of a state over all ranks.

use std::ops::Range;

use super::Slab;
use crate::compute::{self, PARALLEL_THRESHOLD, sum_in_fixed_order, sum_serial, vectorized};
use crate::memory;

/// A state is one slice of *components*: the fields, each with its nodes and its halo, and then the scalars.
/// Every rank holds every scalar.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub slab: Slab,
    fields: usize,
    scalars: usize,
}

/// An entry of a state, whichever rank holds it.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub component: usize,
    /// Its number in the whole grid, or 0 for a scalar.
    pub node: usize,
}

impl Layout {
    pub fn new(slab: &Slab, fields: usize, scalars: usize) -> Self {
        Self { slab: slab.clone(), fields, scalars }
    }

    /// That of `len` values which are all fields.
    pub fn of_fields_in(slab: &Slab, len: usize) -> Self {
        Self::new(slab, len / slab.len(), 0)
    }

    pub fn components(&self) -> usize {
        self.fields + self.scalars
    }

    /// The entries of a state on this rank.
    pub fn len(&self) -> usize {
        self.fields * self.slab.len() + self.scalars
    }

    /// Those on the whole grid.
    pub fn whole_len(&self) -> usize {
        self.fields * self.slab.whole_len() + self.scalars
    }

    pub fn zeros(&self) -> Vec<f64> {
        memory::zeros(self.len())
    }

    /// The place of a component's `node` in a state.
    #[inline(always)]
    pub fn entry(&self, component: usize, node: usize) -> usize {
        let fields_before = component.min(self.fields);
        fields_before * self.slab.len() + (component - fields_before) + node
    }

    /// The number of a component's `node` in the whole grid.
    pub fn whole_node(&self, component: usize, node: usize) -> usize {
        if component < self.fields { self.slab.whole_node(node) } else { 0 }
    }

    /// Where a field starts in a state of the whole grid.
    pub fn whole_start(&self, field: usize) -> usize {
        field * self.slab.whole_len()
    }

    #[inline(always)]
    pub fn range(&self, component: usize) -> Range<usize> {
        self.entry(component, 0)..self.entry(component + 1, 0)
    }

    #[inline(always)]
    pub fn part<'a, T>(&self, state: &'a [T], component: usize) -> &'a [T] {
        &state[self.range(component)]
    }

    pub fn part_mut<'a, T>(&self, state: &'a mut [T], component: usize) -> &'a mut [T] {
        &mut state[self.range(component)]
    }

    pub fn fields<'a, T>(&self, state: &'a [T]) -> std::slice::Chunks<'a, T> {
        state[..self.entry(self.fields, 0)].chunks(self.slab.len())
    }

    pub fn fields_mut<'a, T>(&self, state: &'a mut [T]) -> std::slice::ChunksMut<'a, T> {
        state[..self.entry(self.fields, 0)].chunks_mut(self.slab.len())
    }

    /// Each field without its halo.
    pub fn own_fields<'a, T>(&self, state: &'a [T]) -> impl Iterator<Item = &'a [T]> + use<'a, T> {
        let own = self.slab.own_nodes();
        self.fields(state).map(move |field| &field[own.clone()])
    }

    /// The nodes of a component that this rank answers for in a sum or a maximum.
    pub fn own_nodes(&self, component: usize) -> Range<usize> {
        if component < self.fields {
            self.slab.own_nodes()
        } else {
            0..usize::from(self.slab.ranks.is_first())
        }
    }

    pub fn own<'a>(&self, state: &'a [f64], component: usize) -> &'a [f64] {
        &self.part(state, component)[self.own_nodes(component)]
    }

    /// Brings the halo of each field up to date.
    pub fn exchange(&self, state: &mut [f64]) {
        self.fields_mut(state).for_each(|field| self.slab.exchange(field));
    }

    /// The largest magnitude in one component, or NaN if there is one.
    #[track_caller]
    pub fn magnitude(&self, state: &[f64], component: usize) -> f64 {
        self.slab.ranks.max(compute::max_magnitude(self.own(state, component)))
    }

    /// Writes that of each component.
    pub fn magnitudes(&self, state: &[f64], out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(component, out)| *out = self.magnitude(state, component));
    }

    /// The largest magnitude times its component's weight, or NaN if there is one.
    #[track_caller]
    pub fn max_norm(&self, state: &[f64], weight_of: impl Fn(usize) -> f64) -> f64 {
        let weighted = |component| weight_of(component) * compute::max_magnitude(self.own(state, component));
        self.slab.ranks.max(compute::max_magnitude_serial((0..self.components()).map(weighted)))
    }

    /// The same of the difference of two states.
    #[track_caller]
    pub fn distance(&self, [a, b]: [&[f64]; 2], weights: &[f64]) -> f64 {
        let weighted = |component: usize| {
            let (a, b) = (self.own(a, component), self.own(b, component));
            weights[component]
                * vectorized!(compute::max_magnitude_serial(a.iter().zip(b).map(|(a, b)| a - b)))
        };
        self.slab.ranks.max(compute::max_magnitude_serial((0..self.components()).map(weighted)))
    }

    #[track_caller]
    pub fn is_finite(&self, state: &[f64]) -> bool {
        self.max_norm(state, |_| 1.0).is_finite()
    }

    /// The inner product of two states, after each component is multiplied by its weight.
    #[track_caller]
    pub fn dot(&self, a: &[f64], b: &[f64], weights: &[f64]) -> f64 {
        let of_component = |(component, &weight): (usize, &f64)| {
            let (a, b) = (self.own(a, component), self.own(b, component));
            sum_in_fixed_order(0..a.len(), PARALLEL_THRESHOLD, &|piece: Range<usize>| {
                [vectorized!(sum_serial(&a[piece.clone()], &b[piece], |a, b| (weight * a) * (weight * b)))]
            })[0]
        };
        self.slab.ranks.sum([weights.iter().enumerate().map(of_component).sum()])[0]
    }

    /// The entry of `components` whose magnitudes `key(component, entry)` are largest, compared in turn. NaN wins.
    pub fn find_largest(&self, components: Range<usize>, key: impl Fn(usize, usize) -> [f64; 3]) -> Spot {
        let candidate = |component: usize, node: usize| {
            let [a, b, c] = key(component, self.entry(component, node)).map(|part| part.abs().to_bits());
            [a, b, c, component as u64, self.whole_node(component, node) as u64]
        };
        let own =
            components.flat_map(|component| self.own_nodes(component).map(move |node| (component, node)));
        let best = own.map(|(component, node)| candidate(component, node)).max().unwrap_or_default();
        let [.., component, node] = self.slab.ranks.reduce(best, Ord::max);
        Spot { component: component as usize, node: node as usize }
    }

    pub fn value_at(&self, state: &[f64], Spot { component, node }: Spot) -> f64 {
        let part = self.part(state, component);
        if component < self.fields { self.slab.pick(part, &[node])[0] } else { part[0] }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scalars_follow_the_fields_and_count_in_norms() {
        let layout = Layout::new(&Slab::whole([3, 1, 1], 0), 2, 2);
        let state = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, -70.0, 8.0];
        assert_eq!([0, 1, 2, 3].map(|component| layout.range(component)), [0..3, 3..6, 6..7, 7..8]);
        assert_eq!((layout.len(), layout.fields(&state).count()), (8, 2));
        assert_eq!(layout.max_norm(&state, |component| [1.0, 1.0, 0.1, 1.0][component]), 8.0);
        assert_eq!(layout.dot(&state, &state, &[1.0, 0.0, 0.5, 2.0]), 14.0 + 1225.0 + 256.0);
        let spot = layout.find_largest(0..4, |_, entry| [state[entry], 0.0, 0.0]);
        assert_eq!((spot.component, layout.value_at(&state, spot)), (2, -70.0));
    }
}
