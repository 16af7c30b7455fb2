//! Standard error: progress and warnings.

use std::io::Write;
use std::sync::{LazyLock, Mutex, PoisonError};

use crossbeam::channel::Sender;
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use log::{Level, LevelFilter, Log, Metadata, Record};

/// Bars are drawn only on a terminal, and vanish when they are dropped.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

static DIVERSION: Mutex<Option<Sender<String>>> = Mutex::new(None);

struct Logger;

impl Log for Logger {
    /// Other crates' messages are not meant for our users.
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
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
            // With standard error closed there is nobody left to tell.
            BARS.suspend(|| writeln!(std::io::stderr(), "{line}")).ok();
        }
    }

    fn flush(&self) {}
}

/// Sends `log` warnings and notes to standard error.
pub(super) fn install_logger() {
    if log::set_logger(&Logger).is_ok() {
        let detailed = std::env::var_os("HOPCAST_DEBUG").is_some();
        log::set_max_level(if detailed { LevelFilter::Debug } else { LevelFilter::Info });
    }
}

/// Sends them to `sender` instead, for as long as a view owns the terminal.
pub(super) fn divert(sender: Option<Sender<String>>) {
    *DIVERSION.lock().unwrap_or_else(PoisonError::into_inner) = sender;
}

/// A bar for work of `total` steps.
pub(super) fn bar(label: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}%  {eta:>3} left");
    BARS.add(ProgressBar::new(total).with_style(style.expect("a valid template")).with_prefix(label.to_owned()))
}
