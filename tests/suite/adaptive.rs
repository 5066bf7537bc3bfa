//! Runs with no setting but the tolerance.

use advecta::prelude::*;
use advecta::{ProblemFile, Solution};

use crate::published::BRUSSELATOR;
use crate::support::*;

/// A shipped problem on a grid of `n` intervals along `axes`, with adaptive steps.
fn adaptive(name: &str, axes: &str, n: usize, more: &[&str]) -> ProblemFile {
    let mut changes: Vec<String> = axes.chars().map(|axis| format!("grid.{axis}.intervals={n}")).collect();
    changes.extend(
        ["time.tolerance=1e-6", "time.scheme=auto"].iter().chain(more).map(|change| change.to_string()),
    );
    ProblemFile::read(shipped(name), &changes.iter().map(String::as_str).collect::<Vec<_>>()).unwrap()
}

fn run(file: &ProblemFile, scheme: Scheme, tolerance: f64) -> Solution {
    file.simulation().scheme(scheme).tolerance(tolerance).run_until(file.end_time()).unwrap()
}

fn relative_error(solution: &Solution, reference: &Solution) -> f64 {
    let of_field = |name| {
        let truth = reference.field(name).unwrap();
        solution.field(name).unwrap().minus(&truth).unwrap().norm(Norm::Max) / truth.norm(Norm::Max)
    };
    reference.field_names().map(of_field).fold(0.0, f64::max)
}

#[test]
#[ignore = "second tier"]
fn the_error_follows_the_tolerance() {
    let files = [
        adaptive("paper-1", "", 0, &[]),
        adaptive("paper-2", "", 0, &[]),
        adaptive("paper-3", "", 0, &[]),
        adaptive("paper-4", "", 0, &[]),
        adaptive("stiff-brusselator", "", 0, &[]),
        adaptive("kpz2d", "xy", 40, &[]),
        adaptive("patchy2d", "xy", 40, &[]),
        adaptive("gray-scott", "xy", 64, &["time.end=200"]),
        adaptive("fisher3d", "xyz", 12, &[]),
        adaptive("patchy3d", "xyz", 12, &[]),
        ProblemFile::parse("brusselator", BRUSSELATOR, &[]).unwrap(),
    ];
    for file in files {
        // At a single time the error may be passing through zero.
        let at_two_times = |scheme, tolerance| {
            [0.7, 1.0].map(|share| {
                file.simulation()
                    .scheme(scheme)
                    .tolerance(tolerance)
                    .run_until(share * file.end_time())
                    .unwrap()
            })
        };
        let references = at_two_times(Scheme::Bdf, 1e-11);
        let tolerances = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8];
        let errors = tolerances.map(|tolerance| {
            let solutions = at_two_times(Scheme::Auto, tolerance);
            relative_error(&solutions[0], &references[0]).max(relative_error(&solutions[1], &references[1]))
        });
        assert!(
            errors.iter().zip(tolerances).all(|(error, tolerance)| *error <= 10.0 * tolerance),
            "{file:?}: {errors:?}"
        );
        let slope = (errors[0] / errors[5]).log10() / 5.0;
        assert!(errors.is_sorted_by(|a, b| a >= b) && (0.6..1.2).contains(&slope), "{file:?}: {errors:?}");
    }
}

#[test]
fn each_scheme_with_an_error_estimate_keeps_its_tolerance() {
    let file = adaptive("kpz2d", "xy", 16, &[]);
    let reference = run(&file, Scheme::Rk3, 1e-11);
    for scheme in
        [Scheme::PredictorCorrector, Scheme::FilteredCorrector, Scheme::Rk3, Scheme::Sbdf, Scheme::Bdf]
    {
        for tolerance in [1e-3, 1e-6] {
            let error = relative_error(&run(&file, scheme, tolerance), &reference);
            assert!(error <= 10.0 * tolerance, "{scheme}: {error:e} at {tolerance:e}");
        }
    }
}

