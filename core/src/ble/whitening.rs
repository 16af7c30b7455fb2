//! The x⁷ + x⁴ + 1 scrambler over PDU and CRC.

use super::Channel;

/// The bytes that a packet on `channel` is XORed with.
pub fn mask(channel: Channel) -> impl Iterator<Item = u8> {
    let mut state = 0x40 | channel.index();
    std::iter::repeat_with(move || {
        (0..8).fold(0, |byte, position| {
            let bit = state & 1;
            state = (state >> 1) ^ (bit * 0x44);
            byte | bit << position
        })
    })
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
