//! A field without its dimension in the type: as it was described, and once it is checked.

use std::sync::Arc;

use super::traced::{Tracer, trace};
use super::{
    Advection, Coefficient, Condition, Descent, Equation, Roster, Sampler, SharedFunction, SideGroup, Sites,
    Storage, StorageTerm, Tensor,
};
use crate::data::Samples;
use crate::error::{Error, Result, require_positive};
use crate::grid::{Mesh, Side};
use crate::text::alternatives;

/// Names that a result file uses for other things.
const RESERVED_NAMES: [&str; 8] = ["t", "x", "y", "z", "time", "series", "advecta", "VTKHDF"];

pub(crate) const NEEDS_GIVEN_AXES: &str = "so the run cannot choose the grid; give each axis its `intervals`";

/// Writes a value for each own node of a grid, or says why it cannot.
type Fill = dyn Fn(&Mesh, &mut [f64]) -> Result<(), String> + Send + Sync;

#[derive(Clone)]
pub(crate) enum Initial {
    Function(SharedFunction),
    /// A field that has a grid of its own.
    Interpolated(Arc<Fill>),
    /// An array, on a grid with a chosen axis.
    Samples(Arc<Samples>),
    /// Values that belong to the nodes.
    Computed(Arc<Fill>),
}

impl Initial {
    pub fn computed(fill: impl Fn(&Mesh, &mut [f64]) -> Result<(), String> + Send + Sync + 'static) -> Self {
        Self::Computed(Arc::new(fill))
    }

    /// Whether it has no meaning on the `mesh` with more nodes along its given axes.
    pub fn belongs_to_nodes(&self, mesh: &Mesh) -> bool {
        matches!(self, Self::Computed(_))
            || (matches!(self, Self::Samples(_)) && mesh.chosen_axes().count() < mesh.dimension)
    }

    pub fn of_values(given: Vec<f64>) -> Self {
        Self::computed(move |mesh, values| {
            if given.len() != mesh.slab.whole_len() {
                return Err(format!("there are {} values for {} nodes", given.len(), mesh.shape_text()));
            }
            values[mesh.slab.own_nodes()].copy_from_slice(&given[mesh.slab.own_nodes_of_whole()]);
            Ok(())
        })
    }
}

/// Unit white noise times an amplitude, which adds to a field's source.
#[derive(Clone)]
pub(crate) struct NoiseTerm {
    pub seed: u64,
    pub amplitude: SharedFunction,
}

#[derive(Clone, Default)]
pub(crate) struct FieldDraft {
    pub name: String,
    pub diffusion: Option<Tensor>,
    /// One component an axis, or none.
    pub velocity: Vec<Coefficient>,
    pub advection: Advection,
    pub initial: Option<Initial>,
    pub initial_storage: Option<[SharedFunction; 2]>,
    pub noise: Vec<NoiseTerm>,
    pub exact: Option<SharedFunction>,
    pub scale: Option<f64>,
    pub boundaries: Vec<(Side, Condition)>,
    /// Those among their sides for which `all` was stated.
    pub covered_by_all: Vec<Side>,
    pub slopes: Vec<SideGroup>,
    pub descent: Descent,
    pub storage: Storage,
    pub equation: Option<Equation>,
}

#[derive(Clone)]
pub(crate) struct FieldModel {
    pub name: String,
    pub diffusion: Tensor,
    /// One component an axis, or none if nothing flows.
    pub velocity: Vec<Coefficient>,
    pub advection: Advection,
    pub initial: Initial,
    /// The initial data times a capacity that varies in space, and that capacity.
    pub initial_storage: Option<[SharedFunction; 2]>,
    pub noise: Vec<NoiseTerm>,
    pub exact: Option<SharedFunction>,
    pub scale: Option<f64>,
    /// Where two values meet, the earlier one holds the shared nodes.
    pub boundaries: Vec<SideGroup>,
    /// The Robin conditions of sides that have a value or an inflow too. They serve the fluxes of other rows.
    pub slopes: Vec<SideGroup>,
    pub descent: Descent,
    pub storage: Storage,
    /// Whether it has a time derivative, and so starts from its `initial`.
    pub evolves: bool,
    /// Whether it has none, and no `initial` either.
    pub needs_guess: bool,
    pub equation: Option<Equation>,
    /// The sides that have no condition, so that the flow must leave there.
    pub open_sides: Vec<Side>,
}

