//! Fields of any width, packed as the link layer does: least significant bit first.

#[derive(Default)]
pub(super) struct BitWriter {
    bytes: Vec<u8>,
    len: usize,
}

impl BitWriter {
    /// Appends the low `bits` of `value`.
    pub fn put(mut self, value: impl Into<u64>, bits: u32) -> Self {
        let value = value.into();
        self.bytes.resize((self.len + bits as usize).div_ceil(8), 0);
        for bit in 0..bits {
            self.bytes[self.len / 8] |= ((value >> bit & 1) as u8) << (self.len % 8);
            self.len += 1;
        }
        self
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}
