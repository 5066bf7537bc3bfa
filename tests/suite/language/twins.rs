//! With fixed steps on a given grid, each form gives the values of its twin in real, scalar fields.

use advecta::Norm;

use crate::support::*;

const FRAME: &str = "grid = { x = { range = [0, 1], intervals = 12 }, y = { range = [0, 2], intervals = 16 } }\ntime = { end = 0.1, step = 0.01 }\n";

#[track_caller]
fn assert_twins(whole: &str, split: &str) {
    let [whole, split] = [whole, split].map(|fields| solve(format!("{FRAME}{fields}"), &[]));
    assert_eq!(whole.field_names().count(), split.field_names().count());
    for (part, twin) in whole.field_names().zip(split.field_names()) {
        let twin = split.field(twin).unwrap();
        let difference = whole.field(part).unwrap().minus(&twin).unwrap().norm(Norm::Max);
        assert!(difference < 1e-10 * twin.norm(Norm::Max), "`{part}` differs by {difference:e}");
    }
}

#[test]
fn a_vector() {
    assert_twins(
        "fields.v = { vector = true, equation = 'v_t + dot(v, grad(v)) = laplace(v)/10', initial = ['x*y', 'x'], boundary = { x_min.value = 0, all.derivative = [0, 1] } }",
        "fields.a = { equation = 'a_t + a*a_x + b*a_y = laplace(a)/10', initial = 'x*y', boundary = { x_min.value = 0, all.derivative = 0 } }
         fields.b = { equation = 'b_t + a*b_x + b*b_y = laplace(b)/10', initial = 'x', boundary = { x_min.value = 0, all.derivative = 1 } }",
    );
}

#[test]
fn an_elastic_wave() {
    assert_twins(
        "fields.u = { vector = true, equation = 'u_tt = div(2*sym(grad(u)) + div(u)*I)', initial = 0, initial_rate = '[x*y, x]', boundary.all.inflow = 0 }",
        "fields.a = { equation = 'a_t = c', initial = 0 }
         fields.b = { equation = 'b_t = d', initial = 0 }
         fields.c = { equation = 'c_t = div([3*a_x + b_y, a_y + b_x])', initial = 'x*y', boundary.all.inflow = 0 }
         fields.d = { equation = 'd_t = div([a_y + b_x, 3*b_y + a_x])', initial = 'x', boundary.all.inflow = 0 }",
    );
}

#[test]
fn a_complex_field() {
    assert_twins(
        "fields.psi = { complex = true, equation = 'i*psi_t = -laplace(psi) + abs(psi)^2*psi', initial = 'sin(pi*x)*y*(2 - y)*exp(i*y)', boundary.all.value = 0 }",
        "fields.a = { equation = 'a_t = -laplace(b) + (a^2 + b^2)*b', initial = 'sin(pi*x)*y*(2 - y)*cos(y)', boundary.all.value = 0 }
         fields.b = { equation = 'b_t = laplace(a) - (a^2 + b^2)*a', initial = 'sin(pi*x)*y*(2 - y)*sin(y)', boundary.all.value = 0 }",
    );
}
