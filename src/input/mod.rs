//! Problems as text: from a TOML file to a [`Problem`] and a [`Simulation`], and from the equations of a program to a [`Problem`].

mod builder;
mod conditions;
mod data;
mod document;
mod encoding;
mod fields;
mod grid;
mod initial;
mod output;
mod overrides;
mod parameters;
mod reader;
mod results;
mod scalars;
mod settings;
mod stop;
mod syntax_hints;
mod terms;
mod tree;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::builder::ProblemBuilder;
use self::document::Document;
use self::parameters::Parameters;
use self::reader::Reader;
use self::settings::Settings;
use self::stop::StopCondition;
use crate::error::{Error, Result};
use crate::output::SnapshotFile;
use crate::problem::{Measured, NEEDS_GIVEN_AXES, Origin, Problem};
use crate::simulation::{Every, Simulation, tenth_of_tolerance, tolerance_for};
use crate::terms::Globals;

/// A problem file that has been read and checked. `docs/problem-file.md` describes the format.
///
/// ```
/// use advecta::ProblemFile;
///
/// let text = r#"
///     grid.x = { range = [0, "pi"], intervals = 100 }
///     fields.u = { diffusion = 1, initial = "sin(x)", boundary.all = { value = 0 } }
///     time.end = 1
/// "#;
/// let file = ProblemFile::parse("heat.toml", text, &["time.tolerance=1e-5"])?;
/// let solution = file.simulation().run_until(file.end_time())?;
/// assert!((solution.field("u")?.max() - (-1.0f64).exp()).abs() < 1e-4);
/// # Ok::<(), advecta::Error>(())
/// ```
#[derive(Clone)]
pub struct ProblemFile {
    document: Arc<Document>,
    problem: Problem,
    settings: Settings,
}

impl ProblemFile {
    /// Reads the file at `path`. Each override has the form `dotted.key=value`, as after `--set`, or
    /// `!dotted.key` to remove that key.
    pub fn read(path: impl AsRef<Path>, overrides: &[&str]) -> Result<Self> {
        let path = path.as_ref();
        Self::parse(&path.to_string_lossy(), encoding::read_limited(path)?, overrides)
    }

    /// Like [`Self::read`], for contents in memory. Messages call them `name`.
    pub fn parse(name: &str, contents: impl AsRef<[u8]>, overrides: &[&str]) -> Result<Self> {
        let text = encoding::decode(name, contents.as_ref())?;
        Self::interpret(Arc::new(Document::parse(name, text, overrides)?), 1)
    }

    /// The same problem with each interval of the grid cut into `factor`.
    pub fn refined(&self, factor: usize) -> Result<Self> {
        if factor == 0 {
            return Err(Error::invalid("a grid cannot be refined by a factor of 0"));
        }
        if factor > 1 && self.problem.has_noise() {
            return Err(Error::invalid(
                "a problem with `noise` cannot be refined or verified, because a finer grid has other noise; compare its statistics",
            ));
        }
        Self::interpret(self.document.clone(), factor.saturating_mul(self.settings.refinement))
    }

    /// The problem for [`Run::verify`](crate::Run::verify): each interval is halved, and so is a fixed step. The
    /// tolerance is a tenth.
    pub fn for_verifying(&self) -> Result<Self> {
        self.require_comparable()?;
        let mut finer = self.refined(2)?;
        finer.settings.step = self.settings.step.map(|step| step / 2.0);
        finer.settings.tolerance =
            Some(tenth_of_tolerance(self.settings.tolerance.or(tolerance_for(&self.problem.mesh))));
        Ok(finer)
    }

