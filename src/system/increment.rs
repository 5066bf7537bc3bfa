//! Solves a stiff stage for its departure from a prediction, in single precision.
//!
//! The departure is about as large as the error of a step, so a few digits of it are enough. What needs all digits, the
//! prediction and its residual, stays in double precision. This is one round of mixed-precision iterative refinement
//! (Moler, J. ACM 14, 1967).

use super::lows;
use super::residual::{Residual, Survey};
use super::solvers::{DiffusionSolvers, NOISE_OF_ITERATIONS};
use super::surrogate::{self, Surrogates};
use crate::archive::{Archive, Serialise};
use crate::compute::{Disjoint, SharedMax, in_pieces, max_magnitude_serial, sum_serial, update};
use crate::error::Result;
use crate::linear::{Accuracy, FactorCache, RoundOff, SolverChoice};
use crate::ode::{Prediction, Stage};
use crate::problem::{Problem, ShortVec};
use crate::space::Operator;
use crate::stopwatch::Lap;
use crate::terms::{FieldTerms, Terms};

/// A smaller grid stays in the cache anyway.
const FEWEST_NODES: usize = 4096;

/// Up to this ratio of diffusion to storage in a step, every pivot has all its digits in single precision.
const MOST_STIFFNESS: f64 = 1e12;

/// Once single precision would have shown, or a surrogate was too far off, so many stages do without it. Each such try wastes a third of a step.
const STAGES_TO_WAIT: usize = 16;

#[derive(Default)]
pub(super) struct Increments {
    /// For each field, its solver's round-off and its largest rate of diffusion. Empty if single precision does not suit.
    fields: Vec<(RoundOff, f64)>,
    /// Present if some field's own matrix varies, but only slightly.
    surrogates: Option<Surrogates>,
    residual: Residual,
    watches_lows: Vec<bool>,
    /// The share of a field's size that a step may be off by.
    pub relative_error: f64,
    /// The stages until single precision is tried again, and until the surrogates are.
    wait: usize,
    pause: usize,
}

impl Serialise for Increments {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        if archive.added("are_given_up", self.fields.is_empty() && self.surrogates.is_none())? {
            self.give_up();
        }
        self.pause = archive.added("pause", self.pause)?.min(STAGES_TO_WAIT);
        archive.added("wait", self.wait).map(|wait| self.wait = wait.min(STAGES_TO_WAIT))
    }
}

/// What an increment is solved with.
pub(super) struct Context<'a> {
    pub problem: &'a Problem,
    pub terms: &'a mut Terms,
    pub solvers: &'a mut DiffusionSolvers,
    /// The time whose data hold in the stage.
    pub t: f64,
    /// Whether entries of this rank count in the norms with a weight of their own.
    pub has_own_weights: bool,
}

impl Increments {
    /// The terms have taken in the initial `state`.
    pub fn new(
        problem: &Problem,
        terms: &mut Terms,
        solvers: &DiffusionSolvers,
        choice: &SolverChoice,
        state: &[f64],
    ) -> Result<Self> {
        if !Self::suit(problem) {
            return Ok(Self::default());
        }
        let mut surrogates = None;
        if !terms.fields.iter().all(|field| field.is_linear) {
            if !choice.has_fixed_step
                && choice.is_left_open()
                && problem.mesh.cuts.is_none()
                && !problem.is_bordered()
            {
                surrogates = Surrogates::new(terms, choice, state)?;
            }
            if surrogates.is_none() {
                return Ok(Self::default());
            }
        }
        let of_field = |(number, field): (usize, &FieldTerms)| {
            let own = surrogates.as_ref().and_then(|all| all.solvers[number].as_ref());
            let round_off =
                own.map_or_else(|| solvers.single_precision(number), FactorCache::single_precision)?;
            (!(round_off.spreads && solvers.guards_rest.get(number) == Some(&true)))
                .then(|| (round_off, field.operator().largest_rate()))
        };
        let fields = terms.fields.iter().enumerate().map(of_field).collect::<Option<_>>().unwrap_or_default();
        let mut increments = Self { fields, surrogates, ..Self::default() };
        let is_passive =
            |&field: &usize| problem.fields[field].storage.is_itself() && !problem.evolves(field);
        increments.residual.passive = (0..problem.fields.len()).filter(is_passive).collect();
        Ok(increments)
    }

    /// Lets the next few stages do without single precision.
    pub fn wait(&mut self) {
        self.wait = STAGES_TO_WAIT;
    }

    /// The last that were solved for in single precision, in units of each field's allowed error.
    pub fn last(&self) -> &[f32] {
        &self.residual.values
    }

    fn give_up(&mut self) {
        (self.fields, self.surrogates) = Default::default();
    }

