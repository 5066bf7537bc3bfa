//! What a run would take, told before it starts.

use super::choosing::first_engine;
use super::monitors::Event;
use super::pool::Pool;
use super::steps::stability;
use super::{Settings, Simulation};
use crate::error::Result;
use crate::memory;
use crate::ode::SemiDiscrete;
use crate::scheme::Scheme;

/// What [`Simulation::plan`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The number of nodes along each axis.
    pub shape: Vec<usize>,
    /// Each axis in words. If the run chooses one, all figures are those of its first grid, which may grow.
    pub grid: String,
    /// With a region, a hole or a patch: each side's name and area.
    pub sides: Vec<(String, f64)>,
    /// The names of the fields.
    pub fields: Vec<String>,
    /// For each field that has an `equation`: its name, and how that was read, a term a line.
    pub equations: Vec<(String, Vec<String>)>,
    /// For each table or map that is used: its name, and what was read.
    pub data: Vec<(String, String)>,
    /// The number of values that are solved for: those of all fields, less the Dirichlet nodes.
    pub unknowns: usize,
    /// The name of the scheme.
    pub scheme: String,
    /// The name of the linear solver.
    pub linear_solver: String,
    /// Why that one.
    pub linear_solver_reason: String,
    /// An estimate of the peak memory, in bytes, on each rank.
    pub memory_needed: u64,
    /// The bytes that this process may take.
    pub memory_available: u64,
    /// Reasons to doubt the settings.
    pub warnings: Vec<String>,
}

impl Plan {
    pub(super) fn new(simulation: &Simulation<'_>) -> Result<Self> {
        let Simulation { problem, settings, custom_scheme, .. } = simulation;
        let _claim = problem.claim()?;
        let memory_available = memory::available_to_each(problem.mesh.ranks().on_machine) as u64;
        let (mut engine, excess) = Pool::new(problem, settings.threads)?.install(|| {
            // A custom scheme cannot be lent, and takes no step here.
            let settings = Settings { scheme: settings.scheme.or(Some(Scheme::Auto)), ..settings.clone() };
            let (mut engine, _) = first_engine(problem, &settings, None)?;
            engine.system.ode.require_forward_diffusion(settings.start, &engine.state.values)?;
            if problem.fields.iter().all(|field| field.evolves) && !problem.is_bordered() {
                engine.notify(Event::Start)?;
            }
            let fixed = settings.scheme.filter(|&scheme| scheme != Scheme::Auto).zip(settings.step);
            let excess = fixed.and_then(|(scheme, step)| {
                stability::excess(
                    scheme,
                    engine.system.ode.spectral_bounds(settings.start, &engine.state.values),
                    step,
                )
            });
            Result::<_>::Ok((engine, excess.map(|excess| stability::instability(settings.start, &excess))))
        })?;
        let unknowns = engine.system.ode.whole().unknowns();
        let (state, warnings) =
            (&engine.state, excess.into_iter().chain(engine.warnings().cloned()).collect());
        let (linear_solver, linear_solver_reason) = engine.system.ode.solver_description();
        simulation.watchers.iter().try_for_each(|watcher| watcher.observer.check(state))?;
        if custom_scheme.is_some() {
            settings.scheme_for(problem)?;
        }
        let built_in = settings.scheme.unwrap_or_default().name();
        let (problem, mesh) = (&state.problem, &state.problem.mesh);
        let sides = mesh.sides().into_iter().filter(|_| !mesh.domain.is_box());
        Ok(Self {
            sides: sides.map(|side| (side.to_string(), mesh.area_of(side))).collect(),
            shape: problem.mesh.shape().to_vec(),
            grid: problem.mesh.description(),
            fields: problem.fields.iter().map(|field| field.name.clone()).collect(),
            equations: problem
                .fields
                .iter()
                .filter_map(|field| Some((field.name.clone(), field.equation.as_ref()?.lines.clone())))
                .collect(),
            data: problem.measured.data.iter().map(|data| (data.name.clone(), data.summary())).collect(),
            unknowns,
            scheme: custom_scheme.as_ref().map_or(built_in, |stepper| stepper.name()).to_owned(),
            linear_solver,
            linear_solver_reason,
            memory_needed: (settings.memory_needed(problem) + PROGRAM_BYTES) as u64,
            memory_available,
            warnings,
        })
    }
}

/// The program itself with its libraries, which is in memory before a run starts.
const PROGRAM_BYTES: f64 = 20e6;
