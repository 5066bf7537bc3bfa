//! Time-stepping schemes. They see a problem only through [`System`].

mod adaptive;
mod auto;
mod backward;
mod controlled;
mod filtered_corrector;
mod fixed_multistep;
mod footprint;
mod history;
mod implicit;
mod iteration;
mod multistep;
mod overshoot;
mod predictor;
mod predictor_corrector;
mod runge_kutta;
mod sdirk;
mod signs;
mod solvers;
mod splitting;
mod system;

use std::fmt;
use std::str::FromStr;

pub(crate) use adaptive::{Adaptive, Advice, Trial};
pub(crate) use history::{History, Past};
pub use system::System;

use self::backward::{Backward, HIGHEST_ORDER};
use self::filtered_corrector::FilteredCorrector;
use self::fixed_multistep::FixedMultistep;
use self::implicit::Implicit;
use self::multistep::Multistep;
use self::predictor_corrector::PredictorCorrector;
use self::runge_kutta::RungeKutta;
use crate::archive::{Archive, Spread};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::text::unknown_name;

/// A built-in time-stepping scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// Let advecta choose, and change its choice as the run goes. The choice may improve from release to release.
    #[default]
    Auto,
    /// Algorithm 1 of Dang, Einkemmer and Ostermann: diffusion with the source frozen. First order.
    Predictor,
    /// Their Algorithm 2: the predictor and an explicit Euler correction. Second order,
    /// with a CFL limit if the source depends on the gradient.
    PredictorCorrector,
    /// Algorithm 2 with the correction smoothed by one more solve, which lifts the CFL limit.
    FilteredCorrector,
    /// Classical Lie splitting, a baseline that loses order at boundaries.
    Lie,
    /// Classical Strang splitting, a baseline that loses order at boundaries.
    Strang,
    /// Explicit Runge-Kutta of order 3, for problems in which nothing is stiff. It makes no solves.
    Rk3,
    /// Backward differentiation up to order 6 with an explicit source: one solve a step.
    Sbdf,
    /// Backward differentiation up to order 5 with everything implicit, for a stiff source.
    Bdf,
}

impl Scheme {
    const ALL: [Self; 9] = [
        Self::Auto,
        Self::Predictor,
        Self::PredictorCorrector,
        Self::FilteredCorrector,
        Self::Lie,
        Self::Strang,
        Self::Rk3,
        Self::Sbdf,
        Self::Bdf,
    ];

    /// The name in a problem file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Predictor => "predictor",
            Self::PredictorCorrector => "predictor-corrector",
            Self::FilteredCorrector => "filtered-corrector",
            Self::Lie => "lie",
            Self::Strang => "strang",
            Self::Rk3 => "rk3",
            Self::Sbdf => "sbdf",
            Self::Bdf => "bdf",
        }
    }

    /// Whether it has an error estimate.
    pub(crate) fn can_adapt(self) -> bool {
        !matches!(self, Self::Predictor | Self::Lie | Self::Strang)
    }

    /// The states before the current one that it reads when it adapts.
    pub(crate) fn past_states(self) -> usize {
        if matches!(self, Self::Auto | Self::Sbdf | Self::Bdf) { HIGHEST_ORDER } else { 1 }
    }

    /// The number of states that it keeps as work space. `auto` takes those of `bdf` only when it needs them.
    pub(crate) fn work_states(self, problem: &Problem, adapts: bool) -> usize {
        let multistep = if adapts { Backward::STATES } else { FixedMultistep::STATES };
        match self {
            Self::Auto if adapts => RungeKutta::STATES + multistep,
            Self::Predictor | Self::Lie => 1,
            Self::Auto | Self::PredictorCorrector | Self::FilteredCorrector | Self::Strang => 2,
            Self::Rk3 => RungeKutta::STATES,
            Self::Sbdf => multistep,
            Self::Bdf => multistep + Implicit::states(problem),
        }
    }

    /// The scheme with fixed steps.
    pub(crate) fn stepper(self, system: &System) -> Box<dyn Stepper> {
        match self {
            Self::Predictor => Box::new(predictor::Predictor::new(system)),
            Self::Auto | Self::PredictorCorrector => Box::new(PredictorCorrector::new(system)),
            Self::FilteredCorrector => Box::new(FilteredCorrector::new(system)),
            Self::Lie => Box::new(splitting::Lie::new(system)),
            Self::Strang => Box::new(splitting::Strang::new(system)),
            Self::Rk3 => Box::new(RungeKutta::new(system)),
            Self::Sbdf | Self::Bdf => {
                Box::new(FixedMultistep::new(system, self == Self::Bdf, FixedMultistep::ORDER))
            }
        }
    }

    /// A scheme that is stable at any fixed step: `bdf` of order 2.
    pub(crate) fn sturdy_stepper(system: &System) -> Box<dyn Stepper> {
        Box::new(FixedMultistep::new(system, true, 2))
    }

    /// The scheme with step control, if it [can adapt](Self::can_adapt), or else `auto`.
    pub(crate) fn adaptive(self, system: &mut System, t: f64, u: &[f64]) -> Box<dyn Adaptive> {
        match self {
            Self::PredictorCorrector => Box::new(PredictorCorrector::new(system)),
            Self::FilteredCorrector => Box::new(FilteredCorrector::new(system)),
            Self::Rk3 => Box::new(RungeKutta::new(system)),
            Self::Sbdf | Self::Bdf => Box::new(Multistep::new(system, self == Self::Bdf)),
            Self::Auto | Self::Predictor | Self::Lie | Self::Strang => {
                Box::new(auto::Auto::new(system, t, u))
            }
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|scheme| scheme.name() == name);
        found.ok_or_else(|| Error::invalid(unknown_name("scheme", name, &Self::ALL.map(Self::name))))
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
