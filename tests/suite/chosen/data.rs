//! Closures, arrays and random fields on chosen axes.

use std::f64::consts::{PI, TAU};

use advecta::RandomField;
use advecta::ndarray::Array2;
use advecta::prelude::*;

use super::solve_quietly;
use crate::support::*;

#[test]
fn a_closure_gets_as_good_a_grid_as_its_formula() {
    for (width, background) in [(0.02, 0.0), (0.004, 100.0)] {
        let bell = move |[x, y]: [f64; 2]| {
            background
                + (-((x - 0.37).powi(2) + (y - 0.61).powi(2)) / (width * width)).exp() / (width * width)
        };
        let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::constant(0.0));
        let problem =
            Problem::new(Grid::chosen([0.0..=1.0, 0.0..=1.0]).unwrap(), [u], move |p| [bell(p.x)]).unwrap();
        let own = Simulation::new(problem).run_until(0.01).unwrap();
        let text = format!(
            "grid = {{ x.range = [0, 1], y.range = [0, 1] }}\ntime.end = 0.01
            fields.u = {{ diffusion = 1, source = '{background} + exp(-((x - 0.37)^2 + (y - 0.61)^2)/{width}^2)/{width}^2', initial = 0, boundary.all.value = 0 }}"
        );
        let formula = solve_quietly(&text, &[]);
        let [nodes, of_formula] =
            [&own, &formula].map(|solution| solution.summary().shape.iter().product::<usize>());
        assert!(own.summary().grid.contains("elements") && nodes < 2 * of_formula, "{:?}", own.summary());
        assert!(distance(&own, &formula, Norm::Max) < 1e-4 * formula.field("u").unwrap().max());
    }
}

#[test]
fn a_smooth_array_is_interpolated_to_high_order() {
    let mode = |x: f64, y: f64| (PI * x).sin() * (1.0 + (TAU * y).cos());
    let values = Array2::from_shape_fn((12, 33), |(j, i)| mode(i as f64 / 32.0, j as f64 / 12.0));
    let u = Field::new("u")
        .diffusion(1.0)
        .initial_array(values.view())
        .boundary(Side::All, Boundary::constant(0.0));
    let grid = Grid::new([Axis::chosen(0.0..=1.0), Axis::chosen(0.0..=1.0).periodic()])
        .unwrap()
        .tolerance(1e-7)
        .unwrap();
    let solution = Simulation::new(Problem::new(grid, [u], |_| [0.0]).unwrap()).run_until(0.01).unwrap();
    let exact =
        (0.3 * PI).sin() * (-0.01 * PI * PI).exp() * (1.0 + (0.1 * TAU).cos() * (-0.04 * PI * PI).exp());
    assert_near(value_at(&solution, "u", [0.3, 0.1]), exact, 2e-7);
}

#[test]
fn a_rough_list_is_taken_as_straight_lines() {
    let text = "grid.x.range = [0, 1]\ntime.end = 0.05
        fields.u = { diffusion = 1, initial = [0, 0, 0, 0, 1, 0, 0, 0, 0], boundary.all.value = 0 }";
    let solution = solve_quietly(text, &[]);
    let term =
        |n: f64| 32.0 * (1.0 - (n * PI / 8.0).cos()) / (n * PI).powi(2) * (-0.05 * (n * PI).powi(2)).exp();
    assert_near(value_at(&solution, "u", [0.5]), [1.0, 3.0, 5.0, 7.0].map(term).iter().sum(), 2e-5);
    let error = try_solve(text, &["fields.u.initial=[[0, 1], [1, 0]]"]).unwrap_err();
    assert!(error.to_string().contains("2 indices, and the grid 1 axes"), "{error}");
}

#[test]
fn a_random_field_is_the_same_on_any_grid_and_from_rust() {
    let text = "grid = { x = { range = [0, 2], periodic = true }, y.range = [0, 1], tolerance = 1e-5 }\ntime.end = 0.01
        data.bumps.random = { length = 0.2, seed = 7 }
        fields.u = { equation = 'u_t = laplace(u) - u^3', initial = 'bumps(x, y)', boundary.all.inflow = 0 }";
    let chosen = solve_quietly(text, &[]);
    let given = solve(text, &["grid.x.intervals=200", "grid.y.intervals=100", "!grid.tolerance"]);
    assert!(chosen.summary().grid.contains("Fourier") && distance(&given, &chosen, Norm::Max) < 2e-3);
    let grid = Grid::new([Axis::chosen(0.0..=2.0).periodic(), Axis::chosen(0.0..=1.0)]).unwrap();
    let at_start =
        |changes: &[&str]| value_at(&solve(text, &[&["time.end=0"], changes].concat()), "u", [0.3, 0.8]);
    assert_near(at_start(&[]), RandomField::new(&grid, 0.2, 7).unwrap().at([0.3, 0.8]), 1e-4);
    assert!((at_start(&[]) - at_start(&["data.bumps.random.seed=8"])).abs() > 0.01);
    for (change, words) in
        [("length=0", "must be a positive"), ("length=3", "periodic axis"), ("length=1e-9", "memory")]
    {
        let error = try_solve(text, &[&format!("data.bumps.random.{change}")]).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_pulse_whose_tails_differ_by_next_to_nothing_keeps_its_ring() {
    let text = "grid.x = { range = [0, 40], periodic = true }\ntime.end = 3\nparameters.U = 'sech((x - 17 - t)/2)^2/2'
        fields.u = { equation = 'u_t + 6*u*u_x + u_xxx = 0', initial = 'U', exact = 'U' }";
    let solution = solve_quietly(text, &[]);
    assert!(
        max_error(&solution) < 5e-5 && solution.summary().grid.contains("Fourier"),
        "{:?}",
        solution.summary()
    );
}

#[test]
fn a_trap_that_is_not_periodic_keeps_its_ring_if_the_packet_is_far_from_the_join() {
    let text = "grid.x = { range = [-9, 9], periodic = true }\ntime.end = 1\nparameters.P = 'exp(-(x - cos(t))^2/2 - i*(x*sin(t) + t/2 - sin(2*t)/4))'
        fields.psi = { complex = true, equation = 'i*psi_t = -psi_xx/2 + x^2/2*psi', initial = 'P', exact = 'P' }";
    let solution = solve_quietly(text, &[]);
    assert!(
        max_error(&solution) < 1e-4 && solution.summary().grid.contains("Fourier"),
        "{:?}",
        solution.summary()
    );
}

#[test]
fn a_wave_that_a_small_source_sends_out_is_not_taken_for_a_shock() {
    let text = "grid = { x.range = [-400, 400], y.range = [-400, 400], tolerance = 1e-2 }\ntime.end = 0.2
        parameters.a = '(pi*10*(t - 0.15))^2'
        fields.u = { equation = 'u_t = v', initial = 0, boundary.all.value = 0 }
        fields.v = { equation = 'v_t = 1500^2*(laplace(u) + (1 - 2*a)*exp(-a - (x^2 + y^2)/450))', initial = 0 }
        results.total = 'integral(u)'";
    let solution = solve_quietly(text, &[]);
    // Twice in time, the pulse integrates to -exp(-a)/(2 (10 pi)^2).
    let total = -1500f64.powi(2) * 450.0 / 200.0 / PI * (-(PI / 2.0).powi(2)).exp();
    assert_near(solution.result("total").unwrap() / total, 1.0, 2e-2);
    assert!(solution.summary().grid.contains("of degree"), "{}", solution.summary().grid);
}
