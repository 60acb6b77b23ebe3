//! Merges the parser's longest path, which is usually the one that matters, into one instruction.
//!
//! A packet that does not take that path is parsed step by step, from the start.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use crate::code::{Check, Code, EXTRACT_BYTES, Instruction, Label, Slot, Test, Word};

pub(super) fn run(code: &mut Code) {
    let Some(path) = longest_path(&code.instructions) else {
        return;
    };
    // The code is rotated, so that the shortcut falls through to where its path ends.
    let front = 1 + path.deferred.len() as Label;
    let end = path.at;
    let length = code.instructions.len() as Label;
    let position = |at: Label| front + (at + length - end) % length;
    for target in code
        .instructions
        .iter_mut()
        .flat_map(Instruction::targets_mut)
    {
        *target = position(*target);
    }
    code.instructions.rotate_left(end as usize);
    code.instructions.push(Instruction::Jump(front));
    let words = path.extracted.into_values().collect();
    let needs = path.needs;
    let advance = path.cursor;
    let checks = path.checks.into();
    let shortcut = Instruction::Extract {
        needs,
        advance,
        otherwise: position(0),
        checks,
        words,
    };
    code.instructions
        .splice(..0, [shortcut].into_iter().chain(path.deferred));
}

/// A path through the parser, from the start of the code.
#[derive(Clone, Default)]
struct Path {
    at: Label,
    cursor: u32,
    needs: u32,
    checks: Vec<Check>,
    extracted: BTreeMap<Slot, Word>,
    /// The stores on the way, which run after the shortcut.
    deferred: Vec<Instruction>,
    /// The slots that the deferred stores read or write.
    touched: BTreeSet<Slot>,
}

fn longest_path(code: &[Instruction]) -> Option<Path> {
    let mut visited = vec![false; code.len()];
    let mut pending = vec![Path::default()];
    let mut longest = Path::default();
    while let Some(mut path) = pending.pop() {
        if mem::replace(&mut visited[path.at as usize], true) {
            continue;
        }
        let instruction = &code[path.at as usize];
        path.at += 1;
        match instruction {
            Instruction::Jump(target) => path.at = *target,
            Instruction::JumpIf { target, test } if let Some(offset) = path.origin(test.slot) => {
                let mut taken = Path {
                    at: *target,
                    ..path.clone()
                };
                taken.require(offset, *test);
                pending.push(taken);
                path.require(offset, test.negated());
            }
            Instruction::Extract {
                needs,
                advance,
                words,
                ..
            } => {
                if !path.try_extract(*needs, *advance, words) {
                    continue;
                }
                if path.cursor > longest.cursor {
                    longest = path.clone();
                }
            }
            store if let Some(slot) = store.sole_effect() => {
                path.touched.extend(store.reads().into_iter().chain([slot]));
                path.deferred.push(store.clone());
            }
            _ => continue,
        }
        pending.push(path);
    }
    (longest.cursor > 0).then_some(longest)
}

impl Path {
    /// Returns the offset in the packet of the bytes that a slot holds, unless a store has changed
    /// the slot.
    fn origin(&self, slot: Slot) -> Option<u32> {
        let changed = self
            .deferred
            .iter()
            .any(|store| store.sole_effect() == Some(slot));
        self.extracted
            .get(&slot)
            .filter(|_| !changed)
            .map(|word| word.offset)
    }

    fn require(&mut self, offset: u32, test: Test) {
        // Two equality tests on different bits of one word are merged into one test.
        let single = |test: &Test| test.span == 0 && test.low & !test.mask == 0;
        match self.checks.last_mut() {
            Some(Check {
                offset: last_offset,
                test: last,
            }) if *last_offset == offset
                && single(last)
                && single(&test)
                && last.mask & test.mask == 0 =>
            {
                last.mask |= test.mask;
                last.low |= test.low;
            }
            _ => self.checks.push(Check { offset, test }),
        }
    }

    /// Adds an `Extract` to the path. Returns false if the words are too far into the packet, or
    /// cannot be read before the deferred stores.
    fn try_extract(&mut self, needs: u32, advance: u32, words: &[Word]) -> bool {
        let end = self.cursor.saturating_add(needs);
        if end > EXTRACT_BYTES || words.iter().any(|word| self.touched.contains(&word.slot)) {
            return false;
        }
        self.needs = self.needs.max(end);
        for word in words {
            let offset = self.cursor + word.offset;
            self.extracted.insert(word.slot, Word { offset, ..*word });
        }
        self.cursor += advance;
        true
    }
}
