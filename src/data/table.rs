//! A function of one argument through given points.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::excursion::{Caller, Counter, with_slack};
use super::range_tree::{Extremes, RangeTree};
use super::search::Knots;
use super::{Interpolation, Outside, Seam, Variation};
use crate::error::{Error, Result};
use crate::reads::Overrun;
use crate::text::Short;

/// Two slopes that differ by less than this share make no kink.
const SAME_SLOPE: f64 = 1e-9;

/// The slope of a monotone cubic is at most this many times that of its chord.
const STEEPEST_CUBIC: f64 = 3.0;

/// A function through measured points, such as a conductivity from a data sheet or a rain gauge's record.
///
/// Clones share their points. Name it with [`Problem::with_table`](crate::Problem::with_table), so that a run records it
/// and watches its range.
///
/// ```
/// # use advecta::prelude::*;
/// let rain = Table::new([[0.0, 0.0], [500.0, 0.0], [500.1, 20.0], [500.3, 0.0], [1000.0, 0.0]])?;
/// let gauge = rain.clone();
/// let u = Field::new("u")
///     .diffusion(1.0)
///     .initial(|_| 0.0)
///     .boundary(Side::XMin, Boundary::inflow(move |t, _| gauge.at(t)))
///     .boundary(Side::XMax, Boundary::closed());
/// let problem = Problem::new(Grid::uniform([0.0..=1.0], [50])?, [u], |_| [0.0])?.with_table("rain", &rain)?;
/// let solution = Simulation::new(problem).break_times(rain.kinks()).run_until(1000.0)?;
/// assert!((solution.field("u")?.integral() - 3.0).abs() < 1e-5);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone)]
pub struct Table {
    knots: Arc<Knots>,
    values: Arc<[f64]>,
    /// At the knots, for cubic pieces only.
    slopes: Arc<[f64]>,
    interpolation: Interpolation,
    outside: Outside,
    limits: [f64; 2],
    tree: Arc<OnceLock<RangeTree>>,
    counter: Counter,
}

// `len + 1` pieces lie between and beyond `len` knots. Piece `n` begins at knot `n - 1`.
impl Table {
    /// The table through `[argument, value]` pairs, whose arguments rise or fall.
    pub fn new(points: impl IntoIterator<Item = [f64; 2]>) -> Result<Self> {
        let (at, values) = points.into_iter().map(|[x, y]| (x, y)).unzip();
        Self::from_columns(at, values, |row| format!("point {}", row + 1)).map_err(Error::invalid)
    }

    /// `place` names a row in a complaint.
    pub(super) fn from_columns(
        mut at: Vec<f64>,
        mut values: Vec<f64>,
        place: impl Fn(usize) -> String,
    ) -> Result<Self, String> {
        let len = at.len();
        if len < 2 || u32::try_from(len).is_err() {
            return Err(format!("a table needs from 2 to 4e9 points, but this has {len}"));
        }
        if let Some(row) = (0..len).find(|&row| !(at[row] - at[0]).is_finite() || !values[row].is_finite()) {
            return Err(format!("{} has a number that is not finite", place(row)));
        }
        let is_falling = 2 * at.windows(2).filter(|pair| pair[1] < pair[0]).count() >= len;
        for row in 1..len {
            let x = Short(at[row]);
            if at[row] == at[row - 1] {
                return Err(format!(
                    "{} repeats the argument {x} of {}; drop one of them, or for a jump use the interpolation `step`",
                    place(row),
                    place(row - 1)
                ));
            }
            if (at[row] < at[row - 1]) != is_falling {
                return Err(format!(
                    "{} is out of order: its argument {x} comes after {}; sort the rows",
                    place(row),
                    Short(at[row - 1])
                ));
            }
        }
        if is_falling {
            at.reverse();
            values.reverse();
        }
        Ok(Self {
            limits: with_slack([at[0], at[len - 1]], [at[1] - at[0], at[len - 1] - at[len - 2]]),
            knots: Arc::new(Knots::new(at)),
            values: values.into(),
            slopes: Arc::default(),
            interpolation: Interpolation::Linear,
            outside: Outside::Hold,
            tree: Arc::default(),
            counter: Counter::default(),
        })
    }

    /// Sets what it gives between its points.
    pub fn interpolation(self, interpolation: Interpolation) -> Self {
        let knots = if interpolation == Interpolation::Cubic { self.values.len() } else { 0 };
        let slopes = (0..knots).map(|knot| self.monotone_slope(knot)).collect();
        Self { interpolation, slopes, tree: Arc::default(), ..self }
    }

