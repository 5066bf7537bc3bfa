//! Warnings where the grid cannot carry the solution, and none where it can.

use crate::support::*;

/// The problem on a grid whose last axis of so many has the `intervals`, with that axis written as `§`, and a unit flow along it as `[flow]`.
fn along_last(dimension: usize, intervals: usize, rest: &str) -> String {
    let names = &["x", "y", "z"][..dimension];
    let axis = |(at, name): (usize, &&str)| {
        format!(
            "grid.{name} = {{ range = [0, 1], intervals = {} }}\n",
            if at + 1 == dimension { intervals } else { 3 }
        )
    };
    let zeros = "0, ".repeat(dimension - 1);
    names.iter().enumerate().map(axis).collect::<String>()
        + &rest.replace('§', names[dimension - 1]).replace("[flow", &format!("[{zeros}1"))
}

#[track_caller]
fn assert_silent(text: &str, changes: &[&str]) {
    assert_eq!(solve(text, changes).summary().warnings, [""; 0]);
}

#[test]
fn central_differences_that_wiggle_are_named_with_their_remedy() {
    let pipe = "time.end = 2
        fields.u = { diffusion = 1e-3, velocity = [flow], initial = 0, boundary = { §_min.value = 1, §_max.value = 0, all.inflow = 0 } }";
    for (dimension, axis) in [(1, "the x axis"), (2, "the y axis"), (3, "the z axis")] {
        let text = along_last(dimension, 40, pipe);
        assert_warns(
            &solve(&text, &["fields.u.advection=central"]),
            &["wiggles", "near x = ", "\"limited\"", axis],
        );
        // The layer at the outflow is one cell wide, but in the right place.
        assert_silent(&text, &[]);
        assert_silent(&text, &["fields.u.advection=central", "fields.u.diffusion=0.02"]);
    }
}

#[test]
fn a_front_whose_speed_is_set_by_the_grid_is_named() {
    let front = "time.end = 10
        fields.u = { diffusion = 1e-5, source = '10*u*(1 - u)*(u - 0.3)', initial = '§ < 0.2', boundary.all.inflow = 0 }";
    for dimension in 1..=3 {
        assert_warns(
            &solve(along_last(dimension, 50, front), &[]),
            &["reaction front", "sets its speed", "refine the"],
        );
    }
    assert_silent(&along_last(1, 1500, front), &[]);
}

#[test]
fn a_narrow_source_that_moves_is_named() {
    let laser = "time.end = 1
        fields.u = { diffusion = 0.1, source = 'exp(-((§ - 0.1 - 0.77*t)/0.002)^2)', initial = 0, boundary.all.inflow = 0 }";
    for dimension in 1..=2 {
        assert_warns(
            &solve(along_last(dimension, 20, laser), &["time.tolerance=1e-3"]),
            &["narrower than a cell", "refine"],
        );
    }
    assert_silent(&along_last(1, 20, &laser.replace("0.002", "0.1")), &[]);

    let top_hat = laser.replace("exp(-((§ - 0.1 - 0.77*t)/0.002)^2)", "abs(§ - 0.1 - 0.77*t) < 0.002");
    assert_warns(&solve(along_last(1, 20, &top_hat), &["time.tolerance=1e-3"]), &["narrower than a cell"]);
    assert_silent(&along_last(1, 40, &top_hat.replace("0.002", "0.09")), &["time.tolerance=1e-3"]);
    let on_a_side = along_last(2, 20, &laser.replace("source", "boundary.x_min.inflow"));
    assert_warns(
        &solve(&on_a_side, &["time.tolerance=1e-3"]),
        &["the inflow of `u` is narrower than a cell"],
    );
    assert_silent(&on_a_side.replace("0.002", "0.1"), &["time.tolerance=1e-3"]);
}

#[test]
fn a_strip_between_the_nodes_of_a_side_or_of_a_flow_is_named() {
    let plate = along_last(
        2,
        10,
        "time.end = 0.1\nfields.u = { diffusion = 1, initial = 'x', boundary.all.inflow = 0 }",
    );
    for (setting, what) in
        [("boundary.x_min.value=STRIP", "boundary value"), ("velocity=['STRIP', 0]", "velocity")]
    {
        let change = |strip: &str| format!("fields.u.{}", setting.replace("STRIP", strip));
        assert_warns(
            &solve(&plate, &[&change("abs(y - 0.53) < 0.01")]),
            &[what, "between the nodes near", "y = 0.5"],
        );
        assert_silent(&plate, &[&change("abs(y - 0.53) < 0.2")]);
    }
}

#[test]
fn a_smooth_field_that_grows_fast_is_no_front() {
    let ripple = "time.end = 1\nfields.u = { diffusion = 1e-4, source = '9*u', initial = '2 + cos(2*pi*x)', boundary.all.inflow = 0 }";
    assert_silent(&along_last(1, 16, ripple), &[]);
}

#[test]
fn a_sharp_front_in_the_right_place_is_a_line_in_the_log() {
    let melting = "time = { end = 0.2, tolerance = 1e-4 }
        fields.H = { diffusion = 'H > 1', initial = 0, boundary = { x_min.value = 1.2, x_max.inflow = 0 } }";
    let folder = Folder::new();
    std::fs::write(folder.path("case.toml"), along_last(1, 30, melting)).unwrap();
    let outcome = folder.advecta(&["run", "case.toml"]).expect(0).says("one interval wide");
    assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
}

#[test]
fn fixed_steps_that_stride_over_a_pulse_say_so() {
    let pulsed = ["fields.u.source=1e4*exp(-((t - 0.0537)/1e-4)^2)"];
    assert_warns(&solve(HEAT, &pulsed), &["the source", "step"]);
    assert_silent(HEAT, &["fields.u.source=exp(-((t - 0.0537)/0.05)^2)"]);
}

#[test]
fn a_pole_without_an_integral_is_refused() {
    let error = try_solve(HEAT, &["fields.u.source=1/(x - 0.512)^2"]).err().unwrap().to_string();
    assert!(error.contains("pole near x = 0.5"), "{error}");
}

#[test]
fn a_switch_that_moves_ends_with_the_name_of_its_fault() {
    let thermostat = "time.end = 10
        fields.u = { diffusion = 1, source = '10*(u < 20 + sin(t)) - 0.1*u', initial = 10, boundary.all.inflow = 0 }";
    let error = try_solve(along_last(1, 4, thermostat), &[]).err().unwrap().to_string();
    assert!(error.contains("chatters") && error.contains("smooth the switch"), "{error}");
}
