//! Single numbers beside the fields: scalars, their rates, integrals, and values at points.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use super::roster::Declared;
use super::{Coefficient, Condition, Needs, Problem, SharedFunction};
use crate::error::{Error, Result};
use crate::grid::{Layout, Mesh, Side};
use crate::reads::strictly;

/// Where the terms read the present value of a global, much as they read the time. Clones are the same place.
#[derive(Clone, Debug, Default)]
pub(crate) struct Register(Arc<Slot>);

#[derive(Debug, Default)]
struct Slot {
    bits: AtomicU64,
    is_claimed: AtomicBool,
    has_served: AtomicBool,
}

thread_local! {
    /// The address of a register that this thread reads with an offset, and that offset.
    static OFFSET: Cell<(usize, f64)> = const { Cell::new((0, 0.0)) };
}

impl Register {
    pub fn get(&self) -> f64 {
        let (value, (address, offset)) = (f64::from_bits(self.0.bits.load(Relaxed)), OFFSET.get());
        if address == Arc::as_ptr(&self.0).addr() { value + offset } else { value }
    }

    /// Runs `evaluate` on this thread as if the value were larger by `offset`, which other threads do not see.
    pub fn with_offset<R>(&self, offset: f64, evaluate: impl FnOnce() -> R) -> R {
        let before = OFFSET.replace((Arc::as_ptr(&self.0).addr(), offset));
        let result = evaluate();
        OFFSET.set(before);
        result
    }

    pub fn set(&self, value: f64) {
        self.0.bits.store(value.to_bits(), Relaxed);
    }

    /// Whether any run has given it a value.
    pub(super) fn has_served(&self) -> bool {
        self.0.has_served.load(Relaxed)
    }

    /// The same for its clones, and for no other.
    #[inline(always)]
    pub(super) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

impl PartialEq for Register {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

/// Keeps other runs from some registers for as long as it lives.
pub(crate) struct Claim {
    registers: Vec<Register>,
    _declared: Option<Declared>,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.registers.iter().for_each(|register| register.0.is_claimed.store(false, Relaxed));
    }
}

#[derive(Clone)]
pub(crate) struct Global {
    /// How a message calls it.
    pub label: String,
    /// Whether that is the name of a scalar, which results show.
    pub is_scalar: bool,
    pub rule: Rule,
    /// A formula reads the globals as if they were fields after the others, and a closure reads their registers.
    pub function: SharedFunction,

    pub register: Register,
    /// Its value at the start, or a first guess.
    pub initial: f64,
    pub scale: Option<f64>,
    /// Whether it is solved for with the fields. Any other is worked out when it is asked for, and is in no circle.
    pub is_coupled: bool,
}

/// How a global follows from its function.
#[derive(Clone, PartialEq)]
pub(crate) enum Rule {
    /// Over the domain, or over a side.
    Integral {
        side: Option<Side>,
        is_mean: bool,
    },
    At(Vec<f64>),
    /// Over the domain.
    Extreme {
        is_maximum: bool,
    },
    /// What enters the row of a field through a side, by the balance of the cells there. The function is the inflow, where that is given.
    Flux {
        field: usize,
        side: Side,
    },
    /// In the others, the function is the same everywhere. Here it is the value.
    Value,
    /// The function is zero.
    Root,
    /// Its time derivative is the global with this number.
    Evolves {
        rate: usize,
    },
}

impl Rule {
    pub fn is_sum(&self) -> bool {
        matches!(self, Self::Integral { .. } | Self::Flux { .. })
    }

    pub fn measures_fields(&self) -> bool {
        !matches!(self, Self::Value | Self::Root | Self::Evolves { .. })
    }

