//! Runs flat code on one packet.

use std::hint::cold_path;

use netlr_p4::code::{Check, Code, DropCause, Instruction, NOW, Word};

use crate::externs::Context;
use crate::hash;
use crate::memory::{FEW_SLOTS, Memory};
use crate::packet::Packet;
use crate::state::State;
use crate::trace::Observer;

/// Runs the code of an ingress or an egress. Leaves the deparsed frame in `output`, unless the
/// packet is dropped.
#[inline]
pub(crate) fn run(
    code: &Code,
    memory: &mut [u64],
    state: &mut State,
    pipe: usize,
    input: &Packet,
    output: &mut Packet,
    observer: &mut impl Observer,
) -> Result<(), DropCause> {
    match memory.first_chunk_mut::<FEW_SLOTS>() {
        Some(few) if code.slots <= FEW_SLOTS => {
            interpret(code, few, state, pipe, input, output, observer)
        }
        _ => interpret(code, memory, state, pipe, input, output, observer),
    }
}

fn interpret(
    code: &Code,
    memory: &mut (impl Memory + ?Sized),
    state: &mut State,
    pipe: usize,
    input: &Packet,
    output: &mut Packet,
    observer: &mut impl Observer,
) -> Result<(), DropCause> {
    let State {
        tables,
        registers,
        counters,
        externs,
    } = state;
    for slot in &code.zeroed {
        memory.set(*slot, 0);
    }
    output.clear(code.emitted_bytes + input.len());
    let instructions = &code.instructions[..];
    let mut cursor = 0;
    let mut arguments = &[][..];
    // `rest` is the program counter: the instructions from the next one on.
    let mut rest = instructions.iter();
    macro_rules! jump_if {
        ($condition:expr, $target:expr) => {
            if $condition {
                // The hint keeps the jump a branch. A conditional move would make the next
                // instruction's fetch wait for the data.
                cold_path();
                rest = instructions[*$target as usize..].iter();
            }
        };
    }
    loop {
        match rest.next().expect("every path ends with `Send` or `Drop`") {
            Instruction::Set { slot, keep, bits } => {
                memory.set(*slot, memory.word(*slot) & keep | bits)
            }
            Instruction::Move { to, from } => memory.write(to, memory.read(from)),
            Instruction::Compute { op, to, mask, a, b } => {
                memory.set(*to, op.apply(memory.read(a), memory.read(b), *mask));
            }
            Instruction::Hash {
                algorithm,
                to,
                pieces,
            } => {
                let pieces = pieces
                    .iter()
                    .map(|(piece, bits)| (memory.read(piece), *bits));
                memory.set(*to, hash::hash(algorithm, pieces));
            }
            Instruction::Checksum {
                zeros_as_ones,
                to,
                terms,
            } => {
                let valid = terms.iter().filter(|term| memory.word(term.valid) != 0);
                let words = valid
                    .map(|term| (memory.word(term.slot) & term.mask).rotate_left(term.rotation));
                memory.set(*to, hash::checksum(words, *zeros_as_ones));
            }

            Instruction::Jump(target) => rest = instructions[*target as usize..].iter(),
            Instruction::JumpIf { target, test } => {
                jump_if!(test.holds(memory.word(test.slot)), target)
            }
            Instruction::JumpIfEqual { when, target, a, b } => {
                jump_if!((memory.read(a) == memory.read(b)) == *when, target);
            }
            Instruction::JumpIfLess { when, target, a, b } => {
                jump_if!((memory.read(a) < memory.read(b)) == *when, target);
            }

            Instruction::Apply {
                table,
                to,
                keys,
                actions,
            } => {
                let (invocation, hit) =
                    tables[*table as usize].lookup(keys.iter().map(|key| memory.read(key)));
                memory.set(*to, (invocation.action as u64) << 1 | u64::from(hit));
                observer.looked_up(
                    *table,
                    keys.iter().map(|key| memory.read(key)),
                    invocation,
                    hit,
                );
                arguments = &invocation.arguments;
                // Guessing the first action lets the next instructions start before the look-up
                // ends.
                rest = instructions[actions[0] as usize..].iter();
                jump_if!(invocation.action != 0, &actions[invocation.action]);
            }
            Instruction::Argument { index, to } => memory.write(to, arguments[*index as usize]),
            Instruction::Load {
                register,
                to,
                bad_index,
                index,
            } => {
                let index = memory.read(index);
                let entry = registers[*register as usize].get(pipe, index);
                observer.loaded(*register, index, entry);
                match entry {
                    Some(entry) => {
                        memory.set(*to, entry);
                        memory.set(to + 1, index);
                    }
                    // The index is out of range. What the ASIC does then depends on how its
                    // compiler laid the array out.
                    None => jump_if!(true, bad_index),
                }
            }
            Instruction::Store { register, from } => {
                registers[*register as usize].set(pipe, memory.word(from + 1), memory.word(*from));
                observer.stored(*register, memory.word(*from));
            }
            Instruction::Count {
                counter,
                adjust,
                bad_index,
                index,
            } => {
                let counted =
                    counters[*counter as usize].count(memory.read(index), input.wire_len(*adjust));
                jump_if!(!counted, bad_index);
            }
            Instruction::Extern { call, to, pieces } => {
                let context = Context {
                    now: memory.word(NOW),
                    pipe,
                    input,
                    cursor,
                };
                let pieces = pieces
                    .iter()
                    .map(|(piece, bits)| (memory.read(piece), *bits));
                let result = externs.call(*call, pieces, context);
                observer.called(*call, result);
                memory.set(*to, result);
            }

            Instruction::Extract {
                needs,
                advance,
                otherwise,
                checks,
                words,
            } => {
                let window = input.window(cursor);
                let holds = |check: &Check| check.test.holds(window.word(check.offset));
                if cursor + *needs as usize > input.len() || !checks.iter().all(holds) {
                    jump_if!(true, otherwise);
                    continue;
                }
                for word in words {
                    memory.set(word.slot, window.word(word.offset));
                }
                cursor += *advance as usize;
            }
            Instruction::Emit { bytes, words } => {
                let start = output.grow(*bytes as usize);
                write_words(output, start, words, memory);
            }
            Instruction::Send { rewind, patches } => {
                let start = output.append(&input.bytes()[cursor - *rewind as usize..]);
                write_words(output, start, patches, memory);
                return Ok(());
            }
            Instruction::Drop(cause) => return Err(*cause),
        }
    }
}

#[inline]
fn write_words(output: &mut Packet, start: usize, words: &[Word], memory: &(impl Memory + ?Sized)) {
    for word in words {
        output.set_word(start + word.offset as usize, memory.word(word.slot));
    }
}
