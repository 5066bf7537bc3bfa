//! Decides on the next grid: a finer one of high order, or one of degree 1 where polynomials cannot follow.

use super::assessment::Verdict;
use super::refinement::{Need, Rules};
use super::survey::{Demand, Survey};
use crate::error::Result;
use crate::grid::{Basis, Choice, Geometry, Line, Mesh};
use crate::problem::{Initial, Problem};
use crate::ranks::{Ranks, announce};
use crate::simulation::character::{is_linear, keeps_jumps, lacks_diffusion, may_press_layers};
use crate::simulation::{Settings, State};
use crate::space::{Neighbourhood, Tail};
use crate::terms::Terms;
use crate::text::{AXIS_NAMES, Short};

/// In one, two and three dimensions: the intervals along an axis beyond which a thin front is given up, and those at degree 1.
const MOST_FOR_A_FRONT: [usize; 3] = [2048, 512, 192];
const AT_DEGREE_ONE: [usize; 3] = [2048, 256, 64];

/// In 1D, a looser tolerance gets this many over its root instead, since rough solutions take many steps for each interval.
const FOR_A_LOOSE_TOLERANCE: f64 = 10.0;
const FEWEST_IN_1D: usize = 512;

/// What is sharp is a few fronts, and no pattern that fills the grid, if its second differences have a smaller spread.
const CONFINED: f64 = 0.02;

/// Wiggles of this share of a field's size in all elements come from a layer at a side, where there is a flow.
const WIGGLES: f64 = 0.01;

/// The search for it ends at this share of the axis.
const LEAST_LAYER: f64 = 1e-6;

/// A grid of more nodes keeps the user waiting.
pub(super) const WORTH_A_LINE: usize = 100_000;

pub(super) enum Next {
    Same,
    /// For the axes that change.
    Bases([Option<Basis>; 3]),
    /// With the reason.
    DegreeOne(String),
    /// At degree 1, with this many times the intervals.
    Finer(f64),
}

pub(super) struct Grids {
    pub survey: Survey,
    pub rules: Rules,
    refinement: usize,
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
        let is_carried = |field| {
            keeps_jumps(problem, field)
                && (problem.general.is_some()
                    || field.has_velocity()
                    || !problem.source.needs().gradients.is_empty())
        };
        let is_undamped = problem.fields.iter().any(is_carried) && lacks_diffusion(problem);
        Self {
            survey,
            rules: Rules { tolerance: choice.tolerance, is_undamped },
            refinement: choice.refinement,
            is_smooth: is_linear(problem)
                && !problem.fields.iter().any(is_carried)
                && !problem.fields.iter().any(|field| matches!(field.initial, Initial::Interpolated(_))),
            cause: None,
        }
    }

    /// The problem on the `next` grid, if a run on that fits in memory.
    pub fn take(&mut self, problem: &Problem, next: Next, settings: &Settings) -> Result<Problem> {
        let old = &problem.mesh;
        let problem = match next {
            Next::Same => return Ok(problem.clone()),
            Next::Bases(mut bases) => on_lines(problem, settings, |axis, line| {
                Some(bases[axis].take()?.line(line.is_periodic(), Geometry::Cartesian))
            }),
            Next::Finer(growth) => on_lines(problem, settings, |axis, line| {
                let intervals = ((growth * line.gaps.len() as f64) as usize).next_multiple_of(2);
                old.is_chosen(axis).then(|| Line::even(line.ends(), intervals, line.is_periodic()))
            }),
            Next::DegreeOne(cause) => {
                announce!(log::Level::Info, "the chosen axes take degree 1, because {cause}");
                self.cause = Some(cause);
                // A finer run of a study has a tenth of the tolerance for each doubling.
                let stated = self.rules.tolerance * (self.refinement as f64).powf(10f64.log2());
                let loose =
                    ((FOR_A_LOOSE_TOLERANCE / stated.sqrt()) as usize).next_power_of_two().max(FEWEST_IN_1D);
                let intervals = |axis| {
                    (self.refinement * loose.min(AT_DEGREE_ONE[old.dimension - 1]))
                        .max(2 * old.fewest_intervals(axis))
                };
                on_lines(problem, settings, |axis, line| {
                    old.is_chosen(axis).then(|| Line::even(line.ends(), intervals(axis), line.is_periodic()))
                })
            }
        }?;
        Ranks::of_job().ensure_memory(settings.memory_needed(&problem), || {
            format!(
                "`grid.tolerance` = {} takes at least {} nodes, and a run on them",
                Short(self.rules.tolerance),
                problem.mesh.shape_text()
            )
        })?;
        let level =
            if problem.mesh.slab.whole_len() > WORTH_A_LINE { log::Level::Info } else { log::Level::Debug };
        announce!(level, "trying the grid {}", problem.mesh.description());
        Ok(problem)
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
                self.survey.examine(axis, &mesh.whole().lines[axis], Demand::of(self.rules.tolerance), times);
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
        verdicts: &[Verdict],
        axis: usize,
        basis: &Basis,
    ) -> Option<Vec<Need>> {
        let (problem, ends, line) = (&state.problem, basis.ends(), &state.problem.mesh.whole().lines[axis]);
        let wiggles = |verdict: &Verdict| {
            let size = problem.layout().magnitude(&state.values, verdict.field);
            verdict.excess() > 1.0
                && verdict.tails.iter().filter(|tail| tail.error > WIGGLES * size).count() * 2
                    > verdict.tails.len()
        };
        let has_room = (ends[1] - ends[0]).min(line.end - ends[ends.len() - 2]) > LEAST_LAYER * line.length();
        let is_pressed =
            has_room && !line.is_periodic() && may_press_layers(problem) && !self.rules.is_undamped;
        let need = |at: usize| match [at == 0, at + 2 == ends.len()] {
            [false, false] => Need::Nothing,
            crowding => Need::Smaller { tail: Tail { error: f64::INFINITY, decay: 1.0 }, crowding },
        };
        (is_pressed && verdicts.iter().filter(|verdict| verdict.axis == axis).any(wiggles))
            .then(|| (0..ends.len() - 1).map(need).collect())
    }

    /// For a `state` that has these `verdicts`, and along each axis its `needs`.
    pub fn finer(
        &self,
        state: &State,
        verdicts: &[Verdict],
        mut needs: impl FnMut(usize) -> Vec<Need>,
    ) -> Next {
        let (problem, next) = (
            &state.problem,
            self.bases(&state.problem.mesh, |axis, basis| {
                self.for_layers(state, verdicts, axis, basis).unwrap_or_else(|| needs(axis))
            }),
        );
        let Some(worst) = verdicts.iter().max_by(|a, b| a.excess().total_cmp(&b.excess())) else {
            return next;
        };
        let (mesh, name) = (&problem.mesh, &problem.fields[worst.field].name);
        let is_confined = || {
            Neighbourhood::along(mesh, worst.axis, problem.layout().part(&state.values, worst.field)).spread
                < CONFINED
        };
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
        if is_front {
            return Next::DegreeOne(format!(
                "`{name}` has a shock, or a front that is too thin for polynomials"
            ));
        }
        next
    }
}