    /// What a stage costs with the surrogates, if there are any, and whether they have lately been near enough.
    pub fn surrogate_cost(&self, solvers: &DiffusionSolvers) -> Option<(f64, bool)> {
        Some((self.surrogates.as_ref()?.cost(solvers), self.pause == 0))
    }

    /// The bytes that they may take.
    pub fn footprint(problem: &Problem) -> f64 {
        if Self::suit(problem) { Residual::footprint(problem) } else { 0.0 }
    }

    /// Whether the grid is one that may have them.
    fn suit(problem: &Problem) -> bool {
        let mesh = &problem.mesh;
        mesh.dimension > 1
            && mesh.slab.whole_len() >= FEWEST_NODES
            && !mesh.is_high_order()
            && surrogate::suits(problem)
    }

    /// As [`SemiDiscrete::correct`](crate::ode::SemiDiscrete::correct).
    pub fn solve(
        &mut self,
        mut context: Context<'_>,
        stage: Stage<'_>,
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        let (Some(weights), Some(reduction)) = (stage.weights, stage.reduction) else { return Ok(None) };
        if self.surrogates.is_some()
            && !self.take_in_prediction(&mut context, stage, weights, prediction, x)?
        {
            return Ok(None);
        }
        let capacity = |field: usize| self.surrogates.as_ref().map_or(1.0, |all| all.capacities[field]);
        let shifts: ShortVec<f64> =
            (0..context.terms.fields.len()).map(|field| stage.c / capacity(field)).collect();
        if self.may_try_single_precision(&context, &shifts, weights) {
            if let Some(departure) = self.solve_in_single_precision(
                &mut context,
                (stage, &shifts, weights, reduction),
                prediction,
                x,
            )? {
                return Ok(Some(departure));
            }
            // That has used up the right-hand side.
            if self.surrogates.is_some()
                && !self.take_in_prediction(&mut context, stage, weights, prediction, x)?
            {
                return Ok(None);
            }
        }
        let Some(surrogates) = &mut self.surrogates else { return Ok(None) };
        let (Context { terms, solvers, t, .. }, accuracy) = (context, Accuracy { guess: None, reduction });
        surrogates
            .correct(terms, solvers, (t, &shifts, weights), accuracy, [self.residual.right_hand_side(), x])
            .map(Some)
    }

