//! Checks operators and casts on values of up to 64 bits.

use super::types::Type;
use super::value::{Value, compile_time_value, mismatch};
use crate::ast::{Binary, Unary};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Expr, Op};

/// Applies an operator to two integers that are known at compile time and have no width.
pub(crate) fn fold_integers(op: Binary, a: i128, b: i128, span: Span) -> Result<i128> {
    let shift = u32::try_from(b).ok();
    let result = match op {
        Binary::Or => Some((a != 0 || b != 0).into()),
        Binary::And => Some((a != 0 && b != 0).into()),
        Binary::Equal => Some((a == b).into()),
        Binary::NotEqual => Some((a != b).into()),
        Binary::Less => Some((a < b).into()),
        Binary::LessEqual => Some((a <= b).into()),
        Binary::Greater => Some((a > b).into()),
        Binary::GreaterEqual => Some((a >= b).into()),
        Binary::BitOr => Some(a | b),
        Binary::BitXor => Some(a ^ b),
        Binary::BitAnd => Some(a & b),
        Binary::ShiftLeft => shift.and_then(|shift| a.checked_mul(2i128.checked_pow(shift)?)),
        Binary::ShiftRight => shift.map(|shift| a >> shift.min(127)),
        Binary::Add => a.checked_add(b),
        Binary::Subtract => a.checked_sub(b),
        Binary::Multiply => a.checked_mul(b),
        Binary::Divide => a.checked_div(b),
        Binary::Remainder => a.checked_rem(b),
        Binary::Concat | Binary::AddSaturating | Binary::SubtractSaturating => {
            return Err(error(span, "this operator needs operands with a width"));
        }
    };
    result.ok_or_else(|| {
        error(
            span,
            "this overflows 127 bits, shifts by a negative count, or divides by zero",
        )
    })
}

pub(super) fn unary(op: Unary, operand: Value, span: Span) -> Result<Value> {
    match (op, operand) {
        (Unary::Not, operand) => {
            let operand = operand.convert(&Type::Bool, span)?.scalar(span)?;
            Ok(Value::boolean(operand.with(Op::Xor, 1, 1)))
        }
        (Unary::Negate, operand) => binary(Binary::Subtract, Value::Integer(0), operand, span),
        (Unary::Complement, operand) => binary(Binary::BitXor, Value::Integer(-1), operand, span),
    }
}

pub(super) fn choice(test: Expr, yes: Value, no: Value, span: Span) -> Result<Value> {
    let (yes, no) = unify(yes, no, span)?;
    match (test, yes.ty()) {
        (Expr::Constant(test), _) if yes.is_constant() && no.is_constant() => {
            Ok(if test == 0 { no } else { yes })
        }
        // Two literals would take their width from the result's destination, which is not known
        // here.
        (_, Type::Integer) => {
            Err(error(span, "both results lack a width").help("write one of them like `8w1`"))
        }
        (test, ty) => Ok(Value::Scalar(
            Expr::choice(test, yes.scalar(span)?, no.scalar(span)?),
            ty,
        )),
    }
}

/// Converts one operand to the type of the other.
fn unify(left: Value, right: Value, span: Span) -> Result<(Value, Value)> {
    if left.ty().matches(&right.ty()) {
        return Ok((left, right));
    }
    let left = left.underlying();
    let right = right.underlying();
    match left.ty() {
        Type::Integer | Type::List => Ok((left.convert(&right.ty(), span)?, right)),
        ty => Ok((left, right.convert(&ty, span)?)),
    }
}

/// Returns a number's expression, its width, and whether it is signed.
fn number(value: Value, span: Span) -> Result<(Expr, u32, bool)> {
    let value = value.underlying();
    match value.ty() {
        Type::Bits { width, signed } => Ok((value.scalar(span)?, width, signed)),
        Type::Integer => {
            Err(error(span, "a number here needs a width").help("write it like `8w1`"))
        }
        other => Err(error(
            span,
            format!("this operator needs numbers, not {other}"),
        )),
    }
}

