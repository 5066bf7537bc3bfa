//! Reports a state that needs a table or a map beyond its range, and a closure that has read a scalar which it may not.

use super::{Context, Event, Monitor};
use crate::archive::{Archive, Serialise};
use crate::data::{Outside, watching};
use crate::error::{Error, Result};
use crate::problem::{Function, Place, Problem, Reach, SharedFunction, ShortVec};
use crate::reads::UNNAMED_DATA;
use crate::space::Gradient;
use crate::terms::Globals;
use crate::text::{Position, Timestamp};

pub(super) struct RangeMonitor {
    /// For each of the problem's data, the first warning, and its count of excursions at the last look.
    warnings: Vec<Option<String>>,
    counts: Vec<usize>,
    /// Likewise the count of the closures' reads of any data that forbid an excursion.
    overruns: usize,
}

impl Serialise for RangeMonitor {
    fn serialise(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.warnings.serialise(archive)
    }
}

impl RangeMonitor {
    pub fn new(problem: &Problem) -> Self {
        let len = problem.measured.data.len();
        Self { warnings: vec![None; len], counts: vec![0; len], overruns: 0 }
    }
}

impl Monitor for RangeMonitor {
    fn warnings(&self) -> &[Option<String>] {
        &self.warnings
    }

    /// After a step it looks only if something was read beyond its range on the way, or at an output, since
    /// an explicit step has not evaluated the data at its end.
    fn on(&mut self, event: Event, Context { state, next, .. }: &mut Context<'_>) -> Result<()> {
        let (t, values, is_due) = match event {
            Event::Start => (state.time, &state.values[..], true),
            Event::Proposed { t, is_output } => (t, &**next, is_output),
            _ => return Ok(()),
        };
        let (problem, ranks) = (&state.problem, state.problem.mesh.ranks());
        let (mut is_open, mut has_strayed) = (false, false);
        for ((data, count), warning) in problem.measured.data.iter().zip(&mut self.counts).zip(&self.warnings)
        {
            let (now, is_watched) =
                (data.counter().count(), matches!(data.rules().1, Outside::Hold | Outside::Error));
            is_open |= is_watched && warning.is_none();
            has_strayed |= std::mem::replace(count, now) != now && warning.is_none();
        }
        let (roster, overruns) = (&problem.roster, problem.roster.overruns());
        if event == Event::Start {
            problem.try_exact_solutions(t);
        }
        let is_suspect =
            std::mem::replace(&mut self.overruns, overruns) != overruns || roster.has_unlawful_read();
        let is_due = is_open && is_due;
        if !(is_due || (is_open || roster.has_closures()) && ranks.any(has_strayed || is_suspect)) {
            return Ok(());
        }
        roster.require_lawful_reads()?;
        let (mut found, gradient) = (Found::new(problem), Gradient::new(&problem.mesh));
        problem.with_globals_of(values, || {
            for (function, reach) in problem.readers() {
                if event == Event::Start || (reach != Reach::AtStart && function.needs().evolves()) {
                    let mut globals = Globals::read_by(problem, &function.needs())?;
                    let visit = Visit {
                        problem,
                        gradient: &gradient,
                        function: &*function,
                        t,
                        values: &values[..problem.layout().len()],
                        globals: globals.evaluate(t, values)?,
                    };
                    visit.find_excursions(reach, &mut found);
                }
            }
            found.require_none_fatal(problem)
        })?;
        for (warning, found) in self.warnings.iter_mut().zip(found.held) {
            if let Err(error) = ranks.agree(found.map_or(Ok(()), |text| Err(Error::invalid(text)))) {
                let remedy = "the nearest value is held there; add data, limit the argument with `clamp`, or choose another `outside`";
                warning.get_or_insert(format!("{error}: {remedy}"));
            }
        }
        Ok(())
    }
}

