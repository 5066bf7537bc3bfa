//! Any number of ranks gives the result of one process. No axis here divides evenly.

use crate::job::*;
use crate::support::*;

/// Gives the summaries on 1 to 4 ranks, after checking each against a run without MPI.
#[track_caller]
fn assert_agrees(problem: &str, changes: &[&str], solver: &str, tolerance: f64) -> Vec<serde_json::Value> {
    let folder = folder_with(problem);
    let changes: Vec<&str> = changes.iter().flat_map(|change| ["--set", change]).collect();
    let alone = folder
        .advecta(&[&["run", "case.toml", "--json", "--output=alone.h5"], &changes[..]].concat())
        .expect(0)
        .json();
    let on = |ranks: usize| {
        let name = format!("{ranks}.h5");
        let summary = run_on(&folder, ranks, &[&["--output", &name], &changes[..]].concat()).expect(0).json();
        assert_same_result(&folder, &name, "alone.h5", tolerance);
        assert_eq!(
            (summary["ranks"].as_u64(), &summary["scheme"], &summary["stop"]),
            (Some(ranks as u64), &alone["scheme"], &alone["stop"])
        );
        assert!(ranks == 1 || summary["linear_solver"] == solver, "{summary}");
        summary
    };
    (1..=4).map(on).collect()
}

const BOX: &str = r#"
    grid.x = { range = [0, 1], intervals = 10 }
    grid.y = { range = [0, 1], intervals = 7, tanh = 1 }
    grid.z = { range = [0, 2], intervals = 16, tanh = 1.5 }
    time = { end = 0.1, step = 0.005 }
    output = { every = 0.05, series.probes = { low = [0.3, 0.4, 0.01], middle = [0.5, 0.5, 1], top = [1, 1, 2] } }
    [fields.u]
    diffusion = [1, 0.5, 2]
    source = "v*u_z - u^3 + u_x"
    initial = "x*y + sin(3*z)"
    boundary.all.value = "x*y + sin(3*z)*cos(9*t)"
    [fields.v]
    diffusion = 0.3
    source = "u - v"
    initial = "random(3)"
    boundary.all.inflow = 0
"#;

#[test]
fn the_diagonal_solver_with_every_kind_of_side() {
    assert_agrees(BOX, &[], "diagonal", 1e-11);
    let sides = [
        "fields.u.boundary.z_min={ robin = { a = 2, b = 1, g = 't' } }",
        "fields.v.boundary.z_max.value=t",
        "fields.v.boundary.x_max.inflow=z - v",
    ];
    assert_agrees(BOX, &sides, "diagonal", 1e-11);
    assert_agrees(BOX, &["fields.u.diffusion=1 + 9*(z > 0.77)"], "diagonal", 1e-11);
}

/// The last grid is also large enough to compare orders on a sample, and to go in bands.
#[test]
fn increments_in_single_precision() {
    let adaptive = [
        "time={ end = 0.1, scheme = 'sbdf', tolerance = 1e-4 }",
        "fields.v.initial=cos(pi*z)",
        "grid.x.intervals=34",
    ];
    assert_agrees(BOX, &adaptive, "diagonal", 1e-9);
    let ring = ["grid.z={ range = [0, 2], intervals = 17, periodic = true }", "fields.u.velocity=[1, 0, -2]"];
    assert_agrees(BOX, &[&adaptive[..], &ring].concat(), "diagonal", 1e-9);
    assert_agrees(BOX, &[&adaptive[..], &["solver.linear=multigrid"]].concat(), "multigrid", 1e-6);
    let large = [
        "grid.x.intervals=120",
        "grid.y={ range = [0, 1], intervals = 60 }",
        "grid.z.intervals=30",
        "time.end=2e-5",
    ];
    assert_agrees(BOX, &[&adaptive[..], &large].concat(), "diagonal", 1e-9);
}

#[test]
fn periodic_axes_with_both_solvers() {
    let ring = ["grid.z={ range = [0, 2], intervals = 17, periodic = true }", "grid.x.periodic=true"];
    assert_agrees(BOX, &ring, "diagonal", 1e-11);
    // The coefficient jumps at the seam, where only the true coordinates give its values.
    assert_agrees(
        BOX,
        &[&ring[..], &["fields.v.diffusion=0.1 + z*x", "fields.v.velocity=[1, 0, -2]"]].concat(),
        "diagonal+multigrid",
        1e-9,
    );
}

