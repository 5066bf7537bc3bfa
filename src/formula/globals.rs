//! Numbers that belong to the whole grid: scalars, their rates, integrals, and values at points.

use super::Scope;
use super::calculus::SECOND_RATE_OF_SCALAR;
use super::graph::{Depends, Graph, Leaf, Node, NodeId};
use super::vector::Quantity;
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
        match value {
            Quantity::Scalar(value) if self.value_of(value).is_some() => {
                let number = self.add_scalar(name)?;
                self.graph.globals[number].expression = Some(value);
                Ok(Quantity::Scalar(self.graph.add(Node::Global(number))))
            }
            _ => Err(format!("there is no derivative by `{name}`, which is not a single constant")),
        }
    }

    /// Makes formulas read the scalar with this `number` from the `register` that closures read. None may have been made yet.
    pub fn share_register(&mut self, number: usize, register: &Register) {
        self.graph.globals[number].register = register.clone();
    }

    pub(super) fn measure(&mut self, rule: Rule, of: Quantity) -> Result<Quantity, String> {
        let Quantity::Scalar(of) = of else { return Err("this takes a scalar, not a vector".into()) };
        let of = self.graph.settled(self.space, of);
        self.require(of, Depends::ANYTHING.with_globals(), "what is measured")?;
        let label = match rule {
            Rule::Integral { side, is_mean } => {
                let side = side.map_or(String::new(), |side| format!(", {side}"));
                format!("{}(...{side})", if is_mean { "mean" } else { "integral" })
            }
            _ => "at(...)".to_owned(),
        };
        let known =
            self.graph.globals.iter().position(|leaf| leaf.rule == rule && leaf.expression == Some(of));
        let number = known.map_or_else(|| self.add_global(label, rule, Some(of)), Ok)?;
        Ok(Quantity::Scalar(self.graph.add(Node::Global(number))))
    }

    pub(super) fn at(&mut self, arguments: &[Quantity]) -> Result<Quantity, String> {
        let constant =
            |argument: &Quantity| if let Quantity::Scalar(id) = *argument { self.value_of(id) } else { None };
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
            (graph.add(Node::Global(number)), graph.add(Node::Value { field: self.fields + number }))
        };
        let new = numbers.into_iter().map(as_field).collect();
        self.graph.substitute(root, new)
    }

    /// Each global with the node of its expression, once all scalars are defined. None is coupled yet.
    pub fn finish_globals(&mut self) -> Vec<(Global, NodeId)> {
        let leaves = self.graph.globals.clone();
        let finish = |Leaf { label, register, rate, rule, expression }: Leaf| {
            let root = expression.unwrap_or_else(|| self.graph.zero());
            let function = self.function_of_state(&[root]);
            let is_scalar = rate.is_some();
            (
                Global {
                    label,
                    is_scalar,
                    rule,
                    function,
                    register,
                    initial: 0.0,
                    scale: None,
                    is_coupled: false,
                },
                root,
            )
        };
        leaves.into_iter().map(finish).collect()
    }
}
