//! Sides with a flux condition. Each gives its nodes the inflow `supply - transfer * u`,
//! of which `transfer` goes into the matrix.

use super::NodeSet;
use super::sampled::{Label, Sampled};
use crate::error::Result;
use crate::grid::{Facet, Mesh};
use crate::problem::{Coefficient, Condition, FieldModel, SideGroup, Sites};

/// The facets under one condition.
pub(super) struct Wall {
    /// The node of each facet.
    pub nodes: Vec<usize>,
    pub supply: Vec<f64>,
    /// Empty if it is zero for good.
    pub transfer: Vec<f64>,
    areas: Vec<f64>,
    law: Law,
}

enum Law {
    Inflow { rate: Box<Sampled>, slope: Box<Sampled> },
    NonlinearInflow(Box<Sampled>),
    Robin { data: Box<[Sampled; 3]>, conduction: Conduction },
}

/// The facets of `group` at nodes that are solved for. If `may_merge`, those of one node that face
/// the same way become one.
pub(super) fn free_facets(mesh: &Mesh, group: &SideGroup, fixed: &NodeSet, may_merge: bool) -> Vec<Facet> {
    let mut facets = Vec::<Facet>::new();
    for &side in &group.sides {
        mesh.for_each_facet(side, |facet| match facets.last_mut() {
            Some(last)
                if may_merge
                    && (last.node, last.axis, last.outward) == (facet.node, facet.axis, facet.outward) =>
            {
                last.area += facet.area;
            }
            _ => facets.push(Facet { is_merged: may_merge, ..facet }),
        });
    }
    facets.retain(|facet| !fixed.contains(mesh.lattice.index(facet.node)));
    facets
}

/// Each facet's node, moved a hair into the facet, and if `off_wall` into its cell too.
/// Data that jump at the node, as they do round a corner, then have the value for that facet.
pub(super) fn facet_sites<'a>(mesh: &Mesh, facets: impl Iterator<Item = &'a Facet>, off_wall: bool) -> Sites {
    const HAIR: f64 = 1e-9;
    let point = |facet: &Facet| {
        let index = mesh.lattice.index(facet.node);
        let along = |axis: usize| {
            let (line, cell) = (&mesh.lines[axis], facet.cell[axis]);
            if facet.is_merged || (axis == facet.axis && !off_wall) {
                return line.nodes[index[axis]];
            }
            line.nodes[cell]
                + line.gaps.get(cell).unwrap_or(&0.0) * if cell == index[axis] { HAIR } else { 1.0 - HAIR }
        };
        (facet.node, std::array::from_fn(along))
    };
    Sites::points(mesh, facets.map(point))
}

impl Wall {
    /// `None` if the condition lets nothing diffuse in or out.
    pub fn new(mesh: &Mesh, field: &FieldModel, group: &SideGroup, fixed: &NodeSet) -> Option<Self> {
        let is_robin = matches!(group.condition, Condition::Robin { .. });
        let is_oblique = is_robin && !field.diffusion.coupled_axes().is_empty();
        let has_plain_b =
            !matches!(&group.condition, Condition::Robin { b, .. } if b.constant().is_none_or(|b| b == 0.0));
        let is_closed =
            group.condition.plain_flux().is_some_and(Coefficient::is_zero) && has_plain_b && !is_oblique;
        if is_closed || matches!(group.condition, Condition::Value(_)) {
            return None;
        }
        let data =
            [group.condition.functions(), field.diffusion.entries().map(Coefficient::function).collect()]
                .concat();
        let facets = free_facets(
            mesh,
            group,
            fixed,
            !is_oblique && data.iter().all(|function| !function.needs().may_jump),
        );
        let (nodes, areas): (Vec<usize>, Vec<f64>) =
            facets.iter().map(|facet| (facet.node, facet.area)).unzip();

        let label = Label {
            key: field.key(&format!("boundary.{}", group.stated_for)),
            what: format!("the condition of `{}` on `{}`", field.name, group.stated_for),
        };
        let sample =
            |function| Sampled::new(&function, mesh, facet_sites(mesh, facets.iter(), false), label.clone());
        let law = match &group.condition {
            Condition::Value(_) => return None,
            Condition::Inflow { rate, slope } => {
                Law::Inflow { rate: sample(rate.function()).into(), slope: sample(slope.function()).into() }
            }
            Condition::NonlinearInflow(inflow) => Law::NonlinearInflow(sample(inflow.clone()).into()),
            Condition::Robin { a, b, g } => Law::Robin {
                data: Box::new([a, b, g].map(|part| sample(part.function()))),
                conduction: Conduction::new(mesh, field, &facets),
            },
        };
        let transfer = if group.condition.plain_flux().is_some() { Vec::new() } else { areas.clone() };
        Some(Self { supply: areas.clone(), transfer, nodes, areas, law })
    }

