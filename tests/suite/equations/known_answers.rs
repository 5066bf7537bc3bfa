//! Equations whose answers are exact, published, or from an independent method.

use super::assert_checks_hold;

#[test]
fn two_phases_settle_into_an_elliptic_function() {
    let text = r#"
        # check: c(0) = 0.872984 +- 1e-4
        # check: c(0.25) = 0.685888 +- 1e-4
        # check: integral(c) = 0 +- 1e-10
        # check: attempts() <= 1000
        grid.x = { range = [0, 1], intervals = 400 }
        fields.c = { equation = "c_t = laplace(mu)", initial = "0.1*cos(pi*x)", boundary.all.derivative = 0 }
        fields.mu = { equation = "mu = c^3 - c - 0.04*laplace(c)", boundary.all.derivative = 0 }
        time.end = 5
    "#;
    assert_checks_hold("two phases settle into an elliptic function", text);
}

#[test]
fn a_call_option_has_the_price_of_black_and_scholes() {
    let text = r#"
        # check: V(100) = 10.450584 +- 2e-3
        # check: attempts() <= 1000
        grid.x = { range = [0, 400], intervals = 1600 }
        time.end = 1
        [fields.V]
        equation = "V_t = 0.02*x^2*V_xx + 0.05*x*V_x - 0.05*V"
        initial = "max(x - 100, 0)"
        boundary = { x_min.value = 0, x_max.value = "400 - 100*exp(-0.05*t)" }
    "#;
    assert_checks_hold("a call option has the price of black and scholes", text);
}

#[test]
fn cells_follow_their_attractant() {
    let text = r#"
        # check: n(0) = 0.75196 +- 3e-4
        # check: integral(n) = 1.772453851 +- 1e-8
        grid.x = { range = [-6, 6], intervals = 480 }
        fields.n = { equation = "n_t = div(2*grad(n) - 0.2*n*grad(a))", initial = "exp(-x^2)", boundary.all.inflow = 0 }
        fields.a = { equation = "a_t = 5.5*laplace(a) + 0.5*(n - a)", initial = "cos(pi*x)", boundary.all.inflow = 0 }
        time.end = 0.1
    "#;
    assert_checks_hold("cells follow their attractant", text);
}

#[test]
fn ions_settle_at_blocking_electrodes() {
    let text = r#"
        # check: p(0) = 2.621914 +- 2e-3
        # check: p(5) = 0.964548 +- 1e-4
        # check: integral(p) = 10 +- 1e-8
        grid.x = { range = [0, 10], intervals = 400 }
        fields.p = { equation = "p_t = div(grad(p) + p*grad(phi))", initial = 1, boundary.all.inflow = 0 }
        fields.n = { equation = "n_t = div(grad(n) - n*grad(phi))", initial = 1, boundary.all.inflow = 0 }
        fields.phi = { equation = "-laplace(phi) = p - n", boundary = { x_min.value = -1, x_max.value = 1 } }
        time.steady = true
    "#;
    assert_checks_hold("ions settle at blocking electrodes", text);
}

#[test]
fn a_fourth_derivative_sets_no_step_limit() {
    let text = r#"
        # check: u(0) = 0.413180 +- 2e-3
        # check: u(12.566370614) = 0.810634 +- 2e-3
        # check: attempts() <= 2000
        grid.x = { range = [0, "32*pi"], intervals = 4096, periodic = true }
        fields.u = { equation = "u_t + u*u_x + u_xx + u_xxxx = 0", initial = "cos(x/16)*(1 + sin(x/16))" }
        time.end = 20
    "#;
    assert_checks_hold("a fourth derivative sets no step limit", text);
}

#[test]
fn a_periodic_potential_has_mean_zero() {
    let text = r#"
        # check: u(0, 0) = 1.223130 +- 3e-4
        # check: p(0, 0) = 0.111565 +- 2e-4
        # check: integral(p) = 0 +- 1e-10
        grid.x = { range = [0, "2*pi"], intervals = 128, periodic = true }
        grid.y = { range = [0, "2*pi"], intervals = 128, periodic = true }
        fields.u = { equation = "u_t = laplace(u) + p", initial = "1 + cos(x)*cos(y)" }
        fields.p.equation = "-laplace(p) = u - 1"
        time.end = 1
    "#;
    assert_checks_hold("a periodic potential has mean zero", text);
}

