//! The mean of the coefficient of one edge over the values between its nodes.

use std::sync::atomic::Ordering::Relaxed;

use super::{Kirchhoff, Steep};
use crate::problem::{Course, Enclosure, Enclosures, Place, Region, Scrutiny, ShortVec};
use crate::space::{Effort, GAUSS_5, Partition};
use crate::terms::diffusion::jumps::Layers;
use crate::terms::diffusion::sampling::is_diffusivity;

/// About the error of the Gauss rule on the smooth pieces.
const EFFORT: Effort<'static> = Effort { precision: 1e-9, floors: &[], most_rough: 64 };

/// The mean takes over smoothly while it differs from the value in the middle by a share between these. So a smooth
/// problem keeps its values.
pub(super) const BLEND: [f64; 2] = [0.01, 0.03];

/// The coefficient of one edge as a function of the field alone.
pub(super) struct Edge<'a> {
    pub kirchhoff: &'a Kirchhoff,
    pub t: f64,
    pub layers: Layers,
    pub values: ShortVec<f64>,
    pub node: usize,
    pub whole_node: usize,
}

impl Edge<'_> {
    fn at(&self, value: f64) -> f64 {
        let mut values = self.values.clone();
        values[self.kirchhoff.field] = value;
        self.layers.mean(|x| {
            let mut k = [0.0];
            self.kirchhoff.function.value_at(
                &Place { t: self.t, x, values: &values, gradients: &[], node: self.whole_node },
                &mut k,
            );
            // Such as `u^1.5` where `u` is zero but for the error of a step.
            if is_diffusivity(k[0]) { k[0] } else { 0.0 }
        })
    }

    fn enclose(&self, course: Course) -> Enclosures {
        let mut values: ShortVec<Course> = self.values.iter().copied().map(Course::at).collect();
        values[self.kirchhoff.field] = course;
        let at = |x: [f64; 3]| {
            let (t, x, node, mut k) =
                (Course::at(self.t), x.map(Course::at), Some(self.whole_node), [Enclosure::ZERO]);
            let region = Region { t, x, values: &values, gradients: &[], node, scrutiny: Scrutiny::Close };
            self.kirchhoff.function.enclose(&region, &mut k);
            k[0]
        };
        self.layers.points().map(at).collect()
    }

    /// The last value before the first jump between `low` and `high`.
    fn first_jump(&self, mut low: f64, mut high: f64) -> Option<f64> {
        let jumps = |from: f64, to: f64| {
            self.enclose(Course::moving(from, to)).iter().any(|k| k.roughness.jump > 0.0)
        };
        if !self.kirchhoff.may_jump || !jumps(low, high) {
            return None;
        }
        let last = f64::from_bits(self.kirchhoff.last_jump.load(Relaxed));
        if (low..high).contains(&last) && jumps(last, last.next_up()) && !jumps(low, last) {
            return Some(last);
        }
        while low.next_up() < high {
            let middle = halfway_in_bits(low, high);
            *(if jumps(low, middle) { &mut high } else { &mut low }) = middle;
        }
        jumps(low, high)
            .then_some(low)
            .inspect(|jump| self.kirchhoff.last_jump.store(jump.to_bits(), Relaxed))
    }

    fn mean_over(&self, course: Course) -> f64 {
        let enclose =
            |[from, to]: [f64; 2]| self.enclose(Course::moving(course.after(from), course.after(to)));
        let mut mean = 0.0;
        Partition::new(enclose, EFFORT).for_each_point(GAUSS_5, 1.0, false, |place, weight| {
            mean += weight * self.at(course.after(place))
        });
        mean
    }

    /// `None` if the value in the middle will do for an edge whose nodes have the values `ends`.
    pub fn blended(&self, ends: [f64; 2]) -> Option<Steep> {
        let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let (middle, jump) = (self.at(low.midpoint(high)), self.first_jump(low, high));
        let mean = match jump {
            Some(jump) => [Course::moving(low, jump), Course::moving(jump.next_up(), high)]
                .into_iter()
                .zip([jump - low, high - jump])
                .map(|(side, length)| length / (high - low) * self.mean_over(side))
                .sum(),
            None => self.mean_over(Course::moving(low, high)),
        };
        let difference = (mean - middle).abs() / mean.max(middle);
        let way = if jump.is_some() { 1.0 } else { (difference - BLEND[0]) / (BLEND[1] - BLEND[0]) };
        if way >= 1.0 {
            let slopes =
                [mean - self.at(ends[0]), self.at(ends[1]) - mean].map(|change| change / (ends[1] - ends[0]));
            return Some(Steep { node: self.node, k: mean, slopes: Some(slopes) });
        }
        (way > 0.0).then_some(Steep {
            node: self.node,
            k: middle + way * way * (3.0 - 2.0 * way) * (mean - middle),
            slopes: None,
        })
    }
}

/// The number with as many others on either side, so that a bisection ends within 65 steps even at zero.
fn halfway_in_bits(low: f64, high: f64) -> f64 {
    if low < 0.0 && high > 0.0 {
        return 0.0;
    }
    f64::from_bits(low.abs().to_bits().midpoint(high.abs().to_bits())).copysign(low + high)
}
