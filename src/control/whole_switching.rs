//! The rule by which `auto` moves among `bdf`, `sdirk` and `rk3`, for equations whose stages solve for all terms.
//!
//! `sdirk` takes over from `bdf` when a step spans part of a wave's period, where the higher backward formulas are
//! unstable. Between those and `rk3` it goes by what a unit of time has cost, and tries the other at growing intervals.

use super::thresholds::*;
use crate::archive::keep;
use crate::ode::{Form, SemiDiscrete, Waves};
use crate::scheme::{ImplicitRungeKutta, Scheme, Trial};

#[derive(Default)]
pub(super) struct WholeSwitching {
    /// As last measured, and the steps since.
    waves: Option<Waves>,
    waves_age: usize,
    /// The accepted steps of the present window, the time that they span, and the cost of all its attempts.
    steps: usize,
    time: f64,
    cost: f64,
    /// What a unit of time cost in the last window of an implicit scheme.
    implicit_rate: Option<f64>,
    /// The steps until the other kind of scheme may be tried, and how often `rk3` has been left.
    wait: usize,
    returns: u32,
}

keep! {
    WholeSwitching {
        "waves" => waves, "waves_age" => waves_age, "steps" => steps, "time" => time, "cost" => cost,
        "implicit_rate" => implicit_rate, "wait" => wait, "returns" => returns,
    }
}

impl WholeSwitching {
    /// The longest step of `rk3`.
    pub fn explicit_limit(&self) -> f64 {
        EXPLICIT_SAFETY * self.waves.unwrap_or_default().explicit_step()
    }

    /// Takes in an attempt of the `running` scheme. Gives the one to go over to, if there is one, and the reason.
    pub fn choose(
        &mut self,
        trial: &mut Trial<'_, impl SemiDiscrete>,
        running: Scheme,
        is_accepted: bool,
    ) -> Option<(Scheme, &'static str)> {
        let stage = trial.ode.costs().whole_stage;
        self.cost += match running {
            Scheme::Rk3 => RK3_COST,
            Scheme::Sdirk => MULTISTEP_OVERHEAD + ImplicitRungeKutta::STAGES as f64 * stage,
            _ => MULTISTEP_OVERHEAD + stage,
        };
        self.waves_age += 1;
        if self.waves.is_none() || self.waves_age >= STEPS_BETWEEN_WAVES[usize::from(running == Scheme::Rk3)]
        {
            (self.waves, self.waves_age) = (Some(trial.ode.waves(trial.t, trial.past.current())), 0);
        }
        if !is_accepted {
            return None;
        }
        (self.steps, self.time, self.wait) =
            (self.steps + 1, self.time + trial.dt, self.wait.saturating_sub(1));
        let phase = trial.nominal * self.waves?.oscillation;
        let change = match running {
            Scheme::Bdf if phase > PHASES_FOR_SDIRK[1] => {
                Some((Scheme::Sdirk, "the equations have waves that are short beside a step"))
            }
            Scheme::Sdirk if phase < PHASES_FOR_SDIRK[0] => Some((Scheme::Bdf, "a step resolves all waves")),
            _ if self.steps < STEPS_TO_REACH_PROMISE || trial.ode.form() != Form::Explicit => return None,
            _ => self.compare_costs(running),
        };
        (self.steps, self.time, self.cost) = (0, 0.0, 0.0);
        change
    }

    fn compare_costs(&mut self, running: Scheme) -> Option<(Scheme, &'static str)> {
        let (rate, patience) = (self.cost / self.time, BAR_GROWTH.pow(self.returns.min(MOST_RETURNS)));
        if running == Scheme::Rk3 {
            let has_lost = self.implicit_rate.is_some_and(|implicit| rate > implicit);
            return (has_lost || self.wait == 0).then(|| {
                (self.wait, self.returns, self.implicit_rate) =
                    (if has_lost { FIRST_BAR * patience } else { 0 }, self.returns + 1, None);
                (Scheme::Bdf, "implicit steps may cost less")
            });
        }
        let is_gaining = self.implicit_rate.replace(rate).is_none_or(|before| before > STILL_GAINING * rate);
        (self.wait == 0 && !is_gaining && rate > WORTHWHILE_GAIN * RK3_COST / self.explicit_limit()).then(
            || {
                self.wait = FIRST_EXPLICIT_STAY * patience;
                (Scheme::Rk3, "explicit steps may cost less")
            },
        )
    }

    /// Takes in that `rk3` has failed.
    pub fn bar_explicit(&mut self) {
        *self = Self {
            wait: FIRST_BAR * BAR_GROWTH.pow(self.returns.min(MOST_RETURNS)),
            returns: self.returns + 1,
            ..Self::default()
        };
    }
}