impl FieldModel {
    pub fn has_velocity(&self) -> bool {
        !self.velocity.is_empty()
    }

    pub fn has_limited_flow(&self) -> bool {
        self.has_velocity() && self.advection == Advection::Limited
    }

    /// The problem-file key of one of this field's settings.
    pub fn key(&self, setting: &str) -> String {
        let is_in_equation =
            self.equation.is_some() && ["diffusion", "velocity", "source"].contains(&setting);
        self.descent.key(&self.name, if is_in_equation { "equation" } else { setting })
    }

    pub fn conditions(&self) -> impl Iterator<Item = &SideGroup> {
        self.boundaries.iter().chain(&self.slopes)
    }

    /// The condition that tells most of its slope across a `side`.
    pub fn slope_on(&self, side: Side) -> Option<&SideGroup> {
        self.slopes.iter().find(|group| group.sides.contains(&side)).or_else(|| self.condition_on(side))
    }

    /// Whether a `value` of it reads the fields.
    pub fn has_tied_values(&self) -> bool {
        self.boundaries.iter().any(|group| is_tied(&group.condition))
    }

    /// Whether it needs the general solver whatever its flux.
    pub(super) fn is_general(&self) -> bool {
        !self.storage.is_itself() || self.has_tied_values()
    }

    pub fn condition_on(&self, side: Side) -> Option<&SideGroup> {
        self.boundaries.iter().find(|group| group.sides.contains(&side))
    }

    /// Whether a flow carries it across `side`, at the nodes that are solved for. A `value` has such nodes at the edge of a patch.
    pub fn is_open_on(&self, mesh: &Mesh, side: Side) -> bool {
        match self.condition_on(side).map(|group| &group.condition) {
            Some(Condition::Value(_)) => !mesh.rivals_of(side).is_empty(),
            condition => matches!(condition, Some(Condition::Robin { .. })),
        }
    }

    /// The sides on which it has values. Where two meet, the earlier holds the shared nodes.
    pub fn held_sides(&self) -> Vec<Side> {
        let groups = self.boundaries.iter().filter(|group| matches!(group.condition, Condition::Value(_)));
        groups.flat_map(|group| &group.sides).copied().collect()
    }

    /// Keeps its conditions on some sides, and lets the flow through those that are open.
    pub(super) fn keep_conditions(&mut self, is_kept: impl Fn(Side) -> bool) {
        self.boundaries.iter_mut().for_each(|group| group.sides.retain(|&side| is_kept(side)));
        let open = |&side: &Side| SideGroup {
            stated_for: side,
            sides: vec![side],
            condition: Condition::derivative(Coefficient::ZERO),
        };
        self.boundaries.extend(self.open_sides.iter().map(open));
    }
}

impl FieldDraft {
    pub fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    /// Tells its closures which problem they are in.
    pub(super) fn enrol(&mut self, roster: &Arc<Roster>) {
        let name = &self.name;
        let enrol = |role: &str, function: &mut SharedFunction| {
            let enrolled = function.enrolled(roster, name).unwrap_or_else(|| function.clone());
            *function = trace(enrolled, roster, format!("the {role} of `{name}`"));
        };
        let enrol_varying = |role: &str, coefficient: &mut Coefficient| {
            coefficient.varying_mut().into_iter().for_each(|function| enrol(role, function));
        };
        for entry in self.diffusion.iter_mut().flat_map(Tensor::entries_mut) {
            enrol_varying("diffusion coefficient", entry);
        }
        self.velocity.iter_mut().for_each(|component| enrol_varying("velocity", component));
        self.noise.iter_mut().for_each(|term| enrol("noise", &mut term.amplitude));
        for (side, condition) in &mut self.boundaries {
            let role = format!("condition on `{side}`");
            match condition {
                Condition::Value(function) | Condition::NonlinearInflow(function) => enrol(&role, function),
                Condition::Inflow { rate, .. } => enrol_varying(&role, rate),
                Condition::Robin { a, b, g } => {
                    [a, b, g].into_iter().for_each(|part| enrol_varying(&role, part))
                }
            }
        }
        if let Some(Initial::Function(function)) = &mut self.initial {
            enrol("initial value", function);
        }
        if let Storage::Terms(terms) = &mut self.storage {
            terms.iter_mut().for_each(|term| enrol("storage", &mut term.function));
        }
        let tracer = || Tracer::new(roster, format!("the exact solution of `{name}`"), true);
        self.exact = self.exact.take().map(|exact| tracer().wrap(exact));
    }

