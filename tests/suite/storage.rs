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
#[ignore = "second tier"]
fn a_long_run_keeps_few_parts_and_a_reader_never_sees_a_free_slot() {
    for (is_single, is_compressed) in [(false, false), (true, true)] {
        let folder = Folder::new();
        let u = Field::new("u").diffusion(0.0).initial(|[x]| x);
        let problem = || Problem::new(rod(1.0, 4), [u.clone()], |_| [1.0]).unwrap();
        let start = || {
            let file =
                SnapshotFile::new(folder.path("a.h5")).single_precision(is_single).compress(is_compressed);
            Simulation::new(problem())
                .step_size(1.0)
                .snapshots(file.series(Every::steps(1)), Every::steps(2))
                .start()
        };
        let (mut run, mut held) = (start().unwrap(), Vec::new());
        for end in (1..=24).map(|stop| 997 * stop) {
            run.advance_to(end as f64).unwrap();
            run.checkpoint().unwrap();
            // Earlier readers stay open, and HDF5 shares their caches with later ones.
            let file = hdf5::File::open(folder.path("a.h5")).unwrap();
            let [u, maxima] = ["u", "series/u_max"].map(|name| file.dataset(name).unwrap());
            let (values, rows) = (u.read_raw::<f64>().unwrap(), maxima.read_raw::<f64>().unwrap());
            assert_eq!((values.len(), rows.len()), (5 * (end / 2 + 1), end + 1));
            (0..)
                .zip(values)
                .for_each(|(at, u)| assert_near(u, f64::from(at / 5 * 2) + f64::from(at % 5) / 4.0, 1e-3));
            (0..).zip(rows).for_each(|(t, largest)| assert_near(largest, f64::from(1 + t), 1e-3));
            held = vec![u, maxima];
        }
        assert!(folder.path("a.h5.parts").read_dir().unwrap().count() <= 7);
        let unread = hdf5::File::open(folder.path("a.h5")).unwrap();
        let values = held[0].read_raw::<f64>().unwrap();
        drop(held);
        run.finish().unwrap();
        assert!(!folder.path("a.h5.parts").exists());
        assert!(unread.dataset("u").unwrap().read_raw::<f64>().unwrap() == values);
        assert_near(unread.dataset("series/u_max").unwrap().read_raw::<f64>().unwrap()[5], 6.0, 1e-12);
    }
}

#[test]
fn a_part_that_was_copied_before_its_result_is_refused() {
    let (folder, file) = (Folder::new(), ProblemFile::parse("busy.toml", BUSY, &[]).unwrap());
    let target = file.output_file().at(folder.path("a.h5"));
    let mut run = file.simulation().snapshots(target, file.output_schedule()).start().unwrap();
    std::fs::create_dir(folder.path("copy")).unwrap();
    for (end, copied) in [(0.3, "busy.toml"), (0.32, "a.h5.parts"), (0.33, "a.h5")] {
        run.advance_to(end).and_then(|()| run.checkpoint()).unwrap();
        folder.run("cp", &["-r", copied, "copy"]).expect(0);
    }
    folder
        .advecta(&["run", "busy.toml", "--resume", "--output=copy/a.h5"])
        .expect(2)
        .says("older than its result");
}

#[test]
fn any_name_that_the_file_system_takes_will_do() {
    let folder = Folder::new();
    let names = [
        format!("{}.h5", "a".repeat(240)),
        format!("{}.h5", "é ".repeat(84)),
        "b".repeat(255),
        format!("{}c", "b".repeat(254)),
    ];
    for name in &names {
        let job = ["run", "heat.toml", "--resume", "--output", name];
        folder.advecta(&[&job[..], &["--max-wall-time=1e-6"]].concat()).expect(75);
    }
    for name in &names {
        let job = ["run", "heat.toml", "--resume", "--json", "--output", name];
        assert_eq!(folder.advecta(&job).expect(0).json()["resumed_at"], 0.01);
        folder.advecta(&["info", name, "--write-xmf"]).expect(0);
    }
    let frames: Vec<_> = folder.names().into_iter().filter(|name| name.ends_with("-frames")).collect();
    assert_eq!((frames.len(), folder.names().len()), (4, 2 + 3 * 4));
    frames
        .iter()
        .for_each(|name| assert_eq!(folder.dataset(name, "field0/1"), folder.dataset(&names[0], "u")[21..]));
    folder.advecta(&["run", "heat.toml", "--output", &"d".repeat(256)]).expect(4).says("too long");
}

#[test]
fn thousands_of_probes_are_stored() {
    let (folder, u) = (Folder::new(), Field::new("u").diffusion(0.0).initial(|[x]| x));
    let file = (0..4200).fold(SnapshotFile::new(folder.path("a.h5")), |file, at| {
        file.probe(format!("p{at}"), [f64::from(at) / 4200.0])
    });
    let problem = Problem::new(rod(1.0, 4), [u], |_| [1.0]).unwrap();
    Simulation::new(problem).step_size(1.0).snapshots(file, Every::end()).run_until(1.0).unwrap();
    assert_near(ResultFile::open(folder.path("a.h5")).unwrap().series("u_at_p3150").unwrap()[1], 1.75, 1e-14);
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
