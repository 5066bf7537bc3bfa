//! The amplitude of a field that passes through zero all over, as a part of a standing wave does.
//!
//! Its size says nothing then, and what is left of it may be only the errors of other fields. So it counts as the change
//! that its rate `u_t` makes in the time that this rate lasts, `|u_t / u_tt|`. For an exponential, as in a decay or a dip,
//! that is just its size. The time is at most the field's own time scale, its peak over its greatest rate, which for an
//! oscillation makes the amplitude that of its energy.

use super::taken::Taken;
use crate::archive::serialise;
use crate::compute::max_magnitude_serial;
use crate::grid::Layout;

/// The rate costs a pass over the field, so it is measured only where the amplitude may be this many times the size.
const WORTH_MEASURING: f64 = 2.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Swing {
    /// Zero unless the field is near a passage.
    pub amplitude: f64,
    /// The rate over the last step if it was measured, and the length of that step.
    rate: f64,
    dt: f64,
    greatest_rate: f64,
}

serialise! { Swing { "amplitude" => amplitude, "rate" => rate, "dt" => dt, "greatest_rate" => greatest_rate } }

impl Swing {
    /// Takes in a step that has brought a `field` from the size `before` to `size`.
    pub fn follow(&mut self, layout: &Layout, field: usize, step: Taken<'_>, [before, size, peak]: [f64; 3]) {
        let least_rate = (size - before).abs() / step.dt;
        self.greatest_rate = self.greatest_rate.max(least_rate);
        let (mut rate, mut amplitude) = (0.0, 0.0);
        if least_rate.max(self.rate) / self.greatest_rate * peak > WORTH_MEASURING * size {
            let changes =
                layout.own(step.u, field).iter().zip(layout.own(step.before, field)).map(|(a, b)| a - b);
            rate = layout.slab.ranks.max(max_magnitude_serial(changes)) / step.dt;
            self.greatest_rate = self.greatest_rate.max(rate);
        }
        // The lesser of the two rates, so that a steep exponential does not pass for more than it is.
        if let lesser = rate.min(self.rate)
            && lesser > 0.0
        {
            let lasts = lesser / (rate - self.rate).abs() * (step.dt + self.dt) / 2.0;
            amplitude = lesser * lasts.min(peak / self.greatest_rate);
        }
        *self = Self { amplitude, rate, dt: step.dt, ..*self };
    }
}
