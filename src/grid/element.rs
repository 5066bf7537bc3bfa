//! The element of one degree on `[0, 1]`: Gauss-Lobatto nodes, and between each two of them a Gauss point for the fluxes.
//!
//! At the centre of a radial grid both rules have the weight `s` or `s^2`, so that the first node has a mass (Bernardi, Dauge
//! and Maday, *Spectral Methods for Axisymmetric Domains*, 1999).

use std::f64::consts::PI;
use std::sync::OnceLock;

pub(crate) const HIGHEST_DEGREE: usize = 64;

/// From a neighbour of its own zero, Newton's method has converged long before this.
const MOST_ITERATIONS: usize = 100;

#[derive(Debug, PartialEq)]
pub(crate) struct Element {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
    pub flux_points: Vec<f64>,
    pub flux_weights: Vec<f64>,
    /// For each flux point, the factors on the values at the nodes that give its value.
    pub values: Vec<Vec<f64>>,
    /// For each flux point and for each node, the factors on the differences between the nodes that give its slope.
    pub slopes: Vec<Vec<f64>>,
    pub slopes_at_nodes: Vec<Vec<f64>>,
    barycentric: Vec<f64>,
    power: f64,
    modes: OnceLock<Vec<Vec<f64>>>,
}

impl Element {
    /// The one whose rules have the weight `s^power`.
    pub fn of(degree: usize, power: usize) -> &'static Self {
        static ALL: [[OnceLock<Element>; 3]; HIGHEST_DEGREE] = [const { [const { OnceLock::new() }; 3] }; _];
        ALL[degree - 1][power].get_or_init(|| Self::new(degree, power as f64))
    }

    fn new(degree: usize, power: f64) -> Self {
        let inner = jacobi_zeros(degree - 1, [1.0, power + 1.0]).into_iter().map(|x| x.midpoint(1.0));
        let nodes: Vec<f64> = [0.0].into_iter().chain(inner).chain([1.0]).collect();
        // The factor 4 keeps the products near 1.
        let product =
            |own: f64| nodes.iter().filter(|&&x| x != own).map(|x| 4.0 * (own - x)).product::<f64>();
        let barycentric: Vec<f64> = nodes.iter().map(|&own| product(own).recip()).collect();
        let (flux_points, flux_weights) = gauss_rule(degree, power);
        let values: Vec<_> = flux_points.iter().map(|&s| lagrange(&nodes, &barycentric, s)).collect();
        let slopes_at = |at: usize| {
            let entry = |j: usize| barycentric[j] / barycentric[at] / (nodes[at] - nodes[j]);
            // A difference raises all nodes after it, or lowers all before it. The choice leaves the node itself out.
            let of_edge = |edge: usize| match edge < at {
                true => -(0..=edge).map(entry).sum::<f64>(),
                false => (edge + 1..=degree).map(entry).sum(),
            };
            (0..degree).map(of_edge).collect::<Vec<f64>>()
        };
        let slopes_at_nodes: Vec<_> = (0..=degree).map(slopes_at).collect();
        Self {
            weights: combination(&flux_weights, &values),
            slopes: values.iter().map(|factors| combination(factors, &slopes_at_nodes)).collect(),
            modes: OnceLock::new(),
            nodes,
            flux_points,
            flux_weights,
            values,
            slopes_at_nodes,
            barycentric,
            power,
        }
    }

    pub fn degree(&self) -> usize {
        self.flux_points.len()
    }

    /// The factors on the values at the nodes that give the value at `s`.
    pub fn values_at(&self, s: f64) -> Vec<f64> {
        lagrange(&self.nodes, &self.barycentric, s)
    }

    /// The polynomial of degree `k` that is orthogonal under its weight, scaled to a largest magnitude of 1, which it has at 0.
    pub fn mode_at(&self, k: usize, s: f64) -> f64 {
        jacobi(k, [0.0, self.power], 2.0 * s - 1.0) / jacobi(k, [0.0, self.power], -1.0).abs()
    }

    /// The factors on the values at the nodes that give the coefficient of each of those, from the first degree on.
    pub fn modes(&self) -> &[Vec<f64>] {
        self.modes.get_or_init(|| {
            let (points, weights) = gauss_rule(self.degree() + 1, self.power);
            let values: Vec<_> = points.iter().map(|&s| self.values_at(s)).collect();
            let of_degree = |k: usize| {
                let inverse_norm = ((2 * k + 1) as f64 + self.power) / self.mode_at(k, 1.0).powi(2);
                let factor = |(&s, weight): (&f64, &f64)| inverse_norm * weight * self.mode_at(k, s);
                combination(&points.iter().zip(&weights).map(factor).collect::<Vec<_>>(), &values)
            };
            (1..=self.degree()).map(of_degree).collect()
        })
    }
}

