//! What a run would take, told before it starts.

use super::engine::{Engine, Pool};
use super::{Settings, Simulation, warnings};
use crate::error::Result;
use crate::memory;
use crate::problem::Problem;
use crate::scheme::System;

/// What [`Simulation::plan`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The number of nodes along each axis.
    pub shape: Vec<usize>,
    /// The names of the fields.
    pub fields: Vec<String>,
    /// The number of values that are solved for: those of all fields, less the Dirichlet nodes.
    pub unknowns: usize,
    /// The name of the scheme.
    pub scheme: String,
    /// The name of the linear solver.
    pub linear_solver: String,
    /// An estimate of the peak memory, in bytes.
    pub memory_needed: u64,
    /// The bytes that this process may take.
    pub memory_available: u64,
    /// Reasons to doubt the settings.
    pub warnings: Vec<String>,
}

impl Plan {
    pub(super) fn new(simulation: &Simulation<'_>) -> Result<Self> {
        let Simulation { problem, settings, custom_scheme, .. } = simulation;
        let memory_available = memory::available() as u64;
        let (unknowns, warnings) = Pool::new(problem, settings.threads)?.install(|| {
            let mut engine = Engine::new(problem, settings)?;
            let warnings =
                settings.step.and_then(|step| warnings::step_limit(&mut engine, settings.scheme, step));
            Result::<_>::Ok((engine.system.unknowns(), warnings))
        })?;
        let built_in = settings.scheme.unwrap_or_default().resolved().name();
        Ok(Self {
            shape: problem.mesh.shape().to_vec(),
            fields: problem.fields.iter().map(|field| field.name.clone()).collect(),
            unknowns,
            scheme: custom_scheme.as_ref().map_or(built_in, |stepper| stepper.name()).to_owned(),
            linear_solver: settings.solver.name().to_owned(),
            memory_needed: (memory_needed(problem, settings) + PROGRAM_BYTES) as u64,
            memory_available,
            warnings: warnings.into_iter().collect(),
        })
    }
}

/// The program itself with its libraries, which is in memory before a run starts.
const PROGRAM_BYTES: f64 = 20e6;

/// The bytes that a run allocates at its peak.
pub(super) fn memory_needed(problem: &Problem, settings: &Settings) -> f64 {
    System::memory_needed(problem, &settings.solver, 2 + settings.scheme.unwrap_or_default().work_states())
}
