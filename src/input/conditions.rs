//! The `boundary` of a field: from what is stated for each side to a law for each real part, and from those to conditions.

use std::ops::Range;

use super::reader::Reader;
use super::tree::{Entry, Place, Value};
use crate::error::Result;
use crate::formula::{Clause, Depends, Kind, Law, Rank, System};
use crate::grid::{Mesh, Side};
use crate::problem::Condition;
use crate::text::AXIS_NAMES;

pub(super) const KINDS: [&str; 4] = ["value", "derivative", "inflow", "robin"];

const ALLOWED: Depends = Depends { normal: true, ..Depends::WITH_OPERATORS.with_globals() };

/// What of a field a condition is on.
#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Whole,
    Axis(usize),
    Normal,
    Tangent,
}

/// Reads the conditions of one declared field.
pub(super) struct Conditions<'a> {
    pub reader: &'a mut Reader,
    pub system: &'a mut System,
    /// The place of each statement so far.
    pub places: &'a mut Vec<Place>,
    pub mesh: &'a Mesh,
    pub parts: Range<usize>,
    pub kind: Kind,
    pub has_equation: bool,
}

impl Conditions<'_> {
    pub fn read(&mut self, boundary: &Entry) -> Result<()> {
        let known = self.reader.scope.sides.clone();
        let sides = boundary.section(&known.iter().map(|side| side.name()).collect::<Vec<_>>())?;
        let stated = |side: Side| Some((side, sides.optional(side.name())?));
        for (side, entry) in known.into_iter().filter(|&side| side != Side::All).filter_map(stated) {
            self.read_side(entry, [side; 2])?;
        }
        let Some((_, all)) = stated(Side::All) else { return Ok(()) };
        if self.kind.rank == Rank::Scalar {
            return self.read_side(all, [Side::All; 2]);
        }
        // For a vector, `all` gives each component on each side what that has not.
        for side in self.mesh.sides() {
            let first = self.system.clauses.len();
            self.read_side(all, [side, Side::All])?;
            let added = self.system.clauses.split_off(first);
            let is_open = |clause: &Clause| {
                !self.system.clauses.iter().any(|other| (other.field, other.side) == (clause.field, side))
            };
            let added: Vec<Clause> = added.into_iter().filter(is_open).collect();
            self.system.clauses.extend(added);
        }
        Ok(())
    }

    fn read_side(&mut self, entry: &Entry, [side, stated_for]: [Side; 2]) -> Result<()> {
        let mut statements = Vec::new();
        self.gather(entry, Direction::Whole, &mut statements)?;
        if let ([first, second, ..], false) = (&statements[..], self.has_equation) {
            let message =
                format!("`{}` takes `{}` or `{}`, not both", entry.path, first.1.name, second.1.name);
            return Err(second.1.key_place.error(message));
        }
        let (size, mut by_direction) = (1 + usize::from(self.kind.is_complex), Vec::new());
        for (direction, data) in statements {
            let first =
                self.parts.start + if let Direction::Axis(axis) = direction { axis * size } else { 0 };
            let laws = match direction {
                _ if data.path == entry.path => self.equation(data)?,
                Direction::Normal | Direction::Tangent => {
                    by_direction.push((direction, data, self.laws(data, first, direction)?));
                    continue;
                }
                _ => (first..).zip(self.laws(data, first, direction)?).collect(),
            };
            self.add(data, [side, stated_for], laws);
        }
        if let Some((axis, _)) = self.mesh.face_of(side) {
            for (direction, data, laws) in by_direction {
                let is_meant = |(part, _): &(usize, Law)| {
                    ((part - self.parts.start) / size == axis) == (direction == Direction::Normal)
                };
                self.add(data, [side, stated_for], self.parts.clone().zip(laws).filter(is_meant).collect());
            }
        } else if !by_direction.is_empty() {
            by_direction.sort_by_key(|own| own.0 == Direction::Tangent);
            let Ok([(Direction::Normal, _, normal), (Direction::Tangent, _, tangent)]) =
                <[_; 2]>::try_from(by_direction)
            else {
                return Err(entry.place.error(format!(
                    "`{side}` is a wall, which takes one condition for `normal` and one for `tangent`"
                )));
            };
            let laws =
                self.reader.scope.on_wall(self.system, (self.parts.clone(), self.kind), [normal, tangent]);
            let laws = laws.map_err(|complaint| entry.place.error(complaint))?;
            self.add(entry, [side, stated_for], self.parts.clone().zip(laws).collect());
        }
        Ok(())
    }

    /// Adds each equation under an `entry`, and each entry that has the name of a kind of condition.
    fn gather<'e>(
        &self,
        entry: &'e Entry,
        direction: Direction,
        statements: &mut Vec<(Direction, &'e Entry)>,
    ) -> Result<()> {
        let is_whole = direction == Direction::Whole;
        match &entry.value {
            Value::Text(text) if is_whole && text.contains('=') => statements.push((direction, entry)),
            Value::List(items) if is_whole && !items.is_empty() => {
                items.iter().try_for_each(|item| self.gather(item, direction, statements))?
            }
            _ => {
                let axes = AXIS_NAMES[..self.mesh.dimension].iter().zip((0..).map(Direction::Axis));
                let mut directions: Vec<_> =
                    axes.chain([(&"normal", Direction::Normal), (&"tangent", Direction::Tangent)]).collect();
                directions.retain(|_| is_whole && self.kind.rank == Rank::Vector);
                entry.section(
                    &KINDS.into_iter().chain(directions.iter().map(|(name, _)| **name)).collect::<Vec<_>>(),
                )?;
                if entry.entries()?.is_empty() {
                    return Err(entry.place.error(format!(
                        "`{}` needs a `value`, `derivative`, `inflow` or `robin`",
                        entry.path
                    )));
                }
                for own in entry.entries()? {
                    match directions.iter().find(|(name, _)| **name == own.name) {
                        Some(&(_, direction)) => self.gather(own, direction, statements)?,
                        None => statements.push((direction, own)),
                    }
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, entry: &Entry, [side, stated_for]: [Side; 2], laws: Vec<(usize, Law)>) {
        let source = self.places.len();
        self.places.push(entry.place.clone());
        self.system.clauses.extend(laws.into_iter().map(|(field, law)| Clause {
            field,
            side,
            stated_for,
            law,
            source,
        }));
    }

    /// Each real part of a condition that is written as an equation, with the part of the field that it is most likely for.
    fn equation(&mut self, entry: &Entry) -> Result<Vec<(usize, Law)>> {
        let sides = self.reader.equation(entry, ALLOWED)?;
        let rank = if sides.rank == Rank::Scalar { Rank::Scalar } else { self.kind.rank };
        let kind = Kind { rank, is_complex: self.kind.is_complex && sides.kind().is_complex };
        let stride = 1 + usize::from(self.kind.is_complex && !kind.is_complex);
        let roots = self.reader.split(entry, "this condition", sides, kind)?;
        Ok(self.parts.clone().step_by(stride).zip(roots.into_iter().map(Law::Equation)).collect())
    }

    /// The laws of the parts from the `first` on, for the `data` of one kind of condition.
    fn laws(&mut self, data: &Entry, first: usize, direction: Direction) -> Result<Vec<Law>> {
        let robin = (data.name == "robin").then(|| data.section(&["a", "b", "g"])).transpose()?;
        let scalar = Kind { rank: Rank::Scalar, ..self.kind };
        let mut factor = |key: &str, default: f64| match &robin {
            Some(robin) => self.reader.parts(robin.required(key)?, scalar, ALLOWED),
            None => Ok(vec![self.reader.scope.constant(default)]),
        };
        let (a, b) = (factor("a", 0.0)?, factor("b", 1.0)?);
        let entry = robin.as_ref().map_or(Ok(data), |robin| robin.required("g"))?;
        if direction == Direction::Whole
            && self.kind.rank == Rank::Scalar
            && matches!(entry.value, Value::List(_))
        {
            return Err(entry.expected("a number or a formula"));
        }
        let mut given = self.reader.quantity(entry, Depends { delta: data.name == "inflow", ..ALLOWED })?;
        let what = format!("`{}`", entry.path);
        if matches!(direction, Direction::Normal | Direction::Tangent) {
            let vector = self.reader.scope.along_or_across(given, direction == Direction::Normal);
            given = vector.map_err(|complaint| entry.place.error(format!("{what} {complaint}")))?;
        }
        let parts = self.reader.split(
            entry,
            &what,
            given,
            if matches!(direction, Direction::Axis(_)) { scalar } else { self.kind },
        )?;
        Ok(match data.name.as_str() {
            "value" => parts.into_iter().map(Law::Value).collect(),
            "inflow" => parts.into_iter().map(Law::Inflow).collect(),
            _ => {
                let size = 1 + usize::from(self.kind.is_complex);
                let entries = (first..).step_by(size).zip(parts.chunks(size));
                entries.flat_map(|(first, g)| self.reader.scope.robin_laws(first, [&a, &b], g)).collect()
            }
        })
    }
}

/// The condition that a `law` puts on a `field` whose equation was divided by `divisor`.
pub(super) fn condition(reader: &mut Reader, law: Law, field: usize, divisor: f64) -> Condition {
    let scope = &mut reader.scope;
    match law {
        Law::Value(value) => Condition::Value(scope.function(&[value])),
        Law::Robin(parts) => match parts.map(|id| scope.coefficient(id)) {
            [a, b, _] if b.is_zero() && !a.is_zero() => {
                let value = scope.quotient(parts[2], parts[0]);
                Condition::Value(scope.function(&[value]))
            }
            [a, b, g] => Condition::Robin { a, b, g },
        },
        Law::Inflow(inflow) => {
            let by = scope.constant(divisor);
            let inflow = if divisor == 1.0 { inflow } else { scope.quotient(inflow, by) };
            match scope.affine_parts(inflow, field).map(|parts| parts.map(|id| scope.coefficient(id))) {
                Some([rate, slope]) => Condition::Inflow { rate, slope },
                None => Condition::NonlinearInflow(scope.function(&[inflow])),
            }
        }
        Law::Given(mut condition) => {
            condition.divide_inflow(divisor);
            condition
        }
        Law::Equation(_) => unreachable!("the rewriting solves each equation"),
    }
}
