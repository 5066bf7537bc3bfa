//! Solves for the [passive fields](Problem::without_passive_fields) of a state.

use super::Discretisation;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::linear::SolverChoice;
use crate::ode::SemiDiscrete;
use crate::problem::{PLACEHOLDER, Problem};

pub(super) struct Passive {
    fields: Vec<usize>,
    /// That of all equations, and a state for it.
    whole: Discretisation,
    state: Vec<f64>,
}

impl Discretisation {
    /// As [`Self::new`], for the equations that a step needs.
    pub fn for_steps(problem: &Problem, choice: &SolverChoice, t: f64, state: &mut [f64]) -> Result<Self> {
        let Some((active, fields)) = problem.without_passive_fields() else {
            return Self::new(problem, choice, t, state);
        };
        // A state that a stopped job shows needs them too.
        let whole =
            Self::new(problem, &SolverChoice { interrupt: Default::default(), ..choice.clone() }, t, state)?;
        let mut ode = Self::new(&active, choice, t, state)?;
        ode.terms.warnings.clone_from(&whole.terms.warnings);
        ode.passive = Some(Box::new(Passive { fields, whole, state: state.to_vec() }));
        Ok(ode)
    }

    /// That of all equations, the passive ones too.
    pub fn whole(&mut self) -> &mut Self {
        match self.passive {
            Some(ref mut passive) => &mut passive.whole,
            None => self,
        }
    }

    /// Gives them the value that the steps expect.
    pub fn hide_passive_fields(&self, u: &mut [f64]) {
        for &field in self.passive.iter().flat_map(|passive| &passive.fields) {
            update(self.layout.part_mut(u, field), [], |_, []| PLACEHOLDER);
        }
    }

    /// It starts from zero each time, so that the result does not depend on when else it was asked for.
    pub fn solve_passive_fields(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        let Some(Passive { fields, whole, state }) = self.passive.as_deref_mut() else { return Ok(()) };
        copy(state, u);
        fields.iter().for_each(|&field| self.layout.part_mut(state, field).fill(0.0));
        let outcome = whole.prescribe(t, state).and_then(|()| whole.make_consistent(t, state));
        fields.iter().for_each(|&field| copy(self.layout.part_mut(u, field), self.layout.part(state, field)));
        self.hold(u);
        outcome
    }
}
