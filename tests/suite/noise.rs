//! White noise.

use std::f64::consts::{PI, TAU};

use advecta::prelude::*;
use advecta::{ProblemFile, State};

use crate::support::{Folder, assert_near, contents, distance, solve, try_solve};

const LINE: &str = r#"
    grid.x = { range = [0, 2000], intervals = 20000, periodic = true }
    fields.u = { equation = "u_t = u_xx - u + noise(1)", initial = 0 }
    scalars.variance.equation = "variance = mean(u^2)"
    time = { end = 4, step = 0.005 }
"#;

#[test]
fn the_heat_equation_has_its_variance() {
    let solution = solve(LINE, &[]);
    assert_eq!(solution.summary().warnings, [""; 0]);
    // One sample scatters by 0.008.
    assert_near(solution.scalar("variance").unwrap(), 0.25, 0.025);
}

/// Checks the mean power of some waves on a periodic grid of 16 intervals of a half along each of its axes, against
/// `1 / (2 rate)`.
fn assert_spectrum(dimension: usize, equation: &str, scheme: &str) {
    let axes: String = ["x", "y"][..dimension]
        .iter()
        .map(|axis| format!("grid.{axis} = {{ range = [0, 8], intervals = 16, periodic = true }}\n"))
        .collect();
    let text = format!(
        "{axes}fields.u = {{ equation = '{equation}', initial = 0 }}\ntime = {{ end = 1, step = 0.02, scheme = '{scheme}' }}"
    );
    let (waves, mut powers, mut samples) = ([[1, 0], [2, 1], [3, 3], [6, 2]], [0.0; 4], 0.0);
    let measure = |state: &State| {
        let u = state.field("u")?;
        for (power, [m, n]) in powers.iter_mut().zip(waves) {
            let phase = |node: usize| TAU * (m * (node % 16) + n * (node / 16)) as f64 / 16.0;
            let parts = [f64::cos, f64::sin].map(|part| {
                u.values().iter().enumerate().map(|(node, u)| u * part(phase(node))).sum::<f64>()
            });
            *power += (parts[0].powi(2) + parts[1].powi(2)) / 32f64.powi(dimension as i32);
        }
        samples += 1.0;
        Ok(())
    };
    ProblemFile::parse("spectrum", text, &[])
        .unwrap()
        .simulation()
        .observe(Every::time(0.1), measure)
        .run_until(250.0)
        .unwrap();
    for (power, wave) in powers.into_iter().zip(waves) {
        let rate =
            4.0 + wave[..dimension].iter().map(|&m| 16.0 * (PI * m as f64 / 16.0).sin().powi(2)).sum::<f64>();
        // The samples leave a scatter of about 3%.
        assert_near(2.0 * rate * power / samples, 1.0, 0.1);
    }
}

#[test]
fn each_wave_has_its_share_of_the_variance() {
    assert_spectrum(1, "u_t = u_xx - 4*u + noise(2)", "auto");
    assert_spectrum(2, "u_t = laplace(u) - 4*u + noise(3)", "auto");
    assert_spectrum(1, "3*u_xx - 12*u - 3*u_t = 3*noise(4)", "sdirk");
    assert_spectrum(1, "dt(u*(1 + x)) = (1 + x)*(u_xx - 4*u + noise(5))", "auto");
}

#[test]
fn a_factor_is_taken_in_itos_sense() {
    // Each node is a geometric Brownian motion. Stratonovich's would have the mean exp(1/8), and a mean logarithm of zero.
    let text = r#"
        grid.x = { range = [0, 20000], intervals = 20000, periodic = true }
        fields.u = { diffusion = 0, source = "0.5*u*noise(1)", initial = 1 }
        scalars = { level.equation = "level = mean(u)", logarithm.equation = "logarithm = mean(log(u))" }
        time = { end = 1, step = 0.02 }
    "#;
    for scheme in ["auto", "strang", "rk3", "sbdf", "bdf", "sdirk"] {
        let solution = solve(text, &[&format!("time.scheme={scheme}")]);
        assert_near(solution.scalar("level").unwrap(), 1.0, 0.015);
        assert_near(solution.scalar("logarithm").unwrap(), -0.125, 0.015);
    }
}

#[test]
fn each_cell_gets_the_variance_of_its_volume() {
    let text = r#"
        grid = { x = { range = [0, 1], intervals = 70, tanh = 2 }, y = { range = [0, 3], intervals = 70 }, geometry = "cylindrical" }
        fields.u = { diffusion = 0, source = "noise(1)", initial = 0 }
        scalars.power.equation = "power = integral(u^2)"
        time = { end = 2, step = 0.5 }
    "#;
    assert_near(solve(text, &[]).scalar("power").unwrap() / (2.0 * 71.0 * 71.0), 1.0, 0.06);
}

#[test]
fn rust_has_the_noise_of_a_file() -> Result<()> {
    let from_file = solve(LINE, &["time.end=0.05", "fields.u.equation=u_t = u_xx - u + (1 + u)*noise(1)"]);
    let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).noise(1, |_, _, [u]| 1.0 + u);
    let problem =
        Problem::new(Grid::new([Axis::uniform(0.0..=2000.0, 20000).periodic()])?, [u], |p| [-p.u[0]])?;
    for threads in [1, 3] {
        let own = Simulation::new(problem.clone()).step_size(0.005).threads(threads).run_until(0.05)?;
        assert!(distance(&own, &from_file, Norm::Max) < 1e-12);
    }
    Ok(())
}

#[test]
fn a_resumed_run_has_the_same_noise() {
    let folder = Folder::new();
    std::fs::write(folder.path("line.toml"), LINE.replace("20000", "200") + "output.every = 1").unwrap();
    folder.advecta(&["run", "line.toml", "--output=whole.h5"]).expect(0);
    folder.advecta(&["run", "line.toml", "--set=time.end=2"]).expect(0);
    folder.advecta(&["run", "line.toml", "--resume"]).expect(0);
    assert_eq!(contents(folder.path("line.h5")), contents(folder.path("whole.h5")));
    folder.advecta(&["run", "line.toml", "--verify", "--overwrite"]).expect(2).says("`noise` cannot be");
    folder.advecta(&["converge", "line.toml"]).expect(2).says("`noise` does not converge");
}

#[test]
fn noise_that_has_no_meaning_is_refused() {
    for (change, words) in [
        ("time={ end = 1 }", "needs a fixed step"),
        ("time.steady=true", "never becomes steady"),
        ("fields.u.equation=u_t = noise(1)^2", "a term of its own"),
        ("fields.u.equation=u_t = dx(noise(1))", "a term of its own"),
        ("fields.u.equation=u_t = noise(1)*noise(2)", "a term of its own"),
        ("fields.u.equation=u_t = u_x*noise(1)", "the factor on `noise`"),
        ("fields.u.equation=u_t = noise(x)", "the seed of `noise`"),
        ("fields.u.equation=u = u_xx + noise(1)", "needs a time derivative"),
        ("fields.u.equation=(1 + u^2)*u_t = noise(1)", "needs a time derivative"),
        ("fields.u.equation=u_t = sqrt(u - 1)*noise(1)", "no finite number"),
        ("fields.u.initial=noise(1)", "cannot depend on `noise`"),
    ] {
        let error = try_solve(LINE, &[change]).unwrap_err().to_string();
        assert!(error.contains(words), "{change}: {error}");
    }
}
