//! Finds the start of LE 1M and LE 2M packets.

use hopcast_dsp::CorrelationPeak;
use hopcast_dsp::gfsk::SyncEstimate;

use super::body::PacketLead;
use super::{DecodeAttempt, Demodulated, STRONG_SNR};
use crate::ble::{AccessAddress, Header, Phy, frame, whitening};
use crate::packet::CrcStatus;

pub(super) const ADDRESS_BITS: usize = 32;
/// With CTEInfo.
pub(super) const HEADER_BITS: usize = 24;

/// Half the score of a clean preamble.
const PREAMBLE_THRESHOLD: f32 = 0.24;
/// Addresses often hold something like a preamble, so the first is not always the true one. By judgement.
const MOST_PREAMBLES: usize = 3;
/// A clean address scores 0.8, one at the limit of sensitivity 0.45, and noise 0.03.
const ADDRESS_THRESHOLD: f32 = 0.25;
/// Matches that are read, the best first. By judgement.
const MOST_ADDRESS_PEAKS: usize = 2;
/// Below this Eb/N0, 3 dB, an address has too many errors to be believed.
const LEAST_SOUGHT_EB_N0: f32 = 2.0;

/// Below this SNR of a lock, 2 dB, the symbols are not the ones that were sent, or nothing after them could be read.
const LEAST_SNR: f32 = 1.5;

/// Wrong bits in a freely read address that are worth trying a known one for, and that are believed without a good CRC.
/// By judgement.
pub(super) const MOST_ERRORS_TRIED: u32 = 5;
const MOST_ERRORS_BELIEVED: u32 = 2;

/// One way to split freely read symbols into preamble, address and header.
#[derive(Clone, Copy)]
struct Framing {
    position: f64,
    word: AccessAddress,
    known: AccessAddress,
    errors: u32,
    /// How far the end that its header claims is from the burst's, if it could be a new link.
    misfit_s: Option<f64>,
}

