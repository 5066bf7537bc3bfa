//! Regions, holes and patches.

mod flows;
mod orders;
mod results;
mod shapes;

use advecta::prelude::*;

use crate::equations::assert_checks_hold;
use crate::support::*;

/// The box from -1.1 to 1.1.
fn axes(dimension: usize, intervals: usize) -> String {
    ["x", "y", "z"][..dimension]
        .iter()
        .map(|name| format!("grid.{name} = {{ range = [-1.1, 1.1], intervals = {intervals} }}\n"))
        .collect()
}

fn shipped_shape(name: &str) -> String {
    std::fs::read_to_string(format!("{}/data/shapes/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn the_models_meet_their_known_values() {
    for name in ["coaxial", "cooling-disc", "disc-mode", "heated-pipe", "strip-heater"] {
        assert_checks_hold(name, &shipped_shape(name));
    }
}

#[test]
fn chosen_axes_are_refined_to_the_tolerance() {
    let free = ["grid.x={ range = [-1.05, 1.05] }", "grid.y={ range = [-1.05, 1.05] }"];
    let exact = [
        ("disc-mode", "fields.u.exact=exp(-3.8317059702^2*t)*bessel_j1(3.8317059702*r)*cos(atan2(y, x))"),
        ("coaxial", "fields.u.exact=log(hypot(x, y))/log(0.25)"),
    ];
    for ((name, exact), tolerance) in exact.into_iter().zip([1e-3, 2e-3]) {
        let solution =
            solve(shipped_shape(name), &[free[0], free[1], exact, &format!("grid.tolerance={tolerance}")]);
        let (error, summary) = (max_error(&solution), solution.summary());
        assert!(
            error < tolerance * solution.field("u").unwrap().max() && summary.warnings.is_empty(),
            "{name}: {error}"
        );
        assert!(
            (1.0..5.0).contains(&(summary.estimated_errors[0].1 / error)) && summary.shape[0] > 65,
            "{summary:?}"
        );
    }
}

#[test]
fn closures_give_what_formulas_give() -> Result<()> {
    let text = axes(2, 30)
        + r#"
        grid.inside = "abs(0.8*x + 0.6*y) < 0.7 and abs(0.8*y - 0.6*x) < 0.7"
        grid.holes.core = "hypot(x - 0.2, y) < 0.25"
        grid.hole = "hypot(x + 0.4, y + 0.75) < 0.3"
        grid.patches.window = { side = "wall", where = "x > 0.5" }
        fields.u = { diffusion = 1, initial = 0, boundary = { core.value = 1, window.inflow = "-3*u", hole.inflow = 2, all.inflow = 0 } }
        time = { end = 0.3, step = 0.02 }"#;
    let square = Grid::uniform([-1.1..=1.1, -1.1..=1.1], [30, 30])?
        .inside(|[x, y]| (0.8 * x + 0.6 * y).abs() < 0.7 && (0.8 * y - 0.6 * x).abs() < 0.7)?
        .named_hole("core", |[x, y]| (x - 0.2).hypot(y) < 0.25)?
        .patch("window", Side::Wall, |[x, _]| x > 0.5)?;
    let kept = square.clone().named_hole("hole", |[x, y]| (x + 0.4).hypot(y + 0.75) < 0.3)?;
    // Where the wall of a closure that is only lent meets another, both are taken as flat.
    let radius = std::rc::Rc::new(0.3);
    let lent = square.hole(|[x, y]| (x + 0.4).hypot(y + 0.75) < *radius)?;
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|_| 0.0)
        .boundary(Side::Named("core"), Boundary::constant(1.0))
        .boundary(Side::named("window"), Boundary::exchange(3.0, |_, _| 0.0))
        .boundary(Side::Hole, Boundary::inflow(|_, _| 2.0))
        .boundary(Side::All, Boundary::closed());
    for (grid, allowed) in [(kept, 1e-5), (lent, 3e-3)] {
        let from_closures =
            Simulation::new(Problem::new(grid, [u.clone()], |_| [0.0])?).step_size(0.02).run_until(0.3)?;
        assert_near(distance(&solve(&text, &[]), &from_closures, Norm::Max), 0.0, allowed);
    }
    Ok(())
}

#[test]
fn small_cells_limit_neither_steps_nor_multigrid() {
    let text = axes(3, 24)
        + "fields.u = { diffusion = 1, source = 'u*(1 - u)', initial = 'exp(-9*(x^2 + y^2 + z^2))' }\ntime.end = 0.3";
    for condition in ["fields.u.boundary.all.value=0", "fields.u.boundary.all.inflow=0"] {
        for scheme in ["time.scheme=rk3", "time.scheme=sbdf"] {
            let settings = [
                condition,
                scheme,
                "solver.linear=multigrid",
                "time.tolerance=1e-4",
                "grid.inside=x^2 + y^2 + z^2 < 1.1",
            ];
            let [whole, ball] = [4, 5].map(|count| solve(&text, &settings[..count]).summary().clone());
            assert!(
                2 * ball.steps <= 3 * whole.steps
                    && 2 * ball.linear_iterations <= 3 * whole.linear_iterations,
                "{ball:?} {whole:?}"
            );
        }
    }
}

#[test]
fn mistakes_are_named() {
    let text = axes(2, 10)
        + "fields.u = { diffusion = 1, initial = 0, boundary.x_min.value = 1, boundary.all.inflow = 0 }\ntime.end = 0.01";
    let cases: [(&[&str], &str); 13] = [
        (&["grid.inside=x > 5"], "keeps no cell"),
        (&["grid.inside=x < 5"], "has no wall"),
        (&["grid.inside=1 - x^2"], "must be a condition"),
        (&["grid.inside=x < t"], "cannot depend on time"),
        (&["grid.inside=random(1) < 0.5"], "cannot use `random`"),
        (&["grid.inside=x < 0.5", "grid.holes.far=x > 0.8"], "removes no cell"),
        (&["grid.holes.x_max=x > 0.8"], "another side"),
        (&["grid.holes.a=x > 0.8", "grid.patches.a={ side = 'y_min', where = 'x < 0' }"], "two sides"),
        (&["grid.patches.a={ side = 'y_mn', where = 'x < 0' }"], "did you mean `y_min`"),
        (&["grid.patches.a={ side = 'y_min', where = 'y > 0' }"], "covers nothing"),
        (
            &["grid.patches.a={ side = 'y_min', where = 'abs(x) < 0.01' }", "fields.u.boundary.a.value=1"],
            "too small to hold a node",
        ),
        (&["grid.inside=x < 0.5", "grid.y.degree=3"], "degree 1"),
        (&["grid.inside=x < 0.5", "fields.u.boundary={ wall.value = 1 }"], "on `x_min`, `y_min` or `y_max`;"),
    ];
    for (changes, words) in cases {
        let message = try_solve(&text, changes).map(drop).unwrap_err().to_string();
        assert!(message.contains(words), "{changes:?}: {message}");
    }
}
