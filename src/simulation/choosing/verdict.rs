//! What follows from the global estimate: the state stands, the run goes again, or it warns.

use super::assessment::Verdict;
use super::checkpoint::notation_of;
use super::companion::{Errand, Leg};
use super::estimate::ORDERS;
use super::excess::Estimate;
use super::grids::Next;
use super::pass::Pass;
use super::transfer::Handover;
use super::{Agenda, Chooser, Occasion, grading};
use crate::error::{Error, Result};
use crate::grid::{Line, Mesh};
use crate::problem::Problem;
use crate::ranks::announce;
use crate::simulation::character::may_have_shocks;
use crate::simulation::engine::Engine;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::tolerance::LEAST;
use crate::simulation::{Settings, State, Stop};
use crate::text::{Short, Timestamp};

/// How often a run goes again from the start, and how often it refines a state that has no past.
const MOST_REPEATS: usize = 2;
const MOST_REFINEMENTS: usize = 4;

/// A new pass aims at this share of the tolerance: at degree 1, where a smaller error is dear, and at high order.
const AIMS: [f64; 2] = [0.6, 0.2];

/// From this share of the run on, a schedule by steps should leave out no state.
const LATE: f64 = 0.25;

/// A run counts as off by so many tolerances if its companion has failed, and at most by as many for an error that fades between outputs.
const UNKNOWN_EXCESS: f64 = 10.0;

