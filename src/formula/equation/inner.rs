//! Gives each nested derivative a quantity of its own on the nodes, which is numbered after the fields.

use std::collections::HashMap;

use super::{Reading, Row};
use crate::data::Nodal;
use crate::formula::graph::{Derivative, Node, NodeId};
use crate::grid::Geometry;
use crate::problem::{AxisFlux, Balance, Inner, Role, Watched};

pub(super) struct InnerNodes {
    pub row: Row,
    /// Whether something reads it at more than one node, or stores it.
    is_spread: bool,
}

impl Reading<'_> {
    /// `root` as it is evaluated at a node.
    pub(super) fn at_nodes(&mut self, root: NodeId) -> NodeId {
        self.replace_derivatives(root, |this, derivative, arguments| match derivative {
            Derivative::Partial(axis) if this.graph.orders[arguments[0]] == 0 => {
                this.difference(arguments[0], axis)
            }
            _ => this.divergence(derivative, arguments),
        })
    }

    /// `root` as it is evaluated between two nodes. An odd derivative is a difference there, and an even one a mean.
    pub(super) fn on_edges(&mut self, root: NodeId) -> NodeId {
        self.replace_derivatives(root, |this, derivative, arguments| match derivative {
            _ if arguments.iter().any(|&argument| this.graph.orders[argument] % 2 == 1) => {
                let at_nodes = this.divergence(derivative, arguments);
                let field = this.number_of(at_nodes);
                this.value(field)
            }
            Derivative::Partial(axis) => this.difference(arguments[0], axis),
            _ => {
                let slopes = [0, 1, 2].map(|axis| this.difference(arguments[axis], axis));
                let radial = this.on_edges(arguments[0]);
                let spreading = this.graph.spreading(this.space, radial, slopes[0]);
                slopes.into_iter().fold(spreading, |sum, slope| this.graph.plus(sum, slope))
            }
        })
    }

    fn replace_derivatives(
        &mut self,
        root: NodeId,
        replace: impl Fn(&mut Self, Derivative, [NodeId; 3]) -> NodeId,
    ) -> NodeId {
        let mut new = HashMap::new();
        for (id, leaf) in self.graph.leaves(root) {
            if let Node::Derivative(derivative, arguments) = leaf {
                new.insert(id, replace(self, derivative, arguments));
            }
        }
        self.graph.substitute(root, new)
    }

    fn difference(&mut self, of: NodeId, axis: usize) -> NodeId {
        if self.graph.value_of(of).is_some() {
            return self.graph.zero();
        }
        let at_nodes = self.at_nodes(of);
        let field = self.number_of(at_nodes);
        self.graph.add(Node::Gradient { field, axis })
    }

    fn divergence(&mut self, derivative: Derivative, arguments: [NodeId; 3]) -> NodeId {
        let is_radial = derivative == Derivative::Partial(0) && self.space.geometry != Geometry::Cartesian;
        // What has no radial derivative is even about the centre, so it is no radial flux.
        let is_even = self.graph.reads(arguments[0]).iter().all(|(_, orders)| orders[0] == 0);
        if is_radial && (is_even || self.graph.calls(arguments[0], Nodal::CentreOfElement)) {
            return self.difference(arguments[0], 0);
        }
        let flux = self.graph.components(derivative, arguments).map(|component| self.on_edges(component));
        let zero = self.graph.zero();
        let field = self.add_inner(flux, zero);
        let divergence = self.value(field);
        if !is_radial {
            return divergence;
        }
        let (radial, axes) = (self.at_nodes(arguments[0]), self.graph.constant(1.0 + self.space.curvature()));
        let at_centre = self.graph.over(divergence, axes);
        let spreading = self.graph.spreading(self.space, radial, at_centre);
        self.graph.minus(divergence, spreading)
    }

    /// The field or the inner quantity that has this value at the nodes.
    fn number_of(&mut self, local: NodeId) -> usize {
        let zero = self.graph.zero();
        match self.graph.nodes[local] {
            Node::Value { field } => field,
            _ => self.add_inner([zero; 3], local),
        }
    }

    fn add_inner(&mut self, flux: [NodeId; 3], local: NodeId) -> usize {
        if let Some(known) =
            self.inner.iter().find(|inner| (inner.row.flux, inner.row.local) == (flux, local))
        {
            return known.row.number;
        }
        let number = self.names.len() + self.inner.len();
        self.inner.push(InnerNodes { row: Row { number, flux, local, upwinds: false }, is_spread: false });
        number
    }

    /// The inner quantities that `root` reads, each with its leaf, and with the axis if that is a derivative.
    fn inner_leaves(&self, root: NodeId) -> Vec<(NodeId, usize, Option<usize>)> {
        let inner = |(id, leaf)| match leaf {
            Node::Value { field } => Some((id, field.checked_sub(self.names.len())?, None)),
            Node::Gradient { field, axis } => Some((id, field.checked_sub(self.names.len())?, Some(axis))),
            _ => None,
        };
        self.graph.leaves(root).into_iter().filter_map(inner).collect()
    }

    pub(super) fn reads_inner(&self, root: NodeId) -> bool {
        !self.inner_leaves(root).is_empty()
    }

    /// Notes the inner quantities that `root` differentiates, and perhaps those of which it reads the values too.
    pub(super) fn mark_spread(&mut self, root: NodeId, with_values: bool) {
        for (_, inner, axis) in self.inner_leaves(root) {
            self.inner[inner].is_spread |= with_values || axis.is_some();
        }
    }

    /// `root` with the chain rule applied to the inner quantities that hold no derivative.
    pub(super) fn expanded(&mut self, root: NodeId) -> NodeId {
        let mut new = HashMap::new();
        for (id, inner, axis) in self.inner_leaves(root) {
            let Row { flux, local, .. } = self.inner[inner].row;
            if flux.iter().all(|&id| self.graph.is_zero(id))
                && self.graph.orders[local] == 0
                && !self.reads_inner(local)
            {
                new.insert(id, axis.map_or(local, |axis| self.graph.along(local, axis)));
            }
        }
        self.graph.substitute(root, new)
    }

    pub(super) fn balance(&mut self, rows: &[Row]) -> Balance {
        let mut balance = Balance::default();
        for axis in 0..self.space.dimension {
            let rows: Vec<&Row> = rows.iter().filter(|row| !self.graph.is_zero(row.flux[axis])).collect();
            let components: Vec<NodeId> = rows.iter().map(|row| row.flux[axis]).collect();
            let expanded: Vec<NodeId> =
                components.iter().map(|&component| self.expanded(component)).collect();
            balance.fluxes.extend((!rows.is_empty()).then(|| AxisFlux {
                axis,
                rows: rows.iter().map(|row| (row.number, row.upwinds)).collect(),
                on_edges: self.function(&components),
                expanded: self.function(&expanded),
            }));
        }
        let zero = self.graph.zero();
        let locals = rows.iter().filter(|row| row.local != zero);
        balance.locals = locals.map(|row| (row.number, self.function(&[row.local]))).collect();
        balance
    }

    /// `rows` are those of the fields.
    pub(super) fn inner_quantities(&mut self, rows: &[Row]) -> Vec<Inner> {
        let own: Vec<Row> = self.inner.iter().map(|inner| inner.row).collect();
        for row in rows.iter().chain(&own) {
            row.flux.into_iter().for_each(|component| self.mark_spread(component, true));
            self.mark_spread(row.local, false);
        }
        // For each, whether its value depends on unknowns at other nodes.
        let (mut reaches, mut quantities) = (Vec::<bool>::new(), Vec::new());
        for (inner, row) in own.into_iter().enumerate() {
            let has_reach = row.flux.iter().any(|&component| !self.graph.is_zero(component))
                || self.graph.orders[row.local] > 0
                || self.inner_leaves(row.local).into_iter().any(|(_, other, _)| reaches[other]);
            let is_unknown = has_reach && self.inner[inner].is_spread;
            reaches.push(has_reach && !is_unknown);
            quantities.push(Inner { balance: self.balance(&[row]), is_unknown });
        }
        quantities
    }

    /// The terms as functions of the fields alone. Each inner quantity is stood in for by the largest that it can be.
    pub(super) fn watched(&mut self, rows: &[Row]) -> Vec<Watched> {
        let (mut watched, gap) = (Vec::new(), self.graph.constant(self.mesh.shortest_gap()));
        for row in rows.iter().copied().chain(self.inner.iter().map(|inner| inner.row).collect::<Vec<_>>()) {
            let field = if row.number < self.names.len() { row.number } else { rows[0].number };
            let (value, area) = (self.value(field), self.graph.times(gap, gap));
            let stand_in = self.graph.over(value, area);
            for (id, role) in
                row.flux.map(|component| (component, Role::Flux)).into_iter().chain([(row.local, Role::Rate)])
            {
                let new = self.inner_leaves(id).into_iter().map(|(leaf, ..)| (leaf, stand_in)).collect();
                let id = self.graph.substitute(id, new);
                watched.push(Watched { field, role, function: self.function(&[id]) });
            }
        }
        watched
    }
}
