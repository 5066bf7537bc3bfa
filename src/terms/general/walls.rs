//! A flux through one side. A condition on a field's derivative gives that derivative, in whichever flux it occurs.

use super::Shared;
use crate::error::Result;
use crate::grid::Span;
use crate::grid::{BLOCK, Facet, Side, Vector};
use crate::linearisation::{Change, Form, Linearisation};
use crate::problem::{Argument, Partial, Partials, finite_or_zero};
use crate::problem::{
    Arguments, AxisFlux, Block, Coefficient, Condition, Kernel, Needs, Problem, Sites, Strided, Usage,
};
use crate::space::Weights;
use crate::space::{Derivatives, WallSlopes};
use crate::terms::boundary::Robin;
use crate::terms::boundary::{facet_sites, facets_on, is_isotropic};
use crate::terms::sampled::{Label, Sampled};
use std::collections::{BTreeMap, BTreeSet};

/// Whose flux through a side is taken.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Purpose {
    /// That of the [balanced](balanced_fields) fields which the side holds.
    Balance,
    /// That of the rows which are solved for there.
    Open,
}

/// The fields whose slope across a side that holds them is not a difference, but what the balance of each node's cell leaves
/// over. A flow down their gradient then has no more divergence at the side than inside. They are those that diffuse and store
/// nothing, if another flux reads that slope.
pub(super) fn balanced_fields(problem: &Problem, fluxes: &[AxisFlux]) -> Vec<usize> {
    let is_read = |field: usize, side: Side| {
        let reads = |flux: &&AxisFlux| flux.expanded.needs().gradients.contains(&(field, flux.axis));
        let mut across = fluxes
            .iter()
            .filter(reads)
            .filter(|flux| problem.mesh.face_of(side).is_some_and(|face| face.0 == flux.axis));
        across.any(|flux| flux.rows.iter().any(|&(row, _)| row != field && is_open(problem, row, side)))
    };
    let is_balanced = |&field: &usize| {
        let model = &problem.fields[field];
        let diffuses = (0..problem.mesh.dimension).all(|axis| !model.diffusion.entry(axis, axis).is_zero());
        let is_plain =
            model.storage.is_none() && !model.has_velocity() && model.diffusion.coupled_axes().is_empty();
        diffuses
            && is_plain
            && model.slopes.is_empty()
            && model.held_sides().into_iter().any(|side| is_read(field, side))
    };
    (0..problem.fields.len()).filter(is_balanced).collect()
}

/// Whether the general flux of a field, or of an inner quantity, crosses a side.
fn is_open(problem: &Problem, row: usize, side: Side) -> bool {
    problem
        .fields
        .get(row)
        .is_none_or(|field| field.condition_on(side).is_none() || field.is_open_on(&problem.mesh, side))
}

pub(super) struct WallFlux {
    pub purpose: Purpose,
    partials: Partials,
    axis: usize,
    facets: Vec<Facet>,
    sites: Sites,
    /// The results that count, each with its row. An `inflow` gives the whole flux of its row.
    rows: Vec<(usize, usize)>,
    kernel: Box<dyn Kernel>,
    needs: Needs,
    /// For each derivative that the flux reads.
    slopes: Vec<Slope>,
    /// Those of them that come from the nodes.
    pub derivatives: Derivatives,
    /// On a curved wall, the gradient of each of their fields.
    on_wall: Vec<(usize, WallSlopes)>,
    /// Room for the arguments and the results of one block, and for the kernel.
    scratch: [Vec<f64>; 4],
}

enum Slope {
    /// One-sided, if it is across the side.
    FromNodes,
    Zero,
    /// The `a`, `b` and `g` of a Robin condition.
    Given(Box<[Sampled; 3]>),
    Balanced(Box<Balanced>),
}

impl Slope {
    fn at(&self, site: usize) -> &Self {
        match self {
            Self::Balanced(balanced) if balanced.is_shared[site] => &Self::FromNodes,
            _ => self,
        }
    }
}

