//! The part of a preconditioner that solves for the fields, with the globals held.

use super::Context;
use super::blocks::Blocks;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::linear::coupled::{Fit, Setting, Solver};
use crate::linear::{SolverChoice, SparseFactor};
use crate::noise;

/// A change of the rate whose integral is below this share of that of its magnitude only moves its field about.
const ROUND_OFF: f64 = 1e-12;

/// What solves for the fields.
#[derive(Default)]
pub(super) struct Inverses {
    pub blocks: Option<Blocks>,
    pub coupled: Option<Solver>,
    pub factor: Option<SparseFactor>,
    /// The fields whose integral the linearised equations keep, each with that of its magnitude.
    pub conserved: Vec<(usize, f64)>,
    /// How often a matrix was made or factored, and the iterations of the solvers that iterate.
    pub work: [usize; 2],
}

impl Inverses {
    pub fn set_rate(&mut self, rate: f64, choice: &SolverChoice, context: &Context<'_>) -> Result<()> {
        self.coupled.iter_mut().for_each(|solver| solver.set_rate(rate));
        let Some(factor) = &mut self.factor else { return Ok(()) };
        self.work[0] += 1;
        factor.set_rate(rate, &choice.interrupt);
        // If that has given up, this tells why.
        choice.interrupt.check(context.terms.layout.slab.ranks)
    }

    /// Writes the update of the fields for their residual `v`, with the globals held. `then` is the state that it was made at.
    pub fn solve(
        &mut self,
        context: &mut Context<'_>,
        then: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let Context { dae, terms, solvers, null_space } = context;
        if let Some(blocks) = &mut self.blocks {
            return blocks.apply(terms, solvers, dae, v, out, &mut self.work[1]);
        }
        let layout = &terms.layout;
        copy(out, v);
        self.factor.iter_mut().for_each(|factor| factor.solve(&layout.slab, out));
        self.coupled.iter_mut().for_each(|solver| solver.solve(&dae.problem.mesh, out));
        self.work[1] += usize::from(terms.general.is_some());
        // An update that gives a conserved sum its due lets no inexact solve change that.
        for &(field, magnitude) in &self.conserved {
            let [due, made] =
                [v, &*out].map(|state| null_space.integral(layout.part(state, field), |value| value));
            let shortfall = crate::problem::finite_or_zero((due / dae.shift.rate - made) / magnitude);
            update(layout.part_mut(out, field), [layout.part(then, field)], |value, [then]| {
                value + shortfall * then.abs()
            });
        }
        dae.linearisation.clear_known(out);
        null_space.remove_means(out);
        if self.factor.is_none() {
            layout.exchange(out);
        }
        Ok(())
    }
}

pub(super) fn diagonal(context: &Context<'_>, fit: &Fit) -> Result<Solver, &'static str> {
    let (of, mesh) = (&context.dae.linearisation, &context.dae.problem.mesh);
    let mut fixed = of.fixed.clone();
    fixed.resize(fit.size, crate::space::NodeSet::new(&mesh.lattice, mesh.nodes_in_holes()).into());
    Solver::diagonal(mesh, Setting { fit, fixed: &fixed, floating: &context.null_space.floating })
}

/// The fields that store themselves and whose integral no change of the state `x` alters, each with that of its magnitude.
pub(super) fn conserved_fields(context: &mut Context<'_>, x: &[f64]) -> Vec<(usize, f64)> {
    let Context { dae, terms, null_space, .. } = context;
    let (of, layout) = (&mut dae.linearisation, &terms.layout);
    let is_candidate = |&field: &usize| {
        dae.problem.fields[field].storage.is_itself()
            && !terms.fields[field].sides.holds_values
            && !of.is_known[field]
    };
    let candidates: Vec<usize> = (0..layout.components()).filter(is_candidate).collect();
    if candidates.is_empty() {
        return Vec::new();
    }
    let [mut change, mut rate] = [(); 2].map(|()| of.layout.zeros());
    for (field, change) in layout.fields_mut(&mut change).enumerate() {
        let size = if of.sizes[field] > 0.0 { of.sizes[field] } else { 1.0 };
        change.iter_mut().enumerate().for_each(|(node, value)| {
            *value = size * noise::uniform(field as u64, layout.whole_node(field, node))
        });
    }
    of.clear_known(&mut change);
    of.apply([0.0, 1.0], &change, &mut rate);
    let integral =
        |state: &[f64], field: usize, f: fn(f64) -> f64| null_space.integral(layout.part(state, field), f);
    let is_conserved = |&field: &usize| {
        integral(&rate, field, |rate| rate).abs() < ROUND_OFF * integral(&rate, field, f64::abs)
    };
    candidates.into_iter().filter(is_conserved).map(|field| (field, integral(x, field, f64::abs))).collect()
}
