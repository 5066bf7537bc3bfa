//! The global estimate as the judge: what it holds, when the run goes again, and when it warns.

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{ProblemFile, ResultFile, State};

use super::solve_quietly;
use crate::support::*;

/// The mode `cos(x)` grows from 1e-6 of the field to its size, and any error in it grows alike.
const GROWING: &str = "grid = { x.range = [0, 'pi'], tolerance = 1e-4 }\ntime.end = 14\noutput.every = 1
    parameters.U = '1 + cos(3*x)*exp(-t) + 1e-6*exp(t)*cos(x)'
    [fields.u]
    equation = 'u_t = u_xx + 2*(u - mean(u)) + (u^2 - U^2)/100 + 6*cos(3*x)*exp(-t)'
    initial = 'U'\nexact = 'U'\nboundary.all.derivative = 0";

#[test]
fn a_run_whose_errors_grow_goes_again_and_each_snapshot_holds() {
    let folder = Folder::new();
    std::fs::write(folder.path("growing.toml"), GROWING).unwrap();
    let outcome = folder.advecta(&["run", "growing.toml", "--json", "--set=output.series.steps=1"]).expect(0);
    let (json, result) =
        (outcome.says("so the run goes again").json(), ResultFile::open(folder.path("growing.h5")).unwrap());
    assert!(json["passes"] == 2 && json["other_steps"].as_u64() > json["steps"].as_u64(), "{json}");
    assert_eq!((result.times().len(), &json["warnings"]), (15, &serde_json::json!([])));
    for (at, &t) in result.times().iter().enumerate() {
        let u = result.field("u", at).unwrap();
        for (x, value) in u.axes()[0].iter().zip(u.values()) {
            assert_near(
                *value,
                1.0 + (3.0 * x).cos() * (-t).exp() + 1e-6 * t.exp() * x.cos(),
                1e-4 * u.max(),
            );
        }
    }
    let rows = result.series("time").unwrap();
    assert!(rows.windows(2).all(|pair| pair[0] < pair[1] && pair[1] - pair[0] <= 1.0));
}

#[test]
fn the_steps_are_those_of_the_run_that_is_kept() {
    let (file, mut sizes) =
        (ProblemFile::parse("case", include_str!("../../exact/viscous-shock.toml"), &[]).unwrap(), 0.0);
    let add = |state: &State| {
        sizes += state.last_step();
        Ok(())
    };
    let solution = file.simulation().observe(Every::steps(1), add).run_until(file.end_time()).unwrap();
    let summary = solution.summary();
    assert_eq!(summary.steps_by_scheme.iter().map(|(_, steps)| steps).sum::<usize>(), summary.steps);
    assert!(summary.other_steps > summary.steps / 2 && sizes <= file.end_time() + 1e-12);
}

#[test]
fn chaos_gets_a_warning_with_about_the_true_error() {
    let text = "grid = { x = { range = [0, 36], periodic = true }, tolerance = 1e-3 }\ntime.end = 600\noutput.every = 100
        fields.u = { equation = 'u_t = -u*u_x - u_xx - u_xxxx', initial = 'cos(pi*x/18)*(1 + sin(pi*x/18)) + sin(pi*x/6)/9' }";
    let solution = solve(text, &[]);
    assert_warns(&solution, &["misses `grid.tolerance`", "chaos"]);
    let other = solve(
        text,
        &[
            "grid.x={ range = [0, 36], periodic = true, intervals = 96, degree = 'fourier' }",
            "!grid.tolerance",
        ],
    );
    let ratio = solution.summary().estimated_errors[0].1 / distance(&solution, &other, Norm::Max);
    assert!((0.3..3.0).contains(&ratio) && solution.summary().passes <= 3, "{ratio}");
}

#[test]
fn a_run_that_leaves_an_unstable_solution_says_so_though_its_companion_follows_it() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-6 }\ntime.end = 4\nparameters = { U = '3 + exp(-t)*cos(pi*x) + exp(-t)', w = 'u - U' }
        [fields.u]
        equation = 'u_t = u_xx/pi^2 - exp(-t) + 30*(w - w^3)'
        initial = 'U'\nexact = 'U'\nboundary.all.derivative = 0";
    let solution = solve(text, &[]);
    assert_near(max_error(&solution), 1.0, 1e-3);
    assert_warns(&solution, &["misses `grid.tolerance`"]);
}

#[test]
fn an_ignition_that_comes_a_little_late_in_the_companion_is_no_miss() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-5 }\ntime.end = 2e4
        fields.u = { equation = 'u_t = u_xx + u^2 - u^3', initial = '1e-4*(1 + cos(pi*x)/2)', boundary.all.derivative = 0 }";
    let solution = solve_quietly(text, &[]);
    assert_near(solution.field("u").unwrap().min(), 1.0, 1e-5);
    assert_eq!(solution.summary().passes, 1);
}

