//! Matches a call's arguments with its callee's parameters.

use std::rc::Rc;

use super::checker::Checker;
use super::scope::{Binding, Closure, Object, Scope};
use super::types::Type;
use super::value::{Value, compile_time_value};
use crate::ast::{self, DeclarationKind as Kind, Expr, ExprKind, Name, Parameter};
use crate::diagnostic::{Result, Span, error};

/// The arguments of a call to an extern, converted to the types of its parameters.
pub(super) struct CheckedCall<'a> {
    arguments: Vec<(&'a str, Binding<'a>, Span)>,
    pub returns: Type,
}

impl<'a> CheckedCall<'a> {
    fn get(&self, name: &str) -> Option<(&Binding<'a>, Span)> {
        self.arguments
            .iter()
            .find(|(given, ..)| *given == name)
            .map(|(_, binding, span)| (binding, *span))
    }

    pub fn named(&self, name: &str) -> Option<(Value, Span)> {
        match self.get(name)? {
            (Binding::Value(value), span) => Some((value.clone(), span)),
            _ => None,
        }
    }

    /// Returns the value of an argument that the architecture requires. This can fail, because a
    /// program may declare externs of its own under the architecture's names.
    pub fn required(&self, name: &str, call: Span) -> Result<(Value, Span)> {
        self.named(name)
            .ok_or_else(|| error(call, format!("this needs a value for `{name}`")))
    }

    /// Returns the value of an argument, if it is given. It must be known at compile time.
    pub fn constant(&self, name: &str) -> Result<Option<i128>> {
        self.named(name)
            .map(|(value, span)| compile_time_value(&value, span))
            .transpose()
    }

    pub fn object(&self, name: &str) -> Option<&Rc<Object<'a>>> {
        if let (Binding::Object(object), _) = self.get(name)? {
            Some(object)
        } else {
            None
        }
    }
}

impl Checker {
    /// Checks a call of an extern's function or method. Type parameters that the call does not give
    /// are taken from its arguments.
    pub(super) fn check_call<'a>(
        &mut self,
        callee: &Closure<'a>,
        type_arguments: &'a [ast::Type],
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<CheckedCall<'a>> {
        let name = &callee.declaration.name;
        let Kind::Function(signature, _) = &callee.declaration.kind else {
            return Err(error(span, format!("`{name}` cannot be called")));
        };
        let arranged = pair_arguments(name, &signature.parameters, arguments, span)?;
        let mut generic = callee.scope.inner();
        for (index, variable) in signature.type_parameters.iter().enumerate() {
            let ty = type_arguments
                .get(index)
                .map(|ty| self.resolve(ty, scope))
                .transpose()?;
            generic.bind(variable, Binding::Type(ty.unwrap_or(Type::Any)))?;
        }
        let mut checked = Vec::new();
        for (parameter, expr) in arranged {
            let ty = self.resolve(&parameter.ty, &generic)?;
            let binding = self.typed_argument(expr, &ty, scope)?;
            checked.push((&*parameter.name.text, binding, expr.span));
        }
        let returns = signature
            .returns
            .as_ref()
            .map(|ty| self.resolve(ty, &generic))
            .transpose()?;
        Ok(CheckedCall {
            arguments: checked,
            returns: returns.unwrap_or(Type::Void),
        })
    }
}

/// Returns the arguments in the order of the parameters. Only parameters at the end may be left
/// out.
pub(super) fn order_arguments<'a>(
    callee: &Name,
    parameters: &'a [Parameter],
    arguments: &'a [Expr],
    span: Span,
) -> Result<Vec<&'a Expr>> {
    let arranged = pair_arguments(callee, parameters, arguments, span)?;
    for ((given, _), wanted) in arranged.iter().zip(parameters) {
        if given.name.text != wanted.name.text {
            return Err(error(
                span,
                format!("`{}` is left out before one that is given", wanted.name),
            ));
        }
    }
    Ok(arranged.into_iter().map(|(_, expr)| expr).collect())
}

/// Pairs each argument with its parameter, by position or by name.
fn pair_arguments<'a>(
    callee: &Name,
    parameters: &'a [Parameter],
    arguments: &'a [Expr],
    span: Span,
) -> Result<Vec<(&'a Parameter, &'a Expr)>> {
    let takes = || {
        let names: Vec<&str> = parameters
            .iter()
            .map(|parameter| &*parameter.name.text)
            .collect();
        format!("`{callee}` takes ({})", names.join(", "))
    };
    let required = parameters
        .iter()
        .filter(|parameter| !parameter.optional)
        .count();
    if !(required..=parameters.len()).contains(&arguments.len()) {
        return Err(error(
            span,
            format!("{}, and is given {} arguments", takes(), arguments.len()),
        ));
    }
    if !arguments
        .iter()
        .any(|argument| matches!(argument.kind, ExprKind::Named(..)))
    {
        return Ok(parameters.iter().zip(arguments).collect());
    }
    let given = |parameter: &'a Parameter| {
        arguments.iter().find_map(|argument| match &argument.kind {
            ExprKind::Named(name, value) if name.text == parameter.name.text => {
                Some((parameter, &**value))
            }
            _ => None,
        })
    };
    let arranged: Vec<_> = parameters.iter().filter_map(given).collect();
    let lacks_required = parameters
        .iter()
        .any(|it| !it.optional && given(it).is_none());
    if arranged.len() < arguments.len() || lacks_required {
        return Err(
            error(span, format!("{}, and these names do not match", takes()))
                .help("name every argument once, or none"),
        );
    }
    Ok(arranged)
}
