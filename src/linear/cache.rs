//! The factors of one operator, each made when it is first needed and then reused.

use std::sync::Arc;

use super::{Backend, Factor, SolverChoice};
use crate::error::Result;
use crate::space::Operator;

/// A scheme whose stages use more values of `c` than this refactors.
const MOST_FACTORS: usize = 8;

pub(crate) struct FactorCache {
    pub operator: Arc<Operator>,
    /// `None` if `A` is zero.
    backend: Option<Box<dyn Backend>>,
    factors: Vec<(f64, Box<dyn Factor>)>,
    pub factorizations: usize,
}

impl FactorCache {
    pub fn new(operator: Arc<Operator>, choice: &SolverChoice) -> Result<Self> {
        let backend = if operator.links.is_empty() { None } else { Some(choice.backend(&operator)?) };
        Ok(Self { operator, backend, factors: Vec::new(), factorizations: 0 })
    }

    /// Replaces `r` by the solution of `(M + cA) x = M r` and leaves fixed nodes as they are.
    pub fn solve(&mut self, c: f64, values: &mut [f64]) -> Result<()> {
        let Some(backend) = &mut self.backend else { return Ok(()) };
        if let Some((_, factor)) = self.factors.iter_mut().find(|(made_for, _)| *made_for == c) {
            return factor.solve(values);
        }
        if self.factors.len() == MOST_FACTORS {
            self.factors.remove(0);
        }
        let mut factor = backend.factor(c)?;
        self.factorizations += 1;
        factor.solve(values)?;
        self.factors.push((c, factor));
        Ok(())
    }

    /// Frees the factors, as when the step size changes.
    pub fn clear(&mut self) {
        self.factors.clear();
    }
}
