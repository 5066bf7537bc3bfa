//! Numbers that belong to the whole grid: scalars, their rates, integrals, and values at points.

use std::collections::BTreeSet;

use super::Scope;
use super::calculus::SECOND_RATE_OF_SCALAR;
use super::graph::{Depends, Graph, Leaf, Node, NodeId};
use super::quantity::{Kind, Quantity};
use super::system::Law;
use crate::grid::Side;
use crate::problem::{Global, Register, Rule, SharedFunction};

const MOST_GLOBALS: usize = 1000;

impl Graph {
    /// The globals in `root`, also under its derivatives.
    pub(super) fn globals_in(&self, root: NodeId) -> Vec<usize> {
        let mut numbers = Vec::new();
        for (_, leaf) in self.leaves(root).into_iter().filter(|&(id, _)| self.depends[id].globals) {
            match leaf {
                Node::Global(number) => numbers.push(number),
                Node::Derivative(_, [a, b, c]) if a == b && b == c => numbers.extend(self.globals_in(a)),
                Node::Derivative(_, arguments) => {
                    numbers.extend(arguments.iter().flat_map(|&id| self.globals_in(id)))
                }
                _ => {}
            }
        }
        numbers
    }

    /// Refuses the time derivative of `root` if that would need one which is not known.
    pub(super) fn require_rates(&self, root: NodeId) -> Result<(), String> {
        let lacking = self
            .globals_in(root)
            .into_iter()
            .map(|number| &self.globals[number])
            .find(|leaf| leaf.rate.is_none());
        match lacking {
            None => Ok(()),
            Some(leaf) if leaf.rule.measures_fields() => Err(format!(
                "`{}` has no time derivative; give what it adds up to a scalar of its own, as in `total_t = ...`",
                leaf.label
            )),
            Some(_) => Err(SECOND_RATE_OF_SCALAR.into()),
        }
    }
}

impl Scope {
    fn add_global(&mut self, label: String, rule: Rule, expression: Option<NodeId>) -> Result<usize, String> {
        let globals = &mut self.graph.globals;
        if globals.len() == MOST_GLOBALS {
            return Err(format!(
                "the problem has more than the limit of {MOST_GLOBALS} scalars, rates, integrals and points"
            ));
        }
        globals.push(Leaf { label, register: Register::default(), rate: None, rule, expression });
        Ok(globals.len() - 1)
    }

    /// Adds a scalar and its rate, and gives the number of the first.
    pub(super) fn add_scalar(&mut self, name: &str) -> Result<usize, String> {
        let number = self.add_global(name.to_owned(), Rule::Value, None)?;
        self.graph.globals[number].rate = Some(self.add_global(format!("{name}_t"), Rule::Value, None)?);
        Ok(number)
    }

    /// A scalar that stays at the constant `value`, so that formulas can be differentiated by it.
    pub fn leaf(&mut self, name: &str, value: Quantity) -> Result<Quantity, String> {
        match value.node() {
            Some(value) if self.value_of(value).is_some() => {
                let number = self.add_scalar(name)?;
                self.graph.globals[number].expression = Some(value);
                Ok(self.graph.add(Node::Global(number)).into())
            }
            _ => Err(format!("there is no derivative by `{name}`, which is not a single constant")),
        }
    }

    /// Makes formulas read the scalar with this `number` from the `register` that closures read. None may have been made yet.
    pub fn share_register(&mut self, number: usize, register: &Register) {
        self.graph.globals[number].register = register.clone();
    }

