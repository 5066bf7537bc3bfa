//! Grids that the run chooses.

mod cases;
mod data;
mod exact;
mod passes;
mod shapes;

use std::f64::consts::PI;

use advecta::prelude::*;
use advecta::{Error, ResultFile};

use crate::support::*;

#[track_caller]
fn solve_quietly(text: &str, changes: &[&str]) -> advecta::Solution {
    let solution = solve(text, changes);
    assert_eq!(solution.summary().warnings, [""; 0]);
    solution
}

#[test]
fn a_smooth_solution_is_right_between_the_nodes() {
    let solution =
        solve_quietly(include_str!("../../../benches/problems/free/kpz2d.toml"), &["grid.tolerance=1e-8"]);
    assert_near(value_at(&solution, "u", [0.3, 0.1]), 0.6499873853, 4e-8);
    assert_near(value_at(&solution, "u", [0.77, 0.61]), 1.0766296771, 4e-8);
}

#[test]
fn elements_end_at_a_jump_in_a_formula_and_in_a_closure() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-7 }\ntime.end = 5
        fields.u = { diffusion = 'if(x < 1/3, 1, 100)', initial = '1 - x', boundary = { x_min.value = 1, x_max.value = 0 } }";
    let u = Field::new("u")
        .diffusion_in_space(|[x]| if x < 1.0 / 3.0 { 1.0 } else { 100.0 })
        .initial(|[x]| 1.0 - x)
        .boundary(Side::XMin, Boundary::constant(1.0))
        .boundary(Side::XMax, Boundary::constant(0.0));
    let problem =
        Problem::new(Grid::chosen([0.0..=1.0]).unwrap().tolerance(1e-7).unwrap(), [u], |_| [0.0]).unwrap();
    for solution in [solve_quietly(text, &[]), Simulation::new(problem).run_until(5.0).unwrap()] {
        assert_near(value_at(&solution, "u", [1.0 / 3.0]), 2.0 / 102.0, 1e-7);
    }
}

#[test]
fn a_corner_where_the_data_clash_is_no_cause_for_a_warning() {
    let nafems_t4 = "grid = { x.range = [0, 0.6], y.range = [0, 1] }\ntime.steady = true
        fields.T = { diffusion = 52, initial = 0, boundary = { y_min.value = 100, x_min.inflow = 0, all.inflow = '-750*T' } }";
    assert_near(value_at(&solve_quietly(nafems_t4, &[]), "T", [0.6, 0.2]), 18.253757, 0.02);

    let folder = Folder::new();
    std::fs::write(folder.path("lid.toml"), nafems_t4).unwrap();
    let lid = [
        "--set=grid.x.range=[0, 1]",
        "--set=fields.T.boundary={ y_min.value = 100, all.value = 0 }",
        "--set=output.series.probes.c=[0.5, 0.5]",
    ];
    let outcome = folder
        .advecta(&[&["run", "lid.toml", "--json"], &lid[..]].concat())
        .expect(0)
        .says("`T` is singular at corners");
    assert_eq!(outcome.json()["warnings"], serde_json::json!([]));
    assert_near(*folder.dataset("lid.h5", "series/T_at_c").last().unwrap(), 25.0, 0.01);
}

#[test]
fn the_papers_example_3_needs_no_grid() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-6 }\ntime.end = 0.5
        [fields.u]\ndiffusion = 1\nsource = '3*u*u_x^2'\ninitial = '2 + sin(2*pi*x)'
        boundary = { x_min.value = 2, x_max.value = '1 + cos(3*pi*t)' }";
    let solution = solve_quietly(text, &[]);
    assert_near(value_at(&solution, "u", [0.5]), 2.13104091, 1e-5);
    assert_near(value_at(&solution, "u", [0.9]), 1.90175343, 1e-5);
}

