//! How far down a field that has decayed is followed in its own size.
//!
//! Errors that are small beside a field's peak matter if it grows again, or if the answer is its small value. So it is
//! followed to the round-off of its peak, and on to the smallest numbers if its source may make it grow. Round-off in
//! the data, as in `1 - exp(u)`, ends that sooner.

use super::feedback::{Feedback, at_node};
use super::jitter::write_jittered;
use super::taken::Taken;
use crate::archive::serialise;
use crate::compute::update;
use crate::ode::SemiDiscrete;
use crate::problem::Problem;
use crate::system::Discretisation;
use crate::text::{Short, Timestamp};

/// A field below this share of its peak has decayed. Above it, round-off and a passage through zero are no concern.
pub(super) const SHARE_OF_PEAK: f64 = 0.01;

/// Errors that are 1e-14 of this are still normal numbers.
pub(super) const SMALLEST_SIZE: f64 = 1e-290;

/// Noise is measured each time a field has fallen by this factor, from this share of its peak on.
const FALL_BETWEEN_LOOKS: f64 = 30.0;
const NOISY_BELOW: f64 = 1e-3;

/// The fourth differences of the data, at this relative spacing, are round-off and nothing else (Moré and Wild,
/// *Estimating computational noise*, SIAM J. Sci. Comput. 33, 2011).
const NOISE_SPACING: f64 = 1e-4;
const FOURTH_DIFFERENCE: [f64; 5] = [1.0, -4.0, 6.0, -4.0, 1.0];

/// The estimate of order 6 makes about this many times as much of noise as a fourth difference does.
const NOISE_GAIN: f64 = 4.0;

/// Growth is looked for with the other fields this many times larger and smaller, and at so many later times.
pub(super) const OTHERS_REACH: f64 = 100.0;
const LATER_TIMES: u32 = 16;

/// How often a field that is no longer followed is looked at for growth.
const STEPS_BETWEEN_LOOKS: usize = 8;

pub(super) struct Decay {
    fields: Vec<Descent>,
    /// The user's `scale` of each field.
    given: Vec<Option<f64>>,
    /// Three states, once a field has decayed.
    workspace: [Vec<f64>; 3],
    pub warning: Option<String>,
}

serialise! { Decay { "fields" => fields, "warning" => warning } }

#[derive(Clone, Copy, Default)]
struct Descent {
    /// The round-off in the field's rate and in its boundary values, and the size at which that was measured.
    noise: [f64; 2],
    measured_at: Option<f64>,
    /// The size below which it is not followed, once that is settled, and the steps that it has been there.
    floor: Option<f64>,
    steps_below: usize,
}

serialise! { Descent { "noise" => noise, "measured_at" => measured_at, "floor" => floor, "steps_below" => steps_below } }

impl Decay {
    pub fn new(problem: &Problem) -> Self {
        let components = problem.state_layout().components();
        Self {
            fields: vec![Descent::default(); components],
            given: (0..components).map(|component| problem.scale_of(component)).collect(),
            workspace: Default::default(),
            warning: None,
        }
    }

    pub fn restart(&mut self) {
        self.fields.fill(Descent::default());
    }

    /// The least size that a field counts as having.
    pub fn floor(&self, field: usize) -> f64 {
        self.given[field].or(self.fields[field].floor).unwrap_or(0.0)
    }

    /// False if a field is known to stay down once it has decayed, or if its small values do not matter.
    pub fn may_grow_again(&self, field: usize) -> bool {
        self.given[field].is_none() && self.fields[field].floor.is_none_or(|floor| floor == SMALLEST_SIZE)
    }

    /// The error that round-off in the data seems to make in a step of `dt`.
    pub fn noise(&self, field: usize, dt: f64) -> f64 {
        let [of_rate, of_values] = self.fields[field].noise;
        NOISE_GAIN * (dt * of_rate + of_values)
    }

    /// Follows a field that reaches zero in a finite time no further than `floor`, since the clock cannot.
    pub fn let_vanish(&mut self, field: usize, floor: f64) {
        self.fields[field].floor = Some(self.floor(field).max(floor));
    }

    /// Takes in a step. `decayed(field)` gives the size and the peak of a field that has decayed.
    pub fn follow(
        &mut self,
        ode: &mut Discretisation,
        step: Taken<'_>,
        decayed: impl Fn(usize) -> Option<[f64; 2]>,
    ) {
        for field in 0..self.fields.len() {
            let Some([size, peak]) = decayed(field) else {
                self.fields[field] = Descent::default();
                continue;
            };
            let Descent { measured_at, floor, .. } = self.fields[field];
            let is_followed = size > self.floor(field);
            if is_followed && size < measured_at.map_or(NOISY_BELOW * peak, |then| then / FALL_BETWEEN_LOOKS)
            {
                let (noise, own) = (self.measure_noise(ode, step, field), &mut self.fields[field]);
                // Data that no longer change at all have come down to their last digit.
                own.noise = std::array::from_fn(|at| if noise[at] > 0.0 { noise[at] } else { own.noise[at] });
                own.measured_at = Some(size);
            }
            if self.given[field].is_some() {
                continue;
            }
            let shallow = peak * if step.is_unwatched { SHARE_OF_PEAK } else { f64::EPSILON };
            if floor.is_none() && size < shallow {
                let may_grow = may_grow(ode, step, field, |other| decayed(other).is_some());
                self.fields[field].floor =
                    Some(if may_grow { SMALLEST_SIZE } else { shallow.max(SMALLEST_SIZE) });
            }
            if !is_followed && size > 0.0 && self.warning.is_none() {
                self.fields[field].steps_below += 1;
                if self.fields[field].steps_below.is_multiple_of(STEPS_BETWEEN_LOOKS) || step.t >= step.end {
                    self.warn_of_growth(ode, step, field, size, |other| decayed(other).is_some());
                }
            }
        }
    }

