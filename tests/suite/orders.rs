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

#[test]
fn fixed_multistep_schemes_keep_order_4_with_moving_boundary_data() {
    let text = r#"
        parameters.solution = "log(3 + exp(-x)*sin(2*t - x))"
        grid.x = { range = [0, 1], intervals = 500 }
        fields.u = { diffusion = 1, source = "u_x^2", initial = "solution", boundary.all.value = "solution" }
        time = { end = 2, tolerance = 1e-12 }
    "#;
    let reference = solve(text, &[]);
    for scheme in ["sbdf", "bdf"] {
        let run =
            |steps| solve_with(text, &[format!("time.scheme={scheme}"), format!("time.step=2/{steps}")]);
        let errors = [40, 80, 160].map(|steps| distance(&run(steps), &reference, Norm::Max));
        assert!(errors.windows(2).all(|pair| pair[0] / pair[1] > 15.0), "{scheme}: {errors:?}");
    }
}

#[test]
fn rk3_has_order_3() {
    let text = "grid.x = { range = [0, 1], intervals = 2 }\nfields.u = { diffusion = 0, source = 't*u^2', initial = 1, exact = '2/(2 - t^2)' }";
    let error = |steps| {
        max_error(&solve_with(text, &[format!("time={{ end = 1, scheme = 'rk3', step = '1/{steps}' }}")]))
    };
    assert_order(&[50, 100, 200].map(error), 3.0, 0.1);
}