/// The slope that carries what leaves each held node's cell, for each facet.
struct Balanced {
    diffusion: Sampled,
    /// The volume of the cell over the area on which it is held.
    depths: Vec<f64>,
    /// What the node would gain without that, for a unit of volume and as last taken.
    gains: Vec<f64>,
    /// Whether another side has a part in that balance, so that it does not tell the slope.
    is_shared: Vec<bool>,
}

/// The sides but one through which a held `field` may diffuse. At degree 1, those with values share a corner's balance by area.
fn rival_sides(problem: &Problem, field: usize, side: Side) -> Vec<Side> {
    let is_rival = |condition: &Condition| match condition {
        Condition::Value(_) => problem.mesh.is_high_order(),
        _ => !condition.plain_flux().is_some_and(Coefficient::is_zero),
    };
    let groups = problem.fields[field].boundaries.iter().filter(|group| is_rival(&group.condition));
    groups.flat_map(|group| &group.sides).copied().filter(|&other| other != side).collect()
}

impl Balanced {
    fn new(problem: &Problem, (field, axis): (usize, usize), side: Side, facets: &[Facet]) -> Self {
        let (mesh, model, mut areas) = (&problem.mesh, &problem.fields[field], BTreeMap::<usize, f64>::new());
        facets_on(mesh, &model.held_sides(), true)
            .iter()
            .for_each(|facet| *areas.entry(facet.node).or_default() += facet.area);
        let volumes = Weights::volumes(mesh);
        let depth = |facet: &Facet| {
            areas.get(&facet.node).map_or(f64::NAN, |area| volumes.at(mesh.lattice.index(facet.node)) / area)
        };
        let (function, sites) =
            (model.diffusion.entry(axis, axis).function(), facet_sites(problem, facets.iter(), true));
        let shared: BTreeSet<usize> = facets_on(mesh, &rival_sides(problem, field, side), true)
            .iter()
            .map(|facet| facet.node)
            .collect();
        Self {
            is_shared: facets.iter().map(|facet| shared.contains(&facet.node)).collect(),
            diffusion: Sampled::new(&function, problem, sites, Label::of(model, "diffusion")),
            depths: facets.iter().map(depth).collect(),
            gains: vec![0.0; facets.len()],
        }
    }

    /// The outward slope for a unit of gain.
    fn per_gain(&self, site: usize) -> f64 {
        finite_or_zero(-self.depths[site] / self.diffusion.values[site])
    }
}

