//! `[fields]`: from what is stated for each field to the real, scalar fields of the core.

use std::ops::Range;
use std::sync::Arc;

use super::conditions::{self, Conditions};
use super::initial::{self, Start};
use super::reader::Reader;
use super::terms::{self, add_noise, without_noise};
use super::tree::{Entry, Place, Section};
use crate::error::{Error, Result};
use crate::formula::{
    Blame, Clause, Depends, Kind, Law, NodeId, Rank, Reading, Sorted, Stated, System, Unknown,
};
use crate::grid::{Mesh, Side};
use crate::problem::{
    Advection, Descent, FieldDraft, General, Initial, Problem, Purpose, Reach, Roster, SideGroup, product,
};

const MOST_FIELDS: usize = 1000;

const KEYS: [&str; 12] = [
    "equation",
    "vector",
    "complex",
    "diffusion",
    "velocity",
    "advection",
    "source",
    "initial",
    "initial_rate",
    "exact",
    "scale",
    "boundary",
];

/// A field as it was stated.
pub(super) struct Declared<'a> {
    entry: &'a Entry,
    kind: Kind,
    parts: Range<usize>,
    /// What a program has given it besides text, and the closure for its rate at the start.
    pub closures: Option<(FieldDraft, Option<Initial>)>,
}

impl<'a> Declared<'a> {
    fn section(&self) -> Result<Section<'a>> {
        self.entry.section(&KEYS)
    }

    fn equation(&self) -> Option<&'a Entry> {
        self.entry.get("equation")
    }
}

/// Makes the fields' names known to formulas.
pub(super) fn declare<'a>(reader: &mut Reader, fields: &'a Entry) -> Result<Vec<Declared<'a>>> {
    let mut declared = Vec::new();
    for entry in fields.entries()? {
        if declared.len() == MOST_FIELDS {
            return Err(entry
                .key_place
                .error(format!("the problem has more than the limit of {MOST_FIELDS} fields")));
        }
        if entry.entries().is_err() && KEYS.contains(&entry.name.as_str()) {
            return Err(entry
                .key_place
                .error("each field needs a table with its name, such as `[fields.u]`"));
        }
        let [is_vector, is_complex] =
            ["vector", "complex"].map(|key| entry.get(key).map_or(Ok(false), Entry::flag));
        let kind =
            Kind { rank: if is_vector? { Rank::Vector } else { Rank::Scalar }, is_complex: is_complex? };
        let parts = reader
            .scope
            .declare_field(&entry.name, kind)
            .map_err(|objection| entry.key_place.error(objection))?;
        declared.push(Declared { entry, kind, parts, closures: None });
    }
    Ok(declared)
}

/// A program has made the `roster` of its closures already.
pub(super) fn read(
    reader: &mut Reader,
    declared: &[Declared<'_>],
    mesh: Arc<Mesh>,
    roster: Option<Arc<Roster>>,
) -> Result<Problem> {
    reader.scope.set_mesh(&mesh);
    let mut fields = Fields { reader, declared, mesh: &mesh, system: System::default(), places: Vec::new() };
    fields.state()?;
    let mut drafts = fields.drafts()?;
    let (sorted, general) = fields.sort_equations(&mut drafts)?;
    let mut sources = Vec::new();
    for (number, (draft, sorted)) in drafts.iter_mut().zip(&sorted).enumerate() {
        sources.push(fields.read_terms(number, draft, sorted.as_ref())?);
    }
    declared.iter().try_for_each(|field| fields.read_data(field, &mut drafts, &sorted))?;
    fields.add_conditions(&mut drafts, &sorted)?;
    let roster =
        roster.unwrap_or_else(|| Roster::new(drafts.iter().map(|draft| draft.name.clone()).collect(), &mesh));
    Problem::from_drafts(mesh, drafts, reader.scope.function(&sources), general, roster)
}

struct Fields<'a> {
    reader: &'a mut Reader,
    declared: &'a [Declared<'a>],
    mesh: &'a Mesh,
    system: System,
    /// That of each statement of a condition.
    places: Vec<Place>,
}

impl<'a> Fields<'a> {
    /// The declared field that has this `part`.
    fn whole_of(&self, part: usize) -> &'a Declared<'a> {
        &self.declared[self.declared.partition_point(|field| field.parts.end <= part)]
    }

