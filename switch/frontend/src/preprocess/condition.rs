//! Evaluates the condition of an `#if`.

use super::macros::Macros;
use crate::ast::{Binary, Expr, ExprKind, Unary};
use crate::check::fold_integers;
use crate::diagnostic::{Result, Span, error};
use crate::lex::{Kind, Token};
use crate::parse;

pub(super) fn holds(macros: &mut Macros, mut tokens: &[Token], span: Span) -> Result<bool> {
    // `defined` is resolved first, so that its operand is not expanded.
    let mut resolved = Vec::new();
    while let [token, rest @ ..] = tokens {
        let (name, rest) = match rest {
            [open, name, close, rest @ ..]
                if token.is("defined") && open.is("(") && close.is(")") =>
            {
                (name, rest)
            }
            [name, rest @ ..] if token.is("defined") => (name, rest),
            _ => {
                resolved.push(token.clone());
                tokens = rest;
                continue;
            }
        };
        let text = if macros.is_defined(name) { "1" } else { "0" };
        resolved.push(Token {
            kind: Kind::Number,
            text: text.into(),
            ..token.clone()
        });
        tokens = rest;
    }
    let mut expanded = macros.expand(&resolved)?;
    // C's integer suffixes and octal numbers are rewritten in P4's syntax.
    for number in expanded
        .iter_mut()
        .filter(|token| token.kind == Kind::Number)
    {
        let digits = number.text.trim_end_matches(['u', 'U', 'l', 'L']);
        let octal = digits.starts_with('0') && digits.bytes().all(|digit| digit.is_ascii_digit());
        number.text = if octal {
            format!("0o{digits}").into()
        } else {
            digits.into()
        };
    }
    expanded.push(Token::end(span));
    Ok(value(&parse::expression(&expanded)?)? != 0)
}

fn value(expr: &Expr) -> Result<i128> {
    match &expr.kind {
        ExprKind::Integer { value, .. } => Ok(*value),
        // As in C, a name that is not a macro counts as 0.
        ExprKind::Name(_) | ExprKind::Bool(_) => Ok(0),
        ExprKind::Unary(Unary::Not, operand) => Ok((value(operand)? == 0).into()),
        ExprKind::Unary(Unary::Negate, operand) => Ok(value(operand)?.wrapping_neg()),
        ExprKind::Unary(Unary::Complement, operand) => Ok(!value(operand)?),
        ExprKind::Binary(Binary::And, left, right) => {
            Ok((value(left)? != 0 && value(right)? != 0).into())
        }
        ExprKind::Binary(Binary::Or, left, right) => {
            Ok((value(left)? != 0 || value(right)? != 0).into())
        }
        ExprKind::Binary(op, left, right) => {
            fold_integers(*op, value(left)?, value(right)?, expr.span)
        }
        ExprKind::Choice(test, yes, no) => value(if value(test)? != 0 { yes } else { no }),
        _ => Err(error(expr.span, "`#if` needs an integer expression")),
    }
}
