//! What is known on one path through the code.

use std::collections::BTreeMap;

use crate::code::{ONES, Operand, Slot, Test, Word};

#[derive(Clone, Default, PartialEq)]
pub(super) struct Facts {
    bits: BTreeMap<Slot, Bits>,
    origins: BTreeMap<Slot, Origin>,
    /// How much of the input is parsed.
    cursor: Option<u32>,
}

/// The bits of a slot that are known, and their values.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Bits {
    pub mask: u64,
    pub value: u64,
}

/// Where in the input a slot was read. What follows the word's own bytes is still as it was there.
#[derive(Clone, Copy, PartialEq)]
struct Origin {
    offset: u32,
    bytes: u32,
    changed: bool,
}

impl Facts {
    pub fn at_start(zeroed: &[Slot]) -> Self {
        let bits = zeroed
            .iter()
            .map(|slot| {
                (
                    *slot,
                    Bits {
                        mask: u64::MAX,
                        value: 0,
                    },
                )
            })
            .collect();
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

    /// Learns from a test that holds, if that leaves one value.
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

    /// Notes a store to all of a slot but `keep`, of bits that may be known.
    pub fn write(&mut self, slot: Slot, keep: u64, written: Option<u64>) {
        let old = self.bits(slot);
        let (mask, value) = written.map_or((0, 0), |value| (!keep, value));
        match (Bits {
            mask: old.mask & keep | mask,
            value: old.value & keep | value,
        }) {
            Bits { mask: 0, .. } => self.bits.remove(&slot),
            bits => self.bits.insert(slot, bits),
        };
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

    /// If emitting `words` gives back the input just before the cursor, the words that differ from it.
    pub fn patches(&self, words: &[Word], bytes: u32) -> Option<Box<[Word]>> {
        let start = self.cursor?.checked_sub(bytes)?;
        let mut patches = Vec::new();
        for word in words {
            let origin = self.origins.get(&word.slot)?;
            if (origin.offset, origin.bytes) != (start + word.offset, word.bytes) {
                return None;
            }
            patches.extend(origin.changed.then_some(*word));
        }
        Some(patches.into())
    }

    /// Forgets what cannot help any more, so that more paths have the same facts.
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
