//! What a term reads.

/// What a term reads besides the fields at its own node.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dependence {
    pub time: bool,
    /// How many nodes away along an axis it may read the fields.
    pub reach: usize,
    /// How many levels it needs beyond a rank's own.
    pub halo: usize,
}

impl Dependence {
    pub fn and(self, other: Self) -> Self {
        Self {
            time: self.time || other.time,
            reach: self.reach.max(other.reach),
            halo: self.halo.max(other.halo),
        }
    }
}
