//! Checks tables.

use std::mem;
use std::sync::Arc;

use super::arguments::order_arguments;
use super::checker::Checker;
use super::scope::{Binding, Closure, Scope};
use super::types::Type;
use super::value::{Value, store};
use crate::ast::{self, ActionUse, DeclarationKind, Direction, Name};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, MatchKind, Pattern};

/// The size that the Tofino compiler gives to a table that declares none.
const DEFAULT_SIZE: usize = 512;

impl Checker {
    pub(super) fn table<'a>(
        &mut self,
        name: &Name,
        path: String,
        table: &'a ast::Table,
        scope: &Scope<'a>,
    ) -> Result<Arc<ir::TableCall>> {
        let mut schema = ir::Table {
            name: path,
            default_is_constant: table.default_is_const,
            ..Default::default()
        };
        let mut call = ir::TableCall {
            table: 0,
            keys: Vec::new(),
            actions: Vec::new(),
        };
        schema.size = match &table.size {
            Some(size) => usize::try_from(self.integer(size, scope)?).map_err(|_| {
                error(
                    size.span,
                    "a table's size must not be negative, and must fit in 64 bits",
                )
            })?,
            None => DEFAULT_SIZE,
        };
        let mut types = Vec::new();
        let mut hashed = Vec::new();
        for key in &table.keys {
            let value = self.value(&key.expr, scope)?;
            if &*key.kind.text == "selector" {
                hashed.extend(value.pieces(false, key.expr.span)?);
                continue;
            }
            let named = ir::Named {
                name: key.name.clone(),
                bits: value.ty().width().unwrap_or_default(),
            };
            let kind = self.match_kind(&key.kind)?;
            if kind == MatchKind::Range && named.bits > 64 {
                return Err(unsupported(
                    key.expr.span,
                    "a `range` key of more than 64 bits",
                ));
            }
            schema.keys.push((named, kind));
            types.push(value.ty());
            call.keys.extend(value.words(key.expr.span)?);
        }
        let lpm_keys = schema
            .keys
            .iter()
            .filter(|(_, kind)| *kind == MatchKind::Lpm);
        if lpm_keys.count() > 1 {
            return Err(error(name.span, "a table can have only one `lpm` key"));
        }
        if table.actions.is_empty() && table.default.is_none() {
            return Err(error(name.span, format!("`{name}` has no `actions`")));
        }
        let attached = self.attachments(table, scope)?;
        schema.direct = attached.direct.iter().map(|(array, _)| *array).collect();
        self.attached = schema.direct.clone();
        self.table_actions(table, &mut schema, &mut call, scope)?;
        self.attached.clear();
        for (keyset, action) in table.entries.iter().flatten() {
            let patterns = self.keyset(keyset, &types, scope)?;
            check_patterns(&patterns, &schema.keys, keyset.span)?;
            let invocation = self.invocation(action, table, &schema.actions, scope)?;
            schema
                .entries
                .get_or_insert_default()
                .push((patterns, invocation));
        }
        if table.entries.is_some() {
            schema.size = schema
                .size
                .max(schema.entries.get_or_insert_default().len());
        }
        self.attach(attached, hashed, &mut schema, &mut call, name.span)?;
        call.table = self.add_table(schema, name.span)?;
        Ok(Arc::new(call))
    }

    /// Checks a table's list of actions, and its default action.
    fn table_actions<'a>(
        &mut self,
        table: &'a ast::Table,
        schema: &mut ir::Table,
        call: &mut ir::TableCall,
        scope: &Scope<'a>,
    ) -> Result<()> {
        let actions = &mut schema.actions;
        for listed in &table.actions {
            let (action, code) = self.table_action(listed, scope)?;
            actions.push(action);
            call.actions.push(code);
        }
        // A table with no default action does nothing on a miss.
        let listed_no_action = actions.iter().position(|action| action.name == "NoAction");
        let no_action = listed_no_action.unwrap_or(actions.len());
        let defaults_to_no_action = table
            .default
            .as_ref()
            .is_none_or(|default| &*default.name.text == "NoAction");
        if listed_no_action.is_none() && defaults_to_no_action {
            actions.push(ir::Action {
                name: "NoAction".into(),
                parameters: Vec::new(),
                default_only: true,
            });
            call.actions.push(Default::default());
        }
        schema.default = match &table.default {
            Some(default) => self.invocation(default, table, actions, scope)?,
            None => ir::Invocation {
                action: no_action,
                arguments: Vec::new(),
            },
        };
        Ok(())
    }

    fn match_kind(&self, name: &Name) -> Result<MatchKind> {
        match &*name.text {
            "exact" => Ok(MatchKind::Exact),
            "ternary" => Ok(MatchKind::Ternary),
            "lpm" => Ok(MatchKind::Lpm),
            "range" => Ok(MatchKind::Range),
            "atcam_partition_index" => Err(unsupported(name.span, format!("`{name}` keys"))),
            text => Err(error(name.span, format!("there is no match kind `{name}`"))
                .suggest(text, self.match_kinds.iter().map(String::as_str))),
        }
    }

    /// Checks one of a table's actions. The table binds the parameters that have a direction, and
    /// an entry gives the rest.
    fn table_action<'a>(
        &mut self,
        listed: &'a ActionUse,
        scope: &Scope<'a>,
    ) -> Result<(ir::Action, ir::ActionCode)> {
        let span = listed.name.span;
        let closure = action(&listed.name, scope)?;
        let (bound, data) = split_parameters(closure);
        let arguments = order_arguments(&listed.name, bound, &listed.arguments, span)?;
        let mut passed = self.pass_arguments(bound, &closure.scope, &arguments, scope, false)?;
        let mut parameters = Vec::new();
        let mut fields = Vec::new();
        let mut code = Vec::new();
        for parameter in data {
            let span = parameter.name.span;
            let ty = self.resolve(&parameter.ty, &closure.scope)?;
            let place = self.allocate(&ty, span)?;
            let bits = ty.width().unwrap_or_default();
            if let 65..=128 = bits {
                let high = self.allocate(&Type::bits(bits - 64), span)?;
                let low = self.allocate(&Type::bits(64), span)?;
                fields.extend([high.field(span)?, low.field(span)?]);
                let chunks = [high, low]
                    .into_iter()
                    .flat_map(|word| word.parts())
                    .map(Value::Place);
                store(&place, Value::Parts(chunks.collect(), ty), span, &mut code)?;
            } else {
                fields.push(place.field(span)?);
            }
            parameters.push(ir::Named {
                name: parameter.name.to_string(),
                bits,
            });
            passed.bindings.push(Binding::Value(Value::Place(place)));
        }
        let (body, _) = self.routine_body(closure, mem::take(&mut passed.bindings))?;
        code.extend(passed.around(body));
        let action = ir::Action {
            name: closure.name.clone(),
            parameters,
            default_only: listed.default_only,
        };
        Ok((action, (fields, code)))
    }

    fn invocation<'a>(
        &mut self,
        used: &'a ActionUse,
        table: &'a ast::Table,
        actions: &[ir::Action],
        scope: &Scope<'a>,
    ) -> Result<ir::Invocation> {
        let closure = action(&used.name, scope)?;
        let action = position(actions, closure, &used.name)?;
        let given = order_arguments(
            &used.name,
            closure.parameters(),
            &used.arguments,
            used.name.span,
        )?;
        let (bound, data) = split_parameters(closure);
        let listed = table
            .actions
            .iter()
            .filter(|listed| listed.name.text == used.name.text)
            .flat_map(|listed| &listed.arguments);
        for (listed, given) in listed.zip(&given) {
            let same = match (self.value(listed, scope)?, self.value(given, scope)?) {
                (Value::Place(a), Value::Place(b)) => a.bit == b.bit && a.ty.matches(&b.ty),
                (a, b) => a.as_integer() == b.as_integer(),
            };
            if !same {
                return Err(error(
                    given.span,
                    "this differs from the argument in the table's `actions`",
                ));
            }
        }
        let mut arguments = Vec::new();
        for (parameter, expr) in data.iter().zip(given.iter().skip(bound.len())) {
            let ty: Type = self.resolve(&parameter.ty, &closure.scope)?;
            arguments.extend(self.constant_words(expr, &ty, scope)?);
        }
        Ok(ir::Invocation { action, arguments })
    }

    pub(super) fn action_index(
        &self,
        table: usize,
        name: &Name,
        scope: &Scope<'_>,
    ) -> Result<usize> {
        position(&self.tables[table].actions, action(name, scope)?, name)
    }
}

