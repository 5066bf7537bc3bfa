//! Results and stored fields: their values and estimates, and how they are stored.

use advecta::ResultFile;

use crate::support::*;

/// Its solution is `exp(-5 t) sin(x + 2 y)`.
const DECAY: &str = "
grid = { x = { range = [0, 1], intervals = 20 }, y = { range = [0, 1], intervals = 20 } }
time.end = 0.1
parameters.U = 'exp(-5*t)*sin(x + 2*y)'
fields.u = { equation = 'u_t = laplace(u)', initial = 'U', boundary.all.value = 'U' }
output = { every = 0.05, fields = { q = '-grad(u)', rate = 'u_t' } }
[results]
rate_inside = 'at(rate, 0.5, 0.5)'
rate_on_side = 'at(u_t, 1, 0.5)'
bend = 'at(u_xx, 1, 0.5)'
twist = 'integral(u_xy)'
peak = 'maximum(u)'
low = 'minimum(u + x)'
entering = 'flux(u, x_max) + flux(u, x_min) + flux(u, y_min) + flux(u, y_max)'
";

const CHOSEN: [&str; 2] = ["!grid.x.intervals", "!grid.y.intervals"];

fn exact() -> [f64; 7] {
    let total = (1f64.sin() + 2f64.sin() - 3f64.sin()) / 2.0;
    [-5.0 * 1.5f64.sin(), -5.0 * 2f64.sin(), -2f64.sin(), -2.0 * total, 1.0, 0.0, -5.0 * total]
        .map(|value| value * (-0.5f64).exp())
}

fn errors(solution: &advecta::Solution) -> Vec<f64> {
    solution.results().unwrap().iter().zip(exact()).map(|((_, value), exact)| (value - exact).abs()).collect()
}

#[test]
fn results_converge_with_either_kind_of_storage_and_change_no_step() {
    for equation in ["u_t = laplace(u)", "(1 + u^2)*u_t = laplace(u) - 5*U^3"] {
        let [coarse, fine] = [20, 40].map(|intervals| {
            let axes = ["x", "y"].map(|axis| format!("grid.{axis}.intervals={intervals}"));
            errors(&solve_with(
                DECAY,
                &[&axes[..], &[format!("fields.u.equation='{equation}'"), "time.tolerance=1e-8".into()]]
                    .concat(),
            ))
        });
        // An extreme is that of the nodes, whose distance from the true one need not shrink.
        assert!(
            coarse.iter().zip(&fine).all(|(coarse, fine)| *fine < (coarse / 2.8).max(5e-5) && *fine < 2e-3),
            "{coarse:?}, {fine:?}"
        );
    }
    let [with, without] = [&[][..], &["!results", "!output.fields"]].map(|overrides| solve(DECAY, overrides));
    assert_eq!(with.field("u").unwrap().values(), without.field("u").unwrap().values());
}

#[test]
fn estimates_on_a_chosen_grid_cover_the_errors_and_a_tolerance_holds() {
    let solution = solve(DECAY, &CHOSEN);
    let estimates = &solution.summary().estimated_result_errors;
    assert_eq!(estimates.len(), 7);
    for ((name, estimate), error) in estimates.iter().zip(errors(&solution)) {
        assert!(
            error < 10.0 * estimate + 1e-12 && *estimate < 1e-2,
            "{name}: {error:e} against {estimate:e}"
        );
    }
    let held = solve(
        DECAY,
        &[CHOSEN[0], CHOSEN[1], "results.bend={ formula = 'at(u_xx, 1, 0.5)', tolerance = 1e-6 }"],
    );
    assert!(held.summary().warnings.is_empty());
    assert_near(held.result("bend").unwrap(), exact()[2], 1e-6 * exact()[2].abs());
}

