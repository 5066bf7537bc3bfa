//! Tables and maps in runs.

use advecta::prelude::*;
use advecta::{Map, Outside};

use crate::support::{Folder, assert_near, assert_warns, attempts, rod, solve, try_solve, value_at};

const SHEET: &str = r#"
    grid.x = { range = [0, 1], intervals = 200 }
    data.k.points = [[0, 10], [100, 30], [300, 20]]
    fields.T = { diffusion = "k(T)", initial = 0, boundary = { x_min.value = 0, x_max.value = 300 } }
    time.steady = true
"#;

const GAUGE: &str = r#"
    grid.x = { range = [0, 1], intervals = 50 }
    data.rain.points = [[0, 0], [500, 0], [500.1, 20], [500.3, 0], [1000, 0]]
    fields.u = { diffusion = 1, initial = 0, boundary = { x_min.inflow = "rain(t)", x_max.inflow = 0 } }
    time.end = 1000
"#;

#[track_caller]
fn quietly(text: &str, overrides: &[&str]) -> advecta::Solution {
    let solution = solve(text, overrides);
    assert_eq!(solution.summary().warnings, [""; 0], "{overrides:?}");
    solution
}

fn total(solution: &advecta::Solution) -> f64 {
    solution.field("u").unwrap().integral()
}

#[test]
fn a_measured_conductivity_gives_kirchhoffs_profile() {
    assert_near(value_at(&quietly(SHEET, &[]), "T", [0.5]), 152.2774, 0.01);
    // Half of 10*100 + 30*200 lies at 100 + 2500/30.
    assert_near(value_at(&quietly(SHEET, &["data.k.interpolation=step"]), "T", [0.5]), 183.3333, 0.01);
    let as_equation =
        SHEET.replace(r#"diffusion = "k(T)""#, r#"equation = "(1 + k(T))*T_t = div(k(T)*grad(T))""#);
    assert_near(value_at(&quietly(&as_equation, &[]), "T", [0.5]), 152.2774, 0.01);
}

#[test]
fn steps_land_on_a_storm() {
    // A cubic with no slope at its ends has the area of its chord.
    for (interpolation, area) in [("linear", 3.0), ("step", 4.0), ("cubic", 3.0)] {
        assert_near(
            total(&quietly(GAUGE, &[&format!("data.rain.interpolation={interpolation}")])),
            area,
            1e-5,
        );
    }
    assert_near(total(&quietly(GAUGE, &["data.rain.outside=periodic", "time.end=5000"])), 15.0, 1e-4);
    let everywhere = ["fields.u.boundary.x_min.inflow=0", "fields.u.source=1 + 1e-3*rain(t)"];
    assert_near(total(&quietly(GAUGE, &everywhere)), 1000.003, 1e-4);
}

#[test]
fn a_seeded_record_adds_up() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut points, mut area) = (vec![[0.0, 0.0]], 0.0);
    for _ in 0..300 {
        let ([t, before], length) = (points[points.len() - 1], 1e4f64.powf(random.f64()));
        let now = if random.bool() { 0.0 } else { random.f64() };
        points.push([t + length, now]);
        area += length * (before + now) / 2.0;
    }
    let solution =
        quietly(GAUGE, &[&format!("data.rain.points={points:?}"), &format!("time.end={}", points[300][0])]);
    assert_near(total(&solution) / area, 1.0, 1e-5);
    assert!(attempts(&solution) < 300 * 60, "{}", attempts(&solution));
}

#[test]
fn leaving_the_range_is_never_silent() {
    let hotter = "fields.T.boundary.x_max.value=400";
    assert_warns(&solve(SHEET, &[hotter]), &["`k` is read at 400", "from 0 to 300", "x = 1"]);
    assert_warns(&solve(GAUGE, &["time.end=1001"]), &["`rain` is read at", "to 1000"]);
    assert_warns(
        &solve(GAUGE, &["time.end=1010", "time.step=10", "time.scheme=lie"]),
        &["`rain` is read at 1010"],
    );
    assert_warns(&solve(GAUGE, &["fields.u.initial=rain(x - 1)"]), &["`rain` is read at -1"]);
    assert_warns(&solve(GAUGE, &["parameters.p=rain(-5)", "fields.u.source=p"]), &["`rain` is read at -5"]);
    // Only the middle of the run is too hot.
    let passing = ["fields.T.source=3e4*exp(-(t - 1)^2*20)", "time.steady=false", "time.end=3"];
    assert_warns(&solve(SHEET, &passing), &["`k` is read at"]);
    let error = try_solve(SHEET, &[&passing[..], &["data.k.outside=error"]].concat()).unwrap_err();
    assert!(error.to_string().contains("beyond its range"), "{error}");
    // With the last slope, the integral of k is 8750 at 400, and half of that at 185.2.
    let extended = quietly(SHEET, &[hotter, "data.k.outside=extend"]);
    assert_near(value_at(&extended, "T", [0.5]), 100.0 + (30.0 - (900.0f64 - 237.5).sqrt()) / 0.05, 0.01);
}

