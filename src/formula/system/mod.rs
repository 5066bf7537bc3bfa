//! Rewrites the equations and conditions as they were stated into those that the core takes: real and scalar, of first order in time,
//! of at most second order between sides, and with each condition as a value, a slope or an inflow of one field.

mod conditions;
mod counting;
mod jets;
mod orders;
mod parts;
mod rates;
mod walls;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::Scope;
use super::calculus::Space;
use super::graph::{Graph, Node, NodeId};
use crate::grid::{Mesh, Side};
use crate::problem::{Condition, Purpose};

/// A condition on one real, scalar field.
#[derive(Clone)]
pub(crate) enum Law {
    Value(NodeId),
    /// The `a`, `b` and `g` of `a u + b du/dn = g`.
    Robin([NodeId; 3]),
    Inflow(NodeId),
    /// This is zero. None is left after the rewriting.
    Equation(NodeId),
    /// One of closures.
    Given(Condition),
}

impl Law {
    pub fn nodes(&self) -> &[NodeId] {
        match self {
            Self::Value(id) | Self::Inflow(id) | Self::Equation(id) => std::slice::from_ref(id),
            Self::Robin(parts) => parts,
            Self::Given(_) => &[],
        }
    }

    fn try_map<E>(&self, mut f: impl FnMut(NodeId) -> Result<NodeId, E>) -> Result<Self, E> {
        Ok(match *self {
            Self::Value(id) => Self::Value(f(id)?),
            Self::Robin([a, b, g]) => Self::Robin([f(a)?, f(b)?, f(g)?]),
            Self::Inflow(id) => Self::Inflow(f(id)?),
            Self::Equation(id) => Self::Equation(f(id)?),
            Self::Given(_) => self.clone(),
        })
    }

    pub fn is_value(&self) -> bool {
        matches!(self, Self::Value(_) | Self::Given(Condition::Value(_)))
    }

    pub fn is_inflow(&self) -> bool {
        matches!(
            self,
            Self::Inflow(_) | Self::Given(Condition::Inflow { .. } | Condition::NonlinearInflow(_))
        )
    }
}

#[derive(Clone)]
pub(crate) struct Clause {
    pub field: usize,
    pub side: Side,
    /// That side, or `all`.
    pub stated_for: Side,
    pub law: Law,
    /// The number of the statement that it comes from.
    pub source: usize,
}

/// What a refusal points to.
#[derive(Clone, Copy)]
pub(crate) enum Blame {
    /// That of a field that was declared, by the number of a part.
    Equation(usize),
    /// The conditions of such a field as a whole.
    Boundary(usize),
    Statement(usize),
}

type Outcome<T> = Result<T, (Blame, String)>;

/// One real, scalar field.
pub(crate) struct Unknown {
    /// The part of a declared field that it serves, which may be itself.
    pub owner: usize,
    pub purpose: Purpose,
    /// The parts of the same vector or complex field.
    pub whole: Range<usize>,
    /// The difference of the sides of its equation, if it has one.
    pub root: Option<NodeId>,
    /// The declared field whose equation that is, if it is not the owner's.
    pub lender: Option<usize>,
}

#[derive(Default)]
pub(crate) struct System {
    pub unknowns: Vec<Unknown>,
    pub clauses: Vec<Clause>,
    /// The conditions on the slope of a field that has another condition on the same side.
    pub slopes: Vec<Clause>,
    /// Whether the conditions differ from those that were stated.
    pub is_rewritten: bool,
}

/// What later formulas need to know of the rewriting.
#[derive(Default)]
pub(super) struct Rewrites {
    /// For each field whose time derivative is a field, that one.
    rates: BTreeMap<usize, usize>,
    /// The fields whose rate follows from their equation at each moment.
    of_first_order: BTreeSet<usize>,
    /// Each expression that has become a field.
    named: Vec<(NodeId, usize)>,
    /// The field whose row has the equation of another.
    moved: BTreeMap<usize, usize>,
    /// The flux of each row, and the conditions, for the derivative of `flux`.
    pub fluxes: Vec<[NodeId; 3]>,
    pub clauses: Vec<Clause>,
}

