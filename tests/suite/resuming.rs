//! A resumed run equals one that was never stopped, and a changed problem is refused.

use std::path::Path;
use std::time::Duration;

use advecta::prelude::*;
use advecta::{Error, ProblemFile, ResultFile, Status, Stop, Summary};

use crate::support::*;

const PLATE: &str = r#"
    grid = { x = { range = [0, 1], intervals = 14 }, y = { range = [0, 1], intervals = 12 } }
    parameters = { rate = 2, last = 0.3 }
    fields.u = { diffusion = 1, source = "rate*v - u^3 + u_x", initial = "x*y", boundary.all.value = "x*y*cos(9*t)" }
    fields.v = { diffusion = 0.1, source = "-u", initial = "random(1)", boundary.all.inflow = 0 }
    time.end = "last"
    output = { every = 0.1, series.probes.middle = [0.5, 0.3] }
"#;

/// Runs `simulation` to `end` as a chain of jobs, of which each is stopped after `stride` steps.
fn in_jobs<'a>(simulation: impl Fn() -> Simulation<'a>, end: f64, stride: usize) -> Summary {
    loop {
        let stop = |state: &advecta::State| {
            if state.steps() > 0 && state.steps().is_multiple_of(stride) {
                Err(Error::invalid("enough"))
            } else {
                Ok(())
            }
        };
        let mut run = simulation().observe(Every::steps(stride), stop).start().unwrap();
        match run.advance_to(end) {
            Ok(()) => return run.finish().unwrap().summary().clone(),
            Err(error) => assert_eq!(error.to_string(), "enough"),
        }
        if run.stop().is_some() || run.time() == end {
            return run.finish().unwrap().summary().clone();
        }
        run.checkpoint().unwrap();
    }
}

fn recorded<'a>(file: &ProblemFile, path: &Path) -> Simulation<'a> {
    file.simulation().snapshots(file.output_file().at(path).resume(true), file.output_schedule())
}

#[track_caller]
fn assert_jobs_change_nothing(text: &str, changes: &[&str], schemes: &[&str]) {
    let (folder, file) = (Folder::new(), ProblemFile::parse("case.toml", text, changes).unwrap());
    let whole =
        recorded(&file, &folder.path("whole.h5")).run_until(file.end_time()).unwrap().summary().clone();
    let stride = (whole.steps / 14).max(2) | 1;
    let pieces = in_jobs(|| recorded(&file, &folder.path("pieces.h5")), file.end_time(), stride);
    let counts = |summary: &Summary| {
        (summary.steps_by_scheme.clone(), summary.rejected, summary.linear_iterations, summary.stop)
    };
    assert_eq!(counts(&pieces), counts(&whole), "{changes:?}");
    assert!(
        pieces.resumed_at.is_some()
            && contents(folder.path("pieces.h5")) == contents(folder.path("whole.h5")),
        "{changes:?}"
    );
    assert_eq!(
        whole.steps_by_scheme.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        schemes,
        "{changes:?}"
    );
}

#[test]
fn fixed_steps_resume_bit_for_bit() {
    for scheme in ["predictor", "predictor-corrector", "filtered-corrector", "lie", "strang", "sbdf", "bdf"] {
        assert_jobs_change_nothing(PLATE, &["time.step=0.013", &format!("time.scheme={scheme}")], &[scheme]);
    }
    let stiffening = ["time.step=0.002", "fields.v.source=-3e4*t^2*v"];
    assert_jobs_change_nothing(PLATE, &stiffening, &["predictor-corrector", "bdf"]);
}

#[test]
fn adaptive_steps_resume_bit_for_bit() {
    for scheme in ["rk3", "sbdf", "bdf", "sdirk", "predictor-corrector", "filtered-corrector"] {
        assert_jobs_change_nothing(
            PLATE,
            &["time.tolerance=1e-4", &format!("time.scheme={scheme}")],
            &[scheme],
        );
    }
    assert_jobs_change_nothing(&shipped_text("stiff-brusselator"), &[], &["rk3", "sbdf", "bdf"]);
}