    /// The nodes of this rank at which its function counts. For a point, that is the nearest.
    pub fn nodes(&self, mesh: &Mesh) -> Vec<usize> {
        match self {
            Self::Integral { side: Some(Side::All), .. } => {
                mesh.sides().into_iter().flat_map(|side| mesh.nodes_on(side)).collect()
            }
            Self::Integral { side: Some(side), .. } | Self::Flux { side, .. } => mesh.nodes_on(*side),
            Self::At(point) => {
                let nearest = |(line, &x): (&crate::grid::Line, &f64)| {
                    line.nodes.iter().copied().min_by(|a, b| (a - x).abs().total_cmp(&(b - x).abs()))
                };
                let nearest: Vec<f64> = mesh.whole().lines.iter().zip(point).filter_map(nearest).collect();
                let is_nearest =
                    |&node: &usize| mesh.coordinates(mesh.lattice.index(node)).starts_with(&nearest);
                mesh.slab.own_nodes().filter(is_nearest).collect()
            }
            _ => mesh.slab.own_nodes().collect(),
        }
    }
}

impl Global {
    pub fn rate(&self) -> Option<usize> {
        if let Rule::Evolves { rate } = self.rule { Some(rate) } else { None }
    }
}

impl Problem {
    /// The name of each scalar, with its number among the globals.
    pub(crate) fn scalars(&self) -> impl Iterator<Item = (&str, usize)> {
        let named = self.globals.iter().enumerate().filter(|(_, global)| global.is_scalar);
        named.map(|(number, global)| (global.label.as_str(), number))
    }

    /// Whether some globals are solved for with the fields. A state then has an entry for each global after them.
    pub(crate) fn is_bordered(&self) -> bool {
        self.globals.iter().any(|global| global.is_coupled)
    }

    /// That of a whole state.
    pub(crate) fn state_layout(&self) -> Layout {
        Layout::new(
            &self.mesh.slab,
            self.fields.len(),
            if self.is_bordered() { self.globals.len() } else { 0 },
        )
    }

    /// The global that a component of a state is, unless it is a field.
    pub(crate) fn global_at(&self, component: usize) -> Option<&Global> {
        self.globals.get(component.checked_sub(self.fields.len())?)
    }

    /// Whether a component of a state has a time derivative.
    pub(crate) fn evolves(&self, component: usize) -> bool {
        self.global_at(component)
            .map_or_else(|| self.fields[component].evolves, |global| global.rate().is_some())
    }

    /// Whether a component of a state is a global with no time derivative, which is as right as what it follows.
    pub(crate) fn is_following_global(&self, component: usize) -> bool {
        self.global_at(component).is_some_and(|global| global.rate().is_none())
    }

    /// Whether it has only diffusion, flows and sources, and no coupled globals, so that every scheme takes it.
    pub(crate) fn is_plain(&self) -> bool {
        self.general.is_none() && !self.is_bordered()
    }

    pub(crate) fn has_evolution(&self) -> bool {
        (0..self.state_layout().components()).any(|component| self.evolves(component))
    }

    pub(crate) fn name_of(&self, component: usize) -> &str {
        self.global_at(component).map_or_else(|| &self.fields[component].name, |global| &global.label)
    }

    pub(crate) fn scale_of(&self, component: usize) -> Option<f64> {
        self.global_at(component).map_or_else(|| self.fields[component].scale, |global| global.scale)
    }

    /// The globals whose registers a `function` may read.
    pub(crate) fn registers_read_by(&self, function: &SharedFunction) -> Vec<usize> {
        match function.needs() {
            needs if needs.is_closure && needs.time => self.scalars().map(|(_, number)| number).collect(),
            needs => needs.globals,
        }
    }

    /// The globals that some of these `terms` may read.
    pub(crate) fn read_by_terms(&self, terms: &[SharedFunction]) -> BTreeSet<usize> {
        terms.iter().flat_map(|function| self.registers_read_by(function)).collect()
    }

    pub(crate) fn stiff_part_reads_globals(&self) -> bool {
        self.is_bordered() && !self.read_by_terms(&self.stiff_functions()).is_empty()
    }

    /// Each flux that is solved for with the fields: its number among the globals, its field and its side.
    pub(crate) fn coupled_fluxes(&self) -> impl Iterator<Item = (usize, usize, Side)> {
        self.globals.iter().enumerate().filter_map(|(number, global)| match global.rule {
            Rule::Flux { field, side } if global.is_coupled => Some((number, field, side)),
            _ => None,
        })
    }

