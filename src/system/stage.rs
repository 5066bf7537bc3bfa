//! A stage as equations for Newton's method, and the way to their solution.

use super::preconditioner::Preconditioner;
use super::shift::Shift;
use super::solvers::DiffusionSolvers;
use crate::archive::{Archive, keep};
use crate::compute::{copy, update, update_serial};
use crate::error::Result;
use crate::linear::SolverChoice;
use crate::nonlinear::{Equations, Goal, Iterate, Newton};
use crate::ode::{Costs, Failure, Implicit, Stage};
use crate::problem::Problem;
use crate::terms::Terms;

/// Beside its preconditioner: what a residual with its norms costs, and an iteration of GMRES with its tangent.
const RESIDUAL_COST: f64 = 1.5;
const KRYLOV_COST: f64 = 2.5;

/// The residuals and the iterations of GMRES in an easy stage.
const TYPICAL_WORK: [usize; 2] = [2, 2];

/// Continuation gives up after this many stages, or when its stride is this share of the way.
pub(super) const MOST_CONTINUATION_STAGES: usize = 400;
pub(super) const LEAST_STRIDE: f64 = 1e-14;

/// What its stride is multiplied by after a stage that converges, and divided by after one that does not.
pub(super) const STRIDE_GROWTH: f64 = 3.0;
pub(super) const STRIDE_CUT: f64 = 8.0;

/// How well a run needs its stages.
#[derive(Clone, Copy)]
pub(super) struct Precision {
    /// The error of a step, relative to each field's size.
    pub relative: f64,
    /// The share of that which Newton's method may leave.
    pub share: f64,
    /// Whether a stage that fails is tried again with a shorter step.
    pub can_retreat: bool,
}

impl Precision {
    /// Nothing is known of their error, so they are solved nearly to round-off.
    pub const FIXED_STEPS: Self = Self { relative: 1e-10, share: 1e-3, can_retreat: false };

    /// For the fields without a time derivative at the start, and for boundary-value problems.
    pub const CONSISTENCY: Self = Self { relative: 1e-10, share: 0.1, can_retreat: false };

    /// The next prediction multiplies what is left by up to 2^6.
    const ADAPTIVE_SHARE: f64 = 0.01;

    pub fn of_adaptive_steps(relative: f64) -> Self {
        Self { relative, share: Self::ADAPTIVE_SHARE, can_retreat: true }
    }

    /// The share of its starting error that a linear solve may leave.
    pub fn linear_reduction(self) -> f64 {
        Self::ADAPTIVE_SHARE * self.relative
    }
}

pub(super) struct StageSolver {
    problem: Problem,
    preconditioner: Preconditioner,
    /// Made for the first stage that needs it.
    room: Option<Room>,
    /// The work of the last stage for the stiff part and of the last for the whole, as in [`TYPICAL_WORK`].
    work: [[usize; 2]; 2],
    is_strained: bool,
}

struct Room {
    newton: Newton,
    rhs: Vec<f64>,
    /// The last solution on the way of a continuation.
    reached: Vec<f64>,
}

impl StageSolver {
    /// The bytes that it takes once it is used.
    pub fn footprint(problem: &Problem, choice: &SolverChoice, implicit: Implicit) -> f64 {
        let layout = problem.layout();
        8.0 * ((2 + Newton::states(&layout)) * layout.len()) as f64
            + Preconditioner::footprint(problem, choice, implicit)
    }

    pub fn new(problem: &Problem, choice: &SolverChoice) -> Self {
        Self {
            problem: problem.clone(),
            preconditioner: Preconditioner::new(problem, choice),
            room: None,
            work: [TYPICAL_WORK; 2],
            is_strained: false,
        }
    }

    /// Solves for the fields that `stage` iterates on. The others are solved already, and `x` has its Dirichlet data.
    pub fn solve(
        &mut self,
        terms: &mut Terms,
        solvers: &mut DiffusionSolvers,
        stage: Stage<'_>,
        precision: Precision,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        let Stage { t, c, implicit, guess, weights, .. } = stage;
        if !terms.layout.is_finite(x) {
            // The step has blown up, which the time loop will report.
            return Ok(());
        }
        let Room { newton, rhs, reached } = match &mut self.room {
            Some(room) => room,
            none => {
                let bytes = Self::footprint(&self.problem, self.preconditioner.choice(), implicit);
                terms
                    .layout
                    .slab
                    .ranks
                    .ensure_memory(bytes, || "Newton's method for the implicit steps".to_owned())?;
                none.insert(Room {
                    newton: Newton::new(&terms.layout).heeding(&self.preconditioner.choice().interrupt),
                    rhs: terms.layout.zeros(),
                    reached: terms.layout.zeros(),
                })
            }
        };
        copy(rhs, x);
        for (field, _) in terms.fields.iter().enumerate().filter(|(_, field)| field.is_iterated(implicit)) {
            copy(terms.layout.part_mut(x, field), terms.layout.part(guess, field));
        }
        terms.impose_dirichlet(t, x)?;

        let goal = Goal { precision: precision.relative, weights, share: precision.share };
        let mut equations = StageEquations {
            terms,
            solvers,
            preconditioner: &mut self.preconditioner,
            shift: Shift { t, c, implicit },
            rhs,
        };
        let mut outcome = newton.solve(&mut equations, goal, x);
        self.work[implicit as usize] = [newton.work.residuals, newton.work.krylov_iterations];
        self.is_strained = newton.work.is_strained;
        let must_succeed = !precision.can_retreat && weights.is_none();
        if must_succeed
            && !matches!(outcome, Ok(true))
            && continue_in_c(newton, &mut equations, goal, reached, x)
        {
            outcome = Ok(true);
        }
        let has_converged = outcome?;
        terms.require_sound()?;
        if has_converged { Ok(()) } else { Err(Failure::NoConvergence { t }) }
    }

