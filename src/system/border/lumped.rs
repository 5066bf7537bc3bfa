//! The few equations of the coupled globals, with the fields' answer to them taken as linear.

use nalgebra::{DMatrix, DVector};

use super::Trouble;
use crate::problem::{Few, Place, Problem, Rule};

/// The relative step of the difference that stands for a closure's derivative: the root of the unit round-off.
const RELATIVE_STEP: f64 = 1.5e-8;

/// A step that is lost in the round-off of a closure grows by this factor, so many times.
const STEP_GROWTH: f64 = 1e4;
const MOST_GROWTHS: usize = 8;
const VISIBLE_CHANGE: f64 = 1e-11;

/// Updates below the first share of the scales end the iteration. Below the second, they do so once they stop shrinking.
const CONVERGED: f64 = 1e-13;
const NEAR_ROUND_OFF: f64 = 1e-8;

/// Enough for a first guess that is many decades off.
const MOST_ITERATIONS: usize = 100;
const MOST_HALVINGS: usize = 40;

/// Zero is probed at this share of a value. If it is a pole or an edge, an update goes the second share of the way there.
const JUST_BEFORE_ZERO: f64 = 1e-30;
const SHARE_OF_THE_WAY: f64 = 0.9;

/// Slopes that differ by less than this share are the same.
const SAME_SLOPE: f64 = 1e-9;

/// Round-off in smaller numbers would underflow.
pub(super) const LEAST_SCALE: f64 = 1e-280;

/// One stage as the globals see it. Each slice has an entry for every global.
#[derive(Clone, Copy)]
pub(super) struct Balance<'a> {
    pub t: f64,
    /// A scalar that evolves is its `origin` plus `c` times its rate.
    pub c: f64,
    pub origin: &'a [f64],
    /// The integrals and points as they were `measured` with the globals at `base`, and their `slopes` by each driver.
    pub measured: &'a [f64],
    pub base: &'a [f64],
    pub slopes: &'a [(usize, &'a [f64])],
}

pub(super) struct Lumped {
    problem: Problem,
    /// The numbers of the coupled globals.
    pub unknowns: Vec<usize>,
    /// For each global: its value at the start of the step, its largest magnitude so far, and the size of the terms
    /// that make it up.
    pub reached: Vec<f64>,
    pub peaks: Vec<f64>,
    pub scales: Vec<f64>,
    /// For each global, the values that its function reads.
    reads: Vec<Vec<usize>>,
    /// The inverse of the last Jacobian.
    inverse: DMatrix<f64>,
}

impl Lumped {
    pub fn new(problem: &Problem) -> Self {
        let globals = &problem.globals;
        let unknowns: Vec<usize> = (0..globals.len()).filter(|&number| globals[number].is_coupled).collect();
        Self {
            problem: problem.clone(),
            peaks: globals
                .iter()
                .map(|global| global.scale.unwrap_or(0.0).max(global.initial.abs()))
                .collect(),
            reached: vec![0.0; globals.len()],
            scales: vec![0.0; globals.len()],
            reads: globals.iter().map(|global| problem.read_by_global(global)).collect(),
            inverse: DMatrix::zeros(0, 0),
            unknowns,
        }
    }

    pub fn set_registers(&self, z: &[f64]) {
        self.unknowns.iter().for_each(|&number| self.problem.globals[number].register.set(z[number]));
    }

