//! Shapes on chosen axes: straight walls at high order, and curved ones on graded nodes.

use advecta::ResultFile;
use advecta::prelude::*;

use super::solve_quietly;
use crate::support::*;

/// Every kind of term and of condition, beside two holes and two patches.
const PLATE: &str = "time.end = 0.5\noutput.every = 0.25
    [grid]
    x.range = [0, 2]\ny.range = [0, 1]\ntolerance = 1e-7
    holes = { notch = 'x > 1.3 and y > 0.6', core = 'abs(x - 0.6) < 0.2 and abs(y - 0.45) < 0.15' }
    patches = { window = { side = 'y_min', where = 'x > 0.5 and x < 1.1' }, lip = { side = 'notch', where = 'x > 1.7' } }
    [parameters]
    U = '2 + sin(2*x + y)*exp(-t)'\nV = '1 + cos(x - 2*y + t)/2'
    [fields.u]
    equation = 'u_t - dt(U) = div((1 + v^2)*grad(u) - (1 + V^2)*grad(U) - [1, -0.5]*(u - U)) + u_x*v_y - dx(U)*dy(V)'
    initial = 'U'\nexact = 'U'
    boundary = { core.inflow = 0, notch.derivative = 'dot(n, grad(U))', lip.value = 'U', window.inflow = 'U - u', all.value = 'U' }
    [fields.v]
    equation = 'v - V = div([dx(v - V) + 0.3*dy(v - V), 0.3*dx(v - V) + 2*dy(v - V)]) + u - U'
    exact = 'V'
    boundary = { core.derivative = 'dot(n, grad(V))', window.value = 'V', all.inflow = 0 }
    [results]
    lip = 'integral(x, lip)'\nslope = 'at(u_x, 0.8, 0.5)'";

#[test]
fn straight_walls_and_patch_edges_keep_high_order() {
    let solution = solve_quietly(PLATE, &[]);
    assert!(
        max_error(&solution) < 1e-7 && solution.summary().shape.iter().all(|&nodes| nodes < 80),
        "{:?}",
        solution.summary()
    );
    assert_near(solution.result("lip").unwrap(), 0.3 * 1.85, 1e-13);
    assert_near(solution.result("slope").unwrap(), 2.0 * 2.1f64.cos() * (-0.5f64).exp(), 1e-5);
    assert!(solution.field("u").unwrap().at([0.6, 0.45]).unwrap_err().to_string().contains("in a hole"));
}

#[test]
fn they_do_so_round_an_axis_and_in_3d() {
    let flange = "grid = { geometry = 'cylindrical', x.range = [0, 0.02], y.range = [0, 0.05], inside = 'x < 0.01 or y < 0.02', tolerance = 1e-8 }
        time.steady = true\nparameters.E = '300 + 20*bessel_j0(100*x)*exp(-100*y)'
        fields.T = { equation = 'div(15*grad(T)) = 0', exact = 'E', boundary = { wall.inflow = '15*dot(n, grad(E)) + 50*(E - T)', all.value = 'E' } }";
    assert!(max_error(&solve_quietly(flange, &[])) < 3e-6);
    let step = "grid = { x.range = [0, 1], y = { range = [0, 1], periodic = true }, z.range = [0, 1], tolerance = 1e-6, hole = 'x > 0.6 and z > 0.3 and y < 0.5' }
        time.end = 0.01\nparameters.E = 'exp(-(5 + 4*pi^2)*t)*sin(x + 2*z)*cos(2*pi*y + 1)'
        fields.u = { diffusion = 1, initial = 'E', exact = 'E', boundary.all.value = 'E' }";
    let solution = solve_quietly(step, &[]);
    assert!(max_error(&solution) < 1e-6 && solution.summary().grid.contains("z: 2 elements"));
}

#[test]
fn the_walls_of_a_closure_are_found_too() {
    let grid = Grid::chosen([-1.0..=1.0, -1.0..=1.0])
        .unwrap()
        .named_hole("quarter", |[x, y]| x > 0.0 && y < 0.0)
        .unwrap();
    let u = Field::new("u").diffusion(1.0).initial(|_| 0.0).boundary(Side::All, Boundary::constant(0.0));
    let solution = Simulation::new(Problem::new(grid, [u], |_| [1.0]).unwrap()).run_until_steady().unwrap();
    assert!(solution.summary().grid.contains("elements") && solution.summary().warnings.is_empty());
    assert_near(value_at(&solution, "u", [-0.5, 0.5]), 0.131053, 1.5e-5);
}

#[test]
fn such_a_result_has_its_holes_resumes_and_starts_another_run() {
    let folder = Folder::new();
    std::fs::write(folder.path("plate.toml"), PLATE).unwrap();
    folder.advecta(&["run", "plate.toml", "--set=time.end=0.25"]).expect(0);
    let json = folder.advecta(&["run", "plate.toml", "--resume", "--json"]).expect(0).json();
    assert!(
        json["resumed_at"] == 0.25 && json["fields"]["u"]["error"]["max"].as_f64().unwrap() < 2e-7,
        "{json}"
    );
    let u = ResultFile::open(folder.path("plate.h5")).unwrap().field("u", 2).unwrap();
    for (node, value) in u.values().iter().enumerate() {
        let [x, y] = [u.axes()[0][node % u.shape()[0]], u.axes()[1][node / u.shape()[0]]];
        match (x > 1.3 && y > 0.6) || (0.4 < x && x < 0.8 && 0.3 < y && y < 0.6) {
            true => assert!(value.is_nan(), "{x}, {y}"),
            false => assert_near(*value, 2.0 + (2.0 * x + y).sin() * (-0.5f64).exp(), 3e-7),
        }
    }
    let start = format!("fields.u.initial={{ file = {:?} }}", folder.path("plate.h5"));
    assert!(max_error(&solve_quietly(PLATE, &[&start, "time={ start = 0.5, end = 0.6 }"])) < 3e-7);
    folder.advecta(&["plot", "plate.h5"]).expect(0);
}

