//! The derivative of the equations at one state: its action, its transpose and its matrix.
//!
//! Every term is `B^T W f(B u, p)`, where `B` is a linear map of the grid and `f` a function at a point. So its derivative is
//! a short chain of such maps and of diagonal factors, which are the partial derivatives of `f`. The terms record those
//! chains here, once for each state. Scalars and parameters are columns like any other.

mod action;
mod gathering;
mod maps;
mod matrix;
mod transpose;

use std::sync::Arc;

pub(crate) use self::matrix::{Expansion, Matrices, Source};
use crate::grid::{EmbeddedBoundary, Layout, Mesh, Span};
use crate::space::{Calculus, Gradient, NodeSet, Operation, Weights};

/// An array over the nodes, or a single number, that is linear in a change of the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Change(u32);

/// A factor for each node, as the places of its numbers.
#[derive(Clone, Copy)]
pub(crate) enum Factors {
    Nodes(usize),
    /// One list for each axis.
    Product([usize; 3]),
}

/// The two forms of the derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// It couples only neighbouring nodes, as multigrid needs: upwinding is of first order, and each map of high order is that
    /// of degree 1 on the same nodes (Orszag, J. Comput. Phys. 37, 1980).
    Compact,
    Exact,
}

/// The weights of the storage `S'` and of the rate `F'` in a product.
pub(crate) type Mix = [f64; 2];

/// How a term reads an array, with offsets from each node.
#[derive(Clone, Copy, PartialEq)]
enum Read {
    At([i8; 3]),
    Mean([i8; 3]),
    /// The second less the first.
    Difference([[i8; 3]; 2]),
    /// The sum over all nodes of all ranks.
    Total,
}

/// One addend of a [`Change`] at all nodes.
#[derive(Clone, Copy)]
pub(crate) struct Term {
    of: Change,
    read: Read,
    factors: Option<Factors>,
    scale: f64,
    only_in: Option<Form>,
    /// In an equation, whether it belongs to the storage.
    is_stored: bool,
}

impl Change {
    /// As a term, at the same node.
    pub fn term(self) -> Term {
        Term { of: self, read: Read::At([0; 3]), factors: None, scale: 1.0, only_in: None, is_stored: false }
    }

    /// At the node `offset` away, or zero if there is none.
    pub fn at(self, offset: [i8; 3]) -> Term {
        Term { read: Read::At(offset), ..self.term() }
    }

    /// The mean of each node and the next along `axis`.
    pub fn mean(self, axis: usize) -> Term {
        Term { read: Read::Mean(Mesh::offset(axis, 1)), ..self.term() }
    }

    /// At the node `to` less at the node `from`.
    pub fn difference(self, from: [i8; 3], to: [i8; 3]) -> Term {
        Term { read: Read::Difference([from, to]), ..self.term() }
    }

    /// At the next node along `axis` less at this one.
    pub fn rise(self, axis: usize) -> Term {
        self.difference([0; 3], Mesh::offset(axis, 1))
    }

    pub fn total(self) -> Term {
        Term { read: Read::Total, ..self.term() }
    }

    /// As an entry, at one node. A single number has only the node 0.
    pub fn at_node(self, node: usize) -> Entry {
        Entry { row: 0, of: self, node: node as u32, base: None, weight: 1.0, only_in: None }
    }
}

impl Term {
    pub fn times(self, factors: Factors) -> Self {
        Self { factors: Some(factors), ..self }
    }

    pub fn scaled(self, scale: f64) -> Self {
        Self { scale: scale * self.scale, ..self }
    }

    pub fn only_in(self, form: Form) -> Self {
        Self { only_in: Some(form), ..self }
    }

    pub fn stored(self, is_stored: bool) -> Self {
        Self { is_stored, ..self }
    }
}

/// One addend of a [`Change`] at a single node, as on a wall.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    row: u32,
    of: Change,
    node: u32,
    base: Option<u32>,
    weight: f64,
    only_in: Option<Form>,
}

impl Entry {
    /// Its difference from the node `base`, which is exactly zero for a constant.
    pub fn less(self, base: usize) -> Self {
        Self { base: Some(base as u32), ..self }
    }

    pub fn only_in(self, form: Form) -> Self {
        Self { only_in: Some(form), ..self }
    }
}

/// What a [`Change`] is made of.
#[derive(Clone, Default)]
struct Sum {
    terms: Vec<Term>,
    entries: Vec<Entry>,
    /// In the exact form, a map of high order along an axis that takes the place of all else.
    line: Option<(Operation, usize, Change)>,
    /// Whether ranks exchange its halo.
    is_shared: bool,
    /// Its number among the unknowns, if it is one in the compact form.
    inner_unknown: Option<usize>,
    /// Its place in the order of evaluation.
    turn: usize,
}

