//! Keeps aliasing from blowing up a run on a given axis of high order. What the grid cannot carry piles up in the highest modes
//! and feeds back. So while those are large and rising, they are filtered out. A resolved field is never touched.

use super::resolution::{UNRESOLVED, has_shape};
use super::{Context, Event, Monitor};
use crate::archive::serialise;
use crate::error::Result;
use crate::grid::Mesh;
use crate::ode::SemiDiscrete;
use crate::pencils::Pencils;
use crate::problem::Problem;
use crate::simulation::State;
use crate::space::{Smoothing, Tail, Tails, extremes};
use crate::text::{AXIS_NAMES, Timestamp};

/// The steps between looks where all tails are far below that, which is this share of it, and where they are not.
const FAR_BELOW: f64 = 0.01;
const STEPS_BETWEEN_LOOKS: [usize; 2] = [24, 2];

pub(super) struct AliasingFilter {
    tails: Tails,
    pencils: Pencils,
    watches: Vec<Watch>,
    wait: usize,
    warning: Option<String>,
}

serialise! { AliasingFilter { "watches" => watches, "wait" => wait, "warning" => warning } }

impl Monitor for AliasingFilter {
    fn on(&mut self, event: Event, context: &mut Context<'_>) -> Result<()> {
        if event == Event::Accepted && self.filter(context) {
            context.is_changed = true;
            context.ode.prescribe(context.state.time, &mut context.state.values)?;
        } else if let Event::Output { .. } = event {
            self.judge(context.state);
        }
        Ok(())
    }

    fn warnings(&self) -> &[Option<String>] {
        std::slice::from_ref(&self.warning)
    }
}

/// One field along one axis.
struct Watch {
    field: usize,
    axis: usize,
    smoothing: Smoothing,
    /// The tail at the last look, and the same as a share of the range.
    last: [f64; 2],
    /// The largest tail that has been filtered, and the time of the first.
    filtered: f64,
    since: Option<f64>,
}

serialise! { Watch { "last" => last, "filtered" => filtered, "since" => since } }

impl AliasingFilter {
    /// `None` if no given axis has high order, or if diffusion and reactions are all there is, which take nothing to the highest modes.
    pub fn new(problem: &Problem) -> Option<Self> {
        let (mesh, fields) = (&problem.mesh, &problem.fields);
        let carries = problem.general.is_some()
            || !problem.source.needs().gradients.is_empty()
            || fields.iter().any(|field| field.has_velocity());
        let axes = (0..mesh.dimension)
            .filter(|&axis| carries && mesh.is_high_order_along(axis) && !mesh.is_chosen(axis));
        let of_axis = |axis: usize| {
            let smoothing = move || Smoothing::new(axis, &mesh.whole().lines[axis]);
            let evolving =
                (0..fields.len()).filter(|&field| fields[field].evolves && fields[field].noise.is_empty());
            evolving.map(move |field| Watch {
                field,
                axis,
                smoothing: smoothing(),
                last: [f64::INFINITY; 2],
                filtered: 0.0,
                since: None,
            })
        };
        let watches: Vec<Watch> = axes.flat_map(of_axis).collect();
        (!watches.is_empty()).then(|| Self {
            tails: Tails::new(mesh),
            pencils: Pencils::new(mesh),
            watches,
            wait: 0,
            warning: None,
        })
    }

    /// Says whether it has changed the state. The past is filtered with that, so that the two agree.
    fn filter(&mut self, Context { state, history, next: spare, round_off, .. }: &mut Context<'_>) -> bool {
        self.wait = self.wait.saturating_sub(1);
        if self.wait > 0 {
            return false;
        }
        let (mesh, layout) = (&state.problem.mesh, state.problem.layout());
        let (mut has_filtered, mut largest) = (false, 0f64);
        for watch in &mut self.watches {
            let range = layout.range(watch.field);
            let mut measure = |u: &[f64]| tail(&mut self.tails, mesh, watch.axis, u);
            let mut now = measure(&state.values[range.clone()]);
            largest = largest.max(now[1]);
            let is_growing = now[1] > UNRESOLVED && now[0] > watch.last[0] && now[1] > watch.last[1];
            if is_growing && layout.magnitude(&state.values, watch.field) > round_off[watch.field] {
                for values in history.states_mut().chain([&mut state.values[..]]) {
                    watch.smoothing.apply(
                        &mut self.pencils,
                        &mut values[range.clone()],
                        &mut spare[range.clone()],
                    );
                }
                (watch.filtered, watch.since, has_filtered) =
                    (watch.filtered.max(now[0]), watch.since.or(Some(state.time)), true);
                now = measure(&state.values[range]);
            }
            watch.last = now;
        }
        self.wait = STEPS_BETWEEN_LOOKS[usize::from(largest > FAR_BELOW * UNRESOLVED)];
        has_filtered
    }

    /// Warns if what it has filtered is not small beside the fields of a state that is shown.
    fn judge(&mut self, state: &State) {
        for watch in &self.watches {
            let [low, high] =
                extremes(&state.problem.mesh, state.problem.layout().part(&state.values, watch.field));
            if let Some(since) = watch
                .since
                .filter(|_| self.warning.is_none() && watch.filtered > UNRESOLVED / 2.0 * (high - low))
            {
                let (field, axis) = (&state.problem.fields[watch.field].name, AXIS_NAMES[watch.axis]);
                self.warning = Some(format!(
                    "from t = {} on, `{field}` has been finer than the grid along {axis}, and was filtered to keep the run stable; \
                     give {axis} more intervals or a higher degree, or leave both to the run. A shock needs degree 1",
                    Timestamp(since)
                ));
            }
        }
    }
}

/// The largest along `axis`, and the same as a share of the field's range.
fn tail(tails: &mut Tails, mesh: &Mesh, axis: usize, field: &[f64]) -> [f64; 2] {
    let [low, high] = extremes(mesh, field);
    let error = Tail::largest_error(&tails.along(axis, field, high - low, None));
    [error, if has_shape([low, high]) { error / (high - low) } else { 0.0 }]
}
