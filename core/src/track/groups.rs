//! Addresses that are no links, but speak for one: a broadcast group's control address, and the response address of
//! periodic advertising with responses (PAwR).

use std::collections::HashMap;

use super::connection::LinkKind;
use super::link::is_damaged;
use super::links::LinkTable;
use super::receiver_state::ReceiverState;
use super::tuning::{MAX_PAWR_TRAINS, MAX_RESPONSE_ADDRESSES, RESPONSES_IN_A_ROW, SAME_SUBEVENT_S};
use crate::ble::control::{CONTROL_LLID, Control, streams_of_control_address};
use crate::ble::{AccessAddress, Channel};
use crate::eviction::evict;
use crate::packet::Packet;
use crate::time::Time;

/// A train that an address may answer.
struct ResponseRoute {
    train: AccessAddress,
    /// How many packets in a row have fitted it.
    fits: u8,
    channel: Option<Channel>,
    last_heard: Time,
}

#[derive(Default)]
pub(super) struct LinkGroups {
    routes: HashMap<AccessAddress, ResponseRoute>,
    /// The trains that were last heard to have PAwR's subevents.
    pawr_trains: Vec<AccessAddress>,
}

impl LinkGroups {
    /// Takes a response address that a set-up gave.
    pub fn announce_responses(&mut self, address: AccessAddress, train: AccessAddress, time: Time) {
        self.insert(address, ResponseRoute { train, fits: RESPONSES_IN_A_ROW, channel: None, last_heard: time });
    }

    fn insert(&mut self, address: AccessAddress, route: ResponseRoute) {
        if self.routes.len() == MAX_RESPONSE_ADDRESSES {
            evict(&mut self.routes, MAX_RESPONSE_ADDRESSES / 2, |route| (route.fits, route.last_heard));
        }
        self.routes.insert(address, route);
    }

    pub fn note_pawr_train(&mut self, train: AccessAddress) {
        if !self.pawr_trains.contains(&train) {
            self.pawr_trains.truncate(MAX_PAWR_TRAINS - 1);
            self.pawr_trains.insert(0, train);
        }
    }

    /// Hands a packet to the links that it speaks for, and says whether there are any.
    pub fn route(&mut self, packet: &Packet, links: &mut LinkTable, receiver: &mut ReceiverState) -> bool {
        if links.get(packet.access_address).is_some_and(|link| link.locked_at.is_some()) {
            return false;
        }
        let is_routed = self.route_response(packet, links, receiver) || route_big_control(packet, links, receiver);
        if is_routed {
            links.disown(packet.access_address);
        }
        is_routed
    }

    fn route_response(&mut self, packet: &Packet, links: &mut LinkTable, receiver: &ReceiverState) -> bool {
        let address = packet.access_address;
        let answers = |train: &AccessAddress| {
            let lock = links.get(*train).and_then(|train| train.lock());
            lock.is_some_and(|lock| lock.response_place(packet, receiver).is_some())
        };
        match self.routes.get_mut(&address) {
            Some(route) if route.fits == RESPONSES_IN_A_ROW => route.last_heard = packet.time,
            // A subevent has many responses, which are all one coincidence if the first is.
            Some(route) if answers(&route.train) => {
                let is_new_subevent = route.channel.replace(packet.channel) != Some(packet.channel)
                    || packet.time.seconds_since(route.last_heard) > SAME_SUBEVENT_S;
                (route.fits, route.last_heard) = (route.fits + u8::from(is_new_subevent), packet.time);
            }
            _ => match self.pawr_trains.iter().copied().find(answers) {
                Some(train) => self.insert(
                    address,
                    ResponseRoute { train, fits: 1, channel: Some(packet.channel), last_heard: packet.time },
                ),
                None => _ = self.routes.remove(&address),
            },
        }
        let route = self.routes.get(&address).filter(|route| route.fits == RESPONSES_IN_A_ROW);
        let lock = route.and_then(|route| links.get_mut(route.train)?.lock_mut());
        lock.into_iter().for_each(|lock| lock.hear_response(packet, receiver));
        route.is_some()
    }
}

/// A stream never sends a control PDU itself, so one from a sibling's address is from the group's control address.
fn route_big_control(packet: &Packet, links: &mut LinkTable, receiver: &mut ReceiverState) -> bool {
    if packet.header().is_none_or(|header| header.llid() != CONTROL_LLID) {
        return false;
    }
    let is_stream = |address: AccessAddress| links.get(address).is_some_and(|link| link.kind() == Some(LinkKind::Bis));
    // A stream's damaged packet can have any LLID.
    if is_stream(packet.access_address) {
        return false;
    }
    let streams: Vec<AccessAddress> =
        streams_of_control_address(packet.access_address).filter(|&address| is_stream(address)).collect();
    if streams.is_empty() || is_damaged(packet) && links.get(packet.access_address).is_some() {
        return false;
    }
    if let Some(control) = Control::of_big(&packet.pdu).filter(|_| !is_damaged(packet)) {
        for &stream in &streams {
            links.get_mut(stream).into_iter().for_each(|link| link.hear_control(control, packet.time, receiver));
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_the_limits_the_newest_response_addresses_and_trains_are_held() {
        let (mut groups, last) = (LinkGroups::default(), 3 * MAX_RESPONSE_ADDRESSES as u32);
        for number in 0..=last {
            let address = AccessAddress::new(number);
            groups.announce_responses(address, address, Time::from_nanos(number.into()));
            groups.note_pawr_train(address);
            assert!(groups.routes.len() <= MAX_RESPONSE_ADDRESSES && groups.routes.contains_key(&address));
        }
        assert_eq!((groups.pawr_trains.len(), groups.pawr_trains[0]), (MAX_PAWR_TRAINS, AccessAddress::new(last)));
    }
}
