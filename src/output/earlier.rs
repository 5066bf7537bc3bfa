//! What an earlier run has left for this one to go on from.

use super::fingerprint::Fingerprinter;
use super::{ResultFile, Status, checkpoint, folder};
use crate::error::Result;
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::Saved;

pub(super) struct Earlier {
    pub result: ResultFile,
    /// Without it, the run repeats its steps.
    pub saved: Option<Saved>,
    /// The times of its last snapshot and of the last row of its series.
    pub reach: [f64; 2],
}

impl Earlier {
    /// Refuses a `result` of another problem.
    pub fn new(result: ResultFile, problem: &Problem, fingerprinter: &Fingerprinter) -> Result<Self> {
        fingerprinter.require_same(&result.fingerprint, &result.path)?;
        let last_snapshot = result.times()[result.last_snapshot()?];
        let last_row = result.series("time")?.last().copied().unwrap_or(last_snapshot);
        let saved = match checkpoint::read(&folder::checkpoint_of(&result.path), problem, fingerprinter)? {
            Some(saved) if saved.mark.time > last_snapshot || result.status() != Status::Finished => {
                Some(saved)
            }
            _ => result.end(problem)?,
        };
        if saved.is_none() {
            announce!(
                log::Level::Info,
                "{} has no checkpoint, so the run repeats its steps and keeps its snapshots",
                result.path.display()
            );
        }
        Ok(Self { result, saved, reach: [last_snapshot, last_row] })
    }
}
