//! What a run says when a state stands that misses the tolerance.

use super::Chooser;
use super::excess::Estimate;
use crate::simulation::State;
use crate::simulation::engine::Engine;
use crate::text::Timestamp;

/// A warning is given anew for an error that is so many times as large: before the end, and there.
pub(super) const NEWS: f64 = 30.0;
pub(super) const NEWS_AT_THE_END: f64 = 2.0;

impl Chooser {
    /// Lets the state stand, with a warning unless one was given for over `1 / news` of its error.
    pub(super) fn give_up(&mut self, engine: &mut Engine<'_>, estimate: Option<&Estimate>, news: f64) {
        let mesh = &engine.state.problem.mesh;
        let stuck = estimate.and_then(|estimate| self.grids.stuck(&estimate.local_errors));
        let reason = match (&self.grids.cause, stuck) {
            (Some(cause), _) if !mesh.has_chosen_high_order() => format!(
                "The run has taken {} nodes of degree 1, because {cause}; for more, give `intervals` in place of the tolerance",
                mesh.shape_text()
            ),
            (_, Some(local)) => format!("No grid holds it near {}, where the solution is singular", local.place(mesh)),
            _ if estimate.is_some_and(|estimate| estimate.is_singular) => "The solution is singular at a corner, which slows the convergence everywhere".to_owned(),
            _ => "The equations amplify errors by more than finer grids and shorter steps can make up for, as chaos or a nearly singular \
                  problem does"
                .to_owned(),
        };
        self.warn(engine, estimate, &reason, news);
        self.settle(engine);
    }

    pub(super) fn warn(
        &mut self,
        engine: &mut Engine<'_>,
        estimate: Option<&Estimate>,
        reason: &str,
        news: f64,
    ) {
        let (excess, State { problem, time, .. }) =
            (estimate.map_or(1.0, |estimate| estimate.excess), &engine.state);
        let when =
            if problem.has_evolution() { format!("at t = {} ", Timestamp(*time)) } else { String::new() };
        if excess <= news * self.pass.warned_of {
            return;
        }
        let warning = match estimate {
            Some(estimate) => format!("{when}{}. {reason}", estimate.culprit),
            None => format!(
                "{when}the run cannot tell its error on {} nodes, because a second one on a coarser grid fails; try `--verify`",
                engine.state.problem.mesh.shape_text()
            ),
        };
        // The first says since when, and the last how much.
        let outdated = self.pass.later_warning.take();
        for warnings in [&mut engine.inherited, &mut self.rollback.warnings] {
            warnings.retain(|known| Some(known) != outdated.as_ref());
            warnings.push(warning.clone());
        }
        (self.pass.later_warning, self.pass.warned_of) = (self.pass.has_warned().then_some(warning), excess);
    }
}
