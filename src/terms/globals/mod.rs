//! Evaluates the integrals, the values at points and the scalars of a state.

mod derivative;

use super::boundary::{facet_sites, facets_on};
use super::node_values::NodeValues;
use super::partial_arrays::NodePartials;
use crate::error::{Error, Result};
use crate::grid::{Facet, Mesh, Side, Span};
use crate::problem::{Needs, Place, Pointwise, Problem, Rule, Sample, SharedFunction, ShortVec, Sites};
use crate::space::{Derivatives, Extended, FieldData, Means, Pole, WallSlopes, Weights};

/// Some of a problem's globals, with those that they depend on.
pub(crate) struct Globals {
    problem: Problem,
    /// In the order in which they are evaluated.
    meters: Vec<(usize, Meter)>,
    values: Vec<f64>,
    /// Room for a value at each node, or for a sum over each block.
    at_nodes: Vec<f64>,
    volumes: Weights,
    in_holes: Vec<usize>,
    /// For each meter, once they are needed.
    partials: Vec<NodePartials>,
}

enum Meter {
    /// With what the integral is divided by.
    Domain(Box<NodeValues>, f64),
    Side(Box<SideSum>, f64),
    /// With the point, and the own nodes that it is interpolated from with their weights.
    At(Box<NodeValues>, Vec<f64>, Vec<(usize, f64)>, Extended),
    /// Whether it is the maximum.
    Extreme(Box<NodeValues>, bool, Extended),
    Scalar,
}

impl Globals {
    /// Those that a function with these `needs` reads.
    pub fn read_by(problem: &Problem, needs: &Needs) -> Result<Self> {
        Self::new(problem, problem.read_as_fields(needs))
    }

    pub fn new(problem: &Problem, wanted: impl IntoIterator<Item = usize>) -> Result<Self> {
        let mut order = Vec::new();
        wanted.into_iter().for_each(|number| put_in_order(problem, number, &mut order));
        Self::in_order(problem, order)
    }

    /// Those that are coupled to the fields.
    pub fn coupled(problem: &Problem) -> Result<Self> {
        Self::in_order(
            problem,
            (0..problem.globals.len()).filter(|&number| problem.globals[number].is_coupled).collect(),
        )
    }

    /// All that are not coupled, and for [`Self::sums_and_magnitudes`] the coupled integrals and fluxes.
    pub fn with_integrands(problem: &Problem) -> Result<Self> {
        let (mut order, globals) = (Vec::new(), &problem.globals);
        (0..globals.len()).for_each(|number| put_in_order(problem, number, &mut order));
        order.extend(
            (0..globals.len()).filter(|&number| globals[number].is_coupled && globals[number].rule.is_sum()),
        );
        Self::in_order(problem, order)
    }

    /// The number of each integral, mean and flux of a `state`, with its value and with the same of its integrand's magnitude.
    pub fn sums_and_magnitudes(&mut self, t: f64, state: &[f64]) -> Result<Vec<(usize, [f64; 2])>> {
        let ((u, coupled), mut sums) = (state.split_at(self.problem.layout().len()), Vec::new());
        self.values[..coupled.len()].copy_from_slice(coupled);
        for at in 0..self.meters.len() {
            let number = self.meters[at].0;
            if !self.problem.globals[number].is_coupled {
                self.values[number] = self.read(at, t, u)?;
            }
            let (mesh, value) = (&self.problem.mesh, self.values[number]);
            let magnitude = match &mut self.meters[at].1 {
                Meter::Domain(values, divisor) => {
                    values.write(t, [u, &self.values], &mut self.at_nodes);
                    let integrand = FieldData::with_holes(mesh, &self.at_nodes[..], &self.in_holes);
                    integrand.integral_over(&self.volumes, f64::abs) / *divisor
                }
                Meter::Side(side, divisor) => {
                    mesh.ranks().sum([side.sum(mesh, t, [u, &self.values], f64::abs)])[0] / *divisor
                }
                _ => continue,
            };
            sums.push((number, [value, magnitude.max(value.abs())]));
        }
        Ok(sums)
    }

