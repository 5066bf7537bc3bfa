//! Where the work of a run is done.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::compute::PARALLEL_THRESHOLD;
use crate::error::{Error, Result};
use crate::problem::Problem;

pub(super) const MOST_THREADS: usize = 4096;

pub(super) enum Pool {
    CallingThread,
    Current,
    Own(ThreadPool),
}

impl Pool {
    pub fn new(problem: &Problem, threads: Option<usize>) -> Result<Self> {
        Ok(match threads {
            Some(threads) => Self::Own(
                (ThreadPoolBuilder::new().num_threads(threads).build())
                    .map_err(|error| Error::invalid(format!("cannot start {threads} threads: {error}")))?,
            ),
            None if problem.mesh.len() * problem.fields.len() < PARALLEL_THRESHOLD / 4 => Self::CallingThread,
            None => Self::Current,
        })
    }

    /// Runs `work` on a thread of the pool, from where parallel loops start quickly and allocate nothing.
    pub fn install<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match self {
            Self::CallingThread => work(),
            Self::Current => rayon::scope(|_| work()),
            Self::Own(pool) => pool.install(work),
        }
    }
}
