//! Where a run begins, given what earlier runs have stored.

use super::Stop;
use crate::archive::Store;
use crate::problem::Problem;

/// How far a run had come.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    pub time: f64,
    pub steps: usize,
    pub last_step: f64,
    pub stop: Option<Stop>,
}

pub(crate) struct Saved {
    pub mark: Mark,
    /// On the grid that the values have.
    pub problem: Problem,
    pub values: Vec<f64>,
    /// What the run had learned. A finished result does not have it.
    pub memory: Option<Box<dyn Store + Send>>,
    /// Those of a finished result.
    pub estimated_errors: Vec<(String, f64)>,
}

/// The latest point from which an observer misses nothing.
pub(crate) enum Resumption {
    Indifferent,
    FromStart,
    From(Box<Saved>),
}

impl Resumption {
    pub(super) fn earlier(self, other: Self) -> Self {
        match (self, other) {
            (Self::FromStart, _) | (_, Self::FromStart) => Self::FromStart,
            (Self::From(own), Self::From(other)) => {
                Self::From(if other.mark.time < own.mark.time { other } else { own })
            }
            (Self::Indifferent, other) | (other, Self::Indifferent) => other,
        }
    }
}
