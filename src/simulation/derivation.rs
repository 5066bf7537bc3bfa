//! Works out the results and the stored fields of a state. It shares nothing with the steps, and so changes none.

use super::State;
use super::engine::take_held_rates;
use crate::compute::{copy, update};
use crate::error::Result;
use crate::grid::Mesh;
use crate::linear::{Linear, SolverChoice, Wish};
use crate::ode::{SemiDiscrete, Stage};
use crate::problem::{Array, Problem, Rule};
use crate::space::Extended;
use crate::system::Discretisation;
use crate::terms::{Budget, Globals, NodeValues};

/// A rate is a difference over these shares of the last step: where it must be solved for, and of data, which have only round-off.
const SHARES_OF_STEP: [f64; 2] = [1e-2, 1e-4];

pub(crate) struct Derivation {
    /// With the arrays as further fields.
    problem: Problem,
    /// Present if a rate or a flux is wanted.
    ode: Option<Discretisation>,
    /// A state of `problem`.
    values: Vec<f64>,
    /// What measures the integrals and their magnitudes once those are wanted: in `problem`, and those that the equations solve for.
    meters: Option<[Globals; 2]>,
}

/// The single numbers of a state.
pub(super) struct Numbers {
    /// The results, and then the scalars.
    pub quoted: Vec<(String, f64)>,
    /// For each result, whether it reads a derivative at a point of a cut grid, which is of first order on a wall.
    pub are_first_order: Vec<bool>,
    /// The integrals, means and fluxes that those are made of.
    pub integrals: Vec<Integral>,
}

pub(super) struct Integral {
    pub label: String,
    pub value: f64,
    /// The same of the magnitude of its integrand.
    pub magnitude: f64,
}

impl Derivation {
    /// It serves all states on the mesh of this one.
    pub fn new(state: &State) -> Result<Self> {
        let own = &state.problem;
        let problem = if own.derived.is_empty() { own.clone() } else { own.with_arrays() };
        let choice = SolverChoice {
            wish: Wish::BuiltIn(Linear::Auto),
            has_fixed_step: false,
            interrupt: Default::default(),
        };
        let discretise = || Discretisation::new(own, &choice, state.start, &mut own.state_layout().zeros());
        let ode = own
            .derived
            .needs_equations()
            .then(|| own.with_globals_of(&state.values, discretise))
            .transpose()?;
        Ok(Self {
            values: vec![0.0; problem.layout().len() + problem.globals.len()],
            problem,
            ode,
            meters: None,
        })
    }

    /// Those of a `state`, in the order of [`Derived::results`](crate::problem::Derived::results).
    pub fn results(&mut self, state: &State) -> Result<Vec<f64>> {
        let wanted = || state.problem.derived.results.iter().map(|result| result.global);
        state.problem.with_globals_of(&state.values, || {
            self.take_in(state)?;
            let mut globals = Globals::new(&self.problem, wanted())?;
            let values = globals.evaluate(state.time, &self.values)?;
            Ok(wanted().map(|number| values[number]).collect())
        })
    }

    pub(super) fn numbers(&mut self, state: &State) -> Result<Numbers> {
        let names = state.problem.derived.results.iter().map(|result| result.name.clone());
        let quoted = state.with_scalars(names.zip(self.results(state)?).collect())?;
        let integrals = state.problem.with_globals_of(&state.values, || {
            let (own, all) = (&state.problem, &self.problem);
            let [meters, of_coupled] = match &mut self.meters {
                Some(meters) => meters,
                None => self.meters.insert([Globals::with_integrands(all)?, Globals::with_integrands(own)?]),
            };
            let is_coupled = |number: usize| own.globals.get(number).is_some_and(|global| global.is_coupled);
            // One that only acts in an equation shows in the errors of the fields and the scalars. A held side has no integrand.
            let counts = |number: usize| {
                let is_held = matches!(own.globals[number].rule, Rule::Flux { field, side }
                    if own.fields.get(field).is_some_and(|field| field.held_sides().contains(&side)));
                let mut readers = all.globals.iter().filter(|global| !global.is_coupled);
                !is_held && readers.any(|global| all.read_by_global(global).contains(&number))
            };
            let mut sums = meters.sums_and_magnitudes(state.time, &self.values)?;
            sums.retain(|&(number, _)| !is_coupled(number));
            if (0..own.globals.len()).any(|number| is_coupled(number) && counts(number)) {
                let coupled = of_coupled.sums_and_magnitudes(state.time, &state.values)?;
                sums.extend(coupled.into_iter().filter(|&(number, _)| is_coupled(number) && counts(number)));
            }
            if let Some(ode) = self.ode.as_mut().filter(|_| state.problem.derived.fluxes().next().is_some()) {
                let mut magnitudes = vec![0.0; self.problem.globals.len()];
                write_fluxes(ode, state, f64::abs, &mut magnitudes)?;
                sums.iter_mut().for_each(|(number, [_, most])| *most = most.max(magnitudes[*number].abs()));
            }
            let integral = |(number, [value, magnitude]): (usize, [f64; 2])| Integral {
                label: self.problem.globals[number].label.clone(),
                value,
                magnitude,
            };
            Result::<_>::Ok(sums.into_iter().map(integral).collect())
        })?;
        let results = state.problem.derived.results.iter();
        let is_cut = state.problem.mesh.cuts.is_some();
        let are_first_order =
            results.map(|result| is_cut && self.reads_a_slope(result.global, state)).collect();
        Ok(Numbers { quoted, are_first_order, integrals })
    }

