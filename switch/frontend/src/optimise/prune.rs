//! Removes dead stores, redundant jumps and unreachable code.

use std::mem;

use super::liveness;
use crate::code::{Code, Instruction, Label};
use crate::flow::reachable;

pub(super) fn run(code: &mut Code) {
    let live = liveness::analyse(code);
    code.zeroed.retain(|slot| live[0].contains(*slot));
    for (at, instruction) in code.instructions.iter_mut().enumerate() {
        let after = &live[at + 1];
        if liveness::is_dead(instruction, after) {
            *instruction = Instruction::Jump(at as Label + 1);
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

/// Replaces a jump with a copy of its target, if the target never falls through to the next
/// instruction.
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

/// Points each jump to a jump at the end of the chain. No loop is made of jumps alone, since a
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

/// Removes unreachable instructions and jumps to the next instruction, and renumbers the targets.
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
    let mut positions = Vec::with_capacity(code.len());
    let mut compacted = Vec::new();
    for (instruction, is_kept) in code.into_iter().zip(kept) {
        positions.push(compacted.len() as Label);
        if is_kept {
            compacted.push(instruction);
        }
    }
    for target in compacted.iter_mut().flat_map(Instruction::targets_mut) {
        *target = positions[*target as usize];
    }
    compacted
}
