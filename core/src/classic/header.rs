//! The packet header: ten bits of fields and eight of HEC, whitened, and each sent three times.

use std::time::Duration;

use super::hopping::PiconetClock;

const FIELD_BITS: usize = 10;
const HEADER_BITS: usize = FIELD_BITS + 8;
/// On the air.
pub const CODED_HEADER_BITS: usize = 3 * HEADER_BITS;

/// D⁸ + D⁷ + D⁵ + D² + D + 1, less its highest term.
const HEC_POLYNOMIAL: u8 = 0b1010_0111;

/// With more triples than this that disagree, one of them may well have two errors. Chosen by judgement.
const MOST_SPLIT_VOTES: usize = 5;

/// LT_ADDR in bits 0 to 2, TYPE in 3 to 6, then FLOW, ARQN and SEQN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BasebandHeader(u16);

/// The 18 bits of a header as they were sent. With the clock they give the UAP, so they cannot be printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct WhitenedHeader(u32);

impl BasebandHeader {
    /// From its fields. `flags` has FLOW, ARQN and SEQN, from bit 0.
    pub fn new(lt_addr: u8, packet_type: u8, flags: u8) -> Self {
        Self(u16::from(lt_addr & 7) | u16::from(packet_type & 15) << 3 | u16::from(flags & 7) << 7)
    }

    /// The shortest and the longest packet of its TYPE, on any transport and at any rate.
    pub(crate) fn durations(self) -> std::ops::RangeInclusive<Duration> {
        let (shortest, longest) = match self.0 >> 3 & 15 {
            0..=1 => (126, 126),
            2..=9 => (150, 392),
            10..=13 => (150, 1628),
            _ => (150, 2878),
        };
        Duration::from_micros(shortest)..=Duration::from_micros(longest)
    }

    fn hec(self, uap: u8) -> u8 {
        let shift_in = |register: u8, bit| register << 1 ^ ((register >> 7 ^ self.bit(bit)) * HEC_POLYNOMIAL);
        (0..FIELD_BITS).fold(uap, shift_in).reverse_bits()
    }

    /// Runs the HEC's register backwards, to the UAP that it must have started from.
    fn uap(self, hec: u8) -> u8 {
        (0..FIELD_BITS).rev().fold(hec.reverse_bits(), |register, bit| {
            let feedback = register & 1;
            (register ^ (feedback * HEC_POLYNOMIAL)) >> 1 | (feedback ^ self.bit(bit)) << 7
        })
    }

    fn bit(self, number: usize) -> u8 {
        (self.0 >> number & 1) as u8
    }

    /// As a piconet with this upper address part sends it at `clock`.
    pub fn whiten(self, uap: u8, clock: PiconetClock) -> WhitenedHeader {
        WhitenedHeader((u32::from(self.0) | u32::from(self.hec(uap)) << FIELD_BITS) ^ whitening(clock))
    }
}

impl WhitenedHeader {
    /// The header, and the UAP for which its HEC holds, if it was sent at `clock`. Every clock gives some answer.
    pub(crate) fn unwhiten(self, clock: PiconetClock) -> (BasebandHeader, u8) {
        let bits = self.0 ^ whitening(clock);
        let header = BasebandHeader((bits % (1 << FIELD_BITS)) as u16);
        (header, header.uap((bits >> FIELD_BITS) as u8))
    }

    /// Its [`CODED_HEADER_BITS`].
    pub fn coded(self) -> u64 {
        (0..HEADER_BITS).map(|bit| (u64::from(self.0 >> bit & 1) * 0b111) << (3 * bit)).sum()
    }

    /// By a majority of each three `symbols`. `None` if they are too damaged.
    pub(crate) fn decode(symbols: &[u8]) -> Option<Self> {
        let votes = symbols.get(..CODED_HEADER_BITS)?.chunks(3).map(|triple| triple.iter().sum::<u8>());
        let bits = votes.clone().rev().fold(0, |bits, ones| bits << 1 | u32::from(ones >= 2));
        (votes.filter(|ones| ones % 3 != 0).count() <= MOST_SPLIT_VOTES).then_some(Self(bits))
    }
}

/// The first 18 bits of D⁷ + D⁴ + 1, started from a one and CLK6..1.
fn whitening(clock: PiconetClock) -> u32 {
    let registers = std::iter::successors(Some(64 + clock.slots() % 64), |register| {
        Some(if register & 64 == 0 { register << 1 } else { register << 1 ^ 0b1001_0001 })
    });
    registers.zip(0..HEADER_BITS).map(|(register, bit)| register >> 6 << bit).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn symbols(coded: u64) -> Vec<u8> {
        (0..CODED_HEADER_BITS).map(|bit| (coded >> bit & 1) as u8).collect()
    }

    #[test]
    fn gives_the_specifications_sample_hecs() {
        let fields = [0x123, 0x124, 0x125, 0x126, 0x127, 0x11b, 0x11c, 0x11d, 0x11e, 0x11f].map(BasebandHeader);
        assert_eq!(fields.map(|header| header.hec(0)), [0xe1, 0x32, 0x5a, 0xe2, 0x8a, 0x9e, 0x4d, 0x25, 0x9d, 0xf5]);
        assert_eq!(fields.map(|header| header.hec(0x47)), [0x06, 0xd5, 0xbd, 0x05, 0x6d, 0x79, 0xaa, 0xc2, 0x7a, 0x12]);
    }

    #[test]
    fn gives_the_specifications_sample_header() {
        let clock = PiconetClock::from_slots(0);
        let plain = WhitenedHeader(BasebandHeader::new(3, 4, 2).whiten(0x47, clock).0 ^ whitening(clock));
        let triples: String = format!("{:018o}", plain.coded()).chars().rev().collect();
        assert_eq!(triples, "770007007007700000");
    }

    #[test]
    fn whitening_from_all_ones_is_the_specifications_sample_sequence() {
        let bits = whitening(PiconetClock::from_slots(63));
        assert_eq!(format!("{bits:018b}").chars().rev().collect::<String>(), "111000111011000101");
    }

    #[test]
    fn the_right_clock_gives_the_fields_and_the_uap_back() {
        for (uap, slots) in (0..=255).zip((0..).step_by(7)) {
            let (header, clock) = (BasebandHeader(slots as u16 % 1024), PiconetClock::from_slots(slots));
            assert_eq!(header.whiten(uap, clock).unwhiten(clock), (header, uap));
        }
    }

    #[test]
    fn outvotes_single_errors_and_gives_up_on_many() {
        let sent = WhitenedHeader(0x2_5a3c);
        assert!(WhitenedHeader::decode(&symbols(sent.coded() ^ 0o4_0102_0001)) == Some(sent));
        assert!(WhitenedHeader::decode(&symbols(sent.coded() ^ 0o111_111)).is_none());
        assert!(WhitenedHeader::decode(&[0; 53]).is_none());
    }
}
