//! From a lock to the end of the packet, on any PHY.

use std::ops::RangeInclusive;

use hopcast_dsp::gfsk::SyncEstimate;

use super::{DecodeAttempt, Demodulated, list};
use crate::ble::{AccessAddress, Header, Phy, coded, crc, frame, whitening};
use crate::packet::{CrcStatus, Packet};

/// Factors on the carrier loop's bandwidth, tried in turn while the CRC fails: the usual, for a steady transmitter, and
/// for a drifting one. By judgement.
const AGILITIES: [f32; 3] = [1.0, 0.55, 1.8];

/// The specification's 0.45 to 0.55, and room for error. Bluetooth BR has 0.32.
const INDICES: RangeInclusive<f32> = 0.38..=0.64;

const SHORTEST_BODY_BITS: usize = 8 * (Header::MIN_LEN + crc::LEN);
/// Bits read between looks at whether the signal is still there. By judgement.
const STRIDE_BITS: usize = 96;

/// What is known of a packet before it is read.
#[derive(Clone, Copy)]
pub(super) enum PacketLead<'a> {
    /// Its preamble and address, as these symbols.
    Uncoded(Phy, AccessAddress, &'a [u8]),
    /// Only its preamble.
    Coded,
}

impl DecodeAttempt<'_> {
    /// `None` unless the address is known, or the packet is fit to be evidence for a new one.
    pub(super) fn read_packet(&mut self, lock: SyncEstimate, lead: PacketLead) -> Option<Demodulated> {
        let first = self.read_once(lock, lead, AGILITIES[0])?;
        if !first.is_known {
            return self.is_evidence(&first).then_some(first);
        }
        if first.packet.crc == CrcStatus::Bad && !self.tools.demodulator.was_disturbed() {
            let mut retries = AGILITIES[1..].iter().filter_map(|&agility| self.read_once(lock, lead, agility));
            if let Some(good) = retries.find(|reading| reading.packet.crc == CrcStatus::Ok) {
                return Some(good);
            }
        }
        (first.packet.crc == CrcStatus::Ok || INDICES.contains(&first.lock.index())).then_some(first)
    }

    pub(super) fn is_evidence(&self, Demodulated { packet, lock, .. }: &Demodulated) -> bool {
        packet.access_address.is_possible_for_link()
            && INDICES.contains(&lock.index())
            && self.window.overrun(lock.position(0), packet.air_time().as_secs_f64()).is_some()
    }

    fn read_once(&mut self, lock: SyncEstimate, lead: PacketLead, agility: f32) -> Option<Demodulated> {
        let (phy, address, is_corrected) = match lead {
            PacketLead::Uncoded(phy, address, symbols) => {
                self.tools.demodulator.start(lock, symbols, agility);
                (phy, address, false)
            }
            PacketLead::Coded => self.read_first_block(lock, agility)?,
        };
        let (bytes, has_vanished) = self.read_body(phy, address, &lock);
        let lock = self.tools.demodulator.finish()?;
        let (mut packet, crc_init) = (self.window.packet(phy, address, &lock)?, self.known_addresses.crc_init(address));
        packet.set_body(bytes, crc_init);
        if has_vanished {
            packet.crc = CrcStatus::Bad;
        } else if packet.crc == CrcStatus::Bad && phy == Phy::CodedS8 {
            packet = self.repaired(&packet, &lock).unwrap_or(packet);
        }
        // Only the CRC can show that an address with errors was the known one.
        (packet.crc == CrcStatus::Ok || !is_corrected).then_some(Demodulated {
            packet,
            lock,
            is_known: crc_init.is_some(),
        })
    }

    /// The S=8 packet that was just read, if a nearly as likely path through the code has a good CRC.
    fn repaired(&self, damaged: &Packet, lock: &SyncEstimate) -> Option<Packet> {
        let soft_values = self.tools.demodulator.pattern_soft_values(lock.index());
        list::likeliest(soft_values.get(2 * coded::FIRST_BLOCK_BITS..)?).find_map(|bits| {
            let (mut packet, mask) = (damaged.clone(), whitening::mask_for(damaged.access_address, damaged.channel));
            packet.set_body(frame::bytes(&bits).zip(mask).map(|(byte, mask)| byte ^ mask).collect(), damaged.crc_init);
            (packet.crc == CrcStatus::Ok).then_some(packet)
        })
    }

    /// The PDU and CRC, or what there is of them, and whether the signal ended before they did.
    fn read_body(&mut self, phy: Phy, address: AccessAddress, lock: &SyncEstimate) -> (Vec<u8>, bool) {
        let (demodulator, code) = (&mut self.tools.demodulator, self.tools.codes.of(phy));
        let (start, channel) = (demodulator.bits().len(), self.window.channel());
        let bytes =
            |bits: &[u8]| frame::bytes(bits).zip(whitening::mask_for(address, channel)).map(|(a, b)| a ^ b).collect();
        let bits_until = |position: f64| {
            let symbols = (position - lock.position(phy.lead_symbols() as isize)) / 2.0;
            (symbols / phy.symbols_per_bit() as f64).round() as usize
        };
        let (available, on_air) = (bits_until(self.window.limit()), bits_until(self.window.end()));

        let mut done = SHORTEST_BODY_BITS.min(available);
        demodulator.read(self.signal, code, done);
        let opening: Vec<u8> = bytes(&demodulator.bits()[start..]);
        let body_bits = Header::of_opening(address, &opening)
            .map_or(SHORTEST_BODY_BITS, |header| 8 * (header.pdu_len() + crc::LEN));
        let wanted = body_bits + if phy.is_coded() { coded::TERMINATION_BITS } else { 0 };
        while done < wanted.min(available) {
            if done > on_air && demodulator.has_lost_signal() {
                return (bytes(&demodulator.bits()[start..start + on_air.max(SHORTEST_BODY_BITS)]), true);
            }
            let left = wanted.min(available) - done;
            let now = if left < 2 * STRIDE_BITS { left } else { STRIDE_BITS };
            demodulator.read(self.signal, code, now);
            done += now;
        }
        if phy.is_coded() && done == wanted {
            demodulator.terminate(code);
        }
        (bytes(&demodulator.bits()[start..start + done.min(body_bits)]), false)
    }
}