#[test]
fn increments_resume_bit_for_bit() {
    for solver in ["solver.linear=diagonal", "solver.linear=multigrid"] {
        let changes =
            ["grid.x.intervals=70", "grid.y.intervals=64", "time.tolerance=1e-3", "time.scheme=sbdf", solver];
        assert_jobs_change_nothing(PLATE, &changes, &["sbdf"]);
    }
}

#[test]
fn increments_with_scalars_resume_bit_for_bit() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 70 }, y = { range = [0, 1], intervals = 64 } }
        fields.u = { equation = "u_t = laplace(u) + x", initial = "y^2", boundary = { x_max.inflow = "tank - u", all.inflow = 0 } }
        scalars.tank = { equation = "tank_t = integral(u - tank, x_max)", initial = 1 }
        time = { end = 0.5, tolerance = 1e-5 }
    "#;
    assert_jobs_change_nothing(text, &[], &["sbdf"]);
}

#[test]
fn a_field_that_holds_only_round_off_resumes_bit_for_bit() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 1, degree = 10 }, y = { range = [0, 1], intervals = 2, degree = 5 } }
        fields.T = { equation = "T_t = laplace(T)", initial = "cos(pi*x)", boundary.all.derivative = 0 }
        fields.v = { equation = "v_t = laplace(v) - T_y", initial = 0, boundary.all.value = 0 }
        time = { end = 0.1, scheme = "bdf" }
    "#;
    assert_jobs_change_nothing(text, &[], &["bdf"]);
}

#[test]
fn general_equations_resume_bit_for_bit() {
    for solver in ["auto", "multigrid"] {
        assert_jobs_change_nothing(GENERAL, &[&format!("solver.linear={solver}")], &["bdf"]);
    }
    assert_jobs_change_nothing(GENERAL, &["time.step=0.02"], &["bdf"]);
    assert_jobs_change_nothing(GENERAL, &["time.step=0.02", "time.scheme=sdirk"], &["sdirk"]);
    let string = "fields.u = { equation = 'u_t = v', initial = 'sin(pi*x)', boundary.all.value = 0 }
        fields.v = { equation = 'v_t = u_xx', initial = 0 }";
    assert_jobs_change_nothing(&rod_text(string, (1.0, 100), 6.0), &[], &["rk3"]);
    assert_jobs_change_nothing(&rod_text(string, (1.0, 1000), 1.5), &[], &["rk3", "bdf", "sdirk"]);
}

#[test]
fn grids_of_high_order_and_chosen_ones_resume_bit_for_bit() {
    let elements =
        ["grid.x={ range = [0, 1], intervals = 2, degree = 6 }", "grid.y.degree=2", "fields.v.initial=x^2"];
    assert_jobs_change_nothing(
        PLATE,
        &[&elements[..], &["time.scheme=sbdf", "output.intervals=9"]].concat(),
        &["sbdf"],
    );
    let filtered = "grid.x = { range = [0, 1], periodic = true, intervals = 32, degree = 'fourier' }
        fields.u = { diffusion = 0, source = '-u*u_x', initial = 'sin(2*pi*x)' }
        time = { end = 0.4, tolerance = 1e-4, scheme = 'rk3' }";
    assert_jobs_change_nothing(filtered, &[], &["rk3"]);
    assert_jobs_change_nothing(
        include_str!("../exact/soliton.toml"),
        &["output.series.steps=1"],
        &["exponential"],
    );
    for text in [
        include_str!("../exact/quench.toml"),
        include_str!("../exact/two-layers.toml"),
        include_str!("../exact/viscous-shock.toml"),
    ] {
        assert_jobs_change_nothing(text, &["time.scheme=bdf", "output.series.steps=1"], &["bdf"]);
    }

    // The limit on the wall time also stops a run whose state may yet be taken back.
    let file = ProblemFile::parse(
        "case.toml",
        include_str!("../exact/quench.toml"),
        &["grid.tolerance=1e-2", "time.tolerance=1e-3"],
    )
    .unwrap();
    let (folder, end) = (Folder::new(), file.end_time());
    recorded(&file, &folder.path("whole.h5")).run_until(end).unwrap();
    while let Err(error) =
        recorded(&file, &folder.path("pieces.h5")).max_wall_time(Duration::from_nanos(1)).run_until(end)
    {
        assert!(matches!(error, Error::Interrupted { .. }), "{error}");
    }
    assert!(contents(folder.path("pieces.h5")) == contents(folder.path("whole.h5")));
}

