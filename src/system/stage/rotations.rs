//! The rigid rotations of a vector field that no side holds, such as the displacement of a body with tractions only.

use std::ops::Range;

use super::null_space::NullSpace;
use crate::compute::update;
use crate::grid::Geometry;
use crate::problem::Problem;

/// One about an axis through the centroid.
pub(super) struct Rotation {
    /// The components of the vector.
    pub fields: Range<usize>,
    /// Their values, end to end. Those of one vector are orthonormal.
    pub shape: Vec<f64>,
}

impl Rotation {
    /// Those of each real vector whose components are all among the `candidates`.
    pub fn all(problem: &Problem, candidates: &[usize], space: &NullSpace) -> Vec<Self> {
        let (mesh, mut all) = (&problem.mesh, Vec::<Self>::new());
        let is_first = |&&field: &&usize| {
            let whole = problem.fields[field].descent.whole.clone();
            problem.fields[field].descent.axis.is_some()
                && (whole.start, whole.len()) == (field, mesh.dimension)
                && whole.into_iter().all(|part| candidates.contains(&part))
        };
        let is_open = |axis: usize| axis < mesh.dimension && !mesh.whole().lines[axis].is_periodic();
        for &first in
            candidates.iter().filter(is_first).filter(|_| mesh.lines[0].geometry == Geometry::Cartesian)
        {
            for [a, b] in
                [[0, 1], [1, 2], [2, 0]].into_iter().filter(|plane| plane.iter().all(|&axis| is_open(axis)))
            {
                let mut own = Self {
                    fields: first..first + mesh.dimension,
                    shape: vec![0.0; mesh.dimension * mesh.len()],
                };
                for (component, along, sign) in [(a, b, -1.0), (b, a, 1.0)] {
                    let values = &mut own.shape[component * mesh.len()..][..mesh.len()];
                    mesh.lattice.fill(values, |index| sign * mesh.coordinates(index)[along]);
                    space.centre(values);
                }
                all.iter()
                    .filter(|other| other.fields == own.fields)
                    .for_each(|other| _ = other.remove_from(space, &mut own.shape));
                let size = own.share_of(space, &own.shape, |product| product).sqrt();
                update(&mut own.shape, [], |value, []| value / size);
                all.push(own);
            }
        }
        all
    }

    /// The entries of its components in a state.
    pub fn entries(&self) -> Range<usize> {
        let nodes = self.shape.len() / self.fields.len();
        self.fields.start * nodes..self.fields.end * nodes
    }

    /// The integral of `f` of its products with the components of a `vector`.
    pub fn share_of(&self, space: &NullSpace, vector: &[f64], f: impl Fn(f64) -> f64 + Sync) -> f64 {
        let mut products = vector.to_vec();
        update(&mut products, [&self.shape], |value, [own]| value * own);
        products
            .chunks(self.shape.len() / self.fields.len())
            .map(|products| space.integral(products, &f))
            .sum()
    }

    /// Gives how much of it a `vector` had.
    pub fn remove_from(&self, space: &NullSpace, vector: &mut [f64]) -> f64 {
        let share = self.share_of(space, vector, |product| product);
        update(vector, [&self.shape], |value, [own]| value - share * own);
        share
    }
}
