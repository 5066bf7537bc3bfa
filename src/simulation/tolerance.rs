//! From one relative tolerance to the error that a step may make in each field.

use super::accumulation::Accumulation;
use super::decay::{Decay, SHARE_OF_PEAK};
use super::promise::{promised_size, sizes_under_load, time_to_saturate};
use super::swing::Swing;
use super::taken::Taken;
use crate::archive::{Archive, Serialise, serialise};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::ode::SemiDiscrete;
use crate::problem::ShortVec;
use crate::stopwatch::Lap;
use crate::system::Discretisation;
use crate::text::Short;

pub(super) const DEFAULT: f64 = 1e-6;
pub(super) const LEAST: f64 = 1e-12;

/// A larger one acts like this, by [`LOCAL_RANGE`].
pub(super) const LOOSEST_IN_EFFECT: f64 = 1e-3;

/// A field that grows from nothing may count on the size that it will have after this share of the run, up to so many
/// times its present one.
const ANTICIPATED_SHARE: f64 = 0.01;
const MOST_ANTICIPATION: f64 = 1e3;

/// If it grows faster than this power of the time, the data are asked how far it will get, and again after this growth.
const STEEP_POWER: f64 = 10.0;
const GROWTH_BETWEEN_PROMISES: f64 = 1e3;

/// The error of one step as a share of the default tolerance.
const LOCAL_SHARE: f64 = 0.25;

/// A smaller tolerance means more steps, whose errors add up. At order 5 this power makes up for that, and a
/// larger tolerance gains at most the factor.
const TIGHTENING_POWER: f64 = 0.17;
const MOST_LOOSENING: f64 = 2.0;

/// Below the first, round-off is the error. Above the second, estimates are no longer asymptotic.
const LOCAL_RANGE: [f64; 2] = [2e-14, 5e-4];

/// A field that falls below this share in a step that can hardly be shorter is about to reach zero.
const VANISHING: f64 = 0.99;

/// A field with no scale yet may come to life in a step of up to this many of the shortest.
const SHORTEST_STEPS_TO_WAKE: f64 = 4.0;

/// An error in the rate of a wave becomes one in the wave itself within a radian, which takes at most about this many steps.
const STEPS_IN_A_RADIAN: f64 = 10.0;

/// What stands for the default where the run chooses the grid, which then sets the tolerance of each pass itself. A result is known by it.
pub(crate) fn tolerance_for(mesh: &Mesh) -> Option<f64> {
    mesh.choice.map(|choice| (choice.tolerance / 10.0).clamp(LEAST, DEFAULT))
}

/// One that surely makes a run with this `tolerance` more accurate, where that can be.
pub(crate) fn tenth_of_tolerance(tolerance: Option<f64>) -> f64 {
    (tolerance.unwrap_or(DEFAULT).min(LOOSEST_IN_EFFECT) / 10.0).max(LEAST)
}

pub(super) fn check(tolerance: f64) -> Result<f64> {
    let message = || format!("the tolerance must lie between 1e-12 and 0.1, not {}", Short(tolerance));
    Some(tolerance)
        .filter(|tolerance| (LEAST..=0.1).contains(tolerance))
        .ok_or_else(|| Error::at_key("time.tolerance", message()))
}

pub(super) struct Tolerance {
    /// The relative error of one step in a short run.
    nominal: f64,
    accumulation: Accumulation,
    fields: Vec<FieldScale>,
    swings: Vec<Swing>,
    /// Each field that was added as a time derivative, with the one that it is of.
    rates: Vec<(usize, usize)>,
    /// For a wave that a load sets going, the size that the work of that gives it. It is zero for any other field.
    pub under_load: Vec<f64>,
    pub decay: Decay,
    /// The largest magnitude of each field in the last state.
    pub sizes: Vec<f64>,
    pub weights: Vec<f64>,
    /// For each field, by how much its errors at the end of the last attempt are expected to grow.
    pub amplifications: Vec<f64>,
    /// For each field that holds little but round-off, the error that this causes in a step. It is zero for the others.
    pub round_off: Vec<f64>,
    /// The sum of that over all steps.
    pub round_off_so_far: Vec<f64>,
}

