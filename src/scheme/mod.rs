//! Time-stepping schemes. They see a problem only as a [`SemiDiscrete`](crate::ode::SemiDiscrete), and choose neither their step nor their order.

mod backward;
mod exponential;
mod filtered_corrector;
mod fixed;
mod fixed_multistep;
mod history;
mod implicit_runge_kutta;
mod name;
mod overshoot;
mod predictor;
mod predictor_corrector;
mod runge_kutta;
mod sdirk;
mod splitting;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use backward::{Backward, HIGHEST_ORDER, SHARED_FACTOR_SLACK};
pub(crate) use exponential::{Exponential, MOST_FIELDS};
pub(crate) use filtered_corrector::FilteredCorrector;
pub(crate) use fixed::FixedScheme;
pub(crate) use history::{History, Past};
pub(crate) use implicit_runge_kutta::ImplicitRungeKutta;
pub use name::Scheme;
pub(crate) use predictor_corrector::PredictorCorrector;
pub(crate) use runge_kutta::RungeKutta;
pub(crate) use trial::Trial;
