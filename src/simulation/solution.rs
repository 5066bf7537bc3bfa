//! What is left when a run ends.

use std::ops::Deref;

use super::{State, Stop};

/// The end of a run. It dereferences to the last [`State`].
#[derive(Clone, Debug)]
pub struct Solution {
    pub(super) state: State,
    pub(super) summary: Summary,
}

impl Solution {
    /// The figures of the run.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }
}

impl Deref for Solution {
    type Target = State;

    fn deref(&self) -> &State {
        &self.state
    }
}

/// The figures of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// The time reached.
    pub time: f64,
    /// The steps that led to the last state.
    pub steps: usize,
    /// The steps that were tried and thrown away.
    pub rejected: usize,
    /// How often a run with a chosen axis has begun at the start, to hold its tolerance. It is 1 for any other.
    pub passes: usize,
    /// The steps of such a run on grids that it has given up, and those that have measured its error.
    pub other_steps: usize,
    /// Why it stopped before its end time, if it did.
    pub stop: Option<Stop>,
    /// If it has finished as steady: the largest residual of the steady equations at any node, as a share of the terms there.
    pub residual: Option<f64>,
    /// The number of nodes along each axis.
    pub shape: Vec<usize>,
    /// Each axis in words, as `x: 3 elements of degree 8 to 12, y: 64 Fourier nodes`.
    pub grid: String,
    /// The name of the scheme that took the most steps.
    pub scheme: String,
    /// The name of each scheme that took steps, and how many.
    pub steps_by_scheme: Vec<(String, usize)>,
    /// The name of the linear solver. If fields have different ones, `+` joins them.
    pub linear_solver: String,
    /// The iterations of multigrid in all.
    pub linear_iterations: usize,
    /// How often a matrix was factored.
    pub factorizations: usize,
    /// The time from which this run took up an earlier one, if it did. Counts include the earlier steps.
    pub resumed_at: Option<f64>,
    /// The threads that worked, on each rank.
    pub threads: usize,
    /// The time on the clock since the run started or resumed.
    pub wall_seconds: f64,
    /// The name of each field with an estimate of its largest absolute error, after [`Run::verify`](crate::Run::verify)
    /// or at the end of a run that has chosen an axis.
    pub estimated_errors: Vec<(String, f64)>,
    /// The same for each result and each scalar.
    pub estimated_result_errors: Vec<(String, f64)>,
    /// Reasons to doubt the result. Each is also logged.
    pub warnings: Vec<String>,
}
