//! Checks expressions. Operators and calls have files of their own.

use super::checker::Checker;
use super::operator;
use super::scope::{Binding, Scope};
use super::types::{Type, sized};
use super::value::{Value, compile_time_value, mismatch};
use crate::ast::{Binary, Expr, ExprKind, Name, Unary};
use crate::diagnostic::{Result, error, unsupported};
use crate::ir::{self, Op};

impl Checker {
    pub(super) fn value<'a>(&mut self, expr: &'a Expr, scope: &Scope<'a>) -> Result<Value> {
        self.nested(expr.span, |checker| checker.lower(expr, scope))
    }

    pub(super) fn typed<'a>(
        &mut self,
        expr: &'a Expr,
        ty: &Type,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        self.value(expr, scope)?.convert(ty, expr.span)
    }

    pub(super) fn condition<'a>(&mut self, expr: &'a Expr, scope: &Scope<'a>) -> Result<ir::Expr> {
        self.typed(expr, &Type::Bool, scope)?.scalar(expr.span)
    }

    pub(super) fn integer<'a>(&mut self, expr: &'a Expr, scope: &Scope<'a>) -> Result<i128> {
        compile_time_value(&self.value(expr, scope)?, expr.span)
    }

    /// Returns the bits of a constant of type `ty`.
    pub(super) fn constant<'a>(
        &mut self,
        expr: &'a Expr,
        ty: &Type,
        scope: &Scope<'a>,
    ) -> Result<u64> {
        let value = compile_time_value(&self.typed(expr, ty, scope)?, expr.span)?;
        Ok(value as u64 & ir::mask(ty.width().unwrap_or(64)))
    }

    /// Returns the words of a constant of type `ty`, which may have more than 64 bits.
    pub(super) fn constant_words<'a>(
        &mut self,
        expr: &'a Expr,
        ty: &Type,
        scope: &Scope<'a>,
    ) -> Result<Vec<u64>> {
        let words = self.typed(expr, ty, scope)?.words(expr.span)?.into_iter();
        words
            .map(|word| {
                Ok(compile_time_value(&Value::Scalar(word, Type::bits(64)), expr.span)? as u64)
            })
            .collect()
    }

    fn lower<'a>(&mut self, expr: &'a Expr, scope: &Scope<'a>) -> Result<Value> {
        let span = expr.span;
        match &expr.kind {
            ExprKind::Integer { value, sized: None } => Ok(Value::Integer(*value)),
            ExprKind::Integer {
                value,
                sized: Some((width, signed)),
            } => Ok(Value::constant(
                *value,
                &sized((*width).into(), *signed, span)?,
            )),
            ExprKind::Bool(value) => Ok(Value::constant((*value).into(), &Type::Bool)),
            ExprKind::Name(name) => match scope.get(name)? {
                Binding::Value(value) => Ok(value.clone()),
                _ => Err(error(span, format!("`{name}` is not a value"))),
            },
            ExprKind::Member(base, name) => self.member(base, name, scope),
            ExprKind::Index(base, index) => self.element(base, index, scope),
            ExprKind::Named(name, _) => Err(error(name.span, "this cannot be given by its name")),
            ExprKind::Slice(base, high, low) => self.slice(base, high, low, scope),
            ExprKind::Call {
                callee,
                type_arguments,
                arguments,
            } => self.call(callee, type_arguments, arguments, span, scope),
            ExprKind::List(items) => self.list(items, scope),
            ExprKind::Cast(ty, operand) => {
                let value = self.value(operand, scope)?;
                let ty = self.resolve(ty, scope)?;
                self.cast(value, &ty, span)
            }
            ExprKind::Unary(op, operand) => match (op, self.value(operand, scope)?) {
                (Unary::Complement, value) => {
                    self.binary(Binary::BitXor, Value::Integer(-1), value, span)
                }
                (op, value) => operator::unary(*op, value, span),
            },
            ExprKind::Binary(op, left, right) => {
                let left = self.value(left, scope)?;
                let right = self.value(right, scope)?;
                self.binary(*op, left, right, span)
            }
            ExprKind::Choice(test, yes, no) => operator::choice(
                self.condition(test, scope)?,
                self.value(yes, scope)?,
                self.value(no, scope)?,
                span,
            ),
        }
    }

    fn list<'a>(&mut self, items: &'a [(Option<Name>, Expr)], scope: &Scope<'a>) -> Result<Value> {
        let values = items
            .iter()
            .map(|(_, item)| self.value(item, scope))
            .collect::<Result<Vec<_>>>()?;
        let names: Vec<Name> = items.iter().filter_map(|(name, _)| name.clone()).collect();
        match names.first() {
            None => Ok(Value::Parts(values, Type::List)),
            Some(_) if names.len() == values.len() => {
                Ok(Value::Labelled(names.into_iter().zip(values).collect()))
            }
            Some(name) => Err(error(
                name.span,
                "either every value of a list has a name, or none",
            )),
        }
    }

    fn member<'a>(&mut self, base: &'a Expr, name: &Name, scope: &Scope<'a>) -> Result<Value> {
        let missing = |owner: &Type| error(name.span, format!("{owner} has no member `{name}`"));
        if let ExprKind::Name(owner) = &base.kind {
            if &*owner.text == "error" {
                let code = self.errors.iter().position(|known| **known == *name.text);
                let code = code.ok_or_else(|| missing(&Type::Error))?;
                return Ok(Value::constant(code as i128, &Type::Error));
            }
            if let Binding::Type(ty @ Type::Enum(definition)) = scope.get(owner)? {
                let members = &definition.members;
                if let Some((_, value)) = members.iter().find(|(member, _)| *member == name.text) {
                    return Ok(Value::constant((*value).into(), ty));
                }
                let names = members.iter().map(|(member, _)| &**member);
                return Err(missing(ty).suggest(&name.text, names));
            }
        }
        let value = self.value(base, scope)?;
        let ty = value.ty();
        match (value, &ty, &*name.text) {
            (Value::Applied(call), _, member @ ("hit" | "miss")) => {
                let hit = ir::Expr::Apply(call).with(Op::And, 1, 1);
                Ok(Value::boolean(if member == "hit" {
                    hit
                } else {
                    hit.with(Op::Xor, 1, 1)
                }))
            }
            (Value::Applied(_), ..) => Err(error(
                name.span,
                "expected `hit` or `miss`, or `action_run` in a `switch`",
            )),
            (Value::Place(stack), Type::Record(record), _) if record.stack => {
                self.stack_member(&stack, name)
            }
            // A struct inside a header was flattened, so its value is gathered from the header's
            // fields.
            (Value::Place(header), Type::Record(record), text)
                if let Some((_, ty)) = record
                    .members
                    .iter()
                    .flat_map(|it| &it.within)
                    .find(|(own, _)| **own == *text) =>
            {
                let fields = record
                    .members
                    .iter()
                    .filter(|it| it.within.as_ref().is_some_and(|(own, _)| **own == *text));
                Ok(Value::Parts(
                    fields
                        .map(|field| Value::Place(header.member(field)))
                        .collect(),
                    ty.clone(),
                ))
            }
            (value, Type::Record(record), _) => {
                let Some(index) = record
                    .members
                    .iter()
                    .position(|member| member.name == name.text)
                else {
                    return Err(missing(&ty).suggest(
                        &name.text,
                        record.members.iter().map(|member| &*member.name),
                    ));
                };
                if record.members[index].annotations.unsupported {
                    return Err(unsupported(name.span, format!("`{name}`")));
                }
                if &*record.name == "ingress_intrinsic_metadata_from_parser_t"
                    && &*name.text == "parser_err"
                {
                    self.reads_parser_error = true;
                }
                Ok(match value {
                    Value::Computed(code, place) => {
                        Value::Computed(code, place.member(&record.members[index]))
                    }
                    value => value.parts().swap_remove(index),
                })
            }
            _ => Err(missing(&ty)),
        }
    }

    fn slice<'a>(
        &mut self,
        base: &'a Expr,
        high: &'a Expr,
        low: &'a Expr,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let span = high.span.to(low.span);
        let high = self.integer(high, scope)?;
        let low = self.integer(low, scope)?;
        let value = self.value(base, scope)?.underlying();
        let width = match value.ty() {
            Type::Bits { width, .. } => width,
            Type::Integer => 127,
            other => return Err(mismatch(base.span, &Type::bits(32), &other)),
        };
        if low < 0 || high < low || high >= width.into() {
            return Err(error(
                span,
                format!(
                    "a slice of {width} bits needs {} >= high >= low >= 0",
                    width - 1
                ),
            ));
        }
        let high = high as u32;
        let low = low as u32;
        let bits = high - low + 1;
        Ok(match value {
            Value::Place(place) => Value::Place(place.slice(high, low)),
            Value::Integer(value) => Value::constant(value >> low, &Type::bits(bits)),
            value if width > 64 => {
                let mut code = Vec::new();
                let held = self.snapshot(value, span, &mut code)?;
                Value::Computed(code, held.slice(high, low))
            }
            value => Value::Scalar(
                value
                    .scalar(base.span)?
                    .with(Op::ShiftRight, low.into(), bits),
                Type::bits(bits),
            ),
        })
    }
}
