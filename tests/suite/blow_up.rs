//! A run that blows up says when, where and why, and its advice works.

use advecta::{BlowUp, Error};

use crate::support::*;

fn blow_up(text: &str, overrides: &[&str]) -> BlowUp {
    match try_solve(text, overrides) {
        Err(Error::BlowUp(blow_up)) => *blow_up,
        other => panic!("expected a blow-up, got {other:?}"),
    }
}

#[test]
fn example_3_on_a_uniform_grid_stops_and_keeps_what_came_before() {
    let folder = Folder::new();
    let arguments = ["run", &shipped("paper-3-uniform"), "--json", "--set", "output.every=0.001"];
    let summary = folder.advecta(&arguments).expect(3).says("blew up at t = 0.00").says("too coarse").json();
    assert_eq!(summary["status"], "blow-up");
    let (time, x) =
        (summary["blow_up"]["time"].as_f64().unwrap(), summary["blow_up"]["position"][0].as_f64().unwrap());
    assert!((0.001..=0.0064).contains(&time) && !(0.02..=0.98).contains(&x), "{summary}");
    assert!(summary["blow_up"]["suggested_step"].is_null() && summary["steps"].as_u64().unwrap() > 50);

    let (times, values) =
        (folder.dataset("paper-3-uniform.h5", "time"), folder.dataset("paper-3-uniform.h5", "u"));
    assert_eq!((&times[..2], times.last().copied()), (&[0.0, 0.001][..], summary["time"].as_f64()));
    assert!(values.len() == 501 * times.len() && values.iter().all(|value| value.is_finite()));
}

#[test]
fn a_step_over_the_cfl_limit_is_named_with_remedies_that_work() {
    for (file, centre) in [("paper-1", 2.72198), ("paper-2", 1.01788), ("paper-4", 1.78961)] {
        let (text, too_large) = (shipped_text(file), "time.step=0.5/400");
        let BlowUp { cause, suggested_step, suggested_scheme, .. } = blow_up(&text, &[too_large]);
        assert!(cause.contains("CFL limit"), "{cause}");
        let smaller_step = solve(&text, &[&format!("time.step={}", suggested_step.unwrap())]);
        let other_scheme = solve(&text, &[too_large, &format!("time.scheme={}", suggested_scheme.unwrap())]);
        assert_near(value_at(&smaller_step, "u", [0.5]), centre, 1e-5);
        assert_near(value_at(&other_scheme, "u", [0.5]), centre, 3e-5);
    }
}

#[test]
fn a_linear_instability_is_caught_before_it_overflows() {
    // The CFL number is 1.25, so 160 steps would end with finite nonsense.
    let overrides = ["grid.x.intervals=1000", "fields.u.source=4*u_x", "time.step=6.25e-4"];
    let blow_up = blow_up(HEAT, &overrides);
    assert!(blow_up.cause.contains("reaches 1.25"), "{}", blow_up.cause);
    assert!((4e-4..5e-4).contains(&blow_up.suggested_step.unwrap()));
}

#[test]
fn a_stiff_source_is_named_with_a_step_that_works() {
    let stiff = "parameters.rate=1e4";
    let blow_up = blow_up(HEAT, &[stiff]);
    assert!(blow_up.cause.contains("stiff a source"), "{}", blow_up.cause);
    let solution = solve(HEAT, &[stiff, &format!("time.step={}", blow_up.suggested_step.unwrap())]);
    assert!(solution.field("u").unwrap().max() < 1e-10 && solution.summary().warnings.is_empty());
}

#[test]
fn a_true_blow_up_is_not_blamed_on_the_step() {
    let frank_kamenetskii = r#"
        grid.x = { range = [-1, 1], intervals = 200 }
        fields.u = { diffusion = 1, source = "exp(u)", initial = 0, boundary.all.value = 0 }
        time = { end = 4, step = 1e-3, scheme = "predictor-corrector" }
    "#;
    let blow_up = blow_up(frank_kamenetskii, &[]);
    assert_near(blow_up.time, 3.5444946, 5e-3);
    assert_near(blow_up.position[0], 0.0, 0.05);
    assert!(blow_up.suggested_step.is_none() && blow_up.cause.contains("no bound"), "{}", blow_up.cause);
}

