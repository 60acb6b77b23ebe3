//! Lowers the IR's trees to flat code. The code is naive, and `optimise` makes it fast.

mod expression;
mod externs;
mod memory;
mod parser;

use std::collections::HashMap;
use std::mem;

use crate::code::{
    Call, Code, DropCause, FIRST_VARIABLE, Instruction, Label, NOW, Operand, Slot, Target,
};
use crate::diagnostic::{Result, Span, error};
use crate::flow::Assembler;
use crate::ir::{Expr, Gress, Statement, WORD};

/// The limits on lowering. Tables and register actions are inlined only here, so the checker's
/// limits do not cover them.
const MAX_STEPS: usize = 1_000_000;
const MAX_DEPTH: usize = 1024;

/// Lowers an ingress or an egress. `outputs` are the slots that the engine reads once a packet is
/// sent.
pub(crate) fn gress(gress: &Gress, drop_on_error: bool, outputs: Vec<Slot>) -> Result<Code> {
    let end = slot_at(gress.memory_bytes);
    let mut lowering = Lowering {
        parser_error: end,
        bad_index: end + 1,
        slots: end + 2,
        ..Lowering::default()
    };
    lowering.gress(gress, drop_on_error);
    if lowering.steps > MAX_STEPS {
        return Err(error(
            Span::default(),
            "the program is too deep or too large once its calls are inlined",
        ));
    }
    Ok(Code {
        instructions: lowering.code.finish(),
        slots: lowering.slots as usize,
        zeroed: (FIRST_VARIABLE..end + 2).collect(),
        outputs,
        emitted_bytes: lowering.emitted_bytes,
    })
}

/// Returns the slot that holds the word at a byte offset of the IR's memory.
pub(crate) fn slot_at(offset: usize) -> Slot {
    FIRST_VARIABLE + (offset / WORD) as Slot
}

/// The position of a register action's variable within the register's entry.
#[derive(Clone, Copy)]
struct Alias {
    bits: Operand,
    /// The mask of the entry's other fields.
    others: u64,
}

#[derive(Default)]
struct Lowering {
    code: Assembler,
    slots: Slot,
    /// The variables that are part of a register's entry while its action is being lowered.
    aliases: HashMap<Slot, Alias>,
    on_return: Label,
    on_exit: Label,
    parser_error: Slot,
    bad_index: Slot,
    emitted_bytes: usize,
    depth: usize,
    steps: usize,
}

impl Lowering {
    fn gress(&mut self, gress: &Gress, drop_on_error: bool) {
        let now = Operand {
            mask: gress.timestamp.mask,
            ..Operand::whole(NOW)
        };
        self.store(&gress.timestamp, now);
        self.block(&gress.parser);
        self.block(&gress.after_parser);
        let parser_error = Operand::whole(self.parser_error);
        self.when(parser_error, |this| match drop_on_error {
            true => this.code.push(Instruction::Drop(DropCause::ParserError)),
            false => this.store(&gress.parser_error, parser_error),
        });
        self.block(&gress.control);
        self.when(Operand::whole(self.bad_index), |this| {
            this.code.push(Instruction::Drop(DropCause::BadIndex))
        });
        let drop = Operand {
            mask: 1,
            ..self.load(&gress.drop)
        };
        self.when(drop, |this| match gress.deparser_signals {
            true => _ = this.call(Call::Discard, &[]),
            false => this.code.push(Instruction::Drop(DropCause::Program)),
        });
        self.block(&gress.deparser);
        self.code.push(Instruction::Send {
            rewind: 0,
            patches: Box::default(),
        });
    }

    fn block(&mut self, code: &[Statement]) {
        let end = self.code.label();
        self.on_return = end;
        self.on_exit = end;
        self.statements(code);
        self.code.place(end);
    }

    fn statements(&mut self, code: &[Statement]) {
        for statement in code {
            self.nested(|this| this.statement(statement));
        }
    }

