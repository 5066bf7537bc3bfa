//! Coupled systems: the files in `data/systems`, and what "steady" means.

use crate::expectations::files_hold;
use crate::support::*;

files_hold! { "systems":
    aquifer_outlet_uniform_tracer,
    bimetal_strip,
    bratu_upper_maximum,
    cavity_steady,
    chain_runs_out,
    clamped_block_high_order,
    clay_lens_uniform_tracer,
    cross_flux_at_derivative,
    false_waves,
    level_fixed_later,
    no_solution_on_a_thin_grid,
    oscillator_odd_state,
    part_passes_through_zero,
    passive_field,
    plate_with_hole,
    rigid_convection_given_grid,
    rough_surface_between_walls,
    tiny_units,
}

/// The cavity of `data/systems`, filled with air, in metres, seconds and kelvin.
const CAVITY_IN_SI: &str = r#"
grid = { x = { range = [0, "L"], intervals = 32 }, y = { range = [0, "L"], intervals = 32 } }
time.steady = true
scalars.Nu.equation = "Nu = -mean(T_x, x_min)*L/rise"
[parameters]
L = 0.01
nu = 1.5e-5
kappa = "nu/0.71"
buoyancy = "9.81/300"
rise = "1000*nu*kappa/(buoyancy*L^3)"
u = "[psi_y, -psi_x]"
[fields.T]
equation = "div(u*T) = kappa*laplace(T)"
boundary = { x_min.value = "300 + rise", x_max.value = 300, all.derivative = 0 }
[fields.psi]
equation = "div(u*w) = nu*laplace(w) + buoyancy*T_x"
boundary.all.value = 0
[fields.w]
equation = "laplace(psi) + w = 0"
boundary.all.inflow = 0
"#;

#[test]
fn a_heated_cavity_in_si_units_has_the_published_nusselt_number_with_each_solver() {
    for solver in ["auto", "lu"] {
        let solution = solve_with(CAVITY_IN_SI, &[format!("solver.linear='{solver}'")]);
        assert_near(solution.scalar("Nu").unwrap(), 1.118, 0.01);
        assert!(solution.summary().residual.unwrap() < 1e-9, "{:?}", solution.summary());
    }
}

#[test]
fn a_run_to_rest_reports_its_residual_and_another_does_not() {
    let fields = "fields.u = { equation = 'u_t = u_xx + 1 - u^3', initial = 0, boundary.all.value = 0 }";
    let residual = |end: f64| solve(rod_text(fields, (1.0, 20), end), &[]).summary().residual;
    assert!(residual(STEADY).is_some_and(|residual| residual < 1e-6), "{:?}", residual(STEADY));
    assert_eq!(residual(1.0), None);
}
