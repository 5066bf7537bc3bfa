//! `auto` settles on a scheme, and on the right one.

use crate::support::*;

#[test]
fn ripples_changes_its_scheme_at_most_three_times() {
    let outcome = Folder::new().advecta(&["run", &shipped("ripples"), "--json"]).expect(0);
    assert!((1..=3).contains(&outcome.stderr.matches(": from ").count()), "{}", outcome.stderr);
    assert_eq!(outcome.json()["scheme"], "sbdf");
}

#[test]
fn at_a_small_tolerance_a_high_order_soon_takes_over_from_rk3() {
    let changes = ["grid.x.intervals=64", "grid.y.intervals=64", "time={ end = 200, tolerance = 1e-8 }"];
    // `rk3` alone takes 3900 steps.
    let solution = solve(shipped_text("gray-scott"), &changes);
    assert!(solution.steps() < 800 && solution.summary().scheme == "sbdf", "{:?}", solution.summary());
}

#[test]
fn stiffness_that_has_passed_is_no_longer_paid_for() {
    let changes = ["fields.u.source=1e6*exp(-20*t)*(sin(pi*x) - u) + 30*sin(9*t)", "time={ end = 30 }"];
    let summary = solve(HEAT, &changes).summary().clone();
    assert!(
        summary.scheme == "sbdf" && summary.steps_by_scheme.iter().any(|(name, _)| name == "bdf"),
        "{summary:?}"
    );
}
