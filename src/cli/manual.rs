//! `hopcast manual`.

use std::fs;
use std::path::{Path, PathBuf};

use clap_complete::Shell;

use crate::error::{Result, io_error};
use crate::output::file::print;

/// Where each shell looks, under a prefix.
const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "share/bash-completion/completions", "hopcast"),
    (Shell::Zsh, "share/zsh/site-functions", "_hopcast"),
    (Shell::Fish, "share/fish/vendor_completions.d", "hopcast.fish"),
];

const EXAMPLES: &str = "\
Examples:
  hopcast manual ~/.local
  sudo hopcast manual /usr/local";

/// Install the man pages, and completions for bash, zsh and fish
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ManualArgs {
    /// They go under PREFIX/share
    prefix: PathBuf,
}

pub(super) fn run(ManualArgs { prefix }: ManualArgs, program: clap::Command) -> Result<()> {
    // A man page has room for one line of version.
    let mut program = program.version(env!("CARGO_PKG_VERSION"));
    let pages = folder(&prefix, "share/man/man1")?;
    clap_mangen::generate_to(program.clone(), &pages).map_err(|error| io_error(pages.display(), error))?;
    let mut report = format!("man pages: {}\n", pages.display());
    for (shell, place, name) in COMPLETIONS {
        let (path, mut script) = (folder(&prefix, place)?.join(name), Vec::new());
        clap_complete::generate(shell, &mut program, env!("CARGO_PKG_NAME"), &mut script);
        fs::write(&path, script).map_err(|error| io_error(path.display(), error))?;
        report += &format!("{shell}: {}\n", path.display());
    }
    print(&report)
}

fn folder(prefix: &Path, place: &str) -> Result<PathBuf> {
    let path = prefix.join(place);
    fs::create_dir_all(&path).map_err(|error| io_error(path.display(), error))?;
    Ok(path)
}
