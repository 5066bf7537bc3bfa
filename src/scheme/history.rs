//! Earlier states, and the polynomials through them.

use std::collections::VecDeque;
use std::ops::Range;

use crate::archive::{Archive, Serialise, Spread};
use crate::compute::{Disjoint, for_each_chunk, prefetch_for_later};
use crate::error::Result;
use crate::memory;
use crate::ode::Prediction;
use crate::stopwatch::Lap;

/// The most states that one polynomial goes through.
pub(crate) const MOST_POINTS: usize = 7;

/// Tells the states of one history apart. A state gets a new one whenever it may have changed.
pub(super) type Serial = u64;

/// The states before the current one, latest first.
pub(crate) struct History {
    /// Each with the time from it to the next later one. Differences of times would lose very short steps.
    states: VecDeque<(f64, Vec<f64>)>,
    known: usize,
    /// Those of the current state and of the others.
    serials: [Serial; MOST_POINTS + 1],
}

impl History {
    pub fn new(depth: usize, len: usize) -> Self {
        Self {
            states: (0..depth).map(|_| (0.0, memory::zeros(len))).collect(),
            known: 0,
            serials: [0; MOST_POINTS + 1],
        }
    }

    /// Makes `next` the `current` state, a step of `dt` later, and leaves a spare array in `next`.
    pub fn advance(&mut self, dt: f64, current: &mut Vec<f64>, next: &mut Vec<f64>) {
        std::mem::swap(current, next);
        self.serials.rotate_right(1);
        self.serials[0] = self.serials[1] + 1;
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
            self.serials[1..].rotate_left(1);
            self.known -= 1;
        }
    }

    /// The state before the current one, with the time between them.
    pub fn latest(&self) -> Option<(f64, &[f64])> {
        self.states.front().filter(|_| self.known > 0).map(|(gap, state)| (*gap, &state[..]))
    }

    pub fn states_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.renumber();
        self.states.iter_mut().take(self.known).map(|(_, state)| &mut state[..])
    }

    pub fn clear(&mut self) {
        self.known = 0;
        self.renumber();
    }

    fn renumber(&mut self) {
        let latest = self.serials[0] + self.serials.len() as Serial;
        self.serials = std::array::from_fn(|age| latest - age as Serial);
    }

    /// The known states together with the `current` one.
    pub fn with<'a>(&'a self, current: &'a [f64]) -> Past<'a> {
        let mut past = Past {
            states: [current; MOST_POINTS],
            times: [0.0; MOST_POINTS],
            serials: std::array::from_fn(|age| Some(self.serials[age])),
            len: (self.known + 1).min(MOST_POINTS),
        };
        for (at, (gap, state)) in (1..past.len).zip(&self.states) {
            (past.states[at], past.times[at]) = (state, past.times[at - 1] - gap);
        }
        past
    }

    /// The same with another state `in_place` of the current one.
    pub fn with_other<'a>(&'a self, in_place: &'a [f64]) -> Past<'a> {
        let mut past = self.with(in_place);
        past.serials[0] = None;
        past
    }
}

/// The current state and those before it.
#[derive(Clone, Copy)]
pub(crate) struct Past<'a> {
    pub(super) states: [&'a [f64]; MOST_POINTS],
    /// `None` for a state that is not of the history.
    pub(super) serials: [Option<Serial>; MOST_POINTS],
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

    /// The states that it reads.
    pub fn states(&self) -> usize {
        self.len + 1
    }

    /// Writes the part of the combination that begins at entry `start`.
    #[inline(always)]
    pub fn write_part(&self, start: usize, out: &mut [f64]) {
        Self::write_parts([self], start, [out]);
    }

    /// The same for `K` combinations of the same states, which are read only once.
    #[inline(always)]
    fn write_parts<const K: usize>(combinations: [&Self; K], start: usize, outs: [&mut [f64]; K]) {
        // With the number of terms known, the sums stay in registers.
        match combinations[0].len {
            0 => Self::write_terms::<K, 0>(combinations, start, outs),
            1 => Self::write_terms::<K, 1>(combinations, start, outs),
            2 => Self::write_terms::<K, 2>(combinations, start, outs),
            3 => Self::write_terms::<K, 3>(combinations, start, outs),
            4 => Self::write_terms::<K, 4>(combinations, start, outs),
            5 => Self::write_terms::<K, 5>(combinations, start, outs),
            _ => Self::write_terms::<K, { MOST_POINTS - 1 }>(combinations, start, outs),
        }
    }

    #[inline(always)]
    fn write_terms<const K: usize, const N: usize>(
        combinations: [&Self; K],
        start: usize,
        mut outs: [&mut [f64]; K],
    ) {
        let len = outs[0].len();
        let base = &combinations[0].base[start..][..len];
        let (mut states, mut weights) = ([base; N], [[0.0; N]; K]);
        for k in 0..K {
            outs[k] = &mut std::mem::take(&mut outs[k])[..len];
            for at in 0..N {
                (weights[k][at], states[at]) =
                    (combinations[k].terms[at].0, &combinations[0].terms[at].1[start..][..len]);
            }
        }
        for i in 0..len {
            let (base, mut sums) = (base[i], [0.0; K]);
            for at in 0..N {
                for k in 0..K {
                    sums[k] += weights[k][at] * (states[at][i] - base);
                }
            }
            for k in 0..K {
                outs[k][i] = base + sums[k];
            }
        }
    }

    pub fn write(&self, out: &mut [f64]) {
        let _lap = Lap::start("prediction", 8 * (self.states() + 1) * out.len());
        for_each_chunk(
            out,
            #[inline(always)]
            |range, out| self.write_part(range.start, out),
        );
    }

    /// Writes two combinations of the same states, which are read from memory only once.
    pub fn write_both([first, second]: [Self; 2], [first_out, second_out]: [&mut [f64]; 2]) {
        let _lap = Lap::start("prediction", 8 * (first.states() + 2) * first_out.len());
        let second_out = Disjoint::new(second_out);
        for_each_chunk(
            first_out,
            #[inline(always)]
            |range, out| {
                // SAFETY: chunks do not overlap, and each is visited once.
                Self::write_parts([&first, &second], range.start, [out, unsafe { second_out.range(range) }]);
            },
        );
    }
}

/// Two combinations of the same states.
impl Prediction for [Combination<'_>; 2] {
    #[inline(always)]
    fn write(&self, start: usize, both: [&mut [f64]; 2]) {
        Combination::write_parts(self.each_ref(), start, both);
    }

    #[inline(always)]
    fn prefetch(&self, entries: Range<usize>) {
        prefetch_for_later(&self[0].base[entries.clone()]);
        for (_, state) in &self[0].terms[..self[0].len] {
            prefetch_for_later(&state[entries.clone()]);
        }
    }

    fn states(&self) -> usize {
        self[0].states()
    }
}

/// A state, and any combination.
impl Prediction for (&[f64], Combination<'_>) {
    #[inline(always)]
    fn write(&self, start: usize, [state, other]: [&mut [f64]; 2]) {
        state.copy_from_slice(&self.0[start..][..state.len()]);
        self.1.write_part(start, other);
    }

    fn states(&self) -> usize {
        1 + self.1.states()
    }
}

impl Serialise for History {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.known = archive.count("known", self.known, self.states.len())?;
        if archive.is_loading() {
            self.renumber();
        }
        for (at, (gap, state)) in self.states.iter_mut().take(self.known).enumerate() {
            let mut archive = archive.part(at);
            gap.serialise(&mut archive.part(0))?;
            archive.array(1, state, Spread::State)?;
        }
        Ok(())
    }
}
