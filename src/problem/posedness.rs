//! Refuses equations that do not determine their fields, or whose conditions are too few or too many.

use std::mem::discriminant;

use super::{Condition, Descent, Equation, FieldDraft, FieldModel, Purpose, SideGroup};
use crate::error::{Error, Result};
use crate::grid::{Mesh, Side};
use crate::text::alternatives;

/// What a field needs at the ends of an axis, from the least.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Need {
    Nothing,
    /// Another equation differentiates it, and takes a one-sided difference if it has no condition.
    Optional,
    /// It makes a wave with this field, and one of the two needs a condition.
    Shared(usize),
    /// One where the flow comes in.
    Upwind,
    Both,
}

struct Fields<'a> {
    mesh: &'a Mesh,
    models: &'a [FieldModel],
}

/// For each field, whether it starts from its initial data. The others follow from the equations without a storage.
pub(super) fn evolving(drafts: &[FieldDraft]) -> Vec<bool> {
    let evolves = |(field, draft): (usize, &FieldDraft)| {
        let stores_it = |row: &&FieldDraft| {
            row.equation.as_ref().is_some_and(|equation| equation.stored_fields.contains(&field))
        };
        // Two fields may have each other's equations. Then the one with `initial` is meant.
        let has_swapped =
            draft.initial.is_some() && drafts.iter().filter(stores_it).any(|row| row.initial.is_none());
        has_swapped
            || (!draft.storage.is_none() && (draft.initial.is_some() || !has_lent_equation(drafts, field)))
    };
    drafts.iter().enumerate().map(evolves).collect()
}

/// Whether the equation of a field stores only others, which have initial data and no storage in their own.
fn has_lent_equation(drafts: &[FieldDraft], field: usize) -> bool {
    let has_borrowed =
        |&other: &usize| other != field && drafts[other].initial.is_some() && drafts[other].storage.is_none();
    drafts[field].equation.as_ref().is_some_and(|equation| equation.stored_fields.iter().all(has_borrowed))
}

/// Checks the fields that have an `equation`, and leaves each only the conditions that it uses.
pub(super) fn check(mesh: &Mesh, models: &mut [FieldModel]) -> Result<()> {
    Fields { mesh, models }.require_determined()?;
    let mut kept = Vec::new();
    for field in (0..models.len()).filter(|&field| models[field].equation.is_some()) {
        let fields = Fields { mesh, models };
        let needs: Vec<(Side, Need)> =
            mesh.sides().into_iter().map(|side| (side, fields.need_at(field, side))).collect();
        fields.require_conditions(field, &needs)?;
        needs.iter().try_for_each(|&(side, need)| fields.require_effect(field, side, need))?;
        needs.iter().try_for_each(|&(side, _)| fields.require_one_condition_a_wall(field, side))?;
        fields.require_use_of_slopes(field)?;
        kept.push((field, needs));
    }
    for (field, needs) in kept {
        let is_open = |&&(side, need): &&(Side, Need)| {
            need == Need::Upwind && models[field].condition_on(side).is_none()
        };
        models[field].open_sides = needs.iter().filter(is_open).map(|&(side, _)| side).collect();
        models[field].keep_conditions(|side| !needs.contains(&(side, Need::Nothing)));
    }
    Ok(())
}

