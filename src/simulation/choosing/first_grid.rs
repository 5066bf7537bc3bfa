//! Fits a grid to a state, as at the start: it has the seams of the data, and resolves the state and what is steep in them.

use super::assessment::{Allowance, Assessor, LocalError};
use super::grading::graded;
use super::grids::{Grids, Next};
use super::pass::Pass;
use super::regularity::front;
use super::survey::{POINT, Survey};
use super::transfer::values_on;
use super::{Chooser, new_engine};
use crate::error::{Error, Result};
use crate::grid::{Basis, Line, Mesh};
use crate::problem::Problem;
use crate::simulation::character::keeps_jumps;
use crate::simulation::engine::Engine;
use crate::simulation::{Settings, State};
use crate::system::Stepper;
use crate::terms::thin_feature;

/// A grid and its companion may both miss a thin part of a shape, so one of up to so many nodes is refined for that.
const MOST_NODES_FOR_A_THIN_PART: usize = 60_000;

/// A coarser grid must have less than this share of the nodes, and errors below this share of the allowed ones, so that it lasts.
const WORTH_COARSENING: f64 = 0.5;
const ROOM_TO_SPARE: f64 = 0.4;

/// An element whose error is above this share of the allowed one has next to no modes to spare.
const BUSY: f64 = 1e-3;

/// The engine at the start, and what chooses its grids if any axis is left to the run.
pub(in crate::simulation) fn first_engine<'a>(
    problem: &Problem,
    settings: &Settings,
    custom_scheme: Option<Box<dyn Stepper>>,
) -> Result<(Engine<'a>, Option<Chooser>)> {
    let mesh = &problem.mesh;
    if !mesh.is_high_order() && mesh.choice.is_none() {
        return Ok((Engine::new(problem, settings, custom_scheme)?, None));
    }
    mesh.ranks()
        .ensure_memory(settings.memory_needed(problem), || format!("a run on {} nodes", mesh.shape_text()))?;
    let mut survey = Survey::new(&State::as_given(problem, settings.start)?);
    let objections: Vec<_> = (0..mesh.dimension)
        .filter(|&axis| !mesh.is_chosen(axis) && mesh.is_high_order())
        .filter_map(|axis| survey.objection(axis))
        .collect();
    let with_warnings = |mut engine: Engine<'a>| {
        engine.inherited = objections;
        engine
    };
    let Some(choice) = mesh.choice else {
        return Ok((with_warnings(Engine::new(problem, settings, custom_scheme)?), None));
    };
    mesh.chosen_axes().for_each(|axis| survey.find_seams(axis, choice.tolerance));
    survey.add_shape(mesh);
    let mut grids = Grids::new(problem, choice, survey);
    let first = grids.first(problem, settings)?;
    let new_engine =
        |problem: &Problem, settings| new_engine(problem, &Pass::default().settings(settings, &problem.mesh));
    let mut engine = match (new_engine(&first, settings), grids.cause.is_none()) {
        // A diffusivity is negative where a polynomial undershoots.
        (Err(error @ Error::Invalid { .. }), true) => {
            let cause = front(&State::as_given(&first, settings.start)?).ok_or(error)?;
            new_engine(&grids.take(&first, Next::DegreeOne(cause), settings)?, settings)?
        }
        (engine, _) => engine?,
    };
    while engine.system.ode.require_forward_diffusion(settings.start, &engine.state.values).is_err()
        && let next @ Next::Bases(_) = grids.for_damping(&engine.state.problem.mesh)
    {
        engine = new_engine(&grids.take(&engine.state.problem, next, settings)?, settings)?;
    }
    let engine = with_warnings(engine);
    let chooser = Chooser::new(grids, &engine);
    Ok((engine, Some(chooser)))
}

impl Grids {
    fn first(&mut self, problem: &Problem, settings: &Settings) -> Result<Problem> {
        let has_jumps = self.survey.initial_jumps.iter().any(|jumps| !jumps.is_empty());
        let is_rough = has_jumps || (self.survey.starts_rough && self.rules.is_undamped);
        let unsmoothed = problem.fields.iter().find(|field| is_rough && keeps_jumps(problem, field));
        let lasting = unsmoothed.map(|field| {
            format!("the initial data have a jump or a kink, and `{}` does not diffuse", field.name)
        });
        let Some(cause) = self.survey.misfit.take().or(lasting) else {
            let coarsest = self.take(problem, self.coarsest(problem), settings)?;
            return self.for_start(coarsest, settings);
        };
        let mut problem = self.take(problem, Next::DegreeOne(cause), settings)?;
        while problem.mesh.slab.whole_len() < MOST_NODES_FOR_A_THIN_PART && thin_feature(&problem).is_some() {
            let mesh = &problem.mesh;
            let halved = [0, 1, 2]
                .map(|axis| mesh.is_chosen(axis).then(|| graded(&mesh.whole().lines[axis], &[], 2.0, 0)));
            problem = self.take(&problem, Next::Lines(halved), settings)?;
        }
        Ok(problem)
    }

    fn coarsest(&self, problem: &Problem) -> Next {
        let mesh = &problem.mesh;
        Next::Bases([0, 1, 2].map(|axis| {
            // The companion needs its share of the nodes too.
            let (line, fewest) = (&mesh.whole().lines[axis], 3 * mesh.fewest_intervals(axis) / 2);
            mesh.is_chosen(axis)
                .then(|| self.rules.first(line.ends(), line.is_periodic(), &self.survey.seams[axis], fewest))
        }))
    }

