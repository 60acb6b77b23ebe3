//! The values of checked expressions, and their conversion and assignment.

use std::mem;
use std::sync::Arc;

use super::place::{CHUNK, Place, chunks};
use super::types::Type;
use crate::diagnostic::{Diagnostic, Result, Span, error, unsupported};
use crate::ir::{self, Expr, Op, Piece, Statement};

#[derive(Clone, Debug)]
pub(super) enum Value {
    Integer(i128),
    Scalar(Expr, Type),
    Place(Place),
    /// The contents of a variable after some code has run.
    Computed(Vec<Statement>, Place),
    /// A list, a record's members, or a wide constant's chunks.
    Parts(Vec<Value>, Type),
    /// `{name = value, ...}`, before its type is known.
    Labelled(Vec<(crate::ast::Name, Value)>),
    /// The result of `table.apply()`.
    Applied(Arc<ir::TableCall>),
    /// A call that returns nothing.
    Effect(Vec<Statement>),
}

/// Returns the number that a value has at compile time.
pub(super) fn compile_time_value(value: &Value, span: Span) -> Result<i128> {
    value
        .as_integer()
        .ok_or_else(|| error(span, "this must be a number that is known at compile time"))
}

pub(super) fn mismatch(span: Span, wanted: &Type, found: &Type) -> Diagnostic {
    let diagnostic = error(span, format!("expected {wanted}, found {found}"));
    match (wanted, found) {
        (Type::Bits { .. }, Type::Bits { .. } | Type::Bool) => diagnostic.help(format!(
            "convert it with a cast: ({})",
            wanted.to_string().trim_matches('`')
        )),
        (Type::Bool, Type::Bits { .. }) => diagnostic.help("compare it, as in `x != 0`"),
        _ => diagnostic,
    }
}

impl Value {
    pub fn boolean(expr: Expr) -> Value {
        Value::Scalar(expr, Type::Bool)
    }

    /// Returns a constant of type `ty`. A value that does not fit wraps around, as in P4.
    pub fn constant(value: i128, ty: &Type) -> Value {
        match ty.width().unwrap_or_default() {
            width @ ..=64 => {
                Value::Scalar(Expr::Constant(value as u64 & ir::mask(width)), ty.clone())
            }
            width => {
                let part = |(high, low): (u32, u32)| {
                    Value::constant(value >> low.min(127), &Type::bits(high - low + 1))
                };
                Value::Parts(chunks(width).map(part).collect(), ty.clone())
            }
        }
    }

    pub fn ty(&self) -> Type {
        match self {
            Value::Integer(_) => Type::Integer,
            Value::Scalar(_, ty)
            | Value::Parts(_, ty)
            | Value::Place(Place { ty, .. })
            | Value::Computed(_, Place { ty, .. }) => ty.clone(),
            Value::Labelled(_) => Type::List,
            Value::Applied(_) | Value::Effect(_) => Type::Void,
        }
    }

    pub fn is_constant(&self) -> bool {
        match self {
            Value::Integer(_) | Value::Scalar(Expr::Constant(_), _) => true,
            Value::Parts(parts, _) => parts.iter().all(Value::is_constant),
            _ => false,
        }
    }

    pub fn as_integer(&self) -> Option<i128> {
        match *self {
            Value::Integer(value) => Some(value),
            Value::Scalar(
                Expr::Constant(value),
                Type::Bits {
                    width,
                    signed: true,
                },
            ) => Some(i128::from(value) << (128 - width) >> (128 - width)),
            Value::Scalar(Expr::Constant(value), _) => Some(value.into()),
            _ => None,
        }
    }

    pub fn scalar(self, span: Span) -> Result<Expr> {
        match self {
            Value::Scalar(expr, _) => Ok(expr),
            Value::Place(place) => place.field(span).map(Expr::Load),
            Value::Computed(code, place) => {
                Ok(Expr::After(code, Expr::Load(place.field(span)?).into()))
            }
            Value::Integer(_) => {
                Err(error(span, "this number needs a width").help("write it like `8w1`"))
            }
            Value::Parts(_, Type::Bits { .. }) => Err(unsupported(
                span,
                "this use of a value of more than 64 bits",
            )),
            other => Err(error(
                span,
                format!("expected a single value, found {}", other.ty()),
            )),
        }
    }

    pub fn writable(self, span: Span) -> Result<Place> {
        match self {
            Value::Place(place) if place.writable => Ok(place),
            Value::Place(_) => Err(error(span, "this is read-only")
                .help("only `out` and `inout` parameters can change")),
            _ => Err(error(
                span,
                "this is not a variable, so it cannot be written",
            )),
        }
    }

    /// Converts an enum that has a base type to that type.
    pub fn underlying(self) -> Value {
        let Type::Enum(definition) = self.ty() else {
            return self;
        };
        match (self, definition.base.clone()) {
            (Value::Scalar(expr, _), Some(base)) => Value::Scalar(expr, base),
            (Value::Computed(code, place), Some(ty)) => {
                Value::Computed(code, Place { ty, ..place })
            }
            (Value::Place(mut place), Some(base)) => {
                place.ty = base;
                Value::Place(place.read_only())
            }
            (value, _) => value,
        }
    }

