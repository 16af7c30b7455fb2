//! The x⁷ + x⁴ + 1 scrambler over PDU and CRC.

use std::sync::LazyLock;

use super::{AccessAddress, Channel};

/// The sequence repeats after this many bits, and so after as many bytes.
const PERIOD: usize = 127;

static MASKS: LazyLock<[[u8; PERIOD]; Channel::COUNT]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        let mut state = 0x40 | index as u8;
        std::array::from_fn(|_| {
            (0..8).fold(0, |byte, position| {
                let bit = state & 1;
                state = (state >> 1) ^ (bit * 0x44);
                byte | bit << position
            })
        })
    })
});

/// The bytes that a packet on `channel` is XORed with.
pub fn mask(channel: Channel) -> impl Iterator<Item = u8> {
    MASKS[usize::from(channel.index())].iter().copied().cycle()
}

/// The same for a packet with this address. Test packets are not whitened.
pub fn mask_for(address: AccessAddress, channel: Channel) -> impl Iterator<Item = u8> {
    mask(channel).map(move |byte| if address.is_test_mode() { 0 } else { byte })
}

/// Whitens or de-whitens bytes that start at the header.
pub fn apply(channel: Channel, bytes: &mut [u8]) {
    for (byte, mask) in bytes.iter_mut().zip(mask(channel)) {
        *byte ^= mask;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_specification_sample() {
        let mut bytes = hex::decode("1605010203040545d0d2").unwrap();
        apply(Channel::new(16).unwrap(), &mut bytes);
        assert_eq!(hex::encode(bytes), "c69b5231dbbe9d4df419");
    }
}
