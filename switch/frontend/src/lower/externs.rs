//! Lowers the uses of tables, registers, counters, hashes and checksums.

use super::expression::has_effects;
use super::{Alias, Lowering, slot_at};
use crate::code::{Call, FAILED, Instruction, Label, ONES, Operand, Slot, Term};
use crate::ir::{Algorithm, Expr, Field, Piece, RegisterAction, Statement, TableCall};

impl Lowering {
    pub(super) fn apply(&mut self, call: &TableCall) -> Operand {
        let keys = self.values(&call.keys).into();
        let to = self.temporary();
        let end = self.code.label();
        let actions: Box<[Label]> = call.actions.iter().map(|_| self.code.label()).collect();
        self.code.push(Instruction::Apply {
            table: call.table as u32,
            to,
            keys,
            actions: actions.clone(),
        });
        for ((parameters, body), label) in call.actions.iter().zip(actions) {
            self.code.place(label);
            self.action(parameters, body);
            self.code.push(Instruction::Jump(end));
        }
        self.code.place(end);
        Operand::whole(to)
    }

    fn action(&mut self, parameters: &[Field], mut body: &[Statement]) {
        for (index, parameter) in parameters.iter().enumerate() {
            self.argument(index, parameter);
        }
        // Most actions only store their arguments, which then need not pass through the parameters.
        while let [Statement::Assign(field, Expr::Load(source)), rest @ ..] = body
            && let Some(index) = parameters.iter().position(|parameter| parameter == source)
            && self.parts(field).len() == 1
        {
            self.argument(index, field);
            body = rest;
        }
        self.statements(body);
    }

    fn argument(&mut self, index: usize, field: &Field) {
        self.code.push(Instruction::Argument {
            index: index as u32,
            to: self.parts(field)[0].to,
        });
    }

    /// Lowers a register action. Its body works directly on the slot with the register's entry, in
    /// which the action's variables are bit fields.
    pub(super) fn execute(&mut self, action: &RegisterAction, index: &Expr) -> Operand {
        let register = action.register as u32;
        let index = self.value(index);
        let entry = self.temporary();
        // `Load` puts the index in the slot after the entry's.
        let _index = self.temporary();
        self.fallible(self.bad_index, 1, |bad_index| Instruction::Load {
            register,
            to: entry,
            bad_index,
            index,
        });

        let all = action
            .value
            .iter()
            .fold(0, |all, (field, shift)| all | field.mask << shift);
        for (field, shift) in &action.value {
            let bits = Operand {
                slot: entry,
                shift: *shift,
                mask: field.mask,
            };
            let others = all ^ field.mask << shift;
            self.aliases
                .insert(slot_at(field.offset as usize), Alias { bits, others });
        }
        if let Some(result) = &action.result {
            self.store(result, Operand::constant(0));
        }
        let start = self.code.instructions.len();
        let write_back = |this: &mut Self| {
            let changes = |instruction: &Instruction| {
                instruction.sole_effect() == Some(entry)
                    || matches!(instruction, Instruction::Store { .. })
            };
            if this.code.instructions[start..].iter().any(changes) {
                this.code.push(Instruction::Store {
                    register,
                    from: entry,
                });
            }
        };
        self.finally(|this| this.statements(&action.body), write_back);
        self.aliases.retain(|_, alias| alias.bits.slot != entry);
        action
            .result
            .as_ref()
            .map_or(Operand::constant(0), |result| self.load(result))
    }

    pub(super) fn count(&mut self, counter: usize, index: &Expr, adjust: u32) {
        let counter = counter as u32;
        let index = self.value(index);
        self.fallible(self.bad_index, 1, |bad_index| Instruction::Count {
            counter,
            adjust,
            bad_index,
            index,
        });
    }

    pub(super) fn call(&mut self, call: Call, pieces: &[Piece]) -> Operand {
        let pieces = self.pieces(pieces);
        let to = self.temporary();
        self.code.push(Instruction::Extern { call, to, pieces });
        if let Call::Meter(_) = call {
            let end = self.code.label();
            self.jump_if_within(Operand::whole(to), FAILED..=FAILED, false, end);
            self.fail(self.bad_index, 1);
            self.code.place(end);
        }
        Operand::whole(to)
    }

    fn pieces(&mut self, pieces: &[Piece]) -> Box<[(Operand, u32)]> {
        let values = self.values(pieces.iter().map(|piece| &piece.value));
        values
            .into_iter()
            .zip(pieces.iter().map(|piece| piece.bits))
            .collect()
    }

    pub(super) fn hash(&mut self, algorithm: Algorithm, pieces: &[Piece]) -> Operand {
        let pieces = self.pieces(pieces);
        let to = self.temporary();
        self.code.push(Instruction::Hash {
            algorithm,
            to,
            pieces,
        });
        Operand::whole(to)
    }

    pub(super) fn checksum(&mut self, pieces: &[Piece], zeros_as_ones: bool) -> Operand {
        let stable = !pieces.iter().any(|piece| has_effects(&piece.value));
        let mut terms = Vec::new();
        let mut bits = 0u32;
        for piece in pieces {
            bits += piece.bits;
            // The sum is modulo 2^16 - 1, so only a piece's place within its 16-bit word matters.
            let place = bits.wrapping_neg() % 16;
            if stable && let Some((valid, field)) = self.header_field(&piece.value) {
                for part in self.parts(field) {
                    add_term(&mut terms, part.from, place + part.below, valid);
                }
            } else {
                let value = self.value(&piece.value);
                let value = if stable { value } else { self.snapshot(value) };
                add_term(&mut terms, value, place, ONES);
            }
        }
        let to = self.temporary();
        self.code.push(Instruction::Checksum {
            zeros_as_ones,
            to,
            terms: terms.into(),
        });
        Operand::whole(to)
    }

    /// Recognises `header.isValid() ? field : 0`, and returns the slot of the validity flag and the
    /// field.
    fn header_field<'a>(&self, expr: &'a Expr) -> Option<(Slot, &'a Field)> {
        let Expr::Choice(parts) = expr else {
            return None;
        };
        let [Expr::Load(flag), Expr::Load(field), Expr::Constant(0)] = &**parts else {
            return None;
        };
        let slot = slot_at(flag.offset as usize);
        (flag.keep == 0 && flag.mark == 0 && !self.aliases.contains_key(&slot))
            .then_some((slot, field))
    }
}

/// Adds a value to a checksum's terms. Neighbouring fields of a slot are merged into one term.
fn add_term(terms: &mut Vec<Term>, value: Operand, place: u32, valid: Slot) {
    let slot = value.slot;
    let mask = value.mask << value.shift;
    let rotation = place.wrapping_sub(value.shift) % 16;
    let joins = |term: &&mut Term| {
        (term.slot, term.rotation, term.valid) == (slot, rotation, valid) && term.mask & mask == 0
    };
    match terms.iter_mut().find(joins) {
        Some(term) => term.mask |= mask,
        None => terms.push(Term {
            slot,
            mask,
            rotation,
            valid,
        }),
    }
}
