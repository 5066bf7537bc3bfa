//! Conjugate gradients in single precision, on the finest level's own stencil.
//!
//! In the form of Chronopoulos and Gear (J. Comput. Appl. Math. 25, 1989), the product with the matrix follows the
//! cycle at once, while the stencil is in cache, and all vectors are updated in one pass.

use super::convergence::Convergence;
use super::cycle::Level;
use super::vector_lap;
use crate::compute::{Disjoint, SharedMax, in_pieces, sum_serial};
use crate::error::Result;
use crate::interrupt::Interrupt;
use crate::linear::breakdown;
use crate::memory;

#[derive(Default)]
pub(super) struct SingleGradients {
    direction: Vec<f32>,
    product: Vec<f32>,
}

impl SingleGradients {
    /// Replaces `r` by `x` at the own nodes, and gives the iterations.
    pub fn solve(
        &mut self,
        level: &mut Level,
        c: f32,
        x: &mut [f32],
        reduction: f64,
        interrupt: &Interrupt,
    ) -> Result<usize> {
        let (own, ranks, len) = (level.stencil.slab.own_nodes(), level.stencil.slab.ranks, x.len());
        [&mut self.direction, &mut self.product].into_iter().for_each(|vector| memory::provide(vector, len));
        let (lap, rhs) = (vector_lap(12, len), Disjoint::new(&mut level.rhs));
        in_pieces(
            own.clone(),
            #[inline(always)]
            |nodes| {
                let terms = level.stencil.masses[nodes.clone()].iter().zip(&x[nodes.clone()]);
                // SAFETY: pieces do not overlap, and each is visited once.
                unsafe { rhs.range(nodes) }
                    .iter_mut()
                    .zip(terms)
                    .for_each(|(out, (mass, r))| *out = mass * r);
                []
            },
        );
        drop(lap);
        let (mut convergence, mut last) = (Convergence::new(reduction, 0.0), None::<[f64; 2]>);
        loop {
            interrupt.check(ranks)?;
            level.cycle(c, true);
            let [rho, energy] = ranks.sum(products(level));
            let beta = last.map_or(0.0, |[last_rho, _]| rho / last_rho);
            let alpha = rho / (energy - last.map_or(0.0, |[_, last_alpha]| beta * rho / last_alpha));
            if rho == 0.0 {
                x.iter_mut().filter(|_| last.is_none()).for_each(|x| *x = 0.0);
                return Ok(convergence.iterations + 1);
            }
            if !(alpha > 0.0 && alpha.is_finite()) {
                level.reset();
                return Err(breakdown());
            }
            let largest = match last.replace([rho, alpha]) {
                None => self.update::<true>(level, [alpha as f32, 0.0], x),
                Some(_) => self.update::<false>(level, [alpha as f32, beta as f32], x),
            };
            if convergence.is_reached(alpha * ranks.max(largest))? {
                return Ok(convergence.iterations);
            }
        }
    }

    /// Turns to the next direction and goes along it. Gives its largest magnitude on this rank.
    fn update<const IS_FIRST: bool>(
        &mut self,
        level: &mut Level,
        [alpha, beta]: [f32; 2],
        x: &mut [f32],
    ) -> f64 {
        let (_lap, largest) = (vector_lap(if IS_FIRST { 28 } else { 40 }, x.len()), SharedMax::default());
        let vectors = [x, &mut level.rhs, &mut self.direction, &mut self.product].map(Disjoint::new);
        in_pieces(
            level.stencil.slab.own_nodes(),
            #[inline(always)]
            |nodes| {
                // SAFETY: pieces do not overlap, and each is visited once.
                let [x, residual, direction, product] =
                    vectors.each_ref().map(|vector| unsafe { vector.range(nodes.clone()) });
                let (fresh, left) = (&level.solution[nodes.clone()], &level.spare[nodes]);
                largest.raise(
                    advance::<IS_FIRST>([alpha, beta], fresh, left, x, residual, direction, product).into(),
                );
                []
            },
        );
        largest.take()
    }
}

/// `left` is what the `fresh` direction leaves of the `residual`.
#[inline(always)]
fn advance<const IS_FIRST: bool>(
    [alpha, beta]: [f32; 2],
    fresh: &[f32],
    left: &[f32],
    x: &mut [f32],
    residual: &mut [f32],
    direction: &mut [f32],
    product: &mut [f32],
) -> f32 {
    let (len, mut largest) = (x.len(), 0);
    let (fresh, left) = (&fresh[..len], &left[..len]);
    let (residual, direction, product) = (&mut residual[..len], &mut direction[..len], &mut product[..len]);
    for i in 0..len {
        let kept = |old: f32| if IS_FIRST { 0.0 } else { beta * old };
        (direction[i], product[i]) =
            (fresh[i] + kept(direction[i]), residual[i] - left[i] + kept(product[i]));
        x[i] = if IS_FIRST { 0.0 } else { x[i] } + alpha * direction[i];
        residual[i] -= alpha * product[i];
        largest = direction[i].abs().to_bits().max(largest);
    }
    f32::from_bits(largest)
}

/// Those of a cycle's solution with the right-hand side and with its own image, on this rank.
fn products(level: &Level) -> [f64; 2] {
    let _lap = vector_lap(12, level.rhs.len());
    let [rho, left] = in_pieces(
        level.stencil.slab.own_nodes(),
        #[inline(always)]
        |nodes| {
            let (solution, times) =
                (&level.solution[nodes.clone()], |a: f32, b: f32| f64::from(a) * f64::from(b));
            [
                sum_serial(solution, &level.rhs[nodes.clone()], times),
                sum_serial(solution, &level.spare[nodes], times),
            ]
        },
    );
    [rho, rho - left]
}
