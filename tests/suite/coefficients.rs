//! Layers, tensors, and diffusion that changes, against exact solutions.

use advecta::prelude::*;

use crate::support::*;

const LAYERS: &str = r#"
    parameters = { at = 0.5, flux = "1/(at + (1 - at)/100)", steady = "flux*if(x < at, x, at + (x - at)/100)" }
    grid.x = { range = [0, 1], intervals = 20 }
    fields.u = { diffusion = "if(x < at, 1, 100)", initial = 0, exact = "steady", boundary.all.value = "steady" }
    time = { end = 10, step = 0.1 }
"#;

#[test]
fn layers_in_series_are_exact_wherever_the_jump_lies() {
    assert_near(value_at(&solve(LAYERS, &[]), "u", [0.5]), 100.0 / 101.0, 1e-12);
    let plate = "grid.y={ range = [0, 1], intervals = 5 }";
    for changes in [
        &["grid.x.intervals=21"][..],
        &["parameters.at=0.5123"],
        &["parameters.at=0.5401", "grid.x.tanh=2", plate],
        &["parameters.at=0.5123", "fields.u.diffusion=t*if(x < at, 1, 100)"],
        &["parameters.at=0.5123", "fields.u.diffusion=if(x < at, 1, 100) + 0*u"],
        &["parameters.at=0.5123", "fields.u.boundary.x_max.derivative=flux/100"],
    ] {
        assert!(max_error(&solve(LAYERS, changes)) < 1e-9, "{changes:?}");
    }
}

#[test]
fn layers_side_by_side_carry_their_own_shares() -> Result<()> {
    for at in [0.5, 0.53] {
        // A unit slope along x, driven by the matching inflow; what the walls let in must be what the edges conduct.
        let conductivity = move |[_, y]: [f64; 2]| if y < at { 1.0 } else { 100.0 };
        let mean = at + 100.0 * (1.0 - at);
        let u = Field::new("u")
            .diffusion_in_space(move |x| [conductivity(x), 1e7])
            .initial(|_| 0.0)
            .boundary(Side::All, Boundary::closed())
            .boundary(Side::XMin, Boundary::constant(0.0))
            .boundary(Side::XMax, Boundary::inflow(move |_, _| mean));
        let problem = Problem::new(Grid::uniform([0.0..=1.0, 0.0..=1.0], [4, 10])?, [u], |_| [0.0])?;
        assert_near(
            value_at(&Simulation::new(problem).step_size(0.1).run_until(3.0)?, "u", [1.0, 0.5]),
            1.0,
            1e-5,
        );
    }
    Ok(())
}

#[test]
fn a_full_tensor_periodic_and_with_given_values() {
    let text = r#"
        parameters.waves = "exp(-5*t)*sin(x + y) + exp(-t)*sin(x - y)"
        fields.u = { diffusion = [[2, 1], [1, 1]], initial = "waves", exact = "waves", boundary.all.value = "waves" }
        time = { end = 0.3, step = 1e-3 }
    "#;
    for periodic in [true, false] {
        let axis = |axis, n| {
            format!("grid.{axis}={{ range = [0, '2*pi'], intervals = {n}, periodic = {periodic} }}")
        };
        assert_order(
            &[16, 32, 64].map(|n| max_error(&solve_with(text, &[axis("x", n), axis("y", n)]))),
            2.0,
            0.05,
        );
    }
}

#[test]
fn a_factor_is_never_stale() {
    let text = r#"
        grid.x = { range = [0, "2*pi"], periodic = true }
        fields.u = { diffusion = "t", velocity = ["2*t"], initial = "sin(x)", exact = "exp(-t^2/2)*sin(x - t^2)" }
        time.end = 2
    "#;
    let error =
        |n| max_error(&solve_with(text, &[format!("grid.x.intervals={n}"), format!("time.step=1/{n}")]));
    let errors = [50, 100, 200].map(error);
    assert_order(&errors, 2.0, 0.1);
    assert!(errors[2] < 1e-4);
}

#[test]
fn a_porous_medium_follows_barenblatt() {
    let text = r#"
        parameters.barenblatt = "t^(-1/3)*max(0, 1 - x^2/(12*t^(2/3)))"
        grid.x = { range = [-8, 8], intervals = 800 }
        fields.u = { diffusion = "2*u", initial = "barenblatt", exact = "barenblatt", boundary.all.inflow = 0 }
        time = { start = 1, end = 8, step = 0.02 }
    "#;
    // The step is 200 times the explicit limit.
    let (start, end) = (solve(text, &["time.end=1"]), solve(text, &[]));
    let u = end.field("u").unwrap();
    assert!(max_error(&end) < 1e-3 && u.min() >= 0.0, "error {}, least value {}", max_error(&end), u.min());
    assert_near(u.at([0.0]).unwrap(), 0.5, 1e-5);
    assert_near(u.integral() / start.field("u").unwrap().integral(), 1.0, 1e-13);
}

