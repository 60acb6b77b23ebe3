//! Parses expressions, by precedence climbing.

use super::Parser;
use crate::ast::{Binary, Expr, ExprKind, Unary};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::lex::{Kind, Token};

/// The binary operators by precedence, loosest first. Unlike in C, the bitwise operators bind
/// tighter than comparisons.
const LEVELS: [&[(&str, Binary)]; 10] = [
    &[("||", Binary::Or)],
    &[("&&", Binary::And)],
    &[("==", Binary::Equal), ("!=", Binary::NotEqual)],
    &[
        ("<", Binary::Less),
        ("<=", Binary::LessEqual),
        (">", Binary::Greater),
        (">=", Binary::GreaterEqual),
    ],
    &[("|", Binary::BitOr)],
    &[("^", Binary::BitXor)],
    &[("&", Binary::BitAnd)],
    &[("<<", Binary::ShiftLeft), (">>", Binary::ShiftRight)],
    &[
        ("++", Binary::Concat),
        ("+", Binary::Add),
        ("-", Binary::Subtract),
        ("|+|", Binary::AddSaturating),
        ("|-|", Binary::SubtractSaturating),
    ],
    &[
        ("*", Binary::Multiply),
        ("/", Binary::Divide),
        ("%", Binary::Remainder),
    ],
];

/// C's precedence for each of [`LEVELS`], which applies in the preprocessor's `#if`.
const LEVEL_IN_C: [usize; 10] = [0, 1, 5, 6, 2, 3, 4, 7, 8, 9];

