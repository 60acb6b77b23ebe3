//! The facts that the optimiser knows about the slots on one path through the code.

use std::collections::BTreeMap;

use crate::code::{ONES, Operand, Slot, Test, Word};

#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    bits: BTreeMap<Slot, Bits>,
    origins: BTreeMap<Slot, Origin>,
    /// The number of input bytes parsed so far, if it is known.
    cursor: Option<u32>,
}

/// The bits of a slot that are known, and their values.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Bits {
    pub mask: u64,
    pub value: u64,
}

/// The position in the input from which a slot was extracted. The slot's bytes after the word's own
/// still equal the input's.
#[derive(Clone, Copy, PartialEq)]
struct Origin {
    offset: u32,
    bytes: u32,
    changed: bool,
}

impl Facts {
    pub fn at_start(zeroed: &[Slot]) -> Self {
        let zero = Bits {
            mask: u64::MAX,
            value: 0,
        };
        let bits = zeroed.iter().map(|slot| (*slot, zero)).collect();
        Self {
            bits,
            origins: BTreeMap::new(),
            cursor: Some(0),
        }
    }

    pub fn bits(&self, slot: Slot) -> Bits {
        match slot {
            ONES => Bits {
                mask: u64::MAX,
                value: u64::MAX,
            },
            _ => self.bits.get(&slot).copied().unwrap_or_default(),
        }
    }

    pub fn value(&self, operand: &Operand) -> Option<u64> {
        let bits = self.bits(operand.slot);
        (operand.of(!bits.mask) == 0).then(|| operand.of(bits.value))
    }

    pub fn outcome(&self, test: &Test) -> Option<bool> {
        let bits = self.bits(test.slot);
        (test.mask & !bits.mask == 0).then(|| test.holds(bits.value))
    }

    /// Records that a test holds, if only one value of the tested bits passes it.
    pub fn assume(&mut self, test: &Test) {
        let value = match test {
            Test { span: 0, low, .. } => low & test.mask,
            Test { mask, .. } if mask.is_power_of_two() && !test.holds(0) => *mask,
            _ => return,
        };
        let bits = self.bits.entry(test.slot).or_default();
        *bits = Bits {
            mask: bits.mask | test.mask,
            value: bits.value & !test.mask | value,
        };
    }

    /// Records a store to all bits of a slot except `keep`. `written` has the stored bits, if they
    /// are known.
    pub fn write(&mut self, slot: Slot, keep: u64, written: Option<u64>) {
        let old = self.bits(slot);
        let (mask, value) = written.map_or((0, 0), |value| (!keep, value));
        let new = Bits {
            mask: old.mask & keep | mask,
            value: old.value & keep | value,
        };
        if new.mask == 0 {
            self.bits.remove(&slot);
        } else {
            self.bits.insert(slot, new);
        }
        // The origin stays only if the store leaves the bytes after the word's own alone.
        if let Some(origin) = self.origins.remove(&slot)
            && u64::MAX.unbounded_shr(origin.bytes * 8) & !keep == 0
        {
            self.origins.insert(
                slot,
                Origin {
                    changed: true,
                    ..origin
                },
            );
        }
    }

    pub fn extract(&mut self, words: &[Word], advance: u32) {
        for word in words {
            self.write(word.slot, 0, None);
            if let Some(offset) = self
                .cursor
                .and_then(|cursor| cursor.checked_add(word.offset))
            {
                self.origins.insert(
                    word.slot,
                    Origin {
                        offset,
                        bytes: word.bytes,
                        changed: false,
                    },
                );
            }
        }
        self.cursor = self.cursor.and_then(|cursor| cursor.checked_add(advance));
    }

    /// If `words` were extracted from the `bytes` input bytes just before the cursor, in this
    /// layout, returns those that have changed since.
    pub fn patches(&self, words: &[Word], bytes: u32) -> Option<Box<[Word]>> {
        let start = self.cursor?.checked_sub(bytes)?;
        let mut patches = Vec::new();
        for word in words {
            let origin = self.origins.get(&word.slot)?;
            if (origin.offset, origin.bytes) != (start + word.offset, word.bytes) {
                return None;
            }
            if origin.changed {
                patches.push(*word);
            }
        }
        Some(patches.into())
    }

    /// Forgets the facts that later code cannot use, so that more paths have the same facts.
    pub fn narrow(&mut self, is_live: impl Fn(Slot) -> bool, tested_bits: impl Fn(Slot) -> u64) {
        self.origins.retain(|slot, _| is_live(*slot));
        self.bits.retain(|slot, bits| {
            if bits.mask != u64::MAX {
                bits.mask &= tested_bits(*slot);
                bits.value &= bits.mask;
            }
            bits.mask != 0 && is_live(*slot)
        });
    }
}
