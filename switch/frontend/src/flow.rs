//! The data flow and control flow of flat code, and an assembler that resolves its labels.

use std::mem;

use crate::code::{Instruction, Label, Slot, Target};

impl Instruction {
    /// Returns the slots that the instruction reads, which include those that it writes only in
    /// part.
    pub(crate) fn reads(&self) -> Vec<Slot> {
        let kept = |to: &Target| (to.keep != 0).then_some(to.slot);
        match self {
            Self::Set { slot, keep, .. } => (*keep != 0).then_some(*slot).into_iter().collect(),
            Self::Move { to, from } => kept(to).into_iter().chain([from.slot]).collect(),
            Self::Argument { to, .. } => kept(to).into_iter().collect(),
            Self::Compute { a, b, .. }
            | Self::JumpIfEqual { a, b, .. }
            | Self::JumpIfLess { a, b, .. } => {
                vec![a.slot, b.slot]
            }
            Self::Hash { pieces, .. } | Self::Extern { pieces, .. } => {
                pieces.iter().map(|(piece, _)| piece.slot).collect()
            }
            Self::Checksum { terms, .. } => terms
                .iter()
                .flat_map(|term| [term.slot, term.valid])
                .collect(),
            Self::JumpIf { test, .. } => vec![test.slot],
            Self::Apply { keys, .. } => keys.iter().map(|key| key.slot).collect(),
            Self::Load { index, .. } | Self::Count { index, .. } => vec![index.slot],
            Self::Store { from, .. } => vec![*from, from + 1],
            Self::Emit { words, .. } | Self::Send { patches: words, .. } => {
                words.iter().map(|word| word.slot).collect()
            }
            Self::Jump(_) | Self::Extract { .. } | Self::Drop(_) => Vec::new(),
        }
    }

    /// Returns the slots that the instruction writes when it does not jump. Only `Apply` also
    /// writes when it jumps.
    pub(crate) fn writes(&self) -> Vec<Slot> {
        match self {
            Self::Apply { to, .. } | Self::Extern { to, .. } => vec![*to],
            Self::Load { to, .. } => vec![*to, to + 1],
            Self::Extract { words, .. } => words.iter().map(|word| word.slot).collect(),
            other => other.sole_effect().into_iter().collect(),
        }
    }

    /// Returns the slot that the instruction writes, if it has no other effect.
    pub(crate) fn sole_effect(&self) -> Option<Slot> {
        match self {
            Self::Move { to, .. } | Self::Argument { to, .. } => Some(to.slot),
            Self::Set { slot: to, .. }
            | Self::Compute { to, .. }
            | Self::Hash { to, .. }
            | Self::Checksum { to, .. } => Some(*to),
            _ => None,
        }
    }

    pub(crate) fn falls_through(&self) -> bool {
        !matches!(
            self,
            Self::Jump(_) | Self::Apply { .. } | Self::Send { .. } | Self::Drop(_)
        )
    }

    pub(crate) fn targets_mut(&mut self) -> &mut [Label] {
        match self {
            Self::Jump(target)
            | Self::JumpIf { target, .. }
            | Self::JumpIfEqual { target, .. }
            | Self::JumpIfLess { target, .. }
            | Self::Load {
                bad_index: target, ..
            }
            | Self::Count {
                bad_index: target, ..
            }
            | Self::Extract {
                otherwise: target, ..
            } => std::slice::from_mut(target),
            Self::Apply { actions, .. } => actions,
            _ => &mut [],
        }
    }

    pub(crate) fn targets(&self) -> Vec<Label> {
        self.clone().targets_mut().to_vec()
    }
}

/// Returns, for each instruction, whether a path from the start reaches it.
pub(crate) fn reachable(code: &[Instruction]) -> Vec<bool> {
    let mut reached = vec![false; code.len()];
    let mut pending = vec![0];
    while let Some(at) = pending.pop() {
        if !mem::replace(&mut reached[at as usize], true) {
            let instruction = &code[at as usize];
            pending.extend(instruction.targets());
            if instruction.falls_through() {
                pending.push(at + 1);
            }
        }
    }
    reached
}

/// Builds code whose jumps name labels that may be placed later.
#[derive(Default)]
pub(crate) struct Assembler {
    pub instructions: Vec<Instruction>,
    positions: Vec<Label>,
}

impl Assembler {
    pub fn label(&mut self) -> Label {
        self.positions.push(Label::MAX);
        self.positions.len() as Label - 1
    }

    pub fn place(&mut self, label: Label) {
        self.positions[label as usize] = self.instructions.len() as Label;
    }

    pub fn push(&mut self, instruction: Instruction) {
        self.instructions.push(instruction);
    }

    pub fn finish(mut self) -> Vec<Instruction> {
        for target in self
            .instructions
            .iter_mut()
            .flat_map(Instruction::targets_mut)
        {
            *target = self.positions[*target as usize];
        }
        self.instructions
    }
}
