//! The diffusion operator of one field, without a stored matrix.

use std::ops::Range;
use std::sync::Arc;

use super::{NodeSet, Weights};
use crate::archive::{Archive, Keep, Spread};
use crate::compute::{
    Disjoint, SharedMax, max_magnitude_serial, prefetch_next, sum_serial, update, update_serial,
};
use crate::error::Result;
use crate::grid::{Mesh, Span};
use crate::stopwatch::Lap;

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

    /// The places of those at the own nodes.
    fn own_transfers(&self) -> Range<usize> {
        let (own, place) =
            (self.mesh.slab.own_nodes(), |node| self.transfers.partition_point(|transfer| transfer.0 < node));
        place(own.start)..place(own.end)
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
        let _lap = Lap::start("integrals", 8 * values.len());
        self.mesh.ranks().sum(self.mesh.own.sum(
            #[inline(always)]
            |span, _| {
                let ((mass, scale), values) = (self.mass.block(span), &values[span.range()]);
                [
                    scale * sum_serial(mass, values, |mass, u| mass * u),
                    scale * sum_serial(mass, values, |mass, u| mass * u.abs()),
                ]
            },
        ))
    }

    /// The number of nodes that are solved for, on all ranks.
    pub fn unknowns(&self) -> usize {
        let [fixed] = self.mesh.own.sum(|span, flags| {
            flags.fill(0.0);
            self.fixed.fill_block(span, flags, 1.0);
            [flags.iter().sum()]
        });
        self.mesh.ranks().total(self.mesh.slab.own_nodes().len() - fixed as usize)
    }

    /// Gershgorin's bound on the eigenvalues of `A / M`.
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
        self.mesh.ranks().max(most.take())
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

    /// Writes `-A u / M` at the own nodes, and zero at fixed ones.
    pub fn rate(&self, u: &[f64], out: &mut [f64]) {
        let _lap = self.lap();
        self.mesh.own.for_each_block(
            out,
            #[inline(always)]
            |span, out| self.rate_in_block(u, span, out),
        );
    }

    /// Writes `u + c A u / M`, and gives its product with `u` in the inner product of `M`. `u` is zero at fixed nodes.
    pub fn shifted_product(&self, c: f64, u: &[f64], out: &mut [f64]) -> f64 {
        let (_lap, out) = (self.lap(), Disjoint::new(out));
        self.mesh.ranks().sum(self.mesh.own.sum(
            #[inline(always)]
            |span, weighted| {
                // SAFETY: blocks do not overlap, and each is visited once.
                let (out, own, (masses, scale)) =
                    (unsafe { out.range(span.range()) }, &u[span.range()], self.mass.block(span));
                self.rate_in_block(u, span, out);

                update_serial(out, [own], |rate, [own]| own - c * rate);
                update_serial(weighted, [own, masses], |_, [own, mass]| own * mass);
                [scale * sum_serial(out, weighted, |a, b| a * b)]
            },
        ))[0]
    }

    fn lap(&self) -> Option<Lap> {
        let weights = self.links.iter().map(|links| &links.weights).chain([&*self.mass]);
        let arrays = 2 + weights.filter(|weights| matches!(weights, Weights::Nodes(..))).count();
        Lap::start("diffusion operator", 8 * arrays * self.mesh.len())
    }

    #[inline(always)]
    fn rate_in_block(&self, u: &[f64], span: &Span, out: &mut [f64]) {
        // Along x, the neighbours of a row's two ends need not lie next to those of the rest.
        let (lattice, columns) = (&self.mesh.lattice, span.columns());
        let inner = columns.start.max(1)..columns.end.min(lattice.shape[0] - 1).max(columns.start.max(1));
        let first = [inner.start, span.index[1], span.index[2]];
        let inner = Span { index: first, start: lattice.number(first), len: inner.len() };
        out.fill(0.0);
        for links in self.links.chunks(3) {
            match links.len() {
                1 => self.add_inflow::<1>(links, u, span, &inner, out),
                2 => self.add_inflow::<2>(links, u, span, &inner, out),
                _ => self.add_inflow::<3>(links, u, span, &inner, out),
            }
        }
        self.transfers_in(span).for_each(|(at, weight)| out[at] -= weight * u[span.start + at]);
        let (masses, scale) = self.mass.block(span);
        update_serial(out, [masses], |inflow, [mass]| inflow / (mass * scale));
        self.fixed.fill_block(span, out, 0.0);
    }

    /// Adds what each node of a block receives from its two neighbours along each of `N` kinds of links.
    #[inline(always)]
    fn add_inflow<const N: usize>(
        &self,
        links: &[Links],
        u: &[f64],
        span: &Span,
        inner: &Span,
        out: &mut [f64],
    ) {
        let (mesh, len) = (&self.mesh, inner.len);
        let own_row = mesh.lattice.row([0, span.index[1], span.index[2]]);
        // For each kind and direction: the row of neighbours, and that of the weights with their factor.
        let mut rows = [[(u, u, 0.0); 2]; N];
        for (Links { offset, weights }, rows) in links.iter().zip(&mut rows) {
            for (sign, row) in [-1, 1].into_iter().zip(&mut *rows) {
                let beside = mesh.shifted(own_row.index, [0, sign * offset[1], sign * offset[2]]);
                let other = beside.map_or(own_row, |index| mesh.lattice.row(index));
                let (weights, scale) = weights.block(if sign < 0 { &other } else { &own_row });
                *row = (&u[other.range()], weights, if beside.is_some() { scale } else { 0.0 });
            }
            prefetch_next(&rows[1].1[span.columns()]);
        }
        prefetch_next(&rows[N - 1][1].0[span.columns()]);
        prefetch_next(out);

        let (mut terms, first) = (rows, inner.index[0]);
        for (links, [before, after]) in links.iter().zip(&mut terms) {
            let [lower, upper] =
                [-1, 1].map(|sign| first.wrapping_add_signed(isize::from(sign * links.offset[0])));
            *before = (&before.0[lower..][..len], &before.1[lower..][..len], before.2);
            *after = (&after.0[upper..][..len], &after.1[first..][..len], after.2);
        }
        stream_inflow(&u[inner.range()], &terms, &mut out[inner.start - span.start..][..len]);

        // The ends come last, when their rows are in cache.
        for end in [0, own_row.len - 1].into_iter().filter(|end| span.columns().contains(end)) {
            let (own, mut sum) = (u[own_row.start + end], 0.0);
            for (links, [before, after]) in links.iter().zip(&rows) {
                if let Some(lower) = mesh.lines[0].shifted(end, -links.offset[0]) {
                    sum += before.1[lower] * before.2 * (before.0[lower] - own);
                }
                if let Some(upper) = mesh.lines[0].shifted(end, links.offset[0]) {
                    sum += after.1[end] * after.2 * (after.0[upper] - own);
                }
            }
            out[end - span.index[0]] += sum;
        }
    }
}

/// Their values, the weights of the links to them, and a factor of those.
type Neighbours<'a> = (&'a [f64], &'a [f64], f64);

/// One loop for all terms keeps all their streams from memory going.
#[inline(always)]
fn stream_inflow<const N: usize>(own: &[f64], terms: &[[Neighbours<'_>; 2]; N], out: &mut [f64]) {
    let (len, mut terms) = (out.len(), *terms);
    let own = &own[..len];
    for (values, weights, _) in terms.as_flattened_mut() {
        (*values, *weights) = (&values[..len], &weights[..len]);
    }
    for i in 0..len {
        let mut sum = out[i];
        for [(before, lower, lower_scale), (after, upper, upper_scale)] in &terms {
            sum +=
                lower[i] * lower_scale * (before[i] - own[i]) + upper[i] * upper_scale * (after[i] - own[i]);
        }
        out[i] = sum;
    }
}

impl Keep for Operator {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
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