#[test]
fn holes_flows_and_tensors() {
    let hole = [
        "grid.hole=(x - 0.2)^2 + (y - 0.9)^2 + (z - 0.9)^2 < 0.25",
        "fields.u.velocity=['y', 0, 'cos(9*t)']",
        "fields.v.velocity=[0, 1, 2]",
    ];
    assert_agrees(BOX, &hole, "multigrid", 1e-9);
    let tensor = [
        "fields.u.diffusion=[[1, 0.2, 0.3], [0.2, 1, '0.1*z'], [0.3, '0.1*z', 1]]",
        "fields.u.boundary.x_max={ derivative = 1 }",
        "solver.linear=multigrid",
    ];
    assert_agrees(BOX, &tensor, "multigrid", 1e-8);
}

#[test]
fn shapes_and_patches() {
    let shape = [
        "grid.inside=hypot(x - 0.5, y - 0.4) < 0.75 + z/20",
        "grid.holes.rock=(x - 0.8)^2 + (y - 0.1)^2 + (z - 0.9)^2 < 0.16",
        "grid.patches.lid={ side = 'x_min', where = 'abs(z - 1.1) < 0.37' }",
        "output.series.probes.top=[0.9, 0.9, 2]",
        "fields.v.boundary={ lid.value = 1, rock.inflow = 'u - v', wall.derivative = 0.3, all.inflow = 0 }",
        "fields.v.diffusion=[[0.3, 0, 0.1], [0, 0.2, 0], [0.1, 0, 0.3]]",
        "fields.u.velocity=['y', 0, 'cos(9*t)']",
        "solver.linear=multigrid",
    ];
    assert_agrees(BOX, &shape, "multigrid", 1e-8);
    let ring = [
        "grid.y.periodic=true",
        "grid.hole=hypot(x - 0.3, min(y, 1 - y)) < 0.21",
        "fields.v={ equation = 'v_t = div(0.1*grad(v) - v*grad(u))', initial = 1, boundary.all.inflow = 0 }",
        "fields.u.boundary.all.value=x*cos(9*t)",
        "time={ end = 0.1, step = 0.01 }",
        "output.intervals=31",
        "solver.linear=multigrid",
    ];
    assert_agrees(PLATE, &ring, "multigrid", 1e-7);
    let chosen = [
        "grid={ x.range = [0, 1], y.range = [0, 1], tolerance = 0.01, inside = 'hypot(x - 0.5, y - 0.5) < 0.45' }",
        "solver.linear=multigrid",
    ];
    assert_agrees(PLATE, &chosen, "multigrid", 1e-5);
}

pub const PLATE: &str = r#"
    grid = { x = { range = [0, 1], intervals = 20 }, y = { range = [0, 1], intervals = 24 } }
    fields.u = { diffusion = 1, source = "2*v - u^3 + u_y", initial = "x*y", boundary.all.value = "x*y*cos(9*t)" }
    fields.v = { diffusion = 0.1, source = "-u", initial = "1 + sin(5*y)", boundary.all.inflow = 0 }
    fields.w = { diffusion = 0, source = "v_y - w", initial = 1 }
    time.end = 0.3
    output = { every = 0.1, series = { every = 0.1, probes.middle = [0.5, 0.3] } }
"#;

#[test]
fn adaptive_steps_are_the_same_steps() {
    for scheme in ["auto", "rk3", "bdf"] {
        let summaries = assert_agrees(
            PLATE,
            &[&format!("time.scheme={scheme}"), "time.tolerance=1e-5"],
            "diagonal",
            1e-8,
        );
        assert!(
            summaries.iter().all(|summary| summary["steps_by_scheme"] == summaries[0]["steps_by_scheme"])
        );
    }
}

#[test]
fn each_scheme_with_fixed_steps() {
    for scheme in ["filtered-corrector", "strang", "sbdf", "bdf"] {
        assert_agrees(PLATE, &[&format!("time.scheme={scheme}"), "time.step=0.01"], "diagonal", 1e-9);
    }
}