/// Refuses an `exact` solution that has read what it may not at time `t`. The closures had made so many `overruns` before that.
pub(in crate::simulation) fn require_exact_in_range(
    problem: &Problem,
    exact: &SharedFunction,
    t: f64,
    overruns: usize,
) -> Result<()> {
    let (roster, mut found) = (&problem.roster, Found::new(problem));
    if !roster.has_closures() {
        return Ok(());
    }
    if roster.overruns() != overruns {
        let visit = Visit {
            problem,
            gradient: &Gradient::new(&problem.mesh),
            function: &**exact,
            t,
            values: &[],
            globals: &[],
        };
        visit.find_excursions(Reach::Everywhere, &mut found);
    }
    roster.require_lawful_reads().and_then(|()| found.require_none_fatal(problem))
}

/// The first excursions, in words.
struct Found {
    /// For each of the problem's data, one at which the nearest value is held.
    held: Vec<Option<String>>,
    /// One that is forbidden, of any data.
    fatal: Option<Error>,
}

impl Found {
    fn new(problem: &Problem) -> Self {
        Self { held: vec![None; problem.measured.data.len()], fatal: None }
    }

    fn require_none_fatal(&mut self, problem: &Problem) -> Result<()> {
        problem.mesh.ranks().agree(self.fatal.take().map_or(Ok(()), Err))
    }
}

/// One function in one state.
struct Visit<'a> {
    problem: &'a Problem,
    gradient: &'a Gradient,
    function: &'a dyn Function,
    t: f64,
    values: &'a [f64],
    globals: &'a [f64],
}

impl Visit<'_> {
    fn nodes(&self, reach: Reach) -> Vec<usize> {
        let mesh = &self.problem.mesh;
        let mut nodes: Vec<usize> = match reach {
            Reach::Side { field, stated_for } => {
                let groups =
                    self.problem.fields[field].conditions().filter(|group| group.stated_for == stated_for);
                groups.flat_map(|group| &group.sides).flat_map(|&side| mesh.nodes_on(side)).collect()
            }
            Reach::Global(number) => self.problem.globals[number].rule.nodes(mesh),
            _ => mesh.slab.own_nodes().collect(),
        };
        let in_holes = mesh.nodes_in_holes();
        nodes.retain(|node| mesh.slab.own_nodes().contains(node) && in_holes.binary_search(node).is_err());
        nodes
    }

    /// Describes the first excursion of each table or map that has none in `found` yet.
    fn find_excursions(&self, reach: Reach, found: &mut Found) {
        let (mesh, needs) = (&self.problem.mesh, self.function.needs());
        let is_uniform =
            matches!(reach, Reach::Global(number) if !self.problem.globals[number].rule.measures_fields());
        let is_local =
            !is_uniform && (needs.position || !needs.values.is_empty() || !needs.gradients.is_empty());
        let mut results = ShortVec::from_elem(0.0, self.function.results());
        for node in self.nodes(reach).into_iter().take(if is_local { usize::MAX } else { 1 }) {
            let arguments = self.gradient.arguments_at(mesh, &needs, [self.values, self.globals], node);
            let ((values, gradients), x) =
                (arguments.split_at(needs.fields_spanned()), mesh.coordinates(mesh.lattice.index(node)));
            let place = Place { t: self.t, x, values, gradients, node: mesh.slab.whole_node(node) };
            for excursion in watching(|| self.function.value_at(&place, &mut results)) {
                let describe = |name: &str| {
                    let near = format!(" near {}", Position(&x[..mesh.dimension]));
                    format!(
                        "{name} {}, at t = {}{}",
                        excursion.overrun,
                        Timestamp(self.t),
                        if is_local { &near } else { "" }
                    )
                };
                let named =
                    (0..).zip(&self.problem.measured.data).find(|(_, data)| excursion.is_of(data.counter()));
                match named {
                    Some((number, data)) if !excursion.is_fatal && data.rules().1 != Outside::Error => {
                        found.held[number].get_or_insert_with(|| describe(&format!("`{}`", data.name)));
                    }
                    Some((_, data)) => {
                        let error = || {
                            Error::at_key(
                                format!("data.{}", data.name),
                                describe(&format!("`{}`", data.name)),
                            )
                        };
                        found.fatal.get_or_insert_with(error);
                    }
                    None if excursion.is_fatal => {
                        _ = found.fatal.get_or_insert_with(|| Error::invalid(describe(UNNAMED_DATA)))
                    }
                    None => {}
                }
            }
        }
    }
}
