//! Processes that run beside a test, and waiting for what they do.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(180);

#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_for_size(path: &Path, bytes: u64) {
    wait_for(&format!("{} to grow", path.display()), || path.metadata().ok().filter(|file| file.len() >= bytes));
}

/// It is killed when dropped.
pub struct Process {
    pub child: Child,
    log: NamedTempFile,
}

impl Process {
    /// Its standard output and error go to its log.
    pub fn start(command: &mut Command) -> Self {
        Self::start_with(command, Stdio::from)
    }

    /// Its standard output is a pipe.
    pub fn start_piped(command: &mut Command) -> Self {
        Self::start_with(command, |_| Stdio::piped())
    }

    fn start_with(command: &mut Command, stdout: impl FnOnce(File) -> Stdio) -> Self {
        let log = NamedTempFile::new().unwrap();
        let writer = || log.as_file().try_clone().unwrap();
        let child = command.stdin(Stdio::piped()).stdout(stdout(writer())).stderr(writer()).spawn().unwrap();
        Self { child, log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_for(text, || self.log().contains(text).then_some(()));
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn kill(&mut self) {
        // It may have ended already.
        self.child.kill().ok();
        self.child.wait().ok();
    }

    pub fn end(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.child.try_wait().unwrap())
    }

    /// Asks it to end, which it must do in good order.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        let status = self.end();
        assert!(status.success(), "{status}: {}", self.log());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}
