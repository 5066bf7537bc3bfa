//! Volumes and areas, and features that the grid hardly holds.

use std::f64::consts::PI;

use advecta::Error;
use advecta::prelude::*;
use proptest::prelude::*;

use super::axes;
use crate::support::*;

/// The volume of a region, and the area of a side.
fn measures(grid: &str, side: &str) -> [f64; 2] {
    let text = format!(
        "{grid}\nfields.u = {{ diffusion = 0, initial = 1 }}\ntime.end = 1e-3\nscalars.area.equation = 'area = integral(1, {side})'"
    );
    let solution = solve(text, &[]);
    [solution.field("u").unwrap().integral(), solution.scalar("area").unwrap()]
}

#[test]
fn volumes_and_areas() {
    let (plane, space) = (axes(2, 22), axes(3, 22));
    let ring = "grid.x = { range = [0, 1], intervals = 20, periodic = true }\ngrid.y = { range = [0, 1], intervals = 20, periodic = true }\n";
    let radial = "grid.x = { range = [0, 1], intervals = 20 }\n";
    let torus =
        format!("{radial}grid.y = {{ range = [-1, 1], intervals = 40 }}\ngrid.geometry = 'cylindrical'\n");
    let cases = [
        // Through nodes, along the faces between them, and through the corners of those.
        (plane.clone() + "grid.inside = 'abs(x) < 0.5 and abs(y) <= 0.3'", "wall", [0.6, 3.2], 1e-6),
        (plane.clone() + "grid.inside = 'abs(x) < 0.55 and abs(y) <= 0.35'", "wall", [0.77, 3.6], 1e-6),
        (plane.clone() + "grid.inside = 'abs(x) + abs(y) < 0.8'", "wall", [1.28, 3.2 * 2f64.sqrt()], 1e-6),
        (plane.clone() + "grid.inside = 'hypot(abs(x) - 0.5, y) < 0.3'", "wall", [0.18 * PI, 1.2 * PI], 1e-4),
        (
            plane.clone() + "grid.inside = 'abs(y - 0.3*x - 0.02) < 0.01'",
            "wall",
            [0.044, 4.4 * 1.09f64.sqrt()],
            1e-5,
        ),
        (
            plane.clone() + "grid.inside = 'y > -1.1 and hypot(x, y + 1.1) < 1'",
            "y_min",
            [PI / 2.0, 2.0],
            1e-7,
        ),
        (
            plane
                + "grid.inside = 'hypot(x, y) < 1'\ngrid.patches.arc = { side = 'wall', where = 'x > 0.5' }",
            "arc",
            [PI, 2.0 * PI / 3.0],
            1e-4,
        ),
        (
            ring.to_owned() + "grid.hole = 'hypot(min(x, 1 - x), min(y, 1 - y)) < 0.3'",
            "hole",
            [1.0 - 0.09 * PI, 0.6 * PI],
            1e-4,
        ),
        (
            ring.to_owned() + "grid.hole = 'hypot(x - 0.5, y - 0.5) < 0.3'",
            "hole",
            [1.0 - 0.09 * PI, 0.6 * PI],
            1e-4,
        ),
        // It touches the box.
        (axes(2, 23) + "grid.inside = 'hypot(x, y) < 1.1'", "wall", [1.21 * PI, 2.2 * PI], 2e-5),
        (
            axes(2, 23)
                + "grid.inside = 'x > 0.1 and abs(y) < 0.4'\ngrid.patches.end = { side = 'wall', where = 'x <= 0.1' }",
            "end",
            [0.8, 0.8],
            1e-5,
        ),
        (
            axes(2, 23) + "grid.patches.end = { side = 'y_min', where = 'x > 0.3 and y <= -1.1' }",
            "end",
            [4.84, 0.8],
            1e-7,
        ),
        (
            radial.to_owned() + "grid.geometry = 'spherical'\ngrid.inside = 'x < 0.733'",
            "wall",
            [4.0 / 3.0 * PI * 0.733f64.powi(3), 4.0 * PI * 0.733 * 0.733],
            1e-4,
        ),
        (torus + "grid.inside = 'hypot(x - 0.6, y) < 0.3'", "wall", [0.108 * PI * PI, 0.72 * PI * PI], 1e-4),
        (
            space.clone() + "grid.patches.spot = { side = 'z_max', where = 'hypot(x, y) < 0.5' }",
            "spot",
            [10.648, PI / 4.0],
            1e-6,
        ),
        (
            space + "grid.inside = 'hypot(x, y) < 0.9 and abs(z) < 0.73'",
            "wall",
            [0.81 * 1.46 * PI, (1.62 + 1.8 * 1.46) * PI],
            2e-3,
        ),
    ];
    for (grid, side, exact, share) in cases {
        let found = measures(&grid, side);
        assert!(
            found.iter().zip(exact).all(|(found, exact)| (found / exact - 1.0).abs() < share),
            "{grid}: {found:?}, not {exact:?}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn a_turned_rectangle_keeps_its_corners(centre in prop::array::uniform2(-0.1f64..0.1), angle in 0.0..PI, half in prop::array::uniform2(0.2..0.6)) {
        let (sin, cos) = angle.sin_cos();
        let is_inside = move |[x, y]: [f64; 2]| {
            let [x, y] = [x - centre[0], y - centre[1]];
            (cos * x + sin * y).abs() < half[0] && (cos * y - sin * x).abs() < half[1]
        };
        let grid = Grid::uniform([-1.1..=1.1, -1.1..=1.1], [22, 26]).unwrap().inside(is_inside).unwrap();
        let u = Field::new("u").diffusion(1.0).initial(|_| 1.0).boundary(Side::Wall, Boundary::inflow(|_, _| 1.0));
        let solution = Simulation::new(Problem::new(grid, [u], |_| [0.0]).unwrap()).run_until(0.1).unwrap();
        let exact = 4.0 * half[0] * half[1] + 0.4 * (half[0] + half[1]);
        prop_assert!((solution.field("u").unwrap().integral() - exact).abs() < 2e-4 && solution.summary().warnings.is_empty());
    }
}

#[test]
fn a_thin_wall_is_tight_or_is_warned_of() {
    let text = axes(2, 22)
        + "fields.u = { diffusion = 1, initial = 0, boundary = { x_min.value = 1, all.inflow = 0 } }\ntime.end = 1";
    for (width, offset, slope) in [0.2, 0.11, 0.05, 3e-3, 1e-7]
        .into_iter()
        .flat_map(|width| [(width, 0.0, 0.0), (width, 0.05, 0.0), (width, 0.013, 0.3)])
    {
        let solution = solve(&text, &[&format!("grid.hole=abs(x + {slope}*y - {offset}) < {width}/2")]);
        match solution.summary().warnings.is_empty() {
            true => assert_eq!(value_at(&solution, "u", [1.0, 0.0]), 0.0, "{width} {offset} {slope}"),
            false => assert_warns(&solution, &["leak", "refine the grid"]),
        }
        assert!(width < 0.2 || solution.summary().warnings.is_empty());
    }
    let gap = [
        "grid.hole=x > 0.02",
        "grid.holes.left=x < -0.02",
        "fields.u.boundary={ hole.value = 1, left.value = 0, all.inflow = 0 }",
    ];
    assert_warns(&solve(&text, &gap), &["too narrow"]);
    let channel =
        ["grid.inside=abs(y - 0.3*x) < 0.005", "fields.u.boundary={ all.value = 0 }", "fields.u.source=1"];
    assert_warns(&solve(&text, &channel), &["too narrow"]);
}

#[test]
fn data_beyond_the_wall_do_not_count() {
    let text = axes(2, 40)
        + "grid.inside = 'r < 1'\nparameters.r = 'hypot(x, y)'\ntime = { end = 1, tolerance = 1e-4 }
        [fields.u]\ndiffusion = '0.1 + sqrt(1 - r^2)'\nsource = 'sqrt(1 - r^2) + 100*(r > 1)'\ninitial = 'r < 1'
        boundary.wall.inflow = 'y > 0.5 and x < 0'";
    assert_near(solve(text, &[]).field("u").unwrap().integral(), 2.0 * PI, 2e-3);
}

#[test]
fn a_value_on_a_patch() {
    // Current crowds into a contact on half of a long bar's end, which adds (2/pi) log(1/sin(pi/4)) widths to its length.
    let text = "grid.x = { range = [0, 1], intervals = 90 }
        grid.y = { range = [0, 3], intervals = 270 }
        grid.patches.contact = { side = 'y_min', where = 'x < 0.504' }
        fields.u = { equation = 'laplace(u) = 0', boundary = { contact.value = 0, y_max.inflow = 1, all.inflow = 0 } }
        time.steady = true"
        ;
    assert_near(value_at(&solve(text, &[]), "u", [0.5, 3.0]), 3.0 - 2.0 / PI * (0.252 * PI).sin().ln(), 3e-3);
}

#[test]
fn a_piece_that_nothing_fixes_is_named() {
    let text = axes(2, 20)
        + "grid.inside = 'hypot(abs(x) - 0.5, y) < 0.4'\ngrid.patches.left = { side = 'wall', where = 'x < -0.5' }\ntime.steady = true
        fields.u = { equation = 'laplace(u) = (x < 0)', boundary = { left.value = 1, wall.inflow = 0 } }";
    assert_warns(&solve(&text, &[]), &["piece of the region near x = 0.", "arbitrary"]);
    let driven = try_solve(&text, &["fields.u.equation=laplace(u) = 1"]).map(drop).unwrap_err();
    assert!(
        matches!(driven, Error::Invalid { .. })
            && driven.to_string().contains("nothing fixes the level of `u`")
    );
    let held = solve(&text, &["fields.u.equation=laplace(u) = 0", "fields.u.boundary.wall.inflow=1 - u"]);
    assert!(held.summary().warnings.is_empty() && (value_at(&held, "u", [0.5, 0.0]) - 1.0).abs() < 1e-8);
}

#[test]
fn a_plate_rests_on_a_curved_wall_and_is_not_clamped_there() {
    let text = axes(2, 50)
        + "grid.inside = 'hypot(x, y) < 1'\ntime.steady = true\nfields.m = { equation = 'm = laplace(w)', boundary.wall.value = 0 }
        fields.w = { equation = 'laplace(m) = 64', exact = '(1 - x^2 - y^2)*(3 - x^2 - y^2)', boundary.wall.value = 0 }";
    assert_near(solve(&text, &[]).error("w").unwrap().unwrap().norm(Norm::Max), 0.0, 0.01);
    let clamped = try_solve(&text, &["fields.m.boundary.wall={ inflow = 0 }"]).map(drop).unwrap_err();
    assert!(clamped.to_string().contains("cannot take both"), "{clamped}");
}

#[test]
fn a_plane_is_exact_on_very_flat_cells() {
    let text = axes(2, 12)
        + "grid.inside = 'hypot(x, y) < 0.9'\ntime.steady = true
        fields.u = { equation = 'laplace(u) = 0', exact = '2 + x + 0.7*y', boundary.wall.value = '2 + x + 0.7*y' }";
    assert_near(max_error(&solve(text, &["grid.x.intervals=300"])), 0.0, 1e-5);
}