#[test]
fn a_well_draws_down_as_theis_says_over_four_decades_of_radius() {
    let text = "grid = { x.range = [0.1, 1000], geometry = 'cylindrical' }\ntime.end = 86400
        fields.s = { diffusion = 0.075, initial = 0, boundary = { x_min.inflow = '15/86400/(2*pi*0.1*1e-3)', x_max.value = 0 } }";
    let solution = solve_quietly(text, &[]);
    assert_near(value_at(&solution, "s", [0.1]), 2.6140, 1e-3);
    assert_near(value_at(&solution, "s", [10.0]), 0.91813, 1e-3);
}

#[test]
fn observers_never_see_the_run_go_back_and_each_output_is_accurate() {
    let file = advecta::ProblemFile::parse("case.toml", include_str!("../../exact/viscous-shock.toml"), &[])
        .unwrap();
    let (mut times, mut shapes) = (Vec::new(), Vec::new());
    let simulation = file.simulation().observe(Every::steps(1), |state| {
        assert!(state.error("u")?.unwrap().norm(Norm::Max) < 3e-4, "at {}", state.time());
        times.push(state.time());
        Ok(())
    });
    let check = |state: &advecta::State| {
        assert!(state.error("u")?.unwrap().norm(Norm::Max) < 3e-4, "at {}", state.time());
        shapes.push(state.field("u")?.shape()[0]);
        Ok(())
    };
    simulation.observe(Every::time(0.1), check).run_until(1.0).unwrap();
    assert!(times.is_sorted_by(|a, b| a < b) && shapes.is_sorted() && shapes[0] < shapes[10], "{shapes:?}");
}

#[test]
fn a_condition_stops_it_at_the_right_moment() {
    let solution = solve_quietly(
        include_str!("../../exact/quench.toml"),
        &["time.stop=at(u, 0.01) < 0.5", "grid.tolerance=1e-6"],
    );
    // The inverse error function of a half is 0.476936276.
    assert_near(solution.time() / (0.005f64 / 0.476936276).powi(2), 1.0, 2e-5);
}

#[test]
fn a_front_into_an_unstable_state_has_the_right_speed() {
    let text = "grid.x.range = [0, 200]\ntime.end = 60
        fields.u = { diffusion = 1, source = 'u*(1 - u)', initial = 'exp(-x^2)', boundary.all.inflow = 0 }";
    let mass = |changes: &[&str]| solve(text, changes).field("u").unwrap().integral();
    assert_near(mass(&[]), mass(&["grid.x.intervals=8000"]), 0.2);
}

#[test]
fn a_result_has_one_grid_the_estimate_and_the_last_state() {
    let folder = Folder::new();
    std::fs::write(folder.path("step.toml"), include_str!("../../exact/step.toml")).unwrap();
    let json = folder.advecta(&["run", "step.toml", "--json", "--set=output.every=0.005"]).expect(0).json();
    let attribute = hdf5::File::open(folder.path("step.h5"))
        .unwrap()
        .dataset("u")
        .unwrap()
        .attr("estimated_error")
        .unwrap()
        .read_scalar::<f64>();
    assert_near(attribute.unwrap(), json["fields"]["u"]["estimated_error"].as_f64().unwrap(), 1e-18);
    assert!(json["grid"].as_str().unwrap().contains("elements of degree"));
    let result = ResultFile::open(folder.path("step.h5")).unwrap();
    let first = result.field("u", 0).unwrap();
    assert_eq!((first.shape()[0] > 1000, first.min(), first.max()), (true, 0.0, 1.0));

    let extended =
        folder.advecta(&["run", "step.toml", "--json", "--resume", "--set=time.end=0.02"]).expect(0).json();
    assert!(
        extended["resumed_at"] == 0.01 && extended["fields"]["u"]["error"]["max"].as_f64().unwrap() < 1e-4
    );
    folder
        .advecta(&["run", "step.toml", "--resume", "--set=grid.tolerance=1e-5"])
        .expect(2)
        .says("`grid.tolerance` has changed");
    let verified =
        folder.advecta(&["run", "step.toml", "--json", "--overwrite", "--verify"]).expect(0).json();
    let u = &verified["fields"]["u"];
    assert!(
        (0.3..3.0).contains(&(u["estimated_error"].as_f64().unwrap() / u["error"]["max"].as_f64().unwrap())),
        "{u}"
    );
}

