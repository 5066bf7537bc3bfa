//! The global estimate: the error of each field, scalar and result, from the companion at the same time.

use super::Chooser;
use super::assessment::{Allowance, Assessor, LEAST_RANGE, LocalError, ROUND_OFF};
use super::convergence::Evidence;
use super::excess::{Estimate, Extent};
use super::grading::Blame;
use super::numbers::NumberErrors;
use super::pass::promise;
use super::record::FieldRecord;
use crate::error::Result;
use crate::simulation::comparison::Verified;
use crate::simulation::engine::Engine;
use crate::simulation::singular_points::Singularities;
use crate::simulation::surroundings::Surroundings;
use crate::simulation::{Settings, State, Stop};
use crate::text::{Short, Timestamp};

/// Two runs that differ by this share of a field have parted ways, and neither is the better one.
const PARTED: f64 = 0.3;

/// A variation below this share of a field may be the noise of a solve.
const LEAST_NEWS: f64 = 1e-9;

/// Where in the run a state lies.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Moment {
    /// Before a steady state, which does not depend on the way there.
    OnTheWay,
    BetweenOutputs,
    Output,
    /// Results with a tolerance of their own are held to that.
    End,
}

/// How one field compares with the companion's.
struct Reading {
    field: usize,
    extent: Extent,
    /// At each node of the companion, and the largest.
    distances: Vec<f64>,
    distance: f64,
    /// What it leaves out between its nodes, which no distance shows. And the same for the companion's.
    local: [f64; 2],
    is_held: bool,
}

impl Chooser {
    /// For the state of an `engine` that the companion has caught up with, unless that has failed. It gives the engine its estimates.
    pub(super) fn estimate(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        moment: Moment,
    ) -> Result<Option<Estimate>> {
        let mut verified =
            Verified { steps: engine.state.steps, estimates: Vec::new(), warnings: Vec::new() };
        let Some(mut companion) = self.companion.engine.take() else {
            engine.verified = Some(verified);
            return Ok(None);
        };
        let outcome = self.compare((engine, &mut companion), settings, moment, &mut verified);
        engine.system.ode.hold(&engine.state.values);
        (self.companion.engine, engine.verified) = (Some(companion), Some(verified));
        outcome.map(Some)
    }

    fn compare(
        &mut self,
        (engine, companion): (&mut Engine<'_>, &mut Engine<'_>),
        settings: &Settings,
        moment: Moment,
        verified: &mut Verified,
    ) -> Result<Estimate> {
        let (problem, mesh) = (engine.state.problem.clone(), engine.state.problem.mesh.clone());
        let (tolerance, is_high_order) = (promise(settings, &mesh), mesh.has_chosen_high_order());
        let mut estimate = Estimate::default();
        let Singularities { surroundings, note, .. } = if is_high_order {
            estimate.local_errors = self.assess(engine);
            Singularities::at_corners(&engine.state, LocalError::singular_points(&estimate.local_errors))
        } else {
            Singularities::of(&engine.state, &companion.state, false)
        };
        self.take_round_off(engine);
        (estimate.is_singular, self.exempt_places) = (surroundings.example.is_some(), note);
        let extents: Vec<_> =
            (0..problem.fields.len()).map(|field| self.extent(engine, field, &surroundings)).collect();
        let readings = self.read(engine, &companion.state, &extents, &surroundings)?;
        let evidence = self.evidence(&engine.state, settings, &readings, estimate.is_singular);
        log::trace!("{evidence:?}");
        if is_high_order && problem.has_evolution() && evidence.in_space[1] > evidence.earlier[1] {
            self.pass.largest_local = evidence.in_space;
        }
        let has_steps = settings.step.is_none()
            && problem.has_evolution()
            && engine.state.steps > 0
            && engine.stop != Some(Stop::Steady);
        let convergence = evidence.convergence(has_steps);
        estimate.order = convergence.order();

        let (bends, mut least_of_numbers) = (self.pass.bends.clone(), 0f64);
        let mut blame = Blame::new(&mesh, &bends, self.pass.before.is_none());
        for Reading {
            field,
            extent: Extent { range, size },
            distances,
            distance,
            local: [local, _],
            is_held,
        } in readings
        {
            let name = &problem.fields[field].name;
            let [values, coarser] = [&engine.state, &companion.state]
                .map(|state| state.problem.layout().part(&state.values, field));
            let has_parted = distance > PARTED * size;
            let error = convergence.error_of_field(local, distance, size).max(if has_parted {
                distance
            } else {
                0.0
            });
            log::debug!(
                "`{name}` of size {size:.1e} has the local error {local:.1e} and the distance {distance:.1e}"
            );
            if is_held && is_high_order && moment == Moment::BetweenOutputs {
                self.watch_for_parting((engine, companion), field, [error / size, size], tolerance);
            }
            let (record, of_given) = (self.records[field], self.assessor.of_given_axes(values, range));
            let [parted_at, parted_by] = record.parting.unwrap_or_default();
            verified
                .estimates
                .push((name.clone(), error.max(parted_by * size) + of_given + self.origin_errors[field]));
            estimate.include(parted_by, tolerance.sqrt(), || {
                format!(
                    "`{name}` misses `grid.tolerance`: its error had grown to about {} by t = {}, and it may have left the true solution for another",
                    Short(parted_by * size),
                    Timestamp(parted_at)
                )
            });
            if !is_held || error <= ROUND_OFF * size {
                continue;
            }
            least_of_numbers = least_of_numbers.max((local + of_given) / size);
            estimate.has_parted |= has_parted;
            estimate.include(error, tolerance * size, || {
                format!(
                    "`{name}` misses `grid.tolerance`: its error is about {}, in a field of size {}",
                    Short(error),
                    Short(size)
                )
            });
            // A variation that is mostly new on the finer grid may be the faint start of something far larger.
            if !problem.has_evolution()
                && distance > (PARTED * range).max(LEAST_NEWS * size)
                && Allowance::new(&companion.state.problem.mesh, coarser, 0.0, 0.0).range < PARTED * range
            {
                estimate.include(1.0, PARTED, || {
                    format!("the error of `{name}` cannot be told, since its variation grows as the grid gets finer")
                });
            }
            if !is_high_order {
                blame.add(
                    values,
                    (&companion.state.problem.mesh, &distances),
                    &surroundings,
                    [error / size, size],
                );
            }
        }
        if !problem.derived.results.is_empty() || !problem.globals.is_empty() {
            // A flux that has died out, as in a body that has taken its bath's temperature, still counts with what it was.
            let widest = |(&Extent { range, size }, record): (&Extent, &FieldRecord)| Extent {
                range: range.max(record.range.min(size)),
                size,
            };
            let numbers = NumberErrors {
                tolerance,
                convergence: evidence.convergence_of_numbers(has_steps),
                least: least_of_numbers,
                extents: extents.iter().zip(&self.records).map(widest).collect(),
                is_last: moment == Moment::End,
            };
            numbers.judge(engine, companion, &mut estimate, verified)?;
        }
        estimate.blame =
            blame.shares().map(|shares| shares.iter().map(|share| share * estimate.excess).collect());
        Ok(estimate)
    }

