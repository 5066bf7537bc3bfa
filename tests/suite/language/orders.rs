//! Manufactured solutions for each operator and condition: of second order at degree 1, and far closer at high order.

use advecta::Norm;

use crate::support::*;

/// `text` has the `fields` and the `parameters`, on axes from `start` to 1.
#[track_caller]
fn assert_orders_in(geometry: &str, start: f64, dimension: usize, end: f64, text: &str) {
    let error_with = |intervals: usize, degree: usize| {
        let axis = |name: &&str| {
            format!("{name} = {{ range = [{start}, 1], intervals = {intervals}, degree = {degree} }}")
        };
        let axes: Vec<_> = ["x", "y", "z"][..dimension].iter().map(axis).collect();
        let time =
            if end == STEADY { "steady = true".to_owned() } else { format!("end = {end}, tolerance = 1e-8") };
        max_error(&solve(
            format!("grid = {{ geometry = '{geometry}', {} }}\ntime = {{ {time} }}\n{text}", axes.join(", ")),
            &[],
        ))
    };
    let coarsest = [32, 16, 8][dimension - 1];
    let low = [1, 2].map(|factor| error_with(factor * coarsest, 1));
    assert!(low[0] / low[1] > 3.3 && low[1] < 1e-2, "at degree 1 the errors are {low:?}");
    let high = [1, 2].map(|intervals| error_with(intervals, 4));
    assert!(high[0] / high[1] > 12.0 && high[1] < 5e-4, "at degree 4 the errors are {high:?}");
}

#[track_caller]
fn assert_orders(dimension: usize, end: f64, text: &str) {
    assert_orders_in("cartesian", 0.0, dimension, end, text);
}

/// The `if` keeps it out of the flux, and so out of the traction.
const FORCE: &str = "if(x < 9, div(S), 0)";

/// Lame's equations for the displacement `U`, with these `conditions`. `S` is its stress.
fn elasticity(displacement: &str, conditions: &str) -> String {
    format!(
        "parameters = {{ force = '{FORCE}', U = '{displacement}', S = '2*sym(grad(U)) + 3*trace(grad(U))*I', stress = 'grad(u) + transpose(grad(u)) + 3*div(u)*I' }}
         [fields.u]\nvector = true\nequation = 'div(stress) = force'\nexact = 'U'\nboundary = {{ {conditions} }}"
    )
}

#[test]
fn a_vector_with_conditions_by_whole_component_and_direction() {
    let conditions = "x_min.value = 'U', x_max = { normal.value = 'dot(n, U)', tangent.inflow = 'dot(n, S)' }, \
                      y_min = { x.value = 'U.x', y.inflow = '-S.yy' }, all.inflow = 'dot(n, S)'";
    assert_orders(2, STEADY, &elasticity("[sin(x + 2*y), exp(x)*cos(y)]", conditions));
    assert_orders(
        3,
        STEADY,
        &elasticity(
            "[sin(x + y), exp(z/2)*cos(y), cos(x - z)]",
            "x_max.inflow = 'dot(n, S)', all.value = 'U'",
        ),
    );
}

#[test]
fn a_traction_as_an_equation() {
    assert_orders(
        2,
        STEADY,
        &elasticity("[sin(x + 2*y), exp(x)*cos(y)]", "x_max = 'dot(n, stress) = dot(n, S)', all = 'u = U'"),
    );
}

