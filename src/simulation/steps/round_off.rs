//! The error that round-off in the other fields causes in a step, for a field that holds little else. Such is a velocity that is
//! zero by symmetry. No step is short enough to follow it in its own size.
//!
//! It is measured by taking a step again from a state whose last digits are changed (Vignes, Math. Comput. Simul. 35, 1993).

use crate::archive::serialise;
use crate::grid::Layout;
use crate::memory;
use crate::problem::ShortVec;
use crate::simulation::jitter::{JITTER, write_jittered};

/// A change of each value by up to this share must have a far larger effect than round-off has. Otherwise that is the effect of a
/// jump in the data.
const LARGE_JITTER: f64 = 1e-9;

/// An error estimate of high order makes up to this many times as much of round-off.
const MARGIN: f64 = 30.0;

/// The first look comes after so many rejections, which take a step down by as many decades.
const REJECTIONS_BEFORE_A_LOOK: usize = 4;

/// While a field is held to its round-off, that is measured anew after so many attempts, or once the step has doubled or halved.
const ATTEMPTS_BETWEEN_LOOKS: usize = 32;

#[derive(Default)]
pub(in crate::simulation) struct RoundOffWatch {
    /// The step of the last look, and the attempts since.
    dt: f64,
    age: usize,
    /// The rejections in all, and as of the last look.
    rejections: [usize; 2],
    /// A changed state, and the result of a step from it.
    workspace: [Vec<f64>; Self::STATES],
}

serialise! { RoundOffWatch { "dt" => dt, "age" => age, "rejections" => rejections } }

impl RoundOffWatch {
    /// The states that it keeps for a problem of several components.
    pub const STATES: usize = 2;

    /// It gets its workspace now, so that no step allocates.
    pub fn new(layout: &Layout) -> Self {
        let len = if layout.components() > 1 { layout.len() } else { 0 };
        Self { workspace: [(); Self::STATES].map(|()| memory::zeros(len)), ..Self::default() }
    }

    /// Takes in an attempt of `dt`, and says whether to look. Unless some field `is_held` to its round-off, looks grow ever rarer.
    pub fn is_due(&mut self, dt: f64, is_rejected: bool, is_held: bool) -> bool {
        let [all, before] = &mut self.rejections;
        (*all, self.age) = (*all + usize::from(is_rejected), self.age + 1);
        let is_old = self.age > ATTEMPTS_BETWEEN_LOOKS || dt.max(self.dt) >= 2.0 * dt.min(self.dt);
        let is_due = if is_held { is_old } else { *all >= REJECTIONS_BEFORE_A_LOOK.max(2 * *before) };
        if is_due {
            (self.dt, self.age, *before) = (dt, 0, *all);
        }
        is_due
    }

    /// For each component, the floor under its error in the step from `u` to `next`, or zero if that is below what is `allowed`.
    /// `step(from, to)` takes the step again, and says whether it has a result.
    pub fn look(
        &mut self,
        layout: &Layout,
        [u, next]: [&[f64]; 2],
        allowed: impl Fn(usize) -> f64,
        mut step: impl FnMut(&[f64], &mut [f64]) -> bool,
    ) -> ShortVec<f64> {
        self.workspace.iter_mut().for_each(|state| memory::provide(state, u.len()));
        let [from, to] = &mut self.workspace;
        let mut effects = |jitter: f64| {
            let mut effects = ShortVec::from_elem(0.0, layout.components());
            write_jittered(layout, u, jitter, from);
            if step(from, to) {
                crate::compute::update(to, [next], |moved, [next]| moved - next);
                layout.magnitudes(to, &mut effects);
            }
            effects
        };
        let mut floors = effects(JITTER);
        for (component, floor) in floors.iter_mut().enumerate() {
            *floor = if MARGIN * *floor > allowed(component) { MARGIN * *floor } else { 0.0 };
        }
        if floors.iter().any(|&floor| floor > 0.0) {
            for (floor, large) in floors.iter_mut().zip(effects(LARGE_JITTER)) {
                *floor = if large > (LARGE_JITTER / JITTER).sqrt() * *floor / MARGIN { *floor } else { 0.0 };
            }
        }
        floors
    }
}
