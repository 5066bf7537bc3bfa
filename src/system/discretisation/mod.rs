//! Joins the terms and the solvers.

pub(super) mod passive;
mod semi_discrete;
mod stages;

use super::form::{form_of, inverse_capacities};
use super::increment::Increments;
use super::preconditioner::Experience;
use super::rest;
use super::solvers::{DiffusionSolvers, NOISE_OF_ITERATIONS};
use super::stage::Tools;
use super::stage::{Precision, StageSolver};
use crate::archive::{Archive, Serialise};
use crate::compute::update;
use crate::error::Result;
use crate::grid::Layout;
use crate::linear::SolverChoice;
use crate::linearisation::Linearisation;
use crate::ode::{Form, SemiDiscrete};
use crate::problem::Problem;
use crate::space::initial_state;
use crate::terms::Globals;
use crate::terms::{FieldTerms, Ramp, SpectralEstimator, Terms};

const ALL_TIMES: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

pub(crate) struct Discretisation {
    pub problem: Problem,
    pub terms: Terms,
    pub solvers: DiffusionSolvers,
    pub(super) stages: StageSolver,
    /// Room for the derivative of the source alone.
    source: Option<Linearisation>,
    increments: Increments,
    passive: Option<Box<passive::Passive>>,
    layout: Layout,
    form: Form,
    /// Where those alone keep the equations from being explicit: the reciprocals of the capacities, as a state. Otherwise it is empty.
    inverse_capacities: Vec<f64>,
    estimator: SpectralEstimator,
    pub(super) precision: Precision,
    /// Entries of this rank that count in the norms with a weight of their own too.
    pub own_weights: Vec<(usize, f64)>,
    /// Room for the field that an increment is added to.
    base: Vec<f64>,
    /// The times that data are taken at. Any other stands for the nearer end.
    window: [f64; 2],
}

impl Discretisation {
    /// Also writes the state at the start time `t`.
    pub fn new(problem: &Problem, choice: &SolverChoice, t: f64, state: &mut [f64]) -> Result<Self> {
        let fields = problem.layout().len();
        initial_state(problem, t, &mut state[..fields])?;
        let (u, z) = state.split_at_mut(fields);
        z.iter_mut().zip(&*problem.globals).filter(|(_, global)| global.is_coupled).for_each(
            |(z, global)| {
                *z = global.initial;
                global.register.set(*z);
            },
        );
        let mut globals = problem.is_bordered().then(|| Globals::coupled(problem)).transpose()?;
        globals.iter_mut().try_for_each(|globals| globals.settle(t, u, z, false))?;
        let check = || choice.interrupt.check(problem.mesh.ranks());
        check()?;
        let mut terms = Terms::new(problem, t, u)?;
        check()?;
        let guards_rest = if problem.general.is_some() {
            Vec::new()
        } else {
            rest::unstable_fields(problem, &mut terms, t, u)
        };
        let base = vec![0.0; if guards_rest.contains(&true) { problem.mesh.len() } else { 0 }];
        let mut solvers = if problem.general.is_some() {
            DiffusionSolvers::none()
        } else {
            DiffusionSolvers::new(&mut terms, choice, guards_rest)?
        };
        check()?;
        let inverse_capacities = inverse_capacities(problem, &mut terms);
        Ok(Self {
            stages: StageSolver::new(
                problem,
                choice,
                Tools { terms: &mut terms, solvers: &mut solvers },
                globals,
                (t, state),
            )?,
            increments: Increments::new(problem, &mut terms, &solvers, choice, state)?,
            passive: None,
            base,
            own_weights: Vec::new(),
            source: None,
            problem: problem.clone(),
            solvers,
            layout: problem.state_layout(),
            form: if inverse_capacities.is_empty() { form_of(problem) } else { Form::Explicit },
            inverse_capacities,

            estimator: SpectralEstimator::new(&terms, &problem.mesh),
            precision: Precision::FIXED_STEPS,
            window: ALL_TIMES,
            terms,
        })
    }

