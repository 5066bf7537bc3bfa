//! Notices between outputs that the run may have left the true solution, as it does an unstable one.
//!
//! The companion tells the error only while that is small. Once its square exceeds the tolerance, both runs may fall onto the same other
//! solution, and agree again.

use super::Chooser;
use crate::simulation::engine::Engine;

impl Chooser {
    /// Takes in a `field` of this `size` whose `error` is such a share of that.
    pub(super) fn watch_for_parting(
        &mut self,
        (engine, companion): (&Engine<'_>, &Engine<'_>),
        field: usize,
        [error, size]: [f64; 2],
        tolerance: f64,
    ) {
        let known = self.records[field].parting.map_or(0.0, |[_, error]| error);
        if error <= tolerance.sqrt().max(self.roughest(&engine.state)).max(known) {
            return;
        }
        // In an ignition the runs are far apart because one is a little late.
        let way =
            speed(engine, field).max(speed(companion, field)) * (engine.state.time - engine.state.start);
        if error * size > tolerance.sqrt() * way {
            self.records[field].parting = Some([engine.state.time, error]);
        }
    }
}

/// The fastest change of a `field` in the last step.
fn speed(engine: &Engine<'_>, field: usize) -> f64 {
    let (layout, Some((step, before))) = (engine.state.problem.state_layout(), engine.history.latest())
    else {
        return 0.0;
    };
    let weights: Vec<f64> = (0..layout.components()).map(|own| f64::from(own == field)).collect();
    layout.distance([&engine.state.values, before], &weights) / step
}