impl Serialise for Tolerance {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "fields" => fields, "accumulation" => accumulation, "decay" => decay, "amplifications" => amplifications);
        self.swings = archive.added("swings", std::mem::take(&mut self.swings))?;
        self.swings.resize(self.fields.len(), Swing::default());
        for (key, errors) in [
            ("round_off", &mut self.round_off),
            ("round_off_so_far", &mut self.round_off_so_far),
            ("under_load", &mut self.under_load),
            ("weights", &mut self.weights),
        ] {
            *errors = archive.added(key, std::mem::take(errors))?;
            errors.resize(self.fields.len(), 0.0);
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Default)]
struct FieldScale {
    size: f64,
    /// [`SHARE_OF_PEAK`] of the largest size so far, or of that which the data promise.
    of_peak: f64,
    /// Whether the field is yet to reach that.
    is_rising: bool,
    /// How fast the size last grew, for a field that started from nothing. That is less if its own source is about to stop it.
    growth: Option<f64>,
    /// Its size when the data were last asked for a promise.
    asked_at: f64,
}

serialise! { FieldScale {
    "size" => size,
    "floor" => of_peak,
    "is_rising" => is_rising,
    "growth" => growth,
    "asked_at" => asked_at,
} }

impl FieldScale {
    fn anticipated(&self, foresight: f64) -> f64 {
        self.growth.map_or(0.0, |growth| (foresight * growth).min(MOST_ANTICIPATION * self.size))
    }
}

/// What lets a step make more than its usual error.
#[derive(Clone, Copy)]
pub(super) struct Slack {
    /// A factor on the tolerance.
    pub leniency: f64,
    /// The time for which a field that grows from nothing can count on growing on.
    pub foresight: f64,
}

impl Slack {
    pub const NONE: Self = Self { leniency: 1.0, foresight: 0.0 };
}

/// Writes the largest magnitude of each component of `u`, which the parts of a vector or a complex field share.
fn measure_sizes(ode: &Discretisation, u: &[f64], sizes: &mut [f64]) {
    ode.layout().magnitudes(u, sizes);
    ode.problem.share_sizes(sizes);
}

impl Tolerance {
    pub fn new(tolerance: f64, ode: &Discretisation) -> Self {
        let (tightening, fields) =
            ((tolerance / DEFAULT).powf(TIGHTENING_POWER).min(MOST_LOOSENING), ode.layout().components());
        Self {
            nominal: (LOCAL_SHARE * tolerance * tightening).clamp(LOCAL_RANGE[0], LOCAL_RANGE[1]),
            accumulation: Accumulation::new(fields),
            fields: vec![FieldScale::default(); fields],
            swings: vec![Swing::default(); fields],
            rates: (0..)
                .zip(&*ode.problem.fields)
                .filter_map(|(rate, field)| Some((rate, field.descent.rate_of?)))
                .collect(),
            under_load: vec![0.0; fields],
            decay: Decay::new(&ode.problem),
            sizes: vec![0.0; fields],
            weights: vec![0.0; fields],
            amplifications: vec![1.0; fields],
            round_off: vec![0.0; fields],
            round_off_so_far: vec![0.0; fields],
        }
    }

    /// The relative error of one step.
    pub fn local(&self) -> f64 {
        (self.nominal * self.accumulation.tightening()).max(LOCAL_RANGE[0])
    }

    /// Takes the scales from the state `u`, and for fields that are zero from their boundary data over `span`.
    pub fn start(&mut self, ode: &mut Discretisation, t: f64, span: f64, u: &[f64], spare: &mut [f64]) {
        // The looks are spaced so as not to fall on the zeros of data whose period divides the run.
        const LOOKS: u32 = 7;
        const SPACING: f64 = 1.0 / 7.3;
        self.decay.restart();
        self.swings.fill(Swing::default());
        let mut sizes = vec![0.0; self.fields.len()];
        measure_sizes(ode, u, &mut sizes);
        for (scale, size) in self.fields.iter_mut().zip(sizes) {
            *scale = FieldScale {
                size,
                of_peak: SHARE_OF_PEAK * size,
                is_rising: size == 0.0,
                growth: (size == 0.0).then_some(0.0),
                asked_at: 0.0,
            };
        }
        if self.fields.iter().any(|scale| scale.is_rising) {
            let (fields, globals) = spare.split_at_mut(ode.problem.layout().len());
            fields.fill(0.0);
            globals.copy_from_slice(&u[fields.len()..]);
            for look in 1..=LOOKS {
                // Data that fail at some time are reported when the run gets there.
                ode.prescribe(t + span * f64::from(look) * SPACING, spare).ok();
                for (number, scale) in self.fields.iter_mut().enumerate().filter(|(_, scale)| scale.is_rising)
                {
                    let size = ode
                        .layout()
                        .magnitude(spare, number)
                        .max(ode.problem.size_of_siblings(spare, number));
                    scale.of_peak = scale.of_peak.max(SHARE_OF_PEAK * size);
                }
            }
        }
    }

