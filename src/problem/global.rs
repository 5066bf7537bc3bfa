//! Numbers that follow from a whole state.

use super::SharedFunction;
use crate::grid::Side;

/// Its function reads the fields, and after them the globals, among which there is no circle.
pub(crate) struct Global {
    pub measure: Measure,
    pub function: SharedFunction,
}

/// How one number comes of a function.
#[derive(Clone, PartialEq)]
pub(crate) enum Measure {
    /// Over the domain, or over a side.
    Integral {
        side: Option<Side>,
        is_mean: bool,
    },
    At(Vec<f64>),
    /// The function is the same everywhere. This is its name.
    Scalar(String),
}