    fn statement(&mut self, statement: &Statement) {
        match statement {
            Statement::Assign(field, value) => self.assign(field, value),
            Statement::Copy { from, to } => self.copy_words(from.clone(), *to),
            Statement::Clear(range) => self.clear_words(range.clone()),
            Statement::Evaluate(value) => drop(self.value(value)),
            Statement::If(test, yes, no) => {
                self.if_else(
                    test,
                    |this| this.statements(yes),
                    |this| this.statements(no),
                );
            }
            Statement::Cases(cases) => {
                let end = self.code.label();
                for (test, body) in cases {
                    let taken = |this: &mut Self| {
                        this.statements(body);
                        this.code.push(Instruction::Jump(end));
                    };
                    self.if_else(test, taken, |_| {});
                }
                self.code.place(end);
            }
            Statement::Call { body, after } => {
                let body = |this: &mut Self| {
                    let end = this.code.label();
                    let outer = mem::replace(&mut this.on_return, end);
                    this.statements(body);
                    this.on_return = outer;
                    this.code.place(end);
                };
                self.finally(body, |this| this.statements(after));
            }
            Statement::Return => self.code.push(Instruction::Jump(self.on_return)),
            Statement::Exit => self.code.push(Instruction::Jump(self.on_exit)),
            Statement::Parse(states) => self.parse(states),
            Statement::Extract(header) => self.extract(header),
            Statement::Peek(header) => self.peek(header),
            Statement::Advance { bytes } => {
                self.read_packet(*bytes as u32, *bytes as u32, Box::default())
            }
            Statement::Emit(header) => self.emit(header),
            Statement::Count {
                counter,
                index,
                adjust,
            } => self.count(*counter, index, *adjust),
        }
    }

    /// Emits code that runs `body` if `flag` is not 0.
    fn when(&mut self, flag: Operand, body: impl FnOnce(&mut Self)) {
        let end = self.code.label();
        self.jump_if_within(flag, 0..=0, true, end);
        body(self);
        self.code.place(end);
    }

    fn if_else(&mut self, test: &Expr, yes: impl FnOnce(&mut Self), no: impl FnOnce(&mut Self)) {
        let otherwise = self.code.label();
        let end = self.code.label();
        self.jump_if(test, false, otherwise);
        yes(self);
        self.code.push(Instruction::Jump(end));
        self.code.place(otherwise);
        no(self);
        self.code.place(end);
    }

    /// Emits `body` and then `after`, which runs even if `body` exits.
    fn finally(&mut self, body: impl FnOnce(&mut Self), after: impl Fn(&mut Self)) {
        let exited = self.code.label();
        let end = self.code.label();
        let outer = mem::replace(&mut self.on_exit, exited);
        body(self);
        self.on_exit = outer;
        after(self);
        self.code.push(Instruction::Jump(end));
        self.code.place(exited);
        after(self);
        self.code.push(Instruction::Jump(outer));
        self.code.place(end);
    }

    /// Emits code that sets a flag to `value` and exits.
    fn fail(&mut self, flag: Slot, value: u64) {
        self.put(Target::whole(flag), Operand::constant(value));
        self.code.push(Instruction::Jump(self.on_exit));
    }

    /// Emits an instruction that can fail. `instruction` is given the label to jump to on failure,
    /// where the code does as [`Self::fail`].
    fn fallible(&mut self, flag: Slot, value: u64, instruction: impl FnOnce(Label) -> Instruction) {
        let failed = self.code.label();
        let end = self.code.label();
        self.code.push(instruction(failed));
        self.code.push(Instruction::Jump(end));
        self.code.place(failed);
        self.fail(flag, value);
        self.code.place(end);
    }

    fn temporary(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }

    /// Runs `lower` one level deeper. Past the limit on depth or steps this lowers nothing, and the
    /// program is refused at the end.
    fn nested<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.steps += if self.depth < MAX_DEPTH { 1 } else { MAX_STEPS };
        if self.steps > MAX_STEPS {
            return None;
        }
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        Some(result)
    }
}