#[test]
fn the_papers_examples_take_a_tenth_of_the_steps_of_algorithm_2() {
    for (name, centre, most_steps) in
        [("paper-1", 2.7219840291, 640), ("paper-2", 1.0178761090, 160), ("paper-4", 1.7896079322, 2560)]
    {
        let file = adaptive(name, "", 0, &[]);
        let solution = run(&file, Scheme::Auto, 1e-6);
        assert_near(value_at(&solution, "u", [0.5]), centre, 1e-6);
        assert!(distance(&solution, &run(&file, Scheme::Auto, 1e-10), Norm::Max) < 1e-6);
        assert!(
            solution.steps() + solution.summary().rejected <= most_steps,
            "{name}: {:?}",
            solution.summary()
        );
    }
}

#[test]
fn example_3_goes_implicit_and_says_why() {
    let folder = Folder::new();
    let summary =
        folder.advecta(&["run", &shipped("paper-3"), "--json"]).expect(0).says("to bdf, because").json();
    assert!(summary["steps"].as_u64().unwrap() <= 3000 && summary["scheme"] == "bdf", "{summary}");
    assert_near(folder.dataset("paper-3.h5", "u")[501 + 250], 2.13124, 5e-5);
}

#[test]
fn the_stiff_brusselator_in_one_two_and_three_dimensions() {
    let line = solve(shipped_text("stiff-brusselator"), &[]);
    for (name, rms) in [("u", 0.530857), ("v", 3.640395), ("w", 1.999990)] {
        let field = line.field(name).unwrap();
        assert_near(
            (field.values().iter().map(|value| value * value).sum::<f64>() / 201.0).sqrt(),
            rms,
            1e-5,
        );
    }
    assert!(line.steps() <= 500);

    let plane = ["grid.y={ range = [0, 1], intervals = 48 }", "parameters.bump=0.1*sin(pi*x)*sin(pi*y)"];
    let cube = ["y", "z"].map(|axis| format!("grid.{axis}={{ range = [0, 1], intervals = 14 }}"));
    let cube = [&cube[0], &cube[1], "parameters.bump=0.1*sin(pi*x)*sin(pi*y)*sin(pi*z)"];
    for file in
        [adaptive("stiff-brusselator", "x", 48, &plane), adaptive("stiff-brusselator", "x", 14, &cube)]
    {
        let solution = run(&file, Scheme::Auto, 1e-6);
        assert!(
            solution.steps() <= 2 * line.steps()
                && relative_error(&solution, &run(&file, Scheme::Bdf, 1e-8)) < 1e-5
        );
    }
}

#[test]
fn robertsons_kinetics_give_the_published_values() {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 4 }
        fields.a = { diffusion = 0, initial = 1, source = "1e4*b*c - 0.04*a" }
        fields.b = { diffusion = 0, initial = 0, source = "0.04*a - 1e4*b*c - 3e7*b^2" }
        fields.c = { diffusion = 0, initial = 0, source = "3e7*b^2" }
        time.end = 40
    "#;
    let solution = solve(text, &[]);
    for (name, value) in [("a", 0.715827069), ("b", 9.18553476e-6), ("c", 0.284163746)] {
        assert_near(value_at(&solution, name, [0.5]) / value, 1.0, 1e-5);
    }
    assert!(solution.steps() < 1000, "{:?}", solution.summary());
}

#[test]
fn nothing_stiff_means_no_solves() {
    let summary =
        run(&adaptive("gray-scott", "xy", 64, &["time.end=200"]), Scheme::Auto, 1e-6).summary().clone();
    assert_eq!((&*summary.scheme, summary.factorizations), ("rk3", 0));
}

#[test]
fn factors_are_reused_and_their_cap_changes_no_result() -> Result<()> {
    let file = adaptive("kpz2d", "xy", 150, &[]);
    let simulation =
        || file.simulation().linear_solver(advecta::Linear::Cholesky).observe(Every::time(0.05), |_| Ok(()));
    let (free, capped) = (simulation().run_until(0.5)?, simulation().factor_memory(0).run_until(0.5)?);
    assert!(10 * free.summary().factorizations < free.steps(), "{:?}", free.summary());
    assert!(distance(&free, &capped, Norm::Max) < 1e-12);
    Ok(())
}

