//! Checks operators on values of more than 64 bits, which are computed in a variable, chunk by
//! chunk.

use super::checker::Checker;
use super::operator;
use super::place::Place;
use super::types::{Type, sized};
use super::value::{Value, store};
use crate::ast::Binary;
use crate::diagnostic::{Result, Span};
use crate::ir::Statement;

fn unsigned_width(value: &Value) -> Option<u32> {
    match value.ty() {
        Type::Bits {
            width,
            signed: false,
        } => Some(width),
        _ => None,
    }
}

impl Checker {
    /// Appends code that copies the value to a new variable, and returns the variable.
    pub(super) fn snapshot(
        &mut self,
        value: Value,
        span: Span,
        code: &mut Vec<Statement>,
    ) -> Result<Place> {
        let place = self.allocate(&value.ty(), span)?;
        store(&place, value, span, code).map(|()| place)
    }

    pub(super) fn cast(&mut self, value: Value, to: &Type, span: Span) -> Result<Value> {
        let (old, new) = match (unsigned_width(&value), to) {
            (
                Some(old),
                &Type::Bits {
                    width: new,
                    signed: false,
                },
            ) if old != new && old.max(new) > 64 => (old, new),
            _ => return operator::cast(value, to, span),
        };
        if let Some(constant) = value.as_integer() {
            return Ok(Value::constant(constant, to));
        }
        let result = self.allocate(to, span)?;
        let mut code = vec![Statement::Clear(result.bytes())];
        let source = self.snapshot(value, span, &mut code)?;
        let high = old.min(new) - 1;
        copy(
            &result.slice(high, 0),
            &source.slice(high, 0),
            span,
            &mut code,
        )?;
        Ok(Value::Computed(code, result))
    }

    pub(super) fn binary(
        &mut self,
        op: Binary,
        left: Value,
        right: Value,
        span: Span,
    ) -> Result<Value> {
        let mut code = Vec::new();
        let result = match (op, unsigned_width(&left), unsigned_width(&right)) {
            (Binary::Concat, Some(high), Some(low)) if high + low > 64 => {
                let result = self.allocate(&sized((high + low).into(), false, span)?, span)?;
                for (target, value) in [
                    (result.slice(high + low - 1, low), left),
                    (result.slice(low - 1, 0), right),
                ] {
                    let source = self.snapshot(value, span, &mut code)?;
                    copy(&target, &source, span, &mut code)?;
                }
                result
            }
            (Binary::BitAnd | Binary::BitOr | Binary::BitXor, a, b)
                if let Some(width @ 65..) = a.max(b) =>
            {
                let ty = Type::bits(width);
                let result = self.snapshot(left.convert(&ty, span)?, span, &mut code)?;
                let right_chunks = right.convert(&ty, span)?.parts();
                for (own, other) in result.parts().into_iter().zip(right_chunks) {
                    let chunk = operator::binary(op, Value::Place(own.clone()), other, span)?;
                    store(&own, chunk, span, &mut code)?;
                }
                result
            }
            _ => return operator::binary(op, left, right, span),
        };
        Ok(Value::Computed(code, result))
    }
}

/// Copies in chunks, since 64 bits of a wide value may spread over nine bytes.
fn copy(target: &Place, source: &Place, span: Span, code: &mut Vec<Statement>) -> Result<()> {
    target
        .parts()
        .iter()
        .zip(source.parts())
        .try_for_each(|(to, from)| store(to, Value::Place(from), span, code))
}