    /// Refuses a problem whose data belong to the nodes, so that a finer grid would solve another one.
    pub fn require_comparable(&self) -> Result<()> {
        if self.settings.has_random_data {
            return Err(Error::invalid(
                "a problem with `random` cannot be compared with a finer grid, which has other random numbers; \
                 store its first state, and read `initial` from that result",
            ));
        }
        if let Some(field) =
            self.problem.fields.iter().find(|field| field.initial.belongs_to_nodes(&self.problem.mesh))
        {
            let message = format!(
                "the initial values of `{}` belong to the nodes, so no finer grid can be compared; make them a map in `data`",
                field.name
            );
            return Err(self.problem.locate(Error::at_key(field.key("initial"), message)));
        }
        Ok(())
    }

    fn interpret(document: Arc<Document>, refinement: usize) -> Result<Self> {
        let (problem, settings) =
            read_sections(&document, refinement, &[]).map_err(|error| document.locate(error))?;
        Ok(Self { problem: Problem { origin: Some(document.clone()), ..problem }, document, settings })
    }

    /// The equations.
    pub fn problem(&self) -> Problem {
        self.problem.clone()
    }

    /// The same equations with some parameters as scalars that rest, so that a linearisation has a column for each.
    #[cfg_attr(not(test), expect(dead_code, reason = "no analysis asks for such a derivative yet"))]
    pub(crate) fn with_leaves(&self, parameters: &[&str]) -> Result<Problem> {
        let read = read_sections(&self.document, self.settings.refinement, parameters);
        read.map(|(problem, _)| problem).map_err(|error| self.document.locate(error))
    }

    /// A simulation with the file's `[time]` and `[solver]` settings. It writes nothing until you ask for snapshots.
    pub fn simulation<'a>(&self) -> Simulation<'a> {
        let Settings {
            start,
            step,
            tolerance,
            max_step,
            until_steady,
            ref condition,
            factor_memory,
            scheme,
            linear,
            ..
        } = self.settings;
        let mut simulation =
            Simulation::new(self.problem()).start_time(start).scheme(scheme).linear_solver(linear);
        simulation = step.into_iter().fold(simulation, Simulation::step_size);
        simulation = tolerance.into_iter().fold(simulation, Simulation::tolerance);
        simulation = max_step.into_iter().fold(simulation, Simulation::max_step);
        simulation = simulation.break_times(self.settings.breaks.iter().copied());
        simulation = factor_memory
            .into_iter()
            .fold(simulation, |simulation, bytes| simulation.factor_memory(bytes as u64));
        simulation = self
            .settings
            .output
            .checkpoint_interval
            .into_iter()
            .fold(simulation, Simulation::checkpoint_every);
        if let Some(condition) = condition.clone() {
            let mut prepared = None::<StopCondition>;
            simulation = simulation.stop_when(move |state| match &mut prepared {
                Some(prepared) if prepared.is_for(state) => prepared.holds(state),
                _ => prepared.insert(StopCondition::new(&condition, state)?).holds(state),
            });
        }
        if until_steady { simulation.stop_when_steady() } else { simulation }
    }

    /// `time.start`.
    pub fn start_time(&self) -> f64 {
        self.settings.start
    }

    /// `time.end`, or infinity if the run goes on until it is steady.
    pub fn end_time(&self) -> f64 {
        self.settings.end
    }

    /// `time.step`, if it is given.
    pub fn step_size(&self) -> Option<f64> {
        self.settings.step
    }

    /// Whether an equation has `noise`, so that no two grids or steps give the same solution.
    pub fn has_noise(&self) -> bool {
        self.problem.has_noise()
    }

    /// Whether an axis has no `intervals`, so that the run chooses it.
    pub fn has_chosen_axes(&self) -> bool {
        self.problem.mesh.choice.is_some()
    }

    /// `output.file`, or else the problem file's own name with `.h5`, in the working directory.
    pub fn output_path(&self) -> PathBuf {
        let own_name = || {
            Path::new(Path::new(self.document.name()).file_name().unwrap_or_default()).with_extension("h5")
        };
        self.settings.output.path.clone().unwrap_or_else(own_name)
    }

    /// The result file that `[output]` asks for, with its precision, compression, series and probes.
    pub fn output_file(&self) -> SnapshotFile {
        self.settings.output.file.clone().at(self.output_path())
    }

