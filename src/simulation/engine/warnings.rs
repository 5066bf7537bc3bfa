//! Gathers and logs the reasons to doubt a result.

use super::{Control, Engine};
use crate::error::Result;
use crate::ranks::announce;
use crate::simulation::comparison::Verified;
use crate::simulation::monitors::Event;
use crate::simulation::stop::Stop;

impl Engine<'_> {
    /// Looks for reasons to doubt the last state.
    pub fn conclude(&mut self, is_scheme_given: bool) -> Result<()> {
        let Self { system, state, control, .. } = self;
        if let (Control::Fixed(steps), true) = (control, is_scheme_given) {
            steps.look_at_limits(&mut system.ode, state.time, &state.values);
        }
        if self.stop == Some(Stop::Steady) {
            self.residual = system.ode.whole().steady_residual(state.time, &state.values).ok();
        }
        system.ode.hold(&state.values);
        self.notify(Event::Output { is_last: true }).map(|()| self.log_new_warnings())
    }

    /// What [`Run::verify`](crate::Run::verify) has found, if that was of the present state.
    pub fn verified(&self) -> Option<&Verified> {
        self.verified.as_ref().filter(|verified| verified.steps == self.state.steps)
    }

    /// Makes it a trial run, which should not be heard.
    pub fn silence(&mut self) {
        self.logged = None;
        *match &mut self.control {
            Control::Fixed(steps) => &mut steps.log_level,
            Control::Adaptive(steps) => &mut steps.controller.log_level,
        } = log::Level::Debug;
    }

    /// Reasons to doubt the result.
    pub fn warnings(&self) -> impl Iterator<Item = &String> {
        let of_steps = match &self.control {
            Control::Fixed(steps) => [&steps.warning, &steps.oversight, &None, &None],
            Control::Adaptive(steps) => [
                &steps.progress.warning,
                &steps.tolerance.decay.warning,
                &steps.local_dips.warning,
                &steps.breaks.warning,
            ],
        };
        let of_repairs = [&self.system.ode.solvers.rescaling.warning, &self.signs.warning];
        let of_verifying = self.verified().into_iter().flat_map(|verified| &verified.warnings);
        let of_monitors = self.monitors.iter().flat_map(|(_, monitor)| monitor.warnings());
        let own = of_steps.into_iter().chain(of_repairs).chain(of_monitors).flatten();
        own.chain(&self.system.ode.terms.warnings)
            .chain(self.system.ode.backward_diffusion())
            .chain(of_verifying)
            .filter(|warning| !self.inherited.contains(warning))
            .chain(&self.inherited)
    }

    pub fn log_new_warnings(&mut self) {
        let Some(mut logged) = self.logged.take() else { return };
        for warning in self.warnings() {
            if !logged.contains(warning) {
                announce!(log::Level::Warn, "{warning}");
                logged.push(warning.clone());
            }
        }
        self.logged = Some(logged);
    }
}
