//! A parser's states, and the patterns that `select` shares with tables.

use super::scope::Scope;
use super::types::Type;
use super::{Checker, Context};
use crate::ast::{Keyset, Name, Pattern, State};
use crate::diagnostic::{Result, error, unsupported};
use crate::ir::{self, Next};

impl Checker {
    pub(super) fn states<'a>(
        &mut self,
        parser: &Name,
        states: &'a [State],
        scope: &Scope<'a>,
    ) -> Result<ir::Statement> {
        let mut ordered: Vec<&State> = states.iter().collect();
        ordered.sort_by_key(|state| &*state.name.text != "start");
        let names: Vec<&str> = ordered.iter().map(|state| &*state.name.text).collect();
        if names.first() != Some(&"start") {
            return Err(error(parser.span, format!("`{parser}` has no state `start`")));
        }
        let mut lowered = Vec::new();
        for (index, state) in ordered.iter().enumerate() {
            if names[..index].contains(&names[index]) || matches!(names[index], "accept" | "reject") {
                return Err(error(state.name.span, format!("the state `{}` exists already", state.name)));
            }
            lowered.push(self.state(state, &names, scope.inner())?);
        }
        Ok(ir::Statement::Parse(lowered))
    }

    fn state<'a>(&mut self, state: &'a State, names: &[&str], mut scope: Scope<'a>) -> Result<ir::State> {
        let mut lowered = ir::State { body: Vec::new(), select: Vec::new(), cases: Vec::new() };
        for statement in &state.body {
            self.statement(statement, &mut scope, &Context::Parser, &mut lowered.body)?;
        }
        let mut types = Vec::new();
        for expr in &state.select {
            let value = self.value(expr, &scope)?;
            types.push(value.ty());
            lowered.select.push(value.scalar(expr.span)?);
        }
        for (keyset, target) in &state.cases {
            let next = match &*target.text {
                "accept" => Next::Accept,
                "reject" => Next::Reject,
                text => names.iter().position(|name| *name == text).map(Next::State).ok_or_else(|| {
                    error(target.span, format!("there is no state `{target}`"))
                        .suggest(text, names.iter().copied().chain(["accept", "reject"]))
                })?,
            };
            lowered.cases.push((self.keyset(keyset, &types, &scope)?, next));
        }
        Ok(lowered)
    }

    pub(super) fn keyset<'a>(
        &mut self,
        keyset: &'a Keyset,
        types: &[Type],
        scope: &Scope<'a>,
    ) -> Result<Vec<ir::Pattern>> {
        if matches!(keyset.patterns[..], [Pattern::Any]) {
            return Ok(vec![ir::Pattern::ANY; types.len()]);
        }
        if keyset.patterns.len() != types.len() {
            let message =
                format!("there are {} keys, and this matches {}", types.len(), keyset.patterns.len());
            return Err(error(keyset.span, message));
        }
        let pattern = |(pattern, ty): (&'a Pattern, &Type)| {
            let mut constant = |expr| self.constant(expr, ty, scope);
            Ok(match pattern {
                Pattern::Any => ir::Pattern::ANY,
                Pattern::Value(value) => {
                    ir::Pattern::Masked { value: constant(value)?, mask: ir::mask(ty.width().unwrap_or(64)) }
                }
                Pattern::Mask(value, mask) => {
                    let mask = constant(mask)?;
                    ir::Pattern::Masked { value: constant(value)? & mask, mask }
                }
                Pattern::Range(low, high) => match (constant(low)?, constant(high)?) {
                    (from, to) if from > to => {
                        return Err(unsupported(
                            low.span.to(high.span),
                            "a range that is empty, or crosses zero",
                        ));
                    }
                    (low, high) => ir::Pattern::Range { low, high },
                },
            })
        };
        keyset.patterns.iter().zip(types).map(pattern).collect()
    }
}
