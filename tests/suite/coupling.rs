//! Scalars, integrals and points that act on the fields.

use advecta::prelude::*;
use advecta::{Point, ProblemFile, Scalar};

use crate::equations::assert_checks_hold;
use crate::support::{Folder, assert_near, assert_order, contents, max_error, rod, solve, try_solve};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/data/coupling");

fn text_of(name: &str) -> String {
    std::fs::read_to_string(format!("{FOLDER}/{name}.toml")).unwrap()
}

#[test]
fn the_models_meet_their_known_values() {
    for entry in std::fs::read_dir(FOLDER).unwrap() {
        let path = entry.unwrap().path();
        assert_checks_hold(&path.to_string_lossy(), &std::fs::read_to_string(&path).unwrap());
    }
}

#[test]
fn fixed_steps_keep_their_order() {
    let exact = solve(text_of("shared-resource"), &["time.tolerance=1e-11"]).field("u").unwrap().max();
    for (scheme, order) in [("bdf", 2.0), ("sdirk", 4.0)] {
        let error = |steps: i32| {
            let changes = [format!("time.step={}", 0.2 / f64::from(steps)), format!("time.scheme={scheme}")];
            let solution = solve(text_of("shared-resource"), &[&changes[0], &changes[1]]);
            (solution.field("u").unwrap().max() - exact).abs()
        };
        let errors = [8, 16].map(error);
        assert!(errors[0] / errors[1] > (order - 0.4f64).exp2(), "{scheme}: {errors:?}");
    }
    let error = |intervals: i32| {
        max_error(&solve(
            text_of("feedback"),
            &[&format!("grid.x.intervals={intervals}"), "time.tolerance=1e-9"],
        ))
    };
    assert_order(&[20, 40, 80].map(error), 2.0, 0.1);
}

#[test]
fn what_a_tank_exchanges_is_conserved() {
    let reactor = r#"
        grid = { x = { range = [0, 1], intervals = 12 }, y = { range = [0, 1], intervals = 9 } }
        fields.u = { diffusion = "0.1 + u", source = "-30*u*s", initial = "1 + x*y", boundary.all.inflow = "5*(tank - u)" }
        scalars.tank = { equation = "3*tank_t = integral(5*(u - tank), all)", initial = 4 }
        scalars.s = { equation = "s_t = integral(30*u*s)", initial = 1e-3 }
        scalars.total.equation = "total = integral(u) + 3*tank + s"
        time = { end = 1, tolerance = 1e-4 }
    "#;
    assert_near(solve(reactor, &[]).scalar("total").unwrap(), 13.251, 1e-5);
    assert_near(solve(reactor, &["time.step=0.01"]).scalar("total").unwrap(), 13.251, 1e-9);
    let linear = ["fields.u.diffusion=1", "fields.u.source=0", "scalars.s.equation=s_t = 0"];
    assert_near(solve(reactor, &linear).scalar("total").unwrap(), 13.251, 1e-9);
}

