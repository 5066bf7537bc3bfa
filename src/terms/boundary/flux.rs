//! Sides with a flux condition. Each gives its nodes the inflow `supply - transfer * u`,
//! of which `transfer` goes into the matrix.

use super::conduction::{Conduction, is_isotropic};
use super::facets::{facet_sites, facets_on};
use crate::error::Result;
use crate::grid::{Facet, Mesh};
use crate::linearisation::{Change, Linearisation};
use crate::problem::Argument;
use crate::problem::{Coefficient, Condition, Problem, Profiles, SharedFunction, SideGroup};
use crate::space::{Means, NodeSet};
use crate::terms::ramp::Ramp;
use crate::terms::sampled::{Label, Sampled};

/// The facets under one condition.
pub(super) struct Wall {
    field: usize,
    /// The node of each facet. So many come first and are solved for; the others count only in the budget.
    nodes: Vec<usize>,
    free: usize,
    pub supply: Vec<f64>,
    /// Empty if it is zero for good.
    pub transfer: Vec<f64>,
    areas: Vec<f64>,
    facets: Vec<Facet>,
    law: Law,
}

enum Law {
    Inflow { rate: Box<Sampled>, slope: Box<Sampled> },
    NonlinearInflow(Box<Sampled>),
    Robin { data: Box<[Sampled; 3]>, conduction: Conduction },
}

impl Wall {
    /// `None` if the condition lets nothing diffuse in or out. The run starts at time `t`, with `typical` values of the fields.
    pub fn new(
        problem: &Problem,
        number: usize,
        group: &SideGroup,
        fixed: &NodeSet,
        (t, typical): (f64, &[f64]),
    ) -> Result<Option<Self>> {
        let (mesh, field) = (&problem.mesh, &problem.fields[number]);
        let is_robin = matches!(group.condition, Condition::Robin { .. });
        let is_oblique = is_robin
            && (!field.diffusion.coupled_axes().is_empty() || !is_isotropic(problem, field, &group.sides));
        let has_plain_b =
            !matches!(&group.condition, Condition::Robin { b, .. } if b.constant().is_none_or(|b| b == 0.0));
        let is_closed =
            group.condition.plain_flux().is_some_and(Coefficient::is_zero) && has_plain_b && !is_oblique;
        if is_closed || matches!(group.condition, Condition::Value(_)) {
            return Ok(None);
        }
        let data =
            [group.condition.functions(), field.diffusion.entries().map(Coefficient::function).collect()]
                .concat();
        let mut facets = facets_on(
            mesh,
            &group.sides,
            !is_oblique && data.iter().all(|function| !function.needs().may_jump),
        );
        let is_held = |facet: &Facet| fixed.contains(mesh.lattice.index(facet.node));
        // In the corner of a plain box of degree 1, a held node's share of the flux goes to the side that holds it.
        facets.retain(|facet| !is_held(facet) || mesh.has_pieces() || mesh.is_high_order());
        facets.sort_by_key(is_held);
        let free = facets.partition_point(|facet| !is_held(facet));
        let (nodes, areas): (Vec<usize>, Vec<f64>) =
            facets.iter().map(|facet| (facet.node, facet.area)).unzip();

        let label = Label {
            key: field.key(&format!("boundary.{}", group.stated_for)),
            what: format!("the condition of `{}` on `{}`", field.name, group.stated_for),
        };
        let sample = |function: SharedFunction| {
            let sites = facet_sites(problem, facets.iter(), false);
            let means = Means::on_facets(mesh, &problem.profiles(&function, t, typical), &facets, |site| {
                sites.point(site)
            });
            let means =
                mesh.ranks().agree(means.map_err(|pole| pole.refuse(label.key.clone(), &label.what)))?;
            Result::<_>::Ok(Sampled::new(&function, problem, sites, label.clone()).with_means(means))
        };
        let law = match &group.condition {
            Condition::Value(_) => return Ok(None),
            Condition::Inflow { rate, slope } => {
                Law::Inflow { rate: sample(rate.function())?.into(), slope: sample(slope.function())?.into() }
            }
            Condition::NonlinearInflow(inflow) => Law::NonlinearInflow(sample(inflow.clone())?.into()),
            Condition::Robin { a, b, g } => Law::Robin {
                data: Box::new([sample(a.function())?, sample(b.function())?, sample(g.function())?]),
                conduction: Conduction::new(problem, number, &facets, is_oblique),
            },
        };
        let transfer = if group.condition.plain_flux().is_some() { Vec::new() } else { areas.clone() };
        Ok(Some(Self { field: number, supply: areas.clone(), transfer, nodes, free, areas, facets, law }))
    }

