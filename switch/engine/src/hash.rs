//! Hashes and the Internet checksum, over bit strings that arrive in pieces.

use netlr_p4::ir::Algorithm;

/// Hashes the concatenation of the pieces, each of which is a value and its width in bits.
#[inline(never)]
pub(crate) fn hash(algorithm: &Algorithm, pieces: impl Iterator<Item = (u64, u32)>) -> u64 {
    match algorithm {
        Algorithm::Identity => pieces.fold(0, |recent, (value, bits)| {
            recent.unbounded_shl(bits) | value
        }),
        Algorithm::Crc(crc) => {
            let mut digest = crc.digest();
            bytes(pieces, |bytes| digest.update(bytes));
            digest.finalize()
        }
    }
}

/// Concatenates the pieces, and passes the result to `take` in whole bytes.
#[inline]
pub(crate) fn bytes(pieces: impl Iterator<Item = (u64, u32)>, mut take: impl FnMut(&[u8])) {
    // `recent` holds the latest bits, of which the lowest `pending` have not been passed on.
    let mut recent = 0u128;
    let mut pending = 0;
    for (value, bits) in pieces {
        recent = recent << bits | u128::from(value);
        let whole = (pending + bits) as usize / 8;
        pending = (pending + bits) % 8;
        take(&(recent >> pending).to_be_bytes()[16 - whole..]);
    }
}

/// Returns the Internet checksum of RFC 1071, summing 64 bits at a time.
#[inline]
pub(crate) fn checksum(words: impl Iterator<Item = u64>, zeros_as_ones: bool) -> u64 {
    let sum = words.fold(0u64, |sum, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u64::from(carry)
    });
    // Adding a word to itself with its halves swapped leaves the sum of the halves, with its carry,
    // in the high half.
    let sum = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    let sum = u64::from(sum.wrapping_add(sum.rotate_left(16)) >> 16);
    if sum == 0xffff && zeros_as_ones {
        sum
    } else {
        sum ^ 0xffff
    }
}