    /// Whether a `global` reads a derivative at a single point.
    fn reads_a_slope(&self, global: usize, state: &State) -> bool {
        let (own, arrays) =
            (&self.problem.globals[global], state.problem.fields.len()..self.problem.fields.len());
        let needs = own.function.needs();
        let has_slope =
            !needs.gradients.is_empty() || needs.values.iter().any(|field| arrays.contains(field));
        !own.is_coupled
            && ((has_slope && matches!(own.rule, Rule::At(_) | Rule::Extreme { .. }))
                || self.problem.read_by_global(own).into_iter().any(|other| self.reads_a_slope(other, state)))
    }

    /// The `state` whose results were taken last, with the stored fields after its own.
    pub fn with_stored_fields(&self, state: &State) -> State {
        let (layout, first) = (self.problem.layout(), state.problem.fields.len());
        let stored =
            state.problem.derived.fields.iter().map(|(_, array)| layout.part(&self.values, first + array));
        let values = std::iter::once(state.field_values()).chain(stored).collect::<Vec<_>>().concat();
        State { problem: state.problem.with_stored_fields(), values, budget: Vec::new(), ..*state }
    }

    fn take_in(&mut self, state: &State) -> Result<()> {
        let (own, layout, t) = (&state.problem, self.problem.layout(), state.time);
        let (fields, len) = (own.layout().len(), layout.len());
        copy(&mut self.values[..fields], state.field_values());
        self.values[len..][..state.globals().len()].copy_from_slice(state.globals());
        let mut rates = Vec::new();
        if let Some(ode) = &mut self.ode {
            if own.derived.reads_rates() {
                // A result that reads them is then not defined, which is no reason to end a run.
                rates = rates_of(ode, state).unwrap_or_else(|_| vec![f64::NAN; state.values.len()]);
            }
            if own.derived.fluxes().next().is_some() {
                write_fluxes(ode, state, |inflow| inflow, &mut self.values[len..])?;
            }
            ode.hold(&state.values);
        }
        let (mut extended, mut array, in_holes) =
            (Extended::of_state(&self.problem), vec![0.0; own.mesh.len()], own.mesh.nodes_in_holes());
        for (number, planned) in (own.fields.len()..).zip(&own.derived.arrays) {
            match planned {
                Array::Rate(field) => {
                    let mut extended = Extended::of_field(own, *field);
                    let rate = own.layout().part(&rates, *field);
                    copy(&mut array, extended.as_mut().map_or(rate, |extended| extended.take_in(rate)));
                }
                Array::Formula(function, axis) => {
                    let globals = Globals::read_by(&self.problem, &function.needs())?
                        .evaluate(t, &self.values)?
                        .to_vec();
                    let state = [extended.take_in(&self.values[..len]), &globals];
                    NodeValues::of_extended_state(&self.problem, function).write(t, state, &mut array);
                    own.mesh.slab.exchange(&mut array);
                    axis.iter().for_each(|&axis| extrapolate_to_sides(&own.mesh, axis, &mut array));
                }
            }
            in_holes.iter().for_each(|&node| array[node] = 0.0);
            own.mesh.slab.exchange(&mut array);
            copy(layout.part_mut(&mut self.values, number), &array);
        }
        Ok(())
    }
}

