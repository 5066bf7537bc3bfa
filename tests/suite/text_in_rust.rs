//! Programs that give their equations as text, against their twins from a file and against exact solutions.

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{Map, Outside, ProblemBuilder, Scalar, Solution};

use crate::support::*;

fn closed<const D: usize>(name: &str, equation: &str) -> Field<D> {
    Field::new(name).equation(equation).boundary(Side::All, Boundary::closed())
}

#[track_caller]
fn run<const D: usize>(builder: ProblemBuilder<D>, end: f64) -> Solution {
    let solution = Simulation::new(builder.build().unwrap()).run_until(end).unwrap();
    assert_eq!(solution.summary().warnings, [""; 0]);
    solution
}

#[track_caller]
fn assert_twins(own: &Solution, from_file: &Solution, tolerance: f64) {
    for name in from_file.field_names() {
        let difference = own.field(name).unwrap().minus(&from_file.field(name).unwrap()).unwrap();
        assert_near(difference.norm(Norm::Max), 0.0, tolerance);
    }
    assert!(own.scalar_names().eq(from_file.scalar_names()));
    for name in from_file.scalar_names() {
        assert_near(own.scalar(name).unwrap(), from_file.scalar(name).unwrap(), tolerance);
    }
}

/// A cross-diffusing pair with a potential, a tank, a vector as a parameter, and each kind of inflow on an equation with a factor.
fn system<const D: usize>(intervals: [usize; D]) {
    let equations = [
        "4*u_t = -div(q) - rate(u, c)",
        "-div(0.3*grad(c) + 0.1*grad(u)) + c_t/2 = rate(u, c)",
        "-laplace(phi) = u - c",
    ];
    let tank = Scalar::new("tank");
    let outside = tank.clone();
    let fields = [
        closed("u", equations[0])
            .initial(|x: [f64; D]| 1.0 + x[D - 1])
            .boundary(Side::XMin, Boundary::exchange(2.0, move |t, _| outside.now(t)))
            .boundary(Side::XMax, Boundary::inflow(|t, _| t)),
        closed("c", equations[1])
            .initial(|_| 0.5)
            .boundary(Side::XMax, Boundary::try_nonlinear_inflow(|p| Ok(p["tank"] - p["c"].powi(2)))),
        closed("phi", equations[2]).boundary(Side::XMin, Boundary::constant(0.0)),
    ];
    let builder = Problem::builder(Grid::uniform([const { 0.0..=1.0 }; D], intervals).unwrap(), fields)
        .parameter("q", "-k*(grad(u) + u*grad(phi))")
        .parameter("k", 0.7)
        .function("rate", |[u, c]| u * (-c).exp())
        .scalar(&tank, 2.0, "3*tank_t = integral(2*(u - tank), x_min)");

    let axes = intervals.iter().zip(["x", "y", "z"]);
    let grid: String =
        axes.map(|(n, axis)| format!("grid.{axis} = {{ range = [0, 1], intervals = {n} }}\n")).collect();
    let ([u, c, phi], last) =
        (equations.map(|text| text.replace("rate(u, c)", "u*exp(-c)")), ["x", "y", "z"][D - 1]);
    let twin = format!(
        r#"{grid}
        parameters = {{ q = "-k*(grad(u) + u*grad(phi))", k = 0.7 }}
        scalars.tank = {{ equation = "3*tank_t = integral(2*(u - tank), x_min)", initial = 2 }}
        fields.u = {{ equation = "{u}", initial = "1 + {last}", boundary = {{ x_min.inflow = "2*(tank - u)", x_max.inflow = "t", all.inflow = 0 }} }}
        fields.c = {{ equation = "{c}", initial = 0.5, boundary = {{ x_max.inflow = "tank - c^2", all.inflow = 0 }} }}
        fields.phi = {{ equation = "{phi}", boundary = {{ x_min.value = 0, all.inflow = 0 }} }}
        time.end = 0.2"#
    );
    assert_twins(&run(builder, 0.2), &solve(twin, &[]), 2e-5);
}

#[test]
fn a_system_gives_the_values_of_its_file() {
    system([20]);
    system([7, 6]);
    system([4, 3, 3]);
}