/// Each job takes a single step, of the run, of its companion or of a pass that is given up.
#[test]
#[ignore = "second tier"]
fn a_run_that_goes_again_resumes_bit_for_bit_after_any_step() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-3 }\ntime.end = 0.3\noutput.every = 0.1
        fields.T = { equation = 'T_t = T_xx + 150*T*cos(5*x)', initial = '1 + sin(pi*x)', boundary.all.value = 1 }
        fields.q.equation = 'q = -T_x'\nscalars.s = { equation = 's_t = mean(q^2)', initial = 0 }";
    for changes in [
        &["scalars.s.equation='s_t = at(q_x, 0.9)'"][..],
        &["fields.T.initial=[1, 1, 1, 3, 1, 1]", "output.series.steps=3"],
    ] {
        let (folder, file) = (Folder::new(), ProblemFile::parse("case.toml", text, changes).unwrap());
        let whole = recorded(&file, &folder.path("whole.h5")).run_until(0.3).unwrap();
        let job = || {
            recorded(&file, &folder.path("pieces.h5")).max_wall_time(Duration::from_nanos(1)).run_until(0.3)
        };
        let pieces =
            std::iter::repeat_with(job).find(|outcome| !matches!(outcome, Err(Error::Interrupted { .. })));
        let counts = |summary: &Summary| {
            (summary.passes, summary.steps, summary.other_steps, summary.estimated_errors.clone())
        };
        assert_eq!(counts(pieces.unwrap().unwrap().summary()), counts(whole.summary()));
        assert!(
            whole.summary().passes > 1
                && contents(folder.path("pieces.h5")) == contents(folder.path("whole.h5"))
        );
    }
}

#[test]
#[ignore = "second tier"]
fn breaks_ramps_and_decayed_fields_resume_bit_for_bit() {
    assert_jobs_change_nothing(ROUGH, &[], &["rk3", "sbdf", "bdf"]);
}

#[test]
fn every_solver_resumes_bit_for_bit_with_an_operator_that_changes() {
    let changing = [
        "fields.u.diffusion=1 + 5*u^2 + 20*t",
        "fields.v.boundary.x_min.inflow=1 - v^4",
        "fields.v.velocity=['t', 1]",
        "grid.hole=x > 0.7 and y > 0.7",
    ];
    for solver in ["solver.linear=cholesky", "solver.linear=multigrid"] {
        for (timing, scheme) in [
            ("time.tolerance=1e-4", "sbdf"),
            ("time.tolerance=1e-4", "bdf"),
            ("time.step=0.01", "filtered-corrector"),
        ] {
            assert_jobs_change_nothing(
                PLATE,
                &[&changing[..], &[solver, timing, &format!("time.scheme={scheme}")]].concat(),
                &[scheme],
            );
        }
    }
}

#[test]
fn reasons_to_stop_survive_and_a_stopped_run_stays_stopped() {
    let steady = ["time={ steady = true }", "fields.u.boundary.x_min.value=1"];
    for (changes, stop, schemes) in [
        (&steady[..], Stop::Steady, &["rk3", "sbdf", "bdf"][..]),
        (&["time={ end = 9, stop = 'u < -0.5' }", "fields.u.source=-9"], Stop::Condition, &["rk3", "sbdf"]),
    ] {
        assert_jobs_change_nothing(HEAT, changes, schemes);
        let (folder, file) = (Folder::new(), ProblemFile::parse("case.toml", HEAT, changes).unwrap());
        let [first, again] =
            [(); 2].map(|()| recorded(&file, &folder.path("a.h5")).run_until(file.end_time()).unwrap());
        assert_eq!(
            (again.time(), again.steps(), again.summary().stop),
            (first.time(), first.steps(), Some(stop))
        );
    }
}

fn decay(rate: f64, frequency: f64) -> Problem {
    let u = Field::new("u")
        .diffusion(1.0)
        .initial(|_| 0.0)
        .boundary(Side::All, Boundary::value(move |t, _| (frequency * t).sin()));
    Problem::new(Grid::uniform([0.0..=1.0], [20]).unwrap(), [u], move |p| [-rate * p.u[0]]).unwrap()
}

