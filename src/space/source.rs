//! The explicit part `g(t, u) = f(t, x, u, grad u) - div(v u)`, fused with whatever a scheme does with it.

use std::sync::Arc;

use super::flow::Flow;
use super::{Diffusion, Gradient, NodeSet};
use crate::compute::{Disjoint, Workers, from, prefetch_next, update_serial, vectorized};
use crate::error::Result;
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{Block, Kernel, Problem, Sites, Strided, Usage};
use crate::stopwatch::Lap;

pub(crate) struct Source {
    pub(super) evaluator: Evaluator,
    pub(super) workers: Workers,
}

/// The part of [`Source`] that all threads share.
pub(super) struct Evaluator {
    pub mesh: Arc<Mesh>,
    pub kernel: Box<dyn Kernel>,
    /// The derivatives that the kernel reads, as `(field, axis)`.
    pub derivatives: Vec<(usize, usize)>,
    /// For each field, the nodes that are not solved for.
    pub fixed: Vec<Arc<NodeSet>>,
    pub flows: Vec<Flow>,
    gradient: Gradient,
}

/// `g` for one field on one block.
pub(crate) struct SourceBlock<'a> {
    pub field: usize,
    /// Where the block starts in a state.
    pub start: usize,
    /// Zero at nodes that are not solved for.
    pub g: &'a [f64],
}

impl SourceBlock<'_> {
    /// This block's part of a state.
    #[inline(always)]
    pub fn of<'s>(&self, state: &'s [f64]) -> &'s [f64] {
        &state[self.start..][..self.g.len()]
    }

    /// Sets `out[i] = combine(g[i], [states[0][i], ...])` over this block.
    #[inline(always)]
    pub fn combine<const N: usize>(
        &self,
        out: &mut [f64],
        states: [&[f64]; N],
        combine: impl Fn(f64, [f64; N]) -> f64,
    ) {
        out.copy_from_slice(self.g);
        update_serial(out, from(states, self.start), combine);
    }
}

impl Source {
    /// The source of `problem` in a run that starts at `t`.
    pub fn new(problem: &Problem, diffusions: &[Diffusion], t: f64) -> Result<Self> {
        let mesh = problem.mesh.clone();
        let kernel = problem.source.clone().bind(&Sites::nodes(&mesh), Usage::Repeated);
        let derivatives = problem.source.needs().gradients;
        let scratch_len = (derivatives.len() + diffusions.len()) * BLOCK + kernel.scratch_len();
        let workers = Workers::new(mesh.len() * diffusions.len(), scratch_len);
        let fixed = diffusions.iter().map(|diffusion| diffusion.operator.fixed.clone()).collect();
        let carried = problem.fields.iter().enumerate().filter(|(_, field)| !field.velocity.is_empty());
        let flows = carried
            .map(|(number, field)| Flow::new(number, field, &diffusions[number].operator, t))
            .collect();
        let flows = mesh.ranks().agree(flows)?;
        Ok(Self {
            evaluator: Evaluator { gradient: Gradient::new(&mesh), mesh, kernel, derivatives, fixed, flows },
            workers,
        })
    }

    /// Evaluates `g(t, u)` block by block and hands each block, still in cache, to `consume`
    /// with the matching parts of the states `outputs`.
    pub fn for_each_block<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        mut outputs: [&mut [f64]; K],
        consume: impl Fn(SourceBlock<'_>, [&mut [f64]; K]) + Sync,
    ) {
        self.evaluator.kernel.set_time(t);
        let len = self.evaluator.mesh.len();
        self.evaluator.flows.iter_mut().for_each(|flow| flow.evaluate(t, &u[flow.field * len..][..len]));
        let _lap = Lap::start("source", 8 * (1 + 2 * K) * u.len());
        let (evaluator, shared) = (&self.evaluator, outputs.each_mut().map(|output| Disjoint::new(output)));
        let lattice = &evaluator.mesh.own;
        self.workers.run(lattice.block_count(), |block, scratch| {
            let span = lattice.block(block);
            let results = evaluator.in_block(u, &span, scratch);
            for (field, g) in results.chunks_exact(BLOCK).enumerate() {
                let start = field * lattice.len() + span.start;
                // SAFETY: each block of each field is visited once, and no two overlap.
                let outputs =
                    shared.each_ref().map(|output| unsafe { output.range(start..start + span.len) });
                prefetch_next(&u[start..][..span.len]);
                outputs.iter().for_each(|output| prefetch_next(output));
                vectorized!(consume(SourceBlock { field, start, g: &g[..span.len] }, outputs));
            }
        });
        outputs.into_iter().for_each(|output| evaluator.mesh.slab.exchange(output));
    }

    /// Writes `g(t, u)`.
    pub fn evaluate(&mut self, t: f64, u: &[f64], out: &mut [f64]) {
        self.for_each_block(t, u, [out], |block, [out]| out.copy_from_slice(block.g));
    }
}

impl Evaluator {
    /// `g` on one block, `BLOCK` places a field.
    fn in_block<'s>(&self, u: &[f64], span: &Span, scratch: &'s mut [f64]) -> &'s [f64] {
        let (gradients, scratch) = scratch.split_at_mut(self.derivatives.len() * BLOCK);
        let (results, scratch) = scratch.split_at_mut(self.fixed.len() * BLOCK);
        self.differentiate(u, span, gradients);
        let values = Strided { data: &u[span.start..], stride: self.mesh.len() };
        self.apply(span, values, gradients, scratch, results);
        for flow in &self.flows {
            let g = &mut results[flow.field * BLOCK..][..span.len];
            vectorized!(update_serial(g, [&flow.rate[span.range()]], |f, [advection]| f + advection));
            self.fixed[flow.field].fill_block(span, g, 0.0);
        }
        results
    }

    /// Writes each of `derivatives` for one block, `BLOCK` places each.
    pub fn differentiate(&self, u: &[f64], span: &Span, gradients: &mut [f64]) {
        let len = self.mesh.len();
        vectorized!(for (&(field, axis), out) in
            self.derivatives.iter().zip(gradients.chunks_exact_mut(BLOCK))
        {
            self.gradient.in_block(axis, &u[field * len..][..len], span, out);
        });
    }

    /// Writes `f` for the given values and derivatives, and zero at nodes that are not solved for.
    pub fn apply(
        &self,
        span: &Span,
        values: Strided<'_>,
        gradients: &[f64],
        scratch: &mut [f64],
        results: &mut [f64],
    ) {
        let block = Block { span: *span, values, gradients: Strided { data: gradients, stride: BLOCK } };
        self.kernel.evaluate(&block, scratch, results);
        for (fixed, g) in self.fixed.iter().zip(results.chunks_exact_mut(BLOCK)) {
            fixed.fill_block(span, g, 0.0);
        }
    }
}
