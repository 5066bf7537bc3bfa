//! A function of up to three arguments from values on a regular lattice.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::excursion::{Caller, Counter, with_slack};
use super::{Interpolation, Orders, Outside, Seam, Variation};
use crate::error::{Error, Result};
use crate::reads::Overrun;
use crate::text::{AXIS_NAMES, Short};

/// A box of more values than this gets the extremes of the whole map.
const MOST_SCANNED: usize = 4096;

/// Values on a regular lattice, such as a porosity, as a function of `D` arguments.
///
/// With linear interpolation the first and the last value along an axis lie on the ends of its range. With steps, each
/// fills an equal share of the range, as a pixel does. Clones share their values. Name it with
/// [`Problem::with_map`](crate::Problem::with_map), so that a run records it and watches its range.
///
/// ```
/// let map = advecta::Map::new([0.0..=2.0, 0.0..=1.0], [3, 2], [0.0, 1.0, 2.0, 10.0, 11.0, 12.0])?;
/// assert_eq!(map.at([1.5, 0.5]), 6.5);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone)]
pub struct Map<const D: usize>(pub(crate) Raster);

impl<const D: usize> Map<D> {
    /// A map with `shape` values along its axes, of which the first runs fastest in `values`. A range that falls mirrors its axis.
    pub fn new(
        ranges: [RangeInclusive<f64>; D],
        shape: [usize; D],
        values: impl Into<Vec<f64>>,
    ) -> Result<Self> {
        Raster::new(&ends(ranges), &shape, values.into()).map(Self).map_err(Error::invalid)
    }

    /// Sets what it gives between its values. It cannot be cubic.
    pub fn interpolation(self, interpolation: Interpolation) -> Result<Self> {
        self.0.interpolation(interpolation).map(Self)
    }

    /// Sets what it gives beyond its ranges.
    pub fn outside(self, outside: Outside) -> Self {
        Self(self.0.outside(outside))
    }

    /// The value at `x`.
    #[inline]
    pub fn at(&self, x: [f64; D]) -> f64 {
        self.0.derivative(
            [0; 3],
            std::array::from_fn(|axis| x.get(axis).copied().unwrap_or(0.0)),
            Caller::Program,
        )
    }
}

impl<const D: usize> fmt::Debug for Map<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Map").field("shape", &self.0.shape()).field("ranges", &self.0.ranges()).finish()
    }
}

pub(super) fn ends<const D: usize>(ranges: [RangeInclusive<f64>; D]) -> [[f64; 2]; D] {
    ranges.map(|range| range.into_inner().into())
}

/// A [`Map`] of any dimension.
#[derive(Clone)]
pub(crate) struct Raster {
    dimension: usize,
    shape: [usize; 3],
    ranges: [[f64; 2]; 3],
    limits: [[f64; 2]; 3],
    values: Arc<[f64]>,
    extremes: [f64; 2],
    is_stepped: bool,
    outside: Outside,
    counter: Counter,
}

