//! Turns the formulas of results and of stored fields into arrays and measures, none of which has more than a first derivative.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};

use super::Scope;
use super::graph::{Derivative, Leaf, Node, NodeId};
use super::operation::Operation;
use crate::data::Nodal;
use crate::problem::{Array, Derived, Global, Quoted, Rule};

/// An [`Array`] as the graph knows it.
#[derive(Clone, Copy, PartialEq)]
enum Planned {
    Rate(usize),
    Formula(NodeId, Option<usize>),
}

/// The reading of all results and stored fields of a problem, once its own globals are finished.
pub(crate) struct Deriving<'a> {
    scope: &'a mut Scope,
    arrays: &'a mut Arrays,
}

/// What that has found so far.
#[derive(Default)]
pub(crate) struct Arrays {
    planned: Vec<Planned>,
    /// For each global that is needed, its expression in terms of those.
    expressions: BTreeMap<usize, NodeId>,
    results: Vec<Quoted>,
    fields: Vec<(String, usize)>,
}

impl Scope {
    pub fn deriving<'a>(&'a mut self, arrays: &'a mut Arrays) -> Deriving<'a> {
        Deriving { scope: self, arrays }
    }

    /// The expressions of `root` and of the measures that it needs, with no more rewritten than in an equation.
    pub fn expressions_behind(&mut self, root: NodeId) -> Result<Vec<NodeId>, String> {
        self.settle_measures()?;
        let measures =
            self.globals_behind(root).into_iter().filter_map(|number| self.graph.globals[number].expression);
        Ok(measures.collect::<Vec<_>>().into_iter().chain([self.without_operators(root)]).collect())
    }
}