    /// Writes all of the prediction to `x`, and brings the terms to it. Says whether the surrogates are near enough there.
    fn take_in_prediction(
        &mut self,
        Context { terms, t, .. }: &mut Context<'_>,
        stage: Stage<'_>,
        weights: &[f64],
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<bool> {
        let (Some(surrogates), 0) = (&mut self.surrogates, self.pause) else {
            self.pause = self.pause.saturating_sub(1);
            return Ok(false);
        };
        self.residual.predict_all(terms, prediction, x);
        terms.fields.iter_mut().try_for_each(|field| field.update(*t, x))?;
        if let Some(general) = &mut terms.general {
            general.take_in(*t, x)?;
            let sizes: ShortVec<f64> =
                weights.iter().map(|weight| (weight * self.relative_error).recip()).collect();
            if general.capacities_evolve() && !surrogates.take_capacities(terms, &sizes) {
                self.give_up();
                return Ok(false);
            }
            terms.general().fold_storage(
                stage.stored.unwrap_or_default(),
                &surrogates.capacities,
                self.residual.right_hand_side(),
            );
        }
        self.pause = if surrogates.bear(terms, stage.c) { 0 } else { STAGES_TO_WAIT };
        Ok(self.pause == 0)
    }

    fn may_try_single_precision(&mut self, context: &Context<'_>, shifts: &[f64], weights: &[f64]) -> bool {
        let is_in_range = |((&(_, rate), weight), c): ((&(RoundOff, f64), &f64), &f64)| {
            c * rate <= MOST_STIFFNESS && (weight * weight).is_normal()
        };
        if self.fields.is_empty()
            || !self.fields.iter().zip(weights).zip(shifts).all(is_in_range)
            || context.problem.mesh.ranks().any(context.has_own_weights)
        {
            return false;
        }
        let is_due = self.wait == 0;
        self.wait = self.wait.saturating_sub(1);
        is_due
    }

    /// `None` if the round-off would show.
    fn solve_in_single_precision(
        &mut self,
        Context { problem, terms, solvers, t, .. }: &mut Context<'_>,
        (stage, shifts, weights, reduction): (Stage<'_>, &[f64], &[f64], f64),
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        let (Self { fields, surrogates, residual, watches_lows, relative_error, wait, .. }, t) = (self, *t);
        let must_keep_lows = |(number, (round_off, _)): (usize, &(RoundOff, f64))| {
            round_off.spreads
                && !lows::fade(&problem.source, terms.source.needs(), number, weights, *relative_error)
        };
        watches_lows.clear();
        watches_lows.extend(fields.iter().enumerate().map(must_keep_lows));
        residual.take(terms, (t, shifts, weights), watches_lows, (prediction, surrogates.is_some()), x)?;
        let is_harmless = |(&(round_off, _), survey): (&(RoundOff, f64), &Survey)| {
            round_off.share * survey.largest <= NOISE_OF_ITERATIONS && !survey.has_lows
        };
        if !fields.iter().zip(&residual.surveys).all(is_harmless) {
            log::trace!("t = {t:e}: single precision would show");
            *wait = STAGES_TO_WAIT;
            return Ok(None);
        }
        let mut departure = 0.0;
        let active = terms.fields.iter().zip(&residual.surveys).enumerate();
        for (number, (field, survey)) in active.filter(|(number, _)| !residual.passive.contains(number)) {
            let (increment, x) =
                (terms.layout.part_mut(&mut residual.values, number), terms.layout.part_mut(x, number));
            match surrogates.as_mut().and_then(|all| all.solvers[number].as_mut()) {
                Some(solver) => solver,
                None => solvers.cache(number),
            }
            .solve_single(shifts[number], increment, reduction)?;
            let (round_off, unit) = (fields[number].0, weights[number].recip());
            let floor = if round_off.spreads { round_off.share * survey.largest * unit } else { 0.0 };
            let correction = Correction { operator: field.operator(), increment, unit, floor };
            let restores = field.sides.is_closed && solvers.rescaling.bound.is_some();
            let (change, excess) = correction.add(x, restores.then_some(survey.integral));
            departure = max_magnitude_serial([departure, weights[number] * change].into_iter());
            solvers.rescaling.judge(excess.abs(), (*problem, number, field.operator()), stage, x);
        }
        terms.layout.exchange(x);
        terms.impose_dirichlet(t, x)?;
        Ok(Some(problem.mesh.ranks().max(departure)))
    }
}

/// The increment of one field, in multiples of a `unit`.
struct Correction<'a> {
    operator: &'a Operator,
    increment: &'a [f32],
    unit: f64,
    /// A smaller result is the round-off of a transform, and becomes zero.
    floor: f64,
}

impl Correction<'_> {
    /// Corrects the prediction `x` at the own nodes, and rescales it if it must gain some `integral`.
    /// Gives the largest change on this rank, and the share of each magnitude that rescaling took off.
    fn add(&self, x: &mut [f64], integral: Option<f64>) -> (f64, f64) {
        let (mesh, largest) = (&self.operator.mesh, SharedMax::default());
        let (_lap, shared) = (Lap::start("update", 20 * x.len()), Disjoint::new(x));
        let Some(integral) = integral else {
            in_pieces(
                mesh.slab.own_nodes(),
                #[inline(always)]
                |nodes| {
                    // SAFETY: pieces do not overlap, and each is visited once.
                    let pairs = unsafe { shared.range(nodes.clone()) }.iter_mut().zip(&self.increment[nodes]);
                    largest.raise(max_magnitude_serial(pairs.map(self.change())));
                    []
                },
            );
            return (largest.take(), 0.0);
        };
        let [gain, of_magnitude] = mesh.ranks().sum(mesh.own.sum(
            #[inline(always)]
            |span, changes| {
                // SAFETY: blocks do not overlap, and each is visited once.
                let (x, (masses, scale)) =
                    (unsafe { shared.range(span.range()) }, self.operator.mass.block(span));
                let made = x.iter_mut().zip(&self.increment[span.range()]).map(self.change());
                largest.raise(max_magnitude_serial(made.zip(&mut *changes).map(|(change, out)| {
                    *out = change;
                    change
                })));
                [
                    scale * sum_serial(masses, changes, |mass, change| mass * change),
                    scale * sum_serial(masses, x, |mass, value| mass * value.abs()),
                ]
            },
        ));
        let excess = (gain - integral) / of_magnitude;
        if !(f64::EPSILON..f64::INFINITY).contains(&excess.abs()) {
            return (largest.take(), 0.0);
        }
        update(x, [], move |value, []| value - excess * value.abs());
        (largest.take(), excess)
    }

    /// Corrects one value, and gives its change.
    #[inline(always)]
    fn change(&self) -> impl Fn((&mut f64, &f32)) -> f64 {
        let Self { unit, floor, .. } = *self;
        move |(x, &increment)| {
            let value = *x + unit * f64::from(increment);
            let value = if value.abs() < floor { 0.0 } else { value };
            value - std::mem::replace(x, value)
        }
    }
}