#[test]
fn a_verified_run_stores_results_with_estimates_and_the_flux_of_the_series() {
    let folder = Folder::new();
    std::fs::write(folder.path("decay.toml"), DECAY).unwrap();
    let report = folder
        .advecta(&["run", "decay.toml", "--verify", "--json", "--set", "results.right='flux(u, x_max)'"])
        .expect(0)
        .json();
    let [value, estimate] =
        ["value", "estimated_error"].map(|key| report["results"]["twist"][key].as_f64().unwrap());
    assert_near(estimate / (value - exact()[3]).abs(), 1.0, 0.2);
    let result = ResultFile::open(folder.path("decay.h5")).unwrap();
    assert_eq!(result.field_names().collect::<Vec<_>>(), ["u", "q.x", "q.y", "rate"]);
    assert_eq!(result.series("twist").unwrap()[2], value);
    assert_near(result.series("right").unwrap()[2], result.series("u_flux_x_max").unwrap()[2], 1e-9);
    assert_near(
        result.field("q.y", 2).unwrap().at([0.25, 0.25]).unwrap(),
        -2.0 * 0.75f64.cos() * (-0.5f64).exp(),
        2e-3,
    );
    let [x, y, vector, frame] = [
        ("decay.h5", "q.x"),
        ("decay.h5", "q.y"),
        ("decay.h5", "VTKHDF/PointData/q"),
        ("decay.xmf-frames", "vector0/2"),
    ]
    .map(|(file, name)| folder.dataset(file, name));
    assert_eq!(vector, x.iter().zip(&y).flat_map(|(&x, &y)| [x, y, 0.0]).collect::<Vec<_>>());
    assert_eq!(frame, vector[2 * frame.len()..]);
}

#[test]
fn rewritten_problems_with_results_resume_and_start_other_runs() {
    let text = "
        time.end = 0.2
        grid = { x = { range = [0, 1] }, y = { range = [0, 1], intervals = 8 } }
        output = { every = 0.1, fields.spin = 'curl(v)' }
        results.force = 'flux(v, x_min)'
        fields.v = { vector = true, equation = 'v_tt = laplace(v)', initial = '[sin(pi*x/2)*cos(pi*y), 0]', boundary = { x_min.value = 0, all.inflow = 0 } }
        fields.p = { complex = true, equation = 'p_t = i*v.x*p', initial = 1 }";
    for grid in ["grid.tolerance=1e-4", "grid.x.intervals=10"] {
        let folder = Folder::new();
        std::fs::write(folder.path("a.toml"), text).unwrap();
        let run = |arguments: &[&str]| {
            folder.advecta(&[&["run", "a.toml", "--json", "--set", grid], arguments].concat())
        };
        let whole = run(&["--output", "whole.h5"]).expect(0).json();
        run(&["--set", "time.end=0.1"]).expect(0);
        run(&["--resume", "--set", "results.more='maximum(v.x)'"]).expect(2).says("results");
        let resumed = run(&["--resume"]).expect(0).json();
        let force = |report: &serde_json::Value| report["results"]["force.x"]["value"].as_f64().unwrap();
        assert_near(force(&resumed), force(&whole), 1e-5);
        assert_eq!(folder.dataset("a.h5", "spin").len(), folder.dataset("whole.h5", "spin").len());
        let from = ["v.initial", "v.initial_rate", "p.initial"]
            .map(|key| format!("--set=fields.{key}={{ file = 'a.h5', time = 0.1 }}"));
        let later = run(&[&from[0], &from[1], &from[2], "--set=time.start=0.1", "--output", "later.h5"])
            .expect(0)
            .json();
        let most = |report: &serde_json::Value| report["fields"]["p.im"]["max"].as_f64().unwrap();
        assert_near(most(&later), most(&whole), 1e-4);
    }
}

#[test]
fn strains_on_the_axis_are_their_limits() {
    for axis in ["intervals = 6", "intervals = 1, degree = 4"] {
        let text = format!(
            "grid = {{ geometry = 'cylindrical', x = {{ range = [0, 1], {axis} }}, y = {{ range = [0, 1], {axis} }} }}
             time.steady = true
             fields.u = {{ vector = true, equation = 'div(2*sym(grad(u)) + div(u)*I) = 0', boundary.all.value = '[x, y]' }}
             results = {{ radial = 'at(u.x_x, 0, 0.5)', hoop = 'at(grad(u).hoop, 0, 0.5)', third = 'minimum(div(u))/3' }}"
        );
        solve(text, &[]).results().unwrap().iter().for_each(|(_, value)| assert_near(*value, 1.0, 1e-9));
    }
}
