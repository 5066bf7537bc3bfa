//! What a checkpoint keeps of a preconditioner: the choice of its kind, and the state from which it is made again.

use super::choice::Kind;
use super::row_scales::scale_rows;
use super::{Context, Preconditioner};
use crate::archive::{Archive, Spread, serialise};
use crate::error::Result;
use crate::nonlinear::Scales;
use crate::ode::Implicit;
use crate::system::stage::Shift;

const PARTS: [(Option<Implicit>, &str); 3] =
    [(None, "none"), (Some(Implicit::Stiff), "stiff"), (Some(Implicit::Full), "whole")];

impl Preconditioner {
    /// The `scales` are there once Newton's method has been.
    pub fn serialise(
        &mut self,
        context: &mut Context<'_>,
        scales: Option<&mut Scales>,
        archive: &mut Archive<'_>,
    ) -> Result<()> {
        let rivals: Vec<_> =
            Kind::NAMED.iter().map(|&(kind, name)| (Some(kind), name)).chain([(None, "none")]).collect();
        let (mut rival, rival_costs) =
            (self.rival.map(|rival| rival.0), self.rival.map_or([0.0; 2], |rival| [rival.1, rival.2]));
        archive.choice("least", &mut self.least, &Kind::NAMED)?;
        archive.choice("kind", &mut self.kind, &Kind::NAMED)?;
        archive.choice("rival", &mut rival, &rivals)?;
        let [of_solve, of_making] = archive.exchange("rival_costs", rival_costs)?;
        self.rival = rival.map(|kind| (kind, of_solve, of_making));
        if !Kind::allowed(&context.dae.problem, &self.choice).any(|kind| kind == self.kind) {
            return Err(archive.misfit());
        }
        serialise!(self, archive: "costs" => costs, "regret" => regret, "was_enough" => was_enough);
        let (work, origin) = (archive.exchange("work", self.inverses.work)?, &mut self.origin);
        serialise!(origin, archive: "stages" => stages, "first_iterations" => first_iterations, "extra_iterations" => extra_iterations);
        self.inverses.work = work;
        let Some(scales) = scales else { return Ok(()) };
        serialise!(scales, archive: "floors" => floors, "inherited_floors" => inherited_floors, "expected" => expected, "influences" => influences, "rows_are_for" => rows_are_for);
        let mut implicit = origin.shift.map(|shift| shift.implicit);
        archive.choice("implicit", &mut implicit, &PARTS)?;
        let Some(implicit) = implicit else { return Ok(()) };
        let [t, rate] =
            archive.exchange("shift", origin.shift.map_or([0.0; 2], |shift| [shift.t, shift.rate]))?;
        let layout = context.dae.linearisation.layout.clone();
        origin.state.resize(layout.len(), 0.0);
        origin.sizes.resize(layout.components(), 0.0);
        archive.array("state", &mut origin.state, Spread::State)?;
        serialise!(origin, archive: "sizes" => sizes);
        serialise!(self, archive: "rate" => rate);
        if archive.is_loading() {
            let shift = Shift { t, rate, implicit, instant: None };
            context.dae.set_shift(context.terms, shift);
            context.dae.take_in(context.terms, &mut self.origin.state, &mut layout.zeros())?;
            self.make(context, false)?;
            scale_rows(context, scales);
            self.inverses.set_rate(self.rate, &self.choice, context)?;
            (self.origin.shift, self.inverses.work) = (Some(shift), work);
        }
        self.schur
            .iter_mut()
            .try_for_each(|schur| schur.serialise(self.rate, &mut archive.part("sensitivities")))
    }
}
