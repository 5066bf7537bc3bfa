//! Functions of position alone that stand for the shape in space of a function of more.

use super::{Course, Enclosure, Enclosures, Place, Region, Scrutiny, SharedFunction, ShortVec};

/// A closure is also tried this much later, and with its fields at this share of their typical values. Neither is a
/// round number, at which a factor is likely to vanish.
const LATER: f64 = 0.371;
const OTHER_SHARE: f64 = 0.613;

#[derive(Clone, Default)]
pub(crate) struct Profiles {
    parts: Vec<Frozen>,
}

/// A function with all its arguments fixed but the position.
#[derive(Clone)]
struct Frozen {
    function: SharedFunction,
    t: f64,
    until: f64,
    values: Vec<f64>,
    gradients: Vec<f64>,
}

impl Frozen {
    fn new(function: SharedFunction, t: f64, values: Vec<f64>) -> Self {
        Self { gradients: vec![0.0; function.needs().gradients.len()], function, t, until: t, values }
    }
}

impl Profiles {
    /// The results of a `function` that reads only the position.
    pub fn of_position(function: SharedFunction) -> Self {
        Self::of_state(function, 0.0, &[])
    }

    /// The results of `function` at one time and state.
    pub fn of_state(function: SharedFunction, t: f64, values: &[f64]) -> Self {
        Self { parts: vec![Frozen::new(function, t, values.to_vec())] }
    }

    /// The same for all times from that one `until` another. Only its enclosures tell of them.
    pub fn until(mut self, until: f64) -> Self {
        self.parts.iter_mut().for_each(|part| part.until = until);
        self
    }

    /// The results of `function` at the start and, if it evolves, at one other time and state.
    pub fn of_trials(function: SharedFunction, t: f64, typical: &[f64]) -> Self {
        let mut profiles = Self::of_state(function.clone(), t, typical);
        if function.needs().evolves() {
            let other = typical.iter().map(|value| OTHER_SHARE * value).collect();
            profiles.parts.push(Frozen::new(function, t + LATER, other));
        }
        profiles
    }

    pub fn and(mut self, others: Self) -> Self {
        self.parts.extend(others.parts);
        self
    }

    /// Each by itself, which costs only what that one needs, with its number there. A closure gives all at once, and so stays whole.
    pub fn apart(&self) -> impl Iterator<Item = (Self, usize)> {
        let of_part = |part: &Frozen, result: usize| match part.function.select(&[Some(result)]) {
            Some(function) => (
                Self {
                    parts: vec![Frozen {
                        until: part.until,
                        ..Frozen::new(function, part.t, part.values.clone())
                    }],
                },
                0,
            ),
            None => (Self { parts: vec![part.clone()] }, result),
        };
        self.parts
            .iter()
            .flat_map(move |part| (0..part.function.results()).map(move |result| of_part(part, result)))
    }

    pub fn len(&self) -> usize {
        self.parts.iter().map(|part| part.function.results()).sum()
    }

    pub fn is_opaque(&self) -> bool {
        self.parts.iter().any(|part| part.function.needs().is_opaque)
    }

    pub fn values_at(&self, x: [f64; 3]) -> ShortVec<f64> {
        let mut all = ShortVec::new();
        for Frozen { function, t, values, gradients, .. } in &self.parts {
            let start = all.len();
            all.resize(start + function.results(), 0.0);
            function.value_at(&Place { t: *t, x, values, gradients, node: 0 }, &mut all[start..]);
        }
        all
    }

    pub fn enclose(&self, x: [Course; 3], scrutiny: Scrutiny) -> Enclosures {
        let mut all = Enclosures::new();
        for part in &self.parts {
            let [values, gradients]: [ShortVec<Course>; 2] =
                [&part.values, &part.gradients].map(|list| list.iter().copied().map(Course::at).collect());
            let region = Region {
                t: Course::resting(part.t, part.until),
                x,
                values: &values,
                gradients: &gradients,
                node: Some(0),
                scrutiny,
            };
            let start = all.len();
            all.resize(start + part.function.results(), Enclosure::ZERO);
            part.function.enclose(&region, &mut all[start..]);
        }
        all
    }
}
