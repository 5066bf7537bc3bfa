//! The three linear solvers agree, and multigrid's work does not grow with the grid.

use advecta::Solution;
use advecta::prelude::*;
use proptest::prelude::*;

use crate::support::*;

/// One step of the predictor is two solves with rough data.
const ONE_STEP: &str = r#"
    fields.u = { initial = "random(5)" }
    time = { end = "dt", step = "dt", scheme = "predictor" }
"#;

fn with_solver(changes: &[String], solver: &str) -> Solution {
    solve_with(ONE_STEP, &[changes, &[format!("solver.linear={solver}")]].concat())
}

/// A random box: for each axis its intervals, its spacing and the conditions at its ends.
fn any_box() -> impl Strategy<Value = Vec<String>> {
    let side = prop::sample::select(vec![
        "value = '1 + t'",
        "inflow = 0",
        "derivative = 1",
        "robin = { a = 3, b = 1, g = 1 }",
    ]);
    let axis = (
        3..24usize,
        prop::sample::select(vec!["", "", ", tanh = 2", ", periodic = true", ", tanh = 1, periodic = true"]),
        [side.clone(), side],
    );
    (prop::collection::vec(axis, 1..=3), any::<bool>(), -5..1).prop_map(|(axes, radial, power)| {
        let is_radial = radial && axes.len() < 3 && !axes[0].1.contains("periodic");
        let mut changes = vec![format!("parameters.dt=1e{power}"), "fields.u.boundary.all.inflow=0".into()];
        changes.extend(is_radial.then(|| "grid.geometry=cylindrical".to_owned()));
        for (name, (intervals, spacing, sides)) in ["x", "y", "z"].into_iter().zip(axes) {
            changes.push(format!("grid.{name}={{ range = [0.5, 1.5], intervals = {intervals}{spacing} }}"));
            let sides = ["min", "max"].into_iter().zip(sides).filter(|_| !spacing.contains("periodic"));
            changes.extend(
                sides.map(|(end, condition)| format!("fields.u.boundary.{name}_{end}={{ {condition} }}")),
            );
        }
        changes
    })
}

fn dimension(changes: &[String]) -> usize {
    changes.iter().filter(|change| change.contains("intervals")).count()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn all_three_agree_where_the_coefficients_separate(mut changes in any_box(), kind in 0..4usize) {
        let axes = &["x", "y", "z"][..dimension(&changes)];
        let entry = |axis: &&str| match kind {
            0 => "1".to_owned(),
            1 => ["0", "7", "0.01"][axis.len() + usize::from(*axis == "y") - usize::from(*axis == "x")].to_owned(),
            2 => format!("'1 + {axis}^2'"),
            _ => format!("'exp({})'", axes[axes.len() - 1]),
        };
        changes.push(format!("fields.u.diffusion=[{}]", axes.iter().map(entry).collect::<Vec<_>>().join(", ")));
        let reference = with_solver(&changes, "cholesky");
        for solver in ["diagonal", "multigrid"] {
            let distance = distance(&with_solver(&changes, solver), &reference, Norm::Max);
            prop_assert!(distance < 1e-9, "{solver} is {distance:e} off");
        }
    }

    #[test]
    #[ignore = "second tier"]
    fn multigrid_agrees_with_cholesky_on_anything(mut changes in any_box(), kind in 0..3usize, wall in 0..3usize) {
        let dimension = dimension(&changes);
        let radius = ["(x - 1)^2", "(y - 1)^2", "(z - 1)^2"][..dimension].join(" + ");
        let row = |a: usize| format!("{:?}", (0..dimension).map(|b| if a == b { 1.0 } else { 0.4 }).collect::<Vec<_>>());
        let tensor = format!("[{}]", (0..dimension).map(row).collect::<Vec<_>>().join(", "));
        changes.push(format!("fields.u.diffusion={}", [&*format!("if({radius} < 0.15, 1e4, 1)"), "exp(4*random(1))", &tensor][kind]));
        if wall > 0 {
            changes.push("grid.hole=abs(x - 1) < 0.26".to_owned() + if dimension > 1 { " and y < 1" } else { "" });
            changes.push(format!("fields.u.boundary.hole.{}=1", ["value", "inflow"][wall - 1]));
        }
        let reference = with_solver(&changes, "cholesky");
        let distance = distance(&with_solver(&changes, "multigrid"), &reference, Norm::Max) / reference.field("u").unwrap().norm(Norm::Max);
        prop_assert!(distance < 1e-7, "{distance:e} off");
    }
}

