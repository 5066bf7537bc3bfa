//! Time-stepping schemes. They see a problem only through [`System`].

mod filtered_corrector;
mod footprint;
mod iteration;
mod overshoot;
mod predictor;
mod predictor_corrector;
mod sdirk;
mod splitting;
mod system;

use std::fmt;
use std::str::FromStr;

pub use system::System;

use crate::error::{Error, Result};
use crate::text::unknown_name;

/// A built-in time-stepping scheme.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// Let advecta choose. The choice may improve from release to release.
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
}

impl Scheme {
    const ALL: [Self; 6] = [
        Self::Auto,
        Self::Predictor,
        Self::PredictorCorrector,
        Self::FilteredCorrector,
        Self::Lie,
        Self::Strang,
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
        }
    }

    /// The scheme that runs when this one is asked for.
    pub(crate) fn resolved(self) -> Self {
        if self == Self::Auto { Self::PredictorCorrector } else { self }
    }

    /// The number of states that the scheme keeps as work space.
    pub(crate) fn work_states(self) -> usize {
        if matches!(self, Self::Predictor | Self::Lie) { 1 } else { 2 }
    }

    pub(crate) fn stepper(self, system: &System) -> Box<dyn Stepper> {
        match self {
            Self::Predictor => Box::new(predictor::Predictor::new(system)),
            Self::Auto | Self::PredictorCorrector => {
                Box::new(predictor_corrector::PredictorCorrector::new(system))
            }
            Self::FilteredCorrector => Box::new(filtered_corrector::FilteredCorrector::new(system)),
            Self::Lie => Box::new(splitting::Lie::new(system)),
            Self::Strang => Box::new(splitting::Strang::new(system)),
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
}