    /// After [`Self::start`], sizes the waves that are still at rest by what they will be within a `span`. A wave keeps the errors of its
    /// first moments as they are, so those count against that, and not against the little that it is then.
    pub fn foresee_waves(
        &mut self,
        ode: &mut Discretisation,
        t: f64,
        span: f64,
        u: &[f64],
        spare: &mut [f64],
    ) {
        let is_at_rest = |&&(rate, field): &&(usize, usize)| {
            ode.problem.evolves(rate) && self.fields[rate].size + self.fields[field].size == 0.0
        };
        let waves: Vec<usize> = self.rates.iter().filter(is_at_rest).map(|&(_, field)| field).collect();
        if let Some(sizes) = (!waves.is_empty()).then(|| sizes_under_load(ode, (t, u), span, spare)).flatten()
        {
            waves.into_iter().for_each(|field| self.under_load[field] = sizes[field]);
        }
    }

    /// Takes in a state `u` whose boundary values have jumped.
    pub fn remeasure(&mut self, ode: &Discretisation, u: &[f64]) {
        measure_sizes(ode, u, &mut self.sizes);
        self.fields.iter_mut().zip(&self.sizes).for_each(|(scale, &size)| scale.size = size);
    }

    /// Takes in the state `u` that a step would lead to. `bounds` gets each field's larger size of the two.
    pub fn measure(&mut self, ode: &Discretisation, u: &[f64], bounds: &mut [f64]) {
        let _lap = Lap::start("error estimates", 8 * u.len());
        measure_sizes(ode, u, &mut self.sizes);
        for ((bound, scale), size) in bounds.iter_mut().zip(&self.fields).zip(&self.sizes) {
            *bound = scale.size.max(*size);
        }
    }

    /// Takes in the step that was measured last.
    pub fn follow(&mut self, ode: &mut Discretisation, step: Taken<'_>) {
        let before: ShortVec<f64> = self.fields.iter().map(|scale| scale.size).collect();
        for (number, (scale, &size)) in self.fields.iter_mut().zip(&self.sizes).enumerate() {
            *scale = FieldScale {
                size,
                of_peak: scale.of_peak.max(SHARE_OF_PEAK * size),
                is_rising: scale.is_rising && size <= scale.of_peak,
                growth: scale.growth.map(|_| (size - scale.size) / step.dt),
                ..*scale
            };
            let foresight = ANTICIPATED_SHARE
                * if step.end.is_finite() { step.elapsed + (step.end - step.t) } else { step.elapsed };
            if let Some(growth) = scale.growth.as_mut().filter(|growth| **growth * foresight > size) {
                *growth *=
                    (time_to_saturate(ode, (ode.data_time(step.t), step.u), number) / foresight).min(1.0);
            }
            if !scale.is_rising {
                let sizes = [before[number], size, scale.of_peak / SHARE_OF_PEAK];
                self.swings[number].follow(ode.layout(), number, step, sizes);
            }
        }
        self.round_off_so_far.iter_mut().zip(&self.round_off).for_each(|(sum, error)| *sum += error);
        self.take_promises(ode, step);
        let problem = ode.problem.clone();

        let depth = |field: usize| {
            let FieldScale { size, of_peak, is_rising, .. } = self.fields[field];
            (!problem.is_following_global(field)
                && !is_rising
                && size.max(self.swings[field].amplitude) < of_peak)
                .then_some([size, of_peak / SHARE_OF_PEAK])
        };
        self.decay.follow(ode, step, depth);
        for (number, field) in self.fields.iter().enumerate() {
            if step.is_at_limit && field.size < VANISHING * before[number] {
                self.decay.let_vanish(number, (field.size / self.local()).min(field.of_peak));
            }
        }
        self.accumulation.follow(ode, step);
    }

