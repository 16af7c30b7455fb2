//! Ctrl-C and SIGTERM, for the commands that end by themselves.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::output::file::abandon_drafts;

static AWAITS_PIPE: AtomicBool = AtomicBool::new(false);

/// From now on a signal that ends the program first removes its unfinished outputs.
pub(super) fn tidy_up_on_signal() {
    static WATCH: Once = Once::new();
    WATCH.call_once(|| {
        // Without the watcher a signal still ends the program, only less tidily.
        let Ok(signals) = Signals::new([SIGINT, SIGTERM]) else { return };
        thread::Builder::new().name("signals".to_owned()).spawn(move || watch(signals)).ok();
    });
}

/// Ctrl-C is how a recorder that feeds us is stopped, so the first one must not cost its results.
pub(super) fn outlast_the_pipe() {
    AWAITS_PIPE.store(true, Ordering::Relaxed);
}

fn watch(mut signals: Signals) {
    for signal in &mut signals {
        if signal == SIGINT && AWAITS_PIPE.swap(false, Ordering::Relaxed) {
            log::info!("finishing once standard input ends; press Ctrl-C again to give up");
        } else {
            let _no_more_drafts = abandon_drafts();
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    }
}
