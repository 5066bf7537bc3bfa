//! Scalars, and the integrals and values at points that they are made of.

use std::f64::consts::PI;

use crate::support::{Folder, assert_near, assert_warns, solve, try_solve};

const PLATE: &str = r#"
    grid = { x = { range = [0, 2], intervals = 40 }, y = { range = [0, 1], intervals = 10, tanh = 1 } }
    fields.u = { diffusion = 0, source = "1", initial = "x + 3*y" }
    time.end = 1
"#;

fn value_of(equation: &str, changes: &[&str]) -> f64 {
    let own = format!("scalars.s.equation={equation}");
    solve(PLATE, &[&[&*own], changes].concat()).scalar("s").unwrap()
}

#[test]
fn integrals_means_and_points_have_their_exact_values() {
    for (equation, exact) in [
        ("s = integral(u)", 7.0),
        ("s = mean(u) + t", 4.5),
        ("mean(u, x_max) = s", 4.5),
        ("s = integral(u_y, y_min)", 6.0),
        ("s = integral(1, all)", 6.0),
        ("s = at(u*u_x, 0.33, 0.71)", 3.46),
        ("s = integral(x < 0.1234)", 0.1234),
        ("s = integral(x < 0.1234, y_max)", 0.1234),
        ("2*s + integral(u) = 1", -3.0),
        ("s = mean(abs(at(u, 0, 0) - mean(u)))", 2.5),
    ] {
        assert_near(value_of(equation, &[]), exact, 1e-6);
    }
    assert_near(value_of("s = b^2", &["parameters.b=c + 1", "scalars.c.equation=c = mean(u)"]), 20.25, 1e-6);
    let hole = ["grid.hole=x > 1 and x < 1.5"];
    assert_near(value_of("s = integral(1) + 10*integral(1, hole)", &hole), 21.5, 1e-9);
    assert_near(value_of("s = mean(x, x_max)*mean(1)", &["grid.geometry=cylindrical"]), 2.0, 1e-9);
    assert_near(value_of("s = integral(1, x_max)/integral(1)", &["grid.geometry=cylindrical"]), 1.0, 1e-9);
    assert_near(value_of("s = integral(1)", &["grid.geometry=cylindrical"]), 4.0 * PI, 1e-9);
}

#[test]
fn a_run_stops_at_an_integral() {
    for stop in ["time.stop=mean(u) > 3", "time.stop=s > 6", "time.stop=integral(u*u_x) > 6"] {
        assert_near(solve(PLATE, &[stop, "scalars.s.equation=s = integral(u)"]).time(), 0.5, 1e-6);
    }
}

#[test]
#[ignore = "second tier"]
fn loam_takes_up_its_water() {
    // From SciPy on three grids.
    let text = r#"
        grid.x = { range = [0, 100], intervals = 200 }
        scalars.water.equation = "water = integral(theta)"
        time = { end = 0.25, tolerance = 1e-3 }
        [parameters]
        m = "1 - 1/1.56"
        Se = "(1 + (0.036*max(-h, 0))^1.56)^(-m)"
        theta = "0.078 + 0.352*Se"
        K = "24.96*sqrt(Se)*(1 - (1 - Se^(1/m))^m)^2"
        [fields.h]
        equation = "dt(theta) = dx(K*(h_x - 1))"
        initial = -100
        boundary = { x_min.value = 1, x_max.derivative = 0 }
    "#;
    assert_near(solve(text, &[]).scalar("water").unwrap(), 32.03, 0.1);
}

