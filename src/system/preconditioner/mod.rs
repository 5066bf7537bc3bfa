//! An approximate inverse of a stage's Jacobian: which kind, and when it is made anew.
//!
//! A run takes the kind that is expected to cost least. It moves on to a stronger one when GMRES fails with a fresh one, or when
//! its iterations have cost more than the other would have, and never moves back.

mod blocks;
mod checkpoint;
mod choice;
mod inverses;
mod leading;
mod reactions;
mod row_scales;
mod schur;

use self::blocks::Blocks;
use self::choice::{Kind, Outlook};
use self::inverses::{Inverses, conserved_fields, diagonal};
pub(super) use self::leading::{Leading, leading_coefficients};
use self::leading::{fit_of, leading_of};
use self::row_scales::{needs_floor, scale_rows};
use self::schur::Schur;
use super::solvers::DiffusionSolvers;
use super::stage::{Dae, KRYLOV_COST, NullSpace, Shift};
use crate::compute::copy;
use crate::error::{Error, Result};
use crate::linear::coupled::{Fit, Setting, Solver};
use crate::linear::{Linear, SolverChoice, Wish};
use crate::linearisation::Form;
use crate::nonlinear::Scales;
use crate::ode::Implicit;
use crate::problem::Problem;
use crate::terms::Terms;

/// It is made anew once the step has changed by this factor: the first for blocks, and the second for the others, which take
/// any step but whose choice and scales depend on it.
const MOST_DRIFT_OF_STEP: [f64; 2] = [1.5, 10.0];

/// A factorisation that costs more than a few iterations is done again only once the step has changed by this factor.
const SLACK_OF_A_DEAR_FACTOR: f64 = 1.3;

/// The scales of the rows are taken anew after so many stages, as CVODE does with its Jacobian (Hindmarsh and others, ACM Trans.
/// Math. Softw. 31, 2005), or once an allowed error has changed by this factor.
const MOST_STAGES: usize = 50;
const MOST_DRIFT_OF_ERRORS: f64 = 100.0;

/// What a preconditioner is made from and works with.
pub(super) struct Context<'a> {
    pub dae: &'a mut Dae,
    pub terms: &'a mut Terms,
    pub solvers: &'a mut DiffusionSolvers,
    pub null_space: &'a NullSpace,
}

/// What it was made for and at which state, and how it has done since. A resumed run makes it again from these.
#[derive(Default)]
struct Origin {
    shift: Option<Shift>,
    state: Vec<f64>,
    sizes: Vec<f64>,
    stages: usize,
    /// The iterations of its first linear solve, if there has been one, and how many more than that all have taken.
    first_iterations: Option<usize>,
    extra_iterations: usize,
}

pub(super) struct Preconditioner {
    pub choice: SolverChoice,
    /// The weakest kind that has not fallen short, the one in use, and why that.
    least: Kind,
    kind: Kind,
    reason: &'static str,
    inverses: Inverses,
    schur: Option<Schur>,
    origin: Origin,
    /// The rate that it is ready for.
    rate: f64,
    /// What applying it, factoring it and making it cost, in evaluations of the right-hand side.
    costs: [f64; 3],
    /// For the last choice: the stronger kind that would cost least, and what a linear solve and making it would cost.
    rival: Option<(Kind, f64, f64)>,
    /// What the linear solves have lately cost beyond those of the rival.
    regret: f64,
    is_from_afar: bool,
    /// Whether the last linear solve took a single iteration.
    was_enough: bool,
    /// For a problem that stores something in conservative form.
    pub leading: Vec<Leading>,
}

impl Preconditioner {
    /// The bytes of the kind that a run falls back on if there is no room for a factor.
    pub fn footprint(problem: &Problem, choice: &SolverChoice, implicit: Implicit) -> f64 {
        let (mesh, fields) = (&*problem.mesh, problem.fields.len());
        let inner =
            problem.general.iter().flat_map(|general| &general.inner).filter(|inner| inner.is_unknown);
        let outlook = Outlook {
            mesh,
            fields,
            size: fields + inner.count(),
            reach: 1,
            is_compact: true,
            is_from_afar: false,
            of_blocks: 0.0,
        };
        let weakest = Kind::allowed(problem, choice)
            .find(|&kind| kind != Kind::Diagonal)
            .map_or(0.0, |kind| kind.bytes(outlook));
        let of_blocks =
            if implicit == Implicit::Full && problem.general.is_none() { Blocks::states(problem) } else { 0 };
        8.0 * (problem.layout().len() * (1 + of_blocks + Schur::states(problem))) as f64 + weakest
    }

