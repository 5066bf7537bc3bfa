//! What a scheme of the user's own sees and implements.

use super::Discretisation;
use crate::archive::{Archive, Spread};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::ode::{SemiDiscrete, Stage};

/// The ordinary differential equations `u' = D(t, u) + g(t, u)` that a [`Stepper`](crate::Stepper) integrates.
///
/// `D` is the diffusion with its boundary conditions and `g` is the source less the advection. A state is a slice with all
/// nodes of the first field, then all of the second, and so on. Dirichlet nodes are part of a state:
/// they hold their data, and `D` and `g` are zero there. Nodes inside holes hold zero.
///
/// Under MPI a state has one rank's nodes and copies of some of its neighbours'. These methods keep the copies
/// right, and so does any arithmetic that treats all entries alike.
pub struct System {
    pub(crate) ode: Discretisation,
    /// Where a nonlinear solve starts: the last solution, or the state at the start of the step.
    guess: Vec<f64>,
}

impl System {
    pub(crate) fn new(ode: Discretisation) -> Self {
        Self { ode, guess: Vec::new() }
    }

    /// Lets a `stepper` take a step.
    pub(crate) fn step_with(
        &mut self,
        stepper: &mut dyn Stepper,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        self.guess.resize(u.len(), 0.0);
        copy(&mut self.guess, u);
        stepper.step(self, t, dt, u, next)
    }

    /// The length of a state.
    pub fn state_len(&self) -> usize {
        self.ode.layout().len()
    }

    /// Writes `g(t, u)` to `out`.
    pub fn source(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out]).map(|()| self.ode.write_explicit_part(t, u, out))
    }

    /// Writes `D(t, u)` to `out`. The Dirichlet nodes of `u` count as they are.
    pub fn diffusion(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.require_states(&[u, out]).and_then(|()| self.ode.stiff(t, u, out))
    }

    /// Sets the Dirichlet nodes of `u` to their data at time `t`.
    pub fn impose_boundary(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        self.require_states(&[u]).and_then(|()| self.ode.prescribe(t, u))
    }

    /// Replaces `r` in `values` by the `x` with `x - c D(t, x) = r`, which holds the Dirichlet data of time `t`.
    ///
    /// `D` may be nonlinear. The factorisation for each `c` is kept for reuse.
    pub fn solve(&mut self, t: f64, c: f64, values: &mut [f64]) -> Result<()> {
        if !(c >= 0.0 && c.is_finite()) {
            return Err(Error::solver(format!("a diffusion solve needs a finite c of at least 0, not {c}")));
        }
        self.require_states(&[values])?;
        self.ode.solve(Stage::stiff(t, c, &self.guess), values)?;
        copy(&mut self.guess, values);
        Ok(())
    }

    fn require_states(&self, states: &[&[f64]]) -> Result<()> {
        match states.iter().find(|state| state.len() != self.state_len()) {
            Some(state) => {
                Err(Error::solver(format!("a state has {} values, not {}", self.state_len(), state.len())))
            }
            None => Ok(()),
        }
    }
}

/// A time-stepping scheme. Hand your own to [`Simulation::custom_scheme`](crate::Simulation::custom_scheme).
///
/// ```
/// use advecta::{Result, Stepper, System};
///
/// /// Explicit Euler for the source, implicit Euler for the diffusion.
/// struct ImexEuler;
///
/// impl Stepper for ImexEuler {
///     fn name(&self) -> &str {
///         "imex-euler"
///     }
///
///     fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
///         system.source(t, u, next)?;
///         next.iter_mut().zip(u).for_each(|(next, u)| *next = u + dt * *next);
///         system.solve(t + dt, dt, next)
///     }
/// }
/// ```
pub trait Stepper: Send {
    /// The name for logs, summaries and result files.
    fn name(&self) -> &str;

    /// Writes the state at `t + dt` to `next`, given the state `u` at `t`.
    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()>;

    /// Says that the state was changed from outside, so that anything kept from earlier steps is void.
    fn restart(&mut self) {}

    /// The numbers that it carries from step to step. A checkpoint stores them, and a resumed run puts them back,
    /// so this must give them their full lengths even before the first step. Under MPI, each must be as long as a
    /// state or the same on all ranks.
    fn memory(&mut self, _system: &System) -> Vec<&mut [f64]> {
        Vec::new()
    }

    #[doc(hidden)]
    fn checkpoint(&mut self, system: &System, archive: &mut Archive<'_>) -> Result<()> {
        (0..).zip(self.memory(system)).try_for_each(|(at, values)| archive.array(at, values, Spread::Unknown))
    }
}
