//! The part of the source that all threads share.

use std::sync::Arc;

use super::exceptions::Exceptions;
use crate::compute::vectorized;
use crate::grid::{BLOCK, Layout, Mesh, Span};
use crate::problem::{Arguments, Block, Kernel, Problem, Sites, Sizes, Strided, Tangent, Usage};
use crate::space::{Gradient, Means, NodeSet};

pub(super) struct Evaluator {
    pub mesh: Arc<Mesh>,
    pub layout: Layout,
    pub kernel: Box<dyn Kernel>,
    pub tangent: Tangent,
    /// The derivatives that the kernel reads, as `(field, axis)`.
    pub gradients: Vec<(usize, usize)>,
    /// For each field, the nodes that are not solved for.
    pub fixed: Vec<Arc<NodeSet>>,
    pub exceptions: Exceptions,
    gradient: Gradient,
    /// The time that was set last.
    t: f64,
}

impl Evaluator {
    pub fn new(problem: &Problem, fixed: Vec<Arc<NodeSet>>, means: Means) -> Self {
        let (mesh, sites) = (problem.mesh.clone(), Sites::nodes(&problem.mesh));
        Self {
            layout: problem.layout(),
            kernel: problem.source.clone().bind(&sites, Usage::Repeated),
            tangent: Tangent::new(&problem.source, fixed.len(), &sites),
            gradients: problem.source.needs().gradients,
            fixed,
            exceptions: Exceptions::new(&problem.source, means),
            gradient: Gradient::new(&mesh),
            t: f64::NAN,
            mesh,
        }
    }

    pub fn set_time(&mut self, t: f64) {
        self.t = t;
        self.kernel.set_time(t);
    }

    pub fn set_time_of_tangent(&mut self, t: f64) {
        self.t = t;
        self.tangent.set_time(t);
    }

    /// The scratch for one array a field.
    pub fn results_len(&self) -> usize {
        self.fixed.len() * BLOCK
    }

    pub fn gradients_len(&self) -> usize {
        self.gradients.len() * BLOCK
    }

    /// One block of the state `u`, with its derivatives written to `gradients`.
    pub fn arguments<'a>(&self, u: &'a [f64], span: &Span, gradients: &'a mut [f64]) -> Arguments<'a> {
        vectorized!(
            for (&(field, axis), out) in self.gradients.iter().zip(gradients.chunks_exact_mut(BLOCK)) {
                self.gradient.in_block(axis, self.layout.part(u, field), span, out);
            }
        );
        Arguments {
            gradients: Strided::in_blocks(gradients),
            ..Arguments::of_fields(u, &self.mesh.lattice, span)
        }
    }

    pub fn clear_fixed(&self, span: &Span, results: &mut [f64]) {
        for (fixed, values) in self.fixed.iter().zip(results.chunks_exact_mut(BLOCK)) {
            fixed.fill_block(span, values, 0.0);
        }
    }

    pub fn write_value(&self, block: &Block<'_>, scratch: &mut [f64], results: &mut [f64]) {
        self.kernel.evaluate(block, scratch, results);
        self.exceptions.correct(&self.mesh, self.t, block, None, results);
    }

    /// Writes the change of `f`, and zero at nodes that are not solved for.
    pub fn write_tangent(&self, block: &Block<'_>, sizes: &[f64], scratch: &mut [f64], results: &mut [f64]) {
        self.tangent.evaluate(
            block,
            Sizes { fields: sizes, spacing: self.mesh.shortest_gap() },
            scratch,
            results,
        );
        self.exceptions.correct(&self.mesh, self.t, block, Some(sizes), results);
        self.clear_fixed(&block.span, results);
    }
}
