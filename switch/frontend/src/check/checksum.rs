//! `Checksum`: whole in a deparser, and piece by piece in a parser.

use super::Checker;
use super::arguments::Checked;
use super::place::Place;
use super::scope::{Binding, ObjectState, Scope};
use super::types::Type;
use super::value::{Value, mismatch};
use crate::ast::{self, ExprKind, Name};
use crate::code::Call;
use crate::diagnostic::{Result, Span, unsupported};
use crate::ir::{Expr, Field, Op, Piece, Statement};

/// What a residual checksum needs to know of its parser.
#[derive(Clone, Default)]
pub(super) struct Parsing {
    /// The variables below this offset outlive the parser. It is 0 in any other block.
    pub shared_bytes: usize,
    /// Subtracts from each residual what was parsed after it was deposited.
    pub deposits: Vec<Statement>,
    /// The latest header that this state extracted, and the latest whose field it subtracted.
    pub extracted: Option<usize>,
    subtracted: Option<usize>,
}

impl Parsing {
    pub fn enter_state(&mut self) {
        self.extracted = None;
        self.subtracted = None;
    }
}

fn complement(value: Expr) -> Expr {
    value.with(Op::Xor, 0xffff, 16)
}

fn checksum(pieces: Vec<Piece>) -> Expr {
    Expr::Checksum {
        pieces,
        zeros_as_ones: false,
    }
}

/// In ones' complement.
fn add(a: Expr, b: Expr) -> Expr {
    complement(checksum(
        [a, b].map(|value| Piece { value, bits: 16 }).into(),
    ))
}

impl Checker {
    pub(super) fn checksum(
        &mut self,
        [sum, odd]: [Field; 2],
        method: &Name,
        call: &Checked<'_>,
    ) -> Result<Value> {
        let span = method.span;
        match &*method.text {
            "update" => {
                let zeros_as_ones = call.known("zeros_as_ones")? == Some(1);
                Ok(Value::Scalar(
                    Expr::Checksum {
                        pieces: data(call, span)?,
                        zeros_as_ones,
                    },
                    Type::bits(16),
                ))
            }
            "add" | "subtract" => {
                let pieces = data(call, span)?;
                let adds = &*method.text == "add";
                if !adds {
                    self.parsing.subtracted =
                        last_header(call.required("data", span)?.0).or(self.parsing.subtracted);
                }
                let bytes = pieces
                    .iter()
                    .map(|piece| u64::from(piece.bits))
                    .sum::<u64>()
                    / 8;
                // The calls make one string of bytes, so this one may start in the middle of a word.
                let shifted = [
                    &[Piece {
                        value: Expr::Constant(0),
                        bits: 8,
                    }],
                    &pieces[..],
                ]
                .concat();
                let negated = Expr::choice(Expr::Load(odd), checksum(shifted), checksum(pieces));
                Ok(Value::Effect(vec![
                    Statement::Assign(
                        sum,
                        add(
                            Expr::Load(sum),
                            if adds { complement(negated) } else { negated },
                        ),
                    ),
                    Statement::Assign(odd, Expr::Load(odd).with(Op::Xor, bytes, 1)),
                ]))
            }
            // In spite of its name, it is true if the checksum is wrong.
            "verify" => Ok(Value::boolean(Expr::Load(sum).with(
                Op::NotEqual,
                0xffff,
                1,
            ))),
            "subtract_all_and_deposit" => {
                let (target, span) = call.required("residual", span)?;
                self.deposit(sum, &target.writable(span)?, span)
                    .map(Value::Effect)
            }
            _ => Err(unsupported(
                span,
                format!("`Checksum.{method}`, but as the whole of what is assigned"),
            )),
        }
    }

    /// `target = checksum.get()` is the older way to deposit.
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
            && let ObjectState::Checksum([sum, _]) = object.state
        {
            return self.deposit(sum, target, source.span).map(Some);
        }
        Ok(None)
    }

    fn deposit(&mut self, sum: Field, target: &Place, span: Span) -> Result<Vec<Statement>> {
        if !target.ty.fits(&Type::bits(16)) {
            return Err(mismatch(span, &Type::bits(16), &target.ty));
        }
        if !self.dry && target.bit / 8 >= self.parsing.shared_bytes {
            return Err(unsupported(
                span,
                "depositing a checksum in a local variable, or outside a parser",
            )
            .help("let the parser deposit it in a field of the metadata"));
        }
        if self
            .parsing
            .extracted
            .zip(self.parsing.subtracted)
            .is_some_and(|(last, own)| last != own)
        {
            return Err(unsupported(
                span,
                "extracting another header before the checksum is deposited",
            )
            .help("extract it after this, or in the next state"));
        }
        let target = target.field(span)?;
        let mark = self.variable(32, span)?;
        let since = Expr::Extern(Call::ChecksumSince, vec![Piece::word(Expr::Load(mark))]).with(
            Op::And,
            0xffff,
            16,
        );
        let finish = Statement::Assign(target, add(Expr::Load(target), since));
        // The cursor is past the intrinsic metadata, and so is not 0.
        self.parsing
            .deposits
            .push(Statement::If(Expr::Load(mark), vec![finish], Vec::new()));
        let cursor = Expr::Extern(Call::Cursor, Vec::new()).with(Op::And, u64::MAX, 32);
        Ok(vec![
            Statement::Assign(target, Expr::Load(sum)),
            Statement::Assign(mark, cursor),
        ])
    }
}

fn data(call: &Checked<'_>, span: Span) -> Result<Vec<Piece>> {
    let (data, span) = call.required("data", span)?;
    let pieces = data.pieces(true, span)?;
    match pieces.iter().map(|piece| piece.bits).sum::<u32>() {
        bits if bits % 8 == 0 => Ok(pieces),
        bits => Err(unsupported(
            span,
            format!("a checksum of {bits} bits, which is not whole bytes"),
        )),
    }
}

fn last_header(data: Value) -> Option<usize> {
    match data {
        Value::Place(place) if place.header_bits().is_some() => Some(place.bit / 8),
        Value::Place(place) => place.header,
        Value::Parts(parts, _) => parts.into_iter().rev().find_map(last_header),
        _ => None,
    }
}
