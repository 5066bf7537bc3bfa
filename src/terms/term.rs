//! What a term reads.

/// What a term reads besides the fields at its own node.
#[derive(Clone, Copy, Default)]
pub(crate) struct Dependence {
    pub time: bool,
    /// How many levels it needs beyond a rank's own.
    pub halo: usize,
}

impl Dependence {
    pub fn and(self, other: Self) -> Self {
        Self { time: self.time || other.time, halo: self.halo.max(other.halo) }
    }
}
