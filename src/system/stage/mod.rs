//! Solves a stage for all that it iterates on, fields and scalars together, by Newton's method.
//!
//! Whole updates come first. Where no shorter step can help, each other [`Way`] follows in turn.

mod consistency;
mod continuation;
mod dae;
mod equations;
mod fluxes;
mod globals;
mod nudge;
mod null_space;
mod restraint;
mod rotations;
mod waves;

pub(super) use self::dae::{Dae, Holds, Shift};
use self::equations::StageEquations;
pub(super) use self::null_space::NullSpace;
use super::preconditioner::{Context, Preconditioner};
use super::solvers::DiffusionSolvers;
use crate::archive::{Archive, Serialise, serialise};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::linear::SolverChoice;
use crate::memory;
use crate::nonlinear::{Goal, Newton};
use crate::ode::{Costs, Failure, Implicit, Stage};
use crate::problem::{Problem, ShortVec};
use crate::terms::{Globals, Terms};

/// Beside its preconditioner: what a residual with its norms costs, and an iteration of GMRES with its tangent.
const RESIDUAL_COST: f64 = 1.5;
pub(super) const KRYLOV_COST: f64 = 2.5;

/// The residuals and the iterations of GMRES in an easy stage.
const TYPICAL_WORK: [usize; 2] = [2, 2];

/// A component without a time derivative may keep about the whole error of a step, since that does not add up from step to step.
const SLACK_OF_ALGEBRAIC: f64 = 30.0;

/// Once such a field has been large, it is followed down to this share of that.
const SHARE_OF_PEAK: f64 = 1e-12;

/// An update that must be damped below the first share comes from a nearly singular matrix, and could lead to any root.
/// Continuation then finds the one that a run in time would. A storage or a scalar's equation may be so steep as to need the
/// second, and so may a nudged guess.
const LEAST_DAMPING: [f64; 2] = [1e-3, 1e-12];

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

/// What a stage is solved with, besides the solver's own.
pub(super) struct Tools<'a> {
    pub terms: &'a mut Terms,
    pub solvers: &'a mut DiffusionSolvers,
}

pub(super) struct StageSolver {
    pub dae: Dae,
    pub preconditioner: Preconditioner,
    null_space: NullSpace,
    /// Whether the time may change which fields float.
    levels_may_change: bool,
    /// Made for the first stage that needs it.
    newton: Option<Newton>,
    /// For each component, the largest magnitude that it has had in a solution if it is a field without a time derivative.
    peaks: Vec<f64>,
    /// For each entry of the fields in the last solution, 1 if it evolves but its storage vanishes, as in saturated soil. There it
    /// follows the other nodes at once. It is empty if there is none such.
    storage_free: Vec<f64>,
    /// The work of the last stage for the stiff part and of the last for the whole, as in [`TYPICAL_WORK`].
    work: [[usize; 2]; 2],
    is_strained: bool,
    /// Room for the fields, where the globals are solved for after them.
    spare: Vec<f64>,
    /// The first time that the equations diffused backwards.
    pub warning: Option<String>,
}

impl StageSolver {
    /// The bytes that it takes once it is used.
    pub fn footprint(problem: &Problem, choice: &SolverChoice, implicit: Implicit) -> f64 {
        let (layout, dimension) = (problem.layout(), problem.mesh.dimension);
        // A linearisation has a flux and a factor or two for each axis, and general terms about as much again.
        let inner = problem.general.as_ref().map(|general| general.inner.len());
        let arrays = (problem.fields.len() + inner.unwrap_or(0))
            * (2 * dimension + 1)
            * if inner.is_some() { 3 } else { 1 };
        8.0 * ((2 + Newton::states(&layout)) * layout.len() + arrays * problem.mesh.len()) as f64
            + Preconditioner::footprint(problem, choice, implicit)
    }

