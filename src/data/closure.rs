//! A closure that formulas call by name. Its derivatives are differences.

use std::sync::Arc;

use super::Orders;

/// Near zero an argument says nothing of its own scale. The step of a difference then grows by this factor, from that
/// for an argument of the least size, until the result's change stands out from its round-off.
const STEP_GROWTH: f64 = 1e4;
const LEAST_SIZE: f64 = 1e-20;

#[derive(Clone)]
pub(crate) struct NamedClosure {
    pub arity: usize,
    /// It ignores the arguments past its arity.
    pub call: Arc<dyn Fn([f64; 3]) -> f64 + Send + Sync>,
}

impl NamedClosure {
    /// The closure is never called with a number that is not finite.
    pub fn derivative(&self, mut orders: Orders, at: [f64; 3]) -> f64 {
        if !at[..self.arity].iter().all(|x| x.is_finite()) {
            return f64::NAN;
        }
        let Some(argument) = orders.iter().position(|&order| order > 0) else { return (self.call)(at) };
        // This balances the truncation of a central difference against the round-off of what it differences.
        let share = f64::EPSILON.powf((2.0 + f64::from(orders.iter().sum::<u8>())).recip());
        orders[argument] -= 1;
        let x = at[argument];
        let lower_order = |x: f64| {
            let mut moved = at;
            moved[argument] = x;
            [x, self.derivative(orders, moved)]
        };
        let mut size = x.abs().max(LEAST_SIZE);
        loop {
            // At the edge of the closure's domain the difference is one-sided.
            let [[a, below], [b, above]] = [x - share * size, x + share * size]
                .map(|end| Some(lower_order(end)).filter(|[_, value]| value.is_finite()))
                .map(|end| end.unwrap_or_else(|| lower_order(x)));
            if size >= 1.0 || (above - below).abs() > f64::EPSILON.sqrt() * above.abs().max(below.abs()) {
                return (above - below) / (b - a);
            }
            size = (STEP_GROWTH * size).min(1.0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(f: fn([f64; 3]) -> f64) -> NamedClosure {
        NamedClosure { arity: 2, call: Arc::new(f) }
    }

    #[test]
    fn differences_find_the_scale_of_their_argument() {
        let near =
            |value: f64, exact: f64, share: f64| assert!((value / exact - 1.0).abs() < share, "{value:e}");
        let smooth = of(|[x, y, _]| (x * y).exp());
        near(smooth.derivative([1, 0, 0], [0.5, 2.0, 0.0]), 2.0 * 1f64.exp(), 1e-9);
        near(smooth.derivative([1, 1, 0], [0.5, 2.0, 0.0]), 2.0 * 1f64.exp(), 1e-5);
        for (x, y) in [(0.0, 1.0), (1e-13, 1e3), (0.0, 1e12), (1e-12, 1e12), (1e9, 1e-9)] {
            near(smooth.derivative([1, 0, 0], [x, y, 0.0]), y * (x * y).exp(), 1e-6);
        }
        near(of(|[x, ..]| x.sqrt().powi(2)).derivative([1, 0, 0], [0.0; 3]), 1.0, 1e-9);
        assert_eq!(of(|_| 3.0).derivative([0, 1, 0], [0.0; 3]), 0.0);
    }
}
