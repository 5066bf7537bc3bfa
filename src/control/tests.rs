//! The controller on two equations with no grid.

use super::*;
use crate::ode::SpectralBounds;
use crate::scheme::{History, Scheme, Trial};
use crate::testing::Pair;

/// Runs `auto` from `[1, 0]`. Gives the last state, and each scheme in turn with its steps.
fn run(mut ode: Pair, tolerance: f64, end: f64) -> (Vec<f64>, Vec<(Scheme, usize)>) {
    let mut controller = Controller::new(Scheme::Auto, &ode, 2, tolerance);
    let mut history = History::new(Controller::past_states(Scheme::Auto), 2);
    let (mut t, mut u, mut next, mut stays) =
        (0.0, vec![1.0, 0.0], vec![0.0; 2], Vec::<(Scheme, usize)>::new());
    controller.set_step(1e-8);
    while t < end {
        let (dt, scheme) = (controller.propose(end - t, [0.0, f64::INFINITY]), controller.scheme());
        let nominal = controller.nominal_step().unwrap();
        let mut trial =
            Trial { ode: &mut ode, past: history.with(&u), t, dt, nominal, weights: &[tolerance.recip(); 2] };
        let error = controller.attempt(&mut trial, &mut next).unwrap_or(f64::INFINITY);
        controller.review(&mut trial, &next, error, Horizon { longest: end, remaining: end - t });
        if error <= 1.0 {
            history.advance(dt, &mut u, &mut next);
            t = if dt == end - t { end } else { t + dt };
            match stays.last_mut().filter(|stay| stay.0 == scheme) {
                Some(stay) => stay.1 += 1,
                None => stays.push((scheme, 1)),
            }
        }
    }
    (u, stays)
}

/// Each case has the solution `[cos t, sin t]`.
#[track_caller]
fn assert_runs(ode: Pair, tolerance: f64, schemes: &[Scheme], most_steps: usize) {
    let (u, stays) = run(ode, tolerance, 20.0);
    let steps: usize = stays.iter().map(|stay| stay.1).sum();
    assert_eq!(stays.iter().map(|stay| stay.0).collect::<Vec<_>>(), schemes, "{stays:?}");
    let error = (u[0] - 20f64.cos()).hypot(u[1] - 20f64.sin());
    assert!(steps <= most_steps && error <= steps as f64 * tolerance, "{stays:?}: {error:e}");
}

const NOTHING: crate::testing::Part = |_, _| [0.0; 2];
const TURNING: crate::testing::Part = |_, [a, b]| [-b, a];

#[test]
fn where_nothing_is_stiff_a_high_order_takes_over_only_at_a_small_tolerance() {
    assert_runs(Pair::new(NOTHING, TURNING), 1e-3, &[Scheme::Rk3], 150);
    // `rk3` alone would take over 8000 steps.
    assert_runs(Pair::new(NOTHING, TURNING), 1e-9, &[Scheme::Rk3, Scheme::Sbdf], 900);
}

#[test]
fn each_kind_of_stiffness_gets_the_cheapest_scheme_that_bears_it() {
    let mut ode = Pair::new(|t, [a, _]| [1e6 * (t.cos() - a), 0.0], TURNING);
    ode.bounds = SpectralBounds { diffusion: 1e6, ..ode.bounds };
    assert_runs(ode, 1e-6, &[Scheme::Rk3, Scheme::Sbdf], 300);

    let mut ode = Pair::new(NOTHING, |t, [a, b]| [1e6 * (t.cos() - a) - b, a]);
    ode.bounds = SpectralBounds { decay: 1e6, ..ode.bounds };
    assert_runs(ode, 1e-6, &[Scheme::Rk3, Scheme::Sbdf, Scheme::Bdf], 300);
}

#[test]
fn stiffness_that_the_bounds_miss_is_found_by_its_symptoms() {
    let ode = Pair::new(NOTHING, |t, [a, b]| [1e6 * (t.cos() - a) - b, a]);
    assert_runs(ode, 1e-6, &[Scheme::Rk3, Scheme::Sbdf, Scheme::Bdf], 700);
}

#[test]
fn an_algebraic_equation_takes_bdf_from_the_start() {
    let mut ode = Pair::new(|t, [a, b]| [-b, a * b - t.cos() * t.sin() + 2.0 * (b - t.sin())], NOTHING);
    ode.storage = Some(|_, [a, _]| [a, 0.0]);
    assert_runs(ode, 1e-6, &[Scheme::Bdf], 400);
}
