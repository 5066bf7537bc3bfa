//! A closure times a factor that an equation's text has given.

use std::sync::Arc;

use super::survey::survey;
use super::{
    Block, Coefficient, Condition, Enclosure, Function, Kernel, Needs, Place, Profiles, Region,
    SharedFunction, Sites, Usage,
};
use crate::grid::BLOCK;

/// `closure` has one result, and `factor` depends on the position at most.
pub(crate) fn product(closure: SharedFunction, factor: SharedFunction) -> SharedFunction {
    Arc::new(Product { closure, factor })
}

impl Condition {
    /// Makes an inflow from closures that of an equation which was divided by `divisor`.
    pub fn divide_inflow(&mut self, divisor: f64) {
        let divide = |closure: &mut SharedFunction| {
            *closure = product(closure.clone(), Coefficient::Constant(divisor.recip()).function());
        };
        match self {
            _ if divisor == 1.0 => {}
            Self::Value(_) | Self::Robin { .. } => {}
            Self::NonlinearInflow(closure) => divide(closure),
            Self::Inflow { rate, slope } => [rate, slope].into_iter().for_each(|part| match part {
                Coefficient::Constant(value) => *value /= divisor,
                Coefficient::Varying(closure) => divide(closure),
            }),
        }
    }
}

struct Product {
    closure: SharedFunction,
    factor: SharedFunction,
}

impl Function for Product {
    fn needs(&self) -> Needs {
        self.closure.needs()
    }

    fn results(&self) -> usize {
        1
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        let mut factor = [0.0];
        self.closure.value_at(at, out);
        self.factor.value_at(at, &mut factor);
        out[0] *= factor[0];
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        survey(self, region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        self.closure.clone().profiles(t, typical).and(self.factor.clone().profiles(t, typical))
    }

    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel> {
        Box::new(Factors([&self.closure, &self.factor].map(|part| part.clone().bind(sites, usage))))
    }
}

struct Factors([Box<dyn Kernel>; 2]);

impl Kernel for Factors {
    fn scratch_len(&self) -> usize {
        BLOCK + self.0[0].scratch_len().max(self.0[1].scratch_len())
    }

    fn set_time(&mut self, t: f64) {
        self.0.iter_mut().for_each(|kernel| kernel.set_time(t));
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        let (factor, scratch) = scratch.split_at_mut(BLOCK);
        self.0[0].evaluate(block, scratch, out);
        self.0[1].evaluate(block, scratch, factor);
        out[..block.span.len].iter_mut().zip(factor).for_each(|(out, factor)| *out *= *factor);
    }
}