#[test]
fn a_curved_shape_is_graded_towards_a_narrow_feature() {
    let text = "grid = { x.range = [-1.1, 1.1], y.range = [-1.1, 1.1], inside = 'x^2 + y^2 < 1', tolerance = 1e-3 }\ntime.steady = true
        parameters.E = 'exp(-((x - 0.3)^2 + (y + 0.2)^2)/0.04^2)'
        fields.u = { equation = 'laplace(u) = 4*E*(((x - 0.3)^2 + (y + 0.2)^2)/0.04^2 - 1)/0.04^2', exact = 'E', boundary.wall.value = 0 }";
    let solution = solve_quietly(text, &[]);
    let u = solution.field("u").unwrap();
    let gaps: Vec<f64> = u.axes()[0].windows(2).map(|pair| pair[1] - pair[0]).collect();
    let [least, most] = [f64::min, f64::max].map(|pick| gaps.iter().copied().reduce(pick).unwrap());
    assert!(max_error(&solution) < 1e-3 && most > 5.0 * least, "{:?}", solution.summary());
}

/// Beside the wall, `rho` is computed from the value of `phi` on it.
#[test]
fn a_field_that_follows_a_held_one_keeps_second_order_at_a_curved_wall() {
    let text = "grid = { x.range = [-1.1, 1.1], y.range = [-1.1, 1.1], inside = 'x^2 + y^2 < 1', tolerance = 1e-3 }
        time.steady = true
        fields.phi = { equation = 'laplace(phi) + rho = 0', initial = 0, exact = 'exp(x)', boundary.wall.value = 'exp(x)' }
        fields.rho = { equation = 'rho = x*exp(x) - (1 + x)*phi', exact = '-exp(x)' }";
    let solution = solve_quietly(text, &[]);
    assert!(max_error(&solution) < 2.7e-3 && solution.summary().shape[0] < 400, "{:?}", solution.summary());
}

#[test]
fn a_flux_that_has_died_out_asks_for_no_finer_grid() {
    let text = "grid = { x.range = [-0.035, 0.035], y.range = [-0.02, 0.02], inside = '(x/0.03)^2 + (y/0.015)^2 < 1', tolerance = 1e-3 }
        time.end = 200
        fields.T = { equation = '3.6e6*T_t = div(40*grad(T))', initial = 200, boundary.wall.inflow = '2000*(bath - T)' }
        scalars.bath = { equation = '1e4*bath_t = -flux(T, wall)', initial = 20 }";
    let (solution, bar) = (solve_quietly(text, &[]), 3.6e6 * std::f64::consts::PI * 0.03 * 0.015);
    assert_near(solution.scalar("bath").unwrap(), (20e4 + 200.0 * bar) / (1e4 + bar), 0.08);
    assert_eq!(solution.summary().passes, 1);
}

#[test]
fn a_result_does_not_change_what_is_asked_of_the_equations() {
    let text = "grid = { x.range = [0, 0.03], y.range = [0, 0.01] }\ntime.end = 200
        fields.T = { equation = '2.4e6*T_t = div(200*grad(T))', initial = 500, boundary = { y_max.inflow = '3000*(water - T)', all.inflow = 0 } }
        scalars.water = { equation = '4000*water_t = -flux(T, y_max)', initial = 300 }";
    for result in ["results.e='integral(T)'", "results.q='flux(T, y_max)'"] {
        let solution = solve_quietly(text, &[result]);
        assert_near(solution.scalar("water").unwrap(), (720.0 * 500.0 + 4000.0 * 300.0) / 4720.0, 1e-3);
        assert_eq!(solution.summary().passes, 1);
    }
}

#[test]
fn the_values_in_a_hole_say_nothing_of_a_coefficient() {
    // Kohlrausch: whatever the shape of a conductor, its hottest point has T^2 = T0^2 + U^2/(4 L).
    let text = "grid = { x.range = [0, 0.05], y.range = [0, 0.02], inside = 'x < 0.02 or y < 0.008', tolerance = 1e-3 }
        time.steady = true\nparameters = { L = 2.44e-8, s = '5.8e7*293/T' }
        fields.V = { equation = 'div(s*grad(V)) = 0', boundary = { x_min.value = 0, x_max.value = 0.1, all.inflow = 0 } }
        [fields.T]
        equation = 'div(L*s*T*grad(T)) + s*dot(grad(V), grad(V)) = 0'
        initial = 293\nboundary = { x_min.value = 293, x_max.value = 293, all.inflow = 0 }";
    let solution = solve_quietly(text, &[]);
    assert_near(solution.field("T").unwrap().max(), (293f64.powi(2) + 0.0025 / 2.44e-8).sqrt(), 0.4);
    assert!(solution.summary().grid.contains("of degree"), "{}", solution.summary().grid);
}
