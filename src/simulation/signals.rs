//! The signals with which a scheduler or a user asks a run to stop.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::flag;

use crate::error::Result;

const SIGNALS: [(i32, &str); 3] = [(SIGTERM, "SIGTERM"), (SIGINT, "SIGINT"), (SIGUSR1, "SIGUSR1")];

/// A handler cannot be taken back, so it stays and acts as if it were not there while nothing listens.
#[derive(Default)]
struct Handlers {
    /// The last signal, or 0.
    received: Arc<AtomicUsize>,
    is_idle: Arc<AtomicBool>,
    was_interrupted: Arc<AtomicBool>,
    /// `None` until they are installed.
    listeners: Mutex<Option<usize>>,
}

static HANDLERS: LazyLock<Handlers> = LazyLock::new(Handlers::default);

impl Handlers {
    fn install(&self) -> Result<()> {
        // A second Ctrl-C does not wait for the step or the checkpoint.
        flag::register_conditional_default(SIGINT, self.was_interrupted.clone())?;
        flag::register(SIGINT, self.was_interrupted.clone())?;
        for (signal, _) in SIGNALS {
            flag::register_conditional_default(signal, self.is_idle.clone())?;
            flag::register_usize(signal, self.received.clone(), signal as usize)?;
        }
        // Then a write past `ulimit -f` fails like one to a full disk.
        flag::register(SIGXFSZ, Arc::default())?;
        Ok(())
    }
}

/// Catches the signals for as long as it lives.
pub(super) struct Listener(());

impl Listener {
    pub fn new() -> Result<Self> {
        let mut listeners = HANDLERS.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        if listeners.is_none() {
            HANDLERS.install()?;
        }
        *listeners = Some(listeners.unwrap_or(0) + 1);
        HANDLERS.is_idle.store(false, Ordering::SeqCst);
        Ok(Self(()))
    }

    /// The signal that has asked the process to stop. It stays in force for later runs.
    pub fn received(&self) -> Option<&'static str> {
        let received = HANDLERS.received.load(Ordering::Relaxed);
        SIGNALS.into_iter().find(|&(signal, _)| signal as usize == received).map(|(_, name)| name)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let mut listeners = HANDLERS.listeners.lock().unwrap_or_else(PoisonError::into_inner);
        *listeners = listeners.map(|count| count - 1);
        HANDLERS.is_idle.store(*listeners == Some(0), Ordering::SeqCst);
    }
}
