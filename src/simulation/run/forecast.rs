//! Says why a run will take long, and what would help.

use crate::scheme::Scheme;
use crate::simulation::Summary;
use crate::simulation::engine::{Control, Engine};
use crate::text::{Period, Short, roundest};

/// A run is held up by failed steps if they are this share of all.
const MANY_REJECTIONS: f64 = 0.2;

/// Output holds it up if a step is this share of the time between two.
const STEP_FOR_EACH_OUTPUT: f64 = 0.5;

/// From so many nodes on, more processors help.
const MANY_NODES: usize = 100_000;

/// The line for the log, for a run with this `summary` that needs so many more `seconds` and `steps`, with outputs that are `between`
/// apart. `cause` is why its chosen axes have degree 1.
pub(super) fn forecast(
    engine: &Engine<'_>,
    summary: &Summary,
    [seconds, steps, between]: [f64; 3],
    cause: Option<&str>,
) -> String {
    let (state, mesh) = (&engine.state, &engine.state.problem.mesh);
    let (why, help) = match &engine.control {
        _ if state.last_step > STEP_FOR_EACH_OUTPUT * between => {
            ("each lands on an output", "less frequent output")
        }
        Control::Fixed(_) => ("their size is fixed", "a longer `time.step` or none"),
        _ if summary.rejected as f64 > MANY_REJECTIONS * state.steps as f64 => (
            "many fail, as they do at a switch, a kink or a front that passes from node to node",
            "a smoother formula there",
        ),
        Control::Adaptive(steps) if steps.controller.scheme() == Scheme::Rk3 => (
            "explicit steps must follow the fastest wave or decay between the closest nodes",
            "slower waves, if the fastest do not matter",
        ),
        Control::Adaptive(_) => (
            "they follow the solution to the tolerance",
            "a `scale` for any field whose small values do not matter",
        ),
    };
    let of_grid = match (mesh.choice, cause) {
        (Some(_), Some(cause)) => {
            format!("a looser `grid.tolerance`, since the grid has degree 1 because {cause}")
        }
        (Some(_), None) => "a looser `grid.tolerance`".to_owned(),
        (None, _) if summary.scheme == Scheme::Rk3.name() || matches!(engine.control, Control::Fixed(_)) => {
            "fewer `intervals`".to_owned()
        }
        (None, _) => "fewer `intervals` or a looser `time.tolerance`".to_owned(),
    };
    let processors = if mesh.slab.whole_len() > MANY_NODES { "; more threads or ranks" } else { "" };
    format!(
        "this run will take about {} more: it needs some {} steps, now of {}, on {} nodes, and {why}. What would help: {help}{processors}; {of_grid}",
        Period(seconds),
        Short(roundest([0.8 * steps, 1.25 * steps])),
        Short(state.last_step),
        mesh.shape_text()
    )
}
