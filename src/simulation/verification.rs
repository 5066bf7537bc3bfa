//! Estimates the error of a run from a second one that is twice as fine.

use super::{Run, Solution};
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh, Spot};
use crate::problem::Condition;
use crate::ranks::announce;
use crate::space::Norm;
use crate::text::{Position, Short};

/// Richardson's factor for order 2: the finer run keeps a quarter of the error.
const EXTRAPOLATION: f64 = 4.0 / 3.0;

/// An error gets a warning from these shares of its field: at its largest, and in the sum over the nodes. A sharp front in
/// the right place has only the first.
const FAR_OFF: [f64; 2] = [0.05, 0.01];

/// The surroundings of a singular point reach this share of each axis, and at least so many intervals.
const SURROUNDINGS_SHARE: f64 = 0.05;
const SURROUNDINGS_INTERVALS: usize = 3;

/// Given values jump if they change from one node to the next by this share of their field's size, and by so many
/// times more than between the nodes beside those.
const JUMP_SHARE: f64 = 1e-3;
const JUMP_CONTRAST: f64 = 8.0;

impl Run<'_> {
    /// Estimates the largest error of each field in the present state from `finer`, the solution of the same problem
    /// with each interval halved or a tenth of the grid's tolerance, and with half the step or a tenth of the tolerance.
    ///
    /// The estimates go into the [summary](crate::Summary::estimated_errors), and into the result if the run finishes
    /// without another step. They leave out the surroundings of points where the solution is singular, which the log names.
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
        let has_true_corners = mesh.has_holes() && volume(fine_mesh) == volume(&mesh) << mesh.dimension;
        let (mut estimates, mut warnings) = (Vec::new(), Vec::new());
        for (number, model) in self.problem.fields.iter().enumerate() {
            let (name, field) = (&model.name, self.field(&model.name)?);
            let (mut difference, size) =
                (field.minus_where_known(&finer.field(name)?)?, field.norm(Norm::Max));
            let mut singular =
                self.singular_nodes(number, size, has_true_corners && !model.diffusion.is_zero());
            let layout = Layout::new(&mesh.slab, 1, 0);
            let position = |spot: Spot| mesh.whole().position(spot.node);
            let count =
                mesh.ranks().total(mesh.slab.own_nodes().filter(|&node| singular[node] > 0.0).count());
            if count > 0 {
                let spot = layout.find_largest(0..1, |_, node| [singular[node], 0.0, 0.0]);
                announce!(
                    log::Level::Info,
                    "`{name}` is singular at {count} nodes, such as {}, where given values jump or a hole has a corner; \
                     the estimate leaves out their surroundings",
                    Position(&position(spot))
                );
                widen(&mesh, &mut singular);
            }
            for (difference, singular) in difference.iter_mut().zip(singular) {
                *difference =
                    if singular > 0.0 || difference.is_nan() { 0.0 } else { EXTRAPOLATION * *difference };
            }
            let error = layout.magnitude(&difference, 0);
            let sum = |values: &[f64]| values[mesh.slab.own_nodes()].iter().map(|value| value.abs()).sum();
            let [errors, values] =
                mesh.ranks().sum([sum(&difference), sum(self.problem.layout().part(&self.values, number))]);
            let scale = size.max(model.scale.unwrap_or(0.0)).max(self.engine.least_size(number));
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
        self.engine.verified = Some(Verified { steps: self.steps(), estimates, warnings });
        self.engine.log_new_warnings();
        Ok(())
    }

    /// 1 at the nodes where the given values of a field of this `size` jump, or a hole has a corner that juts out.
    fn singular_nodes(&self, field: usize, size: f64, counts_corners: bool) -> Vec<f64> {
        let (mesh, model) = (&self.problem.mesh, &self.problem.fields[field]);
        let (u, mut is_given) = (self.problem.layout().part(&self.values, field), vec![false; mesh.len()]);
        let groups = model.boundaries.iter().filter(|group| matches!(group.condition, Condition::Value(_)));
        groups
            .flat_map(|group| &group.sides)
            .flat_map(|&side| mesh.nodes_on(side))
            .for_each(|node| is_given[node] = true);
        let mut singular = vec![0.0; mesh.len()];
        for axis in 0..mesh.dimension {
            let beside = |index, steps| {
                mesh.shifted(index, Mesh::offset(axis, steps)).map(|other| mesh.lattice.number(other))
            };
            let change = |index| {
                let ends = beside(index, 0)
                    .zip(beside(index, 1))
                    .filter(|&(from, to)| is_given[from] && is_given[to]);
                ends.map_or(0.0, |(from, to)| (u[to] - u[from]).abs())
            };
            let mut changes: Vec<f64> = mesh.lattice.indices().map(change).collect();
            mesh.slab.exchange(&mut changes);
            for (node, index) in mesh.lattice.indices().enumerate() {
                let around = [-1, 1].map(|steps| beside(index, steps).map_or(0.0, |other| changes[other]));
                let jumps = changes[node] > (JUMP_SHARE * size).max(JUMP_CONTRAST * around[0].max(around[1]));
                singular[node] += f64::from(jumps || (counts_corners && juts_out(mesh, index)));
            }
        }
        mesh.slab.exchange(&mut singular);
        singular
    }
}

/// What is known of the errors after so many steps.
pub(super) struct Verified {
    pub steps: usize,
    pub estimates: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

/// Whether more than half of the cells round a node are there, but not all.
fn juts_out(mesh: &Mesh, index: [usize; 3]) -> bool {
    let (mut kept, all): (usize, usize) =
        (0, (0..mesh.dimension).map(|axis| mesh.lines[axis].halves_at(index[axis]).count()).product());
    mesh.for_each_part(index, &[], |_| kept += 1);
    2 * kept > all && kept < all
}

/// Spreads the marks over their surroundings.
fn widen(mesh: &Mesh, marks: &mut Vec<f64>) {
    for (axis, &len) in mesh.shape().iter().enumerate() {
        for _ in 0..SURROUNDINGS_INTERVALS.max((SURROUNDINGS_SHARE * len as f64) as usize) {
            let mut wider = vec![0.0; mesh.len()];
            mesh.lattice.fill(&mut wider, |index| {
                let beside = (-1..=1).filter_map(|steps| mesh.shifted(index, Mesh::offset(axis, steps)));
                beside.map(|other| marks[mesh.lattice.number(other)]).fold(0.0, f64::max)
            });
            mesh.slab.exchange(&mut wider);
            *marks = wider;
        }
    }
}