#[test]
fn a_read_that_is_not_needed_gets_no_warning() {
    for inflow in ["if(t < 900, rain(t), 0)", "(t < 900)*rain(t)", "rain(min(t, 1000))"] {
        let solution =
            quietly(GAUGE, &["time.end=2000", &format!("fields.u.boundary.x_min.inflow={inflow}")]);
        assert_near(total(&solution), 3.0, 1e-5);
    }
    // The table holds only at one side, and only at the start.
    let local = [
        "fields.T.diffusion=1",
        "fields.T.boundary.x_max.value=900",
        "fields.T.boundary.x_min={inflow='-1e3*k(T)*T'}",
    ];
    assert!(value_at(&quietly(SHEET, &local), "T", [0.0]) < 0.1);
    quietly(GAUGE, &["time.end=2000", "fields.u.boundary.x_min.inflow=0", "fields.u.initial=rain(t + x)"]);
}

#[test]
fn a_table_is_differentiated() {
    // The solution is the table itself, whose slope at the side is 0.2.
    let text = r#"
        grid.x = { range = [0, 50], intervals = 10 }
        data.k.points = [[0, 10], [100, 30], [300, 20]]
        fields.u = { equation = "u_t = u_xx + dt(k(x + t))", initial = "k(x)", boundary.all.derivative = "sign(x - 1)*dx(k(x))" }
        time.end = 25
    "#;
    assert_near(value_at(&quietly(text, &[]), "u", [50.0]), 25.0, 1e-6);
}

#[test]
fn closures_are_watched_too() -> Result<()> {
    let run = |outside, hot: f64| {
        let k = Table::new([[0.0, 10.0], [100.0, 30.0], [300.0, 20.0]])?.outside(outside);
        let own = k.clone();
        let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::closed());
        let problem =
            Problem::new(rod(1.0, 10), [u], move |p| [if p.u[0] < hot { own.at(p.u[0]) } else { 0.0 }])?;
        Simulation::new(problem.with_table("k", &k)?).run_until(30.0)
    };
    assert_eq!(run(Outside::Error, 250.0)?.summary().warnings, [""; 0]);
    assert_warns(&run(Outside::Hold, 1e3)?, &["`k` is read at", "from 0 to 300"]);
    assert!(run(Outside::Error, 1e3).is_err());

    let map = Map::new([0.0..=0.5], [2], [1.0, 2.0])?;
    let own = map.clone();
    let u =
        Field::new("u").diffusion(1.0).initial(move |x| own.at(x)).boundary(Side::All, Boundary::closed());
    let problem = Problem::new(rod(1.0, 10), [u], |_| [0.0])?.with_map("start", &map)?;
    assert_warns(&Simulation::new(problem).run_until(1.0)?, &["`start` is read at 0.6"]);
    Ok(())
}

#[test]
fn layers_from_a_map_conduct_in_series() {
    let folder = Folder::new();
    std::fs::write(folder.path("layers.csv"), "1.0,100,5\n1,100,5\n").unwrap();
    let text = format!(
        r#"
        grid = {{ x = {{ range = [0, 3], intervals = 20 }}, y = {{ range = [0, "depth"], intervals = 4 }} }}
        parameters = {{ depth = 2, K = "k(x, y)" }}
        data.k = {{ file = {:?}, interpolation = "step" }}
        fields.u = {{ diffusion = "K", initial = 0, boundary = {{ x_min.value = 0, x_max.value = 1.21, all.inflow = 0 }} }}
        time.steady = true
        "#,
        folder.path("layers.csv")
    );
    assert_near(value_at(&quietly(&text, &[]), "u", [1.5, 1.0]), 1.005, 1e-4);
    assert_near(value_at(&quietly(&text, &["data.k.range=[[3, 0], [0, 2]]"]), "u", [1.5, 1.0]), 0.205, 1e-4);
    assert_warns(&solve(&text, &["data.k.range=[[0, 3], [0, 1]]"]), &["of argument 2 from 0 to 1"]);
}

