//! Algebraic fields that act on nothing. The steps leave them out, and they are solved for only when a state is shown.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{
    Argument, AxisFlux, Balance, Coefficient, FieldModel, General, Initial, Problem, Rule, SharedFunction,
    Storage, Tensor,
};

/// What such a field holds during the steps. Unlike zero, it has a size.
pub(crate) const PLACEHOLDER: f64 = 1.0;

impl Problem {
    /// The problem in which those fields are constants, and their numbers. `None` if it has none.
    pub(crate) fn without_passive_fields(&self) -> Option<(Self, Vec<usize>)> {
        if !self.has_evolution() || self.fields.iter().all(|field| field.evolves) {
            return None;
        }
        let reads: Vec<_> =
            (0..self.fields.len()).map(|row| self.fields_read_by(row)).collect::<Option<_>>()?;
        let mut passive = Vec::new();
        // A field that only passive ones read is passive too.
        while let Some(field) = (0..reads.len()).find(|field| {
            let mut readers = (0..reads.len()).filter(|row| row != field && reads[*row].contains(field));
            let is_measured = self.globals.iter().any(|global| {
                matches!(global.rule, Rule::Flux { field: of, .. } if of == *field && global.is_coupled)
                    || fields_in(&global.function).any(|read| read == *field)
            });
            !passive.contains(field)
                && !is_measured
                && readers.all(|row| passive.contains(&row))
                && self.is_linear_and_algebraic(*field)
        }) {
            passive.push(field);
        }
        if passive.is_empty() {
            return None;
        }
        let active = |row: usize| (!passive.contains(&row)).then_some(row);
        let fields = self.fields.iter().enumerate().map(|(row, field)| match active(row) {
            Some(_) => field.clone(),
            None => field.made_constant(self.mesh.dimension),
        });
        let fields: Arc<[FieldModel]> = fields.collect();
        let general = self.general.as_deref()?;
        let watched =
            general.watched.iter().filter(|own| own.function.results() > 1 || active(own.field).is_some());
        let general = General {
            rows: general.rows.restricted(|row| active(row).is_some())?,
            watched: watched.cloned().collect(),
            ..general.clone()
        };
        let is_general =
            general.rows.functions().next().is_some() || fields.iter().any(FieldModel::is_general);
        let source = self.source.select(&(0..fields.len()).map(active).collect::<Vec<_>>())?;
        let reads_inner = source.needs().fields_spanned() > fields.len();
        Some((
            Self {
                fields,
                source,
                general: (is_general || reads_inner).then(|| Arc::new(general)),
                ..self.clone()
            },
            passive,
        ))
    }

    /// Whether the equation of a field has only `u_t`, diffusion, a velocity and a source, whatever the others have.
    pub(crate) fn has_only_kernels(&self, field: usize) -> bool {
        let has_term = |general: &General| {
            general.has_flux(field) || general.rows.locals.iter().any(|local| local.0 == field)
        };
        self.fields[field].storage.is_itself() && !self.general.as_deref().is_some_and(has_term)
    }

    /// Whether the equation of a passive field reads it only at the node itself.
    pub(crate) fn is_pointwise(&self, field: usize) -> bool {
        let mut inner = self
            .general
            .iter()
            .flat_map(|general| &general.inner)
            .flat_map(|inner| inner.balance.functions());
        let model = &self.fields[field];
        let is_local = |group: &super::SideGroup| {
            matches!(group.condition, super::Condition::Value(_)) || group.condition.plain_flux().is_some()
        };
        model.diffusion.is_zero()
            && !model.has_tied_values()
            && !model.has_velocity()
            && model.boundaries.iter().all(is_local)
            && self.source.needs().gradients.iter().all(|&(of, _)| of != field)
            && !inner.any(|function| fields_in(function).any(|read| read == field))
    }

    /// The terms of one field's equation and conditions but its source. `None` if a closure mixes them with those of others.
    fn terms_of(&self, row: usize) -> Option<Vec<SharedFunction>> {
        let (field, balance) =
            (&self.fields[row], self.general.as_ref()?.rows.restricted(|other| other == row)?);
        let coefficients = field.diffusion.entries().chain(&field.velocity).map(Coefficient::function);
        let conditions = field.conditions().flat_map(|group| group.condition.functions());
        let stored = field.storage.terms().iter().map(|term| &term.function);
        let others = stored.chain(field.noise.iter().map(|term| &term.amplitude)).chain(balance.functions());
        Some(coefficients.chain(conditions).chain(others.cloned()).collect())
    }

