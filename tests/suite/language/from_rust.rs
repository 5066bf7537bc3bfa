//! The same forms from a program.

use advecta::prelude::*;

use crate::support::*;

#[test]
fn a_wave_from_closures_leaves_through_an_end() -> Result<()> {
    let pulse = |x: f64| (-200.0 * (x - 0.5) * (x - 0.5)).exp();
    let u = Field::new("u")
        .equation("u_tt = u_xx")
        .initial(move |[x]| pulse(x))
        .initial_rate(move |[x]| 400.0 * (x - 0.5) * pulse(x))
        .boundary(Side::XMin, Boundary::constant(0.0))
        .condition(Side::XMax, "inflow = -u_t");
    let problem = Problem::builder(rod(1.0, 400), [u])
        .result("left", "maximum(abs(u))")
        .output_field("slope", "u_x")
        .build()?;
    assert!(Simulation::new(problem).run_until(1.0)?.result("left")? < 2e-3);
    Ok(())
}

#[test]
fn closures_read_the_parts_of_fields_before_them() -> Result<()> {
    let psi =
        Field::new("psi").complex().equation("psi_t = i*psi").initial_formula("1").exact_formula("exp(i*t)");
    let beam = Field::new("w")
        .equation("w_xxxx = 24")
        .condition(Side::All, "value = 0")
        .condition(Side::All, "w_x = 0");
    let c = Field::new("c")
        .diffusion(1.0)
        .initial(|[_]| 0.0)
        .boundary(Side::XMin, Boundary::closed())
        .boundary(Side::XMax, Boundary::try_nonlinear_inflow(|p| Ok(p["psi.re"])));
    let solution = Simulation::new(Problem::from_fields(rod(1.0, 100), [psi, beam, c])?).run_until(1.0)?;
    assert_near(solution.field("c")?.integral(), 1f64.sin(), 1e-5);
    assert_near(value_at(&solution, "w", [0.5]), 1.0 / 16.0, 1e-4);
    assert!(solution.error("psi.im")?.unwrap().norm(Norm::Max) < 1e-5);
    Ok(())
}

#[test]
fn a_closure_for_all_parts_is_refused() {
    let v = Field::new("v").vector().equation("v_t = 0").initial(|[_]| 1.0);
    assert!(Problem::from_fields(rod(1.0, 4), [v]).unwrap_err().to_string().contains("initial_formula"));
}
