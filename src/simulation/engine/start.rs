//! Sets an engine up, and checks its initial state.

use super::{Control, Engine};
use crate::compute::copy;
use crate::error::Result;
use crate::linear::{Linear, Wish};
use crate::ode::SemiDiscrete;
use crate::problem::{Problem, Sites};
use crate::ranks::require_launched;
use crate::scheme::{FixedScheme, History, Scheme};
use crate::simulation::monitors::{self, Event};
use crate::simulation::steadiness::Steadiness;
use crate::simulation::steps::adaptive::AdaptiveSteps;
use crate::simulation::steps::exponential;
use crate::simulation::steps::fixed::{FixedSteps, Method};
use crate::simulation::stop::Stop;
use crate::simulation::{Settings, State, tolerance};
use crate::space::require_finite;
use crate::system::{Discretisation, Signs, Stepper, System};
use crate::text::Timestamp;

/// Until something has changed, an adaptive run is not steady before this many times its time of diffusion.
const DIFFUSION_TIMES_AT_REST: f64 = 1e9;

/// The set-up of fewer nodes ends too soon to be worth a thread.
const NODES_OF_A_LONG_SET_UP: usize = 200_000;

/// Also gives the initial state.
fn discretise(problem: &Problem, settings: &Settings) -> Result<(Discretisation, Vec<f64>)> {
    // Coupled scalars would be shared with the next run.
    let may_be_left = !problem.is_bordered() && problem.mesh.len() >= NODES_OF_A_LONG_SET_UP;
    let (problem, choice, start) = (problem.clone(), settings.solver_choice(), settings.start);
    settings.interrupt.set_up(problem.mesh.ranks(), may_be_left, move || {
        let mut values = problem.state_layout().zeros();
        Discretisation::for_steps(&problem, &choice, start, &mut values).map(|ode| (ode, values))
    })
}

impl Engine<'_> {
    /// Discretises `problem` and sets up its initial state, if the run fits in memory.
    pub fn new(
        problem: &Problem,
        settings: &Settings,
        custom_scheme: Option<Box<dyn Stepper>>,
    ) -> Result<Self> {
        require_launched(problem.mesh.ranks())?;
        settings.solver_choice().require_suitable(&problem.mesh)?;
        problem.mesh.ranks().ensure_memory(settings.memory_needed(problem), || {
            let with_factor = if matches!(settings.solver, Wish::BuiltIn(Linear::Cholesky)) {
                " with its Cholesky factor"
            } else {
                ""
            };
            format!("a run on {} nodes{with_factor}", problem.mesh.shape_text())
        })?;
        let check = || settings.interrupt.check(problem.mesh.ranks());
        check()?;
        let (layout, scheme) = (problem.state_layout(), settings.scheme_for(problem)?);
        let tolerance = settings.tolerance.unwrap_or(tolerance::DEFAULT);
        let (mut ode, values) = discretise(problem, settings)?;
        check()?;
        ode.solvers.limit_factors(settings.factor_memory);
        // Noise may well change the sign of a field.
        let repairs = settings.repairs && !problem.has_noise();
        ode.solvers.rescaling.bound = repairs.then_some(tolerance);
        // A limited flow keeps its signs with any fixed step that is stable.
        let signs = Signs::new(&ode, repairs, |field| {
            let has_limited_flow = settings.step.is_none()
                && ode.problem.fields[field].has_limited_flow()
                && !problem.mesh.is_high_order();
            ode.terms.fields[field].diffusion.is_nonlinear() || has_limited_flow
        });
        let exponential = exponential::prepare(&mut ode, settings, &values)?;
        let control = match settings.step {
            Some(step) => {
                let method = custom_scheme.map_or_else(
                    || match (settings.scheme, scheme, exponential) {
                        (.., Some(own)) => Method::BuiltIn(FixedScheme::Exponential(own), scheme),
                        (Some(Scheme::Auto), Scheme::Bdf, _) => {
                            Method::BuiltIn(FixedScheme::a_stable(&layout), scheme)
                        }
                        _ => Method::BuiltIn(FixedScheme::new(scheme, &layout), scheme),
                    },
                    Method::Custom,
                );
                Control::Fixed(Box::new(FixedSteps::new(method, step, &ode)))
            }
            None => Control::Adaptive(Box::new(AdaptiveSteps::new(settings, &mut ode, exponential))),
        };
        let state = State::new(problem, settings.start, values);
        let mut engine = Self {
            history: History::new(settings.past_states(), layout.len()),
            next: layout.zeros(),
            steadiness: settings.until_steady.then(|| {
                let at_rest = || DIFFUSION_TIMES_AT_REST * ode.diffusion_time().unwrap_or(1.0);
                Steadiness::new(tolerance, &state, settings.step.unwrap_or_else(at_rest), &settings.breaks)
            }),
            budget: None,
            derivation: None,
            condition: None,
            spent_condition: None,
            is_locating: false,
            stop: None,
            interrupt: settings.interrupt.clone(),
            steps_by_scheme: Vec::new(),
            system: System::new(ode),
            logged: Some(Vec::new()),
            is_tentative: false,
            inherited: Vec::new(),
            signs,
            monitors: monitors::all_for(problem),
            verified: None,
            residual: None,
            tolerance,
            state,
            control,
        };
        check()?;
        engine.require_finite_source()?;
        Ok(engine)
    }

    /// Solves for the fields that have no time derivative, and refuses equations that are ill posed there.
    /// If no field has one, that is all there is to a search for a steady state.
    pub fn begin(&mut self) -> Result<()> {
        self.make_consistent()?;
        let (ode, State { problem, values, time, .. }) = (&mut self.system.ode, &mut self.state);
        ode.require_densities(*time, values)?;
        ode.require_forward_diffusion(*time, values)?;
        if self.steadiness.is_some() && !problem.has_evolution() {
            (self.stop, self.steadiness) = (Some(Stop::Steady), None);
        }
        self.notify(Event::Start)
    }

    /// Solves for the algebraic variables. An interruption leaves the state as it was.
    pub fn make_consistent(&mut self) -> Result<()> {
        copy(&mut self.next, &self.state.values);
        let (ode, State { time, values, .. }) = (&mut self.system.ode, &mut self.state);
        let outcome =
            ode.make_consistent(*time, values).and_then(|()| ode.solve_passive_fields(*time, values));
        self.interrupt.outcome().inspect_err(|_| copy(&mut self.state.values, &self.next)).and(outcome)
    }

    fn require_finite_source(&mut self) -> Result<()> {
        let State { problem, values, time, .. } = &self.state;
        let what = if problem.general.is_some() { "equation" } else { "source" };
        match problem.general {
            Some(_) => self.system.ode.whole().rate(*time, values, &mut self.next)?,
            None => self.system.ode.write_explicit_part(*time, values, &mut self.next),
        }
        let guessed = problem.fields.iter().find(|field| !field.evolves);
        let guess = guessed.map_or(String::new(), |field| {
            format!(", with the first guess at `{}` that `initial` can give", field.name)
        });
        let sites = Sites::nodes(&problem.mesh);
        problem.fields.iter().zip(problem.layout().fields(&self.next)).try_for_each(|(field, g)| {
            let what = || {
                format!(
                    "the {what} of `{}` on the initial data (t = {}{guess})",
                    field.name,
                    Timestamp(*time)
                )
            };
            problem.mesh.ranks().agree(require_finite(g, &sites, || (field.key("source"), what())))
        })
    }
}
