//! A packet buffer: an Ethernet frame, after a prefix of metadata that the parser reads first.

use netlr_p4::code::EXTRACT_BYTES;
use netlr_p4::ir::WORD;

/// Tofino includes the frame check sequence in a frame's length.
const FCS_BYTES: usize = 4;

const SPARE: usize = EXTRACT_BYTES as usize + WORD;

pub(crate) struct Packet {
    /// The buffer has [`SPARE`] bytes after `end`, so that any header can be read and written in
    /// whole words.
    buffer: Vec<u8>,
    prefix: usize,
    end: usize,
}

impl Packet {
    pub fn new(prefix: usize) -> Self {
        Self {
            buffer: vec![0; prefix + SPARE],
            prefix,
            end: prefix,
        }
    }

    /// Empties the frame, and makes room for one of up to `bytes`.
    #[inline]
    pub fn clear(&mut self, bytes: usize) {
        self.end = self.prefix;
        if self.buffer.len() < self.prefix + bytes + SPARE {
            self.buffer.resize(self.prefix + bytes + SPARE, 0);
        }
    }

    /// Returns the length of the prefix and the frame together.
    #[inline]
    pub fn len(&self) -> usize {
        self.end
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.end]
    }

    #[inline]
    pub fn frame(&self) -> &[u8] {
        &self.buffer[self.prefix..self.end]
    }

    /// Returns the frame's length as Tofino counts it, less `adjust` bytes.
    #[inline]
    pub fn wire_len(&self, adjust: u32) -> u64 {
        (self.end - self.prefix + FCS_BYTES).saturating_sub(adjust as usize) as u64
    }

    /// Adds bytes for the caller to write, and returns where they start.
    #[inline]
    pub fn grow(&mut self, bytes: usize) -> usize {
        self.end += bytes;
        self.end - bytes
    }

    /// Appends bytes, and returns the offset at which they start.
    #[inline]
    pub fn append(&mut self, bytes: &[u8]) -> usize {
        let start = self.grow(bytes.len());
        self.buffer[start..self.end].copy_from_slice(bytes);
        start
    }

    #[inline]
    pub fn window(&self, start: usize) -> Window<'_> {
        Window(
            self.buffer[start..]
                .first_chunk()
                .expect("the buffer has bytes to spare"),
        )
    }

    #[inline]
    pub fn set_word(&mut self, offset: usize, word: u64) {
        self.buffer[offset..offset + WORD].copy_from_slice(&word.to_be_bytes());
    }
}

/// The bytes that one `Extract` can read. The fixed size saves a bounds check for each word.
pub(crate) struct Window<'a>(&'a [u8; SPARE]);

impl Window<'_> {
    #[inline]
    pub fn word(&self, offset: u32) -> u64 {
        let bytes = self.0[(offset % EXTRACT_BYTES) as usize..].first_chunk();
        u64::from_be_bytes(*bytes.expect("a word follows any offset"))
    }
}
