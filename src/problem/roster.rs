//! What the closures of a problem have in common: the names of its fields and scalars, and a place for their errors.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};

use super::Register;
use crate::error::{ClosureFailure, Error, Result};
use crate::grid::Mesh;
use crate::reads::{Read, forbidden_scalar};

/// The name and the register of each scalar.
pub(super) type Declared = Arc<[(String, Register)]>;

/// Where a closure is called.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Habitat {
    Nodes,
    /// Between two nodes, with the mean of their values.
    Edges,
    Sides,
}

pub(crate) struct Roster {
    pub names: Vec<String>,
    /// With chosen axes, a stand-in of the same shape.
    mesh: Arc<Mesh>,
    /// That of the latest time at which any has failed.
    failure: Mutex<Option<ClosureFailure>>,
    has_fallible: AtomicBool,
    has_closures: AtomicBool,
    /// Those of the latest run. Scalars are added to a problem that has its closures already, so its clones may differ in them.
    scalars: RwLock<Declared>,
    /// The complaint about a closure that has read a scalar which it may not.
    unlawful_read: Mutex<Option<String>>,
    /// How often a closure has read beyond a range that forbids it, which trial values may do.
    overruns: AtomicUsize,
}

impl Roster {
    pub fn new(names: Vec<String>, mesh: &Arc<Mesh>) -> Arc<Self> {
        Arc::new(Self {
            names,
            mesh: mesh.clone(),
            failure: Mutex::default(),
            has_fallible: AtomicBool::default(),
            has_closures: AtomicBool::default(),
            // Not `default`, which shares one empty list between all.
            scalars: RwLock::new(Vec::new().into()),
            unlawful_read: Mutex::default(),
            overruns: AtomicUsize::default(),
        })
    }

    /// For a closure that can fail.
    pub(super) fn join(self: &Arc<Self>) -> Arc<Self> {
        self.has_fallible.store(true, Ordering::Relaxed);
        self.with_closure()
    }

    /// For any closure.
    pub(super) fn with_closure(self: &Arc<Self>) -> Arc<Self> {
        self.has_closures.store(true, Ordering::Relaxed);
        self.clone()
    }

    pub fn has_closures(&self) -> bool {
        self.has_closures.load(Ordering::Relaxed)
    }

    pub(super) fn scalars(&self) -> RwLockReadGuard<'_, Declared> {
        self.scalars.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Shows the closures the `scalars` of a run. No run may show them others while the result is held.
    pub(super) fn declare(&self, scalars: Vec<(String, Register)>) -> Result<Declared> {
        let mut declared = self.scalars.write().unwrap_or_else(PoisonError::into_inner);
        if declared[..] != scalars[..] && self.has_closures() {
            if Arc::strong_count(&declared) > 1 {
                return Err(Error::invalid(
                    "a clone of this problem with other scalars is still running; finish that run, or make the problem anew",
                ));
            }
            *declared = scalars.into();
        }
        Ok(declared.clone())
    }

    /// Takes in what the closure called `what` has read.
    pub(super) fn take_note(&self, read: Read, what: &str, may_read_scalars: bool) {
        let complaint = match read {
            Read::Overrun(_) => {
                self.overruns.fetch_add(1, Ordering::Relaxed);
                return;
            }
            Read::Scalar { name, .. } if !may_read_scalars => forbidden_scalar(what, &name),
            Read::Scalar { id, .. } if self.scalars().iter().any(|(_, own)| own.id() == id) => return,
            Read::Scalar { name, .. } => format!(
                "{what} reads the scalar `{name}`, which the problem does not have; give it that `Scalar` or a clone of it, \
                 as with `Problem::with_ode`"
            ),
        };
        // The least is kept, so that the threads do not matter.
        let mut kept = lock(&self.unlawful_read);
        *kept = kept.take().into_iter().chain([complaint]).min();
    }

    pub fn overruns(&self) -> usize {
        self.overruns.load(Ordering::Relaxed)
    }

