//! The signals with which a scheduler or a user asks a run to stop.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use libc::{SIG_DFL, SIG_IGN, SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU, SIGXFSZ, sigaction};

/// LSF and Grid Engine send SIGUSR2 at their limits, and the system sends SIGXCPU at `ulimit -t`.
/// SIGXFSZ is caught only so that a write past `ulimit -f` fails like one to a full disk.
const SIGNALS: [(c_int, &str); 7] = [
    (SIGTERM, "SIGTERM"),
    (SIGINT, "SIGINT"),
    (SIGUSR1, "SIGUSR1"),
    (SIGUSR2, "SIGUSR2"),
    (SIGXCPU, "SIGXCPU"),
    (SIGHUP, "SIGHUP"),
    (SIGXFSZ, "SIGXFSZ"),
];

/// The last signal or 0, and the nanoseconds on the monotonic clock at the first.
static RECEIVED: AtomicI32 = AtomicI32::new(0);
static RECEIVED_AT: AtomicU64 = AtomicU64::new(u64::MAX);
static HAS_HAD_SIGINT: AtomicBool = AtomicBool::new(false);

/// For each signal, the program's own handler, and whether that takes three arguments.
static CHAINED: [(AtomicUsize, AtomicBool); SIGNALS.len()] =
    [const { (AtomicUsize::new(SIG_DFL), AtomicBool::new(false)) }; SIGNALS.len()];

/// The number of listeners, and the actions that the first of them has replaced.
static INSTALLED: Mutex<(usize, Vec<(c_int, sigaction)>)> = Mutex::new((0, Vec::new()));

type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// It does only what is async-signal-safe.
extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    if signal != SIGXFSZ {
        RECEIVED_AT.fetch_min(nanoseconds(), SeqCst);
        RECEIVED.store(signal, SeqCst);
    }
    let Some(at) = SIGNALS.iter().position(|&(known, _)| known == signal) else { return };
    // SAFETY: the address is one that `sigaction` gave as a handler, and its flags gave the signature.
    unsafe {
        match (CHAINED[at].0.load(SeqCst), CHAINED[at].1.load(SeqCst)) {
            (SIG_DFL | SIG_IGN, _) => {}
            (own, true) => std::mem::transmute::<usize, Handler>(own)(signal, info, context),
            (own, false) => std::mem::transmute::<usize, extern "C" fn(c_int)>(own)(signal),
        }
    }
    // A second Ctrl-C does not wait for the step or the checkpoint.
    if signal == SIGINT && HAS_HAD_SIGINT.swap(true, SeqCst) {
        // SAFETY: neither call touches memory.
        unsafe {
            libc::signal(SIGINT, SIG_DFL);
            libc::raise(SIGINT);
        }
    }
}

/// Unlike `Instant::now`, this is sure to be safe in a handler.
fn nanoseconds() -> u64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call only fills in `now`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}

/// Gives the action for `signal`, and puts a `new` one in its place if there is one.
fn exchange_action(signal: c_int, new: Option<&sigaction>) -> sigaction {
    // SAFETY: zeros are a valid `sigaction`, and a new one has `handle` or what an earlier call gave.
    unsafe {
        let mut old: sigaction = std::mem::zeroed();
        sigaction(signal, new.map_or(std::ptr::null(), std::ptr::from_ref), &mut old);
        old
    }
}

/// The name of the signal that has asked the process to stop, and how long ago that was. It stays in force for later runs.
pub(crate) fn received() -> Option<(&'static str, Duration)> {
    let received = RECEIVED.load(SeqCst);
    let (_, name) = SIGNALS.into_iter().find(|&(signal, _)| signal == received)?;
    Some((name, Duration::from_nanos(nanoseconds().saturating_sub(RECEIVED_AT.load(SeqCst)))))
}

/// Catches the signals for as long as it lives, and then puts the program's own actions back.
pub(crate) struct Listener(());

impl Listener {
    pub fn new() -> Self {
        let (listeners, replaced) = &mut *INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
        *listeners += 1;
        for ((signal, _), chained) in SIGNALS.into_iter().zip(&CHAINED) {
            let old = exchange_action(signal, None);
            // Under `nohup`, a run is meant to outlive its terminal.
            let is_ignored = signal == SIGHUP && old.sa_sigaction == SIG_IGN;
            if is_ignored || replaced.iter().any(|&(known, _)| known == signal) {
                continue;
            }
            chained.0.store(old.sa_sigaction, SeqCst);
            chained.1.store(old.sa_flags & libc::SA_SIGINFO != 0, SeqCst);
            let mut new = old;
            (new.sa_sigaction, new.sa_flags) =
                (handle as Handler as usize, libc::SA_SIGINFO | libc::SA_RESTART);
            replaced.push((signal, exchange_action(signal, Some(&new))));
        }
        Self(())
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let (listeners, replaced) = &mut *INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
        *listeners -= 1;
        if *listeners > 0 {
            return;
        }
        // A handler that the program has set meanwhile stays. It may call ours, which must then never call it in turn.
        replaced.retain(|(signal, old)| {
            let is_ours = exchange_action(*signal, None).sa_sigaction == handle as Handler as usize;
            is_ours.then(|| exchange_action(*signal, Some(old)));
            !is_ours
        });
    }
}
