//! The numbers that are recorded as a run goes: the step, each field's integral, extremes and probes, the scalars, the
//! results, and each field's budget.

use std::sync::Arc;

use super::ResultFile;
use crate::error::{Error, Result};
use crate::grid::Mesh;
use crate::problem::Problem;
use crate::simulation::{Derivation, State};
use crate::space::{FieldData, Weights};
use crate::terms::{Budget, Globals};

#[derive(Clone, Debug)]
pub(super) struct Probe {
    pub name: String,
    pub position: Vec<f64>,
}

pub(super) struct Series {
    pub columns: Vec<String>,
    pub in_holes: Vec<usize>,
    probes: Vec<Probe>,
    /// That of the next three.
    mesh: Arc<Mesh>,
    volumes: Weights,
    globals: Globals,
    /// Present once a problem with results or stored fields has been measured. It holds those of the last state.
    pub derivation: Option<Derivation>,
    /// For each column of the budgets, its place in that of a state.
    pub budget_places: Vec<usize>,
}

impl Series {
    /// `state` serves to check the probes.
    pub fn new(state: &State, probes: &[Probe]) -> Result<Self> {
        let Problem { mesh, fields, .. } = &state.problem;
        let mut columns = vec!["time".to_owned(), "step".to_owned()];
        for field in fields.iter() {
            columns.extend(["integral", "min", "max"].map(|measure| format!("{}_{measure}", field.name)));
            columns.extend(probes.iter().map(|probe| format!("{}_at_{}", field.name, probe.name)));
        }
        let scalars = state.problem.scalars().map(|(name, _)| ("scalar", name));
        for (kind, name) in
            scalars.chain(state.problem.derived.results.iter().map(|result| ("result", result.name.as_str())))
        {
            if columns.iter().any(|column| column == name) {
                return Err(Error::at_key(
                    format!("{kind}s.{name}"),
                    format!("a {kind} cannot be called `{name}`: that is another series"),
                ));
            }
            columns.push(name.to_owned());
        }
        for Probe { name, position } in probes {
            let refuse = |why: String| {
                Error::at_key(format!("output.series.probes.{name}"), format!("probe `{name}`: {why}"))
            };
            if name.is_empty() || name.contains(|c: char| c == '/' || c.is_control()) {
                return Err(refuse("a result file could not hold that name".into()));
            }
            state.field(&fields[0].name)?.at_position(position).map_err(|error| refuse(error.to_string()))?;
        }
        let mut sorted: Vec<&String> = columns.iter().collect();
        sorted.sort();
        if let Some(twins) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::at_key(
                "output.series.probes",
                format!("two series would be called `{}`", twins[0]),
            ));
        }
        Ok(Self {
            columns,
            derivation: None,
            budget_places: Vec::new(),
            in_holes: mesh.nodes_in_holes(),
            probes: probes.to_vec(),
            mesh: mesh.clone(),
            volumes: Weights::volumes(mesh),
            globals: Globals::new(&state.problem, state.problem.scalars().map(|(_, number)| number))?,
        })
    }

    /// Adds the inflow through each side and the source of each field, unless the `earlier` result that is resumed has none.
    pub fn add_budgets(&mut self, problem: &Problem, earlier: Option<&ResultFile>) {
        let (sides, mut columns, mut places) = (problem.mesh.sides(), Vec::new(), Vec::new());
        for (number, field) in problem
            .fields
            .iter()
            .enumerate()
            .filter(|(_, field)| !sides.is_empty() && field.descent.is_stated())
        {
            let row = field.descent.row.unwrap_or(number);
            places.extend((0..=sides.len()).map(|side| Budget::place(row, side, sides.len())));
            columns.extend(sides.iter().map(|side| format!("{}_flux_{side}", field.name)));
            columns.push(format!("{}_source", field.name));
        }
        let is_known =
            |column: &String| earlier.is_none_or(|result| result.series_names().any(|name| name == column));
        if columns.iter().all(|column| is_known(column) && !self.columns.contains(column)) {
            self.budget_places = places;
            self.columns.extend(columns);
        }
    }

    /// Replaces `row` by the value of each column.
    pub fn measure(&mut self, state: &State, has_snapshot: bool, row: &mut Vec<f64>) -> Result<()> {
        if !Arc::ptr_eq(&self.mesh, &state.problem.mesh) {
            let Self { mesh, in_holes, volumes, globals, .. } = Self::new(state, &[])?;
            (self.mesh, self.in_holes, self.volumes, self.globals) = (mesh, in_holes, volumes, globals);
            self.derivation = None;
        }
        row.clear();
        row.extend([state.time(), state.last_step()]);
        let is_initial = state.steps() == 0 && state.problem.has_evolution();
        for (number, values) in state.fields().enumerate() {
            let field = FieldData::with_holes(&state.problem.mesh, values, &self.in_holes)
                .held_by(state.problem.shown_boundary(number));
            // Polynomials overshoot at a jump in the initial data.
            let [min, max] = if is_initial && state.problem.mesh.is_high_order() {
                [-1.0, 1.0].map(|sign| field.extreme_at_nodes(sign))
            } else {
                [field.min(), field.max()]
            };
            row.extend([field.integral_over(&self.volumes, |value| value), min, max]);
            for probe in &self.probes {
                row.push(field.at_position(&probe.position)?);
            }
        }
        let globals = self.globals.evaluate(state.time(), &state.values)?;
        row.extend(state.problem.scalars().map(|(_, number)| globals[number]));
        if !state.problem.derived.results.is_empty() || (has_snapshot && !state.problem.derived.is_empty()) {
            let derivation = self.derivation.take().map_or_else(|| Derivation::new(state), Ok)?;
            row.extend(self.derivation.insert(derivation).results(state)?);
        }
        row.extend(self.budget_places.iter().map(|&at| state.budget.get(at).copied().unwrap_or(f64::NAN)));
        Ok(())
    }
}