    pub fn new(problem: &Problem, choice: &SolverChoice) -> Result<Self> {
        let Some(least) = Kind::allowed(problem, choice).next() else {
            let name =
                if let Wish::Custom(solver) = &choice.wish { solver.name() } else { Linear::Cholesky.name() };
            let message = format!(
                "the solver `{name}` takes only diffusion, and these equations have more; use `auto`, `lu`, `diagonal` or `multigrid`"
            );
            return Err(Error::at_key("solver.linear", message));
        };
        Ok(Self {
            choice: choice.clone(),
            least,
            kind: least,
            reason: "",
            inverses: Inverses::default(),
            schur: None,
            origin: Origin::default(),
            rate: f64::NAN,
            costs: [0.0; 3],
            rival: None,
            regret: 0.0,
            is_from_afar: !problem.has_evolution(),
            was_enough: false,
            leading: Vec::new(),
        })
    }

    /// Says that the equations have changed.
    pub fn discard(&mut self) {
        self.origin.shift = None;
    }

    /// Takes in that Newton's method starts, with damped updates if it is `from_afar`.
    pub fn begin_stage(&mut self, from_afar: bool) {
        (self.origin.stages, self.is_from_afar) = (self.origin.stages + 1, from_afar);
        if from_afar {
            self.discard();
        }
    }

    /// The name of the linear solver of a general problem, and the reason for it.
    pub fn description(&self) -> (String, String) {
        (self.kind.name().to_owned(), self.reason.to_owned())
    }

    /// Whether an update is as exact at a small value as at a large one.
    pub fn is_direct(&self) -> bool {
        matches!(self.kind, Kind::Factor(_))
    }

    pub fn schur(&self) -> Option<&Schur> {
        self.schur.as_ref()
    }

    /// Whether it was made for stages of the stiff part, and not so long ago that its scales are due.
    pub fn serves_stiff_stages(&self) -> bool {
        self.origin.shift.is_some_and(|made| made.implicit == Implicit::Stiff)
            && self.origin.stages <= MOST_STAGES
    }

    /// Whether the globals have lately been found not to be fixed.
    pub fn has_singular_globals(&self) -> bool {
        self.schur.as_ref().is_some_and(|schur| schur.is_singular)
    }

    /// How often a matrix was made or factored, and the iterations of the solvers that iterate.
    pub fn work(&self) -> [usize; 2] {
        self.inverses.work
    }

    /// What applying it costs, in evaluations of the right-hand side.
    pub fn solve_cost(&self, terms: &Terms, solvers: &DiffusionSolvers, implicit: Implicit) -> f64 {
        if self.kind.is_blocks() {
            Blocks::solve_cost(self.inverses.blocks.as_ref(), terms, solvers, implicit)
        } else {
            self.costs[0]
        }
    }

    /// Whether it works with the Jacobian of the present iterate.
    pub fn reads_tangent(&self) -> bool {
        self.inverses.blocks.as_ref().is_some_and(Blocks::has_second_sweep)
    }

    /// Whether the extra iterations have cost as much as making it anew. Renewing then is never more than twice as dear as the best choice.
    fn is_worn(&self, context: &Context<'_>) -> bool {
        let renewal = match self.kind.is_blocks() {
            true => Blocks::renewal_cost(self.inverses.blocks.as_ref(), context.terms, context.solvers),
            false => self.costs[2] / (KRYLOV_COST + self.costs[0]),
        };
        // Scales and globals take a few more products and solves.
        self.origin.extra_iterations as f64
            > renewal
                + if context.dae.problem.is_plain() {
                    0.0
                } else {
                    4.0 + 3.0 * self.schur.iter().count() as f64
                }
    }

