//! How the error of the run stands to its distance from the companion. The equations carry and amplify the local errors of both alike,
//! so their global errors have the ratio of those, and Richardson's rule does the rest.

/// The error is taken as so many times what that rule gives, for the scatter of the ratio: at degree 1 (Roache, Annu. Rev. Fluid Mech. 29, 1997), and at high order.
const MARGINS: [f64; 2] = [1.25, 1.5];

/// The least ratio that is believed: that of order 2 at degree 1, and at high order one that leaves room for the errors in time.
const LEAST_RATIOS: [f64; 2] = [0.25, 0.02];

/// The lowest order in the intervals, which is about that of a contact discontinuity.
pub(super) const LOWEST_ORDER: f64 = 0.7;

/// What a singular point or a rough moment leaves falls only as a low power of the nodes, and so has about this ratio.
const RATIO_IF_ROUGH: f64 = 1.0 / 3.0;

/// What is known of a state. All are shares of the fields' sizes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Evidence {
    /// What the run and the companion leave out between their nodes, and their tolerances in time.
    pub in_space: [f64; 2],
    pub in_time: [f64; 2],
    /// The same as `in_space` for the earlier state in which the companion has left out the most.
    pub earlier: [f64; 2],
    /// The most that may be left of local errors that have not been compared.
    pub rough: f64,
    pub distance: f64,
    pub is_high_order: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Convergence {
    /// The error of the run over that of the companion.
    ratio: f64,
    is_high_order: bool,
    /// The tolerance in time, if the state has errors of steps.
    of_steps: f64,
}

impl Evidence {
    /// Unless the state `has_steps`, the tolerances in time only outweigh local errors that are too small to tell.
    pub fn convergence(self, has_steps: bool) -> Convergence {
        // At degree 1, sags that hardly fall are noise, or belong to something that neither run resolves. They tell no order.
        let of_sags = self.in_space[0] / self.in_space[1];
        let tells = self.is_high_order || of_sags < (-LOWEST_ORDER / 2.0).exp2();
        let [mut own, mut other] =
            [0, 1].map(|run| if tells { self.in_space[run] } else { 0.0 } + self.in_time[run]);
        // What the present errors do not explain of the distance is left of earlier ones, as far as those go, and else amplified.
        for [of_run, of_companion] in [[self.rough, self.rough / RATIO_IF_ROUGH], self.earlier] {
            let left = (self.distance - other).clamp(0.0, of_companion);
            let ratio = if of_run.is_finite() { of_run / of_companion } else { RATIO_IF_ROUGH };
            if left > 0.0 {
                (own, other) = (own + ratio * left, other + left);
            }
        }
        let mut ratio = own / other;
        // At degree 1, what a kink sheds adds up to far more than it sags.
        if tells && !self.is_high_order {
            ratio = ratio.max(of_sags);
        }
        Convergence {
            ratio: ratio.clamp(LEAST_RATIOS[usize::from(self.is_high_order)], (-LOWEST_ORDER).exp2()),
            is_high_order: self.is_high_order,
            of_steps: if has_steps { self.in_time[0] } else { 0.0 },
        }
    }

    /// The same for numbers such as integrals, in which the errors in space may cancel and leave only the others.
    pub fn convergence_of_numbers(self, has_steps: bool) -> Convergence {
        let of_others =
            if self.rough.is_finite() { self.in_time[0] / self.in_time[1] } else { RATIO_IF_ROUGH };
        let own = self.convergence(has_steps);
        Convergence { ratio: own.ratio.max(of_others), ..own }
    }
}

impl Convergence {
    /// The error of something of this `size` that lies at this `distance` from the companion's.
    ///
    /// The errors of the last few steps are not in proportion to their tolerance, so a distance counts in full up to that.
    pub fn error(self, distance: f64, size: f64) -> f64 {
        (MARGINS[usize::from(self.is_high_order)] * self.ratio / (1.0 - self.ratio) * distance)
            .max(distance.min(self.of_steps * size))
    }

    /// The same for a field that leaves out so much between its nodes. At high order the two are largest in different places.
    pub fn error_of_field(self, local: f64, distance: f64, size: f64) -> f64 {
        let carried = self.error(distance, size);
        if self.is_high_order { local.hypot(carried) } else { local + carried }
    }

    /// In the intervals, at degree 1.
    pub fn order(self) -> f64 {
        -self.ratio.log2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_that_are_amplified_alike_are_estimated_with_the_margin() {
        for (own, other, gain) in [(1e-5, 1e-4, 1.0), (1e-5, 4e-4, 300.0), (1e-5, 3e-5, 10.0)] {
            let evidence = Evidence {
                in_space: [own, other],
                in_time: [1e-12, 2e-11],
                distance: gain * (other - own),
                is_high_order: true,
                ..Evidence::default()
            };
            let error = evidence.convergence(false).error(evidence.distance, 1.0);
            assert!((error / (gain * own) - MARGINS[1]).abs() < 1e-3, "{error}");
        }
    }
}
