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

#[test]
fn nafems_t4() {
    let text = r#"
        grid = { x = { range = [0, 0.6], intervals = 120 }, y = { range = [0, 1], intervals = 200 } }
        time = { end = 0.2, step = 0.005 }
        [fields.T]
        diffusion = 52
        initial = 0
        boundary = { y_min.value = 100, x_min.inflow = 0, all.inflow = "-750*T" }
    "#;
    let solution = solve(text, &["solver.linear=cholesky"]);
    assert_near(value_at(&solution, "T", [0.6, 0.2]), 18.253757, 3e-3);
    assert_eq!(solution.summary().factorizations, 1);
    let robin = solve(text, &["fields.T.boundary.all.robin={ a = 750, b = 52, g = 0 }"]);
    assert_near(value_at(&robin, "T", [0.6, 0.2]), value_at(&solution, "T", [0.6, 0.2]), 1e-9);
}

#[test]
fn basdevant_slope() {
    let nodes: Vec<f64> = (-1000..=1000).map(|i| (f64::from(i) / 250.0).sinh() / 4f64.sinh()).collect();
    let text = r#"
        fields.u = { diffusion = "0.01/pi", source = "-u*u_x", initial = "-sin(pi*x)", boundary.all.value = 0 }
        time = { end = 0.51047, step = 1e-4 }
    "#;
    let slope =
        solve_with(text, &[format!("grid.x.nodes={nodes:?}")]).field("u").unwrap().gradient(0).unwrap();
    assert_near(slope.at([0.0]).unwrap(), -152.00516, 0.02);
    assert_eq!(slope.position_of_min(), [0.0]);
}

pub const BRUSSELATOR: &str = r#"
    grid.x = { range = [0, 1], intervals = 501 }
    fields.u = { diffusion = 0.02, source = "1 + u^2*v - 4*u", initial = "1 + 0.5*sin(2*pi*x)", boundary.all.value = 1 }
    fields.v = { diffusion = 0.02, source = "3*u - u^2*v", initial = 3, boundary.all.value = 3 }
    time.end = 10
"#;

#[test]
fn hairer_wanner_brusselator() {
    let solution = solve(BRUSSELATOR, &["time.step=2.5e-4", "solver.linear=cholesky"]);
    for (field, node, value) in
        [("u", 71, 0.68200977825), ("u", 253, 0.44271685797), ("v", 256, 3.52713182897)]
    {
        assert_near(solution.field(field).unwrap().values()[node], value, 1e-6);
    }
    assert_eq!(solution.summary().factorizations, 1, "the two fields share their operator");
}

#[test]
fn robin_mode_in_1d_and_on_each_face_in_3d() {
    let text = r#"
        parameters = { m = 0.8603335890, mode = "cos(m*x)*exp(-m^2*t)" }
        grid.x = { range = [0, 1], intervals = 200 }
        time = { end = 0.5, step = 0.002 }
        [fields.u]
        diffusion = 1
        initial = "mode"
        exact = "mode"
        boundary = { x_min.derivative = 0, all.robin = { a = 1, b = 1, g = 0 } }
    "#;
    assert!(max_error(&solve(text, &[])) < 2e-6);
    // The cosine is even, so on (-1, 1)^3 the same condition holds on all six faces.
    let cube = |n: usize| {
        let mut overrides = ["x", "y", "z"]
            .map(|axis| format!("grid.{axis}={{ range = [-1, 1], intervals = {n} }}"))
            .to_vec();
        overrides.push("parameters.mode=cos(m*x)*cos(m*y)*cos(m*z)*exp(-3*m^2*t)".into());
        overrides.push("fields.u.boundary={ all.robin = { a = 1, b = 1, g = 0 } }".into());
        max_error(&solve_with(text, &overrides))
    };
    assert_order(&[cube(10), cube(20)], 2.0, 0.05);
}

#[test]
fn sphere_and_cylinder() {
    let sphere = r#"
        grid = { x = { range = [0, 1], intervals = 20 }, geometry = "spherical" }
        fields.u = { diffusion = 1, initial = "x^2/2", exact = "3*t + x^2/2", boundary.all.derivative = 1 }
        time = { end = 1, step = 0.1 }
    "#;
    assert!(max_error(&solve(sphere, &[])) < 1e-12);
    assert!(max_error(&solve(sphere, &["fields.u.boundary.x_min.derivative=0"])) < 1e-12);

    let term = |k: i32| format!("(-(2.4048255577*x/2)^2)^{k}/{}^2", (1..=k).map(f64::from).product::<f64>());
    let bessel = (0..12).map(term).collect::<Vec<_>>().join(" + ");
    let cylinder = r#"
        grid = { x = { range = [0, 1], intervals = 400 }, geometry = "cylindrical" }
        fields.u = { diffusion = 1, boundary.x_max.value = 0 }
        time = { end = 0.1, step = 5e-4 }
    "#;
    assert_near(
        value_at(&solve_with(cylinder, &[format!("fields.u.initial={bessel}")]), "u", [0.0]),
        0.5608405736,
        2e-6,
    );
}

#[test]
fn l_shaped_domain() {
    let text = r#"
        grid = { x.range = [-1, 1], y.range = [-1, 1], hole = "x > 0 and y > 0" }
        fields.u = { diffusion = 1, initial = "mode", exact = "mode" }
        time = { end = 0.05, step = 1e-4 }
    "#;
    for (wave, wall) in [("sin", "value"), ("cos", "inflow")] {
        let error = |n: usize| {
            let mode = format!("parameters.mode=exp(-2*pi^2*t)*{wave}(pi*x)*{wave}(pi*y)");
            let changes = [
                mode,
                format!("fields.u.boundary.all.{wall}=0"),
                format!("grid.x.intervals={n}"),
                format!("grid.y.intervals={n}"),
            ];
            max_error(&solve_with(text, &changes))
        };
        assert_order(&[16, 32, 64].map(error), 2.0, 0.02);
    }
}

#[test]
fn patchy2d_tends_to_the_values_in_its_header() {
    let [coarse, fine] = [64, 128].map(|n| {
        solve_with(
            shipped_text("patchy2d"),
            &[format!("grid.x.intervals={n}"), format!("grid.y.intervals={n}"), "time.step=5e-4".into()],
        )
    });
    for (point, on_512) in [([0.5, 0.5], 0.71453313), ([1.0, 1.0], 0.87946704), ([0.25, 0.75], 0.63168114)] {
        let (coarse, fine) = (value_at(&coarse, "u", point), value_at(&fine, "u", point));
        // With an error of order h^2, going on from 128 to 512 changes 5/16 of what going from 64 to 128 did.
        assert_near(fine + (fine - coarse) * 5.0 / 16.0, on_512, 3e-6);
    }
}

#[test]
fn gray_scott_grows_a_pattern() {
    let solution =
        solve(shipped_text("gray-scott"), &["grid.x.intervals=128", "grid.y.intervals=128", "time.step=1"]);
    let v = solution.field("v").unwrap();
    assert!(
        v.min() >= 0.0 && (0.3..0.45).contains(&v.max()) && v.mean() > 0.01,
        "{v:?} with mean {}",
        v.mean()
    );
}
