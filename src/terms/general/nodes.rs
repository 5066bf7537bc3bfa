//! A function of the fields and the inner quantities, at the nodes.

use super::Shared;
use crate::compute::{Disjoint, Workers, vectorized};
use crate::error::Result;
use crate::grid::{BLOCK, Span};
use crate::problem::{Arguments, Block, Kernel, Problem, SharedFunction, Sites, Strided, Usage};
use crate::space::{Derivatives, Means};
use crate::terms::source::Exceptions;

pub(super) struct NodeFunction {
    kernel: Box<dyn Kernel>,
    exceptions: Exceptions,
    derivatives: Derivatives,
    workers: Workers,
}

impl NodeFunction {
    /// With the time and the typical values of the `start`, a term of the equation of `field` gets means where it is rough.
    pub fn new(
        problem: &Problem,
        function: &SharedFunction,
        field: usize,
        start: Option<(f64, &[f64])>,
    ) -> Result<Self> {
        let (mesh, sites) = (&problem.mesh, Sites::nodes(&problem.mesh));
        let means =
            start.map_or(Ok(Means::default()), |(t, typical)| {
                let means = Means::at_nodes(mesh, &problem.profiles(function, t, typical));
                mesh.ranks().agree(means.map_err(|pole| {
                    pole.refuse(problem.fields[field].key("equation"), "a term of the equation")
                }))
            })?;
        let (kernel, exceptions) =
            (function.clone().bind(&sites, Usage::Repeated), Exceptions::new(function, means));
        let workers =
            Workers::new(mesh.len(), (1 + exceptions.needs.gradients.len()) * BLOCK + kernel.scratch_len());
        Ok(Self {
            kernel,
            derivatives: Derivatives::new(mesh, function.needs().gradients),
            exceptions,
            workers,
        })
    }

    /// Hands its values on each block of own nodes to `consume`, with that block of the field `out`.
    pub fn apply(
        &mut self,
        shared: &Shared,
        out: &mut [f64],
        consume: impl Fn(&Span, &[f64], &mut [f64]) + Sync,
    ) {
        self.kernel.set_time(shared.t);
        self.derivatives.take_in(shared.smooth_values());
        let (mesh, out, wanted) = (&*shared.mesh, Disjoint::new(out), &self.exceptions.needs.gradients);
        self.workers.run(mesh.own.block_count(), |block, scratch| {
            let (span, (results, scratch)) = (mesh.own.block(block), scratch.split_at_mut(BLOCK));
            let (gradients, scratch) = scratch.split_at_mut(wanted.len() * BLOCK);
            vectorized!(self.derivatives.write(shared.smooth_values(), &span, gradients));
            let at = Arguments {
                gradients: Strided::in_blocks(gradients),
                ..Arguments::of_fields(&shared.values, &mesh.lattice, &span)
            };
            let block = Block::new(span, at);
            self.kernel.evaluate(&block, scratch, results);
            self.exceptions.correct(mesh, shared.t, &block, None, results);
            // SAFETY: blocks do not overlap, and each is visited once.
            vectorized!(consume(&span, &results[..span.len], unsafe { out.range(span.range()) }));
        });
    }
}