#[test]
fn torsion_takes_no_step() {
    let text = r#"
        # check: u(0, 0) = 0.294685 +- 2e-5
        # check: attempts() <= 0
        grid.x = { range = [-1, 1], intervals = 256 }
        grid.y = { range = [-1, 1], intervals = 256 }
        fields.u = { equation = "-laplace(u) = 1", boundary.all.value = 0 }
        time.steady = true
    "#;
    assert_checks_hold("torsion takes no step", text);
}

#[test]
fn a_shock_moves_at_the_right_speed() {
    let text = r#"
        # check: u(1) = 0.25 +- 2e-3
        # check: u(1.95) = 0.4875 +- 5e-3
        # check: u(2.05) = 0 +- 1e-3
        # check: max(u) <= 0.505
        grid.x = { range = [0, 3], intervals = 600 }
        time.end = 3
        [fields.u]
        equation = "u_t + dx(u^2/2) = 0"
        initial = "x*(x < 1)"
        boundary = { x_min.value = 0, x_max.derivative = 0 }
    "#;
    assert_checks_hold("a shock moves at the right speed", text);
}

#[test]
fn eigenvalues_near_the_imaginary_axis_set_no_step_limit() {
    let text = r#"
        # check: u(0) = -0.817849 +- 1e-4
        # check: v(0) = 0.389861 +- 1e-4
        # check: attempts() <= 3000
        grid.x = { range = [0, 1], intervals = 400 }
        fields.u = { equation = "u_t = 0.01*u_xx - v_xx", initial = "cos(pi*x)", boundary.all.derivative = 0 }
        fields.v = { equation = "v_t = u_xx + 0.01*v_xx", initial = 0, boundary.all.derivative = 0 }
        time.end = 1
    "#;
    assert_checks_hold("eigenvalues near the imaginary axis set no step limit", text);
}

#[test]
fn bodies_of_different_capacity_touch() {
    let text = r#"
        # check: u(-1) = 0.640375 +- 2e-4
        # check: u(1) = 0.072211 +- 2e-4
        grid.x = { range = [-12, 12], intervals = 961 }
        time.end = 1
        [fields.u]
        equation = "if(x < 0, 1, 4.5)*u_t = div(if(x < 0, 1, 2)*grad(u))"
        initial = "x < 0"
        boundary.all.inflow = 0
    "#;
    assert_checks_hold("bodies of different capacity touch", text);
}

#[test]
fn two_solitons_part() {
    let text = r#"
        # check: u(2) = 7.171392 +- 0.03
        # check: u(0) = 2.000572 +- 0.01
        # check: attempts() <= 5000
        grid.x = { range = [-20, 20], intervals = 4000, periodic = true }
        fields.u = { equation = "u_t + 6*u*u_x + u_xxx = 0", initial = "6/cosh(x)^2" }
        time.end = 0.1
    "#;
    assert_checks_hold("two solitons part", text);
}

#[test]
fn a_dam_breaks() {
    let text = r#"
        # check: h(5) = 1.1034939 +- 3e-3
        # check: integral(h) = 125 +- 1e-6
        grid.x = { range = [-50, 50], intervals = 400 }
        time = { end = 5, tolerance = 1e-4 }
        fields.h = { equation = "h_t + dx(q) = 0", initial = "if(x < 0, 2, 0.5)", boundary.all.inflow = 0 }
        fields.q = { equation = "q_t + dx(q^2/h + 9.81*h^2/2) = 0", initial = 0, boundary.all.value = 0 }
    "#;
    assert_checks_hold("a dam breaks", text);
}

