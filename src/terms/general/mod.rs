//! The terms that have no kernel of their own: any flux, nested derivatives, and any storage.

mod balance;
mod columns;
mod edge_function;
mod edges;
mod elements;
mod nodes;
mod storage;
mod upwinding;
mod walls;

use std::sync::Arc;

use self::balance::BalanceTerms;
use self::storage::StorageTerms;
use super::field::FieldTerms;
use super::term::Dependence;
use crate::compute::{SharedMax, copy, update};
use crate::error::Result;
use crate::grid::{Facet, Layout, Mesh, WIDEST_HALO};
use crate::linearisation::{Change, Factors, Linearisation};
use crate::problem::{General, Problem};
use crate::space::{Extended, NodeSet, Weights};

pub(crate) struct GeneralTerms {
    shared: Shared,
    /// Each with whether it is an unknown of the preconditioner.
    inner: Vec<(BalanceTerms, bool)>,
    rows: BalanceTerms,
    storage: StorageTerms,
    spare: Vec<f64>,
    /// The [balanced](walls::balanced_fields) fields.
    pub(super) balanced: Vec<usize>,
}

/// What all of these terms read.
struct Shared {
    mesh: Arc<Mesh>,
    layout: Layout,
    /// Zero inside holes.
    inverse_volumes: Vec<f64>,
    in_holes: NodeSet,
    t: f64,
    /// The fields and then the inner quantities, as last taken in.
    values: Vec<f64>,
    /// What derivatives and the fluxes on edges read in their place.
    extended: Extended,
    /// If any field is balanced, a state with what diffusion and the source give the nodes that hold such a one.
    held_rates: Vec<f64>,
    /// For each field, its typical storage for a unit of itself. That is zero if its equation has none.
    capacities: Vec<f64>,
    /// One more than a field whose flux has had complex wave speeds, or zero.
    elliptic: SharedMax,
}

impl Shared {
    fn smooth_values(&self) -> &[f64] {
        self.extended.last_or(&self.values)
    }

    fn smooth_field(&self, number: usize) -> &[f64] {
        &self.smooth_values()[number * self.mesh.len()..][..self.mesh.len()]
    }

    /// Takes in that the `values` have changed.
    fn extend(&mut self) {
        self.extended.take_in(&self.values);
    }

    fn field(&self, number: usize) -> &[f64] {
        &self.values[number * self.mesh.len()..][..self.mesh.len()]
    }
}

impl GeneralTerms {
    pub(super) fn expire(&mut self) {
        self.inner.iter_mut().map(|(terms, _)| terms).chain([&mut self.rows]).for_each(BalanceTerms::expire);
    }

    pub(super) fn dependence(problem: &Problem) -> Dependence {
        let Some(general) = &problem.general else { return Dependence::default() };
        let stored = problem.fields.iter().flat_map(|field| field.storage.terms()).map(|term| &term.function);
        let time = general.functions().chain(stored).any(|function| function.needs().time);
        let may_upwind = general.rows.fluxes.iter().any(|flux| !flux.on_edges.needs().values.is_empty());
        Dependence { time, halo: if may_upwind { WIDEST_HALO } else { 1 } }
    }

    /// The run starts at time `t` from `state`, in which the fields have these `typical` values.
    pub(super) fn new(
        problem: &Problem,
        general: &General,
        fields: &[FieldTerms],
        (t, typical): (f64, &[f64]),
        state: &[f64],
    ) -> Result<Self> {
        let (mesh, count) = (&problem.mesh, problem.fields.len());
        let typical = [typical, &vec![1.0; general.inner.len()]].concat();
        let (volumes, mut inverse_volumes) = (Weights::volumes(mesh), vec![0.0; mesh.len()]);
        mesh.lattice.fill(&mut inverse_volumes, |index| {
            Some(volumes.at(index).recip()).filter(|inverse| inverse.is_finite()).unwrap_or(0.0)
        });
        let inner = general.inner.iter().map(|inner| {
            Ok((
                BalanceTerms::new(problem, &inner.balance, fields, &[], (t, &typical), false)?,
                inner.is_unknown,
            ))
        });
        let balanced = walls::balanced_fields(problem, &general.rows.fluxes);
        let mut terms = Self {
            inner: inner.collect::<Result<_>>()?,
            rows: BalanceTerms::new(problem, &general.rows, fields, &balanced, (t, &typical), true)?,
            storage: StorageTerms::new(problem, (t, &typical))?,
            spare: vec![0.0; mesh.len()],
            shared: Shared {
                mesh: mesh.clone(),
                layout: problem.layout(),
                inverse_volumes,
                in_holes: NodeSet::new(&mesh.lattice, mesh.nodes_in_holes()),
                t,
                values: vec![0.0; (count + general.inner.len()) * mesh.len()],
                extended: Extended::of_state(problem),
                held_rates: if balanced.is_empty() { Vec::new() } else { problem.layout().zeros() },
                capacities: vec![1.0; count],
                elliptic: SharedMax::default(),
            },
            balanced,
        };
        terms.take_in(t, state)?;
        let mut capacities = problem.layout().zeros();
        terms.storage.write_capacities(&terms.shared, &typical[..count], true, &mut capacities);
        terms.shared.layout.clone().magnitudes(&capacities, &mut terms.shared.capacities);
        Ok(terms)
    }

