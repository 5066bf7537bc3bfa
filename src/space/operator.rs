//! The diffusion operator of one field, without a stored matrix.

use std::sync::Arc;

use super::{NodeSet, Weights};
use crate::compute::vectorized;
use crate::grid::{Mesh, Span};

/// `M` and `A` of one field. `A` is a sum over links between neighbours: a link of weight `w`
/// carries the flow `w (u_a - u_b)` from `a` to `b`, which makes `A` symmetric and conservative.
#[derive(PartialEq)]
pub(crate) struct Operator {
    pub mesh: Arc<Mesh>,
    pub mass: Weights,
    pub links: Vec<Links>,
    /// Nodes whose values are given and not solved for.
    pub fixed: NodeSet,
}

/// The links from each node to the one `offset` away.
#[derive(PartialEq)]
pub(crate) struct Links {
    pub offset: [i8; 3],
    pub weights: Weights,
}

impl Operator {
    pub fn new(mesh: &Arc<Mesh>, diffusion: f64, fixed: NodeSet) -> Self {
        let along = |axis: usize| {
            let line = &mesh.lines[axis];
            let mut factors = mesh.lines.each_ref().map(|line| line.widths());
            for (node, factor) in factors[axis].iter_mut().enumerate() {
                *factor = line.interval_after(node).map_or(0.0, |interval| diffusion / line.gaps[interval]);
            }
            Links { offset: std::array::from_fn(|a| i8::from(a == axis)), weights: Weights::product(factors) }
        };
        let links = if diffusion > 0.0 { (0..mesh.dimension).map(along).collect() } else { Vec::new() };
        Self { mesh: mesh.clone(), mass: Weights::volumes(mesh), links, fixed }
    }

    /// The number of nodes that are solved for.
    pub fn unknowns(&self) -> usize {
        self.mesh.len() - self.fixed.len()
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
        self.mesh.lattice.for_each_block(out, |span, out| self.rate_in_block(u, span, out));
    }

    fn rate_in_block(&self, u: &[f64], span: &Span, out: &mut [f64]) {
        out.fill(0.0);
        vectorized!({
            for links in &self.links {
                self.add_inflow(links, false, u, span, out);
                self.add_inflow(links, true, u, span, out);
            }
            let (mass, scale) = self.mass.block(span);
            out.iter_mut().zip(mass).for_each(|(out, mass)| *out /= mass * scale);
        });
        self.fixed.fill_block(span, out, 0.0);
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
