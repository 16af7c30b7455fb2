//! Taking over the terminal, and giving it back.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::Duration;

use crossbeam::channel::TryRecvError;
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};

use super::{Dashboard, Snapshot, screen};
use crate::error::{Result, io_error};

/// Judged: too short for a person to notice.
const KEY_POLL: Duration = Duration::from_millis(50);
/// So many of the latest warnings are repeated when the screen is given back.
const WARNINGS_KEPT: usize = 20;

impl Dashboard {
    /// Owns the terminal until the snapshots end. Calls `quit` when the user wants them to.
    pub fn run(self, quit: impl Fn()) -> Result<()> {
        let mut warnings = VecDeque::new();
        let shown = ratatui::try_init().and_then(|mut terminal| self.show(&mut terminal, &mut warnings, quit));
        let restored = ratatui::try_restore();
        let repeated = warnings.iter().try_for_each(|warning| writeln!(io::stderr(), "{warning}"));
        shown.and(restored).and(repeated).map_err(|error| io_error("the terminal", error))
    }

    fn show(&self, terminal: &mut DefaultTerminal, warnings: &mut VecDeque<String>, quit: impl Fn()) -> io::Result<()> {
        let mut snapshot = Snapshot::default();
        let (mut stale, mut shows_survey) = (true, false);
        loop {
            for warning in self.warnings.try_iter() {
                warnings.push_front(warning);
                warnings.truncate(WARNINGS_KEPT);
                stale = true;
            }
            match self.snapshots.try_recv() {
                Ok(next) => (snapshot, stale) = (next, true),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => {
                    warnings.make_contiguous().reverse();
                    return Ok(());
                }
            }
            if std::mem::take(&mut stale) {
                let draw = if shows_survey { screen::draw_survey } else { screen::draw };
                terminal.draw(|frame| draw(frame, &self.title, &snapshot, warnings.front()))?;
            }
            if event::poll(KEY_POLL)? {
                stale = true;
                match event::read()? {
                    Event::Key(key) if means_quit(key) => quit(),
                    Event::Key(key) if key.code == KeyCode::Char('s') => shows_survey = !shows_survey,
                    _ => {}
                }
            }
        }
    }
}

/// In raw mode Ctrl-C is a key like any other.
fn means_quit(key: KeyEvent) -> bool {
    let control = key.modifiers.contains(KeyModifiers::CONTROL);
    matches!((key.code, control), (KeyCode::Char('q') | KeyCode::Esc, _) | (KeyCode::Char('c'), true))
}
