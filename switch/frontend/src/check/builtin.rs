//! Checks calls of the architecture's extern functions, such as `min` and `sizeInBits`.

use super::arguments::CheckedCall;
use super::checker::Checker;
use super::operator;
use super::types::Type;
use super::value::{Value, store};
use crate::ast::Binary;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{Expr, Field, Statement};

const PRESENCE_HELP: &str =
    "it is for the egress port, the multicast groups, and the types of mirror, resubmit and digest";

impl Checker {
    pub(super) fn builtin(
        &mut self,
        name: &str,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<Value> {
        let argument = |name| call.required(name, span).map(|(value, _)| value);
        match name {
            "min" => self.min_or_max(Binary::Less, argument("t1")?, argument("t2")?, span),
            "max" => self.min_or_max(Binary::Greater, argument("t1")?, argument("t2")?, span),
            "sizeInBits" | "sizeInBytes" => {
                let ty = argument("h")?.ty();
                let unit = if name == "sizeInBits" { 1 } else { 8 };
                match size(&ty) {
                    Some(bits) if bits % unit == 0 => {
                        Ok(Value::constant((bits / unit).into(), &Type::bits(32)))
                    }
                    _ => Err(unsupported(span, format!("`{name}` of {ty}"))),
                }
            }
            "funnel_shift_right" => {
                let target = argument("dst")?.writable(span)?;
                let high = argument("src1")?;
                let low = argument("src2")?;
                let high = high.convert(&target.ty, span)?;
                let low = low.convert(&target.ty, span)?;
                let joined = operator::binary(Binary::Concat, high, low, span)?;
                let count = argument("shift_amount")?;
                let shifted = operator::binary(Binary::ShiftRight, joined, count, span)?;
                let result = operator::cast(shifted, &target.ty, span)?;
                let mut code = Vec::new();
                store(&target, result, span, &mut code)?;
                Ok(Value::Effect(code))
            }
            "invalidate" | "is_validated" => match argument("field")? {
                Value::Place(place) if place.presence && place.owns_word || self.dry => {
                    Ok(match name {
                        "invalidate" => Value::Effect(vec![Statement::Clear(place.bytes())]),
                        _ => Value::boolean(assigned(place.field(span)?)),
                    })
                }
                _ => Err(unsupported(span, format!("`{name}` of this")).help(PRESENCE_HELP)),
            },
            "port_metadata_unpack" => self.unpack_port_metadata(&call.returns, span),
            // The Tofino compiler warns of `verify`, and leaves it out.
            "verify" => Ok(Value::Effect(Vec::new())),
            "static_assert" if call.constant("check")? == Some(1) => {
                Ok(Value::constant(1, &Type::Bool))
            }
            "static_assert" => Err(error(span, "this assertion does not hold")),
            _ => Err(unsupported(span, format!("the extern function `{name}`"))),
        }
    }

    fn min_or_max(&mut self, order: Binary, a: Value, b: Value, span: Span) -> Result<Value> {
        // Each argument is used twice and may have effects, so it is evaluated into a variable.
        let mut code = Vec::new();
        let mut hold = |value: Value| {
            if value.is_constant() {
                Ok(value)
            } else {
                self.snapshot(value, span, &mut code).map(Value::Place)
            }
        };
        let a = hold(a)?;
        let b = hold(b)?;
        let test = operator::binary(order, a.clone(), b.clone(), span)?.scalar(span)?;
        Ok(match operator::choice(test, a, b, span)? {
            Value::Scalar(expr, ty) if !code.is_empty() => {
                Value::Scalar(Expr::After(code, expr.into()), ty)
            }
            constant => constant,
        })
    }
}

/// Returns an expression that is true if the program has assigned a `@presence` field.
pub(super) fn assigned(field: Field) -> Expr {
    Expr::Load(Field {
        shift: field.mark.trailing_zeros() % 64,
        mask: 1,
        ..field
    })
}

/// Returns a type's size in bits, as `sizeInBits` gives it.
fn size(ty: &Type) -> Option<u32> {
    match ty {
        Type::Record(record) => record
            .header_bits
            .or_else(|| record.members.iter().map(|member| size(&member.ty)).sum()),
        _ => ty.width(),
    }
}
