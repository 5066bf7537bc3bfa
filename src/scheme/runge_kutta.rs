//! The explicit third-order pair of Bogacki and Shampine (Appl. Math. Lett. 2, 1989), for problems in which nothing
//! is stiff.

use super::Trial;
use crate::archive::{Archive, Serialise, Spread, serialise};
use crate::compute::{from, update, update_serial};
use crate::error::Result;
use crate::memory;
use crate::ode::SemiDiscrete;

/// The estimate is that of one step; this allows for the errors of many adding up.
const CAUTION: f64 = 2.0;

pub(crate) struct RungeKutta {
    /// That at the start of a step, and the latest. They are made when first needed, unless it has them from the start.
    slopes: [Vec<f64>; 2],
    /// Whether the first slope is already that of the current state.
    has_first_slope: bool,
}

impl RungeKutta {
    pub const STATES: usize = 2;

    /// The power of the step in its error estimate.
    pub const POWER: usize = 3;

    /// That estimate as a share of the error of the backward formula of order 2. They are `dt^3 u'''` over 48 and over 3.
    pub const ERROR_BESIDE_BDF2: f64 = CAUTION * 3.0 / 48.0;

    pub fn new(len: usize) -> Self {
        Self { slopes: [(); 2].map(|()| memory::zeros(len)), has_first_slope: false }
    }

    pub fn step(
        &mut self,
        ode: &mut impl SemiDiscrete,
        t: f64,
        dt: f64,
        u: &[f64],
        next: &mut [f64],
    ) -> Result<()> {
        self.slopes.iter_mut().for_each(|slope| memory::provide(slope, u.len()));
        let [first, latest] = &mut self.slopes;
        if !self.has_first_slope {
            ode.rate(t, u, first)?;
        }
        for (share, is_first) in [(0.5, true), (0.75, false)] {
            update(next, [u, if is_first { first } else { latest }], |_, [u, slope]| u + share * dt * slope);
            ode.prescribe(t + share * dt, next)?;
            ode.rate(t + share * dt, next, latest)?;
        }
        // The last stage still holds the second slope.
        update(next, [u, first, latest], |stage, [u, first, third]| {
            u + (4.0 * (stage - u) + dt * (2.0 * first + 4.0 * third)) / 9.0
        });
        ode.prescribe(t + dt, next)
    }

    /// Takes a step, and gives its error in units of the tolerance.
    pub fn attempt(&mut self, trial: &mut Trial<'_, impl SemiDiscrete>, next: &mut [f64]) -> Result<f64> {
        let (u, dt) = (trial.past.current(), trial.dt);
        self.step(trial.ode, trial.t, dt, u, next)?;
        self.has_first_slope = true;
        trial.ode.rate(trial.t + dt, next, &mut self.slopes[1])?;
        // The two results of the pair differ by a quarter of what the trapezoidal rule misses.
        let states = [u, next, &self.slopes[0], &self.slopes[1]];
        Ok(trial.ode.norm(
            trial.weights,
            #[inline(always)]
            |start, out| {
                update_serial(out, from(states, start), |_, [u, next, first, last]| {
                    CAUTION / 4.0 * ((next - u) - 0.5 * dt * (first + last))
                })
            },
        ))
    }

    /// Keeps the last slope of an accepted attempt as the first of the next.
    pub fn accept(&mut self) {
        self.slopes.swap(0, 1);
    }

    /// Says that the current state is not the result of its last attempt.
    pub fn restart(&mut self) {
        self.has_first_slope = false;
    }
}

impl Serialise for RungeKutta {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "has_first_slope" => has_first_slope);
        if self.has_first_slope {
            archive.array("first_slope", &mut self.slopes[0], Spread::Nodes)
        } else {
            Ok(())
        }
    }
}
