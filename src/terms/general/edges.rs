//! A flux along one axis, at the middle of each edge. It reads the means of the values at the edge's ends, their
//! difference, and the means of their other derivatives.

use super::upwinding::Upwinding;
use super::{Fluxes, Shared};
use crate::compute::{Disjoint, Workers, update_serial, vectorized};
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{
    Arguments, AxisFlux, Block, Kernel, Needs, Problem, SharedFunction, Sites, Strided, Usage,
};
use crate::space::{Weights, at_flux_points};
use crate::terms::sum::FieldTerms;

/// An evaluation costs about as much as streaming so many values for each edge.
const WORK_PER_EDGE: usize = 4;

/// All that a flux is evaluated from.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub shared: &'a Shared,
    /// Derivatives at the nodes, each after its field and its axis.
    pub slopes: &'a [((usize, usize), Vec<f64>)],
    pub fields: &'a [FieldTerms],
    pub kind: Fluxes,
}

/// The edges that start at the nodes of a block.
#[derive(Clone, Copy)]
pub(super) struct Edges<'a> {
    pub around: Surroundings<'a>,
    pub span: Span,
    pub axis: usize,
    pub inverse_gaps: &'a [f64],
    pub areas: &'a [f64],
}

impl Edges<'_> {
    /// Writes `combine` of the `values` at both ends of each edge, and of its reciprocal length.
    #[inline(always)]
    pub fn across(&self, values: &[f64], out: &mut [f64], combine: impl Fn([f64; 3]) -> f64) {
        let mut spare = [0.0; BLOCK];
        let next = self.around.shared.mesh.shifted_block(
            values,
            &self.span,
            Mesh::offset(self.axis, 1),
            0.0,
            &mut spare,
        );
        update_serial(
            &mut out[..self.span.len],
            [&values[self.span.range()], next, self.inverse_gaps],
            |_, inputs| combine(inputs),
        );
    }
}

/// A function at the middle of the edges along one axis.
pub(super) struct EdgeFunction {
    pub kernel: Box<dyn Kernel>,
    pub needs: Needs,
}

/// Room for the arguments of an [`EdgeFunction`] on one block, and for its kernel.
pub(super) struct Inputs<'a> {
    function: &'a EdgeFunction,
    span: Span,
    pub values: &'a mut [f64],
    pub gradients: &'a mut [f64],
    scratch: &'a mut [f64],
}

impl EdgeFunction {
    pub fn new(function: &SharedFunction, mesh: &Mesh, axis: usize) -> Self {
        let function = &if mesh.cuts.is_some() {
            at_flux_points(mesh, function, &[axis], (0.0, &[]))
        } else {
            function.clone()
        };
        Self {
            kernel: function.clone().bind(&Sites::staggered(mesh, &[axis]), Usage::Repeated),
            needs: function.needs(),
        }
    }

    pub fn scratch_len(&self) -> usize {
        (self.needs.fields_spanned() + self.needs.gradients.len()) * BLOCK + self.kernel.scratch_len()
    }

    #[inline(always)]
    pub fn gather<'a>(&'a self, edges: &Edges<'_>, scratch: &'a mut [f64]) -> Inputs<'a> {
        let (values, scratch) = scratch.split_at_mut(self.needs.fields_spanned() * BLOCK);
        let (gradients, scratch) = scratch.split_at_mut(self.needs.gradients.len() * BLOCK);
        let Surroundings { shared, slopes, fields, .. } = edges.around;
        for &field in &self.needs.values {
            edges.across(shared.smooth_field(field), &mut values[field * BLOCK..], |[own, next, _]| {
                0.5 * (own + next)
            });
        }
        for (&(field, axis), out) in self.needs.gradients.iter().zip(gradients.chunks_mut(BLOCK)) {
            match slopes.iter().find(|(of, _)| axis != edges.axis && *of == (field, axis)) {
                Some((_, slopes)) => edges.across(slopes, out, |[own, next, _]| 0.5 * (own + next)),
                None => {
                    edges.across(shared.smooth_field(field), out, |[own, next, inverse_gap]| {
                        (next - own) * inverse_gap
                    });
                    // A flow down the gradient of a field that diffuses then has that field's divergence.
                    if let Some(own) = fields.get(field) {
                        own.sides.rim.for_each_rise(
                            axis,
                            edges.span.range(),
                            shared.field(field),
                            |node, rise| {
                                out[node - edges.span.start] =
                                    rise * edges.inverse_gaps[node - edges.span.start];
                            },
                        );
                    }
                }
            }
        }
        Inputs { function: self, span: edges.span, values, gradients, scratch }
    }
}