impl WallFlux {
    /// `None` if the flux crosses the side for no row that is solved for.
    pub fn new(
        problem: &Problem,
        flux: &AxisFlux,
        side: Side,
        (purpose, balanced): (Purpose, &[usize]),
        stream_functions: &[usize],
    ) -> Option<Self> {
        let (mesh, needs) = (&problem.mesh, flux.expanded.needs());
        let group_of = |field: usize| problem.fields.get(field)?.slope_on(side);
        let is_balanced = |field: usize| {
            balanced.contains(&field)
                && mesh.face_of(side).is_some()
                && problem.fields[field].held_sides().contains(&side)
        };
        let counts = |&(_, row): &(usize, usize)| match purpose {
            Purpose::Balance => is_balanced(row),
            Purpose::Open => is_open(problem, row, side) && !is_balanced(row),
        };
        let rows: Vec<_> = flux.rows.iter().map(|&(row, _)| row).enumerate().filter(counts).collect();
        if rows.is_empty() || mesh.face_of(side).is_some_and(|(axis, _)| axis != flux.axis) {
            return None;
        }
        let mut data = needs
            .gradients
            .iter()
            .filter_map(|&(field, _)| group_of(field))
            .flat_map(|group| group.condition.functions());
        let mut facets = facets_on(mesh, &[side], !needs.may_jump && data.all(|data| !data.needs().may_jump));
        let is_curved = mesh.cuts.is_some() && mesh.face_of(side).is_none();
        facets.retain(|facet| facet.normal[flux.axis] != 0.0 && mesh.slab.own_nodes().contains(&facet.node));
        let slope = |&(field, axis): &(usize, usize)| {
            let Some(group) = group_of(field).filter(|_| axis == flux.axis || is_curved) else {
                return Slope::FromNodes;
            };
            let (model, is_closed) =
                (&problem.fields[field], group.condition.plain_flux().is_some_and(Coefficient::is_zero));
            let only_diffuses = !model.has_velocity()
                && model.diffusion.coupled_axes().is_empty()
                && !model.diffusion.entry(axis, axis).is_zero()
                && is_isotropic(problem, model, &[side])
                && problem.general.as_ref().is_some_and(|general| !general.has_flux(field));
            match &group.condition {
                _ if purpose == Purpose::Open && is_balanced(field) => {
                    Slope::Balanced(Balanced::new(problem, (field, axis), side, &facets).into())
                }
                Condition::Robin { .. } if is_closed => Slope::Zero,
                Condition::Robin { a, b, g } => {
                    let (key, what) = (
                        model.key(&format!("boundary.{}", group.stated_for)),
                        format!("the condition of `{}` on `{side}`", model.name),
                    );
                    let (sites, label) = (facet_sites(problem, facets.iter(), false), Label { key, what });
                    Slope::Given(Box::new(
                        [a, b, g].map(|part| {
                            Sampled::new(&part.function(), problem, sites.clone(), label.clone())
                        }),
                    ))
                }
                _ if is_closed && only_diffuses => Slope::Zero,
                _ => Slope::FromNodes,
            }
        };
        let sites = facet_sites(problem, facets.iter(), true);
        let (kernel, partials) = (
            flux.expanded.clone().bind(&sites, Usage::Repeated),
            Partials::new(problem, &flux.expanded, &sites),
        );
        let lens = [
            needs.fields_spanned() * BLOCK,
            needs.gradients.len() * BLOCK,
            flux.rows.len() * BLOCK,
            kernel.scratch_len().max(partials.scratch_len()),
        ];
        let slopes: Vec<_> = needs.gradients.iter().map(slope).collect();
        let mut wanted = Vec::new();
        for (&(field, axis), slope) in needs.gradients.iter().zip(&slopes) {
            let may_be_shared =
                matches!(slope, Slope::Balanced(_)) && !rival_sides(problem, field, side).is_empty();
            let axes = if matches!(slope, Slope::FromNodes) || may_be_shared {
                axis..axis + 1
            } else {
                0..usize::from(is_curved) * mesh.dimension
            };
            wanted.extend(axes.map(|axis| (field, axis)));
        }
        wanted.sort();
        wanted.dedup();
        let fields = wanted.chunk_by(|a, b| a.0 == b.0).map(|of| of[0].0).filter(|_| is_curved);
        let on_wall = fields.map(|field| (field, WallSlopes::new(problem, field, facets.iter()))).collect();
        let derivatives = Derivatives::new(mesh, wanted)
            .with_means(mesh, |(field, along)| along != flux.axis && stream_functions.contains(&field));
        Some(Self {
            purpose,
            partials,
            scratch: lens.map(|len| vec![0.0; len]),
            axis: flux.axis,
            facets,
            sites,
            rows,
            kernel,
            needs,
            slopes,
            derivatives,
            on_wall,
        })
    }

    fn data(&mut self) -> impl Iterator<Item = &mut Sampled> {
        self.slopes.iter_mut().flat_map(|slope| match slope {
            Slope::Given(data) => &mut data[..],
            Slope::Balanced(balanced) => std::slice::from_mut(&mut balanced.diffusion),
            _ => &mut [],
        })
    }

    pub fn expire(&mut self) {
        self.data().for_each(Sampled::expire);
    }

