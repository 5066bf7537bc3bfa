//! Each kind of term has the order of the grid, by manufactured solutions.

use advecta::Norm;

use crate::support::{assert_order, solve, solve_with};

/// The two sides of an equation for `U`. `V` is a second field, which diffuses.
const KINDS: [[&str; 2]; 9] = [
    ["(2 + x + U^2)*dt(U)", "laplace(U)"],
    ["dt(U + U^3/3)", "laplace(U)"],
    ["dt(U)", "div(grad(U) + 0.2*U*grad(V))"],
    ["dt(U)", "div((1 + dot(grad(U), grad(U)))*grad(U))"],
    ["dt(U)", "div(grad(U) - 0.3*U^2*WIND)"],
    ["dt(U)", "(1 + x + U^2)*laplace(U)"],
    ["dt(U)", "laplace(U^2*V)"],
    ["0", "laplace(U) - U^3 - U*V"],
    ["dt(U)", "laplace(U) + (0.5 + x)*dx(dx(U))"],
];
const MIXED: [&str; 2] = ["dt(U)", "laplace(U) + 0.5*dx(dy(U))"];

#[derive(Clone, Copy)]
struct Space {
    dimension: usize,
    intervals: usize,
    /// What each axis has besides its intervals, and what the grid has besides its axes.
    axis: &'static str,
    grid: &'static str,
    /// The sides that have a value. All others have a derivative.
    held: &'static [&'static str],
}

const SQUARE: Space =
    Space { dimension: 2, intervals: 10, axis: "range = [0, 1]", grid: "", held: &["x_max", "y_min"] };

fn problem([left, right]: [&str; 2], space: Space, intervals: usize) -> String {
    let (axes, is_periodic) = (&["x", "y", "z"][..space.dimension], space.axis.contains("periodic"));
    let wind = ["x", "[x, 0.5]", "[x, 0.5, 0.3]"][space.dimension - 1];
    let shape = ["cos(x)", "*sin(y + 0.4)", "*cos(z - 0.2)"][..space.dimension].concat();
    let mut text = format!("time = {{ end = 0.1, tolerance = 1e-7 }}\n{}\n", space.grid);
    text.extend(
        axes.iter().map(|axis| format!("grid.{axis} = {{ {}, intervals = {intervals} }}\n", space.axis)),
    );
    text += &format!(
        "parameters = {{ eu = '1.5 + 0.3*cos(t + 0.3)*{shape}', ev = '2 - 0.4*exp(-t)*{shape}^2' }}\n"
    );
    for (field, [left, right]) in [("u", [left, right]), ("v", ["dt(V)", "laplace(V)"])] {
        let of = |side: &str, [u, v]: [&str; 2]| side.replace("WIND", wind).replace('U', u).replace('V', v);
        let [own, exact] =
            [["u", "v"], ["eu", "ev"]].map(|names| format!("{} - ({})", of(left, names), of(right, names)));
        text += &format!(
            "[fields.{field}]\nequation = '{own} = {exact}'\ninitial = 'e{field}'\nexact = 'e{field}'\n"
        );
        for (axis, (end, sign)) in axes.iter().flat_map(|axis| [(axis, ("min", "-")), (axis, ("max", ""))]) {
            let side = format!("{axis}_{end}");
            text += &match () {
                () if is_periodic || (side == "x_min" && space.grid.contains("spherical")) => continue,
                () if space.held.contains(&&*side) => format!("boundary.{side}.value = 'e{field}'\n"),
                () => format!(
                    "boundary.{side}.robin = {{ a = 1, b = 2, g = 'e{field} + 2*{sign}d{axis}(e{field})' }}\n"
                ),
            };
        }
        if space.grid.contains("hole") {
            let across = format!(
                "if(abs(x - 0.5) > abs(y - 0.5), sign(0.5 - x)*dx(e{field}), sign(0.5 - y)*dy(e{field}))"
            );
            text += &format!("boundary.hole.derivative = '{across}'\n");
        }
    }
    text
}

#[track_caller]
fn assert_second_order(kinds: &[[&str; 2]], space: Space) {
    for &kind in kinds {
        let error = |intervals| {
            solve(problem(kind, space, intervals), &[]).error("u").unwrap().unwrap().norm(Norm::Max)
        };
        println!("{kind:?}");
        assert_order(&[space.intervals, 2 * space.intervals].map(error), 2.0, 0.25);
    }
}

#[test]
fn on_a_square() {
    assert_second_order(&[&KINDS[..], &[MIXED]].concat(), SQUARE);
}

#[test]
fn on_a_stretched_square() {
    assert_second_order(
        &[&KINDS[..], &[MIXED]].concat(),
        Space { axis: "range = [0, 1], tanh = 1.2", ..SQUARE },
    );
}

