//! Lowers expressions, both as values and as the conditions of jumps.

use std::ops::RangeInclusive;

use super::Lowering;
use crate::code::{Instruction, Label, Operand, Slot, Target, Test};
use crate::ir::{Expr, Field, Op};

/// Returns whether evaluating the expression may change a variable.
pub(super) fn has_effects(expr: &Expr) -> bool {
    match expr {
        Expr::Constant(_) | Expr::Load(_) | Expr::Lookahead { .. } => false,
        Expr::Binary { operands, .. } => operands.iter().any(has_effects),
        Expr::Choice(parts) => parts.iter().any(has_effects),
        Expr::Hash(_, pieces) | Expr::Checksum { pieces, .. } => {
            pieces.iter().any(|piece| has_effects(&piece.value))
        }
        Expr::After(..) | Expr::Apply(_) | Expr::Execute { .. } | Expr::Extern(..) => true,
    }
}

impl Lowering {
    pub(super) fn assign(&mut self, field: &Field, value: &Expr) {
        let value = match (&self.parts(field)[..], value) {
            ([part], Expr::Binary { op, mask, operands }) if part.to.is_whole() => {
                match self.binary(*op, *mask, operands, part.to.slot) {
                    Some(value) => value,
                    None => return,
                }
            }
            _ => self.value(value),
        };
        self.store(field, value);
    }

    /// Lowers an expression. The returned operand holds its value only until the next store to a
    /// variable.
    pub(super) fn value(&mut self, expr: &Expr) -> Operand {
        let lower = |this: &mut Self| match expr {
            Expr::Constant(value) => Operand::constant(*value),
            Expr::Load(field) => this.load(field),
            Expr::Binary { op, mask, operands } => {
                let to = this.temporary();
                this.binary(*op, *mask, operands, to)
                    .unwrap_or(Operand::whole(to))
            }
            Expr::Choice(parts) => {
                let to = this.temporary();
                let arm = |index: usize| {
                    move |this: &mut Self| {
                        let value = this.value(&parts[index]);
                        this.put(Target::whole(to), value);
                    }
                };
                this.if_else(&parts[0], arm(1), arm(2));
                Operand::whole(to)
            }
            Expr::After(code, value) => {
                this.statements(code);
                this.value(value)
            }
            Expr::Apply(call) => this.apply(call),
            Expr::Execute { action, index, .. } => this.execute(action, index),
            Expr::Extern(call, pieces) => this.call(*call, pieces),
            Expr::Hash(algorithm, pieces) => this.hash(algorithm.clone(), pieces),
            Expr::Checksum {
                pieces,
                zeros_as_ones,
            } => this.checksum(pieces, *zeros_as_ones),
            Expr::Lookahead { bits } => this.lookahead(*bits),
        };
        self.nested(lower).unwrap_or(Operand::constant(0))
    }