#[test]
fn a_shock_tube_has_its_plateaus() {
    let text = r#"
        # check: rho(0.78) = 0.26557 +- 3e-3
        # check: rho(0.58) = 0.42632 +- 3e-3
        grid.x = { range = [0, 1], intervals = 400 }
        time = { end = "0.2/sqrt(1e5)", tolerance = 1e-4 }
        parameters.p = "0.4*(E - m^2/rho/2)"
        fields.rho = { equation = "rho_t + dx(m) = 0", initial = "if(x < 0.5, 1, 0.125)", boundary.all.derivative = 0 }
        fields.m = { equation = "m_t + dx(m^2/rho + p) = 0", initial = 0, boundary.all.derivative = 0 }
        fields.E = { equation = "E_t + dx((E + p)*m/rho) = 0", initial = "if(x < 0.5, 2.5e5, 2.5e4)", boundary.all.derivative = 0 }
    "#;
    assert_checks_hold("a shock tube has its plateaus", text);
}

#[test]
fn a_valve_makes_a_water_hammer() {
    let text = r#"
        # check: p(500) = 1.2e6 +- 1e3
        grid.x = { range = [0, 600], intervals = 300 }
        time = { end = 0.4, tolerance = 1e-4 }
        fields.p = { equation = "p_t + 1000*1200^2*v_x = 0", initial = 0, boundary.x_min.value = 0 }
        fields.v = { equation = "1000*v_t + p_x = 0", initial = 1, boundary.x_max.value = 0 }
    "#;
    assert_checks_hold("a valve makes a water hammer", text);
}

#[test]
fn ice_melts_as_neumann_found() {
    let text = r#"
        # check: T(0.005) = 5.4418067 +- 0.03
        grid.x = { range = [0, 0.03], intervals = 150 }
        time = { end = 3600, tolerance = 1e-4 }
        fields.T = { equation = "dt(4.2e6*T + 334e6*clamp(T/0.01 + 1, 0, 1)) = 0.6*laplace(T)", initial = -0.01, boundary = { x_min.value = 10, x_max.inflow = 0 } }
    "#;
    assert_checks_hold("ice melts as neumann found", text);
    assert_checks_hold("with fixed steps", &format!("{text}# check with: time={{ end = 3600, step = 60 }}"));
}

#[test]
fn a_shear_thinning_fluid_flows_through_a_pipe() {
    let text = r#"
        # check: v(0) = 0.26041667 +- 1e-4
        grid.geometry = "cylindrical"
        grid.x = { range = [0, 0.005], intervals = 200 }
        time.steady = true
        fields.v = { equation = "div(2*sign(v_x)*abs(v_x)^0.5) + 1e4 = 0", boundary.x_max.value = 0 }
    "#;
    assert_checks_hold("a shear thinning fluid flows through a pipe", text);
}

#[test]
fn a_flux_without_slope_at_the_first_guess() {
    let text = r#"
        # check: u(0) = 0.75 +- 1e-3
        grid.x = { range = [-1, 1], intervals = 200 }
        time.steady = true
        fields.u = { equation = "-div(abs(grad(u))^2*grad(u)) = 1", boundary.all.value = 0 }
    "#;
    assert_checks_hold("a flux without slope at the first guess", text);
}

#[test]
fn a_charged_wall_has_the_layer_of_gouy_and_chapman() {
    let text = r#"
        # check: psi(2e-9) = 0.056535739 +- 2e-4
        grid.x = { range = [0, 3e-08], intervals = 2000 }
        time.steady = true
        fields.psi = { equation = "7.08e-10*psi_xx = 2*96485*10*sinh(psi/0.0257)", boundary = { x_min.value = 0.2, x_max.value = 0 } }
    "#;
    assert_checks_hold("a charged wall has the layer of gouy and chapman", text);
}

#[test]
fn a_ripple_on_a_thin_film_levels() {
    let text = r#"
        # check: h(0) = 0.00010003359 +- 1e-10
        grid.x = { range = [0, 0.005], intervals = 100 }
        time.end = 0.3
        fields.h = { equation = "h_t = div(h^3/3e-3*grad(p))", initial = "1e-4 + 1e-7*cos(pi*x/0.005)", boundary.all.inflow = 0 }
        fields.p = { equation = "p = -0.07*laplace(h)", boundary.all.inflow = 0 }
    "#;
    assert_checks_hold("a ripple on a thin film levels", text);
}

