//! What a checkpoint keeps of the choice of the grid, and how a later job takes that up.

use super::assessment::Assessor;
use super::checkpoint::serialise_state;
use super::rollback::engine_from;
use super::transfer::Handover;
use super::{Chooser, Occasion, STEPS_BETWEEN_LOOKS};
use crate::archive::{Archive, Serialise, Spread, serialise};
use crate::error::Result;
use crate::simulation::engine::Engine;
use crate::simulation::{Saved, Settings, State};

const MOST_WARNINGS: usize = 100;

serialise! { Occasion { "is_output" => is_output, "is_shown" => is_shown, "target" => target } }

impl Chooser {
    /// Goes over to the state of an earlier run, whose values it takes out of `saved`. Unless [`Self::serialise`] then loads more,
    /// all passes start from there.
    pub fn take_up(&mut self, engine: &mut Engine<'_>, settings: &Settings, saved: &mut Saved) -> Result<()> {
        // The engine's tolerance depends on this.
        if let Some(memory) = &mut saved.memory {
            let mut archive = Archive::new(&mut **memory, "choice.pass");
            self.pass.tightening = archive.exchange("tightening", self.pass.tightening).unwrap_or_default();
            self.tighten_rules();
        }
        let (problem, mark) = (&saved.problem, saved.mark);
        let new = engine_from(None, problem, &self.pass.settings(settings, &problem.mesh))?;
        let old = std::mem::replace(engine, new);
        (engine.condition, engine.inherited, engine.logged) = (old.condition, old.inherited, old.logged);
        engine.take_up(mark, std::mem::take(&mut saved.values));
        self.assessor = Assessor::new(&problem.mesh, &self.grids.survey.seams);
        (self.surveyed_to, self.next_look, self.must_start) =
            (mark.time, mark.steps + STEPS_BETWEEN_LOOKS, false);
        let stored = |name: &str| {
            saved.estimated_errors.iter().find(|known| known.0 == name).map_or(0.0, |known| known.1)
        };
        self.set_origin(engine, problem.fields.iter().map(|field| stored(&field.name)).collect())
    }

    pub fn serialise(
        &mut self,
        engine: &mut Engine<'_>,
        settings: &Settings,
        archive: &mut Archive<'_>,
    ) -> Result<()> {
        serialise!(self, archive: "next_look" => next_look, "surveyed_to" => surveyed_to, "recoveries" => recoveries);
        let peaks =
            archive.exchange("peaks", self.records.iter().map(|record| record.peak).collect::<Vec<_>>())?;
        self.records.iter_mut().zip(peaks).for_each(|(record, peak)| record.peak = peak);
        serialise!(self, archive: "diffusion_time" => diffusion_time);
        serialise!(self, archive: "resolved_at" => resolved_at, "settled_to" => settled_to);
        self.work.solves.serialise(&mut archive.part("work"))?;
        self.must_start = archive.added("must_start", self.must_start)?;
        self.grids.cause.serialise(&mut archive.part("cause"))?;
        archive.part("warnings").list(&mut engine.inherited, MOST_WARNINGS)?;
        let has_companion = archive.added("has_companion", true)?;
        self.serialise_rollback(&mut archive.part("anchor"), has_companion)?;
        if !has_companion {
            return self.take_up_without_companion(engine);
        }
        serialise!(self, archive: "pass" => pass, "occasion" => occasion, "has_leg" => has_leg, "unresolved" => unresolved);
        serialise!(self, archive: "next_coarsening" => next_coarsening, "measured_at" => measured_at, "origin_errors" => origin_errors);
        serialise!(self, archive: "records" => records);
        self.work.steps.serialise(&mut archive.part("other_steps"))?;
        archive.part("origin_warnings").list(&mut self.origin_warnings, MOST_WARNINGS)?;
        let problem = &engine.state.problem;
        let state = self.origin.as_mut().map(|origin| &mut origin.state);
        let loaded = serialise_state(&mut archive.part("origin"), state, problem, settings)?;
        if archive.is_loading() {
            self.origin = loaded.map(|state| Handover { state, totals: vec![0.0; problem.fields.len()] });
        }
        self.origin
            .iter_mut()
            .try_for_each(|origin| origin.totals.serialise(&mut archive.part("origin.totals")))?;
        let own = self.pass.settings_of_companion(settings, &problem.mesh);
        let outcome = self.companion.serialise(&mut archive.part("companion"), problem, &own);
        if archive.is_loading() {
            engine.system.ode.hold(&engine.state.values);
        }
        outcome
    }

    fn serialise_rollback(&mut self, archive: &mut Archive<'_>, has_counts: bool) -> Result<()> {
        let rollback = &mut self.rollback;
        serialise!(rollback, archive: "time" => time);
        archive.part("warnings").list(&mut rollback.warnings, MOST_WARNINGS)?;
        if has_counts {
            serialise!(rollback, archive: "steps" => steps, "rejected" => rejected);
            archive.part("steps_by_scheme").list(&mut rollback.steps_by_scheme, MOST_WARNINGS)?;
        }
        // A run that loads has just been given a rollback state, and so has the room.
        let exists = archive.exchange("exists", rollback.values.is_some())?;
        rollback.values = rollback.values.take().filter(|_| exists);
        rollback.values.iter_mut().try_for_each(|values| archive.array("values", values, Spread::State))
    }

    /// A checkpoint of format 2 has no companion, which therefore starts at its rollback state.
    fn take_up_without_companion(&mut self, engine: &mut Engine<'_>) -> Result<()> {
        let state = self.rollback.values.clone().map(|values| State {
            time: self.rollback.time,
            values,
            ..engine.state.clone()
        });
        self.rollback.steps = state.as_ref().map_or(0, |state| state.steps);
        self.origin = state.map(|state| Handover::of_earlier(engine, state)).transpose()?;
        Ok(())
    }
}
