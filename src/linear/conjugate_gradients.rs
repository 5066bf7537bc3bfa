//! Conjugate gradients for an operator of high order, in the inner product of `M`. The preconditioner may itself iterate, so
//! the directions follow Polak and Ribière (Golub and Ye, SIAM J. Sci. Comput. 21, 1999).

use super::{Accuracy, breakdown};
use crate::compute::{copy, sum_serial, update, update_serial};
use crate::error::{Error, Result};
use crate::space::Operator;

/// The compact operator leaves a condition number of about 2.5, which gains a digit in two iterations. A tensor that is nearly
/// singular takes many more.
const MOST_ITERATIONS: usize = 500;

/// A correction below this share of the solution is round-off.
const ROUND_OFF: f64 = 8.0 * f64::EPSILON;

#[derive(Default)]
pub(crate) struct ConjugateGradients {
    arrays: [Vec<f64>; Self::ARRAYS],
}

impl ConjugateGradients {
    pub const ARRAYS: usize = 4;

    /// What a solve typically takes.
    pub const ITERATIONS: f64 = 5.0;

    /// Replaces `r` by the solution of `(M + cA) x = M r`, whose fixed nodes keep their values. Gives the iterations.
    pub fn solve(
        &mut self,
        operator: &Operator,
        c: f64,
        x: &mut [f64],
        accuracy: Accuracy<'_>,
        mut precondition: impl FnMut(&mut [f64]) -> Result<()>,
    ) -> Result<usize> {
        let (mesh, fixed) = (&operator.mesh, &operator.fixed);
        self.arrays.iter_mut().for_each(|array| array.resize(mesh.len(), 0.0));
        let [residual, correction, direction, product] = &mut self.arrays;
        copy(residual, x);
        mesh.lattice.for_each_block(x, |span, x| {
            fixed.copy_others(
                span,
                accuracy.guess.map_or(&[0.0; crate::grid::BLOCK][..span.len], |guess| &guess[span.range()]),
                x,
            );
        });
        update(residual, [x], |rhs, [x]| rhs - x);
        operator.add_rate(c, x, residual);
        let (mut goal, mut curvature) = (0.0, f64::NAN);
        for iteration in 0..MOST_ITERATIONS {
            mesh.slab.exchange(residual);
            copy(correction, residual);
            precondition(correction)?;
            mesh.slab.exchange(correction);
            let error = mesh.slab.max_magnitude(correction);
            goal = if iteration == 0 { accuracy.reduction * error } else { goal };
            if !error.is_finite() || error <= goal.max(ROUND_OFF * mesh.slab.max_magnitude(x)) {
                update(x, [correction], |x, [correction]| x + correction);
                return Ok(iteration + 1);
            }
            // Scaled to 1, its products neither overflow nor vanish.
            update(correction, [], |correction, []| correction / error);
            let kept = if iteration == 0 { 0.0 } else { -dot(operator, correction, product) / curvature };
            update(
                direction,
                [correction],
                |old, [correction]| if kept == 0.0 { correction } else { correction + kept * old },
            );
            copy(product, direction);
            operator.add_rate(-c, direction, product);
            curvature = dot(operator, direction, product);
            if curvature <= 0.0 {
                return Err(breakdown());
            }
            let step = dot(operator, direction, residual) / curvature;
            update(x, [direction], |x, [direction]| x + step * direction);
            update(residual, [product], |residual, [product]| residual - step * product);
        }
        Err(Error::solver(format!("conjugate gradients have not converged in {MOST_ITERATIONS} iterations")))
    }
}

fn dot(operator: &Operator, a: &[f64], b: &[f64]) -> f64 {
    operator.mesh.ranks().sum(operator.mesh.own.sum(
        #[inline(always)]
        |span, weighted| {
            let (masses, scale) = operator.mass.block(span);
            update_serial(weighted, [masses, &a[span.range()]], |_, [mass, a]| mass * a);
            [scale * sum_serial(weighted, &b[span.range()], |a, b| a * b)]
        },
    ))[0]
}
