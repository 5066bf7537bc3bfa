//! The settings of a simulation, and their checks.

use std::time::{Duration, Instant};

use super::steps::round_off::RoundOffWatch;
use super::{pool, stop, tolerance};
use crate::control::Controller;
use crate::error::{Error, Result, require_positive};
use crate::interrupt::Interrupt;
use crate::linear::{Linear, SolverChoice, Wish};
use crate::ode::Implicit;
use crate::problem::Problem;
use crate::scheme::{Exponential, FixedScheme, Scheme};
use crate::system;

#[derive(Clone)]
pub(super) struct Settings {
    pub start: f64,
    /// Without it, steps adapt.
    pub step: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_step: Option<f64>,
    pub breaks: Vec<f64>,
    pub until_steady: bool,
    pub has_condition: bool,
    /// `None` stands for the user's own.
    pub scheme: Option<Scheme>,
    pub solver: Wish,
    pub factor_memory: Option<f64>,
    pub threads: Option<usize>,
    pub checkpoint_interval: Duration,
    /// When the job began, if that was before the run.
    pub started: Option<Instant>,
    pub max_wall_time: Option<Duration>,
    pub stops_on_signals: bool,
    /// The run sets it from the three before.
    pub interrupt: Interrupt,
    /// The states that observers copy.
    pub observed_states: usize,
    /// Whether fields are rescaled and their signs restored. Only tests do without.
    pub repairs: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            start: 0.0,
            step: None,
            tolerance: None,
            max_step: None,
            breaks: Vec::new(),
            until_steady: false,
            has_condition: false,
            scheme: Some(Scheme::Auto),
            solver: Wish::BuiltIn(Linear::Auto),
            factor_memory: None,
            threads: None,
            checkpoint_interval: Duration::from_secs(600),
            started: None,
            max_wall_time: None,
            stops_on_signals: false,
            interrupt: Interrupt::default(),
            observed_states: 0,
            repairs: true,
        }
    }
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        if !self.start.is_finite() {
            return Err(Error::at_key(
                "time.start",
                format!("the start time must be finite, not {}", self.start),
            ));
        }
        self.step.map(|step| require_positive("time.step", "the step", step)).transpose()?;
        self.max_step.map(|step| require_positive("time.max_step", "the longest step", step)).transpose()?;
        self.tolerance.map(tolerance::check).transpose()?;
        if let Some(time) = self.breaks.iter().find(|time| !time.is_finite()) {
            return Err(Error::at_key("time.breaks", format!("a break time must be finite, not {time}")));
        }
        if self.step.is_some() && !self.breaks.is_empty() {
            let message = "break times need adaptive steps; with a fixed step, make them output times";
            return Err(Error::at_key("time.breaks", message));
        }
        if self.step.is_none() && !self.scheme.is_some_and(Scheme::can_adapt) {
            let scheme = self.scheme.map_or("a custom scheme".to_owned(), |scheme| format!("`{scheme}`"));
            let message = format!(
                "{scheme} has no error estimate and needs a fixed step: `time.step`, or `step_size` in Rust"
            );
            return Err(Error::at_key("time.scheme", message));
        }
        match self.threads.filter(|threads| !(1..=pool::MOST_THREADS).contains(threads)) {
            Some(threads) => Err(Error::invalid(format!(
                "the number of threads must be from 1 to {}, not {threads}",
                pool::MOST_THREADS
            ))),
            None => Ok(()),
        }
    }

    /// The scheme for `problem`, or why the one that was asked for does not suit it. It is `auto` for a custom one.
    pub fn scheme_for(&self, problem: &Problem) -> Result<Scheme> {
        if problem.has_noise() && self.step.is_none() {
            return Err(Error::at_key(
                "time",
                "`noise` needs a fixed step: `time.step`, or `step_size` in Rust",
            ));
        }
        if problem.has_noise() && self.until_steady {
            return Err(Error::at_key(
                "time.steady",
                "a problem with `noise` never becomes steady; give it an end",
            ));
        }
        let name = match self.scheme {
            scheme if problem.is_plain() => {
                return Ok(scheme.unwrap_or_default());
            }
            // The stages of `sdirk` overshoot, which a latent heat does not bear.
            Some(Scheme::Auto) if self.step.is_some() => {
                return Ok(if problem.has_stored_quantities() { Scheme::Bdf } else { Scheme::Sdirk });
            }
            Some(scheme @ (Scheme::Auto | Scheme::Bdf | Scheme::Sdirk | Scheme::Exponential)) => {
                return Ok(scheme);
            }
            Some(Scheme::Rk3) if problem.is_explicit() && !problem.is_bordered() => return Ok(Scheme::Rk3),
            Some(scheme) => format!("`{scheme}`"),
            None => "a custom scheme".to_owned(),
        };
        let limit = match problem.general {
            Some(_) => {
                "takes only equations with `u_t`, diffusion, a velocity and a source, and these have more"
            }
            None => {
                "cannot solve for scalars, integrals or points that act on the fields or have an equation to solve"
            }
        };
        let message = format!("{name} {limit}; use `auto`, `bdf` or `sdirk`");
        Err(Error::at_key("time.scheme", message))
    }

    /// Refuses an end that cannot be reached from `t`. A run that has another reason to stop needs none.
    pub fn check_end(&self, t: f64, end: f64) -> Result<()> {
        if end == f64::INFINITY && (self.until_steady || self.has_condition) {
            return Ok(());
        }
        super::check_end(t, end, self.step.or(self.max_step))
    }

    /// Only the observers that store a result copy states.
    pub fn stores_checkpoints(&self) -> bool {
        self.observed_states > 0
    }

    /// The states before the current one that a run keeps.
    pub fn past_states(&self) -> usize {
        let for_scheme =
            if self.step.is_none() { Controller::past_states(self.scheme.unwrap_or_default()) } else { 0 };
        for_scheme.max(if self.has_condition { stop::PAST_STATES } else { 0 })
    }

    /// Those that a resumed run must not change, by their keys in a problem file.
    pub fn defining(&self, scheme: &str) -> Vec<(&'static str, String)> {
        let given = |value: Option<f64>| value.map_or("not given".to_owned(), |value| format!("{value:?}"));
        let solver = match &self.solver {
            Wish::BuiltIn(linear) => linear.name(),
            Wish::Custom(solver) => solver.name(),
        };
        vec![
            ("time.start", given(Some(self.start))),
            ("time.step", given(self.step)),
            ("time.tolerance", given(self.tolerance.or(Some(tolerance::DEFAULT)))),
            ("time.max_step", given(self.max_step)),
            ("time.scheme", scheme.to_owned()),
            ("time.steady", self.until_steady.to_string()),
            ("time.stop", if self.has_condition { "given" } else { "not given" }.to_owned()),
            ("solver.linear", solver.to_owned()),
        ]
    }

    pub fn solver_choice(&self) -> SolverChoice {
        SolverChoice {
            wish: self.solver.clone(),
            has_fixed_step: self.step.is_some(),
            interrupt: self.interrupt.clone(),
        }
    }

    /// The bytes that a run must be able to allocate.
    pub fn memory_needed(&self, problem: &Problem) -> f64 {
        let scheme = self.scheme.unwrap_or(Scheme::PredictorCorrector);
        let of_scheme =
            if self.step.is_none() { Controller::states(scheme) } else { FixedScheme::states(scheme) };
        let of_scheme =
            if scheme == Scheme::Exponential { Exponential::states(problem.fields.len()) } else { of_scheme };
        let of_storage =
            if problem.has_stored_quantities() { Controller::past_states(Scheme::Bdf) + 2 } else { 0 };
        let has_several = self.step.is_none() && problem.state_layout().components() > 1;
        let of_scheme = of_scheme + if has_several { RoundOffWatch::STATES } else { 0 };
        // `auto` asks for the room of `bdf` only when it needs that.
        let implicit = if scheme == Scheme::Bdf { Implicit::Full } else { Implicit::Stiff };
        let needed = |states: usize| system::memory_needed(problem, &self.solver_choice(), states, implicit);
        let derived = &problem.derived;
        let of_results = if derived.is_empty() {
            0
        } else {
            2 * (problem.fields.len() + derived.arrays.len() + derived.fields.len())
        };
        // Results that read rates or fluxes have equations of their own.
        let of_equations = if derived.needs_equations() { needed(2) } else { 0.0 };
        needed(2 + self.past_states() + of_scheme + of_storage + self.observed_states)
            + of_equations
            + (8 * of_results * problem.mesh.len()) as f64
    }
}
