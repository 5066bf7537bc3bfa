//! The error of the last state of a run that has chosen its grid.

use super::{Chooser, has_high_order};
use crate::error::Result;
use crate::grid::Line;
use crate::ode::SemiDiscrete;
use crate::ranks::announce;
use crate::simulation::adaptive_steps::Goal;
use crate::simulation::engine::Engine;
use crate::simulation::verification::Verified;
use crate::simulation::{Settings, State, Stop};
use crate::space::Norm;
use crate::terms::Terms;
use crate::text::{AXIS_NAMES, Short};

/// The error of adaptive steps is typically this share of their tolerance: where errors fade, and where they are carried along.
const ERROR_IN_TIME: [f64; 2] = [0.7, 2.5];

/// The error at degree 1 as a share of the difference from half the intervals: a third at order 2, and all of it at order 1.
const SHARE_OF_DIFFERENCE: f64 = 0.5;

impl Chooser {
    /// Gives the engine its estimates, unless a finer run has, and a warning for each that is above the tolerance.
    pub fn conclude(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        is_edited: bool,
        is_out_of_time: impl Fn() -> bool,
    ) {
        let in_space = match has_high_order(&engine.state) {
            true => Some(self.by_tails(engine, settings.start)),
            false if is_edited => None,
            false => by_coarser_run(engine, settings, is_out_of_time).ok().flatten(),
        };
        let (problem, cause) =
            (&engine.state.problem, self.grids.cause.as_ref().filter(|_| !has_high_order(&engine.state)));
        let cause = cause.map_or(String::new(), |cause| format!(", because {cause}"));
        let mut verified =
            Verified { steps: engine.state.steps, estimates: Vec::new(), warnings: Vec::new() };
        let remedy = "give the axes more `intervals` than that, and see `advecta converge` for how many";
        let Some(in_space) = in_space else {
            let shape = problem.mesh.shape_text();
            return engine.inherited.push(format!(
                "the run has taken {shape} nodes of degree 1{cause}, and cannot tell their error"
            ));
        };
        let steps_err = settings.step.is_none()
            && engine.stop != Some(Stop::Steady)
            && problem.has_evolution()
            && engine.state.steps > 0;
        let in_time = if steps_err {
            ERROR_IN_TIME[usize::from(self.carries_errors)] * settings.tolerance.unwrap_or(0.0)
        } else {
            0.0
        };
        for (field, (model, error)) in problem.fields.iter().zip(in_space).enumerate() {
            let size = self.allowance(engine, field).size;
            verified.estimates.push((model.name.clone(), error + in_time * size));
            if error > self.grids.rules.tolerance * size && !self.has_given_up {
                let (name, error, size, shape) =
                    (&model.name, Short(error), Short(size), problem.mesh.shape_text());
                let start = format!(
                    "`{name}` misses `grid.tolerance`: its error is about {error}, in a field of size {size}"
                );
                verified.warnings.push(match has_high_order(&engine.state) {
                    true => format!(
                        "{start}. The tolerance holds at output times, and the run has ended between two"
                    ),
                    false => format!("{start}. The run has taken {shape} nodes of degree 1{cause}; {remedy}"),
                });
            }
        }
        if let Some(mut finer) = engine.verified.take().filter(|finer| finer.steps == verified.steps) {
            verified.warnings.append(&mut finer.warnings);
            verified.estimates = finer.estimates;
        }
        engine.verified = Some(verified);
    }

    fn by_tails(&mut self, engine: &mut Engine<'_>, start: f64) -> Vec<f64> {
        let (verdicts, mut errors) = (self.assess(engine, f64::INFINITY).0, vec![0.0; self.peaks.len()]);
        let State { problem, time, values, .. } = &engine.state;
        let growth = engine.system.ode.spectral_bounds(*time, values).growth * (time - start);
        // Where errors are carried along or grow, those of earlier times are still there.
        let remembers = engine.stop != Some(Stop::Steady) && (self.carries_errors || growth > 1.0);
        for (field, (error, model)) in errors.iter_mut().zip(&*engine.state.problem.fields).enumerate() {
            let own = || verdicts.iter().filter(|verdict| verdict.field == field);
            let past = if remembers {
                self.past_errors[field] * problem.layout().magnitude(values, field)
            } else {
                0.0
            };
            *error = own().map(|verdict| verdict.error()).sum::<f64>().max(past);
            let mut places: Vec<String> = own()
                .flat_map(|verdict| {
                    verdict.singular.iter().map(|&x| format!("{} = {}", AXIS_NAMES[verdict.axis], Short(x)))
                })
                .collect();
            places.dedup();
            if !places.is_empty() {
                announce!(
                    log::Level::Info,
                    "`{}` is singular at corners with {}; the tolerance and the estimate leave out their surroundings, a twentieth of each axis",
                    model.name,
                    places.join(" or ")
                );
            }
        }
        errors
    }
}

/// From a second run with half the intervals along the chosen axes, unless time runs out.
fn by_coarser_run(
    engine: &Engine<'_>,
    settings: &Settings,
    is_out_of_time: impl Fn() -> bool,
) -> Result<Option<Vec<f64>>> {
    let State { problem, time, .. } = &engine.state;
    let half = |axis, line: &Line| {
        problem.mesh.is_chosen(axis).then(|| Line::even(line.ends(), line.gaps.len() / 2, line.is_periodic()))
    };
    let (until_steady, coarser) = (
        engine.stop == Some(Stop::Steady),
        Terms::with_fitted_halo(problem.on(problem.mesh.with_lines(half)?)),
    );
    let mut coarser =
        Engine::new(&coarser, &Settings { until_steady, has_condition: false, ..settings.clone() }, None)?;
    let end = if until_steady { f64::INFINITY } else { *time };
    coarser.silence();
    coarser.begin()?;
    coarser.march(Goal { target: end, end }, usize::MAX, is_out_of_time)?;
    let error = |name: &str| {
        Ok(SHARE_OF_DIFFERENCE
            * engine.state.field(name)?.minus(&coarser.state.field(name)?)?.norm(Norm::Max))
    };
    (coarser.stop.is_some() || coarser.state.time >= end)
        .then(|| engine.state.field_names().map(error).collect())
        .transpose()
}
