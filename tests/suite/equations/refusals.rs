//! An equation that is ill posed or mistyped is refused with its name and the cause.

use crate::bad_input::assert_refused;
use crate::support::{STEADY, rod_text, try_solve};

fn field(name: &str, equation: &str, boundary: &str) -> String {
    format!(
        "fields.{name} = {{ equation = '{equation}', initial = 'sin(pi*x)', boundary = {{ {boundary} }} }}\n"
    )
}

fn on_a_rod(fields: &str) -> String {
    rod_text(fields, (1.0, 40), 1.0)
}

const HELD: &str = "all.value = 0";

#[test]
fn mistyped_equations_point_at_their_place() {
    for [equation, words, culprit] in [
        ["u_t - u_xx", "needs a single `=`", "u_t -"],
        ["u_t = u_xx = 0", "compare with `==`", "= 0"],
        ["u_t = laplacian(u)", "did you mean `laplace`", "laplacian"],
        ["u_t = u_yy", "needs a y axis", "u_yy"],
        ["u_t = div([u, u])", "one component for each axis", "[u, u]"],
        ["u_t = [u_xx", "never closed", "[u_xx"],
        ["u_t = u_xxxxxxxxxx", "limit of order 8", "u_xxx"],
        ["u_ttt = u_xx", "write `u_t = v`", "'u_ttt"],
        ["u_t^2 = u_xx", "linear in its time derivatives", "'u_t^2"],
        ["u_t = -u_xxxx", "needs 2 conditions", "boundary"],
    ] {
        assert_refused(&on_a_rod(&field("u", equation, HELD)), words, culprit);
    }
    let plate =
        |equation| on_a_rod(&field("u", equation, HELD)) + "grid.y = { range = [0, 1], intervals = 4 }";
    assert_refused(&plate("u_t = div(u)"), "takes a vector", "div");
    assert_refused(&plate("u_t = grad(u)"), "both must be alike", "= grad");
    assert_refused(&plate("u_t = grad(u)^2"), "write `dot(v, w)`", "^2");
    assert_refused(&on_a_rod("fields.u = { equation = 'u_t = u_xx', source = 1 }"), "not both", "source");
}

#[test]
fn ill_posed_equations_are_refused() {
    let pair = |u, v| field("u", u, HELD) + &field("v", v, HELD);
    for (fields, words, culprit) in [
        (field("u", "u_t = -u_xx", HELD), "`u` has backward diffusion", "'u_t"),
        (field("u", "(x - 0.5)*u_t = u_xx", HELD), "`u` has backward diffusion", "'(x"),
        (pair("u_t = u_xx + 2*v_xx", "v_t = 2*u_xx + v_xx"), "has backward diffusion", "'"),
        (pair("u_t = v_x", "v_t = -u_x"), "`u` has waves with complex speeds", "'u_t"),
        (
            field("u", "u_t = u_xx + v", HELD) + "fields.v.equation = 'u = 1'",
            "`v` is determined by nothing",
            "'u = 1",
        ),
        (pair("u_t = u_xx + v", "u_t = v_xx"), "`v` is determined by nothing", "'"),
        (field("u", "-u_xx = 1", "all.derivative = 0"), "`u` has no solution", "'-u_xx"),
    ] {
        assert_refused(&on_a_rod(&fields), words, culprit);
    }
    let ring = |equation| {
        on_a_rod(&field("u", equation, "")).replace("intervals = 40", "intervals = 40, periodic = true")
    };
    assert_refused(&ring("u_t = u_xxxx"), "`u` has backward diffusion", "'u_t");
    assert_refused(&ring("u_xx = 1 + sin(2*pi*x)"), "must add up to zero", "'u_xx");
}

#[test]
fn a_flow_on_a_coarse_grid_is_not_taken_for_backward_diffusion() {
    let vortex = "grid.x = { range = [0, '2*pi'], periodic = true }\ngrid.y = { range = [0, '2*pi'], periodic = true }\ntime.end = 1
        fields.psi.equation = 'laplace(psi) = w'
        [fields.w]
        equation = 'w_t + div([psi_y, -psi_x]*w) = 1e-4*laplace(w)'
        initial = '5*sin(x + 0.3)*sin(y + 0.7)'\nexact = '5*sin(x + 0.3)*sin(y + 0.7)*exp(-2e-4*t)'";
    assert!(try_solve(vortex, &[]).unwrap().error("w").unwrap().unwrap().norm(advecta::Norm::Max) < 5e-4);
}

