//! The dashboard, in a real terminal.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::replay::simulated;
use crate::common::{stdout, tool};
use crate::process::wait_for;

/// A tmux server of its own, with one window of 80 by 24.
pub struct Terminal {
    tmux: PathBuf,
    socket: PathBuf,
}

impl Terminal {
    pub fn open(folder: &Path, script: &str) -> Self {
        let terminal = Self { tmux: tool("tmux"), socket: folder.join("tmux") };
        let mut command = terminal.tmux("new-session -d -x 80 -y 24");
        stdout(command.current_dir(folder).env("HOPCAST", env!("CARGO_BIN_EXE_hopcast")).args(["sh", "-c", script]));
        terminal
    }

    fn tmux(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.tmux);
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(&self.socket).args(arguments.split_whitespace());
        command
    }

    pub fn showing(&self, words: &str) -> String {
        wait_for(words, || Some(stdout(&mut self.tmux("capture-pane -p"))).filter(|screen| screen.contains(words)))
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux("kill-server").output().ok();
    }
}

#[needs::test(tmux)]
fn the_dashboard_fits_80_by_24_and_gives_the_terminal_back() {
    let folder = simulated("-o air.jsonl --duration 5min --no-truth --connection address=481ad7d7,interval=30ms");
    let script = r#""$HOPCAST" live air.jsonl; echo "status $? $(stty -a | grep -o '.icanon')."; read -r _"#;
    let terminal = Terminal::open(folder.path(), script);
    terminal.showing("1 of 1 locked");
    let screen = terminal.showing("481ad7d7  locked");
    for words in ["30 ms", "forecast error", "losses", "+100 ms", "q quits"] {
        assert!(screen.contains(words), "no {words} in\n{screen}");
    }

    stdout(&mut terminal.tmux("send-keys q"));
    let screen = terminal.showing("status 0  icanon.");
    assert!(screen.contains("481ad7d7") && !screen.contains("q quits"), "{screen}");
}

#[needs::test(tmux)]
fn the_dashboard_foretells_beacons_and_has_a_survey() {
    let folder = simulated("-o air.jsonl --duration 5min --access-point networks=2 --zigbee");
    let terminal = Terminal::open(folder.path(), r#""$HOPCAST" live air.bursts.jsonl --channels 13-22; read -r _"#);
    terminal.showing("s survey, q quits");
    terminal.showing("==========");
    stdout(&mut terminal.tmux("send-keys s"));
    let screen = terminal.showing("wifi-2");
    assert!(["Quietest channels", "102.", "802.15.4-load"].iter().all(|words| screen.contains(words)), "{screen}");
}

#[needs::test(tmux)]
fn closing_the_terminal_ends_the_program() {
    let folder = simulated("-o air.jsonl --duration 5min --no-truth --connection interval=100ms");
    let terminal = Terminal::open(folder.path(), r#"echo $$ > pid; exec "$HOPCAST" live air.jsonl"#);
    terminal.showing("1 of 1 locked");
    let pid = std::fs::read_to_string(folder.path().join("pid")).unwrap();
    drop(terminal);
    let is_gone = || std::fs::read(format!("/proc/{}/cmdline", pid.trim())).unwrap_or_default().is_empty();
    wait_for("the program to end", || is_gone().then_some(()));
}
