//! The exponential scheme.

use crate::support::*;

const SOLITON: &str = include_str!("../exact/soliton.toml");
const RING: &str = "grid.x={ range = [-30, 30], periodic = true, intervals = 180, degree = 'fourier' }";

#[test]
fn it_has_order_4() {
    let error = |step: f64| {
        max_error(&solve(SOLITON, &[RING, "time.scheme=exponential", &format!("time.step={step}")]))
    };
    assert_order(&[0.04, 0.02, 0.01].map(error), 4.0, 0.3);
}

#[test]
fn auto_takes_it_for_dispersion_and_its_error_follows_the_tolerance() {
    for tolerance in [1e-4, 1e-6, 1e-8] {
        let solution = solve(SOLITON, &[RING, &format!("time.tolerance={tolerance}")]);
        assert!(
            solution.summary().scheme == "exponential" && max_error(&solution) < 3.0 * tolerance,
            "{:?}",
            solution.summary()
        );
    }
}

#[test]
fn linear_waves_of_two_fields_take_a_few_steps_in_any_dimension() {
    for (axes, speed) in [("x", "3e8"), ("xy", "3e8*sqrt(2)"), ("xyz", "3e8*sqrt(3)")] {
        let grid = axes.chars().zip([8, 12, 6]).map(|(axis, nodes)| {
            format!("grid.{axis} = {{ range = [0, '2*pi'], periodic = true, intervals = {nodes}, degree = 'fourier' }}\n")
        });
        let phase = axes.chars().map(String::from).collect::<Vec<_>>().join(" + ");
        let fields = format!(
            "time.end = 1e-6\nparameters.s = 'sin({phase} - {speed}*t)'
            fields.e = {{ equation = 'e_t = v', initial = 's', exact = 's' }}
            fields.v = {{ equation = 'v_t = 9e16*laplace(e)', initial = 'dt(s)' }}"
        );
        let solution = solve(grid.chain([fields]).collect::<String>(), &[]);
        let error = solution.error("e").unwrap().unwrap().norm(advecta::Norm::Max);
        assert!(error < 3e-6 && solution.steps() < 40, "{error} in {} steps", solution.steps());
    }
}

#[test]
fn it_follows_a_source_that_depends_on_time_alone() {
    let forced = "fields.u={ equation = 'u_t + u_x = 30*cos(30*t)', initial = 'sin(pi*x/30)', exact = 'sin(pi*(x - t)/30) + sin(30*t)' }";
    let solution = solve(SOLITON, &[RING, forced]);
    assert!(solution.summary().scheme == "exponential" && max_error(&solution) < 1e-5);
}

#[test]
fn auto_leaves_it_aside_for_diffusion_and_for_steepening_waves() {
    for equation in ["u_t = u_xx + u^2", "u_t + dx(u^2) = 0"] {
        assert_ne!(
            solve(SOLITON, &[RING, &format!("fields.u.equation={equation}"), "time.end=0.1"])
                .summary()
                .scheme,
            "exponential"
        );
    }
}

#[test]
fn what_it_cannot_do_is_refused() {
    let refusal = |text: &str, changes: &[&str]| {
        try_solve(text, &[changes, &["time.scheme=exponential"]].concat()).unwrap_err().to_string()
    };
    assert!(refusal(HEAT, &[]).contains("needs periodic axes"));
    assert!(refusal(SOLITON, &["time.stop=u > 1"]).contains("`time.stop`"));
    assert!(refusal(SOLITON, &["fields.u.equation=dt(u + u^3) = u_xxx"]).contains("outright"));
}
