//! What is done about a miss: a state that has no past gets a finer grid, and otherwise the run goes again.

use super::assessment::LocalError;
use super::convergence::LOWEST_ORDER;
use super::excess::Estimate;
use super::grids::Next;
use super::pass::{Cause, Pass, Tightening};
use super::warning::NEWS;
use super::{Chooser, grading};
use crate::error::{Error, Result};
use crate::grid::{Line, Mesh};
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::character::may_have_shocks;
use crate::simulation::engine::Engine;
use crate::simulation::run::LONG_RUN;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::tolerance::LEAST;
use crate::simulation::{Settings, State, Stop};
use crate::text::{Period, Short, Timestamp};

/// How often a state that has no past is refined.
const MOST_REFINEMENTS: usize = 4;

/// That of degree 1 for a smooth solution.
const FULL_ORDER: f64 = 2.0;

/// A new pass aims at this share of the tolerance: at degree 1, where a smaller error is dear, and at high order.
const AIMS: [f64; 2] = [0.6, 0.2];

/// At degree 1, the most nodes that a run goes on to by itself in 1D, 2D and 3D, and the most values that it updates in all its steps.
const MOST_NODES: [f64; 3] = [1e5, 4.2e6, 8e6];
const MOST_UPDATES: f64 = 1e9;

/// If those would not do, it spends this share of them on a better answer.
const SHARE_IF_HOPELESS: f64 = 0.03;

/// A finer grid of degree 1 has at least so many times the intervals. A pass of any length may be repeated at so many times the work.
const LEAST_GROWTH: f64 = 1.2;
const AFFORDABLE: f64 = 16.0;

/// A better grid, and the pass on it.
struct Remedy {
    next: Next,
    pass: Pass,
}

impl Chooser {
    /// Takes a finer grid for a state that has no past, or none that matters.
    pub(super) fn refine(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        estimate: Option<&Estimate>,
    ) -> Result<()> {
        self.pass.achieved =
            estimate.map_or(1.0, |estimate| LocalError::largest_excess(&estimate.local_errors));
        let (excess, left) = (self.pass.last_excess, MOST_REFINEMENTS.saturating_sub(self.pass.refinements));
        // Beside a singular corner each grid of high order gains about the same factor, and costs far more than the last.
        let is_hopeless = estimate.is_some_and(|estimate| estimate.is_singular)
            && engine.state.problem.mesh.has_chosen_high_order()
            && self.pass.before.is_some_and(|before| (before.excess / excess).powi(left as i32) < excess)
            && !engine.state.problem.has_evolution();
        let may_refine = !self.pass.is_last && left > 0 && !is_hopeless;
        let remedy = may_refine.then(|| self.remedy(engine, self.pass.last_excess, estimate, true)).flatten();
        let Some((problem, pass)) = self.affordable(engine, settings, remedy)? else {
            self.give_up(engine, estimate, NEWS);
            return Ok(());
        };
        // What a grid of degree 1 needs at the start says nothing of later times.
        let is_start = engine.state.steps == 0 && engine.state.problem.has_evolution();
        let (is_last, before) = if is_start { (false, None) } else { (pass.is_last, pass.before) };
        let tightening = Tightening { time: self.pass.tightening.time, ..pass.tightening };
        if engine.stop == Some(Stop::Steady) {
            self.rest_here(engine, goal);
        }
        self.step_back(engine, settings, &problem)?;
        self.pass = Pass { refinements: pass.refinements + 1, tightening, is_last, before, ..pass };
        self.tighten_rules();
        self.start(engine, settings)
    }

