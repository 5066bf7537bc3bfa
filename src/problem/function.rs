//! Functions of time, position and the solution, evaluated a block of points at a time.
//!
//! Closures and formulas both take this shape, so dynamic dispatch happens once a block.

use std::sync::Arc;

use super::Partial;
use super::{Course, Enclosure, Place, Profiles, Region, Roster, Roughness, Scrutiny, ShortVec, Sites};
use crate::compute::{Disjoint, Workers};
use crate::grid::{BLOCK, Bounds, Lattice, Mesh, Predicate, Span};

pub(crate) type SharedFunction = Arc<dyn Function>;

pub(crate) trait Function: Send + Sync {
    fn needs(&self) -> Needs;

    fn results(&self) -> usize;

    /// Writes the results at a single point.
    fn value_at(&self, at: &Place<'_>, out: &mut [f64]);

    /// Writes what each result does in `region`: for certain, unless the function [is opaque](Needs::is_opaque).
    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]);

    /// The functions of position alone that give it its shape in space, around time `t` and `typical` values of the fields.
    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles;

    /// Prepares for evaluation at `sites`.
    fn bind(self: Arc<Self>, sites: &Sites, usage: Usage) -> Box<dyn Kernel>;

    /// Its partial derivatives and a function with a result for each, if those are known exactly.
    fn partials(&self) -> Option<(Vec<Partial>, SharedFunction)> {
        None
    }

    /// A function with some of its results, and zero for each `None`. It reads only what those need. A closure has none.
    fn select(&self, _results: &[Option<usize>]) -> Option<SharedFunction> {
        None
    }

    /// The same as a part of the field `owner` of some problem, if it needs to know of that.
    fn enrolled(&self, _roster: &Arc<Roster>, _owner: &str) -> Option<SharedFunction> {
        None
    }

    /// The same on another `mesh`, if it calls a function that the grid defines.
    fn on(&self, _mesh: &Arc<Mesh>) -> Option<SharedFunction> {
        None
    }

    /// The memory that a kernel for repeated use at `sites` would hold.
    fn table_bytes(&self, _sites: &Sites) -> f64 {
        0.0
    }
}

impl dyn Function {
    /// What each result of a formula can do at any time and state. It is nothing for a polynomial.
    pub fn roughness(&self) -> ShortVec<Roughness> {
        let (anything, needs) = (Course::moving(f64::NEG_INFINITY, f64::INFINITY), self.needs());
        let region = Region {
            t: anything,
            x: [Course::UNKNOWN; 3],
            values: &vec![anything; needs.fields_spanned()],
            gradients: &vec![Course::UNKNOWN; needs.gradients.len()],
            node: None,
            scrutiny: Scrutiny::Close,
        };
        let mut results = ShortVec::from_elem(Enclosure::ZERO, self.results());
        self.enclose(&region, &mut results);
        results.iter().map(|result| result.roughness).collect()
    }
}

/// What a function may read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Needs {
    pub time: bool,
    /// The registers of a formula. One that has any counts as reading the time.
    pub globals: Vec<usize>,
    /// The fields whose values it reads.
    pub values: Vec<usize>,
    /// Derivatives, as `(field, axis)`.
    pub gradients: Vec<(usize, usize)>,
    /// The number of fields that a closure was written for.
    pub field_count: Option<usize>,
    /// False only if it is known to be continuous in space.
    pub may_jump: bool,
    pub position: bool,
    /// Whether it can only be sampled: a closure, or a formula that calls one.
    pub is_opaque: bool,
    /// Whether it is a closure as a whole. One that gets the time may read any scalar's register.
    pub is_closure: bool,
}

impl Needs {
    /// Those of a closure that reads so many `fields`, and their derivatives along so many `axes`.
    pub(super) fn of_closure(time: bool, fields: usize, axes: usize) -> Self {
        Self {
            time,
            values: (0..fields).collect(),
            gradients: (0..fields).flat_map(|field| (0..axes).map(move |axis| (field, axis))).collect(),
            may_jump: true,
            position: true,
            is_opaque: true,
            is_closure: true,
            ..Self::default()
        }
    }

    /// The number of fields up to the last that it reads.
    pub fn fields_spanned(&self) -> usize {
        self.values.iter().max().map_or(0, |last| last + 1)
    }

    /// Whether it may change with the registers alone.
    pub fn may_read_globals(&self) -> bool {
        !self.globals.is_empty() || (self.is_closure && self.time)
    }

    /// Whether the function changes in the course of a run.
    pub fn evolves(&self) -> bool {
        self.time || !self.values.is_empty()
    }
}

/// Whether it pays to store what depends on the position alone.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Usage {
    Once,
    Repeated,
}

