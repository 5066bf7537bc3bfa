//! Problems from a program, whose equations may be text. That text is read as it is in a file.

use std::sync::Arc;

use super::document::Document;
use super::parameters::Parameters;
use super::reader::Reader;
use super::tree::{Entry, Place, Text, Value};
use super::{fields, scalars, with_measured};
use crate::data::{Data, Map, NamedClosure, Table, Values};
use crate::error::{Error, Result};
use crate::formula::Stated;
use crate::grid::{Grid, Side};
use crate::problem::{Condition, Field, Initial, Origin, Problem, Roster, Scalar, Tracer, product};

impl Problem {
    /// A problem with any number of `fields`. Each has [an equation](Field::equation), or
    /// [its own source](Field::try_source), or neither. [`Self::builder`] also takes parameters, functions and scalars.
    ///
    /// The closure of a `try_` method reads `p["name"]`, and may fail. An adaptive step in which it
    /// fails is tried again and shorter. If that does not help, or if it fails on the solution itself, the run ends with
    /// [`Error::Closure`](crate::Error::Closure).
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// // Each member of a chain decays into the next.
    /// let rates = vec![3.0, 2.0, 1.0];
    /// let chain = (0..rates.len()).map(|i| {
    ///     let (rates, start) = (rates.clone(), f64::from(i == 0));
    ///     Field::new(format!("n{i}"))
    ///         .diffusion(0.1)
    ///         .initial(move |[_]| start)
    ///         .scale(1.0) // or each member is followed to its last digits while it is next to nothing
    ///         .boundary(Side::All, Boundary::closed())
    ///         .try_source(move |p| Ok(if i > 0 { rates[i - 1] * p[i - 1] } else { 0.0 } - rates[i] * p[i]))
    /// });
    /// let problem = Problem::from_fields(Grid::uniform([0.0..=1.0], [10])?, chain)?;
    /// let second = Simulation::new(problem).run_until(1.0)?.field("n1")?.mean();
    /// assert!((second - 3.0 * ((-2f64).exp() - (-3f64).exp())).abs() < 1e-5);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn from_fields<const D: usize>(
        grid: Grid<D>,
        fields: impl IntoIterator<Item = Field<D>>,
    ) -> Result<Self> {
        Self::builder(grid, fields).build()
    }

    /// As [`Self::from_fields`], for equations that use further names.
    ///
    /// ```
    /// # use advecta::prelude::*;
    /// let u = Field::new("u")
    ///     .equation("u_t = k*laplace(u) + growth(u)")
    ///     .initial(|[_]| 0.5)
    ///     .boundary(Side::All, Boundary::closed());
    /// let problem = Problem::builder(Grid::uniform([0.0..=1.0], [10])?, [u])
    ///     .parameter("k", 0.1)
    ///     .function("growth", |[u]| u * (1.0 - u))
    ///     .scalar("harvest", 0.0, "harvest_t = integral(u)")
    ///     .build()?;
    /// let harvest = Simulation::new(problem).run_until(1.0)?.scalar("harvest")?;
    /// assert!((harvest - (0.5 + 0.5 * 1f64.exp()).ln()).abs() < 1e-5);
    /// # Ok::<(), advecta::Error>(())
    /// ```
    pub fn builder<const D: usize>(
        grid: Grid<D>,
        fields: impl IntoIterator<Item = Field<D>>,
    ) -> ProblemBuilder<D> {
        let fields: Vec<Field<D>> = fields.into_iter().collect();
        ProblemBuilder {
            roster: Field::roster(&fields, &grid.mesh),
            grid,
            fields,
            parameters: Vec::new(),
            data: Vec::new(),
            scalars: Vec::new(),
        }
    }
}

/// Gives the names in a problem's equations their meaning, in any order. [`Problem::builder`] makes one.
#[must_use]
pub struct ProblemBuilder<const D: usize> {
    grid: Grid<D>,
    fields: Vec<Field<D>>,
    roster: Arc<Roster>,
    parameters: Vec<Entry>,
    data: Vec<Data>,
    scalars: Vec<(Scalar, Entry)>,
}

