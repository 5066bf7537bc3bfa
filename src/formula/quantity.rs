//! The value of a formula: a scalar, a vector or a tensor, real or complex, as the nodes of its parts.

use super::calculus::Space;
use super::graph::{Graph, NodeId};
use crate::text::AXIS_NAMES;

/// One entry of a quantity.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Number {
    pub re: NodeId,
    /// `None` for a real one.
    pub im: Option<NodeId>,
}

impl From<NodeId> for Number {
    fn from(re: NodeId) -> Self {
        Self { re, im: None }
    }
}

impl Number {
    /// Applies a real, linear `f` to both parts.
    pub fn map(self, mut f: impl FnMut(NodeId) -> NodeId) -> Self {
        Self { re: f(self.re), im: self.im.map(f) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Rank {
    #[default]
    Scalar,
    Vector,
    Tensor,
}

impl Rank {
    /// The entries that a quantity of this rank keeps.
    fn len(self) -> usize {
        [1, 3, 9][self as usize]
    }

    pub fn name(self) -> &'static str {
        ["a scalar", "a vector", "a tensor"][self as usize]
    }
}

/// What a field holds at each point, or what a formula must give.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Kind {
    pub rank: Rank,
    pub is_complex: bool,
}

impl Kind {
    /// The entries that may be other than zero, each with the suffix of its name. Two hoop parts are always equal.
    fn entries(self, space: Space) -> Vec<(usize, String)> {
        let axes = || AXIS_NAMES[..space.dimension].iter().enumerate();
        match self.rank {
            Rank::Scalar => vec![(0, String::new())],
            Rank::Vector => axes().map(|(axis, name)| (axis, format!(".{name}"))).collect(),
            Rank::Tensor => axes()
                .flat_map(|(i, row)| axes().map(move |(j, column)| (3 * i + j, format!(".{row}{column}"))))
                .chain(space.hoops().next().map(|hoop| (4 * hoop, ".hoop".to_owned())))
                .collect(),
        }
    }

    /// Those of its real parts, such as `.x.re`, in the order of [`Graph::parts_of`].
    pub(super) fn suffixes(self, space: Space) -> Vec<String> {
        let parts = if self.is_complex { &[".re", ".im"][..] } else { &[""] };
        let entries = self.entries(space);
        entries.iter().flat_map(|(_, entry)| parts.iter().map(move |part| format!("{entry}{part}"))).collect()
    }
}

/// In 1D a gradient and `[a]` are scalars. Only what comes from a vector field is a vector there, so that its gradient has hoop parts.
#[derive(Clone, Copy)]
pub(crate) struct Quantity {
    pub rank: Rank,
    /// Row after row. Those along directions that the grid lacks are zero, and those past the rank's are not read.
    entries: [Number; 9],
}

impl From<Number> for Quantity {
    fn from(number: Number) -> Self {
        Self { rank: Rank::Scalar, entries: [number; 9] }
    }
}

impl From<NodeId> for Quantity {
    fn from(id: NodeId) -> Self {
        Number::from(id).into()
    }
}

impl Quantity {
    /// `entry` is called with the place of each in turn.
    pub(super) fn from_fn(rank: Rank, mut entry: impl FnMut(usize) -> Number) -> Self {
        let mut entries = [entry(0); 9];
        (1..rank.len()).for_each(|at| entries[at] = entry(at));
        Self { rank, entries }
    }

    /// A scalar has the same at every place.
    pub(super) fn entry(&self, at: usize) -> Number {
        self.entries[if self.rank == Rank::Scalar { 0 } else { at }]
    }

    pub(super) fn entries(&self) -> &[Number] {
        &self.entries[..self.rank.len()]
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.entries().iter().flat_map(|entry| [Some(entry.re), entry.im]).flatten()
    }

    /// Applies a real, linear `f` to every part.
    pub(super) fn map(self, mut f: impl FnMut(NodeId) -> NodeId) -> Self {
        Self::from_fn(self.rank, |at| self.entries[at].map(&mut f))
    }

    pub fn kind(&self) -> Kind {
        Kind { rank: self.rank, is_complex: self.entries().iter().any(|entry| entry.im.is_some()) }
    }

    /// Its node, if it is a real scalar.
    pub fn node(&self) -> Option<NodeId> {
        (self.kind() == Kind::default()).then_some(self.entries[0].re)
    }
}

impl Graph {
    /// The same `quantity` with another `rank`, where that means nothing else: for a plain zero, and in 1D.
    pub fn with_rank(&mut self, space: Space, quantity: Quantity, rank: Rank) -> Option<Quantity> {
        let (zero, first) = (Number::from(self.zero()), quantity.entry(0));
        let has_hoops = !space.hoops().is_empty() && [rank, quantity.rank].contains(&Rank::Tensor);
        let is_same = quantity.node() == Some(zero.re) || (space.dimension == 1 && !has_hoops);
        match () {
            () if quantity.rank == rank => Some(quantity),
            () if is_same => Some(Quantity::from_fn(rank, |at| if at == 0 { first } else { zero })),
            () => None,
        }
    }

    /// The real parts of a `quantity` that must be of some `kind`, or what it is instead.
    pub fn parts_of(&mut self, space: Space, quantity: Quantity, kind: Kind) -> Result<Vec<NodeId>, String> {
        let Some(quantity) = self.with_rank(space, quantity, kind.rank) else {
            return Err(format!("must be {}, but this makes {}", kind.rank.name(), quantity.rank.name()));
        };
        let (zero, mut parts) = (self.zero(), Vec::new());
        for Number { re, im } in kind.entries(space).into_iter().map(|(at, _)| quantity.entry(at)) {
            if !kind.is_complex && im.is_some_and(|im| !self.is_zero(im)) {
                return Err("must be real, but this is complex; take `re(...)`, `im(...)` or `abs(...)`, \
                            or give a complex field `complex = true`"
                    .to_owned());
            }
            parts.push(re);
            parts.extend(kind.is_complex.then(|| im.unwrap_or(zero)));
        }
        Ok(parts)
    }

    /// The scalar or the vector that has these `parts`.
    pub fn of_parts(&mut self, kind: Kind, parts: &[NodeId]) -> Quantity {
        let (zero, mut entries) = (self.zero(), parts.chunks(1 + usize::from(kind.is_complex)));
        Quantity::from_fn(kind.rank, |_| {
            entries.next().map_or(zero.into(), |parts| Number { re: parts[0], im: parts.get(1).copied() })
        })
    }
}