    pub fn free_nodes(&self) -> &[usize] {
        &self.nodes[..self.free]
    }

    /// Whether the transfer stands for a loss at points on a curved wall, which the matrix takes at their nodes.
    fn has_displaced_transfer(&self) -> bool {
        !self.transfer.is_empty()
            && !matches!(self.law, Law::NonlinearInflow(_))
            && self.supplier().sites.has_blends()
    }

    /// What a facet loses besides, if the field is `u`.
    fn displaced_loss(&self, at: usize, u: &[f64]) -> f64 {
        self.transfer[at] * (self.supplier().sites.value_of(self.field, u, at) - u[self.nodes[at]])
    }

    pub fn take_ramps(&mut self, ramps: &[Ramp]) {
        if let Law::Inflow { rate: data, .. } | Law::NonlinearInflow(data) = &mut self.law {
            data.take_ramps(ramps);
        }
    }

    pub fn expire(&mut self) {
        match &mut self.law {
            Law::Inflow { rate, slope } => [rate, slope].into_iter().for_each(|data| data.expire()),
            Law::NonlinearInflow(inflow) => inflow.expire(),
            Law::Robin { data, conduction } => {
                data.iter_mut().for_each(Sampled::expire);
                conduction.expire();
            }
        }
    }

    pub fn for_each_inflow(&self, u: &[f64], mut visit: impl FnMut(&Facet, f64)) {
        for (at, facet) in self.facets.iter().enumerate() {
            visit(
                facet,
                self.supply[at] - self.transfer.get(at).map_or(0.0, |transfer| transfer * u[facet.node]),
            );
        }
    }

    /// The data that say how much comes in.
    pub fn supplier(&self) -> &Sampled {
        match &self.law {
            Law::Inflow { rate: data, .. } | Law::NonlinearInflow(data) => data,
            Law::Robin { data, .. } => &data[2],
        }
    }

    /// Calls `visit(node, [right, used])` with what those data give each facet at time `t`: by means that are laid out
    /// anew for these `profiles`, and as the run takes them.
    pub fn compare_means(
        &self,
        mesh: &Mesh,
        profiles: &Profiles,
        t: f64,
        mut visit: impl FnMut(usize, [f64; 2]),
    ) {
        let data = self.supplier();
        let fresh =
            Means::on_facets(mesh, profiles, &self.facets, |site| data.sites.point(site)).unwrap_or_default();
        for (site, (&node, area)) in self.nodes.iter().zip(&self.areas).enumerate() {
            visit(node, [Some(&fresh), None].map(|means| area * data.value_with(means, t, site)));
        }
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
        self.has_displaced_transfer()
            || match &self.law {
                Law::Inflow { rate: data, .. } | Law::NonlinearInflow(data) => !data.needs.values.is_empty(),
                Law::Robin { data, conduction } => {
                    conduction.reads_solution() || !data[2].needs.values.is_empty()
                }
            }
    }