#[test]
fn in_a_cube() {
    assert_second_order(&[&KINDS[..], &[MIXED]].concat(), Space { dimension: 3, intervals: 6, ..SQUARE });
}

#[test]
fn in_a_tube() {
    let tube = Space { axis: "range = [0.5, 1.5]", grid: "grid.geometry = 'cylindrical'", ..SQUARE };
    assert_second_order(&[&KINDS[..], &[MIXED]].concat(), tube);
}

#[test]
fn in_a_ball() {
    assert_second_order(
        &KINDS,
        Space { dimension: 1, intervals: 24, grid: "grid.geometry = 'spherical'", held: &[], ..SQUARE },
    );
}

#[test]
fn round_a_hole() {
    let grid = "grid.hole = 'abs(x - 0.5) < 0.25 and abs(y - 0.5) < 0.25'";
    assert_second_order(&KINDS[..5], Space { intervals: 12, grid, ..SQUARE });
}

#[test]
fn with_higher_derivatives() {
    let kinds = [
        ["dt(U)", "dx(laplace(U))"],
        ["dt(U)", "-div(U*grad(laplace(U)))"],
        ["dt(U)", "0.1*laplace(laplace(laplace(U)))"],
    ];
    let torus = Space { intervals: 16, axis: "range = [0, '2*pi'], periodic = true", ..SQUARE };
    assert_second_order(&kinds, torus);
    assert_second_order(&[["dt(U - laplace(U))", "-dx(U^2)"]], Space { intervals: 64, ..torus });
    assert_second_order(&[["dt(U)", "-laplace(laplace(U))"]], Space { dimension: 3, intervals: 10, ..torus });
}

fn error_at(kind: [&str; 2], space: Space, intervals: usize, degree: &str) -> f64 {
    let mut changes: Vec<_> = ["x", "y", "z"][..space.dimension]
        .iter()
        .map(|axis| format!("grid.{axis}.degree={degree}"))
        .collect();
    changes.push("time={ end = 0.02, tolerance = 1e-10 }".into());
    solve_with(problem(kind, space, intervals), &changes).error("u").unwrap().unwrap().norm(Norm::Max)
}

#[track_caller]
fn assert_high_order(kinds: &[[&str; 2]], space: Space, degree: usize) {
    for &kind in kinds {
        println!("{kind:?}");
        let errors = [space.intervals, 2 * space.intervals]
            .map(|intervals| error_at(kind, space, intervals, &degree.to_string()));
        assert_order(&errors, degree as f64 + 1.0, 0.5);
    }
}

#[test]
fn elements_have_the_order_of_their_degree_and_one() {
    let all = [&KINDS[..], &[MIXED]].concat();
    for degree in 2..=4 {
        assert_high_order(&KINDS, Space { dimension: 1, intervals: 6 - degree, ..SQUARE }, degree);
    }
    assert_high_order(&all, Space { intervals: 3, ..SQUARE }, 2);
    assert_high_order(
        &all,
        Space { intervals: 2, axis: "range = [0.5, 1.5]", grid: "grid.geometry = 'cylindrical'", ..SQUARE },
        3,
    );
    assert_high_order(
        &KINDS[..8],
        Space { dimension: 1, intervals: 3, grid: "grid.geometry = 'spherical'", held: &[], ..SQUARE },
        3,
    );
    assert_high_order(&[KINDS[0], KINDS[3], MIXED], Space { dimension: 3, intervals: 2, ..SQUARE }, 2);
}

#[test]
fn the_error_falls_exponentially_with_the_degree() {
    for (dimension, kinds) in [(1, &KINDS[..]), (2, &KINDS[..]), (3, &KINDS[2..4])] {
        for &kind in kinds {
            let errors =
                ["3", "5", "7"].map(|degree| error_at(kind, Space { dimension, ..SQUARE }, 1, degree));
            assert!(
                errors.windows(2).all(|pair| pair[1] < pair[0] / 50.0),
                "{kind:?} in {dimension}D: {errors:?}"
            );
        }
    }
}

#[test]
fn fourier_axes_leave_only_the_error_in_time() {
    let torus = Space { axis: "range = [0, '2*pi'], periodic = true", ..SQUARE };
    for kind in [
        KINDS[1],
        KINDS[3],
        KINDS[6],
        MIXED,
        ["dt(U)", "dx(laplace(U))"],
        ["dt(U)", "-div(U*grad(laplace(U)))"],
    ] {
        assert!(error_at(kind, torus, 18, "'fourier'") < 1e-8, "{kind:?}");
    }
}
