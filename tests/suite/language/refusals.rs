//! Each mistake is refused with its place and with advice, and the problem runs once that is followed.

use crate::support::*;

const GRID: &str = "grid = { x = { range = [0, 1], intervals = 8 }, y = { range = [0, 1], intervals = 8 } }\ntime.end = 0.01\n";

/// `text` has `?` in place of the mistake.
#[track_caller]
fn assert_advice_works(text: &str, cases: &[[&str; 3]]) {
    for [mistake, advice, mended] in cases {
        let with = |own: &str| try_solve(format!("{GRID}{}", text.replace('?', own)), &[]);
        let error = with(mistake).expect_err(mistake);
        assert!(
            matches!(error, advecta::Error::Invalid { location: Some(_), .. })
                && error.to_string().contains(advice),
            "{mistake}: {error}"
        );
        with(mended).unwrap_or_else(|error| panic!("{mended}: {error}"));
    }
}

#[test]
fn pasted_mathematics() {
    assert_advice_works(
        "parameters.'μ' = 1\nfields.u = { equation = 'u_t = laplace(u) + ?', initial = 1, boundary.all.value = 1 }",
        &[
            ["Δu", "`laplace(u)`", "laplace(u)"],
            ["abs(∇u)", "`grad(u)`", "abs(grad(u))"],
            ["∂u/∂x", "`u_x`", "u_x"],
            ["√u", "`sqrt(...)`", "sqrt(u)"],
            ["ut/2", "`u_t`", "u_t/2"],
            ["np.sin(x)", "`sin(...)`", "sin(x)"],
            ["2 .* u", "`*` without the point", "2 * u"],
            ["diff(u, x)", "`dx(...)`", "dx(u)"],
            ["log(u, 10)", "`log10(x)`", "log10(u)"],
            ["u(t - 1)", "No earlier time", "u"],
            ["µ", "micro sign", "μ"],
            ["i*u", "`re(...)`", "re(i*u)"],
            ["delta(x - 0.5)^2", "a term of its own", "2*delta(x - 0.5)"],
            ["delta(x - 3)", "outside the grid", "delta(x - 1)"],
        ],
    );
}

#[test]
fn wrong_shapes() {
    assert_advice_works(
        "fields.v = { vector = true, equation = 'v_t = laplace(v) + ?', initial = 0, boundary.all.value = 0 }",
        &[
            ["1", "cannot be added", "[1, 0]"],
            ["v*v", "`dot(v, w)`", "v*dot(v, v)"],
            ["v*v.z", "2D grid", "v*v.y"],
            ["grad(v)", "a tensor", "div(grad(v))"],
        ],
    );
    assert_advice_works(
        "fields.v = { vector = true, equation = 'v_t = laplace(v)', initial = 0, boundary.all = { ? } }",
        &[
            ["value = 1", "must be a vector", "value = [1, 0]"],
            ["value = [1, 2, 3]", "2 here", "value = [1, 2]"],
            ["x.value = 0", "`v.y` has no boundary condition", "x.value = 0, y.inflow = 0"],
            [
                "normal.value = [1, 0], tangent.value = 0",
                "must be a scalar",
                "normal.value = 1, tangent.value = 0",
            ],
        ],
    );
}

#[test]
fn missing_and_surplus_conditions() {
    let with =
        |equation: &str| format!("fields.u = {{ equation = '{equation}', initial = 0, boundary = {{ ? }} }}");
    let clamped = "all = { value = 0, derivative = 0 }";
    assert_advice_works(
        &with("u_t = laplace(u)"),
        &[
            [clamped, "surplus", "all.value = 0"],
            ["all = { value = 0, inflow = 0 }", "surplus", "all.inflow = 0"],
            ["all = 'u^2 = 0'", "`u = ...`", "all = 'u = 0'"],
        ],
    );
    assert_advice_works(
        &with("u_tt = -laplace(laplace(u))"),
        &[["all.value = 0", "needs 2 conditions", clamped]],
    );
    assert_advice_works(
        &with("u_t + u_xxx = 0"),
        &[[
            "x_min.value = 0, x_max.value = 0",
            "2 conditions on `x_max`",
            "x_min.value = 0, x_max = { value = 0, derivative = 0 }",
        ]],
    );
}

#[test]
fn results_that_are_no_numbers() {
    assert_advice_works(
        "fields.u = { diffusion = 1, initial = 1, boundary.all.value = 0 }\nresults = { ? }",
        &[
            ["a = 'u'", "`maximum(u)`", "a = 'maximum(u)'"],
            ["a = 'b', b = 'a'", "circular", "a = 'b', b = 1"],
            ["a = 'flux(u, z_min)'", "`z_min`", "a = 'flux(u, x_min)'"],
            ["a = 'mean(u_tt)'", "higher order", "a = 'mean(u_t)'"],
            ["a = { formula = 'mean(u)', tolerance = 1e-3 }", "`--verify`", "a = 'mean(u)'"],
        ],
    );
}

#[test]
fn a_wave_equation_with_the_wrong_sign() {
    let text = "fields.u = { equation = 'u_tt = ?', initial = 'x*(1 - x)', boundary.all.value = 0 }";
    assert_advice_works(
        text,
        &[
            ["-laplace(u)", "check the sign", "laplace(u)"],
            ["u_xx - u_yy", "check the sign", "u_xx + u_yy + 30*u"],
        ],
    );
}

#[test]
fn a_free_body_does_not_turn_and_needs_balanced_moments() {
    let text = "results.turn = 'mean(curl(u))'
        fields.u = { vector = true, equation = 'div(sym(grad(u)) + div(u)*I) = 0', boundary = { ?, all.inflow = 0 } }";
    let pull = "x_min.inflow = [-1, 0], x_max.inflow = [1, 0]";
    assert_advice_works(text, &[["x_min.inflow = [0, -1], x_max.inflow = [0, 1]", "moments", pull]]);
    let solution = solve(format!("{GRID}{}", text.replace('?', pull)), &[]);
    assert_near(solution.result("turn").unwrap(), 0.0, 1e-9);
    assert_near(solution.field("u.x").unwrap().max(), 1.0 / 3.0, 1e-9);
}
