//! All terms of a problem, and their sums.

use std::ops::Range;
use std::sync::Arc;

use super::advection::Flow;
use super::boundary::{Dirichlet, Sides, require_upwind_conditions, thin_feature, uncounted_transport};
use super::diffusion::Diffusion;
use super::field::FieldTerms;
use super::general::GeneralTerms;
use super::ramp::Ramp;
use super::source::Source;
use super::term::Dependence;
use super::white_noise::WhiteNoise;
use crate::compute::update_serial;
use crate::error::Result;
use crate::grid::{Layout, Span};
use crate::linearisation::{Change, Linearisation};
use crate::ode::{Implicit, Piece};
use crate::problem::ShortVec;
use crate::problem::{Global, Problem};
use crate::space::{NodeSet, Operator, Weights, typical_values};

pub(crate) struct Terms {
    pub layout: Layout,

    pub fields: Vec<FieldTerms>,
    pub(super) flows: Vec<Flow>,
    pub source: Source,
    noise: Vec<WhiteNoise>,
    pub general: Option<GeneralTerms>,
    /// Of a condition that may not mean what it seems to, of a shape that is too thin for the grid, and of what a solver finds.
    pub warnings: Vec<String>,
    /// The source and each inflow get those on the fields that they read, by [`Self::share_ramps`].
    pub ramps: Vec<Ramp>,
    /// As last held, if any are coupled.
    pub globals: Vec<f64>,
    registers: Arc<[Global]>,
}

impl Terms {
    pub fn dependence(problem: &Problem) -> Dependence {
        let kinds = [
            Diffusion::dependence,
            Sides::dependence,
            Flow::dependence,
            Source::dependence,
            GeneralTerms::dependence,
        ];
        kinds.into_iter().fold(Dependence::default(), |all, of_kind| all.and(of_kind(problem)))
    }

    /// `problem` on a mesh whose halo is no deeper than its terms need.
    pub fn with_fitted_halo(problem: Problem) -> Problem {
        match problem.mesh.with_halo(Self::dependence(&problem).halo) {
            Some(mesh) => Problem { mesh: Arc::new(mesh), ..problem },
            None => problem,
        }
    }

    pub fn share_ramps(&mut self) {
        self.source.take_ramps(&self.ramps);
        self.fields.iter_mut().for_each(|field| field.sides.take_ramps(&self.ramps));
    }

    /// `state` holds the initial data, and is given the Dirichlet data of time `t`.
    pub fn new(problem: &Problem, t: f64, state: &mut [f64]) -> Result<Self> {
        let (mesh, layout) = (&problem.mesh, problem.layout());
        let mut given: Vec<Dirichlet> =
            (0..problem.fields.len()).map(|field| Dirichlet::new(problem, field, t)).collect();
        for are_tied in [false, true] {
            for (field, given) in
                given.iter_mut().enumerate().filter(|(_, given)| given.are_tied() == are_tied)
            {
                given.impose(mesh, t, state, field)?;
                if problem.fields[field].needs_guess {
                    given.spread_mean(mesh, t, state, field)?;
                }
            }
        }
        require_upwind_conditions(problem, t, state)?;
        let (mass, in_holes) = (Arc::new(Weights::volumes(mesh)), mesh.nodes_in_holes());
        let typical = typical_values(&layout, state);
        let is_tied_to_globals =
            problem.stiff_part_reads_globals() || problem.coupled_fluxes().next().is_some();
        let of_field = |(field, dirichlet): (usize, Dirichlet)| {
            let fixed =
                NodeSet::new(&mesh.lattice, dirichlet.nodes().chain(in_holes.iter().copied()).collect());
            let mut diffusion = Diffusion::new(problem, field, &mass, Arc::new(fixed), t, state)?;
            let mut sides = Sides::new(problem, field, dirichlet, &mut diffusion.operator, (t, &typical))?;
            sides.update(t, state, Some(&mut diffusion.operator))?;
            sides.update_wall_correction(t, state, &diffusion.operator)?;
            let evolves = problem.fields[field].diffusion.evolves() || sides.change_the_operator();
            let is_linear = !(evolves || sides.read_the_solution()) && problem.general.is_none();
            // At high order the solver takes the given values in itself.
            if !problem.fields[field].diffusion.evolves() && !mesh.is_high_order() {
                sides.dirichlet.couple(&diffusion.operator);
            }
            Ok(FieldTerms {
                diffusion,
                sides,
                evolves,
                is_linear,
                needs_newton: !is_linear || is_tied_to_globals,
            })
        };
        let fields: Vec<FieldTerms> = given.into_iter().enumerate().map(of_field).collect::<Result<_>>()?;
        let carried = problem.fields.iter().enumerate().filter(|(_, field)| field.has_velocity());
        let flows =
            carried.map(|(field, _)| Flow::new(problem, field, fields[field].operator(), t)).collect();
        let source = Source::new(
            problem,
            fields.iter().map(|field| field.operator().fixed.clone()).collect(),
            t,
            &typical,
        )?;
        let general = problem
            .general
            .as_ref()
            .map(|general| GeneralTerms::new(problem, general, &fields, (t, &typical), state));

        Ok(Self {
            general: general.transpose()?,

            warnings: [uncounted_transport(problem, t, state), thin_feature(problem)]
                .into_iter()
                .flatten()
                .collect(),
            ramps: Vec::new(),
            globals: problem
                .globals
                .iter()
                .filter(|_| problem.is_bordered())
                .map(|global| global.register.get())
                .collect(),
            registers: problem.globals.clone(),
            noise: problem
                .fields
                .iter()
                .enumerate()
                .filter_map(|(field, model)| WhiteNoise::new(mesh, field, model))
                .collect(),
            layout,

            flows: mesh.ranks().agree(flows)?,
            fields,
            source,
        })
    }

