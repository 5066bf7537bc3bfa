//! Precision, compression and series, and reading a result that is unfinished or damaged.

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{ProblemFile, ResultFile, Status};

use crate::support::*;

#[test]
fn compression_loses_nothing_and_single_precision_only_rounds() {
    let folder = Folder::new();
    let smooth = ["run", "busy.toml", "--set=fields.u.initial=0", "--set=time.end=0.4"];
    let [plain, packed, single] =
        [("a.h5", "compress=false"), ("b.h5", "compress=true"), ("c.h5", "precision=single")].map(
            |(name, option)| {
                folder
                    .advecta(&[&smooth[..], &["--output", name, &format!("--set=output.{option}")]].concat())
                    .expect(0);
                (folder.dataset(name, "u"), folder.path(name).metadata().unwrap().len() as f64)
            },
        );
    assert!(
        packed.0 == plain.0
            && single.0 == plain.0.iter().map(|&value| f64::from(value as f32)).collect::<Vec<_>>()
    );
    assert!(packed.1 < 0.9 * plain.1 && single.1 < 0.55 * plain.1, "{} {} {}", plain.1, packed.1, single.1);
    folder
        .advecta(&["run", "heat.toml", "--set=output.precision=single", "--set=fields.u.initial=1e60"])
        .expect(0)
        .says("single precision cannot hold");
}

#[test]
fn series_follow_the_exact_solution_at_every_step() {
    let folder = Folder::new();
    let changes = [
        "--set=grid.x.intervals=400",
        "--set=time={ end = 0.1 }",
        "--set=output.series.probes.third=['1/3']",
        "--json",
    ];
    let steps = folder.advecta(&[&["run", "heat.toml"][..], &changes].concat()).expect(0).json()["steps"]
        .as_u64()
        .unwrap();
    let result = ResultFile::open(folder.path("heat.h5")).unwrap();
    let (times, sizes) = (result.series("time").unwrap(), result.series("step").unwrap());
    assert_eq!((times.len() as u64, result.times()), (steps + 1, &[0.0, 0.1][..]));
    times.windows(2).zip(&sizes[1..]).for_each(|(pair, &size)| assert_near(pair[1] - pair[0], size, 1e-15));
    for (name, start) in
        [("u_integral", 2.0 / PI), ("u_min", 0.0), ("u_max", 1.0), ("u_at_third", 0.75f64.sqrt())]
    {
        let values = result.series(name).unwrap();
        values
            .into_iter()
            .zip(&times)
            .for_each(|(value, t)| assert_near(value, start * (-(PI * PI + 0.5) * t).exp(), 2e-5));
    }
}

#[test]
fn bad_output_settings_are_refused_before_the_run() {
    let folder = Folder::new();
    for (change, words) in [
        ("output.series.probes.far=[2]", "probe `far`: the point x = 2 lies outside"),
        ("output.series.probes.flat=[0.5, 0.5]", "not on a 1D grid"),
        ("output.series.steps=0", "every 0 steps"),
        ("output.series.every=-1", "positive"),
        ("output.precision=singel", "did you mean `single`"),
        ("output.compress=9", "true or false"),
        ("output.checkpoint_every=0", "positive"),
    ] {
        ["check", "run"].into_iter().for_each(|command| {
            drop(
                folder
                    .advecta(&[command, "heat.toml", "--set", change])
                    .expect(2)
                    .says(words)
                    .says("--set:1"),
            )
        });
    }
    assert_eq!(folder.names(), ["busy.toml", "heat.toml"]);
}

