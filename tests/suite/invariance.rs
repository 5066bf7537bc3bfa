//! How a problem is written down changes neither its answer beyond the tolerance, nor its steps by much.

use advecta::Solution;

use crate::support::*;

const TOLERANCE: f64 = 1e-5;
/// Two runs may each be off by a few times the tolerance.
const AGREEMENT: f64 = 10.0 * TOLERANCE;
const SEEDS: u64 = 3;

/// A way to write the problem.
#[derive(Clone, Copy, Debug)]
struct Notation {
    /// The units of length, of time and of the two fields.
    units: [f64; 4],
    /// What is added to the time, and to the first field, in their units.
    start: f64,
    offset: f64,
    is_mirrored: bool,
    names: [&'static str; 2],
    is_reordered: bool,
    has_passive_field: bool,
}

const PLAIN: Notation = Notation {
    units: [1.0; 4],
    start: 0.0,
    offset: 0.0,
    is_mirrored: false,
    names: ["a", "b"],
    is_reordered: false,
    has_passive_field: false,
};

/// The equations of two fields on the unit square. `A` and `B` are the fields, `X`, `Y` and `T` the coordinates and the time,
/// and `D`, `DX` and `LAP` derivatives, all without units. The second field may have no time derivative.
#[derive(Clone, Copy, Debug)]
struct System {
    equations: [&'static str; 2],
    /// Whether the second field has an initial value.
    evolves: bool,
}

const SYSTEMS: [System; 4] = [
    // Stiff reactions.
    System {
        equations: ["D(A) = 0.1*LAP(A) + 300*(B - A^2) + sin(5*T)*X", "D(B) = 0.02*LAP(B) - 300*(B - A^2)"],
        evolves: true,
    },
    // Drift in a potential.
    System { equations: ["D(A) = 0.1*LAP(A) + DX(A*DX(B))", "-LAP(B) = A*(1 + X*sin(3*T))"], evolves: false },
    // A stored quantity and a capacity, with cross-diffusion.
    System {
        equations: ["D(A + A^3/3) = 0.1*LAP(A) + 0.02*LAP(B) + Y", "(1 + X)*D(B) = 0.1*LAP(B) + A - B"],
        evolves: true,
    },
    // Feedback through an integral.
    System {
        equations: ["D(A) = 0.1*LAP(A) + 20*(1 - mean(B))*X", "D(B) = 0.05*LAP(B) + 5*(A - B)"],
        evolves: true,
    },
];

impl Notation {
    fn formula(&self, text: &str) -> String {
        let ([length, time, of_a, of_b], [a, b]) = (self.units, self.names);
        let (x, sign) = match self.is_mirrored {
            true => (format!("(1 - x/{length:e})"), -1.0),
            false => (format!("(x/{length:e})"), 1.0),
        };
        let words = [
            ("LAP(", format!("{:e}*laplace(", length * length)),
            ("DX(", format!("({:e})*dx(", sign * length)),
            ("D(", format!("{time:e}*dt(")),
            ("A", format!("({a}/{of_a:e} - {:e})", self.offset)),
            ("B", format!("({b}/{of_b:e})")),
            ("X", x),
            ("Y", format!("(y/{length:e})")),
            ("T", format!("(t/{time:e} - {:e})", self.start)),
        ];
        words.iter().fold(text.to_owned(), |text, (word, meaning)| text.replace(word, meaning))
    }

