//! The part of the source that all threads share.

use std::sync::Arc;

use super::exceptions::Exceptions;
use crate::compute::vectorized;
use crate::grid::{BLOCK, Layout, Mesh, Span};
use crate::problem::{Arguments, Block, Kernel, Problem, Sites, Strided, Usage};
use crate::space::{Derivatives, Means, NodeSet};

pub(super) struct Evaluator {
    pub mesh: Arc<Mesh>,
    pub layout: Layout,
    pub kernel: Box<dyn Kernel>,

    /// The derivatives that the kernel reads.
    pub derivatives: Derivatives,

    /// For each field, the nodes that are not solved for.
    pub fixed: Vec<Arc<NodeSet>>,
    pub exceptions: Exceptions,
    /// The time that was set last.
    t: f64,
}

impl Evaluator {
    pub fn new(problem: &Problem, fixed: Vec<Arc<NodeSet>>, means: Means) -> Self {
        let (mesh, sites) = (problem.mesh.clone(), Sites::nodes(&problem.mesh));
        Self {
            layout: problem.layout(),
            kernel: problem.source.clone().bind(&sites, Usage::Repeated),

            derivatives: Derivatives::of_state(problem, problem.source.needs().gradients),

            fixed,
            exceptions: Exceptions::of_source(problem, means),
            t: f64::NAN,
            mesh,
        }
    }

    pub fn take_in(&mut self, t: f64, u: &[f64]) {
        self.t = t;
        self.derivatives.take_in(u);
        self.kernel.set_time(t);
    }

    /// The scratch for one array a field.
    pub fn results_len(&self) -> usize {
        self.fixed.len() * BLOCK
    }

    pub fn gradients_len(&self) -> usize {
        self.derivatives.wanted.len() * BLOCK
    }

    /// One block of the state `u`, with its `derivatives` written to `gradients`.
    pub fn arguments<'a>(
        &self,
        derivatives: &Derivatives,
        u: &'a [f64],
        span: &Span,
        gradients: &'a mut [f64],
    ) -> Arguments<'a> {
        vectorized!(derivatives.write(u, span, gradients));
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
        self.exceptions.correct(&self.mesh, self.t, block, results);
    }
}