    fn take_promises(&mut self, ode: &mut Discretisation, step: Taken<'_>) {
        for (number, field) in self.fields.iter_mut().enumerate() {
            let is_steep =
                field.growth.is_some_and(|growth| growth * step.elapsed > STEEP_POWER * field.size);
            let is_new = !field.is_rising && field.size > GROWTH_BETWEEN_PROMISES * field.asked_at;
            if !ode.problem.is_following_global(number)
                && is_steep
                && is_new
                && SHARE_OF_PEAK * field.size >= field.of_peak
                && ode.has_moving_data()
            {
                let farthest = (step.end - step.t).min(step.elapsed / ANTICIPATED_SHARE);
                let promised = promised_size(ode, (step.t, step.u), number, [step.dt, farthest]);
                field.of_peak = field.of_peak.max(SHARE_OF_PEAK * promised);
                (field.is_rising, field.asked_at) = (field.size < field.of_peak, field.size);
            }
        }
    }

    pub fn size(&self, field: usize) -> f64 {
        self.fields[field].size
    }

    /// The least size that a field counts as having, however small it is at the moment.
    pub fn least_size(&self, field: usize) -> f64 {
        self.decay.floor(field).max(self.swings[field].amplitude).max(self.round_off[field] / self.local())
    }

    /// The longest step that may wake the fields that were zero and are not in the state `u` that was measured last. Nothing checks
    /// its error, so their sources must hardly change in it.
    pub fn waking_step(&self, ode: &Discretisation, t: f64, u: &[f64]) -> f64 {
        let woken = (0..self.fields.len()).filter(|&field| {
            self.weights[field] == 0.0 && self.sizes[field] > 0.0 && ode.problem.evolves(field)
        });
        self.local().sqrt()
            * woken.map(|field| time_to_saturate(ode, (t, u), field)).fold(f64::INFINITY, f64::min)
    }

    /// Whether some field is zero, and nothing tells its scale yet.
    pub fn has_dormant_field(&self) -> bool {
        self.fields.iter().any(|field| field.size == 0.0 && field.of_peak == 0.0)
    }

    /// How far ahead a field that grows from nothing would like to count on its growth, if there is one.
    pub fn wanted_foresight(&self, span: f64) -> Option<f64> {
        let foresight = ANTICIPATED_SHARE * span;
        self.fields.iter().any(|field| field.anticipated(foresight) > field.size).then_some(foresight)
    }

    /// Sets the weights for a step of `dt`, which cannot be less than `shortest`. What wakes a field lasts for about `span`.
    pub fn weigh(&mut self, dt: f64, shortest: f64, span: f64, Slack { leniency, foresight }: Slack) {
        let usual = self.local() * leniency;
        for (number, (weight, field)) in self.weights.iter_mut().zip(&self.fields).enumerate() {
            let (local, anticipated) =
                ((usual / self.amplifications[number]).max(LOCAL_RANGE[0]), field.anticipated(foresight));
            let by_past = if field.is_rising { f64::INFINITY } else { self.swings[number].amplitude };
            let floor = by_past.max(self.decay.noise(number, dt) / local).min(field.of_peak);
            *weight = match field
                .size
                .max(floor)
                .max(anticipated)
                .max(self.under_load[number])
                .max(self.decay.floor(number))
                .max(self.round_off[number] / local)
            {
                // A field with no scale yet may come to life only in a step too short to matter.
                0.0 if dt <= (self.nominal * span).max(SHORTEST_STEPS_TO_WAKE * shortest) => 0.0,
                scale => (local * scale).recip().min(f64::MAX),
            };
        }
        // Short waves are far larger in the rate than in the field, and count only by what they do to that.
        for &(rate, field) in &self.rates {
            self.weights[rate] = self.weights[rate].min(STEPS_IN_A_RADIAN * dt * self.weights[field]);
        }
    }
}
