//! The source `f(t, x, u, grad u)` of all fields, fused with whatever a scheme does with the explicit part.

mod evaluator;
mod exceptions;
mod given_slopes;
mod slopes;

use std::ops::Range;
use std::sync::Arc;

use self::evaluator::Evaluator;
pub(super) use self::exceptions::Exceptions;
pub(crate) use self::slopes::Slopes;
use super::advection::Flow;
use super::partial_arrays::{NodeInputs, NodePartials};
use super::ramp::{self, Ramp};
use super::term::Dependence;
use super::white_noise::WhiteNoise;
use crate::compute::{Disjoint, Workers, prefetch_next, update_serial, vectorized};
use crate::error::Result;
use crate::grid::{BLOCK, Span};
use crate::linearisation::{Change, Linearisation};
use crate::ode::Piece;
use crate::problem::{Block, Needs, Problem};
use crate::space::{Means, NodeSet};
use crate::stopwatch::Lap;

pub(crate) struct Source {
    evaluator: Evaluator,
    partials: NodePartials,
    workers: Workers,
}

impl Source {
    /// `fixed` has, for each field, the nodes that are not solved for.
    pub(super) fn new(problem: &Problem, fixed: Vec<Arc<NodeSet>>, t: f64, typical: &[f64]) -> Result<Self> {
        let means = Means::at_nodes(&problem.mesh, &problem.profiles(&problem.source, t, typical));
        let key = if let [only] = &*problem.fields { only.key("source") } else { "fields".to_owned() };
        let means = problem.mesh.ranks().agree(means.map_err(|pole| pole.refuse(key, "the source")))?;
        let evaluator = Evaluator::new(problem, fixed, means);
        let scratch_len =
            evaluator.gradients_len() + evaluator.results_len() + evaluator.kernel.scratch_len() + BLOCK;
        let partials = NodePartials::new(problem, &problem.source);
        Ok(Self { workers: Workers::new(evaluator.layout.len(), scratch_len), evaluator, partials })
    }

    /// Hands `f`, with the last rates of the flows and the noise `added`, to `consume` piece by piece.
    pub(super) fn for_each_piece<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        added: (&[Flow], &[WhiteNoise]),
        outputs: [&mut [f64]; K],
        consume: impl Fn(Piece<'_>, [&mut [f64]; K]) + Sync,
    ) {
        self.evaluator.take_in(t, u);
        let _lap = Lap::start("source", 8 * (1 + 2 * K) * u.len());
        let (evaluator, shared) = (&self.evaluator, outputs.map(Disjoint::new));
        self.workers.run(evaluator.mesh.own.block_count(), |block, scratch| {
            let span = evaluator.mesh.own.block(block);
            let results = value_in_block(evaluator, u, added, span, scratch);
            evaluator.clear_fixed(&span, results);
            for (component, g) in results.chunks_exact(BLOCK).enumerate() {
                let start = evaluator.layout.entry(component, span.start);
                // SAFETY: each block of each field is visited once, and no two overlap.
                let outputs =
                    shared.each_ref().map(|output| unsafe { output.range(start..start + span.len) });
                prefetch_next(&u[start..][..span.len]);
                outputs.iter().for_each(|output| prefetch_next(output));
                vectorized!(consume(Piece { component, start, g: &g[..span.len] }, outputs));
            }
        });
    }

    /// Hands the same for each field and each of some own `blocks` to `consume`, at the fixed nodes too, with as
    /// many spare values.
    pub(super) fn for_each_of(
        &mut self,
        (t, u): (f64, &[f64]),
        added: (&[Flow], &[WhiteNoise]),
        blocks: Range<usize>,
        consume: impl Fn(usize, (usize, &Span), [&mut [f64]; 2]) + Sync,
    ) {
        self.evaluator.take_in(t, u);
        let evaluator = &self.evaluator;
        self.workers.run(blocks.len(), |item, scratch| {
            let (block, span) = (blocks.start + item, evaluator.mesh.own.block(blocks.start + item));
            let (spare, scratch) = scratch.split_at_mut(BLOCK);
            let results = value_in_block(evaluator, u, added, span, scratch);
            vectorized!(for (field, g) in results.chunks_exact_mut(BLOCK).enumerate() {
                consume(field, (block, &span), [&mut g[..span.len], &mut spare[..span.len]]);
            });
        });
    }

