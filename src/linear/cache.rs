//! The factors of one operator, each made when it is first needed and then reused.

use std::sync::Arc;

use super::{Backend, Costs, Factor, SolverChoice};
use crate::error::Result;
use crate::memory;
use crate::space::Operator;

/// The most factors that are kept, however small they are.
const MOST_FACTORS: usize = 48;

/// The default cap on the memory of a run's factors, unless half of what is free is less.
const DEFAULT_CAP: f64 = 1e9;

pub(crate) struct FactorCache {
    /// The operator that the factors are of.
    pub operator: Arc<Operator>,
    /// `None` if `A` is zero.
    backend: Option<Box<dyn Backend>>,
    /// With their `c`, the one used last first.
    factors: Vec<(f64, Box<dyn Factor>)>,
    capacity: usize,
    pub factorizations: usize,
}

impl FactorCache {
    pub fn new(operator: Arc<Operator>, choice: &SolverChoice) -> Result<Self> {
        let is_zero = operator.links.is_empty() && operator.transfers.is_empty();
        let backend = if is_zero { None } else { Some(choice.backend(&operator)?) };
        Ok(Self {
            operator,
            backend,
            factors: Vec::with_capacity(MOST_FACTORS),
            capacity: 1,
            factorizations: 0,
        })
    }

    pub fn costs(&self) -> Costs {
        self.backend.as_ref().map_or(Costs::default(), |backend| backend.costs())
    }

    /// Keeps only as many factors as fit in one of `shares` equal parts of `cap` bytes, but at least one.
    pub fn limit(&mut self, cap: Option<f64>, shares: f64) {
        let bytes = self.costs().bytes * shares;
        let default = || {
            if bytes * MOST_FACTORS as f64 > 1e7 {
                DEFAULT_CAP.min(memory::available() / 2.0)
            } else {
                DEFAULT_CAP
            }
        };
        self.capacity = ((cap.unwrap_or_else(default) / bytes.max(1.0)) as usize).clamp(1, MOST_FACTORS);
    }

    /// Steps that differ by round-off share a factor.
    fn position_of(&self, c: f64) -> Option<usize> {
        self.factors.iter().position(|(made_for, _)| (made_for - c).abs() <= 1e-10 * c)
    }

    /// Goes over to `current`, which differs only in its weights, if `forced`, if it has drifted, or if a factor
    /// has to be made anyway. Says whether it did.
    pub fn follow(&mut self, current: &Arc<Operator>, c: f64, forced: bool) -> bool {
        let replace = forced || self.position_of(c).is_none() || current.has_drifted_from(&self.operator, c);
        if replace {
            self.operator = current.clone();
            self.clear();
        }
        replace
    }

    /// Replaces `r` by the solution of `(M + cA) x = M r` and leaves fixed nodes as they are.
    pub fn solve(&mut self, c: f64, values: &mut [f64]) -> Result<()> {
        match (self.position_of(c), &mut self.backend) {
            (_, None) => return Ok(()),
            (Some(at), _) => self.factors[..=at].rotate_right(1),
            (None, Some(backend)) => {
                self.factors.truncate(self.capacity - 1);
                self.factors.insert(0, (c, backend.factor(&self.operator, c)?));
                self.factorizations += 1;
            }
        }
        // Rounding the matrix's diagonal acts like a faint source.
        self.operator.conserving(values, |values| self.factors[0].1.solve(values))
    }

    /// Frees the factors, as when the step size changes.
    pub fn clear(&mut self) {
        self.factors.clear();
    }
}
