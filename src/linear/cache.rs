//! The factors of one operator, each made when it is first needed and then reused.

use std::sync::Arc;

use super::{Backend, Factor, SolverChoice};
use crate::error::Result;
use crate::space::Operator;

/// A scheme whose stages use more values of `c` than this refactors.
const MOST_FACTORS: usize = 8;

pub(crate) struct FactorCache {
    /// The operator that the factors are of.
    pub operator: Arc<Operator>,
    /// `None` if `A` is zero.
    backend: Option<Box<dyn Backend>>,
    factors: Vec<(f64, Box<dyn Factor>)>,
    pub factorizations: usize,
}

impl FactorCache {
    pub fn new(operator: Arc<Operator>, choice: &SolverChoice) -> Result<Self> {
        let is_zero = operator.links.is_empty() && operator.transfers.is_empty();
        let backend = if is_zero { None } else { Some(choice.backend(&operator)?) };
        Ok(Self { operator, backend, factors: Vec::new(), factorizations: 0 })
    }

    pub fn has_factor_for(&self, c: f64) -> bool {
        self.factors.iter().any(|(made_for, _)| *made_for == c)
    }

    /// About how many solves a factorisation costs.
    pub fn factor_cost(&self) -> usize {
        self.backend.as_ref().map_or(0, |backend| backend.factor_cost())
    }

    /// Goes over to an operator that differs only in its weights.
    pub fn replace_operator(&mut self, operator: Arc<Operator>) {
        self.operator = operator;
        self.clear();
    }

    /// Replaces `r` by the solution of `(M + cA) x = M r` and leaves fixed nodes as they are.
    pub fn solve(&mut self, c: f64, values: &mut [f64]) -> Result<()> {
        let Some(backend) = &mut self.backend else { return Ok(()) };
        let mut at = self.factors.iter().position(|(made_for, _)| *made_for == c);
        if at.is_none() {
            self.factors.truncate(MOST_FACTORS - 1);
            self.factors.insert(0, (c, backend.factor(&self.operator, c)?));
            (self.factorizations, at) = (self.factorizations + 1, Some(0));
        }
        let factor = &mut self.factors[at.unwrap_or(0)].1;
        // Rounding the matrix's diagonal acts like a faint source.
        self.operator.conserving(values, |values| factor.solve(values))
    }

    /// Frees the factors, as when the step size changes.
    pub fn clear(&mut self) {
        self.factors.clear();
    }
}
