//! One value of each of sixteen lines, and the way between a slab and such packs.
//!
//! The transforms are real, so half of the lines go through a complex FFT as real parts and half as imaginary.

use std::ops::{Add, Mul, Sub};

use num_complex::Complex64;
use pulp::Simd;

use crate::compute::prefetch;

/// The lines that are transformed together.
pub(crate) const BATCH: usize = 16;
pub(crate) const HALF: usize = BATCH / 2;

/// Its arithmetic names the vector instructions, since the compiler would vectorise across packs instead.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(crate) struct Pack<S> {
    pub lanes: [f64; BATCH],
    pub simd: S,
}

impl<S: Simd> Pack<S> {
    /// As many packs as fit in `scratch`, which loses less than one to their alignment.
    #[inline(always)]
    pub fn all_in(_: S, scratch: &mut [f64]) -> &mut [Self] {
        const { assert!(size_of::<S>() == 0) };
        // SAFETY: a pack is sixteen doubles and a token of no size, which the argument shows to be valid.
        unsafe { scratch.align_to_mut().1 }
    }

    #[inline(always)]
    pub fn as_doubles(packs: &mut [Self]) -> &mut [f64] {
        // SAFETY: as in `all_in`.
        unsafe { packs.align_to_mut().1 }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self { lanes: [0.0; BATCH], simd }
    }

    #[inline(always)]
    fn quarter(&self, group: usize) -> &[f64; 4] {
        &self.lanes.as_chunks().0[group]
    }

    #[inline(always)]
    fn quarter_mut(&mut self, group: usize) -> &mut [f64; 4] {
        &mut self.lanes.as_chunks_mut().0[group]
    }

    #[inline(always)]
    pub fn zip(mut self, other: Self, f: impl Fn(S, S::f64s, S::f64s) -> S::f64s) -> Self {
        let (own, other) = (S::as_mut_simd_f64s(&mut self.lanes).0, S::as_simd_f64s(&other.lanes).0);
        for at in 0..own.len() {
            own[at] = f(self.simd, own[at], other[at]);
        }
        self
    }

    /// With zero for each value whose magnitude is below `floor`.
    #[inline(always)]
    pub fn cleared_below(self, floor: f64) -> Self {
        self.zip(
            self,
            #[inline(always)]
            |simd, value, _| {
                let is_small = simd.less_than_f64s(simd.abs_f64s(value), simd.splat_f64s(floor));
                simd.select_f64s(is_small, simd.splat_f64s(0.0), value)
            },
        )
    }

    #[inline(always)]
    pub fn times_i(mut self) -> Self {
        let vectors = S::as_mut_simd_f64s(&mut self.lanes).0;
        let half = vectors.len() / 2;
        for at in 0..half {
            (vectors[at], vectors[half + at]) = (self.simd.neg_f64s(vectors[half + at]), vectors[at]);
        }
        self
    }
}

/// Compiles `kernel` for the instructions of `simd`. The bound matters as in [`dispatch`](crate::compute::dispatch).
#[inline(always)]
pub(crate) fn with_instructions(simd: impl Simd, kernel: impl FnOnce()) {
    simd.vectorize(kernel);
}

impl<S: Simd> Add for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.zip(
            other,
            #[inline(always)]
            |simd, a, b| simd.add_f64s(a, b),
        )
    }
}

impl<S: Simd> Sub for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.zip(
            other,
            #[inline(always)]
            |simd, a, b| simd.sub_f64s(a, b),
        )
    }
}

impl<S: Simd> Mul for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.zip(
            other,
            #[inline(always)]
            |simd, a, b| simd.mul_f64s(a, b),
        )
    }
}

impl<S: Simd> Mul<f64> for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self.zip(
            self,
            #[inline(always)]
            |simd, a, _| simd.mul_f64s(a, simd.splat_f64s(factor)),
        )
    }
}

impl<S: Simd> Mul<Complex64> for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: Complex64) -> Self {
        self * factor.re + self.times_i() * factor.im
    }
}

/// Up to [`BATCH`] neighbouring lines in a slab, which starts at the first unknown of the first line.
pub(crate) struct Lines<'a> {
    pub slab: &'a mut [f64],
    pub count: usize,
    pub row_len: usize,
    /// Whether the lines are rows. Otherwise they are columns.
    pub are_rows: bool,
    /// The values from here to the same place in the next slab, which is fetched meanwhile.
    pub slab_stride: usize,
}