    /// Takes each real part `of` a quantity by a `rule`.
    pub(super) fn measure(&mut self, rule: Rule, of: Quantity) -> Result<Quantity, String> {
        let is_over_side = matches!(rule, Rule::Integral { side: Some(_), .. });
        let allowed = Depends { normal: is_over_side, ..Depends::WITH_OPERATORS.with_globals() };
        let mut outcome = Ok(());
        let measures = of.map(|part| {
            let part = self.graph.settled(self.space, part);
            // The entries that a grid lacks stay zero.
            if self.graph.is_zero(part) && of.node().is_none() {
                return part;
            }
            let measure = self
                .require(part, allowed, "what is measured")
                .and_then(|()| self.global_of(rule.clone(), part));
            measure.map_err(|complaint| outcome = Err(complaint)).unwrap_or(part)
        });
        outcome.map(|()| measures)
    }

    /// The global that takes an `expression` by a `rule`.
    pub(super) fn global_of(&mut self, rule: Rule, expression: NodeId) -> Result<NodeId, String> {
        let label = match rule {
            Rule::Integral { side, is_mean } => {
                let side = side.map_or(String::new(), |side| format!(", {side}"));
                format!("{}(...{side})", if is_mean { "mean" } else { "integral" })
            }
            Rule::Flux { field, side } => format!("flux({}, {side})", self.fields[field]),
            Rule::Extreme { is_maximum } => {
                format!("{}(...)", if is_maximum { "maximum" } else { "minimum" })
            }
            _ => "at(...)".to_owned(),
        };
        let is_same = |leaf: &Leaf| leaf.rule == rule && leaf.expression == Some(expression);
        let known = self.graph.globals.iter().position(is_same);
        let number = known.map_or_else(|| self.add_global(label, rule, Some(expression)), Ok)?;
        Ok(self.graph.add(Node::Global(number)))
    }

    pub(super) fn flux(&mut self, of: Quantity, side: Side) -> Result<Quantity, String> {
        let mut outcome = Ok(());
        let fluxes = of.map(|part| {
            let flux = match self.graph.nodes[part] {
                Node::Value { field } => self.global_of(Rule::Flux { field, side }, part),
                _ if self.graph.is_zero(part) => Ok(part),
                _ => Err("`flux` takes a field; for any other flux, write `integral(dot(n, ...), SIDE)`"
                    .to_owned()),
            };
            flux.map_err(|complaint| outcome = Err(complaint)).unwrap_or(part)
        });
        outcome.map(|()| fluxes)
    }

    pub(super) fn extreme(&mut self, of: Quantity, is_maximum: bool) -> Result<Quantity, String> {
        let parts = self
            .parts_of(of, Kind::default())
            .map_err(|complaint| format!("what is measured {complaint}"))?;
        self.measure(Rule::Extreme { is_maximum }, parts[0].into())
    }

    pub(super) fn at(&mut self, arguments: &[Quantity]) -> Result<Quantity, String> {
        let constant = |argument: &Quantity| self.value_of(argument.node()?);
        match arguments[1..].iter().map(constant).collect::<Option<Vec<f64>>>() {
            Some(point) if point.len() == self.space.dimension => self.measure(Rule::At(point), arguments[0]),
            _ => Err(format!(
                "`at` takes an expression, and a constant for each axis ({} here)",
                self.space.dimension
            )),
        }
    }

    /// Refuses a `root` that varies with more than is `allowed`.
    pub fn require(&self, root: NodeId, allowed: Depends, what: &str) -> Result<(), String> {
        self.graph.depends[root]
            .excess(allowed)
            .map_or(Ok(()), |excess| Err(format!("{what} cannot depend on {excess}")))
    }

