//! The diffusion operator of one field, without a stored matrix.

use std::ops::Range;
use std::sync::Arc;

use super::{Links, NodeSet, Stiffness, Weights};
use crate::archive::{Archive, Serialise, Spread};
use crate::compute::{SharedMax, max_magnitude_serial, update_serial};
use crate::error::Result;
use crate::grid::{Mesh, Span};

/// An old matrix whose entries are within this factor still preconditions well.
const MOST_DRIFT: f64 = 3.0;

/// `M` and `A` of one field. `A` is a sum over links between neighbours: a link of weight `w`
/// carries the flow `w (u_a - u_b)` from `a` to `b`, which makes `A` symmetric and conservative.
///
/// At high order the links carry the coefficient at the flux points to the `stiffness`. Taken as they stand, they are the
/// *compact* operator, which preconditions the true one.
#[derive(Clone, PartialEq)]
pub(crate) struct Operator {
    pub mesh: Arc<Mesh>,
    pub mass: Arc<Weights>,
    pub links: Vec<Links>,
    /// Nodes that lose `weight * u` through the boundary, as `(node, weight)` in the order of the nodes.
    pub transfers: Vec<(usize, f64)>,
    /// Nodes that are not solved for: they hold given values or lie inside a hole.
    pub fixed: Arc<NodeSet>,
    pub stiffness: Option<Stiffness>,
}

impl Operator {
    pub fn mass_of(&self, node: usize) -> f64 {
        self.mass.at(self.mesh.lattice.index(node))
    }

    pub fn transfer_of(&self, node: usize) -> f64 {
        self.transfers
            .binary_search_by_key(&node, |transfer| transfer.0)
            .map_or(0.0, |at| self.transfers[at].1)
    }

    /// The places of those at the own nodes.
    fn own_transfers(&self) -> Range<usize> {
        let (own, place) =
            (self.mesh.slab.own_nodes(), |node| self.transfers.partition_point(|transfer| transfer.0 < node));
        place(own.start)..place(own.end)
    }

    /// The transfers of one block, each with its place in it.
    #[inline(always)]
    pub(super) fn transfers_in(&self, span: &Span) -> impl Iterator<Item = (usize, f64)> {
        let from_here = &self.transfers[self.transfers.partition_point(|transfer| transfer.0 < span.start)..];
        from_here
            .iter()
            .map(|&(node, weight)| (node - span.start, weight))
            .take_while(|&(at, _)| at < span.len)
    }

    /// The weights of the links along `axis`, if there are any.
    pub fn along(&self, axis: usize) -> Option<&Weights> {
        self.links.iter().find(|links| links.offset == Mesh::offset(axis, 1)).map(|links| &links.weights)
    }

    /// Whether some entry of `M + cA` differs from that of `earlier` by more than the factor [`MOST_DRIFT`].
    pub fn has_drifted_from(&self, earlier: &Self, c: f64) -> bool {
        let drifted = |mass: f64, now: f64, then: f64| {
            c * (now - then).abs() > (MOST_DRIFT - 1.0) * (mass + c * now.abs().min(then.abs()))
        };
        let [count] = self.mesh.own.sum(
            #[inline(always)]
            |span, _| {
                let ((mass, mass_scale), mut any) = (self.mass.block(span), false);
                for (now, then) in self.links.iter().zip(&earlier.links) {
                    let ((now, now_scale), (then, then_scale)) =
                        (now.weights.block(span), then.weights.block(span));
                    for ((mass, now), then) in mass.iter().zip(now).zip(then) {
                        any |= drifted(mass * mass_scale, now * now_scale, then * then_scale);
                    }
                }
                [f64::from(any)]
            },
        );
        let mut transfers =
            self.transfers[self.own_transfers()].iter().zip(&earlier.transfers[self.own_transfers()]);
        self.mesh.ranks().any(
            count > 0.0 || transfers.any(|(&(node, now), &(_, then))| drifted(self.mass_of(node), now, then)),
        )
    }

    /// The time in which the transfers alone would empty a field that is the same everywhere.
    pub fn emptying_time(&self) -> f64 {
        let [volume] = self
            .mesh
            .own
            .sum(|span, _| [self.mass.block(span).1 * self.mass.block(span).0.iter().sum::<f64>()]);
        let transfer = self.transfers[self.own_transfers()].iter().map(|transfer| transfer.1).sum();
        let [volume, transfer] = self.mesh.ranks().sum([volume, transfer]);
        volume / transfer.max(0.0)
    }

