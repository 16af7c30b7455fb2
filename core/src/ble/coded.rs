//! LE Coded: its preamble, convolutional code and pattern mapper.

/// Sent ten times.
const PREAMBLE_PATTERN: [u8; 8] = [0, 0, 1, 1, 1, 1, 0, 0];
pub(crate) const PREAMBLE_SYMBOLS: usize = 80;
/// The zeros that return the encoder to its first state.
pub(crate) const TERMINATION_BITS: usize = 3;
/// Access address, coding indicator and termination.
pub(crate) const FIRST_BLOCK_BITS: usize = 32 + 2 + TERMINATION_BITS;
pub(crate) const FIRST_BLOCK_SYMBOLS: usize = 8 * FIRST_BLOCK_BITS;

pub(crate) fn preamble() -> impl Iterator<Item = u8> {
    PREAMBLE_PATTERN.into_iter().cycle().take(PREAMBLE_SYMBOLS)
}

/// The two coded bits for a register that holds the newest bit in bit 0 and three older ones above it.
pub(crate) fn coded_pair(register: u8) -> [u8; 2] {
    [0b1111, 0b1101].map(|generator: u8| ((register & generator).count_ones() & 1) as u8)
}

/// The symbols that stand for one coded bit.
pub fn pattern(coded_bit: u8, symbols_per_bit: usize) -> &'static [u8] {
    match (symbols_per_bit, coded_bit) {
        (2, 0) => &[0],
        (2, _) => &[1],
        (_, 0) => &[0, 0, 1, 1],
        _ => &[1, 1, 0, 0],
    }
}

/// The symbols of one terminated FEC block.
pub fn encode(bits: impl Iterator<Item = u8>, symbols_per_bit: usize) -> impl Iterator<Item = u8> {
    bits.chain([0; TERMINATION_BITS])
        .scan(0, |register, bit| {
            *register = (*register << 1 | bit) & 0x0F;
            Some(coded_pair(*register))
        })
        .flatten()
        .flat_map(move |coded_bit| pattern(coded_bit, symbols_per_bit).iter().copied())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodes_the_advertising_address() {
        let bits = (0..34).map(|position| (0x1_8E89_BED6_u64 >> position & 1) as u8);
        let coded: String = encode(bits, 2).map(|bit| char::from(b'0' + bit)).collect();
        assert_eq!(coded[..32], *"00110101110100100111101001011011");
        assert_eq!(coded[32..], *"100100001011111110001010100011110101001100");
    }
}
