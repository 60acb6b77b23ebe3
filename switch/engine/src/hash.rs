//! Hashes and the Internet checksum, over bit strings that arrive in pieces.

use crc::{Crc, Digest};
use netlr_p4::ir::Algorithm;

// The parameters that the Tofino compiler gives to each name.
static CRC8: Crc<u8> = Crc::<u8>::new(&crc::CRC_8_SMBUS);
static CRC16: Crc<u16> = Crc::<u16>::new(&crc::CRC_16_ARC);
static CRC32: Crc<u32> = Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
static CRC64: Crc<u64> = Crc::<u64>::new(&crc::CRC_64_ECMA_182);

pub(crate) struct Hash {
    function: Function,
    /// The latest bits, of which the lowest `pending` have not been fed in.
    recent: u128,
    pending: u32,
}

enum Function {
    Identity,
    Crc8(Digest<'static, u8>),
    Crc16(Digest<'static, u16>),
    Crc32(Digest<'static, u32>),
    Crc64(Digest<'static, u64>),
}

impl Hash {
    /// Each piece is a value and its width.
    #[inline(never)]
    pub fn of(algorithm: Algorithm, pieces: impl Iterator<Item = (u64, u32)>) -> u64 {
        let mut hash = Self::new(algorithm);
        pieces.for_each(|(value, bits)| hash.add(value, bits));
        hash.finish()
    }

    fn new(algorithm: Algorithm) -> Self {
        let function = match algorithm {
            Algorithm::Identity => Function::Identity,
            Algorithm::Crc8 => Function::Crc8(CRC8.digest()),
            Algorithm::Crc16 => Function::Crc16(CRC16.digest()),
            Algorithm::Crc32 => Function::Crc32(CRC32.digest()),
            Algorithm::Crc64 => Function::Crc64(CRC64.digest()),
        };
        Self { function, recent: 0, pending: 0 }
    }

    fn add(&mut self, value: u64, bits: u32) {
        self.recent = self.recent << bits | u128::from(value);
        let whole = (self.pending + bits) as usize / 8;
        self.pending = (self.pending + bits) % 8;
        let bytes = &(self.recent >> self.pending).to_be_bytes()[16 - whole..];
        match &mut self.function {
            Function::Identity => {}
            Function::Crc8(digest) => digest.update(bytes),
            Function::Crc16(digest) => digest.update(bytes),
            Function::Crc32(digest) => digest.update(bytes),
            Function::Crc64(digest) => digest.update(bytes),
        }
    }

    fn finish(self) -> u64 {
        match self.function {
            Function::Identity => self.recent as u64,
            Function::Crc8(digest) => digest.finalize().into(),
            Function::Crc16(digest) => digest.finalize().into(),
            Function::Crc32(digest) => digest.finalize().into(),
            Function::Crc64(digest) => digest.finalize(),
        }
    }
}

/// RFC 1071, over 64 bits at a time.
#[inline]
pub(crate) fn checksum(words: impl Iterator<Item = u64>, zeros_as_ones: bool) -> u64 {
    let sum = words.fold(0u64, |sum, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u64::from(carry)
    });
    // Adding the halves the other way round leaves their sum, with its carry, in the high half.
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    let sum = u64::from(sum.wrapping_add(sum.rotate_left(16)) >> 16);
    if sum == 0xffff && zeros_as_ones { sum } else { sum ^ 0xffff }
}