    fn solve(&self, system: System) -> Solution {
        let ([length, time, of_a, of_b], [a, b]) = (self.units, self.names);
        let [first, second] = system.equations.map(|equation| self.formula(equation));
        let initial = self.formula(&format!("{of_a:e}*({:e} + 1 + X^2*cos(pi*Y)/2)", self.offset));
        let (held, value) = (if self.is_mirrored { "x_max" } else { "x_min" }, of_a * (self.offset + 1.0));
        let rest = match system.evolves {
            true => format!("initial = {of_b:e}, boundary.all.inflow = 0"),
            false => "boundary.all.value = 0".to_owned(),
        };
        let mut fields = vec![
            format!(
                "fields.{a} = {{ equation = '{first}', initial = '{initial}', boundary = {{ {held}.value = {value:e}, all.inflow = 0 }} }}"
            ),
            format!("fields.{b} = {{ equation = '{second}', {rest} }}"),
        ];
        fields.extend(self.has_passive_field.then(|| format!("fields.w.equation = 'w = {a}*{b}'")));
        if self.is_reordered {
            fields.reverse();
        }
        let axis = |intervals: usize| format!("{{ range = [0, {length:e}], intervals = {intervals} }}");
        let [start, end] = [self.start, self.start + 1.0].map(|t| t * time);
        let solution = solve(
            format!(
                "grid = {{ x = {}, y = {} }}\ntime = {{ start = {start:e}, end = {end:e}, tolerance = {TOLERANCE:e} }}\n{}",
                axis(12),
                axis(8),
                fields.join("\n")
            ),
            &[],
        );
        assert_eq!(solution.summary().warnings, [""; 0], "{self:?}");
        solution
    }

    /// Both fields at some nodes, without units.
    fn samples(&self, solution: &Solution) -> Vec<f64> {
        let [length, _, of_a, of_b] = self.units;
        let at = |[x, y]: [f64; 2]| {
            let point = [if self.is_mirrored { 1.0 - x } else { x } * length, y * length];
            let [a, b] = self.names.map(|name| value_at(solution, name, point));
            [a / of_a - self.offset, b / of_b]
        };
        [[0.25, 0.25], [0.5, 0.5], [0.75, 0.875]].into_iter().flat_map(at).collect()
    }
}

/// Holds each system in notations that `draw` makes against the plain one.
fn assert_invariant(draws: u64, draw: impl Fn(&mut fastrand::Rng) -> Notation) {
    for (number, system) in (0..).zip(SYSTEMS) {
        let plain = PLAIN.solve(system);
        for seed in 0..draws {
            let notation = draw(&mut fastrand::Rng::with_seed(100 * number + seed));
            let solution = notation.solve(system);
            // The tolerance is relative to a field's size, which an offset adds to.
            let allowed = AGREEMENT * (1.0 + notation.offset);
            for (value, expected) in notation.samples(&solution).into_iter().zip(PLAIN.samples(&plain)) {
                assert!(
                    (value - expected).abs() <= allowed,
                    "{value} for {expected}: {system:?}, {notation:?}"
                );
            }
            let [steps, plain] = [&solution, &plain].map(attempts);
            // A scheme of order 3 or more saves at most the fourth root of that in steps.
            let expected = plain as f64 / (1.0 + notation.offset).powf(0.25)..=plain as f64;
            assert!(
                (expected.start() / 1.5..=1.5 * expected.end()).contains(&(steps as f64)),
                "{steps} steps for {plain}: {system:?}, {notation:?}"
            );
        }
    }
}

fn decades(draw: &mut fastrand::Rng, most: f64) -> f64 {
    10f64.powf(most * (2.0 * draw.f64() - 1.0))
}

#[test]
fn other_units() {
    assert_invariant(SEEDS, |draw| Notation {
        units: [9.0, 12.0, 25.0, 25.0].map(|most| decades(draw, most)),
        ..PLAIN
    });
}

#[test]
fn a_shifted_clock() {
    assert_invariant(SEEDS, |draw| Notation { start: 1e3 * decades(draw, 3.0), ..PLAIN });
}

#[test]
fn an_offset() {
    assert_invariant(SEEDS, |draw| Notation { offset: 30.0 * decades(draw, 1.0), ..PLAIN });
}

#[test]
fn a_mirrored_axis() {
    assert_invariant(1, |_| Notation { is_mirrored: true, ..PLAIN });
}

#[test]
fn renamed_and_reordered_fields() {
    assert_invariant(SEEDS, |draw| Notation {
        names: [["zeta", "alpha"], ["b", "a"], ["n2", "n1"]][draw.usize(..3)],
        is_reordered: draw.bool(),
        ..PLAIN
    });
}

#[test]
fn an_added_passive_field() {
    assert_invariant(2, |draw| Notation { has_passive_field: true, is_reordered: draw.bool(), ..PLAIN });
}
