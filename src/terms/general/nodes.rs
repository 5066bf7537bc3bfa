//! A function of the fields and the inner quantities, at the nodes.

use super::Shared;
use crate::compute::{Disjoint, Workers, vectorized};
use crate::error::Result;
use crate::grid::Mesh;
use crate::grid::{BLOCK, Span};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::Argument;
use crate::problem::{Arguments, Block, Kernel, Problem, SharedFunction, Sites, Strided, Usage};
use crate::space::{Derivatives, Means};
use crate::terms::partial_arrays::{NodeInputs, NodePartials};
use crate::terms::source::Exceptions;

pub(super) struct NodeFunction {
    kernel: Box<dyn Kernel>,
    exceptions: Exceptions,
    derivatives: Derivatives,
    partials: NodePartials,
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
            partials: NodePartials::new(problem, function),
            derivatives: Derivatives::new(mesh, function.needs().gradients),
            exceptions,
            workers,
        })
    }

    /// Calls `add(into, factors, change)` with each partial derivative and the change of its argument.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        shared: &Shared,
        mut add: impl FnMut(&mut Linearisation, Factors, Change),
    ) {
        let inputs = inputs(&mut self.derivatives, shared);
        self.partials
            .linearise(into, inputs, &self.exceptions, |into, _, factors, change| add(into, factors, change));
    }

    /// Whether it reads the state.
    pub fn varies(&self) -> bool {
        !self.partials.partials.entries.is_empty()
    }

    pub fn evolves(&self) -> bool {
        self.varies() || self.exceptions.needs.time
    }

    /// Raises `out` to the magnitudes of its derivatives by the `wanted` field, or by all, at the own nodes. `sizes` has that of each component.
    pub fn raise_to_slopes(
        &mut self,
        shared: &Shared,
        sizes: &[f64],
        wanted: Option<usize>,
        out: &mut [f64],
    ) {
        let inputs = inputs(&mut self.derivatives, shared);
        let is_wanted = |by: Argument| {
            wanted.map_or(!matches!(by, Argument::Global(_)), |field| by == Argument::Value(field))
        };
        self.partials.raise_to_magnitudes(
            (&shared.mesh, shared.t, sizes),
            inputs,
            &self.exceptions,
            is_wanted,
            out,
        );
    }

    /// Hands its values on each block of own nodes to `consume`, with that block of the field `out`.
    pub fn apply(
        &mut self,
        shared: &Shared,
        out: &mut [f64],
        consume: impl Fn(&Span, &[f64], &mut [f64]) + Sync,
    ) {
        self.apply_to((&shared.mesh, shared.t), [&shared.values, shared.smooth_values()], out, consume);
    }

    /// The same for any `values`, whose derivatives are those of `smooth`.
    pub fn apply_to(
        &mut self,
        (mesh, t): (&Mesh, f64),
        [values, smooth]: [&[f64]; 2],
        out: &mut [f64],
        consume: impl Fn(&Span, &[f64], &mut [f64]) + Sync,
    ) {
        self.kernel.set_time(t);
        self.derivatives.take_in(smooth);
        let (out, wanted) = (Disjoint::new(out), &self.exceptions.needs.gradients);
        self.workers.run(mesh.own.block_count(), |block, scratch| {
            let (span, (results, scratch)) = (mesh.own.block(block), scratch.split_at_mut(BLOCK));
            let (gradients, scratch) = scratch.split_at_mut(wanted.len() * BLOCK);
            vectorized!(self.derivatives.write(smooth, &span, gradients));
            let at = Arguments {
                gradients: Strided::in_blocks(gradients),
                ..Arguments::of_fields(values, &mesh.lattice, &span)
            };
            let block = Block::new(span, at);
            self.kernel.evaluate(&block, scratch, results);
            self.exceptions.correct(mesh, t, &block, results);
            // SAFETY: blocks do not overlap, and each is visited once.
            vectorized!(consume(&span, &results[..span.len], unsafe { out.range(span.range()) }));
        });
    }
}

fn inputs<'a>(derivatives: &'a mut Derivatives, shared: &'a Shared) -> NodeInputs<'a> {
    derivatives.take_in(shared.smooth_values());
    NodeInputs { values: &shared.values, globals: &[], derivatives, smooth: shared.smooth_values() }
}