    /// Checks one of the fields of a `roster`, which may have a flux besides its own diffusion and velocity.
    pub(super) fn check(
        mut self,
        mesh: &Mesh,
        roster: &Roster,
        evolves: bool,
        has_flux: bool,
    ) -> Result<FieldModel> {
        self.check_name()?;
        let field_count = roster.names.len();
        if has_flux || self.storage.is_none() {
            self.diffusion
                .get_or_insert_with(|| Tensor::from_fn(mesh.dimension, false, |_, _| Coefficient::ZERO));
        }
        let needs_guess = !evolves && self.initial.is_none();
        if needs_guess {
            self.initial = Some(Initial::Function(Coefficient::ZERO.function()));
        }
        let missing = |setting, complaint| self.refuse(setting, complaint);
        let diffusion = self
            .diffusion
            .clone()
            .ok_or_else(|| missing("diffusion", "has no diffusion coefficient (it may be 0)"))?;
        let initial = self.initial.clone().ok_or_else(|| missing("initial", "has no initial data"))?;
        if mesh.choice.is_some() && matches!(initial, Initial::Computed(_)) {
            return Err(missing(
                "initial",
                &format!(
                    "has initial values that belong to the nodes, {NEEDS_GIVEN_AXES}, or use `initial_array` or a `RandomField`"
                ),
            ));
        }
        if let Initial::Samples(samples) = &initial {
            samples
                .points(mesh)
                .map_err(|why| self.refuse("initial", &format!("cannot take its initial values: {why}")))?;
        }
        if mesh.choice.is_some() && !self.noise.is_empty() {
            return Err(missing(
                "equation",
                &format!("has noise, which belongs to the nodes, {NEEDS_GIVEN_AXES}"),
            ));
        }
        self.scale
            .map(|scale| require_positive(&self.descent.key(&self.name, "scale"), "a field's scale", scale))
            .transpose()?;
        if self.velocity.iter().all(Coefficient::is_zero) {
            self.velocity.clear();
        }

        let conditions = self.boundaries.iter().flat_map(|(_, condition)| condition.functions());
        let counts = diffusion
            .entries()
            .map(Coefficient::function)
            .chain(conditions)
            .chain(self.storage.terms().iter().map(|term| term.function.clone()))
            .chain(self.noise.iter().map(|term| term.amplitude.clone()))
            .filter_map(|f| f.needs().field_count);
        if let Some(count) = counts.filter(|&count| count != field_count).max() {
            let complaint = format!(
                "has a closure that takes the values of {count} fields, but the problem has {field_count}"
            );
            return Err(self.refuse("diffusion", &complaint));
        }

        let is_ambiguous =
            |term: &StorageTerm| term.column.is_some() && !term.function.needs().values.is_empty();
        if !self.noise.is_empty() && (self.storage.is_none() || self.storage.terms().iter().any(is_ambiguous))
        {
            let complaint = "has noise, which needs a time derivative whose factor reads no field; a quantity in `dt(...)` will do";
            return Err(self.refuse("equation", complaint));
        }

        let is_carried = has_flux || !diffusion.is_zero() || !self.velocity.is_empty();
        let boundaries = self.side_groups(mesh, roster, is_carried && self.equation.is_none())?;
        let Self {
            name,
            velocity,
            advection,
            exact,
            scale,
            storage,
            equation,
            initial_storage,
            noise,
            slopes,
            descent,
            ..
        } = self;
        Ok(FieldModel {
            name,
            diffusion,
            velocity,
            advection,
            initial,
            initial_storage,
            noise,
            exact,
            scale,
            boundaries,
            slopes,
            descent,
            storage,
            evolves,
            needs_guess,
            equation,
            open_sides: Vec::new(),
        })
    }

    fn check_name(&self) -> Result<()> {
        let name = self.descent.owner.as_ref().unwrap_or(&self.name);
        require_storable_name(name).map_err(|complaint| Error::at_key(format!("fields.{name}"), complaint))
    }

