//! Between closed walls the integral stays as it is, whatever the grid and the coefficients.

use proptest::prelude::*;

use crate::support::*;

const CLOSED: &str = r#"
    fields.u = { initial = "random(3)*(x < 0.7)", boundary.all.inflow = 0 }
    time = { end = 0.02, step = 1e-3 }
"#;

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    #[ignore = "second tier"]
    fn the_integral_is_conserved(
        axes in prop::collection::vec((4..12usize, 0..3usize), 1..=3),
        radial: bool,
        hole: bool,
        diffusion in prop::sample::select(vec!["0", "1e4", "1 + 99*(x > 0.41)", "0.1 + u^2", "t*x"]),
        coupled: bool,
        flow in prop::sample::select(vec!["0", "1", "sin(9*t + 5*x)"]),
        scheme in prop::sample::select(vec!["predictor", "predictor-corrector", "filtered-corrector", "lie", "strang"]),
    ) {
        let dimension = axes.len();
        let list = |item: &dyn Fn(usize) -> String| format!("[{}]", (0..dimension).map(item).collect::<Vec<_>>().join(", "));
        let entry = |a: usize, b: usize| format!("'{}*({diffusion})'", if a == b { 1.0 } else { 0.3 });
        let tensor = if coupled { list(&|a| list(&|b| entry(a, b))) } else { entry(0, 0) };
        let mut changes = vec![format!("fields.u.diffusion={tensor}"), format!("time.scheme={scheme}")];
        changes.push(format!("fields.u.velocity={}", list(&|_| format!("'{flow}'"))));
        for (name, (n, kind)) in ["x", "y", "z"].into_iter().zip(&axes) {
            let kind = ["", ", tanh = 1", ", periodic = true"][*kind];
            changes.push(format!("grid.{name}={{ range = [0, 1], intervals = {n}{kind} }}"));
        }
        changes.extend((radial && dimension < 3 && axes[0].1 != 2).then(|| format!("grid.geometry={}", ["spherical", "cylindrical"][dimension - 1])));
        changes.extend(hole.then(|| format!("grid.hole=abs(x - 0.5) < 0.2 and {} < 0.5", ["0", "y", "y*z"][dimension - 1])));

        let end = solve_with(CLOSED, &changes);
        changes.push("time.end=0".into());
        let start = solve_with(CLOSED, &changes);
        let drift = end.field("u").unwrap().integral() / start.field("u").unwrap().integral() - 1.0;
        prop_assert!(drift.abs() < 1e-13, "drift {drift:e}");
    }
}

#[test]
fn the_flow_of_a_stream_function_keeps_a_uniform_field_uniform() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 12 }, y = { range = [0, 1], intervals = 10 } }
        fields.psi = { equation = "laplace(psi) = -200*exp(x)*(1 + y)", boundary.all.value = 0 }
        fields.T = { equation = "T_t + div([psi_y, -psi_x]*T) = laplace(T)", initial = 300, exact = 300, boundary.all.inflow = 0 }
        time.end = 0.1
    "#;
    let uneven = ["grid.x={ nodes = [0, 0.05, 0.2, 0.3, 0.55, 0.6, 0.8, 1] }", "grid.y.tanh=2"];
    let through = [
        "fields.psi.boundary.all.value=5*y^2*(3 - 2*y)",
        "fields.T.boundary={ x_min.value = 300, x_max.derivative = 0, all.inflow = 0 }",
    ];
    for changes in [&[][..], &uneven, &through, &[uneven, through].concat()] {
        let solution = crate::support::solve(text, changes);
        let error = solution.error("T").unwrap().unwrap().norm(advecta::Norm::Max);
        assert!(error < 1e-8, "{changes:?}: {error}");
    }
}