#[test]
fn a_grid_gets_coarser_and_each_change_conserves_what_is_stored() {
    for (storage, stored) in [("u_t", "u"), ("(1 + x^2)*u_t", "(1 + x^2)*u"), ("dt(u + u^3)", "u + u^3")] {
        let text = format!(
            "grid = {{ x.range = [0, 1], geometry = 'spherical', tolerance = 1e-5 }}\ntime.end = 0.3\nresults.total = 'integral({stored})'
            fields.u = {{ equation = '{storage} = div((1 + u)*grad(u))', initial = 'exp(-((x - 0.6)/0.01)^2)', boundary.all.inflow = 0 }}"
        );
        let (file, mut seen) = (ProblemFile::parse("case", text, &[]).unwrap(), Vec::new());
        let note = |state: &State| {
            seen.push((state.field("u")?.shape()[0], state.result("total")?));
            Ok(())
        };
        file.simulation().observe(Every::times([1e-5, 1e-4, 1e-3, 1e-2, 0.1]), note).run_until(0.3).unwrap();
        assert!(seen.iter().any(|(nodes, _)| 2 * seen[6].0 < *nodes), "{storage}: {seen:?}");
        // Newton's method lets a nonlinear storage drift by 7e-8 on a given grid too.
        let drift = if stored == "u + u^3" { 1e-7 } else { 1e-10 };
        seen.iter().for_each(|(_, total)| assert_near(total / seen[0].1, 1.0, drift));
    }
}

#[test]
fn a_flux_and_a_scalar_are_held_though_their_field_hardly_changes() {
    let text = "grid = { x.range = [0, 0.01], y.range = [0, 0.02] }\ntime.end = 0.2
        parameters.ripple = '0.01*exp(-1.25*(pi/0.01)^2*1e-4*t)*sin(pi*x/0.01 + 1)*cos(pi*y/0.02 + 2)'
        fields.T = { equation = 'T_t = 1e-4*laplace(T)', initial = '300 + ripple', boundary.all.value = '300 + ripple' }
        scalars.dose = { equation = 'dose_t = at(T - 300, 0.003, 0.004)', initial = 0 }
        results.top = 'flux(T, y_max)'";
    let (solution, rate) = (solve_quietly(text, &[]), 1.25 * PI * PI);
    let flux = 1e-4 * 0.01 * (-0.2 * rate).exp() * 2f64.sin() * 1f64.cos();
    assert_near(solution.result("top").unwrap() / flux, 1.0, 2e-4);
    let dose = 0.01 * (0.3 * PI + 1.0).sin() * (0.2 * PI + 2.0).cos() * (1.0 - (-0.2 * rate).exp()) / rate;
    assert_near(solution.scalar("dose").unwrap() / dose, 1.0, 1e-4);
}

#[test]
fn an_integral_that_vanishes_is_no_cause_for_a_warning() {
    let text = "grid = { x.range = [0, 1], y.range = [0, 1] }\ntime.end = 0.1\nparameters.U = 'exp(-t)*sin(x)'
        fields.u = { equation = 'u_t = laplace(u)', initial = 'U', boundary = { x_min.value = 0, x_max.value = 'U', all.inflow = 0 } }
        results = { error = 'integral(abs(u - U))', across = 'integral(u_y^2)', closed = 'flux(u, y_min)' }";
    assert!(solve_quietly(text, &[]).results().unwrap().iter().all(|(_, value)| value.abs() < 1e-5));
}

#[test]
fn a_shock_is_left_out_and_the_log_says_so() {
    let folder = Folder::new();
    std::fs::write(folder.path("shock.toml"), include_str!("../../exact/shock.toml")).unwrap();
    let outcome =
        folder.advecta(&["run", "shock.toml", "--json"]).expect(0).says("`u` has a shock or a jump");
    assert_eq!(outcome.json()["warnings"], serde_json::json!([]));
}

#[test]
fn a_study_covers_results_and_scalars() {
    let folder = Folder::new();
    let more = [
        "--set=results.peak=maximum(u^2)",
        "--set=scalars.s={ equation = 's_t = mean(u)', initial = 0 }",
        "--set=time.scheme=sdirk",
    ];
    let study = folder
        .advecta(&[&["converge", "heat.toml", "--json", "--refine=space", "--levels=3"], &more[..]].concat());
    let json = study.expect(0).json();
    for name in ["u", "peak", "s"] {
        let [coarse, fine] = [0, 1].map(|level| json["levels"][level]["distances"][name].as_f64().unwrap());
        assert_near((coarse / fine).log2(), 2.0, 0.2);
    }
    assert!(json["levels"][2]["results"]["s"]["value"].is_number());
}

#[test]
fn more_outputs_than_any_run_can_give_are_refused() {
    Folder::new()
        .advecta(&["check", "heat.toml", "--set=output.every=1e-12"])
        .expect(2)
        .says("a run gives at most 1e10");
    let file = ProblemFile::parse("heat.toml", HEAT, &[]).unwrap();
    let error = file.simulation().observe(Every::time(1e-11), |_| Ok(())).run_until(1.0).unwrap_err();
    assert!(error.to_string().contains("makes 1e11 of them"), "{error}");
}

#[test]
#[ignore = "second tier"]
fn a_long_run_says_early_how_long_why_and_what_would_help() {
    let long = ["--set=time.end=1e7", "--unset=output", "--max-wall-time=12s"];
    let outcome = Folder::new().advecta(&[&["run", "heat.toml"], &long[..]].concat()).expect(75);
    outcome.says("this run will take about").says("their size is fixed").says("a longer `time.step`");
}
