//! Solves the stages of a general problem, for all fields at once.

mod consistency;
mod equations;
mod fallbacks;
mod pieces;
mod preconditioner;
mod probing;
mod restraint;
mod scales;
mod shift;
mod unknowns;
mod vanishing;
mod waves;

use self::equations::{Effort, Room, StageEquations};
use self::preconditioner::Preconditioner;
use self::shift::Shift;
use self::unknowns::Unknowns;
use self::vanishing::Vanishing;
use super::stage::Precision;
use crate::archive::{Archive, keep};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::linear::coupled::Method;
use crate::linear::{Linear, SolverChoice, Wish};
use crate::nonlinear::{Goal, Newton};
use crate::ode::{Costs, Failure, Stage};
use crate::problem::{Few, Problem};
use crate::terms::Terms;

/// What a residual or a tangent costs with its preconditioner, in evaluations of the right-hand side.
const ITERATION_COST: f64 = 3.0;

/// The share of a step's error that Newton's method may leave. More saves few iterations, and less costs half as many again.
const SHARE_OF_ERROR: f64 = 0.03;

/// Across a kink in a storage, the differences that stand for tangents resolve no more than this.
const FIXED_STEPS_WITH_KINKS: Precision = Precision { relative: 1e-7, share: 0.1, can_retreat: false };

/// A field without a time derivative may keep about all of it, since that does not add up from step to step.
const SLACK_OF_FOLLOWERS: f64 = 30.0;

/// A field that is zero stays so until a stage gives it this much. Products of less would underflow.
const LEAST_AWAKE: f64 = 1e-60;

/// A thorough solve lets Newton's method use up its iterations so many times.
const MOST_ROUNDS: usize = 4;

pub(super) struct CoupledSolver {
    problem: Problem,
    unknowns: Unknowns,
    preconditioner: Preconditioner,
    newton: Newton,
    room: Room,
    vanishing: Vanishing,
    /// The fields that are zero in the guess of the stage.
    asleep: Few<usize>,
    /// The residuals and tangents of the last stage, and whether it came near to failing.
    iterations: usize,
    is_strained: bool,
    /// The first time that the equations diffused backwards.
    pub warning: Option<String>,
}

impl CoupledSolver {
    /// The bytes that it takes.
    pub fn footprint(problem: &Problem) -> f64 {
        let (inner, layout) =
            (problem.general.as_ref().map_or(&[][..], |general| &general.inner), problem.layout());
        let size = problem.fields.len() + inner.iter().filter(|inner| inner.is_unknown).count();
        // Probing keeps four arrays for each unknown, and the terms about three.
        let arrays =
            (Room::STATES + 1 + Newton::states(&layout)) * problem.fields.len() + 8 * size + inner.len();
        8.0 * arrays as f64 * problem.mesh.len() as f64
            + Method::first(&problem.mesh, size).bytes(&problem.mesh, size)
    }

    /// The run starts at time `t` from the state `u`.
    pub fn new(
        problem: &Problem,
        choice: &SolverChoice,
        terms: &mut Terms,
        t: f64,
        u: &[f64],
    ) -> Result<Self> {
        let wish = match &choice.wish {
            Wish::BuiltIn(Linear::Cholesky) => Err(Linear::Cholesky.name()),
            Wish::BuiltIn(linear) => Ok(*linear),
            Wish::Custom(solver) => Err(solver.name()),
        };
        let wish = wish.map_err(|name| {
            let message = format!("the solver `{name}` takes only diffusion, and these equations have more; use `auto`, `diagonal` or `multigrid`");
            Error::at_key("solver.linear", message)
        })?;
        let (unknowns, [origin, stored, anchor, defect, moved]) =
            (Unknowns::new(problem, terms, t, u)?, [(); Room::STATES].map(|()| terms.layout.zeros()));
        let warning = pieces::loose_piece(problem, terms, &unknowns, t, u)?;
        terms.warnings.extend(warning);
        let mut preconditioner = Preconditioner::new(&unknowns, wish);
        // The kind for a long step is the one to announce, and a wish that cannot be met is refused now.
        preconditioner.renew(terms, &unknowns, Shift::new(t, 0.0), u)?;
        preconditioner.discard();
        Ok(Self {
            problem: problem.clone(),
            newton: Newton::new(&terms.layout).heeding(&choice.interrupt),
            room: Room { origin, stored, anchor, defect, moved },
            vanishing: Vanishing::new(problem),
            asleep: Few::new(),
            iterations: 0,
            is_strained: false,
            warning: None,
            unknowns,
            preconditioner,
        })
    }

    /// As [`SemiDiscrete::solve`](crate::ode::SemiDiscrete::solve).
    pub fn solve(
        &mut self,
        terms: &mut Terms,
        stage: Stage<'_>,
        precision: Precision,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        let precision = match precision.can_retreat {
            true => Precision { share: SHARE_OF_ERROR, ..precision },
            false if self.unknowns.has_stored_quantities => FIXED_STEPS_WITH_KINKS,
            false => precision,
        };
        self.solve_with(terms, (stage, Shift::new(stage.t, stage.c.recip())), precision, Effort::Light, x)?;
        Ok(self.vanishing.measure(&self.problem, terms, stage.t, x)?)
    }

    /// For each entry of the last solution, 1 if its storage vanishes there, or else 0. `None` if it does so nowhere.
    pub fn storage_free(&self) -> Option<&[f64]> {
        self.vanishing.marks()
    }