    /// Sets what it gives beyond its range.
    pub fn outside(self, outside: Outside) -> Self {
        Self { outside, tree: Arc::default(), ..self }
    }

    /// The value at `x`.
    #[inline]
    pub fn at(&self, x: f64) -> f64 {
        self.derivative(0, x, Caller::Program)
    }

    /// The arguments within its range at which it is not smooth. For a record in time, hand them to
    /// [`Simulation::break_times`](crate::Simulation::break_times).
    pub fn kinks(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.values.len()).filter(|&knot| self.seam(knot) != Seam::None).map(|knot| self.knots.at[knot])
    }

    pub(crate) fn points(&self) -> impl ExactSizeIterator<Item = [f64; 2]> + '_ {
        self.knots.at.iter().zip(&*self.values).map(|(&x, &y)| [x, y])
    }

    pub(super) fn range(&self) -> [f64; 2] {
        self.knots.range()
    }

    pub(super) fn rules(&self) -> (Interpolation, Outside) {
        (self.interpolation, self.outside)
    }

    pub(super) fn counter(&self) -> &Counter {
        &self.counter
    }

    pub(super) fn is_continuous(&self) -> bool {
        self.interpolation != Interpolation::Step && self.seam(0) != Seam::Jump
    }

    /// The length and the slope of the chord from a knot to the next.
    #[inline]
    fn chord(&self, knot: usize) -> [f64; 2] {
        let length = self.knots.at[knot + 1] - self.knots.at[knot];
        [length, (self.values[knot + 1] - self.values[knot]) / length]
    }

    /// A weighted harmonic mean of the chords (Fritsch and Butland, SIAM J. Sci. Stat. Comput. 5, 1984). At an end it is
    /// the slope of a parabola, limited to keep the piece monotone.
    fn monotone_slope(&self, knot: usize) -> f64 {
        let last = self.values.len() - 1;
        if last == 1 {
            return self.chord(0)[1];
        }
        if knot == 0 || knot == last {
            let [[h, near], [k, far]] =
                if knot == 0 { [0, 1] } else { [last - 1, last - 2] }.map(|at| self.chord(at));
            let (slope, steepest) = (((2.0 * h + k) * near - h * far) / (h + k), STEEPEST_CUBIC * near);
            return slope.clamp(steepest.min(0.0), steepest.max(0.0));
        }
        let [[h, before], [k, after]] = [knot - 1, knot].map(|at| self.chord(at));
        let is_monotone = before != 0.0 && after != 0.0 && (before < 0.0) == (after < 0.0);
        if is_monotone { 3.0 * (h + k) / ((2.0 * k + h) / before + (k + 2.0 * h) / after) } else { 0.0 }
    }

    /// The whole periods before `x`, and where it falls in the range.
    #[inline]
    fn wrapped(&self, x: f64) -> (f64, f64) {
        let [from, to] = self.range();
        let periods = ((x - from) / (to - from)).floor();
        (periods, (x - periods * (to - from)).clamp(from, to.next_down()))
    }

    #[inline]
    pub(super) fn derivative(&self, order: u8, x: f64, caller: Caller) -> f64 {
        let x = match self.outside {
            _ if x.is_nan() => return x,
            Outside::Periodic => self.wrapped(x).1,
            Outside::Hold | Outside::Error if x < self.limits[0] || x > self.limits[1] => {
                self.counter.note(
                    Overrun { argument: None, value: x, range: self.range() },
                    self.outside,
                    caller,
                );
                x
            }
            _ => x,
        };
        self.in_piece(self.knots.up_to(x), order, x)
    }

    /// The knot that a piece counts from, and its polynomial in the distance from that.
    #[inline]
    fn polynomial(&self, piece: usize) -> (usize, [f64; 4]) {
        let (knot, last) = (piece.max(1) - 1, self.values.len() - 1);
        let (value, is_beyond) = (self.values[knot], piece == 0 || knot == last);
        let polynomial = match self.interpolation {
            Interpolation::Step => [value, 0.0, 0.0, 0.0],
            _ if is_beyond && self.outside != Outside::Extend => [value, 0.0, 0.0, 0.0],
            Interpolation::Linear => [value, self.chord(knot.min(last - 1))[1], 0.0, 0.0],
            Interpolation::Cubic if is_beyond => [value, self.slopes[knot], 0.0, 0.0],
            Interpolation::Cubic => {
                let ([h, chord], a, b) = (self.chord(knot), self.slopes[knot], self.slopes[knot + 1]);
                [value, a, (3.0 * chord - 2.0 * a - b) / h, (a + b - 2.0 * chord) / (h * h)]
            }
        };
        (knot, polynomial)
    }

    #[inline]
    fn in_piece(&self, piece: usize, order: u8, x: f64) -> f64 {
        let (knot, [a, b, c, d]) = self.polynomial(piece);
        // An infinite argument still gets the value that is held.
        let s = (x - self.knots.at[knot]).clamp(f64::MIN, f64::MAX);
        match order {
            0 => a + s * (b + s * (c + s * d)),
            1 => b + s * (2.0 * c + s * (3.0 * d)),
            2 => 2.0 * c + s * (6.0 * d),
            3 => 6.0 * d,
            _ => 0.0,
        }
    }

    /// How the pieces meet at a knot. A jump in a higher derivative counts as a kink.
    fn seam(&self, knot: usize) -> Seam {
        let last = self.values.len() - 1;
        let [(before, end), (after, start)] =
            match self.outside == Outside::Periodic && knot.is_multiple_of(last) {
                true => [(last, last), (1, 0)],
                false => [(knot, knot), (knot + 1, knot)],
            };
        let differs = |order: u8| {
            let [a, b] = [(before, end), (after, start)]
                .map(|(piece, at)| self.in_piece(piece, order, self.knots.at[at]));
            (a - b).abs() > SAME_SLOPE * a.abs().max(b.abs())
        };
        let reached = if self.interpolation == Interpolation::Step { before.max(1) - 1 } else { end };
        match () {
            () if self.values[reached] != self.values[start] => Seam::Jump,
            () if (1..=3).any(differs) => Seam::Kink,
            () => Seam::None,
        }
    }

    /// Without the values of a piece beyond the range, which depend on how far it is followed.
    fn extremes(&self, piece: usize) -> Extremes {
        let (knot, [value, slope, ..]) = self.polynomial(piece);
        let is_cubic = self.interpolation == Interpolation::Cubic && (1..self.values.len()).contains(&piece);
        let slope = if is_cubic { STEEPEST_CUBIC * self.chord(knot)[1] } else { slope }.abs();
        Extremes { range: [value; 2], slope, seam: if piece == 0 { Seam::None } else { self.seam(knot) } }
    }

    /// What it does from `low` to `high`, which are not wrapped. Each piece is monotone.
    fn extremes_between(&self, low: f64, high: f64) -> Extremes {
        let [first, last] = [low, high].map(|x| self.knots.up_to(x));
        let [a, b] = [(first, low), (last, high)].map(|(piece, x)| self.in_piece(piece, 0, x));
        let ends =
            Extremes { range: [a.min(b), a.max(b)], slope: self.extremes(first).slope, seam: Seam::None };
        let of_piece = |piece: usize| self.extremes(piece);
        let tree = self.tree.get_or_init(|| RangeTree::new(self.values.len() + 1, of_piece));
        ends.with(tree.over(first + 1..last + 1, of_piece))
    }

    pub(super) fn variation(&self, order: u8, [low, high]: [f64; 2]) -> Variation {
        let ([from, to], (periods, start), (later, end)) =
            (self.range(), self.wrapped(low), self.wrapped(high));
        let round_the_end = Extremes { seam: self.seam(0), ..Extremes::NONE };
        let Extremes { range, slope, seam } = match later - periods {
            _ if self.outside != Outside::Periodic => self.extremes_between(low, high),
            0.0 => self.extremes_between(start, end),
            1.0 => self
                .extremes_between(start, to.next_down())
                .with(round_the_end)
                .with(self.extremes_between(from, end)),
            _ => self.extremes_between(from, to.next_down()).with(round_the_end),
        };
        let is_curved = self.interpolation == Interpolation::Cubic;
        let (range, along) = match order {
            0 => (range, (slope, seam)),
            _ if low == high || (seam == Seam::None && !is_curved) => {
                let x = if self.outside == Outside::Periodic { start } else { low };
                ([self.in_piece(self.knots.up_to(x), order, x); 2], (0.0, Seam::None))
            }
            1 if is_curved && seam == Seam::None => ([-slope, slope], (f64::INFINITY, seam)),
            1 => ([-slope, slope], (f64::INFINITY, Seam::Jump)),
            _ => ([f64::NEG_INFINITY, f64::INFINITY], (f64::INFINITY, Seam::Jump)),
        };
        Variation { range, along: [along, (0.0, Seam::None), (0.0, Seam::None)] }
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("points", &self.values.len()).field("range", &self.range()).finish()
    }
}