#[test]
fn a_result_holds_its_table_and_a_resume_notices_a_change() {
    let folder = Folder::new();
    let text =
        GAUGE.replace("points = [[0, 0], [500, 0], [500.1, 20], [500.3, 0], [1000, 0]]", "file = 'rain.csv'");
    std::fs::write(folder.path("gauge.toml"), text).unwrap();
    let save = |text: &str| std::fs::write(folder.path("rain.csv"), text).unwrap();
    save("0,0\n10,1\n20,3\n");
    let checked = folder.advecta(&["check", "gauge.toml", "--json"]).expect(0).json();
    assert_eq!(checked["data"]["rain"], "a table of 3 points on 0 to 20");
    folder.advecta(&["run", "gauge.toml", "--set", "time.end=5"]).expect(0);
    assert_eq!(folder.dataset("gauge.h5", "advecta/data/rain"), [0.0, 0.0, 10.0, 1.0, 20.0, 3.0]);

    let resume =
        |end: &str| folder.advecta(&["run", "gauge.toml", "--resume", "--set", &format!("time.end={end}")]);
    save("0,0\n10,1\n20,3.000001\n");
    resume("20").expect(2).says("`data.rain` has changed");
    save("t;rain\n20;3,0\n10;1\n0;0\n");
    resume("21").expect(0).says("beyond its range");
    resume("22").expect(0).says("beyond its range");
    assert_near(*folder.dataset("gauge.h5", "u").last().unwrap(), 31.0, 1.0);
}

#[test]
fn misuse_is_named() {
    for (change, words) in [
        ("data.k.points=[[0, 1]]", "from 2"),
        ("data.k.points=[[0, 1], [0, 2]]", "point 2 repeats the argument 0"),
        ("data.k.points=[[0, 1], [2, 2], [1, 2]]", "point 3 is out of order"),
        ("data.k.points=[0, 1]", "a list of two numbers"),
        ("data.k.file=k.csv", "not both"),
        ("data.k={file='nowhere.csv'}", "cannot read"),
        ("data.k={interpolation='step'}", "needs a `file` or `points`"),
        ("data.k.interpolation=spline", "unknown interpolation"),
        ("fields.T.diffusion=k", "needs its argument in brackets"),
        ("fields.T.diffusion=k(T, x)", "a table of one argument"),
        ("fields.T.source=k(T, x)", "2 arguments here, but 1 elsewhere"),
        ("time.end=k(-1)", "beyond its range"),
    ] {
        let error = try_solve(SHEET, &[change]).unwrap_err().to_string();
        assert!(error.contains(words), "{change}: {error}");
    }
}

#[test]
fn a_narrow_peak_between_the_nodes_counts() {
    let rod = r#"
        grid.x = { range = [0, 1], intervals = 50 }
        data.q.points = [[0, 0], [0.511, 0], [0.512, 1000], [0.513, 0], [1, 0]]
        fields.u = { diffusion = 1, source = "q(x)", initial = 0, boundary.all.inflow = 0 }
        time.end = 1
    "#;
    for change in [
        "data.q.interpolation=linear",
        "data.q.interpolation=cubic",
        "fields.u.source=1000*max(0, 1 - abs(x - 0.512)/0.001)",
    ] {
        assert_near(total(&quietly(rod, &[change])), 1.0, 1e-9);
    }
    let film = [
        "fields.u.source=0",
        "fields.u.diffusion=1 - 0.9999e-3*q(x)",
        "fields.u.boundary.x_min.inflow=1",
        "fields.u.boundary.x_max.value=0",
        "time.end=100",
    ];
    assert_near(value_at(&quietly(rod, &film), "u", [0.0]), 0.998 + 0.002 * 1e4f64.ln() / 0.9999, 1e-5);
}

#[test]
fn a_cubic_pulse_with_a_smooth_top_is_not_stepped_over() {
    let points: Vec<String> = (0..=400).map(|row| format!("[{row}, {}]", u8::from(row % 57 == 20))).collect();
    let changes = [
        &format!("data.rain.points=[{}]", points.join(", ")),
        "data.rain.interpolation=cubic",
        "time.end=400",
    ];
    assert_near(total(&quietly(GAUGE, &changes)), 7.0, 1e-4);
}
