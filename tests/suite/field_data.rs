//! What can be measured on a field.

use std::f64::consts::PI;

use advecta::FieldData;
use advecta::prelude::*;

use crate::support::*;

fn sampled<const D: usize>(grid: Grid<D>, f: fn([f64; D]) -> f64) -> Result<FieldData<'static>> {
    let problem = Problem::new(grid, [Field::new("u").diffusion(0.0).initial(f)], |_| [0.0])?;
    Ok(Simulation::new(problem).step_size(1.0).start()?.field("u")?.into_owned())
}

#[test]
fn integrals_are_over_the_true_volume() -> Result<()> {
    let ball =
        sampled(Grid::new([Axis::tanh(0.0..=2.0, 400, 1.0)])?.geometry(Geometry::Spherical)?, |_| -3.0)?;
    assert_near(ball.integral(), -32.0 * PI, 1e-12);
    assert_near(ball.mean(), -3.0, 1e-14);
    assert_near(ball.norm(Norm::L1), 32.0 * PI, 1e-12);
    assert_near(ball.norm(Norm::L2), (96.0 * PI).sqrt(), 1e-12);
    assert_near(ball.weighted_integral(|[r]| r)?, -48.0 * PI, 1e-3);

    let tube = Grid::uniform([0.0..=2.0, 0.0..=3.0], [8, 6])?
        .geometry(Geometry::Cylindrical)?
        .hole(|[r, _]| r < 1.0)?;
    assert_near(sampled(tube, |[_, y]| y)?.integral(), 3.0 * PI * 4.5, 1e-12);
    Ok(())
}

#[test]
fn points_gradients_and_extremes_respect_holes() -> Result<()> {
    let grid =
        Grid::new([Axis::nodes([0.0, 0.1, 0.3, 0.4, 0.7, 0.8, 0.95, 1.0]), Axis::uniform(0.0..=1.0, 10)])?;
    let u = sampled(grid.hole(|[x, y]| (0.4..0.7).contains(&x) && y < 0.5)?, |[x, y]| {
        x * x - 3.0 * y * y + x * y
    })?;
    // Second-order differences are exact for a parabola, on the walls of the hole too.
    for [x, y] in [[0.4, 0.2], [0.7, 0.0], [0.55, 0.5], [1.0, 1.0], [0.17, 0.83]] {
        assert_near(u.gradient(0)?.at([x, y])?, 2.0 * x + y, 1e-12);
        assert_near(u.gradient(1)?.at([x, y])?, x - 6.0 * y, 1e-12);
    }
    assert!(u.at([0.55, 0.2]).unwrap_err().to_string().contains("lies in a hole") && u.gradient(2).is_err());
    assert_eq!((u.min(), u.position_of_min(), u.position_of_max()), (-3.0, vec![0.0, 1.0], vec![1.0, 0.2]));
    Ok(())
}

#[test]
fn the_h2_norm_tends_to_that_of_the_function() -> Result<()> {
    let u = sampled(Grid::new([Axis::uniform(0.0..=2.0 * PI, 1000).periodic()])?, |[x]| (2.0 * x).sin())?;
    assert_near(u.norm(Norm::H2), (PI * (1.0 + 4.0 + 16.0)).sqrt(), 2e-4);
    Ok(())
}

#[test]
fn both_ends_of_a_periodic_axis_are_one_place() {
    let ring = solve(
        HEAT,
        &[
            "grid.x.periodic=true",
            "grid.hole=x < 0.2 or x > 0.7 and x < 0.8",
            "fields.u.boundary={ all.inflow = 0 }",
        ],
    );
    assert_eq!(value_at(&ring, "u", [0.0]), value_at(&ring, "u", [1.0]));
    let ring =
        solve(HEAT, &["grid.x.periodic=true", "grid.hole=x > 0.7", "fields.u.boundary={ all.inflow = 0 }"]);
    assert_eq!(value_at(&ring, "u", [0.0]), value_at(&ring, "u", [1.0]));
}

#[test]
fn arrays_are_indexed_as_in_a_result() {
    use advecta::ndarray::{Ix2, Ix3, s};

    let (folder, grid) =
        (Folder::new(), Grid::uniform([0.0..=4.0, 0.0..=3.0, 0.0..=2.0], [4, 3, 2]).unwrap());
    let u = Field::new("u").diffusion(0.0).initial(|[x, y, z]| x + 10.0 * y + 100.0 * z);
    let solution = Simulation::new(Problem::new(grid, [u], |_| [1000.0]).unwrap())
        .snapshots(folder.path("u.h5"), Every::time(1.0))
        .run_until(1.0)
        .unwrap();
    let u = solution.field("u").unwrap();
    for ((z, y, x), &value) in u.view_as::<Ix3>().unwrap().indexed_iter() {
        assert_near(value, (x + 10 * y + 100 * z + 1000) as f64, 1e-9);
    }
    assert!(u.view_as::<Ix2>().unwrap_err().to_string().contains("a 3D grid is no array of 2 axes"));

    let result = advecta::ResultFile::open(folder.path("u.h5")).unwrap();
    let stored = result.array("u").unwrap();
    assert_eq!((stored.shape(), stored[[0, 2, 1, 4]]), (&[2, 3, 4, 5][..], 214.0));
    assert_eq!(stored.slice(s![1, .., .., ..]).into_dyn(), u.view());
    assert_eq!(result.field("u", 1).unwrap().view(), u.view());
    assert!(result.array("U").unwrap_err().to_string().contains("did you mean `u`?"));
}

#[test]
fn the_top_of_an_oblique_ridge_is_found_between_the_nodes() {
    for (centre, top) in [(0.53, [0.53, 0.47]), (1.1, [1.0, 0.47 - 0.1 * 19.0 / 21.0])] {
        let text = format!(
            "time.end = 1e-9\ngrid.x = {{ range = [0, 1], intervals = 1, degree = 8 }}
            grid.y = {{ range = [0, 1], intervals = 1, degree = 7 }}\nparameters = {{ X = 'x - {centre}', Y = 'y - 0.47' }}
            fields.u = {{ diffusion = 0, initial = '-20*(X - Y)^2 - (X + Y)^2' }}"
        );
        let solution = solve(text, &[]);
        let position = solution.field("u").unwrap().position_of_max();
        (0..2).for_each(|axis| assert_near(position[axis], top[axis], 1e-6));
    }
}

#[test]
fn the_series_of_a_problem_without_time_has_the_extreme_between_the_nodes() {
    let (folder, problem) = (Folder::new(), include_str!("../../data/systems/bratu-upper-maximum.toml"));
    std::fs::write(folder.path("bratu.toml"), problem).unwrap();
    folder.advecta(&["run", "bratu.toml", "--set", "output.series={ steps = 1 }"]).expect(0);
    assert_near(*folder.dataset("bratu.h5", "series/u_max").last().unwrap(), 7.3248668, 1e-6);
}
