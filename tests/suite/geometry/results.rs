//! Shapes in results, and across a resume.

use advecta::ResultFile;

use super::axes;
use crate::support::*;

/// `u` is exact but for the error in time.
fn ring(intervals: usize) -> String {
    axes(2, intervals)
        + "grid.inside = 'hypot(x, y) < 1'\ngrid.holes.core = 'abs(x - 0.2) + abs(y) < 0.3'\nparameters.w = '(2 + x - y/2)*exp(-t)'
        fields.u = { diffusion = 1, source = '-w', initial = 'w', boundary.all.value = 'w' }
        fields.v = { diffusion = 0.1, source = 'u*u_x', initial = 0, boundary = { core.inflow = '1 - v', all.inflow = 0 } }
        time.end = 0.5\noutput = { every = 0.25, series.probes.rim = [0.6, 0.8] }"
}

#[test]
fn a_result_has_its_shape() {
    let folder = Folder::new();
    std::fs::write(folder.path("ring.toml"), ring(40)).unwrap();
    for (changes, side) in [(&[][..], 41), (&["--set=output.intervals=70"], 71)] {
        folder.advecta(&[&["run", "ring.toml", "--overwrite"], changes].concat()).expect(0);
        let result = ResultFile::open(folder.path("ring.h5")).unwrap();
        let (u, distances) =
            (result.field("u", 2).unwrap(), folder.dataset("ring.h5", "advecta/wall_distance"));
        let exact = |[x, y]: [f64; 2]| (2.0 + x - y / 2.0) * (-0.5f64).exp();
        for (node, (value, distance)) in u.values().iter().zip(distances).enumerate() {
            let [x, y] = [node % side, node / side].map(|at| u.axes()[0][at]);
            let depth = (1.0 - x.hypot(y)).min(((x - 0.2).abs() + y.abs() - 0.3) / 2f64.sqrt());
            assert!(
                depth.abs() < 1e-6 || (value.is_nan(), distance < 0.0) == (depth < 0.0, depth < 0.0),
                "{x} {y}"
            );
            assert!(value.is_nan() || (value - exact([x, y])).abs() < 1e-3, "{x} {y}");
            assert!(depth.abs() > 0.03 || (distance - depth).abs() < 4e-3, "{x} {y}");
        }
        for point in [[0.6, 0.8], [0.35, 0.15], [-0.999, 0.0]] {
            assert_near(u.at(point).unwrap(), exact(point), 1e-3);
        }
        assert!(u.at([0.62, 0.82]).is_err() && u.at([0.33, 0.13]).is_err());
        assert_near(*result.series("u_at_rim").unwrap().last().unwrap(), exact([0.6, 0.8]), 1e-3);
        assert_near(*result.series("u_max").unwrap().last().unwrap(), exact([1.25f64.sqrt(), 0.0]), 1e-3);
        assert_near(u.integral(), (2.0 * std::f64::consts::PI - 0.18 * 2.2) * (-0.5f64).exp(), 1e-3);
    }
}

#[test]
fn a_run_in_a_shape_resumes_and_starts_another() {
    let folder = Folder::new();
    std::fs::write(folder.path("ring.toml"), ring(16)).unwrap();
    let chosen = [
        "--set=grid.x={ range = [-1.1, 1.1] }",
        "--set=grid.y={ range = [-1.1, 1.1] }",
        "--set=grid.tolerance=3e-3",
    ];
    for changes in [&chosen[..], &[]] {
        let run = |more: &[&str]| folder.advecta(&[&["run", "ring.toml"], changes, more].concat());
        run(&["--overwrite", "--output=whole.h5"]).expect(0);
        run(&["--overwrite", "--max-wall-time=1e-6"]).expect(75);
        (0..3).for_each(|_| drop(run(&["--resume", "--max-wall-time=1e-6"]).expect(75)));
        run(&["--resume"]).expect(0);
        assert!(contents(folder.path("ring.h5")) == contents(folder.path("whole.h5")));
        run(&["--resume", "--set=time.end=0.75"]).expect(0);
        assert_near(
            *folder.dataset("ring.h5", "series/u_at_rim").last().unwrap(),
            2.2 * (-0.75f64).exp(),
            5e-3,
        );
        run(&["--resume", "--set=grid.inside=hypot(x, y) < 1.01"]).expect(2).says("has changed");
    }
    let earlier = ResultFile::open(folder.path("ring.h5")).unwrap().field("v", 3).unwrap();
    let start = format!("fields.v.initial={{ file = {:?} }}", folder.path("ring.h5"));
    let later = solve(ring(50), &[&start, "time.end=1e-9"]);
    assert_near(later.field("v").unwrap().integral(), earlier.integral(), 0.01 * earlier.integral());
}

#[test]
fn the_last_state_starts_another_run_from_its_own_nodes() {
    let folder = Folder::new();
    std::fs::write(folder.path("ring.toml"), ring(40)).unwrap();
    folder.advecta(&["run", "ring.toml", "--set=output.intervals=8"]).expect(0);
    let start = format!("fields.v.initial={{ file = {:?} }}", folder.path("ring.h5"));
    let [first, later] = [&[][..], &[&start[..], "time.end=1e-9"]].map(|changes| solve(ring(40), changes));
    assert_near(
        later.field("v").unwrap().minus(&first.field("v").unwrap()).unwrap().norm(advecta::Norm::Max),
        0.0,
        1e-6,
    );
}
