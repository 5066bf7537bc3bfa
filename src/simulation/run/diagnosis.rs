//! Finds out why a run with fixed steps blew up.
//!
//! The failed state cannot tell: by then its gradients are garbage, whatever the cause was. So an adaptive run
//! finds the true solution and the stability limits along it, and each remedy is tried against that solution.

use crate::error::{BlowUp, Error, Result};
use crate::ode::{SemiDiscrete, SpectralBounds};
use crate::scheme::Scheme;
use crate::simulation::decay::SHARE_OF_PEAK;
use crate::simulation::engine::Engine;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::steps::stability;
use crate::simulation::{Settings, State};
use crate::text::{Short, Timestamp};

/// Each trial may update this many values in all, or as many as the failed run did and some more.
const WORK_ALLOWED: f64 = 1e8;
const STEPS_PAST_THE_FAILURE: f64 = 100.0;

/// The steps that are tried as a remedy: this share of the limit, and then ever less.
const SAFE_SHARE: f64 = 0.9;
const DIVISORS: [f64; 3] = [1.0, 3.0, 9.0];

const REFERENCE_TOLERANCE: f64 = 1e-4;

/// A remedy must come this close to the reference, relative to each field's size.
const AGREEMENT: f64 = 0.05;

/// A run that failed.
pub(super) struct Failure<'a> {
    pub last_good: &'a State,
    pub settings: &'a Settings,
    pub scheme: Scheme,
    pub step: f64,
    /// The time that it was to reach.
    pub end: f64,
    /// Whether the job must end, which it then says from there on.
    pub is_out_of_time: &'a (dyn Fn() -> bool + Sync),
}

impl Failure<'_> {
    /// Fills in the cause of `blow_up` and what to try.
    pub fn explain(&self, blow_up: &mut BlowUp) {
        const LEAVE_IT_OUT: &str = "leave out time.step, and the steps adapt";
        let (reference, limits) = match self.reference() {
            Ok((reference, limits)) if reference.time >= blow_up.time => (reference, limits),
            Err(Error::BlowUp(also)) => {
                blow_up.cause = format!(
                    "Smaller steps do not cure it: an adaptive run blows up at t = {}. {}",
                    Timestamp(also.time),
                    also.cause
                );
                return;
            }
            _ => {
                blow_up.cause = format!("The step may be too large: {LEAVE_IT_OUT}.");
                return;
            }
        };

        let (scheme, step) = (self.scheme, self.step);
        let (limit, name) = stability::limit(scheme, limits);
        let mut cause = if scheme == Scheme::PredictorCorrector
            && step > limits.cfl_step()
            && limits.cfl_step() < limits.decay_step()
        {
            format!(
                "The step {} is over the CFL limit of `predictor-corrector` (Algorithm 2): it needs {} < 1, and here \
                 that number reaches {:.2}.",
                Short(step),
                limits.cfl_formula(),
                step / limits.cfl_step()
            )
        } else if step > limit {
            format!("The step {} is over {name}, {}.", Short(step), Short(limit))
        } else {
            format!("The step {} is too large for `{scheme}`.", Short(step))
        };

        let longest = if step > limit { SAFE_SHARE * limit } else { step / 2.0 };
        let mut steps = DIVISORS.into_iter().map(|divisor| rounded_down(longest / divisor));
        blow_up.suggested_step = steps.find(|&step| self.agrees(scheme, step, &reference).unwrap_or(true));
        let mut others =
            [Scheme::FilteredCorrector, Scheme::Bdf].into_iter().filter(|&other| other != scheme);
        let other = others.find(|&other| {
            step <= stability::limit(other, limits).0 && self.agrees(other, step, &reference) == Some(true)
        });
        blow_up.suggested_scheme = other.map(|other| other.name().to_owned());

        cause += &blow_up
            .suggested_step
            .map_or(String::new(), |step| format!("\n- Use time.step = {}.", Short(step)));
        cause += &other.map_or(String::new(), |other| {
            format!("\n- Use time.scheme = \"{other}\" with the present step.")
        });
        cause += &format!("\n- Use time.scheme = \"auto\" and {LEAVE_IT_OUT}.");
        if reference.time < self.end {
            cause += &format!("\nThis rests on the solution up to t = {}.", Timestamp(reference.time));
        }
        blow_up.cause = cause;
    }

    fn steps_allowed(&self) -> f64 {
        (WORK_ALLOWED / self.last_good.problem.layout().whole_len() as f64)
            .max(self.last_good.steps as f64 + STEPS_PAST_THE_FAILURE)
    }

    fn start(&self, scheme: Scheme, step: Option<f64>) -> Result<Engine<'static>> {
        let tolerance = Some(REFERENCE_TOLERANCE);
        let settings = Settings {
            scheme: Some(scheme),
            step,
            tolerance,
            until_steady: false,
            has_condition: false,
            ..self.settings.clone()
        };
        let mut engine = Engine::new(&self.last_good.problem, &settings, None)?;
        engine.silence();
        Ok(engine)
    }

    /// The true solution as far as the allowed work reaches, and the worst rates along the way.
    fn reference(&self) -> Result<(State, SpectralBounds)> {
        let (mut engine, mut worst) = (self.start(Scheme::Auto, None)?, SpectralBounds::default());
        while engine.state.time < self.end
            && (engine.state.steps as f64) < self.steps_allowed()
            && !(self.is_out_of_time)()
        {
            worst = worst.max(engine.system.ode.spectral_bounds(engine.state.time, &engine.state.values));
            engine.march(Goal { target: self.end, end: self.end }, engine.state.steps + 2, || false)?;
        }
        let at_end = engine.system.ode.spectral_bounds(engine.state.time, &engine.state.values);
        Ok((engine.state, worst.max(at_end)))
    }

    /// Whether fixed steps come close to `reference`. `None` if finding out would take too long.
    fn agrees(&self, scheme: Scheme, step: f64, reference: &State) -> Option<bool> {
        if (reference.time - self.settings.start) / step > self.steps_allowed() {
            return None;
        }
        let mut engine = self.start(scheme, Some(step)).ok()?;
        let slab = &reference.problem.mesh.slab;
        let initial_sizes: Vec<f64> = engine.state.fields().map(|field| slab.max_magnitude(field)).collect();
        let finished = engine
            .march(Goal { target: reference.time, end: reference.time }, usize::MAX, self.is_out_of_time)
            .is_ok();
        if (self.is_out_of_time)() {
            return None;
        }
        let is_close = |((own, truth), initial): ((&[f64], &[f64]), f64)| {
            let allowed = AGREEMENT * slab.max_magnitude(truth).max(SHARE_OF_PEAK * initial);
            slab.ranks.all(own.iter().zip(truth).all(|(own, truth)| (own - truth).abs() <= allowed))
        };
        Some(finished && engine.state.fields().zip(reference.fields()).zip(initial_sizes).all(is_close))
    }
}

/// `step` cut to two significant digits.
fn rounded_down(step: f64) -> f64 {
    let exponent = step.log10().floor() - 1.0;
    format!("{}e{exponent}", (step / 10f64.powf(exponent)).floor()).parse().unwrap_or(step)
}
