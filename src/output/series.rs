//! The numbers that are recorded as a run goes: the step, and each field's integral, extremes and probes.

use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::simulation::State;
use crate::space::{FieldData, Weights};

#[derive(Clone, Debug)]
pub(super) struct Probe {
    pub name: String,
    pub position: Vec<f64>,
}

pub(super) struct Series {
    pub columns: Vec<String>,
    pub in_holes: Vec<usize>,
    probes: Vec<Probe>,
    volumes: Weights,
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
            in_holes: mesh.nodes_in_holes(),
            probes: probes.to_vec(),
            volumes: Weights::volumes(mesh),
        })
    }

    /// Replaces `row` by the value of each column.
    pub fn measure(&self, state: &State, row: &mut Vec<f64>) -> Result<()> {
        row.clear();
        row.extend([state.time(), state.last_step()]);
        for values in state.fields() {
            let field = FieldData::with_holes(&state.problem.mesh, values, &self.in_holes);
            row.extend([field.integral_over(&self.volumes, |value| value), field.min(), field.max()]);
            for probe in &self.probes {
                row.push(field.at_position(&probe.position)?);
            }
        }
        Ok(())
    }
}