#[test]
fn a_program_with_its_own_scheme_resumes_after_each_step() {
    let folder = Folder::new();
    let simulation = |name| {
        let file = SnapshotFile::new(folder.path(name)).resume(true);
        Simulation::new(decay(3.0, 5.0))
            .custom_scheme(TwoStep::default())
            .step_size(0.1)
            .snapshots(file, Every::steps(3))
    };
    simulation("whole.h5").run_until(1.0).unwrap();
    for _ in 1..10 {
        let error = simulation("pieces.h5").max_wall_time(Duration::ZERO).run_until(1.0).unwrap_err();
        assert!(
            matches!(error, Error::Interrupted { is_resumable: true, .. }) && error.exit_status() == 75,
            "{error}"
        );
    }
    simulation("pieces.h5").max_wall_time(Duration::ZERO).run_until(1.0).unwrap();
    assert_eq!(contents(folder.path("pieces.h5")), contents(folder.path("whole.h5")));
}

#[test]
fn a_changed_closure_is_refused_by_name() {
    let folder = Folder::new();
    let run = |problem, end| {
        Simulation::new(problem)
            .snapshots(SnapshotFile::new(folder.path("a.h5")).resume(true), Every::end())
            .run_until(end)
    };
    run(decay(3.0, 5.0), 0.1).unwrap();
    assert!(run(decay(3.001, 5.0), 0.2).unwrap_err().to_string().contains("`fields.u.source` has changed"));
    assert!(run(decay(3.0, 5.001), 0.2).unwrap_err().to_string().contains("`fields.u.boundary.x_m"));
    assert_eq!(run(decay(3.0, 5.0), 0.2).unwrap().summary().resumed_at, Some(0.1));
}

#[test]
fn a_changed_file_is_refused_by_name_and_the_result_is_kept() {
    let folder = Folder::new();
    folder.advecta(&["run", "heat.toml", "--resume"]).expect(0);
    let stored = std::fs::read(folder.path("heat.h5")).unwrap();
    for (change, words) in [
        ("parameters.rate=0.6", "`parameters.rate` has changed: it was 0.5, and is now 0.6"),
        ("grid.x.intervals=30", "`grid.x.intervals` has changed"),
        ("fields.u.velocity=[1]", "`fields.u.velocity` has changed: it was not given"),
        ("fields.u.boundary.x_max.value=t > 5", "`fields.u.boundary.x_max.value` has changed"),
        ("time.step=0.02", "`time.step` has changed"),
        ("time.scheme=lie", "`time.scheme` has changed"),
        ("output.precision=single", "`output.precision` has changed"),
        ("time.end=0.05", "has reached t = 0.1"),
    ] {
        folder.advecta(&["run", "heat.toml", "--resume", "--set", change]).expect(2).says(words);
    }
    // Neither the layout of the text nor what does not shape the solution counts as a change.
    std::fs::write(
        folder.path("heat.toml"),
        HEAT.replace("-rate*u", "- rate * u").replace("# Heat", "# Warmth"),
    )
    .unwrap();
    let summary = folder
        .advecta(&["run", "heat.toml", "--resume", "--json", "--set=fields.u.exact=0"])
        .expect(0)
        .json();
    assert_eq!((summary["resumed_at"].as_f64(), summary["steps"].as_u64()), (Some(0.1), Some(10)));
    assert!(std::fs::read(folder.path("heat.h5")).unwrap() == stored);
    assert_eq!(folder.names(), ["busy.toml", "heat.h5", "heat.toml", "heat.xmf", "heat.xmf-frames"]);
}

#[test]
fn a_finished_run_is_extended() {
    let storage =
        [&[][..], &["output.precision=single", "output.compress=true", "grid.hole=x > 0.7 and y > 0.7"]];
    for (changes, timing) in storage
        .into_iter()
        .flat_map(|changes| ["time.step=0.013", "time.tolerance=1e-7"].map(|timing| (changes, timing)))
    {
        let folder = Folder::new();
        for (name, end) in [("whole.h5", 0.5), ("pieces.h5", 0.2), ("pieces.h5", 0.5)] {
            let file = ProblemFile::parse(
                "case.toml",
                PLATE,
                &[changes, &[timing, &format!("parameters.last={end}")]].concat(),
            )
            .unwrap();
            recorded(&file, &folder.path(name)).run_until(end).unwrap();
        }
        let [whole, pieces] =
            ["whole.h5", "pieces.h5"].map(|name| ResultFile::open(folder.path(name)).unwrap());
        assert_eq!((pieces.times(), pieces.status()), (whole.times(), Status::Finished));
        let distance =
            pieces.field("u", 5).unwrap().minus(&whole.field("u", 5).unwrap()).unwrap().norm(Norm::Max);
        assert!(
            distance <= if timing.contains("step") { 0.0 } else { 1e-6 },
            "{changes:?} {timing}: {distance:e}"
        );
    }
}

