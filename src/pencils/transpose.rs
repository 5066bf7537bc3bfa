//! Gives each rank some whole lines along the split axis, in exchange for its levels of the others.

use std::ops::Range;

use crate::grid::Slab;

pub(super) struct Transpose {
    /// The own levels of each rank.
    levels: Vec<[usize; 2]>,
    /// All levels of this rank's columns.
    lines: Vec<f64>,
    message: Vec<f64>,
}

impl Transpose {
    pub fn new(slab: &Slab) -> Self {
        let own = slab.own_of_whole();
        Self {
            levels: slab.ranks.share([own.start, own.end]),
            lines: vec![0.0; slab.whole_levels * columns(slab, slab.ranks.rank).len()],
            message: vec![0.0; own.len() * slab.plane.div_ceil(slab.ranks.count)],
        }
    }

    /// Lets `change` work on this rank's columns of `field`, level after level, and puts them back.
    pub fn around(&mut self, slab: &Slab, field: &mut [f64], change: impl FnOnce(Range<usize>, &mut [f64])) {
        let (own, field) = (columns(slab, slab.ranks.rank), &mut field[slab.own_nodes()]);
        let part_of = |rank: usize| self.levels[rank][0] * own.len()..self.levels[rank][1] * own.len();
        for (to, from) in slab.ranks.rounds() {
            let theirs = columns(slab, to);
            let sent = &mut self.message[..slab.own.len() * theirs.len()];
            for (sent, level) in sent.chunks_mut(theirs.len().max(1)).zip(field.chunks(slab.plane)) {
                sent.copy_from_slice(&level[theirs.clone()]);
            }
            slab.ranks.pass((to, sent), (from, &mut self.lines[part_of(from)]));
        }
        change(own.clone(), &mut self.lines);
        for (to, from) in slab.ranks.rounds() {
            let theirs = columns(slab, from);
            let received = &mut self.message[..slab.own.len() * theirs.len()];
            slab.ranks.pass((to, &self.lines[part_of(to)]), (from, received));
            for (received, level) in received.chunks(theirs.len().max(1)).zip(field.chunks_mut(slab.plane)) {
                level[theirs.clone()].copy_from_slice(received);
            }
        }
    }
}

fn columns(slab: &Slab, rank: usize) -> Range<usize> {
    slab.plane * rank / slab.ranks.count..slab.plane * (rank + 1) / slab.ranks.count
}
