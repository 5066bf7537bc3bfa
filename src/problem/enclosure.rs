//! What a function can do along the paths through a region: its range, and how much of that samples could miss.

use smallvec::SmallVec;

/// One item for each field, result or derivative, of which there are mostly few.
pub(crate) type ShortVec<T> = SmallVec<[T; 12]>;

/// One for each result. They are large, and are moved about.
pub(crate) type Enclosures = SmallVec<[Enclosure; 3]>;

/// All arguments of a function at a single point.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub t: f64,
    pub x: [f64; 3],
    /// One for each field up to the last that it reads, and one for each entry of [`Needs::gradients`](super::Needs).
    pub values: &'a [f64],
    pub gradients: &'a [f64],
    /// The node of the whole grid whose random numbers it has.
    pub node: usize,
}

/// What one argument does on a set of paths: it lies between `from` and `to`, and on each path moves by up to `travel`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Course {
    pub from: f64,
    pub to: f64,
    pub travel: f64,
}

impl Course {
    pub const UNKNOWN: Self = Self::resting(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn at(value: f64) -> Self {
        Self::resting(value, value)
    }

    pub const fn resting(from: f64, to: f64) -> Self {
        Self { from, to, travel: 0.0 }
    }

    pub fn moving(from: f64, to: f64) -> Self {
        Self { from, to, travel: (to - from).abs() }
    }

    /// The value after a `share` of the way.
    pub fn after(self, share: f64) -> f64 {
        if share == 1.0 { self.to } else { self.from + share * (self.to - self.from) }
    }
}

/// A set of straight paths through the arguments of a function, which are as in a [`Place`].
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    pub t: Course,
    pub x: [Course; 3],
    pub values: &'a [Course],
    pub gradients: &'a [Course],
    /// `None` if the paths belong to several nodes.
    pub node: Option<usize>,
    pub scrutiny: Scrutiny,
}

/// What counts as rough.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scrutiny {
    /// Whatever a step, or a Gauss rule of three points, does not follow closely.
    Close,
    /// Only what is too narrow for one sample a path to add up to the right total.
    Coarse,
    /// Only the jumps and kinks of expressions that depend on time alone.
    Switches,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// The least that holds all `values`, or everything if one is no number.
    pub fn hull<const N: usize>(values: [f64; N]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::ALL;
        }
        let extreme = |pick: fn(f64, f64) -> f64| values.into_iter().fold(values[0], pick);
        Self { low: extreme(f64::min), high: extreme(f64::max) }
    }

    /// The least and the largest of many pairs of numbers, in a loop that vectorises.
    #[inline(always)]
    pub fn spanned_by(pairs: impl Iterator<Item = [f64; 2]>) -> (f64, f64) {
        // This turns the bits of a number into an integer of the same order, and back.
        let ordered = |bits: i64| bits ^ ((bits >> 63) as u64 >> 1) as i64;
        let (low, high) = pairs.fold((i64::MAX, i64::MIN), |(low, high), pair| {
            let [a, b] = pair.map(|value| ordered(value.to_bits() as i64));
            (low.min(a.min(b)), high.max(a.max(b)))
        });
        (f64::from_bits(ordered(low) as u64), f64::from_bits(ordered(high) as u64))
    }

    pub fn width(self) -> f64 {
        if self.low == self.high { 0.0 } else { self.high - self.low }
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    pub fn distance_to(self, point: f64) -> f64 {
        (self.low - point).max(point - self.high).max(0.0)
    }

    pub fn contains(self, point: f64) -> bool {
        self.low <= point && point <= self.high
    }

    /// How far it reaches out of `other`.
    pub fn excess_over(self, other: Self) -> f64 {
        (other.low - self.low).max(self.high - other.high).max(0.0)
    }
}

/// Bounds on the parts of a function's change along a path that are not smooth on the scale of that path.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Roughness {
    pub jump: f64,
    /// Kinks and cusps, where the function itself is continuous.
    pub kink: f64,
    /// Peaks, poles, steep ramps and fast oscillations.
    pub steep: f64,
}

impl Roughness {
    pub fn total(self) -> f64 {
        self.jump + self.kink + self.steep
    }

    /// The steep part, with a kink that is so sharp in a function of this `size` that its peak is only a few paths wide.
    /// Samples of a wider one add up to a quarter of a percent.
    pub fn narrow(self, size: f64) -> f64 {
        const SHARP_KINK: f64 = 0.1;
        self.steep + if self.kink > SHARP_KINK * size { self.kink } else { 0.0 }
    }

    pub fn zip(self, other: Self, f: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            jump: f(self.jump, other.jump),
            kink: f(self.kink, other.kink),
            steep: f(self.steep, other.steep),
        }
    }

    pub fn map(self, f: impl Fn(f64) -> f64) -> Self {
        self.zip(self, |part, _| f(part))
    }
}

/// What one result of a function does in a [`Region`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Enclosure {
    pub range: Interval,
    /// The most that two of its values on one path differ by.
    pub travel: f64,
    pub roughness: Roughness,
}

impl Enclosure {
    pub const ZERO: Self = Self::of(Course::at(0.0));

    pub const fn of(course: Course) -> Self {
        Self {
            range: Interval { low: course.from.min(course.to), high: course.from.max(course.to) },
            travel: course.travel,
            roughness: Roughness { jump: 0.0, kink: 0.0, steep: 0.0 },
        }
    }
}
