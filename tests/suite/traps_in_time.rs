//! Problems on which plain control of the local error ends with a wrong answer. Each is solved from formulas and from closures.

use std::f64::consts::{PI, TAU};

use advecta::prelude::*;

use crate::support::*;

fn closed(name: &str, diffusion: f64, initial: f64) -> Field<1> {
    Field::new(name).diffusion(diffusion).initial(move |_| initial).boundary(Side::All, Boundary::closed())
}

fn closed_text(name: &str, diffusion: f64, initial: f64, source: &str) -> String {
    format!(
        "fields.{name} = {{ diffusion = {diffusion:e}, initial = {initial:e}, source = '{source}', boundary.all.inflow = 0 }}\n"
    )
}

/// Checks the value at `end` of a field that is the same everywhere, and gives the most attempts of a run.
#[track_caller]
fn assert_uniform(
    (text, source): (&str, fn(f64, f64) -> f64),
    initial: f64,
    end: f64,
    [exact, allowed]: [f64; 2],
) -> usize {
    let problem = Problem::new(rod(1.0, 50), [closed("u", 1.0, initial)], move |p| [source(p.t, p.u[0])]);
    let solutions = twins(&closed_text("u", 1.0, initial, text), (1.0, 50), problem, end);
    solutions.iter().for_each(|solution| assert_near(value_at(solution, "u", [0.5]), exact, allowed));
    solutions.iter().map(attempts).max().unwrap()
}

#[test]
fn a_heater_is_on_for_half_of_each_day() {
    assert_uniform(("t - floor(t) < 0.5", |t, _| f64::from(t.fract() < 0.5)), 0.0, 365.0, [182.5, 1e-3]);
}

#[test]
fn the_sun_first_shines_after_a_hundred_days() {
    let sun = |t: f64, _| if t > 100.0 { (TAU * t).sin().max(0.0) } else { 0.0 };
    assert_uniform(("(t > 100)*max(0, sin(2*pi*t))", sun), 0.0, 365.0, [265.0 / PI, 5e-3]);
}

#[test]
fn a_pulse_lasts_a_millionth_of_the_run() {
    let text = closed_text("T", 1.0, 300.0, "100*exp(-((t - 5e-9)/1e-9)^2)/(1e-9*sqrt(pi))");
    let from_formula = solve(rod_text(&text, (1.0, 50), 1e-3), &[]);
    let pulse = |t: f64| 100.0 * (-((t - 5e-9) / 1e-9).powi(2)).exp() / (1e-9 * PI.sqrt());
    let problem = Problem::new(rod(1.0, 50), [closed("T", 1.0, 300.0)], move |p| [pulse(p.t)]).unwrap();
    let from_closure = Simulation::new(problem).break_times([5e-9]).run_until(1e-3).unwrap();
    for solution in [from_formula, from_closure] {
        assert_near(value_at(&solution, "T", [0.5]), 400.0, 5e-3);
        assert!(attempts(&solution) <= 1000 && solution.summary().warnings.is_empty());
    }
}

#[test]
fn declared_breaks_catch_a_box_that_no_sample_hits() {
    let (on, off) = (0.612_345, 0.612_345 + 1e-8);
    let heater = move |t: f64| f64::from((on..off).contains(&t)) / (off - on);
    let problem = Problem::new(rod(1.0, 8), [closed("u", 1.0, 1.0)], move |p| [heater(p.t)]).unwrap();
    let solution = Simulation::new(problem).break_times([off, on]).run_until(1.0).unwrap();
    assert_near(value_at(&solution, "u", [0.5]), 2.0, 1e-5);
}

#[test]
fn a_field_dips_by_nine_decades_and_comes_back() {
    assert_uniform(("-10*sin(t)*u", |t, u| -10.0 * t.sin() * u), 1.0, TAU, [1.0, 1e-4]);
}

#[test]
fn a_field_decays_by_twelve_decades() {
    assert_uniform(("-u^2", |_, u| -u * u), 1.0, 1e12, [1e-12, 1e-15]);
}

#[test]
fn heating_passes_through_a_narrow_latent_heat() {
    let text = "1/(1 + 0.5*exp(-((u - 0.5)/0.005)^2)/(0.005*sqrt(pi)))";
    let rate = |_, u: f64| 1.0 / (1.0 + 0.5 * (-((u - 0.5) / 0.005).powi(2)).exp() / (0.005 * PI.sqrt()));
    assert_uniform((text, rate), 0.0, 1.5, [1.0, 1e-4]);
}

#[test]
fn a_thermostat_holds_its_value() {
    let heater = |_, u: f64| 10.0 * f64::from(u < 20.0) - 0.1 * u;
    assert!(assert_uniform(("10*(u < 20) - 0.1*u", heater), 10.0, 10.0, [20.0, 1e-3]) <= 5000);
}

