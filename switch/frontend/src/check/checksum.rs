//! Checks the `Checksum` extern. A deparser computes a checksum in one call, and a parser piece by
//! piece.

use super::arguments::CheckedCall;
use super::checker::Checker;
use super::place::Place;
use super::scope::{Binding, ChecksumVariables, ObjectState, Scope};
use super::types::Type;
use super::value::{Value, mismatch};
use crate::ast::{self, ExprKind, Name};
use crate::code::Call;
use crate::diagnostic::{Result, Span, unsupported};
use crate::ir::{Expr, Field, Op, Piece, Statement};

fn complement(value: Expr) -> Expr {
    value.with(Op::Xor, 0xffff, 16)
}

fn checksum(pieces: Vec<Piece>) -> Expr {
    Expr::Checksum {
        pieces,
        zeros_as_ones: false,
    }
}

/// Adds two 16-bit values in ones' complement.
fn add(a: Expr, b: Expr) -> Expr {
    let pieces = [a, b].map(|value| Piece { value, bits: 16 });
    complement(checksum(pieces.into()))
}

impl Checker {
    pub(super) fn checksum(
        &mut self,
        ChecksumVariables { sum, odd }: ChecksumVariables,
        method: &Name,
        call: &CheckedCall<'_>,
    ) -> Result<Value> {
        let span = method.span;
        match &*method.text {
            "update" => {
                let zeros_as_ones = call.constant("zeros_as_ones")? == Some(1);
                let pieces = data(call, span)?;
                let checksum = Expr::Checksum {
                    pieces,
                    zeros_as_ones,
                };
                Ok(Value::Scalar(checksum, Type::bits(16)))
            }
            "add" | "subtract" => {
                let pieces = data(call, span)?;
                let adds = &*method.text == "add";
                if !adds {
                    self.parsing.subtracted =
                        last_header(call.required("data", span)?.0).or(self.parsing.subtracted);
                }
                let bytes = u64::from(Piece::total_bits(&pieces)) / 8;
                // Successive calls sum one string of bytes, so this call's data may start in the
                // middle of a 16-bit word.
                let zero_byte = Piece {
                    value: Expr::Constant(0),
                    bits: 8,
                };
                let shifted = [&[zero_byte], &pieces[..]].concat();
                let negated = Expr::choice(Expr::Load(odd), checksum(shifted), checksum(pieces));
                let change = if adds { complement(negated) } else { negated };
                Ok(Value::Effect(vec![
                    Statement::Assign(sum, add(Expr::Load(sum), change)),
                    Statement::Assign(odd, Expr::Load(odd).with(Op::Xor, bytes, 1)),
                ]))
            }
            // In spite of its name, `verify` returns true if the checksum is wrong.
            "verify" => {
                let wrong = Expr::Load(sum).with(Op::NotEqual, 0xffff, 1);
                Ok(Value::boolean(wrong))
            }
            "subtract_all_and_deposit" => {
                let (target, span) = call.required("residual", span)?;
                self.deposit(sum, &target.writable(span)?, span)
                    .map(Value::Effect)
            }
            _ => Err(unsupported(
                span,
                format!("`Checksum.{method}`, except as the whole right side of an assignment"),
            )),
        }
    }

    /// Recognises `target = checksum.get()`, the older way to deposit a residual, and returns its
    /// code.
    pub(super) fn assigned_residual(
        &mut self,
        target: &Place,
        source: &ast::Expr,
        scope: &Scope<'_>,
    ) -> Result<Option<Vec<Statement>>> {
        if let ExprKind::Call {
            callee, arguments, ..
        } = &source.kind
            && let ExprKind::Member(receiver, method) = &callee.kind
            && let (ExprKind::Name(name), "get", []) =
                (&receiver.kind, &*method.text, &arguments[..])
            && let Binding::Object(object) = scope.get(name)?
            && let ObjectState::Checksum(variables) = object.state
        {
            return self.deposit(variables.sum, target, source.span).map(Some);
        }
        Ok(None)
    }

    /// Stores the residual checksum in `target`. The bytes that are parsed later are subtracted
    /// from it once parsing has ended.
    fn deposit(&mut self, sum: Field, target: &Place, span: Span) -> Result<Vec<Statement>> {
        if !target.ty.matches(&Type::bits(16)) {
            return Err(mismatch(span, &Type::bits(16), &target.ty));
        }
        if !self.dry && target.bit / 8 >= self.parsing.shared_bytes {
            return Err(unsupported(
                span,
                "depositing a checksum in a local variable, or outside a parser",
            )
            .help("let the parser deposit it in a field of the metadata"));
        }
        if let (Some(extracted), Some(subtracted)) =
            (self.parsing.extracted, self.parsing.subtracted)
            && extracted != subtracted
        {
            return Err(unsupported(
                span,
                "extracting another header before the checksum is deposited",
            )
            .help("extract it after this, or in the next state"));
        }
        let target = target.field(span)?;
        let mark = self.variable(32, span)?;
        let since = Expr::Extern(Call::ChecksumSince, vec![Piece::word(Expr::Load(mark))]);
        let since = since.with(Op::And, 0xffff, 16);
        let finish = Statement::Assign(target, add(Expr::Load(target), since));
        // `mark` is 0 only if this deposit did not run, because the cursor is past the intrinsic
        // metadata.
        self.parsing
            .deposits
            .push(Statement::when(Expr::Load(mark), finish));
        let cursor = Expr::Extern(Call::Cursor, Vec::new()).with(Op::And, u64::MAX, 32);
        Ok(vec![
            Statement::Assign(target, Expr::Load(sum)),
            Statement::Assign(mark, cursor),
        ])
    }
}

fn data(call: &CheckedCall<'_>, span: Span) -> Result<Vec<Piece>> {
    let (data, span) = call.required("data", span)?;
    let pieces = data.pieces(true, span)?;
    match Piece::total_bits(&pieces) {
        bits if bits % 8 == 0 => Ok(pieces),
        bits => Err(unsupported(
            span,
            format!("a checksum of {bits} bits, which is not whole bytes"),
        )),
    }
}

/// Returns the offset of the last header that `data` takes fields from.
fn last_header(data: Value) -> Option<usize> {
    match data {
        Value::Place(place) if place.header_bits().is_some() => Some(place.bit / 8),
        Value::Place(place) => place.header,
        Value::Parts(parts, _) => parts.into_iter().rev().find_map(last_header),
        _ => None,
    }
}
