//! Copies the code for each set of facts that reaches it, and folds what those facts decide.
//!
//! A P4 program tests the same things again and again: whether a header is valid, what kind of
//! packet this is, and what it noted in its metadata. On one path, most of the answers are known.

use super::facts::Facts;
use super::liveness::{self, Slots};
use crate::code::{Code, Instruction, Label, ONES, Operand, Slot, Target, Term, Word};
use crate::flow::Assembler;

/// Past either limit, a path goes on in a copy that assumes nothing.
const MAX_COPIES: usize = 64;
const MAX_INSTRUCTIONS: usize = 20_000;

pub(super) fn run(code: &mut Code) {
    let mut specialiser = Specialiser::new(code);
    let start = specialiser.output.label();
    specialiser.pending.push(PendingPath {
        label: start,
        at: 0,
        facts: Facts::at_start(&code.zeroed),
    });
    while let Some(path) = specialiser.pending.pop() {
        specialiser.output.place(path.label);
        specialiser.follow(path.at as usize, path.facts);
    }
    code.instructions = specialiser.output.finish();
}

struct Specialiser<'a> {
    input: &'a [Instruction],
    output: Assembler,
    live: Vec<Slots>,
    /// The number of control-flow edges that lead to each instruction.
    predecessors: Vec<u32>,
    /// For each slot, the position and the mask of each test of it.
    tests: Vec<Vec<(usize, u64)>>,
    /// For each instruction where paths meet, the copies that start there.
    copies: Vec<Vec<(Facts, Label)>>,
    pending: Vec<PendingPath>,
}

/// A path that has not been followed yet.
struct PendingPath {
    /// The path's label in the output.
    label: Label,
    /// The path's first instruction in the input.
    at: Label,
    facts: Facts,
}

impl<'a> Specialiser<'a> {
    fn new(code: &'a Code) -> Self {
        let input = &code.instructions[..];
        let mut predecessors = vec![0; input.len() + 1];
        let mut tests = vec![Vec::new(); code.slots];
        predecessors[0] = 1;
        for (at, instruction) in input.iter().enumerate() {
            if instruction.falls_through() {
                predecessors[at + 1] += 1;
            }
            for target in instruction.targets() {
                predecessors[target as usize] += 1;
            }
            if let Instruction::JumpIf { test, .. } = instruction {
                tests[test.slot as usize].push((at, test.mask));
            }
        }
        let live = liveness::analyse(code);
        let copies = vec![Vec::new(); input.len()];
        Self {
            input,
            output: Assembler::default(),
            live,
            predecessors,
            tests,
            copies,
            pending: Vec::new(),
        }
    }

    /// Writes out one path, until it ends or joins a copy that exists.
    fn follow(&mut self, mut at: usize, mut facts: Facts) {
        loop {
            // Emits are joined to what follows them, so no label may come between.
            let emitting = matches!(
                self.output.instructions.last(),
                Some(Instruction::Emit { .. })
            );
            if self.predecessors[at] > 1
                && !emitting
                && let Some(label) = self.join(at, &mut facts)
            {
                return self.output.push(Instruction::Jump(label));
            }
            match fold(&self.input[at], &facts) {
                None => at += 1,
                Some(Instruction::Jump(target)) => at = target as usize,
                Some(mut instruction) => {
                    self.branch(&mut instruction, &facts);
                    learn(&instruction, &mut facts);
                    let goes_on = instruction.falls_through();
                    self.write(instruction, &facts);
                    if !goes_on {
                        return;
                    }
                    at += 1;
                }
            }
        }
    }

    /// Returns the label of the existing copy for these facts, or else starts a copy here and
    /// returns `None`.
    fn join(&mut self, at: usize, facts: &mut Facts) -> Option<Label> {
        let tested_bits = |slot: Slot| {
            let later = self.tests[slot as usize]
                .iter()
                .filter(|(position, _)| *position >= at);
            later.fold(0, |bits, (_, mask)| bits | mask)
        };
        facts.narrow(|slot| self.live[at].contains(slot), tested_bits);
        let copies = &mut self.copies[at];
        let find = |facts: &Facts| {
            copies
                .iter()
                .find(|(known, _)| known == facts)
                .map(|(_, label)| *label)
        };
        let full = copies.len() >= MAX_COPIES || self.output.instructions.len() >= MAX_INSTRUCTIONS;
        if full && find(facts).is_none() {
            *facts = Facts::default();
        }
        let found = find(facts);
        if found.is_none() {
            let label = self.output.label();
            self.output.place(label);
            copies.push((facts.clone(), label));
        }
        found
    }