#[test]
fn it_stops_clearly_at_the_memory_limit() {
    let folder = Folder::new();
    let text = "grid = { x.range = [0, 1], y.range = [0, 1], z.range = [0, 1] }\ntime.end = 1e-7
        fields.u = { diffusion = 1, initial = 'sin(900*x)*sin(900*y)*sin(900*z)', boundary.all.inflow = 0 }";
    std::fs::write(folder.path("fine.toml"), text).unwrap();
    let command =
        format!("ulimit -v 1500000; exec {} run fine.toml --threads 1", env!("CARGO_BIN_EXE_advecta"));
    folder
        .run("sh", &["-c", &command])
        .expect(2)
        .says("not enough memory")
        .says("`grid.tolerance` = 1e-4 takes at least");
}

#[test]
fn data_that_belong_to_nodes_need_given_axes() {
    let chosen = "grid.x={ range = [0, 1] }";
    for change in ["fields.u.initial=random(1)", "fields.u.source=noise(1)"] {
        let error = try_solve(HEAT, &[chosen, change]).unwrap_err();
        assert!(
            matches!(error, Error::Invalid { .. }) && error.to_string().contains("`intervals`"),
            "{error}"
        );
    }
    let u = Field::new("u")
        .diffusion(1.0)
        .initial_with_noise(1, |_, noise| noise)
        .boundary(Side::All, Boundary::closed());
    assert!(
        Problem::new(Grid::chosen([0.0..=1.0]).unwrap(), [u], |_| [0.0])
            .unwrap_err()
            .to_string()
            .contains("`intervals`")
    );
}

#[test]
fn a_condition_that_the_first_grid_gets_wrong_still_stops_it_and_leaves_a_whole_result() {
    let folder = Folder::new();
    std::fs::write(folder.path("quench.toml"), include_str!("../../exact/quench.toml")).unwrap();
    let changes =
        ["--set=time={ end = 1, stop = 'at(u, 0.001) < 0.5' }", "--set=output.series.probes.p=[0.001]"];
    let json = folder.advecta(&[&["run", "quench.toml", "--json"], &changes[..]].concat()).expect(0).json();
    assert_near(json["time"].as_f64().unwrap() / (0.0005f64 / 0.476936276).powi(2), 1.0, 1e-3);
    assert!(folder.dataset("quench.h5", "series/time").is_sorted_by(|a, b| a < b));
}

#[test]
fn a_pulse_that_moves_or_is_reflected_is_no_shock() {
    let text = "grid.x.range = [0, 10]\ntime.end = 10
        fields.p = { equation = 'p_t = v', initial = 'exp(-((x - 3)/0.3)^2)', exact = 'exp(-((x - 7)/0.3)^2)', boundary.all.derivative = 0 }
        fields.v = { equation = 'v_t = p_xx', initial = 0, scale = 1 }";
    assert!(solve_quietly(text, &[]).error("p").unwrap().unwrap().norm(Norm::Max) < 3e-4);
}

#[test]
fn a_layer_that_spoils_all_elements_is_found() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-6 }\ntime.steady = true
        fields.c = { equation = 'c_x = 1e-5*c_xx', exact = '-expm1((x - 1)/1e-5)', boundary = { x_min.value = 1, x_max.value = 0 } }";
    assert!(max_error(&solve_quietly(text, &[])) < 3e-6);
}

#[test]
fn at_degree_1_each_output_holds_the_tolerance_away_from_a_jump() {
    let text = "grid = { x.range = [0, 1], tolerance = 1e-3 }\ntime.end = 3\noutput.times = [0.5]
        [fields.c]\ndiffusion = 0\nvelocity = [1]\ninitial = '(x < 0.2)*(1 + sin(20*x))'
        boundary = { x_min.value = '1 - sin(20*t)', x_max.derivative = 0 }";
    let file = advecta::ProblemFile::parse("flush.toml", text, &[]).unwrap();
    let mut outputs = 0;
    let check = |state: &advecta::State| {
        let places = (0..=200).map(|at| f64::from(at) / 200.0);
        for x in places.filter(|x| (x - state.time() - 0.2).abs() > 0.05) {
            let from = x - state.time();
            assert_near(
                state.field("c")?.at([x])?,
                f64::from(from < 0.2) * (1.0 + (20.0 * from).sin()),
                2e-3,
            );
        }
        outputs += 1;
        Ok(())
    };
    let solution = file.simulation().observe(file.output_schedule(), check).run_until(3.0).unwrap();
    assert_eq!((outputs, &solution.summary().warnings[..]), (3, &[][..]));
}

