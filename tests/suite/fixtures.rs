//! Files of each released format version open, whole. Never write them anew.

use std::path::Path;

use advecta::{ResultFile, Status};

use crate::support::*;

const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/version-1");

fn copy_all(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy_all(&entry.path(), &to.join(entry.file_name())),
            false => drop(std::fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// The solution is linear in space, and so has no error but that in time.
#[track_caller]
fn assert_exact(path: &Path, times: &[f64], status: Status) {
    let result = ResultFile::open(path).unwrap();
    assert_eq!(
        (result.times(), result.status(), result.field_names().collect::<Vec<_>>()),
        (times, status, vec!["u", "clock"])
    );
    assert!(result.attribute("problem").unwrap().contains("[fields.u]"));
    for (at, &t) in times.iter().enumerate() {
        let u = result.field("u", at).unwrap();
        assert_near(u.at([0.3, 0.6]).unwrap(), 1.5 * (3.0 * t).cos(), 1e-5);
        assert!(u.at([0.9, 0.9]).is_err(), "that is in the hole");
        assert_near(result.field("clock", at).unwrap().integral(), t * (1.0 - 0.25 * 0.25), 1e-12);
    }
    let probed = result.series("u_at_probe").unwrap().into_iter().zip(result.series("time").unwrap());
    assert!(probed.inspect(|(u, t)| assert_near(*u, 1.5 * (3.0 * t).cos(), 1e-5)).count() > 15);
}

#[test]
fn a_result_of_version_1_opens_and_is_extended() {
    let folder = Folder::new();
    copy_all(Path::new(VERSION_1), &folder.path(""));
    assert_exact(&folder.path("finished.h5"), &[0.0, 0.25, 0.5, 0.75, 1.0], Status::Finished);
    folder
        .advecta(&["run", "problem.toml", "--output=finished.h5", "--resume", "--set=time.end=1.25"])
        .expect(0);
    assert_exact(&folder.path("finished.h5"), &[0.0, 0.25, 0.5, 0.75, 1.0, 1.25], Status::Finished);
}

#[test]
fn a_checkpoint_of_version_1_resumes() {
    let folder = Folder::new();
    copy_all(Path::new(VERSION_1), &folder.path(""));
    assert_exact(&folder.path("stopped.h5"), &[0.0, 0.25], Status::Unfinished);
    let outcome =
        folder.advecta(&["run", "problem.toml", "--output=stopped.h5", "--resume", "--json"]).expect(0);
    assert!(
        !outcome.stderr.contains("warning") && outcome.json()["resumed_at"].as_f64() > Some(0.25),
        "{}",
        outcome.stderr
    );
    assert_exact(&folder.path("stopped.h5"), &[0.0, 0.25, 0.5, 0.75, 1.0], Status::Finished);
}

#[test]
fn a_checkpoint_whose_memory_does_not_fit_still_gives_its_state() {
    let folder = Folder::new();
    copy_all(Path::new(VERSION_1), &folder.path(""));
    let mut builder = hdf5::File::with_options();
    builder.fapl().file_locking(false);
    builder
        .open_rw(folder.path("stopped.h5.parts/checkpoint.h5"))
        .unwrap()
        .unlink("memory.history.2.1")
        .unwrap();
    folder
        .advecta(&["run", "problem.toml", "--output=stopped.h5", "--resume"])
        .expect(0)
        .says("the scheme starts anew");
    assert_exact(&folder.path("stopped.h5"), &[0.0, 0.25, 0.5, 0.75, 1.0], Status::Finished);
}

/// The runs in `schemes`: their names, their settings, and the error that those allow.
const STOPPED_RUNS: [(&str, &[&str], f64); 6] = [
    ("rk3", &["--set=parameters.K=0.001"], 2e-6),
    ("sbdf", &["--set=parameters.K=10"], 2e-6),
    ("bdf", &["--set=parameters.k=1e5"], 2e-6),
    ("adaptive-corrector", &["--set=time.scheme=predictor-corrector", "--set=time.tolerance=1e-3"], 2e-3),
    ("predictor-corrector", &["--set=time.scheme=predictor-corrector", "--set=time.step=2e-3"], 2e-5),
    ("fixed-bdf", &["--set=time.scheme=bdf", "--set=time.step=0.01", "--set=fields.u.diffusion=1 + t"], 2e-6),
];

#[test]
fn runs_that_were_stopped_in_each_scheme_resume_with_their_memory() {
    for version in [1, 2] {
        let folder = Folder::new();
        copy_all(
            Path::new(&format!("{}/tests/fixtures/version-{version}/schemes", env!("CARGO_MANIFEST_DIR"))),
            &folder.path(""),
        );
        for (name, settings, allowed) in STOPPED_RUNS {
            let file = format!("{name}.h5");
            let stored = folder.dataset(&file, "u");
            let outcome = folder
                .advecta(
                    &[&["run", "problem.toml", "--resume", "--json", "--output", &file], settings].concat(),
                )
                .expect(0);
            let (summary, what) =
                (outcome.json(), format!("{name} of version {version}: {}", outcome.stderr));
            assert!(
                !outcome.stderr.contains("warning") && summary["resumed_at"].as_f64() > Some(0.3),
                "{what}"
            );
            assert!(!outcome.stderr.contains("from rk3") || name == "rk3", "{what}");

            assert_eq!(folder.dataset(&file, "time"), [0.0, 0.25, 0.5, 0.75, 1.0]);
            assert_eq!((stored.len(), &folder.dataset(&file, "u")[..18]), (18, &stored[..]));
            for field in ["u", "w"] {
                for (at, value) in folder.dataset(&file, field).into_iter().enumerate() {
                    let (t, x) = ((at / 9) as f64 / 4.0, (at % 9) as f64 / 8.0);
                    // The fields have the size 2.
                    assert!(
                        (value - (1.0 + x) * (3.0 * t).cos()).abs() <= 2.0 * allowed,
                        "{field} at {t}, {x} in {what}"
                    );
                }
            }
        }
    }
}

/// The solvers' memory in these checkpoints may be of no use any more, so they are held to their exact solutions.
#[test]
fn runs_that_were_stopped_with_each_implicit_solver_resume() {
    let folder = Folder::new();
    copy_all(&Path::new(VERSION_1).with_file_name("version-2/solvers"), &folder.path(""));
    // Errors are relative to a field's peak, and add up over the steps.
    let runs: [(&str, &[(&str, f64)]); 6] = [
        ("algebraic", &[("u", 6e-6), ("c", 6e-6)]),
        ("storage", &[("u", 2e-5)]),
        ("scalars", &[("u", 4e-6)]),
        ("nonlinear", &[("u", 4e-6)]),
        ("waves", &[("u", 1e-5), ("v", 3e-5)]),
        ("chosen", &[("u", 6e-6), ("c", 6e-6)]),
    ];
    for (name, fields) in runs {
        let file = format!("{name}.h5");
        let stored: Vec<_> = fields.iter().map(|(field, _)| folder.dataset(&file, field)).collect();
        let outcome = folder.advecta(&["run", &format!("{name}.toml"), "--resume", "--json"]).expect(0);
        let summary = outcome.json();
        assert!(summary["resumed_at"].as_f64() > Some(0.3), "{name}: {}", outcome.stderr);
        assert_eq!(summary["warnings"], serde_json::json!([]), "{name}");
        assert_eq!(folder.dataset(&file, "time"), [0.0, 0.25, 0.5, 0.75, 1.0]);
        for (&(field, allowed), stored) in fields.iter().zip(stored) {
            let all = folder.dataset(&file, field);
            assert!(all.starts_with(&stored) && 2 * all.len() == 5 * stored.len(), "{field} in {name}");
            let error = summary["fields"][field]["error"]["max"].as_f64().unwrap();
            assert!(error <= allowed, "{field} in {name} is off by {error:e}");
        }
    }
    let times = folder.dataset("scalars.h5", "series/time");
    for (scalar, size) in [("series/s", 1.0), ("series/q", 1.5)] {
        let values = folder.dataset("scalars.h5", scalar);
        assert_eq!(values.len(), 5);
        values.iter().zip(&times).for_each(|(&value, t)| assert_near(value, size * (3.0 * t).cos(), 4e-6));
    }
}

/// Version 1 has a part for each job, and version 2 has slots and the shares of two ranks.
#[test]
fn a_run_that_was_stopped_with_parts_resumes() {
    for version in [1, 2] {
        let folder = Folder::new();
        copy_all(
            Path::new(&format!("{}/tests/fixtures/version-{version}/parts", env!("CARGO_MANIFEST_DIR"))),
            &folder.path(""),
        );
        let assert_has = |snapshots: usize| {
            let result = ResultFile::open(folder.path("problem.h5")).unwrap();
            let (u, maxima) = (folder.dataset("problem.h5", "u"), result.series("u_max").unwrap());
            assert_eq!((result.times().len(), maxima.len(), u.len()), (snapshots, snapshots, 6 * snapshots));
            for (t, (frame, largest)) in u.chunks(6).zip(maxima).enumerate() {
                assert_eq!(result.field("u", t).unwrap().values(), frame);
                (0..).zip(frame).for_each(|(x, &u)| assert_near(u, (t + x) as f64, 1e-9));
                assert_near(largest, t as f64 + 5.0, 1e-9);
            }
        };
        assert_has(1126);
        let job = ["run", "problem.toml", "--resume", "--json"];
        let next = folder.advecta(&[&job[..], &["--max-wall-time=1e-6"]].concat()).expect(75);
        assert!(next.json()["resumed_at"] == 1125.0 && !next.stderr.contains("anew"));
        assert!(folder.path("problem.h5.parts").read_dir().unwrap().count() <= 3);
        assert_has(1127);
        folder.advecta(&job).expect(0);
        assert_has(1201);
    }
}

/// `finished.h5` is what the release made of the whole run.
#[test]
fn a_run_of_version_1_keeps_its_sampled_data() {
    let folder = Folder::new();
    copy_all(&Path::new(VERSION_1).join("rough"), &folder.path(""));
    let run = |file: &str, end: &str| {
        folder.advecta(&["run", "problem.toml", "--resume", "--output", file, "--set", end]).expect(0);
    };
    let integral = |file: &str| *folder.dataset(file, "series/patch_integral").last().unwrap();
    // The second job reads a checkpoint of today's format.
    folder
        .advecta(&["run", "problem.toml", "--resume", "--output=stopped.h5", "--max-wall-time=1e-6"])
        .expect(75);
    run("stopped.h5", "time.end=1");
    run("fresh.h5", "time.end=1");
    for field in ["patch", "film", "steep"] {
        let distance = |file: &str| {
            let pairs = folder.dataset(file, field).into_iter().zip(folder.dataset("finished.h5", field));
            pairs.map(|(value, released)| (value - released).abs()).fold(0.0, f64::max)
        };
        assert!(distance("stopped.h5") < 1e-9 && distance("fresh.h5") > 1e-3, "{field}");
    }
    run("finished.h5", "time.end=2");
    assert_near(integral("finished.h5"), 2.0 * 0.75, 1e-9);
    assert_near(integral("fresh.h5"), 0.99, 1e-9);
}

#[test]
fn a_run_of_version_1_keeps_the_steps_of_its_curved_hole() {
    let folder = Folder::new();
    copy_all(&Path::new(VERSION_1).join("curved"), &folder.path(""));
    let integral = |file: &str, end: &str| {
        folder.advecta(&["run", "problem.toml", "--resume", "--output", file, "--set", end]).expect(0);
        *folder.dataset(file, "series/u_integral").last().unwrap()
    };
    // The second job reads a checkpoint of today's format.
    folder
        .advecta(&["run", "problem.toml", "--resume", "--output=stopped.h5", "--max-wall-time=1e-6"])
        .expect(75);
    assert_near(integral("stopped.h5", "time.end=1"), 2.0, 1e-12);
    for (value, released) in
        folder.dataset("stopped.h5", "u").into_iter().zip(folder.dataset("finished.h5", "u"))
    {
        assert!((value - released).abs() < 1e-12 || (value.is_nan() && released.is_nan()));
    }
    assert_near(integral("finished.h5", "time.end=2"), 4.0, 1e-12);
    assert_near(integral("fresh.h5", "time.end=1"), 0.54 * std::f64::consts::PI, 1e-4);
}
