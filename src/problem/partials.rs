//! The partial derivatives of a function at a point: from its graph for a formula, and by differences for a closure.

use super::{
    Arguments, Block, Kernel, Needs, Pointwise, Problem, Register, SharedFunction, ShortVec, Sites, Strided,
    Usage,
};
use crate::compute::{update_serial, vectorized};
use crate::grid::BLOCK;

/// The relative step of a difference. Near the root of the unit round-off, truncation and cancellation balance.
const RELATIVE_STEP: f64 = 1e-7;

/// Near zero, an argument counts as this share of its typical size, so that the step is not lost in the result.
const LEAST_SHARE: f64 = 1e-3;

/// The step of a difference at this `value` of an argument whose typical `size` is given, or else zero.
#[inline(always)]
pub(crate) fn difference_step(value: f64, size: f64) -> f64 {
    let scale = value.abs() + LEAST_SHARE * size;
    (value + RELATIVE_STEP * if scale >= f64::MIN_POSITIVE / f64::EPSILON { scale } else { 1.0 }) - value
}

/// What a function is differentiated by.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Argument {
    Value(usize),
    /// An entry of [`Needs::gradients`].
    Gradient(usize),
    Global(usize),
}

/// The derivative of one result by one argument.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Partial {
    pub result: usize,
    pub by: Argument,
}

/// The partial derivatives of a function at some sites. Where one is not finite, it is given as zero.
pub(crate) struct Partials {
    /// Those that the function's graph does not rule out, argument by argument.
    pub entries: Vec<Partial>,
    pub needs: Needs,
    /// It has a result for each entry. Without it, the kernel is that of the function itself.
    exact: Option<SharedFunction>,
    kernel: Box<dyn Kernel>,
    results: usize,
    registers: Vec<Register>,
    /// The typical size of each field and then of each global, and the shortest distance that a gradient is taken over.
    sizes: Vec<f64>,
    spacing: f64,
}

impl Partials {
    pub fn new(problem: &Problem, function: &SharedFunction, sites: &Sites) -> Self {
        let (needs, results) = (function.needs(), function.results());
        let every_entry = || {
            let values = needs.values.iter().copied().map(Argument::Value);
            let globals = problem.registers_read_by(function).into_iter().map(Argument::Global);
            let arguments = values.chain((0..needs.gradients.len()).map(Argument::Gradient)).chain(globals);
            arguments.flat_map(|by| (0..results).map(move |result| Partial { result, by })).collect()
        };
        let (entries, exact) = function.partials().unzip();
        Self {
            entries: entries.unwrap_or_else(every_entry),
            kernel: exact.as_ref().unwrap_or(function).clone().bind(sites, Usage::Repeated),
            registers: problem.globals.iter().map(|global| global.register.clone()).collect(),
            sizes: vec![0.0; problem.fields.len() + problem.globals.len()],
            spacing: problem.mesh.shortest_gap(),
            exact,
            results,
            needs,
        }
    }

    /// Whether its entries come from a graph. Otherwise many of them may be zero.
    pub fn are_exact(&self) -> bool {
        self.exact.is_some()
    }

    pub fn scratch_len(&self) -> usize {
        let differences = self.needs.fields_spanned() + self.needs.gradients.len() + 2 * self.results + 1;
        self.kernel.scratch_len() + BLOCK * if self.are_exact() { self.entries.len() } else { differences }
    }

    /// Sets the time, and the typical `sizes` of as many components as there are.
    pub fn prepare(&mut self, t: f64, sizes: &[f64]) {
        self.kernel.set_time(t);
        self.sizes.iter_mut().zip(sizes).for_each(|(own, &size)| *own = size);
    }

    /// The typical size of an argument.
    pub fn size_of(&self, argument: Argument) -> f64 {
        match argument {
            Argument::Value(field) => self.sizes[field],
            Argument::Gradient(number) => self.sizes[self.needs.gradients[number].0] / self.spacing,
            Argument::Global(number) => self.sizes[self.sizes.len() - self.registers.len() + number],
        }
    }

    /// Runs `evaluate` with a global raised by the step of a difference, which it gives too.
    pub fn with_raised<R>(&self, global: usize, evaluate: impl FnOnce() -> R) -> (R, f64) {
        let register = &self.registers[global];
        let step = difference_step(register.get(), self.size_of(Argument::Global(global)));
        (register.with_offset(step, evaluate), step)
    }

