//! Reports a state that needs a table or a map beyond its range.

use super::{Context, Event, Monitor};
use crate::archive::{Archive, Keep};
use crate::data::{Data, Excursion, Outside, watching};
use crate::error::{Error, Result};
use crate::problem::{Few, Function, Place, Problem, Reach};
use crate::space::Gradient;
use crate::terms::Globals;
use crate::text::{Position, Timestamp};

pub(super) struct RangeMonitor {
    /// For each of the problem's data, the first warning, and its count of excursions at the last look.
    warnings: Vec<Option<String>>,
    counts: Vec<usize>,
}

impl Keep for RangeMonitor {
    fn keep(&mut self, archive: &mut Archive<'_>) -> Result<()> {
        self.warnings.keep(archive)
    }
}

impl RangeMonitor {
    pub fn new(problem: &Problem) -> Self {
        let len = problem.measured.data.len();
        Self { warnings: vec![None; len], counts: vec![0; len] }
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
        if !is_open || !(is_due || ranks.any(has_strayed)) {
            return Ok(());
        }
        let (mut found, gradient) = (vec![None; self.warnings.len()], Gradient::new(&problem.mesh));
        for (function, reach) in &problem.measured.readers {
            if event == Event::Start || (*reach != Reach::AtStart && function.needs().evolves()) {
                let mut globals = Globals::read_by(problem, &function.needs())?;
                let visit = Visit {
                    problem,
                    gradient: &gradient,
                    function: &**function,
                    t,
                    values: &values[..problem.layout().len()],
                    globals: globals.evaluate(t, values)?,
                };
                visit.find_excursions(*reach, &mut found);
            }
        }
        for ((data, warning), found) in problem.measured.data.iter().zip(&mut self.warnings).zip(found) {
            let Err(Error::Invalid { message, .. }) =
                ranks.agree(found.map_or(Ok(()), |text| Err(Error::invalid(text))))
            else {
                continue;
            };
            if data.rules().1 == Outside::Error {
                return Err(Error::at_key(format!("data.{}", data.name), message));
            }
            let remedy = "the nearest value is held there; add data, limit the argument with `clamp`, or choose another `outside`";
            warning.get_or_insert(format!("{message}: {remedy}"));
        }
        Ok(())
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
                let groups = self.problem.fields[field]
                    .boundaries
                    .iter()
                    .filter(|group| group.stated_for == stated_for);
                groups.flat_map(|group| &group.sides).flat_map(|&side| mesh.nodes_on(side)).collect()
            }
            _ => mesh.slab.own_nodes().collect(),
        };
        let in_holes = mesh.nodes_in_holes();
        nodes.retain(|node| mesh.slab.own_nodes().contains(node) && in_holes.binary_search(node).is_err());
        nodes
    }

    /// Describes the first excursion of each table or map that has none in `found` yet.
    fn find_excursions(&self, reach: Reach, found: &mut [Option<String>]) {
        let (mesh, needs) = (&self.problem.mesh, self.function.needs());
        let is_local = needs.position || !needs.values.is_empty() || !needs.gradients.is_empty();
        let mut results = Few::from_elem(0.0, self.function.results());
        for node in self.nodes(reach).into_iter().take(if is_local { usize::MAX } else { 1 }) {
            let arguments = self.gradient.arguments_at(mesh, &needs, [self.values, self.globals], node);
            let ((values, gradients), x) =
                (arguments.split_at(needs.fields_spanned()), mesh.coordinates(mesh.lattice.index(node)));
            let place = Place { t: self.t, x, values, gradients, node: mesh.slab.whole_node(node) };
            for excursion in watching(|| self.function.value_at(&place, &mut results)) {
                let own = self
                    .problem
                    .measured
                    .data
                    .iter()
                    .zip(&mut *found)
                    .filter(|(data, _)| excursion.is_of(data.counter()));
                for (data, found) in own {
                    found.get_or_insert_with(|| {
                        describe(data, &excursion, self.t, is_local.then_some(&x[..mesh.dimension]))
                    });
                }
            }
        }
    }
}

fn describe(
    data: &Data,
    &Excursion { argument, value, .. }: &Excursion,
    t: f64,
    x: Option<&[f64]>,
) -> String {
    let [from, to] = data.ranges()[argument].map(Timestamp);
    let which = if data.arity() > 1 { format!(" of argument {}", argument + 1) } else { String::new() };
    let place = x.map_or(String::new(), |x| format!(" near {}", Position(x)));
    format!(
        "`{}` is read at {}, beyond its range{which} from {from} to {to}, at t = {}{place}",
        data.name,
        Timestamp(value),
        Timestamp(t)
    )
}
