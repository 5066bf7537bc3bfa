//! The diffusion operator of one field, without a stored matrix.

use std::sync::Arc;

use super::{NodeSet, Weights};
use crate::compute::{SharedMax, sum_serial, update};
use crate::grid::{Mesh, Span};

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
        self.mesh.lattice.visit(|span| {
            let rate = |index: [usize; 3]| {
                let mut sum = self.transfer_of(self.mesh.lattice.number(index)).abs();
                self.for_each_neighbour(index, |_, weight| sum += 2.0 * weight.abs());
                sum / self.mass.at(index)
            };
            let nodes = span.columns().map(|i| [i, span.index[1], span.index[2]]);
            most.raise(nodes.filter(|&index| !self.fixed.contains(index)).map(rate).fold(0.0, f64::max));
        });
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
            |span, out| {
                out.fill(0.0);
                for links in &self.links {
                    self.add_inflow(links, false, u, span, out);
                    self.add_inflow(links, true, u, span, out);
                }
                let (mass, scale) = self.mass.block(span);
                out.iter_mut().zip(mass).for_each(|(out, mass)| *out /= mass * scale);
                self.fixed.fill_block(span, out, 0.0);
            },
        );
        self.transfers.iter().for_each(|&(node, weight)| out[node] -= weight * u[node] / self.mass_of(node));
    }

    /// Adds what each node of a block receives from its neighbour ahead along `links`, or behind.
    #[inline(always)]
    fn add_inflow(&self, links: &Links, ahead: bool, u: &[f64], span: &Span, out: &mut [f64]) {
        let lattice = &self.mesh.lattice;
        let offset = if ahead { links.offset } else { links.offset.map(|step| -step) };
        // The neighbours of a row's two ends need not lie next to those of the rest.
        let (columns, last) = (span.columns(), lattice.shape[0] - 1);
        for piece in [0..1, 1..last, last..last + 1] {
            let (start, end) = (piece.start.max(columns.start), piece.end.min(columns.end));
            if start >= end {
                continue;
            }
            let here = [start, span.index[1], span.index[2]];
            let Some(there) = self.mesh.shifted(here, offset) else { continue };
            let (index, len) = (if ahead { here } else { there }, end - start);
            let (weights, scale) = links.weights.block(&Span { index, start: lattice.number(index), len });
            let (own, other) = (&u[lattice.number(here)..][..len], &u[lattice.number(there)..][..len]);
            let (out, weights) = (&mut out[start - columns.start..][..len], &weights[..len]);
            for i in 0..len {
                out[i] += weights[i] * scale * (other[i] - own[i]);
            }
        }
    }
}
