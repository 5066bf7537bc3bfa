//! `advecta run --verify`.

use advecta::{Error, Result, Run, Simulation};

use crate::progress;

/// Solves `finer` to its `end`, and gives `run` its estimates.
pub fn verify(run: &mut Run<'_>, finer: Simulation<'_>, end: f64) -> Result<()> {
    // The second run takes many times as long, and the first must outlive a kill.
    run.checkpoint()?;
    if advecta::is_first_rank() {
        log::info!("solving again on a finer grid");
    }
    let outcome = finer.run_until(end);
    progress::clear();
    match outcome {
        Ok(solution) => run.verify(&solution),
        // The second run has no checkpoints, and this job has done nothing else.
        Err(Error::Interrupted { cause, .. })
            if !cause.starts_with("SIG") && run.summary().resumed_at == Some(run.time()) =>
        {
            Err(Error::invalid(format!(
                "the result is stored but not verified: {cause} is too short for the run on the finer grid, which must fit in one job"
            )))
        }
        Err(mut error @ Error::Interrupted { .. }) => {
            if let Error::Interrupted { time, is_resumable, .. } = &mut error {
                (*time, *is_resumable) = (run.time(), true);
            }
            Err(error)
        }
        Err(error) => {
            if advecta::is_first_rank() {
                log::error!(
                    "the result is stored but not verified, because the run on the finer grid failed"
                );
            }
            Err(error)
        }
    }
}