    /// Reads all equations and conditions, and rewrites them for the core.
    fn state(&mut self) -> Result<()> {
        for field in self.declared {
            let section = field.section()?;
            ["diffusion", "velocity", "source"]
                .into_iter()
                .try_for_each(|term| section.at_most_one(&["equation", term]).map(drop))?;
            if field.kind != Kind::default() && field.equation().is_none() {
                return Err(field.entry.key_place.error(format!(
                    "`{}` needs an `equation`, as any vector or complex field does",
                    field.entry.path
                )));
            }
            let roots = field.equation().map(|entry| self.equation(field, entry)).transpose()?;
            self.system.declare(field.parts.clone(), roots.as_deref());
        }
        self.declared.iter().try_for_each(|field| self.conditions(field))?;
        let system = self.reader.scope.rewrite(std::mem::take(&mut self.system));
        self.system = system.map_err(|(blame, complaint)| match blame {
            Blame::Statement(number) => self.places[number].error(complaint),
            Blame::Equation(part) => {
                Error::at_key(format!("{}.equation", self.whole_of(part).entry.path), complaint)
            }
            Blame::Boundary(part) => {
                Error::at_key(format!("{}.boundary", self.whole_of(part).entry.path), complaint)
            }
        })?;
        Ok(())
    }

    fn equation(&mut self, field: &Declared<'_>, entry: &Entry) -> Result<Vec<NodeId>> {
        let allowed = Depends { noise: true, ..Depends::WITH_OPERATORS.with_globals().with_delta() };
        let sides = self.reader.equation(entry, allowed)?;
        let hint = if sides.rank == Rank::Vector && field.kind.rank == Rank::Scalar {
            ", which is not `vector = true`,"
        } else {
            ""
        };
        let mut roots = self.reader.split(
            entry,
            &format!("the equation of `{}`{hint}", field.entry.name),
            sides,
            field.kind,
        )?;
        for (re, pair) in
            field.parts.clone().step_by(2).zip(roots.chunks_mut(2)).filter(|_| field.kind.is_complex)
        {
            self.reader.scope.turn_to_real_axis(re, pair);
        }
        Ok(roots)
    }

    fn conditions(&mut self, field: &Declared<'_>) -> Result<()> {
        let Self { reader, system, places, mesh, .. } = self;
        let (parts, kind, has_equation) = (field.parts.clone(), field.kind, field.equation().is_some());
        for (side, condition) in field.closures.iter().flat_map(|(draft, _)| &draft.boundaries) {
            let (side, source) = (*side, places.len());
            places.push(field.entry.key_place.clone());
            let clause =
                |field| Clause { field, side, stated_for: side, law: Law::Given(condition.clone()), source };
            system.clauses.extend(parts.clone().map(clause));
        }
        if let Some(boundary) = field.entry.get("boundary") {
            Conditions { reader, system, places, mesh, parts: parts.clone(), kind, has_equation }
                .read(boundary)?;
        }
        if kind.rank == Rank::Vector
            && system.clauses.iter().any(|clause| parts.contains(&clause.field) && clause.law.is_inflow())
        {
            let mut roots: Vec<NodeId> =
                system.unknowns[parts.clone()].iter().filter_map(|unknown| unknown.root).collect();
            reader.scope.count_pressures_in_flux(parts.clone(), 1 + usize::from(kind.is_complex), &mut roots);
            system.unknowns[parts]
                .iter_mut()
                .zip(roots)
                .for_each(|(unknown, root)| unknown.root = Some(root));
        }
        Ok(())
    }

    /// One for each unknown, with what does not depend on its equation.
    fn drafts(&mut self) -> Result<Vec<FieldDraft>> {
        let mut drafts = Vec::new();
        for (number, (unknown, name)) in
            self.system.unknowns.iter().zip(self.reader.scope.field_names()).enumerate()
        {
            let field = self.whole_of(unknown.owner);
            let given = field.closures.as_ref().map(|(draft, _)| draft);
            let is_component = field.kind.rank == Rank::Vector && unknown.purpose != Purpose::Auxiliary;
            let descent = Descent {
                purpose: unknown.purpose,
                owner: Some(field.entry.name.clone()).filter(|owner| owner != name),
                lender: unknown.lender.map(|part| self.whole_of(part).entry.name.clone()),
                whole: if unknown.whole.len() > 1 { unknown.whole.clone() } else { 0..0 },
                axis: is_component
                    .then(|| (unknown.owner - field.parts.start) * self.mesh.dimension / field.parts.len()),
                rate_of: (unknown.purpose == Purpose::Rate).then_some(unknown.owner),
                row: Some(self.reader.scope.row_of(number)).filter(|&row| row != number),
            };
            let advection =
                given.map_or_else(|| field.section()?.choice("advection"), |draft| Ok(draft.advection))?;
            // Beside a stress, the hoop strain looks like a flow towards the centre, and must not be upwinded as one.
            let has_hoops = descent.axis == Some(0) && self.mesh.whole().lines[0].starts_at_centre();
            let is_stressed =
                has_hoops && unknown.root.is_some_and(|root| self.reader.scope.order_along(root, 0) > 1);
            let advection = if is_stressed && field.entry.get("advection").is_none() {
                Advection::Central
            } else {
                advection
            };
            let own = given.filter(|_| unknown.purpose == Purpose::Stated).cloned().unwrap_or_default();
            drafts.push(FieldDraft { name: name.clone(), boundaries: Vec::new(), advection, descent, ..own });
        }
        Ok(drafts)
    }

