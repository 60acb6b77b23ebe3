//! Reading and writing the packet.

use super::Checker;
use super::arguments::Checked;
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
        if !ty.fits(&place.ty) {
            return Err(mismatch(span, &ty, &place.ty));
        }
        self.parsing.extracted = Some(place.bit / 8);
        Ok(vec![Statement::Extract(place.header(span)?)])
    }

    pub(super) fn packet_method(&mut self, method: &Name, call: &Checked<'_>) -> Result<Value> {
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
        if fields.is_none() || self.port_metadata.is_some() && self.port_metadata != fields {
            return Err(
                error(span, format!("the port metadata cannot have the type {ty}"))
                    .help("give it one struct or header, of up to 64 bits"),
            );
        }
        if matches!(ty, Type::Record(record) if record.members.iter().any(|it| it.annotations.flexible))
        {
            return Err(unsupported(span, "`@flexible` port metadata"));
        }
        self.port_metadata = fields;
        self.look_ahead(ty, PORT_METADATA_BITS as usize / 8, span)
    }

    /// Reads a header of the type's fields, and then skips `bytes`.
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
        members
            .iter()
            .try_for_each(|member| layout::check_member(&member.ty, true, span))?;
        if !members.iter().any(|member| member.annotations.flexible) {
            let padding = members
                .iter()
                .filter_map(|member| member.ty.width())
                .sum::<u32>()
                .wrapping_neg()
                % 8;
            members.extend((padding > 0).then(|| Member::new("", Type::bits(padding))));
        }
        let wire = layout::record(
            &Name {
                text: "lookahead".into(),
                span,
            },
            Shape::Header,
            members,
        )?;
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
        code.extend((bytes > 0).then_some(Statement::Advance { bytes }));
        Ok(Value::Computed(code, result))
    }
}

/// It has 8 bits, and a sign.
pub(super) fn parser_counter(counter: Field, method: &Name, call: &Checked<'_>) -> Result<Value> {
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
            return Ok(Value::boolean(Expr::Load(counter).with(
                Op::ShiftRight,
                7,
                1,
            )));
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
            data.parts()
                .into_iter()
                .try_for_each(|part| emit(part, span, code))?;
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