#[test]
fn a_stiff_system_with_nonlinear_diffusion_round_a_hole() {
    let changes = [
        "fields.u.diffusion=1 + 5*u^2 + 20*t",
        "fields.v.source=-1e4*(v - u^2)",
        "fields.v.boundary.y_max.inflow=1 - v^4",
        "grid.hole=x > 0.7 and y > 0.4 and y < 0.8",
        "time.scheme=bdf",
        "solver.linear=multigrid",
    ];
    assert_agrees(PLATE, &changes, "multigrid", 2e-6);
}

#[test]
fn general_equations() {
    assert_agrees(GENERAL, &["time.step=0.02"], "multigrid", 1e-6);
    assert_agrees(
        GENERAL,
        &["grid.hole=abs(y - 0.5) < 0.1 and x < 0.3", "time.tolerance=1e-7"],
        "multigrid",
        1e-5,
    );
    let large = r#"
        grid = { x = { range = [0, 20], intervals = 64, periodic = true }, y = { range = [0, 20], intervals = 83, periodic = true } }
        fields.u = { equation = "u_t + u*u_y + laplace(u) + laplace(laplace(u)) = 0", initial = "sin(pi*(x + y)/10)" }
        time = { end = 0.2, step = 0.1 }
    "#;
    assert_agrees(large, &[], "multigrid", 1e-7);
    let line = [
        "fields.u={ equation = 'u_t + dx(u^2) = 0', initial = 'x', boundary.x_min.value = 0 }",
        "time={ end = 1 }",
    ];
    assert_agrees(HEAT, &line, "lu", 1e-5);
}

#[test]
fn data_noise_and_scalars() {
    let changes = [
        "data.k.points=[[0, 1], [0.5, 2], [1.9, 0]]",
        "fields.v.source=k(z) - v + 0.1*u*noise(5)",
        "scalars.a.equation=a = mean((u - mean(u))^2) + integral(v*u_z, x_min) + mean(v, z_max)",
        "scalars.b.equation=b = at(k(abs(u))*v_z, 0.3, 0.4, 1.01)",
        "time.stop=a + b > 1e3",
    ];
    let summaries = assert_agrees(BOX, &changes, "diagonal", 1e-11);
    assert!(
        summaries.iter().all(|summary| summary["warnings"][0].as_str().unwrap().contains("`k` is read at"))
    );
}

#[test]
fn coupled_scalars() {
    let changes = [
        "fields.u.boundary.z_max.value=tank + 0.1*at(v, 0.3, 0.4, 0.2)",
        "fields.v.source=power - v*mean(u)",
        "scalars.tank={ equation = 'tank_t = -integral(u_z, z_max)', initial = 1 }",
        "scalars.power.equation=power + power^3 = 1 - mean(v)",
    ];
    assert_agrees(BOX, &changes, "diagonal", 1e-9);
    assert_agrees(BOX, &[&changes[..], &["time={ end = 0.1, tolerance = 1e-8 }"]].concat(), "diagonal", 1e-6);
    // The fields are solved for in single precision here, and the scalars after them.
    let large = ["time={ end = 0.1, tolerance = 1e-5 }", "grid.x.intervals=34", "fields.v.initial=cos(pi*z)"];
    assert_agrees(
        BOX,
        &[&large[..], &["fields.u.boundary.z_max.value=0.5*at(u, 0.3, 0.4, 0.2) + mean(v)"]].concat(),
        "diagonal",
        1e-7,
    );
}

#[test]
fn a_line_is_split_too() {
    let rod = [
        "grid.x.intervals=700",
        "grid.geometry=spherical",
        "fields.u.boundary={ x_max.value = 't' }",
        "fields.u.source=0.1*u_x - u",
    ];
    assert_agrees(HEAT, &rod, "diagonal", 1e-10);
    assert_agrees(
        HEAT,
        &["fields.u.velocity=1", "fields.u.diffusion=0.01 + u^2", "solver.linear=multigrid"],
        "multigrid",
        1e-8,
    );
}

