//! Reads a strong LE 1M or LE 2M packet that opens its burst, by differential detection. Most packets are such.

use hopcast_dsp::gfsk::DifferentialDetector;

use super::uncoded::{ADDRESS_BITS, HEADER_BITS, MOST_ERRORS_TRIED, preamble_symbols};
use super::{DecodeAttempt, Demodulated, STRONG_SNR};
use crate::ble::{AccessAddress, Channel, Header, Phy, crc, whitening};
use crate::packet::CrcStatus;

/// A clean preamble scores 0.47, and one at 13 dB over 0.35.
const PREAMBLE_THRESHOLD: f32 = 0.3;
/// Below this Eb/N0, 11 dB, differential detection spoils most packets.
const LEAST_EB_N0: f32 = 12.0;
/// Blocks of a packet with a good CRC count towards its time from this SNR on. By judgement.
const LEAST_TIMING_SNR: f32 = 4.0;

impl DecodeAttempt<'_> {
    /// Says whether it found an address.
    pub(super) fn read_differentially(&mut self, phy: Phy) -> bool {
        let Some(origin) = self.start_on_preamble(phy) else { return false };
        let (preamble, detector) = (preamble_symbols(phy), &self.tools.differential);
        // The alternation runs into the address, so where the preamble ends is open.
        let (first, opening) = (preamble / 4, detector.word_at(preamble / 4));
        let last = (first + (opening ^ opening >> 1).trailing_ones() as usize).min(2 * preamble);
        let word = |at: usize| AccessAddress::new(detector.word_at(at) as u32);
        let ((mut known, mut errors), mut at) = ((word(preamble), u32::MAX), preamble);
        for next in (preamble..=last.max(preamble + preamble / 2)).chain(first..preamble) {
            let nearest = self.known_addresses.nearest(word(next));
            if nearest.1 < errors {
                ((known, errors), at) = (nearest, next);
            }
            if errors == 0 {
                break;
            }
        }
        let position_of = |at: usize| origin + 2.0 * (at as f64 - preamble as f64);
        let fits_burst = |&at: &usize| {
            let header = header_at(detector, at, word(at), self.window.channel());
            header.and_then(|header| self.window.overrun_of_opening(position_of(at), phy, header)).is_some()
        };
        let reading = if errors == 0 {
            self.read_sliced(phy, known, at).or_else(|| self.read_address_at(phy, known, position_of(at), Some(0)))
        } else if errors <= MOST_ERRORS_TRIED / 2 {
            let word = word(at);
            let reading = self.read_address_at(phy, known, position_of(at), Some(errors));
            reading.filter(|reading| !self.known_addresses.is_from_sibling(&reading.packet, word))
        } else {
            let mut framings = (first..=last).filter(fits_burst);
            let only = framings.next().filter(|&at| at + 2 >= preamble && framings.next().is_none());
            only.map(|at| (word(at), at)).and_then(|(word, at)| self.read_sliced(phy, word, at))
        };
        self.readings.extend(reading);
        !self.readings.is_empty()
    }

    /// Reads from the best preamble to the end of any header that may follow it, and gives its position.
    fn start_on_preamble(&mut self, phy: Phy) -> Option<f64> {
        if self.window.snr_in(phy.symbol_rate_hz()) < LEAST_EB_N0 {
            return None;
        }
        let (preamble, (first, positions), tools) = (preamble_symbols(phy), self.window.starts(), &mut *self.tools);
        tools.correlator.load(self.signal, first, positions, preamble);
        tools.correlator.correlate_alternation(preamble);
        let peak = tools.correlator.first_full_peak(PREAMBLE_THRESHOLD)?;
        let position = tools.correlator.timing_of_alternation(peak.position, preamble);
        let frequency = tools.correlator.offset_of_alternation(peak.position, preamble);
        if !position.is_finite() || frequency.abs() > self.window.largest_offset() {
            return None;
        }
        tools.differential.start(position, frequency);
        tools.differential.read_to(self.signal, 2 * preamble + ADDRESS_BITS + HEADER_BITS - 1);
        Some(position)
    }

    /// The packet whose address starts at symbol `at`, if it is sound.
    fn read_sliced(&mut self, phy: Phy, address: AccessAddress, at: usize) -> Option<Demodulated> {
        let (channel, detector) = (self.window.channel(), &mut self.tools.differential);
        let len = header_at(detector, at, address, channel)?.pdu_len() + crc::LEN;
        let (crc_init, origin) = (self.known_addresses.crc_init(address), at as isize - preamble_symbols(phy) as isize);
        let end = at + ADDRESS_BITS + 8 * len;
        // A damaged length must not make it read on for milliseconds.
        if 2.0 * end as f64 > self.window.limit().min(2.0 * self.window.end()) {
            return None;
        }
        detector.read_to(self.signal, end);
        let bytes: Vec<u8> = bytes_at(detector, at, address, channel).take(len).collect();
        let (pdu, crc) = bytes.split_last_chunk()?;
        if crc_init.is_some_and(|crc_init| crc_init.crc(pdu) != *crc) {
            return None;
        }
        let least_snr = if crc_init.is_some() { LEAST_TIMING_SNR } else { STRONG_SNR };
        let lock = detector.measure(self.signal, origin.max(0) as usize..end, origin, least_snr)?;
        let mut packet = self.window.packet(phy, address, &lock)?;
        packet.set_body(bytes, crc_init);
        let reading = Demodulated { is_known: packet.crc == CrcStatus::Ok, packet, lock };
        (reading.is_known || reading.is_sound() && self.is_evidence(&reading)).then_some(reading)
    }
}

/// The de-whitened bytes after the address that starts at symbol `at`.
fn bytes_at(
    detector: &DifferentialDetector,
    at: usize,
    address: AccessAddress,
    channel: Channel,
) -> impl Iterator<Item = u8> {
    let bytes = (at + ADDRESS_BITS..).step_by(8).map(|at| detector.word_at(at) as u8);
    bytes.zip(whitening::mask_for(address, channel)).map(|(byte, mask)| byte ^ mask)
}

fn header_at(detector: &DifferentialDetector, at: usize, address: AccessAddress, channel: Channel) -> Option<Header> {
    let mut bytes = bytes_at(detector, at, address, channel);
    Header::of_opening(address, &[bytes.next()?, bytes.next()?, bytes.next()?])
}
