//! One pass from the start, and the tolerances that it works to.

use super::excess::Estimate;
use super::{Agenda, Chooser};
use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;
use crate::grid::Mesh;
use crate::simulation::engine::Engine;
use crate::simulation::tolerance::{LEAST, LOOSEST_IN_EFFECT};
use crate::simulation::{Settings, tolerance_for};

/// The tolerance in time is this share of that which the run promises, unless it is given.
const SHARE_IN_TIME: f64 = 0.1;

/// The companion's tolerance in time is so many times the run's, at degree 1 and at high order. Its error in space is about as much larger.
const LOOSENING: [f64; 2] = [4.0, 20.0];

/// The way to a steady state need only be right to these shares, in space and in time.
pub(super) const ON_THE_WAY_TO_REST: [f64; 2] = [1e-2, 1e-5];

const MOST_LEVELS: usize = 1 << 30;

/// The factors on the local tolerances.
#[derive(Clone, Copy)]
pub(super) struct Tightening {
    pub space: f64,
    pub time: f64,
}

impl Default for Tightening {
    fn default() -> Self {
        Self { space: 1.0, time: 1.0 }
    }
}

/// The estimate that has led to the present grid, in tolerances, and the factor on the intervals for it.
#[derive(Clone, Copy, Default)]
pub(super) struct Cause {
    pub excess: f64,
    pub growth: f64,
}

/// An output that waits for a better grid.
#[derive(Clone, Copy, Default)]
pub(super) struct Miss {
    pub time: f64,
    pub excess: f64,
}

serialise! { Tightening { "space" => space, "time" => time } }
serialise! { Cause { "excess" => excess, "growth" => growth } }
serialise! { Miss { "time" => time, "excess" => excess } }

#[derive(Default)]
pub(super) struct Pass {
    /// How often the run has gone again, and how often it has refined a state that has no past.
    pub repeats: usize,
    pub refinements: usize,
    pub tightening: Tightening,
    pub before: Option<Cause>,
    /// Whether it will not go again.
    pub is_last: bool,
    /// The largest local error of a resolved state as a share of the allowed one, and the most by which any other has exceeded that, as a share of its field.
    pub achieved: f64,
    pub roughest: f64,
    /// As [`Evidence::earlier`](super::convergence::Evidence::earlier).
    pub largest_local: [f64; 2],
    /// The last estimate and the largest so far, in tolerances.
    pub last_excess: f64,
    pub worst: f64,
    pub first_miss: Option<Miss>,
    /// At degree 1, for each level of each axis, the largest excess that it has had a part in.
    pub blame: [Vec<f64>; 3],
    /// And the most that any field has sagged there on the way, as a share of its size.
    pub bends: [Vec<f64>; 3],
    /// The excess of which it has warned, and that warning unless it is the first.
    pub warned_of: f64,
    pub later_warning: Option<String>,
}

impl Pass {
    /// The next one, with these `factors` on the local tolerances.
    pub fn tightened(&self, factors: Tightening) -> Self {
        let Tightening { space, time } = self.tightening;
        let tightening =
            Tightening { space: space * factors.space.min(1.0), time: time * factors.time.min(1.0) };
        Self { repeats: self.repeats, refinements: self.refinements, tightening, ..Self::default() }
    }

    pub fn has_warned(&self) -> bool {
        self.warned_of > 0.0
    }

    /// Takes in a state whose `estimate` has an `excess`, of which so much `counts`.
    pub fn take_in(&mut self, counts: f64, excess: f64, estimate: Option<&Estimate>) {
        self.worst = self.worst.max(counts);
        for (all, own) in self.blame.iter_mut().zip(estimate.iter().flat_map(|estimate| &estimate.blame)) {
            all.resize(all.len().max(own.len()), 0.0);
            all.iter_mut().zip(own).for_each(|(most, own)| *most = most.max(own * counts / excess));
        }
    }

    /// Those of the run on a `mesh`, and of its companion.
    pub fn tolerances_in_time(&self, settings: &Settings, mesh: &Mesh) -> [f64; 2] {
        let loosening = LOOSENING[usize::from(mesh.has_chosen_high_order())];
        let own = match given_tolerance(settings, mesh) {
            // With fixed steps it says only what is steady.
            _ if settings.step.is_some() => settings.tolerance.unwrap_or(LEAST),
            Some(given) => given,
            None => SHARE_IN_TIME * promise(settings, mesh),
        };
        let own = (self.tightening.time * own.min(LOOSEST_IN_EFFECT / loosening)).max(LEAST);
        [own, loosening * own]
    }

    /// Those of the run on a `mesh`.
    pub fn settings(&self, settings: &Settings, mesh: &Mesh) -> Settings {
        Settings { tolerance: Some(self.tolerances_in_time(settings, mesh)[0]), ..settings.clone() }
    }

    /// Those of the companion of a run on a `mesh`.
    pub fn settings_of_companion(&self, settings: &Settings, mesh: &Mesh) -> Settings {
        let tolerance = Some(self.tolerances_in_time(settings, mesh)[1]);
        Settings { tolerance, until_steady: false, has_condition: false, ..settings.clone() }
    }
}

fn given_tolerance(settings: &Settings, mesh: &Mesh) -> Option<f64> {
    settings.tolerance.filter(|_| settings.tolerance != tolerance_for(mesh))
}

/// The relative error that the run promises. That is the grid's tolerance, unless a looser one in time was asked for.
pub(super) fn promise(settings: &Settings, mesh: &Mesh) -> f64 {
    let in_time = given_tolerance(settings, mesh).filter(|_| settings.step.is_none()).unwrap_or(0.0);
    mesh.choice.map_or(0.0, |choice| choice.tolerance).max(in_time / SHARE_IN_TIME)
}

impl Serialise for Pass {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "repeats" => repeats, "refinements" => refinements, "tightening" => tightening);
        serialise!(self, archive: "achieved" => achieved, "last_excess" => last_excess, "worst" => worst, "first_miss" => first_miss);
        serialise!(self, archive: "before" => before, "is_last" => is_last, "roughest" => roughest);
        serialise!(self, archive: "largest_local" => largest_local, "warned_of" => warned_of, "later_warning" => later_warning);
        for (key, lists) in [("blame", &mut self.blame), ("bends", &mut self.bends)] {
            (0..)
                .zip(lists)
                .try_for_each(|(axis, list)| archive.part(key).part(axis).list(list, MOST_LEVELS))?;
        }
        Ok(())
    }
}

impl Chooser {
    /// Brings the local tolerance in space up to date with the pass.
    pub(super) fn tighten_rules(&mut self) {
        self.grids.tighten(self.pass.tightening);
    }

    /// Does some `work` with the local tolerance of a `pass` that is yet to begin.
    pub(super) fn as_in<T>(&mut self, pass: &Pass, work: impl FnOnce(&mut Self) -> T) -> T {
        self.grids.tighten(pass.tightening);
        let outcome = work(self);
        self.tighten_rules();
        outcome
    }

    /// A factor on the tolerance of the next steps.
    pub(super) fn leniency_of_steps(&self, engine: &Engine<'_>, settings: &Settings, agenda: Agenda) -> f64 {
        let [tolerance, _] = self.pass.tolerances_in_time(settings, &engine.state.problem.mesh);
        if self.is_on_the_way_to_rest(engine, agenda) {
            (ON_THE_WAY_TO_REST[1] / tolerance).max(1.0)
        } else {
            1.0
        }
    }
}
