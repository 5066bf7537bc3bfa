//! The diffusion operator of one field, without a stored matrix.

use std::sync::Arc;

use super::{NodeSet, Weights};
use crate::compute::{Disjoint, SharedMax, max_magnitude_serial, sum_serial, update, update_serial};
use crate::grid::{BLOCK, Mesh, Span};

/// `M` and `A` of one field. `A` is a sum over links between neighbours: a link of weight `w`
/// carries the flow `w (u_a - u_b)` from `a` to `b`, which makes `A` symmetric and conservative.
#[derive(Clone, PartialEq)]
pub(crate) struct Operator {
    pub mesh: Arc<Mesh>,
    pub mass: Arc<Weights>,
    pub links: Vec<Links>,
    /// Nodes that lose `weight * u` through the boundary, as `(node, weight)` in the order of the nodes.
    pub transfers: Vec<(usize, f64)>,
    /// Nodes that are not solved for: they hold given values or lie inside a hole.
    pub fixed: Arc<NodeSet>,
    /// Whether `A` leaves the integral of a field as it is.
    pub is_closed: bool,
}

/// The links from each node to the one `offset` away.
#[derive(Clone, PartialEq)]
pub(crate) struct Links {
    pub offset: [i8; 3],
    pub weights: Weights,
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

    /// The transfers of one block, each with its place in it.
    #[inline(always)]
    fn transfers_in(&self, span: &Span) -> impl Iterator<Item = (usize, f64)> {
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

    /// Whether some entry of `M + cA` is over three times, or under a third of, what it is for `earlier`.
    pub fn has_drifted_from(&self, earlier: &Self, c: f64) -> bool {
        let drifted = |mass: f64, now: f64, then: f64| {
            c * (now - then).abs() > 2.0 * (mass + c * now.abs().min(then.abs()))
        };
        let [count] = self.mesh.lattice.sum(
            #[inline(always)]
            |span| {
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
        let mut transfers = self.transfers.iter().zip(&earlier.transfers);
        count > 0.0 || transfers.any(|(&(node, now), &(_, then))| drifted(self.mass_of(node), now, then))
    }

    /// Runs `change`, which should keep the integral of a field between closed walls, and there takes back
    /// what it has added by round-off. That keeps every sign.
    pub fn conserving<R>(&self, values: &mut [f64], change: impl FnOnce(&mut [f64]) -> R) -> R {
        if !self.is_closed {
            return change(values);
        }
        let [before, _] = self.integrals(values);
        let outcome = change(values);
        let [after, of_magnitude] = self.integrals(values);
        let excess = (after - before) / of_magnitude;
        if excess.is_normal() {
            update(values, [], |value, []| value - excess * value.abs());
        }
        outcome
    }

    /// The integrals of a field and of its magnitude.
    fn integrals(&self, values: &[f64]) -> [f64; 2] {
        self.mesh.lattice.sum(
            #[inline(always)]
            |span| {
                let ((mass, scale), values) = (self.mass.block(span), &values[span.range()]);
                [
                    scale * sum_serial(mass, values, |mass, u| mass * u),
                    scale * sum_serial(mass, values, |mass, u| mass * u.abs()),
                ]
            },
        )
    }

    /// The number of nodes that are solved for.
    pub fn unknowns(&self) -> usize {
        self.mesh.len() - self.fixed.len()
    }

    /// Gershgorin's bound on the eigenvalues of `A / M`.
    pub fn largest_rate(&self) -> f64 {
        let most = SharedMax::default();
        self.mesh.lattice.visit(
            #[inline(always)]
            |span| {
                let ((masses, mass_scale), mut sums) = (self.mass.block(span), [0.0; BLOCK]);
                let sums = &mut sums[..span.len];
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
                    sums[..skipped]
                        .iter_mut()
                        .for_each(|sum| *sum += 2.0 * (row[row.len() - 1] * scale).abs());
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
        most.take()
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

    /// Writes `-A u / M`, and zero at fixed nodes.
    pub fn rate(&self, u: &[f64], out: &mut [f64]) {
        self.mesh.lattice.for_each_block(
            out,
            #[inline(always)]
            |span, out| self.rate_in_block(u, span, out),
        );
    }

    /// Writes `u + c A u / M`, and gives its product with `u` in the inner product of `M`. `u` is zero at fixed nodes.
    pub fn shifted_product(&self, c: f64, u: &[f64], out: &mut [f64]) -> f64 {
        let out = Disjoint::new(out);
        self.mesh.lattice.sum(
            #[inline(always)]
            |span| {
                // SAFETY: blocks do not overlap, and each is visited once.
                let (out, own, (masses, scale)) =
                    (unsafe { out.range(span.range()) }, &u[span.range()], self.mass.block(span));
                self.rate_in_block(u, span, out);
                let mut weighted = [0.0; BLOCK];
                update_serial(out, [own], |rate, [own]| own - c * rate);
                update_serial(&mut weighted[..span.len], [own, masses], |_, [own, mass]| own * mass);
                [scale * sum_serial(out, &weighted, |a, b| a * b)]
            },
        )[0]
    }

    #[inline(always)]
    fn rate_in_block(&self, u: &[f64], span: &Span, out: &mut [f64]) {
        out.fill(0.0);
        self.links.iter().for_each(
            #[inline(always)]
            |links| self.add_inflow(links, u, span, out),
        );
        self.transfers_in(span).for_each(|(at, weight)| out[at] -= weight * u[span.start + at]);
        let (masses, scale) = self.mass.block(span);
        update_serial(out, [masses], |inflow, [mass]| inflow / (mass * scale));
        self.fixed.fill_block(span, out, 0.0);
    }

    /// Adds what each node of a block receives from its two neighbours along `links`.
    #[inline(always)]
    fn add_inflow(&self, Links { offset, weights }: &Links, u: &[f64], span: &Span, out: &mut [f64]) {
        let (mesh, backward, own) = (&self.mesh, offset.map(|step| -step), &u[span.range()]);
        // Along x, the neighbours of a row's two ends need not lie next to those of the rest.
        let (columns, margin) = (span.columns(), usize::from(offset[0] != 0));
        let inner = columns.start.max(margin)..columns.end.min(mesh.lattice.shape[0] - margin);
        for i in (columns.start..inner.start).chain(inner.end.max(inner.start)..columns.end) {
            let (index, at) = ([i, span.index[1], span.index[2]], i - columns.start);
            let from = |other: [usize; 3], edge: [usize; 3]| {
                weights.at(edge) * (u[mesh.lattice.number(other)] - own[at])
            };
            out[at] += mesh.shifted(index, backward).map_or(0.0, |before| from(before, before))
                + mesh.shifted(index, *offset).map_or(0.0, |after| from(after, index));
        }
        if inner.is_empty() {
            return;
        }
        let here = [inner.start, span.index[1], span.index[2]];
        let span_at = |index: [usize; 3]| Span { index, start: mesh.lattice.number(index), len: inner.len() };
        // A node without a neighbour takes itself for one, which adds nothing.
        let (before, after) = (
            span_at(mesh.shifted(here, backward).unwrap_or(here)),
            span_at(mesh.shifted(here, *offset).unwrap_or(here)),
        );
        let ((lower, lower_scale), (upper, upper_scale)) =
            (weights.block(&before), weights.block(&span_at(here)));
        let inputs = [&u[span_at(here).range()], &u[before.range()], &u[after.range()], lower, upper];
        update_serial(
            &mut out[inner.start - columns.start..][..inner.len()],
            inputs,
            |sum, [own, before, after, lower, upper]| {
                sum + (lower * lower_scale * (before - own) + upper * upper_scale * (after - own))
            },
        );
    }
}
