//! Takes steps: the part of a run that works inside the thread pool.

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::step_size::{FixedSteps, Step};
use super::{Settings, State, plan};
use crate::compute::{PARALLEL_THRESHOLD, max_magnitude};
use crate::error::{Error, Result};
use crate::memory;
use crate::problem::{Problem, Sites};
use crate::scheme::{Stepper, System};
use crate::space::require_finite;
use crate::text::Short;

pub(super) const MOST_THREADS: usize = 4096;

/// Where the work of a run is done.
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

pub(super) struct Engine {
    pub system: System,
    pub state: State,
    next: Vec<f64>,
    /// The size of the last step that was tried.
    pub step_size: f64,
}

impl Engine {
    /// Discretises `problem` and sets up its initial state, if the run fits in memory.
    pub fn new(problem: &Problem, settings: &Settings) -> Result<Self> {
        memory::ensure(plan::memory_needed(problem, settings), || {
            format!("a run on {} nodes with the {} solver", problem.mesh.shape_text(), settings.solver.name())
        })?;
        let mut values = vec![0.0; problem.mesh.len() * problem.fields.len()];
        let system = System::new(problem, &settings.solver, settings.start, &mut values)?;
        let state = State { problem: problem.clone(), values, time: settings.start, steps: 0 };
        let mut engine = Self { next: system.zero_state(), system, state, step_size: f64::NAN };
        engine.require_finite_source()?;
        Ok(engine)
    }

    fn require_finite_source(&mut self) -> Result<()> {
        let State { problem, values, time, .. } = &self.state;
        self.system.source.evaluate(*time, values, &mut self.next);
        let sites = Sites::nodes(&problem.mesh);
        problem.fields.iter().zip(self.next.chunks(problem.mesh.len())).try_for_each(|(field, g)| {
            let what =
                || format!("the source of `{}` on the initial data (t = {})", field.name, Short(*time));
            require_finite(g, &sites, || (field.key("source"), what()))
        })
    }

    /// Steps until the time is `target` or the step count is `last_step`. A failed step leaves the state as it was.
    pub fn march(
        &mut self,
        stepper: &mut dyn Stepper,
        steps: &mut FixedSteps,
        target: f64,
        last_step: usize,
    ) -> Result<()> {
        loop {
            self.take(stepper, steps.propose(self.state.time, target)?)?;
            steps.accept();
            if self.state.time >= target || self.state.steps >= last_step {
                return Ok(());
            }
        }
    }

    fn take(&mut self, stepper: &mut dyn Stepper, step: Step) -> Result<()> {
        if std::mem::replace(&mut self.step_size, step.size) != step.size {
            self.system.forget_factors();
        }
        self.system.begin_step(&self.state.values);
        stepper.step(&mut self.system, self.state.time, step.size, &self.state.values, &mut self.next)?;
        if !max_magnitude(&self.next).is_finite() {
            let place = self.origin_of_overflow();
            return Err(self.system.blow_up(step.end, place));
        }
        // `t + dt` can miss the end by round-off, and a custom scheme need not set these nodes.
        self.system.impose_boundary(step.end, &mut self.next)?;
        std::mem::swap(&mut self.state.values, &mut self.next);
        self.state.time = step.end;
        self.state.steps += 1;
        Ok(())
    }

    /// A solve spreads NaN everywhere, so look for the strongest source among the nodes that failed.
    fn origin_of_overflow(&mut self) -> usize {
        let mut source = self.system.zero_state();
        self.system.source.evaluate(self.state.time, &self.state.values, &mut source);
        // Where the source itself has overflowed, the largest value decides.
        let strength = |&at: &usize| {
            (
                !self.next[at].is_finite(),
                source[at].abs().min(f64::MAX).to_bits(),
                self.state.values[at].abs().to_bits(),
            )
        };
        (0..source.len()).max_by_key(strength).unwrap_or(0)
    }
}