    pub fn is_due(&self, context: &Context<'_>, scales: &Scales) -> bool {
        let (Some(made), now) = (self.origin.shift, context.dae.shift) else { return true };
        let has_drifted = |(&then, &now): (&f64, &f64)| ratio(then, now) > MOST_DRIFT_OF_ERRORS;
        let are_scales_old = (scales.rows.iter().any(|rows| !rows.is_empty())
            || scales.floors.iter().any(|&floor| floor > 0.0))
            && (self.origin.stages > MOST_STAGES
                || scales.rows_are_for.0.iter().zip(&scales.weights).any(has_drifted));
        let follows_any_step =
            self.kind.is_blocks() && now.implicit == Implicit::Stiff && !context.dae.problem.is_plain();
        (made.implicit, made.instant) != (now.implicit, now.instant)
            || ratio(made.rate, now.rate)
                > MOST_DRIFT_OF_STEP[usize::from(!self.kind.is_blocks() || follows_any_step)]
            || are_scales_old
            || self.is_worn(context)
    }

    /// Makes it anew at the state `x`, which has the last `residual`, and the `scales` with it.
    pub fn renew(
        &mut self,
        context: &mut Context<'_>,
        x: &[f64],
        residual: &[f64],
        scales: &mut Scales,
    ) -> Result<()> {
        let (shift, was_worn) = (context.dae.shift, self.is_worn(context));
        self.origin.state.resize(x.len(), 0.0);
        copy(&mut self.origin.state, x);
        self.origin.sizes.clone_from(&scales.sizes);
        (self.origin.shift, self.origin.stages, self.origin.first_iterations, self.origin.extra_iterations) =
            (None, 0, None, 0);
        self.make(context, true)?;
        self.follow_operators(context, was_worn)?;
        self.set_rate(context)?;
        scales.floors.fill(0.0);
        scales.inherited_floors.fill(0.0);
        if (0..scales.sizes.len()).any(|component| needs_floor(context.dae, scales, component)) {
            self.measure_scales(context, x, residual, scales)?;
        }
        scales.rows_are_for.0.clone_from(&scales.weights);
        scales.rows_are_for.1 = shift.rate;
        scale_rows(context, scales);
        scales.weigh();
        self.origin.shift = Some(shift);
        Ok(())
    }

    /// Chooses the kind for a long step at the last linearisation, so that a run can name it, and refuses a wish that cannot be met.
    pub fn announce(&mut self, context: &mut Context<'_>) -> Result<()> {
        let fit = fit_of(&mut context.dae.linearisation);
        self.choose(context, Some((&fit, 0.0)))
    }

    /// Goes over to the cheapest kind that suits. A general problem has the `fit` of its coefficients, for some rate.
    fn choose(&mut self, context: &mut Context<'_>, fit: Option<(&Fit, f64)>) -> Result<()> {
        let (problem, of) = (&context.dae.problem, &context.dae.linearisation);
        let outlook = Outlook {
            mesh: &problem.mesh,
            fields: of.fields(),
            size: of.compact_unknowns(),
            reach: of.reach,
            is_compact: of.is_compact(),
            is_from_afar: self.is_from_afar,
            of_blocks: Blocks::solve_cost(
                self.inverses.blocks.as_ref(),
                context.terms,
                context.solvers,
                context.dae.shift.implicit,
            ),
        };
        let is_asked = !self.choice.is_left_open();
        self.inverses.coupled = None;
        let mut objection = "a weaker solver has fallen short";
        if let (Kind::Diagonal, Some((fit, rate))) = (self.least, fit) {
            let diagonal = match is_asked || fit.is_even(rate) {
                true => diagonal(context, fit),
                false => Err("the coefficients or the cells vary widely"),
            };
            match diagonal {
                Ok(solver) => self.inverses.coupled = Some(solver),
                Err(reason) if is_asked => {
                    return Err(Error::at_key(
                        "solver.linear",
                        format!("the `diagonal` solver does not suit this problem: {reason}"),
                    ));
                }
                Err(reason) => objection = reason,
            }
        }
        let may_localise = self.inverses.blocks.as_ref().is_some_and(Blocks::is_uneven)
            && self.choice.for_uneven_masses(&problem.mesh).is_some();
        let suits = |&kind: &Kind| match kind {
            _ if kind < self.least => false,
            Kind::Diagonal => self.inverses.coupled.is_some(),
            Kind::LocalBlocks => may_localise || kind == self.least,
            Kind::Factor(Form::Compact) if outlook.is_compact => false,
            _ => is_asked || kind == self.kind || kind == Kind::Multigrid || kind.fits(outlook),
        };
        let kinds: crate::problem::ShortVec<Kind> =
            Kind::allowed(problem, &self.choice).filter(suits).collect();
        let cheapest = |above: Option<Kind>| {
            let stronger = kinds.iter().copied().filter(|&kind| Some(kind) > above);
            stronger.min_by(|a, b| a.solve_cost(outlook, None).total_cmp(&b.solve_cost(outlook, None)))
        };
        self.kind = cheapest(None).unwrap_or(self.kind);
        self.rival = cheapest(Some(self.kind))
            .map(|kind| (kind, kind.solve_cost(outlook, None), kind.costs(outlook)[2]));
        self.costs = self.kind.costs(outlook);
        self.reason = match self.kind {
            _ if is_asked => "it was asked for",
            Kind::Diagonal => "the coefficients are even enough for block diagonalisation",
            Kind::Factor(_) if self.least < Kind::Factor(Form::Compact) => {
                "a factor costs less than iterations"
            }
            _ => objection,
        };
        Ok(())
    }