/// What is made of a [`Change`] at most once.
#[derive(Clone, Copy, PartialEq)]
enum Derived {
    Extended,
    Line(Operation, usize),
    MeanSlope(usize),
}

pub(crate) struct Linearisation {
    pub mesh: Arc<Mesh>,
    pub layout: Layout,
    /// The time that it is taken at, and the typical size of each component.
    pub t: f64,
    pub sizes: Vec<f64>,
    /// For each field the nodes that are not solved for, and for each component whether none is.
    pub fixed: Vec<Arc<NodeSet>>,
    pub is_known: Vec<bool>,
    /// How many nodes away a row of the exact form may read, at degree 1.
    pub reach: usize,
    /// Whether some term is limited.
    pub has_limiter: bool,
    /// Whether the exact form too has plain upwinding in place of a limiter.
    pub is_first_order: bool,
    /// First the components of the state, then their equations. Those past the `used` ones only keep their memory.
    sums: Vec<Sum>,
    used: usize,
    /// Each reads only those before it. The equations come after all of them.
    order: Vec<Change>,
    /// The change of each component, with that of its given values.
    values: Vec<Change>,
    /// The changes of the inner quantities, and of those that the compact form solves for.
    pub inner: Vec<Change>,
    inner_unknowns: Vec<Change>,
    /// For each field, how curved walls hold it.
    pub embedded_boundaries: Vec<Option<Arc<EmbeddedBoundary>>>,
    pub stream_functions: Vec<usize>,
    derived: Vec<(Change, Derived, Change)>,
    /// All factors, of which so many are in use.
    numbers: Vec<f64>,
    filled: usize,
    calculus: Calculus,
    gradients: [Option<Arc<Gradient>>; 2],
    shares_of_sides: [Option<Arc<[Weights; 2]>>; 3],
    /// Room for the values of each sum.
    arrays: Vec<Vec<f64>>,
}

impl Linearisation {
    pub fn new(mesh: &Arc<Mesh>, layout: &Layout, fixed: Vec<Arc<NodeSet>>) -> Self {
        Self {
            mesh: mesh.clone(),
            layout: layout.clone(),
            t: f64::NAN,
            sizes: vec![0.0; layout.components()],
            is_known: vec![false; layout.components()],
            fixed,
            reach: 1,
            has_limiter: false,
            is_first_order: false,
            sums: Vec::new(),
            used: 0,
            order: Vec::new(),
            values: Vec::new(),
            inner: Vec::new(),
            inner_unknowns: Vec::new(),
            embedded_boundaries: Vec::new(),
            derived: Vec::new(),
            numbers: Vec::new(),
            filled: 0,
            calculus: Calculus::new(mesh),
            gradients: [None, None],
            shares_of_sides: Default::default(),
            stream_functions: Vec::new(),
            arrays: Vec::new(),
        }
    }

    /// Starts anew for time `t`, and a state whose components have these `sizes`. It keeps its memory.
    pub fn begin(&mut self, t: f64, sizes: &[f64]) {
        (self.t, self.used, self.filled, self.reach, self.has_limiter) = (t, 0, 0, 1, false);
        self.sizes.copy_from_slice(sizes);
        [&mut self.order, &mut self.values, &mut self.inner, &mut self.inner_unknowns]
            .into_iter()
            .for_each(Vec::clear);
        self.derived.clear();
        (0..2 * sizes.len()).for_each(|_| _ = self.open());
        self.values.extend((0..sizes.len() as u32).map(Change));
    }

    pub fn fields(&self) -> usize {
        self.fixed.len()
    }

    /// The fields and the inner quantities that the compact form solves for.
    pub fn compact_unknowns(&self) -> usize {
        self.fields() + self.inner_unknowns.len()
    }

    /// Whether an addend that is `only_in` one form, or else in both, counts in a `form`.
    #[inline(always)]
    fn counts(&self, only_in: Option<Form>, form: Form) -> bool {
        only_in.is_none_or(|own| own == if self.is_first_order { Form::Compact } else { form })
    }

    /// Whether the two forms are the same matrix.
    pub fn is_compact(&self) -> bool {
        self.reach == 1 && !self.mesh.is_high_order() && self.mesh.cuts.is_none()
    }

    /// The change of a field, or of an inner quantity after them.
    pub fn value(&self, number: usize) -> Change {
        number.checked_sub(self.fields()).map_or_else(|| self.values[number], |inner| self.inner[inner])
    }

    /// That of a global, unless the state has none.
    pub fn global(&self, number: usize) -> Option<Change> {
        self.values.get(self.fields() + number).copied()
    }

    /// Lets `value` stand for the change of a field from here on.
    pub fn replace_value(&mut self, field: usize, value: Change) {
        self.values[field] = value;
    }

