//! The global estimate: the error of each field, scalar and result, from the companion at the same time.

use super::Chooser;
use super::assessment::{Allowance, Assessor, LEAST_RANGE, ROUND_OFF, Verdict};
use super::excess::{Estimate, Extent};
use super::grading::Blame;
use super::numbers::Numbers;
use super::pass::promise;
use crate::error::Result;
use crate::grid::Mesh;
use crate::simulation::comparison::Verified;
use crate::simulation::engine::Engine;
use crate::simulation::singular_points::Singularities;
use crate::simulation::surroundings::Surroundings;
use crate::simulation::{Settings, Stop};
use crate::space::Neighbourhood;
use crate::text::Short;

/// The error at high order as a share of the distance to the companion, whose own is 4 to 30 times as large. The second share is for
/// the part of that distance which the companion's tails explain, since those fall faster.
const SHARES_AT_HIGH_ORDER: [f64; 2] = [1.0 / 3.0, 0.06];

/// In place of the first, if the solution has a singular corner. The companion's element there is five times as wide, and an error
/// may fall only as the root of that.
const SHARE_WITH_A_CORNER: f64 = 0.8;

/// Steps leave at least this share of their tolerance, also where the companion's happen to leave as little.
const LEAST_OF_STEPS: f64 = 0.2;

/// At degree 1 it is Richardson's share for the order that the local estimates show, within these bounds, with this margin.
pub(super) const ORDERS: [f64; 2] = [0.7, 2.0];
const MARGIN: f64 = 1.25;

/// Two runs that differ by this share of a field have parted ways, and neither is the better one.
const PARTED: f64 = 0.3;

/// A variation below this share of a field may be the noise of a solve.
const LEAST_NEWS: f64 = 1e-9;

impl Chooser {
    /// For the state of an `engine` that the companion has caught up with, unless that has failed. It gives the engine its estimates.
    /// Results with a tolerance of their own are held to that if the state `is_last`.
    pub(super) fn estimate(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        is_last: bool,
    ) -> Result<Option<Estimate>> {
        let mut verified =
            Verified { steps: engine.state.steps, estimates: Vec::new(), warnings: Vec::new() };
        let Some(mut companion) = self.companion.engine.take() else {
            engine.verified = Some(verified);
            return Ok(None);
        };
        let outcome = self.compare(engine, &mut companion, (settings, is_last), &mut verified);
        engine.system.ode.hold(&engine.state.values);
        (self.companion.engine, engine.verified) = (Some(companion), Some(verified));
        outcome.map(Some)
    }