    /// Lowers expressions from left to right, so that no value sees the effects of a later one.
    pub(super) fn values<'a>(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> Vec<Operand> {
        let exprs: Vec<&Expr> = exprs.into_iter().collect();
        let last_effect = exprs
            .iter()
            .rposition(|expr| has_effects(expr))
            .unwrap_or(0);
        let lower = |(index, expr)| {
            let value = self.value(expr);
            if index < last_effect {
                self.snapshot(value)
            } else {
                value
            }
        };
        exprs.into_iter().enumerate().map(lower).collect()
    }

    /// Computes a result into `to`, and returns `None`. If the result is only some bits of the left
    /// operand, returns those bits instead and computes nothing.
    fn binary(&mut self, op: Op, mask: u64, operands: &[Expr; 2], to: Slot) -> Option<Operand> {
        let values = self.values(operands);
        let a = values[0];
        let b = values[1];
        match (op, &operands[1]) {
            (Op::And, Expr::Constant(bits)) => Some(a.masked(bits & mask)),
            (Op::ShiftRight, Expr::Constant(count)) => Some(a.shifted_right(*count).masked(mask)),
            _ => {
                self.code.push(Instruction::Compute { op, to, mask, a, b });
                None
            }
        }
    }

    /// Emits a jump that is taken if `test` evaluates to `when`.
    pub(super) fn jump_if(&mut self, test: &Expr, when: bool, target: Label) {
        self.nested(|this| match test {
            Expr::Choice(parts) => this.if_else(
                &parts[0],
                |this| this.jump_if(&parts[1], when, target),
                |this| this.jump_if(&parts[2], when, target),
            ),
            Expr::Binary {
                op: Op::Xor,
                mask: 1,
                operands,
            } if let [negated, Expr::Constant(1)] = &**operands => {
                this.jump_if(negated, !when, target);
            }
            Expr::Binary { op, operands, .. } if let Some((relation, holds)) = comparison(*op) => {
                this.compare(relation, operands, when == holds, target);
            }
            _ => {
                let value = this.value(test);
                this.jump_if_within(value, 0..=0, !when, target);
            }
        });
    }

    /// Emits a jump that is taken if the relation between the operands evaluates to `when`.
    fn compare(&mut self, relation: Relation, operands: &[Expr; 2], when: bool, target: Label) {
        match (relation, operands) {
            (Relation::Equal, [left, Expr::Constant(0)]) => self.jump_if(left, !when, target),
            (_, [left, Expr::Constant(bound)]) => {
                let value = self.value(left);
                let (range, when) = match relation {
                    Relation::Equal => (*bound..=*bound, when),
                    Relation::Less => (*bound..=u64::MAX, !when),
                    Relation::Greater => (0..=*bound, !when),
                };
                self.jump_if_within(value, range, when, target);
            }
            _ => {
                let values = self.values(operands);
                let a = values[0];
                let b = values[1];
                self.code.push(match relation {
                    Relation::Equal => Instruction::JumpIfEqual { when, target, a, b },
                    Relation::Less => Instruction::JumpIfLess { when, target, a, b },
                    Relation::Greater => Instruction::JumpIfLess {
                        when,
                        target,
                        a: b,
                        b: a,
                    },
                });
            }
        }
    }

    /// Emits a jump that is taken if "`value` is in `range`" evaluates to `when`.
    pub(super) fn jump_if_within(
        &mut self,
        value: Operand,
        range: RangeInclusive<u64>,
        when: bool,
        target: Label,
    ) {
        let low = *range.start();
        let high = value.mask.min(*range.end());
        let never = low > high;
        let always = (low, high) == (0, value.mask);
        if never || always {
            if always == when {
                self.code.push(Instruction::Jump(target));
            }
            return;
        }
        // Shifting the bounds here saves shifting the value for each packet.
        let Operand { slot, shift, mask } = value;
        let test = Test {
            slot,
            mask: mask << shift,
            low: low << shift,
            span: (high - low) << shift,
        };
        self.code.push(Instruction::JumpIf {
            target,
            test: if when { test } else { test.negated() },
        });
    }
}

#[derive(Clone, Copy)]
enum Relation {
    Equal,
    Less,
    Greater,
}

/// Returns the relation that a comparison tests, and whether the comparison is that relation (true)
/// or its negation (false).
fn comparison(op: Op) -> Option<(Relation, bool)> {
    match op {
        Op::Equal => Some((Relation::Equal, true)),
        Op::NotEqual => Some((Relation::Equal, false)),
        Op::Less => Some((Relation::Less, true)),
        Op::GreaterEqual => Some((Relation::Less, false)),
        Op::Greater => Some((Relation::Greater, true)),
        Op::LessEqual => Some((Relation::Greater, false)),
        _ => None,
    }
}

impl Target {
    fn is_whole(&self) -> bool {
        self.shift == 0 && self.keep == 0 && self.set == 0
    }
}
