//! Packets that never overlap, each from a new transmitter, for measuring a receiver.

use std::time::Duration;

use rand::Rng;

use super::background::{LONGEST_LEGACY_PAYLOAD, advertisement};
use super::connection::LLID_DATA;
use super::control::DEVICE_ADDRESS_LEN;
use super::draw::{self, Draw, Seed};
use super::emission::{AirWindow, Emission, Emissions, RadioPlan, Transmitter, pdu};
use super::periodic::extended_advertisement;
use crate::ble::{AccessAddress, Channel, CrcInit, Header, Phy};
use crate::time::Time;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TrainPlan {
    pub count: u32,
    pub channel: Channel,
    pub phy: Phy,
    pub payload_len: Draw,
    /// A link's address gives data PDUs, the advertising one advertisements, and the test one test packets.
    pub address: AccessAddress,
    /// By default where the previous train ends.
    pub start: Option<Time>,
    /// The mean silence between packets. It is never less than half of this.
    pub gap: Duration,
    pub radio: RadioPlan,
}

impl Default for TrainPlan {
    fn default() -> Self {
        Self {
            count: 100,
            // 2440 MHz, next to the middle of the band.
            channel: Channel::data_modulo(17),
            phy: Phy::Le1M,
            payload_len: (LONGEST_LEGACY_PAYLOAD as f64).into(),
            address: AccessAddress::ADVERTISING,
            start: None,
            gap: Duration::from_micros(600),
            radio: RadioPlan::default(),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct PacketTrain {
    pub plan: TrainPlan,
    pub start: Time,
    pub seed: Seed,
}

impl PacketTrain {
    fn slot(&self) -> Duration {
        self.plan.phy.air_time(Header::MIN_LEN + self.plan.payload_len.largest() as usize) + self.plan.gap
    }

    pub fn end(&self) -> Time {
        self.start + self.slot() * self.plan.count
    }

    pub fn emissions(&self, view: AirWindow) -> Emissions<'_> {
        let slots = view.slots(self.start, self.slot().as_secs_f64());
        let count = if view.channels.contains(self.plan.channel) { self.plan.count } else { 0 };
        Box::new((slots.start..slots.end.min(count.into())).map(|slot| self.packet(slot as u32)))
    }

    fn packet(&self, slot: u32) -> Emission {
        let plan = &self.plan;
        let random = &mut self.seed.child(slot.into()).random();
        let time = self.start + self.slot() * slot + plan.gap.mul_f64(random.random_range(0.0..0.5));
        let sender = Transmitter::advertising(plan.phy, plan.channel, plan.radio.draw(random));
        let len = plan.payload_len.draw_whole(random) as usize;
        let payload = draw::bytes(random, len);
        let legacy_len = (DEVICE_ADDRESS_LEN..=LONGEST_LEGACY_PAYLOAD).contains(&len);
        if !plan.address.is_advertising() {
            let own = CrcInit::new(self.seed.random().random());
            let crc_init = if plan.address.is_test_mode() { CrcInit::ADVERTISING } else { own };
            Transmitter { address: plan.address, crc_init, ..sender }.send(time, pdu(LLID_DATA, &payload))
        } else if legacy_len && plan.phy == Phy::Le1M && !plan.channel.is_data() {
            sender.send(time, advertisement(payload))
        } else {
            sender.send(time, extended_advertisement(payload))
        }
    }
}
