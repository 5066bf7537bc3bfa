//! Estimates the error of a run from a second one that is twice as fine.

use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh, Spot};
use crate::ranks::announce;
use crate::simulation::comparison::{Verified, distances_of_quoted};
use crate::simulation::singular_points::Singularities;
use crate::simulation::{Run, Solution};
use crate::space::Norm;
use crate::text::{Position, Short};

/// Richardson's factor for order 2: the finer run keeps a quarter of the error.
const EXTRAPOLATION: f64 = 4.0 / 3.0;

/// An error gets a warning from these shares of its field: at its largest, and in the sum over the nodes. A sharp front in
/// the right place has only the first.
const FAR_OFF: [f64; 2] = [0.05, 0.01];

impl Run<'_> {
    /// Estimates the error of each field, scalar and result in the present state from `finer`, the solution of the same problem
    /// with each interval halved or a tenth of the grid's tolerance, and with half the step or a tenth of the tolerance.
    ///
    /// The estimates go into the [summary](crate::Summary::estimated_errors), and into the result if the run finishes
    /// without another step. They leave out the surroundings of shocks and singular points, which the log names.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let heat = |intervals: usize, tolerance: f64| -> Result<Simulation<'static>> {
    ///     let u = Field::new("u").diffusion(1.0).initial(|[x]| x.sin()).boundary(Side::All, Boundary::constant(0.0));
    ///     let grid = Grid::uniform([0.0..=std::f64::consts::PI], [intervals])?;
    ///     Ok(Simulation::new(Problem::new(grid, [u], |_| [0.0])?).tolerance(tolerance))
    /// };
    /// let mut run = heat(20, 1e-6)?.start()?;
    /// run.advance_to(1.0)?;
    /// run.verify(&heat(40, 1e-7)?.run_until(1.0)?)?;
    /// let (estimated, true_error) = (run.summary().estimated_errors[0].1, run.field("u")?.max() - (-1.0f64).exp());
    /// assert!((estimated / true_error - 1.0).abs() < 0.01);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn verify(&mut self, finer: &Solution) -> Result<()> {
        let (mesh, fine_mesh) = (self.problem.mesh.clone(), &finer.problem.mesh);
        let is_halved = |axis: usize| {
            mesh.is_chosen(axis)
                || fine_mesh.whole().lines[axis].gaps.len() == 2 * mesh.whole().lines[axis].gaps.len()
        };
        if !(0..3).all(is_halved) {
            return Err(Error::invalid(format!(
                "verifying a run on {} nodes takes one with twice the intervals along each axis, not one on {} nodes",
                mesh.shape_text(),
                fine_mesh.shape_text()
            )));
        }
        let volume = |mesh: &Mesh| {
            mesh.ranks()
                .total(mesh.slab.own_nodes().filter(|&node| mesh.is_kept(mesh.lattice.index(node))).count())
        };
        // The corners of a staircase are the grid's own, and their error counts.
        let has_true_corners =
            mesh.has_holes() && mesh.cuts.is_none() && volume(fine_mesh) == volume(&mesh) << mesh.dimension;
        let (mut estimates, mut warnings) = (Vec::new(), Vec::new());
        let Singularities { surroundings, note } = Singularities::of(self, finer, has_true_corners);
        note.iter().for_each(|note| announce!(log::Level::Info, "{note}"));
        for (number, model) in
            self.problem.fields.iter().enumerate().filter(|(_, model)| !model.descent.is_auxiliary())
        {
            let (name, field) = (&model.name, self.field(&model.name)?);
            let (mut difference, size) =
                (self.distances_to(finer, number, &surroundings)?, field.norm(Norm::Max));
            let layout = Layout::new(&mesh.slab, 1, 0);
            let position = |spot: Spot| mesh.whole().position(spot.node);
            difference.iter_mut().for_each(|difference| *difference *= EXTRAPOLATION);
            let error = layout.magnitude(&difference, 0);
            let sum = |values: &[f64]| values[mesh.slab.own_nodes()].iter().map(|value| value.abs()).sum();
            let [errors, values] =
                mesh.ranks().sum([sum(&difference), sum(self.problem.layout().part(&self.values, number))]);
            let scale = size
                .max(model.scale.unwrap_or(0.0))
                .max(self.engine.least_size(number))
                .max(self.problem.size_of_siblings(&self.values, number));
            if error > FAR_OFF[0] * scale && errors > FAR_OFF[1] * values {
                let spot = layout.find_largest(0..1, |_, node| [difference[node], 0.0, 0.0]);
                warnings.push(format!(
                    "`{name}` is far off: its error is about {} near {}, in a field of size {}; refine the grid, and see \
                     `advecta converge` for how much",
                    Short(error),
                    Position(&position(spot)),
                    Short(size)
                ));
            }
            estimates.push((name.clone(), error));
        }
        let mut verified = Verified { steps: self.steps(), estimates, warnings };
        let [own, other] =
            [&self.engine.state, &finer.state].map(|state| self.pool.install(|| state.quoted()));
        let (own, other) = (own?, other?);
        let errors: Vec<f64> =
            distances_of_quoted(&own, &other).iter().map(|distance| EXTRAPOLATION * distance).collect();
        verified.add_quoted(&own, &errors);
        self.engine.verified = Some(verified);
        self.engine.log_new_warnings();
        Ok(())
    }
}
