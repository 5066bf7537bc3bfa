//! Data that the nodes do not resolve. Each problem is solved from formulas and from closures.

use std::f64::consts::PI;

use advecta::prelude::*;

use crate::support::*;

fn at_rest() -> Field<1> {
    Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::closed())
}

/// With the values 1 and 0 at the ends of the unit interval.
fn wall() -> Field<1> {
    Field::new("u").initial(|_| 0.0).boundary(Side::All, Boundary::value(|_, [x]| 1.0 - x))
}

fn wall_text(diffusion: &str) -> String {
    format!("fields.u = {{ diffusion = '{diffusion}', initial = 0, boundary.all.value = '1 - x' }}")
}

#[track_caller]
fn assert_unit_source(text: &str, source: fn(f64) -> f64, intervals: usize, allowed: f64) {
    let text =
        format!("fields.u = {{ diffusion = 1, initial = 0, source = '{text}', boundary.all.inflow = 0 }}");
    let problem = Problem::new(rod(1.0, intervals), [at_rest()], move |p| [source(p.x[0])]);
    for solution in twins(&text, (1.0, intervals), problem, 1.0) {
        assert_near(solution.field("u").unwrap().integral(), 1.0, allowed);
    }
}

#[test]
fn a_source_lies_between_two_nodes() {
    let peak = |x: f64| (-((x - 0.505) / 0.001).powi(2)).exp() / (0.001 * PI.sqrt());
    assert_unit_source("exp(-((x - 0.505)/0.001)^2)/(0.001*sqrt(pi))", peak, 100, 1e-3);
}

#[test]
fn the_edges_of_a_source_lie_on_nodes() {
    assert_unit_source("5*(x > 0.4 and x < 0.6)", |x| 5.0 * f64::from(x > 0.4 && x < 0.6), 20, 1e-4);
}

/// At rest `u = 1 - r`.
#[test]
fn a_source_has_a_pole_on_the_axis() {
    let text = "grid.geometry = 'cylindrical'
        fields.u = { diffusion = 1, initial = 0, source = '1/(x + 1e-12)', boundary.all.value = 0 }";
    let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::constant(0.0));
    let grid = rod(1.0, 100).geometry(Geometry::Cylindrical).unwrap();
    for solution in twins(text, (1.0, 100), Problem::new(grid, [u], |p| [1.0 / (p.x[0] + 1e-12)]), 10.0) {
        assert_near(value_at(&solution, "u", [0.0]), 1.0, 1e-2);
    }
}

#[test]
fn a_film_of_a_tenth_of_a_cell_holds_most_of_the_resistance() {
    let u = wall().diffusion_in_space(|[x]| if x > 0.503 && x < 0.504 { 1e-4 } else { 1.0 });
    let text = wall_text("if(x > 0.503 and x < 0.504, 1e-4, 1)");
    for solution in twins(&text, (1.0, 100), Problem::new(rod(1.0, 100), [u], |_| [0.0]), 1e3) {
        assert_near(value_at(&solution, "u", [0.25]), 1.0 - 0.25 / 10.999, 1e-4);
    }
}

/// At rest the integral of the coefficient over the field is linear in `x`.
#[test]
fn the_coefficient_rises_by_nine_decades_with_the_field() {
    let u = wall().nonlinear_diffusion(|_, _, [u]: [f64; 1]| (20.0 * u).exp());
    for solution in
        twins(&wall_text("exp(20*u)"), (1.0, 100), Problem::new(rod(1.0, 100), [u], |_| [0.0]), 1.0)
    {
        assert_near(value_at(&solution, "u", [0.5]), (20f64.exp().midpoint(1.0)).ln() / 20.0, 1e-3);
        assert!(attempts(&solution) <= 10_000);
    }
}

/// The values are those of Neumann's solution, whose front is at 1.240126.
#[test]
fn a_melting_front_moves() {
    let text =
        "fields.u = { diffusion = 'u > 1', initial = 0, boundary = { x_min.value = 2, x_max.inflow = 0 } }";
    let u = at_rest().nonlinear_diffusion(|_, _, [u]: [f64; 1]| f64::from(u > 1.0));
    let problem = Problem::new(rod(2.0, 200), [u.boundary(Side::XMin, Boundary::constant(2.0))], |_| [0.0]);
    for solution in twins(text, (2.0, 200), problem, 1.0) {
        assert_near(value_at(&solution, "u", [0.5]), 1.553924, 3e-3);
        assert_near(value_at(&solution, "u", [1.0]), 1.159752, 3e-3);
        assert_near(value_at(&solution, "u", [1.3]), 0.0, 1e-6);
    }
}

#[test]
fn transport_in_the_source_gets_a_warning_of_its_wiggles() {
    let text = rod_text(&wall_text("1e-4").replace("initial", "source = '-u_x', initial"), (1.0, 100), 5.0);
    let problem = Problem::new(rod(1.0, 100), [wall().diffusion(1e-4)], |p| [-p.grad[0][0]]).unwrap();
    for solution in [solve(text, &[]), Simulation::new(problem).run_until(5.0).unwrap()] {
        assert_warns(&solution, &["wiggles", "near x = 0.9", "Peclet number of 100", "`velocity`"]);
    }
}
