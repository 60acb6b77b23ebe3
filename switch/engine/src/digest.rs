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
    pub fn new(algorithm: Algorithm) -> Self {
        let function = match algorithm {
            Algorithm::Identity => Function::Identity,
            Algorithm::Crc8 => Function::Crc8(CRC8.digest()),
            Algorithm::Crc16 => Function::Crc16(CRC16.digest()),
            Algorithm::Crc32 => Function::Crc32(CRC32.digest()),
            Algorithm::Crc64 => Function::Crc64(CRC64.digest()),
        };
        Self { function, recent: 0, pending: 0 }
    }

    pub fn add(&mut self, value: u64, bits: u32) {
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

    pub fn finish(self) -> u64 {
        match self.function {
            Function::Identity => self.recent as u64,
            Function::Crc8(digest) => digest.finalize().into(),
            Function::Crc16(digest) => digest.finalize().into(),
            Function::Crc32(digest) => digest.finalize().into(),
            Function::Crc64(digest) => digest.finalize(),
        }
    }
}

/// RFC 1071.
#[derive(Default)]
pub(crate) struct Checksum {
    sum: u128,
    bits: u32,
}

impl Checksum {
    /// The sum is modulo 2^16 - 1, so only a piece's place within its 16-bit word matters.
    #[inline]
    pub fn add(&mut self, value: u64, bits: u32) {
        self.bits += bits;
        self.sum += u128::from(value) << (self.bits.wrapping_neg() % 16);
    }

    #[inline]
    pub fn finish(self, zeros_as_ones: bool) -> u64 {
        let mut sum = (self.sum >> 48) as u64 + (self.sum as u64 & 0xffff_ffff_ffff);
        while sum > 0xffff {
            sum = (sum >> 16) + (sum & 0xffff);
        }
        if sum == 0xffff && zeros_as_ones { sum } else { sum ^ 0xffff }
    }
}
