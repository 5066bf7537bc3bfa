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