    pub fn has_unlawful_read(&self) -> bool {
        lock(&self.unlawful_read).is_some()
    }

    /// Refuses a closure that has read a scalar which it may not, or which the problem lacks. All ranks must call it.
    pub fn require_lawful_reads(&self) -> Result<()> {
        let complaint = lock(&self.unlawful_read).clone();
        self.mesh.ranks().agree(complaint.map_or(Ok(()), |complaint| Err(Error::invalid(complaint))))
    }

    /// Kernels also call closures inside holes and on the edge past the last node, with values that mean nothing.
    pub(super) fn counts(&self, habitat: Habitat, position: [f64; 3]) -> bool {
        let (mesh, axes) = (&self.mesh, 0..self.mesh.dimension);
        let is_at_end =
            |axis: usize| !mesh.lines[axis].is_periodic() && position[axis] >= mesh.lines[axis].end;
        match habitat {
            Habitat::Sides => return true,
            Habitat::Edges if axes.clone().any(is_at_end) => return false,
            _ => {}
        }
        if mesh.choice.is_some() || !mesh.has_holes() {
            return mesh.domain.contains(position);
        }
        // A given grid may have kept only the cells of a hole. The middle of an edge is near to both of its nodes.
        [0.25, 0.75].into_iter().all(|threshold| {
            let mut index = [0; 3];
            for axis in axes.clone() {
                let (interval, fraction) = mesh.lines[axis].locate(position[axis]).unwrap_or_default();
                index[axis] = (interval + usize::from(fraction > threshold)) % mesh.lattice.shape[axis];
            }
            mesh.has_node(mesh.lattice.number(index))
        })
    }

    /// Of several failures at one time it keeps the first in space, so that the threads do not matter.
    pub fn note(&self, failure: ClosureFailure) {
        let mut kept = self.kept();
        let is_ahead = |kept: &ClosureFailure| {
            kept.time == failure.time && (&kept.position, &kept.what) <= (&failure.position, &failure.what)
        };
        if !kept.as_ref().is_some_and(is_ahead) {
            *kept = Some(failure);
        }
    }

    pub fn forget_failure(&self) {
        (*self.kept(), *lock(&self.unlawful_read)) = (None, None);
    }

    /// A closure that fails gives NaN, and so does a scalar that has no value. If that may be behind an `error` after time `t`, this gives the closure's own.
    /// All ranks must call it.
    pub fn explain(&self, error: Error, t: f64) -> Error {
        let may_be_of_nan = match &error {
            Error::BlowUp(_) | Error::Solver { .. } => true,
            Error::Invalid { key: Some(key), .. } => {
                key.starts_with("fields.") || key.starts_with("scalars.")
            }
            _ => false,
        };
        if !(may_be_of_nan && self.has_closures()) {
            return error;
        }
        self.require_lawful_reads().and_then(|()| self.require_none_since(t)).err().unwrap_or(error)
    }

    /// A step from time `t` may have got round a failure, as round the edge of a root's domain. So if there was one, this
    /// lets `evaluate` call the closures with the step's result, where none may fail. All ranks must call it.
    pub fn confirm(&self, t: f64, evaluate: impl FnOnce()) -> Result<()> {
        let has_failed = || self.kept().as_ref().is_some_and(|failure| failure.time >= Some(t));
        if !(self.has_fallible.load(Ordering::Relaxed) && self.mesh.ranks().any(has_failed())) {
            return Ok(());
        }
        *self.kept() = None;
        evaluate();
        self.require_none_since(t)
    }

    fn require_none_since(&self, t: f64) -> Result<()> {
        let own = self.kept().clone().filter(|failure| failure.time.is_none_or(|time| time >= t));
        self.mesh.ranks().agree(own.map_or(Ok(()), |failure| Err(Error::Closure(Box::new(failure)))))
    }

    fn kept(&self) -> MutexGuard<'_, Option<ClosureFailure>> {
        lock(&self.failure)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