    fn compare(
        &mut self,
        engine: &mut Engine<'_>,
        companion: &mut Engine<'_>,
        (settings, is_last): (&Settings, bool),
        verified: &mut Verified,
    ) -> Result<Estimate> {
        let (problem, mesh) = (engine.state.problem.clone(), engine.state.problem.mesh.clone());
        let (tolerance, mut estimate) =
            (promise(settings, &mesh), Estimate { order: ORDERS[1], ..Estimate::default() });
        let singularities = if mesh.has_chosen_high_order() {
            estimate.verdicts = self.assess(engine);
            Singularities::at_corners(&engine.state, Verdict::singular_points(&estimate.verdicts))
        } else {
            Singularities::of(&engine.state, &companion.state, false)
        };
        self.round_off = engine.round_off().to_vec();
        self.note.clone_from(&singularities.note);
        let (surroundings, other) = (&singularities.surroundings, &companion.state);
        let mut assessor = Assessor::new(&other.problem.mesh, &self.grids.survey.seams);
        let takes_steps =
            settings.step.is_none() && engine.state.steps > 0 && engine.stop != Some(Stop::Steady);
        let in_time = self
            .pass
            .settings(settings, &mesh, false)
            .tolerance
            .filter(|_| takes_steps && problem.has_evolution());
        let mut numbers = Numbers { tolerance, share: 0.0, least: 0.0, extents: Vec::new(), is_last };
        let bends = self.pass.bends.clone();
        let mut blame = Blame::new(&mesh, &bends, self.pass.earlier[0] == 0.0);
        for (field, model) in problem.fields.iter().enumerate() {
            let [values, coarser] =
                [&engine.state, other].map(|state| state.problem.layout().part(&state.values, field));
            let Extent { range, size } = self.extent(engine, field, &singularities);
            // A flux that has died out, as in a body that has taken its bath's temperature, still counts with what it was.
            numbers.extents.push(Extent { range: range.max(self.ranges[field].min(size)), size });
            if model.descent.is_auxiliary() {
                continue;
            }
            let distances = other.distances_to(&engine.state, field, surroundings)?;
            let distance = other.problem.mesh.slab.max_magnitude(&distances);
            let gap = match mesh.has_chosen_high_order() {
                true => {
                    let range = self.allowance(engine, field).range;
                    let tails = [(&mut self.assessor, values), (&mut assessor, coarser)];
                    Gap::at_high_order(
                        tails.map(|(assessor, values)| assessor.error_outside(surroundings, values, range)),
                        distance,
                        surroundings.example.is_some(),
                    )
                }
                false => {
                    Gap::at_degree_one([(&*mesh, values), (&*other.problem.mesh, coarser)], surroundings)
                }
            };
            let has_parted = distance > PARTED * size;
            let carried = distance * if has_parted { gap.share.max(1.0) } else { gap.share };
            let error = (gap.local + carried).hypot(LEAST_OF_STEPS * in_time.unwrap_or(0.0) * size);
            let of_given = self.assessor.of_given_axes(values, range);
            log::debug!(
                "`{}` of size {size:.1e} has the local error {:.1e} and the distance {distance:.1e}",
                model.name,
                gap.local
            );
            verified.estimates.push((model.name.clone(), error + of_given + self.origin_errors[field]));
            if !self.is_held(engine, field) || error <= ROUND_OFF * size {
                continue;
            }
            (numbers.share, numbers.least) =
                (numbers.share.max(gap.share), numbers.least.max((gap.local + of_given) / size));
            estimate.has_parted |= has_parted;
            if error > estimate.excess * tolerance * size {
                estimate.order = gap.order;
            }
            estimate.include(error, tolerance * size, || {
                format!(
                    "`{}` misses `grid.tolerance`: its error is about {}, in a field of size {}",
                    model.name,
                    Short(error),
                    Short(size)
                )
            });
            // A variation that is mostly new on the finer grid may be the faint start of something far larger.
            if !problem.has_evolution()
                && distance > (PARTED * range).max(LEAST_NEWS * size)
                && Allowance::new(&other.problem.mesh, coarser, 0.0, 0.0).range < PARTED * range
            {
                estimate.include(1.0, PARTED, || {
                    format!(
                        "the error of `{}` cannot be told, since its variation grows as the grid gets finer",
                        model.name
                    )
                });
            }
            if !mesh.has_chosen_high_order() {
                blame.add(values, (&other.problem.mesh, &distances), surroundings, [error / size, size]);
            }
        }
        numbers.share = numbers.share.max(SHARES_AT_HIGH_ORDER[0]);
        if !problem.derived.results.is_empty() || !problem.globals.is_empty() {
            numbers.judge(engine, companion, &mut estimate, verified)?;
        }
        estimate.blame =
            blame.shares().map(|shares| shares.iter().map(|share| share * estimate.excess).collect());
        Ok(estimate)
    }

    /// That of a `field` away from its `singularities`. A pulse between two shocks may be all that there is, and so counts with a share.
    fn extent(&self, engine: &Engine<'_>, field: usize, singularities: &Singularities) -> Extent {
        let (mesh, Allowance { range, size, .. }) =
            (&engine.state.problem.mesh, self.allowance(engine, field));
        if singularities.surroundings.example.is_none() {
            return Extent { range, size };
        }
        let mut values = engine.state.problem.layout().part(&engine.state.values, field).to_vec();
        singularities.surroundings.hide(mesh, &mut values);
        let share = if engine.state.problem.fields[field].evolves { LEAST_RANGE } else { 0.0 };
        let away = Allowance::new(mesh, &values, self.least_size(engine, field).max(share * size), 0.0);
        Extent { range: away.range, size: away.size }
    }
}

/// How the error of a field stands to its distance from the companion's.
struct Gap {
    /// What the field leaves out between its nodes, which that distance does not show.
    local: f64,
    /// The rest of the error as a share of the distance.
    share: f64,
    order: f64,
}

impl Gap {
    /// From the tails of the field and of the companion's.
    fn at_high_order([local, of_other]: [f64; 2], distance: f64, is_singular: bool) -> Self {
        let [usual, of_tails] = SHARES_AT_HIGH_ORDER;
        let usual = if is_singular { SHARE_WITH_A_CORNER } else { usual };
        let explained = if distance > of_other { of_other / distance } else { 1.0 };
        let of_tails = of_tails.max(MARGIN * local / of_other).min(usual);
        Self { local, share: usual + explained * (of_tails - usual), order: ORDERS[1] }
    }

    /// From how far the field and the companion's sag between their nodes, outside the `surroundings`.
    fn at_degree_one(fields: [(&Mesh, &[f64]); 2], surroundings: &Surroundings) -> Self {
        let [local, of_other] = fields.map(|(mesh, values)| {
            let is_outside = |index| !surroundings.contains(mesh.coordinates(index));
            mesh.chosen_axes()
                .map(|axis| Neighbourhood::among(mesh, axis, values, is_outside).sag)
                .sum::<f64>()
        });
        // Where a field is straight, the error lies elsewhere.
        let order = Some((of_other / local).log2()).filter(|&order| order > ORDERS[0] / 2.0);
        let order = order.map_or(ORDERS[1], |order| order.clamp(ORDERS[0], ORDERS[1]));
        Self { local, share: MARGIN / (order.exp2() - 1.0), order }
    }
}