    /// Applies P4's implicit conversions.
    pub fn convert(self, wanted: &Type, span: Span) -> Result<Value> {
        let found = self.ty();
        match (self, wanted) {
            (value, _) if wanted.matches(&found) => Ok(value),
            (Value::Integer(value), Type::Bits { .. }) => Ok(Value::constant(value, wanted)),
            (Value::Labelled(mut given), Type::Record(record))
                if given.len() == record.members.len() =>
            {
                let ordered = record.members.iter().map(|member| {
                    let at = given.iter().position(|(name, _)| name.text == member.name);
                    let at = at.ok_or_else(|| {
                        error(span, format!("the field `{}` is missing", member.name))
                    })?;
                    Ok(given.swap_remove(at).1)
                });
                Value::Parts(ordered.collect::<Result<_>>()?, Type::List).convert(wanted, span)
            }
            (Value::Parts(parts, Type::List), Type::Record(record))
                if parts.len() == record.members.len() =>
            {
                let parts = parts
                    .into_iter()
                    .zip(&record.members)
                    .map(|(part, member)| part.convert(&member.ty, span));
                Ok(Value::Parts(parts.collect::<Result<_>>()?, wanted.clone()))
            }
            (Value::Parts(_, Type::List) | Value::Labelled(_), Type::Record(record)) => Err(error(
                span,
                format!(
                    "{wanted} has {} fields, and each needs one value",
                    record.members.len()
                ),
            )),
            (value, _) => {
                let value = value.underlying();
                if wanted.matches(&value.ty()) {
                    Ok(value)
                } else {
                    Err(mismatch(span, wanted, &found))
                }
            }
        }
    }

    /// Returns the parts of a record or of a wide value.
    pub fn parts(self) -> Vec<Value> {
        match self {
            Value::Parts(parts, _) => parts,
            Value::Place(place) => place.parts().into_iter().map(Value::Place).collect(),
            // Parts are used in order, so the first carries the code.
            Value::Computed(mut code, place) => place
                .parts()
                .into_iter()
                .map(|part| Value::Computed(mem::take(&mut code), part))
                .collect(),
            other => vec![other],
        }
    }

    /// Returns a key or an argument as one word, or as two with the more significant first.
    pub fn words(self, span: Span) -> Result<Vec<Expr>> {
        match self.ty().width() {
            Some(129..) => Err(unsupported(
                span,
                "a key or an argument of more than 128 bits",
            )),
            Some(65..) => {
                let chunks = self
                    .parts()
                    .into_iter()
                    .map(|chunk| chunk.scalar(span))
                    .collect::<Result<Vec<_>>>()?;
                let join = |high: Expr, low| {
                    Expr::binary(Op::Or, high.with(Op::ShiftLeft, CHUNK.into(), 64), low, 64)
                };
                Ok(chunks
                    .rchunks(2)
                    .rev()
                    .filter_map(|pair| pair.iter().cloned().reduce(join))
                    .collect())
            }
            _ => Ok(vec![self.scalar(span)?]),
        }
    }

    /// Returns the bit string that a hash or a checksum sees. Neighbouring fields are read
    /// together. With `valid_only`, as in Tofino's checksums, the fields of an invalid header count
    /// as 0.
    pub fn pieces(self, valid_only: bool, span: Span) -> Result<Vec<Piece>> {
        let mut leaves = Vec::new();
        self.leaves(&mut leaves);
        let split = leaves.into_iter().flat_map(|leaf| match leaf {
            Value::Place(_) => leaf.parts(),
            _ => vec![leaf],
        });
        let piece = |leaf: Value| {
            let header = match &leaf {
                Value::Place(place) => place.header.filter(|_| valid_only),
                _ => None,
            };
            let bits = leaf.ty().width().unwrap_or_default();
            let mut value = leaf.scalar(span)?;
            if let Some(offset) = header {
                let valid = Place::variable(offset, Type::Bool).field(span)?;
                value = Expr::choice(Expr::Load(valid), value, Expr::Constant(0));
            }
            Ok(Piece { value, bits })
        };
        split.map(piece).collect()
    }

    /// Appends the value's innermost parts to `leaves`, and merges those that are adjacent in
    /// memory.
    fn leaves(self, leaves: &mut Vec<Value>) {
        let is_compound = match &self {
            Value::Parts(..) => true,
            Value::Place(place) => matches!(place.ty, Type::Record(_)),
            Value::Computed(_, place) => place.ty.scalar_width().is_none(),
            _ => false,
        };
        if is_compound {
            for part in self.parts() {
                part.leaves(leaves);
            }
            return;
        }
        match (self, leaves.last_mut()) {
            (Value::Place(next), Some(Value::Place(last)))
                if end(last) == next.bit && last.header == next.header =>
            {
                last.ty = Type::bits((end(&next) - last.bit) as u32);
            }
            (value, _) => leaves.push(value),
        }
    }
}

fn end(place: &Place) -> usize {
    place.bit + place.ty.width().unwrap_or_default() as usize
}

/// Appends code that stores `value` in `target`, part by part. If `value` reads `target`, it sees
/// the parts already stored.
pub(super) fn store(
    target: &Place,
    value: Value,
    span: Span,
    code: &mut Vec<Statement>,
) -> Result<()> {
    match value.convert(&target.ty, span)? {
        value if target.ty.scalar_width().is_some() => {
            code.push(Statement::Assign(target.field(span)?, value.scalar(span)?));
        }
        Value::Computed(before, source) => {
            code.extend(before);
            store(target, Value::Place(source), span, code)?;
        }
        Value::Place(source) if matches!(source.ty, Type::Record(_)) => {
            code.push(Statement::Copy {
                from: source.bytes(),
                to: target.bytes().start,
            });
        }
        value => {
            for (place, part) in target.parts().iter().zip(value.parts()) {
                store(place, part, span, code)?;
            }
            if target.header_bits().is_some() {
                code.push(Statement::Assign(
                    target.validity().field(span)?,
                    Expr::Constant(1),
                ));
            }
        }
    }
    Ok(())
}
