//! What an update and a residual are small beside.

use crate::compute::{
    PARALLEL_THRESHOLD, SharedMax, in_pieces, max_magnitude_serial, sum_in_fixed_order, vectorized,
};
use crate::grid::Layout;
use crate::problem::{ShortVec, finite_or_zero};

/// No smaller error is asked for. A Krylov vector has entries of that size, and they and their round-off must be normal numbers.
const LEAST_ERROR: f64 = f64::MIN_POSITIVE / (f64::EPSILON * f64::EPSILON);

/// How well to solve.
#[derive(Clone, Copy)]
pub(crate) struct Goal<'a> {
    /// The error that the result is allowed, relative to the size of each component.
    pub precision: f64,
    /// For each component, the reciprocal of an error that is allowed in any case. Zero says nothing.
    pub weights: Option<&'a [f64]>,
    /// The share of that error which the iteration may leave.
    pub share: f64,
}

pub(crate) struct Scales {
    layout: Layout,
    /// For each component: its size, and the reciprocal of its allowed error, which is zero while it has no size.
    pub sizes: Vec<f64>,
    pub weights: Vec<f64>,
    /// The size of one that is still zero, and the error that round-off causes.
    pub expected: Vec<f64>,
    pub floors: Vec<f64>,
    /// For one that has lost half of its digits to that, the part that comes from the other components. Otherwise zero.
    pub inherited_floors: Vec<f64>,
    /// Where its equation is `rate * (x - r) - F`, an error leaves a residual of at least `rate` times itself.
    pub rate: f64,
    /// For any other equation, the reciprocal of the least residual that the allowed errors leave in each row. It is empty for
    /// one of the first kind.
    pub rows: Vec<Vec<f64>>,
    /// For a single equation, a value that this has at least, for the errors that its residual leaves in other components.
    pub influences: Vec<f64>,
    /// Whether one of the `rows` is zero, since its row has no slope.
    pub has_blind_rows: bool,
    /// The `weights` and the `rate` that those are for.
    pub rows_are_for: (Vec<f64>, f64),
    /// How often they have been made.
    pub edition: usize,
    /// What multiplies the residual of each component, on top of `rows`.
    row_factors: Vec<f64>,
    /// What multiplies both sides of an inner product, so that it does not overflow.
    pub(super) shrinking: f64,
    goal: (f64, Vec<f64>),
}

impl Scales {
    pub fn new(layout: &Layout) -> Self {
        let zeros = || vec![0.0; layout.components()];
        Self {
            layout: layout.clone(),
            sizes: zeros(),
            weights: zeros(),
            expected: zeros(),
            floors: zeros(),
            inherited_floors: zeros(),
            rate: 1.0,
            rows: vec![Vec::new(); layout.components()],
            influences: zeros(),
            has_blind_rows: false,
            rows_are_for: (zeros(), 1.0),
            edition: 0,
            row_factors: zeros(),
            shrinking: 1.0,
            goal: (0.0, zeros()),
        }
    }

    pub(super) fn aim_at(&mut self, goal: Goal<'_>) {
        self.goal.0 = goal.precision;
        self.goal
            .1
            .iter_mut()
            .enumerate()
            .for_each(|(component, own)| *own = goal.weights.map_or(0.0, |weights| weights[component]));
    }

    /// Whether the goal says what error a component is allowed in any case.
    pub fn has_given_weight(&self, component: usize) -> bool {
        self.goal.1[component] > 0.0
    }

    /// Takes the sizes from `x`. `residuals` has the magnitudes of its residual, for a component that has no other scale.
    pub(super) fn measure(&mut self, x: &[f64], residuals: &[f64]) {
        self.layout.magnitudes(x, &mut self.sizes);
        for (component, size) in self.sizes.iter_mut().enumerate().filter(|(_, size)| **size == 0.0) {
            *size = if self.rows[component].is_empty() {
                residuals[component] / self.rate
            } else {
                self.expected[component]
            };
        }
        self.weigh();
    }

