//! Looks between the ends of a step for what its error estimate cannot see: a pulse in time, or a narrow feature or a
//! pole along the solution.
//!
//! A datum hides something at a node if it is rough on the straight path from the old state to the new, and reaches
//! beyond its values at both ends. A jump or a steep ramp does not, and is left to the error estimate.

mod breaks;
mod datum;
mod passage;
mod probing;

use std::sync::Arc;

pub(super) use self::breaks::Breaks;
pub(super) use self::datum::probes;
use self::datum::{Datum, changing_data};
pub(super) use self::passage::Stride;
use self::passage::{Concern, Passage};
use crate::compute::{SharedMax, Workers};
use crate::grid::{BLOCK, Layout, Mesh};
use crate::space::Gradient;
use crate::system::Discretisation;

/// A step that hides something is cut to where that begins, within this many halvings of its new length.
const REFINEMENTS: usize = 6;

pub(super) struct EventDetector {
    mesh: Arc<Mesh>,
    layout: Layout,
    data: Vec<Datum>,
    /// Whether the first of those is the source.
    has_source: bool,
    probes: Vec<(usize, [f64; 3])>,
    gradient: Gradient,
    evolves: Vec<bool>,
    workers: Workers,
}

impl EventDetector {
    pub fn new(ode: &Discretisation) -> Self {
        let (problem, mesh) = (&ode.problem, &ode.problem.mesh);
        let data = changing_data(
            problem,
            |field| ode.terms.fields[field].operator().largest_rate(),
            |field| ode.capacity(field),
        );
        Self {
            has_source: data.first().is_some_and(|datum| Arc::ptr_eq(&datum.function, &problem.source)),
            probes: probes(mesh),
            mesh: mesh.clone(),
            layout: problem.state_layout(),
            data,
            gradient: Gradient::new(mesh),
            evolves: (0..problem.state_layout().components())
                .map(|component| problem.evolves(component))
                .collect(),
            workers: Workers::new(mesh.len(), 0),
        }
    }

    /// Whether a closure may depend on time, so that a pulse can lie between its samples.
    pub fn samples_time(&self) -> bool {
        self.data.iter().any(|datum| datum.needs.is_opaque && datum.needs.time)
    }

    fn source(&self) -> Option<&Datum> {
        self.data.first().filter(|_| self.has_source)
    }

    /// Whether any data may be rough along the solution.
    pub fn watches_fields(&self) -> bool {
        self.data.iter().any(|datum| !datum.needs.values.is_empty())
    }

    /// Whether nothing rough happens in `stride` that matters.
    pub fn is_calm(&mut self, stride: &Stride<'_>) -> bool {
        self.first_of_concern(stride, 1.0, Concern::Rough).is_none()
    }

    /// The name of the first datum that hides more than the allowed error in `stride`.
    pub fn hiding(&mut self, stride: &Stride<'_>) -> Option<&str> {
        self.first_of_concern(stride, 1.0, Concern::Hidden).map(|number| &*self.data[number].what)
    }

    /// The share of `stride`, but not below `least`, in which nothing rough happens that matters.
    pub fn smooth_share(&mut self, stride: &Stride<'_>, least: f64) -> f64 {
        let mut is_smooth = |share: f64| self.first_of_concern(stride, share, Concern::Rough).is_none();
        let mut smooth = 0.5;
        while smooth > least && !is_smooth(smooth) {
            smooth /= 2.0;
        }
        let mut rough = 2.0 * smooth;
        for _ in 0..REFINEMENTS {
            let middle = smooth.midpoint(rough);
            *(if is_smooth(middle) { &mut smooth } else { &mut rough }) = middle;
        }
        smooth
    }

    fn first_of_concern(&mut self, stride: &Stride<'_>, share: f64, concern: Concern) -> Option<usize> {
        let Self { mesh, layout, data, gradient, evolves, workers, .. } = self;
        if data.is_empty() {
            return None;
        }
        let first = data.iter().position(|datum| {
            let passage = Passage { mesh, layout, gradient, evolves, datum, stride, share, concern };
            if passage.is_smooth_everywhere() {
                return false;
            }
            let (found, listed) = (SharedMax::default(), datum.nodes.as_ref().map(Vec::len));
            let blocks = listed.map_or(mesh.own.block_count(), |len| len.div_ceil(BLOCK));
            let search = |block: usize| {
                let points = listed.map_or_else(
                    || mesh.own.block(block).range(),
                    |len| block * BLOCK..len.min((block + 1) * BLOCK),
                );
                found.raise(f64::from(passage.is_of_concern(points)));
            };
            match blocks {
                1 => search(0),
                _ => workers.run(blocks, |block, _| search(block)),
            }
            found.take() > 0.0
        });
        mesh.ranks().least(first)
    }
}
