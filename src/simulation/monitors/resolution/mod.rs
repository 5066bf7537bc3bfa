//! Looks for evidence that the grid cannot carry the solution. A front that is merely sharp is no such evidence.

mod fronts;
mod narrow_source;
mod spikes;
mod strips;
mod tails;
mod wiggles;

use super::{Context, Event, Monitor};
use crate::archive::serialise;
use crate::error::Result;
use crate::grid::{BLOCK, Mesh, Span, Spot};
use crate::ranks::announce;
use crate::simulation::State;
use crate::space::extremes;
use crate::system::Discretisation;
use crate::text::{AXIS_NAMES, Position, Timestamp};

/// A state that is shown is looked at if this many steps have passed since the last look, which costs a few.
const STEPS_BETWEEN_LOOKS: usize = 100;

/// A source that moves may be gone at any output, so it is looked at after this many steps and after each so many times more.
/// The second factor is for a closure, where a look costs a scan of the grid.
const FIRST_LOOK_AT_SOURCE: usize = 16;
const SOURCE_LOOK_GROWTH: [usize; 2] = [2, 16];

/// A field whose range is below this share of its size has no shape to speak of.
const FLAT: f64 = 1e-9;

/// A front is sharp if one interval holds this share of its field's range.
const SHARP: f64 = 0.5;

/// A tail of this share of its field's range shows as wiggles in a picture.
pub(super) const UNRESOLVED: f64 = 0.02;

#[derive(Default)]
pub(super) struct Resolution {
    /// The first evidence of wiggles, of a front or a spike that the grid shapes, of a moving source that it misses, and of a strip.
    warnings: [Option<String>; 4],
    looked_at: usize,
}

serialise! { Resolution { "warnings" => warnings, "looked_at" => looked_at } }

/// Whether a field with these extremes is more than a constant and round-off.
pub(super) fn has_shape([low, high]: [f64; 2]) -> bool {
    high - low > FLAT * high.abs().max(low.abs())
}

/// One field that is not flat.
struct Shown<'a> {
    state: &'a State,
    field: usize,
    range: f64,
}

impl Shown<'_> {
    fn all<'a>(state: &'a State, round_off: &'a [f64]) -> impl Iterator<Item = Shown<'a>> {
        let (mesh, layout) = (&state.problem.mesh, state.problem.layout());
        // Noise is as rough as the grid allows.
        (0..state.problem.fields.len()).filter(|_| !state.problem.has_noise()).filter_map(move |field| {
            let [low, high] = extremes(mesh, layout.part(&state.values, field));
            (has_shape([low, high]) && high - low > round_off[field]).then_some(Shown {
                state,
                field,
                range: high - low,
            })
        })
    }

    fn mesh(&self) -> &Mesh {
        &self.state.problem.mesh
    }

    fn name(&self) -> &str {
        &self.state.problem.fields[self.field].name
    }

    /// The own node at which the magnitude of `key(index)` is largest, and that magnitude.
    fn find_largest(&self, key: impl Fn([usize; 3]) -> f64) -> (Spot, f64) {
        let (mesh, mut best) = (self.mesh(), [0u64; 2]);
        for span in (0..mesh.own.block_count()).map(|block| mesh.own.block(block)) {
            let first = mesh.slab.whole_node(span.start);
            for at in 0..span.len {
                best = best.max([
                    key([span.index[0] + at, span.index[1], span.index[2]]).abs().to_bits(),
                    (first + at) as u64,
                ]);
            }
        }
        let [bits, node] = mesh.ranks().reduce(best, Ord::max);
        (Spot { component: self.field, node: node as usize }, f64::from_bits(bits))
    }

    /// A quick test that no interval along `axis` holds a front.
    fn is_gentle(&self, axis: usize) -> bool {
        let (mesh, mut spare) = (self.mesh(), [0.0; BLOCK]);
        let u = self.state.problem.layout().part(&self.state.values, self.field);
        let is_gentle = |span: Span| {
            let onward = mesh.shifted_block(u, &span, Mesh::offset(axis, 1), f64::NAN, &mut spare);
            let is_steep = |(own, onward): (&f64, &f64)| (onward - own).abs() >= fronts::STEEP * self.range;
            !u[span.range()].iter().zip(onward).fold(false, |any, pair| any | is_steep(pair))
        };
        mesh.ranks().all((0..mesh.own.block_count()).map(|block| mesh.own.block(block)).all(is_gentle))
    }

    /// The value `steps` nodes along `axis` from `index`, if the grid has a node there that is in no hole.
    #[inline(always)]
    fn beside(&self, index: [usize; 3], axis: usize, steps: i8) -> Option<f64> {
        let (mesh, other) = (self.mesh(), self.mesh().shifted(index, Mesh::offset(axis, steps))?);
        let is_linked =
            steps == 0 || !mesh.has_holes() || mesh.has_edge(if steps < 0 { other } else { index }, axis);
        is_linked.then(|| self.state.values[self.field * mesh.len() + mesh.lattice.number(other)])
    }

    /// Such as "at t = 1 near x = 0.5".
    fn place(&self, spot: Spot) -> String {
        format!(
            "at t = {} near {}",
            Timestamp(self.state.time),
            Position(&self.mesh().whole().position(spot.node))
        )
    }
}