    /// A field whose waves have had complex speeds and no diffusion, in some linearisation since the last call.
    pub fn take_elliptic(&mut self) -> Option<usize> {
        (self.shared.mesh.ranks().max(self.shared.elliptic.take()) as usize).checked_sub(1)
    }

    pub fn capacity(&self, field: usize) -> f64 {
        self.shared.capacities[field]
    }

    /// Takes in the state that the other methods work on.
    pub fn take_in(&mut self, t: f64, u: &[f64]) -> Result<()> {
        let Self { shared, inner, spare, .. } = self;
        let (len, fields) = (shared.mesh.len(), shared.layout.len());
        shared.t = t;
        copy(&mut shared.values[..fields], &u[..fields]);
        shared.extend();
        for (number, (balance, _)) in (shared.layout.components()..).zip(inner) {
            update(spare, [], |_, []| 0.0);
            balance.add(shared, &[], number, spare)?;
            shared.in_holes.fill(&shared.mesh.lattice, spare, 0.0);
            shared.mesh.slab.exchange(spare);
            copy(&mut shared.values[number * len..][..len], spare);
            shared.extend();
        }
        Ok(())
    }

    /// Room for what diffusion and the source give the held nodes of the balanced fields, as a state.
    pub(super) fn held_rates(&mut self) -> &mut [f64] {
        &mut self.shared.held_rates
    }

    /// Gives the inner quantities their changes, which the other terms then read.
    pub(super) fn linearise_inner(&mut self, into: &mut Linearisation, per_volume: Factors) {
        for (balance, is_unknown) in &mut self.inner {
            let sum = into.open();
            balance.linearise(into, &self.shared, &[], |_| [sum; 2], per_volume);
            into.close_shared(sum);
            into.inner.push(sum);
            if *is_unknown {
                into.make_unknown(sum);
            }
        }
    }

    /// Adds the change of the terms on the right to the `rates`, as [`BalanceTerms::linearise`] has them.
    pub(super) fn linearise(
        &mut self,
        into: &mut Linearisation,
        fields: &[FieldTerms],
        rates: [&[Change]; 2],
        per_volume: Factors,
    ) {
        self.rows.linearise(into, &self.shared, fields, |row| rates.map(|all| all[row]), per_volume);
    }

    /// Adds the change of what [`Self::add_storage_change`] adds for this `origin`, or for the state itself.
    pub fn linearise_storage(&mut self, into: &mut Linearisation, origin: Option<&[f64]>) {
        self.storage.linearise(into, &self.shared, origin);
    }

    pub fn storage_depends_on_origin(&self) -> bool {
        self.storage.depend_on_origin()
    }

    pub fn storage_reads_time(&self) -> bool {
        self.storage.reads_time
    }

    /// Replaces the `r` of a stage in `rhs` so that `x - r` is the change of each field's storage over its one of the `capacities`,
    /// where `x` is the state that was taken in. No field may have more than one term of storage, and that of itself.
    pub fn fold_storage(&mut self, stored: &[f64], capacities: &[f64], rhs: &mut [f64]) {
        self.storage.fold(&self.shared, stored, capacities, rhs);
    }

    /// Whether what [`Self::write_capacities`] writes may change in a run.
    pub fn capacities_evolve(&self) -> bool {
        self.storage.evolve()
    }

    /// Writes the most that each equation stores of a unit of any field, at the own nodes. The components have these `sizes`.
    pub fn write_capacities(&mut self, sizes: &[f64], out: &mut [f64]) {
        self.storage.write_capacities(&self.shared, sizes, false, out);
    }

    /// Writes the factor on each field's own time derivative with its sign, at the own nodes.
    pub fn write_factors(&mut self, out: &mut [f64]) {
        self.storage.write_factors(&self.shared, out);
    }

    /// Adds the terms on the right of the equations, at the own nodes.
    pub(super) fn add_rate(&mut self, fields: &[FieldTerms], out: &mut [f64]) -> Result<()> {
        self.rows.add(&self.shared, fields, 0, out)
    }

    /// Calls `visit(field, facet, inflow)` with the part of those that crosses the sides.
    pub(super) fn for_each_wall_flux(&mut self, visit: impl FnMut(usize, &Facet, f64)) -> Result<()> {
        self.rows.for_each_wall_flux(&self.shared, visit)
    }

    /// Adds `factor` times the quantities that are stored in conservative form.
    pub fn add_stored(&mut self, factor: f64, out: &mut [f64]) {
        self.storage.add_stored(&self.shared, None, factor, out);
    }

    /// The same in the state `u` at time `t`.
    pub fn add_stored_in(&mut self, (t, u): (f64, &[f64]), factor: f64, out: &mut [f64]) -> Result<()> {
        let is_ready = self.inner.is_empty() && self.shared.mesh.cuts.is_none();
        if !is_ready {
            self.take_in(t, u)?;
        }
        self.storage.add_stored(&self.shared, is_ready.then_some((t, u)), factor, out);
        Ok(())
    }

    /// Adds `factor` times the change of the storage since a state `origin`, at which those quantities were `stored`.
    pub fn add_storage_change(&mut self, [origin, stored]: [&[f64]; 2], factor: f64, out: &mut [f64]) {
        self.storage.add_change(&self.shared, [origin, stored], factor, out);
    }
}
