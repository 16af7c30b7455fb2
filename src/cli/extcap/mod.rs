//! `hopcast extcap`, which puts the program where Wireshark finds it.

mod protocol;

use std::path::{Path, PathBuf};
use std::{env, fs, io};

pub(super) use protocol::answer_wireshark;

use crate::error::{Error, ErrorKind, Result, io_error};
use crate::output::file::print;

const NAME: &str = env!("CARGO_PKG_NAME");

const EXAMPLES: &str = "\
Examples:
  hopcast extcap
  hopcast extcap --remove";

/// Make hopcast a capture interface of Wireshark
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ExtcapArgs {
    /// Wireshark's extcap folder, as Help, About, Folders shows it [default: your own]
    #[arg(long, value_name = "FOLDER")]
    folder: Option<PathBuf>,

    /// Take it out again
    #[arg(long)]
    remove: bool,
}

pub(super) fn run(args: ExtcapArgs) -> Result<()> {
    let program = env::current_exe().map_err(|error| io_error("this program's own path", error))?;
    for folder in args.folder.map_or_else(personal_folders, |folder| Ok(vec![folder]))? {
        let link = folder.join(NAME);
        if link.exists() && !link.is_symlink() {
            let error = Error::new(ErrorKind::Io, "it is not a link of ours, and is left alone", "move it away");
            return Err(error.about(link.display()));
        }
        let done = if args.remove { unlink(&link) } else { install(&program, &folder, &link) };
        print(&format!("{} {}\n", done.map_err(|error| io_error(link.display(), error))?, link.display()))?;
    }
    Ok(())
}

/// That of Wireshark 4.2 and later, then that of earlier versions.
fn personal_folders() -> Result<Vec<PathBuf>> {
    let homeless = || Error::new(ErrorKind::Settings, "you have no home folder", "name a folder with --folder");
    let home = env::home_dir().ok_or_else(homeless)?;
    let settings = env::var_os("XDG_CONFIG_HOME").filter(|path| !path.is_empty());
    let roots = [home.join(".local/lib"), settings.map_or(home.join(".config"), PathBuf::from)];
    Ok(roots.map(|root| root.join("wireshark/extcap")).into())
}

fn install(program: &Path, folder: &Path, link: &Path) -> io::Result<&'static str> {
    fs::create_dir_all(folder)?;
    unlink(link)?;
    std::os::unix::fs::symlink(program, link).map(|()| "installed")
}

fn unlink(link: &Path) -> io::Result<&'static str> {
    if link.is_symlink() { fs::remove_file(link).map(|()| "removed") } else { Ok("there is no") }
}
