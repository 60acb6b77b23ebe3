//! Maps the IR's byte offsets to slots, and lowers loads and stores. Each aligned, big-endian word
//! is one slot.

use std::ops::Range;

use super::{Alias, Lowering, slot_at};
use crate::code::{Instruction, ONES, Operand, Target};
use crate::ir::{Field, WORD, mask};

/// The bits of a field that lie in one slot.
pub(super) struct Part {
    pub from: Operand,
    pub to: Target,
    /// The number of the field's bits that are less significant than this part.
    pub below: u32,
}

fn word(offset: usize) -> Field {
    Field {
        offset: offset as u32,
        shift: 0,
        mask: u64::MAX,
        keep: 0,
        mark: 0,
    }
}

impl Lowering {
    /// Returns a field's one part, or its two parts if it crosses from one word into the next.
    pub(super) fn parts(&self, field: &Field) -> Vec<Part> {
        let slot = slot_at(field.offset as usize);
        let part = |slot, shift, mask, keep, below| Part {
            from: Operand { slot, shift, mask },
            to: Target {
                slot,
                shift,
                keep,
                set: field.mark,
            },
            below,
        };
        if let Some(Alias { bits, others }) = self.aliases.get(&slot) {
            let shift = bits.shift + field.shift;
            let mask = field.mask & bits.mask;
            let keep = others | (bits.mask << bits.shift & !(mask << shift));
            let Part { from, to, below } = part(bits.slot, shift, mask, keep, 0);
            return vec![Part {
                from,
                to: Target { set: 0, ..to },
                below,
            }];
        }
        match field.offset % WORD as u32 * 8 {
            0 => vec![part(slot, field.shift, field.mask, field.keep, 0)],
            overhang => {
                let below = overhang - field.shift;
                let high = field.mask >> below;
                let low = mask(below);
                vec![
                    part(slot, 0, high, !high, below),
                    part(slot + 1, 64 - below, low, mask(64 - below), 0),
                ]
            }
        }
    }

    pub(super) fn load(&mut self, field: &Field) -> Operand {
        let parts = self.parts(field);
        let [high, low] = &parts[..] else {
            return parts[0].from;
        };
        let joined = self.temporary();
        self.put(Target::whole(joined), low.from);
        self.put(
            Target {
                slot: joined,
                shift: high.below,
                keep: low.from.mask,
                set: 0,
            },
            high.from,
        );
        Operand {
            slot: joined,
            shift: 0,
            mask: field.mask,
        }
    }

    pub(super) fn store(&mut self, field: &Field, value: Operand) {
        let parts = self.parts(field);
        // Storing the first part may change what `value` reads.
        let value = if parts.len() > 1 {
            self.snapshot(value)
        } else {
            value
        };
        for part in parts {
            let bits = value.shifted_right(part.below.into());
            self.put(part.to, bits.masked(part.from.mask));
        }
    }

    pub(super) fn put(&mut self, to: Target, from: Operand) {
        self.code.push(match from.slot {
            ONES => Instruction::Set {
                slot: to.slot,
                keep: to.keep,
                bits: to.put(0, from.mask),
            },
            _ => Instruction::Move { to, from },
        });
    }

    /// Copies a value to a temporary slot, so that later stores do not change it.
    pub(super) fn snapshot(&mut self, value: Operand) -> Operand {
        if value.slot == ONES {
            return value;
        }
        let slot = self.temporary();
        self.put(Target::whole(slot), value);
        Operand {
            slot,
            shift: 0,
            mask: value.mask,
        }
    }

    /// Copies one variable to another. Both are whole variables of one type, so they are the same
    /// or do not overlap.
    pub(super) fn copy_words(&mut self, from: Range<usize>, to: usize) {
        for (from, to) in from.step_by(WORD).zip((to..).step_by(WORD)) {
            self.nested(|this| {
                let value = this.load(&word(from));
                this.store(&word(to), value);
            });
        }
    }

    pub(super) fn clear_words(&mut self, range: Range<usize>) {
        for offset in range.step_by(WORD) {
            self.nested(|this| this.store(&word(offset), Operand::constant(0)));
        }
    }
}

impl Operand {
    pub(super) fn masked(self, mask: u64) -> Self {
        Self {
            mask: self.mask & mask,
            ..self
        }
    }

    pub(super) fn shifted_right(self, count: u64) -> Self {
        match self.mask.unbounded_shr(count.min(64) as u32) {
            0 => Self::constant(0),
            mask => Self {
                slot: self.slot,
                shift: self.shift + count as u32,
                mask,
            },
        }
    }
}
