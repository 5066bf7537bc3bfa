//! Monitors follow the steps of a run. They refuse a step, filter the state, or warn.

mod aliasing;
mod ranges;
mod resolution;
mod stored_jumps;

pub(super) use self::ranges::require_exact_in_range;
use super::State;
use crate::archive::Serialise;
use crate::error::Result;
use crate::problem::Problem;
use crate::scheme::History;
use crate::system::Discretisation;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Event {
    /// The initial state is consistent.
    Start,
    /// A step to the time `t` has left its result in `next`. An error refuses it.
    Proposed { t: f64, is_output: bool },
    /// A fixed step of `dt` has found no solution. An error names the cause.
    Failed { dt: f64 },
    /// The proposed result has become the state.
    Accepted,
    /// The user will see the state.
    Output { is_last: bool },
}

/// What a monitor sees of a run.
pub(super) struct Context<'a> {
    pub ode: &'a mut Discretisation,
    pub state: &'a mut State,
    pub history: &'a mut History,
    /// Scratch space, unless a step is proposed.
    pub next: &'a mut [f64],
    /// For each field, what its round-off adds up to if it holds little else, or else zero.
    pub round_off: &'a [f64],
    /// A monitor sets this if it changes the state.
    pub is_changed: bool,
}

pub(super) trait Monitor: Serialise + Send {
    /// All ranks call it together.
    fn on(&mut self, event: Event, context: &mut Context<'_>) -> Result<()>;

    /// The first warning of each kind.
    fn warnings(&self) -> &[Option<String>] {
        &[]
    }
}

/// Those that `problem` needs, in the order in which they are called, with their keys in a checkpoint.
pub(super) fn all_for(problem: &Problem) -> Vec<(&'static str, Box<dyn Monitor>)> {
    let mut all = vec![("ranges", Box::new(ranges::RangeMonitor::new(problem)) as _)];
    all.extend(stored_jumps::JumpMonitor::all_of(problem).into_iter().map(|own| ("", Box::new(own) as _)));
    all.extend(aliasing::AliasingFilter::new(problem).map(|own| ("aliasing", Box::new(own) as _)));
    all.push(("resolution", Box::<resolution::Resolution>::default() as _));
    all
}
