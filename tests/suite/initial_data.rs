//! Initial data from noise, arrays and earlier results.

use advecta::ResultFile;
use advecta::prelude::*;

use crate::support::*;

const STILL: &str = r#"
    grid = { x = { range = [0, 1], intervals = 2 }, y = { range = [0, 1], intervals = 3 } }
    fields.u = { diffusion = 0, initial = 0 }
    time = { end = 0, step = 1 }
"#;

fn initial(changes: &[&str]) -> Vec<f64> {
    solve(STILL, changes).field("u").unwrap().values().to_vec()
}

#[test]
fn arrays_run_along_x_first() {
    let expected = initial(&["fields.u.initial=2*x + 9*y"]);
    assert_eq!(initial(&["fields.u.initial=[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]"]), expected);
    assert_eq!(initial(&["fields.u.initial=[[0, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11]]"]), expected);
    let transposed = try_solve(STILL, &["fields.u.initial=[[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11]]"]);
    assert!(transposed.unwrap_err().to_string().contains("a list of 4 here, with x innermost"));
}

#[test]
fn noise_depends_on_the_seed_and_the_node_alone() {
    let noise = initial(&["fields.u.initial=random(1)"]);
    assert_eq!(
        noise,
        initial(&[
            "fields.u.initial=random(1)",
            "fields.u.boundary.x_max.value=random(1)",
            "grid.x.range=[3, 9]"
        ])
    );
    assert!(
        noise
            .iter()
            .zip(initial(&["fields.u.initial=random(2)"]))
            .all(|(a, b)| *a != b && (0.0..1.0).contains(a))
    );
}

#[test]
fn a_run_continues_from_a_result() {
    let folder = Folder::new();
    folder.advecta(&["run", "heat.toml", "--set=time.end=0.2", "--set=output.every=0.05"]).expect(0);
    let rest = ["run", "heat.toml", "--output=rest.h5", "--set=time={ start = 0.1, end = 0.2, step = 0.01 }"];
    folder
        .advecta(&[&rest[..], &["--set=fields.u.initial={ file = 'heat.h5', time = 0.1 }"]].concat())
        .expect(0);
    assert_near(folder.dataset("rest.h5", "u")[21 + 10], folder.dataset("heat.h5", "u")[4 * 21 + 10], 1e-14);

    for (initial, words) in [
        ("{ file = 'heat.h5', time = 0.12 }", "the nearest is at 0.1"),
        ("{ file = 'heat.h5', field = 'U' }", "did you mean `u`?"),
        ("{ file = 'heat.toml' }", "not an HDF5 file"),
    ] {
        folder
            .advecta(&["check", "heat.toml", &format!("--set=fields.u.initial={initial}")])
            .expect(2)
            .says(words);
    }
    let wider =
        ["check", "heat.toml", "--set=fields.u.initial={ file = 'heat.h5' }", "--set=grid.x.range=[0, 2]"];
    folder.advecta(&wider).expect(2).says("x = 1.1 lies outside the grid of the given field");
}

#[test]
fn a_result_is_interpolated_across_its_seam_and_round_its_hole() -> Result<()> {
    let wave = |[x, y]: [f64; 2]| (std::f64::consts::TAU * x).cos() + y;
    let still = |n: usize, field: Field<2>| {
        let grid = Grid::new([Axis::uniform(0.0..=1.0, n).periodic(), Axis::uniform(0.0..=1.0, n)])?;
        let grid = grid.hole(|[x, y]| (x - 0.5).hypot(y - 0.5) < 0.3)?;
        Problem::new(grid, [field.diffusion(0.0).exact(move |_, x| wave(x))], |_| [0.0])
            .map(|problem| Simulation::new(problem).step_size(1.0))
    };
    let path = Folder::new();
    let coarse = still(40, Field::new("u").initial(wave))?
        .snapshots(path.path("coarse.h5"), Every::end())
        .run_until(1.0)?;
    let result = ResultFile::open(path.path("coarse.h5"))?;
    let stored = result.field("u", result.last_snapshot()?)?;
    assert!(stored.values()[20 * 40 + 20].is_nan() && result.field_names().eq(["u"]));
    assert_near(stored.integral(), coarse.field("u")?.integral(), 1e-14);

    let fine = still(100, Field::new("u").initial_from(stored))?.run_until(0.0)?;
    assert_near(value_at(&fine, "u", [0.99, 0.5]), wave([0.99, 0.5]), 4e-3);
    assert!(max_error(&fine) < 0.15, "the rim is at most one coarse cell off");
    Ok(())
}

