//! The implicit diffusion step for fields whose operator changes or whose boundary reads the solution.
//!
//! Each iteration takes the residual with the true, current operator, so the result never depends on an old
//! factor. The factor only preconditions, and is made anew when it has drifted or has wasted its own cost.

use super::system::FieldSystem;
use crate::archive::keep_fields;
use crate::compute::update;
use crate::error::{Error, Result};
use crate::grid::Slab;
use crate::linear::{Accuracy, Anderson, FactorCache};
use crate::text::Short;

const MOST_ITERATIONS: usize = 300;

/// The most past iterates that the acceleration uses.
const DEPTH: usize = 6;

/// Iterations that even a fresh factor needs.
const EXPECTED_ITERATIONS: usize = 4;

/// The last update must be this much smaller than the first, or at round-off.
const REDUCTION: f64 = 1e-9;
const ROUND_OFF: f64 = 2e-15;

/// An iteration that stalls below this, relative to the field, has reached the round-off of its residual.
const STALL: f64 = 1e-11;

pub(super) struct Iteration {
    slab: Slab,
    /// The last solution, from which the next solve starts.
    guess: Vec<f64>,
    rhs: Vec<f64>,
    change: Vec<f64>,
    scales: Vec<f64>,
    anderson: Anderson,
    /// Iterations beyond the expected since the factors were made.
    wasted: usize,
    /// The relative error of the step that a solve is part of, if that is known.
    pub accuracy: f64,
}

keep_fields! { Iteration { anderson, wasted } }

/// The equation `x - c D(t, x) = r`.
pub(super) struct Equation<'a> {
    pub fields: &'a mut [FieldSystem],
    pub caches: &'a mut [FactorCache],
    pub t: f64,
    pub c: f64,
}

impl Iteration {
    /// The states that it keeps.
    pub const STATES: usize = 3 + Anderson::vectors(DEPTH);

    /// What it typically costs, in linear solves.
    pub const TYPICAL_SOLVES: f64 = 4.0;

    pub fn new(slab: &Slab, state: &[f64], fields: usize) -> Self {
        let (zeros, anderson) = (|| vec![0.0; state.len()], Anderson::new(slab, state.len(), DEPTH));
        Self {
            slab: slab.clone(),
            guess: state.to_vec(),
            rhs: zeros(),
            change: zeros(),
            scales: vec![1.0; fields],
            anderson,
            wasted: 0,
            accuracy: 0.0,
        }
    }

    pub fn start_from(&mut self, state: &[f64]) {
        update(&mut self.guess, [state], |_, [value]| value);
    }

    /// In `x`, the fields that need no iteration are solved already, and the others hold `r` and their Dirichlet data.
    pub fn solve(&mut self, mut equation: Equation<'_>, x: &mut [f64]) -> Result<()> {
        if !self.slab.max_magnitude(x).is_finite() {
            // The step has blown up, which the time loop will report.
            return Ok(());
        }
        self.set_up(&mut equation, x)?;
        let (mut first, mut previous) = (f64::NAN, f64::INFINITY);
        for iteration in 0..MOST_ITERATIONS {
            let size = self.improve(&mut equation, x)?;
            first = if first.is_nan() { size } else { first.min(1.0) };
            let tolerance =
                ((REDUCTION * first).max(0.01 * self.accuracy) / self.anderson.hidden).max(ROUND_OFF);
            let has_stalled = size * self.anderson.hidden <= STALL && size > 0.5 * previous;
            if size <= ROUND_OFF || (iteration > 0 && size <= tolerance) || has_stalled {
                self.wasted = self.wasted.saturating_sub(EXPECTED_ITERATIONS);
                return self.finish(&equation, x, tolerance.max(size));
            }
            if !size.is_finite() {
                break;
            }
            if size > 2.0 * previous {
                self.anderson.reset();
            }
            let weight = |field: usize| self.scales[field].max(f64::MIN_POSITIVE).recip();
            self.anderson.accelerate(x, &self.change, |step| self.slab.weighted_magnitude(step, weight));
            (previous, self.wasted) = (size, self.wasted + 1);
        }
        equation.fields.iter().try_for_each(|field| field.diffusion.require_sound())?;
        let t = Short(equation.t);
        Err(Error::solver(format!(
            "the iteration for the diffusion at t = {t} does not converge; try a smaller step"
        )))
    }

