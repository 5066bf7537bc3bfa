//! A problem after discretisation in space.

use super::iteration::{Equation, Iteration};
use crate::error::{BlowUp, Error, Result};
use crate::linear::{FactorCache, SolverChoice};
use crate::problem::Problem;
use crate::space::{Diffusion, Sensitivity, Source, initial_state};

/// The ordinary differential equations `u' = D(t, u) + g(t, u)` that a [`Stepper`](crate::Stepper) integrates.
///
/// `D` is the diffusion with its boundary conditions and `g` is the source less the advection. A state is a slice with all
/// nodes of the first field, then all of the second, and so on. Dirichlet nodes are part of a state:
/// they hold their data, and `D` and `g` are zero there. Nodes inside holes hold zero.
pub struct System {
    pub(crate) problem: Problem,
    pub(crate) source: Source,
    fields: Vec<FieldSystem>,
    /// One for each distinct operator.
    caches: Vec<FactorCache>,
    /// Present if some field needs it.
    iteration: Option<Iteration>,
}

pub(super) struct FieldSystem {
    pub diffusion: Diffusion,
    pub cache: usize,
}

impl System {
    /// Also writes the state at the start time `t`.
    pub(crate) fn new(problem: &Problem, solver: &SolverChoice, t: f64, state: &mut [f64]) -> Result<Self> {
        initial_state(problem, t, state)?;
        let diffusions = Diffusion::of_all_fields(problem, t, state)?;
        let source = Source::new(problem, &diffusions, t)?;
        let (mut fields, mut caches) = (Vec::<FieldSystem>::new(), Vec::new());
        for mut diffusion in diffusions {
            let is_twin = |other: &&FieldSystem| {
                !diffusion.evolves
                    && !other.diffusion.evolves
                    && other.diffusion.operator == diffusion.operator
            };
            let cache = match fields.iter().find(is_twin) {
                Some(twin) => {
                    diffusion.operator = twin.diffusion.operator.clone();
                    twin.cache
                }
                None => {
                    caches.push(FactorCache::new(diffusion.operator.clone(), solver)?);
                    caches.len() - 1
                }
            };
            fields.push(FieldSystem { diffusion, cache });
        }
        let iteration = fields
            .iter()
            .any(|field| field.diffusion.needs_iteration)
            .then(|| Iteration::new(state, fields.len()));
        Ok(Self { problem: problem.clone(), source, fields, caches, iteration })
    }

    /// The length of a state.
    pub fn state_len(&self) -> usize {
        self.fields.len() * self.problem.mesh.len()
    }

    /// Writes `g(t, u)` to `out`.
    pub fn source(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out])?;
        self.source.evaluate(t, u, out);
        Ok(())
    }

    /// Writes `D(t, u)` to `out`. The Dirichlet nodes of `u` count as they are.
    pub fn diffusion(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out])?;
        let len = self.problem.mesh.len();
        for ((field, own), out) in self.fields.iter_mut().zip(u.chunks(len)).zip(out.chunks_mut(len)) {
            field.diffusion.update(t, u)?;
            field.diffusion.require_sound()?;
            field.diffusion.rate(own, out);
        }
        Ok(())
    }

    /// Sets the Dirichlet nodes of `u` to their data at time `t`.
    pub fn impose_boundary(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.require_states(&[u])?;
        let mut fields = self.fields.iter_mut().zip(u.chunks_mut(self.problem.mesh.len()));
        fields.try_for_each(|(field, u)| field.diffusion.impose(t, u))
    }

    /// Replaces `r` in `values` by the `x` with `x - c D(t, x) = r`, which holds the Dirichlet data of time `t`.
    ///
    /// `D` may be nonlinear. The factorisation for each `c` is kept until the step size changes.
    pub fn solve(&mut self, t: f64, c: f64, values: &mut [f64]) -> Result<()> {
        if !(c >= 0.0 && c.is_finite()) {
            return Err(Error::solver(format!("a diffusion solve needs a finite c of at least 0, not {c}")));
        }
        self.impose_boundary(t, values)?;
        let len = self.problem.mesh.len();
        for (number, field) in
            self.fields.iter_mut().enumerate().filter(|(_, field)| !field.diffusion.needs_iteration)
        {
            field.diffusion.update(t, values)?;
            let own = &mut values[number * len..][..len];
            field.diffusion.add_boundary_terms(c, own);
            self.caches[field.cache].solve(c, own)?;
        }
        let equation = Equation { fields: &mut self.fields, caches: &mut self.caches, t, c };
        self.iteration.as_mut().map_or(Ok(()), |iteration| iteration.solve(equation, values))
    }

    /// Applies the factor of the last [`Self::solve`], without boundary data. Dirichlet nodes stay as they are.
    pub(crate) fn solve_homogeneous(&mut self, c: f64, values: &mut [f64]) -> Result<()> {
        let mut fields = self.fields.iter().zip(values.chunks_mut(self.problem.mesh.len()));
        fields.try_for_each(|(field, values)| self.caches[field.cache].solve(c, values))
    }

    fn require_states(&self, states: &[&[f64]]) -> Result<()> {
        match states.iter().find(|state| state.len() != self.state_len()) {
            Some(state) => {
                Err(Error::solver(format!("a state has {} values, not {}", self.state_len(), state.len())))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn zero_state(&self) -> Vec<f64> {
        vec![0.0; self.state_len()]
    }

    /// Writes the initial data, with the boundary data of time `t`.
    pub(crate) fn initialize(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        initial_state(&self.problem, t, u)?;
        self.impose_boundary(t, u)
    }

    /// Says that a step from `u` begins, which makes that the best guess of a solution.
    pub(crate) fn begin_step(&mut self, u: &[f64]) {
        self.iteration.iter_mut().for_each(|iteration| iteration.start_from(u));
    }

    pub(crate) fn sensitivity(&mut self, t: f64, u: &[f64]) -> Sensitivity {
        self.source.sensitivity(t, u, |field| &self.fields[field].diffusion.operator)
    }

    /// The number of values that are solved for.
    pub(crate) fn unknowns(&self) -> usize {
        self.fields.iter().map(|field| self.caches[field.cache].operator.unknowns()).sum()
    }

    pub(crate) fn factorizations(&self) -> usize {
        self.caches.iter().map(|cache| cache.factorizations).sum()
    }

    /// Frees all factors.
    pub(crate) fn forget_factors(&mut self) {
        self.caches.iter_mut().for_each(FactorCache::clear);
    }

    /// The error for a blow-up at entry `at` of a state, with no cause yet.
    pub(crate) fn blow_up(&self, time: f64, at: usize) -> Error {
        let mesh = &self.problem.mesh;
        Error::BlowUp(Box::new(BlowUp {
            time,
            field: self.problem.fields[at / mesh.len()].name.clone(),
            position: mesh.position(at % mesh.len()),
            cause: String::new(),
            suggested_step: None,
            suggested_scheme: None,
        }))
    }
}
