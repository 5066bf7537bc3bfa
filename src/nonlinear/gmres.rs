//! Flexible GMRES (Saad, SIAM J. Sci. Comput. 14, 1993), which allows a preconditioner that is itself an iteration.
//!
//! It preconditions from the right, so what it minimises is the true residual, however poor the preconditioner.

use super::{Equations, Scales};
use crate::compute::update;
use crate::error::Result;
use crate::grid::Layout;

pub(super) struct Gmres {
    /// An orthonormal basis of the Krylov space. The caller writes the right-hand side to its first vector.
    pub basis: Vec<Vec<f64>>,
    /// The preconditioned basis.
    pub directions: Vec<Vec<f64>>,
    /// The columns of the Hessenberg matrix, which Givens rotations turn into a triangle.
    columns: Vec<Vec<f64>>,
    /// The cosine and the sine of each rotation.
    rotations: Vec<[f64; 2]>,
    /// The rotated right-hand side, and in the end the solution's coefficients.
    coefficients: Vec<f64>,
}

pub(super) struct Outcome {
    pub iterations: usize,
    /// The share of the residual that is left.
    pub reduction: f64,
}

impl Gmres {
    /// The states that it keeps for so many iterations.
    pub const fn states(iterations: usize) -> usize {
        2 * iterations + 1
    }

    pub fn new(layout: &Layout, iterations: usize) -> Self {
        Self {
            basis: (0..=iterations).map(|_| layout.zeros()).collect(),
            directions: (0..iterations).map(|_| layout.zeros()).collect(),
            columns: (0..iterations).map(|column| vec![0.0; column + 2]).collect(),
            rotations: vec![[0.0; 2]; iterations],
            coefficients: vec![0.0; iterations + 1],
        }
    }

    /// Solves until the weighted residual has fallen by `reduction`, and leaves the solution in the first direction.
    pub fn solve(
        &mut self,
        equations: &mut impl Equations,
        scales: &Scales,
        reduction: f64,
        check: impl Fn() -> Result<()>,
    ) -> Result<Outcome> {
        let dot = |a: &[f64], b: &[f64]| scales.dot(a, b);
        let start = dot(&self.basis[0], &self.basis[0]).sqrt();
        if !start.is_normal() {
            // Either there is nothing to solve, or no weight sees it.
            equations.precondition(&self.basis[0], &mut self.directions[0])?;
            return Ok(Outcome { iterations: 1, reduction: if start.is_finite() { 0.0 } else { 1.0 } });
        }
        let (mut done, mut length) = (0, start);
        self.coefficients[0] = start;
        while done < self.directions.len() && self.coefficients[done].abs() > reduction * start {
            let ((known, [new, ..]), column) = (self.basis.split_at_mut(done + 1), &mut self.columns[done])
            else {
                unreachable!("the basis has one vector more than there are directions")
            };
            check()?;
            update(&mut known[done], [], |value, []| value * length.recip());
            equations.precondition(&known[done], &mut self.directions[done])?;
            equations.tangent(&self.directions[done], new);
            for (entry, vector) in column.iter_mut().zip(&*known) {
                let overlap = dot(new, vector);
                update(new, [vector], |new, [vector]| new - overlap * vector);
                *entry = overlap;
            }
            length = dot(new, new).sqrt();
            column[done + 1] = length;
            if !self.rotate(done) {
                break;
            }
            done += 1;
        }
        let reduction = self.coefficients[done].abs() / start;
        self.combine(done);
        Ok(Outcome { iterations: done.max(1), reduction })
    }

    /// Makes a new column triangular. False if it adds nothing, or is not finite.
    fn rotate(&mut self, at: usize) -> bool {
        let column = &mut self.columns[at];
        for (row, [cos, sin]) in self.rotations[..at].iter().enumerate() {
            let (upper, lower) = (column[row], column[row + 1]);
            (column[row], column[row + 1]) = (cos * upper + sin * lower, cos * lower - sin * upper);
        }
        let pivot = libm::hypot(column[at], column[at + 1]);
        if !pivot.is_normal() {
            return false;
        }
        let [cos, sin] = [column[at] / pivot, column[at + 1] / pivot];
        (self.rotations[at], column[at]) = ([cos, sin], pivot);
        self.coefficients[at + 1] = -sin * self.coefficients[at];
        self.coefficients[at] *= cos;
        true
    }

    /// Solves the triangle of `count` columns, and sums the directions into the first.
    fn combine(&mut self, count: usize) {
        for (at, column) in self.columns[..count].iter().enumerate().rev() {
            let coefficient = self.coefficients[at] / column[at];
            self.coefficients[at] = coefficient;
            self.coefficients[..at]
                .iter_mut()
                .zip(column)
                .for_each(|(above, entry)| *above -= entry * coefficient);
        }
        let ([solution, others @ ..], first) = (&mut self.directions[..], self.coefficients[0]) else {
            return;
        };
        update(solution, [], |value, []| if count == 0 { 0.0 } else { first * value });
        for (direction, &coefficient) in others.iter().zip(&self.coefficients[1..count.max(1)]) {
            update(solution, [direction], |sum, [value]| sum + coefficient * value);
        }
    }
}
