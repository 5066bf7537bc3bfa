//! A function of the fields and the globals, a block of nodes at a time.

use std::sync::Arc;

use super::partial_arrays::NodeInputs;
use super::source::Exceptions;
use crate::compute::{Disjoint, Workers, sum_serial, vectorized};
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{Kernel, Problem, SharedFunction, Sites, Usage};
use crate::space::{Derivatives, Means, Weights};

/// A `state` is the fields and the globals.
pub(crate) struct NodeValues {
    mesh: Arc<Mesh>,
    kernel: Box<dyn Kernel>,
    pub(super) exceptions: Exceptions,
    pub(super) derivatives: Derivatives,
    workers: Workers,
}

impl NodeValues {
    pub fn new(problem: &Problem, function: &SharedFunction) -> Self {
        Self::with_means(problem, function, Means::default())
    }

    /// For a state whose fields are [extended](crate::space::Extended) already.
    pub fn of_extended_state(problem: &Problem, function: &SharedFunction) -> Self {
        Self {
            derivatives: Derivatives::new(&problem.mesh, function.needs().gradients),
            ..Self::new(problem, function)
        }
    }

    pub(super) fn with_means(problem: &Problem, function: &SharedFunction, means: Means) -> Self {
        let mesh = &problem.mesh;
        let (sites, needs) = (Sites::nodes(mesh), function.needs());
        let kernel = function.clone().bind(&sites, Usage::Repeated);
        let workers = sites
            .workers((1 + needs.fields_spanned() + needs.gradients.len()) * BLOCK + kernel.scratch_len());
        Self {
            mesh: mesh.clone(),
            exceptions: Exceptions::new(function, means),
            derivatives: Derivatives::of_state(problem, needs.gradients),
            kernel,
            workers,
        }
    }

    pub fn write(&mut self, t: f64, state: [&[f64]; 2], out: &mut [f64]) {
        self.write_where(t, state, |_| true, out);
    }

    pub(super) fn write_where(
        &mut self,
        t: f64,
        state: [&[f64]; 2],
        is_wanted: impl Fn(&Span) -> bool + Sync,
        out: &mut [f64],
    ) {
        let out = Disjoint::new(out);
        // SAFETY: blocks do not overlap, and each is visited once.
        self.visit(t, state, is_wanted, |_, span, values| {
            unsafe { out.range(span.range()) }.copy_from_slice(values)
        });
    }

    /// Writes its integral over each block of own nodes.
    pub(super) fn integrate(&mut self, t: f64, state: [&[f64]; 2], volumes: &Weights, sums: &mut [f64]) {
        let (sums, term) =
            (Disjoint::new(sums), |volume: f64, value: f64| if volume > 0.0 { volume * value } else { 0.0 });
        self.visit(
            t,
            state,
            |_| true,
            |block, span, values| {
                let (volumes, scale) = volumes.block(span);
                // SAFETY: each block is visited once.
                let sum = unsafe { sums.range(block..block + 1) };
                sum[0] = scale * vectorized!(sum_serial(volumes, values, term));
            },
        );
    }

    fn visit(
        &mut self,
        t: f64,
        [u, globals]: [&[f64]; 2],
        is_wanted: impl Fn(&Span) -> bool + Sync,
        consume: impl Fn(usize, &Span, &[f64]) + Sync,
    ) {
        self.kernel.set_time(t);
        self.derivatives.take_in(u);
        let (mesh, needs) = (&*self.mesh, &self.exceptions.needs);
        let inputs = NodeInputs { globals, ..NodeInputs::of_state(u, &self.derivatives) };
        self.workers.run(mesh.own.block_count(), |number, scratch| {
            let (span, (results, scratch)) = (mesh.own.block(number), scratch.split_at_mut(BLOCK));
            if !is_wanted(&span) {
                return;
            }
            let (block, scratch) = inputs.block(mesh, needs, span, scratch);
            self.kernel.evaluate(&block, scratch, results);
            self.exceptions.correct(mesh, t, &block, results);
            consume(number, &span, &results[..span.len]);
        });
    }
}