#[test]
fn an_equation_is_read_as_in_a_file() -> Result<()> {
    let u = Field::new("u").equation("u_t = laplace(u) - 0.5*u").initial(|[x]| (PI * x).sin());
    let problem = Problem::from_fields(rod(1.0, 20), [u.boundary(Side::All, Boundary::constant(0.0))])?;
    let simulation = Simulation::new(problem).scheme(Scheme::PredictorCorrector).step_size(0.01);
    assert_twins(&simulation.run_until(0.1)?, &solve(HEAT, &[]), 1e-14);

    // A field without an equation, a radial grid, a patch, a table, a map and noise.
    let grid = Grid::uniform([0.0..=1.0, 0.0..=1.0], [8, 8])?.geometry(Geometry::Cylindrical)?;
    let grid = grid.patch("lid", Side::YMax, |[x, _]| x < 0.5)?;
    let text = "2*u_t = div(k(u)*grad(u)) + heat(x, y)*v + 0.01*noise(3)";
    let v = Field::new("v").diffusion(0.1).initial(|[x, _]| x).boundary(Side::All, Boundary::closed());
    let problem = Problem::builder(grid, [closed("u", text).initial(|_| 1.0), v])
        .table("k", &Table::new([[0.0, 1.0], [9.0, 2.0]])?)
        .map("heat", &Map::new([0.0..=1.0, 0.0..=1.0], [2, 2], [0.0, 1.0, 2.0, 3.0])?)
        .scalar("top", 0.0, "top = mean(u, lid)")
        .build()?;
    let twin = format!(
        r#"
        grid = {{ x = {{ range = [0, 1], intervals = 8 }}, y = {{ range = [0, 1], intervals = 8 }}, geometry = "cylindrical", patches.lid = {{ side = "y_max", where = "x < 0.5" }} }}
        data.k.points = [[0, 1], [9, 2]]
        fields.u = {{ equation = "{}", initial = 1, boundary.all.inflow = 0 }}
        fields.v = {{ diffusion = 0.1, initial = "x", boundary.all.inflow = 0 }}
        scalars.top.equation = "top = mean(u, lid)"
        time = {{ end = 0.1, step = 0.02 }}"#,
        text.replace("heat(x, y)", "(x + 2*y)")
    );
    assert_twins(&Simulation::new(problem).step_size(0.02).run_until(0.1)?, &solve(twin, &[]), 1e-9);
    Ok(())
}

#[test]
fn a_chosen_grid_meets_its_tolerance() -> Result<()> {
    // Fisher's wave of Ablowitz and Zeppetella.
    let wave = |t: f64, [x, _]: [f64; 2]| (1.0 + (x / 6f64.sqrt() - 5.0 * t / 6.0).exp()).powi(-2);
    let u = Field::new("u")
        .equation("c*u_t = c*laplace(u) + growth(u, x)")
        .initial(move |x| wave(0.0, x))
        .exact(wave)
        .boundary(Side::All, Boundary::value(wave));
    let builder = Problem::builder(Grid::chosen([-10.0..=10.0, 0.0..=1.0])?.tolerance(1e-5)?, [u])
        .parameter("c", 3)
        .function("growth", |[u, _]| 3.0 * u * (1.0 - u));
    assert_near(max_error(&run(builder, 1.0)), 0.0, 1e-5);
    Ok(())
}

