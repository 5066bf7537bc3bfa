//! Fields that act on nothing, and terms that hardly matter, leave the steps of the others as they are.

use advecta::Norm;

use crate::support::*;

const FISHER: &str = r#"
grid = { x = { range = [0, 20], intervals = 160 }, y = { range = [0, 20], intervals = 128 } }
fields.u = { equation = "u_t = laplace(u) + u*(1 - u)", initial = "exp(-(x^2 + y^2)/4)", boundary.all.inflow = 0 }
time.end = 3
"#;

#[test]
fn a_passive_field_leaves_the_others_their_scheme_and_their_steps() {
    let plain = solve(FISHER, &[]);
    let derived = ["fields.w.equation='w = 2*u^2'", "fields.s.equation='s = w - u'"];
    let solution = solve(FISHER, &derived);
    let [u, w, s] = ["u", "w", "s"].map(|name| solution.field(name).unwrap().values().to_vec());
    assert_eq!(solution.summary().scheme, plain.summary().scheme);
    assert!(
        10 * attempts(&solution).abs_diff(attempts(&plain)) <= attempts(&plain),
        "{}",
        attempts(&solution)
    );
    assert!(distance(&solution, &plain, Norm::Max) < 1e-5);
    for ((u, w), s) in u.iter().zip(w).zip(s) {
        assert_near(w, 2.0 * u * u, 1e-9);
        assert_near(s, w - u, 1e-9);
    }
}

#[test]
fn a_passive_potential_is_solved_for_in_every_snapshot_and_across_a_resume() {
    let folder = Folder::new();
    let text = r#"
        grid.x = { range = [0, 1], intervals = 4, degree = 8 }
        fields.u = { equation = "u_t = u_xx/pi^2", initial = "sin(pi*x)", boundary.all.value = 0 }
        fields.p = { equation = "-p_xx = pi^2*u", boundary.all.value = "t" }
        time = { end = 0.5, tolerance = 1e-7 }
        output.every = 0.25
    "#;
    std::fs::write(folder.path("case.toml"), text).unwrap();
    folder.advecta(&["run", "case.toml"]).expect(0);
    folder.advecta(&["run", "case.toml", "--resume", "--set", "time.end=1"]).expect(0);
    let result = advecta::ResultFile::open(folder.path("case.h5")).unwrap();
    assert_eq!(result.times().len(), 5);
    for (at, t) in result.times().iter().enumerate() {
        assert_near(result.field("p", at).unwrap().at([0.5]).unwrap(), t + (-t).exp(), 1e-5);
    }
}

#[test]
fn a_capacity_or_a_side_that_hardly_matters_takes_about_the_same_steps() {
    let plain = solve(FISHER, &[]);
    for change in [
        "fields.u.equation='(1 + 1e-9*x)*u_t = laplace(u) + u*(1 - u)'",
        "fields.u.equation='dt(u + 1e-9*u^2) = laplace(u) + u*(1 - u)'",
        "fields.u.boundary.x_min.inflow='-1e-9*u^4'",
    ] {
        let solution = solve(FISHER, &[change]);
        assert!(distance(&solution, &plain, Norm::Max) < 3e-4, "{change}");
        assert!(2 * attempts(&solution) <= 3 * attempts(&plain), "{change}: {}", attempts(&solution));
    }
}

#[test]
fn a_passive_field_with_a_capacity_leaves_a_carried_block_its_sign_and_its_scheme() {
    let text = r#"
        grid.x = { range = [0, 1], intervals = 100, periodic = true }
        fields.u = { equation = "u_t + dx(u) = 0", initial = "abs(x - 0.5) < 0.1" }
        time = { end = 1, tolerance = 1e-5 }
    "#;
    let plain = solve(text, &[]);
    let solution = solve(text, &["fields.w={ equation = '(1 + x)*w_t = u', initial = 1 }"]);
    assert_eq!(solution.summary().scheme, plain.summary().scheme);
    assert!(10 * attempts(&solution) <= 11 * attempts(&plain), "{}", attempts(&solution));
    assert!(solution.field("u").unwrap().min() >= 0.0);
    // The whole block has passed once.
    assert_near(solution.field("w").unwrap().at([0.25]).unwrap(), 1.0 + 0.2 / 1.25, 2e-3);
}
