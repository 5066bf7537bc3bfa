//! Orders of convergence at curved walls, against manufactured solutions.

use advecta::prelude::*;

use super::axes;
use crate::support::*;

/// A region in the coordinates `X`, `Y` and `Z` about its centre, and a vector along its outward normal.
struct Shape {
    name: &'static str,
    inside: &'static str,
    outward: &'static [&'static str],
}

const DISC: Shape = Shape { name: "disc", inside: "X^2 + Y^2 < 0.81", outward: &["X", "Y"] };
const ELLIPSE: Shape =
    Shape { name: "ellipse", inside: "(X/0.9)^2 + (Y/0.6)^2 < 1", outward: &["X/0.81", "Y/0.36"] };
const BALL: Shape = Shape { name: "ball", inside: "X^2 + Y^2 + Z^2 < 0.81", outward: &["X", "Y", "Z"] };
const SQUARE: Shape = Shape {
    name: "turned square",
    inside: "max(abs(P), abs(Q)) < 0.7",
    outward: &["if(abs(P) > abs(Q), 0.96*P, -0.28*Q)", "if(abs(P) > abs(Q), 0.28*P, 0.96*Q)"],
};

/// The exact solution is `S`. Its gradient is `C` times the wave vector, whose square is `kk` and whose normal part is `kn`.
const VALUE: &str = "value = 'S'";
const DERIVATIVE: &str = "derivative = 'C*kn'";
const ROBIN: &str = "robin = { a = 2, b = 1, g = '2*S + C*kn' }";
const INFLOW: &str = "inflow = 'C*kn'";
const RADIATION: &str = "inflow = 'C*kn + S^3 - u^3'";
const HEAT: &str = "diffusion = 1\nsource = '(kk - 1)*S'";

impl Shape {
    fn problem(&self, intervals: usize, seed: u64, terms: &str, condition: &str) -> String {
        let (mut random, dimension) = (fastrand::Rng::with_seed(seed), self.outward.len());
        let sum = |term: &dyn Fn(usize) -> String| (0..dimension).map(term).collect::<Vec<_>>().join(" + ");
        let (wave, names) = ([1.3, 0.7, 0.9], ["x", "y", "z"]);
        let mut text = axes(dimension, intervals)
            + &format!(
                "grid.inside = '{}'\ntime = {{ end = 0.2, step = 0.02, scheme = 'sdirk' }}\n[parameters]\n",
                self.inside
            );
        for (name, outward) in names.iter().zip(self.outward) {
            text += &format!(
                "{} = '{name} - {}'\nn{name} = '({outward})/length'\n",
                name.to_uppercase(),
                0.2 * random.f64() - 0.1
            );
        }
        text + &format!(
            "P = '0.96*X + 0.28*Y'\nQ = '0.96*Y - 0.28*X'\nlength = 'sqrt({})'\nphase = '0.3 + {}'\nkk = '{}'\nkn = '{}'
            S = 'exp(-t)*sin(phase)'\nC = 'exp(-t)*cos(phase)'
            [scalars]\nbulk.equation = 'bulk = integral(abs(u - S))'\nrim.equation = 'rim = integral(abs(u - S), wall)'
            [fields.u]\n{terms}\ninitial = 'S'\nexact = 'S'\nboundary.wall.{condition}",
            sum(&|axis| format!("({})^2", self.outward[axis])),
            sum(&|axis| format!("{}*{}", wave[axis], names[axis])),
            sum(&|axis| format!("{}^2", wave[axis])),
            sum(&|axis| format!("{}*n{}", wave[axis], names[axis])),
        )
    }

    /// That of the largest error with values. With other conditions, the lesser of those of the error's integrals over the region and
    /// over the wall; the second bounds the error of the wall's flux.
    fn order(&self, intervals: [usize; 2], terms: &str, condition: &str) -> f64 {
        let errors = intervals.map(|intervals| {
            (0..2).fold([0.0; 2], |sums, seed| {
                let solution = solve(self.problem(intervals, seed, terms, condition), &[]);
                assert_eq!(solution.summary().warnings, [""; 0]);
                let own = if condition == VALUE {
                    [max_error(&solution); 2]
                } else {
                    ["bulk", "rim"].map(|name| solution.scalar(name).unwrap())
                };
                [sums[0] + own[0], sums[1] + own[1]]
            })
        });
        let of = |kind: usize| {
            (errors[0][kind] / errors[1][kind]).ln() / (intervals[1] as f64 / intervals[0] as f64).ln()
        };
        of(0).min(of(1))
    }

    fn assert_order_2(&self, intervals: [usize; 2], terms: &str, conditions: &[&str]) {
        for condition in conditions {
            let order = self.order(intervals, terms, condition);
            println!("{}, {}, {condition}: order {order:.2}", self.name, terms.lines().next().unwrap());
            assert!(order > 1.75, "{} with {terms} and {condition} has the order {order}", self.name);
        }
    }
}

#[test]
fn every_condition_on_every_shape() {
    for shape in [DISC, ELLIPSE, SQUARE] {
        shape.assert_order_2([24, 96], HEAT, &[VALUE, DERIVATIVE, ROBIN, INFLOW, RADIATION]);
    }
}

#[test]
#[ignore = "second tier"]
fn every_condition_on_a_ball() {
    BALL.assert_order_2([18, 54], HEAT, &[VALUE]);
    BALL.assert_order_2([14, 28], HEAT, &[ROBIN, INFLOW]);
}