#[test]
fn hoop_parts_off_the_centre_and_at_it() {
    for (geometry, start) in
        [("cylindrical", 0.0), ("cylindrical", 0.3), ("spherical", 0.0), ("spherical", 0.3)]
    {
        // For a radial vector the operator is a gradient of the divergence, which needs no hoop part.
        let hoops = if geometry == "cylindrical" { 1 } else { 2 };
        let text = format!(
            "[fields.u]\nvector = true\nexact = 'x*cos(2*x)'\nboundary.all.value = 'x*cos(2*x)'
             equation = 'div(2*sym(grad(u)) + 3*div(u)*I) = -5*((4 + 2*{hoops})*sin(2*x) + 4*x*cos(2*x))'"
        );
        assert_orders_in(geometry, start, 1, STEADY, &text);
    }
    let text =
        elasticity("[x*cos(x^2 + y), exp(-x^2)*sin(y)]", "x_max.inflow = 'dot(n, S)', all.value = 'U'");
    [0.0, 0.3].into_iter().for_each(|start| assert_orders_in("cylindrical", start, 2, STEADY, &text));
}

#[test]
fn curl_cross_and_outer() {
    let text = |vector: &str, terms: &str| {
        let given = terms.replace('v', "V").replace("diV", "div");
        format!(
            "parameters.V = '{vector}'\n[fields.v]\nvector = true\nequation = '{terms} = {given}'\ninitial = 'V'\nexact = 'V'\nboundary.all.value = 'V'"
        )
    };
    assert_orders(
        2,
        STEADY,
        &text(
            "[sin(x + 2*y), x*cos(y)]",
            "curl(curl(v)) - 2*grad(div(v)) + div(outer(v, v)) + dot(v, grad(v))",
        ),
    );
    assert_orders(
        3,
        STEADY,
        &text("[sin(x + y), exp(z/2)*cos(y), cos(x - z)]", "cross([1, 0, 2], v) + curl(v) - laplace(v)"),
    );
}

#[test]
fn complex_coefficients_and_conditions() {
    let text = "parameters.P = 'exp(i*(2*x + y) - t)*(1 + x*y)'
        [fields.p]
        complex = true
        equation = '(2 + i)*(p_t + P) = laplace(p) - if(x < 9, laplace(P), 0) + conj(p)*p^2 - abs(P)^2*P'
        initial = 'P'
        exact = 'P'
        boundary.x_max.robin = { a = '1 - 2*i', b = 1, g = '(1 - 2*i)*P + dx(P)' }
        boundary.y_min = 'p_y - i*p = dy(P) - i*P'
        boundary.y_max.derivative = 'dy(P)'
        boundary.x_min.value = 'P'";
    assert_orders(2, 0.2, text);
}

/// The field `u`, whose exact solution is `U`, with an `equation` and `conditions`.
fn scalar(exact: &str, equation: &str, conditions: &str) -> String {
    let rate = if equation.contains("u_tt") { "initial_rate = 'dt(U)'" } else { "" };
    format!(
        "parameters.U = '{exact}'\n[fields.u]\nequation = '{equation}'\ninitial = 'U'\n{rate}\nexact = 'U'\nboundary = {{ {conditions} }}"
    )
}

#[test]
fn waves_with_conditions_that_read_rates() {
    let conditions = "x_min.value = 'U', x_max.inflow = 'dx(U) + dt(U) - u_t', y_min = 'u_tt - u_y = dt(dt(U)) - dy(U)', y_max.derivative = 'dy(U)'";
    assert_orders(
        2,
        0.5,
        &scalar("sin(2*x + y - 3*t)", "u_tt + u_t - laplace(u) = dt(dt(U) + U) + 5*U", conditions),
    );
    let viscous = "u_tt - u_xx - u_xxt/10 = dt(dt(U)) - laplace(U + dt(U)/10)";
    assert_orders(
        1,
        0.5,
        &scalar("sin(2*x - 3*t)", viscous, "x_min.value = 'U', x_max.derivative = 'dx(U)'"),
    );
}

