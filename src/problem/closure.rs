//! A user's closure as a [`Function`], inlined into the loop over a block.

use std::sync::Arc;

use super::survey::survey;
use super::{
    Block, Enclosure, Function, Kernel, Needs, Place, Profiles, Region, SharedFunction, Sites, Usage,
};
use crate::compute::vectorized;
use crate::grid::{BLOCK, leading};

/// What the source sees at one node, for `N` fields in `D` dimensions.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Point<const D: usize, const N: usize> {
    /// The time.
    pub t: f64,
    /// The position.
    pub x: [f64; D],
    /// The value of each field.
    pub u: [f64; N],
    /// `grad[field][axis]` is the derivative of a field along an axis.
    pub grad: [[f64; D]; N],
}

/// The source of all fields.
pub(super) fn source<const D: usize, const N: usize>(
    f: impl Fn(&Point<D, N>) -> [f64; N] + Send + Sync + 'static,
) -> SharedFunction {
    Arc::new(Closure::<_, D, N, N, true> { f, reads_time: true })
}

/// One quantity at a node.
pub(super) fn of_point<const D: usize, const N: usize>(
    f: impl Fn(&Point<D, N>) -> f64 + Send + Sync + 'static,
) -> SharedFunction {
    Arc::new(Closure::<_, D, N, 1, true> { f: move |p: &Point<D, N>| [f(p)], reads_time: true })
}

/// Each component of the flux of all fields. With the axis a constant, the others are not computed.
pub(super) fn components<const D: usize, const N: usize>(
    flux: impl Fn(&Point<D, N>) -> [[f64; D]; N] + Send + Sync + 'static,
) -> Vec<SharedFunction> {
    let flux = Arc::new(flux);
    let [x, y, z] = [(); 3].map(|()| flux.clone());
    let mut components = vec![
        source(move |p: &Point<D, N>| along(x(p), 0)),
        source(move |p: &Point<D, N>| along(y(p), 1)),
        source(move |p: &Point<D, N>| along(z(p), 2)),
    ];
    components.truncate(D);
    components
}

#[inline(always)]
fn along<const D: usize, const N: usize>(flux: [[f64; D]; N], axis: usize) -> [f64; N] {
    std::array::from_fn(|field| flux[field][axis.min(D - 1)])
}

/// A coefficient that depends on the values of the fields.
pub(super) fn of_solution<const D: usize, const N: usize>(
    f: impl Fn(f64, [f64; D], [f64; N]) -> f64 + Send + Sync + 'static,
) -> SharedFunction {
    Arc::new(Closure::<_, D, N, 1, false> { f: move |p: &Point<D, N>| [f(p.t, p.x, p.u)], reads_time: true })
}

pub(super) fn of_time_and_position<const D: usize>(
    f: impl Fn(f64, [f64; D]) -> f64 + Send + Sync + 'static,
) -> SharedFunction {
    Arc::new(Closure::<_, D, 0, 1, false> { f: move |p: &Point<D, 0>| [f(p.t, p.x)], reads_time: true })
}

pub(super) fn of_position<const D: usize>(
    f: impl Fn([f64; D]) -> f64 + Send + Sync + 'static,
) -> SharedFunction {
    Arc::new(Closure::<_, D, 0, 1, false> { f: move |p: &Point<D, 0>| [f(p.x)], reads_time: false })
}

/// A closure that reads `N` fields, with their gradients if `GRAD`, and gives `M` results.
struct Closure<F, const D: usize, const N: usize, const M: usize, const GRAD: bool> {
    f: F,
    reads_time: bool,
}

impl<F, const D: usize, const N: usize, const M: usize, const GRAD: bool> Function
    for Closure<F, D, N, M, GRAD>
where
    F: Fn(&Point<D, N>) -> [f64; M] + Send + Sync + 'static,
{
    fn needs(&self) -> Needs {
        Needs {
            field_count: (N > 0).then_some(N),
            ..Needs::of_closure(self.reads_time, N, if GRAD { D } else { 0 })
        }
    }

    fn results(&self) -> usize {
        M
    }

    fn value_at(&self, at: &Place<'_>, out: &mut [f64]) {
        let u = std::array::from_fn(|field| at.values[field]);
        let grad = std::array::from_fn(|field| {
            std::array::from_fn(|axis| if GRAD { at.gradients[field * D + axis] } else { 0.0 })
        });
        out.copy_from_slice(&(self.f)(&Point { t: at.t, x: leading(at.x), u, grad }));
    }

    fn enclose(&self, region: &Region<'_>, out: &mut [Enclosure]) {
        survey(self, region, out);
    }

    fn profiles(self: Arc<Self>, t: f64, typical: &[f64]) -> Profiles {
        Profiles::of_trials(self, t, typical)
    }

    fn bind(self: Arc<Self>, sites: &Sites, _: Usage) -> Box<dyn Kernel> {
        Box::new(Bound { closure: self, sites: sites.clone(), t: 0.0 })
    }
}

struct Bound<F, const D: usize, const N: usize, const M: usize, const GRAD: bool> {
    closure: Arc<Closure<F, D, N, M, GRAD>>,
    sites: Sites,
    t: f64,
}

impl<F, const D: usize, const N: usize, const M: usize, const GRAD: bool> Kernel for Bound<F, D, N, M, GRAD>
where
    F: Fn(&Point<D, N>) -> [f64; M] + Send + Sync,
{
    fn scratch_len(&self) -> usize {
        Sites::SCRATCH_LEN
    }

    fn set_time(&mut self, t: f64) {
        self.t = t;
    }

    fn evaluate(&self, block: &Block<'_>, scratch: &mut [f64], out: &mut [f64]) {
        vectorized!(apply::<D, N, M, GRAD>(
            &self.closure.f,
            self.t,
            self.sites.coordinates(&block.span, scratch),
            block,
            out
        ));
    }
}

#[inline(always)]
#[expect(
    clippy::needless_range_loop,
    reason = "constant index ranges unroll, which lets the outer loop vectorise"
)]
fn apply<const D: usize, const N: usize, const M: usize, const GRAD: bool>(
    f: &impl Fn(&Point<D, N>) -> [f64; M],
    t: f64,
    mut x: [&[f64]; D],
    block: &Block<'_>,
    out: &mut [f64],
) {
    // Slices of one known length leave no bounds checks in the loop.
    let len = block.span.len.min(BLOCK);
    let out = &mut out[..M * BLOCK];
    let mut u: [&[f64]; N] = [&[]; N];
    let mut grad: [[&[f64]; D]; N] = [[&[]; D]; N];
    for axis in 0..D {
        x[axis] = &x[axis][..len];
    }
    for field in 0..N {
        u[field] = block.at.values.get(field, len);
        for axis in 0..D {
            // A closure without gradients never looks at them, so any slice will do.
            grad[field][axis] = if GRAD { block.at.gradients.get(field * D + axis, len) } else { u[field] };
        }
    }
    for i in 0..len {
        let mut point = Point { t, x: [0.0; D], u: [0.0; N], grad: [[0.0; D]; N] };
        for axis in 0..D {
            point.x[axis] = x[axis][i];
        }
        for field in 0..N {
            point.u[field] = u[field][i];
            for axis in 0..D {
                point.grad[field][axis] = grad[field][axis][i];
            }
        }
        let results = f(&point);
        for k in 0..M {
            out[k * BLOCK + i] = results[k];
        }
    }
}