    fn side_groups(&self, mesh: &Mesh, roster: &Roster, needs_conditions: bool) -> Result<Vec<SideGroup>> {
        let mut open = mesh.sides();
        let mut groups = Vec::new();
        // Symmetry holds the radial component of a vector.
        if self.descent.axis == Some(0) && mesh.whole().lines[0].starts_at_centre() {
            let condition = Condition::Value(Coefficient::ZERO.function());
            groups.push(SideGroup { stated_for: Side::XMin, sides: vec![Side::XMin], condition });
        }
        let stated_for = |side: Side| if self.covered_by_all.contains(&side) { Side::All } else { side };
        // Where two values of a vector meet, that of the normal component wins.
        let is_tangential = |side: Side| {
            self.descent.axis.is_some_and(|axis| mesh.face_of(side).is_none_or(|face| face.0 != axis))
        };
        let mut stated: Vec<_> = self.boundaries.iter().collect();
        stated.sort_by_key(|&&(side, ref condition)| {
            // A value that is given is exact in a corner, where one that reads the fields may read one-sided differences.
            (
                side != Side::All && is_tied(condition),
                is_tangential(side),
                stated_for(side) == Side::All,
                open.iter().position(|&own| own == side),
            )
        });
        for &(side, ref condition) in stated {
            if let Some(reason) =
                mesh.lacks(side).filter(|_| !restates_symmetry(mesh, roster, side, condition))
            {
                return Err(self.refuse(
                    &format!("boundary.{side}"),
                    &format!("has a condition on `{side}`, but {reason}"),
                ));
            }
            let sides: Vec<Side> = open.extract_if(.., |open| side == Side::All || *open == side).collect();
            if !sides.is_empty() {
                groups.push(SideGroup { stated_for: stated_for(side), sides, condition: condition.clone() });
            }
        }
        let held = groups.iter().filter(|group| matches!(group.condition, Condition::Value(_)));
        for patch in held
            .map(|group| group.stated_for)
            .filter(|&side| mesh.domain.base_of(side) != side && mesh.choice.is_none())
        {
            if mesh.ranks().all(mesh.nodes_on(patch).is_empty()) {
                let complaint = format!(
                    "has a value on `{patch}`, which is too small to hold a node; refine the grid there"
                );
                return Err(self.refuse(&format!("boundary.{patch}"), &complaint));
            }
        }
        open.retain(|&side| mesh.reaches(side));
        if needs_conditions && !open.is_empty() {
            let missing = alternatives(&open.iter().map(|side| side.name()).collect::<Vec<_>>());
            let complaint =
                format!("has no boundary condition on {missing}; give one for each side, or one for `all`");
            return Err(self.refuse("boundary", &complaint));
        }
        Ok(groups)
    }

    fn refuse(&self, setting: &str, complaint: &str) -> Error {
        let (key, name) = (self.descent.key(&self.name, setting), self.descent.subject(&self.name));
        Error::at_key(key, format!("field `{name}` {complaint}"))
    }
}

/// Whether it is a `value` that reads the fields.
fn is_tied(condition: &Condition) -> bool {
    matches!(condition, Condition::Value(value) if !value.needs().values.is_empty())
}

/// Says why a result could not have a field of this `name`, if it could not.
pub(crate) fn require_storable_name(name: &str) -> Result<(), String> {
    let objection = if RESERVED_NAMES.contains(&name) {
        format!("`{name}`: coordinates and result files use that name")
    } else if name.is_empty() || name == "." || name.contains(|c: char| c == '/' || c.is_control()) {
        format!("{name:?}: a result file could not hold that name")
    } else {
        return Ok(());
    };
    Err(format!("a field cannot be called {objection}"))
}

/// Whether `condition` only says that nothing crosses the centre of a radial grid.
fn restates_symmetry(mesh: &Mesh, roster: &Roster, side: Side, condition: &Condition) -> bool {
    let at_centre = side == Side::XMin && mesh.whole().lines[0].starts_at_centre();
    let Some(flux) = condition.plain_flux().filter(|_| at_centre).map(Coefficient::function) else {
        return false;
    };
    let sites = Sites::list(mesh, &mesh.nodes_on(side));
    let vanishes = |t: f64| Sampler::once(&flux, &sites, t).iter().all(|&value| value == 0.0);
    // No scalar has a value yet, so a flux that reads one is not known to vanish.
    let needs = flux.needs();
    needs.values.is_empty()
        && needs.globals.is_empty()
        && mesh.ranks().all(vanishes(0.3) && vanishes(1.7) && !roster.has_unlawful_read())
}
