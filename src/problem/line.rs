//! One result of a function at one node, as a function of one field alone.

use super::{Course, Enclosure, Function, Place, Region, Scrutiny, ShortVec};

/// The other arguments are as in a [`Place`].
pub(crate) struct Line<'a> {
    pub function: &'a dyn Function,
    pub result: usize,
    pub field: usize,
    pub t: f64,
    pub x: [f64; 3],
    pub node: usize,
    pub values: ShortVec<f64>,
    pub gradients: ShortVec<f64>,
}

impl Line<'_> {
    pub fn at(&self, value: f64) -> f64 {
        let (mut values, mut results) =
            (self.values.clone(), ShortVec::from_elem(0.0, self.function.results()));
        values[self.field] = value;
        let place =
            Place { t: self.t, x: self.x, values: &values, gradients: &self.gradients, node: self.node };
        self.function.value_at(&place, &mut results);
        results[self.result]
    }

    pub fn enclose(&self, [from, to]: [f64; 2]) -> Enclosure {
        let [mut values, gradients]: [ShortVec<Course>; 2] =
            [&self.values, &self.gradients].map(|list| list.iter().copied().map(Course::at).collect());
        values[self.field] = Course::moving(from, to);
        let region = Region {
            t: Course::at(self.t),
            x: self.x.map(Course::at),
            values: &values,
            gradients: &gradients,
            node: Some(self.node),
            scrutiny: Scrutiny::Close,
        };
        let mut results = ShortVec::from_elem(Enclosure::ZERO, self.function.results());
        self.function.enclose(&region, &mut results);
        results[self.result]
    }
}