    fn solve_with(
        &mut self,
        terms: &mut Terms,
        (stage, shift): (Stage<'_>, Shift<'_>),
        precision: Precision,
        effort: Effort,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        copy(&mut self.room.origin, x);
        match stage.stored {
            Some(stored) => copy(&mut self.room.stored, stored),
            None if self.problem.has_stored_quantities() => {
                self.room.stored.fill(0.0);
                terms.general().take_in(stage.t, x, None)?;
                terms.general().add_stored(1.0, &mut self.room.stored);
            }
            None => {}
        }
        let must_succeed = !precision.can_retreat && stage.weights.is_none();
        let goal = Goal { precision: precision.relative, weights: stage.weights, share: precision.share };
        // Shorter steps would only creep up to a kink in the storage, and look the same to a field that starts from nothing.
        self.asleep = (0..terms.layout.components())
            .filter(|&field| terms.layout.magnitude(stage.guess, field) == 0.0)
            .collect();
        let insists = must_succeed || self.problem.has_stored_quantities() || !self.asleep.is_empty();
        let mut outcome = Ok(false);
        for effort in [Effort::Light, Effort::Thorough]
            .into_iter()
            .filter(|&tried| tried == effort || (insists && tried == Effort::Thorough))
        {
            copy(x, stage.guess);
            terms.impose_dirichlet(stage.t, x)?;
            outcome = self.iterate(terms, shift, goal, effort, x);
            if matches!(outcome, Ok(true)) {
                break;
            }
        }
        let fallbacks = [Self::continue_in_step, Self::correct_defects, Self::continue_with_damping];
        // An instant, which is solved thoroughly at once, has no step to shorten.
        for fallback in &fallbacks[usize::from(effort == Effort::Thorough)..] {
            if must_succeed && !matches!(outcome, Ok(true) | Err(Error::Interrupted { .. })) {
                copy(x, stage.guess);
                terms.impose_dirichlet(stage.t, x)?;
                outcome = if fallback(self, terms, shift, goal, x)? { Ok(true) } else { outcome };
            }
        }
        if !outcome? {
            return Err(Failure::NoConvergence { t: stage.t });
        }
        terms.require_sound()?;
        for &field in self.asleep.iter().filter(|_| shift.is_step()) {
            if terms.layout.magnitude(x, field) < LEAST_AWAKE {
                terms.layout.part_mut(x, field).fill(0.0);
            }
        }
        self.preconditioner.scales.follow(&self.unknowns, x);
        Ok(self.require_balance(terms, stage.t, x, precision.relative)?)
    }

    /// Runs Newton's method from `x`, and says whether it has converged.
    fn iterate(
        &mut self,
        terms: &mut Terms,
        shift: Shift<'_>,
        goal: Goal<'_>,
        effort: Effort,
        x: &mut [f64],
    ) -> Result<bool> {
        let Self { unknowns, preconditioner, newton, room, asleep, .. } = self;
        newton.interrupt.outcome()?;
        if !terms.layout.is_finite(x) {
            return Ok(false);
        }
        if effort == Effort::Thorough {
            preconditioner.discard();
        }
        let age = usize::from(!preconditioner.prepare(terms, unknowns, shift, x)?);
        let weight = |field: usize| {
            let given = goal.weights.map(|weights| weights[field]).filter(|&given| given > 0.0);
            let slack = if unknowns.is_algebraic[field] { SLACK_OF_FOLLOWERS } else { 1.0 };
            let least = if asleep.contains(&field) { goal.precision * LEAST_AWAKE } else { 0.0 };
            preconditioner
                .scales
                .floor(field)
                .max(least)
                .recip()
                .min(given.map_or(f64::MAX, |given| given / slack))
        };
        let weights: Few<f64> = (0..terms.layout.components()).map(weight).collect();
        let mut equations = StageEquations { terms, unknowns, preconditioner, room, shift, effort, age };
        for _ in 0..if effort == Effort::Thorough { MOST_ROUNDS } else { 1 } {
            let outcome = newton.solve(&mut equations, Goal { weights: Some(&weights), ..goal }, x);
            (self.iterations, self.is_strained) =
                (newton.work.residuals + newton.work.krylov_iterations, newton.work.is_strained);
            if matches!(outcome, Ok(true)) {
                return if effort == Effort::Thorough && goal.weights.is_none() {
                    equations.is_root(x, goal.precision)
                } else {
                    outcome
                };
            }
            if outcome.is_err() || !newton.work.has_run_out {
                equations.preconditioner.discard();
                return outcome;
            }
        }
        equations.preconditioner.discard();
        Ok(false)
    }

    pub fn costs(&self) -> Costs {
        let stage = ITERATION_COST * self.iterations as f64;
        Costs { stiff_stage: stage, whole_stage: stage, factor: 0.0, is_strained: self.is_strained }
    }

    pub fn discard_preconditioner(&mut self) {
        self.preconditioner.discard();
    }

    /// Whether an update is as exact at a small value as at a large one.
    pub fn is_direct(&self) -> bool {
        self.preconditioner.method == Method::Band
    }

    /// The name of the linear solver, and the reason for it.
    pub fn description(&self) -> (String, String) {
        (self.preconditioner.method.name().to_owned(), self.preconditioner.reason.to_owned())
    }

    /// How often the preconditioner was made, and how often applied.
    pub fn linear_work(&self) -> [usize; 2] {
        self.preconditioner.work
    }

    pub fn keep(&mut self, terms: &mut Terms, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive:  "iterations" => iterations, "is_strained" => is_strained, "warning" => warning);
        self.preconditioner.keep(terms, &self.unknowns, &mut archive.part("preconditioner"))
    }
}
