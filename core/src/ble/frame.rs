//! A packet as the symbols that go on the air.

use super::{AccessAddress, Channel, CrcInit, Header, Phy, coded, whitening};

/// The bits of `bytes` in the order of transmission, one a byte.
pub fn bits(bytes: &[u8]) -> impl Iterator<Item = u8> + '_ {
    bytes.iter().flat_map(|byte| (0..8).map(move |position| byte >> position & 1))
}

/// The inverse of [`bits`]. An incomplete last byte is dropped.
pub fn bytes(bits: &[u8]) -> impl Iterator<Item = u8> + '_ {
    bits.chunks_exact(8).map(|bits| bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit))
}

/// The symbols in front of the PDU.
pub fn lead(phy: Phy, address: AccessAddress) -> Vec<u8> {
    let address = address.value().to_le_bytes();
    if phy.is_coded() {
        let coding_indicator = [u8::from(phy == Phy::CodedS2), 0];
        coded::preamble().chain(coded::encode(bits(&address).chain(coding_indicator), 8)).collect()
    } else {
        let first = address[0] & 1;
        let preamble = [first, first ^ 1].into_iter().cycle().take(phy.lead_symbols() - 32);
        preamble.chain(bits(&address)).collect()
    }
}

/// Everything that decides a packet's symbols.
pub struct Frame<'a> {
    pub phy: Phy,
    pub channel: Channel,
    pub address: AccessAddress,
    pub crc_init: CrcInit,
    pub pdu: &'a [u8],
}

impl Frame<'_> {
    /// Every symbol, 0 or 1, from the preamble to the end of any constant tone.
    pub fn symbols(&self) -> Vec<u8> {
        let mut body = [self.pdu, &self.crc_init.crc(self.pdu)].concat();
        body.iter_mut().zip(whitening::mask_for(self.address, self.channel)).for_each(|(byte, mask)| *byte ^= mask);
        let mut symbols = lead(self.phy, self.address);
        if self.phy.is_coded() {
            symbols.extend(coded::encode(bits(&body), self.phy.symbols_per_bit()));
        } else {
            symbols.extend(bits(&body));
            let tone = Header::parse(self.address, self.pdu).map(Header::tone).unwrap_or_default();
            let tone_symbols = (tone.as_secs_f64() * self.phy.symbol_rate_hz()).round() as usize;
            symbols.extend(std::iter::repeat_n(1, tone_symbols));
        }
        symbols
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(phy: Phy) -> Vec<u8> {
        let pdu = hex::decode("4209a6a5a4a3a2c1010203").unwrap();
        let channel = Channel::new(38).unwrap();
        Frame { phy, channel, address: AccessAddress::ADVERTISING, crc_init: CrcInit::ADVERTISING, pdu: &pdu }.symbols()
    }

    #[test]
    fn matches_the_specification_sample() {
        let air: Vec<u8> = bytes(&sample(Phy::Le1M)).collect();
        assert_eq!(hex::encode(air), "aad6be898e94cce285fd7d434e1aa7acefcfa5");
    }

    #[test]
    fn every_phy_sends_as_many_symbols_as_its_air_time_counts() {
        for phy in Phy::ALL {
            assert_eq!(sample(phy).len(), phy.symbols(11), "{phy}");
        }
    }
}