    /// The schedule that `[output]` asks for.
    pub fn output_schedule(&self) -> Every {
        self.settings.output.schedule.clone()
    }
}

impl fmt::Debug for ProblemFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProblemFile")
            .field("name", &self.document.name())
            .field("problem", &self.problem)
            .finish()
    }
}

fn read_sections(document: &Document, refinement: usize, leaves: &[&str]) -> Result<(Problem, Settings)> {
    let root = document.root().section(&[
        "grid",
        "parameters",
        "data",
        "fields",
        "scalars",
        "results",
        "time",
        "solver",
        "output",
    ])?;
    let (grid, fields) = (grid::section(root.required("grid")?)?, root.required("fields")?);
    let mut reader = Reader::new(grid::dimension(&grid));
    reader.leaves = leaves.iter().map(|&name| name.to_owned()).collect();
    reader.scope.set_geometry(grid.choice("geometry")?);
    reader.scope.sides = grid::side_names(&grid)?;
    let fields = fields::declare(&mut reader, fields)?;
    let scalars = scalars::declare(&mut reader, root.optional("scalars"))?;
    reader.unread_data = data::declare(&mut reader.scope, root.optional("data"))?;
    // A map spans the grid, whose axes may depend on parameters.
    let parameters = Parameters::declare(&mut reader, root.optional("parameters"))?;
    parameters.define_those_without_data(&mut reader)?;
    let stored = root.optional("output").and_then(|output| output.get("fields"));
    let wanted = results::wanted(root.optional("results"), stored)?;
    let mut mesh = grid::axes(&mut reader, &grid, refinement)?;
    results::check_tolerances(&mut reader, &wanted, &mesh)?;
    mesh.choice.iter_mut().for_each(|choice| choice.tighten(refinement));
    parameters.define_the_rest(&mut reader)?;
    let mesh = grid::cut_shape(&mut reader, &grid, mesh)?;
    let problem = fields::read(&mut reader, &fields, mesh, None)?;
    let settings = Settings::read(&mut reader, &root, refinement)?;
    let problem = scalars::read(&mut reader, root.optional("scalars"), &scalars, problem)?;
    let problem = results::read(&mut reader, &wanted, problem)?;
    parameters::refuse_idle_overrides(&reader, root.optional("parameters"))?;
    Ok((with_measured(reader, problem)?, settings))
}

/// Gives a `problem` the data that its formulas call, once all are read, and makes the last checks of those.
fn with_measured(reader: Reader, problem: Problem) -> Result<Problem> {
    let Reader { mut scope, calls, .. } = reader;
    if scope.has_random() && problem.mesh.choice.is_some() {
        return Err(Error::at_key(
            "grid",
            format!(
                "the numbers of `random` belong to the nodes, {NEEDS_GIVEN_AXES}, or use a random field: `[data.NAME]` with `random = {{ length = ..., seed = 1 }}`"
            ),
        ));
    }
    let mut measured = Measured {
        data: scope.data().iter().filter(|data| data.is_measured()).cloned().collect(),
        calls_grid: scope.data().iter().any(|data| data.nodal().is_some()),
        delta_places: scope.delta_places.clone(),
        ..Measured::default()
    };
    for (data, call, reach) in calls {
        let (call, data) = (scope.function_of_state(&[call]), &scope.data()[data]);
        measured.closure_calls.extend(data.is_closure().then(|| (data.name.clone(), call.clone())));
        measured.readers.push((call, reach));
    }
    let problem = Problem { measured: Arc::new(measured), ..problem };
    // This finds a point or a side that the grid lacks.
    if !problem.globals.is_empty() || !problem.derived.globals.is_empty() {
        problem.mesh.ensure_room_for_an_array()?;
        Globals::check(&problem)?;
        Globals::check(&problem.with_arrays()).map_err(|error| error.with_key("results"))?;
    }
    Ok(problem)
}