    /// Reads the equation of each unknown that has one into its draft.
    fn sort_equations(&mut self, drafts: &mut [FieldDraft]) -> Result<(Vec<Option<Sorted>>, General)> {
        let (names, mut roots, mut noises) =
            (self.reader.scope.field_names().to_vec(), Vec::new(), Vec::new());
        let of_unknown = |unknown: &Unknown| self.whole_of(unknown.lender.unwrap_or(unknown.owner)).entry;
        let entries: Vec<&Entry> = self.system.unknowns.iter().map(of_unknown).collect();
        let entries: Vec<(&str, &Entry)> =
            entries.into_iter().map(|field| (&*field.name, field.get("equation").unwrap_or(field))).collect();
        for ((name, unknown), (_, entry)) in names.iter().zip(&self.system.unknowns).zip(&entries) {
            let (root, noise) =
                unknown.root.map(|root| without_noise(self.reader, entry, root)).transpose()?.unzip();
            roots.push((name.as_str(), root));
            noises.push(noise);
        }
        let (mut reading, mut sorted) = (Reading::new(&mut self.reader.scope, self.mesh, &roots), Vec::new());
        for (number, (draft, (name, entry))) in drafts.iter_mut().zip(entries).enumerate() {
            let stated = stated(self.mesh, &self.system.clauses, number);
            let read = roots[number].1.map(|root| reading.read(number, root, stated, draft)).transpose();
            sorted.push(
                read.map_err(|complaint| entry.place.error(format!("the equation of `{name}` {complaint}")))?,
            );
            if let Some(equation) = &mut draft.equation {
                reading.describe_rewrites(&self.system, number, &draft.descent, &mut equation.lines);
            }
        }
        let general = reading.finish();
        for ((draft, sorted), noise) in drafts.iter_mut().zip(&sorted).zip(noises) {
            if let Some((sorted, noise)) = sorted.as_ref().zip(noise) {
                add_noise(self.reader, draft, noise, sorted.sign * sorted.divisor);
            }
        }
        Ok((sorted, general))
    }

    /// Gives the source of the unknown with this `number`.
    fn read_terms(
        &mut self,
        number: usize,
        draft: &mut FieldDraft,
        sorted: Option<&Sorted>,
    ) -> Result<NodeId> {
        let (field, zero) =
            (self.whole_of(self.system.unknowns[number].owner), self.reader.scope.constant(0.0));
        let (source, flux) = match sorted {
            Some(sorted) => (sorted.source, sorted.flux),
            None if field.closures.is_some() => (zero, [zero; 3]),
            None => terms::read(self.reader, &field.section()?, (number, self.mesh.dimension), draft)?,
        };
        self.reader.scope.add_flux(flux);
        Ok(source)
    }