#[test]
fn the_storage_may_hold_a_derivative() {
    let text = r#"
        # check: error(u) <= 3e-3
        grid.x = { range = [-40, 40], intervals = 800, periodic = true }
        time.end = 5
        parameters.e = "1.5*sech(sqrt(1/3)/2*(x - 1.5*t))^2"
        fields.u = { equation = "u_t + u_x + u*u_x - u_xxt = 0", initial = "e", exact = "e" }
    "#;
    assert_checks_hold("the storage may hold a derivative", text);
}

#[test]
fn rain_runs_off_a_dry_slope() {
    let text = r#"
        # check: h(50) = 0.0039810717 +- 2e-5
        grid.x = { range = [0, 100], intervals = 200 }
        time = { end = 3000, tolerance = 1e-4 }
        fields.h = { equation = "h_t + dx(5*h^(5/3)) = 1e-5", initial = 0, boundary.x_min.value = 0 }
    "#;
    assert_checks_hold("rain runs off a dry slope", text);
}

#[test]
fn the_storage_may_vanish_in_part_of_the_grid() {
    let text = r#"
        # check: error(A) <= 1e-3
        grid.x = { range = [0, 2], intervals = 200 }
        time.end = 1
        parameters = { k = 2.028757838110434, e = "exp(-k^2*t)*if(x < 1, sin(k*x), sin(k)*(2 - x))" }
        fields.A = { equation = "(x < 1)*A_t = A_xx", initial = "(x <= 1)*e", exact = "e", boundary.all.value = 0 }
    "#;
    assert_checks_hold("the storage may vanish in part of the grid", text);
}

#[test]
fn a_static_field_follows_a_switch() {
    let text = r#"
        # check: u(0.5) = 0.25 +- 1e-6
        grid.x = { range = [0, 1], intervals = 50 }
        time.end = 1
        fields.u = { equation = "-u_xx = 2*(t > 0.5)", boundary.all.value = 0 }
    "#;
    assert_checks_hold("a static field follows a switch", text);
}

#[test]
fn a_static_flow_runs_from_the_side_that_is_given() {
    let text = r#"
        # check: c(0) = 0.36787944 +- 1e-3
        grid.x = { range = [0, 2], intervals = 200 }
        time.steady = true
        fields.c = { equation = "0.1*c_x = 0.05*c", boundary.x_max.value = 1 }
    "#;
    assert_checks_hold("a static flow runs from the side that is given", text);
}

#[test]
fn a_load_that_jumps_inside_the_storage_raises_the_pressure() {
    let text = r#"
        # check: p(0) = 77231.2 +- 10
        grid.x = { range = [0, 2], intervals = 200 }
        time.end = 9e5
        [fields.p]
        equation = "dt(p - 1e5*(t > 1e5)) = 1e-6*p_xx"
        initial = 0
        boundary = { x_min.inflow = 0, x_max.value = 0 }
    "#;
    assert_checks_hold("a load that jumps inside the storage raises the pressure", text);
}

#[test]
fn a_volume_that_doubles_dilutes() {
    let text = r#"
        # check: c(0.5) = 0.5 +- 1e-9
        grid.x = { range = [0, 1], intervals = 4 }
        fields.c = { equation = "dt(c*if(t < 1, 1, 2)) = 0", initial = 1 }
        time.end = 2
        output.every = 1
    "#;
    assert_checks_hold("a volume that doubles dilutes", text);
}

#[test]
fn a_stored_field_may_follow_another() {
    let text = r#"
        # check: error(c) <= 1e-4
        # check: s(0) = 0.254415 +- 3e-4
        grid.x = { range = [0, 1], intervals = 100 }
        fields.s.equation = "s = 3*c"
        time.end = 1
        [fields.c]
        equation = "dt(c + s) = c_xx"
        initial = "cos(pi*x)"
        exact = "cos(pi*x)*exp(-pi^2*t/4)"
        boundary.all.inflow = 0
    "#;
    assert_checks_hold("a stored field may follow another", text);
}

