//! From the derivatives at a wall to the flux through it.

use std::ops::Range;
use std::sync::Arc;

use super::facets::facet_sites;
use crate::error::Result;
use crate::grid::{Facet, Mesh, Side, Vector};
use crate::linearisation::{Change, Form, Linearisation};
use crate::problem::{FieldModel, Problem, Profiles};
use crate::space::{Derivatives, WallSlopes};
use crate::terms::sampled::{Label, Sampled};

/// The rows of the diffusion tensor that turn derivatives at a wall into a flux through it.
pub(super) struct Conduction {
    entries: Vec<Entry>,
    /// For each facet, the area times the tensor's normal entry.
    pub normal: Vec<f64>,
    /// Room for the rises of the field.
    rises: Vec<f64>,
}

/// One entry of the tensor at some facets.
struct Entry {
    data: Sampled,
    /// For each facet, its place in the wall and the factor of the entry in its inflow.
    facets: Vec<(usize, f64)>,
    /// `None` if it multiplies the derivative across the wall.
    along: Option<Tangential>,
    column: usize,
}

/// How a field rises along the wall at each facet.
enum Tangential {
    /// Between these entries of a state, the nodes of its cell's edge. That cancels the error of the mixed term in a corner, as the
    /// derivative at the node would not.
    Edges(Vec<[usize; 2]>),
    /// Along an axis of high order, by the derivative at its node.
    Derivative(Arc<Mesh>, Box<Derivatives>, Vec<usize>),
    /// On a piece, by the gradient of these entries of a state along a direction.
    Slopes(Range<usize>, Arc<WallSlopes>, Vec<(usize, Vector)>),
}

impl Tangential {
    fn write_rises(&mut self, state: &[f64], out: &mut Vec<f64>) {
        out.clear();
        match self {
            Self::Edges(edges) => out.extend(edges.iter().map(|&[from, to]| state[to] - state[from])),
            Self::Derivative(mesh, derivatives, nodes) => {
                derivatives.take_in(state);
                out.extend(nodes.iter().map(|&node| derivatives.at_node(mesh, 0, state, node)));
            }
            Self::Slopes(field, slopes, facets) => {
                out.extend(
                    facets
                        .iter()
                        .map(|(at, direction)| direction.dot(&slopes.at(*at, &state[field.clone()]))),
                );
            }
        }
    }
}

/// Whether the diagonal of a `field`'s diffusion is the same along all axes on the curved walls among some `sides`.
pub(in crate::terms) fn is_isotropic(problem: &Problem, field: &FieldModel, sides: &[Side]) -> bool {
    let (mesh, typical, mut is_same) = (&problem.mesh, vec![1.0; problem.fields.len()], true);
    if mesh.cuts.is_none() {
        return true;
    }
    let entry =
        |axis: usize| Profiles::of_trials(field.diffusion.entry(axis, axis).function(), 0.0, &typical);
    let entries: Vec<_> = (0..mesh.dimension).map(entry).collect();
    for &side in sides.iter().filter(|&&side| mesh.face_of(side).is_none()) {
        mesh.for_each_facet(side, |facet| {
            let at = |entry: &Profiles| {
                entry
                    .values_at(mesh.wrapped(facet.centroid.unwrap_or_default()))
                    .into_iter()
                    .map(f64::to_bits)
            };
            is_same = is_same && entries[1..].iter().all(|entry| at(entry).eq(at(&entries[0])));
        });
    }
    mesh.ranks().all(is_same)
}

impl Conduction {
    /// Unless it `is_oblique`, no slope along the wall drives a flux through it.
    pub fn new(problem: &Problem, field: usize, facets: &[Facet], is_oblique: bool) -> Self {
        let (mesh, model, layout) = (&problem.mesh, &problem.fields[field], problem.layout());
        let pairs = (0..mesh.dimension).flat_map(|row| (0..mesh.dimension).map(move |column| (row, column)));
        let mut entries = Vec::new();
        let slopes = (is_oblique && mesh.has_pieces())
            .then(|| Arc::new(WallSlopes::new(problem, field, facets.iter())));
        for (row, column) in pairs.filter(|&(row, column)| !model.diffusion.entry(row, column).is_zero()) {
            let mut add = |facets: &[(usize, &Facet)], factor: &dyn Fn(&Facet) -> f64, along| {
                let sites = facet_sites(problem, facets.iter().map(|&(_, facet)| facet), true);
                let data = Sampled::new(
                    &model.diffusion.entry(row, column).function(),
                    problem,
                    sites,
                    Label::of(model, "diffusion"),
                );
                entries.push(Entry {
                    data,
                    facets: facets.iter().map(|&(at, facet)| (at, factor(facet))).collect(),
                    along,
                    column,
                });
            };
            let crossed = facets.iter().enumerate().filter(|(_, facet)| facet.normal[row] != 0.0);
            let across: Vec<_> = crossed.clone().filter(|(_, facet)| facet.normal[column] != 0.0).collect();
            add(&across, &|facet| facet.area * facet.normal[row] * facet.normal[column], None);

            let (pieces, plain): (Vec<_>, Vec<_>) = crossed.partition(|(_, facet)| facet.centroid.is_some());
            let (line, outward) = (&mesh.lines[column], |facet: &Facet| facet.area * facet.normal[row]);
            if let Some(slopes) = &slopes {
                let along = |facet: &Facet| {
                    Vector::ith(column, 1.0) - facet.normal[column] * Vector::from(facet.normal)
                };
                let directions = pieces.iter().map(|&(at, facet)| (at, along(facet))).collect();
                add(
                    &pieces,
                    &outward,
                    Some(Tangential::Slopes(layout.range(field), slopes.clone(), directions)),
                );
            }
            if row != column && mesh.is_high_order_along(column) {
                let (derivatives, nodes) = (
                    Derivatives::new(mesh, vec![(field, column)]),
                    plain.iter().map(|(_, facet)| facet.node),
                );
                add(
                    &plain,
                    &outward,
                    Some(Tangential::Derivative(mesh.clone(), derivatives.into(), nodes.collect())),
                );
            } else if row != column && !plain.is_empty() {
                let edge = |(_, facet): &(usize, &Facet)| {
                    [facet.cell[column], line.end_of(facet.cell[column])].map(|level| {
                        let mut index = mesh.lattice.index(facet.node);
                        index[column] = level;
                        layout.entry(field, mesh.lattice.number(index))
                    })
                };
                let edges = Tangential::Edges(plain.iter().map(edge).collect());
                add(&plain, &|facet| outward(facet) / line.gaps[facet.cell[column]], Some(edges));
            }
        }
        Self { entries, normal: vec![0.0; facets.len()], rises: Default::default() }
    }

