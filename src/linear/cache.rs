//! The solver of one operator, with its factors, each made when it is first needed and then reused.

use std::sync::Arc;

use super::choice::Chosen;
use super::conjugate_gradients::ConjugateGradients;
use super::{Accuracy, Costs, Factor, Linear, RoundOff, Solver, SolverChoice};
use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;
use crate::interrupt::Interrupt;
use crate::memory;
use crate::space::Operator;

/// The most factors that are kept, however small they are.
const MOST_FACTORS: usize = 48;

/// The default cap on the memory of a run's factors, unless half of what is free is less.
const DEFAULT_CAP: f64 = 1e9;

/// Factors that stay below this in all are kept without asking the system what is free.
const NEGLIGIBLE_BYTES: f64 = 1e7;

/// Steps that differ by this share, which is round-off in the time, use one factor.
const SAME_SHIFT: f64 = 1e-10;

pub(crate) struct FactorCache {
    /// The operator that the factors are of.
    pub operator: Arc<Operator>,
    /// `None` if `A` is zero.
    chosen: Option<Chosen>,
    /// With their `c`, the one used last first. A resumed run makes each anew when it is needed.
    factors: Vec<(f64, Option<Box<dyn Factor>>)>,
    /// At high order, where the chosen solver mostly has only the compact operator.
    iteration: ConjugateGradients,
    interrupt: Interrupt,
    evolves: bool,
    capacity: usize,
    pub factorizations: usize,
    pub iterations: usize,
}

impl FactorCache {
    pub fn new(operator: Arc<Operator>, choice: &SolverChoice, evolves: bool) -> Result<Self> {
        let is_zero = operator.links.is_empty() && operator.mesh.ranks().all(operator.transfers.is_empty());
        let chosen = if is_zero { None } else { Some(choice.choose(&operator, evolves)?) };
        Ok(Self {
            operator,
            chosen,
            factors: Vec::with_capacity(MOST_FACTORS),
            iteration: ConjugateGradients::default(),
            interrupt: choice.interrupt.clone(),
            evolves,
            capacity: 1,
            iterations: 0,
            factorizations: 0,
        })
    }

    /// The solver's name and the reason for it, unless there is nothing to solve.
    pub fn description(&self) -> Option<(&str, &str)> {
        self.chosen.as_ref().map(|chosen| (&*chosen.name, &*chosen.reason))
    }

    /// Whether the solver mixes all nodes of an axis, and so their round-off.
    pub fn transforms(&self) -> bool {
        self.description().is_some_and(|(name, _)| name == Linear::Diagonal.name())
    }

    fn solver(&self) -> Option<&Solver> {
        self.chosen.as_ref().map(|chosen| &chosen.solver)
    }

    pub fn costs(&self) -> Costs {
        let costs = match self.solver() {
            None => Costs::default(),
            Some(Solver::Factoring(backend)) => backend.costs(),
            Some(Solver::AnyShift(solver)) => solver.costs(),
        };
        match self.needs_iteration(0.0) {
            true => {
                let solve = ConjugateGradients::ITERATIONS * (1.0 + costs.solve);
                Costs { solve, factor: costs.factor * costs.solve / solve, ..costs }
            }
            false => costs,
        }
    }

    fn needs_iteration(&self, c: f64) -> bool {
        let is_exact =
            |solver: &Solver| matches!(solver, Solver::AnyShift(solver) if solver.is_exact_at_high_order(c));
        self.operator.stiffness.is_some() && !self.solver().is_none_or(is_exact)
    }

    /// Keeps only as many factors as fit in one of `shares` equal parts of `cap` bytes, but at least one.
    pub fn limit(&mut self, cap: Option<f64>, shares: f64) {
        let bytes = self.costs().bytes * shares;
        let default = || {
            if bytes * MOST_FACTORS as f64 > NEGLIGIBLE_BYTES {
                DEFAULT_CAP.min(memory::available() / 2.0)
            } else {
                DEFAULT_CAP
            }
        };
        self.capacity = ((cap.unwrap_or_else(default) / bytes.max(1.0)) as usize).clamp(1, MOST_FACTORS);
    }

    fn position_of(&self, c: f64) -> Option<usize> {
        self.factors.iter().position(|(made_for, _)| (made_for - c).abs() <= SAME_SHIFT * c)
    }

