//! The threads of a live run.

use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use super::Stop;
use crate::error::{Result, io_error};

/// Judged: too short for a person to notice.
const POLL: Duration = Duration::from_millis(10);
/// How long a worker that was told to stop is waited for. Judged.
const GRACE: Duration = Duration::from_secs(2);

/// A thread whose failure ends the run.
pub(super) struct Worker {
    thread: JoinHandle<Result<()>>,
    stop: Stop,
}

impl Worker {
    pub fn spawn(name: &str, stop: &Stop, work: impl FnOnce() -> Result<()> + Send + 'static) -> Result<Self> {
        let on_failure = stop.clone();
        let thread = Builder::new().name(name.into()).spawn(move || work().inspect_err(|_| on_failure.request()));
        Ok(Self { thread: thread.map_err(|error| io_error(format!("the {name} thread"), error))?, stop: stop.clone() })
    }

    pub fn join(self) -> Result<()> {
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Like `join`, but once a stop is requested it waits only a little: a pipe that
    /// nobody serves must not keep the process alive.
    pub fn join_or_leave(self) -> Result<()> {
        let mut last_unhurried = Instant::now();
        while !self.thread.is_finished() {
            if !self.stop.is_requested() {
                last_unhurried = Instant::now();
            } else if last_unhurried.elapsed() > GRACE {
                return Ok(());
            }
            std::thread::sleep(POLL);
        }
        self.join()
    }
}