    /// Whether it takes in whole fields before any block.
    pub(super) fn reads_whole_fields(&self) -> bool {
        self.evaluator.derivatives.read_whole_fields()
    }

    /// Adds `f` and the last rates of the flows to `out`, at the Dirichlet nodes too.
    pub(super) fn add_at_all_nodes(&mut self, t: f64, u: &[f64], flows: &[Flow], out: &mut [f64]) {
        self.evaluator.take_in(t, u);
        let (evaluator, out) = (&self.evaluator, Disjoint::new(out));
        self.workers.run(evaluator.mesh.own.block_count(), |block, scratch| {
            let span = evaluator.mesh.own.block(block);
            for (field, g) in
                value_in_block(evaluator, u, (flows, &[]), span, scratch).chunks_exact(BLOCK).enumerate()
            {
                let start = evaluator.layout.entry(field, span.start);
                // SAFETY: each block of each field is visited once, and no two overlap.
                update_serial(unsafe { out.range(start..start + span.len) }, [g], |sum, [g]| sum + g);
            }
        });
    }

    pub fn needs(&self) -> &Needs {
        &self.evaluator.exceptions.needs
    }

    pub fn means(&self) -> &Means {
        &self.evaluator.exceptions.means
    }

    pub(super) fn take_ramps(&mut self, ramps: &[Ramp]) {
        self.evaluator.exceptions.ramps = ramp::read_by(self.needs(), ramps);
    }

    /// The scratch that [`Self::for_each_slopes`] needs for itself.
    pub fn slopes_scratch_len(&self) -> usize {
        Slopes::scratch_len(&self.evaluator, &self.partials.partials)
    }

    /// Runs `visit` on each block of own nodes, with the slopes of the source there and the rest of the scratch.
    pub fn for_each_slopes(
        &mut self,
        t: f64,
        u: &[f64],
        sizes: &[f64],
        workers: &mut Workers,
        visit: impl Fn(&mut Slopes<'_>, &mut [f64]) + Sync,
    ) {
        self.evaluator.take_in(t, u);
        self.partials.partials.prepare(t, sizes);
        let (evaluator, partials) = (&self.evaluator, &self.partials.partials);
        workers.run(evaluator.mesh.own.block_count(), |block, scratch| {
            let (own, rest) = scratch.split_at_mut(Slopes::scratch_len(evaluator, partials));
            let mut slopes = Slopes::new(evaluator, partials, (t, u), evaluator.mesh.own.block(block), own);
            vectorized!(visit(&mut slopes, rest));
        });
    }

    /// Adds its change at the state `u` to the `rates` of the fields.
    pub(super) fn linearise(&mut self, into: &mut Linearisation, u: &[f64], rates: &[Change]) {
        self.evaluator.take_in(into.t, u);
        let Evaluator { derivatives, exceptions, .. } = &self.evaluator;
        self.partials.linearise(
            into,
            NodeInputs::of_state(u, derivatives),
            exceptions,
            |into, partial, factors, change| into.add(rates[partial.result], change.term().times(factors)),
        );
    }
}

/// `g` on one block, `BLOCK` places a field.
fn value_in_block<'s>(
    evaluator: &Evaluator,
    u: &[f64],
    (flows, noise): (&[Flow], &[WhiteNoise]),
    span: Span,
    scratch: &'s mut [f64],
) -> &'s mut [f64] {
    let (results, scratch) = scratch.split_at_mut(evaluator.results_len());
    let (gradients, scratch) = scratch.split_at_mut(evaluator.gradients_len());
    evaluator.write_value(
        &Block::new(span, evaluator.arguments(&evaluator.derivatives, u, &span, gradients)),
        scratch,
        results,
    );
    let of_flows = flows.iter().map(|flow| (flow.field, &flow.rate));
    for (field, rate) in of_flows.chain(noise.iter().map(|noise| (noise.field, &noise.rate))) {
        let g = &mut results[field * BLOCK..][..span.len];
        vectorized!(update_serial(g, [&rate[span.range()]], |f, [rate]| f + rate));
    }
    results
}

impl Source {
    pub(super) fn dependence(problem: &Problem) -> Dependence {
        let needs = problem.source.needs();
        // A one-sided gradient reads two nodes inwards, and those belong to the rank that has the side.
        Dependence { time: needs.time, halo: usize::from(!needs.gradients.is_empty()) }
    }
}
