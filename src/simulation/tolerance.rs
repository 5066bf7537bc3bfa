//! From one relative tolerance to the error that a step may make in each field.

use crate::archive::keep;
use crate::error::{Error, Result};
use crate::grid::Layout;
use crate::ode::SemiDiscrete;
use crate::stopwatch::Lap;
use crate::system::Discretisation;
use crate::text::Short;

pub(super) const DEFAULT: f64 = 1e-6;

/// A field that decays keeps this share of its peak as its scale.
pub(super) const SHARE_OF_PEAK: f64 = 0.01;

/// A field that grows from nothing may count on the size that it will have after this share of the run, up to so many
/// times its present one.
const ANTICIPATED_SHARE: f64 = 0.01;
const MOST_ANTICIPATION: f64 = 1e3;

/// The error of one step as a share of the default tolerance.
const LOCAL_SHARE: f64 = 0.25;

/// A smaller tolerance means more steps, whose errors add up. At order 5 this power makes up for that, and a
/// larger tolerance gains at most the factor.
const TIGHTENING_POWER: f64 = 0.17;
const MOST_LOOSENING: f64 = 2.0;

/// Below the first, round-off is the error. Above the second, estimates are no longer asymptotic.
const LOCAL_RANGE: [f64; 2] = [2e-14, 5e-4];

/// A field with no scale yet may come to life in a step of up to this many of the shortest.
const SHORTEST_STEPS_TO_WAKE: f64 = 4.0;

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

keep! { Tolerance { "fields" => fields } }

#[derive(Clone, Copy, Default)]
struct FieldScale {
    size: f64,
    /// The scale never falls below this.
    floor: f64,
    /// How fast the size last grew, for a field that started from nothing.
    growth: Option<f64>,
}

keep! { FieldScale { "size" => size, "floor" => floor, "growth" => growth } }

impl Tolerance {
    pub fn new(tolerance: f64, fields: usize) -> Self {
        let tightening = (tolerance / DEFAULT).powf(TIGHTENING_POWER).min(MOST_LOOSENING);
        let local = (LOCAL_SHARE * tolerance * tightening).clamp(LOCAL_RANGE[0], LOCAL_RANGE[1]);
        Self { local, fields: vec![FieldScale::default(); fields], weights: vec![0.0; fields] }
    }

    /// Takes the scales from the state `u`, and for fields that are zero from their boundary data over `span`.
    pub fn start(&mut self, ode: &mut Discretisation, t: f64, span: f64, u: &[f64], spare: &mut [f64]) {
        // The looks are spaced so as not to fall on the zeros of data whose period divides the run.
        const LOOKS: u32 = 7;
        const SPACING: f64 = 1.0 / 7.3;
        for (number, (scale, field)) in self.fields.iter_mut().zip(ode.problem.fields.iter()).enumerate() {
            let size = ode.layout().magnitude(u, number);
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
                ode.prescribe(t + span * f64::from(look) * SPACING, spare).ok();
                for (number, scale) in
                    self.fields.iter_mut().enumerate().filter(|(_, scale)| scale.size == 0.0)
                {
                    scale.floor = scale.floor.max(SHARE_OF_PEAK * ode.layout().magnitude(spare, number));
                }
            }
        }
    }

    /// Takes in the state `u`, which a step of `dt` led to.
    pub fn follow(&mut self, layout: &Layout, u: &[f64], dt: f64) {
        let _lap = Lap::start("error estimates", 8 * u.len());
        for (number, scale) in self.fields.iter_mut().enumerate() {
            let size = layout.magnitude(u, number);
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
            let anticipated = field.growth.map_or(0.0, |growth| {
                (ANTICIPATED_SHARE * span * growth).min(MOST_ANTICIPATION * field.size)
            });
            *weight = match field.size.max(field.floor).max(anticipated) {
                // A field with no scale yet may come to life only in a step too short to matter.
                0.0 if dt <= (self.local * span).max(SHORTEST_STEPS_TO_WAKE * shortest) => 0.0,
                scale => (self.local * leniency * scale).recip().min(f64::MAX),
            };
        }
    }
}
