//! An increment in single precision gives the solution of the stage that double precision gives.

use proptest::prelude::*;

use crate::linear::{SolverChoice, Wish};
use crate::noise::uniform;
use crate::ode::{Prediction, SemiDiscrete, Stage};
use crate::system::{Discretisation, lows};
use crate::testing::seeded;
use crate::{Linear, ProblemFile};

/// The error that a step may make, in fields of about size 1.
const ALLOWED: f64 = 1e-7;

impl Prediction for [Vec<f64>; 2] {
    fn write(&self, start: usize, both: [&mut [f64]; 2]) {
        both.into_iter().zip(self).for_each(|(out, own)| out.copy_from_slice(&own[start..][..out.len()]));
    }

    fn states(&self) -> usize {
        2
    }
}

const TWO_FIELDS: &str = r#"
    time.end = 1
    fields.u = { source = "v*u_y - u^3 + u_x", initial = "2 + sin(2*pi*x)*cos(2*pi*y)", boundary.all.inflow = 0 }
    fields.v = { diffusion = 0.3, source = "u - v", initial = "1 + cos(2*pi*x)/2", boundary.all.inflow = 0 }
"#;

/// The largest difference between both ways, in units of the departure from the prediction.
fn disagreement(changes: &[String], solver: Linear, c: f64) -> f64 {
    let changes: Vec<&str> = changes.iter().map(String::as_str).collect();
    let problem = ProblemFile::parse("case.toml", TWO_FIELDS, &changes).unwrap().problem();
    let (choice, layout) = (
        SolverChoice { wish: Wish::BuiltIn(solver), has_fixed_step: false, interrupt: Default::default() },
        problem.layout(),
    );
    let (mut near, t, weights) = (layout.zeros(), 0.1, [ALLOWED.recip(); 2]);
    let mut ode = Discretisation::new(&problem, &choice, t, &mut near).unwrap();
    ode.prescribe(t, &mut near).unwrap();
    // The stage is made so that its solution is near the initial state, and the prediction is off that too.
    let (mut rhs, rough) =
        (layout.zeros(), |seed: u64, at: usize| ALLOWED * near[at] * (uniform(seed, at) - 0.3));
    ode.rate(t, &near, &mut rhs).unwrap();
    (0..rhs.len()).for_each(|at| rhs[at] = near[at] - c * rhs[at] + rough(1, at));
    let prediction = [(0..near.len()).map(|at| near[at] + rough(2, at)).collect(), rhs];

    let stage =
        Stage { reduction: Some(1e-6), weights: Some(&weights), ..Stage::stiff(t, c, &prediction[0]) };
    let (mut single, mut double) = (layout.zeros(), prediction[1].clone());
    let departure =
        ode.correct(stage, &prediction, &mut single).unwrap().expect("single precision does here");
    ode.add_explicit_part(t, &prediction[0], c, &mut double);
    ode.solve(stage, &mut double).unwrap();
    single.iter().zip(&double).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max) / (ALLOWED * departure)
}

/// A box of 2 or 3 axes, large enough for increments and at times for several bands.
fn any_box() -> impl Strategy<Value = Vec<String>> {
    let side = prop::sample::select(vec![
        "value = '2 + t*x'",
        "inflow = 0",
        "derivative = 1",
        "robin = { a = 3, b = 1, g = 1 }",
    ]);
    let spacing = prop::sample::select(vec!["", "", ", periodic = true", ", tanh = 1"]);
    let axes = prop::collection::vec((0.0..1.0, spacing, [side.clone(), side]), 2..=3);
    axes.prop_map(|axes| {
        let (mut changes, [least, most]) =
            (Vec::new(), if axes.len() == 2 { [65.0, 400.0] } else { [17.0, 60.0] });
        for (name, (share, spacing, sides)) in ["x", "y", "z"].into_iter().zip(axes) {
            let intervals = f64::round(least + share * (most - least));
            changes.push(format!("grid.{name}={{ range = [0, 1], intervals = {intervals}{spacing} }}"));
            let sides = ["min", "max"].into_iter().zip(sides).filter(|_| !spacing.contains("periodic"));
            changes.extend(
                sides.map(|(end, condition)| format!("fields.u.boundary.{name}_{end}={{ {condition} }}")),
            );
        }
        changes
    })
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn with_transforms(mut changes in any_box(), power in -6..-2) {
        changes.push("fields.u.diffusion=1".into());
        let off = disagreement(&changes, Linear::Diagonal, 10f64.powi(power));
        prop_assert!(off < 1e-3, "{off:e}");
    }

    #[test]
    fn with_multigrid(mut changes in any_box(), power in -6..-2, has_hole: bool) {
        changes.push("fields.u.diffusion=exp(sin(2*pi*(x + y)))".into());
        changes.extend(has_hole.then(|| "grid.hole=hypot(x - 0.5, y - 0.5) < 0.2".into()));
        let off = disagreement(&changes, Linear::Multigrid, 10f64.powi(power));
        prop_assert!(off < 1e-3, "{off:e}");
    }
}

#[test]
fn low_values_are_given_up_only_if_they_fade() {
    for (of_u, of_v, fades) in [
        ("0.04*(1 - u) - u*v^2", "u*v^2 - 0.1*v", true),
        ("0.01*v", "-v*(2 + sin(x*t))", true),
        ("-u", "0", false),
        ("-u", "v*(1 - v)", false),
        ("-u", "v*(1e-12 - abs(v))", false),
        ("-u", "v*(u - 2)", false),
        ("-u", "v*(t - 100)", false),
        ("1e3*v", "-v", false),
        ("v/(1e-12 + abs(v))", "-v", false),
        ("log(v)", "-v", false),
        ("v_x", "-v", false),
    ] {
        let sources = [format!("fields.u.source={of_u}"), format!("fields.v.source={of_v}")];
        let grid = "grid={ x = { range = [0, 1], intervals = 4 }, y = { range = [0, 1], intervals = 4 } }";
        let source = ProblemFile::parse(
            "case.toml",
            TWO_FIELDS,
            &[grid, "fields.u.diffusion=1", &sources[0], &sources[1]],
        )
        .unwrap()
        .problem()
        .source
        .clone();
        assert_eq!(
            lows::fade(&source, &source.needs(), 1, &[ALLOWED.recip(); 2], ALLOWED),
            fades,
            "{sources:?}"
        );
    }
}