    /// The run starts at time `t` from the state `u`.
    pub fn new(
        problem: &Problem,
        choice: &SolverChoice,
        tools: Tools<'_>,
        globals: Option<Globals>,
        (t, u): (f64, &[f64]),
    ) -> Result<Self> {
        let (mut dae, mut null_space) =
            (Dae::new(problem, tools.terms, globals), NullSpace::new(problem, tools.terms));
        let mut preconditioner = Preconditioner::new(problem, choice)?;
        if problem.general.is_some() {
            null_space.find(&mut dae, tools.terms, t, u);
            let warning = null_space.check_pieces(&mut dae, tools.terms, t, u)?;
            tools.terms.warnings.extend(warning);
            dae.linearise_at(tools.terms, t, u)?;
            preconditioner.announce(&mut Context {
                dae: &mut dae,
                terms: tools.terms,
                solvers: tools.solvers,
                null_space: &null_space,
            })?;
        }
        Ok(Self {
            levels_may_change: null_space.may_change(problem),
            newton: None,
            peaks: vec![0.0; problem.state_layout().components()],
            storage_free: Vec::new(),
            work: [TYPICAL_WORK; 2],
            is_strained: false,
            spare: Vec::new(),
            warning: None,
            dae,
            preconditioner,
            null_space,
        })
    }

    /// Replaces `r` in `x` by the solution, for the components that `stage` iterates on. The others are solved already.
    pub fn solve(
        &mut self,
        tools: &mut Tools<'_>,
        stage: Stage<'_>,
        precision: Precision,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        if !self.dae.linearisation.layout.is_finite(x) {
            // The step has blown up, which the time loop will report.
            return Ok(());
        }
        self.solve_shifted(tools, Shift::of_step(stage.t, stage.c, stage.implicit), stage, precision, x)?;
        if tools.terms.general.as_ref().is_some_and(|general| general.capacities_evolve()) {
            self.mark_storage_free(tools.terms, stage.t, x)?;
        }
        Ok(())
    }

    fn solve_shifted(
        &mut self,
        tools: &mut Tools<'_>,
        shift: Shift,
        stage: Stage<'_>,
        precision: Precision,
        x: &mut [f64],
    ) -> Result<(), Failure> {
        self.provide(tools.terms, shift, stage.stored, x)?;
        let rechecks =
            self.levels_may_change && (shift.instant.is_some() || !self.null_space.floating.is_empty());
        if rechecks {
            self.find_floating_fields(tools.terms, shift, stage.guess);
        }
        let weights = self.weights_for(stage);
        let goal = Goal { precision: precision.relative, weights: Some(&weights), share: precision.share };
        let must_succeed = !precision.can_retreat && stage.weights.is_none();

        let mut outcome = self.iterate(tools, goal, stage.guess, must_succeed, x);
        if !matches!(outcome, Ok(true))
            && self.levels_may_change
            && !rechecks
            && self.find_floating_fields(tools.terms, shift, stage.guess)
        {
            outcome = self.iterate(tools, goal, stage.guess, must_succeed, x);
        }
        if !outcome? {
            return Err(Failure::NoConvergence { t: shift.t });
        }
        tools.terms.require_sound()?;
        if let Err(imbalance) =
            self.null_space.require_balance(&mut self.dae, tools.terms, x, precision.relative)
        {
            // The level may matter again once the excess has moved it, as that of `p^3` does.
            if !(must_succeed && self.null_space.may_be_local(&self.dae.problem)) {
                return Err(imbalance.into());
            }
            let floating = std::mem::take(&mut self.null_space.floating);
            if !self.continue_with_damping(tools, goal, x)? {
                self.null_space.floating = floating;
                return Err(imbalance.into());
            }
        }
        for (field, _) in self.dae.problem.fields.iter().enumerate().filter(|(_, field)| !field.evolves) {
            self.peaks[field] = self.peaks[field].max(tools.terms.layout.magnitude(x, field));
        }
        if self.dae.has_moving_values() {
            let (u, z) = x.split_at_mut(tools.terms.layout.len());
            tools.terms.hold(z);
            tools.terms.impose_dirichlet(shift.t, u)?;
        }
        Ok(())
    }

    /// For each component, the reciprocal of an error that the `stage` may have in any case, or else zero.
    fn weights_for(&self, stage: Stage<'_>) -> ShortVec<f64> {
        let weight = |(component, peak): (usize, &f64)| {
            let given = stage
                .weights
                .map(|weights| weights[component])
                .filter(|&given| given > 0.0)
                .unwrap_or(f64::INFINITY);
            crate::problem::finite_or_zero(if self.dae.problem.evolves(component) {
                given
            } else {
                (given / SLACK_OF_ALGEBRAIC).min((SHARE_OF_PEAK * peak).recip())
            })
        };
        self.peaks.iter().enumerate().map(weight).collect()
    }