impl Monitor for Resolution {
    fn on(&mut self, event: Event, Context { ode, state, round_off, .. }: &mut Context<'_>) -> Result<()> {
        let is_high_order = state.problem.mesh.is_high_order();
        match event {
            Event::Accepted if !is_high_order => {
                if state.steps == 1 {
                    self.warnings[3] = strips::evidence(&state.problem, state.time);
                }
                let growth = SOURCE_LOOK_GROWTH[usize::from(ode.terms.source.needs().is_opaque)];
                let power = (state.steps / FIRST_LOOK_AT_SOURCE).checked_ilog(growth);
                if power.is_some_and(|power| state.steps == FIRST_LOOK_AT_SOURCE * growth.pow(power)) {
                    self.look_at_source(ode, state);
                }
            }
            // Initial data may be as rough as they like.
            _ if state.steps == 0 && state.problem.has_evolution() => {}
            Event::Output { .. } if is_high_order => {
                let in_tails = || Shown::all(state, round_off).find_map(|shown| tails::evidence(&shown));
                self.warnings[0] = self.warnings[0].take().or_else(in_tails);
            }
            Event::Output { is_last } if is_last || state.steps >= self.looked_at + STEPS_BETWEEN_LOOKS => {
                self.looked_at = state.steps;
                self.look_at_source(ode, state);
                self.look(ode, state, round_off, if is_last { log::Level::Info } else { log::Level::Debug });
            }
            _ => {}
        }
        Ok(())
    }

    fn warnings(&self) -> &[Option<String>] {
        &self.warnings
    }
}

impl Resolution {
    fn look_at_source(&mut self, ode: &mut Discretisation, state: &State) {
        self.warnings[2] = self.warnings[2]
            .take()
            .or_else(|| narrow_source::evidence(ode, state))
            .or_else(|| narrow_source::in_inflows(ode, state));
    }

    /// `level` is that at which it logs a sharp front.
    fn look(&mut self, ode: &mut Discretisation, state: &State, round_off: &[f64], level: log::Level) {
        let [wiggles, front, ..] = &mut self.warnings;
        for shown in Shown::all(state, round_off) {
            for (axis, name) in AXIS_NAMES.into_iter().enumerate().take(state.problem.mesh.dimension) {
                *wiggles = wiggles.take().or_else(|| wiggles::evidence(ode, &shown, axis));
                if shown.is_gentle(axis) {
                    continue;
                }
                let step = |index| Some(shown.beside(index, axis, 1)? - shown.beside(index, axis, 0)?);
                let (spot, steepest) = shown.find_largest(|index| step(index).unwrap_or(0.0));
                *front = front
                    .take()
                    .or_else(|| fronts::evidence(ode, &shown, axis, spot, steepest))
                    .or_else(|| spikes::evidence(ode, &shown, axis));
                if steepest > SHARP * shown.range && shown.mesh().shape()[axis] > 4 {
                    announce!(
                        level,
                        "`{}` has a front that is one interval wide along {name} {}",
                        shown.name(),
                        shown.place(spot)
                    );
                }
            }
        }
    }
}
