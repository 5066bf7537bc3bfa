//! The names that a problem's formulas may use, and their translation into the graph.

use std::collections::BTreeMap;
use std::ops::Range;

use super::calculus::{SECOND_RATE_OF_SCALAR, Space};
use super::graph::{Depends, Derivative, Graph, Node, NodeId};
use super::lexer::{KEYWORDS, is_name};
use super::operation::{Binary, Operation};
use super::parser::{Item, Syntax, Vocabulary};
use super::quantity::{Kind, Number, Quantity, Rank};
use super::system::Rewrites;
use super::tensor::misfit;
use super::{Result, fault, hints};
use crate::grid::{Effect, Geometry, Side};
use crate::problem::{Coefficient, Rule, SharedFunction};
use crate::text::{AXIS_NAMES, abridged, unknown_name};

/// The most distinct numbers and operations in all formulas of a problem.
const MOST_NODES: usize = 200_000;

const FIELD: &str = "a field";
const SCALAR: &str = "a scalar";

/// Differences of a higher order would be mostly round-off.
const HIGHEST_DERIVATIVE: usize = 8;

pub(crate) struct Scope {
    pub(super) space: Space,
    pub(super) graph: Graph,
    names: BTreeMap<String, Meaning>,
    pub vocabulary: Vocabulary,
    /// The name of each real, scalar field that the core sees: the parts of those that were declared, and then those that were added.
    pub(super) fields: Vec<String>,
    pub(super) rewrites: Rewrites,
    /// So many of the globals have taken those in.
    pub(super) settled_measures: usize,
    /// Each wall that a formula gives, with that.
    pub(super) walls: Vec<(Side, NodeId, Effect)>,
    /// For each axis, the places of the delta functions along it. `None` is one that moves.
    pub delta_places: [Vec<Option<f64>>; 3],
    /// Those that an integral may be over.
    pub sides: Vec<Side>,
}

struct Meaning {
    /// What the name is, for messages.
    kind: &'static str,
    binding: Binding,
}

#[derive(Clone)]
enum Binding {
    Known(Box<Quantity>),
    /// The name belongs to an axis that the grid does not have.
    AbsentAxis(usize),
    /// A parameter that is yet to be defined.
    Pending,
}

impl Scope {
    pub fn new(dimension: usize) -> Self {
        let space = Space { dimension, geometry: Geometry::Cartesian };
        let mut scope = Self {
            space,
            graph: Graph::default(),
            names: BTreeMap::new(),
            vocabulary: Vocabulary::default(),
            fields: Vec::new(),
            rewrites: Rewrites::default(),
            settled_measures: 0,
            walls: Vec::new(),
            delta_places: Default::default(),
            sides: Side::standard().collect(),
        };
        let [time, pi] =
            [Node::Time, Node::Constant(std::f64::consts::PI.to_bits())].map(|node| scope.graph.add(node));
        scope.insert("t", "the time", 0, |_| time.into());
        scope.insert("pi", "a built-in constant", 0, |_| pi.into());
        for (axis, name) in AXIS_NAMES.into_iter().enumerate() {
            scope.insert(name, "a coordinate", axis, |graph| graph.add(Node::Coordinate(axis)).into());
        }
        scope
    }

    /// Sets the geometry of the operators in the formulas that follow.
    pub fn set_geometry(&mut self, geometry: Geometry) {
        self.space.geometry = geometry;
    }

    /// The `value` needs this `axis`.
    fn insert(
        &mut self,
        name: &str,
        kind: &'static str,
        axis: usize,
        value: impl FnOnce(&mut Graph) -> Quantity,
    ) {
        let binding = if axis < self.space.dimension {
            Binding::Known(value(&mut self.graph).into())
        } else {
            Binding::AbsentAxis(axis)
        };
        self.names.insert(name.to_owned(), Meaning { kind, binding });
    }

    /// Says why `name` cannot be given to a new `kind` of thing.
    fn objection(&self, kind: &str, name: &str) -> Option<String> {
        let reason = if !is_name(name) {
            "a name has only letters, digits and `_`, and does not start with a digit".to_owned()
        } else if KEYWORDS.contains(&name) {
            "that is an operator".to_owned()
        } else {
            format!("that is {}", self.names.get(name)?.kind)
        };
        Some(format!("a {kind} cannot be called `{}`: {reason}", abridged(name)))
    }