#[test]
fn food_runs_out_and_stays_at_zero() {
    let text =
        closed_text("S", 0.01, 1e3, "-2*B*S/(1e-5 + S)") + &closed_text("B", 0.01, 1.0, "B*S/(1e-5 + S)");
    let problem = Problem::new(rod(1.0, 50), [closed("S", 0.01, 1e3), closed("B", 0.01, 1.0)], |p| {
        let growth = p.u[1] * p.u[0] / (1e-5 + p.u[0]);
        [-2.0 * growth, growth]
    });
    for solution in twins(&text, (1.0, 50), problem, 10.0) {
        assert_near(value_at(&solution, "B", [0.5]), 501.0, 0.01);
        assert_near(value_at(&solution, "S", [0.5]), 0.0, 0.01);
    }
}

/// The value is that of two ODE solvers, in logarithms.
#[test]
fn an_epidemic_recurs_out_of_deep_troughs() {
    let text = closed_text("S", 0.01, 0.2, "0.02*(1 - S) - 500*S*I")
        + &closed_text("I", 0.01, 1e-6, "500*S*I - 50*I");
    let problem = Problem::new(rod(1.0, 10), [closed("S", 0.01, 0.2), closed("I", 0.01, 1e-6)], |p| {
        let infections = 500.0 * p.u[0] * p.u[1];
        [0.02 * (1.0 - p.u[0]) - infections, infections - 50.0 * p.u[1]]
    });
    for solution in twins(&text, (1.0, 10), problem, 20.0) {
        assert_near(value_at(&solution, "S", [0.5]), 0.104641, 2e-4);
        assert!(solution.field("I").unwrap().min() >= 0.0);
    }
}

/// At rest `u = (1 - x/sqrt(0.12))^4`, and 0 beyond.
#[test]
fn a_reaction_of_order_one_half_leaves_a_dead_core() {
    let text = "fields.u = { diffusion = 1, initial = 1, source = '-100*sqrt(u)', boundary = { x_min.value = 1, x_max.inflow = 0 } }";
    let u = closed("u", 1.0, 1.0).boundary(Side::XMin, Boundary::constant(1.0));
    for solution in
        twins(text, (1.0, 100), Problem::new(rod(1.0, 100), [u], |p| [-100.0 * p.u[0].sqrt()]), 1.0)
    {
        assert_near(value_at(&solution, "u", [0.1]), (1.0 - 0.1 / 0.12f64.sqrt()).powi(4), 1e-3);
        assert_near(value_at(&solution, "u", [0.9]), 0.0, 1e-6);
        assert!(attempts(&solution) <= 5000);
    }
}

/// The value is that of SciPy's BDF.
#[test]
fn a_fast_electrode_couples_two_fields_through_a_side() {
    let text = "
        parameters = { E = 'if(t < 1, 0.5 - t, t - 1.5)', kc = '1e4*exp(-0.5*E/0.0257)', ka = '1e4*exp(0.5*E/0.0257)' }
        fields.A = { diffusion = 1e-5, initial = 1e-3, boundary = { x_min.inflow = 'ka*B - kc*A', x_max.value = 1e-3 } }
        fields.B = { diffusion = 1e-5, initial = 0, boundary = { x_min.inflow = 'kc*A - ka*B', x_max.value = 0 } }";
    let species = |name: &str, bulk: f64, sign: f64| {
        let oxidation = move |t: f64, _, [a, b]: [f64; 2]| {
            let factor = (0.5 * (0.5 - t).max(t - 1.5) / 0.0257).exp();
            sign * 1e4 * (factor * b - a / factor)
        };
        let sides =
            [(Side::XMin, Boundary::nonlinear_inflow(oxidation)), (Side::XMax, Boundary::constant(bulk))];
        sides
            .into_iter()
            .fold(closed(name, 1e-5, bulk), |field, (side, condition)| field.boundary(side, condition))
    };
    let problem =
        Problem::new(rod(0.03, 600), [species("A", 1e-3, 1.0), species("B", 0.0, -1.0)], |_| [0.0; 2]);
    for solution in twins(text, (0.03, 600), problem, 2.0) {
        assert_near(solution.field("B").unwrap().integral(), 1.84931e-6, 2e-10);
        assert!(attempts(&solution) <= 1500);
    }
}

/// The values are those of a boundary-value solver.
#[test]
fn a_settled_solution_stays_settled_and_is_the_steady_one() {
    let text = "fields.u = { diffusion = 1, initial = 1, source = '-1e4*x^20*u', boundary = { x_min.value = 1, x_max.inflow = 0 } }";
    for end in [1e9, STEADY] {
        let u = closed("u", 1.0, 1.0).boundary(Side::XMin, Boundary::constant(1.0));
        let problem = Problem::new(rod(1.0, 400), [u], |p| [-1e4 * p.x[0].powi(20) * p.u[0]]);
        for solution in twins(text, (1.0, 400), problem, end) {
            assert_near(value_at(&solution, "u", [0.5]), 0.395258, 2e-5);
            assert_near(value_at(&solution, "u", [0.75]), 0.099592, 2e-5);
            assert!(attempts(&solution) <= 1500);
        }
    }
}

