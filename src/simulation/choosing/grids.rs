//! Decides on the next grid: a finer one of high order, or one of degree 1 where polynomials cannot follow.

use super::assessment::LocalError;
use super::grading::thinned;
use super::pass::Tightening;
use super::refinement::{Need, Rules};
use super::survey::{Demand, Survey};
use crate::error::Result;
use crate::grid::{Basis, Choice, Geometry, Line, Mesh};
use crate::problem::{FieldModel, Initial, Problem};
use crate::ranks::{Ranks, announce};
use crate::simulation::character::{is_linear, keeps_jumps, lacks_diffusion, may_press_layers};
use crate::simulation::tolerance::LEAST;
use crate::simulation::{Settings, State};
use crate::space::{Neighbourhood, Tail};
use crate::terms::Terms;
use crate::text::{AXIS_NAMES, Short};

/// In one, two and three dimensions, the intervals along an axis beyond which a thin front is given up.
const MOST_FOR_A_FRONT: [usize; 3] = [2048, 512, 192];

/// Degree 1 starts with this many intervals over the root of the tolerance, within the bounds for one, two and three dimensions.
const FOR_THE_TOLERANCE: f64 = 2.0;
const FIRST_INTERVALS: [[f64; 2]; 3] = [[256.0, 256.0], [32.0, 64.0], [20.0, 32.0]];

/// Its cells are square, unless an axis is more than so many times as long or as short as is typical. Its units may be others then.
const MOST_ASPECT: f64 = 3.0;

/// What is sharp is a few fronts, and no pattern that fills the grid, if its second differences have a smaller spread.
const CONFINED: f64 = 0.02;

/// Wiggles of this share of a field's size in all elements come from a layer at a side, where there is a flow.
const WIGGLES: f64 = 0.01;

/// The search for it ends at this share of the axis.
const LEAST_LAYER: f64 = 1e-6;

/// The tails of a jump, over the share of the tolerance that each axis has, stay below so many times its height.
const GAPS_IN_A_TAIL: f64 = 10.0;

/// A grid of more nodes keeps the user waiting.
const WORTH_A_LINE: usize = 100_000;

pub(super) enum Next {
    Same,
    /// For the axes that change.
    Bases([Option<Basis>; 3]),
    /// With the reason.
    DegreeOne(String),
    /// At degree 1, for the axes that change.
    Lines([Option<Line>; 3]),
}

pub(super) struct Grids {
    pub survey: Survey,
    pub rules: Rules,
    /// That of the grid. The one of the rules may be tighter.
    pub tolerance: f64,
    /// Whether something moves a field that does not diffuse.
    pub is_carried: bool,
    /// Whether the solution is sure to be as smooth as the data.
    is_smooth: bool,
    /// Why the chosen axes have degree 1.
    pub cause: Option<String>,
}

/// The problem with each `line` that is given in place of its own. Cutting a shape takes long, so that can be abandoned.
pub(super) fn on_lines(
    problem: &Problem,
    settings: &Settings,
    mut line: impl FnMut(usize, &Line) -> Option<Line>,
) -> Result<Problem> {
    let (problem, mesh) = (problem.clone(), problem.mesh.clone());
    let mut lines: Vec<_> = (0..mesh.dimension).map(|axis| line(axis, &mesh.whole().lines[axis])).collect();
    settings.interrupt.set_up(mesh.ranks(), !mesh.domain.is_box(), move || {
        Ok(Terms::with_fitted_halo(problem.on(mesh.with_lines(|axis, _| lines[axis].take())?)))
    })
}

impl Grids {
    pub fn new(problem: &Problem, choice: Choice, survey: Survey) -> Self {
        let has_derivatives = problem.general.is_some() || !problem.source.needs().gradients.is_empty();
        let travels =
            |field: &FieldModel| keeps_jumps(problem, field) && (has_derivatives || field.has_velocity());
        let is_carried = |field: &FieldModel| {
            travels(field)
                && field
                    .equation
                    .as_ref()
                    .is_none_or(|equation| equation.reads.highest() > 0 || lacks_diffusion(problem))
        };
        let is_undamped = problem.fields.iter().any(travels) && lacks_diffusion(problem);
        Self {
            survey,
            is_carried: problem.fields.iter().any(is_carried),
            rules: Rules { tolerance: choice.tolerance, is_undamped },
            tolerance: choice.tolerance,
            is_smooth: is_linear(problem)
                && !problem.fields.iter().any(travels)
                && !problem
                    .fields
                    .iter()
                    .any(|field| matches!(field.initial, Initial::Interpolated(_) | Initial::Samples(_))),
            cause: None,
        }
    }

    /// No grid resolves the data better than they meet on a ring.
    pub fn tighten(&mut self, tightening: Tightening) {
        self.rules.tolerance = (tightening.space * self.tolerance)
            .max(LEAST)
            .max((self.survey.gap * GAPS_IN_A_TAIL).min(self.tolerance));
    }