#[test]
fn sudden_forcing_is_no_instability() {
    let solution =
        solve(HEAT, &["fields.u.diffusion=1e4", "fields.u.initial=0", "fields.u.source=(10*t)^12"]);
    assert!(solution.summary().warnings.is_empty());
}

#[test]
fn finite_nonsense_from_a_baseline_scheme_comes_with_a_warning() {
    let solution = solve(HEAT, &["parameters.rate=1e3", "time.scheme=strang"]);
    assert!(solution.summary().warnings.iter().any(|warning| warning.contains("stiff")));
}

#[test]
fn a_remedy_must_give_the_right_answer_and_not_just_a_finite_one() {
    let pulse = [
        "grid.x.intervals=100",
        "fields.u.diffusion=1e-3",
        "fields.u.source=-u_x",
        "fields.u.initial=abs(x - 0.3) < 0.1",
    ];
    let with =
        |change: &str| solve(HEAT, &[&pulse[..], &["time.end=0.5", "time.step=0.025", change]].concat());
    let advice = blow_up(HEAT, &[&pulse[..], &["time.end=0.5", "time.step=0.025"]].concat());
    let steps = advice.suggested_step.map(|step| format!("time.step={step}"));
    assert!(steps.is_some() && advice.suggested_scheme.is_none_or(|scheme| scheme == "bdf"));
    assert_near(with(&steps.unwrap()).field("u").unwrap().max(), 1.0, 0.1);
    assert!(with("time.scheme=filtered-corrector").summary().warnings[0].contains("so little diffusion"));
}

#[test]
fn stiffness_that_passes_or_lies_in_a_coupling_is_warned_of() {
    let filtered = ["time.scheme=filtered-corrector", "time.end=0.42", "fields.u.diffusion=0.01"];
    let exchange =
        ["fields.u.source=120*(v - u)", "fields.v={ diffusion = 0, initial = 0, source = '120*(u - v)' }"];
    for changes in [&["fields.u.source=-300*u*exp(-t)"][..], &exchange] {
        assert!(solve(HEAT, &[&filtered[..], changes].concat()).summary().warnings[0].contains("stiff"));
    }
}

#[test]
fn growth_from_a_small_seed_is_no_blow_up() {
    let logistic = [
        "fields.u.diffusion=0.01",
        "fields.u.source=20*u*(1 - u)",
        "fields.u.initial=1e-12*sin(pi*x)",
        "time.end=30",
    ];
    let advice = blow_up(HEAT, &[&logistic[..], &["time.step=0.2"]].concat());
    let solution =
        solve(HEAT, &[&logistic[..], &[&format!("time.step={}", advice.suggested_step.unwrap())]].concat());
    assert_near(value_at(&solution, "u", [0.5]), 1.0, 1e-6);
}

#[test]
fn adaptive_steps_find_the_time_of_a_blow_up_and_never_cross_it() {
    let frank_kamenetskii = r#"
        grid.x = { range = [-1, 1], intervals = 200 }
        fields.u = { diffusion = 1, source = "exp(u)", initial = 0, boundary.all.value = 0 }
        time.end = 4
    "#;
    let found = blow_up(frank_kamenetskii, &[]);
    assert_near(found.time, 3.5444946, 1e-4);
    assert_eq!(found.position, [0.0]);
    assert_near(blow_up(&shipped_text("paper-3-uniform"), &["time={ end = 0.5 }"]).time, 0.0064, 5e-5);

    // Each of these has a pole at t = 1, and a finite solution on its other side.
    let settings = [("auto", 1e-6), ("auto", 1e-2), ("bdf", 1e-2)];
    // No error estimate is sure to see a pole in the data at a loose tolerance.
    for (source, initial, settings) in
        [("u^2", 1, &settings[..]), ("-1/(2*u)", 1, &settings), ("1/(1 - t)", 0, &settings[..1])]
    {
        for (scheme, tolerance) in settings {
            let field = format!("fields.u={{ diffusion = 0, source = '{source}', initial = {initial} }}");
            let time = format!("time={{ end = 3, scheme = '{scheme}', tolerance = {tolerance} }}");
            assert_near(blow_up(HEAT, &[&field, &time]).time, 1.0, 20.0 * tolerance);
        }
    }
}
