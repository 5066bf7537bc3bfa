//! What a program gives a field as text, as a problem file would.

use super::model::Initial;
use super::{Field, closure};
use crate::grid::Side;

/// All but its equation.
#[derive(Clone, Default)]
pub(crate) struct FieldText {
    pub is_vector: bool,
    pub is_complex: bool,
    /// Each under the key of a problem file.
    pub formulas: Vec<(&'static str, String)>,
    pub conditions: Vec<(Side, String)>,
    pub initial_rate: Option<Initial>,
}

impl FieldText {
    pub fn is_empty(&self) -> bool {
        !(self.is_vector || self.is_complex || self.initial_rate.is_some())
            && self.formulas.is_empty()
            && self.conditions.is_empty()
    }
}

impl<const D: usize> Field<D> {
    /// Gives it a component for each axis, which results call `v.x`, `v.y` and `v.z`. Its data are formulas.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let v = Field::new("v")
    ///     .vector()
    ///     .equation("v_t = laplace(v)")
    ///     .initial_formula("[y, 0]")
    ///     .condition(Side::All, "value = [y, 0]");
    /// let problem = Problem::builder(Grid::uniform([0.0..=1.0, 0.0..=1.0], [8, 8])?, [v])
    ///     .result("circulation", "integral(curl(v))")
    ///     .build()?;
    /// let solution = Simulation::new(problem).run_until(1.0)?;
    /// assert!((solution.field("v.x")?.mean() - 0.5).abs() < 1e-9);
    /// assert!((solution.result("circulation")? + 1.0).abs() < 1e-9);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn vector(mut self) -> Self {
        self.text.is_vector = true;
        self
    }

    /// Gives it a real and an imaginary part, which results call `psi.re` and `psi.im`. Its data are formulas.
    pub fn complex(mut self) -> Self {
        self.text.is_complex = true;
        self
    }

    /// Sets the values at the start by a formula, such as `"exp(i*k*x)"`.
    pub fn initial_formula(mut self, formula: impl Into<String>) -> Self {
        self.draft.initial = None;
        self.with_formula("initial", formula.into())
    }

    /// Sets the time derivative at the start, for an equation with `u_tt`. It is zero unless it is given.
    pub fn initial_rate(mut self, rate: impl Fn([f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        self.text.initial_rate = Some(Initial::Function(closure::of_position(rate)));
        self
    }

    /// The same by a formula.
    pub fn initial_rate_formula(mut self, formula: impl Into<String>) -> Self {
        self.text.initial_rate = None;
        self.with_formula("initial_rate", formula.into())
    }

    /// As [`Self::exact`], by a formula.
    pub fn exact_formula(mut self, formula: impl Into<String>) -> Self {
        self.draft.exact = None;
        self.with_formula("exact", formula.into())
    }

    fn with_formula(mut self, key: &'static str, formula: String) -> Self {
        self.text.formulas.retain(|(earlier, _)| *earlier != key);
        self.text.formulas.push((key, formula));
        self
    }

    /// Adds a condition on `side` to any that it has. That is an equation such as `"u_xx = 0"`, or a key of a problem file with its
    /// formula, such as `"inflow = -u_t"` or `"normal.value = 0"`.
    pub fn condition(mut self, side: Side, condition: impl Into<String>) -> Self {
        self.text.conditions.push((side.canonical(), condition.into()));
        self
    }

    /// Whether anything of it needs formulas to be read.
    pub(crate) fn has_text(&self) -> bool {
        self.equation.is_some() || !self.text.is_empty()
    }

    /// Its formulas, without those that a later closure has replaced.
    pub(crate) fn formulas(&self) -> impl Iterator<Item = &(&'static str, String)> {
        self.text.formulas.iter().filter(|(key, _)| match *key {
            "initial" => self.draft.initial.is_none(),
            "initial_rate" => self.text.initial_rate.is_none(),
            _ => self.draft.exact.is_none(),
        })
    }

    /// Those of its real parts.
    pub(super) fn part_names(&self) -> Vec<String> {
        let axes = crate::text::AXIS_NAMES[..D].iter().map(|axis| format!(".{axis}"));
        let axes: Vec<String> = if self.text.is_vector { axes.collect() } else { vec![String::new()] };
        let parts = if self.text.is_complex { &[".re", ".im"][..] } else { &[""] };
        axes.iter()
            .flat_map(|axis| parts.iter().map(move |part| format!("{}{axis}{part}", self.draft.name)))
            .collect()
    }
}
