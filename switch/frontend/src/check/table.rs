//! Tables.

use std::mem;
use std::sync::Arc;

use super::Checker;
use super::declaration::count_arguments;
use super::scope::{Binding, Closure, Scope};
use super::types::Type;
use super::value::Value;
use crate::ast::{self, ActionUse, DeclarationKind, Direction, Name};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, MatchKind, Pattern};

/// The Tofino compiler's default.
const DEFAULT_SIZE: usize = 512;

impl Checker {
    pub(super) fn table<'a>(
        &mut self,
        name: &Name,
        path: String,
        table: &'a ast::Table,
        scope: &Scope<'a>,
    ) -> Result<Arc<ir::TableCall>> {
        let mut call = ir::TableCall { table: self.tables.len(), keys: Vec::new(), actions: Vec::new() };
        let (mut keys, mut types) = (Vec::new(), Vec::new());
        for key in &table.keys {
            let value = self.value(&key.expr, scope)?;
            let named = ir::Named { name: key.name.clone(), bits: value.ty().width().unwrap_or_default() };
            keys.push((named, self.match_kind(&key.kind)?));
            types.push(value.ty());
            call.keys.push(value.scalar(key.expr.span)?);
        }
        if keys.iter().filter(|(_, kind)| *kind == MatchKind::Lpm).count() > 1 {
            return Err(error(name.span, "a table can have only one `lpm` key"));
        }
        if table.actions.is_empty() && table.default.is_none() {
            return Err(error(name.span, format!("`{name}` has no `actions`")));
        }
        let mut actions = Vec::new();
        for listed in &table.actions {
            let (schema, code) = self.table_action(listed, scope)?;
            actions.push(schema);
            call.actions.push(code);
        }
        // A table with no default action does nothing on a miss.
        let nothing = actions.iter().position(|action| action.name == "NoAction").unwrap_or(actions.len());
        if nothing == actions.len()
            && table.default.as_ref().is_none_or(|default| &*default.name.text == "NoAction")
        {
            actions.push(ir::Action { name: "NoAction".into(), parameters: Vec::new() });
            call.actions.push(Default::default());
        }
        let default = match &table.default {
            Some(default) => self.invocation(default, table, &actions, scope)?,
            None => ir::Invocation { action: nothing, arguments: Vec::new() },
        };
        let mut entries = table.entries.as_ref().map(|_| Vec::new());
        for (keyset, action) in table.entries.iter().flatten() {
            let patterns = self.keyset(keyset, &types, scope)?;
            check_patterns(&patterns, &keys, keyset.span)?;
            entries
                .get_or_insert_default()
                .push((patterns, self.invocation(action, table, &actions, scope)?));
        }
        let size = match &table.size {
            Some(size) => usize::try_from(self.integer(size, scope)?)
                .map_err(|_| error(size.span, "this is no size"))?,
            None if keys.is_empty() => 1,
            None => entries.as_ref().map_or(DEFAULT_SIZE, Vec::len),
        };
        self.claim_name(&path, name.span)?;
        match self.tables.iter().position(|known| known.name == path) {
            Some(index) => call.table = index,
            None => {
                let default_is_constant = table.default_is_const;
                self.tables.push(ir::Table {
                    name: path,
                    keys,
                    actions,
                    default,
                    default_is_constant,
                    entries,
                    size,
                });
            }
        }
        Ok(Arc::new(call))
    }

    fn match_kind(&self, name: &Name) -> Result<MatchKind> {
        match &*name.text {
            "exact" => Ok(MatchKind::Exact),
            "ternary" => Ok(MatchKind::Ternary),
            "lpm" => Ok(MatchKind::Lpm),
            "range" => Ok(MatchKind::Range),
            "selector" | "atcam_partition_index" => Err(unsupported(name.span, format!("`{name}` keys"))),
            text => Err(error(name.span, format!("there is no match kind `{name}`"))
                .suggest(text, self.match_kinds.iter().map(String::as_str))),
        }
    }

    /// The table binds the parameters that have a direction, and an entry gives the rest.
    fn table_action<'a>(
        &mut self,
        listed: &'a ActionUse,
        scope: &Scope<'a>,
    ) -> Result<(ir::Action, ir::ActionCode)> {
        let (span, closure) = (listed.name.span, action(&listed.name, scope)?);
        let (bound, data) = split_parameters(closure);
        count_arguments(&listed.name, bound, listed.arguments.len(), span)?;
        let mut passed = self.pass(bound, &closure.scope, &listed.arguments, scope, false)?;
        let (mut parameters, mut fields) = (Vec::new(), Vec::new());
        for parameter in data {
            let ty = self.resolve(&parameter.ty, &closure.scope)?;
            let place = self.allocate(&ty, parameter.name.span)?;
            fields.push(place.field(parameter.name.span)?);
            parameters
                .push(ir::Named { name: parameter.name.to_string(), bits: ty.width().unwrap_or_default() });
            passed.bindings.push(Binding::Value(Value::Place(place)));
        }
        let (body, _) = self.routine_body(closure, mem::take(&mut passed.bindings))?;
        Ok((ir::Action { name: closure.name.clone(), parameters }, (fields, passed.around(body))))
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
        count_arguments(&used.name, closure.parameters(), used.arguments.len(), used.name.span)?;
        let (bound, data) = split_parameters(closure);
        let listed = table
            .actions
            .iter()
            .filter(|listed| listed.name.text == used.name.text)
            .flat_map(|listed| &listed.arguments);
        for (listed, given) in listed.zip(&used.arguments) {
            let same = match (self.value(listed, scope)?, self.value(given, scope)?) {
                (Value::Place(a), Value::Place(b)) => a.bit == b.bit && a.ty.fits(&b.ty),
                (a, b) => a.as_integer() == b.as_integer(),
            };
            if !same {
                return Err(error(given.span, "this differs from the argument in the table's `actions`"));
            }
        }
        let mut arguments = Vec::new();
        for (parameter, expr) in data.iter().zip(used.arguments.iter().skip(bound.len())) {
            let ty: Type = self.resolve(&parameter.ty, &closure.scope)?;
            arguments.push(self.constant(expr, &ty, scope)?);
        }
        Ok(ir::Invocation { action, arguments })
    }

    pub(super) fn action_index(&self, table: usize, name: &Name, scope: &Scope<'_>) -> Result<usize> {
        position(&self.tables[table].actions, action(name, scope)?, name)
    }
}