impl DecodeAttempt<'_> {
    pub(super) fn read_blind(&mut self, phy: Phy) {
        let (preamble, (first, positions)) = (preamble_symbols(phy), self.window.starts());
        let mut peaks = std::mem::take(&mut self.tools.peaks);
        self.tools.correlator.load(self.signal, first, positions, preamble);
        self.tools.correlator.correlate_alternation(preamble);
        peaks.clear();
        peaks.extend(self.tools.correlator.peaks(PREAMBLE_THRESHOLD));
        let mut rest = &peaks[..];
        for _ in 0..MOST_PREAMBLES {
            // A preamble peaks at every symbol as it slides into the window, and most when it fills it.
            let Some(opening) = rest.first().filter(|_| !self.is_done()) else { break };
            let group = rest.iter().take_while(|peak| peak.position < opening.position + 1.3 * preamble as f64);
            let best = *group.max_by(|a, b| a.score.abs().total_cmp(&b.score.abs())).unwrap_or(opening);
            self.read_from_preamble(phy, best);
            rest = &rest[rest.partition_point(|peak| peak.position < best.position + 0.7 * preamble as f64)..];
        }
        self.tools.peaks = peaks;
    }

    pub(super) fn seek_known(&mut self, phy: Phy) {
        let mut peaks = self.known_peaks(phy).into_iter();
        let reading = peaks.find_map(|(peak, address)| self.read_address_at(phy, address, peak.position, None));
        self.readings.extend(reading);
    }

    /// The best matches of the known addresses, the best first.
    pub(super) fn known_peaks(&mut self, phy: Phy) -> Vec<(CorrelationPeak, AccessAddress)> {
        let ((first, mut positions), correlator) = (self.window.starts(), &mut self.tools.correlator);
        let eb_n0 = self.window.snr_in(phy.symbol_rate_hz());
        if eb_n0 < LEAST_SOUGHT_EB_N0 {
            return Vec::new();
        } else if eb_n0 > STRONG_SNR {
            // Its onset is sharp, and a carrier in front of it is measured.
            positions /= 2;
        }
        correlator.load(self.signal, first, positions, phy.lead_symbols());
        let mut found: Vec<(CorrelationPeak, AccessAddress)> = Vec::new();
        for (address, template) in self.known_addresses.templates(phy) {
            correlator.correlate(template);
            found.extend(correlator.peaks(ADDRESS_THRESHOLD).map(|peak| (peak, address)));
        }
        found.sort_by(|(a, _), (b, _)| b.score.total_cmp(&a.score));
        found.truncate(MOST_ADDRESS_PEAKS);
        found
    }

    fn read_from_preamble(&mut self, phy: Phy, peak: CorrelationPeak) {
        let mut framings = self.framings(phy, peak);
        if let Some(best) = framings.iter().min_by_key(|framing| framing.errors)
            && best.errors <= MOST_ERRORS_TRIED
            && let Some(reading) = self.read_address_at(phy, best.known, best.position, Some(best.errors))
            && !self.known_addresses.is_from_sibling(&reading.packet, best.word)
        {
            return self.readings.push(reading);
        }
        framings.retain(|framing| framing.misfit_s.is_some() && framing.errors > 0);
        framings.sort_by(|a, b| a.misfit_s.partial_cmp(&b.misfit_s).unwrap_or(std::cmp::Ordering::Equal));
        for framing in framings {
            let reading = self.read_address_at(phy, framing.word, framing.position, Some(0));
            self.readings.extend(reading);
        }
    }

    /// Locks on the alternation at `peak`, leaves its symbols in the tools, and starts the demodulator after it.
    pub(super) fn start_after_preamble(&mut self, phy: Phy, peak: CorrelationPeak) -> Option<SyncEstimate> {
        let (preamble, tools) = (preamble_symbols(phy), &mut *self.tools);
        let symbols = &mut tools.symbols;
        symbols.clear();
        symbols.extend((0..preamble).map(|symbol| u8::from((symbol % 2 == 0) == (peak.score > 0.0))));
        let frequency = tools.correlator.offset_of_alternation(peak.position, preamble);
        let lock = tools.synchronizer.lock(self.signal, symbols, (peak.position, frequency), LEAST_SNR);
        let lock = lock.filter(|lock| lock.frequency().abs() < 1.25 * self.window.largest_offset())?;
        tools.demodulator.start(lock, symbols, 1.0);
        Some(lock)
    }

    /// Reads on from a preamble. Its alternation runs into the address, so where it ends is open.
    fn framings(&mut self, phy: Phy, peak: CorrelationPeak) -> Vec<Framing> {
        let Some(lock) = self.start_after_preamble(phy, peak) else { return Vec::new() };
        let (preamble, tools) = (preamble_symbols(phy), &mut *self.tools);
        let symbols = &mut tools.symbols;
        let mut read = |bits: usize, symbols: &mut Vec<u8>| {
            tools.demodulator.read(self.signal, &tools.codes.plain, bits);
            symbols.truncate(preamble);
            symbols.extend_from_slice(tools.demodulator.bits());
        };
        let usual_last = preamble + preamble / 2;
        read(usual_last - preamble + ADDRESS_BITS + HEADER_BITS, symbols);
        // Some transmitters send twice the preamble that they need to.
        let alternating = 1 + symbols.windows(2).take_while(|pair| pair[0] != pair[1]).count();
        let last = usual_last.max(alternating - 1);
        read(last - usual_last, symbols);

        let align = |at: usize| {
            let (word, position) = (word_of(&symbols[at..]), lock.position(at as isize - preamble as isize));
            let (known, errors) = self.known_addresses.nearest(word);
            let misfit_s = (at < alternating && word.is_possible_for_link()).then(|| {
                let mut header =
                    frame::bytes(&symbols[at + ADDRESS_BITS..]).zip(whitening::mask(self.window.channel()));
                let header: [u8; 3] = std::array::from_fn(|_| header.next().map_or(0, |(a, b)| a ^ b));
                let header = Header::of_opening(word, &header)?;
                self.window.overrun_of_opening(position, phy, header)
            });
            Framing { position, word, known, errors, misfit_s: misfit_s.flatten().map(f64::abs) }
        };
        (preamble / 4..=last).map(align).collect()
    }

    /// Locks on preamble and address near `position`, and reads the packet. `errors` is how far a
    /// free reading of the address was from it, if one was made.
    pub(super) fn read_address_at(
        &mut self,
        phy: Phy,
        address: AccessAddress,
        position: f64,
        errors: Option<u32>,
    ) -> Option<Demodulated> {
        let (lead, synchronizer) = (frame::lead(phy, address), &mut self.tools.synchronizer);
        let frequency = synchronizer.estimate_cfo(self.signal, &lead, position, self.window.largest_offset());
        let lock = synchronizer.lock(self.signal, &lead, (position, frequency), LEAST_SNR)?;
        let reading = self.read_packet(lock, PacketLead::Uncoded(phy, address, &lead))?;
        let is_believed = reading.packet.crc == CrcStatus::Ok
            || errors.is_some_and(|errors| errors <= MOST_ERRORS_BELIEVED)
            || self.read_freely(lock, &lead[..preamble_symbols(phy)]).distance(address) <= MOST_ERRORS_BELIEVED;
        is_believed.then_some(reading)
    }

    /// The address after a preamble, assuming nothing of it.
    fn read_freely(&mut self, lock: SyncEstimate, preamble: &[u8]) -> AccessAddress {
        let tools = &mut *self.tools;
        tools.demodulator.start(lock, preamble, 1.0);
        tools.demodulator.read(self.signal, &tools.codes.plain, ADDRESS_BITS + 8);
        word_of(tools.demodulator.bits())
    }
}

pub(super) fn preamble_symbols(phy: Phy) -> usize {
    phy.lead_symbols() - ADDRESS_BITS
}

/// The address that the first 32 of `bits` spell.
pub(super) fn word_of(bits: &[u8]) -> AccessAddress {
    AccessAddress::new(bits[..ADDRESS_BITS].iter().rev().fold(0, |word, &bit| word << 1 | u32::from(bit)))
}
