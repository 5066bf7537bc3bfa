//! One pass from the start, and the tolerances that it works to.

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
const LOOSENING: [f64; 2] = [4.0, 10.0];

/// The way to a steady state need only be right to these shares, in space and in time.
pub(super) const ON_THE_WAY_TO_REST: [f64; 2] = [1e-2, 1e-5];

const MOST_LEVELS: usize = 1 << 30;

pub(super) struct Pass {
    /// How often the run has gone again, and how often it has refined a state that has no past.
    pub repeats: usize,
    pub refinements: usize,
    /// The factors on the local tolerances, in space and in time.
    pub tightening: [f64; 2],
    /// The largest local error of a resolved state, as a share of the allowed one.
    pub achieved: f64,
    /// The last estimate and the largest so far, in tolerances.
    pub last_excess: f64,
    pub worst: f64,
    /// The time and the excess of an output that waits for a better grid.
    pub first_miss: Option<[f64; 2]>,
    /// The excess that has led to the present grid, and the factor on the intervals for it. Both are zero at first.
    pub earlier: [f64; 2],
    /// At degree 1, for each level of each axis, the largest excess that it has had a part in.
    pub blame: [Vec<f64>; 3],
    /// And the most that any field has sagged there on the way, as a share of its size.
    pub bends: [Vec<f64>; 3],
    /// Whether it will not go again, and the excess of which it has warned.
    pub is_last: bool,
    pub warned_of: f64,
}

impl Pass {
    pub fn new() -> Self {
        Self {
            repeats: 0,
            refinements: 0,
            tightening: [1.0; 2],
            achieved: 0.0,
            last_excess: 0.0,
            worst: 0.0,
            first_miss: None,
            earlier: [0.0; 2],
            blame: Default::default(),
            bends: Default::default(),
            is_last: false,
            warned_of: 0.0,
        }
    }

    /// The next one, with these factors on the local tolerances.
    pub fn tightened(&self, factors: [f64; 2]) -> Self {
        let tightening = [0, 1].map(|kind| self.tightening[kind] * factors[kind].min(1.0));
        Self { repeats: self.repeats, refinements: self.refinements, tightening, ..Self::new() }
    }

    /// The settings of the run on a `mesh`, or those of its companion.
    pub fn settings(&self, settings: &Settings, mesh: &Mesh, is_companion: bool) -> Settings {
        let loosening = LOOSENING[usize::from(mesh.has_chosen_high_order())];
        let own = match given_tolerance(settings, mesh) {
            // With fixed steps it says only what is steady.
            _ if settings.step.is_some() => settings.tolerance.unwrap_or(LEAST),
            Some(given) => given,
            None => SHARE_IN_TIME * promise(settings, mesh),
        };
        let own = (self.tightening[1] * own.min(LOOSEST_IN_EFFECT / loosening)).max(LEAST);
        match is_companion {
            false => Settings { tolerance: Some(own), ..settings.clone() },
            true => Settings {
                tolerance: Some(loosening * own),
                until_steady: false,
                has_condition: false,
                ..settings.clone()
            },
        }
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
        serialise!(self, archive: "earlier" => earlier, "is_last" => is_last, "warned_of" => warned_of);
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
        self.grids.rules.tolerance = (self.pass.tightening[0] * self.grids.tolerance).max(LEAST);
    }

    /// A factor on the tolerance of the next steps.
    pub(super) fn leniency_of_steps(&self, engine: &Engine<'_>, settings: &Settings, agenda: Agenda) -> f64 {
        let tolerance = self.pass.settings(settings, &engine.state.problem.mesh, false).tolerance;
        let tolerance = tolerance.filter(|_| self.is_on_the_way_to_rest(engine, agenda));
        tolerance.map_or(1.0, |tolerance| (ON_THE_WAY_TO_REST[1] / tolerance).max(1.0))
    }
}
