//! Finds out why a run blew up, by short trial runs with a sturdier scheme and smaller steps.
//!
//! The failed state cannot tell: by then its gradients are garbage, whatever the cause was.

use super::engine::Engine;
use super::step_size::FixedSteps;
use super::warnings::Sizes;
use crate::error::BlowUp;
use crate::scheme::Scheme;
use crate::space::Sensitivity;
use crate::text::Short;

/// Trials may update this many values in all, or twice as many as the failed run did.
const WORK_ALLOWED: f64 = 1e8;

/// A factorisation costs about this many steps.
const STEPS_PER_FACTORIZATION: f64 = 100.0;

const ATTEMPTS: usize = 3;

/// A run that failed.
#[derive(Clone, Copy)]
pub(super) struct Failure {
    pub scheme: Scheme,
    pub start: f64,
    /// The time that it was to reach.
    pub end: f64,
}

/// Fills in the cause of `blow_up` and what to try. The engine's state stays as it is.
pub(super) fn explain(blow_up: &mut BlowUp, engine: &mut Engine, failure: &Failure) {
    let (last_good, step) = (engine.state.clone(), engine.step_size);
    let steps_left = (WORK_ALLOWED / last_good.values.len() as f64).max(2.0 * last_good.steps as f64 + 20.0);
    Trials { engine, failure, steps_left }.explain(blow_up, step);
    engine.state = last_good;
}

struct Trials<'a> {
    engine: &'a mut Engine,
    failure: &'a Failure,
    steps_left: f64,
}

struct Trial {
    step: f64,
    reached: f64,
    blew_up: bool,
    /// The worst along the way, or at the start if the trial blew up.
    sensitivity: Sensitivity,
}

impl Trials<'_> {
    fn explain(&mut self, blow_up: &mut BlowUp, step: f64) {
        let scheme = self.failure.scheme;
        let sturdy = self.shrink_until_stable(Scheme::FilteredCorrector, step);
        if sturdy.blew_up {
            blow_up.cause = format!(
                "Smaller steps do not cure it: `filtered-corrector` with step {} blows up too, at t = {}. \
                 Either the solution has no bound or leaves the domain of the source, or the grid is too coarse \
                 for a steep layer there.",
                Short(sturdy.step),
                Short(sturdy.reached)
            );
            return;
        }

        let limits = sturdy.sensitivity;
        let over_cfl = scheme == Scheme::PredictorCorrector && step > limits.cfl_step();
        let mut cause = if step > limits.decay_step() {
            format!(
                "The source is too stiff for the step {}: an explicit treatment needs step * max|df/du| < 2, \
                 and here that product reaches {:.1}.",
                Short(step),
                2.0 * step / limits.decay_step()
            )
        } else if over_cfl {
            format!(
                "The step {} is over the CFL limit of `predictor-corrector` (Algorithm 2): it needs \
                 {} < 1, and here that number reaches {:.2}.",
                Short(step),
                limits.cfl_formula(),
                step / limits.cfl_step()
            )
        } else if sturdy.reached > blow_up.time {
            format!("The step {} is too large for `{scheme}`.", Short(step))
        } else {
            blow_up.cause =
                "Try a smaller step or `filtered-corrector`. If it blows up at the same time, either the \
                             solution has no bound or the grid is too coarse for a steep layer there."
                    .into();
            return;
        };

        let mut remedies = Vec::new();
        let mut checked_until = sturdy.reached;
        let safe_step =
            (0.9 * limits.decay_step()).min(if over_cfl { 0.9 * limits.cfl_step() } else { step / 2.0 });
        let smaller = self.shrink_until_stable(scheme, rounded_down(safe_step.min(sturdy.step)));
        if !smaller.blew_up {
            blow_up.suggested_step = Some(smaller.step);
            remedies.push(format!("time.step = {}", Short(smaller.step)));
        }
        if scheme != Scheme::FilteredCorrector && sturdy.step == step {
            blow_up.suggested_scheme = Some(Scheme::FilteredCorrector.name().into());
            remedies.push("time.scheme = \"filtered-corrector\" with the present step".into());
        } else if smaller.blew_up {
            remedies.push(format!(
                "time.scheme = \"filtered-corrector\" with time.step = {}",
                Short(sturdy.step)
            ));
        } else if !over_cfl {
            checked_until = checked_until.max(smaller.reached);
        }
        cause += &format!(" Use {}.", remedies.join(", or "));
        if checked_until < self.failure.end {
            cause += &format!(" (This rests on the solution up to t = {}.)", Short(checked_until));
        }
        blow_up.cause = cause;
    }

    /// The first trial that does not blow up, or the last.
    fn shrink_until_stable(&mut self, scheme: Scheme, step: f64) -> Trial {
        let mut trial = self.attempt(scheme, step);
        for _ in 1..ATTEMPTS {
            if trial.blew_up {
                trial = self.attempt(
                    scheme,
                    rounded_down(
                        (trial.step / 4.0)
                            .min(trial.sensitivity.decay_step() / 2.0)
                            .min(trial.sensitivity.flow_step()),
                    ),
                );
            }
        }
        trial
    }

    fn attempt(&mut self, scheme: Scheme, step: f64) -> Trial {
        const STEPS_BETWEEN_LOOKS: usize = 16;
        let (Failure { start, end, .. }, engine) = (*self.failure, &mut *self.engine);
        (engine.state.time, engine.state.steps) = (start, 0);
        let mut blew_up = engine.system.initialize(start, &mut engine.state.values).is_err();
        let look = |engine: &mut Engine| engine.system.sensitivity(engine.state.time, &engine.state.values);
        let (sizes, at_start) = (Sizes::of(&engine.state), look(engine));
        let mut worst = at_start;

        if step != engine.step_size {
            self.steps_left -= STEPS_PER_FACTORIZATION;
        }
        let (mut stepper, mut steps) = (scheme.stepper(&engine.system), FixedSteps::new(step));
        while !blew_up && engine.state.time < end && self.steps_left >= 1.0 {
            let done = engine.state.steps;
            // Look often at first, when solutions change fastest.
            let stride = (1 + done / 32).min(STEPS_BETWEEN_LOOKS);
            blew_up = engine.march(&mut *stepper, &mut steps, end, done + stride).is_err()
                || sizes.runaway(&engine.state).is_some();
            worst = worst.max(look(engine));
            self.steps_left -= stride as f64;
        }
        Trial {
            step,
            reached: engine.state.time,
            blew_up,
            sensitivity: if blew_up { at_start } else { worst },
        }
    }
}

/// `step` cut to two significant digits.
fn rounded_down(step: f64) -> f64 {
    let exponent = step.log10().floor() - 1.0;
    format!("{}e{exponent}", (step / 10f64.powf(exponent)).floor()).parse().unwrap_or(step)
}
