//! Solves `x - c (D(t, x) + g(t, x)) = r` without a Jacobian from the user.
//!
//! Anderson acceleration works on the residual, preconditioned by the reactions at each node and then by
//! the diffusion. What those leave out, such as gradients in the source, the acceleration finds.

use crate::archive::keep_fields;

use super::adaptive::Trial;
use crate::compute::update;
use crate::error::Result;
use crate::linear::Anderson;
use crate::memory;
use crate::problem::Problem;
use crate::space::Reactions;

const MOST_ITERATIONS: usize = 60;

/// With more iterations than this, a longer step is likely to fail.
const MANY_ITERATIONS: usize = 35;

/// What may be left of the error, in units of the tolerance and as a share of the first update. The next
/// prediction multiplies it by up to 2^6.
const LEFT_OVER: f64 = 0.01;

/// The reactions' matrices are made anew after this many steps, or sooner if the iteration is slow.
const OLDEST_REACTIONS: usize = 25;

pub(super) struct Implicit {
    /// `r`, which the caller writes.
    pub rhs: Vec<f64>,
    residual: Vec<f64>,
    anderson: Anderson,
    reactions: Reactions,
    /// The `c` that the reactions were inverted for, and the steps since.
    inverted_for: f64,
    age: usize,
    /// Of the last solve: its iterations, and its second update over its first.
    pub iterations: usize,
    pub contraction: f64,
}

keep_fields! { Implicit { anderson, reactions, inverted_for, age, iterations, contraction } }

impl Implicit {
    fn depth(problem: &Problem) -> usize {
        if problem.fields.len() * problem.mesh.slab.whole_len() > 1_000_000 { 10 } else { 30 }
    }

    /// The states that it keeps.
    pub fn states(problem: &Problem) -> usize {
        2 + Anderson::vectors(Self::depth(problem)) + Reactions::states(problem.fields.len())
    }

    pub fn new(problem: &Problem) -> Result<Self> {
        let (len, slab) = (problem.fields.len() * problem.mesh.len(), &problem.mesh.slab);
        slab.ranks.ensure_memory(8.0 * (Self::states(problem) * len) as f64, || {
            "the implicit scheme `bdf`".to_owned()
        })?;
        Ok(Self {
            rhs: memory::zeros(len),
            residual: memory::zeros(len),
            anderson: Anderson::new(slab, len, Self::depth(problem)),
            reactions: Reactions::new(problem),
            inverted_for: f64::NAN,
            age: 0,
            iterations: 0,
            contraction: 0.0,
        })
    }

    pub fn is_laborious(&self) -> bool {
        self.iterations > MANY_ITERATIONS
    }

    /// Whether the last solve would have converged quickly without the reactions' matrices.
    pub fn reactions_are_mild(&self) -> bool {
        self.reactions.stiffness < 0.01
    }

    /// Improves the guess in `x`, and says whether that converged.
    pub fn solve(&mut self, trial: &mut Trial<'_>, t: f64, c: f64, x: &mut [f64]) -> Result<bool> {
        let (slab, len) = (trial.system.slab().clone(), x.len() / trial.weights.len());
        let system = &mut *trial.system;
        let is_slow = self.iterations > 5 && (self.age >= 3 || self.iterations == MOST_ITERATIONS);
        if !(0.8..1.25).contains(&(c / self.inverted_for)) || self.age >= OLDEST_REACTIONS || is_slow {
            self.reactions.invert(&mut system.source, trial.t, trial.past.current(), c);
            (self.inverted_for, self.age) = (c, 0);
        }
        (self.age, self.iterations, self.contraction) = (self.age + 1, MOST_ITERATIONS, 0.0);
        system.impose_boundary(t, x)?;
        self.anderson.start();

        let sizes =
            x.chunks(len).zip(trial.weights).map(|(field, weight)| slab.max_magnitude(field) * weight);
        let round_off = 20.0 * f64::EPSILON * sizes.filter(|size| size.is_finite()).fold(0.0, f64::max);
        let mut first = 0.0;
        for iteration in 1..=MOST_ITERATIONS {
            system.rate(t, x, &mut self.residual)?;
            update(&mut self.residual, [&self.rhs, x], |rate, [rhs, x]| rhs - x + c * rate);
            system.clear_fixed_nodes(&mut self.residual);
            self.reactions.apply(&mut self.residual);
            if system.precondition(|field| c * self.reactions.diffusion_shares[field], &mut self.residual)? {
                self.anderson.reset();
            }
            update(x, [&self.residual], |x, [change]| x + change);
            for (change, &weight) in self.residual.chunks_mut(len).zip(trial.weights) {
                update(change, [], |change, []| if change == 0.0 { 0.0 } else { change * weight });
            }
            let size = slab.max_magnitude(&self.residual);
            if !size.is_finite() {
                break;
            }
            self.anderson.accelerate(x, &self.residual, |step| {
                slab.weighted_magnitude(step, |field| trial.weights[field])
            });
            match iteration {
                1 => first = size,
                2 => self.contraction = size / first,
                _ => {}
            }
            // The update just made leaves about this share of itself.
            let rate = if iteration == 1 {
                1.0
            } else {
                (2.0 * (size / first).powf(1.0 / (iteration - 1) as f64)).min(1.0)
            };
            if size <= round_off
                || rate * size * (self.anderson.hidden / 10.0).max(1.0) <= LEFT_OVER * first.clamp(0.01, 1.0)
            {
                self.iterations = iteration;
                return Ok(true);
            }
        }
        Ok(false)
    }
}
