//! Ending a run in good order.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

use crate::error::{Result, io_error};

/// Longer than a radio takes to notice a stop.
const PATIENCE: Duration = Duration::from_millis(300);

/// A request to finish, which any thread may make.
#[derive(Clone, Default)]
pub(crate) struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Ctrl-C, SIGTERM and a closed terminal make the request. A second Ctrl-C ends the process at once.
    pub fn on_signals() -> Result<Self> {
        let (stop, interrupted) = (Self::default(), Arc::<AtomicBool>::default());
        let register = || {
            flag::register_conditional_default(SIGINT, interrupted.clone())?;
            flag::register(SIGINT, interrupted.clone())?;
            // With a handler, a file that outgrows its limit fails to write instead of killing us.
            [SIGINT, SIGTERM, SIGHUP, SIGXFSZ].into_iter().try_for_each(|s| flag::register(s, stop.0.clone()).map(drop))
        };
        register().map_err(|error| io_error("signal handling", error))?;
        Ok(stop)
    }

    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// The next item. After a stop it gives up on a sender that is stuck, as in a driver or a silent pipe.
    pub(super) fn receive<T>(&self, items: &Receiver<T>) -> Option<T> {
        loop {
            let was_requested = self.is_requested();
            match items.recv_timeout(PATIENCE) {
                Err(RecvTimeoutError::Timeout) if !was_requested => {}
                outcome => return outcome.ok(),
            }
        }
    }
}