/// A warning is given anew for an error that is so many times as large: at the end, and before it.
const NEWS: [f64; 2] = [2.0, 30.0];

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
    /// Judges the state if there is an occasion, once the companion has caught up. That goes on in the next call if `pause` says so.
    pub(super) fn measure(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        agenda: Agenda,
        pause: impl FnMut() -> bool,
    ) -> Result<()> {
        let Some(occasion) = self.occasion else { return Ok(()) };
        let agenda = Agenda { goal: Goal { target: occasion.target, ..agenda.goal }, ..agenda };
        if !self.catch_up(engine, settings, agenda, pause)? {
            return Ok(());
        }
        let is_last = engine.stop.is_some() || engine.state.time >= agenda.goal.end;
        let estimate = self.estimate(engine, settings, is_last)?;
        self.judge(engine, settings, (agenda, occasion), estimate.as_ref())?;
        (self.occasion, self.measured_at) = (None, engine.state.steps);
        Ok(())
    }

    /// Gives the last state its estimates unless it has them, as after steps by hand, and logs where they do not hold.
    pub fn conclude(&mut self, engine: &mut Engine<'_>, settings: &Settings) -> Result<()> {
        let goal = Goal { target: engine.state.time, end: engine.state.time };
        if engine.verified().is_none() {
            self.accept(engine, &[])?;
            self.catch_up(engine, settings, Agenda { goal, last_step: 0, shown_step: 0 }, || false)?;
            let estimate = self.estimate(engine, settings, true)?;
            if estimate.as_ref().is_none_or(|estimate| estimate.excess > 1.0) {
                self.warn(
                    engine,
                    estimate.as_ref(),
                    "The tolerance holds at output times, and the run has ended between two",
                );
            }
        }
        if self.pass.warned_of > 0.0 && self.pass.last_excess > NEWS[0] * self.pass.warned_of {
            let estimate = self.estimate(engine, settings, true)?;
            self.pass.warned_of = self.pass.last_excess / NEWS[1] / NEWS[0];
            self.give_up(engine, estimate.as_ref());
        }
        self.note.iter().for_each(|note| announce!(log::Level::Info, "{note}"));
        Ok(())
    }

    fn catch_up(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        agenda: Agenda,
        pause: impl FnMut() -> bool,
    ) -> Result<bool> {
        settings.interrupt.enter("estimating the error");
        let mut present = None;
        // A state that has no past is only solved for once more, from itself.
        if !engine.state.problem.has_evolution() {
            let (mesh, verdicts) = (engine.state.problem.mesh.clone(), self.assess(engine));
            let notation = notation_of(&self.grids.for_companion(&mesh, &verdicts, false)?);
            self.companion.dismiss(&mut self.work);
            self.companion.legs.push_back(Leg {
                time: engine.state.time,
                steps: engine.state.steps,
                notation,
            });
            present = Some(Handover::of(engine)?);
        }
        let errand = Errand {
            solver: engine.system.ode.whole().experience(),
            control: &engine.control,
            state: &engine.state,
            goal: agenda.goal,
            is_located: engine.stop == Some(Stop::Condition),
            origin: present.as_ref().or(self.origin.as_ref()),
            settings: self.pass.settings(settings, &engine.state.problem.mesh, true),
            leniency: self.leniency_of_steps(engine, settings, agenda),
        };
        let outcome = self.companion.catch_up(&errand, &mut self.work, pause);
        engine.system.ode.hold(&engine.state.values);
        outcome
    }

    fn judge(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        (agenda, occasion): (Agenda, Occasion),
        estimate: Option<&Estimate>,
    ) -> Result<()> {
        let (&State { time, start, steps, .. }, Goal { target, end }) = (&engine.state, agenda.goal);
        let excess = estimate.map_or(UNKNOWN_EXCESS, |estimate| estimate.excess);
        log::debug!(
            "at t = {} the error is {} tolerances, on {}",
            Timestamp(time),
            Short(excess),
            engine.state.problem.mesh.description()
        );
        // A schedule by steps leaves out what is left of a jump, which fades. But it must not lose much of the run.
        let span =
            if end.is_finite() { end - start } else { self.diffusion_time.max(self.settled_to - start) };
        let (is_rising, is_late) =
            ((1.0..=excess).contains(&self.pass.last_excess), time - start > LATE * span);
        let is_wanted = match is_rising {
            true => is_late || self.settled_to - start > LATE * LATE * span,
            false => is_late && end.is_finite() && self.pass.repeats == 0,
        };
        self.pass.last_excess = excess;
        if !(occasion.is_output || (occasion.is_shown && is_wanted)) {
            if excess <= 1.0 || !occasion.is_shown || self.pass.warned_of > 0.0 {
                self.settle(engine);
            }
            return Ok(());
        }
        self.pass.take_in(
            if occasion.is_output || is_rising { excess } else { excess.min(UNKNOWN_EXCESS) },
            excess,
            estimate,
        );
        if excess <= 1.0 && !self.is_scouting() {
            self.settle(engine);
            return Ok(());
        }
        let is_at_rest = engine.stop == Some(Stop::Steady) && target.is_infinite() && !self.is_scouting();
        // If a finer grid has not helped a steady state, its error comes from the way there.
        let has_helped = self.pass.earlier[0] == 0.0 || 2.0 * excess < self.pass.earlier[0];
        if steps == 0 || !engine.state.problem.has_evolution() || (is_at_rest && has_helped) {
            return self.refine(engine, settings, agenda.goal, estimate);
        }
        if self.pass.is_last || self.pass.repeats >= MOST_REPEATS {
            self.give_up(engine, estimate);
            return Ok(());
        }
        // The next pass must hold at all outputs, so this one goes on unseen to find the worst.
        let [first_time, first_excess] = *self.pass.first_miss.get_or_insert([time, excess]);
        let has_parted = estimate
            .is_none_or(|estimate| estimate.has_parted && engine.state.problem.mesh.has_chosen_high_order());
        if !(engine.stop.is_some() || time >= end || has_parted || agenda.last_step < usize::MAX) {
            return Ok(());
        }
        // Runs part ways where errors grow exponentially. In a first pass the companion may only be too coarse.
        let since = match () {
            () if !has_parted || end.is_infinite() => None,
            () if time > first_time => Some([first_time, first_excess]),
            () => (self.pass.repeats > 0).then_some([start, self.pass.tightening[1]]),
        };
        let growth = since
            .map_or(1.0, |[then, earlier]| (excess / earlier).max(1.0).powf((end - time) / (time - then)));
        self.go_again(engine, settings, self.pass.worst * growth, estimate)
    }

    /// Takes a finer grid for a state that has no past, or none that matters.
    fn refine(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        estimate: Option<&Estimate>,
    ) -> Result<()> {
        self.pass.achieved = estimate.map_or(1.0, |estimate| Verdict::largest_excess(&estimate.verdicts));
        let (excess, left) = (self.pass.last_excess, MOST_REFINEMENTS.saturating_sub(self.pass.refinements));
        // Beside a singular corner each grid of high order gains about the same factor, and costs far more than the last.
        let is_hopeless = self.note.is_some()
            && engine.state.problem.mesh.has_chosen_high_order()
            && self.pass.refinements > 0
            && (self.pass.earlier[0] / excess).powi(left as i32) < excess
            && !engine.state.problem.has_evolution();
        let may_refine = !self.pass.is_last && left > 0 && !is_hopeless;
        let remedy = may_refine.then(|| self.remedy(engine, self.pass.last_excess, estimate, true)).flatten();
        let Some((problem, pass)) = self.affordable(engine, settings, remedy)? else {
            self.give_up(engine, estimate);
            return Ok(());
        };
        // What a grid of degree 1 needs at the start says nothing of later times.
        let is_start = engine.state.steps == 0 && engine.state.problem.has_evolution();
        let (is_last, earlier) = if is_start { (false, [0.0; 2]) } else { (pass.is_last, pass.earlier) };
        let tightening = [pass.tightening[0], self.pass.tightening[1]];
        if engine.stop == Some(Stop::Steady) {
            self.rest_here(engine, goal);
        }
        self.step_back(engine, settings, &problem)?;
        self.pass = Pass { refinements: pass.refinements + 1, tightening, is_last, earlier, ..pass };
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
        let tolerance = self.pass.settings(settings, &problem.mesh, false).tolerance.unwrap_or(LEAST);
        let is_in_reach = !problem.mesh.has_chosen_high_order() || excess * LEAST < tolerance;
        let remedy = is_in_reach.then(|| self.remedy(engine, excess, estimate, false)).flatten();
        let [first_time, _] = self.pass.first_miss.unwrap_or([engine.state.time; 2]);
        let (problem, pass) = match self.affordable(engine, settings, remedy)? {
            Some(better) => better,
            None if first_time < engine.state.time || self.occasion.is_none() => {
                (problem, Pass { is_last: true, ..self.pass.tightened([1.0; 2]) })
            }
            None => {
                (self.pass.first_miss, self.pass.is_last) = (None, true);
                self.give_up(engine, estimate);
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
            announce!(log::Level::Info, "at t = {} {culprit}", Timestamp(engine.state.time));
        }
        let rules = std::mem::replace(
            &mut self.grids.rules.tolerance,
            (pass.tightening[0] * self.grids.tolerance).max(LEAST),
        );
        let fitted =
            if self.origin.is_none() { self.grids.for_start(problem, settings) } else { Ok(problem) };
        self.grids.rules.tolerance = rules;
        self.start_pass(engine, settings, &fitted?, Pass { repeats: pass.repeats + 1, ..pass })
    }

    /// The problem on the grid of a `remedy`, if that fits in memory.
    fn affordable(
        &mut self,
        engine: &Engine<'_>,
        settings: &Settings,
        remedy: Option<Remedy>,
    ) -> Result<Option<(Problem, Pass)>> {
        let Some(Remedy { next, pass }) = remedy else { return Ok(None) };
        match self.grids.take(&engine.state.problem, next, settings) {
            Err(Error::OutOfMemory { .. }) => Ok(None),
            problem => Ok(Some((problem?, pass))),
        }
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
        if estimate.is_some_and(|estimate| {
            Verdict::stuck(&estimate.verdicts, self.grids.tolerance / self.grids.rules.tolerance).is_some()
        }) {
            return None;
        }
        // The local errors may have been far below what was allowed.
        let factor = AIMS[1] / excess;
        let pass =
            Pass { earlier: [excess, 1.0], ..self.pass.tightened([factor * self.pass.achieved, factor]) };
        let rules = self.grids.rules;
        self.grids.rules.tolerance = (pass.tightening[0] * self.grids.tolerance).max(LEAST);
        let verdicts = self.assess(engine);
        let next = match self.finer(engine, &verdicts) {
            Next::Same if is_timeless || estimate.is_none() || self.pass.repeats > 0 => {
                self.grids.finer_everywhere(&mesh)
            }
            // Only a look can tell a front from a tighter tolerance.
            Next::DegreeOne(_) => Next::Same,
            next => next,
        };
        self.grids.rules = rules;
        (!is_timeless || !matches!(next, Next::Same)).then_some(Remedy { next, pass })
    }

    fn remedy_at_degree_one(
        &self,
        state: &State,
        excess: f64,
        estimate: Option<&Estimate>,
        is_timeless: bool,
    ) -> Option<Remedy> {
        let (problem, mesh, [earlier, growth]) = (&state.problem, &*state.problem.mesh, self.pass.earlier);
        let seen =
            (earlier > 0.0).then(|| ((earlier / excess).ln() / growth.ln()).clamp(ORDERS[0], ORDERS[1]));
        // Without shocks, a low order on a first grid means only that it is coarse.
        let order = seen
            .or(estimate.filter(|_| may_have_shocks(problem)).map(|estimate| estimate.order))
            .unwrap_or(ORDERS[1]);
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
        let in_time = if earlier > 0.0 && !is_hopeless { AIMS[0] / excess } else { 1.0 };
        let pass = Pass {
            earlier: [excess, growth],
            is_last: is_hopeless && seen.is_some(),
            ..self.pass.tightened([1.0, in_time])
        };
        (growth >= LEAST_GROWTH).then(|| Remedy { next: Next::Lines(lines(share)), pass })
    }

    /// Lets a state stand that misses the tolerance.
    fn give_up(&mut self, engine: &mut Engine<'_>, estimate: Option<&Estimate>) {
        let mesh = &engine.state.problem.mesh;
        let stuck = estimate.and_then(|estimate| {
            Verdict::stuck(&estimate.verdicts, self.grids.tolerance / self.grids.rules.tolerance)
        });
        let reason = match (&self.grids.cause, stuck) {
            (Some(cause), _) if !mesh.has_chosen_high_order() => format!(
                "The run has taken {} nodes of degree 1, because {cause}; for more, give `intervals` in place of the tolerance",
                mesh.shape_text()
            ),
            (_, Some(verdict)) => format!("No grid holds it near {}, where the solution is singular", verdict.place(mesh)),
            _ if self.note.is_some() => "The solution is singular at a corner, which slows the convergence everywhere".to_owned(),
            _ => "The equations amplify errors by more than finer grids and shorter steps can make up for, as chaos or a nearly singular \
                  problem does"
                .to_owned(),
        };
        self.warn(engine, estimate, &reason);
        self.settle(engine);
    }

    fn warn(&mut self, engine: &mut Engine<'_>, estimate: Option<&Estimate>, reason: &str) {
        const START: &str = "at t = ";
        let (excess, time) = (estimate.map_or(1.0, |estimate| estimate.excess), Timestamp(engine.state.time));
        if excess <= NEWS[1] * self.pass.warned_of {
            return;
        }
        let warning = match estimate {
            Some(estimate) => format!("{START}{time} {}. {reason}", estimate.culprit),
            None => format!(
                "{START}{time} the run cannot tell its error on {} nodes, because a second one on a coarser grid fails; try `--verify`",
                engine.state.problem.mesh.shape_text()
            ),
        };
        // The first says since when, and the last how much.
        let is_second = self.pass.warned_of > 0.0;
        for warnings in [&mut engine.inherited, &mut self.rollback.warnings] {
            let is_miss = |known: &String| known.starts_with(START) && known.contains(" misses ");
            if let [_, .., last] =
                (0..warnings.len()).filter(|&at| is_second && is_miss(&warnings[at])).collect::<Vec<_>>()[..]
            {
                warnings.remove(last);
            }
            warnings.push(warning.clone());
        }
        self.pass.warned_of = excess;
    }
}

impl Pass {
    /// Takes in a state whose `estimate` has an `excess`, of which so much `counts`.
    fn take_in(&mut self, counts: f64, excess: f64, estimate: Option<&Estimate>) {
        self.worst = self.worst.max(counts);
        for (all, own) in self.blame.iter_mut().zip(estimate.iter().flat_map(|estimate| &estimate.blame)) {
            all.resize(all.len().max(own.len()), 0.0);
            all.iter_mut().zip(own).for_each(|(most, own)| *most = most.max(own * counts / excess));
        }
    }
}

fn nodes_with(mesh: &Mesh, lines: &[Option<Line>; 3]) -> f64 {
    lines
        .iter()
        .zip(&mesh.whole().lines)
        .map(|(new, old)| new.as_ref().unwrap_or(old).nodes.len() as f64)
        .product()
}