    /// The change of a component's equation, which is never closed.
    pub fn equation(&self, component: usize) -> Change {
        Change((self.layout.components() + component) as u32)
    }

    /// A new sum of nothing. All ranks must open and close the same ones, and give them the same terms.
    pub fn open(&mut self) -> Change {
        self.used += 1;
        self.sums.resize_with(self.sums.len().max(self.used), Sum::default);
        let sum = &mut self.sums[self.used - 1];
        sum.terms.clear();
        sum.entries.clear();
        (sum.line, sum.is_shared, sum.inner_unknown, sum.turn) = (None, false, None, 0);
        Change(self.used as u32 - 1)
    }

    /// Says that a sum is complete, so that others may read it.
    pub fn close(&mut self, sum: Change) -> Change {
        self.order.push(sum);
        self.sums[sum.0 as usize].turn = self.order.len();
        sum
    }

    /// The same for one whose halo only the neighbouring ranks can work out.
    pub fn close_shared(&mut self, sum: Change) -> Change {
        self.sums[sum.0 as usize].is_shared = true;
        self.close(sum)
    }

    /// Makes a sum an unknown of the compact form, so that what reads it stays compact.
    pub fn make_unknown(&mut self, sum: Change) {
        self.sums[sum.0 as usize].inner_unknown = Some(self.compact_unknowns());
        self.inner_unknowns.push(sum);
    }

    pub fn add(&mut self, sum: Change, term: Term) {
        self.sums[sum.0 as usize].terms.push(term);
    }

    /// A closed sum of these `terms`.
    pub fn sum_of(&mut self, terms: impl IntoIterator<Item = Term>) -> Change {
        let sum = self.open();
        self.sums[sum.0 as usize].terms.extend(terms);
        self.close(sum)
    }

    /// Adds `weight` times an `entry` at the node `row`. What the ranks add to a single number is summed.
    pub fn add_at(&mut self, (sum, row): (Change, usize), weight: f64, entry: Entry) {
        let weight = crate::problem::finite_or_zero(weight);
        self.sums[sum.0 as usize].entries.push(Entry { row: row as u32, weight, ..entry });
    }

    fn reserve(&mut self, len: usize) -> usize {
        self.filled += len;
        if self.numbers.len() < self.filled {
            self.numbers.resize(self.filled, 0.0);
        }
        self.filled - len
    }

    /// Room for `count` arrays of factors, one after the other, which hold anything finite.
    pub fn arrays(&mut self, count: usize) -> (Factors, &mut [f64]) {
        let start = self.reserve(count * self.mesh.len());
        (Factors::Nodes(start), &mut self.numbers[start..self.filled])
    }

    /// The array so many places after the `first`.
    pub fn nth(&self, first: Factors, places: usize) -> Factors {
        let Factors::Nodes(start) = first else { return first };
        Factors::Nodes(start + places * self.mesh.len())
    }

    /// The numbers of an array.
    pub fn numbers_mut(&mut self, factors: Factors) -> &mut [f64] {
        let Factors::Nodes(start) = factors else { return &mut [] };
        &mut self.numbers[start..][..self.mesh.len()]
    }

    fn sum(&self, change: Change) -> &Sum {
        &self.sums[change.0 as usize]
    }

    /// The component that a change is, if it is no sum.
    fn component_of(&self, change: Change) -> Option<usize> {
        Some(change.0 as usize).filter(|&component| component < self.layout.components())
    }

    fn is_single(&self, change: Change) -> bool {
        self.component_of(change).is_some_and(|component| component >= self.fields())
    }

    /// The factors of a term on one block, as a slice and a number to multiply it by.
    #[inline(always)]
    fn factors_in(&self, term: &Term, span: &Span) -> (&[f64], f64) {
        const ONES: &[f64] = &[1.0; crate::grid::BLOCK];
        match term.factors {
            None => (ONES, term.scale),
            Some(Factors::Nodes(start)) => (&self.numbers[start..][span.range()], term.scale),
            Some(Factors::Product([x, y, z])) => {
                let across = self.numbers[y + span.index[1]] * self.numbers[z + span.index[2]];
                (&self.numbers[x..][span.columns()], term.scale * across)
            }
        }
    }

    /// Sets the entries that are not solved for to zero, in a state or in its fields alone.
    pub fn clear_known(&self, values: &mut [f64]) {
        let count = if values.len() < self.layout.len() { self.fields() } else { self.is_known.len() };
        for (component, &is_known) in self.is_known[..count].iter().enumerate() {
            let own = self.layout.part_mut(values, component);
            match self.fixed.get(component) {
                _ if is_known => own.fill(0.0),
                Some(fixed) => fixed.fill(&self.mesh.lattice, own, 0.0),
                None => {}
            }
        }
    }
}
