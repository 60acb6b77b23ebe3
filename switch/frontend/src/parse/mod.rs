//! A recursive-descent parser for P4-16.

mod declaration;
mod expression;
mod statement;
mod table;

use std::collections::HashSet;
use std::rc::Rc;

use crate::ast::{Annotations, Declaration, Expr, ExprKind, Name, Type};
use crate::diagnostic::{Diagnostic, Result, Span, error, unsupported};
use crate::lex::{Kind, Token};

/// The limit on nesting, which also bounds the recursion of every later pass.
const MAX_NESTING: usize = 200;

const RESERVED: [&str; 18] = [
    "action",
    "bit",
    "bool",
    "const",
    "control",
    "else",
    "enum",
    "exit",
    "extern",
    "header",
    "if",
    "inout",
    "parser",
    "return",
    "struct",
    "table",
    "transition",
    "typedef",
];

pub(crate) fn program(tokens: &[Token]) -> Result<Vec<Declaration>> {
    let mut parser = Parser::new(tokens);
    let mut declarations = Vec::new();
    while parser.peek().kind != Kind::End {
        if !parser.eat(";") {
            declarations.push(parser.declaration()?);
        }
    }
    Ok(declarations)
}

/// Parses an expression of the preprocessor, in which operators bind as in C.
pub(crate) fn expression(tokens: &[Token]) -> Result<Expr> {
    let mut parser = Parser {
        c_precedence: true,
        ..Parser::new(tokens)
    };
    let expr = parser.expression()?;
    if parser.peek().kind != Kind::End {
        return Err(parser.expected("the end of the line"));
    }
    Ok(expr)
}

struct Parser<'a> {
    /// The tokens, of which the last is [`Kind::End`].
    tokens: &'a [Token],
    at: usize,
    depth: usize,
    /// Whether operators have C's precedence.
    c_precedence: bool,
    /// The names of the types declared so far, because `(a) - b` is a cast only if `a` names a
    /// type.
    type_names: HashSet<Rc<str>>,
}

impl<'a> Parser<'a> {
    fn new(tokens: &'a [Token]) -> Self {
        let type_names = ["bit", "int", "bool"].map(Rc::from).into();
        Self {
            tokens,
            at: 0,
            depth: 0,
            c_precedence: false,
            type_names,
        }
    }

    fn ahead(&self, count: usize) -> &'a Token {
        &self.tokens[(self.at + count).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> &'a Token {
        self.ahead(0)
    }

    fn next(&mut self) -> &'a Token {
        let token = self.peek();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        token
    }

    fn last_span(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].span
    }

    /// Consumes the next token if it is `text`, and returns whether it was.
    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek().is(text);
        if found {
            self.next();
        }
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        match self.eat(text) {
            true => Ok(()),
            // The error points at the previous token, because the next is usually on another line
            // than the mistake.
            false if text == ";" => Err(error(self.last_span(), "expected `;` after this")),
            false => Err(self.expected(&format!("`{text}`"))),
        }
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let token = self.peek();
        match token.kind {
            Kind::End => error(
                token.span,
                format!("expected {what}, but the text ends here"),
            ),
            _ => error(
                token.span,
                format!("expected {what}, found `{}`", token.text.escape_debug()),
            ),
        }
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} levels deep");
            return Err(error(self.peek().span, message).help("split it into smaller parts"));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.descend()?;
        let result = parse(self);
        self.depth = depth;
        result
    }

    fn word(&mut self) -> Result<Name> {
        if self.peek().is(".") {
            return Err(unsupported(self.peek().span, "a leading `.` on a name"));
        }
        if self.peek().kind != Kind::Word {
            return Err(self.expected("a name"));
        }
        let token = self.next();
        Ok(Name {
            text: token.text.clone(),
            span: token.span,
        })
    }

    fn name(&mut self) -> Result<Name> {
        if RESERVED.contains(&&*self.peek().text) {
            return Err(self.expected("a name"));
        }
        self.word()
    }

    /// Parses items separated by commas, up to and including `close`.
    fn list<T>(
        &mut self,
        close: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.peek().is(close) && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    /// Parses items between braces.
    fn braced<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect("{")?;
        let mut items = Vec::new();
        while !self.eat("}") {
            if !self.eat(";") {
                items.push(self.nested(&mut item)?);
            }
        }
        Ok(items)
    }

    fn annotations(&mut self) -> Result<Annotations> {
        let mut annotations = Annotations::default();
        while self.eat("@") {
            let name = self.word()?;
            let first = self.ahead(1);
            match &*name.text {
                "name" if first.kind == Kind::String => {
                    annotations.name = Some(first.text.trim_matches('"').into())
                }
                "optional" => annotations.optional = true,
                "flexible" => annotations.flexible = true,
                "defaultonly" => annotations.default_only = true,
                "presence" => annotations.presence = true,
                "unsupported" => annotations.unsupported = true,
                // These annotations change what a program does, so they cannot be ignored.
                "priority"
                | "symmetric"
                | "force_shift"
                | "not_extracted_in_egress"
                | "max_loop_depth"
                | "adjust_byte_count"
                | "true_egress_accounting" => {
                    return Err(unsupported(name.span, format!("`@{name}`")));
                }
                _ => {}
            }
            self.skip_brackets()?;
        }
        Ok(annotations)
    }

    fn skip_brackets(&mut self) -> Result<()> {
        let mut depth = 0;
        loop {
            match &*self.peek().text {
                "(" | "[" => depth += 1,
                _ if depth == 0 => return Ok(()),
                ")" | "]" => depth -= 1,
                "" => return Err(self.expected("`)`")),
                _ => {}
            }
            self.next();
            if depth == 0 {
                return Ok(());
            }
        }
    }

    fn ty(&mut self) -> Result<Type> {
        if self.peek().kind != Kind::Word {
            return Err(self.expected("a type"));
        }
        let name = self.word()?;
        let ty = match &*name.text {
            "bit" | "int" if self.eat("<") => {
                let width = Box::new(self.width()?);
                self.expect(">")?;
                Type::Bits {
                    width,
                    signed: &*name.text == "int",
                }
            }
            "bit" => {
                let one = ExprKind::Integer {
                    value: 1,
                    sized: None,
                };
                Type::Bits {
                    width: Box::new(Expr {
                        span: name.span,
                        kind: one,
                    }),
                    signed: false,
                }
            }
            "struct" | "header" | "enum" => {
                return Err(unsupported(name.span, "declaring a type in this place"));
            }
            "varbit" | "tuple" | "header_union" | "string" => {
                return Err(unsupported(name.span, format!("`{name}`")));
            }
            _ => Type::Named {
                name,
                arguments: self.type_arguments()?,
            },
        };
        if self.eat("[") {
            let size = self.expression()?;
            self.expect("]")?;
            return Ok(Type::Stack(ty.into(), size.into()));
        }
        Ok(ty)
    }

    fn type_arguments(&mut self) -> Result<Vec<Type>> {
        if self.eat("<") {
            self.list(">", |parser| parser.nested(Self::ty))
        } else {
            Ok(Vec::new())
        }
    }
}
