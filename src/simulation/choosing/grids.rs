//! Decides on the next grid: a finer one of high order, or one of degree 1 where polynomials cannot follow.

use super::assessment::Verdict;
use super::refinement::{Need, Rules};
use super::regularity::{is_confined, keeps_jumps};
use super::survey::Survey;
use crate::error::Result;
use crate::grid::{Basis, Choice, Geometry, Line, Mesh};
use crate::problem::Problem;
use crate::ranks::{Ranks, announce};
use crate::simulation::{Settings, State};
use crate::space::FieldData;
use crate::terms::Terms;
use crate::text::{AXIS_NAMES, Short};

/// Narrower elements would lose more to round-off in the solvers than they gain.
const NARROWEST: f64 = 1e-7;

/// Where nothing diffuses, a feature that needs a narrower element is a shock.
const NARROWEST_WITHOUT_DIFFUSION: f64 = 4e-3;

/// In one, two and three dimensions: the intervals along an axis beyond which a thin front is given up, and those at degree 1.
const MOST_FOR_A_FRONT: [usize; 3] = [2048, 512, 192];
const AT_DEGREE_ONE: [usize; 3] = [2048, 256, 64];

pub(super) enum Next {
    Same,
    /// For the axes that change.
    Bases([Option<Basis>; 3]),
    /// With the reason.
    DegreeOne(String),
}

pub(super) struct Grids {
    pub survey: Survey,
    pub rules: Rules,
    refinement: usize,
    /// Why the chosen axes have degree 1.
    pub cause: Option<String>,
}

impl Grids {
    pub fn new(problem: &Problem, choice: Choice, survey: Survey) -> Self {
        let is_carried = |field| {
            keeps_jumps(problem, field)
                && (problem.general.is_some()
                    || !field.velocity.is_empty()
                    || !problem.source.needs().gradients.is_empty())
        };
        let narrowest =
            if problem.fields.iter().any(is_carried) { NARROWEST_WITHOUT_DIFFUSION } else { NARROWEST };
        Self {
            survey,
            rules: Rules { tolerance: choice.tolerance, narrowest },
            refinement: choice.refinement,
            cause: None,
        }
    }

    /// The problem on the `next` grid, if a run on that fits in memory.
    pub fn take(&mut self, problem: &Problem, next: Next, settings: &Settings) -> Result<Problem> {
        let old = &problem.mesh;
        let mesh = match next {
            Next::Same => return Ok(problem.clone()),
            Next::Bases(mut bases) => old.with_lines(|axis, line| {
                Some(bases[axis].take()?.line(line.is_periodic(), Geometry::Cartesian))
            }),
            Next::DegreeOne(cause) => {
                announce!(log::Level::Info, "the chosen axes take degree 1, because {cause}");
                self.cause = Some(cause);
                let intervals = |axis| {
                    (self.refinement * AT_DEGREE_ONE[old.dimension - 1]).max(2 * old.fewest_intervals(axis))
                };
                old.with_lines(|axis, line| {
                    old.is_chosen(axis).then(|| Line::even(line.ends(), intervals(axis), line.is_periodic()))
                })
            }
        };
        let problem = Terms::with_fitted_halo(problem.on(mesh?));
        Ranks::of_job().ensure_memory(settings.memory_needed(&problem), || {
            format!(
                "`grid.tolerance` = {} takes at least {} nodes, and a run on them",
                Short(self.rules.tolerance),
                problem.mesh.shape_text()
            )
        })?;
        announce!(log::Level::Debug, "trying the grid {}", problem.mesh.description());
        Ok(problem)
    }

    fn bases(&self, mesh: &Mesh, mut needs: impl FnMut(usize, &Basis) -> Vec<Need>) -> Next {
        let bases = [0, 1, 2].map(|axis| {
            let basis = mesh.whole().lines[axis].basis().filter(|_| mesh.is_chosen(axis))?;
            Some(self.rules.finer(basis, &needs(axis, basis))).filter(|finer| finer != basis)
        });
        if bases.iter().any(Option::is_some) { Next::Bases(bases) } else { Next::Same }
    }

    pub fn finer_everywhere(&self, mesh: &Mesh) -> Next {
        self.bases(mesh, |_, basis| Need::everywhere(basis))
    }

    /// For the data at the start, or for those that move during some `times`.
    pub fn for_data(&self, mesh: &Mesh, times: Option<[f64; 2]>) -> Next {
        let mut broken = None;
        let next = self.bases(mesh, |axis, basis| {
            let findings = self.survey.examine(axis, &mesh.whole().lines[axis], self.rules.tolerance, times);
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

    /// For a `state` that has these `verdicts`, and along each axis its `needs`.
    pub fn finer(
        &self,
        state: &State,
        verdicts: &[Verdict],
        mut needs: impl FnMut(usize) -> Vec<Need>,
    ) -> Next {
        let (problem, next) = (&state.problem, self.bases(&state.problem.mesh, |axis, _| needs(axis)));
        let Some(worst) = verdicts.iter().max_by(|a, b| a.excess().total_cmp(&b.excess())) else {
            return next;
        };
        let (mesh, name) = (&problem.mesh, &problem.fields[worst.field].name);
        let field = FieldData::new(mesh, problem.layout().part(&state.values, worst.field));
        let is_shock = self.rules.narrowest > NARROWEST && !helps(&next, mesh, worst);
        if is_shock
            || (mesh.shape()[worst.axis] > MOST_FOR_A_FRONT[mesh.dimension - 1]
                && is_confined(field, worst.axis))
        {
            return Next::DegreeOne(format!(
                "`{name}` has a shock, or a front that is too thin for polynomials"
            ));
        }
        next
    }
}

/// Whether the `next` grid changes the worst element.
fn helps(next: &Next, mesh: &Mesh, worst: &Verdict) -> bool {
    let Next::Bases(bases) = next else { return false };
    let (
        Some(Basis::Elements { ends, degrees }),
        Some(Basis::Elements { ends: new_ends, degrees: new_degrees }),
    ) = (mesh.whole().lines[worst.axis].basis(), &bases[worst.axis])
    else {
        return bases[worst.axis].is_some();
    };
    let at = worst.tails.iter().position(|tail| tail.error == worst.error()).unwrap_or(0);
    let new_at = new_ends.partition_point(|&end| end < ends[at]);
    (new_ends[new_at + 1], new_degrees[new_at]) != (ends[at + 1], degrees[at])
}