pub(crate) trait Kernel: Send + Sync {
    fn scratch_len(&self) -> usize;

    /// Sets the time of the evaluations that follow. It must be called before the first.
    fn set_time(&mut self, t: f64);

    /// Writes result `k` for each point of the block to `out[k * BLOCK..]`.
    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]);
}

/// A block of points and the solution there.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub span: Span,
    pub at: Arguments<'a>,
}

impl<'a> Block<'a> {
    pub fn new(span: Span, at: Arguments<'a>) -> Self {
        Self { span, at }
    }
}

/// What a function reads of the solution on one block.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a> {
    /// One array a field.
    pub values: Strided<'a>,
    /// One array for each entry of [`Needs::gradients`].
    pub gradients: Strided<'a>,
}

impl<'a> Arguments<'a> {
    pub const NONE: Self = Self { values: Strided::EMPTY, gradients: Strided::EMPTY };

    /// One block of `fields`, which are given at all points of `lattice`, one after the other.
    pub fn of_fields(fields: &'a [f64], lattice: &Lattice, span: &Span) -> Self {
        let data = fields.get(span.start..).unwrap_or_default();
        Self { values: Strided { data, stride: lattice.len() }, ..Self::NONE }
    }
}

/// Several arrays that start at regular distances in one slice.
#[derive(Clone, Copy)]
pub(crate) struct Strided<'a> {
    pub data: &'a [f64],
    pub stride: usize,
}

impl<'a> Strided<'a> {
    const EMPTY: Self = Self { data: &[], stride: 0 };

    /// Arrays of `BLOCK` places each.
    pub fn in_blocks(data: &'a [f64]) -> Self {
        Self { data, stride: BLOCK }
    }

    #[inline(always)]
    pub fn get(&self, array: usize, len: usize) -> &'a [f64] {
        &self.data[array * self.stride..][..len]
    }

    #[inline(always)]
    pub fn at(&self, array: usize, entry: usize) -> &'a f64 {
        &self.data[array * self.stride + entry]
    }
}

/// Evaluates a function with one result at all of its sites.
pub(crate) struct Sampler {
    lattice: Lattice,
    kernel: Box<dyn Kernel>,
    workers: Workers,
}

impl Sampler {
    pub fn new(function: &SharedFunction, sites: &Sites, usage: Usage) -> Self {
        let kernel = function.clone().bind(sites, usage);
        let workers = sites.workers(BLOCK + kernel.scratch_len());
        Self { lattice: sites.lattice, kernel, workers }
    }

    /// The values at time `t`.
    pub fn once(function: &SharedFunction, sites: &Sites, t: f64) -> Vec<f64> {
        let mut values = vec![0.0; sites.lattice.len()];
        Self::new(function, sites, Usage::Once).sample(t, &mut values);
        values
    }

    pub fn sample(&mut self, t: f64, out: &mut [f64]) {
        self.sample_with(t, &[], out);
    }

    /// `fields` holds the value of each field at each site, field after field, if the function reads them.
    pub fn sample_with(&mut self, t: f64, fields: &[f64], out: &mut [f64]) {
        self.kernel.set_time(t);
        let out = Disjoint::new(out);
        self.workers.run(self.lattice.block_count(), |block, scratch| {
            let span = self.lattice.block(block);
            let (result, scratch) = scratch.split_at_mut(BLOCK);
            self.kernel.evaluate(
                &Block::new(span, Arguments::of_fields(fields, &self.lattice, &span)),
                scratch,
                result,
            );
            // SAFETY: blocks do not overlap, and each is visited once.
            unsafe { out.range(span.range()) }.copy_from_slice(&result[..span.len]);
        });
    }
}

/// A formula of the position that is 1 or 0.
pub(crate) struct Indicator(pub SharedFunction);

impl Predicate for Indicator {
    fn holds(&self, x: [f64; 3]) -> bool {
        let mut value = [0.0];
        self.0.value_at(&Place { t: 0.0, x, values: &[], gradients: &[], node: 0 }, &mut value);
        value[0] == 1.0
    }

    fn is_opaque(&self) -> bool {
        false
    }

    fn holds_within(&self, Bounds { low, high }: Bounds) -> Option<bool> {
        let (x, mut value) =
            (std::array::from_fn(|axis| Course::resting(low[axis], high[axis])), [Enclosure::ZERO]);
        let region = Region {
            t: Course::at(0.0),
            x,
            values: &[],
            gradients: &[],
            node: None,
            scrutiny: Scrutiny::Coarse,
        };
        self.0.enclose(&region, &mut value);
        (value[0].range.width() == 0.0).then_some(value[0].range.low == 1.0)
    }
}