impl Fields<'_> {
    fn equation(&self, row: usize) -> Option<&Equation> {
        self.models[row].equation.as_ref()
    }

    fn order(&self, row: usize, field: usize, axis: usize) -> usize {
        self.equation(row).and_then(|equation| equation.reads.of(field)).map_or(0, |orders| orders[axis])
    }

    fn refuse(&self, field: usize, setting: &str, complaint: &str) -> Error {
        let model = &self.models[field];
        Error::at_key(
            model.key(setting),
            format!("field `{}` {complaint}", model.descent.subject(&model.name)),
        )
    }

    /// Each field with a time derivative needs an equation that has it, and each other field one that has none.
    fn require_determined(&self) -> Result<()> {
        let determines = |row: usize, field: usize| match self.equation(row) {
            None => row == field,
            Some(equation) if self.models[row].storage.is_none() => {
                !self.models[field].evolves && equation.reads.of(field).is_some()
            }
            Some(equation) => {
                let stores_algebraic =
                    equation.stored_fields.iter().any(|&other| !self.models[other].evolves);
                self.models[field].evolves
                    && (equation.stored_fields.contains(&field) || (row == field && stores_algebraic))
            }
        };
        let count = self.models.len();
        let mut field_of_row = vec![None; count];
        let Some(field) = (0..count)
            .find(|&field| !augment(field, &determines, &mut field_of_row, &mut vec![false; count]))
        else {
            return Ok(());
        };
        let cause = match self.models[field].evolves {
            true => "no equation is left that has its time derivative",
            false => "it has no time derivative, and no equation without one is left that holds it",
        };
        Err(self.refuse(field, "equation", &format!("is determined by nothing: {cause}")))
    }

    fn need_along(&self, field: usize, axis: usize) -> Need {
        let rows = || 0..self.models.len();
        let is_highest_in = |row: usize| {
            self.order(row, field, axis) > 1 && (row == field || self.order(row, row, axis) <= 1)
        };
        let makes_wave = |&other: &usize| {
            other != field && self.order(field, other, axis) == 1 && self.order(other, field, axis) == 1
        };
        let has_flux = self.equation(field).is_some_and(|equation| equation.has_flux[axis]);
        let differentiates = rows().any(|other| self.order(field, other, axis) > 0);
        let is_in_time = self.models[field].evolves || self.models[field].descent.rate_of.is_some();
        match rows().find(makes_wave) {
            _ if rows().any(is_highest_in) => Need::Both,
            Some(other) => Need::Shared(other),
            None if self.order(field, field, axis) == 1
                && rows().all(|other| self.order(field, other, axis) <= 1) =>
            {
                Need::Upwind
            }
            None if rows().any(|row| self.order(row, field, axis) > 0) => Need::Optional,
            None if is_in_time && (has_flux || differentiates) => Need::Optional,
            None => Need::Nothing,
        }
    }

    fn need_at(&self, field: usize, side: Side) -> Need {
        let needs = axes_of(self.mesh, side).map(|axis| self.need_along(field, axis));
        match needs.fold(Need::Nothing, |most, need| if need > most { need } else { most }) {
            Need::Upwind if self.mesh.face_of(side).is_none() => Need::Both,
            need => need,
        }
    }

    /// The highest order of the derivatives of a `field` across a `side` in the equation of a `row`.
    fn order_across(&self, row: usize, field: usize, side: Side) -> usize {
        axes_of(self.mesh, side).map(|axis| self.order(row, field, axis)).max().unwrap_or(0)
    }

    /// The conditions that the second derivatives of all equations need on a `side`, and those that they have. The first is the
    /// structural rank of the factors on those derivatives.
    fn count_on(&self, side: Side) -> [usize; 2] {
        let fields = || (0..self.models.len()).filter(|&field| self.equation(field).is_some());
        let is_second = |row: usize, field: usize| self.order_across(row, field, side) > 1;
        let (mut field_of_row, count) = (vec![None; self.models.len()], self.models.len());
        let wanting: Vec<usize> = fields().filter(|&field| self.need_at(field, side) == Need::Both).collect();
        let needed = wanting
            .iter()
            .filter(|&&field| augment(field, &is_second, &mut field_of_row, &mut vec![false; count]))
            .count();
        let of_field = |field: usize| {
            let (model, has_flux) = (&self.models[field], fields().any(|other| is_second(field, other)));
            // The conditions of a rate repeat those of its field.
            let repeats = fields()
                .any(|other| self.is_rate_of(field, other) && self.has_like_condition([field, other], side));
            let counts =
                model.condition_on(side).is_some() && !repeats && (wanting.contains(&field) || has_flux);
            usize::from(counts)
                + usize::from(!repeats && model.slopes.iter().any(|group| group.sides.contains(&side)))
        };
        [needed, fields().map(of_field).sum()]
    }

    /// Whether the equation of `field` has no derivative in space, and reads only itself and that `rate`.
    fn is_rate_of(&self, rate: usize, field: usize) -> bool {
        let reads = self.equation(field).map(|equation| &equation.reads).filter(|reads| reads.highest() == 0);
        let only_those = reads.is_some_and(|reads| {
            reads.of(rate).is_some() && reads.iter().all(|(read, _)| read == rate || read == field)
        });
        rate != field && self.models[field].storage.is_itself() && only_those
    }

    fn has_like_condition(&self, fields: [usize; 2], side: Side) -> bool {
        let kind =
            |field: usize| self.models[field].condition_on(side).map(|group| discriminant(&group.condition));
        kind(fields[0]) == kind(fields[1])
    }

    /// Refuses a second condition on a side if no flux there reads the slope that it gives.
    fn require_use_of_slopes(&self, field: usize) -> Result<()> {
        for (group, &side) in self.models[field]
            .slopes
            .iter()
            .flat_map(|group| group.sides.iter().map(move |side| (group, side)))
        {
            let is_repeat = (0..self.models.len()).any(|other| self.is_rate_of(field, other));
            if !is_repeat && !self.uses_slope(field, side) {
                let complaint = format!(
                    "has a surplus condition on `{side}`: no equation is left there that reads this derivative. One of the second order \
                     takes one condition on a side, and one of the fourth a value or a third derivative, with a first or a second"
                );
                return Err(self.refuse(field, &format!("boundary.{}", group.stated_for), &complaint));
            }
        }
        Ok(())
    }

    /// Whether the flux of a row that is solved for on a `side` reads the slope of a `field` across it.
    fn uses_slope(&self, field: usize, side: Side) -> bool {
        let is_free = |row: usize| {
            self.models[row]
                .condition_on(side)
                .is_none_or(|group| matches!(group.condition, Condition::Robin { .. }))
        };
        (0..self.models.len()).any(|row| is_free(row) && self.order_across(row, field, side) > 1)
    }

    fn require_conditions(&self, field: usize, needs: &[(Side, Need)]) -> Result<()> {
        let lacks = |field: usize, side: Side| self.models[field].condition_on(side).is_none();
        let is_missing = |&&(side, need): &&(Side, Need)| match need {
            Need::Shared(other) => lacks(field, side) && lacks(other, side),
            // Its own diffusion would take a side without a condition for closed.
            Need::Both if lacks(field, side) => {
                let [needed, given] = self.count_on(side);
                given < needed || self.order_across(field, field, side) > 1
            }
            _ => false,
        };
        let missing: Vec<Side> = needs
            .iter()
            .filter(is_missing)
            .map(|need| need.0)
            .filter(|&side| self.mesh.reaches(side))
            .collect();
        let is_higher = self.models.iter().any(|model| model.descent.is_auxiliary());
        if let Some((side, [needed @ (2..), given])) =
            missing.first().map(|&side| (side, self.count_on(side))).filter(|_| is_higher)
            && given < needed
        {
            let complaint = format!(
                "needs {needed} conditions on `{side}`, but has {given}; give them as `{{ value = 0, derivative = 0 }}`, or as equations such \
                 as `[\"u = 0\", \"u_xx = 0\"]`"
            );
            return Err(self.refuse(field, &format!("boundary.{side}"), &complaint));
        }
        if !missing.is_empty() {
            let missing: Vec<&str> = missing.into_iter().map(Side::name).collect();
            let of_vector = self.models[field]
                .descent
                .axis
                .map_or("", |_| ". Each component needs one, so `normal` goes with a `tangent`");
            let complaint = format!(
                "has no boundary condition on {}; give one for each side, or one for `all`{of_vector}",
                alternatives(&missing)
            );
            return Err(self.refuse(field, "boundary", &complaint));
        }
        let groups = &self.models[field].boundaries;
        let is_surplus = |stated_for: Side| {
            let mut sides =
                groups.iter().filter(|group| group.stated_for == stated_for).flat_map(|group| &group.sides);
            sides.all(|&side| needs.contains(&(side, Need::Nothing)))
        };
        match groups.iter().find(|group| is_surplus(group.stated_for) && !self.is_implied(field, group)) {
            Some(group) => Err(self.refuse(
                field,
                &format!("boundary.{}", group.stated_for),
                &format!(
                    "has a surplus condition on `{}`: no equation differentiates it across that side",
                    group.stated_for
                ),
            )),
            None => Ok(()),
        }
    }

    /// Whether the user has not stated a `group` for this `field` itself.
    fn is_implied(&self, field: usize, group: &SideGroup) -> bool {
        let Descent { purpose, whole, .. } = &self.models[field].descent;
        let is_needed_by =
            |part: usize| group.sides.iter().any(|&side| self.need_at(part, side) != Need::Nothing);
        (*purpose == Purpose::Rate && matches!(group.condition, Condition::Value(_)))
            || whole.clone().any(is_needed_by)
    }

    /// Refuses a value on a curved wall if another field's condition there gives the slope too. Cut cells cannot hold both.
    fn require_one_condition_a_wall(&self, field: usize, side: Side) -> Result<()> {
        let is_held = |field: usize| self.models[field].held_sides().contains(&side);
        let diffuses_in = |row: usize| axes_of(self.mesh, side).any(|axis| self.order(row, field, axis) > 1);
        let is_curved = self.mesh.cuts.is_some() && self.mesh.face_of(side).is_none();
        if is_curved
            && is_held(field)
            && self.models[field].slopes.iter().any(|group| group.sides.contains(&side))
        {
            let complaint =
                format!("has a value and a derivative on `{side}`, and a curved wall cannot take both");
            return Err(self.refuse(field, "boundary", &complaint));
        }
        match (0..self.models.len()).find(|&row| diffuses_in(row) && !is_held(row)) {
            Some(row) if is_curved && is_held(field) && !diffuses_in(field) => Err(self.refuse(
                field,
                "boundary",
                &format!(
                    "has a value on `{side}`, and the condition of `{}` gives its slope there; a curved wall cannot take both, so give \
                     both fields a value, or neither",
                    self.models[row].name
                ),
            )),
            _ => Ok(()),
        }
    }

    /// Refuses a condition that the equations have no place for.
    fn require_effect(&self, field: usize, side: Side, need: Need) -> Result<()> {
        let (Some(group), Some(equation)) = (self.models[field].condition_on(side), self.equation(field))
        else {
            return Ok(());
        };
        let complaint = match group.condition {
            _ if need == Need::Nothing => return Ok(()),
            Condition::Value(_) => return Ok(()),
            Condition::Robin { .. } if need != Need::Both || self.uses_slope(field, side) => {
                return Ok(());
            }
            Condition::Robin { .. }
                if self.mesh.face_of(side).is_none()
                    && axes_of(self.mesh, side).any(|axis| self.order(field, field, axis) == 1) =>
            {
                return Ok(());
            }
            Condition::Robin { .. } if self.models.iter().any(|model| model.descent.is_auxiliary()) => {
                "two conditions that do not go together; give a value or a third derivative, with a first or a second"
            }
            Condition::Robin { .. } => {
                "a condition on its derivative that fixes nothing, because the flux in which that occurs has a `value` or an \
                 `inflow` there already; for a closed wall give both fields a `derivative`, or both an `inflow`; \
                 to hold one of them, give it the `value` and the other an `inflow`"
            }
            _ if !equation.is_divergence_form => {
                "an `inflow`, but the highest derivative in its equation is not in divergence form; write that with `div` or `dx`, \
                 or give a `derivative`"
            }
            _ if axes_of(self.mesh, side).any(|axis| equation.has_flux[axis]) => return Ok(()),
            _ => "an `inflow`, but its equation has no flux across that side",
        };
        Err(self.refuse(
            field,
            &format!("boundary.{}", group.stated_for),
            &format!("has on `{side}` {complaint}"),
        ))
    }
}

/// The axes that cross a side.
fn axes_of(mesh: &Mesh, side: Side) -> std::ops::Range<usize> {
    mesh.face_of(side).map_or(0..mesh.dimension, |(axis, _)| axis..axis + 1)
}

/// Finds `field` a row, moving others on if need be (Kuhn's algorithm for a bipartite matching).
fn augment(
    field: usize,
    fits: &impl Fn(usize, usize) -> bool,
    field_of_row: &mut [Option<usize>],
    seen: &mut [bool],
) -> bool {
    (field..seen.len()).chain(0..field).any(|row| {
        let is_found = fits(row, field)
            && !std::mem::replace(&mut seen[row], true)
            && field_of_row[row].is_none_or(|other| augment(other, fits, field_of_row, seen));
        if is_found {
            field_of_row[row] = Some(field);
        }
        is_found
    })
}
