//! How far a state is from the tolerance.

use super::assessment::LocalError;

/// What is known of the errors of one state.
#[derive(Default)]
pub(super) struct Estimate {
    /// The largest error in units of the allowed one, and what has it, as a warning puts that.
    pub excess: f64,
    pub culprit: String,
    /// The local errors in units of the allowed ones, at high order.
    pub local_errors: Vec<LocalError>,
    /// The order in the intervals that the errors seem to have, at degree 1.
    pub order: f64,
    pub has_parted: bool,
    /// Whether it leaves out the surroundings of a shock or a singular point.
    pub is_singular: bool,
    /// At degree 1, for each level of each axis, its part in the excess.
    pub blame: [Vec<f64>; 3],
}

impl Estimate {
    /// Takes in something that has this `error`.
    pub fn include(&mut self, error: f64, allowed: f64, culprit: impl FnOnce() -> String) {
        if error > self.excess * allowed {
            (self.excess, self.culprit) = ((error / allowed).min(f64::MAX), culprit());
        }
    }
}

/// The range and the size of a field.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub range: f64,
    pub size: f64,
}