#[test]
fn reasons_to_stop_hold_for_all_ranks() {
    let at_one_end = ["time={ end = 9, stop = 'u > 1.2' }", "fields.u.source=300*(x > 0.8)"];
    assert_eq!(assert_agrees(HEAT, &at_one_end, "diagonal", 1e-8)[3]["stop"], "condition");
    let steady = ["time={ steady = true, step = 0.1 }", "fields.u.boundary.x_min.value=1"];
    assert_eq!(assert_agrees(HEAT, &steady, "diagonal", 1e-9)[3]["stop"], "steady");
}

#[test]
fn multigrid_needs_few_more_iterations() {
    let stiff = r#"
        grid = { x = { range = [0, 1], intervals = 150 }, y = { range = [0, 1], intervals = 157 } }
        fields.u = { diffusion = "1 + 1e4*((x - 0.4)^2 + (y - 0.5)^2 < 0.09)", initial = "random(1)", boundary.all.value = "x" }
        time = { end = 1, step = 0.5 }
        solver.linear = "multigrid"
    "#;
    for changes in [&[][..], &["grid.y.tanh=2.5"], &["grid.y.periodic=true"]] {
        let summaries = assert_agrees(stiff, changes, "multigrid", 1e-8);
        let iterations: Vec<f64> =
            summaries.iter().map(|summary| summary["linear_iterations"].as_f64().unwrap()).collect();
        // How the coarse grids fall on the jump changes the count by a third, on one rank too.
        assert!(iterations.iter().all(|&count| count <= 1.5 * iterations[0]), "{changes:?}: {iterations:?}");
    }
}

#[test]
fn a_study_and_a_check_speak_once() {
    let folder = folder_with(HEAT);
    let study = ["converge", "case.toml", "--json", "--refine=space", "--levels=2"];
    let on_ranks = |arguments: &[&str]| {
        Outcome::from(mpirun(&folder, 3, &[&["./advecta"], arguments].concat()).output().unwrap())
            .expect(0)
            .json()
    };
    let (split, alone) = (on_ranks(&study), folder.advecta(&study).expect(0).json());
    for norm in ["max", "l2", "h2"] {
        let [split, alone] =
            [&split, &alone].map(|study| study["levels"][1][norm]["error"].as_f64().unwrap());
        assert_near(split, alone, 1e-7 * alone);
    }
    assert_eq!(on_ranks(&["check", "case.toml", "--json"])["unknowns"], 19);
}

#[test]
fn rough_data_in_time_and_space() {
    assert_agrees(ROUGH, &["time.end=0.65", "fields.room.initial=19.9"], "diagonal+multigrid", 2e-3);
    let sampled_time =
        ["time={ end = 1, step = 0.01, scheme = 'sbdf', tolerance = 1e-4 }", "fields.room.source=y < 0.51"];
    assert_agrees(ROUGH, &sampled_time, "diagonal+multigrid", 1e-7);
}

#[test]
fn estimates_and_warnings_of_the_grid() {
    let folder = folder_with(PLATE);
    let wiggling =
        ["--set=fields.w={ diffusion = 1e-3, source = '-3*w_y', initial = 0, boundary.all.value = '1 - y' }"];
    let arguments = [&wiggling[..], &["--verify", "--overwrite", "--set=time.tolerance=1e-4"]].concat();
    let alone = folder.advecta(&[&["run", "case.toml", "--json"], &arguments[..]].concat()).expect(0).json();
    let shared = run_on(&folder, 3, &arguments).expect(0).says("wiggles").json();
    for field in ["u", "v", "w"] {
        let [alone, shared] =
            [&alone, &shared].map(|summary| summary["fields"][field]["estimated_error"].as_f64().unwrap());
        assert_near(shared, alone, 0.01 * alone);
    }
}

#[test]
fn given_axes_of_high_order() {
    let smooth = "fields.v.initial=cos(pi*z)";
    let elements = [
        "grid.z={ range = [0, 2], intervals = 3, degree = 5 }",
        "grid.x.degree=2",
        smooth,
        "time.step=0.002",
    ];
    assert_agrees(BOX, &elements, "diagonal", 1e-10);
    let ring = [
        "grid.z={ range = [0, 2], intervals = 18, periodic = true, degree = 'fourier' }",
        smooth,
        "output.intervals=13",
    ];
    assert_agrees(BOX, &ring, "diagonal", 1e-10);
}