    /// Calls `visit(entry, values)` for each entry on one block.
    pub fn for_each(&self, block: &Block<'_>, scratch: &mut [f64], visit: &mut dyn FnMut(usize, &[f64])) {
        if self.entries.is_empty() {
            return;
        }
        if !self.are_exact() {
            return self.for_each_difference(block, scratch, visit);
        }
        let (results, scratch) = scratch.split_at_mut(self.entries.len() * BLOCK);
        self.kernel.evaluate(block, scratch, results);
        for (entry, values) in results.chunks_mut(BLOCK).enumerate() {
            let values = &mut values[..block.span.len];
            vectorized!(update_serial(values, [], |slope, []| finite_or_zero(slope)));
            visit(entry, values);
        }
    }

    fn for_each_difference(
        &self,
        block: &Block<'_>,
        scratch: &mut [f64],
        visit: &mut dyn FnMut(usize, &[f64]),
    ) {
        let (len, fields) = (block.span.len, self.needs.fields_spanned());
        let (arguments, scratch) = scratch.split_at_mut((fields + self.needs.gradients.len()) * BLOCK);
        let (base, scratch) = scratch.split_at_mut(self.results * BLOCK);
        let (moved, scratch) = scratch.split_at_mut(self.results * BLOCK);
        let (steps, scratch) = scratch.split_at_mut(BLOCK);
        let given = |place: usize| match place.checked_sub(fields) {
            None => block.at.values.get(place, len),
            Some(number) => block.at.gradients.get(number, len),
        };
        arguments
            .chunks_mut(BLOCK)
            .enumerate()
            .for_each(|(place, copy)| copy[..len].copy_from_slice(given(place)));
        self.kernel.evaluate(block, scratch, base);
        for (first, entries) in (0..).step_by(self.results).zip(self.entries.chunks(self.results)) {
            let (by, steps) = (entries[0].by, &mut steps[..len]);
            match self.place_of(by) {
                Err(global) => {
                    steps.fill(self.with_raised(global, || self.kernel.evaluate(block, scratch, moved)).1)
                }
                Ok(place) => {
                    let (size, own) = (self.size_of(by), place * BLOCK..place * BLOCK + len);
                    vectorized!({
                        update_serial(steps, [given(place)], |_, [value]| difference_step(value, size));
                        update_serial(&mut arguments[own.clone()], [steps], |value, [step]| value + step);
                    });
                    let (values, gradients) = arguments.split_at(fields * BLOCK);
                    let [values, gradients] = [values, gradients].map(Strided::in_blocks);
                    self.kernel.evaluate(
                        &Block::new(block.span, Arguments { values, gradients }),
                        scratch,
                        moved,
                    );
                    arguments[own].copy_from_slice(given(place));
                }
            }
            for (entry, (moved, base)) in (first..).zip(moved.chunks_mut(BLOCK).zip(base.chunks(BLOCK))) {
                vectorized!(update_serial(&mut moved[..len], [base, steps], |moved, [base, step]| {
                    finite_or_zero((moved - base) / step)
                }));
                visit(entry, &moved[..len]);
            }
        }
    }

    /// Where an argument is among the values and the gradients, or else which global it is.
    fn place_of(&self, argument: Argument) -> Result<usize, usize> {
        match argument {
            Argument::Value(field) => Ok(field),
            Argument::Gradient(number) => Ok(self.needs.fields_spanned() + number),
            Argument::Global(number) => Err(number),
        }
    }

    /// Each entry for the function at one site.
    pub fn at(&self, function: Pointwise<'_>, arguments: &[f64]) -> ShortVec<f64> {
        if let Some(exact) = &self.exact {
            return Pointwise { function: &**exact, ..function }
                .value(arguments)
                .into_iter()
                .map(finite_or_zero)
                .collect();
        }
        let (base, mut slopes) = (function.value(arguments), ShortVec::new());
        for by in self.entries.iter().step_by(self.results).map(|entry| entry.by) {
            let (moved, step) = match self.place_of(by) {
                Err(global) => self.with_raised(global, || function.value(arguments)),
                Ok(place) => {
                    let (mut moved, step) = (
                        ShortVec::from_slice(arguments),
                        difference_step(arguments[place], self.size_of(by)),
                    );
                    moved[place] += step;
                    (function.value(&moved), step)
                }
            };
            slopes.extend(moved.iter().zip(&base).map(|(moved, base)| finite_or_zero((moved - base) / step)));
        }
        slopes
    }
}

#[inline(always)]
pub(crate) fn finite_or_zero(value: f64) -> f64 {
    if value.abs() < f64::INFINITY { value } else { 0.0 }
}