#[test]
fn without_a_usable_checkpoint_the_steps_are_repeated_and_the_snapshots_kept() {
    let folder = Folder::new();
    let job = ["run", "heat.toml", "--resume", "--set=output.every=0.01"];
    folder.advecta(&[&job[..], &["--output=whole.h5"]].concat()).expect(0);
    (0..3).for_each(|_| drop(folder.advecta(&[&job[..], &["--max-wall-time=1e-6"]].concat()).expect(75)));
    let checkpoint = folder.path("heat.h5.parts/checkpoint.h5");
    folder.advecta(&["info", "heat.h5.parts/checkpoint.h5"]).expect(2).says("a checkpoint, not a result");
    std::fs::File::options().write(true).open(&checkpoint).unwrap().set_len(3000).unwrap();
    folder.advecta(&job).expect(2).says("checkpoint.h5").says("its end is missing").says("without that file");
    std::fs::remove_file(checkpoint).unwrap();
    folder.advecta(&[&job[..], &["--set=time.end=0.02"]].concat()).expect(2).says("reaches to t = 0.03");
    folder.advecta(&job).expect(0).says("repeats its steps");
    assert_eq!(contents(folder.path("heat.h5")), contents(folder.path("whole.h5")));
}

/// Where nothing diffuses, a finer grid begins at the start again, behind outputs that are stored.
#[test]
fn a_run_that_has_gone_back_for_a_finer_grid_resumes() {
    let text = "grid = { x = { range = [0, 1], periodic = true }, tolerance = 1e-3 }
        fields.u = { equation = 'u_t + dx((1 + 0.7*sin(2*pi*x))*u) = 0', initial = 1 }
        time = { end = 0.3, tolerance = 1e-4 }
        output = { every = 0.05, intervals = 16 }";
    let (folder, file) = (Folder::new(), ProblemFile::parse("case.toml", text, &[]).unwrap());
    recorded(&file, &folder.path("whole.h5")).run_until(0.3).unwrap();
    let (mut latest, mut has_gone_back) = (0f64, false);
    while let Err(error) =
        recorded(&file, &folder.path("pieces.h5")).max_wall_time(Duration::ZERO).run_until(0.3)
    {
        let Error::Interrupted { time, .. } = error else { panic!("{error}") };
        (latest, has_gone_back) = (latest.max(time), has_gone_back || time < latest - 0.06);
    }
    assert!(has_gone_back && contents(folder.path("pieces.h5")) == contents(folder.path("whole.h5")));
}

#[test]
fn a_finished_result_keeps_its_estimated_error() {
    let chosen = ["--unset=grid.x.intervals", "--set=time={ end = 0.1 }"];
    let shaped =
        [&chosen[..], &["--set=grid.inside=x < 0.9", "--set=fields.u.boundary={ all.value = 0 }"]].concat();
    for (settings, first) in
        [(&chosen[..], &[][..]), (&shaped, &[]), (&chosen, &["--verify"]), (&[], &["--verify"])]
    {
        let (folder, job) = (Folder::new(), [&["run", "heat.toml", "--resume", "--json"], settings].concat());
        let estimate = |more: &[&str]| {
            folder.advecta(&[&job, more].concat()).expect(0).json()["fields"]["u"]["estimated_error"]
                .as_f64()
                .unwrap()
        };
        let (estimated, stored) = (estimate(first), std::fs::read(folder.path("heat.h5")).unwrap());
        assert_eq!(estimate(&[]), estimated, "{settings:?}");
        assert!(std::fs::read(folder.path("heat.h5")).unwrap() == stored, "{settings:?}");
    }
}