    /// The fields that those and the source read, also through inner quantities.
    fn fields_read_by(&self, row: usize) -> Option<BTreeSet<usize>> {
        let terms = self.terms_of(row)?.into_iter().chain([self.source.select(&[Some(row)])?]);
        let mut reads = self.with_inner_reads(terms);
        reads.extend(self.fields[row].storage.terms().iter().filter_map(|term| term.column));
        Some(reads)
    }

    fn with_inner_reads(&self, functions: impl IntoIterator<Item = SharedFunction>) -> BTreeSet<usize> {
        let mut reads: BTreeSet<usize> =
            functions.into_iter().flat_map(|function| fields_in(&function)).collect();
        for (number, inner) in self.general.iter().flat_map(|general| general.inner.iter().enumerate().rev())
        {
            if reads.contains(&(self.fields.len() + number)) {
                reads.extend(inner.balance.functions().flat_map(fields_in));
            }
        }
        reads
    }

    /// Whether a field stores nothing and its equation is linear in it, so that no earlier value is needed to tell its solution.
    fn is_linear_and_algebraic(&self, field: usize) -> bool {
        let coefficients = || {
            let source = self.source.select(&[Some(field)])?;
            let ((entries, slopes), gradients) = (source.partials()?, source.needs().gradients);
            let is_by_field = |entry: &usize| match entries[*entry].by {
                Argument::Value(of) => of == field,
                Argument::Gradient(number) => gradients[number].0 == field,
                Argument::Global(_) => false,
            };
            let slopes =
                slopes.select(&(0..entries.len()).filter(is_by_field).map(Some).collect::<Vec<_>>())?;
            // A step has no slope, and is not linear.
            let rough = (source.needs().may_jump && source.roughness().iter().any(|own| own.jump > 0.0))
                .then_some(source);
            Some(self.terms_of(field)?.into_iter().chain([slopes]).chain(rough))
        };
        let model = &self.fields[field];
        model.storage.is_none()
            && !model.evolves
            && coefficients().is_some_and(|all| !self.with_inner_reads(all).contains(&field))
    }
}

/// Those whose values or gradients a function reads.
fn fields_in(function: &SharedFunction) -> impl Iterator<Item = usize> + use<> {
    let needs = function.needs();
    needs.values.into_iter().chain(needs.gradients.into_iter().map(|(field, _)| field))
}

impl FieldModel {
    pub(super) fn made_constant(&self, dimension: usize) -> Self {
        Self {
            diffusion: Tensor::from_fn(dimension, false, |_, _| Coefficient::ZERO),
            velocity: Vec::new(),
            initial: Initial::Function(Coefficient::Constant(PLACEHOLDER).function()),
            boundaries: Vec::new(),
            slopes: Vec::new(),
            storage: Storage::Itself,
            needs_guess: false,
            scale: None,
            equation: None,
            open_sides: Vec::new(),
            ..self.clone()
        }
    }
}

impl Balance {
    /// The terms of some rows alone.
    fn restricted(&self, is_kept: impl Fn(usize) -> bool) -> Option<Self> {
        let has_rows = |flux: &&AxisFlux| flux.rows.iter().any(|row| is_kept(row.0));
        let of_flux = |flux: &AxisFlux| {
            let (results, rows): (Vec<_>, _) = flux
                .rows
                .iter()
                .enumerate()
                .filter(|(_, row)| is_kept(row.0))
                .map(|(result, &row)| (Some(result), row))
                .unzip();
            Some(AxisFlux {
                axis: flux.axis,
                rows,
                on_edges: flux.on_edges.select(&results)?,
                expanded: flux.expanded.select(&results)?,
            })
        };
        Some(Self {
            fluxes: self.fluxes.iter().filter(has_rows).map(of_flux).collect::<Option<_>>()?,
            locals: self.locals.iter().filter(|local| is_kept(local.0)).cloned().collect(),
        })
    }
}
