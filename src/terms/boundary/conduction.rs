//! From the derivatives at a wall to the flux through it.

use super::facets::facet_sites;
use crate::error::Result;
use crate::grid::{Facet, Mesh};
use crate::problem::FieldModel;
use crate::space::Derivatives;
use crate::terms::sampled::{Label, Sampled};
use crate::terms::term::Perturbation;

/// The rows of the diffusion tensor that turn derivatives at a wall into a flux through it.
pub(super) struct Conduction {
    entries: Vec<Entry>,
    /// For each facet, the area times the tensor's normal entry.
    pub normal: Vec<f64>,
    /// Room for the rises of the field and of its change.
    rises: [Vec<f64>; 2],
}

/// One entry of the tensor at the facets that cut the axis of its row.
struct Entry {
    data: Sampled,
    /// For each facet, its place in the wall and the factor of the entry in its inflow.
    facets: Vec<(usize, f64)>,
    /// Off the diagonal: for each facet, the nodes of its cell's edge along the axis of the column.
    /// The derivative on that edge cancels the error of the mixed term in a corner, as one at the node would not.
    edges: Vec<[usize; 2]>,
    /// Along an axis of high order, the derivative at the nodes takes their place.
    derivative: Option<Tangential>,
}

struct Tangential {
    mesh: Mesh,
    derivatives: Derivatives,
    /// For each facet, its node and the length of its edge.
    facets: Vec<(usize, f64)>,
}

impl Entry {
    /// Writes how much `u` rises along each edge, by its slope at the facet.
    fn write_rises(&mut self, u: &[f64], out: &mut Vec<f64>) {
        out.clear();
        let Some(Tangential { mesh, derivatives, facets }) = &mut self.derivative else {
            return out.extend(self.edges.iter().map(|&[from, to]| u[to] - u[from]));
        };
        derivatives.take_in(u);
        out.extend(facets.iter().map(|&(node, gap)| gap * derivatives.at_node(mesh, 0, u, node)));
    }
}

impl Conduction {
    pub fn new(mesh: &Mesh, field: &FieldModel, facets: &[Facet]) -> Self {
        let label = Label { key: field.key("diffusion"), what: format!("the diffusion of `{}`", field.name) };
        let entry = |(row, column): (usize, usize)| {
            let (across, line) =
                (facets.iter().enumerate().filter(|(_, facet)| facet.axis == row), &mesh.lines[column]);
            let factor = |facet: &Facet| {
                facet.area * if row == column { 1.0 } else { facet.outward / line.gaps[facet.cell[column]] }
            };
            let edge = |(_, facet): (usize, &Facet)| {
                [facet.cell[column], line.end_of(facet.cell[column])].map(|level| {
                    let mut index = mesh.lattice.index(facet.node);
                    index[column] = level;
                    mesh.lattice.number(index)
                })
            };
            let sites = facet_sites(mesh, across.clone().map(|(_, facet)| facet), true);
            Entry {
                data: Sampled::new(
                    &field.diffusion.entry(row, column).function(),
                    mesh,
                    sites,
                    label.clone(),
                ),
                facets: across.clone().map(|(at, facet)| (at, factor(facet))).collect(),
                derivative: (row != column
                    && mesh.is_high_order_along(column)
                    && across.clone().next().is_some())
                .then(|| Tangential {
                    mesh: mesh.clone(),
                    derivatives: Derivatives::new(mesh, vec![(0, column)]),
                    facets: across
                        .clone()
                        .map(|(_, facet)| (facet.node, line.gaps[facet.cell[column]]))
                        .collect(),
                }),
                edges: across.filter(|_| row != column).map(edge).collect(),
            }
        };
        let pairs = (0..mesh.dimension).flat_map(|row| (0..mesh.dimension).map(move |column| (row, column)));
        let entries =
            pairs.filter(|&(row, column)| !field.diffusion.entry(row, column).is_zero()).map(entry).collect();
        Self { entries, normal: vec![0.0; facets.len()], rises: Default::default() }
    }

    pub fn data(&self) -> impl Iterator<Item = &Sampled> {
        self.entries.iter().map(|entry| &entry.data)
    }

    pub fn expire(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.data.expire());
    }

    pub fn update(&mut self, t: f64, state: &[f64]) -> Result<()> {
        for Entry { data, facets, edges, .. } in &mut self.entries {
            if data.refresh(t, state)? && edges.is_empty() {
                facets
                    .iter()
                    .zip(&data.values)
                    .for_each(|(&(at, area), k)| self.normal[at] = area * k.max(0.0));
            }
        }
        Ok(())
    }

    /// Whether the inflow depends on the solution other than through the transfer.
    pub fn reads_solution(&self) -> bool {
        self.entries.iter().any(|entry| !entry.edges.is_empty() || !entry.data.needs.values.is_empty())
    }

    /// Calls `add(facet, change)` with the changes of the inflow that the transfer does not account for.
    /// `u` and `v` are the wall's own field and its change, and `slope(facet)` is its outward derivative.
    pub fn perturb(
        &mut self,
        by: Perturbation<'_>,
        [u, v]: [&[f64]; 2],
        slope: impl Fn(usize) -> f64,
        mut add: impl FnMut(usize, f64),
    ) {
        for entry in &mut self.entries {
            [u, v]
                .into_iter()
                .zip(&mut self.rises)
                .for_each(|(field, rises)| entry.write_rises(field, rises));
            let Entry { data, facets, .. } = entry;
            data.perturb(by);
            for (point, &(at, factor)) in facets.iter().enumerate() {
                let (k, change) = (data.values[point], data.changes[point]);
                match self.rises[0].get(point) {
                    Some(rise) => add(at, factor * (k * self.rises[1][point] + change * rise)),
                    None if k > 0.0 => add(at, factor * change * slope(at)),
                    None => {}
                }
            }
        }
    }

    /// Adds the inflow that derivatives along the wall drive.
    pub fn add_oblique(&mut self, u: &[f64], supply: &mut [f64]) {
        for entry in &mut self.entries {
            entry.write_rises(u, &mut self.rises[0]);
            for ((&(at, factor), k), rise) in entry.facets.iter().zip(&entry.data.values).zip(&self.rises[0])
            {
                supply[at] += factor * k * rise;
            }
        }
    }
}