#[test]
fn rough_closures_are_resolved() -> Result<()> {
    // Layers conduct in series, wherever the nodes are.
    let u = closed("u", "0 = div(k(x)*grad(u))")
        .boundary(Side::XMin, Boundary::inflow(|_, _| 1.0))
        .boundary(Side::XMax, Boundary::constant(0.0));
    let layers = Problem::builder(rod(1.0, 10), [u]).function("k", |[x]| if x < 0.33 { 1.0 } else { 0.1 });
    assert_near(value_at(&Simulation::new(layers.build()?).run_until_steady()?, "u", [0.0]), 7.03, 1e-6);

    // Rough initial data store what they should under a rough capacity.
    let u = closed("u", "(1 + 9*(x < 0.33))*u_t = u_xx").initial(|[x]| f64::from(x < 0.33));
    assert_near(value_at(&run(Problem::builder(rod(1.0, 10), [u]), 100.0), "u", [0.5]), 3.3 / 3.97, 1e-6);

    let u = closed("u", "u_t = u_xx + valve(t) + heater(u)").initial(|[_]| 0.0);
    let switched = Problem::builder(rod(1.0, 4), [u])
        .function("valve", |[t]| f64::from((0.3..0.5).contains(&t)))
        .function("heater", |[u]| if u < 0.9 { 1.0 } else { 2.0 });
    assert_near(run(switched, 1.0).field("u")?.mean(), 1.5, 2e-5);

    // A narrow dip in the rate delays the field by the area under the bell.
    let u = closed("u", "u_t = u_xx + rate(u)").initial(|[_]| 0.0);
    let rate = |[u]: [f64; 1]| 1.0 / (1.0 + 9.0 * (-((u - 0.6037) / 0.002).powi(2)).exp());
    let dipping = Problem::builder(rod(1.0, 4), [u]).function("rate", rate);
    assert_near(run(dipping, 1.0).field("u")?.mean(), 1.0 - 0.018 * PI.sqrt(), 2e-5);
    Ok(())
}

#[test]
fn scalars_as_text_go_with_closures() -> Result<()> {
    let u = Field::new("u").diffusion(0.0).initial(|[_]| 0.0).try_source(|p| Ok(p["V"]));
    let builder =
        Problem::builder(rod(1.0, 4), [u]).scalar(Scalar::new("V").scale(1.0), 1.0, "V_t = -spring(mean(u))");
    assert_near(run(builder.function("spring", |[u]| u), 2.0).field("u")?.mean(), 2f64.sin(), 1e-5);

    // Nothing acts on the field, until a closure that is added reads the scalar.
    let (level, u) = (Scalar::new("level"), Field::new("u").equation("u_t = 1").initial(|[_]| 0.0));
    let problem = Problem::builder(rod(1.0, 4), [u]).scalar(&level, 0.0, "level = mean(u)").build()?;
    let problem = problem.with_ode(&Scalar::new("dose"), 0.0, move |t| level.now(t))?;
    assert_near(Simulation::new(problem).run_until(2.0)?.scalar("dose")?, 2.0, 1e-5);
    Ok(())
}

#[test]
fn a_run_resumes_only_with_the_same_text_and_functions() {
    let same = ("dt(u + u^2) = div(k*grad(u) + drift(u)*[1]) + V", 0.1, [1.0; 2], "V_t = loss(V - 1) + 1");
    let folder = Folder::new();
    let run = |file: &str, (equation, k, [drift, loss], scalar): (&str, f64, [f64; 2], &str), end: f64| {
        let problem = Problem::builder(rod(1.0, 8), [closed("u", equation).initial(|_| 0.0)])
            .parameter("k", k)
            // Both are zero in the first state, whatever their factors.
            .function("drift", move |[u]| 0.1 * drift * u)
            .function("loss", move |[v]| -loss * v)
            .scalar("V", 1.0, scalar);
        let file = SnapshotFile::new(folder.path(file)).resume(true);
        Simulation::new(problem.build()?).snapshots(file, Every::time(0.5)).run_until(end)
    };
    run("u.h5", same, 0.5).unwrap();
    for (changed, key) in [
        (("dt(u + u^2) = div(k*grad(u) - drift(u)*[1]) + V", same.1, same.2, same.3), "fields.u.equation"),
        ((same.0, 0.1 + 1e-12, same.2, same.3), "parameters.k"),
        ((same.0, same.1, [1.001, 1.0], same.3), "functions.drift"),
        ((same.0, same.1, [1.0, 1.001], same.3), "functions.loss"),
        ((same.0, same.1, same.2, "V_t = loss(V - 1)"), "scalars.V.equation"),
    ] {
        let error = run("u.h5", changed, 1.0).unwrap_err().to_string();
        assert!(error.contains(&format!("`{key}` has changed")), "{error}");
    }
    let resumed = run("u.h5", same, 1.0).unwrap();
    assert_eq!(resumed.summary().resumed_at, Some(0.5));
    assert_twins(&resumed, &run("whole.h5", same, 1.0).unwrap(), 1e-5);
}