    /// Refuses a point or a side that the grid lacks.
    pub fn check(problem: &Problem) -> Result<()> {
        Self::in_order(problem, (0..problem.globals.len()).collect()).map(drop)
    }

    fn in_order(problem: &Problem, order: Vec<usize>) -> Result<Self> {
        let mesh = &problem.mesh;
        let mut globals = Self {
            problem: problem.clone(),
            meters: Vec::new(),
            values: vec![f64::NAN; problem.globals.len()],
            at_nodes: vec![1.0; if order.is_empty() { 0 } else { mesh.len() }],
            volumes: Weights::volumes(mesh),
            in_holes: mesh.nodes_in_holes(),
            partials: Vec::new(),
        };
        globals.meters =
            order.into_iter().map(|number| Ok((number, globals.meter(number)?))).collect::<Result<_>>()?;
        Ok(globals)
    }

    fn field(&self) -> FieldData<'_> {
        FieldData::with_holes(&self.problem.mesh, &self.at_nodes[..], &self.in_holes[..])
    }

    /// `at_nodes` is 1 here.
    fn meter(&self, number: usize) -> Result<Meter> {
        let (problem, mesh, function) =
            (&self.problem, &self.problem.mesh, &self.problem.globals[number].function);
        // Only what rests has means, so any time and values will do.
        let profiles = || problem.profiles(function, 0.0, &vec![1.0; function.needs().fields_spanned()]);
        let refuse = |message: String| Error::at_key("scalars", message);
        let sound = |means: Result<Means, Pole>| {
            mesh.ranks().agree(means.map_err(|pole| pole.refuse("scalars".into(), "an integrand")))
        };
        // The function of a flux is an integrand too.
        let rule = match problem.globals[number].rule {
            Rule::Flux { side, .. } => Rule::Integral { side: Some(side), is_mean: false },
            ref rule => rule.clone(),
        };
        Ok(match rule {
            Rule::Integral { side: None, is_mean } => {
                let values =
                    NodeValues::with_means(problem, function, sound(Means::at_nodes(mesh, &profiles()))?);
                Meter::Domain(values.into(), if is_mean { self.field().integral() } else { 1.0 })
            }
            Rule::Integral { side: Some(side), is_mean } => {
                mesh.lacks(side).map_or(Ok(()), |why| {
                    Err(refuse(format!("there is no integral over `{side}`, and no flux through it: {why}")))
                })?;
                let mut facets =
                    facets_on(mesh, &if side == Side::All { mesh.sides() } else { vec![side] }, false);
                facets.retain(|facet| mesh.slab.own_nodes().contains(&facet.node));
                let sites = facet_sites(problem, facets.iter(), false);
                let means = sound(Means::on_facets(mesh, &profiles(), &facets, |site| sites.point(site)))?;
                let [area] = mesh.ranks().sum([facets.iter().map(|facet| facet.area).sum()]);
                if is_mean && area == 0.0 {
                    return Err(refuse(format!(
                        "there is no mean over `{side}`, which has no area; use `at`"
                    )));
                }
                let needs = function.needs();
                let sum = SideSum {
                    function: function.clone(),
                    derivatives: Derivatives::of_state(problem, function.needs().gradients),
                    on_pieces: (needs.gradients.iter().filter(|_| mesh.cuts.is_some()))
                        .map(|&(field, _)| WallSlopes::new(problem, field, facets.iter()))
                        .collect(),
                    needs,
                    facets,
                    sites,
                    means,
                };
                Meter::Side(sum.into(), if is_mean { area } else { 1.0 })
            }
            Rule::At(ref point) => {
                let weights =
                    self.field().weights_at(point).map_err(|error| refuse(format!("`at`: {error}")))?;
                Meter::At(
                    NodeValues::of_extended_state(problem, function).into(),
                    point.clone(),
                    weights,
                    Extended::of_state(problem),
                )
            }
            Rule::Extreme { is_maximum } => Meter::Extreme(
                NodeValues::of_extended_state(problem, function).into(),
                is_maximum,
                Extended::of_state(problem),
            ),
            _ => Meter::Scalar,
        })
    }

    /// All globals of a `state` at time `t`. Those that were not asked for may be anything.
    pub fn evaluate(&mut self, t: f64, state: &[f64]) -> Result<&[f64]> {
        let (u, coupled) = state.split_at(self.problem.layout().len());
        self.values[..coupled.len()].copy_from_slice(coupled);
        for at in 0..self.meters.len() {
            self.values[self.meters[at].0] = self.read(at, t, u)?;
        }
        Ok(&self.values)
    }

    /// Writes the right side of each one's equation to its place in `out`, for the fields `u` and the globals `z`. That is the
    /// rate of one that evolves, and is zero for any other.
    pub fn write_rates(&mut self, t: f64, [u, z]: [&[f64]; 2], out: &mut [f64]) -> Result<()> {
        self.values.copy_from_slice(z);
        out.fill(0.0);
        for at in 0..self.meters.len() {
            let number = self.meters[at].0;
            out[number] = match self.problem.globals[number].rule {
                Rule::Evolves { rate } => z[rate],
                Rule::Root => self.read(at, t, u)?,
                _ => self.read(at, t, u)? - z[number],
            };
        }
        Ok(())
    }

    /// Lets the globals `z` without a time derivative follow the fields `u`, one after the other until none changes. One that is
    /// not given outright takes a step of Newton's method in each round if it `solves`.
    pub fn settle(&mut self, t: f64, u: &[f64], z: &mut [f64], solves: bool) -> Result<()> {
        /// Each round carries a value one link further along a chain.
        const LONGEST_CHAIN: usize = 8;
        self.values.copy_from_slice(z);
        self.meters.iter().for_each(|&(number, _)| self.problem.globals[number].register.set(z[number]));
        let mut is_stale = vec![true; z.len()];
        for at in (0..self.meters.len()).cycle().take(LONGEST_CHAIN * self.meters.len()) {
            let number = self.meters[at].0;
            let value = match self.problem.globals[number].rule {
                _ if !std::mem::take(&mut is_stale[number]) => continue,
                Rule::Root if solves => z[number] - self.read(at, t, u)? / self.own_slope(at, t),
                Rule::Root | Rule::Evolves { .. } | Rule::Flux { .. } => continue,
                _ => self.read(at, t, u)?,
            };
            if value.is_finite() && value != z[number] {
                (z[number], self.values[number]) = (value, value);
                self.problem.globals[number].register.set(value);
                let readers = self
                    .problem
                    .globals
                    .iter()
                    .map(|global| self.problem.read_by_global(global).contains(&number));
                is_stale.iter_mut().zip(readers).for_each(|(is_stale, reads)| *is_stale |= reads);
            }
        }
        Ok(())
    }

    fn read(&mut self, at: usize, t: f64, u: &[f64]) -> Result<f64> {
        let (mesh, (number, meter)) = (&self.problem.mesh, &mut self.meters[at]);
        Ok(match meter {
            Meter::Domain(values, divisor) => {
                let sums = &mut self.at_nodes[..mesh.own.block_count()];
                values.integrate(t, [u, &self.values], &self.volumes, sums);
                mesh.ranks().sum([sums.iter().sum()])[0] / *divisor
            }
            Meter::Side(side, divisor) => {
                mesh.ranks().sum([side.sum(mesh, t, [u, &self.values], |value| value)])[0] / *divisor
            }
            Meter::At(values, point, weights, extended) => {
                values.write_where(
                    t,
                    [extended.take_in(u), &self.values],
                    |span| is_near(mesh, span, point),
                    &mut self.at_nodes,
                );
                mesh.ranks().sum([weights.iter().map(|&(node, weight)| weight * self.at_nodes[node]).sum()])
                    [0]
            }
            Meter::Extreme(values, is_maximum, extended) => {
                values.write(t, [extended.take_in(u), &self.values], &mut self.at_nodes);
                mesh.slab.exchange(&mut self.at_nodes);
                let field = FieldData::with_holes(mesh, &self.at_nodes[..], &self.in_holes);
                if *is_maximum { field.max() } else { field.min() }
            }
            Meter::Scalar => {
                let fields = std::iter::repeat_n(0.0, self.problem.fields.len());
                let (values, mut value) =
                    (ShortVec::from_iter(fields.chain(self.values.iter().copied())), [0.0]);
                let place = Place { t, x: [0.0; 3], values: &values, gradients: &[], node: 0 };
                self.problem.globals[*number].function.value_at(&place, &mut value);
                value[0]
            }
        })
    }
}