    /// The error that round-off in the others causes in a component that holds little else, as last measured.
    pub fn round_off(&self, component: usize) -> f64 {
        self.newton.as_ref().map_or(0.0, |newton| newton.scales.inherited_floors[component])
    }

    fn provide_newton(&mut self, implicit: Implicit) -> Result<()> {
        if self.newton.is_none() {
            let (choice, layout) = (&self.preconditioner.choice, &self.dae.linearisation.layout);
            let bytes = Self::footprint(&self.dae.problem, choice, implicit);
            layout.slab.ranks.ensure_memory(bytes, || "Newton's method for the implicit steps".to_owned())?;
            self.newton = Some(Newton::new(layout).heeding(&choice.interrupt));
        }
        Ok(())
    }

    /// Sets up the equations whose storage counts from `origin`, or from what was `stored`.
    fn provide(
        &mut self,
        terms: &mut Terms,
        shift: Shift,
        stored: Option<&[f64]>,
        origin: &[f64],
    ) -> Result<()> {
        self.provide_newton(shift.implicit)?;
        self.dae.set_shift(terms, shift);
        memory::provide(&mut self.dae.origin, origin.len());
        copy(&mut self.dae.origin, origin);
        if self.dae.problem.has_stored_quantities() {
            let fields = terms.layout.len();
            memory::provide(&mut self.dae.stored, fields);
            match stored {
                Some(stored) => copy(&mut self.dae.stored, &stored[..fields]),
                None => {
                    self.dae.stored.fill(0.0);
                    terms.hold(&origin[fields..]);
                    terms.general().take_in(shift.t, origin)?;
                    terms.general().add_stored(1.0, &mut self.dae.stored);
                }
            }
        }
        Ok(())
    }

    /// Says whether they are others than before.
    fn find_floating_fields(&mut self, terms: &mut Terms, shift: Shift, u: &[f64]) -> bool {
        let has_changed = self.null_space.find(&mut self.dae, terms, shift.t, u);
        self.dae.set_shift(terms, shift);
        if has_changed {
            self.preconditioner.discard();
        }
        has_changed
    }

    /// Tries each way that suits, from the `guess`, and says whether one has converged.
    fn iterate(
        &mut self,
        tools: &mut Tools<'_>,
        goal: Goal<'_>,
        guess: &[f64],
        must_succeed: bool,
        x: &mut [f64],
    ) -> Result<bool> {
        let (layout, problem) = (&self.dae.linearisation.layout, &self.dae.problem);
        // Shorter steps would only creep up to a kink in the storage, and look the same to a field that starts from nothing.
        let is_asleep = |field: usize| problem.general.is_some() && layout.magnitude(guess, field) == 0.0;
        let insists =
            must_succeed || problem.has_stored_quantities() || (0..problem.fields.len()).any(is_asleep);
        let mut outcome = Ok(false);
        for way in [Way::Whole, Way::Damped, Way::Factored, Way::Corrected, Way::Continued, Way::Nudged] {
            let suits = match way {
                Way::Whole => self.dae.shift.instant.is_none(),
                Way::Damped => insists,
                Way::Factored => must_succeed && self.preconditioner.take_cheap_factor(&self.dae.problem),
                Way::Corrected => must_succeed && self.dae.linearisation.has_limiter,
                Way::Continued | Way::Nudged => must_succeed,
            };
            if !suits {
                continue;
            }
            for component in
                (0..self.peaks.len()).filter(|&component| !self.dae.linearisation.is_known[component])
            {
                let layout = &self.dae.linearisation.layout;
                copy(layout.part_mut(x, component), layout.part(guess, component));
            }
            tools.terms.hold(&x[tools.terms.layout.len()..]);
            tools.terms.impose_dirichlet(self.dae.shift.t, x)?;
            self.null_space.remove_means(x);
            let attempt = match way {
                Way::Continued => self.continue_with_damping(tools, goal, x),
                Way::Nudged => self.nudge(tools.terms, x).and_then(|()| self.run(tools, way, goal, x)),
                _ => self.run(tools, way, goal, x),
            };
            match attempt {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(error @ (Error::Solver { .. } | Error::Invalid { .. })) => {
                    outcome = outcome.and(Err(error))
                }
                Err(error) => return Err(error),
            }
        }
        outcome
    }