#[test]
fn chosen_axes() {
    // These tolerances ask for grids that leave each of four ranks its share, in the companion run too. So all take the same one.
    let agrees =
        |text: &str, tolerance: &str| assert_agrees(text, &[tolerance, "time.scheme=bdf"], "diagonal", 1e-6);
    agrees(include_str!("../exact/quench.toml"), "grid.tolerance=1e-9");
    agrees(include_str!("../exact/cylinder.toml"), "grid.tolerance=1e-9");
    agrees(include_str!("../exact/slab.toml"), "grid.tolerance=1e-7");
}

#[test]
fn chosen_axes_with_straight_walls_arrays_and_a_second_pass() {
    let text = "grid = { x.range = [0, 1], y.range = [0, 2], hole = 'x > 0.6 and abs(y - 1) < 0.3', tolerance = 1e-5 }
        time.end = 0.1\ndata.bumps.random = { length = 2, seed = 1 }\nparameters.E = 'exp(-5*t)*sin(x + 2*y)'
        fields.T = { equation = 'T_t = laplace(T) + (T_x - dx(E))/2', initial = '300 + E', exact = '300 + E', boundary.all.value = '300 + E' }
        fields.a = { equation = 'a_t = -a', initial = [[0, 1], [2, 3]] }
        fields.b = { equation = 'b_t = -b', initial = 'bumps(x, y)' }
        results = { top = 'flux(T, y_max)', left = 'at(a, 0.25, 1.5)' }";
    for ranks in [1, 3] {
        let json = run_on(&folder_with(text), ranks, &[]).expect(0).json();
        let result = |name: &str| json["results"][name]["value"].as_f64().unwrap();
        assert!(json["passes"] == 2 && json["warnings"] == serde_json::json!([]), "{json}");
        assert_near(result("top"), 2.0 * (5f64.sin() - 4f64.sin()) * (-0.5f64).exp(), 1e-5);
        assert_near(result("left"), 1.75 * (-0.1f64).exp(), 1e-5);
    }
}

#[test]
fn chosen_axes_that_take_degree_1_or_carry_waves() {
    for (text, tolerance) in
        [(include_str!("../exact/barenblatt.toml"), 1e-3), (include_str!("../exact/soliton.toml"), 1e-4)]
    {
        let setting = format!("--set=grid.tolerance={tolerance}");
        let u = &run_on(&folder_with(text), 3, &[&setting, "--set=output.every=0.5"]).expect(0).json()["fields"]
            ["u"];
        assert!(
            u["error"]["max"].as_f64().unwrap() < 3.0 * tolerance && u["estimated_error"].is_number(),
            "{u}"
        );
    }
}

#[test]
fn rewritten_problems_with_results_and_stored_fields() {
    let problem = r#"
        grid = { x = { range = [0, 1], intervals = 9 }, y = { range = [0, 2], intervals = 17 } }
        time = { end = 0.05, step = 0.01 }
        solver.linear = "lu"
        output = { every = 0.025, fields = { spin = "curl(v)", bend = "w_yy", rate = "p_t" } }
        results = { force = "flux(v, y_min)", peak = "maximum(abs(v))", shear = "at(v.x_yy, 0.5, 2)", total = "integral(p)" }
        scalars.lost = { equation = "lost_t = -flux(w, y_max)", initial = 0 }
        [fields.v]
        vector = true
        equation = "v_tt = div(2*sym(grad(v))) + [1, 2]*delta(x - 0.4, y - 0.9 - 4*t)"
        initial = "[y*x, y^2]"
        boundary = { y_min.value = 0, y_max.inflow = "-v_t", all = { normal.inflow = 0, tangent.inflow = 0 } }
        [fields.p]
        complex = true
        equation = "i*p_t = v.x*p - laplace(p)"
        initial = "exp(i*y)"
        boundary.all.robin = { a = "-i", b = 1, g = 0 }
        [fields.w]
        equation = "w_t + laplace(laplace(w)) = v.y"
        initial = 0
        boundary.all = { value = 0, derivative = 0 }
    "#;
    assert_agrees(problem, &[], "lu", 1e-7);
}
