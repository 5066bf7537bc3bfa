//! The tridiagonal solve along an axis that is split among ranks.
//!
//! Each rank eliminates all its unknowns but the first. That leaves, for each column, a ring of one node a rank,
//! and each rank solves a share of these. With the values at its two seams, a rank is then on its own.

use super::tridiagonal::{Columns, NEGLIGIBLE, Tridiagonal, prefetch_row};
use crate::compute::vectorized;
use crate::grid::Slab;
use crate::ranks::Ranks;

/// A chain of nodes with all but the first eliminated: that node's surplus and right-hand side, its link to the
/// node after the chain, and what is added to the surplus and the right-hand side there.
pub(super) type Chain = [f64; 5];

/// Adds a node with a link `onward` to the chain, and eliminates it. Also gives the inverse of its pivot.
#[inline(always)]
fn extended(
    [first_surplus, first_rhs, link, carried_surplus, carried_rhs]: Chain,
    [surplus, rhs, onward]: [f64; 3],
) -> (Chain, f64) {
    let (surplus, rhs) = (surplus + carried_surplus, rhs + carried_rhs);
    let inverse = (link + onward + surplus).recip();
    let (back, forth) = (link * inverse, onward * inverse);
    let through = if back < NEGLIGIBLE { 0.0 } else { back * onward };
    ([first_surplus + back * surplus, first_rhs + back * rhs, through, forth * surplus, forth * rhs], inverse)
}

impl Tridiagonal<'_> {
    /// Writes the chain of each column, and says whether every pivot was positive.
    ///
    /// # Safety
    /// No one may be writing these columns.
    pub unsafe fn condense(
        &self,
        slab: &Slab,
        columns: &Columns<'_>,
        scratch: &mut [f64],
        out: &mut [Chain],
    ) -> bool {
        let (axis, (along_x, along_y), width) = (self.axis, columns.eigenvalues, out.len());
        let mut rows = scratch.chunks_exact_mut(width);
        let [a, b, c, d, e] = [(); 5].map(|()| &mut rows.next().expect("scratch is long enough")[..width]);
        let (along_x, ahead, mut is_sound) = (&along_x[..width], columns.bytes_ahead(), true);
        vectorized!(for level in axis.unknowns.clone() {
            // SAFETY: the caller lends these columns.
            let given = &unsafe { columns.row(level) }[..width];
            let ((constant, slope), gain) = (self.surplus(level, along_y), self.gain * axis.masses[level]);
            let onward = self.c * axis.links[level];
            prefetch_row(given, ahead);
            if level == axis.unknowns.start {
                // A link to the rank below is part of that one's chain.
                let lost = if slab.own.start > 0 { 0.0 } else { self.c * axis.link_before(level) };
                for i in 0..width {
                    [a[i], b[i], c[i], d[i], e[i]] =
                        [constant + slope * along_x[i] + lost, gain * given[i], onward, 0.0, 0.0];
                }
                continue;
            }
            for i in 0..width {
                let node = [constant + slope * along_x[i], gain * given[i], onward];
                let (chain, inverse) = extended([a[i], b[i], c[i], d[i], e[i]], node);
                [a[i], b[i], c[i], d[i], e[i]] = chain;
                is_sound &= inverse > 0.0;
            }
        });
        for (i, out) in out.iter_mut().enumerate() {
            // After the last unknown of all comes at most a node that counts as zero.
            *out = if slab.own.end < slab.levels {
                [a[i], b[i], c[i], d[i], e[i]]
            } else {
                [a[i] + c[i], b[i], 0.0, 0.0, 0.0]
            };
        }
        is_sound
    }
}

pub(super) struct Seams {
    ranks: Ranks,
    /// For each column: this rank's chain, and then the values of its first unknown and of the next rank's.
    pub chains: Vec<Chain>,
    pub values: Vec<[f64; 2]>,
    /// The same of each rank, for the columns whose rings this one solves.
    shared_chains: Vec<Chain>,
    shared_values: Vec<[f64; 2]>,
    /// For each rank: its node's value, as a constant and the shares of the first node and of the next.
    substitutions: Vec<[f64; 3]>,
}

impl Seams {
    /// The planes of values that it keeps.
    pub const PLANES: usize = 14;

    pub fn new(ranks: Ranks, columns: usize) -> Self {
        let shared = columns.div_ceil(ranks.count) * ranks.count;
        Self {
            ranks,
            chains: vec![Chain::default(); columns],
            values: vec![[0.0; 2]; columns],
            shared_chains: vec![Chain::default(); shared],
            shared_values: vec![[0.0; 2]; shared],
            substitutions: vec![[0.0; 3]; ranks.count],
        }
    }

    /// Finds `values` from the `chains` of all ranks, and says whether every pivot here was positive.
    pub fn solve(&mut self) -> bool {
        let Self { ranks, chains, values, shared_chains, shared_values, substitutions } = self;
        let columns_of =
            |rank: usize| chains.len() * rank / ranks.count..chains.len() * (rank + 1) / ranks.count;
        let (share, mut is_sound) = (columns_of(ranks.rank).len(), true);
        for (to, from) in ranks.rounds() {
            ranks.pass((to, &chains[columns_of(to)]), (from, &mut shared_chains[from * share..][..share]));
        }
        for column in 0..share {
            let mut ring = shared_chains[column];
            for (rank, substitution) in substitutions.iter_mut().enumerate().skip(1) {
                let [surplus, rhs, onward, carried_surplus, carried_rhs] =
                    shared_chains[rank * share + column];
                let (longer, inverse) = extended(ring, [surplus, rhs, onward]);
                *substitution = [rhs + ring[4], ring[2], onward].map(|term| term * inverse);
                ring =
                    [longer[0], longer[1], longer[2], longer[3] + carried_surplus, longer[4] + carried_rhs];
                is_sound &= inverse > 0.0;
            }
            // The node after the last is the first again.
            let (surplus, rhs) = (ring[0] + ring[3], ring[1] + ring[4]);
            let (first, mut next) = (rhs / surplus, rhs / surplus);
            is_sound &= surplus > 0.0;
            for (rank, [constant, of_first, of_next]) in substitutions.iter().enumerate().rev() {
                let value = if rank == 0 { first } else { constant + of_first * first + of_next * next };
                shared_values[rank * share + column] = [value, std::mem::replace(&mut next, value)];
            }
        }
        for (to, from) in ranks.rounds() {
            ranks.pass((to, &shared_values[to * share..][..share]), (from, &mut values[columns_of(from)]));
        }
        is_sound
    }
}