pub(super) fn binary(op: Binary, left: Value, right: Value, span: Span) -> Result<Value> {
    let shifts = matches!(op, Binary::ShiftLeft | Binary::ShiftRight);
    match (op, &left, right.as_integer()) {
        (Binary::And | Binary::Or, ..) => {
            let left = left.convert(&Type::Bool, span)?.scalar(span)?;
            let right = right.convert(&Type::Bool, span)?.scalar(span)?;
            Ok(Value::boolean(if op == Binary::And {
                left.and(right)
            } else {
                left.or(right)
            }))
        }
        (_, Value::Integer(a), Some(b)) if shifts || matches!(right, Value::Integer(_)) => {
            let result = fold_integers(op, *a, b, span)?;
            Ok(if op.compares() {
                Value::constant(result, &Type::Bool)
            } else {
                Value::Integer(result)
            })
        }
        _ if shifts => shift(op, left, right, span),
        (Binary::Concat, ..) => {
            let (high, high_bits, signed) = number(left, span)?;
            let (low, low_bits, _) = number(right, span)?;
            let width = high_bits + low_bits;
            if width > 64 {
                return Err(unsupported(span, "`++` with a result of more than 64 bits"));
            }
            let high = high.with(Op::ShiftLeft, low_bits.into(), width);
            let joined = Expr::binary(Op::Or, high, low, width);
            Ok(Value::Scalar(joined, Type::Bits { width, signed }))
        }
        (Binary::Equal | Binary::NotEqual, ..) => {
            let (left, right) = unify(left, right, span)?;
            equality(op == Binary::Equal, left, right, span).map(Value::boolean)
        }
        _ => {
            let (left, right) = unify(left, right, span)?;
            arithmetic(op, left, right, span)
        }
    }
}

fn equality(equal: bool, left: Value, right: Value, span: Span) -> Result<Expr> {
    match left.ty() {
        Type::Bits { width: 65.., .. } => {
            let mut same = Expr::Constant(1);
            for (left, right) in left.parts().into_iter().zip(right.parts()) {
                same = same.and(equality(true, left, right, span)?);
            }
            Ok(same.with(Op::Equal, equal.into(), 1))
        }
        Type::Record(_) | Type::List => Err(unsupported(
            span,
            "comparing whole headers, structs or lists",
        )),
        _ => Ok(Expr::binary(
            if equal { Op::Equal } else { Op::NotEqual },
            left.scalar(span)?,
            right.scalar(span)?,
            1,
        )),
    }
}

fn shift(op: Binary, left: Value, right: Value, span: Span) -> Result<Value> {
    let (value, width, signed) = number(left, span)?;
    let count = match (right.as_integer(), right.ty()) {
        (Some(count @ 0..), _) => Expr::Constant(count.min(64) as u64),
        (None, Type::Bits { signed: false, .. }) => right.scalar(span)?,
        _ => return Err(error(span, "a shift needs a count that cannot be negative")),
    };
    let op = match (op, signed) {
        (Binary::ShiftLeft, _) => Op::ShiftLeft,
        (_, false) => Op::ShiftRight,
        (_, true) => Op::ShiftRightSigned,
    };
    Ok(Value::Scalar(
        Expr::binary(op, value, count, width),
        Type::Bits { width, signed },
    ))
}

