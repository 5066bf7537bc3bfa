//! The controller: from what a scheme reports of a step to the next step, order and scheme.

mod controller;
mod order;
mod probe;
mod step_size;
mod switching;
#[cfg(test)]
mod tests;
mod thresholds;

pub(crate) use controller::{Controller, Horizon};