    pub fn costs(&self, terms: &Terms, solvers: &DiffusionSolvers) -> Costs {
        let count = terms.fields.len();
        let stage = |implicit: Implicit| {
            let (iterated, [residuals, iterations]) =
                (|field: &usize| terms.fields[*field].is_iterated(implicit), self.work[implicit as usize]);
            let linear = (0..count)
                .filter(|field| !iterated(field))
                .map(|field| solvers.costs(field).solve)
                .sum::<f64>()
                / count as f64;
            let per_iteration = KRYLOV_COST + self.preconditioner.solve_cost(terms, solvers, implicit);
            let newton = residuals as f64 * RESIDUAL_COST + iterations as f64 * per_iteration;
            linear + if (0..count).any(|field| iterated(&field)) { newton } else { 0.0 }
        };
        Costs {
            stiff_stage: stage(Implicit::Stiff),
            whole_stage: stage(Implicit::Whole),
            factor: (0..count).map(|field| solvers.costs(field).factor).fold(0.0, f64::max),
            is_strained: self.is_strained,
        }
    }

    pub fn discard_preconditioner(&mut self) {
        self.preconditioner.discard();
    }

    pub fn linear_work(&self) -> [usize; 2] {
        self.preconditioner.linear_work
    }

    pub fn keep(&mut self, terms: &mut Terms, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive: "work" => work, "is_strained" => is_strained);
        self.preconditioner.keep(terms, &mut archive.part("preconditioner"))
    }
}

/// Natural-parameter continuation: the solution for `c = 0` is the right-hand side, and each solution is the guess
/// for a larger `c`. Says whether that has reached the stage's own.
fn continue_in_c(
    newton: &mut Newton,
    equations: &mut StageEquations<'_>,
    goal: Goal<'_>,
    reached: &mut [f64],
    x: &mut [f64],
) -> bool {
    let whole = equations.shift.c;
    let (mut done, mut stride) = (0.0, whole / STRIDE_CUT);
    copy(reached, equations.rhs);
    for _ in 0..MOST_CONTINUATION_STAGES {
        equations.shift.c = whole.min(done + stride);
        copy(x, reached);
        if !matches!(newton.solve(equations, goal, x), Ok(true)) {
            stride /= STRIDE_CUT;
        } else if equations.shift.c == whole {
            return true;
        } else {
            (done, stride) = (equations.shift.c, STRIDE_GROWTH * stride);
            copy(reached, x);
        }
        if stride <= LEAST_STRIDE * whole {
            break;
        }
    }
    false
}

/// `S(x) - c F(t, x) - r = 0`.
struct StageEquations<'a> {
    terms: &'a mut Terms,
    solvers: &'a mut DiffusionSolvers,
    preconditioner: &'a mut Preconditioner,
    shift: Shift,
    rhs: &'a [f64],
}

impl Equations for StageEquations<'_> {
    fn residual(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let Shift { t, c, implicit } = self.shift;
        self.terms.write_stiff(implicit, t, x, out)?;
        match implicit {
            Implicit::Stiff => update(out, [self.rhs], |stiff, [rhs]| -(rhs + c * stiff)),
            Implicit::Whole => self.terms.mild(
                t,
                x,
                [out],
                #[inline(always)]
                |piece, [out]| {
                    update_serial(out, [piece.g, piece.of(self.rhs)], |stiff, [g, rhs]| {
                        -(rhs + c * (stiff + g))
                    })
                },
            ),
        }
        self.terms.storage.add_value(x, 1.0, out);
        self.terms.clear_known(implicit, out);
        Ok(())
    }

    fn tangent(&mut self, at: Iterate<'_>, v: &[f64], out: &mut [f64]) {
        self.shift.write_tangent(self.terms, at, v, out);
    }

    fn prepare(&mut self, at: Iterate<'_>) -> Result<bool> {
        self.preconditioner.prepare(self.terms, self.solvers, self.shift, at)
    }

    fn precondition(&mut self, at: Iterate<'_>, v: &[f64], out: &mut [f64]) -> Result<()> {
        self.preconditioner.apply(self.terms, self.solvers, self.shift, at, v, out)
    }

    fn restrain(&mut self, x: &[f64], change: &mut [f64]) {
        self.terms.ramps.iter().for_each(|ramp| ramp.restrain(&self.terms.layout, x, change));
    }

    fn review(&mut self, iterations: usize, has_converged: bool) -> bool {
        self.preconditioner.review(iterations, has_converged)
    }
}