#[test]
fn a_field_may_start_from_nothing_beside_a_potential() {
    let text = r#"
        # check: phi(0.5) = 0.125 +- 1e-7
        grid.x = { range = [0, 1], intervals = 10 }
        fields.q = { equation = "q_t = 1", initial = 0 }
        fields.phi = { equation = "-phi_xx = q", boundary.all.value = 0 }
        time.end = 1
    "#;
    assert_checks_hold("a field may start from nothing beside a potential", text);
}

#[test]
fn a_sorbing_front_enters_a_clean_column() {
    let text = r#"
        # check: c(0.4) = 1 +- 1e-2
        # check: c(0.6) = 0 +- 1e-4
        # check: integral(total) = 1.5 +- 1e-3
        grid.x = { range = [0, 1], intervals = 100 }
        parameters.stored = "c + 2*sqrt(c)"
        fields.c = { equation = "dt(stored) + dx(1e-5*c) = 1e-8*c_xx", initial = 0, boundary = { x_min.inflow = 1e-5, x_max.derivative = 0 } }
        fields.total.equation = "total = c + 2*sqrt(abs(c))"
        time = { end = 1.5e5, tolerance = 1e-5 }
    "#;
    assert_checks_hold("a sorbing front enters a clean column", text);
}

#[test]
fn a_sealed_soil_drains_to_a_lower_water_table() {
    let text = r#"
        # check: h(0.25) = 0.05 +- 1e-3
        grid.x = { range = [0, 1], intervals = 20 }
        parameters = { saturation = "1/hypot(1, 3.35*min(h, 0))", K = "9.22e-5*saturation^3" }
        time = { steady = true, tolerance = 1e-4 }
        [fields.h]
        equation = "dt(0.102 + 0.266*saturation) = dx(K*(h_x + 1))"
        initial = "0.8 - x"
        boundary = { x_min.value = 0.3, x_max.inflow = 0 }
    "#;
    assert_checks_hold("a sealed soil drains to a lower water table", text);
}

#[test]
fn a_steady_flow_carries_a_step() {
    let text = r#"
        # check: c(0.6, 0.9) = 1 +- 1e-3
        # check: c(0.6, 0.3) = 0 +- 1e-3
        # check: c(0.6, 0.6) = 0.5 +- 0.05
        grid.x = { range = [0, 1], intervals = 40 }
        grid.y = { range = [0, 1], intervals = 40 }
        time.steady = true
        [fields.c]
        equation = "div([1, 0.5]*c) = 1e-4*laplace(c)"
        boundary = { x_min.value = "heaviside(y - 0.3)", y_min.value = 0, all.derivative = 0 }
    "#;
    assert_checks_hold("a steady flow carries a step", text);
}

#[test]
fn the_first_guess_lies_between_the_values() {
    let text = r#"
        # check: T(0.5) = 353.5534 +- 1e-3
        grid.x = { range = [0, 1], intervals = 20 }
        fields.T = { equation = "div(0.1*T*grad(T)) = 0", boundary = { x_min.value = 300, x_max.value = 400 } }
        time.steady = true
    "#;
    assert_checks_hold("the first guess lies between the values", text);
}

#[test]
fn a_radiating_wall_finds_its_positive_root_without_a_guess() {
    let text = r#"
        # check: T(0.1) = 648.04 +- 0.01
        grid.x = { range = [0, 0.1], intervals = 20 }
        time.end = 3
        [fields.T]
        equation = "2*T_xx = 0"
        boundary = { x_min.inflow = "1e4*(t < 1 or t > 2)", x_max.inflow = "5.67e-8*(3^4 - T^4)" }
    "#;
    assert_checks_hold("a radiating wall finds its positive root without a guess", text);
}

#[test]
fn a_floating_potential_may_be_switched_off() {
    let text = r#"
        # check: max(phi) <= 1e-9
        grid.x = { range = [0, 1], intervals = 20 }
        fields.phi = { equation = "phi_xx = 0", boundary.all.inflow = "sign(x - 0.5)*(t > 1)*(t < 2)" }
        time.end = 3
    "#;
    assert_checks_hold("a floating potential may be switched off", text);
}

