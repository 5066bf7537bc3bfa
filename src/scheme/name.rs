//! The names of the schemes.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result};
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
    /// Implicit Runge-Kutta of order 4 with five solves a step. It is stable at any step for waves and dispersion too.
    Sdirk,
    /// Exponential Runge-Kutta of order 4 on a periodic box, for waves whose fastest part is linear. It makes no solves.
    Exponential,
}

impl Scheme {
    const ALL: [Self; 11] = [
        Self::Auto,
        Self::Predictor,
        Self::PredictorCorrector,
        Self::FilteredCorrector,
        Self::Lie,
        Self::Strang,
        Self::Rk3,
        Self::Sbdf,
        Self::Bdf,
        Self::Sdirk,
        Self::Exponential,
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
            Self::Sdirk => "sdirk",
            Self::Exponential => "exponential",
        }
    }

    /// Whether it has an error estimate.
    pub(crate) fn can_adapt(self) -> bool {
        !matches!(self, Self::Predictor | Self::Lie | Self::Strang)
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
