//! Given axes of high order: solvers, schemes, aliasing, results and refusals. Their orders are in `equations/orders.rs`.

use std::f64::consts::{PI, TAU};

use advecta::ResultFile;
use advecta::prelude::*;

use crate::support::*;

/// `exp(u)` solves the heat equation.
const PLATE: &str = r#"
    grid = { x = { range = [0, 1], intervals = 2, degree = 8 }, y = { range = [0, 1], intervals = 1, degree = 12 } }
    parameters.s = "log(3 + exp(-2*x)*cos(8*t - 2*x) + 0.5*exp(-13*t)*sin(2*x + 1)*cos(3*y))"
    fields.u = { diffusion = 1, source = "u_x^2 + u_y^2", initial = "s", exact = "s", boundary.all.value = "s" }
    time = { end = 0.2, tolerance = 1e-8 }
"#;

#[test]
fn all_solvers_and_adaptive_schemes_reach_the_exact_solution() {
    let schemes = ["rk3", "sbdf", "bdf", "sdirk"].map(|scheme| format!("time.scheme={scheme}"));
    for change in ["diagonal", "cholesky", "multigrid"]
        .map(|solver| format!("solver.linear={solver}"))
        .iter()
        .chain(&schemes)
    {
        let solution = solve(PLATE, &[change, "time.end=0.05"]);
        assert!(max_error(&solution) < 1e-7 && solution.summary().warnings.is_empty(), "{change}");
    }
}

#[test]
fn the_papers_schemes_keep_their_orders() {
    for (scheme, order) in [("predictor", 1.0), ("predictor-corrector", 2.0)] {
        let error = |step: f64| {
            max_error(&solve_with(
                PLATE,
                &[format!("time={{ end = 0.2, step = {step}, scheme = '{scheme}' }}")],
            ))
        };
        assert_order(&[1e-3, 5e-4, 2.5e-4].map(error), order, 0.15);
    }
}

#[test]
fn each_side_condition_has_the_order_of_the_degree_and_one() {
    let conditions = [
        "value = 's'",
        "derivative = 'dx(s)'",
        "robin = { a = '1 + t', b = 2, g = '(1 + t)*s + 2*dx(s)' }",
        "inflow = 'k*dx(s)'",
        "inflow = 'k*dx(s) + s^4 - u^4'",
    ];
    for (dimension, condition) in
        (1..=3).flat_map(|dimension| conditions.map(|condition| (dimension, condition)))
    {
        let error = |intervals: usize| {
            let axis = |name: &&str| {
                format!("grid.{name} = {{ range = [0, 1], intervals = {intervals}, degree = 3 }}\n")
            };
            let text = ["x", "y", "z"][..dimension].iter().map(axis).collect::<String>()
                + &format!(
                    "parameters = {{ s = 'exp(-t)*sin(1 + {})', k = '1 + x^2' }}\ntime = {{ end = 0.01, tolerance = 1e-8 }}
                    [fields.u]\ndiffusion = 'k'\nsource = '-s - div(k*grad(s))'\ninitial = 's'\nexact = 's'
                    boundary = {{ x_max = {{ {condition} }}, all.value = 's' }}",
                    ["2*x", "2*x + y", "2*x + y - z"][dimension - 1]
                );
            max_error(&solve(text, &[]))
        };
        println!("{condition} in {dimension}D");
        assert_order(&[2, 4].map(error), 4.0, 0.4);
    }
}

#[test]
fn axes_of_all_kinds_go_together() {
    let error = |intervals: usize| {
        let axes = [
            Axis::uniform(0.0..=1.0, intervals),
            Axis::uniform(0.0..=1.0, 8).periodic().fourier(),
            Axis::nodes([0.0, 0.3, 1.0]).degree(9),
        ];
        let shape = |[x, y, z]: [f64; 3]| (PI * x).sin() * (TAU * y).cos() * (PI * z).sin();
        let u = Field::new("u").diffusion(1.0).initial(shape).boundary(Side::All, Boundary::constant(0.0));
        let problem = Problem::new(Grid::new(axes).unwrap(), [u], |_| [0.0]).unwrap();
        let (solution, point) =
            (Simulation::new(problem).tolerance(1e-8).run_until(0.02).unwrap(), [0.5, 0.11, 0.77]);
        value_at(&solution, "u", point) - shape(point) * (-0.12 * PI * PI).exp()
    };
    assert_order(&[8, 16].map(error), 2.0, 0.05);
}

#[test]
fn aliasing_neither_blows_a_run_up_nor_changes_its_integral() {
    let fields = [
        "{ equation = 'u_t + dx(u^2/2) = 0', initial = '0.3 + sin(2*pi*x)' }",
        "{ equation = 'u_t + dx(u^2/2) + 1e-6*u_xxx = 0', initial = '0.3 + sin(2*pi*x)' }",
        "{ diffusion = 0, velocity = ['1 + 0.9*sin(6*pi*x)'], initial = '0.3 + sin(2*pi*x)' }",
    ];
    for (field, axis) in fields.iter().flat_map(|field| {
        ["intervals = 48, degree = 'fourier'", "intervals = 6, degree = 8"].map(|axis| (field, axis))
    }) {
        let text = format!(
            "grid.x = {{ range = [0, 1], periodic = true, {axis} }}\nfields.u = {field}\ntime = {{ end = 3, tolerance = 1e-4 }}"
        );
        let solution = solve(text, &[]);
        assert_warns(&solution, &["finer than the grid along x", "filtered"]);
        assert!(solution.field("u").unwrap().norm(Norm::Max) < 15.0);
        assert_near(solution.field("u").unwrap().integral(), 0.3, 1e-5);
    }
}