fn arithmetic(op: Binary, left: Value, right: Value, span: Span) -> Result<Value> {
    let (mut a, width, signed) = number(left, span)?;
    let (mut b, ..) = number(right, span)?;
    let ty = Type::Bits { width, signed };
    let lowered = match (op, signed) {
        (Binary::Less, _) => Op::Less,
        (Binary::LessEqual, _) => Op::LessEqual,
        (Binary::Greater, _) => Op::Greater,
        (Binary::GreaterEqual, _) => Op::GreaterEqual,
        (Binary::BitOr, _) => Op::Or,
        (Binary::BitXor, _) => Op::Xor,
        (Binary::BitAnd, _) => Op::And,
        (Binary::Add, _) => Op::Add,
        (Binary::Subtract, _) => Op::Subtract,
        (Binary::Multiply, _) => Op::Multiply,
        (Binary::AddSaturating, false) => Op::AddSaturating,
        (Binary::AddSaturating, true) => Op::AddSaturatingSigned,
        (Binary::SubtractSaturating, false) => Op::SubtractSaturating,
        (Binary::SubtractSaturating, true) => Op::SubtractSaturatingSigned,
        _ => return divide(op, a, b, ty, span),
    };
    if !op.compares() {
        return Ok(Value::Scalar(Expr::binary(lowered, a, b, width), ty));
    }
    if signed {
        // With the sign bit flipped, two's complement sorts as unsigned numbers do.
        a = a.with(Op::Xor, 1 << (width - 1), width);
        b = b.with(Op::Xor, 1 << (width - 1), width);
    }
    Ok(Value::boolean(Expr::binary(lowered, a, b, 1)))
}

fn divide(op: Binary, a: Expr, b: Expr, ty: Type, span: Span) -> Result<Value> {
    match (a, b, &ty) {
        (Expr::Constant(a), Expr::Constant(b), Type::Bits { signed: false, .. }) => Ok(
            Value::constant(fold_integers(op, a.into(), b.into(), span)?, &ty),
        ),
        (
            a,
            Expr::Constant(b),
            &Type::Bits {
                width,
                signed: false,
            },
        ) if b.is_power_of_two() => {
            let (op, operand) = if op == Binary::Divide {
                (Op::ShiftRight, b.ilog2().into())
            } else {
                (Op::And, b - 1)
            };
            Ok(Value::Scalar(a.with(op, operand, width), ty))
        }
        _ => Err(error(
            span,
            "a switch divides only an unsigned number by a constant power of two",
        )),
    }
}

pub(super) fn cast(value: Value, to: &Type, span: Span) -> Result<Value> {
    let value = if value.ty().matches(to) {
        value
    } else {
        value.underlying()
    };
    let from = value.ty();
    let target = match to {
        Type::Enum(definition) => definition.base.as_ref().unwrap_or(to),
        _ => to,
    };
    let expr = match (&from, target) {
        _ if from.matches(to) => {
            return Ok(match value {
                Value::Place(place) => Value::Place(place.read_only()),
                value => value,
            });
        }
        (Type::List, _) => return value.convert(to, span),
        (Type::Integer, Type::Bool) if !matches!(value, Value::Integer(0 | 1)) => {
            return Err(error(span, "only 0 and 1 convert to `bool`"));
        }
        (
            Type::Bits {
                width: old,
                signed: was,
            },
            Type::Bits { width, signed },
        ) if old != width && was != signed => {
            return Err(mismatch(span, to, &from)
                .help("change the width in one cast, and the sign in another"));
        }
        (Type::Integer, Type::Bits { .. } | Type::Bool) => {
            return Ok(Value::constant(value.as_integer().unwrap_or_default(), to));
        }
        (Type::Bits { .. }, Type::Integer) => {
            return compile_time_value(&value, span).map(Value::Integer);
        }
        (_, Type::Bits { width: 65.., .. }) => {
            return Err(unsupported(span, "this cast to more than 64 bits"));
        }
        (Type::Bool, Type::Bits { width: 1, .. }) | (Type::Bits { width: 1, .. }, Type::Bool) => {
            value.scalar(span)?
        }
        (&Type::Bits { width: old, signed }, &Type::Bits { width, .. }) => match value
            .scalar(span)?
        {
            expr if width < old => expr.with(Op::And, ir::mask(width), width),
            expr if signed => {
                // Flipping the sign bit and subtracting it extends the sign.
                expr.with(Op::Xor, 1 << (old - 1), old)
                    .with(Op::Subtract, 1 << (old - 1), width)
            }
            expr => expr,
        },
        _ => return Err(mismatch(span, to, &from).help("no cast converts between these")),
    };
    Ok(Value::Scalar(expr, to.clone()))
}
