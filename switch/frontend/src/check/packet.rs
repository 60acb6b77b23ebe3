//! Checks the externs that read and write the packet, and the parser counter.

use super::arguments::CheckedCall;
use super::checker::Checker;
use super::layout::{self, Shape};
use super::scope::Scope;
use super::types::{Member, Type};
use super::value::{Value, mismatch, store};
use crate::ast::{self, ExprKind, Name};
use crate::code::EXTRACT_BYTES;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{Expr, Field, Op, Statement};

const PORT_METADATA_BITS: u32 = 64;

impl Checker {
    pub(super) fn extract<'a>(
        &mut self,
        type_arguments: &'a [ast::Type],
        target: &'a ast::Expr,
        scope: &Scope<'a>,
    ) -> Result<Vec<Statement>> {
        let span = target.span;
        let ty = type_arguments
            .first()
            .map_or(Ok(Type::Any), |ty| self.resolve(ty, scope))?;
        let place = match &target.kind {
            ExprKind::Name(name) if &*name.text == "_" => self.allocate(&ty, span)?,
            ExprKind::Member(base, name)
                if &*name.text == "next"
                    && let Value::Place(stack) = self.value(base, scope)?
                    && matches!(&stack.ty, Type::Record(record) if record.stack) =>
            {
                self.parsing.extracted = Some(stack.bytes().end);
                return super::stack::extract_next(&Value::Place(stack).writable(span)?, span);
            }
            _ => self.value(target, scope)?.writable(span)?,
        };
        if !ty.matches(&place.ty) {
            return Err(mismatch(span, &ty, &place.ty));
        }
        self.parsing.extracted = Some(place.bit / 8);
        Ok(vec![Statement::Extract(place.header(span)?)])
    }

    pub(super) fn packet_method(&mut self, method: &Name, call: &CheckedCall<'_>) -> Result<Value> {
        let span = method.span;
        match &*method.text {
            "advance" => match call.required("sizeInBits", span)? {
                (bits, _) if let Some(bits) = bits.as_integer().filter(|bits| bits % 8 == 0) => {
                    Ok(Value::Effect(vec![Statement::Advance {
                        bytes: bits as usize / 8,
                    }]))
                }
                (_, span) => Err(unsupported(
                    span,
                    "advancing by anything but a constant number of whole bytes",
                )),
            },
            "lookahead" => match call.returns.scalar_width() {
                Some(bits) => Ok(Value::Scalar(
                    Expr::Lookahead { bits },
                    call.returns.clone(),
                )),
                None => self.look_ahead(&call.returns, 0, span),
            },
            "emit" => {
                let (data, span) = call.required("hdr", span)?;
                let mut code = Vec::new();
                emit(data, span, &mut code).map(|()| Value::Effect(code))
            }
            _ => Err(unsupported(span, format!("the method `{method}`"))),
        }
    }

    pub(super) fn unpack_port_metadata(&mut self, ty: &Type, span: Span) -> Result<Value> {
        let fields = ty.fields().filter(|fields| {
            fields.iter().map(|field| field.bits).sum::<u32>() <= PORT_METADATA_BITS
        });
        let conflicts = self.port_metadata.is_some() && self.port_metadata != fields;
        if fields.is_none() || conflicts {
            return Err(
                error(span, format!("the port metadata cannot have the type {ty}"))
                    .help("give it one struct or header, of up to 64 bits"),
            );
        }
        if let Type::Record(record) = ty
            && record.members.iter().any(|it| it.annotations.flexible)
        {
            return Err(unsupported(span, "`@flexible` port metadata"));
        }
        self.port_metadata = fields;
        self.look_ahead(ty, PORT_METADATA_BITS as usize / 8, span)
    }

    /// Reads the type's fields from the packet as if they were a header, without consuming them,
    /// and then skips `bytes`.
    fn look_ahead(&mut self, ty: &Type, bytes: usize, span: Span) -> Result<Value> {
        let result = self.allocate(ty, span)?;
        let mut members: Vec<Member> = match ty {
            Type::Record(record) => {
                let copy = |member: &Member| Member {
                    annotations: member.annotations.clone(),
                    ..Member::new("", member.ty.clone())
                };
                record.members.iter().map(copy).collect()
            }
            _ => vec![Member::new("", ty.clone())],
        };
        let count = members.len();
        for member in &members {
            layout::check_member(&member.ty, true, span)?;
        }
        if !members.iter().any(|member| member.annotations.flexible) {
            let bits: u32 = members.iter().filter_map(|member| member.ty.width()).sum();
            let padding = bits.wrapping_neg() % 8;
            if padding > 0 {
                members.push(Member::new("", Type::bits(padding)));
            }
        }
        let name = Name {
            text: "lookahead".into(),
            span,
        };
        let wire = layout::record(&name, Shape::Header, members)?;
        let wire = self.allocate(&wire, span)?;
        if wire.header_bits() >= Some(EXTRACT_BYTES * 8) {
            return Err(unsupported(
                span,
                format!("looking {EXTRACT_BYTES} bytes ahead, or more"),
            ));
        }
        let mut code = vec![Statement::Peek(wire.header(span)?)];
        let mut parts: Vec<Value> = wire
            .parts()
            .into_iter()
            .take(count)
            .map(Value::Place)
            .collect();
        let value = if matches!(ty, Type::Record(_)) {
            Value::Parts(parts, ty.clone())
        } else {
            parts.remove(0)
        };
        store(&result, value, span, &mut code)?;
        if bytes > 0 {
            code.push(Statement::Advance { bytes });
        }
        Ok(Value::Computed(code, result))
    }
}

/// Checks a method of a `ParserCounter`, which is a signed number of 8 bits.
pub(super) fn parser_counter(
    counter: Field,
    method: &Name,
    call: &CheckedCall<'_>,
) -> Result<Value> {
    let value = || match call.required("value", method.span)? {
        (value @ Value::Integer(_), span) => value.convert(&Type::bits(8), span)?.scalar(span),
        (value, span) if value.is_constant() || value.ty().width() <= Some(8) => {
            Ok(value.scalar(span)?.with(Op::And, 0xff, 8))
        }
        (_, span) => Err(unsupported(
            span,
            "loading a parser counter from more than 8 bits",
        )),
    };
    let new = match &*method.text {
        "is_zero" => return Ok(Value::boolean(Expr::Load(counter).with(Op::Equal, 0, 1))),
        "is_negative" => {
            let sign = Expr::Load(counter).with(Op::ShiftRight, 7, 1);
            return Ok(Value::boolean(sign));
        }
        "increment" => Expr::binary(Op::Add, Expr::Load(counter), value()?, 8),
        "decrement" => Expr::binary(Op::Subtract, Expr::Load(counter), value()?, 8),
        _ => value()?,
    };
    Ok(Value::Effect(vec![Statement::Assign(counter, new)]))
}

fn emit(data: Value, span: Span, code: &mut Vec<Statement>) -> Result<()> {
    match (data.ty(), data) {
        (_, Value::Place(place)) if place.header_bits().is_some() => {
            code.push(Statement::Emit(place.header(span)?))
        }
        (Type::Record(_), data @ Value::Place(_)) | (Type::List, data @ Value::Parts(..)) => {
            for part in data.parts() {
                emit(part, span, code)?;
            }
        }
        (ty, _) => {
            return Err(error(
                span,
                format!("only headers and structs of them can be emitted, not {ty}"),
            ));
        }
    }
    Ok(())
}