    /// Makes a field and its derivatives known, and gives the numbers of its parts.
    pub fn declare_field(&mut self, name: &str, kind: Kind) -> std::result::Result<Range<usize>, String> {
        self.objection("field", name).map_or(Ok(()), Err)?;
        let (space, first) = (self.space, self.fields.len());
        self.fields.extend(self.part_names(name, kind));
        self.vocabulary.fields.push(name.to_owned());
        let parts: Vec<NodeId> =
            (first..self.fields.len()).map(|field| self.graph.add(Node::Value { field })).collect();
        let whole = self.graph.of_parts(kind, &parts);
        self.insert(name, FIELD, 0, |_| whole);
        for (axis, axis_name) in AXIS_NAMES.into_iter().enumerate() {
            let derivative = format!("{name}_{axis_name}");
            if self.names.contains_key(&derivative) {
                return Err(format!("`{derivative}` would be both a field and a derivative of `{name}`"));
            }
            self.insert(&derivative, "the derivative of a field", axis, |graph| {
                whole.map(|id| graph.gradient(space, id, axis))
            });
        }
        Ok(first..self.fields.len())
    }

    /// Such as `v.x`, for each real part of a quantity of this `kind`.
    pub fn part_names(&self, name: &str, kind: Kind) -> Vec<String> {
        kind.suffixes(self.space).into_iter().map(|suffix| format!("{name}{suffix}")).collect()
    }

    pub fn field_names(&self) -> &[String] {
        &self.fields
    }

    /// `name`, or one like it that nothing has.
    pub(super) fn unused_name(&self, mut name: String) -> String {
        while self.names.contains_key(&name) {
            name.push('_');
        }
        name
    }

    /// Makes a scalar known, and gives its number among the globals.
    pub fn declare_scalar(&mut self, name: &str) -> std::result::Result<usize, String> {
        self.objection("scalar", name).map_or(Ok(()), Err)?;
        let number = self.add_scalar(name)?;
        self.insert(name, SCALAR, 0, |graph| graph.add(Node::Global(number)).into());
        Ok(number)
    }

    /// Reserves the name of a parameter, which must be defined before a formula uses it.
    pub fn declare_parameter(&mut self, name: &str) -> std::result::Result<(), String> {
        self.objection("parameter", name).map_or(Ok(()), Err)?;
        self.names.insert(name.to_owned(), Meaning { kind: "a parameter", binding: Binding::Pending });
        Ok(())
    }

    /// The same for a result or a field to store. Says whether the name is new: it may also be that of a parameter.
    pub fn declare_result(&mut self, name: &str) -> std::result::Result<bool, String> {
        if self.is("a parameter", name) {
            return Ok(false);
        }
        self.objection("result", name).map_or(Ok(()), Err)?;
        self.names.insert(name.to_owned(), Meaning { kind: "a result", binding: Binding::Pending });
        Ok(true)
    }

    pub fn define_parameter(&mut self, name: &str, value: Quantity) {
        self.names
            .insert(name.to_owned(), Meaning { kind: "a parameter", binding: Binding::Known(value.into()) });
    }

    /// Whether a formula so far has called `random`.
    pub fn has_random(&self) -> bool {
        self.graph.nodes.iter().any(|node| matches!(node, Node::Random { .. }))
    }

    pub fn reads_random(&self, root: NodeId) -> bool {
        self.graph.leaves(root).iter().any(|(_, leaf)| matches!(leaf, Node::Random { .. }))
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.graph.constant(value)
    }

    /// The number that a node stands for, if it is constant.
    pub fn value_of(&self, id: NodeId) -> Option<f64> {
        self.graph.value_of(id)
    }

    /// The real parts of a `quantity` that must be of some `kind`, or what it is instead.
    pub fn parts_of(&mut self, quantity: Quantity, kind: Kind) -> std::result::Result<Vec<NodeId>, String> {
        self.graph.parts_of(self.space, quantity, kind)
    }