    /// Starts a pass that should hold the tolerance where this one has such an `excess`. If none can, it is the last.
    pub(super) fn go_again(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        excess: f64,
        estimate: Option<&Estimate>,
    ) -> Result<()> {
        let problem = engine.state.problem.clone();
        let [tolerance, _] = self.pass.tolerances_in_time(settings, &problem.mesh);
        let is_in_reach = !problem.mesh.has_chosen_high_order() || excess * LEAST < tolerance;
        let remedy = is_in_reach.then(|| self.remedy(engine, excess, estimate, false)).flatten();
        let first_time = self.pass.first_miss.map_or(engine.state.time, |miss| miss.time);
        let (problem, pass) = match self.affordable(engine, settings, remedy)? {
            Some(better) => better,
            None if first_time < engine.state.time || self.occasion.is_none() => {
                (problem, Pass { is_last: true, ..self.pass.tightened(Tightening::default()) })
            }
            None => {
                (self.pass.first_miss, self.pass.is_last) = (None, true);
                self.give_up(engine, estimate, NEWS);
                return Ok(());
            }
        };
        announce!(
            log::Level::Info,
            "from t = {} the error is up to {} times the tolerance on {} nodes, so the run goes again",
            Timestamp(first_time),
            Short(self.pass.worst),
            engine.state.problem.mesh.shape_text()
        );
        if let Some(Estimate { culprit, .. }) = estimate.filter(|estimate| estimate.excess > 1.0) {
            announce!(
                log::Level::Info,
                "in the pass that it drops, at t = {} {culprit}",
                Timestamp(engine.state.time)
            );
        }
        let fitted = match self.origin {
            None => self.as_in(&pass, |this| this.grids.for_start(problem, settings)),
            Some(_) => Ok(problem),
        };
        self.start_pass(engine, settings, &fitted?, Pass { repeats: pass.repeats + 1, ..pass })
    }

    /// The problem on the grid of a `remedy`, if that fits in memory. It says so if that will take long.
    fn affordable(
        &mut self,
        engine: &Engine<'_>,
        settings: &Settings,
        remedy: Option<Remedy>,
    ) -> Result<Option<(Problem, Pass)>> {
        let Some(Remedy { next, pass }) = remedy else { return Ok(None) };
        let (old, spent) = (&engine.state.problem, self.grid_since.elapsed().as_secs_f64());
        let problem = match self.grids.take(old, next, settings) {
            Err(Error::OutOfMemory { .. }) => return Ok(None),
            problem => problem?,
        };
        let seconds = spent * problem.mesh.slab.whole_len() as f64 / old.mesh.slab.whole_len() as f64;
        if seconds > LONG_RUN {
            let degree = self
                .grids
                .cause
                .as_ref()
                .map_or(String::new(), |cause| format!(" of degree 1, because {cause}"));
            announce!(
                log::Level::Info,
                "this run will take about {} more, or longer: the tolerance needs {} nodes{degree}. What would help: a looser `grid.tolerance`; more threads or ranks",
                Period(seconds),
                problem.mesh.shape_text()
            );
        }
        Ok(Some((problem, pass)))
    }

    /// For an `excess` in the present pass, unless there is none.
    fn remedy(
        &mut self,
        engine: &mut Engine<'_>,
        excess: f64,
        estimate: Option<&Estimate>,
        is_timeless: bool,
    ) -> Option<Remedy> {
        let mesh = engine.state.problem.mesh.clone();
        if !mesh.has_chosen_high_order() {
            return self.remedy_at_degree_one(&engine.state, excess, estimate, is_timeless);
        }
        if estimate.is_some_and(|estimate| self.grids.stuck(&estimate.local_errors).is_some()) {
            return None;
        }
        // The local errors may have been far below what was allowed.
        let factors = Tightening { space: AIMS[1] / excess * self.pass.achieved, time: AIMS[1] / excess };
        let pass = Pass { before: Some(Cause { excess, growth: 1.0 }), ..self.pass.tightened(factors) };
        let finer = self.as_in(&pass, |this| {
            let local_errors = this.assess(engine);
            this.finer(engine, &local_errors)
        });
        let next = match finer {
            Next::Same if is_timeless || estimate.is_none() || self.pass.repeats > 0 => {
                self.grids.finer_everywhere(&mesh)
            }
            // Only a look can tell a front from a tighter tolerance.
            Next::DegreeOne(_) => Next::Same,
            next => next,
        };
        (!is_timeless || !matches!(next, Next::Same)).then_some(Remedy { next, pass })
    }

