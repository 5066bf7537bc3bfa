//! An [`Enclosure`] from samples, for a function that cannot be looked into. It misses what lies between them.

use super::{Course, Enclosure, Function, Interval, Place, Region, Roughness, ShortVec};

/// The intervals into which the samples cut a path.
pub(crate) const SURVEY_INTERVALS: usize = 16;

/// Differences of this order are below the given share of the range for a sine of up to about half a period a path.
const DIFFERENCE_ORDER: usize = 8;
const SMOOTH_SHARE: f64 = 1e-6;

/// What those differences make of a few units of round-off, as a share of the values.
const ROUND_OFF: f64 = 1e-12;

/// A change between two samples is a jump if it is this many times those beside it.
const JUMP_CONTRAST: f64 = 20.0;

/// Samples one path: that on which whatever moves goes all its way, and the rest lies in the middle of its range.
pub(super) fn survey<F: Function + ?Sized>(function: &F, region: &Region<'_>, out: &mut [Enclosure]) {
    let mut samples: ShortVec<[f64; SURVEY_INTERVALS + 1]> = out.iter().map(|_| Default::default()).collect();
    let zeros = |len: usize| ShortVec::from_elem(0.0, len);
    let (mut values, mut gradients, mut results) =
        (zeros(region.values.len()), zeros(region.gradients.len()), zeros(out.len()));
    let mut evaluate = |sample: usize, nudge: f64, results: &mut [f64]| {
        let share = sample as f64 / SURVEY_INTERVALS as f64;
        let at = |course: Course| course.after(if course.travel > 0.0 { share } else { 0.5 });
        // Each field has a nudge of its own, or that of a difference would cancel too.
        let nudged =
            region.values.iter().zip(1..).map(|(&course, nth)| at(course) * (1.0 + nudge * f64::from(nth)));
        values.iter_mut().zip(nudged).for_each(|(value, nudged)| *value = nudged);
        gradients.iter_mut().zip(region.gradients).for_each(|(value, &course)| *value = at(course));
        let (t, x, node) = (at(region.t), region.x.map(at), region.node.unwrap_or(0));
        function.value_at(&Place { t, x, values: &values, gradients: &gradients, node }, results);
    };
    for sample in 0..=SURVEY_INTERVALS {
        evaluate(sample, 0.0, &mut results);
        samples.iter_mut().zip(&results).for_each(|(samples, &result)| samples[sample] = result);
    }
    let courses = [region.t].into_iter().chain(region.x).chain(region.values.iter().copied());
    let share_of_path =
        courses.map(|course| course.travel / (course.to - course.from).abs()).fold(0.0, f64::max);
    for (number, (out, samples)) in out.iter_mut().zip(samples).enumerate() {
        *out = enclosure_of(samples, share_of_path, 0.0);
        if out.roughness.total() > 0.0 && !region.values.is_empty() {
            // Terms that cancel have more round-off than their sum shows. A jump is near one end at most.
            let [first, last] = [0, SURVEY_INTERVALS].map(|end| {
                evaluate(end, ROUND_OFF, &mut results);
                (results[number] - samples[end]).abs()
            });
            *out = enclosure_of(samples, share_of_path, first.min(last));
        }
    }
}

impl Enclosure {
    /// That of evenly spaced samples along one path.
    pub fn of_samples(samples: [f64; SURVEY_INTERVALS + 1]) -> Self {
        enclosure_of(samples, 1.0, 0.0)
    }
}

fn enclosure_of(mut samples: [f64; SURVEY_INTERVALS + 1], share_of_path: f64, noise: f64) -> Enclosure {
    if samples.iter().all(|&sample| sample == samples[0]) {
        return Enclosure::of(Course::at(samples[0]));
    }
    let range = Interval::hull(samples);
    let changes: [f64; SURVEY_INTERVALS] = std::array::from_fn(|at| (samples[at + 1] - samples[at]).abs());
    for order in 1..=DIFFERENCE_ORDER {
        (0..=SURVEY_INTERVALS - order).for_each(|at| samples[at] = samples[at + 1] - samples[at]);
    }
    let smooth = SMOOTH_SHARE * range.width() + noise.max(ROUND_OFF * range.magnitude());
    let is_smooth = range.width().is_finite()
        && samples[..=SURVEY_INTERVALS - DIFFERENCE_ORDER]
            .iter()
            .all(|difference| difference.abs() <= smooth);
    let steepest = changes.into_iter().fold(0.0, f64::max);
    if is_smooth {
        let travel = range.width().min(share_of_path * SURVEY_INTERVALS as f64 * steepest);
        return Enclosure { range, travel, roughness: Roughness::default() };
    }
    let beside =
        |at: usize| changes[at.checked_sub(1).unwrap_or(1)].max(*changes.get(at + 1).unwrap_or(&0.0));
    let jumps =
        (0..SURVEY_INTERVALS).any(|at| changes[at] == steepest && steepest > JUMP_CONTRAST * beside(at));
    let [jump, steep] = if jumps { [range.width(), 0.0] } else { [0.0, range.width()] };
    Enclosure { range, travel: range.width(), roughness: Roughness { jump, kink: 0.0, steep } }
}
