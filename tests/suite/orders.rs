//! Observed orders with moving boundary data.

use advecta::Solution;
use advecta::prelude::*;

use crate::support::*;

fn run(file: &str, axes: &str, intervals: usize, step: f64) -> Solution {
    let mut overrides: Vec<String> =
        axes.chars().map(|axis| format!("grid.{axis}.intervals={intervals}")).collect();
    overrides.extend([format!("time.step={step}"), "time.scheme=predictor-corrector".into()]);
    solve_with(shipped_text(file), &overrides)
}

fn assert_second_order_in_time(file: &str, axes: &str, intervals: usize, step: f64) {
    let reference = run(file, axes, intervals, step / 32.0);
    let errors = [1.0, 2.0, 4.0]
        .map(|factor| distance(&run(file, axes, intervals, step / factor), &reference, Norm::Max));
    assert_order(&errors, 2.0, 0.12);
}

#[test]
fn second_order_in_time_in_2d() {
    assert_second_order_in_time("kpz2d", "xy", 32, 0.5 / 400.0);
}

#[test]
fn second_order_in_time_in_3d() {
    assert_second_order_in_time("fisher3d", "xyz", 12, 0.05 / 100.0);
}

#[test]
fn second_order_in_space_in_2d() {
    assert_order(&[16, 32, 64].map(|n| max_error(&run("kpz2d", "xy", n, 1e-4))), 2.0, 0.1);
}

#[test]
fn second_order_in_space_in_3d() {
    assert_order(&[10, 20].map(|n| max_error(&run("fisher3d", "xyz", n, 2e-5))), 2.0, 0.1);
}
