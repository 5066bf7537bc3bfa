//! The explicit third-order pair of Bogacki and Shampine, for problems in which nothing is stiff.

use super::adaptive::{Adaptive, Advice, Trial, ideal_ratio};
use super::{Scheme, Stepper, System};
use crate::archive::{Archive, Keep, Spread, keep_fields};
use crate::compute::{from, update, update_serial};
use crate::error::Result;

/// The estimate is that of one step; this allows for the errors of many adding up.
const CAUTION: f64 = 2.0;

pub(super) struct RungeKutta {
    slopes: [Vec<f64>; 4],
    /// Whether the first slope is already that of the current state.
    has_first_slope: bool,
}

impl RungeKutta {
    pub const STATES: usize = 4;

    pub fn new(system: &System) -> Self {
        Self { slopes: [(); 4].map(|()| system.zero_state()), has_first_slope: false }
    }

    fn advance(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        let [first, second, third, _] = &mut self.slopes;
        if !self.has_first_slope {
            system.rate(t, u, first)?;
        }
        stage(system, t + 0.5 * dt, 0.5 * dt, [u, first], next, second)?;
        stage(system, t + 0.75 * dt, 0.75 * dt, [u, second], next, third)?;
        update(next, [u, first, second, third], |_, [u, a, b, c]| {
            u + dt / 9.0 * (2.0 * a + 3.0 * b + 4.0 * c)
        });
        system.impose_boundary(t + dt, next)
    }
}

/// Writes the slope at time `t` after an Euler step of `dt`.
fn stage(
    system: &mut System,
    t: f64,
    dt: f64,
    from: [&[f64]; 2],
    state: &mut [f64],
    slope: &mut [f64],
) -> Result<()> {
    update(state, from, |_, [u, slope]| u + dt * slope);
    system.impose_boundary(t, state)?;
    system.rate(t, state, slope)
}

impl Stepper for RungeKutta {
    fn name(&self) -> &str {
        Scheme::Rk3.name()
    }

    fn step(&mut self, system: &mut System, t: f64, dt: f64, u: &[f64], next: &mut [f64]) -> Result<()> {
        self.advance(system, t, dt, u, next)
    }
}

impl Adaptive for RungeKutta {
    fn name(&self) -> &'static str {
        Scheme::Rk3.name()
    }

    fn landing_steps(&self) -> Option<f64> {
        None
    }

    fn attempt(&mut self, trial: &mut Trial<'_>, next: &mut [f64]) -> Result<f64> {
        self.advance(trial.system, trial.t, trial.dt, trial.past.current(), next)?;
        self.has_first_slope = true;
        trial.system.rate(trial.t + trial.dt, next, &mut self.slopes[3])?;
        let (slopes, scale) = (self.slopes.each_ref().map(|slope| &slope[..]), CAUTION * trial.dt / 72.0);
        Ok(trial.system.weighted_max(
            trial.weights,
            #[inline(always)]
            |start, out| {
                update_serial(out, from(slopes, start), |_, [a, b, c, d]| {
                    scale * (6.0 * b + 8.0 * c - 5.0 * a - 9.0 * d)
                })
            },
        ))
    }

    fn review(&mut self, _: &mut Trial<'_>, _: &[f64], error: f64) -> Advice {
        if error <= 1.0 {
            self.slopes.swap(0, 3);
        }
        Advice { ratio: ideal_ratio(error, 3), may_grow: true }
    }

    fn restart(&mut self) {
        self.has_first_slope = false;
    }
}

impl Keep for RungeKutta {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep_fields!(self, archive: has_first_slope);
        if self.has_first_slope {
            archive.array("first_slope", &mut self.slopes[0], Spread::Nodes)
        } else {
            Ok(())
        }
    }
}
