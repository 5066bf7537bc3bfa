//! Solves a stage for the fields and the coupled globals together, by block elimination of the bordered system (Keller,
//! *Numerical solution of bifurcation and nonlinear eigenvalue problems*, 1977).
//!
//! The fields are solved for with the globals held, by whichever solver they have. Their response to each global that
//! drives them is kept from stage to stage, and mended by Broyden's update. Most stages then take one solve.

mod iteration;
mod lumped;
mod response;

use std::collections::BTreeSet;

use self::lumped::{Balance, Lumped};
use self::response::Response;
use crate::archive::{Archive, Keep, keep};
use crate::error::{Error, Result};
use crate::grid::Layout;
use crate::ode::Failure;
use crate::problem::{Few, Problem, Rule};
use crate::terms::Globals;
use crate::text::Timestamp;

/// First values are carried through so many globals that read each other.
const LONGEST_CHAIN: usize = 8;

/// The fields' side of a stage: from the globals and a guess, it replaces a right-hand side by the solution.
pub(super) trait Fields: FnMut(&[f64], &[f64], &mut [f64]) -> Result<(), Failure> {}

impl<F: FnMut(&[f64], &[f64], &mut [f64]) -> Result<(), Failure>> Fields for F {}

/// Why a stage has no result.
pub(super) enum Trouble {
    /// The equations do not fix all globals.
    Singular,
    /// With the global that is most to blame.
    NoRoot(usize),
    NotFinite(usize),
    Fields(Failure),
}

impl<T: Into<Failure>> From<T> for Trouble {
    fn from(failure: T) -> Self {
        Self::Fields(failure.into())
    }
}

pub(crate) struct Border {
    problem: Problem,
    /// That of the fields alone.
    layout: Layout,
    lumped: Lumped,
    meters: Globals,

    responses: Vec<Response>,
    /// For each of those: whether the stiff part reads its driver, and whether an integrand does.
    is_read: Vec<[bool; 2]>,
    /// Whether the responses are of a stage for the whole, if there are any; their `c`; and their relative error.
    made_for: Option<bool>,
    c: f64,
    doubt: f64,
    /// What that has lately grown by in a stage, and the stages since it was measured.
    ageing: f64,
    age: usize,
    /// Fields: the right-hand side, a correction, and what the next solve should give.
    room: [Vec<f64>; 3],
    /// The solves of the fields in the stage.
    solves: usize,
}

impl Border {
    /// The states that it keeps, at most.
    pub fn states(problem: &Problem) -> usize {
        let drivers = problem.read_by_terms(&[problem.stiff_functions(), problem.mild_functions()].concat());
        if problem.is_bordered() { 4 + drivers.len() } else { 0 }
    }

    /// Gives the globals of the `state` at the start their first values, which the terms can be made with.
    pub fn new(problem: &Problem, t: f64, state: &mut [f64]) -> Result<Self> {
        let (layout, lumped, count) = (problem.layout(), Lumped::new(problem), problem.globals.len());
        let (u, z) = state.split_at_mut(layout.len());
        lumped.unknowns.iter().for_each(|&number| z[number] = problem.globals[number].initial);
        lumped.set_registers(z);
        let measures =
            problem.globals.iter().filter(|global| global.is_coupled && global.rule.measures_fields());
        let [stiff, mild] =
            [problem.stiff_functions(), problem.mild_functions()].map(|terms| problem.read_by_terms(&terms));
        let integrands: BTreeSet<usize> =
            measures.flat_map(|global| problem.read_by_global(global)).collect();
        let drivers =
            (0..count).filter(|number| [&stiff, &mild, &integrands].iter().any(|read| read.contains(number)));
        let response = |driver: usize| Response {
            fields: if stiff.contains(&driver) || mild.contains(&driver) {
                layout.zeros()
            } else {
                Vec::new()
            },
            measures: vec![0.0; count],
            sizes: vec![0.0; layout.components()],
            driver,
        };
        let mut border = Self {
            problem: problem.clone(),
            meters: Globals::coupled(problem)?,

            is_read: drivers
                .clone()
                .map(|driver| [&stiff, &integrands].map(|read| read.contains(&driver)))
                .collect(),
            responses: drivers.map(response).collect(),
            made_for: None,
            c: 0.0,
            doubt: 1.0,
            ageing: 1.0,
            age: 0,
            room: [(); 3].map(|()| layout.zeros()),
            solves: 1,
            layout,
            lumped,
        };
        // Each pass carries a value one link further along a chain.
        for _ in 0..border.lumped.unknowns.len().min(LONGEST_CHAIN) {
            let mut measured = Few::from_slice(z);
            border.meters.measure(t, [u, z], &mut measured)?;
            z.iter_mut()
                .zip(measured)
                .filter(|(_, value)| value.is_finite())
                .for_each(|(z, value)| *z = value);
            border.lumped.substitute(t, z);
            border.lumped.set_registers(z);
        }
        Ok(border)
    }

    /// Takes in the globals of a state that a run has reached.
    pub fn follow(&mut self, z: &[f64]) {
        self.lumped.reached.copy_from_slice(z);
        self.lumped.peaks.iter_mut().zip(z).for_each(|(peak, value)| *peak = peak.max(value.abs()));
    }

    /// Lets the globals without a time derivative follow the fields `u`, as far as those fix them.
    pub fn settle(&mut self, t: f64, u: &[f64], z: &mut [f64]) -> Result<()> {
        for _ in 0..=self.is_read.iter().filter(|[_, by_integrand]| *by_integrand).count() {
            let (base, mut measured) = (Few::from_slice(z), Few::from_slice(z));
            self.lumped.set_registers(z);
            self.meters.measure(t, [u, &base], &mut measured)?;
            let balance = Balance { t, c: 0.0, origin: &base, measured: &measured, base: &base, slopes: &[] };
            if self.lumped.solve(balance, z).is_err() {
                z.copy_from_slice(&measured);
                self.lumped.substitute(t, z);
            }
        }
        Ok(())
    }

    /// The scalars that nothing gives outright, for a message.
    pub fn constrained(&self) -> String {
        let roots = self.problem.globals.iter().filter(|global| global.rule == Rule::Root);
        let names: Vec<String> = roots.map(|global| format!("`{}`", global.label)).collect();
        if names.is_empty() { "the scalars".to_owned() } else { names.join(" or ") }
    }

    /// The error for globals that cannot be solved for at time `t`.
    pub(super) fn refuse(&self, t: f64, trouble: Trouble) -> Error {
        let what = match trouble {
            Trouble::Fields(failure) => return failure.into(),
            Trouble::NotFinite(number) => {
                return Error::solver(format!(
                    "`{}` is no finite number at t = {}; look for a division by zero, or a root or a logarithm of a negative number",
                    self.problem.globals[number].label,
                    Timestamp(t)
                ));
            }
            Trouble::Singular => format!("the equations do not fix {}", self.constrained()),
            Trouble::NoRoot(number) => {
                format!("Newton's method finds no value for `{}`", self.problem.globals[number].label)
            }
        };
        Error::solver(format!(
            "{what} at t = {}: there may be no solution, or no single one; if there is, give a better first guess as `initial`",
            Timestamp(t)
        ))
    }
}

impl Keep for Border {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        keep!(self, archive: "made_for" => made_for, "c" => c, "doubt" => doubt, "ageing" => ageing, "age" => age);
        self.lumped.peaks.keep(&mut archive.part("peaks"))?;
        self.responses.iter_mut().try_for_each(|response| response.keep(&mut archive.part(response.driver)))
    }
}
