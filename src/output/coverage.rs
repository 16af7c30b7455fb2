//! What a bare list of packets cannot say: where and when nothing was heard.

use std::path::Path;

use super::sink::Subject;
use super::table::channel_list;
use crate::ble::ChannelSet;
use crate::observation::Observation;

#[derive(Default)]
pub(super) struct ListCoverage {
    listened: Option<ChannelSet>,
    occupied: ChannelSet,
    is_broken: bool,
}

impl ListCoverage {
    pub fn observe(&mut self, observation: &Observation) {
        match *observation {
            Observation::Packet(ref packet) => self.occupied.insert(packet.channel),
            Observation::Listening(_, channels) => self.is_broken |= *self.listened.get_or_insert(channels) != channels,
            Observation::UncountedLoss(_) => self.is_broken = true,
            _ => {}
        }
    }

    /// Says so if reading `list` again would not tell the tracker what its source did.
    pub fn advise(&self, list: &Path, subject: Subject) {
        let (name, listened) = (list.display(), self.listened.unwrap_or_default());
        if self.is_broken {
            let others = if subject == Subject::Bursts { ".h5 does" } else { ".pcapng and .h5 do" };
            log::info!("{name}: it cannot hold the input's gaps and retunes, as {others}");
        } else if subject == Subject::Bursts && !listened.is_empty() {
            log::info!(
                "{name}: it cannot say what was listened to, so read it with --channels {}",
                channel_list(listened)
            );
        } else if !self.occupied.is_empty() && !((listened - self.occupied) & ChannelSet::DATA).is_empty() {
            let channels = channel_list(listened);
            log::info!("{name}: some channels were heard to be silent, so read it with --channels {channels}");
        }
    }
}
