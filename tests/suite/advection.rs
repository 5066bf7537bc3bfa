//! Advection: accurate where the field is smooth, and free of wiggles where it is not.

use advecta::prelude::*;

use crate::support::*;

const RING: &str = r#"
    grid.x = { range = [0, 1], intervals = 100, periodic = true }
    fields.u = { diffusion = 0.001, velocity = [1], initial = "sin(2*pi*x)" }
    time = { end = 1, step = 0.004 }
"#;

#[test]
fn a_peak_does_not_fade() {
    for velocity in ["fields.u.velocity=1", "fields.u.velocity=-1"] {
        assert_near(solve(RING, &[velocity]).field("u").unwrap().max(), 0.96129, 1e-3);
    }
}

#[test]
fn smooth_data_keep_second_order_without_any_diffusion() {
    for (kind, stretch) in [("limited", 1e-3), ("limited", 0.5), ("central", 1e-3)] {
        let changes = |n: usize| {
            let fixed = ["fields.u.diffusion=0", "fields.u.exact=sin(2*pi*(x - t))"].map(String::from);
            let grid = [
                format!("grid.x.intervals={n}"),
                format!("grid.x.tanh={stretch}"),
                format!("time.step=0.4/{n}"),
            ];
            [&fixed[..], &grid, &[format!("fields.u.advection={kind}")]].concat()
        };
        assert_order(&[100, 200, 400].map(|n| max_error(&solve_with(RING, &changes(n)))), 2.0, 0.1);
    }
}

#[test]
fn a_high_peclet_number_makes_no_wiggles() -> Result<()> {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 50 }
        fields.u = { diffusion = 0.002, velocity = [1], initial = "x", boundary.all.value = "x" }
        time = { end = 2, step = 0.008 }
    "#;
    let is_monotone = |state: &advecta::State| {
        Ok::<_, advecta::Error>(state.field("u")?.values().is_sorted_by(|a, b| *a <= b + 1e-14))
    };
    let check = |state: &advecta::State| {
        is_monotone(state).map(|monotone| assert!(monotone, "at t = {}", state.time()))
    };
    advecta::ProblemFile::parse("layer", text, &[])?
        .simulation()
        .observe(Every::steps(1), check)
        .run_until(2.0)?;
    assert!(!is_monotone(&solve(text, &["fields.u.advection=central"]))?);
    Ok(())
}

#[test]
fn a_block_stays_within_its_bounds() {
    let plane = [
        "grid.y={ range = [0, 1], intervals = 100, periodic = true }",
        "fields.u.velocity=[1, -0.5]",
        "time.step=0.003",
    ];
    let block = ["fields.u.diffusion=0", "fields.u.initial=abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25"];
    let solution = solve(RING, &[&plane[..], &block].concat());
    let u = solution.field("u").unwrap();
    assert!(u.min() >= 0.0 && (0.9999..=1.0 + 1e-9).contains(&u.max()), "{u:?}");
}

#[test]
fn a_flow_piles_up_at_a_closed_wall() {
    let text = r#"
        grid.x = { range = [0, 1] }
        fields.u = { diffusion = 0.1, velocity = [1], initial = 1, exact = "10*exp(10*x)/(exp(10) - 1)", boundary.all.inflow = 0 }
        time.end = 8
    "#;
    let error = |n: usize| {
        let solution = solve_with(text, &[format!("grid.x.intervals={n}"), format!("time.step=0.4/{n}")]);
        assert_near(solution.field("u").unwrap().integral(), 1.0, 1e-12);
        max_error(&solution)
    };
    assert_order(&[100, 200, 400].map(error), 2.0, 0.1);
}

#[test]
fn a_side_with_a_derivative_lets_the_flow_out() {
    let open = [
        "grid.x.periodic=false",
        "fields.u.boundary.all.derivative=0",
        "fields.u.initial=1 + exp(-200*(x - 0.5)^2)",
        "time.end=2",
    ];
    let solution = solve(RING, &open);
    let u = solution.field("u").unwrap();
    assert!(u.min() > 1.0 - 1e-8 && u.max() < 1.0 + 1e-8, "{u:?}");
}

#[test]
fn a_step_over_the_cfl_limit_of_a_flow_is_named() {
    let error = try_solve(
        RING,
        &["time.step=0.02", "time.end=20", "time.scheme=predictor-corrector", "fields.u.initial=x < 0.5"],
    )
    .unwrap_err()
    .to_string();
    assert!(error.contains("CFL limit") && error.contains("max|v|"), "{error}");
}
