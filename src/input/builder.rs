//! Problems from a program, whose equations may be text. That text is read as it is in a file.

use std::sync::Arc;

use super::document::Document;
use super::parameters::Parameters;
use super::reader::Reader;
use super::tree::{Entry, Place, Text, Value};
use super::{conditions, fields, results, scalars, with_measured};
use crate::data::{Data, Map, NamedClosure, Table, Values};
use crate::error::{Error, Result};
use crate::grid::{Grid, Side};
use crate::problem::{Field, Origin, Problem, Roster, Scalar, Tracer};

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
            results: Vec::new(),
            output_fields: Vec::new(),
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
    results: Vec<Entry>,
    output_fields: Vec<Entry>,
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

    /// Names a number that is worked out from the solution, such as `"maximum(u)"` or `"flux(T, x_min)"`, for
    /// [`State::result`](crate::State::result), the summary and the series.
    pub fn result(mut self, name: &str, formula: &str) -> Self {
        self.results.push(text(name, format!("results.{name}"), "the result", formula));
        self
    }

    /// The same with an error of at most `tolerance` relative to itself. This needs an axis that the run chooses.
    pub fn result_within(mut self, name: &str, formula: &str, tolerance: f64) -> Self {
        let part = |key: &str, contents: &str| Entry {
            name: key.into(),
            ..text(name, format!("results.{name}.{key}"), "the result", contents)
        };
        let tolerance = Entry {
            value: Value::Number(tolerance),
            ..part("tolerance", &format!("tolerance = {tolerance}"))
        };
        self.results.push(table(name, &format!("results.{name}"), vec![part("formula", formula), tolerance]));
        self
    }

    /// Names a field that is worked out from the solution and stored with each snapshot, such as `"curl(v)"`.
    pub fn output_field(mut self, name: &str, formula: &str) -> Self {
        self.output_fields.push(text(name, format!("output.fields.{name}"), "the stored field", formula));
        self
    }

    /// Reads the equations, and checks the problem.
    pub fn build(self) -> Result<Problem> {
        let has_text = self.fields.iter().any(Field::has_text);
        let sections = [
            ("results", self.results.clone()),
            ("output_fields", self.output_fields.clone()),
            ("parameters", self.parameters.clone()),
            ("scalars", self.scalars.iter().map(|(_, entry)| entry.clone()).collect()),
        ];
        if !has_text && self.data.is_empty() && sections.iter().all(|(_, entries)| entries.is_empty()) {
            return Problem::of_closures(self.grid.mesh, self.fields, self.roster);
        }
        let fields: Vec<Entry> = self.fields.iter().map(entry_of).collect();
        // A result records this tree, and knows its problem again by it.
        let recorded =
            fields.iter().filter(|field| field.entries().is_ok_and(|own| !own.is_empty())).cloned().collect();
        let sections = sections
            .into_iter()
            .filter(|(name, entries)| ["parameters", "scalars"].contains(name) || !entries.is_empty());
        let sections = std::iter::once(("fields", recorded)).chain(sections);
        let root = table("", "", sections.map(|(name, entries)| table(name, name, entries)).collect());
        let document = Arc::new(Document::of_program(root));
        let problem = self
            .read(document.root(), &table("fields", "fields", fields))
            .map_err(|error| document.locate(error))?;
        Ok(Problem { origin: Some(document), ..problem })
    }

    fn read(self, root: &Entry, entries: &Entry) -> Result<Problem> {
        let Self { grid: Grid { mesh }, fields, roster, data, scalars: handles, .. } = self;
        let mut reader = Reader::new(D);
        reader.scope.set_geometry(mesh.lines[0].geometry);
        reader.scope.sides.extend(mesh.sides().into_iter().filter(|side| matches!(side, Side::Named(_))));
        let mut declared = fields::declare(&mut reader, entries)?;
        let scope = &mut reader.scope;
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
        let wanted = results::wanted(root.get("results"), root.get("output_fields"))?;
        results::check_tolerances(&mut reader, &wanted, &mesh)?;
        parameters.define_the_rest(&mut reader)?;

        let problem = if fields.iter().any(Field::has_text) {
            fields.iter().try_for_each(Field::require_fit_for_equations)?;
            let rates: Vec<_> = fields.iter().map(|field| field.text.initial_rate.clone()).collect();
            let closures = Field::drafts(fields, &roster).into_iter().zip(rates);
            declared.iter_mut().zip(closures).for_each(|(field, closures)| field.closures = Some(closures));
            fields::read(&mut reader, &declared, mesh, Some(roster))?
        } else {
            reader.scope.set_mesh(&mesh);
            Problem::of_closures(mesh, fields, roster)?
        };
        let problem = scalars::read(&mut reader, root.get("scalars"), &numbers, problem)?;
        let problem = results::read(&mut reader, &wanted, problem)?;
        // A call with constant arguments has been made by now, and is not made again.
        problem.roster.require_lawful_reads()?;
        with_measured(reader, problem)
    }
}

/// What a file would have for the text of a `field`.
fn entry_of<const D: usize>(field: &Field<D>) -> Entry {
    let (name, path) = (field.draft.name.as_str(), format!("fields.{}", field.draft.name));
    let own = |key: &str, contents: &str| Entry {
        name: key.into(),
        ..text(name, format!("{path}.{key}"), &format!("the `{key}` of"), contents)
    };
    let mut entries: Vec<Entry> =
        field.equation.iter().map(|equation| equation_of(name, &path, equation)).collect();
    for (key, _) in [("vector", field.text.is_vector), ("complex", field.text.is_complex)]
        .into_iter()
        .filter(|flag| flag.1)
    {
        entries.push(Entry { value: Value::Bool(true), ..own(key, "true") });
    }
    entries.extend(field.formulas().map(|(key, formula)| own(key, formula)));
    let mut sides: Vec<Entry> = Vec::new();
    for (side, condition) in &field.text.conditions {
        let side_path = format!("{path}.boundary.{side}");
        let item = condition_of(name, &side_path, condition);
        match sides.iter_mut().find(|earlier| earlier.path == side_path) {
            Some(Entry { value: Value::List(items), .. }) => items.push(item),
            _ => {
                sides.push(Entry { name: side.name().into(), value: Value::List(vec![item.clone()]), ..item })
            }
        }
    }
    entries.extend((!sides.is_empty()).then(|| table("boundary", &format!("{path}.boundary"), sides)));
    table(name, &path, entries)
}

/// A `condition` of the field with this `name`: a table if it starts with a key, and otherwise an equation.
fn condition_of(name: &str, path: &str, condition: &str) -> Entry {
    let whole = text(name, path.to_owned(), "a condition of", condition);
    let Some((key, formula)) = condition.split_once('=') else { return whole };
    let keys: Vec<&str> = key.split('.').map(str::trim).collect();
    if !keys.last().is_some_and(|last| conditions::KINDS.contains(last)) {
        return whole;
    }
    let place = whole.place.with_span(key.len() + 1..condition.len());
    let mut value = Value::Text(formula.to_owned());
    for depth in (0..keys.len()).rev() {
        let path = format!("{path}.{}", keys[..=depth].join("."));
        let key_place = whole.place.with_span(0..key.trim_end().len());
        value = Value::Table(vec![Entry {
            name: keys[depth].into(),
            path,
            key_place,
            place: place.clone(),
            value,
        }]);
    }
    Entry { value, ..whole }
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