/// The time derivative of a whole `state`.
fn rates_of(ode: &mut Discretisation, state: &State) -> Result<Vec<f64>> {
    let (State { problem, values, time, .. }, mut rates) = (state, vec![0.0; state.values.len()]);
    let step = match state.last_step {
        0.0 => {
            let bounds = ode.spectral_bounds(*time, values);
            Some(bounds.radius.max(bounds.diffusion).max(bounds.decay).recip())
                .filter(|time| time.is_normal())
                .unwrap_or(1.0)
        }
        step => step,
    };
    let is_outright = problem.is_explicit();
    let (gap, mut later) = (
        ((time + SHARES_OF_STEP[usize::from(is_outright)] * step) - time).max(f64::MIN_POSITIVE),
        values.clone(),
    );
    // These differences are of second order, and drop what the state itself lacks of its algebraic equations.
    for (multiple, factor) in [(1.0, -2.5), (2.0, 4.0), (3.0, -1.5)] {
        let c = multiple * gap;
        copy(&mut later, values);
        match is_outright {
            true => ode.prescribe(time + c, with_scalars_after(problem, c, &mut later))?,
            false => ode.solve(Stage::full(time + c, c, values), &mut later)?,
        }
        update(&mut rates, [&later, values], |rate, [later, now]| rate + factor * (later - now) / gap);
    }
    if is_outright {
        ode.rate(*time, values, &mut later)?;
        for (field, own) in ode.terms.fields.iter().enumerate() {
            own.operator().fixed.fill(
                &problem.mesh.lattice,
                problem.layout().part_mut(&mut later, field),
                0.0,
            );
        }
        update(&mut rates, [&later], |held, [free]| held + free);
    }
    problem.layout().exchange(&mut rates[..problem.layout().len()]);
    Ok(rates)
}

/// Moves the scalars of a `state` on by their rates, for some `time`.
fn with_scalars_after<'a>(problem: &Problem, time: f64, state: &'a mut [f64]) -> &'a mut [f64] {
    let globals = &mut state[problem.layout().len()..];
    for (number, global) in problem.globals.iter().enumerate().take(globals.len()) {
        global.rate().into_iter().for_each(|rate| globals[number] += time * globals[rate]);
    }
    state
}

/// Writes those that no scalar reads to their places among the `globals`. Each part of one counts as `tally` says.
fn write_fluxes(
    ode: &mut Discretisation,
    state: &State,
    tally: fn(f64) -> f64,
    globals: &mut [f64],
) -> Result<()> {
    let (problem, mut totals) = (&state.problem, Vec::new());
    let (mut budget, mut spare) = (Budget::new(problem), problem.state_layout().zeros());
    take_held_rates(ode, state, &mut budget, &mut spare, |time, out| {
        copy(out, &state.values);
        with_scalars_after(problem, time - state.time, out);
    })?;
    let fields = ode.hold(&state.values);
    budget.tally = tally;
    budget.write(&mut ode.terms, state.time, fields, &mut spare[..fields.len()], &mut totals)?;
    for (number, field, side) in problem.derived.fluxes() {
        globals[number] = budget.place_of(field, side).map_or(f64::NAN, |place| totals[place]);
    }
    Ok(())
}

/// A difference on a side has another error than those inside, and a difference of both would lose an order. So an `array` of such
/// differences takes its values on the sides of an `axis` from the three nodes within.
fn extrapolate_to_sides(mesh: &Mesh, axis: usize, array: &mut [f64]) {
    const NODES: usize = 3;
    let line = &mesh.lines[axis];
    if mesh.whole().lines[axis].is_periodic()
        || mesh.is_high_order_along(axis)
        || line.nodes.len() < NODES + 2
    {
        return;
    }
    let (last, ends) = (line.nodes.len() - 1, mesh.whole().lines[axis].ends());
    for (end, inner) in [(0, [1, 2, 3]), (last, [last - 1, last - 2, last - 3])]
        .into_iter()
        .filter(|(end, _)| ends.contains(&line.nodes[*end]))
    {
        let x = |at: usize| line.nodes[at];
        let factor = |own: usize| {
            inner
                .iter()
                .filter(|&&other| other != own)
                .map(|&other| (x(end) - x(other)) / (x(own) - x(other)))
                .product::<f64>()
        };
        let factors = inner.map(factor);
        for index in mesh.lattice.plane(axis, end) {
            let within =
                inner.map(|at| std::array::from_fn(|along| if along == axis { at } else { index[along] }));
            if within.iter().all(|&index| mesh.volume_at(index) > 0.0) {
                array[mesh.lattice.number(index)] = within
                    .iter()
                    .zip(factors)
                    .map(|(&index, factor)| factor * array[mesh.lattice.number(index)])
                    .sum();
            }
        }
    }
}
