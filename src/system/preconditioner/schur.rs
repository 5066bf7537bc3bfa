//! The globals in a preconditioner, by their Schur complement (Keller, *Numerical solution of bifurcation and nonlinear
//! eigenvalue problems*, 1977).
//!
//! With the Jacobian `[A B; C D]` and a preconditioner `P` for the fields' block `A`, that is `D - C P^-1 B`.

use crate::compute::{for_each_chunk, update_serial};
use crate::ode::Implicit;
use nalgebra::DMatrix;

use crate::archive::{Archive, Spread};
use crate::compute::{sum_serial, update, vectorized};
use crate::error::Result;
use crate::grid::Layout;
use crate::linearisation::Linearisation;
use crate::problem::{Problem, ShortVec, finite_or_zero};

/// A column of `B`, for a global that the fields' equations read.
struct Column {
    global: usize,
    /// Its parts in the storage, which is empty if it is zero, and in the rate.
    parts: [Vec<f64>; 2],
    /// `P^-1` times it: how the fields answer to that global.
    sensitivity: Vec<f64>,
    /// The largest magnitude of that in each field.
    sizes: Vec<f64>,
}

impl Column {
    fn size(&self, weights: &[f64]) -> f64 {
        self.sizes.iter().zip(weights).map(|(size, weight)| size * weight).fold(0.0, f64::max)
    }
}

/// A row of `-C`, as runs of entries that each start at a place in the state.
struct Row {
    global: usize,
    runs: Vec<(usize, Vec<f64>)>,
}

impl Row {
    fn new(global: usize, layout: &Layout, entries: &[f64]) -> Self {
        let mut runs = Vec::new();
        for field in 0..layout.components() {
            let (mut start, own) =
                (layout.entry(field, layout.slab.own_nodes().start), layout.own(entries, field));
            for run in own.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)) {
                runs.extend((run[0] != 0.0).then(|| (start, run.to_vec())));
                start += run.len();
            }
        }
        Self { global, runs }
    }

    fn times(&self, layout: &Layout, fields: &[f64]) -> f64 {
        let own = vectorized!(
            self.runs
                .iter()
                .map(|(start, run)| sum_serial(run, &fields[*start..][..run.len()], |a, b| a * b))
                .sum()
        );
        layout.slab.ranks.sum([own])[0]
    }
}

pub(in crate::system) struct Schur {
    /// That of the fields alone.
    layout: Layout,
    columns: Vec<Column>,
    rows: Vec<Row>,
    /// Room for a column.
    spare: Vec<f64>,
    /// The part of `D` that is in the rate, and for each global whether it stores itself.
    rates: DMatrix<f64>,
    evolves: Vec<bool>,
    sizes: Vec<f64>,
    inverse: DMatrix<f64>,
    /// Whether the equations, as last linearised, do not fix all globals.
    pub is_singular: bool,
}

impl Schur {
    /// The states that it keeps, at most.
    pub fn states(problem: &Problem) -> usize {
        let measures =
            problem.globals.iter().filter(|global| global.is_coupled && global.rule.measures_fields());
        if problem.is_bordered() {
            2 * Self::drivers(problem, Implicit::Full).len() + measures.count() + 1
        } else {
            0
        }
    }

    /// The globals that the `implicit` part may read.
    fn drivers(problem: &Problem, implicit: Implicit) -> std::collections::BTreeSet<usize> {
        let explicit_part =
            if implicit == Implicit::Full { problem.explicit_functions() } else { Vec::new() };
        problem.read_by_terms(&[problem.stiff_functions(), explicit_part].concat())
    }

    pub fn new(problem: &Problem, implicit: Implicit, of: &mut Linearisation) -> Self {
        let (layout, count, first) = (problem.layout(), problem.globals.len(), problem.layout().len());
        let is_free: Vec<bool> =
            of.is_known[layout.components()..].iter().map(|is_known| !is_known).collect();
        let (mut unit, mut product) = (of.layout.zeros(), of.layout.zeros());
        let mut column = |global: usize| {
            let parts = [[1.0, 0.0], [0.0, 1.0]].map(|mix| {
                of.by_global(mix, global, &mut unit, &mut product);
                if layout.max_norm(&product, |_| 1.0) == 0.0 { Vec::new() } else { product[..first].to_vec() }
            });
            parts.iter().any(|part| !part.is_empty()).then(|| Column {
                global,
                parts,
                sensitivity: layout.zeros(),
                sizes: vec![0.0; layout.components()],
            })
        };
        let columns = Self::drivers(problem, implicit)
            .into_iter()
            .filter(|&global| is_free[global])
            .filter_map(&mut column)
            .collect();
        let (mut rows, mut rates) = (Vec::new(), -DMatrix::identity(count, count));
        // Where the fields are known and a measure reads no other global, its row has only its own entry.
        let are_fields_known = of.is_known[..layout.components()].iter().all(|&is_known| is_known);
        for global in (0..count).filter(|&global| is_free[global]) {
            if problem.globals[global].rule.measures_fields() {
                if are_fields_known && problem.read_by_global(&problem.globals[global]).is_empty() {
                    continue;
                }
                unit[first + global] = 1.0;
                of.transpose([0.0, 1.0], &unit, &mut product);
                unit[first + global] = 0.0;
                rates.row_mut(global).copy_from_slice(&product[first..]);
                rows.push(Row::new(global, &layout, &product));
            } else {
                rates.row_mut(global).fill(0.0);
                of.slopes_of_scalar(global).for_each(|(by, slope)| rates[(global, by)] += slope);
            }
        }
        Self {
            evolves: problem
                .globals
                .iter()
                .zip(is_free)
                .map(|(global, is_free)| is_free && global.rate().is_some())
                .collect(),
            sizes: of.sizes[layout.components()..]
                .iter()
                .map(|&size| if size.is_normal() { size } else { 1.0 })
                .collect(),
            inverse: DMatrix::zeros(count, count),
            is_singular: false,
            spare: Vec::new(),
            layout,
            columns,
            rows,
            rates,
        }
    }