impl Inputs<'_> {
    #[inline(always)]
    pub fn evaluate(&mut self, out: &mut [f64]) {
        let [values, gradients] = [&*self.values, &*self.gradients].map(Strided::in_blocks);
        self.function.kernel.evaluate(
            &Block::new(self.span, Arguments { values, gradients }),
            self.scratch,
            out,
        );
    }
}

pub(super) struct EdgeFlux {
    axis: usize,
    rows: Vec<usize>,
    function: EdgeFunction,
    upwinding: Option<Upwinding>,
    areas: Weights,
    /// For each node along the axis, zero if no edge starts there.
    inverse_gaps: Vec<f64>,
    workers: Workers,
}

impl EdgeFlux {
    pub fn new(problem: &Problem, flux: &AxisFlux, fields: &[FieldTerms]) -> Self {
        let (mesh, axis) = (&problem.mesh, flux.axis);
        let (function, upwinding) =
            (EdgeFunction::new(&flux.on_edges, mesh, axis), Upwinding::new(problem, flux, fields));
        let scratch_len = (flux.rows.len() + 2) * BLOCK
            + function.scratch_len()
            + upwinding.as_ref().map_or(0, Upwinding::scratch_len);
        let line = &mesh.lines[axis];
        Self {
            axis,
            rows: flux.rows.iter().map(|&(row, _)| row).collect(),
            areas: Weights::faces(mesh, axis, |_| 1.0),
            inverse_gaps: (0..line.nodes.len())
                .map(|node| line.gaps.get(node).map_or(0.0, |gap| gap.recip()))
                .collect(),
            workers: Workers::new(WORK_PER_EDGE * mesh.len(), scratch_len),
            function,
            upwinding,
        }
    }

    /// `out` has the rows from `first_row` on, and `fluxes` is room for those of all edges.
    pub fn add_divergence(
        &mut self,
        around: Surroundings<'_>,
        fluxes: &mut [f64],
        first_row: usize,
        out: &mut [f64],
    ) {
        self.write_fluxes(around, fluxes);
        let (mesh, len) = (&around.shared.mesh, around.shared.mesh.len());
        for (row, fluxes) in self.rows.iter().zip(fluxes.chunks(len)) {
            mesh.own.for_each_block(
                &mut out[(row - first_row) * len..][..len],
                #[inline(always)]
                |span, out| {
                    let mut spare = [0.0; BLOCK];
                    let before =
                        mesh.shifted_block(fluxes, span, Mesh::offset(self.axis, -1), 0.0, &mut spare);
                    let inputs =
                        [&fluxes[span.range()], before, &around.shared.inverse_volumes[span.range()]];
                    update_serial(out, inputs, |sum, [after, before, inverse_volume]| {
                        sum + (after - before) * inverse_volume
                    });
                },
            );
        }
    }

    /// Writes each flux times the area of its face.
    fn write_fluxes(&mut self, around: Surroundings<'_>, fluxes: &mut [f64]) {
        let (mesh, axis, fluxes) = (&around.shared.mesh, self.axis, Disjoint::new(fluxes));
        self.function.kernel.set_time(around.shared.t);
        self.upwinding.iter_mut().for_each(|upwinding| upwinding.prepare(around.shared));
        self.workers.run(mesh.lattice.block_count(), |block, scratch| {
            vectorized!({
                let span = mesh.lattice.block(block);
                let (inverse_gaps, scratch) = scratch.split_at_mut(BLOCK);
                let (areas, scratch) = scratch.split_at_mut(BLOCK);
                let (results, scratch) = scratch.split_at_mut(self.rows.len() * BLOCK);
                let (own, scratch) = scratch.split_at_mut(self.function.scratch_len());
                match axis {
                    0 => inverse_gaps[..span.len].copy_from_slice(&self.inverse_gaps[span.columns()]),
                    _ => inverse_gaps.fill(self.inverse_gaps[span.index[axis]]),
                }
                let (factors, scale) = self.areas.block(&span);
                update_serial(&mut areas[..span.len], [factors], |_, [factor]| factor * scale);
                let edges = Edges { around, span, axis, inverse_gaps, areas };
                let mut inputs = self.function.gather(&edges, own);
                inputs.evaluate(results);
                if let Some(upwinding) = &self.upwinding {
                    upwinding.correct(&edges, &mut inputs, results, scratch);
                }
                for (number, results) in results.chunks(BLOCK).enumerate() {
                    let start = number * mesh.len() + span.start;
                    // SAFETY: each block of each flux is written once, and no two overlap.
                    let out = unsafe { fluxes.range(start..start + span.len) };
                    update_serial(
                        out,
                        [results, areas],
                        |_, [flux, area]| if area > 0.0 { flux * area } else { 0.0 },
                    );
                }
            });
        });
    }
}
