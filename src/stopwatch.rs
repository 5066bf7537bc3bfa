//! The time that each kernel takes, for the benchmark that breaks a step down. It is off otherwise.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

/// For each kernel, its seconds and the bytes that it had to read and write.
pub type Laps = BTreeMap<&'static str, [f64; 2]>;

static IS_ON: AtomicBool = AtomicBool::new(false);
static LAPS: Mutex<Laps> = Mutex::new(BTreeMap::new());

/// Runs `work`, and gives what the kernels of the whole process did meanwhile.
pub fn time_kernels(work: impl FnOnce()) -> Laps {
    IS_ON.store(true, Ordering::Relaxed);
    work();
    IS_ON.store(false, Ordering::Relaxed);
    std::mem::take(&mut LAPS.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Times a kernel until it is dropped. Laps must not overlap.
pub(crate) struct Lap {
    kernel: &'static str,
    bytes: usize,
    start: Instant,
}

impl Lap {
    pub fn start(kernel: &'static str, bytes: usize) -> Option<Self> {
        IS_ON.load(Ordering::Relaxed).then(|| Self { kernel, bytes, start: Instant::now() })
    }
}

impl Drop for Lap {
    fn drop(&mut self) {
        let mut laps = LAPS.lock().unwrap_or_else(PoisonError::into_inner);
        let [seconds, bytes] = laps.entry(self.kernel).or_default();
        (*seconds, *bytes) = (*seconds + self.start.elapsed().as_secs_f64(), *bytes + self.bytes as f64);
    }
}