#[test]
fn closures_give_what_formulas_give() -> Result<()> {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 40 }
        scalars.tank = { equation = "3*tank_t = integral(5*(u - tank), x_max)", initial = 2 }
        time = { end = 0.5, tolerance = 1e-9 }
        [fields.u]
        diffusion = "1 + at(u, 0.3)^2"
        velocity = "tank"
        source = "-mean(u)*u"
        initial = 0
        boundary = { x_min.inflow = 0, x_max.inflow = "5*(tank - u)" }
    "#;
    let [tank, gain, probe, mean] = ["tank", "gain", "probe", "mean"].map(Scalar::new);
    let [flowing, outside, beside] = [(); 3].map(|()| tank.clone());
    let (read, level, gained) = (probe.clone(), mean.clone(), gain.clone());
    let u = Field::new("u")
        .diffusion_in_time(move |t, _| 1.0 + read.now(t).powi(2))
        .velocity_in_time(move |t, _| [flowing.now(t)])
        .initial(|_| 0.0)
        .boundary(Side::XMin, Boundary::closed())
        .boundary(
            Side::XMax,
            Boundary::nonlinear_inflow(move |t, _, [u]: [f64; 1]| 5.0 * (outside.now(t) - u)),
        );
    let problem = Problem::new(rod(1.0, 40), [u], move |p| [-level.now(p.t) * p.u[0]])?
        .with_ode(&tank, 2.0, move |t| gained.now(t) / 3.0)?
        .with_integral_over(&gain, Side::XMax, move |p: &Point<1, 1>| 5.0 * (p.u[0] - beside.now(p.t)))?
        .with_value_at(&probe, [0.3], |p: &Point<1, 1>| p.u[0])?
        .with_mean(&mean, |p: &Point<1, 1>| p.u[0])?;
    let solution = Simulation::new(problem.clone()).tolerance(1e-9).run_until(0.5)?;
    assert_near(solution.scalar("tank")?, solve(text, &[]).scalar("tank")?, 1e-7);

    let _going = Simulation::new(problem.clone()).start()?;
    let error = Simulation::new(problem.clone()).run_until(0.5).unwrap_err().to_string();
    assert!(error.contains("another run"), "{error}");
    assert!(problem.with_ode(&tank, 0.0, |_| 0.0).unwrap_err().to_string().contains("has that name"));
    Ok(())
}

#[test]
fn a_run_resumes_bit_for_bit() -> Result<()> {
    for (name, changes) in [
        ("stirred-bath", &[][..]),
        ("lake-ice", &[]),
        ("heating-programme", &[]),
        ("leaky-capacitor", &[]),
        ("crowding", &[]),
        ("crowding", &["time.step=0.03", "time.scheme=bdf"]),
    ] {
        let (folder, file) = (Folder::new(), ProblemFile::parse(name, text_of(name), changes)?);
        let simulation = |result: &str| {
            let result = SnapshotFile::new(folder.path(result)).resume(true).series(Every::steps(3));
            file.simulation().snapshots(result, Every::end())
        };
        simulation("whole.h5").run_until(file.end_time())?;
        let stopping = simulation("parts.h5").checkpoint_every(std::time::Duration::from_nanos(1));
        let stop = |state: &advecta::State| {
            if state.steps() == 20 { Err(std::io::Error::other("stop").into()) } else { Ok(()) }
        };
        assert!(stopping.observe(Every::steps(1), stop).run_until(file.end_time()).is_err());
        assert!(simulation("parts.h5").run_until(file.end_time())?.summary().resumed_at.is_some(), "{name}");
        assert!(contents(folder.path("whole.h5")) == contents(folder.path("parts.h5")), "{name}");
    }
    Ok(())
}

#[test]
fn a_finished_run_is_extended() {
    let folder = Folder::new();
    std::fs::write(folder.path("c.toml"), text_of("leaky-capacitor")).unwrap();
    folder.advecta(&["run", "c.toml", "--set=time.end=1e-3"]).expect(0);
    folder
        .advecta(&["run", "c.toml", "--resume", "--set=scalars.U.initial=11"])
        .expect(2)
        .says("has changed");
    let summary = folder.advecta(&["run", "c.toml", "--resume", "--json"]).expect(0).json();
    assert_near(summary["scalars"]["U"].as_f64().unwrap(), 12.0 * (-5f64).exp(), 1e-6);
}