    /// Points the instruction's jumps at paths that are followed later.
    fn branch(&mut self, instruction: &mut Instruction, facts: &Facts) {
        if instruction.targets_mut().is_empty() {
            return;
        }
        let mut facts = facts.clone();
        match instruction {
            Instruction::JumpIf { test, .. } => facts.assume(test),
            Instruction::Apply { to, .. } => facts.write(*to, 0, None),
            _ => {}
        }
        for target in instruction.targets_mut() {
            let label = self.output.label();
            self.pending.push(PendingPath {
                label,
                at: *target,
                facts: facts.clone(),
            });
            *target = label;
        }
    }

    fn write(&mut self, mut instruction: Instruction, facts: &Facts) {
        if let Some(Instruction::Emit { bytes, words }) = self.output.instructions.last()
            && let Some(joined) = after_emit(*bytes, words, &instruction, facts)
        {
            self.output.instructions.pop();
            instruction = joined;
        }
        self.output.push(instruction);
    }
}

/// Merges an `Emit` with the instruction after it, if one instruction can do both.
fn after_emit(
    bytes: u32,
    words: &[Word],
    next: &Instruction,
    facts: &Facts,
) -> Option<Instruction> {
    match next {
        Instruction::Emit {
            bytes: more_bytes,
            words: more,
        } => {
            let more = more.iter().map(|word| Word {
                offset: bytes + word.offset,
                ..*word
            });
            Some(Instruction::Emit {
                bytes: bytes + more_bytes,
                words: words.iter().copied().chain(more).collect(),
            })
        }
        Instruction::Send { .. } => Some(Instruction::Send {
            rewind: bytes,
            patches: facts.patches(words, bytes)?,
        }),
        _ => None,
    }
}

/// Returns the simplest instruction that does the same given these facts, or `None` if the
/// instruction does nothing.
fn fold(instruction: &Instruction, facts: &Facts) -> Option<Instruction> {
    let both = |a, b| facts.value(a).zip(facts.value(b));
    let jump = |taken: bool, target: &Label| taken.then_some(Instruction::Jump(*target));
    // If all the bits that a store keeps are known, it can write them too, and need not read the
    // slot.
    let unread = |to: &Target| match facts.bits(to.slot) {
        bits if to.keep & !bits.mask == 0 => Target {
            keep: 0,
            set: to.set | bits.value & to.keep,
            ..*to
        },
        _ => *to,
    };
    let set = |to: &Target, value| {
        let to = unread(to);
        Some(Instruction::Set {
            slot: to.slot,
            keep: to.keep,
            bits: to.put(0, value),
        })
    };
    match instruction {
        Instruction::Set { slot, keep, bits } => set(
            &Target {
                keep: *keep,
                ..Target::whole(*slot)
            },
            *bits,
        ),
        Instruction::Move { to, from } => match facts.value(from) {
            Some(value) => set(to, value),
            None => Some(Instruction::Move {
                to: unread(to),
                from: *from,
            }),
        },
        Instruction::Compute { op, to, mask, a, b } if let Some((a, b)) = both(a, b) => {
            set(&Target::whole(*to), op.apply(a, b, *mask))
        }
        Instruction::JumpIf { target, test } if let Some(holds) = facts.outcome(test) => {
            jump(holds, target)
        }
        Instruction::JumpIfEqual { when, target, a, b } if let Some((a, b)) = both(a, b) => {
            jump((a == b) == *when, target)
        }
        Instruction::JumpIfLess { when, target, a, b } if let Some((a, b)) = both(a, b) => {
            jump((a < b) == *when, target)
        }
        Instruction::Checksum {
            zeros_as_ones,
            to,
            terms,
        } => {
            let fold = |term: &Term| match facts.value(&Operand::whole(term.valid)) {
                Some(0) => None,
                Some(_) => Some(Term {
                    valid: ONES,
                    ..*term
                }),
                None => Some(*term),
            };
            Some(Instruction::Checksum {
                zeros_as_ones: *zeros_as_ones,
                to: *to,
                terms: terms.iter().filter_map(fold).collect(),
            })
        }
        other => Some(other.clone()),
    }
}

/// Records the facts that hold once the instruction has run and has not jumped.
fn learn(instruction: &Instruction, facts: &mut Facts) {
    match instruction {
        Instruction::Set { slot, keep, bits } => facts.write(*slot, *keep, Some(*bits)),
        Instruction::Move { to, .. } | Instruction::Argument { to, .. } => {
            facts.write(to.slot, to.keep, None)
        }
        Instruction::JumpIf { test, .. } => facts.assume(&test.negated()),
        Instruction::Extract { words, advance, .. } => facts.extract(words, *advance),
        other => {
            for slot in other.writes() {
                facts.write(slot, 0, None);
            }
        }
    }
}
