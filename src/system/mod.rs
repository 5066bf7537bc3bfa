//! A problem on its grid as a [`SemiDiscrete`](crate::ode::SemiDiscrete): the terms, and the solvers of its stages.

mod discretisation;
mod footprint;
mod form;
mod front;
mod increment;
mod instant;
mod lows;
mod preconditioner;

mod rescaling;
mod residual;
mod rest;

mod signs;
mod solvers;
mod stage;
mod surrogate;
#[cfg(test)]
mod tests;

pub(crate) use discretisation::Discretisation;
pub(crate) use footprint::memory_needed;
pub use front::{Stepper, System};
pub(crate) use preconditioner::Experience;
pub(crate) use signs::Signs;