    /// Makes it at the state of its origin, which the terms have taken in. It keeps its kind unless it `may_choose`.
    fn make(&mut self, context: &mut Context<'_>, may_choose: bool) -> Result<()> {
        let (shift, is_general) = (context.dae.shift, context.terms.general.is_some());
        context.dae.linearise(context.terms, &self.origin.state, &self.origin.sizes, false);
        let fit = is_general.then(|| fit_of(&mut context.dae.linearisation));
        if may_choose {
            self.choose(context, fit.as_ref().map(|fit| (fit, shift.rate)))?;
        }
        let (dae, inverses, floating) =
            (&mut *context.dae, &mut self.inverses, &context.null_space.floating[..]);
        inverses.blocks.take_if(|_| !self.kind.is_blocks());
        inverses.factor.take_if(|_| !matches!(self.kind, Kind::Factor(_)));
        inverses.coupled.take_if(|_| self.kind != Kind::Diagonal);
        inverses.work[0] += usize::from(matches!(self.kind, Kind::Diagonal | Kind::Multigrid));
        match (self.kind, &fit) {
            (Kind::Factor(form), _) => {
                inverses.factor.get_or_insert_default().assemble(&mut dae.linearisation, form, floating)?
            }
            (Kind::Diagonal, Some(fit)) if inverses.coupled.is_none() => {
                inverses.coupled = diagonal(context, fit).ok()
            }
            (Kind::Diagonal, _) => {}
            (Kind::Multigrid, Some(fit)) => {
                let (mesh, volumes) = (&dae.problem.mesh, &context.terms.fields[0].operator().mass);
                mesh.ranks().ensure_memory(Solver::multigrid_bytes(mesh, fit.size), || {
                    format!("multigrid on {} nodes", mesh.shape_text())
                })?;
                inverses.coupled = Some(Solver::multigrid(
                    &mut dae.linearisation,
                    volumes,
                    Setting { fit, fixed: &[], floating },
                ));
            }
            (kind, _) => {
                let local =
                    self.choice.for_uneven_masses(&dae.problem.mesh).filter(|_| kind == Kind::LocalBlocks);
                let at = (&self.origin.state[..context.terms.layout.len()], &self.origin.sizes[..]);
                inverses.blocks.get_or_insert_default().make(
                    context.terms,
                    shift,
                    at,
                    local.as_ref(),
                    &mut inverses.work,
                )?;
            }
        }
        if let Some(fit) = &fit {
            self.leading = leading_of(fit, context.terms.fields.len(), shift.rate);
            self.inverses.conserved = conserved_fields(context, &self.origin.state);
        }
        let dae = &mut *context.dae;
        self.schur =
            dae.globals.is_some().then(|| Schur::new(&dae.problem, shift.implicit, &mut dae.linearisation));
        Ok(())
    }

    fn follow_operators(&mut self, context: &mut Context<'_>, is_forced: bool) -> Result<()> {
        self.inverses.blocks.iter().try_for_each(|blocks| {
            blocks.follow_operators(context.terms, context.solvers, context.dae.shift, is_forced)
        })
    }