    fn remedy_at_degree_one(
        &self,
        state: &State,
        excess: f64,
        estimate: Option<&Estimate>,
        is_timeless: bool,
    ) -> Option<Remedy> {
        let (problem, mesh, before) = (&state.problem, &*state.problem.mesh, self.pass.before);
        let seen = before.map(|before| {
            ((before.excess / excess).ln() / before.growth.ln()).clamp(LOWEST_ORDER, FULL_ORDER)
        });
        // Without shocks, a low order on a first grid means only that it is coarse.
        let order = seen
            .or(estimate.filter(|_| may_have_shocks(problem)).map(|estimate| estimate.order))
            .unwrap_or(FULL_ORDER);
        let factor = |excess: f64| (excess / AIMS[0]).powf(order.recip());
        // What is carried along and does not diffuse takes its errors all along each axis.
        let is_even = self.grids.is_carried && !is_timeless;
        let lines = |share: f64| -> [Option<Line>; 3] {
            [0, 1, 2].map(|axis| {
                let (blame, line) = (&self.pass.blame[axis], &mesh.whole().lines[axis]);
                let factors: Vec<f64> =
                    blame.iter().filter(|_| !is_even).map(|&blame| share * factor(blame)).collect();
                let usual = match blame.iter().copied().reduce(f64::max).filter(|_| is_even) {
                    Some(most) => (share * factor(excess.min(mesh.dimension as f64 * most))).max(share),
                    None => share * factor(excess),
                };
                mesh.is_chosen(axis)
                    .then(|| grading::graded(line, &factors, usual, 2 * mesh.fewest_intervals(axis)))
            })
        };
        // The companion shows how the steps grow with the intervals.
        let other_steps = self.companion.engine.as_ref().map_or(state.steps, |engine| engine.state.steps);
        let power = if is_timeless {
            0.0
        } else {
            (state.steps as f64 / other_steps.max(1) as f64).log2().clamp(0.0, 2.0)
        };
        let (axes, nodes) = (mesh.chosen_axes().count() as f64, mesh.slab.whole_len() as f64);
        let updates = nodes * (problem.fields.len() * state.steps.max(1)) as f64;
        let reach = |budget: f64| {
            let by_nodes = (budget * MOST_NODES[mesh.dimension - 1] / nodes).powf(axes.recip());
            by_nodes.min((budget * (MOST_UPDATES / updates).max(AFFORDABLE)).powf((axes + power).recip()))
        };
        // Grading is tried at a size that is sure to fit.
        let trial = (reach(1.0) / factor(excess)).min(1.0);
        let wanted = (nodes_with(mesh, &lines(trial)) / nodes).powf(axes.recip()) / trial;
        let is_hopeless = wanted > LEAST_GROWTH * reach(1.0);
        let share = (reach(if is_hopeless { SHARE_IF_HOPELESS } else { 1.0 }) / wanted).min(1.0);
        let growth = share * factor(excess);
        // If a finer grid has not done what it should, the steps may be at fault.
        let time = if before.is_some() && !is_hopeless { AIMS[0] / excess } else { 1.0 };
        let pass = Pass {
            before: Some(Cause { excess, growth }),
            is_last: is_hopeless && seen.is_some(),
            ..self.pass.tightened(Tightening { space: 1.0, time })
        };
        (growth >= LEAST_GROWTH).then(|| Remedy { next: Next::Lines(lines(share)), pass })
    }
}

fn nodes_with(mesh: &Mesh, lines: &[Option<Line>; 3]) -> f64 {
    lines
        .iter()
        .zip(&mesh.whole().lines)
        .map(|(new, old)| new.as_ref().unwrap_or(old).nodes.len() as f64)
        .product()
}