    /// The vector of some `components`, or the tensor of some rows.
    pub fn list(&mut self, components: &[Quantity]) -> std::result::Result<Quantity, String> {
        self.graph.list(self.space, components)
    }

    /// Adds a formula to the graph. It gives `what`, and may vary only with `allowed`. An equation gives its right side less its left.
    pub fn lower(&mut self, syntax: &Syntax<'_>, what: &str, allowed: Depends) -> Result<Quantity> {
        // Beside each value is its first part that is not allowed, which counts unless it is measured.
        let (mut stack, mut faults): (Vec<Quantity>, Vec<Result<()>>) = (Vec::new(), Vec::new());
        for (item, span) in &syntax.items {
            let mut value = self.item(*item, span, &mut stack)?;
            if !allowed.operators {
                value = value.map(|id| self.without_operators(id));
            }
            let within = faults.split_off(stack.len());
            let is_measure =
                matches!(item, Item::Integral { .. } | Item::At(_) | Item::Flux(_) | Item::Extreme { .. });
            let excess = value.nodes().find_map(|id| self.graph.depends[id].excess(allowed));
            let own = excess
                .map_or(Ok(()), |excess| fault(span.clone(), format!("{what} cannot depend on {excess}")));
            faults.push(within.into_iter().filter(|_| !is_measure).chain([own]).collect());
            value.nodes().try_for_each(|id| self.require_limits(id, span))?;
            stack.push(value);
        }
        faults.into_iter().collect::<Result<()>>().map(|()| stack[0])
    }

    /// `root` with as many of its derivatives as can be worked out, or are fields by now.
    pub(super) fn without_operators(&mut self, root: NodeId) -> NodeId {
        if !self.graph.depends[root].operators {
            return root;
        }
        let root = self.graph.settled(self.space, root);
        self.rewrites.apply(&mut self.graph, self.space, root)
    }

    fn require_limits(&self, id: NodeId, span: &Range<usize>) -> Result<()> {
        if self.graph.orders[id] > HIGHEST_DERIVATIVE {
            return fault(
                span.clone(),
                format!("this derivative is above the limit of order {HIGHEST_DERIVATIVE}"),
            );
        }
        if self.graph.nodes.len() > MOST_NODES {
            return fault(
                span.clone(),
                format!("the formulas have more than the limit of {MOST_NODES} distinct terms"),
            );
        }
        Ok(())
    }

    /// The value of one item, which takes its arguments off the `stack`.
    fn item(&mut self, item: Item<'_>, span: &Range<usize>, stack: &mut Vec<Quantity>) -> Result<Quantity> {
        let (space, mut take) = (self.space, |count: usize| stack.split_off(stack.len() - count));
        let outcome = match item {
            Item::Number(value) => Ok(self.graph.constant(value).into()),
            Item::Name(name) => return self.look_up(name, span),
            Item::List(components) => self.graph.list(space, &take(components)),
            Item::Member(name) => self.member(take(1)[0], name),
            Item::Operator(operator) => self.graph.operate(space, operator, &take(operator.arity())),
            Item::Data(call) => self.graph.read(space, call.name, &take(call.arity)),
            Item::Noise => {
                let seed = self.seed(take(1)[0].entry(0).re, "noise", span)?;
                Ok(self.graph.add(Node::Noise { seed }).into())
            }
            Item::Delta(arguments) => self.delta(&take(arguments)),
            Item::Integral { side: Some(side), .. } | Item::Flux(side) if !self.sides.contains(&side) => {
                Err(unknown_name(
                    "side",
                    side.name(),
                    &self.sides.iter().map(|side| side.name()).collect::<Vec<_>>(),
                ))
            }
            Item::Integral { side, is_mean } => self.measure(Rule::Integral { side, is_mean }, take(1)[0]),
            Item::At(coordinates) => self.at(&take(1 + coordinates)),
            Item::Flux(side) => self.flux(take(1)[0], side),
            Item::Extreme { is_maximum } => self.extreme(take(1)[0], is_maximum),
            Item::Equals => {
                let sides = take(2);
                self.difference(sides[1], sides[0])
            }
            Item::Apply(operation) => return self.apply(operation, &take(operation.arity()), span),
        };
        outcome.or_else(|message| fault(span.clone(), message))
    }