    /// Refines the grid of a `problem` until it resolves the data at the start.
    pub(super) fn for_start(&mut self, mut problem: Problem, settings: &Settings) -> Result<Problem> {
        while problem.mesh.has_chosen_high_order() {
            let next = match self.for_data(&problem.mesh, None) {
                Next::Same => self.for_initial_data(&problem, settings.start)?,
                next => next,
            };
            if let Next::Same = next {
                break;
            }
            problem = self.take(&problem, next, settings)?;
        }
        Ok(problem)
    }

    /// The problem on a grid of far fewer nodes that keeps each field of a `state` within its allowance, and suits the data during
    /// some `times`, if there is one.
    pub(super) fn coarser(
        &mut self,
        state: &State,
        allowances: &[Allowance],
        times: [f64; 2],
        settings: &Settings,
    ) -> Result<Option<Problem>> {
        let own = &state.problem;
        let Next::Bases(coarsest) = self.coarsest(own) else { return Ok(None) };
        let of_axis = |(basis, line): (&Option<Basis>, &Line)| {
            basis.as_ref().map_or(line.nodes.len(), Basis::intervals) as f64
        };
        if coarsest.iter().zip(&own.mesh.whole().lines).map(of_axis).product::<f64>()
            >= WORTH_COARSENING * own.mesh.slab.whole_len() as f64
        {
            return Ok(None);
        }
        let mut problem = self.take(own, Next::Bases(coarsest), settings)?;
        while (problem.mesh.slab.whole_len() as f64) < WORTH_COARSENING * own.mesh.slab.whole_len() as f64 {
            let fitted = State {
                values: values_on(own, &state.values, &problem),
                problem: problem.clone(),
                ..state.clone()
            };
            let (mesh, mut local_errors) = (&problem.mesh, Vec::new());
            let mut assessor = Assessor::new(mesh, &self.survey.seams);
            for (field, (values, &allowance)) in fitted.fields().zip(allowances).enumerate() {
                local_errors.extend(assessor.assess(
                    field,
                    values,
                    Allowance { error: ROOM_TO_SPARE * allowance.error, ..allowance },
                ));
            }
            let is_resolved = LocalError::largest_excess(&local_errors) <= 1.0;
            let mut for_data = [None, Some(times)].into_iter().map(|times| self.for_data(mesh, times));
            let next = match is_resolved {
                true => for_data.find(|next| !matches!(next, Next::Same)).unwrap_or(Next::Same),
                false => self.finer(&fitted, (&local_errors, |_| 0.0), |axis| {
                    assessor.needs(axis, &local_errors, &fitted.values)
                }),
            };
            match next {
                Next::Bases(_) => problem = self.take(&problem, next, settings)?,
                Next::Same if is_resolved => {
                    // Its nodes may have passed over something narrow.
                    let back = values_on(&problem, &fitted.values, own);
                    let weights = allowances
                        .iter()
                        .map(|allowance| allowance.error.recip() / own.mesh.dimension as f64);
                    let fields = own.layout().len();
                    let distance = own
                        .layout()
                        .distance([&back[..fields], &state.values[..fields]], &weights.collect::<Vec<_>>());
                    return Ok((distance <= 1.0).then_some(problem));
                }
                _ => break,
            }
        }
        Ok(None)
    }

    fn for_initial_data(&self, problem: &Problem, start: f64) -> Result<Next> {
        let (state, mesh) = (State::as_given(problem, start)?, &problem.mesh);
        let (mut assessor, mut local_errors) = (Assessor::new(mesh, &self.survey.seams), Vec::new());
        for (number, (values, field)) in
            state.fields().zip(&*problem.fields).enumerate().filter(|(_, (_, field))| field.evolves)
        {
            local_errors.extend(assessor.assess(
                number,
                values,
                Allowance::new(mesh, values, field.scale.unwrap_or(0.0), self.rules.tolerance),
            ));
        }
        // The node at a jump has the mean of both sides, which no refinement smooths.
        for local in &mut local_errors {
            let (line, jumps) = (&mesh.whole().lines[local.axis], &self.survey.initial_jumps[local.axis]);
            let is_jump = |end: &f64| {
                jumps.iter().any(|jump| (jump - end).abs() % line.length() <= POINT * line.length())
            };
            for (tail, ends) in
                local.tails.iter_mut().zip(line.basis().map_or(&[][..], |basis| basis.ends()).windows(2))
            {
                tail.error *= f64::from(!ends.iter().any(is_jump));
            }
        }
        if local_errors.iter().all(|local| local.excess() <= 1.0) {
            return Ok(Next::Same);
        }
        Ok(self.finer(&state, (&local_errors, |_| 0.0), |axis| {
            assessor.needs(axis, &local_errors, &state.values)
        }))
    }
}

/// False if the elements that need their nodes, by these `local_errors`, have too many of them for a coarser grid to be worth a search.
pub(super) fn may_be_coarser(mesh: &Mesh, local_errors: &[LocalError]) -> bool {
    let busy_share = |axis: usize| {
        let (line, along) =
            (&mesh.whole().lines[axis], || local_errors.iter().filter(|local| local.axis == axis));
        let is_busy = |at: usize| along().any(|local| local.reaches(at, BUSY));
        match line.basis() {
            Some(Basis::Elements { degrees, .. }) => {
                let busy = degrees.iter().enumerate().filter(|&(at, _)| is_busy(at));
                busy.map(|(_, degree)| degree).sum::<usize>() as f64 / line.gaps.len() as f64
            }
            _ => f64::from(u8::from(is_busy(0))),
        }
    };
    mesh.chosen_axes().map(busy_share).product::<f64>() < WORTH_COARSENING
}
