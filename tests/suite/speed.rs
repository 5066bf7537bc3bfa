//! The files in `data/speed`, without the clock.

use crate::expectations::files_hold;
use crate::support::*;

files_hold! { "speed": named_holes_36 }

#[test]
fn a_later_hole_may_cover_an_earlier_one_but_not_lie_within_it() {
    let text = "grid = { x = { range = [0, 1], intervals = 20 }, y = { range = [0, 1], intervals = 20 } }\ntime.steady = true
        fields.u = { equation = 'laplace(u) = 0', boundary.all.value = 'x', exact = 'x' }";
    let holes = |[a, b]: [f64; 2]| {
        let hole = |name: &str, radius: f64| format!("grid.holes.{name}=hypot(x - 0.5, y - 0.5) < {radius}");
        try_solve(text, &[&hole("a", a), &hole("b", b)])
    };
    assert!(max_error(&holes([0.13, 0.27]).unwrap()) < 1e-3);
    assert!(holes([0.27, 0.13]).unwrap_err().to_string().contains("removes no cell"));
}

#[test]
fn a_long_series_keeps_its_integral() {
    let terms: Vec<String> = (1..=300).map(|n| format!("sin({n}*x)/{}", n * n)).collect();
    let text = format!(
        "grid.x = {{ range = [0, 1], intervals = 200 }}\ntime.end = 1e-3
        fields.u = {{ equation = 'u_t = u_xx', initial = '{}', boundary.all.inflow = 0 }}",
        terms.join(" + ")
    );
    let integral: f64 = (1..=300).map(f64::from).map(|n| (1.0 - n.cos()) / n.powi(3)).sum();
    assert_near(solve(text, &[]).field("u").unwrap().integral(), integral, 2e-5);
}
