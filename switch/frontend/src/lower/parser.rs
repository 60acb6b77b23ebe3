//! A parser's states, and reading and writing the packet.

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
        let [accept, reject, timeout] = [(); 3].map(|()| self.code.label());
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

    /// The header must be shorter than [`EXTRACT_BYTES`].
    pub(super) fn peek(&mut self, header: &Header) {
        self.take(header.words.iter().sum(), 0, words(header));
    }

    pub(super) fn take(&mut self, needs: u32, advance: u32, words: Box<[Word]>) {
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
            self.take(
                left,
                bytes,
                part.iter()
                    .map(|word| Word {
                        offset: word.offset - part[0].offset,
                        ..*word
                    })
                    .collect(),
            );
            left -= bytes;
        }
        self.put(Target::whole(slot_at(header.offset)), Operand::constant(1));
    }

    pub(super) fn lookahead(&mut self, bits: u32) -> Operand {
        let slot = self.temporary();
        let bytes = bits.div_ceil(8);
        self.take(
            bytes,
            0,
            [Word {
                slot,
                offset: 0,
                bytes,
            }]
            .into(),
        );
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
    let mut end = 0;
    let word = |(slot, &bytes)| {
        end += bytes;
        Word {
            slot,
            offset: end - bytes,
            bytes,
        }
    };
    (slot_at(header.offset) + 1..)
        .zip(&header.words)
        .map(word)
        .collect()
}
