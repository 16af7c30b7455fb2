//! Standard error: progress and warnings.

use std::io::Write;
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use log::{Level, LevelFilter, Log, Metadata, Record};

/// Bars are drawn only on a terminal, and vanish when they are dropped.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

static DIVERSION: Mutex<Option<Sender<String>>> = Mutex::new(None);

/// Diverted lines beyond these are dropped.
const WAITING_LINES: usize = 1024;
const LAST_LINES_GRACE: Duration = Duration::from_secs(1);

struct Logger;

impl Log for Logger {
    /// Other crates' messages are not meant for our users, but a radio's driver has no other way to complain.
    fn enabled(&self, metadata: &Metadata) -> bool {
        let is_complaint = metadata.target().starts_with("soapysdr") && metadata.level() <= Level::Warn;
        is_complaint || metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &Record) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let prefix = match record.level() {
            Level::Error => "error",
            Level::Warn => "warning",
            _ => "note",
        };
        let line = format!("{prefix}: {}", record.args());
        let diversion = DIVERSION.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if diversion.is_none_or(|sender| sender.try_send(line.clone()).is_err_and(|error| error.is_disconnected())) {
            show(&line);
        }
    }

    fn flush(&self) {}
}

fn show(line: &str) {
    // With standard error closed there is nobody left to tell.
    BARS.suspend(|| writeln!(std::io::stderr(), "{line}")).ok();
}

/// Sends `log` warnings and notes to standard error.
pub(super) fn install_logger() {
    if log::set_logger(&Logger).is_ok() {
        let detailed = std::env::var_os("HOPCAST_DEBUG").is_some();
        log::set_max_level(if detailed { LevelFilter::Debug } else { LevelFilter::Info });
    }
}

/// While it lasts, no thread that logs waits for standard error.
pub(super) struct Diversion {
    /// The printing thread holds its sender until it has printed all.
    printing: Option<Receiver<()>>,
}

/// Queues the lines instead, for a view that owns the terminal or for [`Diversion::print_in_background`].
pub(super) fn divert() -> (Receiver<String>, Diversion) {
    let (sender, lines) = channel::bounded(WAITING_LINES);
    *DIVERSION.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);
    (lines, Diversion { printing: None })
}

impl Diversion {
    pub fn print_in_background(&mut self, lines: Receiver<String>) {
        let (alive, printing) = channel::bounded(0);
        self.printing = Some(printing);
        let print = move || {
            lines.iter().for_each(|line| show(&line));
            drop(alive);
        };
        // Without the thread, the lines are printed at once.
        std::thread::Builder::new().name("warnings".to_owned()).spawn(print).ok();
    }
}

impl Drop for Diversion {
    fn drop(&mut self) {
        *DIVERSION.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.printing.iter().for_each(|printing| _ = printing.recv_timeout(LAST_LINES_GRACE));
    }
}

/// A bar for work of `total` steps.
pub(super) fn bar(label: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}%  {eta:>3} left");
    BARS.add(ProgressBar::new(total).with_style(style.expect("a valid template")).with_prefix(label.to_owned()))
}
