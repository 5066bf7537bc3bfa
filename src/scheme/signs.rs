//! Keeps a density from dipping below zero by the error of an adaptive step.

use super::System;
use crate::compute::update;
use crate::error::Result;

/// Dips up to this many times the tolerance count as error.
const NOISE: f64 = 10.0;

impl System {
    /// In fields that have sharp fronts and were nowhere negative `before`, raises small negative values of `after`
    /// to zero, but only where the equation itself would not take a zero downwards.
    pub(crate) fn restore_signs(
        &mut self,
        t: f64,
        before: &[f64],
        after: &mut [f64],
        weights: &[f64],
    ) -> Result<()> {
        let (len, own, ranks) = (self.problem.mesh.len(), self.slab().own_nodes(), self.slab().ranks);
        let has_negative = |values: &[f64]| {
            ranks.any(values[own.clone()].iter().fold(false, |any, &value| any | (value < 0.0)))
        };
        for (number, weight) in weights.iter().enumerate() {
            let range = number * len..(number + 1) * len;
            let has_fronts = self.fields[number].diffusion.is_nonlinear()
                || self.problem.fields[number].has_limited_flow();
            if !has_fronts || !has_negative(&after[range.clone()]) || has_negative(&before[range.clone()]) {
                continue;
            }
            let [mut raised, mut rate] = std::mem::take(&mut self.sign_work);
            [&mut raised, &mut rate].into_iter().for_each(|work| work.resize(after.len(), 0.0));
            update(&mut raised, [after], |_, [value]| value);
            update(&mut raised[range.clone()], [], |value, []| value.max(0.0));
            let outcome = self.rate(t, &raised, &mut rate);
            let noise = -NOISE / weight;
            let cleaned = |value: f64, [rate]: [f64; 1]| {
                if (noise..0.0).contains(&value) && rate >= 0.0 { 0.0 } else { value }
            };
            let operator = &self.fields[number].diffusion.operator;
            operator.conserving(&mut after[range.clone()], |after| update(after, [&rate[range]], cleaned));
            self.sign_work = [raised, rate];
            outcome?;
        }
        Ok(())
    }
}