#[test]
fn a_running_result_can_be_read_and_stays_readable_when_its_parts_are_joined() {
    let (folder, file) = (Folder::new(), ProblemFile::parse("busy.toml", BUSY, &[]).unwrap());
    let path = folder.path("100% <busy>.h5");
    let mut run =
        file.simulation().snapshots(file.output_file().at(&path), file.output_schedule()).start().unwrap();
    let mut readers = Vec::new();
    // Enough checkpoints for small parts to be merged.
    for stop in 1..=60 {
        run.advance_to(f64::from(stop) * 3.0 / 250.0).unwrap();
        run.checkpoint().unwrap();
        readers.push((ResultFile::open(&path).unwrap(), run.field("v").unwrap().into_owned()));
        let plain = folder.dataset("100% <busy>.h5", "v");
        assert!(
            plain.ends_with(run.field("v").unwrap().values()) && plain.iter().all(|value| value.is_finite())
        );
    }
    std::fs::copy(&path, folder.path("copy.h5")).unwrap();
    run.finish().unwrap();
    for (reader, expected) in readers {
        assert_eq!(
            (reader.status(), reader.series("time").unwrap().last()),
            (Status::Unfinished, reader.times().last())
        );
        assert!(reader.field("v", reader.last_snapshot().unwrap()).unwrap().values() == expected.values());
    }
    folder.advecta(&["info", "copy.h5"]).expect(2).says("which is missing");
}

#[test]
fn a_large_snapshot_is_copied_chunk_by_chunk() {
    let folder = Folder::new();
    let u = Field::new("u").diffusion(0.0).initial(|[x, y]| x + 1e3 * y);
    let problem =
        Problem::new(Grid::uniform([0.0..=1.0, 0.0..=1.0], [900, 700]).unwrap(), [u], |_| [0.0]).unwrap();
    let mut run = Simulation::new(problem)
        .step_size(1.0)
        .snapshots(folder.path("a.h5"), Every::steps(1))
        .start()
        .unwrap();
    (0..2).try_for_each(|_| run.checkpoint().and_then(|()| run.step())).unwrap();
    let expected = run.finish().unwrap().field("u").unwrap().values().repeat(3);
    assert!(folder.dataset("a.h5", "u") == expected);
}

#[test]
fn a_truncated_or_foreign_file_gets_a_clear_error_and_is_left_alone() {
    let folder = Folder::new();
    folder.advecta(&["run", "heat.toml"]).expect(0);
    let whole = std::fs::read(folder.path("heat.h5")).unwrap();
    std::fs::write(folder.path("cut.h5"), &whole[..whole.len() - 100]).unwrap();
    std::fs::write(folder.path("empty.h5"), "").unwrap();
    hdf5::File::create(folder.path("foreign.h5")).unwrap();
    hdf5::File::create(folder.path("future.h5"))
        .unwrap()
        .new_attr::<i32>()
        .create("format_version")
        .unwrap()
        .write_scalar(&99)
        .unwrap();
    for (name, words) in [
        ("cut.h5", "its end is missing"),
        ("empty.h5", "not an HDF5 file"),
        ("busy.toml", "not an HDF5 file"),
        ("foreign.h5", "not a result of advecta"),
        ("future.h5", "needs a newer advecta"),
    ] {
        let before = std::fs::read(folder.path(name)).unwrap();
        for command in [&["info"][..], &["plot"], &["run", "heat.toml", "--resume", "--output"]] {
            folder.advecta(&[command, &[name]].concat()).expect(2).says(name).says(words);
        }
        assert!(std::fs::read(folder.path(name)).unwrap() == before);
    }
}

#[test]
fn info_tells_what_a_result_holds() {
    let folder = Folder::new();
    folder.advecta(&["run", "heat.toml", "--set=output.every=0.05"]).expect(0);
    std::fs::rename(folder.path("heat.h5"), folder.path("rod.h5")).unwrap();
    let info = folder.advecta(&["info", "rod.h5", "--json", "--write-xmf"]).expect(0).json();
    let expected = serde_json::json!({ "status": "finished", "shape": [21], "times": [0.0, 0.05, 0.1], "overrides": ["output.every=0.05"], "precision": "double" });
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(info[key], *value));
    assert_eq!(folder.dataset("rod.xmf-frames", "field0/2"), folder.dataset("rod.h5", "u")[42..]);
    assert!(folder.advecta(&["info", "rod.h5", "--problem"]).expect(0).stdout.starts_with("# Heat in a rod"));
}