#[test]
fn a_scalar_is_in_the_series_the_summary_and_the_plot() {
    let folder = Folder::new();
    std::fs::write(folder.path("plate.toml"), format!("{PLATE}scalars.level.equation = 'level = mean(u)'"))
        .unwrap();
    let summary = folder.advecta(&["run", "plate.toml", "--json"]).expect(0).json();
    assert_near(summary["scalars"]["level"].as_f64().unwrap(), 3.5, 1e-9);
    for (t, level) in
        folder.dataset("plate.h5", "series/time").into_iter().zip(folder.dataset("plate.h5", "series/level"))
    {
        assert_near(level, 2.5 + t, 1e-9);
    }
    let area = |more: &[&str]| {
        folder.advecta(&[&["plot", "plate.h5", "--series", "--output=series.png"], more].concat()).expect(0);
        image::image_dimensions(folder.path("series.png")).map(|(width, height)| width * height).unwrap()
    };
    assert!(area(&[]) != area(&["--field=u"]));
    let changed = [
        "run",
        "plate.toml",
        "--resume",
        "--set=time.end=2",
        "--set=scalars.level.equation=level = 2*mean(u)",
    ];
    folder.advecta(&changed).expect(2).says("`scalars.level.equation` has changed");
}

#[test]
fn a_table_in_a_scalar_is_watched() {
    for equation in ["s = integral(k(u))", "s = k(mean(u))"] {
        let changes = ["data.k.points=[[0, 0], [3, 1]]", &format!("scalars.s.equation={equation}")];
        assert_warns(&solve(PLATE, &changes), &["`k` is read at"]);
    }
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    for (change, words) in [
        ("scalars.s.equation=s = u", "cannot depend on a field"),
        ("scalars.s.equation=s = mean(u, left)", "unknown side"),
        ("scalars.s.equation=s = mean(u, z_min)", "no integral over `z_min`"),
        ("scalars.s.equation=s = mean(laplace(u))", "first derivatives only"),
        ("scalars.s.equation=s = at(u, 1)", "a constant for each axis"),
        ("scalars.s.equation=s = at(u, 1, 7)", "`at`"),
        ("scalars.u.equation=u = 1", "that is a field"),
    ] {
        let error = try_solve(PLATE, &["scalars.s.equation=s = 1", change]).unwrap_err().to_string();
        assert!(error.contains(words), "{change}: {error}");
    }
}

/// A plate that is uniform along y is large enough to be solved in single precision, and its twin on a line is not.
#[test]
fn scalars_on_a_large_grid_agree_with_those_on_a_line() {
    let line = r#"
        grid.x = { range = [0, 1], intervals = 80 }
        fields.u = { equation = "u_t = laplace(u)", initial = "x^2", boundary.all.inflow = 0 }
        scalars.tank = { equation = "2*tank_t = integral(u - tank, x_max)", initial = 2 }
        time.end = 0.6
    "#;
    let (fed, measured) = (
        "fields.u.boundary.x_max.inflow=tank - u",
        "scalars.tank={ equation = 'tank + tank^3 = mean(u^2)', initial = 0 }",
    );
    for changes in [
        &[fed][..],
        &["fields.u.boundary.x_max.value=tank^2/4 + t"],
        &["fields.u.boundary.x_max.inflow=cos(9*t)*tank"],
        &["fields.u.boundary.x_min.inflow=3*(at(u, 0.5) < 0.6)", fed],
        &[measured, fed],
        &[
            "scalars.tank={ equation = 'tank = mean(u)' }",
            "fields.u.equation='u_t = laplace(u) + 4*u*(1 - tank)'",
        ],
    ] {
        let expected = solve(line, &[changes, &["time.tolerance=1e-8"]].concat());
        let mut changes: Vec<String> =
            changes.iter().map(|change| change.replace("at(u, 0.5)", "at(u, 0.5, 0.3)")).collect();
        changes.push("grid.y={ range = [0, 1], intervals = 56 }".into());
        let plate = crate::support::solve_with(line, &changes);
        assert_near(plate.scalar("tank").unwrap(), expected.scalar("tank").unwrap(), 5e-6);
        assert_near(
            plate.field("u").unwrap().at([0.9, 0.2]).unwrap(),
            expected.field("u").unwrap().at([0.9]).unwrap(),
            5e-6,
        );
    }
    let plate = solve(line, &[fed, "grid.y={ range = [0, 1], intervals = 56 }", "fields.u.initial=x"]);
    assert_near(plate.field("u").unwrap().integral() + 2.0 * plate.scalar("tank").unwrap(), 4.5, 1e-7);
}
