//! Checks the externs that are attached to a table: direct arrays, action profiles and selectors.

use std::mem::discriminant;
use std::sync::Arc;

use super::arguments::CheckedCall;
use super::checker::Checker;
use super::counter::MAX_ENTRIES;
use super::hash;
use super::scope::{Binding, ObjectState, Scope, Selector};
use crate::ast;
use crate::code::Call;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{
    self, Direct, Expr, ExternKind, Field, GROUP_ID, MEMBER_ID, Piece, Role, Statement,
};

#[derive(Default)]
pub(super) struct Attachments {
    pub direct: Vec<(Direct, Field)>,
    profile: Option<usize>,
    selector: Option<Selector>,
}

fn id(name: &str) -> ir::Named {
    ir::Named {
        name: name.into(),
        bits: 32,
    }
}

impl Checker {
    /// Declares an action profile. Its first action does nothing, and runs for a group with no
    /// members. The tables that use the profile add the other actions.
    pub(super) fn profile(&mut self, name: String, size: usize, span: Span) -> Result<ObjectState> {
        let keys = vec![(id(MEMBER_ID), ir::MatchKind::Exact)];
        let actions = vec![ir::Action {
            default_only: true,
            ..ir::Action::default()
        }];
        let table = ir::Table {
            name,
            role: Role::Profile,
            keys,
            actions,
            size,
            ..ir::Table::default()
        };
        self.add_table(table, span).map(ObjectState::Table)
    }

    pub(super) fn selector(
        &mut self,
        name: String,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        let (Some(profile), Some(hash)) = (call.object("action_profile"), call.object("hash"))
        else {
            return Err(error(span, "a selector needs an action profile and a hash"));
        };
        // `FAIR` is the first mode.
        let (ObjectState::Table(profile), ObjectState::Hash(algorithm, _), Some(0)) =
            (&profile.state, &hash.state, call.constant("mode")?)
        else {
            return Err(unsupported(span, "a `RESILIENT` selector"));
        };
        let kind = ExternKind::Selector {
            profile: *profile,
            groups: call.constant("num_groups")?.unwrap_or_default() as u64,
        };
        let index = self.add_extern(name, kind, span)?;
        let hash_bits = hash.ty.argument(0).width().unwrap_or_default();
        Ok(ObjectState::Selector(Selector {
            index,
            algorithm: algorithm.clone(),
            hash_bits,
        }))
    }