impl Raster {
    pub(super) fn new(ranges: &[[f64; 2]], lens: &[usize], values: Vec<f64>) -> Result<Self, String> {
        let (dimension, len) =
            (lens.len(), lens.iter().try_fold(1usize, |len, &along| len.checked_mul(along)));
        if !(1..=3).contains(&dimension) || len != Some(values.len()) || values.is_empty() {
            return Err(format!(
                "a map needs 1 to 3 axes and values to fill them, but this has {} for {lens:?}",
                values.len()
            ));
        }
        if let Some(axis) = (0..dimension).find(|&axis| !(ranges[axis][1] - ranges[axis][0]).is_normal()) {
            let [from, to] = ranges[axis].map(Short);
            return Err(format!("the range of a map needs two different ends, not {from} and {to}"));
        }
        let shape = std::array::from_fn(|axis| lens.get(axis).copied().unwrap_or(1));
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            let index = [at % shape[0], at / shape[0] % shape[1], at / (shape[0] * shape[1])];
            let place: Vec<_> =
                (0..dimension).map(|axis| format!("{} along {}", index[axis], AXIS_NAMES[axis])).collect();
            return Err(format!(
                "it has a gap, or a number that is not finite, at index {}",
                place.join(", ")
            ));
        }
        let ranges: [[f64; 2]; 3] =
            std::array::from_fn(|axis| ranges.get(axis).copied().unwrap_or([0.0, 1.0]));
        let limits = std::array::from_fn(|axis| {
            let [a, b] = ranges[axis];
            with_slack([a.min(b), a.max(b)], [(b - a).abs() / shape[axis] as f64; 2])
        });
        Ok(Self {
            extremes: extremes(values.iter().copied()),
            values: values.into(),
            is_stepped: false,
            outside: Outside::Hold,
            counter: Counter::default(),
            dimension,
            shape,
            ranges,
            limits,
        })
    }

    pub fn interpolation(self, interpolation: Interpolation) -> Result<Self> {
        if interpolation == Interpolation::Cubic {
            return Err(Error::invalid("a map has no `cubic` interpolation; use `linear` or `step`"));
        }
        Ok(Self { is_stepped: interpolation == Interpolation::Step, ..self })
    }

    pub fn outside(self, outside: Outside) -> Self {
        Self { outside, ..self }
    }

    pub(super) fn dimension(&self) -> usize {
        self.dimension
    }

    pub(super) fn shape(&self) -> &[usize] {
        &self.shape[..self.dimension]
    }

    pub(super) fn ranges(&self) -> &[[f64; 2]] {
        &self.ranges[..self.dimension]
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    pub(super) fn rules(&self) -> (Interpolation, Outside) {
        (if self.is_stepped { Interpolation::Step } else { Interpolation::Linear }, self.outside)
    }

    pub(super) fn counter(&self) -> &Counter {
        &self.counter
    }

    #[inline]
    fn cells(&self, axis: usize) -> f64 {
        (self.shape[axis] - usize::from(!self.is_stepped)).max(1) as f64
    }

    pub(super) fn spacing(&self, axis: usize) -> f64 {
        (self.ranges[axis][1] - self.ranges[axis][0]).abs() / self.cells(axis)
    }

    /// The distance of `x` from the start, in cells.
    #[inline]
    fn position(&self, axis: usize, x: f64) -> f64 {
        let [from, to] = self.ranges[axis];
        (x - from) / (to - from) * self.cells(axis)
    }

    /// The two indices that a position reads, and their weights in the derivative of an `order`.
    #[inline]
    fn stencil(&self, axis: usize, position: f64, order: u8) -> [(usize, f64); 2] {
        let (cells, last) = (self.cells(axis), self.shape[axis] - 1);
        let within = match self.outside {
            Outside::Periodic => position.rem_euclid(cells),
            Outside::Extend => position,
            _ => position.clamp(0.0, cells),
        };
        let cell = (within as usize).min(cells as usize - 1);
        let weights = match order {
            0 if self.is_stepped => [1.0, 0.0],
            0 => [1.0 - (within - cell as f64), within - cell as f64],
            1 if !self.is_stepped && (within == position || self.outside == Outside::Periodic) => {
                [-1.0, 1.0].map(|sign| sign * cells / (self.ranges[axis][1] - self.ranges[axis][0]))
            }
            _ => [0.0; 2],
        };
        [(cell, weights[0]), ((cell + 1).min(last), weights[1])]
    }

    #[inline]
    pub(super) fn derivative(&self, orders: Orders, at: [f64; 3], caller: Caller) -> f64 {
        let mut positions = [0.0; 3];
        for axis in 0..self.dimension {
            let (x, [low, high]) = (at[axis], self.limits[axis]);
            if x.is_nan() {
                return x;
            }
            if matches!(self.outside, Outside::Hold | Outside::Error) && (x < low || x > high) {
                let argument = (self.dimension > 1).then_some(axis);
                self.counter.note(
                    Overrun { argument, value: x, range: self.ranges[axis] },
                    self.outside,
                    caller,
                );
            }
            positions[axis] = self.position(axis, x);
        }
        self.at_positions(orders, positions)
    }

    #[inline]
    fn at_positions(&self, orders: Orders, positions: [f64; 3]) -> f64 {
        // Differences keep a region of one value at exactly that value.
        let along = |axis: usize, of: &dyn Fn(usize) -> f64| {
            if axis >= self.dimension {
                return of(0);
            }
            let [(first, _), (second, weight)] = self.stencil(axis, positions[axis], orders[axis]);
            let base = of(first);
            let change = if weight == 0.0 { 0.0 } else { weight * (of(second) - base) };
            if orders[axis] == 0 { base + change } else { change }
        };
        along(2, &|k| along(1, &|j| along(0, &|i| self.values[i + self.shape[0] * (j + self.shape[1] * k)])))
    }

    pub(super) fn variation(&self, orders: Orders, within: [[f64; 2]; 3]) -> Variation {
        let (mut ends, mut indices, mut seams) = ([[0.0; 2]; 3], [[0; 2]; 3], [Seam::None; 3]);
        let mut is_extended = false;
        for axis in 0..self.dimension {
            let ([a, b], cells) = (within[axis].map(|x| self.position(axis, x)), self.cells(axis));
            ends[axis] = [a.min(b), a.max(b)];
            let [low, high] = ends[axis];
            let is_periodic = self.outside == Outside::Periodic;
            let wraps = is_periodic && (high / cells).floor() - (low / cells).floor() != 0.0;
            let [first, last] = ends[axis].map(|position| self.stencil(axis, position, 0)[0].0);
            let passes_an_end =
                !is_periodic && !self.is_stepped && [0.0, cells].iter().any(|&end| low < end && end < high);
            let upper = (last + usize::from(!self.is_stepped)).min(self.shape[axis] - 1);
            indices[axis] = if wraps { [0, self.shape[axis] - 1] } else { [first, upper] };
            seams[axis] = match () {
                () if wraps || (self.is_stepped && first != last) => Seam::Jump,
                () if first != last || passes_an_end => Seam::Kink,
                () => Seam::None,
            };
            is_extended |= self.outside == Outside::Extend && !self.is_stepped && (low < 0.0 || high > cells);
        }
        let scanned = self.extremes_in(indices);
        let is_one_piece = seams == [Seam::None; 3];
        let (everything, is_derivative) = ([f64::NEG_INFINITY, f64::INFINITY], orders != [0; 3]);
        let per_length = |axis: usize| self.spacing(axis).recip().powi(orders[axis].into());
        let steepest = (0..self.dimension).map(per_length).product::<f64>() * (scanned[1] - scanned[0]);
        let range = match () {
            () if is_one_piece => {
                let corner = |corner: usize| std::array::from_fn(|axis| ends[axis][corner >> axis & 1]);
                extremes((0..1 << self.dimension).map(|at| self.at_positions(orders, corner(at))))
            }
            () if is_extended => everything,
            // A mixed derivative is a difference of differences.
            () if is_derivative => [-4.0, 4.0].map(|factor| factor * steepest),
            () => scanned,
        };
        let along = std::array::from_fn(|axis| match () {
            () if axis >= self.dimension || (self.is_stepped && seams[axis] == Seam::None) => {
                (0.0, Seam::None)
            }
            () if is_derivative && seams[axis] != Seam::None => (f64::INFINITY, Seam::Jump),
            () if is_derivative || is_extended => (f64::INFINITY, seams[axis]),
            () => (steepest / self.spacing(axis), seams[axis]),
        });
        Variation { range: if range[0] <= range[1] { range } else { everything }, along }
    }

    fn extremes_in(&self, indices: [[usize; 2]; 3]) -> [f64; 2] {
        let [along_x, along_y, along_z] = indices.map(|[first, last]| first..last + 1);
        if along_x.len() * along_y.len() * along_z.len() > MOST_SCANNED {
            return self.extremes;
        }
        let rows =
            along_z.flat_map(|k| along_y.clone().map(move |j| self.shape[0] * (j + self.shape[1] * k)));
        extremes(rows.flat_map(|row| self.values[row..][along_x.clone()].iter().copied()))
    }
}

fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}