#[test]
#[ignore = "second tier"]
fn every_kind_of_term() {
    let cases = [
        ("diffusion = [3, 0.5]\nsource = '4.315*S'", "inflow = 'C*(3.9*nx + 0.35*ny)'"),
        ("diffusion = [[2, 0.9], [0.9, 1]]\nsource = '4.508*S'", "inflow = 'C*(3.23*nx + 1.87*ny)'"),
        (
            "velocity = [1, 0.5]\ndiffusion = 0.3\nsource = '(0.3*kk - 1)*S + 1.65*C'",
            "inflow = '0.3*C*kn - S*(nx + 0.5*ny)'",
        ),
        ("diffusion = '1 + u^2'\nsource = '(kk*(1 + S^2 - 2*C^2) - 1)*S'", "inflow = '(1 + S^2)*C*kn'"),
        ("source = '(kk - 1)*S + u_x^2 + u_y^2 - kk*C^2'\ndiffusion = 1", INFLOW),
        (
            "equation = 'u_t = div((1 + dot(grad(u), grad(u)))*grad(u)) + (kk*(1 + 3*kk*C^2) - 1)*S'",
            "inflow = '(1 + kk*C^2)*C*kn'",
        ),
        (
            "equation = 'u_t + dx(u^2/2) = 0.3*laplace(u) + (0.3*kk - 1 + 1.3*C)*S'",
            "inflow = '0.3*C*kn - nx*S^2/2'",
        ),
    ];
    for (terms, inflow) in cases {
        DISC.assert_order_2([20, 60], terms, &[VALUE, ROBIN, inflow]);
    }
}

#[test]
fn a_field_drifts_in_the_potential_of_a_curved_electrode() {
    let error = |intervals: usize| {
        let terms = "equation = 'u_t = laplace(u) + div(u*grad(p)) + (kk - 5)*S - C*(2.6*x + 1.4*y)'";
        let potential = "\n[fields.p]\nequation = 'laplace(p) = 4'\nexact = 'x^2 + y^2'\nboundary.wall.value = 'x^2 + y^2'";
        max_error(&solve(
            DISC.problem(intervals, 3, terms, "inflow = 'C*kn + 2*S*(x*nx + y*ny)'") + potential,
            &[],
        ))
    };
    assert_order(&[20, 40, 80].map(error), 2.0, 0.3);
}

#[test]
fn a_ball_in_cylindrical_coordinates() {
    for condition in ["value = 'w'", "inflow = 'exp(-t)*(2*x^2 + cos(y)*(y - 0.03))/0.9 + w - u'"] {
        let error = |intervals: usize| {
            let text = format!(
                "grid = {{ x = {{ range = [0, 1], intervals = {intervals} }}, y = {{ range = [-1, 1], intervals = {}, tanh = 0.7 }} }}
                parameters.w = 'exp(-t)*(x^2 + sin(y))'
                fields.u = {{ diffusion = 1, source = '-exp(-t)*(x^2 + 4)', initial = 'w', exact = 'w', boundary.wall.{condition} }}
                time.end = 0.3",
                2 * intervals
            );
            max_error(&solve(text, &["grid.geometry=cylindrical", "grid.inside=x^2 + (y - 0.03)^2 < 0.81"]))
        };
        assert_order(&[16, 32, 64].map(error), 2.0, 0.35);
    }
}

/// The fluxes through the two halves of a ring's rim and through its core, for `u = log(r) + x`.
#[test]
fn the_flux_through_each_wall() {
    let folder = Folder::new();
    let error = |intervals: usize| {
        let text = axes(2, intervals)
            + "grid.inside = 'r < 1'\ngrid.holes.core = 'r < 0.3'\ngrid.patches.east = { side = 'wall', where = 'X > 0' }
            parameters = { X = 'x - 0.023', r = 'hypot(X, y + 0.041)', w = 'log(r) + X' }
            fields.u = { equation = 'laplace(u) = 0', boundary = { core.value = 'w', all.inflow = '1 + X + 3*(w - u)' } }
            time.steady = true";
        std::fs::write(folder.path("ring.toml"), text).unwrap();
        folder.advecta(&["run", "ring.toml", "--overwrite"]).expect(0);
        let fluxes = ["east", "wall", "core"]
            .map(|side| folder.dataset("ring.h5", &format!("series/u_flux_{side}"))[0]);
        assert_near(fluxes.iter().sum(), 0.0, 1e-8);
        let pi = std::f64::consts::PI;
        fluxes
            .into_iter()
            .zip([pi + 2.0, pi - 2.0, -2.0 * pi])
            .map(|(flux, exact)| (flux - exact).abs())
            .sum::<f64>()
    };
    let errors = [40, 160].map(error);
    assert!(errors[0] / errors[1] > 12.0 && errors[1] < 5e-3, "{errors:?}");
}

#[test]
fn algorithm_2_keeps_its_order_with_moving_data_on_a_disc() {
    let text = std::fs::read_to_string(shipped("moving-disc")).unwrap();
    let small = ["grid.x.intervals=100", "grid.y.intervals=100"];
    let exact = solve(&text, &[small[0], small[1], "time.scheme=sdirk", "time.step=2.5e-3"]);
    let errors = |scheme: &str| {
        [20, 40, 80].map(|steps| {
            let settings = [
                small[0],
                small[1],
                &format!("time.scheme={scheme}"),
                &format!("time.step={}", 0.5 / f64::from(steps)),
            ];
            distance(&solve(&text, &settings), &exact, Norm::Max)
        })
    };
    assert_order(&errors("predictor-corrector"), 2.0, 0.15);
    // The paper has 1.2 to 1.6 on an interval.
    assert_order(&errors("strang"), 1.3, 0.2);
}