#[test]
fn a_potential_may_fade_away() {
    let text = r#"
        # check: max(phi) <= 1e-9
        grid.x = { range = [0, 1], intervals = 20 }
        fields.phi = { equation = "phi_xx = 0", boundary = { x_min.inflow = "exp(-100*(t - 1)^2)", x_max.value = 0 } }
        time.end = 5
    "#;
    assert_checks_hold("a potential may fade away", text);
}

#[test]
fn a_large_number_of_particles_is_no_floating_field() {
    let text = r#"
        # check: n(0.5) = 1e20 +- 1e12
        grid.x = { range = [0, 1], intervals = 10 }
        fields.n = { equation = "1e-9*n_xx = 1e-20*n^2 - 1e20", boundary.all.derivative = 0 }
        time.steady = true
    "#;
    assert_checks_hold("a large number of particles is no floating field", text);
}

#[test]
fn copper_beside_air_keeps_its_heat() {
    let text = r#"
        # check: T(0.2) = 399.96523 +- 1e-3
        grid.x = { range = [0, 1], intervals = 20 }
        time.steady = true
        [fields.T]
        equation = "if(x < 0.5, 3.45e6, 1200)*T_t = 10*T_xx"
        initial = "if(x < 0.5, 400, 300)"
        boundary.all.inflow = 0
    "#;
    assert_checks_hold("copper beside air keeps its heat", text);
}

#[test]
fn a_current_that_rises_from_nothing_heats_a_wire() {
    for (current, heat) in [("sin(pi*t)", 1.0), ("exp(-400*(t - 1.5)^2)", 0.0626657)] {
        let text = format!(
            "# check: T(0.5) = {heat} +- 1e-5
            grid.x = {{ range = [0, 1], intervals = 4 }}
            fields.phi = {{ equation = 'phi_xx = 0', boundary = {{ x_min.inflow = '{current}', x_max.value = 0 }} }}
            fields.T = {{ equation = 'T_t = phi_x^2', initial = 0 }}
            time.end = 2"
        );
        assert_checks_hold(current, &text);
    }
}

#[test]
fn a_brief_pulse_through_a_floating_potential_heats_copper() {
    for (width, heat) in [(0.05, 307.18484), (1e-6, 6.143697e-3)] {
        let text = format!(
            "# check: T(0.005) = {heat} +- {:e}
            grid.x = {{ range = [0, 0.01], intervals = 20 }}
            parameters.J = '1e9*exp(-((t - 3)/{width})^2)'
            fields.phi = {{ equation = '6e7*phi_xx = 0', boundary = {{ x_min.inflow = 'J', x_max.inflow = '-J' }} }}
            fields.T = {{ equation = '3.4e6*T_t = 6e7*phi_x^2', initial = 0 }}
            time.end = 10",
            1e-5 * heat
        );
        assert_checks_hold("a brief pulse through a floating potential", &text);
    }
}

/// The slope of each is infinite or zero where the field is, and yet it stores.
#[test]
fn a_root_or_a_power_in_the_storage_keeps_the_initial_data_and_their_sum() {
    for stored in ["sqrt(u)", "u^2", "u + u^0.7"] {
        let text = format!(
            "grid.x = {{ range = [-2, 2], intervals = 40 }}
            fields.u = {{ equation = 'dt({stored}) = u_xx', initial = 'max(1 - x^2, 0)', boundary.all.inflow = 0 }}
            scalars.total.equation = 'total = integral({})'
            time.end = 0.01",
            stored.replace('u', "max(u, 0)")
        );
        let file = advecta::ProblemFile::parse("case.toml", text, &[]).unwrap();
        let mut run = file.simulation().start().unwrap();
        assert_eq!(run.field("u").unwrap().at([1.2]).unwrap(), 0.0, "{stored}");
        let before = run.scalar("total").unwrap();
        run.advance_to(0.01).unwrap();
        crate::support::assert_near(run.scalar("total").unwrap(), before, 1e-6);
    }
}
