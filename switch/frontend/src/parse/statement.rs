//! Parses statements.

use super::Parser;
use crate::ast::{Expr, ExprKind, Statement};
use crate::diagnostic::{Result, error, unsupported};
use crate::lex::Kind;

impl Parser<'_> {
    pub(super) fn statements(&mut self) -> Result<Vec<Statement>> {
        self.annotations()?;
        self.braced(Self::statement)
    }

    pub(super) fn statement(&mut self) -> Result<Statement> {
        self.annotations()?;
        let token = self.peek();
        let declares = token.kind == Kind::Word
            && (self.ahead(1).kind == Kind::Word
                || self.ahead(1).is("<")
                || self.ahead(1).is("[") && self.type_names.contains(&token.text));
        let statement = match &*token.text {
            "{" => return self.statements().map(Statement::Block),
            ";" => Statement::Block(Vec::new()),
            "if" => return self.conditional(),
            "switch" => return self.switch(),
            "for" => return Err(unsupported(token.span, "loops")),
            "else" => return Err(self.expected("a statement")),
            "exit" => Statement::Exit(self.next().span),
            "return" => {
                self.next();
                let value = if self.peek().is(";") {
                    None
                } else {
                    Some(self.expression()?)
                };
                Statement::Return(token.span, value)
            }
            _ if declares => return Ok(Statement::Declare(Box::new(self.declaration()?))),
            _ => self.assignment_or_call()?,
        };
        self.expect(";")?;
        Ok(statement)
    }

    fn assignment_or_call(&mut self) -> Result<Statement> {
        let target = self.postfix()?;
        if self.eat("=") {
            return Ok(Statement::Assign(target, self.expression()?));
        }
        match target.kind {
            ExprKind::Call { .. } => Ok(Statement::Call(target)),
            _ if self.ahead(1).is("=") || self.ahead(1).is(">=") => {
                Err(unsupported(self.peek().span, "compound assignment"))
            }
            _ => Err(error(
                target.span,
                "a statement must be an assignment or a call",
            )),
        }
    }

    /// Parses the keyword and the parenthesised expression that start an `if` or a `switch`.
    fn subject(&mut self) -> Result<Expr> {
        self.next();
        self.expect("(")?;
        let subject = self.expression()?;
        self.expect(")")?;
        Ok(subject)
    }

    fn conditional(&mut self) -> Result<Statement> {
        let condition = self.subject()?;
        let yes = Box::new(self.nested(Self::statement)?);
        let no = if self.eat("else") {
            Some(Box::new(self.nested(Self::statement)?))
        } else {
            None
        };
        Ok(Statement::If(condition, yes, no))
    }

    fn switch(&mut self) -> Result<Statement> {
        let subject = self.subject()?;
        let cases = self.braced(|parser| {
            let label = parser.pattern()?;
            parser.expect(":")?;
            let body = if parser.peek().is("{") {
                Some(parser.statements()?)
            } else {
                None
            };
            Ok((label, body))
        })?;
        Ok(Statement::Switch(subject, cases))
    }
}