    /// Goes over to another `rate`, for which `solve` writes the update of the fields for their residual.
    pub fn set_rate(
        &mut self,
        rate: f64,
        mut solve: impl FnMut(&[f64], &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        for Column { parts, sensitivity, .. } in &mut self.columns {
            self.spare.clear();
            self.spare.resize(self.layout.len(), 0.0);
            for (part, factor) in parts.iter().zip([rate, -1.0]).filter(|(part, _)| !part.is_empty()) {
                update(&mut self.spare, [part], |sum, [entry]| sum + factor * entry);
            }
            solve(&self.spare, sensitivity)?;
        }
        self.invert(rate);
        Ok(())
    }

    fn invert(&mut self, rate: f64) {
        self.columns
            .iter_mut()
            .for_each(|column| self.layout.magnitudes(&column.sensitivity, &mut column.sizes));
        let (count, mut matrix) = (self.sizes.len(), -&self.rates);
        (0..count).filter(|&global| self.evolves[global]).for_each(|global| matrix[(global, global)] += rate);
        for (row, column) in
            self.rows.iter().flat_map(|row| self.columns.iter().map(move |column| (row, column)))
        {
            matrix[(row.global, column.global)] += row.times(&self.layout, &column.sensitivity);
        }
        // Rows and columns are scaled, since their units differ.
        (0..count).for_each(|column| matrix.column_mut(column).scale_mut(self.sizes[column]));
        let rows: ShortVec<f64> =
            (0..count).map(|row| finite_or_zero(matrix.row(row).amax().recip())).collect();
        (0..count).for_each(|row| matrix.row_mut(row).scale_mut(rows[row]));
        let inverse = matrix
            .full_piv_lu()
            .try_inverse()
            .filter(|inverse| inverse.iter().all(|entry| entry.is_finite()));
        self.is_singular = inverse.is_none();
        let entry = |row: usize, column: usize| {
            inverse.as_ref().map_or(0.0, |inverse| self.sizes[row] * inverse[(row, column)] * rows[column])
        };
        self.inverse = DMatrix::from_fn(count, count, entry);
    }

    /// `state` has the update of the fields with the globals held, and then their residuals. It becomes the whole update.
    pub fn complete(&self, state: &mut [f64]) {
        let (fields, globals) = state.split_at_mut(self.layout.len());
        let mut residuals = ShortVec::from_slice(globals);
        self.rows.iter().for_each(|row| residuals[row.global] += row.times(&self.layout, fields));
        globals.copy_from_slice(&self.solve(&residuals));
        self.move_fields(globals, fields);
    }

    /// The update of the globals for their `residuals`, where the fields have none.
    pub fn solve(&self, residuals: &[f64]) -> ShortVec<f64> {
        self.inverse
            .row_iter()
            .map(|row| row.iter().zip(residuals).map(|(entry, residual)| entry * residual).sum())
            .collect()
    }

    /// Adds to the `fields` their answer to some `changes` of the globals.
    pub fn move_fields(&self, changes: &[f64], fields: &mut [f64]) {
        if !self.columns.is_empty() {
            for_each_chunk(
                fields,
                #[inline(always)]
                |range, out| self.add_answers(changes, range.start, out),
            );
        }
    }

    /// The same for the entries from `start` on.
    #[inline(always)]
    pub fn add_answers(&self, changes: &[f64], start: usize, out: &mut [f64]) {
        for Column { global, sensitivity, .. } in &self.columns {
            let change = changes[*global];
            update_serial(out, [&sensitivity[start..]], |sum, [answer]| sum - change * answer);
        }
    }

    /// Adds what those `changes` add to the rates of the fields, to first order.
    pub fn add_rates(&self, changes: &[f64], rates: &mut [f64]) {
        for Column { global, parts: [_, slopes], .. } in
            self.columns.iter().filter(|column| !column.parts[1].is_empty())
        {
            let change = changes[*global];
            update(rates, [slopes], |sum, [slope]| sum + change * slope);
        }
    }

    /// A bound on the weighted answer of the fields to them.
    pub fn answer_to(&self, changes: &[f64], weights: &[f64]) -> f64 {
        let of_column = |column: &Column| changes[column.global].abs() * column.size(weights);
        self.columns.iter().map(of_column).sum()
    }

    /// The largest weighted error in the fields that a unit of residual leaves in the equation of each global.
    pub fn influences(&self, weights: &[f64]) -> impl Iterator<Item = f64> {
        let sizes: ShortVec<f64> = self.columns.iter().map(|column| column.size(weights)).collect();
        (0..self.sizes.len()).map(move |row| {
            let through = |(column, size): (&Column, &f64)| size * self.inverse[(column.global, row)].abs();
            finite_or_zero(self.columns.iter().zip(&sizes).map(through).sum())
        })
    }

    /// Keeps the sensitivities for this `rate`, which depend on what the fields' solvers were at the time.
    pub fn serialise(&mut self, rate: f64, archive: &mut Archive<'_>) -> Result<()> {
        for Column { global, sensitivity, .. } in &mut self.columns {
            archive.array(*global, sensitivity, Spread::Nodes)?;
        }
        if archive.is_loading() {
            self.invert(rate);
        }
        Ok(())
    }
}