#[test]
fn the_estimate_includes_a_given_axis() {
    let solution = solve(include_str!("../../exact/cylinder.toml"), &["grid.y.intervals=12"]);
    let error = value_at(&solution, "u", [0.0, 1.1]) - (-2.18f64).exp() * 3.3f64.cos();
    assert!((0.3..10.0).contains(&(solution.summary().estimated_errors[0].1 / error.abs())));
}

#[test]
fn extremes_and_integrals_are_those_of_the_polynomials() {
    let text = "grid = { x.range = [0, 1], y = { range = [0, 1], periodic = true }, tolerance = 1e-7 }
        fields.u = { diffusion = 0, source = 'cos(3*(x - 0.37))*(2 + cos(2*pi*(y - 0.99)))', initial = 0 }
        scalars.left = { equation = 'left = integral(u*(x < 0.2))' }
        time = { end = 1, stop = 'u > 1.5' }";
    let solution = solve_quietly(text, &[]);
    assert_near(solution.time(), 0.5, 1e-7);
    assert_near(solution.field("u").unwrap().position_of_max()[1], 0.99, 1e-4);
    assert_near(solution.scalar("left").unwrap(), (1.11f64.sin() - 0.51f64.sin()) / 3.0, 1e-7);
}

#[test]
fn a_run_by_hand_takes_steps_and_changes_on_any_threads() {
    let run_on = |threads: usize| -> Result<f64> {
        let u = Field::new("u")
            .diffusion(1.0)
            .initial(|[x, y]| (PI * x).sin() * (PI * y).sin())
            .boundary(Side::All, Boundary::constant(0.0));
        let grid = Grid::chosen([0.0..=1.0, 0.0..=1.0])?.tolerance(1e-7)?;
        let source =
            |p: &advecta::Point<2, 1>| [200.0 * p.t * (9.0 * PI * p.x[0]).sin() * (PI * p.x[1]).sin()];
        let mut run = Simulation::new(Problem::new(grid, [u], source)?).threads(threads).start()?;
        while run.time() < 0.01 {
            let before = run.time();
            run.step()?;
            assert!(run.time() > before);
        }
        run.advance_to(0.05)?;
        run.modify("u", |[x, y], u| u + (PI * x).sin() * (PI * y).sin())?;
        run.advance_to(0.1)?;
        let solution = run.finish()?;
        assert_eq!(solution.summary().warnings, [""; 0]);
        solution.field("u")?.at([0.5, 0.5])
    };
    let (value, [slow, fast]) = (run_on(1).unwrap(), [2.0, 82.0].map(|modes| modes * PI * PI));
    assert_near(
        value,
        (-0.1 * slow).exp() + (-0.05 * slow).exp() + 200.0 * (0.1 / fast - fast.powi(-2)),
        3e-7,
    );
    assert_eq!(value, run_on(3).unwrap());
}

#[test]
fn a_coarse_first_grid_is_not_taken_for_backward_diffusion() {
    let text = "grid.x = { range = [0, 300], periodic = true }\ntime.end = 1
        fields.u = { equation = 'u_t = -u_xx - u_xxxx', initial = 'cos(pi*x/150)', exact = 'cos(pi*x/150)*exp(t*((pi/150)^2 - (pi/150)^4))' }";
    assert!(max_error(&solve_quietly(text, &[])) < 1e-5);
    assert!(
        try_solve(text, &["fields.u.equation=u_t = -u_xx + u_xxxx"])
            .unwrap_err()
            .to_string()
            .contains("backward diffusion")
    );
}