impl Deriving<'_> {
    pub fn add_result(&mut self, name: String, root: NodeId, tolerance: Option<f64>) -> Result<(), String> {
        let root = self.in_arrays(root)?;
        let node = self.scope.global_of(Rule::Value, root)?;
        if let Node::Global(global) = self.scope.graph.nodes[node] {
            self.arrays.expressions.insert(global, root);
            self.arrays.results.push(Quoted { name, global, tolerance });
        }
        Ok(())
    }

    pub fn add_field(&mut self, name: String, root: NodeId) -> Result<(), String> {
        let root = self.in_arrays(root)?;
        let array = self.add(Planned::Formula(root, None)) - self.scope.fields.len();
        self.arrays.fields.push((name, array));
        Ok(())
    }

    /// `shared` has the globals of the problem itself.
    pub fn finish(self, shared: &[Global]) -> Derived {
        let (scope, Arrays { planned, expressions, results, fields }) =
            (self.scope, std::mem::take(self.arrays));
        let count = scope.fields.len();
        // The globals are read after the arrays.
        scope.fields.resize(count + planned.len(), String::new());
        let array = |planned: Planned| match planned {
            Planned::Rate(field) => Array::Rate(field),
            Planned::Formula(root, axis) => Array::Formula(scope.function_of_state(&[root]), axis),
        };
        let arrays = planned.into_iter().map(array).collect();
        let (leaves, zero) = (scope.graph.globals.clone(), scope.graph.zero());
        let global = |(number, leaf): (usize, Leaf)| {
            leaf.with_function(scope.function_of_state(&[expressions.get(&number).copied().unwrap_or(zero)]))
        };
        let globals = leaves.into_iter().enumerate().map(global).collect();
        scope.fields.truncate(count);
        Derived {
            arrays,
            globals,
            are_coupled: shared.iter().map(|global| global.is_coupled).collect(),
            results,
            fields,
        }
    }

    /// Gives the number by which formulas read it.
    fn add(&mut self, array: Planned) -> usize {
        let planned = &mut self.arrays.planned;
        let known = planned.iter().position(|&known| known == array).unwrap_or_else(|| {
            planned.push(array);
            planned.len() - 1
        });
        self.scope.fields.len() + known
    }

    /// `root` as a function of values and first derivatives. The arrays for that, and for the measures in it, are planned.
    fn in_arrays(&mut self, root: NodeId) -> Result<NodeId, String> {
        self.scope.settle_measures()?;
        for number in self.scope.graph.globals_in(root) {
            let Some(expression) = self.scope.graph.globals[number].expression else { continue };
            // A scalar that is solved for may read itself.
            if let Entry::Vacant(slot) = self.arrays.expressions.entry(number) {
                slot.insert(expression);
                let lowered = self.in_arrays(expression)?;
                self.arrays.expressions.insert(number, lowered);
            }
        }
        self.without_derivatives(root)
    }

    fn without_derivatives(&mut self, root: NodeId) -> Result<NodeId, String> {
        let root = self.scope.without_operators(root);
        let root = self.with_rates(root)?;
        let root = self.scope.graph.by_gradients(self.scope.space, root);
        Ok(self.differenced(root))
    }

    /// `root` with an array for the time derivative of each field in it.
    fn with_rates(&mut self, root: NodeId) -> Result<NodeId, String> {
        if !self.scope.graph.holds_rate(root) {
            return Ok(root);
        }
        if !self.scope.graph.fields_under_rates(root, true).is_empty() {
            return Err("this needs a time derivative of higher order than the equation has".to_owned());
        }
        let fields = self.scope.graph.fields_under_rates(root, false);
        let rate = |field| {
            (field, self.scope.rewrites.rate_of(field).unwrap_or_else(|| self.add(Planned::Rate(field))))
        };
        let (rates, space): (BTreeMap<usize, usize>, _) =
            (fields.into_iter().map(rate).collect(), self.scope.space);
        Ok(self.scope.graph.rewritten(space, root, &mut |graph, id| match graph.nodes[id] {
            Node::Derivative(Derivative::Rate, [of, ..]) => {
                graph.total_rate(space, of, &|field| rates.get(&field).copied())
            }
            _ => id,
        }))
    }

    /// `root` with an array for each expression that is differentiated in space.
    fn differenced(&mut self, root: NodeId) -> NodeId {
        let (mut new, space) = (HashMap::new(), self.scope.space);
        for id in self.scope.graph.below(root) {
            let replacement = match self.scope.graph.nodes[id] {
                Node::Derivative(Derivative::Partial(0), _)
                    if self.scope.graph.calls(id, Nodal::CentreOfElement) =>
                {
                    self.scope.graph.zero()
                }
                Node::Derivative(Derivative::Partial(axis), [of, ..]) => self.slope(of, axis),
                Node::Derivative(_, vector) => {
                    let (slopes, radial) =
                        ([0, 1, 2].map(|axis| self.slope(vector[axis], axis)), self.differenced(vector[0]));
                    self.scope.graph.divergence_by_slopes(space, radial, slopes)
                }
                // These differences are not those of cells.
                Node::Apply(Operation::Read(call), [radius, ..])
                    if self.scope.data()[usize::from(call.data)]
                        .nodal()
                        .is_some_and(|own| own.kind == Nodal::Curvature) =>
                {
                    let graph = &mut self.scope.graph;
                    let (curvature, zero) = (graph.constant(space.curvature()), graph.zero());
                    let quotient = graph.over(curvature, radius);
                    graph.apply(Operation::If, &[radius, quotient, zero])
                }
                _ => continue,
            };
            new.insert(id, replacement);
        }
        self.scope.graph.substitute(root, new)
    }

    fn slope(&mut self, of: NodeId, axis: usize) -> NodeId {
        if self.scope.value_of(of).is_some() {
            return self.scope.graph.zero();
        }
        let (is_derivative, of) = (self.scope.graph.orders[of] > 0, self.differenced(of));
        let field = match self.scope.graph.nodes[of] {
            Node::Value { field } => field,
            _ => self.add(Planned::Formula(of, is_derivative.then_some(axis))),
        };
        self.scope.graph.add(Node::Gradient { field, axis })
    }
}
