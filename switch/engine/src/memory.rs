//! The memory that holds a packet's variables, as an array of 64-bit slots.

use netlr_p4::code::{ONES, Operand, Slot, Target};

/// Most programs have no more slots than this, and run with no bounds checks on their memory.
pub(crate) const FEW_SLOTS: usize = 256;

/// Allocates memory for this many slots, and for at least [`FEW_SLOTS`].
pub(crate) fn allocate(slots: usize) -> Box<[u64]> {
    let mut memory: Box<[u64]> = vec![0; slots.max(FEW_SLOTS)].into();
    memory.set(ONES, u64::MAX);
    memory
}

pub(crate) trait Memory {
    fn word(&self, slot: Slot) -> u64;

    fn set(&mut self, slot: Slot, word: u64);

    #[inline]
    fn read(&self, operand: &Operand) -> u64 {
        operand.of(self.word(operand.slot))
    }

    #[inline]
    fn write(&mut self, target: &Target, value: u64) {
        self.set(target.slot, target.put(self.word(target.slot), value));
    }
}

impl Memory for [u64] {
    #[inline]
    fn word(&self, slot: Slot) -> u64 {
        self[slot as usize]
    }

    #[inline]
    fn set(&mut self, slot: Slot, word: u64) {
        self[slot as usize] = word;
    }
}

/// The memory of a small program. A slot's number is truncated to a byte, so it needs no bounds
/// check.
impl Memory for [u64; FEW_SLOTS] {
    #[inline]
    fn word(&self, slot: Slot) -> u64 {
        self[slot as usize % FEW_SLOTS]
    }

    #[inline]
    fn set(&mut self, slot: Slot, word: u64) {
        self[slot as usize % FEW_SLOTS] = word;
    }
}
