//! Solves a stiff stage for its departure from a prediction, in single precision.
//!
//! The departure is about as large as the error of a step, so a few digits of it are enough. What needs all digits, the
//! prediction and its residual, stays in double precision. This is one round of mixed-precision iterative refinement
//! (Moler, J. ACM 14, 1967).

use super::lows;
use super::residual::{Residual, Survey};
use super::solvers::{DiffusionSolvers, NOISE_OF_ITERATIONS};
use super::surrogate;
use crate::archive::{Archive, Keep};
use crate::compute::{Disjoint, SharedMax, in_pieces, max_magnitude_serial, sum_serial, update};
use crate::error::Result;
use crate::linear::FactorCache;
use crate::linear::RoundOff;
use crate::linear::SolverChoice;
use crate::ode::{Prediction, Stage};
use crate::problem::Few;
use crate::problem::Problem;
use crate::space::Operator;
use crate::stopwatch::Lap;
use crate::terms::{FieldTerms, Terms};

/// A smaller grid stays in the cache anyway.
const FEWEST_NODES: usize = 4096;

/// Up to this ratio of diffusion to storage in a step, every pivot has all its digits in single precision.
const MOST_STIFFNESS: f64 = 1e12;

/// Once single precision would have shown, so many stages do without it. Each such try wastes a third of a step.
const STAGES_TO_WAIT: usize = 16;

/// The share by which a [surrogate] may differ from the true matrix, which is what an iterative solve may leave of a departure.
const MOST_MISMATCH: f64 = 5e-3;

/// What the storage adds to the cost of a solve, in evaluations.
const STORAGE_COST: f64 = 2.0;

#[derive(Default)]
pub(super) struct Increments {
    /// For each field, its solver's round-off and its largest rate of diffusion. Empty if the problem has no increments.
    fields: Vec<(RoundOff, f64)>,
    /// For each field whose own matrix varies, the solver of its [surrogate]. Each field has a capacity there.
    surrogates: Vec<Option<FactorCache>>,
    capacities: Vec<f64>,
    residual: Residual,
    watches_lows: Vec<bool>,
    /// The share of a field's size that a step may be off by.
    pub relative_error: f64,
    wait: usize,
}

