//! Restriction and interpolation along one axis. Each is the other's transpose.

use super::coarsening::{Transfer, cycled};
use crate::stopwatch::Lap;

impl Transfer {
    /// Whether exactly the odd levels were dropped, as on a uniform axis.
    fn is_halving(&self) -> bool {
        self.kept.len() == self.fine.shape[self.axis].div_ceil(2)
            && self.kept.last() == Some(&(2 * (self.kept.len() - 1)))
    }

    pub fn restrict(&self, fine: &[f32], coarse: &mut [f32]) {
        let _lap = Lap::start("multigrid transfers", 4 * (fine.len() + 3 * coarse.len()));
        let (fine_len, is_halving) = (self.fine.shape[0], self.is_halving());
        self.coarse.for_each_row(
            coarse,
            #[inline(always)]
            |index, out| {
                let (start, len) = (self.coarse.number(index), out.len());
                let (before, after) = (&self.weights[0][start..][..len], &self.weights[1][start..][..len]);
                let row = |index: [usize; 3]| &fine[self.fine.number(index)..][..fine_len];
                let own = self.fine_index(index);
                if self.axis > 0 {
                    let [lower, upper] =
                        [-1, 1].map(|step| &row(cycled(&self.fine, own, self.axis, step))[..len]);
                    let own = &row(own)[..len];
                    for i in 0..len {
                        out[i] = own[i] + before[i] * lower[i] + after[i] * upper[i];
                    }
                    return;
                }
                let (row, inner) = (row(own), if is_halving { len.saturating_sub(2) } else { 0 });
                for i in [0].into_iter().chain(inner + 1..len) {
                    let at = self.kept[i];
                    out[i] = row[at]
                        + before[i] * row[(at + fine_len - 1) % fine_len]
                        + after[i] * row[(at + 1) % fine_len];
                }
                if inner > 0 {
                    let (lower, upper) =
                        (&row[1..].as_chunks::<2>().0[..inner], &row[2..].as_chunks::<2>().0[..inner]);
                    let (out, before, after) =
                        (&mut out[1..][..inner], &before[1..][..inner], &after[1..][..inner]);
                    for i in 0..inner {
                        out[i] = upper[i][0] + before[i] * lower[i][0] + after[i] * upper[i][1];
                    }
                }
            },
        );
    }

    /// Sets `fine` to `keep` times itself plus what `coarse` interpolates to.
    pub fn interpolate(&self, coarse: &[f32], fine: &mut [f32], keep: f32) {
        let _lap = Lap::start("multigrid transfers", 4 * (2 * fine.len() + 3 * coarse.len()));
        let (len, is_halving) = (self.coarse.shape[0], self.is_halving());
        self.fine.for_each_row(
            fine,
            #[inline(always)]
            |index, out| {
                let mut lower = index;
                lower[self.axis] = self.kept.partition_point(|&kept| kept <= index[self.axis]) - 1;
                let row = |index: [usize; 3]| self.coarse.number(index)..self.coarse.number(index) + len;
                let (values, after) = (&coarse[row(lower)], &self.weights[1][row(lower)]);
                if self.axis == 0 {
                    let (before, inner) =
                        (&self.weights[0][row(lower)], if is_halving { len - 1 } else { 0 });
                    let (pairs, next, weights) = (
                        &mut out.as_chunks_mut::<2>().0[..inner],
                        &values[1..][..inner],
                        &before[1..][..inner],
                    );
                    for (((pair, value), after), (next, before)) in
                        pairs.iter_mut().zip(values).zip(after).zip(next.iter().zip(weights))
                    {
                        *pair = [keep * pair[0] + value, keep * pair[1] + after * value + before * next];
                    }
                    for i in inner..len {
                        let (at, next) = (self.kept[i], (i + 1) % len);
                        out[at] = keep * out[at] + values[i];
                        if at + 1 < self.kept.get(i + 1).copied().unwrap_or(out.len()) {
                            out[at + 1] =
                                keep * out[at + 1] + after[i] * values[i] + before[next] * values[next];
                        }
                    }
                } else if self.fine_index(lower) == index {
                    out.iter_mut().zip(values).for_each(|(out, value)| *out = keep * *out + value);
                } else {
                    let upper = cycled(&self.coarse, lower, self.axis, 1);
                    let (out, next, before) =
                        (&mut out[..len], &coarse[row(upper)], &self.weights[0][row(upper)]);
                    let terms = values.iter().zip(after).zip(next.iter().zip(before));
                    out.iter_mut().zip(terms).for_each(|(out, ((value, after), (next, before)))| {
                        *out = keep * *out + after * value + before * next
                    });
                }
            },
        );
    }
}