    /// The number of nodes that are solved for, on all ranks.
    pub fn unknowns(&self) -> usize {
        let own = &self.mesh.own;
        let free = (0..own.block_count())
            .map(|block| own.block(block))
            .map(|span| span.len - self.fixed.count_in(&span));
        self.mesh.ranks().total(free.sum())
    }

    /// Gershgorin's bound on the eigenvalues of `A / M`, or at high order an estimate from that.
    pub fn largest_rate(&self) -> f64 {
        let most = SharedMax::default();
        self.mesh.own.visit_with_scratch(
            #[inline(always)]
            |span, sums| {
                let (masses, mass_scale) = self.mass.block(span);
                sums.fill(0.0);
                for links in &self.links {
                    let (weights, scale) = links.weights.block(span);
                    update_serial(sums, [weights], |sum, [weight]| sum + 2.0 * (weight * scale).abs());
                    // The links that end here start one row over, or one node back in this row.
                    let Some(index) = self
                        .mesh
                        .shifted([0, span.index[1], span.index[2]], [0, -links.offset[1], -links.offset[2]])
                    else {
                        continue;
                    };
                    let (row, scale) = links.weights.block(&self.mesh.lattice.row(index));
                    let back = usize::from(links.offset[0] != 0);
                    let skipped = back.saturating_sub(span.index[0]);
                    if skipped > 0 && self.mesh.lines[0].is_periodic() {
                        sums[0] += 2.0 * (row[row.len() - 1] * scale).abs();
                    }
                    update_serial(
                        &mut sums[skipped..],
                        [&row[span.index[0] + skipped - back..]],
                        |sum, [weight]| sum + 2.0 * (weight * scale).abs(),
                    );
                }
                self.transfers_in(span).for_each(|(at, weight)| sums[at] += weight.abs());
                update_serial(sums, [masses], |sum, [mass]| sum / (mass * mass_scale));
                self.fixed.fill_block(span, sums, 0.0);
                most.raise(max_magnitude_serial(sums.iter().copied()));
            },
        );
        self.mesh.ranks().max(most.take()) * self.mesh.stiffening(2)
    }

    /// Calls `visit(neighbour, weight)` for each link at a node.
    #[inline]
    pub fn for_each_neighbour(&self, index: [usize; 3], mut visit: impl FnMut([usize; 3], f64)) {
        for Links { offset, weights } in &self.links {
            if let Some(before) = self.mesh.shifted(index, offset.map(|step| -step)) {
                visit(before, weights.at(before));
            }
            if let Some(after) = self.mesh.shifted(index, *offset) {
                visit(after, weights.at(index));
            }
        }
    }
}

impl Serialise for Operator {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        for (at, links) in self.links.iter_mut().enumerate() {
            if let Weights::Nodes(_, weights) = &mut links.weights {
                archive.array(at, weights, Spread::Nodes)?;
            }
        }
        let own = self.own_transfers();
        let mut weights: Vec<f64> = self.transfers[own.clone()].iter().map(|transfer| transfer.1).collect();
        archive.array("transfers", &mut weights, Spread::Pieces)?;
        self.transfers[own].iter_mut().zip(weights).for_each(|(transfer, weight)| transfer.1 = weight);
        Ok(())
    }
}

impl Operator {
    /// The least and the greatest magnitude of some `values` at the nodes that are solved for, over all ranks.
    pub fn extremes_at_free_nodes(&self, values: &[f64]) -> [f64; 2] {
        let extremes = <[SharedMax; 2]>::default();
        self.mesh.own.visit_with_scratch(
            #[inline(always)]
            |span, own| {
                for (extreme, is_least) in extremes.iter().zip([true, false]) {
                    update_serial(
                        own,
                        [&values[span.range()]],
                        |_, [value]| if is_least { value.recip() } else { value },
                    );
                    self.fixed.fill_block(span, own, 0.0);
                    extreme.raise(max_magnitude_serial(own.iter().copied()));
                }
            },
        );
        let [reciprocal, most] = self.mesh.ranks().maxima(extremes.map(|extreme| extreme.take()));
        [reciprocal.recip(), most]
    }
}
