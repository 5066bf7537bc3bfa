//! Axes that the run chooses, and the meshes that it tries for them.

use super::{Basis, Line, Mesh};
use crate::error::{Error, Result};
use crate::ranks::Ranks;
use crate::text::Short;

const DEFAULT_TOLERANCE: f64 = 1e-4;

/// Below the first, round-off in the steps takes over. Above the second, the estimate of the error means little.
const TOLERANCES: [f64; 2] = [1e-11, 0.1];

/// What is left to the run. Until that starts, each such axis has a stand-in, and each rank holds all of the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Choice {
    pub axes: [bool; 3],
    pub tolerance: f64,
}

impl Choice {
    pub(super) fn of(axes: [bool; 3]) -> Option<Self> {
        axes.contains(&true).then_some(Self { axes, tolerance: DEFAULT_TOLERANCE })
    }

    /// Asks for a tenth of the error for each halving that a `refinement` of the given axes stands for.
    pub fn tighten(&mut self, refinement: usize) {
        self.tolerance = TOLERANCES[0].max(self.tolerance / 10f64.powf((refinement as f64).log2()));
    }

    /// A result's fingerprint is taken on these nodes, so they must stay as they are.
    pub(super) fn stand_in(ends: [f64; 2], is_periodic: bool) -> Basis {
        match is_periodic {
            true => Basis::Fourier { ends, nodes: 16 },
            false => Basis::Elements { ends: ends.to_vec(), degrees: vec![12] },
        }
    }
}

impl Mesh {
    pub fn set_tolerance(&mut self, tolerance: f64) -> Result<()> {
        let ([least, most], refuse) = (TOLERANCES, |message| Err(Error::at_key("grid.tolerance", message)));
        match &mut self.choice {
            None => refuse("the grid's tolerance is for axes that the run chooses, and all are given; leave out `intervals`".into()),
            Some(_) if !(least..=most).contains(&tolerance) => {
                refuse(format!("the grid's tolerance must be from {} to {most}, not {}", Short(least), Short(tolerance)))
            }
            Some(choice) => {
                choice.tolerance = tolerance;
                Ok(())
            }
        }
    }

    pub fn is_chosen(&self, axis: usize) -> bool {
        self.choice.is_some_and(|choice| choice.axes[axis])
    }

    /// This rank's part of the same box with other `lines`.
    pub fn with_lines(&self, lines: [Line; 3]) -> Result<Self> {
        Self { choice: self.choice, ..Self::of_lines(self.dimension, lines)? }.split(Ranks::of_job())
    }
}
