//! Stages that need Newton's method, with each of its preconditioners.

use advecta::prelude::*;

use crate::support::*;

/// The grid of `dimension` axes with `n` intervals along x, and a few along the others.
fn grid(dimension: usize, n: usize) -> Vec<String> {
    let axes = ["x", "y", "z"].into_iter().zip([n, 30, 4]).take(dimension);
    axes.map(|(axis, n)| format!("grid.{axis}={{ range = [0, 1], intervals = {n} }}")).collect()
}

#[test]
fn a_settled_solution_stays_settled_under_a_reaction_that_varies_by_decades() {
    let text = r#"
        fields.u = { diffusion = 1, source = "-1e4*x^20*u", initial = 1, boundary = { x_min.value = 1, all.inflow = 0 } }
        time.end = 1e9
    "#;
    for (dimension, solver) in [(1, "auto"), (1, "multigrid"), (2, "auto"), (2, "multigrid"), (2, "cholesky")]
    {
        let solution =
            solve_with(text, &[grid(dimension, 200), vec![format!("solver.linear={solver}")]].concat());
        // By a boundary-value solve.
        assert_near(solution.field("u").unwrap().values()[100], 0.395258, 5e-5);
        assert!(solution.steps() < 600, "{dimension}D, {solver}: {:?}", solution.summary());
    }
}

#[test]
fn a_fast_equilibrium_diffuses_at_the_mean_rate() {
    // Three quarters are `b`, so the sum has the diffusivity 0.25 + 0.75*0.2.
    let text = r#"
        parameters.sum = "2 + cos(pi*x)*exp(-0.4*pi^2*t)"
        fields.a = { diffusion = 1, source = "1e9*(b - 3*a)", initial = "sum", exact = "sum/4", boundary.all.inflow = 0 }
        fields.b = { diffusion = 0.2, source = "1e9*(3*a - b)", initial = 0, exact = "3*sum/4", boundary.all.inflow = 0 }
        time.end = 0.3
    "#;
    for dimension in 1..=3 {
        let solution = solve_with(text, &grid(dimension, 60));
        assert!(
            max_error(&solution) < 1e-4 && solution.steps() < 300,
            "{dimension}D: {:?}",
            solution.summary()
        );
    }
}

#[test]
fn fields_that_are_stiffly_coupled_through_a_side_take_few_steps() {
    let text = r#"
        fields.a = { diffusion = 1, initial = 1, exact = 0.5, boundary = { all.inflow = 0, x_min.inflow = "1e7*(b^2 - a^2)" } }
        fields.b = { diffusion = 0.5, initial = 0, exact = 0.5, boundary = { all.inflow = 0, x_min.inflow = "1e7*(a^2 - b^2)" } }
        time = { end = 100, tolerance = 1e-4 }
    "#;
    for dimension in 1..=2 {
        let solution = solve_with(text, &grid(dimension, 30));
        assert!(
            max_error(&solution) < 1e-4 && solution.steps() < 400,
            "{dimension}D: {:?}",
            solution.summary()
        );
    }
}

#[test]
fn closures_converge_like_formulas() -> Result<()> {
    let file = advecta::ProblemFile::read(shipped("paper-3"), &[])?;
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|[x]| 2.0 + (std::f64::consts::TAU * x).sin())
        .boundary(Side::XMin, Boundary::constant(2.0))
        .boundary(Side::XMax, Boundary::value(|t, _| 1.0 + (3.0 * std::f64::consts::PI * t).cos()));
    let problem = Problem::new(Grid::new([Axis::tanh(0.0..=1.0, 500, 3.0)])?, [u], |p| {
        [3.0 * p.u[0] * p.grad[0][0].powi(2)]
    })?;
    let (of_closures, of_formulas) =
        (Simulation::new(problem).run_until(0.5)?, file.simulation().run_until(0.5)?);
    assert!(
        distance(&of_closures, &of_formulas, Norm::Max) < 1e-5
            && of_closures.steps() < 2 * of_formulas.steps()
    );
    Ok(())
}

#[test]
fn a_fixed_step_may_carry_a_front_across_many_nodes() {
    let text = r#"
        parameters.barenblatt = "t^(-1/3)*max(0, 1 - x^2/(12*t^(2/3)))"
        grid.x = { range = [-8, 8], intervals = 4000 }
        fields.u = { diffusion = "2*max(u, 0)", initial = "barenblatt", exact = "barenblatt", boundary.all.inflow = 0 }
        time = { start = 1, end = 8, step = 0.5, scheme = "predictor" }
    "#;
    // At first the front crosses 130 nodes in a step.
    assert!(max_error(&solve(text, &[])) < 5e-3);
}

/// Robertson's kinetics are not stiff at the start, but are so after any step.
#[test]
fn a_fixed_step_that_runs_into_stiffness_is_taken_again_or_warned_of() {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 4 }
        fields.a = { diffusion = 0, source = "-0.04*a + 1e4*b*c", initial = 1 }
        fields.b = { diffusion = 0, source = "0.04*a - 1e4*b*c - 3e7*b^2", initial = 0 }
        fields.c = { diffusion = 0, source = "3e7*b^2", initial = 0 }
        time = { end = 0.4, step = 0.01 }
    "#;
    // The values of Hindmarsh's example for LSODE.
    let solution = solve(text, &[]);
    assert_near(solution.field("a").unwrap().max(), 0.985172, 2e-6);
    assert_near(solution.field("b").unwrap().max(), 3.38640e-5, 1e-9);
    let one_step = solve(text, &["time.end=0.01", "time.scheme=predictor"]);
    assert!(one_step.summary().warnings[0].contains("so stiff a source"));
}
