//! A problem after discretisation in space.

use std::sync::Arc;

use crate::error::{BlowUp, Error, Result};
use crate::linear::{FactorCache, SolverChoice};
use crate::problem::{Problem, Sampler, Sites, Usage};
use crate::space::{HeldNodes, Operator, Source, require_finite};

/// The ordinary differential equations `u' = D(t, u) + g(t, u)` that a [`Stepper`](crate::Stepper) integrates.
///
/// `D` is the diffusion with its boundary conditions and `g` is the source. A state is a slice with all
/// nodes of the first field, then all of the second, and so on. Dirichlet nodes are part of a state:
/// they hold their data, and `D` and `g` are zero there.
pub struct System {
    pub(crate) problem: Problem,
    pub(crate) source: Source,
    fields: Vec<FieldSystem>,
    /// One for each distinct operator.
    caches: Vec<FactorCache>,
}

struct FieldSystem {
    held: HeldNodes,
    cache: usize,
}

impl System {
    pub(crate) fn new(problem: &Problem, solver: &SolverChoice) -> Result<Self> {
        let mesh = &problem.mesh;
        let (mut fields, mut caches) = (Vec::new(), Vec::<FactorCache>::new());
        for field in problem.fields.iter() {
            let mut held = HeldNodes::new(mesh, field);
            let operator = Operator::new(mesh, field.diffusion, held.node_set(mesh));
            held.couple(&operator);
            let cache = caches.iter().position(|cache| *cache.operator == operator).unwrap_or(caches.len());
            if cache == caches.len() {
                caches.push(FactorCache::new(Arc::new(operator), solver)?);
            }
            fields.push(FieldSystem { held, cache });
        }
        let operators = fields.iter().map(|field| caches[field.cache].operator.clone()).collect();
        Ok(Self { problem: problem.clone(), source: Source::new(problem, operators), fields, caches })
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
        let _ = t;
        self.require_states(&[u, out])?;
        let len = self.problem.mesh.len();
        for ((field, u), out) in self.fields.iter().zip(u.chunks(len)).zip(out.chunks_mut(len)) {
            self.caches[field.cache].operator.rate(u, out);
        }
        Ok(())
    }

    /// Sets the Dirichlet nodes of `u` to their data at time `t`.
    pub fn impose_boundary(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.require_states(&[u])?;
        let mut fields = self.fields.iter_mut().zip(u.chunks_mut(self.problem.mesh.len()));
        fields.try_for_each(|(field, u)| field.held.impose(t, u))
    }

    /// Replaces `r` in `values` by the `x` with `x - c D(t, x) = r`, which holds the Dirichlet data of time `t`.
    ///
    /// The factorisation for each `c` is kept until the step size changes.
    pub fn solve(&mut self, t: f64, c: f64, values: &mut [f64]) -> Result<()> {
        if !(c >= 0.0 && c.is_finite()) {
            return Err(Error::solver(format!("a diffusion solve needs a finite c of at least 0, not {c}")));
        }
        self.impose_boundary(t, values)?;
        for (field, values) in self.fields.iter().zip(values.chunks_mut(self.problem.mesh.len())) {
            field.held.lift(c, values);
        }
        self.solve_homogeneous(c, values)
    }

    /// Like [`Self::solve`] with zero boundary data. Dirichlet nodes stay as they are.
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
        let sites = Sites::nodes(&self.problem.mesh);
        for (field, u) in self.problem.fields.iter().zip(u.chunks_mut(sites.lattice.len())) {
            Sampler::new(&field.initial, &sites, Usage::Once).sample(t, u);
            require_finite(u, &sites, || {
                (field.key("initial"), format!("the initial value of `{}`", field.name))
            })?;
        }
        self.impose_boundary(t, u)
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