    /// Takes in the `rates` of the balanced fields, of which the held nodes lack their diffusion and their source.
    pub fn take_balances(&mut self, shared: &Shared, rates: &[f64]) {
        for (&(field, _), slope) in self.needs.gradients.iter().zip(&mut self.slopes) {
            let Slope::Balanced(balanced) = slope else { continue };
            for (gain, facet) in balanced.gains.iter_mut().zip(&self.facets) {
                let entry = shared.layout.entry(field, facet.node);
                *gain = finite_or_zero(rates[entry] + shared.held_rates[entry]);
            }
        }
    }

    /// Writes the arguments of one block to the scratch.
    fn gather(&mut self, shared: &Shared, span: &Span) {
        let (mesh, [values, gradients, ..], facets) =
            (&shared.mesh, &mut self.scratch, &self.facets[span.range()]);
        for &field in &self.needs.values {
            values[field * BLOCK..]
                .iter_mut()
                .zip(span.range())
                .for_each(|(value, at)| *value = self.sites.value_of(field, shared.field(field), at));
        }
        for ((&(field, axis), slope), out) in
            self.needs.gradients.iter().zip(&self.slopes).zip(gradients.chunks_mut(BLOCK))
        {
            let on_wall = self.on_wall.iter().find(|(own, _)| *own == field);
            for ((out, facet), at) in out.iter_mut().zip(facets).zip(span.range()) {
                let across = match slope.at(at) {
                    Slope::FromNodes => None,
                    Slope::Zero => Some(0.0),
                    Slope::Given(data) => Some(Robin { data, field, u: shared.field(field) }.slope(at)),
                    Slope::Balanced(balanced) => Some(balanced.per_gain(at) * balanced.gains[at]),
                };
                let (of_across, of_gradient) = shares(facet, axis, across.is_some());
                *out = across.map_or(0.0, |across| of_across * across)
                    + match on_wall.filter(|_| facet.is_curved) {
                        Some((_, slopes)) => of_gradient.dot(&slopes.at(at, shared.field(field))),
                        None if across.is_some() => 0.0,
                        None => {
                            let number = self.derivatives.wanted.partition_point(|&of| of < (field, axis));
                            self.derivatives.at_node(mesh, number, shared.smooth_values(), facet.node)
                        }
                    };
            }
        }
    }

    /// Calls `visit(row, facet, inflow)`.
    pub fn for_each(&mut self, shared: &Shared, mut visit: impl FnMut(usize, &Facet, f64)) -> Result<()> {
        self.data().try_for_each(|part| part.refresh(shared.t, &shared.values).map(drop))?;
        self.kernel.set_time(shared.t);
        for block in 0..self.sites.lattice.block_count() {
            let span = self.sites.lattice.block(block);
            self.gather(shared, &span);
            let [values, gradients, results, scratch] = &mut self.scratch;
            let at =
                Arguments { values: Strided::in_blocks(values), gradients: Strided::in_blocks(gradients) };
            self.kernel.evaluate(&Block::new(span, at), scratch, results);
            for &(result, row) in &self.rows {
                for (facet, flux) in self.facets[span.range()].iter().zip(&results[result * BLOCK..]) {
                    visit(row, facet, flux * facet.normal[self.axis] * facet.area);
                }
            }
        }
        Ok(())
    }

