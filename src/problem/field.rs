//! One unknown function with its coefficient, initial data and boundary conditions.

use super::{Boundary, Condition, SharedFunction, closure};
use crate::error::{Error, Result};
use crate::grid::{Mesh, Side};
use crate::text::{Short, alternatives};

/// Names that a result file uses for other things.
const RESERVED_NAMES: [&str; 8] = ["t", "x", "y", "z", "time", "series", "advecta", "VTKHDF"];

/// One unknown of a [`Problem`](super::Problem) in `D` dimensions.
///
/// It needs a diffusion coefficient, initial data and a condition on every side; none has a default.
#[derive(Clone)]
#[must_use]
pub struct Field<const D: usize> {
    pub(super) draft: FieldDraft,
}

impl<const D: usize> Field<D> {
    /// A field that results and messages call `name`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { draft: FieldDraft::new(name.into()) }
    }

    /// Sets the diffusion coefficient, which may be zero.
    pub fn diffusion(mut self, coefficient: f64) -> Self {
        self.draft.diffusion = Some(coefficient);
        self
    }

    /// Sets the values at the start, as a function of position.
    pub fn initial(mut self, initial: impl Fn([f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        self.draft.initial = Some(closure::of_position(initial));
        self
    }

    /// Sets the condition on `side`, in place of any earlier one there.
    pub fn boundary(mut self, side: Side, boundary: Boundary<D>) -> Self {
        self.draft.boundaries.retain(|(earlier, _)| *earlier != side);
        self.draft.boundaries.push((side, boundary.condition));
        self
    }

    /// Gives the exact solution `exact(t, position)`, for [`State::error`](crate::State::error).
    pub fn exact(mut self, exact: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static) -> Self {
        self.draft.exact = Some(closure::of_time_and_position(exact));
        self
    }
}

/// A field as it was described, before any check.
#[derive(Clone, Default)]
pub(crate) struct FieldDraft {
    pub name: String,
    pub diffusion: Option<f64>,
    pub initial: Option<SharedFunction>,
    pub exact: Option<SharedFunction>,
    pub boundaries: Vec<(Side, Condition)>,
}

/// A complete field.
pub(crate) struct FieldModel {
    pub name: String,
    pub diffusion: f64,
    pub initial: SharedFunction,
    pub exact: Option<SharedFunction>,
    /// Where two of these meet, the earlier one holds the shared nodes.
    pub boundaries: Vec<SideGroup>,
}

/// The sides that one stated condition covers.
pub(crate) struct SideGroup {
    pub stated_for: Side,
    pub sides: Vec<Side>,
    pub condition: Condition,
}

impl FieldModel {
    /// The problem-file key of one of this field's settings.
    pub fn key(&self, setting: &str) -> String {
        format!("fields.{}.{setting}", self.name)
    }
}

impl FieldDraft {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub(super) fn check(self, mesh: &Mesh) -> Result<FieldModel> {
        let name = &self.name;
        if RESERVED_NAMES.contains(&name.as_str()) {
            let message =
                format!("a field cannot be called `{name}`: coordinates and result files use that name");
            return Err(Error::at_key(format!("fields.{name}"), message));
        }
        if name.is_empty() || name == "." || name.contains(|c: char| c == '/' || c.is_control()) {
            let message =
                format!("a field cannot be called {name:?}: a result file could not hold that name");
            return Err(Error::at_key(format!("fields.{name}"), message));
        }
        let diffusion = self
            .diffusion
            .ok_or_else(|| self.refuse("diffusion", "has no diffusion coefficient (it may be 0)"))?;
        if !(diffusion >= 0.0 && diffusion.is_finite()) {
            let kind = if diffusion < 0.0 { "negative" } else { "non-finite" };
            let complaint =
                format!("has {kind} diffusion, {}; it must be zero or positive", Short(diffusion));
            return Err(self.refuse("diffusion", &complaint));
        }
        let initial = self.initial.clone().ok_or_else(|| self.refuse("initial", "has no initial data"))?;
        let boundaries = self.side_groups(mesh)?;
        Ok(FieldModel { name: self.name, diffusion, initial, exact: self.exact, boundaries })
    }

    fn side_groups(&self, mesh: &Mesh) -> Result<Vec<SideGroup>> {
        let mut open = mesh.sides();
        let mut groups = Vec::new();
        for side in Side::every() {
            let Some((_, condition)) = self.boundaries.iter().find(|(stated, _)| *stated == side) else {
                continue;
            };
            if side != Side::All && !open.contains(&side) {
                let complaint =
                    format!("has a condition on `{side}`, but a {}D grid has no such side", mesh.dimension);
                return Err(self.refuse(&format!("boundary.{side}"), &complaint));
            }
            let sides = open.extract_if(.., |open| side == Side::All || *open == side).collect();
            groups.push(SideGroup { stated_for: side, sides, condition: condition.clone() });
        }
        if !open.is_empty() {
            let missing = alternatives(&open.iter().map(|side| side.name()).collect::<Vec<_>>());
            let complaint =
                format!("has no boundary condition on {missing}; give one for each side, or one for `all`");
            return Err(self.refuse("boundary", &complaint));
        }
        Ok(groups)
    }

    fn refuse(&self, setting: &str, complaint: &str) -> Error {
        Error::at_key(format!("fields.{}.{setting}", self.name), format!("field `{}` {complaint}", self.name))
    }
}
