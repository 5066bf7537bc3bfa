//! Moves a guess off a point where the equations have no slope, or an infinite one, as `|u_x|^2 u_x` and `sqrt(u_x)` have at a
//! uniform field.

use super::StageSolver;
use crate::compute::update;
use crate::error::Result;
use crate::terms::Terms;

/// The height of a nudge is sought between 2 to the power of these, to within a factor of 2.
const EXPONENTS: [i32; 2] = [-512, 512];

impl StageSolver {
    /// Tilts each field of `x` that is solved for, by as much as changes the residual by its own size. That takes no units.
    pub(super) fn nudge(&mut self, terms: &mut Terms, x: &mut [f64]) -> Result<()> {
        let (mesh, layout) = (self.dae.problem.mesh.clone(), self.dae.linearisation.layout.clone());
        let [mut tilt, mut residual, mut change] = [(); 3].map(|()| layout.zeros());
        self.dae.residual(terms, x, &mut residual)?;
        for field in 0..self.dae.problem.fields.len() {
            let size = layout.magnitude(&residual, field);
            if size == 0.0 {
                continue;
            }
            tilt.fill(0.0);
            mesh.lattice.fill(layout.part_mut(&mut tilt, field), |index| {
                let lines = mesh.whole().lines.iter().zip(mesh.coordinates(index)).take(mesh.dimension);
                1.0 + lines.map(|(line, x)| (x - line.nodes[0]) / line.length()).sum::<f64>()
            });
            self.dae.linearisation.clear_known(&mut tilt);
            let [mut low, mut high] = EXPONENTS;
            while high - low > 1 {
                let (middle, mut moved) = (low.midpoint(high), x.to_vec());
                update(&mut moved, [&tilt], |x, [tilt]| x + 2f64.powi(middle) * tilt);
                let is_valid = self.dae.residual(terms, &mut moved, &mut change).is_ok();
                update(&mut change, [&residual], |moved, [residual]| moved - residual);
                if is_valid && layout.magnitude(&change, field) < size { low = middle } else { high = middle }
            }
            // The equation of a field need not read it.
            if high < EXPONENTS[1] {
                update(x, [&tilt], |x, [tilt]| x + 2f64.powi(low) * tilt);
                self.dae.residual(terms, x, &mut residual)?;
            }
        }
        if self.find_floating_fields(terms, self.dae.shift, x) {
            self.null_space.remove_means(x);
        }
        Ok(())
    }
}