    /// Lets the terms read these `globals`. Data that were taken at a time then no longer hold for it.
    pub fn hold(&mut self, globals: &[f64]) {
        for (global, &value) in self.registers.iter().zip(globals).filter(|(global, _)| global.is_coupled) {
            global.register.set(value);
        }

        if self.globals == globals {
            return;
        }
        self.globals.copy_from_slice(globals);
        self.fields.iter_mut().for_each(|field| field.sides.expire());
        self.flows.iter_mut().for_each(Flow::expire);
        self.general.iter_mut().for_each(GeneralTerms::expire);
    }

    /// Sets the noise for the step with this `number`, of `dt` from the state `u` at time `t`.
    pub fn draw_noise(&mut self, number: usize, [t, dt]: [f64; 2], u: &[f64]) -> Result<()> {
        let Operator { mesh, mass, .. } = &**self.fields[0].operator();
        self.noise.iter_mut().try_for_each(|noise| noise.draw((mesh, mass), number, [t, dt], u))
    }

    pub fn impose_dirichlet(&mut self, t: f64, u: &mut [f64]) -> Result<()> {
        // Values that read the fields come again after all others, which may hold those at a corner.
        for is_again in [false, true] {
            for (number, FieldTerms { sides, diffusion, .. }) in self.fields.iter_mut().enumerate() {
                if !is_again || sides.dirichlet.are_tied() {
                    sides.dirichlet.impose(&diffusion.operator.mesh, t, u, number)?;
                }
            }
        }
        Ok(())
    }

    /// Writes the stiff part at the own nodes, for the fields that a stage of this kind iterates on.
    pub fn write_stiff(&mut self, implicit: Implicit, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.write_diffusion(implicit, t, u, out)?;
        if self.general.is_some() {
            self.general().take_in(t, u)?;
            self.add_general(t, u, out)?;
            self.clear_known(Implicit::Full, out);
        }
        Ok(())
    }

    /// Writes all terms but the storage at the own nodes.
    pub fn write_rate(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.write_stiff(Implicit::Full, t, u, out)?;
        self.explicit_part(t, u, [out], |piece, [out]| update_serial(out, [piece.g], |sum, [g]| sum + g));
        Ok(())
    }

    /// Adds the general terms of the state that they have taken in, at the held nodes too.
    pub(super) fn add_general(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        let Some(general) = &mut self.general else { return Ok(()) };
        if !general.balanced.is_empty() {
            let balanced = ShortVec::from_slice(&general.balanced);
            let rates = general.held_rates();
            rates.fill(0.0);
            self.source.add_at_all_nodes(t, u, &[], rates);
            for field in balanced {
                let (own, rates) = (&self.fields[field], self.layout.part_mut(rates, field));
                let nodes =
                    || own.sides.dirichlet.nodes().filter(|node| self.layout.slab.own_nodes().contains(node));
                let inflows = own.operator().inflows_at(self.layout.part(u, field), nodes());
                nodes()
                    .zip(inflows)
                    .for_each(|(node, inflow)| rates[node] += inflow / own.operator().mass_of(node));
            }
        }
        general.add_rate(&self.fields, out)
    }

    /// The general terms, of a problem that is known to have them.
    pub fn general(&mut self) -> &mut GeneralTerms {
        self.general.as_mut().expect("only a general problem gets the solver that asks for these")
    }

    fn write_diffusion(&mut self, implicit: Implicit, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        for ((field, own), out) in
            self.fields.iter_mut().zip(self.layout.fields(u)).zip(self.layout.fields_mut(out))
        {
            if field.is_iterated(implicit) {
                field.update(t, u)?;
                field.write_value(own, out);
            }
        }
        Ok(())
    }

    /// Adds what the sides feed into the fields besides that which is in their operators.
    pub fn add_supplies(&mut self, t: f64, u: &[f64], out: &mut [f64]) -> Result<()> {
        for (field, out) in self.fields.iter_mut().zip(self.layout.fields_mut(out)) {
            field.sides.update(t, u, None)?;
            field.sides.update_wall_correction(t, u, &field.diffusion.operator)?;
            field.sides.add_supply(1.0, out);
        }
        Ok(())
    }

