//! How equations are read, and what they conserve.

use advecta::{ProblemFile, Solution};

use crate::support::{Folder, STEADY, assert_near, assert_warns, rod_text, shipped_text, solve, value_at};

fn bits(solution: &Solution) -> Vec<Vec<u64>> {
    let of_field =
        |name| solution.field(name).unwrap().values().iter().map(|value| value.to_bits()).collect();
    solution.field_names().map(of_field).collect()
}

#[test]
fn diffusion_and_a_source_give_the_same_bits_in_either_style() {
    for name in ["kpz2d", "gray-scott"] {
        let (keys, mut equations) = (shipped_text(name), String::new());
        let (mut field, mut diffusion) = ("", "");
        for line in keys.lines() {
            field = line.strip_prefix("[fields.").map_or(field, |rest| &rest[..1]);
            match line.split_once(" = ").map(|(key, value)| (key, value.trim_matches('"'))) {
                Some(("diffusion", value)) => diffusion = value,
                Some(("source", f)) => {
                    equations += &format!("equation = '{field}_t = {diffusion}*laplace({field}) + {f}'\n")
                }
                _ => equations += &format!("{line}\n"),
            }
        }
        assert!(equations.contains("equation = "));
        let changes = ["grid.x.intervals=32", "grid.y.intervals=32", "time.end=0.3", "output={}"];
        assert!(bits(&solve(&keys, &changes)) == bits(&solve(&equations, &changes)), "{name}");
    }
}

#[test]
fn an_inflow_does_not_depend_on_how_the_equation_is_typed() {
    // The heat 3 comes in for a time of 1, into a capacity of 4.
    for equation in [
        "4*u_t = 2*u_xx",
        "-2*laplace(u) = -4*u_t",
        "0 = dt(4*u) - div(2*grad(u))",
        "dx(2*u_x) = (4 + 0*x)*u_t",
        "dt(4*(1 - u)) + 2*u_xx = 0",
        "dt(-4*u - 1e-12*u^3) = -2*u_xx",
    ] {
        let field = format!(
            "fields.u = {{ equation = '{equation}', initial = 0, boundary = {{ x_min.inflow = 3, x_max.inflow = 0 }} }}"
        );
        assert_near(solve(rod_text(&field, (1.0, 20), 1.0), &[]).field("u").unwrap().integral(), 0.75, 1e-7);
    }
    for equation in ["2*u_xx = 0", "0 = laplace(2*u)", "div(-2*grad(u)) = 0"] {
        let field = format!(
            "fields.u = {{ equation = '{equation}', boundary = {{ x_min.inflow = 3, x_max.value = 0 }} }}"
        );
        assert_near(value_at(&solve(rod_text(&field, (1.0, 20), STEADY), &[]), "u", [0.0]), 1.5, 1e-9);
    }
}

#[test]
fn sums_are_conserved_with_every_solver_and_scheme() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 18 }, y = { range = [0, 1], intervals = 16, tanh = 1 } }
        fields.a = { equation = "a_t = div(grad(a) + a*grad(b) - [a^2, 0])", initial = "1 + x*y", boundary.all.inflow = 0 }
        fields.b = { equation = "dt(s) = div(grad(b) + 0.1*grad(a))", initial = "2 - y", boundary.all.inflow = 0 }
        fields.stored.equation = "stored = s"
        parameters.s = "b + b^3"
        time.end = 0.1
    "#;
    let start = solve(text, &["time.end=0"]);
    for change in ["solver.linear=diagonal", "solver.linear=multigrid", "time.scheme=sdirk", "time.step=0.05"]
    {
        let end = solve(text, &[change]);
        for (name, tolerance) in [("a", 1e-11), ("stored", 1e-6)] {
            let [before, after] = [&start, &end].map(|solution| solution.field(name).unwrap().integral());
            assert_near(after / before, 1.0, tolerance);
        }
    }
}

#[test]
fn threads_change_nothing() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 130 }, y = { range = [0, 1], intervals = 100 } }
        fields.n = { equation = "n_t = div(0.01*grad(n) - n*grad(c))", initial = "1 + x*y", boundary.all.inflow = 0 }
        fields.c = { equation = "-laplace(c) = 30*n", boundary.all.value = 0 }
        time = { end = 1e-4, tolerance = 1e-3 }
    "#;
    let file = ProblemFile::parse("case.toml", text, &[]).unwrap();
    let [one, three] =
        [1, 3].map(|threads| bits(&file.simulation().threads(threads).run_until(1e-4).unwrap()));
    assert!(one == three);
}