    /// Whether the globals without a time derivative follow from the fields and the other scalars one after the other.
    pub(crate) fn has_outright_globals(&self) -> bool {
        let mut is_given: Vec<bool> = self.globals.iter().map(|global| global.rate().is_some()).collect();
        let conditions = self.fields.iter().flat_map(|field| &field.boundaries).map(|group| &group.condition);
        let held = conditions.filter(|condition| matches!(condition, Condition::Value(_)));
        let held: Vec<SharedFunction> = held.flat_map(Condition::functions).collect();
        if self.read_by_terms(&held).into_iter().any(|number| !is_given[number]) {
            return false;
        }
        while let Some(next) = (0..is_given.len()).find(|&number| {
            let global = &self.globals[number];
            !is_given[number]
                && !matches!(global.rule, Rule::Root | Rule::Flux { .. })
                && self.read_by_global(global).into_iter().all(|read| is_given[read])
        }) {
            is_given[next] = true;
        }
        is_given.into_iter().all(|is_given| is_given)
    }

    /// Those that the function of a `global` may read.
    pub(crate) fn read_by_global(&self, global: &Global) -> Vec<usize> {
        [self.read_as_fields(&global.function.needs()), self.registers_read_by(&global.function)].concat()
    }

    /// Those that a formula with these `needs` reads as if they were fields.
    pub(crate) fn read_as_fields(&self, needs: &Needs) -> Vec<usize> {
        needs.values.iter().filter_map(|read| read.checked_sub(self.fields.len())).collect()
    }

    /// The functions in the stiff part and the storage.
    pub(crate) fn stiff_functions(&self) -> Vec<SharedFunction> {
        let mut functions: Vec<_> =
            self.general.iter().flat_map(|general| general.functions()).cloned().collect();
        for field in self.fields.iter() {
            functions.extend(field.diffusion.entries().map(Coefficient::function));
            functions.extend(field.storage.terms().iter().map(|term| term.function.clone()));
            functions.extend(field.conditions().flat_map(|group| group.condition.functions()));
        }
        functions
    }

    /// Those in the explicit part.
    pub(crate) fn explicit_functions(&self) -> Vec<SharedFunction> {
        let mut functions = vec![self.source.clone()];
        for field in self.fields.iter() {
            functions.extend(field.velocity.iter().map(Coefficient::function));
            functions.extend(field.noise.iter().map(|term| term.amplitude.clone()));
        }
        functions
    }

    /// Does `work` while the registers hold the globals of a whole `state`.
    pub(crate) fn with_globals_of<T>(&self, state: &[f64], work: impl FnOnce() -> T) -> T {
        let hold = |values: &[f64]| {
            let coupled = self.globals.iter().zip(values).filter(|(global, _)| global.is_coupled);
            coupled.for_each(|(global, &value)| global.register.set(value));
        };
        let before: Vec<f64> = self.globals.iter().map(|global| global.register.get()).collect();
        hold(&state[self.layout().len()..]);
        let result = work();
        hold(&before);
        result
    }

    /// Calls a user's `closure` that is shown a whole `state`, and so may read its scalars. Messages call it `what`.
    pub(crate) fn show<T>(&self, state: &[f64], what: &str, closure: impl FnOnce() -> T) -> Result<T> {
        self.with_globals_of(state, || strictly(what, |id| self.has_register(id), closure))
    }

    pub(crate) fn has_register(&self, id: usize) -> bool {
        self.globals.iter().any(|global| global.register.id() == id)
    }

    /// Reserves the registers for one run, and shows the closures its scalars.
    pub(crate) fn claim(&self) -> Result<Claim> {
        let mut claim = Claim { registers: Vec::new(), _declared: None };
        for global in self.globals.iter().filter(|global| global.is_coupled) {
            if global.register.0.is_claimed.swap(true, Relaxed) {
                return Err(Error::invalid(format!(
                    "`{}` belongs to another run that is still going; finish that, or make the problem and its scalars anew",
                    global.label
                )));
            }
            global.register.0.has_served.store(true, Relaxed);
            claim.registers.push(global.register.clone());
        }
        let scalars =
            self.scalars().map(|(name, number)| (name.to_owned(), self.globals[number].register.clone()));
        claim._declared = Some(self.roster.declare(scalars.collect())?);
        Ok(claim)
    }
}