fn action<'a, 's>(name: &Name, scope: &'s Scope<'a>) -> Result<&'s Closure<'a>> {
    match scope.get(name)? {
        Binding::Declared(closure) if matches!(closure.declaration.kind, DeclarationKind::Action(..)) => {
            Ok(closure)
        }
        _ => Err(error(name.span, format!("`{name}` is not an action"))),
    }
}

fn position(actions: &[ir::Action], action: &Closure<'_>, name: &Name) -> Result<usize> {
    let found = actions.iter().position(|listed| listed.name == action.name);
    found.ok_or_else(|| error(name.span, format!("`{name}` is not among this table's `actions`")))
}

fn split_parameters<'a>(action: &Closure<'a>) -> (&'a [ast::Parameter], &'a [ast::Parameter]) {
    let parameters = action.parameters();
    let last_bound = parameters.iter().rposition(|parameter| parameter.direction != Direction::None);
    parameters.split_at(last_bound.map_or(0, |index| index + 1))
}

fn check_patterns(patterns: &[Pattern], keys: &[(ir::Named, MatchKind)], span: Span) -> Result<()> {
    for (pattern, (key, kind)) in patterns.iter().zip(keys) {
        let all = ir::mask(key.bits);
        let fits = match (*pattern, kind) {
            (Pattern::Masked { mask, .. }, MatchKind::Exact) => mask == all,
            (Pattern::Masked { mask, .. }, MatchKind::Lpm) => {
                (!mask & all).wrapping_add(1) & !mask & all == 0
            }
            (Pattern::Masked { mask, .. }, MatchKind::Range) => mask == all || mask == 0,
            (Pattern::Masked { .. }, MatchKind::Ternary) => true,
            (Pattern::Range { .. }, kind) => *kind == MatchKind::Range,
        };
        if !fits {
            return Err(error(span, format!("this entry does not suit the match kind of `{}`", key.name)));
        }
    }
    Ok(())
}
