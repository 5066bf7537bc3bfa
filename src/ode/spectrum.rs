//! Bounds on the eigenvalues of each part of the equations, and the explicit steps that they allow.

use crate::archive::{Archive, Serialise, serialise};
use crate::error::Result;

/// Heun's method with third-order upwind fluxes is stable up to a Courant number of 0.87
/// (Hundsdorfer and Verwer, *Numerical Solution of Time-Dependent Advection-Diffusion-Reaction Equations*, 2003).
pub(crate) const UPWIND_COURANT_LIMIT: f64 = 0.85;

/// How far the stability region of a third-order Runge-Kutta method with three stages reaches along the real axis.
pub(crate) const RK3_REAL_LIMIT: f64 = 2.51;

/// Its Courant limit with third-order upwind fluxes. Central differences allow the root of 3.
const RK3_COURANT_LIMIT: f64 = 1.6;

/// How far that of a second-order method with two stages reaches.
const RK2_REAL_LIMIT: f64 = 2.0;

/// The largest rates over the grid. With a grid spacing `h`, each sum is over the axes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct SpectralBounds {
    /// The spectral radius of the stiff part.
    pub diffusion: f64,
    /// A bound on the eigenvalues of `-df/du`.
    pub decay: f64,
    /// A bound on the real parts of the eigenvalues of `df/du`, which is negative if the source damps all fields everywhere.
    pub growth: f64,
    /// The sum of `|df/du_x| / h`.
    pub source_transport: f64,
    /// The sum of `|v| / h`.
    pub advection: f64,
    /// The reciprocal of the step that these two allow a second-order method where diffusion is too weak to damp them.
    pub undamped_transport: f64,
    /// The sum of `speed^2 / K` for either kind of transport: the rate at which it outruns diffusion.
    pub drift: f64,
    /// Where plane waves were analysed: the largest eigenvalue of all terms together, and the largest near the imaginary axis.
    pub radius: f64,
    pub oscillation: f64,
}

impl Serialise for SpectralBounds {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        serialise!(self, archive: "diffusion" => diffusion, "decay" => decay, "growth" => growth, "source_transport" => source_transport);
        serialise!(self, archive: "advection" => advection, "undamped_transport" => undamped_transport, "drift" => drift);
        [self.radius, self.oscillation] = archive.added("waves", [self.radius, self.oscillation])?;
        Ok(())
    }
}

impl SpectralBounds {
    /// The step at the CFL limit of Algorithm 2.
    pub fn cfl_step(self) -> f64 {
        1.0 / (self.source_transport / 2.0 + self.advection / UPWIND_COURANT_LIMIT)
    }

    /// The CFL number of Algorithm 2, in words.
    pub fn cfl_formula(self) -> &'static str {
        match (self.source_transport > 0.0, self.advection > 0.0) {
            (_, false) => "step * max|df/du_x| / (2h)",
            (false, true) => "step * max|v| / (0.85 h)",
            (true, true) => "step * (max|df/du_x| / (2h) + max|v| / (0.85 h))",
        }
    }

    /// The step at the CFL limit that weakly diffused transport sets for a second-order explicit treatment.
    pub fn flow_step(self) -> f64 {
        1.0 / self.undamped_transport
    }

    /// The longest step at which a second-order explicit treatment of the reactions is stable.
    pub fn decay_step(self) -> f64 {
        RK2_REAL_LIMIT / self.decay
    }

    /// The longest stable step of a third-order Runge-Kutta method for the whole equation.
    pub fn explicit_step(self) -> f64 {
        if self.radius > 0.0 {
            return (RK3_REAL_LIMIT / self.radius).min(RK3_COURANT_LIMIT / self.oscillation);
        }
        1.0 / ((self.diffusion + self.decay) / RK3_REAL_LIMIT + self.transport() / RK3_COURANT_LIMIT)
    }

    /// About the largest cell Peclet number, if that is too large for central differences somewhere.
    pub fn peclet(self) -> Option<f64> {
        (self.undamped_transport > 0.0).then(|| (self.drift / self.transport()).max(2.0))
    }

    fn transport(self) -> f64 {
        self.source_transport + self.advection
    }

    /// The largest `c` at which `(1 - c D')^-1 c g'` surely shrinks every mode by the factor `contraction`.
    ///
    /// For a wave number `k`, transport gives `c v k / (1 + c K k^2)`, which is at most `sqrt(c v^2 / K) / 2`.
    pub fn contracting_up_to(self, contraction: f64) -> f64 {
        let by_transport = (contraction / self.transport()).max((2.0 * contraction).powi(2) / self.drift);
        1.0 / (self.decay / contraction + 1.0 / by_transport)
    }

    pub fn max(self, other: Self) -> Self {
        Self {
            diffusion: self.diffusion.max(other.diffusion),
            decay: self.decay.max(other.decay),
            growth: self.growth.max(other.growth),
            source_transport: self.source_transport.max(other.source_transport),
            advection: self.advection.max(other.advection),
            undamped_transport: self.undamped_transport.max(other.undamped_transport),
            drift: self.drift.max(other.drift),
            radius: self.radius.max(other.radius),
            oscillation: self.oscillation.max(other.oscillation),
        }
    }
}
