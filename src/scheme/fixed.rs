//! Any built-in scheme, with steps of a given size.

use super::fixed_multistep::FixedMultistep;
use super::implicit_runge_kutta::ImplicitRungeKutta;
use super::overshoot::OvershootMonitor;
use super::predictor::Predictor;
use super::splitting::{Lie, Strang};
use super::{Exponential, FilteredCorrector, PredictorCorrector, RungeKutta, Scheme};
use crate::archive::{Archive, Serialise};
use crate::error::Result;
use crate::grid::Layout;
use crate::ode::{Failure, Implicit, SemiDiscrete};

pub(crate) enum FixedScheme {
    Predictor(Predictor),
    PredictorCorrector(PredictorCorrector, OvershootMonitor),
    FilteredCorrector(FilteredCorrector),
    Lie(Lie),
    Strang(Strang),
    Rk3(RungeKutta),
    Multistep(Box<FixedMultistep>),
    Sdirk(Box<ImplicitRungeKutta>),
    Exponential(Box<Exponential>),
}

impl FixedScheme {
    /// `auto` starts as Algorithm 2.
    pub fn new(scheme: Scheme, layout: &Layout) -> Self {
        let len = layout.len();
        match scheme {
            Scheme::Predictor => Self::Predictor(Predictor::new(len)),
            Scheme::Auto | Scheme::PredictorCorrector => Self::PredictorCorrector(
                PredictorCorrector::new(len),
                OvershootMonitor::new(layout.components()),
            ),
            Scheme::FilteredCorrector => Self::FilteredCorrector(FilteredCorrector::new(len)),
            Scheme::Lie => Self::Lie(Lie::new(len)),
            Scheme::Strang => Self::Strang(Strang::new(len)),
            Scheme::Sdirk => Self::Sdirk(Box::new(ImplicitRungeKutta::new(len))),
            Scheme::Exponential => unreachable!("it is made from the equations"),
            Scheme::Rk3 => Self::Rk3(RungeKutta::new(len)),
            Scheme::Sbdf => {
                Self::Multistep(Box::new(FixedMultistep::new(len, Implicit::Stiff, FixedMultistep::ORDER)))
            }
            Scheme::Bdf => {
                Self::Multistep(Box::new(FixedMultistep::new(len, Implicit::Full, FixedMultistep::ORDER)))
            }
        }
    }

    /// `bdf` of order 2, the highest that is stable at any step.
    pub fn a_stable(layout: &Layout) -> Self {
        Self::Multistep(Box::new(FixedMultistep::new(layout.len(), Implicit::Full, 2)))
    }

    /// The states that it keeps, apart from those of [`Exponential`].
    pub fn states(scheme: Scheme) -> usize {
        match scheme {
            Scheme::Predictor => Predictor::STATES,
            Scheme::Auto | Scheme::PredictorCorrector => PredictorCorrector::STATES,
            Scheme::FilteredCorrector => FilteredCorrector::STATES,
            Scheme::Lie => Lie::STATES,
            Scheme::Strang => Strang::STATES,
            Scheme::Exponential => 0,
            Scheme::Rk3 => RungeKutta::STATES,
            Scheme::Sdirk => ImplicitRungeKutta::STATES,
            Scheme::Sbdf | Scheme::Bdf => FixedMultistep::STATES,
        }
    }

    pub fn scheme(&self) -> Scheme {
        match self {
            Self::Predictor(_) => Scheme::Predictor,
            Self::PredictorCorrector(..) => Scheme::PredictorCorrector,
            Self::FilteredCorrector(_) => Scheme::FilteredCorrector,
            Self::Lie(_) => Scheme::Lie,
            Self::Strang(_) => Scheme::Strang,
            Self::Rk3(_) => Scheme::Rk3,
            Self::Sdirk(_) => Scheme::Sdirk,
            Self::Exponential(_) => Scheme::Exponential,
            Self::Multistep(multistep) if multistep.implicit == Implicit::Stiff => Scheme::Sbdf,
            Self::Multistep(_) => Scheme::Bdf,
        }
    }

    /// Writes the state at `t + dt` to `next`, given the state `u` at `t`.
    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<(), Failure> {
        match self {
            Self::Predictor(scheme) => scheme.step(ode, t, dt, u, next),
            Self::PredictorCorrector(scheme, monitor) => {
                scheme.step(
                    ode,
                    [t, dt],
                    u,
                    next,
                    #[inline(always)]
                    |piece, predicted, next| monitor.record(piece.component, piece.of(u), predicted, next),
                )?;
                Ok(monitor.judge(ode, t + dt, dt, &scheme.v, next)?)
            }
            Self::FilteredCorrector(scheme) => scheme.step(ode, t, dt, u, next),
            Self::Lie(scheme) => scheme.step(ode, t, dt, u, next),
            Self::Strang(scheme) => scheme.step(ode, t, dt, u, next),
            Self::Rk3(scheme) => Ok(scheme.step(ode, t, dt, u, next)?),
            Self::Exponential(scheme) => Ok(scheme.step(ode, t, dt, u, next)?),
            Self::Sdirk(scheme) => scheme.step(ode, t, dt, u, next),
            Self::Multistep(scheme) => scheme.step(ode, t, dt, u, next),
        }
    }

    /// Says that the state was changed from outside.
    pub fn restart(&mut self) {
        match self {
            Self::PredictorCorrector(_, monitor) => monitor.reset(),
            Self::Multistep(scheme) => scheme.restart(),
            _ => {}
        }
    }
}

impl Serialise for FixedScheme {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        match self {
            Self::PredictorCorrector(_, monitor) => monitor.serialise(&mut archive.part("monitor")),
            Self::Multistep(scheme) => scheme.serialise(archive),
            _ => Ok(()),
        }
    }
}