/// Whether a block's row may be one that a `point` is interpolated from. The first also follows the last on a ring.
fn is_near(mesh: &Mesh, span: &Span, point: &[f64]) -> bool {
    (1..point.len()).all(|axis| {
        let (line, index) = (&mesh.lines[axis], span.index[axis]);
        // A cut cell may draw on the one beside it.
        let reach = 1 + usize::from(mesh.cuts.is_some());
        let [before, after] = [index.saturating_sub(reach), index + reach]
            .map(|index| line.nodes.get(index).copied().unwrap_or(line.end));
        mesh.is_high_order_along(axis)
            || mesh.cuts.is_some() && mesh.whole().lines[axis].is_periodic()
            || line.is_periodic() && mesh.whole().lines[axis].nodes[0] == line.nodes[index]
            || before >= after
            || (before..=after).contains(&point[axis])
    })
}

fn put_in_order(problem: &Problem, number: usize, order: &mut Vec<usize>) {
    if !order.contains(&number) && !problem.globals[number].is_coupled {
        let others = problem.read_by_global(&problem.globals[number]);
        others.into_iter().for_each(|other| put_in_order(problem, other, order));
        order.push(number);
    }
}

/// An integral over this rank's facets of a side.
struct SideSum {
    function: SharedFunction,
    needs: Needs,
    derivatives: Derivatives,
    /// On a cut grid, what gives each of those on the pieces.
    on_pieces: Vec<WallSlopes>,
    facets: Vec<Facet>,
    sites: Sites,
    means: Means,
}