    pub(super) fn attachments<'a>(
        &mut self,
        table: &'a ast::Table,
        scope: &Scope<'a>,
    ) -> Result<Attachments> {
        let mut attached = Attachments::default();
        for expr in &table.attached {
            let unfit = || {
                error(
                    expr.span,
                    "expected a direct extern, an action profile, a selector or an `Alpm`",
                )
            };
            let Binding::Object(object) = self.argument(expr, scope)? else {
                return Err(unfit());
            };
            match (&object.state, object.direct) {
                (_, Some((array, _)))
                    if attached
                        .direct
                        .iter()
                        .any(|(known, _)| discriminant(known) == discriminant(&array)) =>
                {
                    return Err(error(
                        expr.span,
                        "a table can have only one direct extern of each kind",
                    ));
                }
                (_, Some(direct)) => attached.direct.push(direct),
                (ObjectState::Table(profile), _) if self.tables[*profile].role == Role::Profile => {
                    attached.profile = Some(*profile)
                }
                (ObjectState::Selector(selector), _)
                    if let ExternKind::Selector { profile, .. } =
                        self.externs[selector.index].kind =>
                {
                    attached.profile = Some(profile);
                    attached.selector = Some(selector.clone());
                }
                // These externs only say how the ASIC stores the table, or which indexed array it
                // uses.
                (
                    ObjectState::Counter(_) | ObjectState::Register(_) | ObjectState::Extern(_),
                    _,
                ) => {}
                _ if &*object.class.declaration.name.text == "Alpm" => {}
                _ => return Err(unfit()),
            }
        }
        Ok(attached)
    }

    /// Connects a table to its attached externs. `hashed` has the table's `selector` keys.
    pub(super) fn attach(
        &mut self,
        attached: Attachments,
        hashed: Vec<Piece>,
        schema: &mut ir::Table,
        call: &mut ir::TableCall,
        span: Span,
    ) -> Result<()> {
        let has_selector_keys = !hashed.is_empty();
        if attached.selector.is_some() != has_selector_keys {
            return Err(error(
                span,
                "a table must have both `selector` keys and an `ActionSelector`, or neither",
            ));
        }
        if let Some(profile) = attached.profile {
            if schema.entries.is_some() {
                return Err(unsupported(span, "`const entries` with an action profile"));
            }
            self.through_profile(profile, attached.selector, hashed, schema, call, span)?;
        }
        if attached.direct.is_empty() {
            return Ok(());
        }
        if schema.size >= MAX_ENTRIES {
            return Err(error(
                span,
                format!("a table with a direct extern must have fewer than {MAX_ENTRIES} entries"),
            ));
        }
        let shares = |known: &&ir::Table| {
            known.name != schema.name
                && known
                    .direct
                    .iter()
                    .any(|array| schema.direct.contains(array))
        };
        if let Some(other) = self.tables.iter().find(shares) {
            return Err(error(
                span,
                format!(
                    "this table shares a direct extern with the table `{}`",
                    other.name
                ),
            )
            .help("give each table its own direct extern"));
        }
        for (array, _) in &attached.direct {
            match *array {
                Direct::Counter(at) => self.counters[at].size = schema.size + 1,
                Direct::Register(at) => self.registers[at].size = schema.size + 1,
                Direct::Meter(at) if let ExternKind::Meter(meter) = &mut self.externs[at].kind => {
                    meter.size = schema.size + 1
                }
                Direct::Meter(_) => {}
            }
        }
        let index = self.variable(32, span)?;
        for (parameters, body) in &mut call.actions {
            parameters.push(index);
            let set_index = attached
                .direct
                .iter()
                .map(|(_, own)| Statement::Assign(*own, Expr::Load(index)));
            body.splice(..0, set_index);
        }
        Ok(())
    }

    /// Makes a table indirect: an entry's action becomes a second look-up, of its member in the
    /// profile.
    fn through_profile(
        &mut self,
        profile: usize,
        selector: Option<Selector>,
        hashed: Vec<Piece>,
        schema: &mut ir::Table,
        call: &mut ir::TableCall,
        span: Span,
    ) -> Result<()> {
        let known = &mut self.tables[profile].actions;
        if known.len() == 1 && !self.dry {
            known.extend(schema.actions.iter().map(|action| ir::Action {
                default_only: false,
                ..action.clone()
            }));
        }
        let code = |action: &ir::Action| match schema
            .actions
            .iter()
            .position(|own| own.name == action.name)
        {
            Some(index) => Ok(call.actions[index].clone()),
            None if action.parameters.is_empty() && matches!(&*action.name, "" | "NoAction") => {
                Ok(Default::default())
            }
            None => Err(error(
                span,
                format!(
                    "this table lacks `{}`, which its action profile has",
                    action.name
                ),
            )),
        };
        let actions = known.iter().map(code).collect::<Result<_>>()?;
        let member = self.variable(64, span)?;
        let group = self.variable(32, span)?;
        let second = Arc::new(ir::TableCall {
            table: profile,
            keys: vec![Expr::Load(member)],
            actions,
        });
        let run = Statement::Evaluate(Expr::Apply(second));

        schema.role = Role::Indirect {
            profile,
            selector: selector.as_ref().map(|selector| selector.index),
        };
        for action in &mut schema.actions {
            action.default_only = true;
        }
        let mut add = |name, parameter, body| {
            schema.actions.push(ir::Action {
                parameters: vec![id(name)],
                ..ir::Action::default()
            });
            call.actions.push((vec![parameter], body));
        };
        add(MEMBER_ID, member, vec![run.clone()]);
        if let Some(Selector {
            index,
            algorithm,
            hash_bits,
        }) = selector
        {
            let arguments = [
                Expr::Load(group),
                hash::expression(&algorithm, hashed, hash_bits),
            ]
            .map(Piece::word);
            let choose = Statement::Assign(
                member,
                Expr::Extern(Call::Select(index as u32), arguments.into()),
            );
            add(GROUP_ID, group, vec![choose, run]);
        }
        Ok(())
    }
}
