//! Sorts the terms of each equation into `d/dt S = div F + f`. Diffusion, a velocity and a plain source go to their
//! own kernels, and only what is left is evaluated as a general term.

mod arrangement;
mod inner;
mod print;
mod reads;
mod roots;
mod sign;
mod storage;
mod transport;

use std::collections::BTreeSet;

use self::inner::InnerNodes;
use super::calculus::Space;
use super::graph::{Depends, Graph, Node, NodeId};
use super::scope::Scope;
use crate::grid::Mesh;
use crate::problem::{Advection, Equation, FieldDraft, General, Reads};

/// The reading of all equations of a problem.
pub(crate) struct Reading<'a> {
    graph: &'a mut Graph,
    space: Space,
    mesh: &'a Mesh,
    names: Vec<String>,
    /// What the equation of each field reads, if it has one.
    reads: Vec<Option<Reads>>,
    inner: Vec<InnerNodes>,
    rows: Vec<Row>,
    densities: BTreeSet<usize>,
}

/// The terms of a field, or of an inner quantity, that have no kernel of their own.
#[derive(Clone, Copy)]
struct Row {
    number: usize,
    /// As it is evaluated between two nodes.
    flux: [NodeId; 3],
    local: NodeId,
    /// Whether its flux may need upwinding.
    upwinds: bool,
}

/// What the conditions of a field say of how to read its equation.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stated {
    pub has_inflow: bool,
    /// For each end of each axis, whether it has a `value` or an `inflow`.
    pub is_fed: [[bool; 2]; 3],
}

/// The source of a field, and the number by which its equation was divided.
pub(crate) struct Sorted {
    pub source: NodeId,
    pub divisor: f64,
    /// The sign with which a term on the right of the `=` adds to the source.
    pub sign: f64,
    /// The factor on the field's time derivative, if that is all its storage and depends on the position alone.
    pub capacity: Option<NodeId>,
    /// The whole flux, with no factor divided out.
    pub flux: [NodeId; 3],
}

impl<'a> Reading<'a> {
    /// Each field has a name, and perhaps an equation as the difference of its sides.
    pub fn new(scope: &'a mut Scope, mesh: &'a Mesh, fields: &[(&str, Option<NodeId>)]) -> Self {
        Self {
            reads: fields.iter().map(|(_, root)| root.map(|root| scope.graph.reads(root))).collect(),
            names: fields.iter().map(|(name, _)| (*name).to_owned()).collect(),
            space: scope.space,
            graph: &mut scope.graph,
            mesh,
            inner: Vec::new(),
            rows: Vec::new(),
            densities: BTreeSet::new(),
        }
    }

    /// Reads the equation of one field into its `draft`, or says what is wrong with it.
    pub fn read(
        &mut self,
        field: usize,
        root: NodeId,
        stated: Stated,
        draft: &mut FieldDraft,
    ) -> Result<Sorted, String> {
        let (known_inner, mut lines) = (self.inner.len(), Vec::new());
        let mut form = self.arrange(field, root, stated)?;
        draft.storage = self.storage(field, &form.storage, &mut lines);

        let capacity = self
            .sole_capacity(field, &form.storage)
            .filter(|&id| self.graph.depends[id] == Depends::POSITION);
        let speeds = self.speeds(field, &form);
        let has_flux = form.flux.map(|component| !self.graph.is_zero(component));
        let order = form.flux.iter().map(|&component| self.graph.orders[component] + 1).max().unwrap_or(0);
        let flux = self.take_transport(field, form.flux, draft, &mut lines);
        let mut local = self.at_nodes(form.local);
        if !self.reads_inner(local) {
            (form.source, local) = (self.graph.plus(form.source, local), self.graph.zero());
        }
        let row =
            Row { number: field, flux, local, upwinds: order <= 2 && draft.advection == Advection::Limited };
        self.describe(row, form.source, known_inner, &mut lines);
        self.rows.push(row);

        draft.equation = Some(Equation {
            lines,
            divisor: form.divisor,
            reads: self.reads[field].clone().unwrap_or_default(),
            stored_fields: form.storage.fields,
            has_flux,
            is_divergence_form: form.is_divergence_form,
            speeds,
            drifts: self.drifts(field, form.source),
        });
        let by = self.graph.constant(form.divisor);
        Ok(Sorted {
            flux: form.flux.map(|component| self.graph.times(by, component)),
            source: form.source,
            divisor: form.divisor,
            sign: if form.is_turned { -1.0 } else { 1.0 },
            capacity,
        })
    }

    /// The general terms of all equations.
    pub fn finish(mut self) -> General {
        let rows = std::mem::take(&mut self.rows);
        General {
            inner: self.inner_quantities(&rows),
            rows: self.balance(&rows),
            watched: self.watched(&rows),
            densities: self.densities,
        }
    }

    fn value(&mut self, field: usize) -> NodeId {
        self.graph.add(Node::Value { field })
    }
}
