//! Where the work of a run is done.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::compute::PARALLEL_THRESHOLD;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::ranks::Ranks;

pub(super) const MOST_THREADS: usize = 4096;

/// The variables in which Slurm, PBS, Grid Engine and LSF state a job's CPUs. Not all bind a job to them.
const JOB_CPUS: [&str; 6] =
    ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC"];

/// The CPUs of the job or of this rank, if they are fewer than the process may use and nobody has chosen a pool.
fn job_cpus(ranks: Ranks) -> Option<usize> {
    if rayon::current_thread_index().is_some() || std::env::var_os("RAYON_NUM_THREADS").is_some() {
        return None;
    }
    let stated = JOB_CPUS
        .iter()
        .find_map(|name| std::env::var(name).ok()?.trim().parse().ok())
        .filter(|&cpus| cpus > 0);
    if stated.is_none() && ranks.on_cpus == 1 {
        return None;
    }
    let usable = std::thread::available_parallelism().ok()?.get();
    Some((usable / ranks.on_cpus).clamp(1, stated.unwrap_or(usable))).filter(|&cpus| cpus < usable)
}

pub(crate) enum Pool {
    CallingThread,
    Current,
    Own(ThreadPool),
}

impl Pool {
    pub fn new(problem: &Problem, threads: Option<usize>) -> Result<Self> {
        Ok(match threads.or_else(|| job_cpus(problem.mesh.ranks())) {
            Some(threads) => Self::Own(
                (ThreadPoolBuilder::new().num_threads(threads).build())
                    .map_err(|error| Error::invalid(format!("cannot start {threads} threads: {error}")))?,
            ),
            None => Self::shared(problem),
        })
    }

    fn shared(problem: &Problem) -> Self {
        if problem.layout().len() < PARALLEL_THRESHOLD / 4 { Self::CallingThread } else { Self::Current }
    }

    /// Follows a grid that has grown.
    pub fn suit(&mut self, problem: &Problem) {
        if let Self::CallingThread = self {
            *self = Self::shared(problem);
        }
    }

    pub fn threads(&self) -> usize {
        match self {
            Self::CallingThread => 1,
            Self::Current => rayon::current_num_threads(),
            Self::Own(pool) => pool.current_num_threads(),
        }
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