#[test]
fn mistakes_are_named_and_shown() {
    let u = |equation: &str| closed::<1>("u", equation).initial(|_| 1.0);
    let of = |fields: Vec<Field<1>>| Problem::builder(rod(1.0, 4), fields);
    let heat = || u("u_t = k*u_xx");
    let with = |field: Field<1>| of(vec![field]).parameter("k", 1);
    let short = Table::new([[0.0, 1.0], [0.5, 1.0]]).unwrap().outside(Outside::Error);
    let other = Field::new("v").diffusion(0.0).initial(|_| 0.0).try_source(|_| Ok(1.0));
    for (builder, words) in [
        (of(vec![heat()]), &["unknown name `k`", "the equation of `u`:1:7", "u_t = k*u_xx", "^"][..]),
        (with(u("u_t = (u_xx")), &["the equation of `u`:1:"]),
        (with(u("u_t^2 = u_xx")), &["must be linear in its time derivatives", "u_t^2 = u_xx"]),
        (of(vec![heat()]).parameter("k", "2*kk"), &["unknown name `kk`", "the parameter `k`:1:3"]),
        (of(vec![heat()]).parameter("k", f64::NAN), &["is not finite", "the parameter `k`"]),
        (of(vec![heat()]).parameter("k", "j").parameter("j", "k"), &["circular"]),
        (with(heat()).parameter("k", 2), &["a parameter cannot be called `k`"]),
        (with(heat()).function("f", |[a]| a).function("f", |[a]| a), &["are called `f`"]),
        (with(heat()).function("div", |[a]| a), &["cannot be called `div`"]),
        (
            with(u("u_t = u_xx + f(u)")).function("f", |[a, b]| a + b),
            &["1 arguments here, but 2 in its closure"],
        ),
        (with(u("u_t = u_xx + f(u_xx)")).function("f", |[a]| a), &["give its argument a field of its own"]),
        (with(u("u_t = u_xx + f(u)")).table("f", &short), &["`f` is read at 1, beyond its range"]),
        (with(heat()).scalar("u", 0.0, "u = 1"), &["a scalar cannot be called `u`"]),
        (with(heat()).scalar("s", 0.0, "s_t = u"), &["in the equation of `s`", "s_t = u"]),
        (with(heat()).scalar("s", f64::NAN, "s_t = 1"), &["not finite", "the scalar `s`"]),
        (with(heat()).scalar("s", 0.0, "s = at(u, 2)"), &["`at`"]),
        (with(heat().diffusion(1.0)), &["has `diffusion`, and an `equation`"]),
        (with(heat().velocity([1.0])), &["has `velocity`, and an `equation`"]),
        (with(heat().algebraic()), &["`algebraic`, and an `equation`"]),
        (with(heat().noise(1, |_, _, [u]| u)), &["has `noise`, and an `equation`"]),
        (with(heat().try_source(|_| Ok(0.0))), &["has `try_source`, and an `equation`"]),
        (
            of(vec![u("u_t = u_xx"), other]),
            &["field `v` has `try_source`, and another field has an `equation`"],
        ),
        (with(Field::new("u").equation("u_t = u_xx").initial(|_| 0.0)), &["has no boundary condition"]),
        (with(closed("u", "u_t = u_xx")), &["has no initial data"]),
        (with(closed("my u", "u_t = u_xx")), &["a field cannot be called `my u`"]),
        (of(Vec::new()).parameter("k", 1), &["at least one field"]),
    ] {
        let error = builder.build().and_then(|problem| Simulation::new(problem).plan()).unwrap_err();
        assert!(
            error.exit_status() == 2 && words.iter().all(|word| error.to_string().contains(word)),
            "{error}"
        );
    }
    let twice = Problem::new(rod(1.0, 4), [heat()], |_| [0.0]).unwrap_err();
    assert!(twice.to_string().contains("takes `Problem::from_fields`"));
}