#[test]
fn a_collapse_gets_a_warning() {
    // The mass is above 8 pi, so the solution has no bound.
    let fields = r#"
        grid.geometry = "cylindrical"
        fields.n = { equation = "n_t = div(grad(n) - n*grad(c))", initial = "400*exp(-20*x^2)", boundary.all.inflow = 0 }
        fields.c = { equation = "-laplace(c) = n", boundary.all.value = 0 }
    "#;
    assert_warns(&solve(rod_text(fields, (1.0, 100), 1.0), &[]), &["`n` piles up", "x = 0"]);
}

#[test]
fn a_steep_coefficient_beside_a_cross_term_does_not_freeze_a_front() {
    let heat_taken_in = |cross_term: &str| {
        let fields = format!(
            "fields.v = {{ equation = 'v_t = 0', initial = 0 }}
            [fields.u]
            equation = 'u_t = div(exp(20*(u - 1))*grad(u){cross_term})'
            initial = 0
            boundary = {{ x_min.value = 1, x_max.inflow = 0 }}"
        );
        solve(rod_text(&fields, (1.0, 100), 1.0), &["time.tolerance=1e-3"]).field("u").unwrap().integral()
    };
    assert_near(heat_taken_in(" + grad(v)") / heat_taken_in(""), 1.0, 0.05);
}

#[test]
fn check_shows_the_terms() {
    let folder = Folder::new();
    let fields = r#"
        parameters.drift = "-p*grad(phi)"
        fields.p = { equation = "2*p_t + div(drift) = 6*p_xx - p", initial = 1, boundary.all.inflow = 0 }
        fields.phi = { equation = "x*phi_xx = p", boundary.all.value = 0 }
    "#;
    std::fs::write(folder.path("ions.toml"), rod_text(fields, (1.0, 10), 1.0)).unwrap();
    let shown = folder.advecta(&["check", "ions.toml"]).expect(0).stdout;
    for line in [
        "storage    p\n",
        "diffusion  3\n",
        "phi_x",
        "source     -p/2",
        "storage    none",
        "term       x*#1",
        "#1 = div(phi_x)",
    ] {
        assert!(shown.contains(line), "no {line:?} in:\n{shown}");
    }
    assert_eq!(
        folder.advecta(&["check", "ions.toml", "--json"]).expect(0).json()["equations"]["p"][1],
        "diffusion  3"
    );
}

#[test]
fn an_inflow_that_leaves_transport_out_gets_a_warning() {
    let reactor = |transport: &str| {
        let sides = "boundary = { x_min.inflow = 0.01, x_max.derivative = 0 }";
        let field = format!(
            "fields.c = {{ equation = 'c_t + {transport} = 1e-3*c_xx - 0.02*c', initial = 0, {sides} }}"
        );
        solve(rod_text(&field, (1.0, 200), STEADY), &[])
    };
    assert_warns(&reactor("0.01*c_x"), &["`inflow` of `c` on `x_min`", "`c_x`"]);
    // Danckwerts' solution at the inlet.
    let counted = reactor("dx(0.01*c)");
    assert_near(value_at(&counted, "c", [0.0]), 0.8541, 1e-3);
    assert_eq!(counted.summary().warnings, [""; 0]);
}

#[test]
fn a_boundary_value_problem_that_wiggles_gets_a_warning() {
    let field = "fields.u = { equation = 'u_x - 1e-4*u_xx = 1', boundary.all.value = 0 }";
    assert_warns(&solve(rod_text(field, (2.0, 100), STEADY), &[]), &["`u` wiggles"]);
}

#[test]
fn a_stop_is_located_with_the_fields_that_follow() {
    let field = "fields.u = { equation = 'u_xx = -t^3', boundary.all.value = 0 }";
    assert_near(
        solve(rod_text(field, (1.0, 10), 10.0), &["time.step=10", "time.stop=u > 1"]).time(),
        2.0,
        1e-8,
    );
}

#[test]
fn iterations_do_not_grow_with_the_grid() {
    for (text, end, solver) in [
        (include_str!("../../../benches/problems/electrolyte.toml"), 0.004, "multigrid"),
        (include_str!("../../../data/equations/spinodal.toml"), 2.0, "diagonal"),
    ] {
        let [coarse, fine] = [32, 128].map(|intervals| {
            let changes = [
                format!("grid.x.intervals={intervals}"),
                format!("grid.y.intervals={intervals}"),
                format!("time.end={end}"),
                format!("solver.linear={solver}"),
            ];
            let solution = crate::support::solve_with(text, &changes);
            solution.summary().linear_iterations as f64 / crate::support::attempts(&solution) as f64
        });
        assert!(fine < 1.3 * coarse, "{coarse} and {fine}");
    }
}