#[test]
fn fourth_derivatives_with_each_pair_of_conditions() {
    let [value, slope, moment, shear] = ["u = U", "u_x = dx(U)", "u_xx = dx(dx(U))", "u_xxx = dx(dx(dx(U)))"];
    for [first, second] in [[value, slope], [value, moment], [slope, shear], [moment, shear]] {
        let conditions =
            format!("x_min = {{ value = 'U', derivative = '-dx(U)' }}, x_max = ['{first}', '{second}']");
        assert_orders(1, STEADY, &scalar("sin(2*x + 1)", "u_xxxx = 16*U", &conditions));
        assert_orders(1, 0.1, &scalar("sin(2*x + t)", "u_t + u_xxxx = dt(U) + 16*U", &conditions));
    }
    let conditions =
        "x_max = ['u = U', 'laplace(u) = -5*U'], all = { value = 'U', derivative = 'dot(n, grad(U))' }";
    assert_orders(2, STEADY, &scalar("sin(2*x + y)", "laplace(laplace(u)) = 25*U", conditions));
}

#[test]
fn a_third_derivative() {
    let conditions = "x_min.value = 'U', x_max = { value = 'U', derivative = 'dx(U)' }";
    let fields = scalar("sin(2*x + 8*t)", "u_t + u_xxx = 0", conditions);
    // Fixed steps, since nothing damps the shortest waves that the sides stir up.
    let error_on = |axis: &str| {
        max_error(&solve(
            format!("grid.x = {{ range = [0, 1], {axis} }}\ntime = {{ end = 0.1, step = 1e-3 }}\n{fields}"),
            &[],
        ))
    };
    assert_order(&["intervals = 32", "intervals = 64", "intervals = 128"].map(error_on), 2.0, 0.3);
    let high = ["intervals = 1, degree = 4", "intervals = 2, degree = 4"].map(error_on);
    assert!(high[0] / high[1] > 8.0 && high[1] < 5e-5, "{high:?}");
}

#[test]
fn conditions_that_tie_two_fields() {
    let text = "parameters = { A = 'sin(x + 2*y)', B = 'exp(x - y)' }
        [fields.a]
        equation = 'laplace(a) = -5*A'
        exact = 'A'
        boundary = { x_max.value = '2*b + A - 2*B', all.value = 'A' }
        [fields.b]
        equation = 'laplace(b) = 2*B'
        exact = 'B'
        boundary = { x_max = 'b_x + a_x/2 = B + dx(A)/2', all.value = 'B' }";
    assert_orders(2, STEADY, text);
}

#[test]
fn a_wall_that_holds_one_direction() {
    let errors = [40, 80, 160].map(|intervals| {
        let grid = format!("grid = {{ x = {{ range = [-1, 1], intervals = {intervals} }}, y = {{ range = [-1, 1], intervals = {intervals} }}, hole = 'hypot(x, y) < 0.4' }}");
        let fields = elasticity("[sin(x + y), exp(x/2)*cos(y)]", "hole = { normal.value = 'dot(n, U)', tangent.inflow = 'dot(n, S)' }, all.value = 'U'");
        solve(format!("{grid}\ntime.steady = true\n{fields}"), &[]).error("u.x").unwrap().unwrap().norm(Norm::L2)
    });
    assert!(errors[0] / errors[2] > 10.0 && errors[2] < 1e-3, "{errors:?}");
}

#[test]
fn the_free_edges_of_a_plate() {
    let free = "['u_yy + 0.3*u_xx = -2.2*U', 'u_yyy + 1.7*u_xxy = -7.8*dy(U)']";
    let conditions = format!("y_min = {free}, y_max = {free}, all = ['u = U', 'u_xx = -4*U']");
    let fields = scalar("sin(2*x + y)", "laplace(laplace(u)) = 25*U", &conditions);
    let error_on = |axis: &str| {
        max_error(&solve(
            format!(
                "grid = {{ x = {{ range = [0, 1], {axis} }}, y = {{ range = [0, 1], {axis} }} }}\ntime.steady = true\n{fields}"
            ),
            &[],
        ))
    };
    assert_order(&["intervals = 16", "intervals = 32"].map(error_on), 2.0, 0.3);
    assert!(error_on("intervals = 2, degree = 4") / error_on("intervals = 4, degree = 4") > 12.0);
}
