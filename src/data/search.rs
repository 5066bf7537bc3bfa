//! Finds the interval of a table in a time that does not grow with its length.

/// Rising abscissae, with an index of even buckets. Only points that crowd into one bucket are bisected.
pub(super) struct Knots {
    pub at: Vec<f64>,
    /// For each bucket, how many knots lie in those before it.
    before: Vec<u32>,
    buckets_per_unit: f64,
}

impl Knots {
    /// There must be two or more.
    pub fn new(at: Vec<f64>) -> Self {
        let buckets_per_unit = (at.len() as f64 / (at[at.len() - 1] - at[0])).min(f64::MAX);
        let mut knots = Self { before: vec![0; at.len() + 1], at, buckets_per_unit };
        for knot in 0..knots.at.len() {
            let bucket = knots.bucket(knots.at[knot]);
            knots.before[bucket + 1] += 1;
        }
        (1..knots.before.len()).for_each(|bucket| knots.before[bucket] += knots.before[bucket - 1]);
        knots
    }

    #[inline]
    fn bucket(&self, x: f64) -> usize {
        (((x - self.at[0]) * self.buckets_per_unit) as usize).min(self.at.len() - 1)
    }

    /// How many are at or below `x`.
    #[inline]
    pub fn up_to(&self, x: f64) -> usize {
        let bucket = self.bucket(x);
        let [from, to] = [bucket, bucket + 1].map(|bucket| self.before[bucket] as usize);
        from + self.at[from..to].partition_point(|&knot| knot <= x)
    }

    #[inline]
    pub fn range(&self) -> [f64; 2] {
        [self.at[0], self.at[self.at.len() - 1]]
    }
}
