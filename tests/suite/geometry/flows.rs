//! What flows and closed walls keep.

use proptest::prelude::*;

use super::axes;
use crate::support::*;

#[test]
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
    #![proptest_config(seeded(24))]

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
