//! The Fourier modes of fields on a periodic box.

use std::sync::Arc;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

pub(super) struct Transform {
    /// For each axis, forward and back.
    plans: Vec<[Arc<dyn Fft<f64>>; 2]>,
    lines: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Transform {
    pub fn new(shape: &[usize]) -> Self {
        let mut planner = FftPlanner::new();
        let plans: Vec<_> =
            shape.iter().map(|&len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)]).collect();
        let scratch_len =
            plans.iter().flatten().map(|plan| plan.get_inplace_scratch_len()).fold(0, usize::max);
        Self {
            plans,
            lines: vec![Complex64::ZERO; shape.iter().product()],
            scratch: vec![Complex64::ZERO; scratch_len],
        }
    }

    pub fn modes(&self) -> usize {
        self.lines.len()
    }

    pub fn forward(&mut self, fields: &[f64], modes: &mut [Complex64]) {
        modes.iter_mut().zip(fields).for_each(|(mode, &value)| *mode = value.into());
        self.apply(0, modes);
    }

    /// It spoils the `modes`.
    pub fn back(&mut self, modes: &mut [Complex64], fields: &mut [f64]) {
        self.apply(1, modes);
        let scale = (self.modes() as f64).recip();
        fields.iter_mut().zip(&*modes).for_each(|(value, mode)| *value = scale * mode.re);
    }

    fn apply(&mut self, direction: usize, fields: &mut [Complex64]) {
        for field in fields.chunks_mut(self.lines.len()) {
            // Each pass transforms the fastest axis and makes it the slowest, so the last restores the order.
            for plan in self.plans.iter().map(|plans| &plans[direction]) {
                self.lines.copy_from_slice(field);
                plan.process_with_scratch(&mut self.lines, &mut self.scratch);
                for (at, level) in field.chunks_mut(self.lines.len() / plan.len()).enumerate() {
                    level
                        .iter_mut()
                        .zip(self.lines[at..].iter().step_by(plan.len()))
                        .for_each(|(value, mode)| *value = *mode);
                }
            }
        }
    }
}
