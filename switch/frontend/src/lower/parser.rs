//! Lowers a parser's states, and the statements that read and write the packet.

use super::{Lowering, slot_at};
use crate::code::{EXTRACT_BYTES, Instruction, Label, Operand, Target, Word};
use crate::ir::{Case, Header, Next, Op, Pattern, State, WORD};

/// The values of `parser_err`.
const NO_ERROR: u64 = 0;
const NO_MATCH: u64 = 1;
const PARTIAL_HEADER: u64 = 2;
const TIMEOUT: u64 = 8;

const MAX_PARSER_STEPS: u64 = 256;

impl Lowering {
    pub(super) fn parse(&mut self, states: &[State]) {
        let labels: Vec<Label> = states.iter().map(|_| self.code.label()).collect();
        let accept = self.code.label();
        let reject = self.code.label();
        let timeout = self.code.label();
        let steps = Operand::whole(self.temporary());
        self.put(Target::whole(steps.slot), Operand::constant(0));
        for (state, label) in states.iter().zip(&labels) {
            self.code.place(*label);
            self.jump_if_within(steps, MAX_PARSER_STEPS..=u64::MAX, true, timeout);
            let one = Operand::constant(1);
            self.code.push(Instruction::Compute {
                op: Op::Add,
                to: steps.slot,
                mask: u64::MAX,
                a: steps,
                b: one,
            });
            self.statements(&state.body);
            let keys = self.values(&state.select);
            for (case, next) in &state.cases {
                let target = match next {
                    Next::State(index) => labels[*index],
                    Next::Accept => accept,
                    Next::Reject => reject,
                };
                match case {
                    Case::Patterns(patterns) => self.case(&keys, patterns, target),
                    Case::ValueSet(table) => self.value_set(&keys, *table as u32, target),
                }
            }
            self.fail(self.parser_error, NO_MATCH);
        }
        for (label, error) in [(timeout, TIMEOUT), (reject, NO_ERROR)] {
            self.code.place(label);
            self.fail(self.parser_error, error);
        }
        self.code.place(accept);
    }

    fn case(&mut self, keys: &[Operand], patterns: &[Pattern], target: Label) {
        let mismatch = self.code.label();
        for (key, pattern) in keys.iter().zip(patterns) {
            let (key, range) = match *pattern {
                Pattern::Masked { value, mask } => (key.masked(mask), value..=value),
                Pattern::Range { low, high } => (*key, low..=high),
            };
            self.jump_if_within(key, range, false, mismatch);
        }
        self.code.push(Instruction::Jump(target));
        self.code.place(mismatch);
    }

    fn value_set(&mut self, keys: &[Operand], table: u32, target: Label) {
        let to = self.temporary();
        let next = self.code.label();
        self.code.push(Instruction::Apply {
            table,
            to,
            keys: keys.into(),
            actions: [next].into(),
        });
        self.code.place(next);
        self.jump_if_within(Operand::whole(to).masked(1), 1..=1, true, target);
    }

    /// Reads a header without advancing the cursor. The header must be shorter than
    /// [`EXTRACT_BYTES`].
    pub(super) fn peek(&mut self, header: &Header) {
        self.read_packet(header.words.iter().sum(), 0, words(header));
    }

    /// Emits an `Extract`, which ends parsing with an error if fewer than `needs` bytes are left.
    pub(super) fn read_packet(&mut self, needs: u32, advance: u32, words: Box<[Word]>) {
        let extract = |otherwise| Instruction::Extract {
            needs,
            advance,
            otherwise,
            checks: Box::default(),
            words,
        };
        self.fallible(self.parser_error, PARTIAL_HEADER, extract);
    }

    pub(super) fn extract(&mut self, header: &Header) {
        let mut left = header.words.iter().sum();
        // The first part asks for the whole header, so that a short packet changes none of it.
        for part in words(header).chunks(EXTRACT_BYTES as usize / WORD) {
            let bytes = part.iter().map(|word| word.bytes).sum();
            let rebased = part.iter().map(|word| Word {
                offset: word.offset - part[0].offset,
                ..*word
            });
            self.read_packet(left, bytes, rebased.collect());
            left -= bytes;
        }
        self.put(Target::whole(slot_at(header.offset)), Operand::constant(1));
    }

    pub(super) fn lookahead(&mut self, bits: u32) -> Operand {
        let slot = self.temporary();
        let bytes = bits.div_ceil(8);
        let word = Word {
            slot,
            offset: 0,
            bytes,
        };
        self.read_packet(bytes, 0, [word].into());
        Operand::whole(slot).shifted_right((64 - bits).into())
    }

    pub(super) fn emit(&mut self, header: &Header) {
        let bytes = header.words.iter().sum();
        self.emitted_bytes += bytes as usize;
        let valid = Operand::whole(slot_at(header.offset)).masked(1);
        self.when(valid, |this| {
            this.code.push(Instruction::Emit {
                bytes,
                words: words(header),
            })
        });
    }
}

fn words(header: &Header) -> Box<[Word]> {
    let first_slot = slot_at(header.offset) + 1;
    let mut words = Vec::new();
    let mut offset = 0;
    for (slot, &bytes) in (first_slot..).zip(&header.words) {
        words.push(Word {
            slot,
            offset,
            bytes,
        });
        offset += bytes;
    }
    words.into()
}
