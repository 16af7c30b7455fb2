//! What PDUs announce of a link: its set-up, its updates and its end.

use super::{Link, LinkPhase, is_damaged};
use crate::ble::control::{Control, EncryptedUpdate, ExtendedHeader, SetupKind};
use crate::packet::Packet;
use crate::time::Time;
use crate::track::connection::{ChangeKind, LinkKind};
use crate::track::receiver_state::ReceiverState;
use crate::track::setups::Announcement;
use crate::track::sighting::Sighting;

impl Link {
    /// Takes a set-up. A broadcast is announced again and again, but a second request is for a new connection with
    /// the same address.
    pub fn announce(&mut self, announcement: Announcement, receiver: &mut ReceiverState) {
        self.announcement = Some(Box::new(announcement));
        match &mut self.phase {
            _ if announcement.setup.kind == SetupKind::Connection => {
                self.enter(LinkPhase::default(), receiver);
                (self.crc_init, self.since_end, self.held) = (None, None, None);
            }
            LinkPhase::Locked(lock) => lock.hear_setup(&announcement.setup, receiver),
            LinkPhase::Searching { .. } => _ = self.lock_as_announced(receiver),
            LinkPhase::Retired(_) => {}
        }
    }

    /// The extended header of a sound packet, unless the link is known not to be a periodic train.
    pub fn extended_header<'a>(&self, packet: &'a Packet) -> Option<ExtendedHeader<'a>> {
        let may_be_train = || matches!(self.kind(), None | Some(LinkKind::PeriodicAdvertising));
        ExtendedHeader::parse(&packet.pdu).filter(|_| !is_damaged(packet) && may_be_train())
    }

    pub(super) fn read_control(&mut self, packet: &Packet, receiver: &mut ReceiverState) {
        // Each kind of link gives the same header bits its own meaning.
        let control = match self.kind().filter(|_| !is_damaged(packet)) {
            Some(LinkKind::Connection) => packet.header().and_then(|header| Control::parse(header, &packet.pdu)),
            Some(LinkKind::PeriodicAdvertising) => ExtendedHeader::parse(&packet.pdu).and_then(|header| {
                self.has_chains |= header.aux_pointer.is_some();
                Control::of_acad(header)
            }),
            _ => None,
        };
        if let Some(control) = control {
            self.hear_control(control, packet.time, receiver);
        } else if let Some(update) = packet.header().and_then(|header| EncryptedUpdate::of(header, &packet.pdu))
            && self.kind() == Some(LinkKind::Connection)
            && !is_damaged(packet)
            && let Some(lock) = self.lock_mut()
        {
            lock.hear_encrypted(update);
        }
    }

    /// Takes a control PDU of this link, or of its broadcast group.
    pub fn hear_control(&mut self, control: Control, time: Time, receiver: &mut ReceiverState) {
        match control {
            Control::Terminate if self.since_end.replace(0).is_none() => {
                self.history.push(time, ChangeKind::Ended, true)
            }
            Control::FrameSpace(frame_space) => self.events.headers.set_frame_space(frame_space),
            Control::Phy { .. } => self.expects_phy_update = true,
            _ => {}
        }
        if let Some((lock, mut link)) = self.locked(receiver) {
            lock.hear(control, time, &mut link);
        }
    }

    /// Goes over to the PHYs whose instant has come by this time.
    pub(super) fn apply_phy_update(&mut self, time: Time, receiver: &ReceiverState) {
        if let Some((instant, phys)) = self.lock_mut().and_then(|lock| lock.take_phy_update(time, receiver)) {
            self.expects_phy_update = false;
            if self.events.change_phys(phys) {
                self.history.push(instant, ChangeKind::Phy, true);
            }
        }
    }

    /// Notices a new PHY of the central that was not announced, or whose instant could not be placed.
    pub(super) fn note_phy(&mut self, sighting: &Sighting) {
        let is_central = sighting.central_probability() >= 0.5 && !sighting.is_damaged;
        if is_central && self.events.change_phys([Some(sighting.phy), None]) && self.locked_at.is_some() {
            self.lock_mut().into_iter().for_each(|lock| lock.stop_expecting(EncryptedUpdate::Phy));
            self.history.push(sighting.time, ChangeKind::Phy, std::mem::take(&mut self.expects_phy_update));
        }
    }
}
