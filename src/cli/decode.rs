//! `hopcast decode`.

use crate::error::Result;

/// The command's help goes here
#[derive(clap::Args)]
pub(super) struct Args {}

pub(super) fn run(_args: Args) -> Result<()> {
    unimplemented!()
}