#[test]
fn diffusion_that_turns_negative_with_the_solution_stops_the_run() {
    let error = try_solve(HEAT, &["fields.u.diffusion=1.2 - u", "fields.u.source=40*u"]).unwrap_err();
    assert!(
        matches!(error, advecta::Error::Solver { .. }) && error.to_string().contains("negative diffusion"),
        "{error}"
    );
}

#[test]
fn fields_may_stand_still_and_read_each_other() {
    // The gate opens as exp(t), so `u` decays by the integral of that.
    let text = r#"
        grid.x = { range = [0, 1], intervals = 400 }
        fields.gate = { diffusion = 0, source = "gate", initial = 1, exact = "exp(t)" }
        fields.u = { diffusion = "gate/pi^2", initial = "cos(pi*x)", exact = "exp(1 - exp(t))*cos(pi*x)", boundary.all.inflow = 0 }
        fields.v = { diffusion = 1e8, initial = 1, exact = "exp(t)", boundary = { x_min.inflow = "gate", x_max.inflow = 0 } }
        time.end = 1
    "#;
    assert_order(
        &[10, 20, 40].map(|steps| max_error(&solve_with(text, &[format!("time.step=1/{steps}")]))),
        2.0,
        0.1,
    );
}

#[test]
fn closures_and_formulas_describe_the_same_model() -> Result<()> {
    let text = r#"
        time = { end = 0.02, step = 1e-3 }
        [grid]
        x = { nodes = [0.5, 0.6, 0.8, 0.9, 1.2, 1.3] }
        y = { range = [0, 1], intervals = 9, tanh = 1 }
        geometry = "cylindrical"
        hole = "x > 0.9 and y > 0.5"
        [fields.u]
        diffusion = [["1 + v", 0.5], [0.5, "x"]]
        velocity = ["t", "-y"]
        advection = "central"
        initial = "x + random(7)"
        boundary.x_min.inflow = "2*(t - u)"
        boundary.x_max.inflow = "v - u^4"
        boundary.y_min.robin = { a = 1, b = 2, g = "x" }
        boundary.y_max.robin = { a = "t", b = "x", g = 1 }
        boundary.hole.derivative = "y"
        [fields.v]
        diffusion = ["1 + t", "x"]
        velocity = ["y", 0]
        source = "u_y"
        initial = 1
        boundary = { all.inflow = "t", y_min.robin = { a = 2, b = 0, g = 2 } }
    "#;
    let grid = Grid::new([Axis::nodes([0.5, 0.6, 0.8, 0.9, 1.2, 1.3]), Axis::tanh(0.0..=1.0, 9, 1.0)])?;
    let grid = grid.geometry(Geometry::Cylindrical)?.hole(|[x, y]| x > 0.9 && y > 0.5)?;
    let u = Field::new("u")
        .nonlinear_diffusion(|_, [x, _], [_, v]| [[1.0 + v, 0.5], [0.5, x]])
        .velocity_in_time(|t, [_, y]| [t, -y])
        .advection(advecta::Advection::Central)
        .initial_with_noise(7, |[x, _], noise| x + noise)
        .boundary(Side::XMin, Boundary::exchange(2.0, |t, _| t))
        .boundary(Side::XMax, Boundary::nonlinear_inflow(|_, _, [u, v]| v - u.powi(4)))
        .boundary(Side::YMin, Boundary::robin(1.0, 2.0, |_, [x, _]| x))
        .boundary(Side::YMax, Boundary::varying_robin(|t, [x, _]| [t, x, 1.0]))
        .boundary(Side::Hole, Boundary::derivative(|_, [_, y]| y));
    let v = Field::new("v")
        .diffusion_in_time(|t, [x, _]| [1.0 + t, x])
        .velocity_in_space(|[_, y]| [y, 0.0])
        .initial_values([1.0; 60])
        .boundary(Side::All, Boundary::inflow(|t, _| t))
        .boundary(Side::YMin, Boundary::robin(2.0, 0.0, |_, _| 2.0));
    let problem = Problem::new(grid, [u, v], |p| [0.0, p.grad[0][1]])?;
    let (from_closures, from_file) =
        (Simulation::new(problem).step_size(1e-3).run_until(0.02)?, solve(text, &[]));
    for name in ["u", "v"] {
        assert_near(from_closures.field(name)?.minus(&from_file.field(name)?)?.norm(Norm::Max), 0.0, 1e-9);
    }
    Ok(())
}
