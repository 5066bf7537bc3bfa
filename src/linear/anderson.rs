//! Anderson acceleration of the iteration `x <- x + f(x)`. On a linear problem it acts like GMRES.

use crate::archive::keep_fields;
use crate::compute::update;
use crate::grid::Slab;

pub(crate) struct Anderson {
    slab: Slab,
    /// Orthonormal changes of the scaled update, each with the change of `x + f` that went with it.
    history: Vec<[Vec<f64>; 2]>,
    /// The scaled update and `x + f` of the last iterate.
    last: [Vec<f64>; 2],
    /// The iterates since the last reset.
    seen: usize,
    /// How many times its update the error of an iterate may be. A mode that the preconditioner barely moves makes
    /// this large, and shows only once the others are gone, so it is remembered from solve to solve.
    pub hidden: f64,
}

keep_fields! { Anderson { hidden } }

impl Anderson {
    /// The vectors that it keeps if up to `depth` past iterates take part.
    pub const fn vectors(depth: usize) -> usize {
        2 * depth + 2
    }

    pub fn new(slab: &Slab, len: usize, depth: usize) -> Self {
        let pair = || [vec![0.0; len], vec![0.0; len]];
        Self {
            slab: slab.clone(),
            history: (0..depth).map(|_| pair()).collect(),
            last: pair(),
            seen: 0,
            hidden: 1.0,
        }
    }

    /// Begins a new solve.
    pub fn start(&mut self) {
        (self.seen, self.hidden) = (0, (0.8 * self.hidden).max(1.0));
    }

    /// Forgets the past, as when `f` has changed.
    pub fn reset(&mut self) {
        self.seen = 0;
    }

    /// `x` holds the last iterate plus its update, and becomes the next iterate. `scaled` is that update,
    /// in units in which all its entries compare. `size_of` measures a vector like `x` in those units.
    /// Iterates are combined with weights that sum to 1.
    pub fn accelerate(&mut self, x: &mut [f64], scaled: &[f64], size_of: impl Fn(&[f64]) -> f64) {
        let (known, dot) = (self.seen.min(self.history.len()), |a: &[f64], b: &[f64]| self.slab.dot(a, b));
        if known > 0 {
            self.history.rotate_right(1);
            let ([change, step], older) =
                self.history[..known].split_first_mut().expect("there is at least one");
            update(change, [scaled, &self.last[0]], |_, [now, before]| now - before);
            update(step, [x, &self.last[1]], |_, [now, before]| now - before);
            let size = dot(change, change).sqrt();
            for [other_change, other_step] in older {
                let overlap = dot(change, other_change);
                update(change, [other_change], |own, [other]| own - overlap * other);
                update(step, [other_step], |own, [other]| own - overlap * other);
            }
            // What is left of a change that repeats older ones is round-off.
            let left = dot(change, change).sqrt();
            let factor = if left > 1e-7 * size { left.recip() } else { 0.0 };
            if factor > 0.0 {
                self.hidden = self.hidden.max((size_of(step) / self.slab.max_magnitude(change)).min(1e12));
            }
            [change, step].into_iter().for_each(|vector| update(vector, [], |value, []| factor * value));
        }
        update(&mut self.last[0], [scaled], |_, [value]| value);
        update(&mut self.last[1], [x], |_, [value]| value);
        self.seen += 1;
        for [change, step] in &self.history[..known] {
            let weight = dot(change, scaled);
            update(x, [step], |x, [step]| x - weight * step);
        }
    }
}
