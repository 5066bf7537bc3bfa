//! Earlier states, and the polynomials through them.

use std::collections::VecDeque;

use crate::compute::{Disjoint, for_each_chunk, from, update_serial};
use crate::memory;

/// The most states that one polynomial goes through.
pub(crate) const MOST_POINTS: usize = 7;

/// The states before the current one, latest first.
pub(crate) struct History {
    /// Each with the time from it to the next later one. Differences of times would lose very short steps.
    states: VecDeque<(f64, Vec<f64>)>,
    known: usize,
}

impl History {
    pub fn new(depth: usize, len: usize) -> Self {
        Self { states: (0..depth).map(|_| (0.0, memory::zeros(len))).collect(), known: 0 }
    }

    /// Makes `next` the `current` state, a step of `dt` later, and leaves a spare array in `next`.
    pub fn advance(&mut self, dt: f64, current: &mut Vec<f64>, next: &mut Vec<f64>) {
        std::mem::swap(current, next);
        if let Some((_, oldest)) = self.states.pop_back() {
            self.states.push_front((dt, std::mem::replace(next, oldest)));
            self.known = self.states.len().min(self.known + 1);
        }
    }

    /// Forgets the latest state, which lies too close to the current one to tell anything.
    pub fn drop_latest(&mut self) {
        if self.known >= 2 {
            self.states[1].0 += self.states[0].0;
            self.states.rotate_left(1);
            self.known -= 1;
        }
    }

    pub fn clear(&mut self) {
        self.known = 0;
    }

    /// The known states together with the `current` one.
    pub fn with<'a>(&'a self, current: &'a [f64]) -> Past<'a> {
        let mut past = Past {
            states: [current; MOST_POINTS],
            times: [0.0; MOST_POINTS],
            len: (self.known + 1).min(MOST_POINTS),
        };
        for (at, (gap, state)) in (1..past.len).zip(&self.states) {
            (past.states[at], past.times[at]) = (state, past.times[at - 1] - gap);
        }
        past
    }
}

/// The current state and those before it.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    states: [&'a [f64]; MOST_POINTS],
    /// Counted from the current state, so 0 and then negative.
    pub times: [f64; MOST_POINTS],
    pub len: usize,
}

impl<'a> Past<'a> {
    pub fn current(&self) -> &'a [f64] {
        self.states[0]
    }

    /// The polynomial of `degree` through the latest states, at `dt` from the current one, less `c` times its derivative.
    /// With a `c`, `dt` must be positive.
    pub fn polynomial(&self, degree: usize, dt: f64, c: f64) -> Combination<'a> {
        let times = &self.times[..=degree];
        let mut combination = Combination::of(self.current());
        for (own, &own_time) in times.iter().enumerate().skip(1) {
            let others =
                || times.iter().enumerate().filter(|&(other, _)| other != own).map(|(_, &time)| time);
            let value: f64 = others().map(|time| (dt - time) / (own_time - time)).product();
            let slope =
                if c == 0.0 { 0.0 } else { value * others().map(|time| (dt - time).recip()).sum::<f64>() };
            combination = combination.plus(value - c * slope, self.states[own]);
        }
        combination
    }
}

/// `base + sum of weight * (state - base)`. Differences keep a constant state exactly constant.
#[derive(Clone, Copy)]
pub(crate) struct Combination<'a> {
    base: &'a [f64],
    terms: [(f64, &'a [f64]); MOST_POINTS],
    len: usize,
}

impl<'a> Combination<'a> {
    pub fn of(base: &'a [f64]) -> Self {
        Self { base, terms: [(0.0, base); MOST_POINTS], len: 0 }
    }

    fn plus(mut self, weight: f64, state: &'a [f64]) -> Self {
        self.terms[self.len] = (weight, state);
        self.len += 1;
        self
    }

    /// Writes the part of the combination that begins at entry `start`.
    #[inline(always)]
    pub fn write_part(&self, start: usize, out: &mut [f64]) {
        // With the number of terms known, the sum stays in registers.
        match self.len {
            0 => self.write_terms::<1>(start, out),
            1 => self.write_terms::<2>(start, out),
            2 => self.write_terms::<3>(start, out),
            3 => self.write_terms::<4>(start, out),
            4 => self.write_terms::<5>(start, out),
            5 => self.write_terms::<6>(start, out),
            _ => self.write_terms::<MOST_POINTS>(start, out),
        }
    }

    /// For `N` states, with the base.
    #[inline(always)]
    fn write_terms<const N: usize>(&self, start: usize, out: &mut [f64]) {
        let (mut states, mut weights) = ([self.base; N], [0.0; N]);
        (1..N).for_each(|at| (weights[at], states[at]) = self.terms[at - 1]);
        update_serial(
            out,
            from(states, start),
            #[inline(always)]
            |_, values| values[0] + (1..N).fold(0.0, |sum, at| sum + weights[at] * (values[at] - values[0])),
        );
    }

    pub fn write(&self, out: &mut [f64]) {
        for_each_chunk(
            out,
            #[inline(always)]
            |range, out| self.write_part(range.start, out),
        );
    }

    /// Writes two combinations of the same states, which are read from memory only once.
    pub fn write_both([first, second]: [Self; 2], [first_out, second_out]: [&mut [f64]; 2]) {
        let second_out = Disjoint::new(second_out);
        for_each_chunk(
            first_out,
            #[inline(always)]
            |range, out| {
                first.write_part(range.start, out);
                // SAFETY: chunks do not overlap, and each is visited once.
                second.write_part(range.start, unsafe { second_out.range(range) });
            },
        );
    }
}
