//! The options that ask a running tracker for slots.

use std::time::Duration;

use super::quantity;
use crate::error::Result;
use crate::output::stream::{NamedBand, SlotRequest};

#[derive(clap::Args)]
#[command(next_help_heading = "Slots for another network")]
pub(super) struct SlotArgs {
    /// Stream this band's slots, each with the probability that it stays clear: 22, zigbee:20, wifi:6; may be repeated
    #[arg(long, value_name = "BAND")]
    free: Vec<NamedBand>,

    /// The length of a slot
    #[arg(long, value_name = "TIME", default_value = "5ms", value_parser = quantity::slot, requires = "free")]
    slot: Duration,
}

impl SlotArgs {
    pub fn request(&self, horizon: Duration) -> Result<SlotRequest> {
        SlotRequest::new(self.free.clone(), self.slot, horizon)
    }
}
