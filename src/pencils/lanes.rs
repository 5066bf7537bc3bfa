//! What a kernel along a line works on: a pack of lines, or the single line of a 1D grid.

use std::ops::{Add, Mul, Sub};

use pulp::Simd;

use super::pack::{BATCH, Pack};

pub(crate) trait Lanes:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Mul<f64, Output = Self>
{
    const WIDTH: usize;

    /// One of the same kind with `value` in each lane.
    fn filled(self, value: f64) -> Self;

    fn over(self, divisor: Self) -> Self;

    /// The smaller of the two in each lane.
    fn least(self, other: Self) -> Self;

    fn cleared_below(self, floor: f64) -> Self;

    fn values(&mut self) -> &mut [f64];

    /// Copies `values` to `vectors`, and fills up the last with the last value.
    #[inline(always)]
    fn load(vectors: &mut [Self], values: &[f64]) {
        for (vector, values) in vectors.iter_mut().zip(values.chunks(Self::WIDTH)) {
            if values.len() == Self::WIDTH {
                vector.values().copy_from_slice(values);
            } else {
                *vector = vector.filled(values[values.len() - 1]);
                vector.values()[..values.len()].copy_from_slice(values);
            }
        }
    }

    #[inline(always)]
    fn store(vectors: &mut [Self], values: &mut [f64]) {
        for (vector, values) in vectors.iter_mut().zip(values.chunks_mut(Self::WIDTH)) {
            match values.len() == Self::WIDTH {
                true => values.copy_from_slice(vector.values()),
                false => values.copy_from_slice(&vector.values()[..values.len()]),
            }
        }
    }
}

impl Lanes for f64 {
    const WIDTH: usize = 1;

    fn filled(self, value: f64) -> Self {
        value
    }

    fn over(self, divisor: Self) -> Self {
        self / divisor
    }

    fn least(self, other: Self) -> Self {
        self.min(other)
    }

    fn cleared_below(self, floor: f64) -> Self {
        if self.abs() < floor { 0.0 } else { self }
    }

    fn values(&mut self) -> &mut [f64] {
        std::slice::from_mut(self)
    }
}

impl<S: Simd> Lanes for Pack<S> {
    const WIDTH: usize = BATCH;

    #[inline(always)]
    fn filled(self, value: f64) -> Self {
        self.zip(
            self,
            #[inline(always)]
            |simd, _, _| simd.splat_f64s(value),
        )
    }

    #[inline(always)]
    fn over(self, divisor: Self) -> Self {
        self.zip(
            divisor,
            #[inline(always)]
            |simd, a, b| simd.div_f64s(a, b),
        )
    }

    #[inline(always)]
    fn least(self, other: Self) -> Self {
        self.zip(
            other,
            #[inline(always)]
            |simd, a, b| simd.min_f64s(a, b),
        )
    }

    #[inline(always)]
    fn cleared_below(self, floor: f64) -> Self {
        Pack::cleared_below(self, floor)
    }

    #[inline(always)]
    fn values(&mut self) -> &mut [f64] {
        &mut self.lanes
    }
}
