//! A user's closure as a part of a problem, whose [`Roster`] is told what the closure reads besides its arguments.

use std::sync::Arc;

use super::survey::survey;
use super::{
    Block, Enclosure, Function, Kernel, Needs, Place, Profiles, Region, Roster, SharedFunction, Sites, Usage,
};
use crate::reads::traced;

/// Reports the reads of one closure.
#[derive(Clone)]
pub(crate) struct Tracer {
    roster: Arc<Roster>,
    /// The closure in words, such as "the source of `u`".
    what: Arc<str>,
    may_read_scalars: bool,
}

impl Tracer {
    pub fn new(roster: &Arc<Roster>, what: String, may_read_scalars: bool) -> Self {
        Self { roster: roster.with_closure(), what: what.into(), may_read_scalars }
    }

    #[inline]
    pub fn run<T>(&self, closure: impl FnOnce() -> T) -> T {
        traced(closure, |read| self.roster.take_note(read, &self.what, self.may_read_scalars))
    }

    pub(super) fn wrap(self, function: SharedFunction) -> SharedFunction {
        Arc::new(Traced { function, tracer: self, is_on_trial: false })
    }
}

/// Traces a `function` if it is a closure. Only one that gets the time is called again when a scalar changes, and so may read one.
pub(super) fn trace(function: SharedFunction, roster: &Arc<Roster>, what: String) -> SharedFunction {
    match function.needs() {
        needs if needs.is_closure => Tracer::new(roster, what, needs.time).wrap(function),
        _ => function,
    }
}

#[derive(Clone)]
struct Traced {
    function: SharedFunction,
    tracer: Tracer,
    /// True if it is given made-up values of the fields, which may lie outside its domain. NaN then becomes zero, since it
    /// would count as rough all over the grid.
    is_on_trial: bool,
}

impl Function for Traced {
    fn needs(&self) -> Needs {
        self.function.needs()
    }

    fn results(&self) -> usize {
        self.function.results()
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        self.tracer.run(|| self.function.value_at(at, out));
        if self.is_on_trial {
            out.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
        }
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        match self.is_on_trial {
            true => survey(self, region, out),
            false => self.tracer.run(|| self.function.enclose(region, out)),
        }
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        let is_on_trial = !self.needs().values.is_empty();
        Profiles::of_trials(Arc::new(Self { is_on_trial, ..Self::clone(&self) }), t, typical)
    }

    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel> {
        Box::new(TracedKernel {
            kernel: self.function.clone().bind(sites, usage),
            tracer: self.tracer.clone(),
        })
    }
}

struct TracedKernel {
    kernel: Box<dyn Kernel>,
    tracer: Tracer,
}

impl Kernel for TracedKernel {
    fn scratch_len(&self) -> usize {
        self.kernel.scratch_len()
    }

    fn set_time(&mut self, t: f64) {
        self.kernel.set_time(t);
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        self.tracer.run(|| self.kernel.evaluate(block, scratch, out));
    }
}
