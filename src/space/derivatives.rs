//! The derivatives that a function reads at the nodes, to the order of each axis.

use super::Support;
use super::calculus::{Calculus, Operation, shares_of_sides};
use super::{Extended, Gradient, Weights};
use crate::compute::{copy, update};
use crate::grid::{BLOCK, Mesh, Span};
use crate::problem::{Problem, ShortVec};

pub(crate) struct Derivatives {
    /// Each as `(field, axis)`.
    pub wanted: Vec<(usize, usize)>,
    nodes: usize,
    gradient: Gradient,
    /// The numbers of those that are means over cells, and what gives them.
    over_cells: Option<(Vec<usize>, Gradient)>,
    calculus: Option<Calculus>,
    /// For each that is along an axis of high order, its values at all nodes. The others are taken block by block.
    arrays: Vec<Vec<f64>>,
    beside_holes: Option<BesideHoles>,
    /// The fields that curved walls hold, each with its number.
    extended: Vec<(usize, Extended)>,
}

/// At high order, a node on a wall takes its derivative from the elements that the grid has.
struct BesideHoles {
    /// For each axis.
    shares: Vec<[Weights; 2]>,
    spare: Vec<f64>,
}

impl BesideHoles {
    fn write(&mut self, calculus: &mut Calculus, axis: usize, field: &[f64], out: &mut [f64]) {
        let Self { shares, spare } = self;
        // A field that is shown is NaN in the holes.
        update(spare, [field], |_, [value]| if value.is_nan() { 0.0 } else { value });
        copy(out, spare);
        calculus.apply(Operation::FromBelow, axis, out);
        calculus.apply(Operation::FromAbove, axis, spare);
        let [below, above] = shares[axis].each_mut().map(|shares| &*shares.values_mut());
        update(out, [below, above, spare], |lower, [below, above, upper]| below * lower + above * upper);
    }
}

impl Derivatives {
    pub fn new(mesh: &Mesh, wanted: Vec<(usize, usize)>) -> Self {
        let room = |&(_, axis): &(usize, usize)| {
            vec![0.0; if mesh.is_high_order_along(axis) { mesh.len() } else { 0 }]
        };
        Self {
            nodes: mesh.len(),
            gradient: Gradient::new(mesh),
            over_cells: None,
            calculus: (mesh.is_high_order() && !wanted.is_empty()).then(|| Calculus::new(mesh)),
            arrays: wanted.iter().map(room).collect(),
            beside_holes: (mesh.is_high_order() && mesh.has_holes() && !wanted.is_empty()).then(|| {
                BesideHoles {
                    shares: (0..mesh.dimension).map(|axis| shares_of_sides(mesh, axis)).collect(),
                    spare: vec![0.0; mesh.len()],
                }
            }),
            wanted,
            extended: Vec::new(),
        }
    }

    /// The same for the fields of a state, of which some nodes may hold the values of curved walls.
    pub fn of_state(problem: &Problem, wanted: Vec<(usize, usize)>) -> Self {
        let fields = (0..problem.fields.len()).filter(|&field| wanted.iter().any(|&(own, _)| own == field));
        let extended =
            fields.filter_map(|field| Some((field, Extended::of_field(problem, field)?))).collect();
        Self { extended, ..Self::new(&problem.mesh, wanted) }
    }

    /// Takes those that `are_means` as [means over cells](Support::Cell), at degree 1.
    pub fn with_means(self, mesh: &Mesh, are_means: impl Fn((usize, usize)) -> bool) -> Self {
        let numbers: Vec<usize> =
            (0..self.wanted.len()).filter(|&number| are_means(self.wanted[number])).collect();
        Self {
            over_cells: (!numbers.is_empty()).then(|| (numbers, Gradient::over(mesh, Support::Cell))),
            ..self
        }
    }

    /// Whether [`Self::take_in`] has anything to do.
    pub fn read_whole_fields(&self) -> bool {
        self.calculus.is_some() || !self.extended.is_empty()
    }

    /// All ranks must call this with the `fields` that the other methods are then given.
    pub fn take_in(&mut self, fields: &[f64]) {
        self.extended
            .iter_mut()
            .for_each(|(field, own)| _ = own.take_in(&fields[*field * self.nodes..][..self.nodes]));
        let Some(calculus) = &mut self.calculus else { return };
        for (&(field, axis), out) in
            self.wanted.iter().zip(&mut self.arrays).filter(|(_, out)| !out.is_empty())
        {
            let field = &fields[field * self.nodes..][..self.nodes];
            match &mut self.beside_holes {
                Some(beside_holes) => beside_holes.write(calculus, axis, field, out),
                None => calculus.write(Operation::Derivative, axis, field, out),
            }
        }
    }

    /// Writes the one with this `number` for a block.
    #[inline(always)]
    pub fn write_one(&self, number: usize, fields: &[f64], span: &Span, out: &mut [f64]) {
        let (field, axis) = self.wanted[number];
        let over_cells = self.over_cells.as_ref().filter(|(numbers, _)| numbers.contains(&number));
        let gradient = over_cells.map_or(&self.gradient, |(_, gradient)| gradient);
        match self.arrays[number].get(span.range()) {
            Some(values) => out[..span.len].copy_from_slice(values),
            None => match self.extended.iter().find(|(own, _)| *own == field) {
                Some((_, extended)) => gradient.in_block(axis, &extended.values, span, out),
                None => gradient.in_block(axis, &fields[field * self.nodes..][..self.nodes], span, out),
            },
        }
    }

    /// Writes all, with [`BLOCK`] places each.
    #[inline(always)]
    pub fn write(&self, fields: &[f64], span: &Span, out: &mut [f64]) {
        for (number, out) in out.chunks_exact_mut(BLOCK).enumerate().take(self.wanted.len()) {
            self.write_one(number, fields, span, out);
        }
    }

    pub fn at_node(&self, mesh: &Mesh, number: usize, fields: &[f64], node: usize) -> f64 {
        let mut slope = [0.0];
        self.write_one(
            number,
            fields,
            &Span { index: mesh.lattice.index(node), start: node, len: 1 },
            &mut slope,
        );
        slope[0]
    }

    /// What a function reads at one `node`: the `fields` and then the `globals`, as many as it has `spanned`, and then these.
    pub fn arguments_at(
        &self,
        mesh: &Mesh,
        spanned: usize,
        [fields, globals]: [&[f64]; 2],
        node: usize,
    ) -> ShortVec<f64> {
        let values = fields.chunks(self.nodes).map(|field| field[node]).chain(globals.iter().copied());
        values
            .take(spanned)
            .chain((0..self.wanted.len()).map(|number| self.at_node(mesh, number, fields, node)))
            .collect()
    }
}