#[test]
fn nor_is_a_dispersion_that_varies() {
    // The Rosenau-Hyman equation keeps the integral of u^3.
    for axis in ["", ", intervals = 4, degree = 12"] {
        let text = format!(
            "grid.x = {{ range = [0, '2*pi'], periodic = true{axis} }}\ntime.end = 0.1\nresults.cubes = 'mean(u^3)'
            fields.u = {{ equation = 'u_t + dx(u^2) + dx(dx(dx(u^2))) = 0', initial = '2 + sin(x)/2' }}"
        );
        assert!((try_solve(text, &[]).unwrap().result("cubes").unwrap() - 8.75).abs() < 1e-3);
    }
    let madelung =
        "grid.x = { range = [0, '2*pi'], periodic = true, intervals = 3, degree = 7 }\ntime.end = 0.05
        fields.r = { equation = 'r_t + dx(r*u) = 0', initial = '1 + sin(x)/2' }
        fields.u = { equation = 'u_t + u*u_x = dx(dx(dx(sqrt(r)))/sqrt(r))/2', initial = 'cos(x)/2' }";
    assert!(try_solve(madelung, &[]).unwrap().summary().warnings.is_empty());
}

#[test]
fn missing_and_surplus_conditions_are_refused() {
    let cahn_hilliard = field("u", "u_t = m_xx", "all.inflow = 0")
        + &field("m", "m = u^3 - u - 0.01*u_xx", "all.derivative = 0");
    for (fields, words) in [
        (field("u", "u_t = u_xx", "x_min.value = 0"), "`u` has no boundary condition on `x_max`"),
        (field("u", "u_t + u_x = 0", ""), "`u` has on `x_min` no boundary condition"),
        (field("u", "u_t + u_x = 0", HELD), "`u` has on `x_max` a surplus condition"),
        (field("u", "u_t + u_x = 0", "all.derivative = 0"), "derivative where the flow comes in"),
        (field("u", "u_t = -u", HELD), "`u` has a surplus condition"),
        (field("u", "u_t = v_x", "") + &field("v", "v_t = u_x", ""), "`u` has no boundary condition"),
        (field("u", "u_t = u*u_xx", "all.inflow = 0"), "not in divergence form"),
        (cahn_hilliard, "`m` has on `x_min` a condition on its derivative that fixes nothing"),
    ] {
        assert_refused(&on_a_rod(&fields), words, "");
    }
}

#[test]
fn schemes_and_solvers_that_do_not_suit_are_refused_by_name() {
    let text = on_a_rod(&field("u", "(1 + x)*u_t = u_xx", HELD));
    for (key, name) in [
        ("time.scheme", "sbdf"),
        ("time.scheme", "rk3"),
        ("solver.linear", "cholesky"),
        ("solver.linear", "diagonal"),
    ] {
        assert_refused(&format!("{text}{key} = '{name}'"), &format!("`{name}`"), &format!("'{name}"));
    }
}

#[test]
fn a_run_that_has_no_solution_says_so() {
    let explosion = rod_text(&field("u", "-u_xx = 4*exp(u)", HELD), (1.0, 40), STEADY);
    let drained = on_a_rod("fields.u = { equation = 'dt(sqrt(u)) = -2', initial = 1 }");
    let turning = on_a_rod(&field("u", "u_t = (0.5 - t)*(1 + x)*u_xx", HELD));
    for (text, words) in
        [(explosion, "no solution for `u`"), (drained, "`u` turns negative"), (turning, "backward diffusion")]
    {
        let error = try_solve(text, &[]).unwrap_err();
        assert!(error.exit_status() == 3 && error.to_string().contains(words), "{error}");
    }
}

/// With an even number of intervals, central differences leave every other node free.
#[test]
fn a_state_that_drifts_along_a_null_space_is_no_solution() {
    let eikonal = "fields.u = { equation = 'u_x^2 = 1', initial = 'x*(2 - x)', boundary.all.value = 0 }";
    for intervals in [40, 100] {
        let error = try_solve(rod_text(eikonal, (2.0, intervals), STEADY), &[]).unwrap_err();
        assert!(error.exit_status() == 3 && error.to_string().contains("no single one"), "{error}");
    }
}

#[test]
fn a_stored_quantity_may_have_cases_but_no_jump() {
    let melting = |stored: &str| {
        let field =
            format!("fields.u = {{ equation = 'dt({stored}) = u_xx', initial = 0, boundary.all.value = 1 }}");
        rod_text(&field, (1.0, 8), 0.2)
    };
    for steps in ["time.tolerance=1e-4", "time.step=1e-3"] {
        let message = try_solve(melting("u + 5*(u > 0.5)"), &[steps]).unwrap_err().to_string();
        assert!(message.contains("stores jumps by 5 where that field is 0.5"), "{message}");
        let [cases, clamped] =
            ["u + if(u < 0.45, 0, if(u > 0.55, 5, 50*(u - 0.45)))", "u + 50*clamp(u - 0.45, 0, 0.1)"]
                .map(|stored| try_solve(melting(stored), &[steps]).unwrap().field("u").unwrap().min());
        assert!((cases - clamped).abs() < 1e-3 && (0.4..0.5).contains(&cases), "{cases} and {clamped}");
    }
}