#[test]
fn what_has_no_answer_is_named() {
    for (name, changes, words) in [
        (
            "stop-at-level",
            &["scalars.level.equation=level_t = 1 + level^2", "time.stop=0"][..],
            "blew up at t = 1.57",
        ),
        (
            "stop-at-level",
            &["scalars.level.equation=level^2 = -1 - mean(u)", "scalars.level.initial=3"],
            "`level`",
        ),
        (
            "stop-at-level",
            &["scalars.level.equation=level = t", "fields.u.source=level_t"],
            "its own equation must have it",
        ),
        ("stop-at-level", &["scalars.level.equation=dt(level_t) = 1"], "second derivative"),
        ("stop-at-level", &["scalars.level.equation=level = dt(mean(u))"], "has no time derivative"),
        ("stop-at-level", &["scalars.level.equation=mean(u) = t"], "do not fix `level`"),
        ("stop-at-level", &["fields.u.initial=level"], "cannot depend on a scalar"),
        ("stop-at-level", &["scalars.level.equation=level_t = 1/mean(u)"], "`level_t` is no finite number"),
        ("stop-at-level", &["time.scheme=rk3"], "use `auto`, `bdf` or `sdirk`"),
        ("heating-programme", &["fields.T.initial=250"], "would have to jump"),
        ("stirred-bath", &["scalars.bath.equation=bath_t = 1"], "`initial`"),
    ] {
        let error = try_solve(text_of(name), changes).unwrap_err().to_string();
        assert!(error.contains(words), "{changes:?}: {error}");
    }
}

/// Scalars, each with its equation and its first value, beside a field that rests.
fn lumped(scalars: &[(&str, &str, f64)], end: f64) -> advecta::Solution {
    let mut text = format!(
        "grid.x = {{ range = [0, 1], intervals = 2 }}\nfields.u = {{ diffusion = 0, initial = 1 }}\ntime.end = {end}\n"
    );
    for (name, equation, initial) in scalars {
        text += &format!("scalars.{name} = {{ equation = '{equation}', initial = {initial:e} }}\n");
    }
    let solution = solve(text, &[]);
    assert_eq!(solution.summary().warnings, [""; 0]);
    solution
}

#[test]
fn hard_equations_of_scalars_alone() -> Result<()> {
    // Hairer and Wanner give the first.
    let robertson = [
        ("a", "a_t = -0.04*a + 1e4*b*c", 1.0),
        ("b", "b_t = 0.04*a - 1e4*b*c - 3e7*b^2", 0.0),
        ("c", "c_t = 3e7*b^2", 0.0),
    ];
    assert_near(lumped(&robertson, 40.0).scalar("a")?, 0.715_827_07, 1e-5);
    assert_near(lumped(&[("b", "b_t = 1", 0.0), ("c", "c_t = b^2", 0.0)], 1.0).scalar("c")?, 1.0 / 3.0, 1e-6);
    assert_near(lumped(&[("n", "n_t = if(t < 3600, -0.02, 0.02)*n", 1e9)], 7200.0).scalar("n")?, 1e9, 1e5);
    let electrode = [("i", "i_t = 1", 0.0), ("eta", "exp(19*eta) - exp(-19*eta) = i", 0.0)];
    assert_near(lumped(&electrode, 2.0).scalar("eta")?, 1f64.asinh() / 19.0, 1e-12);
    let titration = [("Na", "Na_t = 1e-3", 0.0), ("H", "H + Na = 1e-14/H + 1", 1.0)];
    assert_near(lumped(&titration, 2000.0).scalar("H")?, 1e-14, 1e-20);
    Ok(())
}

#[test]
fn a_diode_promises_nothing_that_it_takes_back() -> Result<()> {
    // From Radau's method in SciPy.
    let rectifier = "1e-6*V_t = 1e-12*(exp((5*sin(2*pi*50*t) - V)/0.026) - 1) - V/1e4";
    assert_near(lumped(&[("V", rectifier, 0.0)], 0.1).scalar("V")?, 1.060_345, 2e-5);
    let text = format!(
        "grid.x = {{ range = [0, 1], intervals = 2 }}\nfields.V = {{ equation = '{rectifier}', initial = 0 }}\ntime.end = 0.1"
    );
    assert_near(solve(text, &[]).field("V")?.max(), 1.060_345, 2e-5);
    Ok(())
}