    pub fn data(&self) -> impl Iterator<Item = &Sampled> {
        self.entries.iter().map(|entry| &entry.data)
    }

    pub fn expire(&mut self) {
        self.entries.iter_mut().for_each(|entry| entry.data.expire());
    }

    pub fn update(&mut self, t: f64, state: &[f64]) -> Result<()> {
        let mut has_changed = false;
        for entry in &mut self.entries {
            has_changed |= entry.data.refresh(t, state)?;
        }
        if has_changed {
            self.normal.fill(0.0);
            for Entry { data, facets, .. } in self.entries.iter().filter(|entry| entry.along.is_none()) {
                facets.iter().zip(&data.values).for_each(|(&(at, factor), k)| self.normal[at] += factor * k);
            }
            self.normal.iter_mut().for_each(|normal| *normal = normal.max(0.0));
        }
        Ok(())
    }

    /// Whether the inflow depends on the solution other than through the transfer.
    pub fn reads_solution(&self) -> bool {
        self.entries.iter().any(|entry| entry.along.is_some() || !entry.data.needs.values.is_empty())
    }

    /// Adds the changes of the inflow other than that of the outward derivative of the `field`, which is `slope(facet)`.
    /// `place(facet)` says where, and with which factor.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        (state, field): (&[f64], usize),
        slope: impl Fn(usize) -> f64,
        place: impl Fn(usize) -> Option<((Change, usize), f64)>,
    ) {
        let (value, first) = (into.value(field), into.layout.entry(field, 0));
        for Entry { data, facets, along, column } in &mut self.entries {
            data.differentiate(into.t, &into.sizes);
            along.iter_mut().for_each(|along| along.write_rises(state, &mut self.rises));
            let derivative =
                matches!(along, Some(Tangential::Derivative(..))).then(|| into.derivative((field, *column)));
            for (point, &(at, factor)) in facets.iter().enumerate() {
                let Some((place, weight)) = place(at) else { continue };
                let driver = if along.is_some() {
                    self.rises[point]
                } else {
                    f64::from(self.normal[at] > 0.0) * slope(at)
                };
                data.add_change(into, place, weight * factor * driver, point);
                let weight = weight * factor * data.values[point];
                match (&*along, derivative) {
                    (Some(Tangential::Edges(edges)), _) => into.add_at(
                        place,
                        weight,
                        value.at_node(edges[point][1] - first).less(edges[point][0] - first),
                    ),
                    (Some(Tangential::Derivative(.., nodes)), Some(derivative)) => {
                        into.add_at(place, weight, derivative.at_node(nodes[point]))
                    }
                    (Some(Tangential::Slopes(_, slopes, directions)), _) => {
                        let (node, stencil) = slopes.stencil(at);
                        for (other, weights) in stencil {
                            let entry = value.at_node(*other).less(node).only_in(Form::Exact);
                            into.add_at(place, weight * directions[point].1.dot(weights), entry);
                        }
                    }
                    _ => {}
                }
            }
        }
    }

    /// Adds the inflow that derivatives along the wall drive in a `state`.
    pub fn add_oblique(&mut self, state: &[f64], supply: &mut [f64]) {
        for Entry { data, facets, along, .. } in &mut self.entries {
            let Some(along) = along else { continue };
            along.write_rises(state, &mut self.rises);
            for ((&(at, factor), k), rise) in facets.iter().zip(&data.values).zip(&self.rises) {
                supply[at] += factor * k * rise;
            }
        }
    }
}