impl<const D: usize> ProblemBuilder<D> {
    /// Names a number, or a formula such as `"-k*grad(T)"`, which may use any other name.
    pub fn parameter(mut self, name: &str, value: impl ToString) -> Self {
        let mut entry = text(name, format!("parameters.{name}"), "the parameter", &value.to_string());
        if let Ok(number) = entry.place.source().parse() {
            entry.value = Value::Number(number);
        }
        self.parameters.push(entry);
        self
    }

    /// Names a closure of one to three numbers, which equations call as `name(a, b)`.
    ///
    /// It is also called with trial values, and should give NaN where it is not defined. Its derivatives are differences.
    pub fn function<const N: usize>(
        self,
        name: &str,
        function: impl Fn([f64; N]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        const { assert!(1 <= N && N <= 3, "a function takes one, two or three numbers") };
        let tracer = Tracer::new(&self.roster, format!("the function `{name}`"), false);
        let call = move |at: [f64; 3]| tracer.run(|| function(std::array::from_fn(|argument| at[argument])));
        self.with_data(name, Values::Closure(NamedClosure { arity: N, call: Arc::new(call) }))
    }

    /// Names a table, which equations call as a function. It is recorded and watched as by [`Problem::with_table`].
    pub fn table(self, name: &str, table: &Table) -> Self {
        self.with_data(name, Values::Table(table.clone()))
    }

    /// The same for a map.
    pub fn map<const N: usize>(self, name: &str, map: &Map<N>) -> Self {
        self.with_data(name, Values::Map(map.0.clone()))
    }

    fn with_data(mut self, name: &str, values: Values) -> Self {
        self.data.push(Data { name: name.to_owned(), values });
        self
    }

    /// Adds a scalar, by its name or as a `&Scalar`, with an equation such as `"V_t = -integral(u)"`. If that has no time
    /// derivative, `initial` is only a first guess.
    pub fn scalar(mut self, scalar: impl Into<Scalar>, initial: f64, equation: &str) -> Self {
        let scalar = scalar.into();
        let (name, path) = (scalar.name(), format!("scalars.{}", scalar.name()));
        let equation = equation_of(name, &path, equation);
        let numbers = [("initial", Some(initial)), ("scale", scalar.scale)].into_iter();
        let numbers = numbers.filter_map(|(key, value)| {
            let value = value?;
            let entry = text(name, format!("{path}.{key}"), "the scalar", &format!("{key} = {value}"));
            Some(Entry { name: key.into(), value: Value::Number(value), ..entry })
        });
        let entry = table(name, &path, std::iter::once(equation).chain(numbers).collect());
        self.scalars.push((scalar, entry));
        self
    }

    /// Reads the equations, and checks the problem.
    pub fn build(self) -> Result<Problem> {
        let equations = self.fields.iter().filter_map(|field| {
            let (name, text) = (&field.draft.name, field.equation.as_ref()?);
            let path = format!("fields.{name}");
            Some(table(name, &path, vec![equation_of(name, &path, text)]))
        });
        let sections = [
            ("fields", equations.collect::<Vec<_>>()),
            ("parameters", self.parameters.clone()),
            ("scalars", self.scalars.iter().map(|(_, entry)| entry.clone()).collect()),
        ];
        if self.data.is_empty() && sections.iter().all(|(_, entries)| entries.is_empty()) {
            return Problem::of_closures(self.grid.mesh, self.fields, self.roster);
        }
        let root = table("", "", sections.map(|(name, entries)| table(name, name, entries)).into());
        let document = Arc::new(Document::of_program(root));
        let problem = self.read(document.root()).map_err(|error| document.locate(error))?;
        Ok(Problem { origin: Some(document), ..problem })
    }

    fn read(self, root: &Entry) -> Result<Problem> {
        let Self { grid: Grid { mesh }, fields, roster, data, scalars: handles, .. } = self;
        let mut reader = Reader::new(D);
        let scope = &mut reader.scope;
        scope.set_geometry(mesh.lines[0].geometry);
        scope.sides.extend(mesh.sides().into_iter().filter(|side| matches!(side, Side::Named(_))));
        for (number, Field { draft, .. }) in fields.iter().enumerate() {
            let refuse = |objection| Error::at_key(format!("fields.{}", draft.name), objection);
            scope.declare_field(&draft.name, number).map_err(refuse)?;
        }
        for data in data {
            scope.declare_data(&data.name).map_err(Error::invalid)?;
            scope.define_data(data);
        }
        let numbers = scalars::declare(&mut reader, root.get("scalars"))?;
        for (&number, (scalar, _)) in numbers.iter().zip(&handles) {
            reader.scope.share_register(number, &scalar.register);
        }
        let parameters = Parameters::declare(&mut reader, root.get("parameters"))?;
        parameters.define_those_without_data(&mut reader)?;
        parameters.define_the_rest(&mut reader)?;

        let problem = match fields.iter().any(|field| field.equation.is_some()) {
            true => read_fields(&mut reader, root, Grid { mesh }, fields, roster)?,
            false => Problem::of_closures(mesh, fields, roster)?,
        };
        let problem = scalars::read(&mut reader, root.get("scalars"), &numbers, problem)?;
        // A call with constant arguments has been made by now, and is not made again.
        problem.roster.require_lawful_reads()?;
        with_measured(reader, problem)
    }
}

/// The problem of `fields`, some of which have an equation.
fn read_fields<const D: usize>(
    reader: &mut Reader,
    root: &Entry,
    Grid { mesh }: Grid<D>,
    fields: Vec<Field<D>>,
    roster: Arc<Roster>,
) -> Result<Problem> {
    fields.iter().try_for_each(Field::require_fit_for_equations)?;
    let mut drafts = Field::drafts(fields, &roster);
    let equations: Vec<Option<(&Entry, Stated)>> = (drafts.iter())
        .map(|draft| {
            let equation = root.get("fields")?.get(&draft.name)?.get("equation")?;
            let condition_on =
                |side: Side| draft.boundaries.iter().find(|(stated_for, _)| *stated_for == side);
            let stated = fields::stated(&mesh, |side| {
                let (_, condition) = condition_on(side).or(condition_on(Side::All))?;
                let is_inflow = matches!(condition, Condition::Inflow { .. } | Condition::NonlinearInflow(_));
                Some([is_inflow, matches!(condition, Condition::Value(_))])
            });
            Some((equation, stated))
        })
        .collect();
    let (sorted, general) = fields::equations(reader, &equations, &mesh, &mut drafts)?;
    let mut sources = vec![reader.scope.constant(0.0); drafts.len()];
    for ((draft, sorted), source) in drafts.iter_mut().zip(sorted).zip(&mut sources) {
        let Some(sorted) = sorted else { continue };
        *source = sorted.source;
        draft.boundaries.iter_mut().for_each(|(_, condition)| condition.divide_inflow(sorted.divisor));
        if let (Some(capacity), Some(Initial::Function(initial))) = (sorted.capacity, &draft.initial) {
            let capacity = reader.scope.function(&[capacity]);
            draft.initial_storage = Some([product(initial.clone(), capacity.clone()), capacity]);
        }
    }
    Problem::from_drafts(mesh, drafts, reader.scope.function(&sources), general, roster)
}

/// The entry that a file would have at `path`. An error shows its `contents` under the heading "`kind` `name`".
fn text(name: &str, path: String, kind: &str, contents: &str) -> Entry {
    let whole = |heading: String, contents: &str| Place {
        text: Arc::new(Text { name: heading, contents: contents.to_owned(), is_override: false }),
        span: 0..contents.len(),
    };
    Entry {
        name: name.to_owned(),
        path,
        key_place: whole("the name".into(), name),
        place: whole(format!("{kind} `{name}`"), contents),
        value: Value::Text(contents.to_owned()),
    }
}

fn equation_of(name: &str, path: &str, equation: &str) -> Entry {
    Entry { name: "equation".into(), ..text(name, format!("{path}.equation"), "the equation of", equation) }
}

fn table(name: &str, path: &str, entries: Vec<Entry>) -> Entry {
    Entry { value: Value::Table(entries), ..text(name, path.to_owned(), "", "") }
}
