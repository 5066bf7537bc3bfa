//! Keeps a density from dipping below zero by the error of a step.
//!
//! It concerns fields that have sharp fronts, from a limited flow or from diffusion that depends on the solution,
//! and those whose source has a ramp at zero. With an implicit source it concerns all that their own source reads: a fast
//! reaction such as `-k A B` has a second branch of solutions below zero, which is unstable but for that scheme.

use super::Discretisation;
use crate::archive::serialise;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::grid::Layout;
use crate::ode::SemiDiscrete;
use crate::text::{Position, Short, Timestamp};

/// Dips up to this many times the error that a step may make are raised to zero.
const BOUND: f64 = 10.0;

pub(crate) struct Signs {
    /// The fields with fronts.
    fields: Vec<usize>,
    /// Those that are looked after only while the source is implicit.
    reacting: Vec<usize>,
    /// Once they are needed: a state without its dips, and the rate there.
    raised: Vec<f64>,
    rate: Vec<f64>,
    /// The first dip that was past the bound.
    pub warning: Option<String>,
}

serialise! { Signs { "warning" => warning } }

impl Signs {
    /// `has_fronts(field)` says which fields to look after, if it `is_on` at all.
    pub fn new(ode: &Discretisation, is_on: bool, has_fronts: impl Fn(usize) -> bool) -> Self {
        let fields: Vec<usize> = (0..ode.problem.fields.len())
            .filter(|&field| is_on && ode.problem.has_only_kernels(field) && has_fronts(field))
            .collect();
        let [raised, rate] =
            [(); 2].map(|()| if fields.is_empty() { Vec::new() } else { ode.layout().zeros() });
        let reacting = if is_on && ode.problem.general.is_none() {
            ode.terms.source.needs().values.clone()
        } else {
            Vec::new()
        };
        Self { fields, reacting, raised, rate, warning: None }
    }

    /// Writes `u` with the negative values of `field` raised to zero, and the rate there.
    fn raise(&mut self, ode: &mut Discretisation, t: f64, u: &[f64], field: usize) -> Result<()> {
        [&mut self.raised, &mut self.rate].into_iter().for_each(|state| state.resize(u.len(), 0.0));
        copy(&mut self.raised, u);
        update(ode.layout().part_mut(&mut self.raised, field), [], |value, []| value.max(0.0));
        ode.prescribe(t, &mut self.raised)?;
        ode.rate(t, &self.raised, &mut self.rate)
    }

    /// Whether the equation keeps `field` from all its negative values in `u`, which was raised last.
    fn has_only_dips(&self, layout: &Layout, u: &[f64], field: usize) -> bool {
        let [own, raised, rate] = [u, &self.raised, &self.rate].map(|state| layout.part(state, field));
        let mut nodes = layout.slab.own_nodes();
        layout
            .slab
            .ranks
            .all(nodes.all(|node| own[node] >= 0.0 || is_dip(own[node], raised[node], rate[node])))
    }

    /// Whether an implicit step has taken a field too far below zero to be repaired, against its equation.
    pub fn is_on_false_branch(
        &mut self,
        ode: &mut Discretisation,
        t: f64,
        [before, after]: [&[f64]; 2],
        weights: &[f64],
    ) -> bool {
        (0..self.reacting.len()).any(|at| {
            let field = self.reacting[at];
            is_below(ode.layout(), after, field, -BOUND / weights[field])
                && !is_below(ode.layout(), before, field, 0.0)
                && self.raise(ode, t, after, field).is_ok()
                && self.has_only_dips(ode.layout(), after, field)
        })
    }

    /// In fields that were nowhere negative `before`, raises small negative values of `after` to zero, but only where
    /// the equation itself would not take a zero downwards. `allowed(field)` is the error that the step may make.
    pub fn restore(
        &mut self,
        ode: &mut Discretisation,
        (t, is_implicit): (f64, bool),
        before: &[f64],
        after: &mut [f64],
        allowed: impl Fn(usize) -> f64,
    ) -> Result<()> {
        let layout = ode.layout().clone();
        for field in 0..layout.components() {
            let has_ramp = ode.terms.ramps.iter().any(|ramp| ramp.field == field && ramp.from == 0.0);
            let is_reacting = is_implicit && self.reacting.contains(&field);
            if !(has_ramp || is_reacting || self.fields.contains(&field)) {
                continue;
            }
            let has_negative = |state: &[f64]| is_below(&layout, state, field, 0.0);
            if !has_negative(after) || (has_negative(before) && !has_ramp) {
                continue;
            }
            self.raise(ode, t, after, field)?;
            let (deepest, terms) = (-BOUND * allowed(field), &ode.terms.fields[field]);
            let inputs = [&self.raised, &self.rate].map(|state| layout.part(state, field));
            let closed = terms.sides.is_closed.then_some(&**terms.operator());
            ode.solvers.rescaling.around(closed, layout.part_mut(after, field), |after| {
                update(after, inputs, |value, [raised, rate]| {
                    if is_dip(value, raised, rate) && value >= deepest { 0.0 } else { value }
                });
                Ok(())
            })?;

            if self.warning.is_none() && has_negative(after) && self.has_only_dips(&layout, after, field) {
                let spot =
                    layout.find_largest(field..field + 1, |_, entry| [after[entry].min(0.0), 0.0, 0.0]);
                self.warning = Some(format!(
                    "at t = {} `{}` fell to {} near {}, although its equation keeps it from turning negative; that is too \
                     far to be set to zero, so take a smaller step or tolerance",
                    Timestamp(t),
                    ode.problem.fields[field].name,
                    Short(layout.value_at(after, spot)),
                    Position(&ode.problem.mesh.whole().position(spot.node))
                ));
            }
        }
        Ok(())
    }
}

/// Whether a value is negative although no side prescribes that, and the equation would not take a zero there downwards.
#[inline(always)]
fn is_dip(value: f64, raised: f64, rate: f64) -> bool {
    value < 0.0 && raised == 0.0 && rate >= 0.0
}

fn is_below(layout: &Layout, u: &[f64], field: usize, level: f64) -> bool {
    let own = &layout.part(u, field)[layout.slab.own_nodes()];
    layout.slab.ranks.any(own.iter().fold(false, |any, &value| any | (value < level)))
}
