//! The product of the derivative with a change of the state.

use super::{Change, Form, Linearisation, Mix, Read, Sum, Term};
use crate::compute::{sum_serial, update_serial};
use crate::grid::{BLOCK, Span};

/// One pass through all sums.
#[derive(Clone, Copy)]
struct Pass<'a> {
    v: &'a [f64],
    /// Whether it adds up the magnitudes of all products in the compact form, in place of the exact products.
    is_bound: bool,
}

impl Pass<'_> {
    fn form(self) -> Form {
        if self.is_bound { Form::Compact } else { Form::Exact }
    }
}

impl Linearisation {
    /// Writes `(mix[0] S' + mix[1] F') v` at the own nodes, and zero where nothing is solved for.
    pub fn apply(&mut self, mix: Mix, v: &[f64], out: &mut [f64]) {
        self.run(Pass { v, is_bound: false }, mix, out);
    }

    /// Writes how large the addends of that product are together, if each component of `v` has its size everywhere. So it
    /// says what a residual is small beside. `spare` is room for a state.
    pub fn bound(&mut self, mix: Mix, sizes: &[f64], spare: &mut [f64], out: &mut [f64]) {
        sizes
            .iter()
            .enumerate()
            .for_each(|(component, &size)| self.layout.part_mut(spare, component).fill(size));
        self.run(Pass { v: spare, is_bound: true }, mix, out);
    }

    /// Writes the derivative of the equations by one global, such as a parameter. `zeros` is a state of zeros, and stays so.
    pub fn by_global(&mut self, mix: Mix, global: usize, zeros: &mut [f64], out: &mut [f64]) {
        let entry = self.layout.range(self.fields() + global).start;
        zeros[entry] = 1.0;
        self.apply(mix, zeros, out);
        zeros[entry] = 0.0;
    }

    /// The entries of `F'` in the row of a `global` that reads only globals, each with the one that it is by. Those that are known
    /// are left out.
    pub fn slopes_of_scalar(&self, global: usize) -> impl Iterator<Item = (usize, f64)> {
        let terms =
            self.sum(self.equation(self.fields() + global)).terms.iter().filter(|term| !term.is_stored);
        terms.filter_map(|term| {
            let component = self.component_of(term.of).filter(|&component| !self.is_known[component])?;
            Some((component - self.fields(), term.scale))
        })
    }

    fn run(&mut self, pass: Pass<'_>, mix: Mix, out: &mut [f64]) {
        self.arrays.resize_with(self.arrays.len().max(self.used), Vec::new);
        for turn in 0..self.order.len() {
            let at = self.order[turn].0 as usize;
            let mut values = std::mem::take(&mut self.arrays[at]);
            values.resize(self.mesh.len(), 0.0);
            match self.sums[at].line.filter(|_| !pass.is_bound) {
                Some((operation, axis, of)) => {
                    crate::compute::copy(&mut values, self.values_of(of, pass.v));
                    self.calculus.apply(operation, axis, &mut values);
                }
                None => self.write_nodes(&self.sums[at], pass, [1.0; 2], &mut values),
            }
            if self.sums[at].is_shared {
                self.mesh.slab.exchange(&mut values);
            }
            self.arrays[at] = values;
        }
        for component in (0..self.layout.components()).filter(|&component| !self.is_known[component]) {
            let (sum, out) = (self.sum(self.equation(component)), self.layout.part_mut(out, component));
            match component < self.fields() {
                true => self.write_nodes(sum, pass, mix, out),
                false => out[0] = self.single(sum, pass, mix),
            }
        }
        self.clear_known(out);
    }

    fn values_of<'a>(&'a self, change: Change, v: &'a [f64]) -> &'a [f64] {
        self.component_of(change)
            .map_or(&self.arrays[change.0 as usize], |component| self.layout.part(v, component))
    }

    fn write_nodes(&self, sum: &Sum, pass: Pass<'_>, mix: Mix, out: &mut [f64]) {
        self.mesh.lattice.for_each_block(
            out,
            #[inline(always)]
            |span, out| {
                let mut spare = [[0.0; BLOCK]; 2];
                out.fill(0.0);
                for term in sum.terms.iter().filter(|term| self.counts(term.only_in, pass.form())) {
                    self.add_term(
                        term.scaled(mix[usize::from(!term.is_stored)]),
                        pass,
                        span,
                        &mut spare,
                        out,
                    );
                }
            },
        );
        self.add_entries(sum, pass, mix[1], out);
    }

    #[inline(always)]
    fn add_term(
        &self,
        term: Term,
        pass: Pass<'_>,
        span: &Span,
        [first, second]: &mut [[f64; BLOCK]; 2],
        out: &mut [f64],
    ) {
        let (values, (factors, scale)) = (self.values_of(term.of, pass.v), self.factors_in(&term, span));
        if scale == 0.0 {
            return;
        }
        let shifted = |offset, spare| self.mesh.shifted_block(values, span, offset, 0.0, spare);
        // Every way of reading is `share * (b + sign * a)`.
        let ([a, b], sign, share) = match term.read {
            _ if self.is_single(term.of) => {
                first.fill(values[0]);
                ([&first[..]; 2], 0.0, scale)
            }
            Read::At(offset) => ([shifted(offset, first); 2], 0.0, scale),
            Read::Mean(offset) => ([&values[span.range()], shifted(offset, first)], 1.0, 0.5 * scale),
            Read::Difference([from, to]) => ([shifted(from, first), shifted(to, second)], -1.0, scale),
            Read::Total => unreachable!("only a single number has one"),
        };
        match pass.is_bound {
            true => update_serial(out, [factors, a, b], |sum, [factor, a, b]| {
                sum + (share * factor).abs() * (b + sign * sign * a)
            }),
            false => update_serial(out, [factors, a, b], |sum, [factor, a, b]| {
                sum + share * factor * (b + sign * a)
            }),
        }
    }

    fn add_entries(&self, sum: &Sum, pass: Pass<'_>, scale: f64, out: &mut [f64]) {
        for entry in sum.entries.iter().filter(|entry| self.counts(entry.only_in, pass.form())) {
            let values = self.values_of(entry.of, pass.v);
            let (own, base) =
                (values[entry.node as usize], entry.base.map_or(0.0, |base| values[base as usize]));
            let weight = scale * entry.weight;
            out[entry.row as usize] +=
                if pass.is_bound { weight.abs() * (own + base) } else { weight * (own - base) };
        }
    }

    /// The equation of a global.
    fn single(&self, sum: &Sum, pass: Pass<'_>, mix: Mix) -> f64 {
        let (mut own, mut shared) = ([0.0], 0.0);
        let signed = |factor: f64| if pass.is_bound { factor.abs() } else { factor };
        for term in &sum.terms {
            let (term, values) =
                (term.scaled(mix[usize::from(!term.is_stored)]), self.values_of(term.of, pass.v));
            if self.is_single(term.of) {
                shared += signed(term.scale) * values[0];
                continue;
            }
            own[0] += self.mesh.own.sum(|span, _| {
                let (factors, scale) = self.factors_in(&term, span);
                [signed(scale)
                    * sum_serial(factors, &values[span.range()], |factor, value| signed(factor) * value)]
            })[0];
        }
        self.add_entries(sum, pass, mix[1], &mut own);
        shared + self.mesh.ranks().sum(own)[0]
    }
}
