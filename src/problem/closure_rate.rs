//! The time derivative of a closure of the time and the position, by differences.

use std::sync::Arc;

use super::survey::survey;
use super::{
    Block, Enclosure, Function, Kernel, Needs, Place, Profiles, Region, SharedFunction, Sites, Usage,
};
use crate::grid::BLOCK;

/// A closure tells nothing of its time scale, so the step is a share of the time, or of this.
const LEAST_TIME: f64 = 1e-6;

pub(crate) fn rate_of_closure(closure: &SharedFunction) -> SharedFunction {
    Arc::new(Rate(closure.clone()))
}

struct Rate(SharedFunction);

/// The times of a central difference, whose truncation and round-off are then alike.
fn times_round(t: f64) -> [f64; 2] {
    let step = f64::EPSILON.cbrt() * t.abs().max(LEAST_TIME);
    [t - step, t + step]
}

impl Function for Rate {
    fn needs(&self) -> Needs {
        self.0.needs()
    }

    fn results(&self) -> usize {
        1
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        let times = times_round(at.t);
        let [before, after] = times.map(|t| {
            self.0.value_at(&Place { t, ..*at }, out);
            out[0]
        });
        out[0] = (after - before) / (times[1] - times[0]);
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        survey(self, region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        self.0.clone().profiles(t, typical)
    }

    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel> {
        Box::new(Difference { kernels: [(); 2].map(|()| self.0.clone().bind(sites, usage)), span: f64::NAN })
    }
}

struct Difference {
    kernels: [Box<dyn Kernel>; 2],
    /// From the time of the first to that of the second.
    span: f64,
}

impl Kernel for Difference {
    fn scratch_len(&self) -> usize {
        BLOCK + self.kernels[0].scratch_len()
    }

    fn set_time(&mut self, t: f64) {
        let times = times_round(t);
        self.kernels.iter_mut().zip(times).for_each(|(kernel, t)| kernel.set_time(t));
        self.span = times[1] - times[0];
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        let (before, scratch) = scratch.split_at_mut(BLOCK);
        self.kernels[0].evaluate(block, scratch, before);
        self.kernels[1].evaluate(block, scratch, out);
        out[..block.span.len]
            .iter_mut()
            .zip(before)
            .for_each(|(out, before)| *out = (*out - *before) / self.span);
    }
}