    /// Adds `factor` times what the data on the sides give the free nodes at time `t`, by inflows and by held neighbours.
    pub fn add_boundary_data(&mut self, t: f64, u: &[f64], factor: f64, out: &mut [f64]) -> Result<()> {
        for (field, out) in self.fields.iter_mut().zip(self.layout.fields_mut(out)) {
            field.update(t, u)?;
            field.sides.dirichlet.refresh(&field.diffusion.operator.mesh, t, u)?;
            field.sides.add_to_rhs(factor, out);
        }
        Ok(())
    }

    /// Refuses the last state if a coefficient was no diffusivity there.
    pub fn require_sound(&self) -> Result<()> {
        self.fields.iter().try_for_each(|field| field.diffusion.require_sound())
    }

    /// As [`SemiDiscrete::explicit_part`](crate::ode::SemiDiscrete::explicit_part), at the own nodes.
    pub fn explicit_part<const K: usize>(
        &mut self,
        t: f64,
        u: &[f64],
        outputs: [&mut [f64]; K],
        consume: impl Fn(Piece<'_>, [&mut [f64]; K]) + Sync,
    ) {
        self.flows.iter_mut().for_each(|flow| flow.evaluate(t, u));
        self.source.for_each_piece(t, u, (&self.flows, &self.noise), outputs, consume);
    }

    /// Whether [`Self::explicit_part_in_blocks`] needs all of the state at once. Otherwise it reads only near its blocks.
    pub fn read_whole_fields(&self) -> bool {
        !self.flows.is_empty() || self.source.reads_whole_fields()
    }

    /// Hands the explicit part of each field on each of some own `blocks` to `consume`, with their numbers.
    pub fn explicit_part_in_blocks(
        &mut self,
        (t, u): (f64, &[f64]),
        blocks: Range<usize>,
        consume: impl Fn((usize, &FieldTerms), (usize, &Span), [&mut [f64]; 2]) + Sync,
    ) {
        self.flows.iter_mut().for_each(|flow| flow.evaluate(t, u));
        self.source.for_each_of(
            (t, u),
            (&self.flows, &self.noise),
            blocks,
            #[inline(always)]
            |number, block, g| consume((number, &self.fields[number]), block, g),
        );
    }

    /// A linearisation for these terms, in a state with this `layout`.
    pub fn new_linearisation(&self, problem: &Problem, layout: &Layout) -> Linearisation {
        let fixed = self.fields.iter().map(|field| field.operator().fixed.clone()).collect();
        let mut linearisation = Linearisation::new(&problem.mesh, layout, fixed);
        linearisation.embedded_boundaries = problem.embedded_boundaries();
        linearisation.stream_functions = problem.stream_functions();
        linearisation
    }

    /// Adds the change of the `implicit` part of each field's rate to its sum among the `rates`. That part was last taken at the
    /// same time and state `u`.
    pub fn linearise(&mut self, into: &mut Linearisation, implicit: Implicit, u: &[f64], rates: &[Change]) {
        for are_tied in [false, true] {
            let all = self.fields.iter_mut().map(|field| &mut field.sides.dirichlet).enumerate();
            all.filter(|(_, own)| own.are_tied() == are_tied)
                .for_each(|(number, own)| own.linearise(into, number));
        }
        let per_volume = into.weights(&self.fields[0].operator().mass, f64::recip);
        let mut balances = ShortVec::from_slice(rates);
        if let Some(general) = &mut self.general {
            general.linearise_inner(into, per_volume);
            general.balanced.iter().for_each(|&field| balances[field] = into.open());
        }
        for (field, &rate) in
            self.fields.iter_mut().zip(&balances).filter(|(field, _)| field.is_iterated(implicit))
        {
            field.diffusion.linearise(into, u, rate, per_volume);
            field.sides.linearise(into, u, &field.diffusion, rate);
        }
        if implicit == Implicit::Full {
            self.flows.iter_mut().for_each(|flow| flow.linearise(into, u, balances[flow.field], per_volume));
            self.source.linearise(into, u, &balances);
        }
        self.general
            .iter_mut()
            .for_each(|general| general.linearise(into, &self.fields, [&balances, rates], per_volume));
    }

    /// Makes each field's equation that of its source alone.
    pub fn linearise_source(&mut self, into: &mut Linearisation, u: &[f64]) {
        let rates: ShortVec<Change> = (0..self.fields.len()).map(|field| into.equation(field)).collect();
        self.source.linearise(into, u, &rates);
    }

    /// Sets to zero the entries that Newton's method does not solve for in a stage of this kind.
    pub fn clear_known(&self, implicit: Implicit, values: &mut [f64]) {
        for (field, values) in self.fields.iter().zip(self.layout.fields_mut(values)) {
            let operator = field.operator();
            operator.mesh.lattice.for_each_block(values, |span, values| match field.is_iterated(implicit) {
                true => operator.fixed.fill_block(span, values, 0.0),
                false => values.fill(0.0),
            });
        }
    }
}
