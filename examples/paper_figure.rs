//! Redraws the figure of Dang, Einkemmer and Ostermann (arXiv 2511.08164): the H2 error at `t = 0.5` against
//! the step. The reference is classical Runge-Kutta with tiny steps, plugged in as a custom scheme.
//! Example 3 is beyond all of these, and is drawn for the implicit scheme on a stretched grid.
//!
//! The picture goes to the path given as the argument, or to `paper-figure.png`.

use advecta::plot::LogLog;
use advecta::prelude::*;
use advecta::{ProblemFile, Stepper, System};

/// A title, a problem file, and the fewest steps among 50 x 2^k at which Algorithm 2 is stable.
const EXAMPLES: [(&str, &str, u32); 3] = [
    ("Example 1: f = u u_x²", include_str!("../data/problems/paper-1.toml"), 6400),
    ("Example 2: f = u² u_x²", include_str!("../data/problems/paper-2.toml"), 1600),
    ("Example 4: f = u(1 − u) + u_x²", include_str!("../data/problems/paper-4.toml"), 25600),
];

const SCHEMES: [(&str, Scheme); 4] = [
    ("Lie", Scheme::Lie),
    ("Strang", Scheme::Strang),
    ("Algorithm 1", Scheme::Predictor),
    ("Algorithm 2", Scheme::PredictorCorrector),
];

/// Explicit diffusion on these grids is stable below 2.78 h^2 / 4 = 2.8e-6.
const REFERENCE_STEP: f64 = 2e-6;

fn main() -> Result<()> {
    let path = std::env::args().nth(1).unwrap_or("paper-figure.png".into());
    let charts = std::thread::scope(|scope| {
        let workers = EXAMPLES.map(|(title, text, steps)| scope.spawn(move || chart(title, text, steps)));
        workers.map(|worker| worker.join().expect("a chart's thread panicked"))
    });
    let mut charts = charts.into_iter().collect::<Result<Vec<_>>>()?;
    charts.insert(2, example_3()?);
    LogLog::save(&charts, &path)?;
    println!("wrote {path}");
    Ok(())
}

fn chart(title: &str, text: &str, fewest_steps: u32) -> Result<LogLog> {
    let file = ProblemFile::parse(title, text, &[])?;
    let end = file.end_time();
    let reference =
        file.simulation().custom_scheme(RungeKutta::default()).step_size(REFERENCE_STEP).run_until(end)?;

    let mut chart = LogLog::new(title, "step", "H2 error at t = 0.5");
    for (label, scheme) in SCHEMES {
        let mut points = Vec::new();
        for steps in [1, 2, 4, 8].map(|factor| factor * fewest_steps) {
            let step = end / f64::from(steps);
            let solution = file.simulation().scheme(scheme).step_size(step).run_until(end)?;
            points.push((step, solution.field("u")?.minus(&reference.field("u")?)?.norm(Norm::H2)));
        }
        println!("{title}, {label}: last order = {:.2}", (points[2].1 / points[3].1).log2());
        chart = chart.curve(label, points);
    }
    Ok(chart.slope(2.0))
}

fn example_3() -> Result<LogLog> {
    let file = ProblemFile::parse("paper-3.toml", include_str!("../data/problems/paper-3.toml"), &[])?;
    let implicit = || file.simulation().scheme(Scheme::Bdf);
    let reference = implicit().tolerance(1e-12).run_until(0.5)?;
    let point = |simulation: Simulation<'_>| {
        let solution = simulation.run_until(0.5)?;
        Ok((
            0.5 / solution.steps() as f64,
            solution.field("u")?.minus(&reference.field("u")?)?.norm(Norm::H2),
        ))
    };
    let fixed = [400.0, 800.0, 1600.0, 3200.0].map(|steps| point(implicit().step_size(0.5 / steps)));
    let adaptive = [1e-4, 1e-5, 1e-6, 1e-7, 1e-8].map(|tolerance| point(implicit().tolerance(tolerance)));
    let chart = LogLog::new("Example 3, stretched grid: f = 3u u_x²", "mean step", "H2 error at t = 0.5");
    let chart = chart.curve("bdf, adaptive", adaptive.into_iter().collect::<Result<Vec<_>>>()?);
    Ok(chart.curve("bdf, fixed steps", fixed.into_iter().collect::<Result<Vec<_>>>()?))
}

#[derive(Default)]
struct RungeKutta {
    /// The state of a stage, and its diffusion and source terms.
    work: [Vec<f64>; 3],
}

impl Stepper for RungeKutta {
    fn name(&self) -> &str {
        "rk4"
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        self.work.iter_mut().for_each(|array| array.resize(u.len(), 0.0));
        let [stage, diffusion, source] = &mut self.work;
        stage.copy_from_slice(u);
        next.copy_from_slice(u);
        for (at, next_at, weight) in [(0.0, 0.5, 1.0), (0.5, 0.5, 2.0), (0.5, 1.0, 2.0), (1.0, 0.0, 1.0)] {
            system.impose_boundary(t + at * dt, stage)?;
            system.diffusion(t + at * dt, stage, diffusion)?;
            system.source(t + at * dt, stage, source)?;
            for i in 0..u.len() {
                let slope = diffusion[i] + source[i];
                next[i] += weight / 6.0 * dt * slope;
                stage[i] = u[i] + next_at * dt * slope;
            }
        }
        Ok(())
    }
}
