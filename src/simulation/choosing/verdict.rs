//! What follows from the global estimate: the state stands, a miss is remedied, or the run warns.

use super::companion::Errand;
use super::estimate::Moment;
use super::excess::Estimate;
use super::pass::Miss;
use super::transfer::Handover;
use super::warning::{NEWS, NEWS_AT_THE_END};
use super::{Agenda, Chooser, Occasion};
use crate::error::Result;
use crate::ranks::announce;
use crate::simulation::engine::Engine;
use crate::simulation::steps::adaptive::Goal;
use crate::simulation::{Settings, State, Stop};
use crate::text::{Short, Timestamp};

/// How often a run goes again from the start.
const MOST_REPEATS: usize = 2;

/// From this share of the run on, a schedule by steps should leave out no state.
const LATE: f64 = 0.25;

/// A run counts as off by so many tolerances if its companion has failed, and at most by as many for an error that fades between outputs.
const UNKNOWN_EXCESS: f64 = 10.0;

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
        let moment = match () {
            () if engine.stop.is_some() || engine.state.time >= agenda.goal.end => Moment::End,
            () if occasion.is_output => Moment::Output,
            () if occasion.target.is_infinite() => Moment::OnTheWay,
            () => Moment::BetweenOutputs,
        };
        let estimate = self.estimate(engine, settings, moment)?;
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
            let estimate = self.estimate(engine, settings, Moment::End)?;
            if estimate.as_ref().is_none_or(|estimate| estimate.excess > 1.0) {
                self.warn(
                    engine,
                    estimate.as_ref(),
                    "The tolerance holds at output times, and the run has ended between two",
                    NEWS,
                );
            }
        }
        if self.pass.has_warned() && self.pass.last_excess > NEWS_AT_THE_END * self.pass.warned_of {
            let estimate = self.estimate(engine, settings, Moment::End)?;
            self.give_up(engine, estimate.as_ref(), NEWS_AT_THE_END);
        }
        self.exempt_places.iter().for_each(|note| announce!(log::Level::Info, "{note}"));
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
            let (mesh, local_errors) = (engine.state.problem.mesh.clone(), self.assess(engine));
            self.companion.dismiss(&mut self.work);
            let mesh = self.grids.for_companion(&mesh, &local_errors, false)?;
            self.companion.add_leg(engine.state.time, engine.state.steps, &mesh);
            present = Some(Handover::of(engine)?);
        }
        let errand = Errand {
            solver: engine.system.ode.whole().experience(),
            control: &engine.control,
            state: &engine.state,
            goal: agenda.goal,
            is_located: engine.stop == Some(Stop::Condition),
            origin: present.as_ref().or(self.origin.as_ref()),
            settings: self.pass.settings_of_companion(settings, &engine.state.problem.mesh),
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
            if excess <= 1.0 || !occasion.is_shown || self.pass.has_warned() {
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
        if is_at_rest
            && estimate.is_some_and(|estimate| estimate.has_parted)
            && engine.state.steps > 0
            && engine.state.problem.mesh.has_chosen_high_order()
        {
            return self.choose_among_steady_states(engine, settings, agenda.goal, estimate);
        }
        // If a finer grid has not helped a steady state, its error comes from the way there.
        let has_helped = self.pass.before.is_none_or(|before| 2.0 * excess < before.excess);
        if steps == 0 || !engine.state.problem.has_evolution() || (is_at_rest && has_helped) {
            return self.refine(engine, settings, agenda.goal, estimate);
        }
        if self.pass.is_last || self.pass.repeats >= MOST_REPEATS {
            self.give_up(engine, estimate, NEWS);
            return Ok(());
        }
        // The next pass must hold at all outputs, so this one goes on unseen to find the worst.
        let first = *self.pass.first_miss.get_or_insert(Miss { time, excess });
        let has_parted = estimate
            .is_none_or(|estimate| estimate.has_parted && engine.state.problem.mesh.has_chosen_high_order());
        if !(engine.stop.is_some() || time >= end || has_parted || agenda.last_step < usize::MAX) {
            return Ok(());
        }
        // Runs part ways where errors grow exponentially. In a first pass the companion may only be too coarse.
        let since = match () {
            () if !has_parted || end.is_infinite() => None,
            () if time > first.time => Some(first),
            () => (self.pass.repeats > 0).then_some(Miss { time: start, excess: self.pass.tightening.time }),
        };
        let growth =
            since.map_or(1.0, |then| (excess / then.excess).max(1.0).powf((end - time) / (time - then.time)));
        self.go_again(engine, settings, self.pass.worst * growth, estimate)
    }

    /// For a run of high order that has come to rest in another state than its companion. A first pass is lenient on the way there, so a second
    /// one follows that to the tolerance. If they part then too, round-off decides, and either state is as good.
    fn choose_among_steady_states(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        goal: Goal,
        estimate: Option<&Estimate>,
    ) -> Result<()> {
        if self.pass.repeats == 0 {
            return self.go_again(engine, settings, 1.0, estimate);
        }
        announce!(
            log::Level::Info,
            "there are several steady states, and the smallest errors decide which one the run reaches"
        );
        self.set_origin(engine, vec![0.0; self.records.len()])?;
        self.pass.last_excess = 1.0;
        self.refine(engine, settings, goal, estimate)
    }
}
