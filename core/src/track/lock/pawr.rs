//! The subevents that a set-up announces, and the responses of periodic advertising with responses (PAwR).

use super::Lock;
use crate::ble::control::Setup;
use crate::packet::Packet;
use crate::track::hopping::SubeventHop;
use crate::track::receiver_state::ReceiverState;
use crate::track::responses::Responses;
use crate::track::subevents::Subevents;

impl Lock {
    pub(super) fn take_subevent_plan(&mut self, setup: &Setup, skew: f64) {
        if !self.subevents.as_ref().is_some_and(Subevents::is_announced) {
            let announced = setup.subevents.and_then(|plan| Subevents::announced(plan, setup.kind, skew));
            self.subevents = announced.or(self.subevents.take());
        }
    }

    pub fn has_pawr_subevents(&self) -> bool {
        self.subevents.as_ref().is_some_and(Subevents::are_pawr)
    }

    /// The event and subevent whose channel a packet is on, and the seconds since that subevent began.
    pub fn response_place(&self, packet: &Packet, receiver: &ReceiverState) -> Option<(i64, usize, f64)> {
        let grid = self.timing.grid(&receiver.clocks);
        let event = grid.event_at(packet.time);
        let offset = packet.time.seconds_since(grid.expect(event).time);
        let (count, spacing) = self.subevents.as_ref().map_or((1, grid.period()), |all| (all.len(), all.spacing()));
        let subevent = ((offset / spacing) as usize).min(count - 1);
        let probability =
            self.hopping.predictor().subevent_probability(event, SubeventHop::Pawr(subevent), packet.channel);
        (probability > 0.5).then_some((event, subevent, offset - subevent as f64 * spacing))
    }

    /// Takes a packet that was sent with the train's response address.
    pub fn hear_response(&mut self, packet: &Packet, receiver: &ReceiverState) {
        if let Some((event, subevent, delay)) = self.response_place(packet, receiver) {
            let listened = self.hopping.predictor().share(receiver.listening.usual());
            let responses = self.responses.get_or_insert_with(|| Responses::new(packet.access_address, event));
            responses.note(event, subevent, delay, packet.air_time(), listened);
        }
    }
}
