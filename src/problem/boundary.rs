//! Boundary conditions.

use super::{SharedFunction, closure};

/// The condition on one side of a field.
#[derive(Clone)]
pub struct Boundary<const D: usize> {
    pub(super) condition: Condition,
}

impl<const D: usize> Boundary<D> {
    /// Holds the field at `value(t, position)`: a Dirichlet condition.
    pub fn value(value: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        Self { condition: Condition::Value(closure::of_time_and_position(value)) }
    }

    /// Holds the field at a fixed value.
    pub fn constant(value: f64) -> Self {
        Self { condition: Condition::Value(closure::of_position::<D>(move |_| value)) }
    }
}

#[derive(Clone)]
pub(crate) enum Condition {
    Value(SharedFunction),
}