impl Lines<'_> {
    /// Fills one pack for each unknown on a line. Spare lanes repeat a line or are zero.
    #[inline(always)]
    pub fn gather<S: Simd>(&self, packs: &mut [Pack<S>]) {
        if !self.are_rows {
            for (pack, row) in packs.iter_mut().zip(self.slab.chunks(self.row_len)) {
                prefetch(&row[0], 8 * self.slab_stride as isize);
                match row.first_chunk().filter(|_| self.count == BATCH) {
                    Some(values) => pack.lanes = *values,
                    None => {
                        pack.lanes = [0.0; BATCH];
                        pack.lanes[..self.count].copy_from_slice(&row[..self.count]);
                    }
                }
            }
            return;
        }
        let (len, turn) = (packs.len(), transposer::<S>());
        let (tiles, rest) = packs.as_chunks_mut::<4>();
        for group in 0..BATCH / 4 {
            let row = |line: usize| self.slab[self.start_of(4 * group + line)..][..len].as_chunks::<4>();
            let rows = [row(0), row(1), row(2), row(3)];
            for (at, tile) in tiles.iter_mut().enumerate() {
                let [a, b, c, d] = tile;
                turn(
                    [&rows[0].0[at], &rows[1].0[at], &rows[2].0[at], &rows[3].0[at]],
                    [a.quarter_mut(group), b.quarter_mut(group), c.quarter_mut(group), d.quarter_mut(group)],
                );
            }
            for (at, pack) in rest.iter_mut().enumerate().take(3) {
                *pack.quarter_mut(group) = [rows[0].1[at], rows[1].1[at], rows[2].1[at], rows[3].1[at]];
            }
        }
    }

    /// The reverse of [`Self::gather`].
    #[inline(always)]
    pub fn scatter<S: Simd>(&mut self, packs: &[Pack<S>]) {
        if !self.are_rows {
            for (pack, row) in packs.iter().zip(self.slab.chunks_mut(self.row_len)) {
                prefetch(&row[0], 8 * (self.slab_stride + HALF) as isize);
                match row.first_chunk_mut().filter(|_| self.count == BATCH) {
                    Some(values) => *values = pack.lanes,
                    None => row[..self.count].copy_from_slice(&pack.lanes[..self.count]),
                }
            }
            return;
        }
        let ((tiles, rest), turn) = (packs.as_chunks::<4>(), transposer::<S>());
        for (group, rows) in self.slab.chunks_mut(4 * self.row_len).take(self.count.div_ceil(4)).enumerate() {
            let mut rows = rows.chunks_mut(self.row_len).take(self.count - 4 * group);
            let mut row =
                || rows.next().map_or(Default::default(), |row| row[..packs.len()].as_chunks_mut::<4>());
            let (mut rows, mut spare) = ([row(), row(), row(), row()], [[0.0; 4]; 4]);
            for (at, [a, b, c, d]) in tiles.iter().enumerate() {
                let ([first, second, third, fourth], [p, q, r, s]) = (&mut rows, &mut spare);
                turn(
                    [a.quarter(group), b.quarter(group), c.quarter(group), d.quarter(group)],
                    [
                        first.0.get_mut(at).unwrap_or(p),
                        second.0.get_mut(at).unwrap_or(q),
                        third.0.get_mut(at).unwrap_or(r),
                        fourth.0.get_mut(at).unwrap_or(s),
                    ],
                );
            }
            for (line, (_, ends)) in rows.into_iter().enumerate() {
                ends.iter_mut().zip(rest).take(3).for_each(|(end, pack)| *end = pack.quarter(group)[line]);
            }
        }
    }

    #[inline(always)]
    fn start_of(&self, row: usize) -> usize {
        row.min(self.count - 1) * self.row_len
    }
}

/// Gives a function that writes the transpose of a tile of 4 by 4.
#[inline(always)]
fn transposer<S: Simd>() -> impl Fn([&[f64; 4]; 4], [&mut [f64; 4]; 4]) {
    #[cfg(target_arch = "x86_64")]
    let wide =
        (size_of::<S::f64s>() >= 32).then(|| pulp::x86::V3::try_new().expect("wide vectors imply AVX2"));
    #[inline(always)]
    move |[a, b, c, d], columns| {
        #[cfg(target_arch = "x86_64")]
        if let Some(pulp::x86::V3 { avx, .. }) = wide {
            use bytemuck::cast;
            let even =
                [avx._mm256_unpacklo_pd(cast(*a), cast(*b)), avx._mm256_unpacklo_pd(cast(*c), cast(*d))];
            let odd =
                [avx._mm256_unpackhi_pd(cast(*a), cast(*b)), avx._mm256_unpackhi_pd(cast(*c), cast(*d))];
            *columns[0] = cast(avx._mm256_permute2f128_pd::<0x20>(even[0], even[1]));
            *columns[1] = cast(avx._mm256_permute2f128_pd::<0x20>(odd[0], odd[1]));
            *columns[2] = cast(avx._mm256_permute2f128_pd::<0x31>(even[0], even[1]));
            *columns[3] = cast(avx._mm256_permute2f128_pd::<0x31>(odd[0], odd[1]));
            return;
        }
        for (at, column) in columns.into_iter().enumerate() {
            *column = [a[at], b[at], c[at], d[at]];
        }
    }
}