impl SideSum {
    /// Calls `visit(site, function, arguments)` for each facet, once the derivatives have taken in the `state`.
    fn for_each(
        &self,
        mesh: &Mesh,
        t: f64,
        state: [&[f64]; 2],
        mut visit: impl FnMut(usize, Pointwise<'_>, &[f64]),
    ) {
        for (site, facet) in self.facets.iter().enumerate() {
            let plain = [Sample { x: self.sites.point(site), weight: 1.0 }];
            let samples = self.means.within(site..site + 1).next().map_or(&plain[..], |(_, samples)| samples);
            let (fields, node) = (self.needs.fields_spanned(), mesh.slab.whole_node(facet.node));
            let mut arguments = self.derivatives.arguments_at(mesh, fields, state, facet.node);
            for (number, field) in state[0].chunks(mesh.len()).enumerate().take(fields) {
                arguments[number] = self.sites.value_of(number, field, site);
            }
            for (number, slopes) in self.on_pieces.iter().enumerate().filter(|_| facet.centroid.is_some()) {
                let (field, axis) = self.needs.gradients[number];
                arguments[fields + number] = slopes.at(site, &state[0][field * mesh.len()..])[axis];
            }
            visit(site, Pointwise { function: &*self.function, fields, t, samples, node }, &arguments);
        }
    }

    fn sum(&mut self, mesh: &Mesh, t: f64, state: [&[f64]; 2], tally: impl Fn(f64) -> f64) -> f64 {
        self.derivatives.take_in(state[0]);
        let mut sum = 0.0;
        self.for_each(mesh, t, state, |site, function, arguments| {
            sum += self.facets[site].area * tally(function.value(arguments)[0])
        });
        sum
    }
}
