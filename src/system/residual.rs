//! The prediction of a stiff stage and its residual, in one pass over memory.
//!
//! The last axis is taken in bands. The residual follows the prediction by the reach of the terms, and finds it in cache.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::lows;
use crate::compute::{Disjoint, SharedMax, band_len, in_pieces, max_single_serial, sum_serial, vectorized};
use crate::error::Result;
use crate::grid::Layout;
use crate::memory;
use crate::ode::Prediction;
use crate::pencils::Real;
use crate::problem::{PLACEHOLDER, Problem};
use crate::stopwatch::Lap;
use crate::terms::Terms;

/// The farthest that a term reads, which is a one-sided gradient.
const REACH: usize = 2;

/// A band has about so many values for each thread. With the past that they come from, they fit the last cache.
const VALUES_PER_THREAD: usize = 32_768;

/// A past that is larger comes from memory, and is asked for while the band before is worked on.
const CACHE_BYTES: usize = 64 << 20;

#[derive(Default)]
pub(super) struct Residual {
    /// In units of each field's allowed error, and zero at fixed nodes.
    pub values: Vec<f32>,
    pub surveys: Vec<Survey>,
    /// For each field, the right-hand sides of the levels that are under way.
    ring: Vec<f64>,
    /// For each field: the integral of each block, and the largest magnitude so far.
    integrals: Vec<f64>,
    largest: Vec<SharedMax>,
    even_rows: Vec<bool>,
    /// The [passive](Problem::without_passive_fields) fields, whose past need not be read.
    pub passive: Vec<usize>,
}

/// What is known of one field's residual, over all ranks.
#[derive(Clone, Copy, Default)]
pub(super) struct Survey {
    pub largest: f64,
    /// In the field's own units, if its walls are closed.
    pub integral: f64,
    /// Whether any field that was watched has [low values](lows).
    pub has_lows: bool,
}

/// Where the right-hand side of a node lies in its field's part of the ring.
#[derive(Clone, Copy)]
struct Ring {
    len: usize,
}

impl Ring {
    /// The `nodes` in at most two runs that each lie in one piece, with the place of the first.
    fn runs(self, nodes: Range<usize>) -> impl Iterator<Item = (Range<usize>, usize)> {
        let turn = (nodes.start + 1).next_multiple_of(self.len).min(nodes.end);
        [nodes.start..turn, turn..nodes.end]
            .into_iter()
            .filter(|run| !run.is_empty())
            .map(move |run| (run.clone(), run.start % self.len))
    }
}

impl Residual {
    pub fn footprint(problem: &Problem) -> f64 {
        let (slab, fields) = (&problem.mesh.slab, problem.fields.len());
        let has_flows = problem.fields.iter().any(|field| field.has_velocity());
        let is_whole = has_flows || problem.mesh.cuts.is_some() || problem.general.is_some();
        let levels = if is_whole {
            slab.levels
        } else {
            slab.levels.min(band_len(VALUES_PER_THREAD, fields * slab.plane) + REACH)
        };
        (fields * slab.plane) as f64 * (4 * slab.levels + 8 * levels) as f64
    }

    /// Writes all of the prediction to `x` at once, for terms that must take it in.
    pub fn predict_all(&mut self, terms: &Terms, prediction: &impl Prediction, x: &mut [f64]) {
        let ring = Ring { len: terms.layout.slab.len() };
        memory::provide(&mut self.ring, x.len());

        self.predict(&terms.layout, ring, prediction, 0..ring.len, x);
    }

    /// The `r` of that prediction.
    pub fn right_hand_side(&mut self) -> &mut [f64] {
        &mut self.ring
    }

