//! A field that is zero by symmetry holds only the round-off of the others, and must not hold a run up.

use std::f64::consts::PI;

use advecta::{Norm, Solution};

use crate::support::{assert_near, attempts, solve, value_at};

const LAYERED: &str = r#"
    grid = { x.range = [0, 1], y.range = [0, 1] }
    fields.T = { equation = "T_t = laplace(T)", initial = "cos(pi*x)", boundary.all.derivative = 0 }
    fields.v = { equation = "v_t = laplace(v) - T_y", initial = 0, boundary.all.value = 0 }
    time.end = 0.1
"#;

const GIVEN: [&str; 2] = [
    "grid.x={ range = [0, 1], intervals = 2, degree = 8 }",
    "grid.y={ range = [0, 1], intervals = 2, degree = 5 }",
];

#[track_caller]
fn assert_rests(solution: &Solution, most_attempts: usize) {
    assert!(solution.field("v").unwrap().norm(Norm::Max) < 1e-12);
    assert!(
        attempts(solution) < most_attempts && solution.summary().warnings.is_empty(),
        "{:?}",
        solution.summary()
    );
    assert!(solution.summary().shape.iter().all(|&nodes| nodes < 70), "{:?}", solution.summary());
}

#[test]
fn with_any_steps_on_any_grid() {
    let (fixed, algebraic) = ("time.step=2e-3", "fields.v.equation='laplace(v) = T_y*(1 + v^2)'");
    for changes in [&[][..], &GIVEN, &[fixed], &[algebraic], &[GIVEN[0], GIVEN[1], fixed, "time.scheme=bdf"]]
    {
        let solution = solve(LAYERED, changes);
        assert_near(value_at(&solution, "T", [0.0, 0.3]), (-0.1 * PI * PI).exp(), 3e-5);
        assert_rests(&solution, 300);
    }
}

#[test]
fn on_the_way_to_a_steady_state() {
    let sides = "fields.T.boundary={ x_min.value = 1, x_max.value = -1, all.derivative = 0 }";
    let solution = solve(LAYERED, &[GIVEN[0], GIVEN[1], sides, "time={ steady = true }"]);
    assert_near(value_at(&solution, "T", [0.25, 0.3]), 0.5, 1e-9);
    assert_rests(&solution, 1000);
}

#[test]
fn across_a_plane_wave_in_a_duct() {
    let text = r#"
        grid = { x.range = [0, 1], y.range = [0, 0.3] }
        fields.p = { equation = "p_t + u_x + v_y = 0", initial = "cos(pi*x)" }
        fields.u = { equation = "u_t + p_x = 0", initial = 0, boundary = { x_min.value = 0, x_max.value = 0 } }
        fields.v = { equation = "v_t + p_y = 0", initial = 0, boundary = { y_min.value = 0, y_max.value = 0 } }
        time.end = 0.8
    "#;
    let solution = solve(text, &[]);
    assert_near(value_at(&solution, "p", [0.0, 0.1]), (0.8 * PI).cos(), 1e-5);
    assert_rests(&solution, 2000);
}

/// The mode `sin(pi x) sin(pi y)` of `v` is driven at resonance, so it is `pi t exp(-2 pi^2 t)` times the disturbance.
#[test]
fn a_faint_signal_is_still_followed_in_its_own_size() {
    let sides = "fields.T.boundary={ x_min.value = 1, x_max.value = 1, all.derivative = 0 }";
    let solution = solve(
        LAYERED,
        &[
            GIVEN[0],
            "grid.y={ range = [0, 1], intervals = 2, degree = 8 }",
            sides,
            "fields.T.initial=1 + 1e-6*sin(pi*x)*cos(pi*y)",
        ],
    );
    assert_near(1e6 * value_at(&solution, "v", [0.5, 0.5]), 0.1 * PI * (-0.2 * PI * PI).exp(), 1e-6);
}

/// There it adds up twice, and outlasts the moments at which the wave passes through zero.
#[test]
fn across_a_pressure_wave_in_steel() {
    let text = r#"
        grid = { x.range = [0, 0.5], y.range = [0, 0.1] }
        parameters = { rho = 7850, G = 8e10, M = 2.7e11, k = "2*pi" }
        fields.u = { equation = "u_t = a", initial = "1e-6*sin(k*x)", boundary = { x_min.value = 0, x_max.value = 0, all.derivative = 0 } }
        fields.v = { equation = "v_t = b", initial = 0, boundary = { y_min.value = 0, y_max.value = 0, all.derivative = 0 } }
        fields.a = { equation = "rho*a_t = M*u_xx + G*u_yy + (M - G)*v_xy", initial = 0 }
        fields.b = { equation = "rho*b_t = M*v_yy + G*v_xx + (M - G)*u_xy", initial = 0 }
        time.end = 7e-5
    "#;
    let solution = solve(text, &[]);
    assert_near(
        1e6 * value_at(&solution, "u", [0.25, 0.03]),
        (2.0 * PI * (2.7e11f64 / 7850.0).sqrt() * 7e-5).cos(),
        1e-5,
    );
    assert_rests(&solution, 3000);
}