    /// Brings the weights in line with the sizes, the floors and the rows.
    pub fn weigh(&mut self) {
        for (component, weight) in self.weights.iter_mut().enumerate() {
            let own = (self.goal.0 * self.sizes[component]).max(self.floors[component]);
            *weight = match self.goal.1[component] {
                0.0 if own == 0.0 => 0.0,
                0.0 => own.max(LEAST_ERROR).recip(),
                given => Some(own.recip().min(given)).filter(|&least| least < f64::MAX).unwrap_or(0.0),
            };
        }
        // The least residuals are linear in the errors and in the rate, so they have shrunk by no more than any of those.
        let (then, rate) = &self.rows_are_for;
        let shrinkage =
            self.weights.iter().zip(then).map(|(now, then)| finite_or_zero(now / then)).fold(0.0, f64::max);
        let shrinkage =
            if shrinkage > 0.0 { shrinkage } else { 1.0 } * finite_or_zero(rate / self.rate).max(1.0);
        for ((factor, rows), weight) in self.row_factors.iter_mut().zip(&self.rows).zip(&self.weights) {
            *factor = if rows.is_empty() { (weight / self.rate).min(f64::MAX) } else { shrinkage };
        }
    }

    /// Writes the largest magnitude of each component of a residual, as [`Self::residual_norm`] takes it. NaN wins.
    pub(super) fn residual_magnitudes(&self, residual: &[f64], out: &mut [f64]) {
        for (component, (out, rows)) in out.iter_mut().zip(&self.rows).enumerate() {
            if rows.is_empty() {
                *out = self.layout.magnitude(residual, component);
                continue;
            }
            let (values, most) = (self.layout.part(residual, component), SharedMax::default());
            in_pieces(
                self.layout.own_nodes(component),
                #[inline(always)]
                |nodes| {
                    most.raise(max_magnitude_serial(
                        values[nodes.clone()].iter().zip(&rows[nodes]).map(|(value, weight)| value * weight),
                    ));
                    []
                },
            );
            *out = self.layout.slab.ranks.max(most.take());
        }
    }

    /// About the largest error that leaves such a residual, in units of the allowed one.
    pub(super) fn residual_norm(&self, magnitudes: &[f64]) -> f64 {
        max_magnitude_serial(
            magnitudes.iter().zip(&self.row_factors).map(|(magnitude, factor)| magnitude * factor),
        )
    }

    /// The size of an update with these `magnitudes`, in the same units.
    pub(super) fn update_norm(&self, magnitudes: &[f64]) -> f64 {
        max_magnitude_serial(
            magnitudes.iter().zip(&self.weights).map(|(magnitude, weight)| magnitude * weight),
        )
    }

    /// Whether a `residual` is zero in each row that has no scale, or so small that the scale may have underflowed.
    pub(super) fn counts_all_of(&self, residual: &[f64]) -> bool {
        let is_counted = |(component, rows): (usize, &Vec<f64>)| {
            let values = self.layout.part(residual, component);
            rows.is_empty()
                || self
                    .layout
                    .own_nodes(component)
                    .all(|node| rows[node] > 0.0 || values[node].powi(2) < f64::MIN_POSITIVE)
        };
        !self.has_blind_rows || self.layout.slab.ranks.all(self.rows.iter().enumerate().all(is_counted))
    }

    /// The inner product of two residuals.
    pub fn dot(&self, a: &[f64], b: &[f64]) -> f64 {
        let factors: ShortVec<f64> = self.row_factors.iter().map(|factor| factor * self.shrinking).collect();
        if self.rows.iter().all(Vec::is_empty) {
            return self.layout.dot(a, b, &factors);
        }
        let of_component = |(component, (rows, &factor)): (usize, (&Vec<f64>, &f64))| {
            let (a, b) = (self.layout.part(a, component), self.layout.part(b, component));
            sum_in_fixed_order(
                self.layout.own_nodes(component),
                PARALLEL_THRESHOLD,
                &|nodes: std::ops::Range<usize>| {
                    [vectorized!(weighted_dot(
                        [&a[nodes.clone()], &b[nodes.clone()]],
                        rows.get(nodes),
                        factor
                    ))]
                },
            )[0]
        };
        self.layout.slab.ranks.sum([self.rows.iter().zip(&factors).enumerate().map(of_component).sum()])[0]
    }
}

#[inline(always)]
fn weighted_dot([a, b]: [&[f64]; 2], weights: Option<&[f64]>, factor: f64) -> f64 {
    let Some(weights) = weights else {
        return crate::compute::sum_serial(a, b, |a, b| (factor * a) * (factor * b));
    };
    let mut weighted = [0.0; crate::grid::BLOCK];
    let pieces = a.chunks(weighted.len()).zip(b.chunks(weighted.len())).zip(weights.chunks(weighted.len()));
    let mut sum = 0.0;
    for ((a, b), weights) in pieces {
        crate::compute::update_serial(&mut weighted[..a.len()], [a, weights], |_, [a, weight]| {
            (factor * weight * a) * (factor * weight)
        });
        sum += crate::compute::sum_serial(&weighted[..a.len()], b, |a, b| a * b);
    }
    sum
}
