//! From a plan to a link: every value drawn, and every change scheduled and announced.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::draw::{Random, Seed};
use super::link::{Epoch, SimulatedLink};
use super::plan::{ChangePlan, INTERVAL_UNIT, LinkPlan, draw_interval};
use super::{control, exchange, impossible};
use crate::ble::{AccessAddress, Channel, CrcInit};
use crate::error::Result;
use crate::time::Time;
use crate::track::LinkKind;

/// A change is announced at least this many of the peripheral's events before its instant.
const NOTICE_EVENTS: u64 = 6;

impl SimulatedLink {
    /// The link that `plan` asks for or, for a broadcast group, each of its streams.
    pub fn draw_group(plan: &LinkPlan, seed: Seed) -> Result<Vec<Self>> {
        let link = Self::draw(plan, seed)?;
        exchange::check_fit(&link)?;
        if plan.kind != LinkKind::Bis {
            return Ok(vec![link]);
        }
        Ok((1..=plan.streams).map(|number| link.broadcast_stream(number)).collect())
    }

    fn draw(plan: &LinkPlan, seed: Seed) -> Result<Self> {
        let random = &mut seed.named("parameters").random();
        let interval = draw_interval(&plan.interval_s, random);
        let phase = interval.mul_f64(random.random());
        let first = Epoch {
            first_event: plan.counter.draw_whole(random),
            first_anchor: plan.start.unwrap_or(Time::ZERO + phase),
            interval,
            map: plan.map.draw(plan.including, random),
            phy: plan.phys.choose(random).copied().unwrap_or_default(),
            subrate: plan.subrate,
        };
        let mut link = Self {
            plan: plan.clone(),
            seed,
            address: plan.address.unwrap_or_else(|| draw_address(plan, &mut seed.named("address").random())),
            crc_init: plan.crc_init.unwrap_or(CrcInit::new(random.random())),
            hop_increment: draw_hop_increment(plan, random)?,
            clock_ppm: plan.clock_ppm.draw(random),
            radios: [plan.radio.draw(random), plan.radio.draw(random)],
            payload_len: plan.payload_len.draw_whole(random) as usize,
            epochs: vec![first],
            end_event: u64::MAX,
            set_up: Vec::new(),
            announcements: BTreeMap::new(),
        };
        if let Some(channel) = plan.set_up_on {
            link.open_on(channel, random)?;
        }
        for change in &plan.changes {
            link.change(change, random);
        }
        Ok(link)
    }

    fn open_on(&mut self, channel: Channel, random: &mut Random) -> Result<()> {
        let (set_up, first_anchor) = control::set_up(self, channel, random)?;
        self.set_up = set_up;
        self.epochs[0] = Epoch { first_event: 0, first_anchor, ..self.epochs[0] };
        if self.plan.subrate > 1 {
            self.announcements.insert(0, control::subrate(self, &self.epochs[0]));
        }
        Ok(())
    }

    fn change(&mut self, change: &ChangePlan, random: &mut Random) {
        let old = self.epochs[self.epochs.len() - 1];
        let passed = (change.at.seconds_since(old.first_anchor) / self.period_s(&old)).ceil() as u64;
        let instant = old.first_event + passed.max(1);
        if change.end {
            self.end_event = self.end_event.min(instant);
            if change.announced {
                self.announcements.insert(self.last_attended(&old, instant - 1), control::TERMINATE.to_vec());
            }
            return;
        }
        let mut new = Epoch {
            first_event: instant,
            first_anchor: self.anchor(&old, instant),
            interval: change.interval_s.as_ref().map_or(old.interval, |plan| draw_interval(plan, random)),
            map: change.map.as_ref().map_or(old.map, |plan| plan.draw(self.plan.including, random)),
            phy: change.phy.unwrap_or(old.phy),
            subrate: change.subrate.unwrap_or(old.subrate),
        };
        let mut window_offset = Duration::ZERO;
        if new.interval != old.interval {
            window_offset = control::draw_window_offset(new.interval, random);
            let into_window = if control::is_usual(new.interval) { random.random() } else { 0.0 };
            new.first_anchor = new.first_anchor + window_offset + INTERVAL_UNIT.mul_f64(into_window);
        }
        self.epochs.push(new);
        for payload in control::updates(self, &old, &new, window_offset) {
            self.announce(&old, instant, if change.announced { payload } else { control::encrypted(&payload, random) });
        }
    }

    fn announce(&mut self, epoch: &Epoch, instant: u64, payload: Vec<u8>) {
        let stride = self.stride(epoch);
        let earliest = self.last_attended(epoch, instant.saturating_sub(NOTICE_EVENTS * stride));
        let mut events = (earliest..instant).step_by(stride as usize);
        if let Some(event) = events.find(|event| !self.announcements.contains_key(event)) {
            self.announcements.insert(event, payload);
        }
    }

    fn broadcast_stream(&self, number: u8) -> Self {
        let mut stream = self.clone();
        stream.seed = self.seed.named("stream").child(number.into());
        stream.address = stream_address(self.address, number);
        stream.crc_init = CrcInit::new(self.crc_init.value() & !0xFF | u32::from(number));
        for epoch in &mut stream.epochs {
            let earlier_subevents = u32::from(number - 1) * u32::from(self.plan.subevents);
            epoch.first_anchor = epoch.first_anchor + exchange::subevent_spacing(self, epoch) * earlier_subevents;
        }
        stream
    }
}

fn draw_hop_increment(plan: &LinkPlan, random: &mut Random) -> Result<Option<u8>> {
    let (hop_increment, by_chance) = (plan.hop_increment.draw_whole(random) as u8, random.random_bool(0.4));
    let possible = plan.kind == LinkKind::Connection && !plan.set_up_on.is_some_and(Channel::is_data);
    if plan.csa == Some(1) && !possible {
        return Err(impossible("streams, periodic advertising and AUX_CONNECT_REQ never use CSA#1", "use csa=2"));
    }
    Ok(plan.csa.map_or(possible && by_chance, |csa| csa == 1).then_some(hop_increment))
}

fn draw_address(plan: &LinkPlan, random: &mut Random) -> AccessAddress {
    loop {
        let address = AccessAddress::new(random.random());
        let streams_allowed = || (1..=plan.streams).all(|n| stream_address(address, n).is_allowed_for_link());
        if address.is_allowed_for_coded_link() && (plan.kind != LinkKind::Bis || streams_allowed()) {
            return address;
        }
    }
}

/// The address of a broadcast group's stream: the group's seed with a diversifier in its top bits.
fn stream_address(seed: AccessAddress, number: u8) -> AccessAddress {
    /// The bits of the address that each bit of the diversifier flips.
    const FLIPS: [u32; 7] = [0xFC00_0000, 0x0280_0000, 1 << 17, 1 << 18, 1 << 20, 1 << 21, 1 << 24];
    let diversifier = 35 * u32::from(number) + 42;
    let flips = FLIPS.iter().enumerate().filter(|(bit, _)| diversifier >> bit & 1 == 1);
    AccessAddress::new(flips.fold(seed.value(), |address, (_, flip)| address ^ flip))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stream_addresses_match_the_known_vector() {
        let addresses = [0, 1, 2, 3].map(|number| stream_address(AccessAddress::new(0x78E5_2493), number).value());
        assert_eq!(addresses, [0x7A41_2493, 0x85E3_2493, 0x79D5_2493, 0x8675_2493]);
    }
}