    /// Takes `root = 0` as the equation of the scalar with this `number`, and says whether that has a time derivative.
    pub fn define_scalar(&mut self, number: usize, root: NodeId) -> Result<bool, String> {
        let root = self.graph.settled(self.space, root);
        if self.graph.holds_rate(root) && !self.graph.depends[root].on_fields() {
            return Err("`dt` cannot take something that may jump".into());
        }
        let allowed = Depends { time: true, ..Depends::NOTHING }.with_globals();
        self.require(root, allowed, "outside `integral`, `mean` and `at`, it")?;
        let rate = self.graph.globals[number].rate.filter(|rate| self.graph.globals_in(root).contains(rate));
        let unknown = rate.unwrap_or(number);
        let parts = self.graph.linear_parts(root, |leaf| leaf == Node::Global(unknown));
        let is_free = |graph: &Graph, id: NodeId| !graph.globals_in(id).contains(&unknown);
        let (rule, expression) = match parts.terms[..] {
            [(_, factor)] if is_free(&self.graph, factor) && is_free(&self.graph, parts.rest) => {
                let rest = self.graph.negated(parts.rest);
                (Rule::Value, self.graph.over(rest, factor))
            }
            _ => (Rule::Root, root),
        };
        (self.graph.globals[unknown].rule, self.graph.globals[unknown].expression) = (rule, Some(expression));
        if let Some(rate) = rate {
            self.graph.globals[number].rule = Rule::Evolves { rate };
        }
        Ok(rate.is_some())
    }

    /// Whether a formula has used the time derivative of the scalar with this `number`.
    pub fn uses_rate_of(&self, number: usize) -> bool {
        self.graph.globals[number].rate.is_some_and(|rate| self.graph.nodes.contains(&Node::Global(rate)))
    }

    /// Like [`Self::function`], but it reads the globals as if they were fields after the others.
    pub fn function_of_state(&mut self, roots: &[NodeId]) -> SharedFunction {
        let roots: Vec<NodeId> = roots.iter().map(|&root| self.with_globals_as_fields(root)).collect();
        self.graph.function(&roots)
    }

    fn with_globals_as_fields(&mut self, root: NodeId) -> NodeId {
        let (numbers, graph) = (self.graph.globals_in(root), &mut self.graph);
        let as_field = |number| {
            (graph.add(Node::Global(number)), graph.add(Node::Value { field: self.fields.len() + number }))
        };
        let new = numbers.into_iter().map(as_field).collect();
        self.graph.substitute(root, new)
    }

    pub fn reads_globals(&self, root: NodeId) -> bool {
        self.graph.depends[root].globals
    }

    /// The globals that `root` needs, itself or through others.
    pub fn globals_behind(&self, root: NodeId) -> BTreeSet<usize> {
        let (mut found, mut pending) = (BTreeSet::new(), self.graph.globals_in(root));
        while let Some(number) = pending.pop() {
            let expression = self.graph.globals[number].expression.filter(|_| found.insert(number));
            pending.extend(expression.into_iter().flat_map(|expression| self.graph.globals_in(expression)));
        }
        found
    }

    /// Refuses a `root` of the problem itself if it needs a measure that only a result can have.
    pub fn require_plain_measures(&self, root: NodeId) -> Result<(), String> {
        let expressions =
            self.globals_behind(root).into_iter().filter_map(|number| self.graph.globals[number].expression);
        expressions.into_iter().try_for_each(|expression| {
            self.require(expression, Depends::ANYTHING.with_globals(), "what is measured")
        })
    }

    /// Brings the measures that are new in line with the rewriting, and with their sides.
    pub fn settle_measures(&mut self) -> Result<(), String> {
        while let Some(Leaf { rule, expression, .. }) = self.graph.globals.get(self.settled_measures).cloned()
        {
            let number = self.settled_measures;
            self.settled_measures += 1;
            let Some(expression) = expression.filter(|_| rule.measures_fields()) else { continue };
            let expression = self.without_operators(expression);
            let expression = self.graph.by_gradients(self.space, expression);
            let integral_on = |side| Rule::Integral { side: Some(side), is_mean: false };
            let (rule, expression) = match rule {
                Rule::Flux { field, side: Side::All } => {
                    let value = self.graph.add(Node::Value { field });
                    (Rule::Value, self.sum_over_sides(|side| Rule::Flux { field, side }, value)?)
                }
                Rule::Flux { field, side } => {
                    let field = self.row_of(field);
                    (Rule::Flux { field, side }, self.inflow_of(field, side))
                }
                Rule::Integral { side: Some(Side::All), is_mean }
                    if self.graph.depends[expression].normal =>
                {
                    let one = self.graph.constant(1.0);
                    let total = self.sum_over_sides(integral_on, expression)?;
                    let area = if is_mean { self.global_of(integral_on(Side::All), one)? } else { one };
                    (Rule::Value, self.graph.over(total, area))
                }
                Rule::Integral { side: Some(side), .. } if self.mesh().lacks(side).is_none() => {
                    (rule, self.on_side(expression, side)?)
                }
                // The grid refuses that side.
                Rule::Integral { side: Some(_), .. } => (rule, self.graph.zero()),
                _ => (rule, expression),
            };
            (self.graph.globals[number].rule, self.graph.globals[number].expression) =
                (rule, Some(expression));
        }
        Ok(())
    }

