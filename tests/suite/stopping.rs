//! Steady states, and conditions that stop a run.

use advecta::prelude::*;
use advecta::{ProblemFile, Stop};

use crate::support::*;

#[test]
fn a_steady_state_needs_no_end_time() {
    // Bratu's problem: u = 2 log(cosh(a) / cosh(a x)), with 2 a^2 = lambda cosh(a)^2.
    let bratu = r#"
        parameters.a = 0.5
        grid.x = { range = [-1, 1], intervals = 2000 }
        fields.u = { diffusion = 1, source = "2*a^2/cosh(a)^2*exp(u)", initial = 0, exact = "2*log(cosh(a)/cosh(a*x))", boundary.all.value = 0 }
        time.steady = true
    "#;
    for changes in [&[][..], &["time.step=0.1"]] {
        let solution = solve(bratu, changes);
        assert!(max_error(&solution) < 1e-7 && solution.steps() < 1000);
        assert_eq!(solution.summary().stop, Some(Stop::Steady));
    }
    assert_eq!(solve(bratu, &["time.end=1"]).summary().stop, None);
}

#[test]
fn a_slow_drift_is_not_steady() {
    let two_rates =
        ["time={ steady = true }", "fields.u.boundary={ all.inflow = 0 }", "fields.u.source=1e-7*(2 - u)"];
    assert_near(value_at(&solve(HEAT, &two_rates), "u", [0.5]), 2.0, 2e-6);
    let slower = [two_rates[0], two_rates[1], "fields.u.source=1e-10*(2 - u)"];
    assert_near(value_at(&solve(HEAT, &slower), "u", [0.5]), 2.0, 2e-6);
    let endless = try_solve(HEAT, &[two_rates[0], "fields.u={ diffusion = 0, initial = 0, source = 1 }"]);
    assert!(endless.unwrap_err().to_string().contains("no reason to stop"));
}

#[test]
fn a_condition_is_located_within_the_step() -> Result<()> {
    let rate = 0.5 + (40.0 * (std::f64::consts::PI / 40.0).sin()).powi(2);
    for (time, accuracy) in [("time={ end = 1 }", 1e-6), ("time={ end = 1, step = 1e-3 }", 1e-6)] {
        let simulation = ProblemFile::parse("heat", HEAT, &[time])?.simulation();
        let mut run = simulation.stop_when(|state| Ok(state.field("u")?.max() < 0.5)).start()?;
        run.advance_to(f64::INFINITY)?;
        assert_near(run.time(), 2f64.ln() / rate, accuracy);
        assert_near(run.field("u")?.max(), 0.5, 1e-11);
        assert_eq!(run.stop(), Some(Stop::Condition));

        run.advance_to(0.2)?;
        assert_near(run.field("u")?.max(), (-0.2 * rate).exp(), 2e-6);
        assert_eq!((run.time(), run.stop()), (0.2, None));
    }
    Ok(())
}

#[test]
fn a_file_stops_when_its_condition_holds_at_some_node() {
    let folder = Folder::new();
    let growth = "--set=fields.u={ diffusion = 0, initial = 'x', source = 'u' }";
    let summary = folder
        .advecta(&["run", "heat.toml", "--json", growth, "--set=time={ end = 9, stop = 'u > 3' }"])
        .expect(0)
        .json();
    assert_eq!((&summary["status"], &summary["stop"]), (&"finished".into(), &"condition".into()));
    assert_near(folder.dataset("heat.h5", "time")[1], 3f64.ln(), 2e-6);
    assert_eq!(solve(HEAT, &["time.stop=u > 0.5"]).steps(), 0);
}

#[test]
fn neither_data_that_move_later_nor_a_drift_below_round_off_are_steady() {
    let later = [
        "time={ steady = true, end = 100 }",
        "fields.u.source=0",
        "fields.u.boundary={ all.value = 't > 50' }",
    ];
    assert_near(value_at(&solve(HEAT, &later), "u", [0.5]), 1.0, 1e-6);
    let drift = [
        "time={ steady = true }",
        "grid.x.intervals=1000",
        "fields.u.boundary={ all.inflow = 0 }",
        "fields.u.initial=300",
    ];
    assert_near(
        value_at(&solve(HEAT, &[&drift[..], &["fields.u.source=1e-7*(400 - u)"]].concat()), "u", [0.5]),
        400.0,
        4e-4,
    );
}