    /// Refuses equations that diffuse backwards in the state `u` at the start.
    pub fn require_forward_diffusion(&mut self, t: f64, u: &[f64]) -> Result<()> {
        if self.problem.general.is_some() {
            self.stages.require_well_posed(&mut self.terms, t, u)
        } else {
            Ok(())
        }
    }

    /// Says so if the equations have diffused backwards since the start.
    pub fn backward_diffusion(&self) -> Option<&String> {
        self.stages.warning.as_ref()
    }

    /// The largest residual of the steady equations in the state `u`, as a share of the terms in its row.
    pub fn steady_residual(&mut self, t: f64, u: &[f64]) -> Result<f64> {
        self.stages.steady_residual(&mut self.terms, t, u)
    }

    /// What the equation of a field typically stores of a unit of it, or 1 if it stores nothing.
    pub fn capacity(&self, field: usize) -> f64 {
        self.terms
            .general
            .as_ref()
            .map(|general| general.capacity(field))
            .filter(|&capacity| capacity > 0.0)
            .unwrap_or(1.0)
    }

    /// The names of the linear solvers, and the reasons for them.
    pub fn solver_description(&self) -> (String, String) {
        if self.problem.general.is_some() {
            self.stages.preconditioner.description()
        } else {
            self.solvers.description()
        }
    }

    /// The share of a field's size that a solve may leave at any node, if a step may make the error `local`.
    pub fn solver_noise(&self, field: usize, local: f64) -> f64 {
        match &self.problem.general {
            Some(_) if self.stages.preconditioner.is_direct() => 0.0,
            Some(_) => NOISE_OF_ITERATIONS * local,
            None => self.solvers.noise(field, local),
        }
    }

    /// The error that round-off in the others leaves in a field, if Newton's method has had to measure it.
    pub fn round_off(&self, field: usize) -> f64 {
        match &self.passive {
            Some(passive) if passive.fields.contains(&field) => passive.whole.round_off(field),
            _ => self.stages.round_off(field),
        }
    }

    /// The terms of the fields that have a time derivative, each with its capacity.
    fn evolving(&self) -> impl Iterator<Item = (&FieldTerms, f64)> {
        let fields = (0..self.terms.fields.len()).filter(|&field| self.problem.fields[field].evolves);
        fields.map(|field| (&self.terms.fields[field], self.capacity(field)))
    }