    /// For each field that is stored. The `other` state is the companion's.
    fn read(
        &mut self,
        engine: &Engine<'_>,
        other: &State,
        extents: &[Extent],
        surroundings: &Surroundings,
    ) -> Result<Vec<Reading>> {
        let (state, mut of_other) =
            (&engine.state, Assessor::new(&other.problem.mesh, &self.grids.survey.seams));
        let mut readings = Vec::new();
        for (field, &extent) in extents.iter().enumerate() {
            if state.problem.fields[field].descent.is_auxiliary() {
                continue;
            }
            let (distances, is_held) =
                (other.distances_to(state, field, surroundings)?, self.is_held(engine, field));
            let (distance, range) =
                (other.problem.mesh.slab.max_magnitude(&distances), self.allowance(engine, field).range);
            let local = [(&mut self.assessor, state), (&mut of_other, other)].map(|(assessor, state)| {
                assessor.error_outside(surroundings, state.problem.layout().part(&state.values, field), range)
            });
            readings.push(Reading { field, extent, distances, distance, local, is_held });
        }
        Ok(readings)
    }

    /// The fields pass their errors on to each other, so the largest count for all.
    fn evidence(
        &self,
        state: &State,
        settings: &Settings,
        readings: &[Reading],
        is_singular: bool,
    ) -> Evidence {
        let mesh = &state.problem.mesh;
        let largest = |part: &dyn Fn(&Reading) -> f64| {
            let held = readings.iter().filter(|reading| reading.is_held && reading.extent.size > 0.0);
            held.map(|reading| part(reading) / reading.extent.size).fold(0.0, f64::max)
        };
        Evidence {
            in_space: [0, 1].map(|run| largest(&|reading| reading.local[run])),
            in_time: self.pass.tolerances_in_time(settings, mesh),
            earlier: self.pass.largest_local,
            rough: if is_singular { f64::INFINITY } else { self.roughest(state) },
            distance: largest(&|reading| reading.distance),
            is_high_order: mesh.has_chosen_high_order(),
        }
    }

    /// The largest local error of an earlier state, as a share of its field, where that exceeds the allowed one.
    pub(super) fn roughest(&self, state: &State) -> f64 {
        let has_jumped = self.grids.survey.starts_rough && state.problem.mesh.has_chosen_high_order();
        self.pass.roughest.max(f64::from(has_jumped))
    }

    /// That of a `field` outside the `surroundings` of singular points. A pulse between two shocks may be all that there is, and so counts with a share.
    fn extent(&self, engine: &Engine<'_>, field: usize, surroundings: &Surroundings) -> Extent {
        let (mesh, Allowance { range, size, .. }) =
            (&engine.state.problem.mesh, self.allowance(engine, field));
        if surroundings.example.is_none() {
            return Extent { range, size };
        }
        let mut values = engine.state.problem.layout().part(&engine.state.values, field).to_vec();
        surroundings.hide(mesh, &mut values);
        let share = if engine.state.problem.fields[field].evolves { LEAST_RANGE } else { 0.0 };
        let away = Allowance::new(mesh, &values, self.least_size(engine, field).max(share * size), 0.0);
        Extent { range: away.range, size: away.size }
    }
}
