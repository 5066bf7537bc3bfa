//! From one relative tolerance to the error that a step may make in each field.

use crate::archive::keep_fields;
use crate::error::{Error, Result};
use crate::grid::Slab;
use crate::scheme::System;
use crate::stopwatch::Lap;
use crate::text::Short;

pub(super) const DEFAULT: f64 = 1e-6;

/// A field that decays keeps this share of its peak as its scale.
const SHARE_OF_PEAK: f64 = 0.01;

/// How far a field that grows from nothing may count on its future size.
const MOST_ANTICIPATION: f64 = 1e3;

pub(super) fn check(tolerance: f64) -> Result<f64> {
    let message = || format!("the tolerance must lie between 1e-12 and 0.1, not {}", Short(tolerance));
    Some(tolerance)
        .filter(|tolerance| (1e-12..=0.1).contains(tolerance))
        .ok_or_else(|| Error::at_key("time.tolerance", message()))
}

pub(super) struct Tolerance {
    /// The relative error of one step.
    pub local: f64,
    fields: Vec<FieldScale>,
    pub weights: Vec<f64>,
}

keep_fields! { Tolerance { fields } }

#[derive(Clone, Copy, Default)]
struct FieldScale {
    size: f64,
    /// The scale never falls below this.
    floor: f64,
    /// How fast the size last grew, for a field that started from nothing.
    growth: Option<f64>,
}

keep_fields! { FieldScale { size, floor, growth } }

impl Tolerance {
    pub fn new(tolerance: f64, fields: usize) -> Self {
        // A smaller tolerance means more steps, whose errors add up. At order 5 this power makes up for that.
        let local = (0.25 * tolerance * (tolerance / DEFAULT).powf(0.17).min(2.0)).clamp(2e-14, 5e-4);
        Self { local, fields: vec![FieldScale::default(); fields], weights: vec![0.0; fields] }
    }

    /// Takes the scales from the state `u`, and for fields that are zero from their boundary data over `span`.
    pub fn start(&mut self, system: &mut System, t: f64, span: f64, u: &[f64], spare: &mut [f64]) {
        const LOOKS: u32 = 7;
        let len = u.len() / self.fields.len();
        for ((scale, u), field) in self.fields.iter_mut().zip(u.chunks(len)).zip(system.problem.fields.iter())
        {
            let size = system.slab().max_magnitude(u);
            *scale = FieldScale {
                size,
                floor: field.scale.unwrap_or(SHARE_OF_PEAK * size),
                growth: (size == 0.0).then_some(0.0),
            };
        }
        if self.fields.iter().any(|scale| scale.floor == 0.0) {
            spare.fill(0.0);
            for look in 1..=LOOKS {
                // Data that fail at some time are reported when the run gets there.
                system.impose_boundary(t + span * f64::from(look) / (f64::from(LOOKS) + 0.3), spare).ok();
                for (scale, data) in
                    self.fields.iter_mut().zip(spare.chunks(len)).filter(|(scale, _)| scale.size == 0.0)
                {
                    scale.floor = scale.floor.max(SHARE_OF_PEAK * system.slab().max_magnitude(data));
                }
            }
        }
    }

    /// Takes in the state `u`, which a step of `dt` led to.
    pub fn follow(&mut self, slab: &Slab, u: &[f64], dt: f64) {
        let _lap = Lap::start("error estimates", 8 * u.len());
        let len = u.len() / self.fields.len();
        for (scale, u) in self.fields.iter_mut().zip(u.chunks(len)) {
            let size = slab.max_magnitude(u);
            *scale = FieldScale {
                size,
                floor: scale.floor.max(SHARE_OF_PEAK * size),
                growth: scale.growth.map(|_| (size - scale.size) / dt),
            };
        }
    }

    /// Sets the weights for a step of `dt`, which cannot be less than `shortest`, in a run of length `span`.
    /// `leniency` widens the tolerance.
    pub fn weigh(&mut self, dt: f64, shortest: f64, span: f64, leniency: f64) {
        for (weight, field) in self.weights.iter_mut().zip(&self.fields) {
            let anticipated =
                field.growth.map_or(0.0, |growth| (0.01 * span * growth).min(MOST_ANTICIPATION * field.size));
            *weight = match field.size.max(field.floor).max(anticipated) {
                // A field with no scale yet may come to life only in a step too short to matter.
                0.0 if dt <= (self.local * span).max(shortest) => 0.0,
                scale => (self.local * leniency * scale).recip().min(f64::MAX),
            };
        }
    }
}