/// The sum of `rows` times their `factors`.
pub(crate) fn combination(factors: &[f64], rows: &[Vec<f64>]) -> Vec<f64> {
    let mut sum = vec![0.0; rows[0].len()];
    for (factor, row) in factors.iter().zip(rows) {
        sum.iter_mut().zip(row).for_each(|(sum, entry)| *sum += factor * entry);
    }
    sum
}

/// The Lagrange polynomials at `s`, by the barycentric formula (Berrut and Trefethen, SIAM Rev. 46, 2004).
fn lagrange(nodes: &[f64], barycentric: &[f64], s: f64) -> Vec<f64> {
    let terms: Vec<f64> = nodes.iter().zip(barycentric).map(|(node, weight)| weight / (s - node)).collect();
    let total: f64 = terms.iter().sum();
    terms
        .iter()
        .map(|term| if total.is_finite() { term / total } else { f64::from(term.is_infinite()) })
        .collect()
}

/// The points and weights of Gauss's rule on `[0, 1]` for the weight `s^power`.
fn gauss_rule(points: usize, power: f64) -> (Vec<f64>, Vec<f64>) {
    let weight = |x: f64| ((1.0 - x) * (1.0 + x) * jacobi_slope(points, [0.0, power], x).powi(2)).recip();
    jacobi_zeros(points, [0.0, power]).into_iter().map(|x| (x.midpoint(1.0), weight(x))).unzip()
}

/// The Jacobi polynomial of degree `n` for the weight `(1 - x)^a (1 + x)^b`, by its recurrence (DLMF 18.9.2).
fn jacobi(n: usize, [a, b]: [f64; 2], x: f64) -> f64 {
    let (mut before, mut value) = (1.0, (a - b + (a + b + 2.0) * x) / 2.0);
    for k in (1..n).map(|k| k as f64) {
        let sum = 2.0 * k + a + b;
        let next = (sum + 1.0) * (a * a - b * b + sum * (sum + 2.0) * x) * value
            - 2.0 * (k + a) * (k + b) * (sum + 2.0) * before;
        (before, value) = (value, next / (2.0 * (k + 1.0) * (k + a + b + 1.0) * sum));
    }
    if n == 0 { before } else { value }
}

fn jacobi_slope(n: usize, [a, b]: [f64; 2], x: f64) -> f64 {
    (n as f64 + a + b + 1.0) / 2.0 * jacobi(n - 1, [a + 1.0, b + 1.0], x)
}

/// Its zeros from the left, by Newton's method with those before divided out.
fn jacobi_zeros(n: usize, powers: [f64; 2]) -> Vec<f64> {
    let mut zeros = Vec::<f64>::new();
    for k in 0..n {
        let mut x = -(PI * (k as f64 + (0.75 + powers[1] / 2.0))
            / (n as f64 + (powers[0] + powers[1] + 1.0) / 2.0))
            .cos();
        for _ in 0..MOST_ITERATIONS {
            let (value, poles) =
                (jacobi(n, powers, x), zeros.iter().map(|zero| (x - zero).recip()).sum::<f64>());
            let change = value / (jacobi_slope(n, powers, x) - poles * value);
            x -= change;
            if change.abs() <= 2.0 * f64::EPSILON {
                break;
            }
        }
        zeros.push(x);
    }
    zeros
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rules_and_the_slopes_are_exact_for_polynomials() {
        for (degree, power) in
            (1..=HIGHEST_DEGREE).flat_map(|degree| (0..3).map(move |power| (degree, power)))
        {
            let element = Element::of(degree, power);
            let top = 2 * degree as i32 - 1;
            for (points, weights) in
                [(&element.nodes, &element.weights), (&element.flux_points, &element.flux_weights)]
            {
                let exactness = if degree == 1 && power > 0 { 1 } else { top };
                let sum: f64 = points.iter().zip(weights).map(|(s, weight)| weight * s.powi(exactness)).sum();
                assert!(
                    (sum * f64::from(exactness + power as i32 + 1) - 1.0).abs() < 1e-11,
                    "{degree}, {power}"
                );
                assert!(weights.iter().all(|&weight| weight > 0.0));
            }
            for ((&s, slopes), ends) in
                element.flux_points.iter().zip(&element.slopes).zip(element.nodes.windows(2))
            {
                let rises = element
                    .nodes
                    .windows(2)
                    .map(|pair| pair[1].powi(degree as i32) - pair[0].powi(degree as i32));
                let slope: f64 = rises.zip(slopes).map(|(rise, factor)| rise * factor).sum();
                assert!(
                    (slope - degree as f64 * s.powi(degree as i32 - 1)).abs() < 1e-10,
                    "{degree}, {power}"
                );
                assert!(ends[0] < s && s < ends[1]);
            }
        }
    }
}
