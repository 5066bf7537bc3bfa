//! Reasons to end a run before its end time.

use super::State;
use super::schedule::round_off;
use crate::error::Result;
use crate::ode::SemiDiscrete;
use crate::scheme::Past;
use crate::system::Discretisation;

/// Why a run stopped before its end time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// Nothing changes any more.
    Steady,
    /// The condition of [`Simulation::stop_when`](super::Simulation::stop_when) holds.
    Condition,
}

impl Stop {
    /// The word for it in results and summaries.
    pub fn name(self) -> &'static str {
        match self {
            Self::Steady => "steady",
            Self::Condition => "condition",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Steady, Self::Condition].into_iter().find(|stop| stop.name() == name)
    }
}

pub(super) type Condition<'a> = Box<dyn FnMut(&State) -> Result<bool> + Send + 'a>;

/// The earlier states that locating a condition interpolates from.
pub(super) const PAST_STATES: usize = 4;

/// The share of a step to which it is located.
const LOCATED_TO: f64 = 1e-12;

/// Moves `probe` to the first moment within the last step at which `condition` holds. It holds at the step's end,
/// where `past` begins.
pub(super) fn locate(
    condition: &mut Condition<'_>,
    ode: &mut Discretisation,
    past: Past<'_>,
    probe: &mut State,
) -> Result<()> {
    let (end, mut too_early, mut in_time) = (probe.time, past.times[1], 0.0);
    let mut move_to = |probe: &mut State, offset: f64| {
        past.polynomial((past.len - 1).min(PAST_STATES), offset, 0.0).write(&mut probe.values);
        probe.time = end + offset;
        ode.prescribe(probe.time, &mut probe.values)?;
        ode.make_consistent(probe.time, &mut probe.values)?;
        ode.solve_passive_fields(probe.time, &mut probe.values)
    };
    while in_time - too_early > round_off(0.0, end).max(-LOCATED_TO * past.times[1]) {
        let middle = (too_early + in_time) / 2.0;
        move_to(probe, middle)?;
        *(if condition(probe)? { &mut in_time } else { &mut too_early }) = middle;
    }
    move_to(probe, in_time)
}
