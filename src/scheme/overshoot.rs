//! Notices that the corrector of Algorithm 2 has become unstable, long before anything overflows.
//!
//! In a sound step the correction is far smaller than the predictor's change. An unstable mode turns
//! that round and grows. Sudden forcing can look alike, so the spectral bounds have the last word.

use crate::archive::serialise;
use crate::compute::{SharedMax, max_magnitude_serial};
use crate::error::Result;
use crate::ode::SemiDiscrete;

/// A correction above this share of the predictor's change is suspect.
const SUSPECT_SHARE: f64 = 0.5;

/// How long corrections must stay suspect, and how much they must grow meanwhile.
const SUSPECT_STEPS: usize = 3;
const SUSPECT_GROWTH: f64 = 30.0;

pub(crate) struct OvershootMonitor {
    fields: Vec<FieldWatch>,
}

serialise! { OvershootMonitor { "fields" => fields } }

#[derive(Default)]
struct FieldWatch {
    change: SharedMax,
    correction: SharedMax,
    streak: usize,
    first_correction: f64,
}

serialise! { FieldWatch { "streak" => streak, "first_correction" => first_correction } }

impl OvershootMonitor {
    pub fn new(components: usize) -> Self {
        Self { fields: (0..components).map(|_| FieldWatch::default()).collect() }
    }

    /// Takes in one block of the old, the predicted and the corrected state.
    #[inline(always)]
    pub fn record(&self, field: usize, old: &[f64], predicted: &[f64], corrected: &[f64]) {
        let watch = &self.fields[field];
        watch.change.raise(max_magnitude_serial(predicted.iter().zip(old).map(|(a, b)| a - b)));
        watch.correction.raise(max_magnitude_serial(corrected.iter().zip(predicted).map(|(a, b)| a - b)));
    }

    /// Ends a step that reached `t`, with an error if it was unstable.
    pub fn judge(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        predicted: &[f64],
        corrected: &[f64],
    ) -> Result<()> {
        let mut growing = None;
        for (field, watch) in self.fields.iter_mut().enumerate() {
            let [change, correction] =
                ode.layout().slab.ranks.maxima([watch.change.take(), watch.correction.take()]);
            watch.streak = if correction > SUSPECT_SHARE * change { watch.streak + 1 } else { 0 };
            if watch.streak == 1 {
                watch.first_correction = correction;
            }
            if watch.streak >= SUSPECT_STEPS && correction > SUSPECT_GROWTH * watch.first_correction {
                watch.streak = 0;
                growing = Some(field);
            }
        }
        let Some(field) = growing else { return Ok(()) };
        let bounds = ode.spectral_bounds(t, predicted);
        if dt <= bounds.cfl_step().min(bounds.decay_step()).min(bounds.flow_step()) {
            return Ok(());
        }
        let spot =
            ode.layout().find_largest(field..field + 1, |_, at| [corrected[at] - predicted[at], 0.0, 0.0]);
        Err(ode.blow_up(t, spot))
    }

    pub fn reset(&mut self) {
        self.fields.iter_mut().for_each(|watch| watch.streak = 0);
    }
}