impl Parser<'_> {
    /// Returns an expression that spans from `start` to the last token consumed.
    fn expr_from(&self, start: Span, kind: ExprKind) -> Expr {
        Expr {
            span: start.to(self.last_span()),
            kind,
        }
    }

    pub(super) fn expression(&mut self) -> Result<Expr> {
        self.nested(|parser| {
            let test = parser.binary(0)?;
            if !parser.eat("?") {
                return Ok(test);
            }
            let yes = parser.expression()?;
            parser.expect(":")?;
            let no = parser.expression()?;
            Ok(parser.expr_from(
                test.span,
                ExprKind::Choice(test.into(), yes.into(), no.into()),
            ))
        })
    }

    /// Parses the width in `bit<...>`, where `>` is not an operator.
    pub(super) fn width(&mut self) -> Result<Expr> {
        self.nested(Self::primary)
    }

    pub(super) fn arguments(&mut self) -> Result<Vec<Expr>> {
        self.list(")", |parser| {
            if !parser.ahead(1).is("=") {
                return parser.expression();
            }
            let name = parser.word()?;
            parser.next();
            let value = parser.expression()?;
            Ok(parser.expr_from(name.span, ExprKind::Named(name, value.into())))
        })
    }

    /// Returns the precedence and the meaning of a binary operator's symbol.
    fn binary_operator(&self, text: &str) -> Option<(usize, Binary)> {
        for (level, operators) in LEVELS.iter().enumerate() {
            if let Some((_, op)) = operators.iter().find(|(symbol, _)| *symbol == text) {
                let level = if self.c_precedence {
                    LEVEL_IN_C[level]
                } else {
                    level
                };
                return Some((level, *op));
            }
        }
        None
    }

    fn binary(&mut self, loosest: usize) -> Result<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;
        loop {
            let shift = self.peek().is(">") && self.ahead(1).is(">") && self.ahead(1).joined;
            let text = if shift { ">>" } else { &*self.peek().text };
            let found = self.binary_operator(text);
            let Some((level, op)) = found.filter(|(level, _)| *level >= loosest) else {
                self.depth = depth;
                return Ok(left);
            };
            self.at += if shift { 2 } else { 1 };
            self.descend()?;
            let right = self.binary(level + 1)?;
            left = self.expr_from(left.span, ExprKind::Binary(op, left.into(), right.into()));
        }
    }

    fn unary(&mut self) -> Result<Expr> {
        let token = self.peek();
        let op = match &*token.text {
            "!" => Unary::Not,
            "~" => Unary::Complement,
            "-" => Unary::Negate,
            "+" => {
                self.next();
                return self.nested(Self::unary);
            }
            "(" if self.type_names.contains(&self.ahead(1).text) && !self.ahead(2).is(".") => {
                self.next();
                let ty = self.ty()?;
                self.expect(")")?;
                let operand = self.nested(Self::unary)?;
                return Ok(self.expr_from(token.span, ExprKind::Cast(ty, operand.into())));
            }
            _ => return self.postfix(),
        };
        self.next();
        let operand = self.nested(Self::unary)?;
        Ok(self.expr_from(token.span, ExprKind::Unary(op, operand.into())))
    }

    pub(super) fn postfix(&mut self) -> Result<Expr> {
        let depth = self.depth;
        let mut expr = self.primary()?;
        loop {
            let start = expr.span;
            let generic = self.peek().is("<")
                && self.type_names.contains(&self.ahead(1).text)
                && !self.ahead(2).is(".");
            let kind = if self.eat(".") {
                ExprKind::Member(expr.into(), self.word()?)
            } else if self.eat("[") {
                let high = self.expression()?;
                let low = if self.eat(":") {
                    Some(self.expression()?)
                } else {
                    None
                };
                self.expect("]")?;
                match low {
                    Some(low) => ExprKind::Slice(expr.into(), high.into(), low.into()),
                    None => ExprKind::Index(expr.into(), high.into()),
                }
            } else if generic || self.peek().is("(") {
                let type_arguments = self.type_arguments()?;
                self.expect("(")?;
                ExprKind::Call {
                    callee: expr.into(),
                    type_arguments,
                    arguments: self.arguments()?,
                }
            } else {
                self.depth = depth;
                return Ok(expr);
            };
            self.descend()?;
            expr = self.expr_from(start, kind);
        }
    }

    fn primary(&mut self) -> Result<Expr> {
        let token = self.peek();
        let kind = if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            inner.kind
        } else if self.eat("{") {
            ExprKind::List(self.list("}", |parser| {
                let name = if parser.ahead(1).is("=") {
                    Some(parser.name()?)
                } else {
                    None
                };
                parser.eat("=");
                Ok((name, parser.expression()?))
            })?)
        } else if self.eat("true") || self.eat("false") {
            ExprKind::Bool(token.is("true"))
        } else {
            match token.kind {
                Kind::Number => number(self.next())?,
                Kind::Word => ExprKind::Name(self.name()?),
                Kind::Symbol if token.is(".") => ExprKind::Name(self.name()?),
                _ => return Err(self.expected("an expression")),
            }
        };
        Ok(self.expr_from(token.span, kind))
    }
}

fn number(token: &Token) -> Result<ExprKind> {
    let invalid = || {
        error(
            token.span,
            format!("`{}` is not a number of at most 128 bits", token.text),
        )
    };
    let text = token.text.replace('_', "").to_ascii_lowercase();
    let (sized, digits) = match text.split_once(['w', 's']) {
        Some((width, digits)) => (
            Some((width.parse().map_err(|_| invalid())?, text.contains('s'))),
            digits,
        ),
        None => (None, text.as_str()),
    };
    let (radix, digits) = [("0x", 16), ("0b", 2), ("0o", 8), ("0d", 10)]
        .into_iter()
        .find_map(|(prefix, radix)| Some((radix, digits.strip_prefix(prefix)?)))
        .unwrap_or((10, digits));
    let value = u128::from_str_radix(digits, radix).map_err(|_| invalid())? as i128;
    // A number that needs all 128 bits is stored as a negative one, which is right only at a width
    // of 128.
    match sized {
        None if value < 0 => Ok(ExprKind::Integer {
            value,
            sized: Some((128, false)),
        }),
        Some((129.., _)) if value < 0 => Err(unsupported(
            token.span,
            "a number of 128 bits with a greater width",
        )),
        _ => Ok(ExprKind::Integer { value, sized }),
    }
}
