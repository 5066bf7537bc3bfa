//! `delta` has the right total and the right place on any grid.

use proptest::prelude::*;

use crate::support::*;

const AXES: [&str; 5] = [
    "intervals = 7",
    "intervals = 9, tanh = 2",
    "intervals = 2, degree = 5",
    "intervals = 8, periodic = true",
    "intervals = 3, degree = 2",
];

fn results(grid: &str, source: &str, results: &str) -> Vec<f64> {
    let text = format!(
        "grid = {{ {grid} }}\ntime.end = 1\nfields.u = {{ equation = 'u_t = {source}', initial = 0 }}\nresults = {{ {results} }}"
    );
    solve(text, &[]).results().unwrap().into_iter().map(|(_, value)| value).collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn in_a_box(axes in [0..5usize, 0..5usize, 0..5usize], [a, b, c] in [0.0..0.85, 0.0..1.0, 0.0..1.0f64], dimension in 1..4usize, count in 1..4usize) {
        let names = &["x", "y", "z"][..dimension];
        let grid: Vec<_> = names.iter().zip(axes).map(|(name, axis)| format!("{name} = {{ range = [0, 1], {} }}", AXES[axis])).collect();
        let places: Vec<_> = names.iter().zip([a, b, c]).take(count).map(|(name, place)| format!("{name} - {place}")).collect();
        let found = results(&grid.join(", "), &format!("3*delta({})", places.join(", ")), "total = 'integral(u)', centre = 'integral(x*u)/total'");
        prop_assert!((found[0] - 3.0).abs() < 1e-9, "{found:?}");
        prop_assert!((found[1] - a).abs() < if axes[0] == 1 { 0.02 } else { 1e-9 }, "{found:?}");
    }
}

#[test]
fn on_radial_grids_and_beside_a_wall() {
    let total = |grid: &str, source: &str| results(grid, source, "total = 'integral(u)'")[0];
    for axis in ["intervals = 7", "intervals = 2, degree = 4"] {
        let radial = |geometry: &str| format!("geometry = '{geometry}', x = {{ range = [0, 1], {axis} }}");
        assert_near(total(&radial("cylindrical"), "delta(x - 0.3)"), 0.6 * std::f64::consts::PI, 1e-9);
        assert_near(total(&radial("spherical"), "delta(x)"), 1.0, 1e-9);
    }
    let disc = "x = { range = [-1, 1], intervals = 20 }, y = { range = [-1, 1], intervals = 20 }, inside = 'hypot(x, y) < 0.9'";
    assert_near(total(disc, "delta(x - 0.61, y - 0.63)"), 1.0, 1e-9);
}
