//! Chosen axes of a grid with a shape. They have degree 1, and a run with half the intervals tells their error.
//!
//! That error builds up from the start, so a finer grid begins there again.

use super::{Chooser, Next};
use crate::error::{Error, Result};
use crate::ranks::announce;
use crate::simulation::adaptive_steps::Goal;
use crate::simulation::engine::Engine;
use crate::simulation::{Settings, Stop};
use crate::text::Short;

/// A finer grid aims at this share of the tolerance, with between so many times the intervals.
const AIM: f64 = 0.7;
const GROWTH: [f64; 2] = [1.3, 4.0];

/// The most nodes that a run goes on to by itself, in one, two and three dimensions.
const MOST_NODES: [f64; 3] = [1e5, 4.2e6, 8e6];

impl Chooser {
    /// As [`Self::march`].
    pub(super) fn march_in_shape(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        [last_step, shown_step]: [usize; 2],
        pause: impl FnMut() -> bool,
    ) -> Result<()> {
        (engine.is_tentative, self.is_settled) = (true, false);
        engine.march(goal, last_step.min(shown_step), pause)?;
        let is_output = engine.state.time >= goal.target || engine.stop.is_some();
        match is_output || engine.state.steps >= shown_step {
            true => self.look_in_shape(engine, settings, goal, is_output),
            false => Ok(()),
        }
    }

    /// Settles the present state if it meets the tolerance. If it does not and `must`, goes back with a finer grid.
    pub(super) fn look_in_shape(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        must: bool,
    ) -> Result<()> {
        if self.drain > 0.0 && goal.target.is_infinite() && engine.stop == Some(Stop::Steady) {
            // The way there leaves no trace.
            (self.anchor.time, self.anchor.values, self.coarser) =
                (engine.state.time, Some(engine.state.values.clone()), None);
        }
        let errors = (!self.has_given_up).then(|| self.by_coarser_run(engine, settings, || false)).flatten();
        let excess_of = |(field, error): (usize, &f64)| {
            error / (self.grids.rules.tolerance * self.allowance(engine, field).size)
        };
        let excess = errors.iter().flatten().enumerate().map(excess_of).fold(0.0, f64::max);
        if excess > 1.0 && !must {
            return Ok(());
        }
        let mesh = &engine.state.problem.mesh;
        let room = (MOST_NODES[mesh.dimension - 1] / mesh.slab.whole_len() as f64)
            .powf((mesh.chosen_axes().count() as f64).recip());
        if excess > 1.0 && room > GROWTH[0] {
            let growth = (excess / AIM).sqrt().clamp(GROWTH[0], GROWTH[1]).min(room);
            announce!(
                log::Level::Debug,
                "the error on {} nodes is {} tolerances",
                mesh.shape_text(),
                Short(excess)
            );
            match self.grids.take(&engine.state.problem, Next::Finer(growth), settings) {
                Ok(problem) => {
                    self.coarser = None;
                    return self.go_back(engine, settings, &problem);
                }
                Err(Error::OutOfMemory { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        if errors.is_none() || excess > 1.0 {
            self.check_output(engine, settings);
        }
        self.settle(engine);
        Ok(())
    }
}