    /// Takes the residual of `x - r = c F(t, x)` at the prediction, with the boundary data of time `t` and each field's own `c`.
    /// It writes the prediction to `x` unless that `is_predicted`.
    pub fn take(
        &mut self,
        terms: &mut Terms,
        (t, shifts, weights): (f64, &[f64], &[f64]),
        watches_lows: &[bool],
        (prediction, is_predicted): (&impl Prediction, bool),
        x: &mut [f64],
    ) -> Result<()> {
        if !is_predicted {
            terms.fields.iter_mut().try_for_each(|field| field.update(t, x))?;
        }
        let _lap = Lap::start("prediction and residual", (8 * (prediction.states() + 1) + 4) * x.len());
        let (layout, fields) = (terms.layout.clone(), terms.fields.len());
        let (levels, plane, own) = (layout.slab.levels, layout.slab.plane, layout.slab.own.clone());
        let band = if is_predicted || terms.read_whole_fields() {
            levels
        } else {
            band_len(VALUES_PER_THREAD, fields * plane)
        };
        let ring = Ring { len: levels.min(band + REACH) * plane };
        let blocks = terms.fields[0].operator().mesh.own.block_count();
        memory::provide(&mut self.values, x.len());
        memory::provide(&mut self.ring, fields * ring.len);
        self.integrals.resize(fields * blocks, 0.0);
        self.largest.resize_with(fields, SharedMax::default);

        self.even_rows.clear();
        self.even_rows.extend(terms.fields.iter().map(|field| field.operator().has_even_rows()));
        let is_beyond_cache = 8 * prediction.states() * x.len() > CACHE_BYTES;

        // On a ring the first levels read the last.
        if band < levels {
            self.predict(&layout, ring, prediction, (levels - REACH) * plane..levels * plane, x);
        }
        let (mut done, has_lows) = (own.start, AtomicBool::new(false));
        for first in (0..levels).step_by(band) {
            let end = levels.min(first + band);
            if !is_predicted {
                self.predict(&layout, ring, prediction, first * plane..end * plane, x);
            }
            let ready = if end == levels { own.end } else { end.saturating_sub(REACH).clamp(done, own.end) };
            for ((field, rhs), &c) in terms.fields.iter().zip(self.ring.chunks_mut(ring.len)).zip(shifts) {
                for (nodes, place) in ring.runs(done * plane..ready * plane) {
                    field.sides.add_supply_to(nodes, c, &mut rhs[place..]);
                }
            }
            let (values, integrals) = (Disjoint::new(&mut self.values), Disjoint::new(&mut self.integrals));
            let block_at = |level: usize| (level - own.start) * (blocks / own.len());
            terms.explicit_part_in_blocks(
                (t, x),
                block_at(done)..block_at(ready),
                #[inline(always)]
                |(number, field), (block, span), [g, residual]| {
                    if self.passive.contains(&number) {
                        return;
                    }
                    let (operator, u, weight, c) =
                        (&**field.operator(), layout.part(x, number), weights[number], shifts[number]);
                    let (start, slot) = (layout.entry(number, span.start), number * blocks + block);
                    // SAFETY: each block of each field is visited once, and no two overlap.
                    let (out, integral) =
                        unsafe { (values.range(start..start + span.len), integrals.range(slot..slot + 1)) };
                    let rhs = &self.ring[number * ring.len + span.start % ring.len..];
                    let ahead = (band + REACH) * plane;
                    if is_beyond_cache && span.range().end + ahead <= u.len() {
                        prediction.prefetch(start + ahead..start + ahead + span.len);
                    }
                    if watches_lows[number]
                        && !has_lows.load(Ordering::Relaxed)
                        && lows::are_in(operator, (u, span), c, weight.recip())
                    {
                        has_lows.store(true, Ordering::Relaxed);
                    }
                    let complete = move |rate, u, [rhs, g]: [f64; 2]| (rhs - u) + c * (g + rate);
                    operator.map_rate_in_block(
                        (u, span),
                        self.even_rows[number],
                        [rhs, g],
                        residual,
                        complete,
                    );
                    if field.sides.is_closed {
                        let (masses, scale) = operator.mass.block(span);
                        integral[0] = scale * sum_serial(masses, residual, |mass, value| mass * value);
                    }
                    self.largest[number].raise(vectorized!(narrow(weight, residual, out)).into());
                },
            );
            done = ready;
        }
        drop(_lap);
        self.surveys.clear();
        let ranks = layout.slab.ranks;
        for (number, field) in terms.fields.iter_mut().enumerate() {
            let (own, largest) = (layout.part_mut(&mut self.values, number), &self.largest[number]);
            field.sides.lift_departures(
                t,
                shifts[number] * weights[number],
                layout.part(x, number),
                own,
                largest,
            )?;
            let [largest, has_lows] =
                ranks.maxima([largest.take(), f64::from(has_lows.load(Ordering::Relaxed))]);
            let integral = match field.sides.is_closed {
                true => ranks.sum([self.integrals[number * blocks..][..blocks].iter().sum()])[0],
                false => 0.0,
            };
            self.surveys.push(Survey { largest, integral, has_lows: has_lows > 0.0 });
        }
        Ok(())
    }

    fn predict(
        &mut self,
        layout: &Layout,
        ring: Ring,
        prediction: &impl Prediction,
        nodes: Range<usize>,
        x: &mut [f64],
    ) {
        let (x, rhs) = (Disjoint::new(x), Disjoint::new(&mut self.ring));
        in_pieces(
            nodes,
            #[inline(always)]
            |nodes| {
                for (nodes, place) in ring.runs(nodes) {
                    for field in 0..layout.components() {
                        let (start, place) = (layout.entry(field, nodes.start), field * ring.len + place);
                        // SAFETY: pieces do not overlap, each is visited once, and together they are no longer than the ring.
                        let outputs = unsafe {
                            [x.range(start..start + nodes.len()), rhs.range(place..place + nodes.len())]
                        };
                        match self.passive.contains(&field) {
                            true => outputs.into_iter().for_each(|output| output.fill(PLACEHOLDER)),
                            false => prediction.write(start, outputs),
                        }
                    }
                }
                []
            },
        );
    }
}

/// Writes `weight` times the `values` in single precision, and gives the largest magnitude.
#[inline(always)]
fn narrow(weight: f64, values: &[f64], out: &mut [f32]) -> f32 {
    max_single_serial(out.iter_mut().zip(values).map(|(out, value)| {
        let value = (weight * value) as f32;
        *out = if value.abs() < f32::NEGLIGIBLE as f32 { 0.0 } else { value };
        value
    }))
}
