//! The explicit third-order pair of Bogacki and Shampine (Appl. Math. Lett. 2, 1989), for problems in which nothing
//! is stiff.

use super::Trial;
use crate::archive::{Archive, Keep, Spread, keep};
use crate::compute::{from, update, update_serial};
use crate::error::Result;
use crate::memory;
use crate::ode::SemiDiscrete;

/// The estimate is that of one step; this allows for the errors of many adding up.
const CAUTION: f64 = 2.0;

pub(crate) struct RungeKutta {
    slopes: [Vec<f64>; 4],
    /// Whether the first slope is already that of the current state.
    has_first_slope: bool,
}

impl RungeKutta {
    pub const STATES: usize = 4;

    /// The power of the step in its error estimate.
    pub const POWER: usize = 3;

    /// That estimate as a share of the error of the backward formula of order 2. They are `dt^3 u'''` over 48 and over 3.
    pub const ERROR_BESIDE_BDF2: f64 = CAUTION * 3.0 / 48.0;

    pub fn new(len: usize) -> Self {
        Self { slopes: [(); 4].map(|()| memory::zeros(len)), has_first_slope: false }
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        let [first, second, third, _] = &mut self.slopes;
        if !self.has_first_slope {
            ode.rate(t, u, first)?;
        }
        stage(ode, t + 0.5 * dt, 0.5 * dt, [u, first], next, second)?;
        stage(ode, t + 0.75 * dt, 0.75 * dt, [u, second], next, third)?;
        update(next, [u, first, second, third], |_, [u, a, b, c]| {
            u + dt / 9.0 * (2.0 * a + 3.0 * b + 4.0 * c)
        });
        ode.prescribe(t + dt, next)
    }

    /// Takes a step, and gives its error in units of the tolerance.
    pub fn attempt(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, next: &mut [f64]) -> Result<f64> {
        self.step(trial.ode, trial.t, trial.dt, trial.past.current(), next)?;
        self.has_first_slope = true;
        trial.ode.rate(trial.t + trial.dt, next, &mut self.slopes[3])?;
        let (slopes, scale) = (self.slopes.each_ref().map(|slope| &slope[..]), CAUTION * trial.dt / 72.0);
        Ok(trial.ode.norm(
            trial.weights,
            #[inline(always)]
            |start, out| {
                update_serial(out, from(slopes, start), |_, [a, b, c, d]| {
                    scale * (6.0 * b + 8.0 * c - 5.0 * a - 9.0 * d)
                })
            },
        ))
    }

    /// Keeps the last slope of an accepted attempt as the first of the next.
    pub fn accept(&mut self) {
        self.slopes.swap(0, 3);
    }

    /// Says that the current state is not the result of its last attempt.
    pub fn restart(&mut self) {
        self.has_first_slope = false;
    }
}

/// Writes the slope at time `t` after an Euler step of `dt`.
fn stage(
    ode: &mut impl SemiDiscrete,
    t: f64,
    dt: f64,
    from: [&[f64]; 2],
    state: &mut [f64],
    slope: &mut [f64],
) -> Result<()> {
    update(state, from, |_, [u, slope]| u + dt * slope);
    ode.prescribe(t, state)?;
    ode.rate(t, state, slope)
}

impl Keep for RungeKutta {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive: "has_first_slope" => has_first_slope);
        if self.has_first_slope {
            archive.array("first_slope", &mut self.slopes[0], Spread::Nodes)
        } else {
            Ok(())
        }
    }
}