    fn place<'a>(t: f64, values: &'a [f64]) -> Place<'a> {
        Place { t, x: [0.0; 3], values, gradients: &[], node: 0 }
    }

    /// Sets the registers, and gives what a formula reads.
    fn arguments(&self, z: &[f64]) -> Few<f64> {
        self.set_registers(z);
        std::iter::repeat_n(0.0, self.problem.fields.len()).chain(z.iter().copied()).collect()
    }

    fn function_value(&self, number: usize, t: f64, arguments: &[f64]) -> f64 {
        let mut value = [0.0];
        self.problem.globals[number].function.value_at(&Self::place(t, arguments), &mut value);
        value[0]
    }

    /// Gives the globals that follow outright from others their values, one after the other.
    pub fn substitute(&self, t: f64, z: &mut [f64]) {
        for &number in
            self.unknowns.iter().filter(|&&number| self.problem.globals[number].rule == Rule::Value)
        {
            z[number] = Some(self.function_value(number, t, &self.arguments(z)))
                .filter(|value| value.is_finite())
                .unwrap_or(z[number]);
        }
    }

    fn defect(&self, balance: Balance<'_>, z: &[f64]) -> DVector<f64> {
        let arguments = self.arguments(z);
        let of = |&number: &usize| match self.problem.globals[number].rule {
            Rule::Value => z[number] - self.function_value(number, balance.t, &arguments),
            Rule::Root => self.function_value(number, balance.t, &arguments),
            Rule::Evolves { rate } => z[number] - balance.origin[number] - balance.c * z[rate],
            _ => {
                let shifts =
                    balance.slopes.iter().map(|&(by, slopes)| slopes[number] * (z[by] - balance.base[by]));
                z[number] - balance.measured[number] - shifts.sum::<f64>()
            }
        };
        DVector::from_iterator(self.unknowns.len(), self.unknowns.iter().map(of))
    }

    /// The derivative of one global's function by each that it reads.
    fn function_slopes(&self, number: usize, t: f64, z: &[f64]) -> Few<f64> {
        let (arguments, mut slopes) = (self.arguments(z), Few::from_elem(0.0, self.reads[number].len()));
        if let Some(exact) = &self.problem.globals[number].slopes {
            exact.value_at(&Self::place(t, &arguments), &mut slopes);
            return slopes;
        }
        let base = self.function_value(number, t, &arguments);
        for (slope, &by) in slopes.iter_mut().zip(&self.reads[number]) {
            let (register, size) = (&self.problem.globals[by].register, z[by].abs().max(self.peaks[by]));
            let mut step = RELATIVE_STEP * if size > 0.0 { size } else { 1.0 };
            for _ in 0..if size > 0.0 { 1 } else { MOST_GROWTHS } {
                register.set(z[by] + step);
                let change = self.function_value(number, t, &arguments) - base;
                (*slope, step) = (change / step, STEP_GROWTH * step);
                if change.abs() > VISIBLE_CHANGE * base.abs() {
                    break;
                }
            }
            register.set(z[by]);
        }
        slopes
    }

    fn jacobian(&self, balance: Balance<'_>, z: &[f64]) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(self.unknowns.len(), self.unknowns.len());
        for (row, &number) in self.unknowns.iter().enumerate() {
            let rule = &self.problem.globals[number].rule;
            let mut add = |by: usize, entry: f64| {
                // At the foot of a root the slope is infinite, and the damping finds the way instead.
                if let (Ok(column), true) = (self.unknowns.binary_search(&by), entry.is_finite()) {
                    matrix[(row, column)] += entry;
                }
            };
            add(number, f64::from(*rule != Rule::Root));
            match rule {
                Rule::Value | Rule::Root => {
                    let sign = if *rule == Rule::Root { 1.0 } else { -1.0 };
                    let slopes = self.function_slopes(number, balance.t, z);
                    self.reads[number].iter().zip(slopes).for_each(|(&by, slope)| add(by, sign * slope));
                }
                Rule::Evolves { rate } => add(*rate, -balance.c),
                _ => balance.slopes.iter().for_each(|&(by, slopes)| add(by, -slopes[number])),
            }
        }
        matrix
    }

    /// Takes the scales and the inverse from the Jacobian at `z`. Rows and columns are scaled, since their units differ.
    fn linearise(&mut self, balance: Balance<'_>, z: &[f64]) -> Result<(), Trouble> {
        let (mut matrix, count) = (self.jacobian(balance, z), self.unknowns.len());
        for (row, &number) in self.unknowns.iter().enumerate() {
            let terms: f64 = self
                .unknowns
                .iter()
                .enumerate()
                .map(|(column, &by)| (matrix[(row, column)] * z[by]).abs())
                .sum();
            let own = Some(terms / matrix[(row, row)].abs())
                .filter(|own| own.is_finite())
                .unwrap_or(z[number].abs());
            self.scales[number] = own;
        }
        let usable = |size: f64| if size > 0.0 { size.max(LEAST_SCALE) } else { 1.0 };
        let columns: Vec<f64> = self.unknowns.iter().map(|&number| usable(self.scales[number])).collect();
        (0..count).for_each(|column| matrix.column_mut(column).scale_mut(columns[column]));
        let rows: Vec<f64> = (0..count).map(|row| usable(matrix.row(row).amax())).collect();
        (0..count).for_each(|row| matrix.row_mut(row).unscale_mut(rows[row]));
        let inverse = matrix
            .full_piv_lu()
            .try_inverse()
            .filter(|inverse| inverse.iter().all(|entry| entry.is_finite()));
        let inverse = inverse.ok_or(Trouble::Singular)?;
        self.inverse = DMatrix::from_fn(count, count, |row, column| {
            columns[row] * inverse[(row, column)] / rows[column]
        });
        Ok(())
    }

    /// Improves `z` until it solves the equations, by Newton's method.
    pub fn solve(&mut self, balance: Balance<'_>, z: &mut [f64]) -> Result<(), Trouble> {
        // A prediction may lie beyond a pole at zero.
        for &number in self.unknowns.iter().filter(|&&number| self.is_root(number)) {
            z[number] = if z[number] * self.reached[number] < 0.0 { self.reached[number] } else { z[number] };
        }
        let mut defect = self.defect(balance, z);
        if let Some(row) = defect.iter().position(|defect| !defect.is_finite()) {
            return Err(Trouble::NotFinite(self.unknowns[row]));
        }
        let (mut worst, mut is_noise) = (self.unknowns[0], false);
        for _ in 0..MOST_ITERATIONS {
            self.linearise(balance, z)?;
            let (update, from) = (&self.inverse * &defect, Few::from_slice(z));
            let scale =
                |(&number, change): (&usize, &f64)| self.scales[number].max(change.abs()).max(LEAST_SCALE);
            let scales = DVector::from_iterator(update.len(), self.unknowns.iter().zip(&update).map(scale));
            let shares = update.component_div(&scales);
            let is_faint = |(row, &number): (usize, &usize)| {
                update[row].abs() <= NEAR_ROUND_OFF * scales[row].max(self.peaks[number])
            };
            (worst, is_noise) =
                (self.unknowns[shares.iamax()], self.unknowns.iter().enumerate().all(is_faint));
            let Some(found) = self.search(balance, [&update, &scales], &from, z) else {
                z.copy_from_slice(&from);
                is_noise |= self.is_linear_along(balance, &from, &update);
                break;
            };
            defect = found;
            let left = (&self.inverse * &defect).component_div(&scales).amax();
            let is_round_off =
                || shares.amax() <= NEAR_ROUND_OFF || self.is_linear_along(balance, &from, &update);
            if left <= CONVERGED || (left > shares.amax() / 2.0 && is_round_off()) {
                return Ok(());
            }
        }
        // Round-off in a constant does not show in the scales.
        if is_noise { Ok(()) } else { Err(Trouble::NoRoot(worst)) }
    }

    /// Whether the slopes are the same at both ends of an `update`, with no jump between. If it then gains nothing, the
    /// defect is round-off, as that of `exp(s) - 1` is near zero.
    fn is_linear_along(&self, balance: Balance<'_>, from: &[f64], update: &DVector<f64>) -> bool {
        let mut to = Few::from_slice(from);
        self.unknowns.iter().zip(update).for_each(|(&number, change)| to[number] -= change);
        let mut globals = self.unknowns.iter().map(|&number| &self.problem.globals[number]);
        let [before, after] = [from, &to].map(|z| self.jacobian(balance, z));
        let [bends, moves] = [(after - &before).abs(), before.abs()].map(|slopes| slopes * update.abs());
        globals.all(|global| global.rule.measures_fields() || !global.function.needs().may_jump)
            && bends.iter().zip(&moves).all(|(&bend, moved)| bend <= SAME_SLOPE * moved)
    }

    fn is_root(&self, number: usize) -> bool {
        self.problem.globals[number].rule == Rule::Root
    }

    /// Moves `z` by as much of an `update` as brings the constraints nearer, by the natural monotonicity test (Deuflhard,
    /// *Newton Methods for Nonlinear Problems*, 2004), and gives its defect.
    fn search(
        &self,
        balance: Balance<'_>,
        [update, scales]: [&DVector<f64>; 2],
        from: &[f64],
        z: &mut [f64],
    ) -> Option<DVector<f64>> {
        let step = |z: &mut [f64], damping: f64| {
            self.unknowns
                .iter()
                .zip(update)
                .for_each(|(&number, change)| z[number] = from[number] - damping * change);
        };
        let (roots, mut damping) =
            (|| self.unknowns.iter().enumerate().filter(|(_, number)| self.is_root(**number)), 1f64);
        for (row, &number) in
            roots().filter(|&(row, &number)| from[number] != 0.0 && update[row] / from[number] >= 1.0)
        {
            // It passes through zero only if the equations still point that way just before.
            step(z, 1.0);
            z[number] = JUST_BEFORE_ZERO * from[number];
            let onward = (&self.inverse * self.defect(balance, z))[row] / update[row];
            if onward < 0.0 || !onward.is_finite() {
                damping = damping.min(SHARE_OF_THE_WAY * from[number] / update[row]);
            }
        }
        let length = update.component_div(scales).amax();
        (0..MOST_HALVINGS).find_map(|_| {
            step(z, damping);
            damping /= 2.0;
            let defect = self.defect(balance, z);
            let next = (&self.inverse * &defect).component_div(scales);
            let is_nearer = length <= NEAR_ROUND_OFF || roots().all(|(row, _)| next[row].abs() < length);
            (is_nearer && defect.iter().all(|defect| defect.is_finite())).then_some(defect)
        })
    }

    /// For each unknown, how far the last solution would move if the measurements moved by `shift(number)`.
    pub fn effect_of(&self, shift: impl Fn(usize) -> f64) -> impl Iterator<Item = (usize, f64)> {
        let of = |&number: &usize| {
            if self.problem.globals[number].rule.measures_fields() { shift(number) } else { 0.0 }
        };
        let effects =
            &self.inverse * DVector::from_iterator(self.unknowns.len(), self.unknowns.iter().map(of));
        self.unknowns.iter().enumerate().map(move |(row, &number)| (number, effects[row]))
    }
}
