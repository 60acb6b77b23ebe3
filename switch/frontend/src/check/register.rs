//! Checks registers, register actions and register parameters.

use std::sync::Arc;

use super::arguments::CheckedCall;
use super::call::PassedArguments;
use super::checker::{Checker, find_or_push};
use super::place::Place;
use super::scope::{Binding, Closure, Object, ObjectState, Scope};
use super::types::Type;
use super::value::{Value, compile_time_value, mismatch, store};
use crate::ast::{Declaration, Direction, Name};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Statement};

/// The limit on the entries of all registers together, which is ten times what a Tofino 1 holds.
const MAX_ENTRIES: i128 = 1 << 25;

impl Checker {
    pub(super) fn register(
        &mut self,
        name: String,
        ty: &Type,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        let fields = ty
            .fields()
            .filter(|fields| (1..=64).contains(&fields.iter().map(|field| field.bits).sum::<u32>()))
            .ok_or_else(|| {
                error(span, format!("a register cannot hold {ty}"))
                    .help("use up to 32 bits, or a struct of two such fields")
            })?;

        // A direct register starts with one entry, and later gets its size from its table.
        let size = call.constant("size")?.unwrap_or(1);
        let taken: usize = self.registers.iter().map(|register| register.size).sum();
        if size < 1 || size + taken as i128 > MAX_ENTRIES {
            return Err(
                error(span, format!("this register has {size} entries")).help(format!(
                    "it needs at least 1, and all registers together may have {MAX_ENTRIES}"
                )),
            );
        }
        let mut initial = 0;
        let mut shift = 0;
        if let Some((value, span)) = call.named("initial_value") {
            for (part, field) in value.parts().iter().zip(&fields) {
                initial |= (compile_time_value(part, span)? as u64 & ir::mask(field.bits)) << shift;
                shift += field.bits;
            }
        }
        self.claim_name(&name, span)?;
        let register = ir::Register {
            name,
            size: size as usize,
            fields,
            initial,
        };
        let index = find_or_push(&mut self.registers, register, |it| &it.name);
        if index == self.register_spans.len() {
            self.register_spans.push(span);
        }
        Ok(ObjectState::Register(index))
    }

    pub(super) fn register_parameter(
        &mut self,
        name: String,
        ty: &Type,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        let bits = ty
            .scalar_width()
            .ok_or_else(|| error(span, format!("a parameter cannot hold {ty}")))?;
        let initial = call.constant("initial_value")?.unwrap_or_default() as u64 & ir::mask(bits);
        self.add_extern(name, ir::ExternKind::Parameter { bits, initial }, span)
            .map(ObjectState::Extern)
    }

    pub(super) fn register_action<'a>(
        &mut self,
        ty: &Type,
        call: &CheckedCall<'a>,
        methods: &'a [Declaration],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<ObjectState> {
        let malformed = || {
            error(span, "a `RegisterAction` needs a register and one method")
                .help("`void apply(inout T value)`, or `void apply(inout T value, out U result)`")
        };
        let (Some(register), [method]) = (call.object("reg"), methods) else {
            return Err(malformed());
        };
        let closure = Closure {
            declaration: method,
            scope: scope.clone(),
            name: String::new(),
        };
        let directions: Vec<Direction> = closure
            .parameters()
            .iter()
            .map(|parameter| parameter.direction)
            .collect();
        let (
            ObjectState::Register(index),
            "apply",
            [Direction::InOut] | [Direction::InOut, Direction::Out],
        ) = (&register.state, &*method.name.text, &directions[..])
        else {
            return Err(malformed());
        };
        let stored = register.ty.argument(0);
        let returned = ty.argument(if register.direct.is_some() { 1 } else { 2 });
        if !stored.matches(&ty.argument(0)) {
            return Err(mismatch(span, &stored, &ty.argument(0))
                .help("use the type that the register holds"));
        }
        let mut places = Vec::new();
        for (parameter, wanted) in closure.parameters().iter().zip([&stored, &returned]) {
            let ty = self.resolve(&parameter.ty, scope)?;
            if !ty.matches(wanted) {
                return Err(mismatch(parameter.ty.span(), wanted, &ty)
                    .help("use the `RegisterAction`'s own types"));
            }
            places.push(self.allocate(&ty, span)?);
        }
        let bindings = places
            .iter()
            .map(|place| Binding::Value(Value::Place(place.clone())))
            .collect();
        let (body, _) = self.routine_body(&closure, bindings)?;
        let body = PassedArguments::default().around(body);
        let result = places.get(1);
        let action = access(*index, &places[0], body, result, span)?;
        Ok(ObjectState::RegisterAction(
            action,
            result.map_or(returned, |place| place.ty.clone()),
        ))
    }

    pub(super) fn register_method(
        &mut self,
        object: &Object<'_>,
        name: &Name,
        call: &CheckedCall<'_>,
    ) -> Result<Value> {
        let span = name.span;
        let index = self.index(object, call, span)?;
        let (action, returns) = match (&object.state, &*name.text) {
            (ObjectState::RegisterAction(action, returns), "execute") => {
                (action.clone(), returns.clone())
            }
            (ObjectState::Register(register), "read" | "write") => {
                let entry = self.allocate(&object.ty.argument(0), span)?;
                let mut body = Vec::new();
                let result = match call.named("value") {
                    Some((value, span)) => {
                        store(&entry, value, span, &mut body)?;
                        None
                    }
                    None if entry.ty.scalar_width().is_none() => {
                        return Err(unsupported(span, "`read` of a pair"));
                    }
                    None => {
                        let result = self.allocate(&entry.ty, span)?;
                        store(&result, Value::Place(entry.clone()), span, &mut body)?;
                        Some(result)
                    }
                };
                let action = access(*register, &entry, body, result.as_ref(), span)?;
                (action, call.returns.clone())
            }
            _ => return Err(error(span, format!("`{name}` cannot be called"))),
        };
        let execute = ir::Expr::Execute {
            action,
            index: index.into(),
            site: self.access_spans.len() as u32,
        };
        self.access_spans.push(span);
        Ok(match returns.scalar_width() {
            Some(_) => Value::Scalar(execute, returns),
            None => Value::Effect(vec![Statement::Evaluate(execute)]),
        })
    }
}

/// Builds a register action, whose `body` finds the register's entry in the variable `entry`.
fn access(
    register: usize,
    entry: &Place,
    body: Vec<Statement>,
    result: Option<&Place>,
    span: Span,
) -> Result<Arc<ir::RegisterAction>> {
    let parts = if matches!(entry.ty, Type::Record(_)) {
        entry.parts()
    } else {
        vec![entry.clone()]
    };
    let mut value = Vec::new();
    let mut shift = 0;
    for part in parts {
        value.push((part.field(span)?, shift));
        shift += part.ty.width().unwrap_or_default();
    }
    let result = result.map(|place| place.field(span)).transpose()?;
    Ok(Arc::new(ir::RegisterAction {
        register,
        value,
        body,
        result,
    }))
}
