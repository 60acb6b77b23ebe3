//! Removes stores that nothing reads, jumps that lead nowhere new, and code that nothing reaches.

use std::mem;

use super::liveness;
use crate::code::{Code, Instruction, Label};
use crate::flow::reachable;

pub(super) fn run(code: &mut Code) {
    let live = liveness::analyse(code);
    code.zeroed.retain(|slot| live[0].contains(*slot));
    for (instruction, (after, next)) in code.instructions.iter_mut().zip(live[1..].iter().zip(1..))
    {
        if liveness::is_dead(instruction, after) {
            *instruction = Instruction::Jump(next);
        } else if let Instruction::Extract { words, .. } = instruction {
            *words = words
                .iter()
                .copied()
                .filter(|word| after.contains(word.slot))
                .collect();
        }
    }
    shorten_jumps(&mut code.instructions);
    code.instructions = compact(mem::take(&mut code.instructions));
}

/// Replaces a jump with its target, if that goes no further by itself.
pub(super) fn inline_ends(code: &mut Code) {
    let code = &mut code.instructions;
    for at in 0..code.len() {
        if let Instruction::Jump(target) = code[at]
            && !code[target as usize].falls_through()
        {
            code[at] = code[target as usize].clone();
        }
    }
}

/// A jump to a jump goes straight to the end of the chain. No loop is made of jumps alone, since a
/// parser counts its steps.
fn shorten_jumps(code: &mut [Instruction]) {
    for at in (0..code.len()).rev() {
        let mut instruction = code[at].clone();
        for target in instruction.targets_mut() {
            while let Instruction::Jump(further) = code[*target as usize] {
                *target = further;
            }
        }
        code[at] = instruction;
    }
}

fn compact(code: Vec<Instruction>) -> Vec<Instruction> {
    let mut kept = reachable(&code);
    let mut next_kept = code.len();
    for (at, instruction) in code.iter().enumerate().rev() {
        if let Instruction::Jump(target) | Instruction::JumpIf { target, .. } = instruction {
            kept[at] &= *target as usize != next_kept;
        }
        if kept[at] {
            next_kept = at;
        }
    }
    let position =
        |count: &mut Label, kept: &bool| Some(mem::replace(count, *count + Label::from(*kept)));
    let positions: Vec<Label> = kept.iter().scan(0, position).collect();
    let mut code: Vec<_> = code
        .into_iter()
        .zip(kept)
        .filter_map(|(it, kept)| kept.then_some(it))
        .collect();
    for target in code.iter_mut().flat_map(Instruction::targets_mut) {
        *target = positions[*target as usize];
    }
    code
}