    /// Makes it ready for the present step. Says whether it has lately been good enough by itself.
    pub fn follow(&mut self, context: &mut Context<'_>) -> Result<bool> {
        self.follow_operators(context, false)?;
        let is_dear = self.costs[1] > 4.0 * (KRYLOV_COST + self.costs[0]);
        if ratio(self.rate, context.dae.shift.rate) > if is_dear { SLACK_OF_A_DEAR_FACTOR } else { 1.0 } {
            self.set_rate(context)?;
        }
        Ok(self.was_enough)
    }

    fn set_rate(&mut self, context: &mut Context<'_>) -> Result<()> {
        let (rate, shift) = (context.dae.shift.rate, self.origin.shift.take());
        self.inverses.set_rate(rate, &self.choice, context)?;
        if let Some(schur) = &mut self.schur {
            schur.set_rate(rate, |v, out| self.inverses.solve(context, &self.origin.state, v, out))?;
        }
        (self.rate, self.origin.shift) = (rate, shift);
        Ok(())
    }

    /// Writes about the error that causes the residual `v`.
    pub fn apply(&mut self, context: &mut Context<'_>, v: &[f64], out: &mut [f64]) -> Result<()> {
        let fields = context.terms.layout.len();
        self.inverses.solve(context, &self.origin.state, &v[..fields], &mut out[..fields])?;
        if let Some(schur) = &self.schur {
            out[fields..].copy_from_slice(&v[fields..]);
            schur.complete(out);
        }
        Ok(())
    }

    /// As [`Equations::review`](crate::nonlinear::Equations::review).
    pub fn review(&mut self, context: &Context<'_>, iterations: usize, has_converged: bool) -> bool {
        let is_fresh = self.origin.first_iterations.is_none() && self.origin.stages == 0;
        let first = *self.origin.first_iterations.get_or_insert(iterations);
        self.origin.extra_iterations += iterations.saturating_sub(first);
        self.was_enough = has_converged && iterations == 1;
        if !has_converged && !is_fresh {
            self.origin.extra_iterations = usize::MAX / 2;
            return true;
        }
        // With uneven reactions, blocks learn only after they are made that they could be local.
        let is_uneven =
            self.kind == Kind::Blocks && self.inverses.blocks.as_ref().is_some_and(Blocks::is_uneven);
        let may_localise = is_uneven && self.choice.for_uneven_masses(&context.dae.problem.mesh).is_some();
        let (rival, of_rival, of_making) = self.rival.unwrap_or((self.kind, f64::INFINITY, 0.0));
        let own = iterations as f64
            * (KRYLOV_COST + self.solve_cost(context.terms, context.solvers, context.dae.shift.implicit));
        self.regret = (self.regret + own - of_rival).max(0.0);
        self.least = match () {
            () if !has_converged && may_localise => Kind::LocalBlocks,
            () if rival > self.kind && (!has_converged || self.regret > of_making + of_rival) => rival,
            () => return false,
        };
        log::debug!("GMRES falls short, and gets a stronger preconditioner than {:?}", self.kind);
        (self.origin.shift, self.regret) = (None, 0.0);
        !has_converged
    }
}

fn ratio(a: f64, b: f64) -> f64 {
    a.max(b) / a.min(b)
}

/// A steady problem in 1D or 2D needs a factor only once or twice, which costs less than finding out again that iterations fail.
fn has_cheap_factor(problem: &Problem) -> bool {
    problem.mesh.dimension < 3 && !problem.has_evolution()
}

/// The weakest kind that a problem is known to need, if that is worth knowing on another grid.
#[derive(Clone, Copy)]
pub(crate) struct Experience(Option<Kind>);

impl Preconditioner {
    pub fn experience(&self, problem: &Problem) -> Experience {
        Experience(
            Some(self.least).filter(|kind| has_cheap_factor(problem) && matches!(kind, Kind::Factor(_))),
        )
    }

    /// Goes over from iterations to a factor if that is cheap and fits, and says so.
    pub fn take_cheap_factor(&mut self, problem: &Problem) -> bool {
        let is_open = has_cheap_factor(problem) && !matches!(self.kind, Kind::Factor(_));
        let factor =
            self.rival.map(|(kind, ..)| kind).filter(|kind| is_open && matches!(kind, Kind::Factor(_)));
        self.prefer(Experience(factor));
        factor.is_some()
    }

    /// Before its first solve.
    pub fn prefer(&mut self, Experience(kind): Experience) {
        self.least = kind.filter(|&kind| kind > self.least).unwrap_or(self.least);
    }
}
