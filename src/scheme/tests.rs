//! The order of each scheme, on two equations with no grid.

use super::*;
use crate::ode::{Implicit, SemiDiscrete};
use crate::testing::Pair;

const END: f64 = 2.0;

fn exact(t: f64) -> [f64; 2] {
    [2.0 + (2.0 * t).sin(), (-t).exp()]
}

/// Both parts are nonlinear, depend on time, and do not commute.
fn equations() -> Pair {
    Pair::new(
        |t, [a, b]| [exact(t)[0] * exact(t)[1] - a * b, -b * a / exact(t)[0]],
        |t, [a, b]| [2.0 * (2.0 * t).cos() + 0.2 * (b - exact(t)[1]), 0.1 * (a * a - exact(t)[0].powi(2))],
    )
}

/// The same solution from `d/dt (a^2) = ...` and an algebraic equation for `b`.
fn with_storage() -> Pair {
    let mut pair = Pair::new(
        |t, [a, b]| [exact(t)[1] - b, a * b - exact(t)[0] * exact(t)[1]],
        |t, [a, _]| [4.0 * a * (2.0 * t).cos(), 0.0],
    );
    pair.storage = Some(|_, [a, _]| [a * a, 0.0]);
    pair
}

fn error_of(state: &[f64], t: f64) -> f64 {
    state.iter().zip(exact(t)).map(|(own, exact)| (own - exact).abs()).fold(0.0, f64::max)
}

#[track_caller]
fn assert_order(what: &str, order: usize, steps: usize, error: impl Fn(usize) -> f64) {
    let errors = [steps, 2 * steps].map(error);
    let seen = (errors[0] / errors[1]).log2();
    assert!((seen - order as f64).abs() < 0.2, "{what} has order {seen}, from {errors:?}");
}

#[test]
fn each_scheme_has_its_order_with_fixed_steps() {
    use Scheme::*;
    for (name, order) in [
        (Predictor, 1),
        (Lie, 1),
        (PredictorCorrector, 2),
        (FilteredCorrector, 2),
        (Strang, 2),
        (Rk3, 3),
        (Sbdf, 4),
        (Bdf, 4),
        (Scheme::Sdirk, 4),
    ] {
        assert_order(name.name(), order, 80, |steps| {
            let (mut ode, dt) = (equations(), END / steps as f64);
            let (mut scheme, mut u, mut next, mut worst) =
                (FixedScheme::new(name, ode.layout()), exact(0.0), [0.0; 2], 0.0_f64);
            for step in 0..steps {
                scheme.step(&mut ode, step as f64 * dt, dt, &u, &mut next).unwrap();
                (u, worst) = (next, worst.max(error_of(&next, (step + 1) as f64 * dt)));
            }
            worst
        });
    }
}

/// The largest error of a backward formula that starts from the exact past. Its steps vary smoothly by `wobble`.
fn backward_error(mut ode: Pair, implicit: Implicit, order: usize, steps: usize, wobble: f64) -> f64 {
    let time =
        |step: isize| Some(END * step as f64 / steps as f64).map(|s| s + wobble * (3.0 * s).sin()).unwrap();
    let (mut history, mut formula) = (History::new(order, 2), Backward::default());
    let (mut u, mut next, mut worst) = (exact(time(-(order as isize))).to_vec(), vec![0.0; 2], 0.0_f64);
    for step in -(order as isize)..steps as isize {
        let (t, dt) = (time(step), time(step + 1) - time(step));
        if step < 0 {
            next.copy_from_slice(&exact(t + dt));
        } else {
            let mut trial = Trial { ode: &mut ode, past: history.with(&u), t, dt, nominal: dt, weights: &[] };
            formula.step(&mut trial, implicit, order, &mut next).unwrap();
        }
        worst = worst.max(error_of(&next, t + dt));
        history.advance(dt, &mut u, &mut next);
    }
    worst
}

#[test]
fn the_backward_formulas_have_orders_1_to_6_with_any_storage() {
    for order in 1..=HIGHEST_ORDER {
        for implicit in [Implicit::Stiff, Implicit::Full] {
            for (name, ode) in [("plain", equations as fn() -> Pair), ("storing", with_storage)] {
                for wobble in [0.0, 0.05] {
                    let what = format!("order {order}, {implicit:?}, {name}, {wobble}");
                    // The highest orders soon reach round-off.
                    let steps = if order > 4 { 130 } else { 240 };
                    assert_order(&what, order, steps, |steps| {
                        backward_error(ode(), implicit, order, steps, wobble)
                    });
                }
            }
        }
    }
}

#[test]
fn sdirk_has_order_4_with_any_storage() {
    assert_order("sdirk", 4, 80, |steps| {
        let (mut ode, dt) = (with_storage(), END / steps as f64);
        let (mut scheme, mut u, mut next, mut worst) =
            (FixedScheme::new(Scheme::Sdirk, ode.layout()), exact(0.0), [0.0; 2], 0.0_f64);
        for step in 0..steps {
            scheme.step(&mut ode, step as f64 * dt, dt, &u, &mut next).unwrap();
            (u, worst) = (next, worst.max(error_of(&next, (step + 1) as f64 * dt)));
        }
        worst
    });
}

#[test]
fn an_explicit_source_turns_unstable_at_the_critical_contraction() {
    for order in 1..=HIGHEST_ORDER {
        let size_after_many_steps = |share: f64| {
            let (mut ode, dt) = (
                Pair::new(|_, _| [0.0; 2], |_, [a, b]| [-a, -b]),
                share * Backward::critical_contraction(order) / Backward::c_per_step(order),
            );
            let (mut history, mut formula, mut u, mut next) =
                (History::new(order, 2), Backward::default(), vec![1.0; 2], vec![0.0; 2]);
            for _ in 0..600 {
                let past = history.with(&u);
                let mut trial = Trial { ode: &mut ode, past, t: 0.0, dt, nominal: dt, weights: &[] };
                formula.step(&mut trial, Implicit::Stiff, order.min(past.len - 1), &mut next).unwrap();
                history.advance(dt, &mut u, &mut next);
            }
            u[0].abs()
        };
        assert!(size_after_many_steps(0.85) < 1e-3 && size_after_many_steps(1.15) > 1.0, "order {order}");
    }
}