fn action<'a, 's>(name: &Name, scope: &'s Scope<'a>) -> Result<&'s Closure<'a>> {
    match scope.get(name)? {
        Binding::Declared(closure)
            if matches!(closure.declaration.kind, DeclarationKind::Action(..)) =>
        {
            Ok(closure)
        }
        _ => Err(error(name.span, format!("`{name}` is not an action"))),
    }
}

fn position(actions: &[ir::Action], action: &Closure<'_>, name: &Name) -> Result<usize> {
    let found = actions.iter().position(|listed| listed.name == action.name);
    found.ok_or_else(|| {
        error(
            name.span,
            format!("`{name}` is not among this table's `actions`"),
        )
    })
}

/// Splits an action's parameters into those that the table binds and those that an entry gives.
fn split_parameters<'a>(action: &Closure<'a>) -> (&'a [ast::Parameter], &'a [ast::Parameter]) {
    let parameters = action.parameters();
    let last_bound = parameters
        .iter()
        .rposition(|parameter| parameter.direction != Direction::None);
    parameters.split_at(last_bound.map_or(0, |index| index + 1))
}

fn check_patterns(patterns: &[Pattern], keys: &[(ir::Named, MatchKind)], span: Span) -> Result<()> {
    let mut patterns = patterns.iter();
    for (key, kind) in keys {
        let all = u128::MAX.unbounded_shr(128 - key.bits);
        let mask = patterns
            .by_ref()
            .take(key.words(0).count())
            .try_fold(0, |high, pattern| match pattern {
                Pattern::Masked { mask, .. } => Some(high << 64 | u128::from(*mask)),
                Pattern::Range { .. } => None,
            });
        let fits = match (mask, kind) {
            (Some(mask), MatchKind::Exact) => mask == all,
            (Some(mask), MatchKind::Lpm) => {
                // The wildcard bits of a prefix are the lowest ones, with no gap.
                let wildcards = !mask & all;
                wildcards.wrapping_add(1) & wildcards == 0
            }
            (Some(mask), MatchKind::Range) => mask == all || mask == 0,
            (Some(_), MatchKind::Ternary) => true,
            (None, kind) => *kind == MatchKind::Range,
        };
        if !fits {
            return Err(error(
                span,
                format!("this entry does not suit the match kind of `{}`", key.name),
            ));
        }
    }
    Ok(())
}