impl Keep for Increments {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        if archive.added("are_given_up", self.fields.is_empty())? {
            self.fields.clear();
        }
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
        let is_iterated = |field: &FieldTerms| field.needs_newton;
        if !Self::suit(problem)
            || (terms.fields.iter().any(is_iterated)
                && (choice.has_fixed_step || !choice.is_left_open() || problem.mesh.cuts.is_some()))
        {
            return Ok(Self::default());
        }
        let (mut capacities, layout) = (vec![1.0; terms.fields.len()], terms.layout.clone());
        if terms.general.is_some() {
            let sizes: Vec<f64> = (0..capacities.len()).map(|field| layout.magnitude(state, field)).collect();
            if !(..=MOST_MISMATCH).contains(&surrogate::measure_capacities(
                terms,
                &sizes,
                &mut layout.zeros(),
                &mut capacities,
            )) {
                return Ok(Self::default());
            }
        }
        let is_slow = |field: &FieldTerms| {
            surrogate::omitted_rate(field) <= MOST_MISMATCH * field.operator().largest_rate()
        };
        if !terms.fields.iter().all(is_slow) {
            return Ok(Self::default());
        }
        let surrogates = terms
            .fields
            .iter()
            .map(|field| is_iterated(field).then(|| surrogate::solver(field, choice)).transpose());
        let surrogates: Vec<_> = surrogates.collect::<Result<_>>()?;
        let of_field = |(number, field): (usize, &FieldTerms)| {
            let round_off = surrogates[number]
                .as_ref()
                .map_or_else(|| solvers.single_precision(number), FactorCache::single_precision)?;
            (!(round_off.spreads && solvers.guards_rest.get(number) == Some(&true)))
                .then(|| (round_off, field.operator().largest_rate()))
        };
        let fields: Option<_> = terms.fields.iter().enumerate().map(of_field).collect();
        Ok(fields.map_or_else(Self::default, |fields| Self {
            fields,
            surrogates,
            capacities,
            ..Self::default()
        }))
    }

    /// What a stage with a storage costs in evaluations, or infinity if it cannot have an increment.
    pub fn cost(&self) -> f64 {
        let solves = self.surrogates.iter().flatten().map(|solver| solver.costs().solve).sum::<f64>();
        if self.fields.is_empty() { f64::INFINITY } else { STORAGE_COST + solves / self.fields.len() as f64 }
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
        Context { problem, terms, solvers, t, has_own_weights }: Context<'_>,
        stage: Stage<'_>,
        prediction: &impl Prediction,
        x: &mut [f64],
    ) -> Result<Option<f64>> {
        let (Some(weights), Some(reduction)) = (stage.weights, stage.reduction) else { return Ok(None) };
        let (c, ranks) = (stage.c, problem.mesh.ranks());
        let Self { fields, surrogates, capacities, residual, watches_lows, relative_error, wait } = self;
        let is_in_range = |((&(_, rate), weight), capacity): ((&(RoundOff, f64), &f64), &f64)| {
            c * rate <= MOST_STIFFNESS * capacity && (weight * weight).is_normal()
        };
        if fields.is_empty()
            || !fields.iter().zip(weights).zip(&*capacities).all(is_in_range)
            || ranks.any(has_own_weights)
        {
            return Ok(None);
        }
        if *wait > 0 {
            *wait -= 1;
            return Ok(None);
        }
        let must_keep_lows = |(number, (round_off, _)): (usize, &(RoundOff, f64))| {
            round_off.spreads
                && !lows::fade(&problem.source, terms.source.needs(), number, weights, *relative_error)
        };
        watches_lows.clear();
        watches_lows.extend(fields.iter().enumerate().map(must_keep_lows));
        let is_predicted = surrogates.iter().any(Option::is_some);
        if is_predicted {
            residual.predict_all(terms, prediction, x);
            terms.fields.iter_mut().try_for_each(|field| field.update(t, x))?;
            if let Some(general) = &mut terms.general {
                general.take_in(t, x)?;
                if general.capacities_evolve() {
                    let sizes: Few<f64> =
                        weights.iter().map(|weight| (weight * *relative_error).recip()).collect();
                    if !(..=MOST_MISMATCH).contains(&surrogate::measure_capacities(
                        terms,
                        &sizes,
                        &mut residual.storage,
                        capacities,
                    )) {
                        fields.clear();
                        return Ok(None);
                    }
                }
                residual.take_storage(terms, stage.stored, capacities, x);
            }
            if terms
                .fields
                .iter()
                .zip(&*capacities)
                .any(|(field, capacity)| c * surrogate::omitted_rate(field) > MOST_MISMATCH * capacity)
            {
                *wait = STAGES_TO_WAIT;
                return Ok(None);
            }
        }
        let shifts: Few<f64> = capacities.iter().map(|capacity| c / capacity).collect();
        residual.take(terms, (t, &shifts, weights), watches_lows, (prediction, is_predicted), x)?;
        let is_harmless = |(&(round_off, _), survey): (&(RoundOff, f64), &Survey)| {
            round_off.share * survey.largest <= NOISE_OF_ITERATIONS && !survey.has_lows
        };
        if !fields.iter().zip(&residual.surveys).all(is_harmless) {
            log::trace!("t = {t:e}: single precision would show");
            *wait = STAGES_TO_WAIT;
            return Ok(None);
        }
        let mut departure = 0.0;
        for (number, (field, survey)) in terms.fields.iter().zip(&residual.surveys).enumerate() {
            let (increment, x) =
                (terms.layout.part_mut(&mut residual.values, number), terms.layout.part_mut(x, number));
            match &mut surrogates[number] {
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
            solvers.rescaling.judge(excess.abs(), (problem, number, field.operator()), stage, x);
        }
        terms.layout.exchange(x);
        terms.impose_dirichlet(t, x)?;
        Ok(Some(ranks.max(departure)))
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