    /// Reads what a `field` has besides its equation and its sides. One without a time derivative needs no `initial`.
    fn read_data(
        &mut self,
        field: &Declared<'_>,
        drafts: &mut [FieldDraft],
        sorted: &[Option<Sorted>],
    ) -> Result<()> {
        let (section, name) = (field.section()?, field.entry.name.as_str());
        if field.equation().is_none() && field.closures.is_none() {
            section.required("initial")?;
        }
        if let Some(scale) = section.optional("scale").map(|scale| self.reader.number(scale)).transpose()? {
            drafts[field.parts.clone()].iter_mut().for_each(|draft| draft.scale = Some(scale));
        }
        if let Some(entry) = section.optional("exact") {
            let parts = self.reader.parts(entry, field.kind, Depends::TIME_AND_POSITION)?;
            for (draft, part) in drafts[field.parts.clone()].iter_mut().zip(parts) {
                self.reader.watch(&entry.place, part)?;
                draft.exact = Some(self.reader.scope.function(&[part]));
            }
        }
        let rates = (self.system.unknowns.iter())
            .find(|own| own.owner == field.parts.start && own.purpose == Purpose::Rate);
        let rates =
            rates.map(|first| first.whole.clone()).filter(|rates| !drafts[rates.start].storage.is_none());
        let given_rate = field.closures.as_ref().and_then(|(_, rate)| rate.clone());
        if rates.is_none() && (section.optional("initial_rate").is_some() || given_rate.is_some()) {
            let message =
                format!("field `{name}` has an `initial_rate`, but its equation has no `{name}_tt`");
            return Err(Error::at_key(format!("{}.initial_rate", field.entry.path), message));
        }
        let zero = self.reader.scope.constant(0.0);
        let rate = given_rate.unwrap_or_else(|| Initial::Function(self.reader.scope.function(&[zero])));
        rates.clone().into_iter().flatten().for_each(|number| drafts[number].initial = Some(rate.clone()));
        for (key, stored_name, numbers) in [
            ("initial", name.to_owned(), Some(field.parts.clone())),
            ("initial_rate", format!("{name}_t"), rates),
        ] {
            let read = |entry| {
                self.reader.within(Reach::AtStart, |reader| {
                    initial::read(reader, entry, (&stored_name, field.kind), self.mesh)
                })
            };
            let mut starts = section.optional(key).map(read).transpose()?.unwrap_or_default().into_iter();
            numbers
                .into_iter()
                .flatten()
                .for_each(|number| self.start(&mut drafts[number], starts.next(), sorted[number].as_ref()));
        }
        Ok(())
    }

    /// Gives a `draft` its `start`, unless it has one already.
    fn start(&mut self, draft: &mut FieldDraft, start: Option<Start>, sorted: Option<&Sorted>) {
        let (scope, (initial, node)) = (&mut self.reader.scope, start.unzip());
        draft.initial = initial.or(draft.initial.take());
        // Only a first guess would make it seem to evolve by the equation that it was lent.
        draft.initial.take_if(|_| draft.descent.lender.is_some() && !draft.storage.is_none());
        if let (Some(capacity), Some(Initial::Function(initial))) =
            (sorted.and_then(|sorted| sorted.capacity), &draft.initial)
        {
            let factor = scope.function(&[capacity]);
            let stored = node.flatten().map(|node| scope.product(capacity, node));
            let stored = stored
                .map_or_else(|| product(initial.clone(), factor.clone()), |stored| scope.function(&[stored]));
            draft.initial_storage = Some([stored, factor]);
        }
    }

    fn add_conditions(&mut self, drafts: &mut [FieldDraft], sorted: &[Option<Sorted>]) -> Result<()> {
        let System { clauses, slopes, .. } = std::mem::take(&mut self.system);
        let all = clauses
            .into_iter()
            .map(|clause| (clause, false))
            .chain(slopes.into_iter().map(|clause| (clause, true)));
        for (Clause { field, side, stated_for, law, source }, is_second) in all {
            let watch = |reader: &mut Reader| {
                law.nodes().iter().try_for_each(|&id| reader.watch(&self.places[source], id).map(drop))
            };
            self.reader.within(Reach::Side { field, stated_for }, watch)?;
            let (draft, divisor) =
                (&mut drafts[field], sorted[field].as_ref().map_or(1.0, |sorted| sorted.divisor));
            let condition = conditions::condition(self.reader, law, field, divisor);
            if is_second {
                draft.slopes.push(SideGroup { stated_for, sides: vec![side], condition });
            } else {
                draft.covered_by_all.extend((stated_for != side).then_some(side));
                draft.boundaries.push((side, condition));
            }
        }
        Ok(())
    }
}

/// What the `clauses` say of how to read the equation of a `field`.
fn stated(mesh: &Mesh, clauses: &[Clause], field: usize) -> Stated {
    let (mut stated, own): (_, Vec<&Clause>) =
        (Stated::default(), clauses.iter().filter(|clause| clause.field == field).collect());
    for side in Side::standard().chain(mesh.sides()) {
        let on = |side: Side| own.iter().find(|clause| clause.side == side);
        let Some(Clause { law, .. }) = on(side).or(on(Side::All)) else { continue };
        stated.has_inflow |= law.is_inflow();
        if let Some((axis, is_upper)) = mesh.face_of(side) {
            stated.is_fed[axis][usize::from(is_upper)] |= law.is_inflow() || law.is_value();
        }
    }
    stated
}
