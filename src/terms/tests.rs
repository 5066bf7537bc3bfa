//! The tangent of the terms is the derivative of their value.

use proptest::prelude::*;

use super::*;
use crate::noise::uniform;
use crate::ode::Implicit;
use crate::prelude::*;
use crate::space::initial_state;
use crate::testing::seeded;
use crate::{Problem, ProblemFile};

/// The largest difference between the tangent in a random direction and a central difference, relative to each field's.
fn tangent_error(problem: &Problem, seed: u64) -> f64 {
    const T: f64 = 0.3;
    const STEP: f64 = 1e-7;
    let (layout, mut u) = (problem.layout(), problem.layout().zeros());
    initial_state(problem, T, &mut u).unwrap();
    let mut terms = Terms::new(problem, T, &mut u).unwrap();
    let mut v: Vec<f64> = (0..u.len()).map(|at| uniform(seed, at) - 0.5).collect();
    terms.clear_known(Implicit::Whole, &mut v);
    let [ahead, behind, _] = [STEP, -STEP, 0.0].map(|step| {
        let (moved, mut rate) =
            (u.iter().zip(&v).map(|(u, v)| u + step * v).collect::<Vec<_>>(), layout.zeros());
        terms.write_stiff(Implicit::Whole, T, &moved, &mut rate).unwrap();
        terms.mild(T, &moved, [&mut rate], |piece, [rate]| {
            rate.iter_mut().zip(piece.g).for_each(|(rate, g)| *rate += g)
        });
        rate
    });
    let (mut tangent, mut sizes) = (layout.zeros(), vec![0.0; layout.components()]);
    layout.magnitudes(&u, &mut sizes);
    terms.write_tangent(
        Implicit::Whole,
        1.0,
        Perturbation { t: T, u: &u, v: &v, sizes: &sizes },
        &mut tangent,
    );
    let error: Vec<f64> =
        (0..u.len()).map(|at| v[at] - (ahead[at] - behind[at]) / (2.0 * STEP) - tangent[at]).collect();
    layout.max_norm(&error, |field| layout.magnitude(&tangent, field).max(1.0).recip())
}

const SOURCES: [&str; 8] = [
    "sin(u)*cos(v) + tan(u/3) - exp(u*v) + log(u) + log10(v)*sqrt(u + v)",
    "asin(u/3) + acos(v/4) + atan(u*v) + atan2(u, v - 3)",
    "sinh(u) - cosh(v) + tanh(u - v) + erf(u) + erfc(v)*t",
    "u^v + 2^u + v^0.3 + u^-2.5 - x/v",
    "abs(u - 1.5) + min(u, v) + max(u*v, 2) + if(u > 1.4, u^2, v) + floor(3*x)*u + sign(v)",
    "u*u_x^2 - v_x/u",
    "1/(1 + exp(900*u)) + sqrt(0*u) - u",
    "t",
];

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn formulas_have_exact_tangents(
        axes in prop::collection::vec((4..9usize, 0..3usize), 1..=3),
        source in prop::sample::select(&SOURCES[..]),
        diffusion in prop::sample::select(vec!["0", "1 + x", "u^2*v", "if(x < 0.43, u, 9*v) + t"]),
        side in prop::sample::select(vec!["value = 1.5", "inflow = 'v^2 - 3*u'", "inflow = 'u*v - u^4'", "inflow = 'u^2'", "robin = { a = 2, b = 1, g = 'x' }"]),
        advection in prop::sample::select(vec!["limited", "central"]),
        (coupled, hole, seed) in any::<(bool, bool, u64)>(),
    ) {
        let list = |item: &dyn Fn(usize) -> String| format!("[{}]", (0..axes.len()).map(item).collect::<Vec<_>>().join(", "));
        let entry = |a: usize, b: usize| format!("'{}*({diffusion})'", if a == b { 0.1 } else { 0.03 });
        let tensor = if coupled { list(&|a| list(&|b| entry(a, b))) } else { entry(0, 0) };
        let velocity = list(&|axis| ["'t - x'", "1", "-2"][axis].to_owned());
        let mut text = format!(
            "time.end = 1
            fields.u = {{ diffusion = {tensor}, source = '{source}', initial = '1 + random({})', boundary.all = {{ {side} }} }}
            fields.v = {{ diffusion = 0, velocity = {velocity}, advection = '{advection}', initial = '1.5 + sin(5*x)/3 + random(2)/99', boundary.all.derivative = 0 }}\n",
            seed % 1000
        );
        for (name, (n, kind)) in ["x", "y", "z"].into_iter().zip(&axes) {
            text += &format!("grid.{name} = {{ range = [0, 1], intervals = {n}{} }}\n", ["", ", tanh = 1", ", periodic = true"][*kind]);
        }
        text += if hole { "grid.hole = 'abs(x - 0.5) < 0.2'" } else { "" };
        let error = tangent_error(&ProblemFile::parse("case", &text, &[]).unwrap().problem(), seed);
        prop_assert!(error < 1e-6, "{error:e} for {text}");
    }
}

#[test]
fn closures_have_tangents_by_differences_in_any_units() -> Result<()> {
    for length in [1e-6, 1.0, 1e5] {
        let u = Field::new("u")
            .nonlinear_diffusion(move |_, _, [u, v]| length * length * u * v * 1e-9)
            .initial_with_noise(1, |_, noise| 1.0 + noise)
            .boundary(
                Side::All,
                Boundary::nonlinear_inflow(move |_, _, [u, _]: [f64; 2]| -length * u.powi(4)),
            );
        let v = Field::new("v").diffusion(0.0).initial(|_| 1e9);
        let grid = Grid::uniform([0.0..=length, 0.0..=length], [6, 5])?;
        let problem = Problem::new(grid, [u, v], move |p| [(length * p.grad[0][1]).powi(2), p.u[0].sin()])?;
        assert!(tangent_error(&problem, 7) < 1e-5, "{length}");
    }
    Ok(())
}