#[test]
fn steady_waits_for_slow_diffusion_after_a_fast_reaction() {
    let text = closed_text("H", 9e-9, 0.0, "-1.4e11*H*OH").replace("0e0", "'0.03 + 0.01*cos(pi*x/1e-3)'")
        + &closed_text("OH", 5e-9, 0.01, "-1.4e11*H*OH");
    let acid = closed("H", 9e-9, 0.0).initial(|[x]| 0.03 + 0.01 * (PI * x / 1e-3).cos());
    let problem =
        Problem::new(rod(1e-3, 100), [acid, closed("OH", 5e-9, 0.01)], |p| [-1.4e11 * p.u[0] * p.u[1]; 2]);
    for solution in twins(&text, (1e-3, 100), problem, STEADY) {
        assert_near(value_at(&solution, "H", [0.0]), 0.02, 1e-6);
    }
}

#[test]
fn a_flow_fills_a_pipe_against_a_cold_end() {
    let text = "fields.u = { diffusion = 1e-4, velocity = [1], initial = 0, boundary = { x_min.value = 1, x_max.value = 0 } }";
    let u = Field::new("u").diffusion(1e-4).velocity([1.0]).initial(|_| 0.0);
    let u = u.boundary(Side::All, Boundary::value(|_, [x]| 1.0 - x));
    for solution in twins(text, (1.0, 100), Problem::new(rod(1.0, 100), [u], |_| [0.0]), STEADY) {
        assert_near(value_at(&solution, "u", [0.5]), 1.0, 1e-6);
        assert!(attempts(&solution) <= 6000);
    }
}

/// The value is that of a spreading Gaussian.
#[test]
fn a_plume_settles() {
    let text = "
        grid = { x = { range = [0, 1], intervals = 64 }, y = { range = [0, 1], intervals = 64 } }
        time.steady = true
        [fields.u]
        diffusion = 1e-3
        velocity = [1, 0]
        source = 'exp(-200*((x - 0.2)^2 + (y - 0.5)^2))'
        initial = 0
        boundary = { x_min.value = 0, all.derivative = 0 }";
    let u = Field::new("u").diffusion(1e-3).velocity([1.0, 0.0]).initial(|_| 0.0);
    let u =
        u.boundary(Side::All, Boundary::derivative(|_, _| 0.0)).boundary(Side::XMin, Boundary::constant(0.0));
    let problem = Problem::new(Grid::uniform([0.0..=1.0, 0.0..=1.0], [64, 64]).unwrap(), [u], |p| {
        [(-200.0 * ((p.x[0] - 0.2).powi(2) + (p.x[1] - 0.5).powi(2))).exp()]
    });
    for solution in [solve(text, &[]), Simulation::new(problem.unwrap()).run_until_steady().unwrap()] {
        assert_near(value_at(&solution, "u", [0.9, 0.5]), 0.1003, 3e-3);
        assert!(attempts(&solution) <= 1500 && solution.summary().warnings.is_empty());
    }
}

/// The integral is that of finer grids.
#[test]
fn round_off_does_not_wake_an_unstable_state_at_one() {
    let text = "fields.u = { diffusion = 1, initial = 'x > 10.1', source = '-u*(1 - u)', boundary.all.derivative = 0 }";
    let u = closed("u", 1.0, 0.0).initial(|[x]| f64::from(x > 10.1));
    let problem = Problem::new(rod(200.0, 1000), [u], |p| [-p.u[0] * (1.0 - p.u[0])]);
    for solution in twins(text, (200.0, 1000), problem, 60.0) {
        assert_near(solution.field("u").unwrap().integral(), 78.54, 0.4);
        assert_near(value_at(&solution, "u", [200.0]), 1.0, 1e-6);
    }
}

/// Beyond `x = 0.5` the field falls by `exp(-depth)` and comes back, and hardly any diffuses in.
fn refuge(across: &str, depth: f64) -> String {
    let source = format!("if(x > 0.5, {:e}*sign(t - 0.5), 0)*u", 2.0 * depth);
    format!("{across}\n{}", rod_text(&closed_text("u", 1e-9, 1.0, &source), (1.0, 16), 1.0))
}

