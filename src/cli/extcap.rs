//! `hopcast extcap`.

use crate::error::Result;

/// The command's help goes here
#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Result<()> {
    unimplemented!()
}

/// Answers Wireshark, which passes its own flags and no subcommand. `None` for any other caller.
pub(super) fn answer_wireshark() -> Option<Result<()>> {
    None
}
