//! The discretisation in space: vertex-centred finite volumes.
//!
//! Each field obeys `M u' = -A u + boundary(t) + M f`, with diagonal `M` and symmetric `A`.
//! A state is one array that holds all nodes of the first field, then all of the second, and so on.

mod assembly;
mod boundary;
mod field_data;
mod gradient;
mod node_set;
mod operator;
mod sensitivity;
mod source;
mod weights;

pub(crate) use assembly::{Matrix, NOT_UNKNOWN, Numbering};
pub(crate) use boundary::HeldNodes;
pub use field_data::{FieldData, Norm};
use gradient::Gradient;
pub(crate) use node_set::NodeSet;
pub(crate) use operator::Operator;
pub(crate) use sensitivity::Sensitivity;
pub(crate) use source::Source;
use weights::Weights;

use crate::error::{Error, Result};
use crate::problem::Sites;
use crate::text::Position;

/// Refuses data that are not finite at one of their sites. `describe` gives their key and their name.
pub(crate) fn require_finite(
    values: &[f64],
    sites: &Sites,
    describe: impl FnOnce() -> (String, String),
) -> Result<()> {
    let Some(point) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
    let (key, what) = describe();
    let position = sites.position(point);
    Err(Error::at_key(
        key,
        format!("{what} is not finite: it is {} at {}", values[point], Position(&position)),
    ))
}