    /// Runs `step` with the data of a `window` of time, so that round-off cannot take it across a jump at either end.
    pub fn within<R>(&mut self, window: [f64; 2], step: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.window, window);
        let outcome = step(self);
        self.window = outer;
        outcome
    }

    /// The time whose data hold at time `t`.
    pub fn data_time(&self, t: f64) -> f64 {
        t.clamp(self.window[0], self.window[1])
    }

    /// Writes the part of the rate that data give: the explicit part and the inflows.
    pub fn write_given_rate(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.with_scalar_rates(t, u, out, |ode, u, out| {
            ode.write_explicit_part(t, u, out);
            let u = ode.hold(u);
            ode.terms.add_supplies(ode.data_time(t), u, out)
        })
    }

    /// Writes the change of the source at the own nodes, if the state `u` with these `sizes` changes by `v`.
    pub fn write_source_change(&mut self, t: f64, [u, v]: [&[f64]; 2], sizes: &[f64], out: &mut [f64]) {
        let fields = self.terms.layout.len();
        if self.problem.is_bordered() {
            // The scalars get the secant, and like the source they may be asked about any time.
            let window = std::mem::replace(&mut self.window, ALL_TIMES);
            let (mut less, mut rate) = (u.to_vec(), self.layout.zeros());
            update(&mut less, [v], |u, [v]| u - v);
            let mut rates =
                |u: &[f64], out: &mut [f64]| self.with_scalar_rates(t, u, out, |_, _, _| Ok(())).ok();
            rates(u, out);
            rates(&less, &mut rate);
            self.window = window;
            update(&mut out[fields..], [&rate[fields..]], |rate, [less]| rate - less);
        }
        let (u, layout) = (self.hold(u), &self.terms.layout);
        let source = self.source.get_or_insert_with(|| self.terms.new_linearisation(&self.problem, layout));
        source.begin(t, &sizes[..layout.components()]);
        self.terms.linearise_source(source, u);
        source.apply([0.0, 1.0], &v[..fields], &mut out[..fields]);
    }

    /// Roughly the slowest rate at which diffusion takes an error out through the sides.
    pub fn slowest_drain(&self) -> f64 {
        let intervals = self.problem.mesh.shape().iter().copied().max().unwrap_or(1) as f64;
        let times = self.evolving().map(|(field, capacity)| {
            capacity
                * match (&field.sides, field.operator()) {
                    (sides, _) if sides.is_closed => f64::INFINITY,
                    (sides, operator) => {
                        let at_sides = if sides.holds_values { 0.0 } else { operator.emptying_time() };
                        // The slowest mode is at least a quarter of a wave, and the fastest has two intervals.
                        (4.0 * intervals / std::f64::consts::PI).powi(2) / operator.largest_rate() + at_sides
                    }
                }
        });
        // An error in a scalar has no side to leave by.
        let of_scalars =
            self.problem.globals.iter().filter_map(|global| global.rate()).map(|_| f64::INFINITY);
        times.chain(of_scalars).fold(0.0, f64::max).recip()
    }

    /// Says that steps adapt, and that each may make this relative error.
    pub fn expect_errors(&mut self, relative: f64) {
        self.precision = Precision::of_adaptive_steps(relative);
        self.increments.relative_error = relative;
        self.terms.fields.iter_mut().for_each(|field| field.diffusion.expect_errors(relative));
    }

    pub fn add_ramp(&mut self, ramp: Ramp) {
        self.terms.ramps.push(ramp);
        self.terms.share_ramps();
        self.stages.preconditioner.discard();
    }

    /// Whether anything but the solution may change with time.
    pub fn has_moving_data(&self) -> bool {
        Terms::dependence(&self.problem).time || self.problem.is_bordered()
    }

    /// Roughly the shortest time in which a field diffuses across the grid, if all of them diffuse.
    pub fn diffusion_time(&self) -> Option<f64> {
        let intervals = self.problem.mesh.shape().iter().copied().min().unwrap_or(1) as f64;
        let times = self.evolving().map(|(field, capacity)| {
            4.0 * intervals * intervals * capacity / field.operator().largest_rate()
        });
        times
            .map(|time| time.is_finite().then_some(time))
            .try_fold(f64::INFINITY, |least, time| Some(least.min(time?)))
            .filter(|time| time.is_finite())
    }

    /// The number of values that are solved for.
    pub fn unknowns(&self) -> usize {
        self.terms.fields.iter().map(|field| field.operator().unknowns()).sum()
    }

    /// What its solves have shown, for the same problem on another grid.
    pub fn experience(&self) -> Experience {
        self.stages.preconditioner.experience(&self.problem)
    }

    pub fn prefer(&mut self, experience: Experience) {
        self.stages.preconditioner.prefer(experience);
    }

    /// How often a matrix was factored, and the iterations of multigrid.
    pub fn linear_work(&self) -> [usize; 2] {
        let of_newton = self.stages.preconditioner.work();
        let own = self.solvers.work();
        [own[0] + of_newton[0], own[1] + of_newton[1]]
    }
}

impl Serialise for Discretisation {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        const MOST_RAMPS: usize = 1000;
        self.solvers.serialise(archive)?;
        self.increments.serialise(&mut archive.part("increments"))?;
        archive.part("ramps").list(&mut self.terms.ramps, MOST_RAMPS)?;
        if self.terms.ramps.iter().any(|ramp| ramp.field >= self.problem.fields.len()) {
            return Err(archive.misfit());
        }
        self.terms.share_ramps();
        self.stages.serialise(
            Tools { terms: &mut self.terms, solvers: &mut self.solvers },
            &mut archive.part("stages"),
        )
    }
}
