//! Published benchmarks and exact solutions.

use crate::support::*;

#[test]
fn nafems_t3() {
    let text = r#"
        grid.x = { range = [0, 0.1], intervals = 1000 }
        time = { end = 32, step = 0.02 }
        [fields.T]
        diffusion = "35/(7200*440.5)"
        initial = 0
        boundary = { x_min.value = 0, x_max.value = "100*sin(pi*t/40)" }
    "#;
    assert_near(value_at(&solve(text, &[]), "T", [0.08]), 36.603116, 2e-4);
}

#[test]
fn sundials_cv_adv_diff_bnd() {
    let text = r#"
        grid = { x = { range = [0, 2], intervals = 11 }, y = { range = [0, 1], intervals = 6 } }
        time = { end = 0.1, step = 2e-5 }
        [fields.u]
        diffusion = 1
        source = "0.5*u_x"
        initial = "x*(2 - x)*y*(1 - y)*exp(5*x*y)"
        boundary.all.value = 0
    "#;
    assert_near(solve(text, &[]).field("u").unwrap().max(), 4.132889, 2e-5);
    assert_near(solve(text, &["time.end=0.2"]).field("u").unwrap().max(), 1.039294, 2e-5);
}

#[test]
fn rough_data_do_not_ring() {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 1000 }
        fields.u = { diffusion = 1, initial = 1, boundary.all.value = 0 }
        time = { end = 0.1, step = 0.01 }
    "#;
    let solution = solve(text, &[]);
    // Ten steps of a second-order scheme are good to a part in a thousand.
    assert_near(value_at(&solution, "u", [0.5]), 0.47449, 5e-4);
    assert_near(value_at(&solution, "u", [0.01]), 0.014911, 1.5e-5);
    let field = solution.field("u").unwrap();
    assert!(field.values().windows(3).all(|u| u[0] - 2.0 * u[1] + u[2] < 0.0), "the profile must be concave");
}

#[test]
fn units_do_not_matter() {
    let field = |name, amplitude| {
        format!(
            "fields.{name} = {{ diffusion = 1e-14, initial = '{amplitude}*sin(pi*x/1e-6)', boundary.all.value = 0 }}\n"
        )
    };
    let fields = [("small", 1e-12), ("unit", 1.0), ("large", 1e15)];
    let text = fields.map(|(name, amplitude)| field(name, amplitude)).concat()
        + "grid.x = { range = [0, 1e-6], intervals = 1000 }\ntime = { end = 10, step = 0.01 }";
    let solution = solve(text, &[]);
    for (name, amplitude) in fields {
        assert_near(solution.field(name).unwrap().max() / amplitude, 0.3727078389, 1e-6);
    }
}
