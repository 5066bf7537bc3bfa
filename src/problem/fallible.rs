//! A closure that reaches the fields by name, and may fail, as a [`Function`].
//!
//! Where it fails it gives NaN, so that a step is tried again, and leaves its error with the [`Roster`].

use std::cell::OnceCell;
use std::sync::Arc;

use super::named_point::Scalars;
use super::roster::Habitat;
use super::survey::survey;
use super::traced::trace;
use super::{
    Arguments, Block, Enclosure, Function, Kernel, NamedPoint, Needs, Place, Profiles, Region, Roster,
    SharedFunction, ShortVec, Sites, Strided, Usage,
};
use crate::error::{ClosureError, ClosureFailure};
use crate::grid::{BLOCK, leading};

/// What a closure may read, each with all before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Sight {
    Position,
    Time,
    Values,
    Gradients,
}

/// The loop over some points, into which a closure is inlined.
type Loop<const D: usize> = dyn Fn(&Batch<'_, D>, &mut [f64]) + Send + Sync;

/// One closure.
#[derive(Clone)]
pub(super) struct Part<const D: usize> {
    run: Arc<Loop<D>>,
    /// Such as "the source", which messages follow with the name of its `owner`.
    role: &'static str,
    owner: String,
    habitat: Habitat,
}

impl<const D: usize> Part<D> {
    pub fn new(
        role: &'static str,
        f: impl Fn(&NamedPoint<'_, D>) -> Result<f64, ClosureError> + Send + Sync + 'static,
    ) -> Self {
        let run = move |batch: &Batch<'_, D>, out: &mut [f64]| {
            for (at, out) in out.iter_mut().enumerate() {
                let point = batch.point(at);
                *out = match (f(&point), point.mistake.into_inner()) {
                    (Ok(value), None) => value,
                    (_, Some(mistake)) => batch.fail(at, mistake.into()),
                    (Err(cause), None) => batch.fail(at, cause),
                };
            }
        };
        Self { run: Arc::new(run), role, owner: String::new(), habitat: Habitat::Nodes }
    }

    pub fn on_side(self) -> Self {
        Self { habitat: Habitat::Sides, ..self }
    }

    pub fn on_edges(self) -> Self {
        Self { habitat: Habitat::Edges, ..self }
    }

    pub fn owned_by(self, name: &str) -> Self {
        Self { owner: name.to_owned(), ..self }
    }

    /// As a function, which is of no use until it is [enrolled](Function::enrolled).
    pub fn seeing(self, sight: Sight) -> SharedFunction {
        Arc::new(Fallible { parts: vec![Some(self)], sight, roster: None })
    }
}

/// A function with a result for each of the `parts`, which is zero for `None`.
pub(super) fn of_parts<const D: usize>(parts: Vec<Option<Part<D>>>, roster: &Arc<Roster>) -> SharedFunction {
    if parts.iter().all(Option::is_none) {
        return Arc::new(Fallible { parts, sight: Sight::Position, roster: None });
    }
    let mut present = parts.iter().flatten();
    let what = match (present.next(), present.next()) {
        (Some(Part { role, owner, .. }), None) => format!("{role} of `{owner}`"),
        (first, _) => format!("{} of a field", first.map_or("", |part| part.role)),
    };
    trace(Arc::new(Fallible { parts, sight: Sight::Gradients, roster: Some(roster.join()) }), roster, what)
}

struct Fallible<const D: usize> {
    parts: Vec<Option<Part<D>>>,
    sight: Sight,
    roster: Option<Arc<Roster>>,
}

impl<const D: usize> Fallible<D> {
    /// Those of the fields that it may read.
    fn names(&self) -> &[String] {
        self.roster.as_ref().filter(|_| self.sight >= Sight::Values).map_or(&[], |roster| &roster.names)
    }

    /// Writes each result for the points `x` to `out`, `stride` apart.
    fn write(&self, sample: Sample<'_, D>, stride: usize, out: &mut [f64]) {
        let declared =
            self.roster.as_ref().filter(|_| self.sight >= Sight::Values).map(|roster| roster.scalars());
        let declared = declared.as_ref().map_or(&[][..], |list| &list[..]);
        let values: ShortVec<f64> = declared.iter().map(|(_, register)| register.get()).collect();
        let (names, scalars) = (self.names(), Scalars { declared, values: &values });
        for (part, out) in self.parts.iter().zip(out.chunks_mut(stride)) {
            let out = &mut out[..sample.x[0].len()];
            match part {
                Some(part) => (part.run)(&Batch { function: self, names, scalars, part, sample }, out),
                None => out.fill(0.0),
            }
        }
    }
}

impl<const D: usize> Function for Fallible<D> {
    fn needs(&self) -> Needs {
        let axes = if self.sight == Sight::Gradients { D } else { 0 };
        Needs::of_closure(self.sight >= Sight::Time, self.names().len(), axes)
    }

    fn results(&self) -> usize {
        self.parts.len()
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        let [values, gradients] = [at.values, at.gradients].map(|data| Strided { data, stride: 1 });
        let position: [f64; D] = leading(at.x);
        let x = position.each_ref().map(std::slice::from_ref);
        self.write(
            Sample { t: at.t, x, arguments: Arguments { values, gradients }, is_of_state: false },
            1,
            out,
        );
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        survey(self, region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        Profiles::of_trials(self, t, typical)
    }

    fn bind(self: Arc<Self>, sites: &Sites, _: Usage) -> Box<dyn Kernel> {
        Box::new(Bound { function: self, sites: sites.clone(), t: 0.0 })
    }

    fn enrolled(&self, roster: &Arc<Roster>, owner: &str) -> Option<SharedFunction> {
        let parts = self.parts.iter().map(|part| Some(part.clone()?.owned_by(owner))).collect();
        Some(Arc::new(Self { parts, roster: Some(roster.join()), ..*self }))
    }
}

struct Bound<const D: usize> {
    function: Arc<Fallible<D>>,
    sites: Sites,
    t: f64,
}

impl<const D: usize> Kernel for Bound<D> {
    fn scratch_len(&self) -> usize {
        Sites::SCRATCH_LEN
    }

    fn set_time(&mut self, t: f64) {
        self.t = t;
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        let x = self.sites.coordinates::<D>(&block.span, scratch).map(|x| &x[..block.span.len]);
        self.function.write(Sample { t: self.t, x, arguments: block.at, is_of_state: true }, BLOCK, out);
    }
}

/// The arguments at some points.
#[derive(Clone, Copy)]
struct Sample<'a, const D: usize> {
    t: f64,
    x: [&'a [f64]; D],
    arguments: Arguments<'a>,
    /// Single points are tried far from the solution, so a failure at one says nothing about the run.
    is_of_state: bool,
}

struct Batch<'a, const D: usize> {
    function: &'a Fallible<D>,
    names: &'a [String],
    scalars: Scalars<'a>,
    part: &'a Part<D>,
    sample: Sample<'a, D>,
}

impl<const D: usize> Batch<'_, D> {
    #[inline(always)]
    fn point(&self, at: usize) -> NamedPoint<'_, D> {
        NamedPoint {
            t: self.sample.t,
            x: std::array::from_fn(|axis| self.sample.x[axis][at]),
            names: self.names,
            scalars: self.scalars,
            arguments: self.sample.arguments,
            has_gradients: self.function.sight == Sight::Gradients,
            at,
            mistake: OnceCell::new(),
        }
    }

    /// Gives NaN, which stands for the result at a point.
    #[cold]
    fn fail(&self, at: usize, cause: ClosureError) -> f64 {
        let (point, Part { role, owner, habitat, .. }) = (self.point(at), self.part);
        let position = std::array::from_fn(|axis| point.x.get(axis).copied().unwrap_or(0.0));
        // Values that are no longer numbers come of an earlier failure, which is the one to tell of.
        let counts = |roster: &&Arc<Roster>| {
            self.sample.is_of_state && point.values().all(f64::is_finite) && roster.counts(*habitat, position)
        };
        if let Some(roster) = self.function.roster.as_ref().filter(counts) {
            roster.note(ClosureFailure {
                what: format!("{role} of `{owner}`"),
                time: (self.function.sight >= Sight::Time).then_some(point.t),
                position: point.x.to_vec(),
                cause: cause.into(),
            });
        }
        f64::NAN
    }
}
