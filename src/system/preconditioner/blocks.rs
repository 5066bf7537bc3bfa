//! The block preconditioner: the reactions `B` at each node, and the diffusion solver of each field.
//!
//! The Jacobian is about `B + cA/M = B (I + B^-1 cA/M)`. With the diagonal `d` of `B^-1` in the place of that inverse,
//! the second factor is a diffusion solve with the masses `M/d`. This is exact for one field, and right for the
//! slow modes of a fast equilibrium. Its fast modes take a second sweep, with the diagonal of `B` for `B`.
//! Transport, and coupling through sides and coefficients, are left to GMRES.

use std::sync::Arc;

use super::reactions::Reactions;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::linear::{Accuracy, FactorCache, SolverChoice};
use crate::ode::Implicit;
use crate::problem::Problem;
use crate::space::{Operator, Weights};
use crate::system::solvers::DiffusionSolvers;
use crate::system::stage::{Dae, Shift};
use crate::terms::Terms;

/// A field's own solver takes one `d` for all nodes, which is rounded up to a power of this so that factors are reused.
const LEVEL_RATIO: f64 = 2.0;

/// If `d` varies by more than this factor, a solver of its own would do much better.
const UNEVEN: f64 = 4.0;

/// The most by which such a solver's masses vary, so that multigrid can hold them in single precision.
const WIDEST_SPREAD: f64 = 1e15;

/// What a solver of its own typically costs: a solve in evaluations, and making it in iterations.
const LOCAL_SOLVE_COST: f64 = 10.0;
const LOCAL_RENEWAL_COST: f64 = 30.0;

/// What making `B^-1` costs for each field, in iterations.
const INVERSION_COST: f64 = 0.5;

#[derive(Default)]
pub(super) struct Blocks {
    /// Made when the source first becomes implicit.
    reactions: Option<Reactions>,
    /// For each field, its solve in the first sweep and, if there is one, in the second.
    sweeps: [Vec<Sweep>; 2],
    /// Room for the update of the first sweep, and for what that leaves.
    change: Vec<f64>,
    remainder: Vec<f64>,
}

/// How one field solves with `I + d cA/M`.
struct Sweep {
    /// The largest `d`, rounded up.
    level: f64,
    is_uneven: bool,
    /// The solver that knows `d` at each node, and its `c`.
    local: Option<(FactorCache, f64)>,
}

impl Sweep {
    const PLAIN: Self = Self { level: 1.0, is_uneven: false, local: None };

    fn new(operator: &Operator, d: &[f64], c: f64, local: Option<&SolverChoice>) -> Result<Self> {
        let (mesh, [least, largest]) = (&operator.mesh, operator.extremes_at_free_nodes(d));
        let level = LEVEL_RATIO.powf(largest.clamp(f64::MIN_POSITIVE, 1.0).log(LEVEL_RATIO).ceil());
        let is_uneven = !operator.links.is_empty() && largest > UNEVEN * least;
        let Some(choice) = local.filter(|_| is_uneven) else {
            return Ok(Self { level, is_uneven, local: None });
        };

        let mut mass = Weights::zeros(mesh);
        mesh.lattice.fill(mass.values_mut(), |index| {
            operator.mass.at(index) * (level / d[mesh.lattice.number(index)].abs()).clamp(1.0, WIDEST_SPREAD)
        });
        mesh.slab.exchange(mass.values_mut());
        let mut cache =
            FactorCache::new(Arc::new(Operator { mass: Arc::new(mass), ..operator.clone() }), choice, false)?;
        cache.factor_now(level * c)?;
        Ok(Self { level, is_uneven, local: Some((cache, level * c)) })
    }

    fn solve(
        &mut self,
        solvers: &mut DiffusionSolvers,
        field: usize,
        c: f64,
        values: &mut [f64],
        iterations: &mut usize,
    ) -> Result<()> {
        let Some((cache, c)) = &mut self.local else {
            return solvers.solve(field, self.level * c, values, Accuracy::ROUGH).map(drop);
        };
        cache.solve(*c, values, Accuracy::ROUGH)?;
        *iterations += std::mem::take(&mut cache.iterations);
        Ok(())
    }
}

impl Blocks {
    /// The states that it keeps for an implicit source.
    pub fn states(problem: &Problem) -> usize {
        Reactions::states(problem.fields.len()) + 2
    }

    pub fn is_uneven(&self) -> bool {
        self.sweeps.iter().flatten().any(|sweep| sweep.is_uneven)
    }

    pub fn has_second_sweep(&self) -> bool {
        !self.sweeps[1].is_empty()
    }

    fn locals(&self) -> usize {
        self.sweeps.iter().flatten().filter(|sweep| sweep.local.is_some()).count()
    }

    /// What applying `blocks` costs, or would cost at first, in evaluations of the right-hand side.
    pub fn solve_cost(
        blocks: Option<&Self>,
        terms: &Terms,
        solvers: &DiffusionSolvers,
        implicit: Implicit,
    ) -> f64 {
        let iterated = (0..terms.fields.len()).filter(|&field| terms.fields[field].is_iterated(implicit));
        let plain = iterated.map(|field| solvers.costs(field).solve).sum::<f64>();
        let (sweeps, locals) =
            blocks.map_or((1, 0), |blocks| (1 + usize::from(!blocks.sweeps[1].is_empty()), blocks.locals()));
        (sweeps as f64 * plain + locals as f64 * LOCAL_SOLVE_COST) / terms.fields.len() as f64
    }

