//! Numbers that carry their change along, so that one text gives a piecewise linear function and its tangent.

use std::ops::{Add, Mul, Neg, Sub};

pub(in crate::terms) trait Real:
    Copy + Add<Output = Self> + Sub<Output = Self> + Neg<Output = Self> + Mul<f64, Output = Self>
{
    fn constant(value: f64) -> Self;

    fn value(self) -> f64;

    /// `a` if the condition `holds`, or else `b`, in a form that vectorises.
    fn pick(holds: bool, a: Self, b: Self) -> Self;
}

impl Real for f64 {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self
    }

    #[inline(always)]
    fn pick(holds: bool, a: Self, b: Self) -> Self {
        if holds { a } else { b }
    }
}

/// A value and its change.
#[derive(Clone, Copy)]
pub(super) struct Dual(pub f64, pub f64);

impl Real for Dual {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        Self(value, 0.0)
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self.0
    }

    #[inline(always)]
    fn pick(holds: bool, a: Self, b: Self) -> Self {
        Self(f64::pick(holds, a.0, b.0), f64::pick(holds, a.1, b.1))
    }
}

impl Add for Dual {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl Sub for Dual {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl Neg for Dual {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl Mul<f64> for Dual {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
}