fn save_npy(path: &std::path::Path, shape: &[u64], values: impl IntoIterator<Item = f64>) {
    use npyz::WriterBuilder;
    let file = std::fs::File::create(path).unwrap();
    let mut writer = npyz::WriteOptions::new().default_dtype().shape(shape).writer(file).begin_nd().unwrap();
    writer.extend(values).unwrap();
    writer.finish().unwrap();
}

#[test]
fn a_numpy_array_gives_each_node_its_value() {
    let folder = Folder::new();
    let setting = |name: &str, shape: &[u64], rest: &str| {
        save_npy(&folder.path(name), shape, (0..12).map(f64::from));
        format!("fields.u.initial={{ file = {:?}{rest} }}", folder.path(name))
    };
    assert_eq!(initial(&[&setting("u.npy", &[4, 3], "")]), initial(&["fields.u.initial=2*x + 9*y"]));
    let along_x = |name: &str, middle: f64| {
        save_npy(&folder.path(name), &[3], [0.0, middle, 1.0]);
        setting("u.npy", &[4, 3], &format!(", x = {:?}", folder.path(name)))
    };
    assert_eq!(initial(&[&along_x("even.npy", 0.5)])[11], 11.0);
    for (changes, words) in [
        (vec![&*along_x("uneven.npy", 0.4)], "a value at x = 0.4, where the grid has its node at 0.5"),
        (
            vec![&*setting("turned.npy", &[3, 4], "")],
            "the shape [3, 4], but the nodes, with x last, have [4, 3]",
        ),
        (vec![&setting("u.npy", &[4, 3], ", time = 1")], "`time`"),
        (
            vec![&setting("turned.npy", &[3, 4], ""), "grid.x={ range = [0, 1] }"],
            "3 values along y, which has 4 nodes",
        ),
    ] {
        let message = try_solve(STILL, &changes).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_run_resumes_if_its_array_has_moved_but_not_if_it_has_changed() {
    let folder = Folder::new();
    let run = |name: &str, top: f64, end: &str| {
        save_npy(&folder.path(name), &[21], (0..21).map(|node| top * f64::from(node % 2)));
        let initial = format!("--set=fields.u.initial={{ file = '{name}' }}");
        folder.advecta(&["run", "heat.toml", "--resume", &initial, &format!("--set=time.end={end}")])
    };
    run("first.npy", 1.0, "0.1").expect(0);
    run("moved.npy", 1.0, "0.2").expect(0).says("resuming at t = 0.1");
    run("moved.npy", 1.001, "0.3").expect(2).says("`fields.u.initial` has changed");
}

#[test]
fn the_values_of_a_field_with_a_curved_wall_start_another_run() {
    let start = |u: Field<2>| {
        let grid = Grid::uniform([-1.0..=1.0, -1.0..=1.0], [20, 20])
            .unwrap()
            .hole(|[x, y]| x.hypot(y) < 0.53)
            .unwrap();
        let problem =
            Problem::new(grid, [u.diffusion(1.0).boundary(Side::All, Boundary::closed())], |_| [0.0]);
        Simulation::new(problem.unwrap()).run_until(0.0).unwrap()
    };
    let first = start(Field::new("u").initial(|[x, y]| 3.0 + x + y));
    let second = start(Field::new("u").initial_values(first.field("u").unwrap().values()));
    assert_near(distance(&first, &second, Norm::Max), 0.0, 1e-9);
    assert_near(second.field("u").unwrap().mean(), 3.0, 1e-3);
}