    fn set_up(&mut self, equation: &mut Equation<'_>, x: &mut [f64]) -> Result<()> {
        let len = x.len() / equation.fields.len();
        for (number, field) in
            equation.fields.iter_mut().enumerate().filter(|(_, field)| field.diffusion.needs_iteration)
        {
            let range = number * len..(number + 1) * len;
            let (x, rhs) = (&mut x[range.clone()], &mut self.rhs[range.clone()]);
            update(rhs, [x], |_, [value]| value);
            update(x, [&self.guess[range]], |_, [value]| value);
            field.diffusion.impose(equation.t, x)?;
            self.scales[number] = self.slab.max_magnitude(x).max(self.slab.max_magnitude(rhs));
        }
        self.anderson.start();
        Ok(())
    }

    /// Adds the preconditioned residual to `x`, leaves it scaled in `change`, and gives its size.
    fn improve(&mut self, equation: &mut Equation<'_>, x: &mut [f64]) -> Result<f64> {
        let Equation { ref mut fields, ref mut caches, t, c } = *equation;
        let len = x.len() / fields.len();
        let mut iterated = fields.iter_mut().filter(|field| field.diffusion.needs_iteration);
        iterated.try_for_each(|field| field.diffusion.update(t, x))?;

        let (mut size, mut is_overdue) = (0.0_f64, false);
        for (number, field) in fields.iter().enumerate().filter(|(_, field)| field.diffusion.needs_iteration)
        {
            let (diffusion, cache, range) =
                (&field.diffusion, &mut caches[field.cache], number * len..(number + 1) * len);
            if diffusion.evolves {
                is_overdue |= self.wasted
                    > (cache.costs().factor + cache.costs().refresh) as usize + EXPECTED_ITERATIONS;
                if cache.follow(&diffusion.operator, c, is_overdue)? {
                    self.anderson.reset();
                }
            }
            let (x, change) = (&mut x[range.clone()], &mut self.change[range.clone()]);
            diffusion.rate(x, change);
            update(change, [&self.rhs[range], x], |rate, [rhs, x]| rhs - x + c * rate);
            cache.solve(c, change, Accuracy::ROUGH)?;
            update(x, [change], |x, [change]| x + change);

            let largest = self.slab.max_magnitude(change);
            // A field that starts from nothing takes its scale from its first change.
            if largest > 1e3 * self.scales[number] {
                self.scales[number] = largest;
                self.anderson.reset();
            }
            let weight = self.scales[number].max(f64::MIN_POSITIVE).recip();
            update(change, [], |change, []| change * weight);
            size = if largest.is_nan() { f64::INFINITY } else { size.max(largest * weight) };
        }
        self.wasted = if is_overdue { 0 } else { self.wasted };
        Ok(size)
    }

    fn finish(&mut self, equation: &Equation<'_>, x: &mut [f64], tolerance: f64) -> Result<()> {
        let len = x.len() / equation.fields.len();
        for (number, (field, x)) in equation.fields.iter().zip(x.chunks_mut(len)).enumerate() {
            field.diffusion.require_sound()?;
            if field.diffusion.is_nonlinear() {
                // Ahead of a front the solution is zero, and the iteration's error must not make it negative.
                let noise = -tolerance * self.scales[number];
                let cleaned =
                    |x: f64, [rhs]: [f64; 1]| if (noise..0.0).contains(&x) && rhs >= noise { 0.0 } else { x };
                field.diffusion.operator.conserving(x, |x| update(x, [&self.rhs[number * len..]], cleaned));
            }
        }
        self.start_from(x);
        Ok(())
    }
}