    pub fn transfer_evolves(&self) -> bool {
        !self.transfer.is_empty()
            && match &self.law {
                Law::Inflow { slope, .. } => slope.needs.evolves(),
                Law::NonlinearInflow(_) => true,
                Law::Robin { data, conduction } => {
                    data[..2].iter().chain(conduction.data()).any(|data| data.needs.evolves())
                }
            }
    }

    pub fn reads_solution(&self) -> bool {
        match &self.law {
            Law::Inflow { rate: data, .. } | Law::NonlinearInflow(data) => !data.needs.values.is_empty(),
            Law::Robin { conduction, .. } => conduction
                .entries
                .iter()
                .any(|entry| !entry.edges.is_empty() || !entry.data.needs.values.is_empty()),
        }
    }

    /// Brings `supply` and `transfer` to time `t` and to `state`, in which the wall's field is number `field`.
    pub fn update(&mut self, mesh: &Mesh, t: f64, state: &[f64], field: usize) -> Result<()> {
        let Self { nodes, supply, transfer, areas, law } = self;
        let u = &state[field * mesh.len()..][..mesh.len()];
        let set = |values: &mut [f64], value: &dyn Fn(usize) -> f64| {
            (0..values.len()).for_each(|i| values[i] = value(i))
        };
        match law {
            Law::Inflow { rate, slope } => {
                if rate.refresh(t, state)? | slope.refresh(t, state)? {
                    set(supply, &|i| areas[i] * rate.values[i]);
                    set(transfer, &|i| -areas[i] * slope.values[i]);
                }
            }
            Law::NonlinearInflow(inflow) => {
                inflow.refresh(t, state)?;
                inflow.slopes(t, field, transfer);
                // An inflow that grows with u stays out of the matrix, which it would make indefinite.
                transfer.iter_mut().zip(&*areas).for_each(|(slope, area)| *slope = area * (-*slope).max(0.0));
                set(supply, &|i| areas[i] * inflow.values[i] + transfer[i] * u[nodes[i]]);
            }
            Law::Robin { data, conduction } => {
                data.iter_mut().try_for_each(|part| part.refresh(t, state).map(drop))?;
                let [a, b, g] = &**data;
                if let Some(point) = b.values.iter().position(|&b| b == 0.0) {
                    return Err(
                        b.refuse(point, "needs a `b` that is not zero, or else a `value`, but `b` is 0")
                    );
                }
                conduction.update(t, state)?;
                set(supply, &|i| conduction.normal[i] * g.values[i] / b.values[i]);
                conduction.add_oblique(u, supply);
                set(transfer, &|i| conduction.normal[i] * a.values[i] / b.values[i]);
            }
        }
        Ok(())
    }
}

/// The rows of the diffusion tensor that turn derivatives at a wall into a flux through it.
struct Conduction {
    entries: Vec<Entry>,
    /// For each facet, the area times the tensor's normal entry.
    normal: Vec<f64>,
}

/// One entry of the tensor at the facets that cut the axis of its row.
struct Entry {
    data: Sampled,
    /// For each facet, its place in the wall and the factor of the entry in its inflow.
    facets: Vec<(usize, f64)>,
    /// Off the diagonal: for each facet, the nodes of its cell's edge along the axis of the column.
    /// The derivative on that edge cancels the error of the mixed term in a corner, as one at the node would not.
    edges: Vec<[usize; 2]>,
}

impl Conduction {
    fn new(mesh: &Mesh, field: &FieldModel, facets: &[Facet]) -> Self {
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
                edges: across.filter(|_| row != column).map(edge).collect(),
            }
        };
        let pairs = (0..mesh.dimension).flat_map(|row| (0..mesh.dimension).map(move |column| (row, column)));
        let entries =
            pairs.filter(|&(row, column)| !field.diffusion.entry(row, column).is_zero()).map(entry).collect();
        Self { entries, normal: vec![0.0; facets.len()] }
    }

    fn data(&self) -> impl Iterator<Item = &Sampled> {
        self.entries.iter().map(|entry| &entry.data)
    }

    fn update(&mut self, t: f64, state: &[f64]) -> Result<()> {
        for Entry { data, facets, edges } in &mut self.entries {
            if data.refresh(t, state)? && edges.is_empty() {
                facets
                    .iter()
                    .zip(&data.values)
                    .for_each(|(&(at, area), k)| self.normal[at] = area * k.max(0.0));
            }
        }
        Ok(())
    }

    /// Adds the inflow that derivatives along the wall drive.
    fn add_oblique(&self, u: &[f64], supply: &mut [f64]) {
        for Entry { data, facets, edges } in &self.entries {
            for ((&(at, factor), k), &[from, to]) in facets.iter().zip(&data.values).zip(edges) {
                supply[at] += factor * k * (u[to] - u[from]);
            }
        }
    }
}
