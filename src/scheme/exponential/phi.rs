//! The functions `phi_k(z) = 1/k! + z/(k + 1)! + ...` of a small matrix, by their series and by doubling the argument
//! (Skaflestad and Wright, Appl. Numer. Math. 59, 2009).

use std::ops::{Add, Mul};

use num_complex::Complex64;

pub(crate) const MOST_FIELDS: usize = 4;

/// The series reach round-off with this many terms for an argument of size 1.
const TERMS: usize = 18;

#[derive(Clone, Copy)]
pub(super) struct Matrix {
    size: usize,
    entries: [Complex64; MOST_FIELDS * MOST_FIELDS],
}

impl Matrix {
    /// From its entries, row after row.
    pub fn new(size: usize, entries: &[Complex64]) -> Self {
        Self { size, entries: std::array::from_fn(|at| entries.get(at).copied().unwrap_or_default()) }
    }

    pub fn entries(&self) -> &[Complex64] {
        &self.entries[..self.size * self.size]
    }

    pub fn trace(&self) -> Complex64 {
        self.entries().iter().step_by(self.size + 1).sum()
    }

    fn plus_identity(mut self, factor: f64) -> Self {
        (0..self.size).for_each(|row| self.entries[row * (self.size + 1)] += factor);
        self
    }

    /// About its largest eigenvalue. Its own norm would depend on the units of the fields.
    pub fn radius(self) -> f64 {
        let eighth = (0..3).fold(self, |power, _| power * power);
        eighth.entries().iter().map(|entry| entry.l1_norm()).sum::<f64>().powf(0.125)
    }
}

impl Add for Matrix {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self.entries.iter_mut().zip(other.entries()).for_each(|(own, other)| *own += other);
        self
    }
}

impl Mul<f64> for Matrix {
    type Output = Self;

    fn mul(mut self, factor: f64) -> Self {
        self.entries[..self.size * self.size].iter_mut().for_each(|entry| *entry *= factor);
        self
    }
}

impl Mul for Matrix {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let (size, mut product) = (self.size, self);
        for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
            let term = |at: usize| self.entries[row * size + at] * other.entries[at * size + column];
            product.entries[row * size + column] = (0..size).map(term).sum();
        }
        product
    }
}

/// `phi_0`, which is the exponential, to `phi_3`.
pub(super) fn functions(z: Matrix) -> [Matrix; 4] {
    let doublings = z.radius().log2().ceil().clamp(0.0, f64::MAX_EXP.into()) as i32;
    let small = z * 0.5f64.powi(doublings);
    let third = (4..TERMS)
        .rev()
        .fold((z * 0.0).plus_identity(1.0), |sum, k| (small * sum * (k as f64).recip()).plus_identity(1.0))
        * (1.0 / 6.0);
    let second = (small * third).plus_identity(0.5);
    let first = (small * second).plus_identity(1.0);
    (0..doublings).fold([(small * first).plus_identity(1.0), first, second, third], |phi, _| doubled(phi))
}

/// The same of twice the argument.
pub(super) fn doubled([exp, first, second, third]: [Matrix; 4]) -> [Matrix; 4] {
    [
        exp * exp,
        (exp * first + first) * 0.5,
        (exp * second + first + second) * 0.25,
        (exp * third + first * 0.5 + second + third) * 0.125,
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_agree_with_their_closed_forms() {
        for z in [
            Complex64::new(0.0, 0.9),
            Complex64::new(-3.0, 40.0),
            Complex64::new(-1e5, 0.0),
            Complex64::new(2.0, 0.0),
        ] {
            let mut expected = z.exp();
            for (phi, factorial) in functions(Matrix::new(1, &[z])).into_iter().zip([1.0, 1.0, 2.0, 6.0]) {
                assert!((phi.entries()[0] - expected).norm() < 1e-13 * expected.norm().max(1e-3), "{z}");
                expected = (expected - 1.0 / factorial) / z;
            }
        }
    }

    #[test]
    fn the_units_of_an_oscillator_cost_no_digits() {
        let exponential = functions(Matrix::new(2, &[0.0, 1e-9, -25e9, 0.0].map(Complex64::from)))[0];
        assert!((exponential.entries()[0].re - 5f64.cos()).abs() < 1e-13);
    }
}