    /// Brings `supply` and `transfer` to time `t` and to `state`, in which `u` is the wall's field.
    pub fn update(&mut self, t: f64, state: &[f64], u: &[f64]) -> Result<()> {
        let (field, is_displaced) = (self.field, self.has_displaced_transfer());
        let Self { nodes, supply, transfer, areas, law, .. } = self;
        let set = |values: &mut [f64], value: &dyn Fn(usize) -> f64| {
            (0..values.len()).for_each(|i| values[i] = value(i))
        };
        match law {
            Law::Inflow { rate, slope } => {
                if rate.refresh(t, state)? | slope.refresh(t, state)? | is_displaced {
                    set(supply, &|i| areas[i] * rate.values[i]);
                    set(transfer, &|i| -areas[i] * slope.values[i]);
                }
            }
            Law::NonlinearInflow(inflow) => {
                inflow.refresh(t, state)?;
                inflow.differentiate(t, &inflow.field_sizes());
                let own_slope = |i| {
                    inflow
                        .slopes_at(i)
                        .find(|(by, _)| *by == Argument::Value(field))
                        .map_or(0.0, |(_, slope)| slope)
                };
                // An inflow that grows with u stays out of the matrix, which it would make indefinite.
                set(transfer, &|i| areas[i] * (-own_slope(i)).max(0.0));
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
                conduction.add_oblique(state, supply);
                set(transfer, &|i| conduction.normal[i] * a.values[i] / b.values[i]);
            }
        }
        for at in (0..self.nodes.len()).filter(|_| is_displaced) {
            self.supply[at] -= self.displaced_loss(at, u);
        }
        Ok(())
    }

    /// Adds the change of the inflow at the `state` of the last update to `rate`, over the `volume` of each node.
    pub fn linearise(
        &mut self,
        into: &mut Linearisation,
        state: &[f64],
        rate: Change,
        volume: impl Fn(usize) -> f64,
    ) {
        let Self { field, nodes, free, areas, law, .. } = self;
        let (u, t) = (into.layout.part(state, *field), into.t);
        let sites = || {
            nodes[..*free].iter().enumerate().map(|(site, &node)| (site, (rate, node), volume(node).recip()))
        };
        match law {
            Law::Inflow { rate: given, slope } => {
                [&mut *given, slope].into_iter().for_each(|data| data.differentiate(t, &into.sizes));
                for (site, place, per_volume) in sites() {
                    let weight = per_volume * areas[site];
                    given.add_change(into, place, weight, site);
                    slope.add_change(into, place, weight * slope.sites.value_of(*field, u, site), site);
                    into.add_at_site(place, weight * slope.values[site], *field, (&slope.sites, site));
                }
            }
            Law::NonlinearInflow(inflow) => {
                inflow.differentiate(t, &into.sizes);
                sites().for_each(|(site, place, per_volume)| {
                    inflow.add_change(into, place, per_volume * areas[site], site)
                });
            }
            Law::Robin { data, conduction } => {
                data.iter_mut().for_each(|data| data.differentiate(t, &into.sizes));
                let robin = Robin { data, field: *field, u };
                sites().for_each(|(site, place, per_volume)| {
                    robin.add_change(into, place, per_volume * conduction.normal[site], site)
                });
                let place =
                    |site: usize| (site < *free).then(|| ((rate, nodes[site]), volume(nodes[site]).recip()));
                conduction.linearise(into, (state, *field), |site| robin.slope(site), place);
            }
        }
    }
}

/// The `a`, `b` and `g` of a condition `a u + b du/dn = g` on the field `u`.
#[derive(Clone, Copy)]
pub(in crate::terms) struct Robin<'a> {
    pub data: &'a [Sampled; 3],
    pub field: usize,
    pub u: &'a [f64],
}

impl Robin<'_> {
    fn value(self, site: usize) -> f64 {
        self.data[0].sites.value_of(self.field, self.u, site)
    }

    /// The outward derivative at a `site`.
    pub fn slope(self, site: usize) -> f64 {
        let [a, b, g] = self.data.each_ref().map(|part| part.values[site]);
        (g - a * self.value(site)) / b
    }

    /// Adds `weight` times the change of that, once the data are differentiated.
    pub fn add_change(self, into: &mut Linearisation, place: (Change, usize), weight: f64, site: usize) {
        let (weight, a) = (weight / self.data[1].values[site], &self.data[0]);
        into.add_at_site(place, -weight * a.values[site], self.field, (&a.sites, site));
        for (part, factor) in self.data.iter().zip([-self.value(site), -self.slope(site), 1.0]) {
            part.add_change(into, place, weight * factor, site);
        }
    }
}