    fn workspace(&mut self, ode: &Discretisation) -> &mut [Vec<f64>; 3] {
        self.workspace.iter_mut().for_each(|state| state.resize(ode.layout().len(), 0.0));
        &mut self.workspace
    }

    /// A kink shows in the differences too, but on only one side of the state.
    fn measure_noise(&mut self, ode: &mut Discretisation, step: Taken<'_>, field: usize) -> [f64; 2] {
        let (layout, [moved, data, differences]) = (ode.layout().clone(), self.workspace(ode));
        let mut on_one_side = |side: f64, of_values: bool| {
            differences.fill(0.0);
            for (at, weight) in FOURTH_DIFFERENCE.into_iter().enumerate() {
                let shift = side * NOISE_SPACING * (at + 1) as f64;
                write_jittered(&layout, step.u, shift, moved);
                data.fill(0.0);
                let globals = ode.problem.layout().len()..;
                data[globals.clone()].copy_from_slice(&moved[globals]);
                let t = step.t + shift * step.dt;
                // Data that fail are reported by the step that meets them.
                if of_values { ode.prescribe(t, data) } else { ode.write_given_rate(t, moved, data) }.ok();
                update(differences, [data], |sum, [value]| sum + weight * value);
            }
            let is_given = !of_values || ode.problem.global_at(field).is_none();
            Some(layout.magnitude(differences, field))
                .filter(|noise| noise.is_finite() && is_given)
                .unwrap_or(0.0)
        };
        [false, true].map(|of_values| on_one_side(1.0, of_values).min(on_one_side(-1.0, of_values)))
    }

    fn warn_of_growth(
        &mut self,
        ode: &mut Discretisation,
        step: Taken<'_>,
        field: usize,
        size: f64,
        has_decayed: impl Fn(usize) -> bool,
    ) {
        // Diffusion and flow can outweigh the source, so the field must also be seen to gain at its peak.
        let [_, _, rate] = self.workspace(ode);
        if ode.rate(step.t, step.u, rate).is_err() {
            return;
        }
        let (layout, notable) = (ode.layout().clone(), (step.end - step.t).max(step.dt).recip());
        let peak = layout.find_largest(field..field + 1, |_, entry| [step.u[entry], 0.0, 0.0]);
        let doubled_gain = 2.0 * layout.value_at(rate, peak) / layout.value_at(step.u, peak);
        let is_near_peak = |node: usize| 2.0 * at_node(layout.part(step.u, field), node).abs() > size;
        let feedback =
            (doubled_gain > notable).then(|| Feedback::new(ode, (step.t, step.u), field, has_decayed));
        if feedback.is_some_and(|feedback| {
            feedback.outgrows(ode, notable, is_near_peak)
                && !feedback.outgrows(ode, doubled_gain, is_near_peak)
        }) {
            self.warning = Some(format!(
                "at t = {} `{}` grows again from {}, but it was followed only down to {}, so its size is not known; \
                 give it a smaller `scale`, or solve for its logarithm",
                Timestamp(step.t),
                ode.problem.name_of(field),
                Short(size),
                Short(self.floor(field))
            ));
        }
    }
}

/// Whether the source may make `field` grow by a factor e in the rest of the run.
fn may_grow(
    ode: &mut Discretisation,
    step: Taken<'_>,
    field: usize,
    has_decayed: impl Fn(usize) -> bool,
) -> bool {
    let (layout, mut state) = (ode.layout().clone(), step.u.to_vec());
    let others = || (0..layout.components()).filter(|&other| !has_decayed(other));
    let factors = [1.0, OTHERS_REACH, OTHERS_REACH.recip()];
    factors.iter().take(if others().count() > 0 { factors.len() } else { 1 }).any(|factor| {
        for other in others() {
            update(layout.part_mut(&mut state, other), [layout.part(step.u, other)], |_, [u]| factor * u);
        }
        later_times(ode, step).any(|t| {
            Feedback::new(ode, (t, &state), field, &has_decayed).outgrows(
                ode,
                (step.end - step.t).recip(),
                |_| true,
            )
        })
    })
}

/// The time after `step`, and some later ones if the source changes with time. Their spacing falls in step with no period,
/// and spans the decades of a run without an end.
pub(super) fn later_times(ode: &Discretisation, step: Taken<'_>) -> impl Iterator<Item = f64> + use<> {
    let Taken { t, dt, end, .. } = step;
    (0..=if ode.terms.source.needs().time || ode.problem.is_bordered() { LATER_TIMES } else { 0 }).map(
        move |look| {
            let share = (f64::from(look) / f64::from(LATER_TIMES)).powf(std::f64::consts::SQRT_2);
            t + if end.is_finite() { share * (end - t) } else { dt * f64::from(look).exp() }
        },
    )
}
