//! The second run, with fewer nodes and a looser tolerance in time. Its distance from the first tells the error of that, with all that
//! the equations have carried along and amplified (Skeel, Numer. Math. 48, 1986).
//!
//! It follows at a distance, and only through grids and times that the first run has kept.

use std::collections::VecDeque;

use super::checkpoint::{notation_of, on_notation, serialise_state};
use super::transfer::Handover;
use super::{Work, new_engine};
use crate::archive::{Archive, serialise};
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::Problem;
use crate::simulation::engine::{Control, Engine};
use crate::simulation::monitors::Event;
use crate::simulation::schedule::round_off;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State};
use crate::system::Experience;

/// It has failed if it takes so many times the steps of the first run, and so many more. Its own may be explicit, and far shorter.
const MOST_STEPS: [usize; 2] = [50, 10_000];

const MOST_LEGS: usize = 10_000;

/// A grid, and the time and the steps of the first run from which it holds.
#[derive(Clone, Default)]
struct Leg {
    time: f64,
    steps: usize,
    notation: String,
}

serialise! { Leg { "time" => time, "steps" => steps, "grid" => notation } }

#[derive(Default)]
pub(super) struct Companion {
    /// None before its first leg.
    pub engine: Option<Box<Engine<'static>>>,
    /// Those that it has yet to begin.
    legs: VecDeque<Leg>,
    pub has_failed: bool,
}

/// Where it is to go.
pub(super) struct Errand<'a> {
    /// The state of the first run, and what that was heading for.
    pub state: &'a State,
    pub goal: Goal,
    /// Whether that state lies within a step.
    pub is_located: bool,
    /// What it starts from, unless that is the initial data.
    pub origin: Option<&'a Handover>,
    pub settings: Settings,
    /// A factor on the tolerance of its steps.
    pub leniency: f64,
    /// What the first run has found out about solvers and schemes.
    pub solver: Experience,
    pub control: &'a Control,
}

impl Companion {
    /// Lets it take a `mesh` from the `time` that the first run has reached after so many `steps`.
    pub fn add_leg(&mut self, time: f64, steps: usize, mesh: &Mesh) {
        self.legs.push_back(Leg { time, steps, notation: notation_of(mesh) });
    }

    /// Forgets all but the `work` that it has done.
    pub fn dismiss(&mut self, work: &mut Work) {
        self.engine.iter().for_each(|engine| work.add_solves(engine));
        *self = Self::default();
    }

    /// Catches up with the first run, and says whether it is done. Otherwise `pause` has said so after a step.
    /// The only error is an interruption.
    pub fn catch_up(
        &mut self,
        errand: &Errand<'_>,
        work: &mut Work,
        mut pause: impl FnMut() -> bool,
    ) -> Result<bool> {
        let outcome = if self.has_failed { Ok(true) } else { self.follow(errand, work, &mut pause) };
        errand.settings.interrupt.outcome()?;
        Ok(outcome.unwrap_or_else(|error| {
            log::debug!("the coarser run has failed: {error}");
            errand.state.problem.roster.forget_failure();
            self.dismiss(work);
            self.has_failed = true;
            true
        }))
    }

    fn follow(
        &mut self,
        errand: &Errand<'_>,
        work: &mut Work,
        pause: &mut impl FnMut() -> bool,
    ) -> Result<bool> {
        while let Some(leg) = self.legs.front().cloned() {
            if !self.march(errand, (leg.time, leg.steps), work, pause)? {
                return Ok(false);
            }
            self.begin(&leg, errand, work)?;
            self.legs.pop_front();
        }
        let State { time, steps, .. } = *errand.state;
        self.march(errand, (time, steps.saturating_sub(usize::from(errand.is_located))), work, pause)
    }

    /// Goes over to the grid of a `leg`. An interruption leaves it on the one before.
    fn begin(&mut self, leg: &Leg, errand: &Errand<'_>, work: &mut Work) -> Result<()> {
        let problem = on_notation(&errand.state.problem, &leg.notation, &errand.settings)?;
        let mut engine = Self::engine_for(&problem, &errand.settings)?;
        let last = self.engine.as_mut().map(|old| Handover::of(old)).transpose()?;
        if let Some(from) = last.as_ref().or(errand.origin) {
            from.hand_to(&mut engine)?;
        }
        engine.system.ode.whole().prefer(errand.solver);
        engine.make_consistent()?;
        engine.notify(Event::Start)?;
        if let Some(old) = &self.engine {
            engine.follow_on(old);
            work.add_solves(old);
        }
        if let (Control::Adaptive(own), Control::Adaptive(first)) = (&mut engine.control, errand.control) {
            own.controller.follow_on(&first.controller);
        }
        self.engine = Some(engine);
        Ok(())
    }

    fn engine_for(problem: &Problem, settings: &Settings) -> Result<Box<Engine<'static>>> {
        let mut engine = Box::new(new_engine(problem, settings)?);
        engine.silence();
        Ok(engine)
    }

    /// Steps to the `time` that the first run has reached after so many `steps`, and says whether it is there.
    fn march(
        &mut self,
        errand: &Errand<'_>,
        (time, steps): (f64, usize),
        work: &mut Work,
        pause: &mut impl FnMut() -> bool,
    ) -> Result<bool> {
        let Some(engine) = &mut self.engine else { return Ok(true) };
        let (before, mut is_paused) = (engine.state.steps, false);
        let mut go = |engine: &mut Engine<'_>, goal: Goal, last_step: usize| {
            if is_paused || time - engine.state.time <= round_off(errand.settings.start, time) {
                return Ok(());
            }
            engine.march(goal, last_step, || {
                is_paused = pause();
                is_paused
            })
        };
        let outcome = match &mut engine.control {
            // Fixed steps are the same in both runs, so that their error drops out.
            Control::Fixed(_) => go(engine, errand.goal, steps),
            Control::Adaptive(control) => {
                control.least_leniency = errand.leniency;
                Ok(())
            }
        };
        let most = MOST_STEPS[0] * errand.state.steps + MOST_STEPS[1];
        let outcome =
            outcome.and_then(|()| go(engine, Goal { target: time, end: errand.goal.end.max(time) }, most));
        work.steps += engine.state.steps - before;
        outcome?;
        match engine.state.steps < most {
            true => Ok(!is_paused),
            false => Err(Error::solver("it takes too many steps")),
        }
    }

    /// `settings` are its own.
    pub fn serialise(
        &mut self,
        archive: &mut Archive<'_>,
        like: &Problem,
        settings: &Settings,
    ) -> Result<()> {
        let mut legs = Vec::from(self.legs.clone());
        archive.part("legs").list(&mut legs, MOST_LEGS)?;
        self.legs = legs.into();
        serialise!(self, archive: "has_failed" => has_failed);
        let own = self.engine.as_mut().map(|engine| &mut engine.state);
        if let Some(loaded) = serialise_state(&mut archive.part("state"), own, like, settings)? {
            let engine = self.engine.insert(Self::engine_for(&loaded.problem, settings)?);
            engine.take_up(loaded.mark(), loaded.values);
        }
        let Some(engine) = &mut self.engine else { return Ok(()) };
        archive
            .part("memory")
            .on(&engine.state.problem.mesh.slab.clone(), |archive| engine.serialise_memory(archive))
    }
}
