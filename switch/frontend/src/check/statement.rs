//! Checks statements.

use std::mem;

use super::checker::{Checker, Context};
use super::scope::Scope;
use super::types::Type;
use super::value::{Value, store};
use crate::ast::{Expr, ExprKind, Pattern, Statement};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Op};

impl Checker {
    pub(super) fn statements<'a>(
        &mut self,
        statements: &'a [Statement],
        scope: &Scope<'a>,
        context: &Context,
    ) -> Result<Vec<ir::Statement>> {
        let mut scope = scope.inner();
        let mut code = Vec::new();
        for statement in statements {
            self.statement(statement, &mut scope, context, &mut code)?;
        }
        Ok(code)
    }

    pub(super) fn statement<'a>(
        &mut self,
        statement: &'a Statement,
        scope: &mut Scope<'a>,
        context: &Context,
        code: &mut Vec<ir::Statement>,
    ) -> Result<()> {
        match statement {
            Statement::Declare(declaration) => self.declare(declaration, scope, context, code)?,
            Statement::Assign(target, value) => self.assign(target, value, scope, code)?,
            Statement::Call(call) => match self.value(call, scope)? {
                Value::Effect(effect) | Value::Computed(effect, _) => code.extend(effect),
                Value::Applied(table) => code.push(ir::Statement::Evaluate(ir::Expr::Apply(table))),
                value => code.push(ir::Statement::Evaluate(value.scalar(call.span)?)),
            },
            Statement::If(condition, yes, no) => {
                let test = self.condition(condition, scope)?;
                let mut branch = |body: &'a [Statement]| {
                    self.nested(condition.span, |checker| {
                        checker.statements(body, scope, context)
                    })
                };
                let yes = branch(std::slice::from_ref(yes))?;
                let no = branch(no.as_deref().map_or(&[], std::slice::from_ref))?;
                code.push(ir::Statement::If(test, yes, no));
            }
            Statement::Switch(subject, cases) => {
                code.extend(self.nested(subject.span, |checker| {
                    checker.switch(subject, cases, scope, context)
                })?);
            }
            Statement::Block(body) => {
                code.extend(self.nested(Span::default(), |checker| {
                    checker.statements(body, scope, context)
                })?);
            }
            Statement::Return(span, value) => {
                match (context, value) {
                    (Context::Function(Some(result)), Some(value)) => {
                        store(result, self.value(value, scope)?, value.span, code)?;
                    }
                    (Context::Function(Some(_)), None) => {
                        return Err(error(*span, "this function must return a value"));
                    }
                    (Context::Parser, _) => {
                        return Err(error(
                            *span,
                            "a parser ends with a transition, not `return`",
                        ));
                    }
                    (_, Some(value)) => {
                        return Err(error(value.span, "nothing can be returned here"));
                    }
                    (_, None) => {}
                }
                code.push(ir::Statement::Return);
            }
            Statement::Exit(span) => match context {
                Context::Control | Context::Action => code.push(ir::Statement::Exit),
                _ => {
                    return Err(error(
                        *span,
                        "`exit` is allowed only in controls and actions",
                    ));
                }
            },
        }
        Ok(())
    }

    fn assign<'a>(
        &mut self,
        target: &'a Expr,
        source: &'a Expr,
        scope: &Scope<'a>,
        code: &mut Vec<ir::Statement>,
    ) -> Result<()> {
        let place = self.value(target, scope)?.writable(target.span)?;
        if let Some(deposit) = self.assigned_residual(&place, source, scope)? {
            code.extend(deposit);
            return Ok(());
        }
        let mut value = self.expecting(source, &place.ty, scope)?;
        // A value that is stored in parts may read its target, as in `s = {s.b, s.a}`.
        let in_parts =
            matches!(value, Value::Parts(..)) || place.ty.width().is_some_and(|width| width > 64);
        if in_parts && !value.is_constant() {
            let copy = self.allocate(&place.ty, source.span)?;
            store(&copy, value, source.span, code)?;
            value = Value::Place(copy);
        }
        store(&place, value, source.span, code)
    }

    /// Works like [`Self::typed`], and also gives the type to both results of `c ? 1 : 0`.
    pub(super) fn expecting<'a>(
        &mut self,
        expr: &'a Expr,
        ty: &Type,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let (ExprKind::Choice(test, yes, no), Some(_)) = (&expr.kind, ty.scalar_width()) else {
            return self.typed(expr, ty, scope);
        };
        let test = self.condition(test, scope)?;
        super::operator::choice(
            test,
            self.expecting(yes, ty, scope)?,
            self.expecting(no, ty, scope)?,
            expr.span,
        )
    }

    fn switch<'a>(
        &mut self,
        subject: &'a Expr,
        cases: &'a [(Pattern, Option<Vec<Statement>>)],
        scope: &Scope<'a>,
        context: &Context,
    ) -> Result<Vec<ir::Statement>> {
        let span = subject.span;
        let (value, table) = match &subject.kind {
            ExprKind::Member(base, name) if &*name.text == "action_run" => {
                match self.value(base, scope)? {
                    Value::Applied(call) if self.tables[call.table].role != ir::Role::Match => {
                        return Err(unsupported(
                            span,
                            "`action_run` of a table with an action profile",
                        ));
                    }
                    Value::Applied(call) => {
                        let table = call.table;
                        let action = ir::Expr::Apply(call).with(Op::ShiftRight, 1, 32);
                        (Value::Scalar(action, Type::bits(32)), Some(table))
                    }
                    _ => return Err(error(base.span, "`action_run` follows `table.apply()`")),
                }
            }
            _ => (self.value(subject, scope)?, None),
        };
        let held = self.allocate(&value.ty(), span)?;
        let mut code = Vec::new();
        store(&held, value, span, &mut code)?;

        let mut labels = Vec::new();
        let mut lowered = Vec::new();
        let mut chosen = Vec::new();
        for (label, body) in cases {
            let label = match (label, table) {
                (Pattern::Any, _) => None,
                (Pattern::Value(label), None) => Some(self.constant(label, &held.ty, scope)?),
                (
                    Pattern::Value(Expr {
                        kind: ExprKind::Name(name),
                        ..
                    }),
                    Some(table),
                ) => Some(self.action_index(table, name, scope)? as u64),
                _ => {
                    return Err(error(
                        span,
                        "a label of this `switch` is not a constant, an action or `default`",
                    ));
                }
            };
            if labels.contains(&label) || labels.contains(&None) {
                return Err(error(
                    span,
                    "this `switch` has a label twice, or one after `default`",
                ));
            }
            labels.push(label);
            let subject = ir::Expr::Load(held.field(span)?);
            chosen.push(label.map_or(ir::Expr::Constant(1), |label| {
                subject.with(Op::Equal, label, 1)
            }));
            if let Some(body) = body {
                let test = any(&mem::take(&mut chosen));
                lowered.push((test, self.statements(body, scope, context)?));
            }
        }
        code.push(ir::Statement::Cases(lowered));
        Ok(code)
    }
}

/// Returns the logical OR of the tests, as a balanced tree, so that many labels do not make a deep
/// one.
fn any(tests: &[ir::Expr]) -> ir::Expr {
    match tests {
        [only] => only.clone(),
        _ => {
            let (first, second) = tests.split_at(tests.len() / 2);
            any(first).or(any(second))
        }
    }
}
