//! Random equations are refused or run, whatever they hold, and their arrangement does not change the answer.

use advecta::{Norm, ProblemFile};
use proptest::prelude::*;

use crate::support::{seeded, solve};

fn scalars() -> impl Strategy<Value = String> {
    let leaves =
        ["u", "v", "u_t", "v_t", "u_x", "v_y", "u_xx", "v_xy", "x", "t", "0", "2", "-1", "(x < 0.5)"];
    let forms = [
        "(A + B)",
        "(A - B)",
        "A*B",
        "A/(2 + B)",
        "dt(A)",
        "dx(A)",
        "dy(A)",
        "laplace(A)",
        "div(A*grad(B))",
        "div([A, B])",
        "dot(grad(A), grad(B))",
        "sqrt(A)",
        "if(x < 0.3, A, B)",
        "abs(grad(A))",
        "gamma(2 + A)",
        "max(A, B)",
    ];
    prop::sample::select(leaves.to_vec()).prop_map(str::to_owned).prop_recursive(3, 8, 2, move |inner| {
        (prop::sample::select(forms.to_vec()), inner.clone(), inner)
            .prop_map(|(form, a, b)| form.replace('A', &a).replace('B', &b))
    })
}

const GRIDS: [[&str; 2]; 3] = [
    [
        "x = { range = [0, 1], intervals = 5, periodic = true }, y = { range = [0, 1], intervals = 4, periodic = true }",
        "",
    ],
    [
        "x = { range = [0, 1], intervals = 2 }, y = { range = [0, 1], intervals = 6 }",
        ", boundary.all.derivative = 1",
    ],
    [
        "x = { range = [0, 1], intervals = 5 }, y = { range = [0, 1], intervals = 4 }, geometry = 'cylindrical'",
        ", boundary.all.value = 1",
    ],
];

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_equation_makes_a_panic(first in scalars(), second in scalars(), left in 0..3usize, grid in 0..GRIDS.len()) {
        let ([grid, sides], left) = (GRIDS[grid], ["v_t", "v", "0"][left]);
        let text = format!(
            "grid = {{ {grid} }}
            fields.u = {{ equation = 'u_t = laplace(u) + {first}', initial = '1 + x*y'{sides} }}
            fields.v = {{ equation = '{left} = laplace(v) + {second}', initial = '2 - x'{sides} }}
            time.end = 1"
        );
        match ProblemFile::parse("random.toml", text, &[]).and_then(|file| file.simulation().plan()) {
            Ok(plan) => prop_assert!(plan.equations.len() >= 2),
            Err(error) => prop_assert!(matches!(error.exit_status(), 2 | 3), "{error}"),
        }
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn terms_may_change_sides_and_the_equation_its_scale(moved in any::<[bool; 4]>(), exponent in -12..12, is_negated: bool) {
        let terms = ["-(1 + u^2)*u_t", "0.1*u_xx", "dx(0.05*u^2*u_x)", "-dx(u^2/2)"];
        let solution_of = |equation: &str, inflow: f64| {
            let sides = format!("boundary = {{ x_min.inflow = {inflow:e}, x_max.value = 0 }}");
            solve(crate::support::rod_text(&format!("fields.u = {{ equation = '{equation}', initial = 0, {sides} }}"), (1.0, 30), 1.0), &[])
        };
        let (scale, sign) = (10f64.powi(exponent), if is_negated { -1.0 } else { 1.0 });
        let side = |is_left: bool| {
            let own = terms.iter().zip(moved).filter(|&(_, is_moved)| is_moved == is_left);
            own.map(|(term, _)| format!(" + {:e}*({term})", sign * scale * if is_left { -1.0 } else { 1.0 })).collect::<String>()
        };
        let solutions = [solution_of(&format!("0{} = 0{}", side(true), side(false)), scale), solution_of(&format!("0 = {}", terms.join(" + ")), 1.0)];
        let [rearranged, plain] = solutions.each_ref().map(|solution| solution.field("u").unwrap());
        prop_assert!(plain.max() > 0.5 && rearranged.minus(&plain).unwrap().norm(Norm::Max) < 1e-5);
    }
}