    fn sum_over_sides(&mut self, rule_on: impl Fn(Side) -> Rule, of: NodeId) -> Result<NodeId, String> {
        self.mesh().sides().into_iter().try_fold(self.graph.zero(), |sum, side| {
            self.global_of(rule_on(side), of).map(|own| self.graph.plus(sum, own))
        })
    }

    /// What enters the `row` of a field through a unit of a `side` that does not hold it. Only the derivative of its flux comes from this.
    fn inflow_of(&mut self, row: usize, side: Side) -> NodeId {
        let on = |side: Side| {
            self.rewrites.clauses.iter().find(|clause| (clause.field, clause.side) == (row, side))
        };
        let (law, zero) = (on(side).or(on(Side::All)).map(|clause| clause.law.clone()), self.graph.zero());
        let (face, space, graph) = (self.mesh().face_of(side), self.space, &mut self.graph);
        let mut flux = self
            .rewrites
            .fluxes
            .get(row)
            .copied()
            .unwrap_or([zero; 3])
            .map(|id| graph.by_gradients(space, id));
        match (law, face) {
            (Some(Law::Inflow(inflow)), _) => return inflow,
            (Some(Law::Value(_) | Law::Given(_)), _) => return zero,
            (Some(Law::Robin([a, b, g])), Some((axis, is_upper))) => {
                let (value, outward) = (
                    graph.add(Node::Value { field: row }),
                    graph.constant(if is_upper { 1.0 } else { -1.0 }),
                );
                let (loss, b) = (graph.times(a, value), graph.times(outward, b));
                let rest = graph.minus(g, loss);
                let slope = [(graph.add(Node::Gradient { field: row, axis }), graph.over(rest, b))];
                flux[axis] = graph.substitute_and_tidy(flux[axis], slope.into());
            }
            _ => {}
        }
        let (normal, flux) = (graph.normal(space), graph.vector_of(space, |_, axis| flux[axis].into()));
        let across = graph.dot(space, normal, flux).ok().and_then(|across| across.node());
        let across = across.and_then(|across| self.on_side(across, side).ok());
        across.filter(|&across| !self.graph.depends[across].operators).unwrap_or(zero)
    }

    /// Each global with the node of its expression, once all scalars are defined and all measures settled. None is coupled yet.
    /// One that only a result can have is zero here.
    pub fn finish_globals(&mut self) -> Vec<(Global, NodeId)> {
        let leaves = self.graph.globals.clone();
        let finish = |leaf: Leaf| {
            let root = leaf
                .expression
                .filter(|&root| !self.graph.depends[root].operators)
                .unwrap_or_else(|| self.graph.zero());
            (leaf.with_function(self.function_of_state(&[root])), root)
        };
        leaves.into_iter().map(finish).collect()
    }
}

impl Leaf {
    pub(super) fn with_function(self, function: SharedFunction) -> Global {
        let Self { label, register, rate, rule, .. } = self;
        Global {
            label,
            is_scalar: rate.is_some(),
            rule,
            function,
            register,
            initial: 0.0,
            scale: None,
            is_coupled: false,
        }
    }
}
