//! The terms of the equations after discretisation in space, each in a module of its own.
//!
//! Each field obeys `M d/dt S(u) = -A u + boundary(t, u) + M g`, with diagonal `M` and symmetric `A`. Diffusion and
//! the boundary make the stiff part, and the source and advection the explicit part `g`. Any other term
//! is *general*, and counts as stiff.

mod advection;
mod boundary;
mod budget;
mod diffusion;
mod field;
mod general;
mod globals;
mod node_values;
mod partial_arrays;
mod ramp;
mod sampled;
mod shared_nodes;
mod source;
mod spectral_estimate;
mod sum;
mod term;

mod white_noise;

pub(crate) use boundary::thin_feature;
pub(crate) use budget::Budget;
pub(crate) use field::FieldTerms;
pub(crate) use globals::Globals;
pub(crate) use node_values::NodeValues;
pub(crate) use ramp::Ramp;
pub(crate) use source::Slopes;
pub(crate) use spectral_estimate::SpectralEstimator;
pub(crate) use sum::Terms;