#[test]
fn a_grid_that_is_too_coarse_or_misses_a_jump_gets_a_warning() {
    assert_warns(
        &solve(PLATE, &["fields.u.initial=s + sin(40*x)*sin(pi*y)/9", "time.end=1e-5"]),
        &["does not resolve `u` between x"],
    );
    assert_warns(
        &solve(PLATE, &["fields.u.diffusion=1 + (x > 0.3)"]),
        &["a jump or a kink near x = 0.", "`nodes`"],
    );
    assert_warns(&solve(PLATE, &["fields.u.source=exp(-((x - 0.3)/1e-3)^2)"]), &["too narrow for the nodes"]);
    assert_eq!(solve(PLATE, &["fields.u.diffusion=1 + 0.1*(x > 0.5)"]).summary().warnings, [""; 0]);
}

#[test]
fn results_keep_the_polynomials() {
    let (folder, exact) = (Folder::new(), solve(PLATE, &[]));
    std::fs::write(folder.path("plate.toml"), PLATE).unwrap();
    let run = |more: &[&str]| folder.advecta(&[&["run", "plate.toml"], more].concat());
    run(&["--output=nodes.h5", "--set=output.series.probes.p=[0.123, 0.456]"]).expect(0);
    let (result, expected) =
        (ResultFile::open(folder.path("nodes.h5")).unwrap(), value_at(&exact, "u", [0.123, 0.456]));
    assert_eq!(result.field("u", 1).unwrap().at([0.123, 0.456]).unwrap(), expected);
    assert_eq!(result.series("u_at_p").unwrap().last(), Some(&expected));
    folder.advecta(&["plot", "nodes.h5"]).expect(0);

    run(&["--output=even.h5", "--set=output.intervals=[10, 5]"]).expect(0);
    let even = ResultFile::open(folder.path("even.h5")).unwrap().field("u", 1).unwrap();
    assert_eq!(even.shape(), [11, 6]);
    assert_near(even.at([0.3, 0.4]).unwrap(), value_at(&exact, "u", [0.3, 0.4]), 1e-13);
    run(&["--output=even.h5", "--resume"]).expect(2).says("`output.intervals` has changed");

    let from_result = format!("fields.u.initial={{ file = {:?} }}", folder.path("even.h5"));
    assert!(
        max_error(&solve(PLATE, &[&from_result, "time.start=0.2", "time.end=0.2001", "grid.x.intervals=3"]))
            < 1e-7
    );
}

#[test]
fn what_does_not_go_together_is_refused() {
    let refusals = [
        ("grid.x.degree=65", "from 1 to 64"),
        ("grid.x.degree='fourier'", "must be periodic"),
        ("grid.x={ range = [0, 1], degree = 4 }", "no `intervals`"),
        ("grid.hole=x > 0.5", "degree 1"),
        ("grid.tolerance=1e-5", "all are given"),
        ("output.intervals=[4, 4, 4]", "one for each of the 2 axes"),
        ("output.intervals=1", "at least 2"),
    ];
    let folder = Folder::new();
    std::fs::write(folder.path("plate.toml"), PLATE).unwrap();
    for (change, words) in refusals {
        folder.advecta(&["check", "plate.toml", "--set", change]).expect(2).says(words);
    }
}

#[test]
fn a_mixed_term_that_varies_along_the_third_axis_is_exact_for_a_polynomial() {
    let axis = "{ range = [0, 1], intervals = 1, degree = 4 }";
    let text = format!(
        "grid = {{ x = {axis}, y = {axis}, z = {axis} }}\ntime.end = 0.1
        fields.u = {{ diffusion = [[2, 'z', 0], ['z', 2, 0], [0, 0, 2]], source = '-2*z', initial = 'x*y', exact = 'x*y', boundary.all.value = 'x*y' }}"
    );
    assert!(max_error(&solve(text, &[])) < 1e-10);
}

/// The flux of `v` through `x_max` reads the slope of `u` there, up to the corner at which `u` also flows through `y_min`.
#[test]
fn a_cross_flux_keeps_its_order_in_a_corner() {
    let text = "grid = { x.range = [0, 1], y.range = [0, 1] }\ntime.steady = true
        parameters = { ue = 'sin(x + 2*y + 1)', ve = 'cos(2*x - y)' }
        [fields.u]
        equation = '0 = laplace(u) + 5*ue'\ninitial = 0\nexact = 'ue'
        boundary = { y_min.derivative = '-2*cos(x + 2*y + 1)', all.value = 'ue' }
        [fields.v]
        equation = '0 = div(grad(v) + 0.5*grad(u)) + 5*ve + 2.5*ue'\ninitial = 0\nexact = 've'
        boundary.x_max.robin = { a = 1, b = 1, g = 've - 2*sin(2*x - y)' }
        boundary.y_min.inflow = '-sin(2*x - y) - cos(x + 2*y + 1)'
        boundary.all.value = 've'";
    let error = |intervals: usize, degree: usize, side: &str| {
        let axis =
            |name| format!("grid.{name}={{ range = [0, 1], intervals = {intervals}, degree = {degree} }}");
        max_error(&solve(text, &[&axis("x"), &axis("y"), side]))
    };
    let [open, held] = ["fields.u.initial=0", "fields.u.boundary.y_min={ value = 'ue' }"];
    assert!(error(1, 16, open) < 1e-9 && error(1, 16, held) < 1e-9);
    let ratio = error(32, 1, open) / error(64, 1, open);
    assert!(ratio > 3.3, "{ratio}");
}