#[test]
fn a_dip_in_part_of_the_grid_is_followed_or_named() {
    let problem = Problem::new(rod(1.0, 16), [closed("u", 1e-9, 1.0)], |p| {
        [if p.x[0] > 0.5 { 100.0 * (p.t - 0.5).signum() * p.u[0] } else { 0.0 }]
    });
    let from_closure = Simulation::new(problem.unwrap()).break_times([0.5]).run_until(1.0).unwrap();
    for solution in [solve(refuge("", 50.0), &[]), from_closure] {
        assert_near(value_at(&solution, "u", [1.0]), 1.0, 1e-4);
    }
    let across = "grid.y = { range = [0, 1], intervals = 4 }";
    assert_near(value_at(&solve(refuge(across, 12.0), &[]), "u", [1.0, 0.5]), 1.0, 1e-4);
    let by_transforms = solve(refuge(across, 50.0), &["time.scheme=sbdf"]);
    assert_warns(&by_transforms, &["grows back near x = ", "cholesky"]);
    let as_advised = solve(refuge(across, 50.0), &["time.scheme=sbdf", "solver.linear=cholesky"]);
    assert_near(value_at(&as_advised, "u", [1.0, 0.5]), 1.0, 1e-4);
}

#[test]
fn a_fast_neutralisation_leaves_no_negative_base() {
    let text = closed_text("A", 1e-9, 0.0, "-1e8*A*B").replace("0e0", "'10*(x < 4e-4)'")
        + &closed_text("B", 1e-9, 0.0, "-1e8*A*B").replace("0e0", "'5*(x > 4e-4)'");
    let solution = solve(rod_text(&text, (1e-3, 50), 1e4), &[]);
    assert_near(value_at(&solution, "A", [1e-3]), 1.0, 1e-4);
    assert_near(value_at(&solution, "B", [1e-3]), 0.0, 1e-9);
}

#[test]
fn a_thermostat_in_a_wall_holds_its_value() {
    let text = "fields.T = { diffusion = 1e-5, initial = 293, boundary = { x_min.inflow = '0.1*(T < 350)', x_max.value = 293 } }";
    let heater = Boundary::nonlinear_inflow(|_, _, [t]: [f64; 1]| 0.1 * f64::from(t < 350.0));
    let wall =
        closed("T", 1e-5, 293.0).boundary(Side::XMin, heater).boundary(Side::XMax, Boundary::constant(293.0));
    let problem = Problem::new(rod(0.02, 20), [wall], |_| [0.0]);
    for solution in twins(text, (0.02, 20), problem, 3600.0) {
        assert_near(value_at(&solution, "T", [0.01]), 321.5, 1e-3);
        assert!(attempts(&solution) <= 2000);
    }
}

#[test]
fn a_wall_uses_a_field_up_in_a_finite_time() {
    for law in ["-(u > 0)", "-sqrt(max(u, 0))", "-sqrt(u)"] {
        let text = format!("fields.u = {{ diffusion = 1, initial = 1, boundary.all.inflow = '{law}' }}");
        let solution = solve(rod_text(&text, (1.0, 20), 3.0), &[]);
        assert!(solution.field("u").unwrap().norm(Norm::Max) < 1e-5 && attempts(&solution) <= 5000, "{law}");
    }
}

#[test]
fn steady_waits_for_a_reaction_that_is_1e15_times_slower() {
    let text = closed_text("A", 0.0, 1.0, "1e6*(B - A)")
        + &closed_text("B", 0.0, 0.0, "1e6*(A - B) - 1e-9*B")
        + &closed_text("C", 0.0, 1.0, "1e-9*B");
    assert_near(value_at(&solve(rod_text(&text, (1.0, 4), STEADY), &[]), "C", [0.5]), 2.0, 1e-4);
}

#[test]
fn a_pulse_that_the_clock_can_hardly_hold_is_named() {
    let pulsed = |length: f64| {
        let text =
            closed_text("u", 1.0, 1.0, &format!("(t > 1.7e9 + 1 and t < 1.7e9 + 1 + {length:e})/{length:e}"));
        solve(rod_text(&text, (1.0, 4), 1.7e9 + 2.0), &["time.start=1.7e9"])
    };
    assert_warns(&pulsed(1e-5), &["switch twice", "t = 1700000001", "start the clock near zero"]);
    assert_eq!(pulsed(0.0625).summary().warnings, [""; 0]);
    assert_near(value_at(&pulsed(0.0625), "u", [0.5]), 2.0, 1e-4);
}

#[test]
fn ice_melts_within_a_thousandth_of_a_kelvin() {
    let text = closed_text("T", 1e-7, 263.15, "0.01/(1 + 80/0.001*(T > 273.15 and T < 273.151))");
    for tolerance in [1e-4, 1e-7, 1e-9] {
        let solution =
            solve_with(rod_text(&text, (0.01, 10), 1e4), &[format!("time.tolerance={tolerance:e}")]);
        assert_near(value_at(&solution, "T", [0.0]), 283.15, 30.0 * tolerance * 283.15);
    }
}
