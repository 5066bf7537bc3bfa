//! The discretisation in space: vertex-centred finite volumes.
//!
//! Each field obeys `M u' = -A u + boundary(t) + M g`, with diagonal `M` and symmetric `A`.
//! A state is one array that holds all nodes of the first field, then all of the second, and so on.

mod assembly;
mod conductance;
mod diffusion;
mod field_data;
mod flow;
mod gradient;
mod held;
mod interpolation;
mod jacobian;
mod jumps;
mod limiter;
mod node_set;
mod operator;
mod product;
mod reactions;
mod sampled;
mod sensitivity;
mod source;
mod tensor;
mod walls;
mod weights;

pub(crate) use assembly::{Matrix, NOT_UNKNOWN, Numbering};
pub(crate) use diffusion::{Diffusion, admit, initial_state};
pub use field_data::{FieldData, Norm};
use gradient::Gradient;
pub(crate) use node_set::NodeSet;
pub(crate) use operator::{Links, Operator};
pub(crate) use reactions::Reactions;
pub(crate) use sampled::require_finite;
pub(crate) use sensitivity::{Gauge, Sensitivity};
pub(crate) use source::Source;
pub(crate) use weights::Weights;
