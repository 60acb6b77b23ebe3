//! Checks a deparser's signals to the traffic manager: mirroring, resubmitting and digests.

use super::arguments::CheckedCall;
use super::builtin::assigned;
use super::checker::Checker;
use super::scope::{Object, ObjectState};
use super::types::Type;
use super::value::Value;
use crate::code::Call;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Expr, Field, Op, Piece, Statement};

/// The bits of `drop_ctl` that suppress a resubmit and a mirror.
const NO_RESUBMIT: u64 = 1;
const NO_MIRROR: u64 = 4;

const RESUBMIT_BITS: u32 = 64;

impl Checker {
    pub(super) fn digest(
        &mut self,
        name: String,
        ty: &Type,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        let fields = ty
            .fields()
            .filter(|fields| fields.iter().all(|field| field.bits <= 128));
        let fields = fields.ok_or_else(|| {
            unsupported(span, format!("a digest of {ty}"))
                .help("use a struct of plain fields, of up to 128 bits each")
        })?;
        let index = self.add_extern(name, ir::ExternKind::Digest(fields), span)?;
        let digest_type = call.constant("digest_type")?.map(|ty| ty as u64);
        Ok(ObjectState::Digest(index, digest_type))
    }

    /// Checks `emit` of a `Mirror` or a `Resubmit`, or `pack` of a `Digest`.
    pub(super) fn signal(
        &mut self,
        object: &Object<'_>,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<Value> {
        let (request, pieces, own_type) = match (&object.state, call.named("session_id")) {
            (ObjectState::Digest(index, ty), _) => {
                (Call::Digest(*index as u32), digest_words(call, span)?, *ty)
            }
            (ObjectState::Signal(ty), Some((session, at))) => {
                let mut pieces = vec![Piece::word(session.scalar(at)?)];
                pieces.extend(self.wire_bits(call, u32::MAX)?);
                (Call::Mirror, pieces, *ty)
            }
            (ObjectState::Signal(ty), None) => {
                (Call::Resubmit, self.wire_bits(call, RESUBMIT_BITS)?, *ty)
            }
            _ => return Err(error(span, "this cannot be called")),
        };
        if self.dry {
            return Ok(Value::Effect(Vec::new()));
        }
        let misplaced = || {
            error(
                span,
                "only a deparser can mirror, and only that of ingress can resubmit or make a digest",
            )
        };
        let signals = self.signals.as_mut().ok_or_else(misplaced)?;
        signals.used = true;
        let (selector, stop) = match request {
            Call::Mirror => (signals.mirror, NO_MIRROR),
            Call::Resubmit => (signals.resubmit.ok_or_else(misplaced)?, NO_RESUBMIT),
            _ => (signals.digest.ok_or_else(misplaced)?, 0),
        };
        let chosen = own_type.map_or(Expr::Constant(1), |ty| {
            Expr::Load(selector).with(Op::Equal, ty, 1)
        });
        let allowed = Expr::Load(signals.drop)
            .with(Op::And, stop, 3)
            .with(Op::Equal, 0, 1);
        let test = assigned(selector).and(chosen).and(allowed);
        let signal = Statement::Evaluate(Expr::Extern(request, pieces));
        Ok(Value::Effect(vec![Statement::when(test, signal)]))
    }

    /// Returns the bits of the mirror or resubmit header as a parser will find them, whether or not
    /// the header is valid.
    fn wire_bits(&mut self, call: &CheckedCall<'_>, max_bits: u32) -> Result<Vec<Piece>> {
        let Some((header, span)) = call.named("hdr") else {
            return Ok(Vec::new());
        };
        let pieces = match header.ty() {
            Type::Record(record) if record.header_bits.is_some_and(|bits| bits % 8 == 0) => {
                let mut code = Vec::new();
                let header = self.snapshot(header, span, &mut code)?.header(span)?;
                let word = |(bytes, offset): (&u32, usize)| {
                    let bits = bytes * 8;
                    let offset = offset as u32;
                    let field = Field {
                        offset,
                        shift: 64 - bits,
                        mask: ir::mask(bits),
                        keep: 0,
                        mark: 0,
                    };
                    Piece {
                        value: Expr::After(std::mem::take(&mut code), Expr::Load(field).into()),
                        bits,
                    }
                };
                header
                    .words
                    .iter()
                    .zip((header.offset + ir::WORD..).step_by(ir::WORD))
                    .map(word)
                    .collect()
            }
            _ => header.pieces(false, span)?,
        };
        match Piece::total_bits(&pieces) {
            bits if bits > max_bits => Err(error(
                span,
                format!("this has {bits} bits, and there is room for {max_bits}"),
            )),
            bits if bits % 8 != 0 => Err(unsupported(
                span,
                "a mirror or resubmit header that is not whole bytes",
            )
            .help("add a padding field")),
            _ => Ok(pieces),
        }
    }
}

fn digest_words(call: &CheckedCall<'_>, span: Span) -> Result<Vec<Piece>> {
    let (data, span) = call.required("data", span)?;
    let mut words = Vec::new();
    let fields = if matches!(data.ty(), Type::Record(_)) {
        data.parts()
    } else {
        vec![data]
    };
    for field in fields {
        words.extend(field.words(span)?.into_iter().map(Piece::word));
    }
    Ok(words)
}