    /// The `right` side of an equation less its `left`.
    fn difference(&mut self, right: Quantity, left: Quantity) -> std::result::Result<Quantity, String> {
        let [right, left] = self.graph.aligned(self.space, right, left).ok_or_else(|| {
            format!(
                "the left side is {}, and the right side {}; both must be alike",
                left.rank.name(),
                right.rank.name()
            )
        })?;
        Ok(Quantity::from_fn(right.rank, |at| self.graph.difference_of(right.entry(at), left.entry(at))))
    }

    /// A part such as `.x`, or a derivative of one such as `.x_y`.
    fn member(&mut self, of: Quantity, name: &str) -> std::result::Result<Quantity, String> {
        let (part, letters) =
            name.split_once('_').filter(|(_, letters)| are_axes(letters)).unwrap_or((name, ""));
        let part = self.graph.member(self.space, of, part)?;
        self.differentiated(part, letters).map_err(|axis| self.absent_axis(name, axis))
    }

    fn apply(
        &mut self,
        operation: Operation,
        arguments: &[Quantity],
        span: &Range<usize>,
    ) -> Result<Quantity> {
        let space = self.space;
        if arguments.iter().any(|argument| argument.rank != Rank::Scalar)
            && let Some(value) = self.graph.apply_to_tensors(space, operation, arguments)
        {
            return Ok(value);
        }
        let scalar =
            |&argument: &Quantity| Some(self.graph.with_rank(space, argument, Rank::Scalar)?.entry(0));
        let Some(numbers) = arguments.iter().map(scalar).collect::<Option<Vec<Number>>>() else {
            return fault(span.clone(), misfit(operation, arguments));
        };
        if numbers.iter().any(|number| number.im.is_some()) {
            let value = self.graph.apply_to_complex(operation, &numbers);
            return value.map(Quantity::from).or_else(|message| fault(span.clone(), message));
        }
        let reals: Vec<NodeId> = numbers.iter().map(|number| number.re).collect();
        self.apply_to_reals(operation, &reals, span).map(Quantity::from)
    }

    fn apply_to_reals(
        &mut self,
        operation: Operation,
        arguments: &[NodeId],
        span: &Range<usize>,
    ) -> Result<NodeId> {
        match operation {
            Operation::Random => {
                self.seed(arguments[0], "random", span).map(|seed| self.graph.add(Node::Random { seed }))
            }
            Operation::Clamp => {
                let raised = self.graph.binary(Binary::Max, arguments[0], arguments[1]);
                Ok(self.graph.binary(Binary::Min, raised, arguments[2]))
            }
            _ => Ok(self.graph.apply(operation, arguments)),
        }
    }

    fn seed(&self, seed: NodeId, of: &str, span: &Range<usize>) -> Result<u64> {
        match self.value_of(seed).filter(|seed| seed.fract() == 0.0 && (0.0..=2f64.powi(53)).contains(seed)) {
            Some(seed) => Ok(seed as u64),
            None => {
                fault(span.clone(), format!("the seed of `{of}` must be a constant whole number, 0 or more"))
            }
        }
    }

    fn look_up(&mut self, name: &str, span: &Range<usize>) -> Result<Quantity> {
        let declared = self.names.get(name).map(|meaning| meaning.binding.clone());
        let message = match declared.or_else(|| self.higher_derivative(name)) {
            Some(Binding::Known(value)) => return Ok(*value),
            Some(Binding::AbsentAxis(axis)) => self.absent_axis(name, axis),
            Some(Binding::Pending) => {
                format!("`{name}` reads a table or a map, so an axis cannot depend on it")
            }
            None => match self.symbol(name) {
                Some(value) => return Ok(value),
                None => self.unknown(name),
            },
        };
        fault(span.clone(), message)
    }

    fn absent_axis(&self, name: &str, axis: usize) -> String {
        format!("`{name}` needs a {} axis, but the grid is {}D", AXIS_NAMES[axis], self.space.dimension)
    }