    /// Runs Newton's method from `x`, and says whether it has converged.
    fn run(&mut self, tools: &mut Tools<'_>, way: Way, goal: Goal<'_>, x: &mut [f64]) -> Result<bool> {
        // A row without any slope has no scale, so its residual was not counted. A field that wakes another gives that one.
        for _ in 0..=self.peaks.len() {
            if !self.run_once(tools, way, goal, x)? {
                break;
            }
            if self.newton.as_ref().is_some_and(Newton::has_counted_every_row) {
                return Ok(true);
            }
            self.preconditioner.discard();
        }
        Ok(false)
    }

    fn run_once(&mut self, tools: &mut Tools<'_>, way: Way, goal: Goal<'_>, x: &mut [f64]) -> Result<bool> {
        let Self { dae, preconditioner, null_space, newton: Some(newton), .. } = self else {
            return Ok(false);
        };
        let (shift, is_free) = (
            dae.shift,
            dae.damping.is_empty() && dae.globals.is_none() && !dae.problem.has_stored_quantities(),
        );
        preconditioner.begin_stage(way != Way::Whole);
        (newton.scales.rate, dae.linearisation.is_first_order) = (shift.rate, way == Way::Corrected);
        let mut equations = StageEquations {
            dae,
            terms: tools.terms,
            solvers: tools.solvers,
            preconditioner,
            null_space,
            is_linearised: false,
        };
        let outcome = match way {
            Way::Whole => newton.solve(&mut equations, goal, x),
            Way::Corrected => newton.correct_defects(&mut equations, x),
            _ => newton.solve_damped(
                &mut equations,
                goal,
                LEAST_DAMPING[usize::from(!is_free || way == Way::Nudged)],
                x,
            ),
        };
        dae.linearisation.is_first_order = false;
        self.work[shift.implicit as usize] = [newton.work.residuals, newton.work.krylov_iterations];
        self.is_strained = newton.work.is_strained;
        if !matches!(outcome, Ok(true)) {
            log::trace!("t = {:e}: Newton's method fails after {} residuals", shift.t, newton.work.residuals);
        }
        if !matches!(outcome, Ok(true)) || way == Way::Corrected {
            self.preconditioner.discard();
        }
        outcome
    }

    pub fn storage_free(&self) -> Option<&[f64]> {
        Some(&self.storage_free[..]).filter(|marks| !marks.is_empty())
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
            full_stage: stage(Implicit::Full),
            factor: (0..count).map(|field| solvers.costs(field).factor).fold(0.0, f64::max),
            is_strained: self.is_strained,
        }
    }

    /// Checkpoints of earlier releases have none of this, and a run then makes it anew.
    pub fn serialise(&mut self, tools: Tools<'_>, archive: &mut Archive<'_>) -> Result<()> {
        if !archive.added("is_kept", true)? {
            return Ok(());
        }
        serialise!(self, archive: "work" => work, "is_strained" => is_strained, "peaks" => peaks, "warning" => warning);
        self.null_space.serialise(&mut archive.part("null_space"))?;
        let has_marks = archive.exchange("has_marks", !self.storage_free.is_empty())?;
        self.storage_free.resize(if has_marks { tools.terms.layout.len() } else { 0 }, 0.0);
        if has_marks {
            archive.array("storage_free", &mut self.storage_free, crate::archive::Spread::Nodes)?;
        }
        if archive.exchange("has_newton", self.newton.is_some())? {
            self.provide_newton(Implicit::Stiff)?;
        }
        let mut context = Context {
            dae: &mut self.dae,
            terms: tools.terms,
            solvers: tools.solvers,
            null_space: &self.null_space,
        };
        self.preconditioner.serialise(
            &mut context,
            self.newton.as_mut().map(|newton| &mut newton.scales),
            &mut archive.part("preconditioner"),
        )
    }
}

/// How Newton's method goes about a stage.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    Whole,
    /// For a guess that is far off.
    Damped,
    /// The same with a factor, since inexact updates can mislead the damping.
    Factored,
    /// Defect correction, for the kinks of a limiter.
    Corrected,
    /// Pseudo-transient continuation, for a Jacobian that turns singular on the way.
    Continued,
    /// From beside a guess at which the equations have no slope.
    Nudged,
}
