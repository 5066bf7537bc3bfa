//! Works out the fluxes through the sides for a state that is about to be shown.

use super::Engine;
use crate::compute::copy;
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::problem::Condition;
use crate::simulation::State;
use crate::system::Discretisation;
use crate::terms::Budget;

/// Boundary values are compared at one and two times this share of the last step before its end, where they may jump.
const LOOK_BACK: f64 = 1e-4;

/// The order of the polynomial that gives the scalars there.
const ORDER: usize = 4;

impl Engine<'_> {
    /// Gives the state its budget, or none if a term fails there, which is for a step to report.
    pub fn take_budget(&mut self) {
        if self.budget.as_ref().is_some_and(|(steps, _)| *steps == self.state.steps) {
            return;
        }
        let mut budget =
            self.budget.take().map_or_else(|| Budget::new(&self.state.problem), |(_, budget)| budget);
        let (state, past) = (&self.state, self.history.with(&self.state.values));
        let earlier = |time: f64, out: &mut [f64]| match state.problem.is_bordered() && past.len > 1 {
            true => past.polynomial((past.len - 1).min(ORDER), time - state.time, 0.0).write(out),
            false => copy(out, &state.values),
        };
        let outcome = take_held_rates(self.system.ode.whole(), state, &mut budget, &mut self.next, earlier)
            .and_then(|()| {
                let (ode, state) = (self.system.ode.whole(), &mut self.state);
                let fields = ode.hold(&state.values);
                budget.write(
                    &mut ode.terms,
                    state.time,
                    fields,
                    &mut self.next[..fields.len()],
                    &mut state.budget,
                )
            });
        if outcome.is_err() {
            self.state.budget.clear();
        }
        self.budget = Some((self.state.steps, budget));
    }
}

/// What the cells of the Dirichlet nodes take up comes through their sides too. `write_earlier` gives the scalars at a time just past.
pub(in crate::simulation) fn take_held_rates(
    ode: &mut Discretisation,
    state: &State,
    budget: &mut Budget,
    next: &mut [f64],
    write_earlier: impl Fn(f64, &mut [f64]),
) -> Result<()> {
    let (problem, gap) = (&state.problem, LOOK_BACK * state.last_step);
    let mut conditions =
        problem.fields.iter().flat_map(|field| &field.boundaries).map(|group| &group.condition);
    // A general storage can change at a node whose own value rests.
    let may_change = conditions.any(|condition| matches!(condition, Condition::Value(value) if value.needs().time || !problem.is_explicit()));
    budget.held.iter_mut().for_each(|held| held.rate = 0.0);
    let times = [2.0, 1.0].map(|gaps| state.time - gaps * gap);
    if times[0] == times[1] || !may_change {
        return Ok(());
    }
    let (rate, mut earlier) = ((times[1] - times[0]).recip(), None::<[Vec<f64>; 2]>);
    for (time, is_later) in times.into_iter().zip([false, true]) {
        write_earlier(time, next);
        ode.prescribe(time, next)?;
        if problem.is_explicit() {
            budget.held.iter_mut().for_each(|held| {
                held.rate = if is_later { rate * (next[held.entry] - held.rate) } else { next[held.entry] }
            });
            continue;
        }
        let (fields, mut stored) = (ode.hold(next), problem.layout().zeros());
        let general = ode.terms.general();
        general.take_in(time, fields)?;
        match &earlier {
            None => general.add_stored(1.0, &mut stored),
            Some([origin, before]) => general.add_storage_change([origin, before], rate, &mut stored),
        }
        budget.held.iter_mut().for_each(|held| held.rate = stored[held.entry]);
        earlier = Some([fields.to_vec(), stored]);
    }
    Ok(())
}
