//! Solves for the [passive fields](Problem::without_passive_fields) of a state.

use super::Discretisation;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::linear::SolverChoice;
use crate::memory;
use crate::ode::SemiDiscrete;
use crate::problem::ShortVec;
use crate::problem::{PLACEHOLDER, Problem};

pub(in crate::system) struct Passive {
    /// Each is read only by those before it.
    pub fields: Vec<usize>,
    /// Whether each is given node by node, and if so room for its equation and for the slope of that.
    are_pointwise: bool,
    workspace: [Vec<f64>; 3],
    /// That of all equations, and a state for it.
    pub whole: Discretisation,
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
        let are_pointwise = fields.iter().all(|&field| problem.is_pointwise(field));
        ode.passive = Some(Box::new(Passive {
            fields,
            are_pointwise,
            workspace: Default::default(),
            whole,
            state: state.to_vec(),
        }));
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
        let Some(passive) = self.passive.as_deref_mut() else { return Ok(()) };
        let outcome = passive.solve(t, u);
        passive
            .fields
            .iter()
            .for_each(|&field| copy(self.layout.part_mut(u, field), self.layout.part(&passive.state, field)));
        self.hold(u);
        outcome
    }
}

impl Passive {
    /// The bytes of its state and its workspace, for a problem that has such fields.
    pub fn footprint(problem: &Problem) -> f64 {
        problem.without_passive_fields().map_or(0.0, |_| (8 * 4 * problem.state_layout().len()) as f64)
    }

    fn solve(&mut self, t: f64, u: &[f64]) -> Result<()> {
        self.start_from(t, u)?;
        if self.are_pointwise {
            if self.substitute(t)? {
                return Ok(());
            }
            // Newton's method names the cause.
            self.start_from(t, u)?;
        }
        self.whole.make_consistent(t, &mut self.state)
    }

    fn start_from(&mut self, t: f64, u: &[f64]) -> Result<()> {
        copy(&mut self.state, u);
        self.fields.iter().for_each(|&field| self.whole.layout.part_mut(&mut self.state, field).fill(0.0));
        self.whole.prescribe(t, &mut self.state)
    }

    /// Solves `a w + b = 0` at each node for one field after the other, and says whether all are finite.
    fn substitute(&mut self, t: f64) -> Result<bool> {
        let Self { fields, whole, state, workspace, .. } = self;
        let layout = whole.layout.clone();
        workspace.iter_mut().for_each(|array| memory::provide(array, state.len()));
        let ([offsets, unit, slopes], sizes) = (workspace, ShortVec::from_elem(0.0, layout.components()));
        for &field in fields.iter().rev() {
            whole.rate(t, state, offsets)?;
            layout.part_mut(unit, field).fill(1.0);
            whole.write_source_change(t, [state, unit], &sizes, slopes);
            layout.part_mut(unit, field).fill(0.0);
            let (own, fixed) = (layout.part_mut(state, field), &whole.terms.fields[field].operator().fixed);
            let slopes = layout.part_mut(slopes, field);
            fixed.fill(&whole.problem.mesh.lattice, slopes, 1.0);
            update(own, [layout.part(offsets, field), slopes], |given, [b, a]| given - b / a);
            layout.slab.exchange(own);
        }
        Ok(layout.is_finite(state))
    }
}
