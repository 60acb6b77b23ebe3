//! Matching a call's arguments with its callee's parameters.

use std::rc::Rc;

use super::Checker;
use super::expression::known;
use super::scope::{Binding, Closure, Object, Scope};
use super::types::Type;
use super::value::Value;
use crate::ast::{self, DeclarationKind as Kind, Expr, ExprKind, Name, Parameter};
use crate::diagnostic::{Result, Span, error};

/// The arguments of an extern, converted to the types of its parameters.
pub(super) struct Checked<'a> {
    arguments: Vec<(&'a str, Binding<'a>, Span)>,
    pub returns: Type,
}

impl<'a> Checked<'a> {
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

    /// A program may declare externs of its own under the architecture's names, so this can fail.
    pub fn required(&self, name: &str, call: Span) -> Result<(Value, Span)> {
        self.named(name)
            .ok_or_else(|| error(call, format!("this needs a value for `{name}`")))
    }

    pub fn known(&self, name: &str) -> Result<Option<i128>> {
        self.named(name)
            .map(|(value, span)| known(&value, span))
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
    /// Type parameters that the call does not give are taken from its arguments.
    pub(super) fn check_call<'a>(
        &mut self,
        callee: &Closure<'a>,
        type_arguments: &'a [ast::Type],
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Checked<'a>> {
        let name = &callee.declaration.name;
        let Kind::Function(signature, _) = &callee.declaration.kind else {
            return Err(error(span, format!("`{name}` cannot be called")));
        };
        let arranged = arrange(name, &signature.parameters, arguments, span)?;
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
            checked.push((
                &*parameter.name.text,
                self.typed_argument(expr, &ty, scope)?,
                expr.span,
            ));
        }
        let returns = signature
            .returns
            .as_ref()
            .map(|ty| self.resolve(ty, &generic))
            .transpose()?;
        Ok(Checked {
            arguments: checked,
            returns: returns.unwrap_or(Type::Void),
        })
    }
}

/// In the order of the parameters, of which only the last may be left out.
pub(super) fn ordered<'a>(
    callee: &Name,
    parameters: &'a [Parameter],
    arguments: &'a [Expr],
    span: Span,
) -> Result<Vec<&'a Expr>> {
    let arranged = arrange(callee, parameters, arguments, span)?;
    match arranged
        .iter()
        .zip(parameters)
        .find(|((given, _), wanted)| given.name.text != wanted.name.text)
    {
        Some((_, skipped)) => Err(error(
            span,
            format!("`{}` is left out before one that is given", skipped.name),
        )),
        None => Ok(arranged.into_iter().map(|(_, expr)| expr).collect()),
    }
}

fn arrange<'a>(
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
    if arranged.len() < arguments.len()
        || parameters
            .iter()
            .any(|it| !it.optional && given(it).is_none())
    {
        return Err(
            error(span, format!("{}, and these names do not match", takes()))
                .help("name every argument once, or none"),
        );
    }
    Ok(arranged)
}
