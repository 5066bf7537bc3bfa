//! A run that is interrupted at any check resumes to the result of one that never was.

use std::path::Path;

use crate::interrupt::Interrupt;
use crate::{Error, Norm, ProblemFile, Result, ResultFile, Solution};

const ROD: &str = r#"
    grid.x = { range = [0, 1], intervals = 12 }
    fields.u = { equation = "dt(u + u^3) = u_xx + c", initial = "sin(pi*x)", boundary.all.value = 0 }
    fields.c = { equation = "c + c^3 - c_xx = u + (t > 0.03)", boundary.all.value = 0 }
    time = { end = 0.1, tolerance = 1e-4 }
    output.every = 0.05
"#;

const STEADY: &str = r#"
    grid = { x.range = [-1.1, 1.1], inside = "x^2 < 1", tolerance = 3e-4 }
    fields.u = { equation = "div((1 + u)*grad(u)) = -4*exp(3*x)", boundary.all.value = 0 }
    time.steady = true
    output.intervals = 16
"#;

fn job(file: &ProblemFile, path: &Path, interrupt: Interrupt) -> Result<Solution> {
    let target = file.output_file().at(path).resume(true);
    let mut simulation = file.simulation().snapshots(target, file.output_schedule());
    simulation.settings.interrupt = interrupt;
    simulation.run_until(file.end_time())
}

/// Interrupts a run after ever more checks. Each must end within `allowed` of the whole run, on about its grid: a step that is
/// taken again has another preconditioner, and so another last digit.
#[track_caller]
fn assert_resumes(text: &str, changes: &[&str], allowed: f64) {
    let (folder, file) = (tempfile::tempdir().unwrap(), ProblemFile::parse("case", text, changes).unwrap());
    let whole = job(&file, &folder.path().join("whole.h5"), Interrupt::default()).unwrap();
    let expected = ResultFile::open(folder.path().join("whole.h5")).unwrap();
    let mut stored = 0;
    for checks in std::iter::successors(Some(0), |checks| Some(checks + 1 + checks / 2)) {
        let (path, what) =
            (folder.path().join(format!("{checks}.h5")), format!("{changes:?}, {checks} checks"));
        match job(&file, &path, Interrupt::after_checks(checks)) {
            Ok(_) => break,
            Err(Error::Interrupted { is_resumable, .. }) => stored += usize::from(is_resumable),
            Err(error) => panic!("{what}: {error}"),
        }
        let (resumed, result) =
            (job(&file, &path, Interrupt::default()).unwrap(), ResultFile::open(&path).unwrap());
        let outline = |solution: &Solution| {
            let summary = solution.summary().clone();
            (summary.stop, summary.warnings, summary.estimated_errors.len())
        };
        assert_eq!(
            (outline(&resumed), result.times().len()),
            (outline(&whole), expected.times().len()),
            "{what}"
        );
        let [nodes, of_whole] =
            [&resumed, &whole].map(|solution| solution.summary().shape.iter().product::<usize>());
        assert!(20 * nodes.abs_diff(of_whole) <= of_whole, "{what}: {nodes} nodes for {of_whole}");
        for at in 0..expected.times().len() {
            let [own, other] = [&result, &expected].map(|result| result.field("u", at).unwrap());
            let distance = own.minus(&other).unwrap().norm(Norm::Max);
            assert!(distance <= allowed, "{what}: snapshot {at} is off by {distance:e}");
        }
    }
    assert!(stored >= 3, "{changes:?}: only {stored} interruptions left a checkpoint");
}

#[test]
fn an_interrupted_step_is_taken_again() {
    assert_resumes(ROD, &[], 1e-4);
    assert_resumes(ROD, &["time.step=0.01", "time.scheme=sdirk"], 1e-6);
    assert_resumes(ROD, &["time.step=0.002", "time.scheme=bdf"], 1e-4);
}

#[test]
fn an_interrupted_run_stops_where_it_would_have() {
    assert_resumes(
        ROD,
        &["time={ end = 9, stop = 'c < 0.06 and x > 0.45 and x < 0.55', tolerance = 1e-4 }"],
        1e-4,
    );
    assert_resumes(ROD, &["time={ steady = true, tolerance = 1e-4 }", "!output.every"], 1e-6);
}

#[test]
fn an_interrupted_run_on_a_chosen_grid_shows_each_output() {
    assert_resumes(ROD, &["!grid.x.intervals", "grid.tolerance=1e-5", "output.intervals=12"], 1e-4);
    let shaped =
        ["grid.x={ range = [-0.1, 1] }", "grid.inside=x > 0", "grid.tolerance=2e-5", "output.intervals=12"];
    assert_resumes(ROD, &shaped, 1e-4);
}

#[test]
fn an_interrupted_search_for_a_grid_goes_on() {
    assert_resumes(STEADY, &[], 1e-8);
    assert_resumes(STEADY, &["!grid.inside", "grid.tolerance=1e-6"], 1e-8);
}

#[test]
fn a_chain_of_jobs_finishes_a_search_that_no_single_job_could() {
    let (folder, file) = (tempfile::tempdir().unwrap(), ProblemFile::parse("case", STEADY, &[]).unwrap());
    let finishes =
        |name: &str, checks| job(&file, &folder.path().join(name), Interrupt::after_checks(checks)).is_ok();
    let too_few = (1..)
        .map(|power| 1 << power)
        .take_while(|&checks| !finishes(&format!("{checks}.h5"), checks))
        .last()
        .unwrap();
    assert!((0..5).any(|_| finishes("chain.h5", too_few)));
}

#[test]
fn work_on_another_thread_is_abandoned() {
    let (sender, receiver) = std::sync::mpsc::channel::<()>();
    let outcome = Interrupt::after_checks(1).abandonable(move || receiver.recv());
    assert!(matches!(outcome, Err(Error::Interrupted { .. })));
    drop(sender);
    assert_eq!(Interrupt::after_checks(usize::MAX - 1).abandonable(|| 7).unwrap(), 7);
}