    /// What making them anew costs, in iterations.
    pub fn renewal_cost(blocks: Option<&Self>, terms: &Terms, solvers: &DiffusionSolvers) -> f64 {
        let evolving = (0..terms.fields.len())
            .filter(|&field| terms.fields[field].evolves)
            .map(|field| solvers.costs(field));
        evolving.map(|costs| costs.factor + costs.refresh).fold(0.0, f64::max)
            + INVERSION_COST * terms.fields.len() as f64
            + if blocks.is_some_and(|blocks| blocks.locals() > 0) { LOCAL_RENEWAL_COST } else { 0.0 }
    }

    /// Makes them `at` a state, whose components have some sizes. With a choice of `local` solvers, a field whose `d` is uneven gets one.
    pub fn make(
        &mut self,
        terms: &mut Terms,
        shift: Shift,
        at: (&[f64], &[f64]),
        local: Option<&SolverChoice>,
        work: &mut [usize; 2],
    ) -> Result<()> {
        let fields = terms.fields.len();
        for sweeps in &mut self.sweeps {
            sweeps.clear();
            sweeps.reserve(fields);
        }
        if shift.implicit == Implicit::Stiff || shift.instant.is_some() {
            self.sweeps[0].resize_with(fields, || Sweep::PLAIN);
            return Ok(());
        }
        let reactions = self.reactions.get_or_insert_with(|| Reactions::new(terms));
        if fields > 1 && self.remainder.is_empty() {
            (self.change, self.remainder) = (terms.layout.zeros(), terms.layout.zeros());
        }
        reactions.invert(terms, shift, at);
        for (field, operator) in terms.fields.iter().map(|field| field.operator()).enumerate() {
            self.sweeps[0].push(Sweep::new(
                operator,
                reactions.diagonal_of_inverse(field),
                shift.rate.recip(),
                local,
            )?);
            if reactions.is_coupled {
                self.sweeps[1].push(Sweep::new(
                    operator,
                    reactions.inverse_of_diagonal(field),
                    shift.rate.recip(),
                    local,
                )?);
            }
        }
        work[0] += self
            .sweeps
            .iter()
            .flatten()
            .flat_map(|sweep| &sweep.local)
            .map(|(cache, _)| cache.factorizations)
            .sum::<usize>();
        Ok(())
    }

    /// Lets the solvers of operators that change catch up with them, if that is due or `forced`.
    pub fn follow_operators(
        &self,
        terms: &Terms,
        solvers: &mut DiffusionSolvers,
        shift: Shift,
        forced: bool,
    ) -> Result<()> {
        for (number, (field, sweep)) in terms.fields.iter().zip(&self.sweeps[0]).enumerate() {
            if field.evolves && sweep.local.is_none() && shift.instant.is_none() {
                solvers.cache(number).follow(field.operator(), sweep.level * shift.rate.recip(), forced)?;
            }
        }
        Ok(())
    }

    /// Writes the update of the fields for their residual `v`. `iterations` counts those of local solvers.
    pub fn apply(
        &mut self,
        terms: &mut Terms,
        solvers: &mut DiffusionSolvers,
        dae: &mut Dae,
        v: &[f64],
        out: &mut [f64],
        iterations: &mut usize,
    ) -> Result<()> {
        let (layout, [first, second], shift) = (terms.layout.clone(), &mut self.sweeps, dae.shift);
        let c = shift.rate.recip();
        update(out, [v], |_, [v]| c * v);
        let mut reactions =
            self.reactions.as_mut().filter(|_| shift.implicit == Implicit::Full && shift.instant.is_none());
        if let Some(reactions) = &mut reactions {
            reactions.apply(out);
            // A Dirichlet node of one field may be free in another.
            terms.clear_known(shift.implicit, out);
        }
        for (field, (sweep, values)) in first.iter_mut().zip(layout.fields_mut(out)).enumerate() {
            match !dae.linearisation.is_known[field] {
                true => sweep.solve(solvers, field, c, values, iterations)?,
                false => values.fill(0.0),
            }
        }
        let Some(reactions) = reactions.filter(|_| !second.is_empty()) else { return Ok(()) };
        // The globals are held.
        self.change.resize(dae.linearisation.layout.len(), 0.0);
        self.remainder.resize(self.change.len(), 0.0);
        copy(&mut self.change[..out.len()], out);
        dae.linearisation.apply(shift.mix(), &self.change, &mut self.remainder);
        for (field, (sweep, values)) in
            second.iter_mut().zip(layout.fields_mut(&mut self.remainder)).enumerate()
        {
            update(
                values,
                [layout.part(v, field), reactions.inverse_of_diagonal(field)],
                |product, [v, d]| c * d * (v - product),
            );
            sweep.solve(solvers, field, c, values, iterations)?;
        }
        update(out, [&self.remainder], |first, [second]| first + second);
        Ok(())
    }
}