#[test]
fn steps_land_on_output_times_and_keep_their_accuracy() -> Result<()> {
    let exact = |t: f64| (-t * (0.5 + (40.0 * (std::f64::consts::PI / 40.0).sin()).powi(2))).exp();
    for times in [(0..=100).map(|i| f64::from(i) / 500.0).collect(), vec![0.0, 0.013, 0.1, 0.1 + 1e-12, 0.2]]
    {
        let mut seen = Vec::new();
        let simulation =
            ProblemFile::parse("heat", HEAT, &["time={ end = 1 }"])?.simulation().scheme(Scheme::Sbdf);
        let simulation = simulation.observe(Every::times(times.clone()), |state| {
            seen.push(state.time());
            state.field("u").map(|u| assert_near(u.max(), exact(state.time()), 3e-6))
        });
        simulation.run_until(0.2)?;
        assert_eq!(seen, times);
    }
    Ok(())
}

#[test]
fn data_may_jump() {
    // What is switched on at t = 0.3 has, by t = 0.35, done what it does in 0.05 from the start.
    for setting in ["boundary.x_min.value", "boundary.x_min.inflow", "source"] {
        let run = |data: &str, end: f64, tolerance: f64| {
            let rest = ["grid.x.intervals=1000", "fields.u.initial=0", "fields.u.source=0"].map(String::from);
            solve_with(
                HEAT,
                &[
                    &rest[..],
                    &[
                        format!("fields.u.{setting}={data}"),
                        format!("time={{ end = {end}, tolerance = {tolerance} }}"),
                    ],
                ]
                .concat(),
            )
        };
        assert!(relative_error(&run("t > 0.3", 0.35, 1e-6), &run("1", 0.05, 1e-9)) < 1e-5, "{setting}");
    }
    let pulse = [
        "fields.u={ diffusion = 0, initial = 1, source = 'abs(t - 0.7) < 1e-3' }",
        "time={ end = 1, max_step = 1e-3 }",
    ];
    assert_near(value_at(&solve(HEAT, &pulse), "u", [0.5]), 1.002, 1e-5);
}

#[test]
fn step_control_survives_a_constant_state_and_a_trial_that_is_not_a_number() {
    let closed = ["fields.u.initial=1", "fields.u.boundary={ all.inflow = 0 }", "time={ end = 1.9 }"];
    assert_near(
        value_at(&solve(HEAT, &[&closed[..], &["fields.u.source=0"]].concat()), "u", [0.5]),
        1.0,
        1e-14,
    );
    assert_near(
        value_at(&solve(HEAT, &[&closed[..], &["fields.u.source=-sqrt(u)"]].concat()), "u", [0.5]),
        0.0025,
        1e-7,
    );
}

#[test]
fn units_change_neither_the_error_nor_the_steps() {
    // Powers of two scale every number exactly.
    let [small, large] = [-40, 50].map(|power| {
        let changes = [
            format!("fields.u.initial=2^{power}*x*(1 - x)"),
            "fields.v={ diffusion = 0, initial = 1, source = '-v' }".into(),
        ];
        solve_with(HEAT, &[&changes[..], &["time={ end = 0.3 }".into()]].concat())
    });
    assert_eq!(
        (small.steps(), value_at(&small, "u", [0.5]) * 2f64.powi(90)),
        (large.steps(), value_at(&large, "u", [0.5]))
    );
}

#[test]
fn with_a_fixed_step_auto_goes_implicit_rather_than_blow_up() {
    let solution = solve(shipped_text("paper-1"), &["time={ end = 0.5, step = 1e-3 }"]);
    assert_near(value_at(&solution, "u", [0.5]), 2.721984, 1e-5);
    assert_eq!(solution.summary().scheme, "bdf");
}

#[test]
fn forcing_that_comes_and_goes_is_never_skipped() {
    for (source, mean) in [("max(0, sin(2*pi*t))", std::f64::consts::FRAC_1_PI), ("sin(2*pi*t) > 0", 0.5)] {
        for end in [7, 29, 30, 32, 33, 40, 60] {
            let changes = [
                "fields.u.initial=0",
                "fields.u.boundary={ all.inflow = 0 }",
                &format!("time={{ end = {end} }}"),
                &format!("fields.u.source={source}"),
            ];
            assert_near(value_at(&solve(HEAT, &changes), "u", [0.5]) / (mean * f64::from(end)), 1.0, 5e-5);
        }
    }
}