    /// Goes over to `current`, which differs only in its weights, if `forced`, if it has drifted, or if a factor
    /// has to be made anyway.
    pub fn follow(&mut self, current: &Arc<Operator>, c: f64, forced: bool) -> Result<()> {
        let must_factor =
            matches!(self.solver(), Some(Solver::Factoring(_))) && self.position_of(c).is_none();
        if !(forced || must_factor || current.has_drifted_from(&self.operator, c)) {
            return Ok(());
        }
        if let Some(Chosen { solver: Solver::AnyShift(solver), .. }) = &mut self.chosen {
            solver.replace_operator(current)?;
        }
        self.operator = current.clone();
        self.clear();
        Ok(())
    }

    /// Makes the factor for `c` ahead of its first use, if the solver needs one.
    pub fn factor_now(&mut self, c: f64) -> Result<()> {
        if let Some(Chosen { solver: Solver::Factoring(backend), .. }) = &mut self.chosen {
            self.factors.insert(0, (c, Some(backend.factor(&self.operator, c)?)));
            self.factorizations += 1;
        }
        Ok(())
    }

    /// Replaces `r` by the solution of `(M + cA) x = M r` and leaves fixed nodes as they are. At degree 1 those count as
    /// zero, and at high order as their values.
    pub fn solve(&mut self, c: f64, values: &mut [f64], accuracy: Accuracy<'_>) -> Result<()> {
        if self.needs_iteration(c) {
            let (mut iteration, operator) = (std::mem::take(&mut self.iteration), self.operator.clone());
            let outcome = iteration.solve(&operator, c, values, accuracy, |residual| {
                self.interrupt.check(operator.mesh.ranks())?;
                self.solve_own_nodes(c, residual, Accuracy::LOOSE)
            });
            self.iteration = iteration;
            self.iterations += outcome?;
        } else {
            self.solve_own_nodes(c, values, accuracy)?;
        }
        self.operator.mesh.slab.exchange(values);
        Ok(())
    }

    /// `None` unless it has [`Self::solve_single`].
    pub fn single_precision(&self) -> Option<RoundOff> {
        match self.solver() {
            _ if self.operator.stiffness.is_some() => None,
            None => Some(RoundOff::LOCAL),
            Some(Solver::AnyShift(solver)) => solver.single_precision(),
            Some(Solver::Factoring(_)) => None,
        }
    }

    /// The same solve at the own nodes and in single precision, for `values` of about 1 that are zero at fixed nodes.
    pub fn solve_single(&mut self, c: f64, values: &mut [f32], reduction: f64) -> Result<()> {
        if let Some(Chosen { solver: Solver::AnyShift(solver), .. }) = &mut self.chosen {
            self.iterations += solver.solve_single(c, values, reduction)?;
        }
        Ok(())
    }

    fn solve_own_nodes(&mut self, c: f64, values: &mut [f64], accuracy: Accuracy<'_>) -> Result<()> {
        let (position, operator) = (self.position_of(c), &self.operator);
        let backend = match self.chosen.as_mut().map(|chosen| &mut chosen.solver) {
            None => return Ok(()),
            Some(Solver::AnyShift(solver)) => {
                self.iterations += solver.solve(operator, c, values, accuracy)?;
                return Ok(());
            }
            Some(Solver::Factoring(backend)) => backend,
        };
        if let Some(at) = position {
            self.factors[..=at].rotate_right(1);
        } else {
            self.factors.truncate(self.capacity - 1);
            self.factors.insert(0, (c, Some(backend.factor(operator, c)?)));
            self.factorizations += 1;
        }
        let factor = match &mut self.factors[0] {
            (_, Some(factor)) => factor,
            (c, none) => none.insert(backend.factor(operator, *c)?),
        };
        factor.solve(values)
    }

    /// Frees the factors, as when the step size changes.
    pub fn clear(&mut self) {
        self.factors.clear();
    }
}

impl Serialise for FactorCache {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "factorizations" => factorizations, "iterations" => iterations);
        let mut shifts: Vec<f64> = self.factors.iter().map(|factor| factor.0).collect();
        archive.part("shifts").list(&mut shifts, MOST_FACTORS)?;
        if self.evolves {
            Arc::make_mut(&mut self.operator).serialise(&mut archive.part("operator"))?;
        }
        if archive.is_loading() {
            self.factors.extend(shifts.into_iter().take(self.capacity).map(|c| (c, None)));
            if let Some(Chosen { solver: Solver::AnyShift(solver), .. }) =
                self.chosen.as_mut().filter(|_| self.evolves)
            {
                solver.replace_operator(&self.operator)?;
            }
        }
        Ok(())
    }
}
