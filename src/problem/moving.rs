//! Takes a problem to another mesh, with the functions in it that the grid defines.

use std::sync::Arc;

use super::{
    Array, Balance, Coefficient, Condition, Derived, FieldModel, General, Global, Initial, Problem,
    SharedFunction, Storage,
};
use crate::grid::Mesh;

impl Problem {
    /// The same on another mesh of the same box.
    pub(crate) fn on(&self, mesh: impl Into<Arc<Mesh>>) -> Self {
        let mut moved = Self { mesh: mesh.into(), ..self.clone() };
        if !self.measured.calls_grid {
            return moved;
        }
        let Self { mesh, fields, source, general, globals, derived, .. } = &mut moved;
        let visit = &mut |function: &mut SharedFunction| {
            *function = function.on(mesh).unwrap_or_else(|| function.clone())
        };
        visit(source);
        Arc::make_mut(fields).iter_mut().for_each(|field| field.for_each_function(visit));
        general.iter_mut().for_each(|general| Arc::make_mut(general).for_each_function(visit));
        let Derived { arrays, globals: own, .. } = Arc::make_mut(derived);
        Arc::make_mut(globals).iter_mut().chain(own).for_each(|Global { function, .. }| visit(function));
        for array in arrays {
            if let Array::Formula(function, _) = array {
                visit(function);
            }
        }
        moved
    }
}

type Visit<'a> = &'a mut dyn FnMut(&mut SharedFunction);

impl FieldModel {
    fn for_each_function(&mut self, visit: Visit<'_>) {
        let mut coefficients: Vec<&mut Coefficient> =
            self.diffusion.entries_mut().chain(&mut self.velocity).collect();
        for group in self.boundaries.iter_mut().chain(&mut self.slopes) {
            match &mut group.condition {
                Condition::Value(function) | Condition::NonlinearInflow(function) => visit(function),
                Condition::Robin { a, b, g } => coefficients.extend([a, b, g]),
                Condition::Inflow { rate, slope } => coefficients.extend([rate, slope]),
            }
        }
        coefficients.into_iter().flat_map(Coefficient::varying_mut).for_each(&mut *visit);
        if let Storage::Terms(terms) = &mut self.storage {
            terms.iter_mut().for_each(|term| visit(&mut term.function));
        }
        if let Initial::Function(function) = &mut self.initial {
            visit(function);
        }
        self.initial_storage.iter_mut().flatten().for_each(visit);
    }
}

impl General {
    fn for_each_function(&mut self, visit: Visit<'_>) {
        for Balance { fluxes, locals } in
            self.inner.iter_mut().map(|inner| &mut inner.balance).chain([&mut self.rows])
        {
            fluxes.iter_mut().flat_map(|flux| [&mut flux.on_edges, &mut flux.expanded]).for_each(&mut *visit);
            locals.iter_mut().for_each(|(_, function)| visit(function));
        }
        self.watched.iter_mut().for_each(|watched| visit(&mut watched.function));
    }
}