    /// As [`BalanceTerms::linearise`](super::balance::BalanceTerms::linearise).
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        shared: &Shared,
        rate_of: impl Fn(usize) -> [Change; 2],
    ) {
        self.partials.prepare(into.t, &into.sizes);
        self.data().for_each(|data| data.differentiate(into.t, &into.sizes));
        self.derivatives.take_in(shared.smooth_values());
        // Every rank makes these, whether it has facets or not.
        self.derivatives.wanted.iter().for_each(|&of| _ = into.derivative_on_face(of, self.axis));
        for block in 0..self.sites.lattice.block_count() {
            let span = self.sites.lattice.block(block);
            self.gather(shared, &span);
            let mut scratch = std::mem::take(&mut self.scratch[3]);
            let at = Arguments {
                values: Strided::in_blocks(&self.scratch[0]),
                gradients: Strided::in_blocks(&self.scratch[1]),
            };
            self.partials.for_each(&Block::new(span, at), &mut scratch, &mut |entry, slopes| {
                let Partial { result, by } = self.partials.entries[entry];
                let Some(&(_, row)) = self.rows.iter().find(|row| row.0 == result) else { return };
                for (site, slope) in span.range().zip(slopes).filter(|(_, slope)| **slope != 0.0) {
                    let facet = &self.facets[site];
                    let place = (rate_of(row)[usize::from(self.purpose == Purpose::Open)], facet.node);
                    let weight =
                        slope * facet.normal[self.axis] * facet.area * shared.inverse_volumes[facet.node];
                    match by {
                        Argument::Value(field) => into.add_at_site(place, weight, field, (&self.sites, site)),
                        Argument::Global(number) => into
                            .global(number)
                            .into_iter()
                            .for_each(|global| into.add_at(place, weight, global.at_node(0))),
                        Argument::Gradient(number) => {
                            self.add_slope_change(into, shared, (place, weight), [number, site], &rate_of)
                        }
                    }
                }
            });
            self.scratch[3] = scratch;
        }
    }

    /// Adds `weight` times the change of the derivative with this `number` at a `site`.
    fn add_slope_change(
        &self,
        into: &mut Linearisation,
        shared: &Shared,
        (place, weight): ((Change, usize), f64),
        [number, site]: [usize; 2],
        rate_of: impl Fn(usize) -> [Change; 2],
    ) {
        let ((field, axis), slope, facet) =
            (self.needs.gradients[number], self.slopes[number].at(site), &self.facets[site]);
        let is_given = !matches!(slope, Slope::FromNodes);
        let (of_across, of_gradient) = shares(facet, axis, is_given);
        match slope {
            Slope::Given(data) => Robin { data, field, u: shared.field(field) }.add_change(
                into,
                place,
                weight * of_across,
                site,
            ),
            Slope::Balanced(balanced) => {
                let weight = weight * of_across * balanced.per_gain(site);
                into.add_at(place, weight, rate_of(field)[0].at_node(facet.node));
                balanced.diffusion.add_change(
                    into,
                    place,
                    -weight * balanced.gains[site] / balanced.diffusion.values[site],
                    site,
                );
            }
            _ => {}
        }
        match self.on_wall.iter().find(|(own, _)| *own == field && facet.is_curved) {
            Some((_, slopes)) => {
                let ((node, stencil), value) = (slopes.stencil(site), into.value(field));
                for (other, weights) in stencil {
                    into.add_at(
                        place,
                        weight * of_gradient.dot(weights),
                        value.at_node(*other).less(node).only_in(Form::Exact),
                    );
                }
                for along in (0..shared.mesh.dimension).filter(|&along| of_gradient[along] != 0.0) {
                    let entry = into.derivative_on_face((field, along), self.axis).at_node(facet.node);
                    into.add_at(place, weight * of_gradient[along], entry.only_in(Form::Compact));
                }
            }
            None if is_given => {}
            None => {
                let entry = into.derivative_on_face((field, axis), self.axis).at_node(facet.node);
                into.add_at(place, weight, entry);
            }
        }
    }
}

/// The derivative along an `axis` at a facet, as a multiple of that across the wall if that `is_given`, and of the gradient.
fn shares(facet: &Facet, axis: usize, is_given: bool) -> (f64, Vector) {
    let normal = Vector::from(facet.normal);
    let of_across = if is_given { normal[axis] / normal.norm_squared() } else { 0.0 };
    (of_across, Vector::ith(axis, 1.0) - of_across * normal)
}
