//! What flows and closed walls keep.

use proptest::prelude::*;

use super::axes;
use crate::support::*;

#[test]
#[ignore = "second tier"]
fn a_constant_stays_in_the_flow_round_an_obstacle() {
    let cylinder =
        ["parameters.r=hypot(X, y)", "fields.u.velocity=['1 - 0.16*(X^2 - y^2)/r^4', '-0.32*X*y/r^4']"];
    let sphere = [
        "parameters.r=hypot(hypot(X, y), z)",
        "fields.u.velocity=['1 + 0.032/r^3 - 0.096*X^2/r^5', '-0.096*X*y/r^5', '-0.096*X*z/r^5']",
    ];
    for (dimension, intervals, flow, allowed) in [(2, 50, cylinder, 1e-7), (3, 24, sphere, 1e-5)] {
        for condition in ["inflow = 0", "derivative = 0", "value = 1"] {
            let text = axes(dimension, intervals)
                + &format!(
                    "grid.hole = 'r < 0.4'\nparameters.X = 'x - 0.031'\ntime = {{ end = 2, scheme = 'rk3' }}
                    fields.u = {{ diffusion = 0, initial = 1, exact = 1, boundary = {{ hole.{condition}, x_min.value = 1, all.derivative = 0 }} }}"
                );
            assert_near(max_error(&solve(text, &flow)), 0.0, allowed);
        }
    }
}

#[test]
fn a_constant_stays_where_a_patch_with_values_ends() {
    let on_a_hole =
        ["grid.hole=hypot(x, y) < 0.31", "grid.patches.inlet={ side = 'hole', where = 'x > 0.17' }"];
    let on_the_box = ["grid.patches.inlet={ side = 'y_min', where = 'abs(x) < 0.33' }"];
    for (intervals, shape) in
        [20, 21, 22].into_iter().flat_map(|intervals| [(intervals, &on_a_hole[..]), (intervals, &on_the_box)])
    {
        for flow in ["[0.5, 1]*u", "[0.5, 1]*u^2"] {
            let text = axes(2, intervals)
                + &format!(
                    "time.end = 0.1\n[fields.u]\nequation = 'u_t + div({flow}) = 0.05*laplace(u)'\ninitial = 1\nexact = 1
                    boundary = {{ inlet.value = 1, all.derivative = 0 }}"
                );
            assert_near(max_error(&solve(text, shape)), 0.0, 1e-7);
        }
    }
}

#[test]
fn a_flow_from_a_well_neither_makes_nor_destroys_tracer() {
    let text = axes(2, 30)
        + "grid.holes.well = 'hypot(x - 0.03, y) < 0.3'\ntime.end = 0.2
        fields.p = { equation = 'laplace(p) = 0', boundary = { well.value = '1 + x/4', all.value = 0 } }
        fields.c = { equation = 'c_t = div(c*grad(p)) + 1e-3*laplace(c)', initial = 1, exact = 1, boundary.all.value = 1 }";
    assert_near(solve(text, &[]).error("c").unwrap().unwrap().norm(advecta::Norm::Max), 0.0, 1e-7);
}

#[test]
fn a_flow_through_a_curved_wall_is_not_taken_for_backward_diffusion() {
    let text = axes(2, 32)
        + "grid.inside = 'hypot(x, y) < 0.9'\ntime.end = 0.1
        [fields.u]\nequation = 'dt(u + 0.1*u^3) + div([1, 0]*u) = 0.001*laplace(u)'\ninitial = 1\nexact = 1\nboundary.wall.derivative = 0";
    let solution = solve(text, &[]);
    assert!(max_error(&solution) < 1e-7 && solution.summary().warnings.is_empty());
}

#[test]
fn a_blob_goes_round_a_disc_within_its_bounds() {
    let text = axes(2, 60)
        + "grid.inside = 'hypot(x, y) < 0.93'\ntime = { end = 6.283185307, tolerance = 1e-4 }
        fields.u = { diffusion = 0, velocity = ['-y', 'x'], initial = 'x > 0.3', boundary.wall.inflow = 0 }";
    let solution = solve(text, &[]);
    let u = solution.field("u").unwrap();
    assert!(
        u.min() > -1e-3
            && u.max() < 1.01
            && u.at([0.6, 0.0]).unwrap() > 0.95
            && u.at([-0.5, 0.0]).unwrap() < 0.01,
        "{u:?}"
    );
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn closed_walls_conserve(dimension in 2usize..=3, centre in prop::array::uniform2(-0.2..0.2), radius in 0.2..0.5, kind in 0usize..4) {
        let terms = [
            "diffusion = '1 + x^2'",
            "diffusion = 0.1\nvelocity = VELOCITY",
            "equation = 'u_t = div((1 + u^2)*grad(u)) - dx(u^2)'",
            "diffusion = TENSOR",
        ][kind]
            .replace("VELOCITY", ["['1 + y', 'sin(9*t)']", "['1 + y', 'sin(9*t)', 'x']"][dimension - 2])
            .replace("TENSOR", ["[[1, 0.4], [0.4, 1]]", "[[1, 0.4, 0], [0.4, 1, 0.3], [0, 0.3, 1]]"][dimension - 2]);
        let text = axes(dimension, [20, 10][dimension - 2])
            + &format!(
                "grid.inside = 'abs(x + 0.3*y) < 0.9'\ngrid.holes.rock = 'hypot(x - {}, y - {}) < {radius}'
                time = {{ end = 0.004, step = 0.0004, scheme = 'rk3' }}
                [fields.u]\n{terms}\ninitial = '1 + sin(3*x)*y/2'\nboundary.all.inflow = 0",
                centre[0], centre[1]
            );
        let totals = [&["time.end=1e-9"][..], &[]].map(|changes| solve(&text, changes).field("u").unwrap().integral());
        prop_assert!((totals[1] / totals[0] - 1.0).abs() < 1e-13, "{totals:?}");
    }
}
