//! Chosen axes of a grid with a shape. They have degree 1, and a run with half the intervals tells their error.
//!
//! That error builds up from the start, so a finer grid begins there again.

use super::grids::WORTH_A_LINE;
use super::{Chooser, Next, STEPS_BETWEEN_LOOKS};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::ranks::announce;
use crate::simulation::engine::Engine;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, Stop};
use crate::terms::thin_feature;
use crate::text::Short;

/// A finer grid aims at this share of the tolerance. It has at least so many times the intervals, and at most so many times the nodes.
const AIM: f64 = 0.7;
const LEAST_GROWTH: f64 = 1.3;
const MOST_GROWTH_IN_NODES: f64 = 16.0;

/// The most nodes that a run goes on to by itself, in one, two and three dimensions.
const MOST_NODES: [f64; 3] = [1e5, 4.2e6, 8e6];

/// From this share of those, the order that it has seen is trusted to say that they would not be enough.
const TELLING_SHARE: f64 = 0.015;

/// A look costs some twenty steps. Between two, a schedule by steps goes by the last, for up to one in so many of the steps so far.
const STEPS_FOR_EACH_SKIPPED: usize = 8;

/// The bounds on that order. A crack has the first.
const ORDERS: [f64; 2] = [0.5, 2.0];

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
        match engine.state.steps {
            _ if is_output => self.look_in_shape(engine, settings, goal, true),
            steps if steps >= shown_step.max(self.next_look) => {
                self.look_in_shape(engine, settings, goal, false)?;
                self.next_look = steps + STEPS_BETWEEN_LOOKS.max(steps / STEPS_FOR_EACH_SKIPPED);
                Ok(())
            }
            steps => {
                if steps >= shown_step && self.has_passed {
                    self.settle(engine);
                }
                Ok(())
            }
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
            (self.rollback.time, self.rollback.values, self.coarser) =
                (engine.state.time, Some(engine.state.values.clone()), None);
        }
        let errors = if self.has_given_up { None } else { self.by_coarser_run(engine, settings)? };
        let excess_of = |(field, error): (usize, &f64)| {
            error / (self.grids.rules.tolerance * self.allowance(engine, field).size)
        };
        let excess = errors.iter().flatten().enumerate().map(excess_of).fold(0.0, f64::max);
        // Both grids may miss a thin part of the shape alike, so a small one gets finer for that.
        let mesh = &engine.state.problem.mesh;
        let is_small = (mesh.slab.whole_len() as f64) < TELLING_SHARE * MOST_NODES[mesh.dimension - 1];
        let excess = if must && is_small && thin_feature(&engine.state.problem).is_some() {
            excess.max(MOST_GROWTH_IN_NODES)
        } else {
            excess
        };
        self.has_passed = excess <= 1.0;
        if excess > 1.0 && !must {
            return Ok(());
        }
        let last_miss = self.last_miss;
        if let Some(growth) = self.growth(mesh, excess, goal.target) {
            let level =
                if mesh.slab.whole_len() > WORTH_A_LINE / 4 { log::Level::Info } else { log::Level::Debug };
            announce!(
                level,
                "on {} nodes the error is {} times `grid.tolerance`",
                mesh.shape_text(),
                Short(excess)
            );
            engine.interrupt.enter("setting up a finer grid");
            match self.grids.take(&engine.state.problem, Next::Finer(growth), settings) {
                Err(Error::OutOfMemory { .. }) => {}
                problem => {
                    self.coarser = None;
                    let outcome = problem.and_then(|problem| self.go_back(engine, settings, &problem));
                    // If the new grid was not set up, a resumed run takes this look again.
                    if outcome.is_err() && !self.must_start {
                        self.last_miss = last_miss;
                    }
                    return outcome;
                }
            }
        }
        if errors.is_none() || excess > 1.0 {
            self.check_output(engine, settings)?;
        }
        self.settle(engine);
        Ok(())
    }

    /// What to multiply the intervals by, for an error of `excess` tolerances at the output `target`. `None` if no finer grid is needed,
    /// or none within reach would do.
    fn growth(&mut self, mesh: &Mesh, excess: f64, target: f64) -> Option<f64> {
        let (nodes, axes) = (mesh.slab.whole_len() as f64, mesh.chosen_axes().count() as f64);
        let per_axis = |in_nodes: f64| in_nodes.powf(axes.recip());
        let [last_target, last_nodes, last_excess] =
            std::mem::replace(&mut self.last_miss, [target, nodes, excess]);
        let seen = (last_target == target && last_nodes < nodes)
            .then(|| (last_excess / excess).ln() / per_axis(nodes / last_nodes).ln());
        let order = seen.map_or(ORDERS[1], |seen| seen.clamp(ORDERS[0], ORDERS[1]));
        let most = MOST_NODES[mesh.dimension - 1];
        let is_hopeless = seen.is_some()
            && nodes > TELLING_SHARE * most
            && excess.powf(order.recip()) > LEAST_GROWTH * per_axis(most / nodes);
        let growth = (excess / AIM)
            .powf(order.recip())
            .max(LEAST_GROWTH)
            .min(per_axis(MOST_GROWTH_IN_NODES.min(most / nodes)));
        (excess > 1.0 && growth >= LEAST_GROWTH && !is_hopeless).then_some(growth)
    }
}