    /// What a letter means unless the problem gives it to something else.
    fn symbol(&mut self, name: &str) -> Option<Quantity> {
        let (graph, space) = (&mut self.graph, self.space);
        Some(match name {
            "i" => Number { re: graph.zero(), im: Some(graph.constant(1.0)) }.into(),
            "I" => graph.identity(space),
            "n" => graph.normal(space),
            _ => return None,
        })
    }

    /// The meaning of a name such as `u_t` or `u_xxy`. These are not reserved, so a parameter may have one.
    fn higher_derivative(&mut self, name: &str) -> Option<Binding> {
        let (field, letters) = name.rsplit_once('_')?;
        let Meaning { kind, binding: Binding::Known(value) } = self.names.get(field)? else { return None };
        let value = **value;
        match *kind {
            SCALAR if letters == "t" => Some(Binding::Known(value.map(|id| self.graph.in_time(id)).into())),
            FIELD if are_axes(letters) => Some(
                self.differentiated(value, letters)
                    .map_or_else(Binding::AbsentAxis, |value| Binding::Known(value.into())),
            ),
            _ => None,
        }
    }

    /// The derivative by each of some `letters` in turn, or an axis among them that the grid lacks.
    fn differentiated(&mut self, value: Quantity, letters: &str) -> std::result::Result<Quantity, usize> {
        let (graph, space) = (&mut self.graph, self.space);
        letters.chars().try_fold(value, |value, letter| match "xyz".find(letter) {
            Some(axis) if axis >= space.dimension => Err(axis),
            Some(axis) => Ok(value.map(|id| graph.gradient(space, id, axis))),
            None => Ok(value.map(|id| graph.derivative(space, Derivative::Rate, [id; 3]))),
        })
    }

    fn is(&self, kind: &str, name: &str) -> bool {
        self.names.get(name).is_some_and(|of| of.kind == kind)
    }

    fn unknown(&self, name: &str) -> String {
        let is_scalar = |name: Option<&str>| name.is_some_and(|name| self.is(SCALAR, name));
        let slip = hints::for_name(name, |name| self.is(FIELD, name), |name| self.names.contains_key(name));
        let hint = match &slip {
            _ if hints::is_function(name) && name != "delta"
                || self.vocabulary.data.iter().any(|data| data == name) =>
            {
                "a function needs its argument in brackets"
            }
            Some(hint) => hint,
            _ if is_scalar(name.strip_prefix(['d', 'D'])) => "write the derivative of a scalar `s` as `s_t`",
            _ if is_scalar(name.strip_suffix("_tt")) => SECOND_RATE_OF_SCALAR,
            _ => {
                let usable = self
                    .names
                    .iter()
                    .filter(|(_, meaning)| !matches!(meaning.binding, Binding::AbsentAxis(_)));
                return unknown_name("name", name, &usable.map(|(name, _)| name).collect::<Vec<_>>());
            }
        };
        format!("unknown name `{name}`; {hint}")
    }

    /// The offset and the slope of `root` as a function of one field, if it is linear in that field.
    pub fn affine_parts(&mut self, root: NodeId, field: usize) -> Option<[NodeId; 2]> {
        self.graph.affine_parts(root, field)
    }

    pub fn product(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.graph.times(a, b)
    }

    pub fn quotient(&mut self, numerator: NodeId, denominator: NodeId) -> NodeId {
        self.graph.apply(Operation::Binary(Binary::Divide), &[numerator, denominator])
    }

    pub fn coefficient(&self, root: NodeId) -> Coefficient {
        self.graph.coefficient(root)
    }

    /// The function whose results are `roots`.
    pub fn function(&self, roots: &[NodeId]) -> SharedFunction {
        self.graph.function(roots)
    }

    #[cfg(test)]
    pub(super) fn formula(&self, roots: &[NodeId]) -> super::subgraph::Formula {
        self.graph.formula(roots)
    }
}

/// Whether `letters` name the variables of a derivative.
fn are_axes(letters: &str) -> bool {
    (1..=2 * HIGHEST_DERIVATIVE).contains(&letters.len())
        && letters.chars().all(|letter| "txyz".contains(letter))
}