impl Rewrites {
    /// `root` with the fields that stand for rates and inner derivatives.
    pub fn apply(&self, graph: &mut Graph, space: Space, root: NodeId) -> NodeId {
        let root = self.with_rates(graph, space, root);
        self.with_names(graph, space, root)
    }

    pub fn rate_of(&self, field: usize) -> Option<usize> {
        self.rates.get(&field).copied()
    }

    /// The row that has the equation which was stated for a `field`.
    pub fn row_of(&self, field: usize) -> usize {
        let last = std::iter::successors(Some(field), |field| self.rates.get(field).copied())
            .last()
            .unwrap_or(field);
        self.moved.get(&last).copied().unwrap_or(last)
    }
}

struct Rewriting<'a> {
    scope: &'a mut Scope,
    space: Space,
    mesh: Arc<Mesh>,
    system: System,
}

impl System {
    /// Adds the parts of a declared field, with the `roots` of its equation if it has one.
    pub fn declare(&mut self, whole: Range<usize>, roots: Option<&[NodeId]>) {
        self.unknowns.extend(whole.clone().map(|owner| Unknown {
            owner,
            purpose: Purpose::Stated,
            whole: whole.clone(),
            root: roots.map(|roots| roots[owner - whole.start]),
            lender: None,
        }));
    }
}

impl Scope {
    pub fn rewrite(&mut self, system: System) -> Outcome<System> {
        let mut rewriting = Rewriting { space: self.space, mesh: self.mesh(), scope: self, system };
        rewriting.name_rates()?;
        let stated: Vec<Option<NodeId>> =
            rewriting.system.unknowns.iter().map(|unknown| unknown.root).collect();
        rewriting.lower_orders();
        if !rewriting.has_plain_conditions() {
            rewriting.system.is_rewritten = true;
            rewriting.state_for_each_side();
            rewriting.count_for_odd_orders(&stated)?;
            rewriting.solve_conditions()?;
        }
        let system = rewriting.system;
        self.rewrites.clauses.clone_from(&system.clauses);
        Ok(system)
    }

    /// As [`Rewrites::row_of`].
    pub fn row_of(&self, field: usize) -> usize {
        self.rewrites.row_of(field)
    }

    /// That of the highest derivative of any field along an `axis` in `root`.
    pub fn order_along(&self, root: NodeId, axis: usize) -> usize {
        self.graph.reads(root).iter().map(|(_, orders)| orders[axis]).max().unwrap_or(0)
    }

    /// Takes in the flux of the next row.
    pub fn add_flux(&mut self, flux: [NodeId; 3]) {
        self.rewrites.fluxes.push(flux);
    }
}

impl Rewriting<'_> {
    fn value(&mut self, field: usize) -> NodeId {
        self.scope.graph.add(Node::Value { field })
    }

    /// Adds a field without a time derivative that equals an `expression`, and serves the `owner`.
    fn add_auxiliary(&mut self, owner: usize, expression: NodeId) -> usize {
        let (field, stem) =
            (self.system.unknowns.len(), self.scope.fields[owner].split('.').next().unwrap_or_default());
        let is_sibling = |name: &&String| name.starts_with(&format!("{stem}_aux"));
        let name = format!("{stem}_aux{}", 1 + self.scope.fields.iter().filter(is_sibling).count());
        self.scope.fields.push(self.scope.unused_name(name));
        let value = self.value(field);
        let root = Some(self.scope.graph.minus(expression, value));
        self.system.unknowns.push(Unknown {
            owner,
            purpose: Purpose::Auxiliary,
            whole: field..field + 1,
            root,
            lender: None,
        });
        field
    }

    /// The order of the highest derivative of a `field` along an `axis` in the equation of a `row`.
    fn order(&self, row: usize, field: usize, axis: usize) -> usize {
        let orders = self.system.unknowns[row].root.and_then(|root| self.scope.graph.reads(root).of(field));
        orders.map_or(0, |orders| orders[axis])
    }
}
