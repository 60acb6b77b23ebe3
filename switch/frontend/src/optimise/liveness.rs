//! Liveness analysis: finds the slots whose values later code may read.

use crate::code::{Code, Instruction, Slot};

/// A set of slots, with a bit for each.
#[derive(Clone, PartialEq)]
pub(super) struct Slots(Vec<u64>);

impl Slots {
    pub fn contains(&self, slot: Slot) -> bool {
        self.0[slot as usize / 64] >> (slot % 64) & 1 != 0
    }

    fn insert(&mut self, slot: Slot) {
        self.0[slot as usize / 64] |= 1 << (slot % 64);
    }

    fn remove(&mut self, slot: Slot) {
        self.0[slot as usize / 64] &= !(1 << (slot % 64));
    }

    fn add_all(&mut self, other: &Slots) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            *own |= other;
        }
    }
}

/// Returns the live slots before each instruction, and after the last.
pub(super) fn analyse(code: &Code) -> Vec<Slots> {
    let none = Slots(vec![0; code.slots.div_ceil(64)]);
    let mut live = vec![none.clone(); code.instructions.len() + 1];
    let mut changed = true;
    while changed {
        changed = false;
        for (at, instruction) in code.instructions.iter().enumerate().rev() {
            let mut slots = if instruction.falls_through() {
                live[at + 1].clone()
            } else {
                none.clone()
            };
            if !is_dead(instruction, &slots) {
                for slot in instruction.writes() {
                    slots.remove(slot);
                }
                for target in instruction.targets() {
                    slots.add_all(&live[target as usize]);
                }
                for slot in instruction.reads() {
                    slots.insert(slot);
                }
            }
            match instruction {
                Instruction::Apply { to, .. } => slots.remove(*to),
                Instruction::Send { .. } => {
                    code.outputs.iter().for_each(|slot| slots.insert(*slot))
                }
                _ => {}
            }
            changed |= slots != live[at];
            live[at] = slots;
        }
    }
    live
}

pub(super) fn is_dead(instruction: &Instruction, after: &Slots) -> bool {
    instruction
        .sole_effect()
        .is_some_and(|slot| !after.contains(slot))
}
