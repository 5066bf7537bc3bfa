//! The discretisation and the schemes conserve by themselves, with no rescaling and no clipping.

use proptest::prelude::*;

use crate::ProblemFile;
use crate::testing::seeded;

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn the_integral_is_conserved_without_repairs(
        axes in prop::collection::vec((4..10usize, 0..3usize), 1..=3),
        diffusion in prop::sample::select(vec!["0", "3", "1 + 99*(x > 0.41)", "0.1 + u^2", "max(u, 0)", "t*x"]),
        flow in prop::sample::select(vec!["0", "sin(9*t + 5*x)"]),
        scheme in prop::sample::select(vec!["predictor-corrector", "filtered-corrector", "strang", "sbdf", "bdf", "auto"]),
        (solver, adapts) in (prop::sample::select(vec!["auto", "cholesky", "multigrid"]), any::<bool>()),
    ) {
        let adapts = adapts && scheme != "strang";
        let velocity = vec![format!("'{flow}'"); axes.len()].join(", ");
        let mut text = format!(
            "fields.u = {{ diffusion = '{diffusion}', velocity = [{velocity}], initial = 'random(3)*(x < 0.7)', boundary.all.inflow = 0 }}
            time = {{ end = 0.02, scheme = '{scheme}', {} }}
            solver.linear = '{solver}'\n",
            if adapts { "tolerance = 1e-4" } else { "step = 1e-3" }
        );
        for (name, (n, kind)) in ["x", "y", "z"].into_iter().zip(&axes) {
            text += &format!("grid.{name} = {{ range = [0, 1], intervals = {n}{} }}\n", ["", ", tanh = 1", ", periodic = true"][*kind]);
        }
        let [start, end] = [0.0, 0.02].map(|end| {
            let mut simulation = ProblemFile::parse("case", &text, &[]).unwrap().simulation();
            simulation.settings.repairs = false;
            simulation.run_until(end).unwrap()
        });
        let drift = (end.field("u").unwrap().integral() / start.field("u").unwrap().integral() - 1.0).abs();
        // A direct solve conserves to round-off, and an iteration to the accuracy that it is asked for.
        let is_direct = solver != "multigrid" && scheme != "bdf" && scheme != "auto" && !diffusion.contains(['u', 't']);
        let bound = if is_direct { 1e-12 } else if adapts { 1e-4 } else { 1e-10 };
        prop_assert!(drift < bound, "{drift:e} for {text}");
    }
}