#[test]
fn a_fast_exchange_between_fields_at_a_wall_conserves_their_sum() {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 100 }
        fields.a = { diffusion = 1, initial = 1, boundary = { all.inflow = 0, x_min.inflow = "1e6*(b - a)" } }
        fields.b = { diffusion = 0.5, initial = 0, boundary = { all.inflow = 0, x_min.inflow = "1e6*(a - b)" } }
        time.end = 100
    "#;
    let solution = solve(text, &[]);
    ["a", "b"].into_iter().for_each(|name| assert_near(value_at(&solution, name, [0.5]), 0.5, 5e-6));
    assert!(solution.steps() < 2000, "{:?}", solution.summary());
}

#[test]
fn a_clock_that_starts_in_1970_is_no_blow_up() {
    let run = |start: f64| {
        solve_with(
            HEAT,
            &[
                "grid.x.intervals=500".into(),
                "fields.u.initial=1".into(),
                format!("time={{ start = {start}, end = {} }}", start + 0.25),
            ],
        )
    };
    assert!(relative_error(&run(1.7e9), &run(0.0)) < 1e-5);
}

#[test]
fn the_reference_cases_need_no_setting() {
    // On each case's own grid, adaptive steps must agree with many fixed ones, which other tests compare with the truth.
    let ring = "grid.x={ range = [0, 1], intervals = 100, periodic = true }";
    let plane = ["grid.x={ range = [-1, 1], intervals = 20 }", "grid.y={ range = [-1, 1], intervals = 20 }"];
    let cases: [(&[&str], &str); 11] = [
        (&[], "diffusion = 1e-3, initial = 0, boundary = { x_min.value = 0, x_max.value = '100*sin(t)' }"),
        (
            &[],
            "diffusion = 1, initial = 'cos(x)', boundary = { x_min.derivative = 0, x_max.robin = { a = 1, b = 1, g = 0 } }",
        ),
        (&[], "diffusion = 0.1, velocity = 1, initial = 1, boundary.all.inflow = 0"),
        (&[], "diffusion = 0.002, velocity = 1, initial = 'x', boundary.all.value = 'x'"),
        (&[], "diffusion = 'if(x < 0.52, 1, 100)', initial = 0, boundary.all.value = 'x'"),
        (&[], "diffusion = '0.02*u', initial = 'max(0, 1 - 25*(x - 0.5)^2)', boundary.all.inflow = 0"),
        (&["grid.geometry=spherical"], "diffusion = 1, initial = 'x^2/2', boundary.all.derivative = 1"),
        (&[ring], "diffusion = 't/40', velocity = 't/3', initial = 'sin(2*pi*x)'"),
        (&[ring], "diffusion = 0.001, velocity = 1, initial = 'sin(2*pi*x)'"),
        (
            &plane,
            "diffusion = [[0.2, 0.1], [0.1, 0.1]], initial = 'sin(x + y)', boundary.all.value = 'exp(-t/2)*sin(x + y)'",
        ),
        (
            &[plane[0], plane[1], "grid.hole=x > 0 and y > 0"],
            "diffusion = 0.1, initial = 1, boundary.all.value = 0",
        ),
    ];
    for (grid, field) in cases {
        let field = format!("fields.u={{ {field} }}");
        let run = |time: &str| solve(HEAT, &[grid, &[&field, time]].concat());
        let (adaptive, fixed) =
            (run("time={ end = 1 }"), run("time={ end = 1, step = 1e-4, scheme = 'predictor-corrector' }"));
        assert!(relative_error(&adaptive, &fixed) < 1e-5, "{field}: {}", relative_error(&adaptive, &fixed));
    }
}

#[test]
fn the_highest_order_does_not_hold_on_at_its_stability_limit() {
    // At order 6 the reactions limit the step to about 0.4, and at order 4 to 2.
    let file = adaptive("gray-scott", "xy", 192, &["time.end=1000"]);
    let steps = run(&file, Scheme::Sbdf, 1e-6).steps();
    assert!(steps < 900, "{steps}");
}