#[test]
#[ignore = "second tier"]
fn multigrid_iterations_do_not_grow_with_the_grid() {
    let jump = "fields.u.diffusion=if(abs(x - 0.45) < 0.2 and abs(y - 0.6) < 0.23, 1e4, 1)";
    for (axes, sizes, axis, more) in [
        ("xy", [37, 149, 601], "", "fields.u.diffusion=exp(2*sin(9*x)*sin(6*y + x))"),
        ("xy", [37, 149, 601], "", jump),
        ("xy", [37, 149, 601], ", tanh = 3", "fields.u.diffusion=[1, 50]"),
        ("xy", [37, 149, 601], "", "grid.hole=(x - 0.5)^2 + (y - 0.4)^2 < 0.05"),
        ("xyz", [17, 36, 71], "", jump),
    ] {
        let iterations = sizes.map(|n| {
            let rest = [
                "parameters.dt=1",
                "fields.u.diffusion=1",
                "fields.u.boundary={ all.inflow = 0, x_min.value = 0 }",
                more,
            ];
            let grid =
                axes.chars().map(|name| format!("grid.{name}={{ range = [0, 1], intervals = {n}{axis} }}"));
            with_solver(&grid.chain(rest.map(String::from)).collect::<Vec<_>>(), "multigrid")
                .summary()
                .linear_iterations
                .div_ceil(2)
        });
        eprintln!("{more}{axis}: {iterations:?}");
        assert!(iterations[2] <= iterations[0] + 4 && iterations[2] <= 25, "{more}{axis}: {iterations:?}");
    }
}

#[test]
fn auto_chooses_by_the_problem_and_says_why() {
    let plan = |name: &str, changes: &[&str]| {
        let small = ["grid.x.intervals=150", "grid.y.intervals=150"];
        advecta::ProblemFile::read(shipped(name), &[&small, changes].concat()).unwrap().simulation().plan()
    };
    for (name, changes, solver, reason) in [
        ("kpz2d", &[][..], "diagonal", "separate by axis"),
        ("kpz2d", &["fields.u.diffusion=1 + 9*(y > 0.3)"], "diagonal", "separate by axis"),
        ("kpz2d", &["grid.hole=x + y < 0.5"], "multigrid", "has a hole"),
        ("patchy2d", &[], "multigrid", "does not separate"),
        ("patchy2d", &["time.step=0.01"], "cholesky", "one factor"),
    ] {
        let plan = plan(name, changes).unwrap();
        assert!(plan.linear_solver == solver && plan.linear_solver_reason.contains(reason), "{plan:?}");
    }
    assert!(plan("patchy2d", &["solver.linear=diagonal"]).unwrap_err().to_string().contains("does not suit"));
}

#[test]
fn round_off_does_not_ignite_the_state_ahead_of_a_front() {
    // By t = 45, noise of 1e-16 would have grown to 1 everywhere. The front has then come about 85.
    let text = r#"
        grid = { x = { range = [0, 250], intervals = 500 }, y = { range = [0, 1], intervals = 4 } }
        fields.u = { diffusion = 1, source = "u*(1 - u)", initial = "x < 3", boundary.all.inflow = 0 }
        time = { end = 45, step = 0.05 }
    "#;
    let [diagonal, cholesky] =
        ["solver.linear=diagonal", "solver.linear=cholesky"].map(|solver| solve(text, &[solver]));
    assert!(distance(&diagonal, &cholesky, Norm::Max) < 1e-3);
}

#[test]
fn with_fixed_steps_no_scheme_depends_on_the_solver() {
    let jump = r#"
        grid = { x = { range = [0, 1], intervals = 32 }, y = { range = [0, 1], intervals = 32 } }
        fields.u = { diffusion = "if(x > 0.35 and y > 0.45, 1000, 0.1)*(1 + 5*t)", source = "-u_x/10", initial = "x > 0.5", boundary.all.inflow = 0 }
        time = { end = 0.2, step = 0.02 }
    "#;
    for scheme in ["predictor", "predictor-corrector", "filtered-corrector", "lie", "strang", "sbdf", "bdf"] {
        for more in ["fields.u.diffusion=if(x > 0.35 and y > 0.45, 1000, 0.1)", "time.end=0.1"] {
            let [direct, iterated] = ["cholesky", "multigrid"].map(|solver| {
                solve(jump, &[more, &format!("time.scheme={scheme}"), &format!("solver.linear={solver}")])
            });
            let difference = distance(&direct, &iterated, Norm::Max);
            assert!(difference < 1e-7, "{scheme}, {more}: {difference:e}");
        }
    }
}

#[test]
fn lengths_with_large_prime_factors_have_their_transforms() {
    // As a matrix, as a matrix of even length, and by a library's FFT.
    for intervals in [37, 74, 307] {
        for (periodic, sides) in [
            (true, "all.value = 1"),
            (false, "all.value = 1"),
            (false, "all.inflow = 1"),
            (false, "x_min.value = 1, all.inflow = 0"),
            (false, "x_max.value = 1, all.inflow = 0"),
        ] {
            let changes = [
                format!("grid.x={{ range = [0, 1], intervals = {intervals}, periodic = {periodic} }}"),
                "grid.y={ range = [0, 1], intervals = 4 }".into(),
                format!("fields.u.boundary={{ {sides} }}"),
                "fields.u.diffusion=1".into(),
                "parameters.dt=1e-4".into(),
            ];
            let difference =
                distance(&with_solver(&changes, "diagonal"), &with_solver(&changes, "cholesky"), Norm::Max);
            assert!(difference < 1e-12, "{changes:?}: {difference:e}");
        }
    }
}
