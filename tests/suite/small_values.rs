//! Small values that do not matter: a passage through zero, a species that has run out, and the rest of a balance.

use std::f64::consts::PI;

use advecta::Solution;

use crate::support::*;

#[track_caller]
fn solve_quietly(text: &str, changes: &[&str]) -> Solution {
    let solution = solve(text, changes);
    assert_eq!(solution.summary().warnings, [""; 0]);
    solution
}

/// Two modes turn from `a` into `b`, which is in `unit`, and back. The run ends when `b` vanishes all over.
fn turning([a_t, b_t]: [&str; 2], damping: f64, third_mode_turns: u32, unit: f64) -> String {
    let modes = |part: &str| {
        format!(
            "exp(-d*pi^2*t)*sin(pi*x)*{part}(pi^2*t) + 0.5*exp(-9*d*pi^2*t)*sin(3*pi*x)*{part}({third_mode_turns}*pi^2*t)"
        )
    };
    let [a, b] = [modes("cos"), format!("-c*({})", modes("sin"))];
    format!(
        "grid = {{ x.range = [0, 1], tolerance = 1e-5 }}\ntime.end = '1/pi'\nparameters = {{ d = {damping:e}, c = {unit:e} }}
        fields.a = {{ equation = 'a_t = {a_t}', initial = '{a}', exact = '{a}', boundary.all.value = 0 }}
        fields.b = {{ equation = 'b_t = {b_t}', initial = '{b}', exact = '{b}', boundary.all.value = 0 }}"
    )
}

#[test]
fn a_part_that_vanishes_all_over_keeps_its_amplitude() {
    for (equations, damping, turns, unit) in [
        (["-b_xx/c", "c*a_xx"], 0.0, 9, 1.0),
        (["-b_xx/c", "c*a_xx"], 0.0, 9, 1e-9),
        (["d*a_xx - b_xx/c", "d*b_xx + c*a_xx"], 0.01, 9, 1e6),
        (["d*a_xx + pi^2*b/c", "d*b_xx - c*pi^2*a"], 0.01, 1, 1.0),
    ] {
        let solution = solve_quietly(&turning(equations, damping, turns, unit), &[]);
        for (name, unit) in [("a", 1.0), ("b", unit)] {
            let error = solution.error(name).unwrap().unwrap().norm(advecta::Norm::Max);
            assert!(error < 1e-5 * unit, "{equations:?}: {name} is off by {error:e}");
        }
        let nodes = solution.field("b").unwrap().shape()[0];
        assert!(nodes < 30 && attempts(&solution) < 6000, "{equations:?}: {nodes}, {}", attempts(&solution));
    }
}

/// Uniform fields on a closed rod, each with its initial value and its source.
fn reactor(fields: &[(&str, f64, &str)], end: f64) -> String {
    let line = |(name, initial, source): &(&str, f64, &str)| {
        format!(
            "fields.{name} = {{ diffusion = 0.1, initial = {initial:e}, source = '{source}', boundary.all.inflow = 0 }}\n"
        )
    };
    rod_text(&fields.iter().map(line).collect::<String>(), (1.0, 4), end)
}

#[test]
fn species_that_only_feed_each_other_run_out_without_a_warning() {
    for sources in [
        ["61*b/(0.0011 + b)", "1.1*c/(0.00084 + c) - 61*b/(0.0011 + b)", "-1.1*c/(0.00084 + c)"],
        ["5e4*b", "1e3*c - 5e4*b", "-1e3*c"],
        ["5e4*b", "1e3*c - 6e4*b", "1e4*b - 1e3*c"],
    ] {
        let changes = [0, 1, 2].map(|k| format!("fields.{}.source='{}'", ["a", "b", "c"][k], sources[k]));
        let text = include_str!("../../data/systems/chain-runs-out.toml");
        let solution = solve_quietly(text, &changes.each_ref().map(String::as_str));
        assert_near(value_at(&solution, "a", [0.5]), 1.1 * (2.4e-6 + 0.17 + 2.1e-5), 1e-6);
        // They are followed through 16 decades, and not through 290.
        assert!(attempts(&solution) < 10_000, "{sources:?}: {}", attempts(&solution));
    }
}

/// Neither grows by itself. Their sum falls by `exp(-60)` and comes back.
#[test]
fn a_loop_of_two_small_fields_brings_both_back() {
    let gain = "(100 + 60*sign(t - 1))";
    let [of_e, of_i] = [format!("{gain}*i - 100*e"), format!("{gain}*e - 100*i")];
    let solution = solve_quietly(&reactor(&[("e", 2.0, &of_e), ("i", 0.0, &of_i)], 2.0), &[]);
    assert_near(value_at(&solution, "i", [0.5]), 1.0, 1e-3);

    let text = reactor(&[("e", 2.0, &format!("{gain}*s - 100*e"))], 2.0)
        + &format!("scalars.s = {{ equation = 's_t = {gain}*integral(e) - 100*s', initial = 0 }}");
    assert_near(value_at(&solve_quietly(&text, &[]), "e", [0.5]), 1.0, 1e-3);
}

#[test]
fn regrowth_from_below_the_smallest_numbers_is_named() {
    let solution = solve(reactor(&[("u", 1e-270, "60*sign(t - 1)*u")], 2.0), &[]);
    assert_warns(&solution, &["`u` grows again", "logarithm"]);
}

/// Imaginary time keeps the norm, so nothing holds the level of the field against round-off.
#[test]
fn a_state_whose_level_is_free_comes_to_rest() {
    let text = include_str!("../../data/systems/oscillator-odd-state.toml");
    let in_a_box = [
        "grid.x.range=[0, 1]",
        "fields.u.equation='u_t = u_xx + E*u'",
        "fields.u.initial='1e8*x*(1 - x)'",
        "scalars.E.equation='E = integral(u_x^2)/integral(u^2)'",
    ];
    for (changes, levels, norm) in [
        (&[][..], [1.0, 3.0], (PI / 32.0).powf(0.25)),
        (&["fields.u.initial='exp(-x^2)'"], [1.0; 2], (PI / 2.0).powf(0.25)),
        (&in_a_box, [PI * PI; 2], 1e8 / 30f64.sqrt()),
    ] {
        let solution = solve_quietly(text, changes);
        let energy = solution.scalar("E").unwrap();
        assert!(levels.iter().any(|level| (energy - level).abs() < 1e-3), "{energy}");
        assert_near(solution.field("u").unwrap().norm(advecta::Norm::L2) / norm, 1.0, 1e-2);
        assert!(attempts(&solution) < 1000, "{}", attempts(&solution));
    }
}
