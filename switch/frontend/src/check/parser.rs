//! Checks a parser's states, and the patterns that `select` shares with tables.

use super::checker::{Checker, Context};
use super::scope::{Binding, ObjectState, Scope};
use super::types::Type;
use crate::ast::{Expr, ExprKind, Keyset, Name, Pattern, State};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Case, Next};

impl Checker {
    pub(super) fn states<'a>(
        &mut self,
        parser: &Name,
        states: &'a [State],
        scope: &Scope<'a>,
    ) -> Result<ir::Statement> {
        let mut ordered: Vec<&State> = states.iter().collect();
        // The state `start` goes first, and the others keep their order.
        ordered.sort_by_key(|state| &*state.name.text != "start");
        let names: Vec<&str> = ordered.iter().map(|state| &*state.name.text).collect();
        if names.first() != Some(&"start") {
            return Err(error(
                parser.span,
                format!("`{parser}` has no state `start`"),
            ));
        }
        let mut lowered = Vec::new();
        for (index, state) in ordered.iter().enumerate() {
            if names[..index].contains(&names[index]) || matches!(names[index], "accept" | "reject")
            {
                return Err(error(
                    state.name.span,
                    format!("the state `{}` exists already", state.name),
                ));
            }
            lowered.push(self.state(state, &names, scope.inner())?);
        }
        Ok(ir::Statement::Parse(lowered))
    }

    fn state<'a>(
        &mut self,
        state: &'a State,
        names: &[&str],
        mut scope: Scope<'a>,
    ) -> Result<ir::State> {
        let mut lowered = ir::State {
            body: Vec::new(),
            select: Vec::new(),
            cases: Vec::new(),
        };
        self.parsing.enter_state();
        for statement in &state.body {
            self.statement(statement, &mut scope, &Context::Parser, &mut lowered.body)?;
        }
        let mut types = Vec::new();
        for expr in &state.select {
            let value = self.value(expr, &scope)?;
            types.push(value.ty());
            lowered.select.extend(value.words(expr.span)?);
        }
        for (keyset, target) in &state.cases {
            let next = match &*target.text {
                "accept" => Next::Accept,
                "reject" => Next::Reject,
                text => names
                    .iter()
                    .position(|name| *name == text)
                    .map(Next::State)
                    .ok_or_else(|| {
                        error(target.span, format!("there is no state `{target}`"))
                            .suggest(text, names.iter().copied().chain(["accept", "reject"]))
                    })?,
            };
            lowered
                .cases
                .push((self.case(keyset, &types, &scope)?, next));
        }
        Ok(lowered)
    }

    fn case<'a>(&mut self, keyset: &'a Keyset, types: &[Type], scope: &Scope<'a>) -> Result<Case> {
        if let [
            Pattern::Value(Expr {
                kind: ExprKind::Name(name),
                ..
            }),
        ] = &keyset.patterns[..]
            && let Binding::Object(object) = scope.get(name)?
            && let ObjectState::Table(set) = object.state
            && self.tables[set].role == ir::Role::ValueSet
        {
            let set_widths = self.tables[set].keys.iter().map(|(key, _)| Some(key.bits));
            if !set_widths.eq(types.iter().map(Type::width)) {
                return Err(error(
                    name.span,
                    format!("the fields of `{name}` do not have the widths of the keys"),
                ));
            }
            return Ok(Case::ValueSet(set));
        }
        self.keyset(keyset, types, scope).map(Case::Patterns)
    }

    pub(super) fn value_set(
        &mut self,
        name: String,
        ty: &Type,
        size: usize,
        span: Span,
    ) -> Result<ObjectState> {
        let fields = ty
            .fields()
            .filter(|fields| fields.iter().all(|field| field.bits <= 64));
        let fields = fields.ok_or_else(|| error(span, format!("a value set cannot hold {ty}")))?;
        let keys = fields
            .into_iter()
            .map(|field| (field, ir::MatchKind::Ternary))
            .collect();
        let role = ir::Role::ValueSet;
        let actions = vec![ir::Action::default()];
        let table = ir::Table {
            name,
            role,
            keys,
            actions,
            size,
            ..ir::Table::default()
        };
        self.add_table(table, span).map(ObjectState::Table)
    }

    /// Returns a pattern for each word of each key.
    pub(super) fn keyset<'a>(
        &mut self,
        keyset: &'a Keyset,
        types: &[Type],
        scope: &Scope<'a>,
    ) -> Result<Vec<ir::Pattern>> {
        if matches!(keyset.patterns[..], [Pattern::Any]) {
            return Ok(vec![
                ir::Pattern::ANY;
                types.iter().map(|ty| masks(ty).len()).sum()
            ]);
        }
        if keyset.patterns.len() != types.len() {
            let message = format!(
                "there are {} keys, and this matches {}",
                types.len(),
                keyset.patterns.len()
            );
            return Err(error(keyset.span, message));
        }
        let mut patterns = Vec::new();
        for (pattern, ty) in keyset.patterns.iter().zip(types) {
            let mut words = |expr| match ty {
                // A mask for an enum is a plain number.
                Type::Enum(definition) => {
                    self.constant_words(expr, definition.base.as_ref().unwrap_or(ty), scope)
                }
                _ => self.constant_words(expr, ty, scope),
            };
            let (values, masks) = match pattern {
                Pattern::Any => (masks(ty), vec![0; 2]),
                Pattern::Value(value) => (words(value)?, masks(ty)),
                Pattern::Mask(value, mask) => (words(value)?, words(mask)?),
                Pattern::Range(from, to) => match (&words(from)?[..], &words(to)?[..]) {
                    (&[low], &[high]) if low <= high => {
                        patterns.push(ir::Pattern::Range { low, high });
                        continue;
                    }
                    _ => {
                        let what = "a range that is empty, crosses zero, or has more than 64 bits";
                        return Err(unsupported(from.span.to(to.span), what));
                    }
                },
            };
            for (value, mask) in values.iter().zip(masks) {
                patterns.push(ir::Pattern::Masked {
                    value: value & mask,
                    mask,
                });
            }
        }
        Ok(patterns)
    }
}

/// Returns the mask of all of a key's bits in each of its words.
fn masks(ty: &Type) -> Vec<u64> {
    match ty.width().unwrap_or(64) {
        width @ 65.. => vec![ir::mask(width - 64), u64::MAX],
        width => vec![ir::mask(width)],
    }
}