    /// Among the `local_errors` of a state that no finer grid was found for, one that misses the tolerance itself.
    pub fn stuck<'a>(&self, local_errors: &'a [LocalError]) -> Option<&'a LocalError> {
        local_errors.iter().find(|local| local.excess() * self.rules.tolerance > self.tolerance)
    }

    /// The problem on the `next` grid, if a run on that fits in memory.
    pub fn take(&mut self, problem: &Problem, next: Next, settings: &Settings) -> Result<Problem> {
        let old = &problem.mesh;
        let problem = match next {
            Next::Same => return Ok(problem.clone()),
            Next::Bases(mut bases) => on_lines(problem, settings, |axis, line| {
                Some(bases[axis].take()?.line(line.is_periodic(), Geometry::Cartesian))
            }),
            Next::Lines(mut lines) => on_lines(problem, settings, |axis, _| lines[axis].take()),
            Next::DegreeOne(cause) => {
                announce!(log::Level::Info, "the chosen axes take degree 1, because {cause}");
                self.cause = Some(cause);
                on_lines(problem, settings, |axis, line| {
                    old.is_chosen(axis)
                        .then(|| Line::even(line.ends(), self.first_intervals(old, axis), line.is_periodic()))
                })
            }
        }?;
        Ranks::of_job().ensure_memory(settings.memory_needed(&problem), || {
            format!(
                "`grid.tolerance` = {} takes at least {} nodes, and a run on them",
                Short(self.tolerance),
                problem.mesh.shape_text()
            )
        })?;
        let level =
            if problem.mesh.slab.whole_len() > WORTH_A_LINE { log::Level::Info } else { log::Level::Debug };
        announce!(level, "trying the grid {}", problem.mesh.description());
        Ok(problem)
    }

    fn first_intervals(&self, mesh: &Mesh, axis: usize) -> usize {
        let (length, [least, most]) =
            (|axis: usize| mesh.whole().lines[axis].length(), FIRST_INTERVALS[mesh.dimension - 1]);
        let typical = (mesh.chosen_axes().map(|axis| length(axis).ln()).sum::<f64>()
            / mesh.chosen_axes().count() as f64)
            .exp();
        let share = (length(axis) / typical).clamp(MOST_ASPECT.recip(), MOST_ASPECT);
        let intervals = share * (FOR_THE_TOLERANCE / self.tolerance.sqrt()).clamp(least, most);
        let intervals = (intervals.max(least / 2.0) as usize).max(2 * mesh.fewest_intervals(axis));
        // The companion too should have a node at each value of a rough array.
        intervals.next_multiple_of(2 * self.survey.grain[axis])
    }

    /// The whole mesh, without its shape, for the companion of a run on `mesh`. The state has these `local_errors`, and `was_rough` before.
    pub fn for_companion(&self, mesh: &Mesh, local_errors: &[LocalError], was_rough: bool) -> Result<Mesh> {
        let coarser = |axis: usize| {
            let (line, along) =
                (&mesh.whole().lines[axis], local_errors.iter().filter(|local| local.axis == axis));
            let singular: Vec<f64> = along.flat_map(|local| local.singular.iter().copied()).collect();
            match line.basis() {
                _ if !mesh.is_chosen(axis) => line.clone(),
                Some(basis) => self
                    .rules
                    .coarser(basis, was_rough, &singular, mesh.fewest_intervals(axis))
                    .line(line.is_periodic(), line.geometry),
                None => thinned(line),
            }
        };
        Mesh::of_lines(mesh.dimension, [0, 1, 2].map(coarser))
    }

    fn bases(&self, mesh: &Mesh, mut needs: impl FnMut(usize, &Basis) -> Vec<Need>) -> Next {
        let bases = [0, 1, 2].map(|axis| {
            let basis = mesh.whole().lines[axis].basis().filter(|_| mesh.is_chosen(axis))?;
            Some(self.rules.finer(
                basis,
                &needs(axis, basis),
                &[&mesh.whole().lines[axis].ends(), &self.survey.seams[axis][..]].concat(),
            ))
            .filter(|finer| finer != basis)
        });
        if bases.iter().any(Option::is_some) { Next::Bases(bases) } else { Next::Same }
    }

    pub fn finer_everywhere(&self, mesh: &Mesh) -> Next {
        self.bases(mesh, |_, basis| Need::everywhere(basis))
    }

    /// Short waves may grow on a coarse grid that a higher derivative damps on a finer one, so that it only seems to diffuse backwards.
    pub fn for_damping(&self, mesh: &Mesh) -> Next {
        let has_room = |basis: &Basis| 2 * basis.intervals() < MOST_FOR_A_FRONT[mesh.dimension - 1];
        self.bases(mesh, |_, basis| {
            if has_room(basis) {
                Need::everywhere(basis)
            } else {
                vec![Need::Nothing; basis.ends().len() - 1]
            }
        })
    }

    /// For the data at the start, or for those that move during some `times`.
    pub fn for_data(&self, mesh: &Mesh, times: Option<[f64; 2]>) -> Next {
        let mut broken = None;
        let next = self.bases(mesh, |axis, basis| {
            let findings =
                self.survey.examine(axis, &mesh.whole().lines[axis], Demand::of(self.tolerance), times);
            broken = broken.or(findings.iter().find_map(|finding| Some((AXIS_NAMES[axis], finding.broken?))));
            // Enclosures can overestimate without end, so beyond this only the solution asks for more.
            let has_room = basis.intervals() < MOST_FOR_A_FRONT[mesh.dimension - 1];
            findings
                .iter()
                .map(|finding| finding.steep.filter(|_| has_room).map_or(Need::Nothing, Need::Closer))
                .collect()
        });
        match broken {
            Some((name, x)) => Next::DegreeOne(format!(
                "the data have a jump or a kink near {name} = {} that moves or is curved",
                Short(x)
            )),
            None => next,
        }
    }

    /// A layer that is far thinner than the nodes are apart spoils all elements alike, so their tails cannot tell where it is.
    fn for_layers(
        &self,
        state: &State,
        local_errors: &[LocalError],
        axis: usize,
        basis: &Basis,
    ) -> Option<Vec<Need>> {
        let (problem, ends, line) = (&state.problem, basis.ends(), &state.problem.mesh.whole().lines[axis]);
        let wiggles = |local: &LocalError| {
            let size = problem.layout().magnitude(&state.values, local.field);
            local.excess() > 1.0
                && local.tails.iter().filter(|tail| tail.error > WIGGLES * size).count() * 2
                    > local.tails.len()
        };
        let has_room = (ends[1] - ends[0]).min(line.end - ends[ends.len() - 2]) > LEAST_LAYER * line.length();
        let is_pressed =
            has_room && !line.is_periodic() && may_press_layers(problem) && !self.rules.is_undamped;
        let need = |at: usize| match [at == 0, at + 2 == ends.len()] {
            [false, false] => Need::Nothing,
            crowding => Need::Smaller { tail: Tail { error: f64::INFINITY, decay: 1.0 }, crowding },
        };
        (is_pressed && local_errors.iter().filter(|local| local.axis == axis).any(wiggles))
            .then(|| (0..ends.len() - 1).map(need).collect())
    }

    /// For a `state` that has these `local_errors`, and along each axis its `needs`. `on_last_grid` gives the error of a field
    /// that has led from there straight to this grid, or else zero.
    pub fn finer(
        &self,
        state: &State,
        (local_errors, on_last_grid): (&[LocalError], impl Fn(usize) -> f64),
        mut needs: impl FnMut(usize) -> Vec<Need>,
    ) -> Next {
        let (problem, next) = (
            &state.problem,
            self.bases(&state.problem.mesh, |axis, basis| {
                self.for_layers(state, local_errors, axis, basis).unwrap_or_else(|| needs(axis))
            }),
        );
        let Some(worst) = local_errors.iter().max_by(|a, b| a.excess().total_cmp(&b.excess())) else {
            return next;
        };
        let (mesh, name) = (&problem.mesh, &problem.fields[worst.field].name);
        let spread = || {
            Neighbourhood::along(mesh, worst.axis, problem.layout().part(&state.values, worst.field)).spread
        };
        let is_confined = || spread() < CONFINED;
        let (nodes, most) = (mesh.shape()[worst.axis], MOST_FOR_A_FRONT[mesh.dimension - 1]);
        // Without damping a front leaves wiggles all over, which may hide how thin it is.
        let is_front = match self.rules.is_undamped && state.steps() > 0 {
            true => nodes > most || (2 * nodes > most && is_confined()),
            // A node of a general problem costs several times as much.
            false => {
                nodes * (1 + usize::from(problem.general.is_some() && mesh.dimension > 1)) > most
                    && !self.is_smooth
                    && is_confined()
            }
        };
        // Refining a jump leaves its wiggles as large as they are.
        let has_jump = keeps_jumps(problem, &problem.fields[worst.field])
            && (f64::MIN_POSITIVE..2.0 * worst.error()).contains(&on_last_grid(worst.field))
            && nodes as f64 > FIRST_INTERVALS[mesh.dimension - 1][1] / 2.0
            && worst.error() > WIGGLES * problem.layout().magnitude(&state.values, worst.field)
            && spread() < CONFINED.sqrt();
        if is_front || has_jump {
            return Next::DegreeOne(format!(
                "`{name}` has a shock, or a front that is too thin for polynomials"
            ));
        }
        next
    }
}
