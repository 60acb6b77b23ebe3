//! Checks calls of actions, functions, parsers and controls, and inlines them all.

use std::mem;

use super::arguments::order_arguments;
use super::checker::{Checker, Context, Counts};
use super::place::Place;
use super::scope::{Binding, BlockInstance, Closure, Scope};
use super::types::Type;
use super::value::{Value, mismatch, store};
use crate::ast::{
    self, BlockBody, DeclarationKind as Kind, Direction, Expr, ExprKind, Name, Parameter,
};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Statement};

impl<'a> Closure<'a> {
    pub fn parameters(&self) -> &'a [Parameter] {
        match &self.declaration.kind {
            Kind::Action(parameters, _) => parameters,
            Kind::Function(signature, _) | Kind::Block(ast::Block { signature, .. }) => {
                &signature.parameters
            }
            _ => &[],
        }
    }
}

/// Arguments as the callee sees them, with the code that copies them in and out.
#[derive(Default)]
pub(super) struct PassedArguments<'a> {
    pub bindings: Vec<Binding<'a>>,
    before: Vec<Statement>,
    after: Vec<Statement>,
}

impl PassedArguments<'_> {
    /// Returns the code of the whole call: the copying in, `body`, and the copying out.
    pub fn around(mut self, body: Vec<Statement>) -> Vec<Statement> {
        if self.after.is_empty() && !returns(&body) {
            self.before.extend(body);
        } else {
            self.before.push(Statement::Call {
                body,
                after: self.after,
            });
        }
        self.before
    }
}

fn returns(code: &[Statement]) -> bool {
    code.iter().any(|statement| match statement {
        Statement::If(_, yes, no) => returns(yes) || returns(no),
        Statement::Cases(cases) => cases.iter().any(|(_, body)| returns(body)),
        other => matches!(other, Statement::Return),
    })
}

fn always_returns(code: &[Statement]) -> bool {
    code.iter().any(|statement| match statement {
        Statement::If(_, yes, no) => always_returns(yes) && always_returns(no),
        other => matches!(other, Statement::Return),
    })
}

impl Checker {
    pub(super) fn call<'a>(
        &mut self,
        callee: &'a Expr,
        type_arguments: &'a [ast::Type],
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let not_callable = || error(callee.span, "this cannot be called");
        let (receiver, method) = match &callee.kind {
            ExprKind::Member(receiver, method) => (receiver, method),
            ExprKind::Name(name) => {
                let Binding::Declared(closure) = scope.get(name)? else {
                    return Err(not_callable());
                };
                return match closure.declaration.kind {
                    Kind::Function(_, None) => {
                        let call =
                            self.check_call(closure, type_arguments, arguments, span, scope)?;
                        self.builtin(&closure.declaration.name.text, &call, span)
                    }
                    Kind::Function(..) | Kind::Action(..) => {
                        self.routine(closure, arguments, span, scope)
                    }
                    _ => Err(not_callable()),
                };
            }
            _ => return Err(not_callable()),
        };
        match (
            self.argument(receiver, scope)?,
            &*method.text,
            &receiver.kind,
        ) {
            (Binding::Object(object), ..) => {
                self.method(&object, method, type_arguments, arguments, span, scope)
            }
            (Binding::Value(stack), "push_front" | "pop_front", _) if let [count] = arguments => {
                let count = self.integer(count, scope)?;
                super::stack::shift(&stack.writable(receiver.span)?, method, count)
            }
            (Binding::Value(value), ..) if arguments.is_empty() => {
                header_method(value, method, receiver.span)
            }
            (Binding::Table(_) | Binding::Block(_), "apply", _) if self.in_routine => Err(error(
                span,
                "an action or a function cannot apply a table or a control",
            )
            .help("do it in the control's `apply`")),
            (Binding::Table(table), "apply", _) if arguments.is_empty() => {
                Ok(Value::Applied(table))
            }
            (Binding::Block(instance), "apply", _) => self.apply(&instance, arguments, span, scope),
            (Binding::Declared(_), "apply", ExprKind::Name(class)) => {
                // Each such call is an instance of its own, so two calls of a block that has state
                // would share a name.
                let path = format!("{}.{class}", self.path);
                let prefix = format!("{path}.");
                let has_state = self
                    .names_since(Counts::default())
                    .any(|name| name.starts_with(&prefix));
                if has_state || !self.declared_at.contains_key(&path) {
                    self.claim_name(&path, span)?;
                }
                match self.instantiate(class, Type::Any, &[], &[], path, scope)? {
                    Binding::Block(instance) => self.apply(&instance, arguments, span, scope),
                    _ => Err(not_callable()),
                }
            }
            _ => Err(error(
                method.span,
                format!("there is no method `{method}` with these arguments here"),
            )),
        }
    }

    /// Inlines a call of an action or a function.
    fn routine<'a>(
        &mut self,
        closure: &Closure<'a>,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let parameters = closure.parameters();
        let arguments = order_arguments(&closure.declaration.name, parameters, arguments, span)?;
        let mut passed =
            self.pass_arguments(parameters, &closure.scope, &arguments, scope, false)?;
        let (body, result) = self.routine_body(closure, mem::take(&mut passed.bindings))?;
        let code = passed.around(body);
        Ok(match result {
            Some(result) => Value::Computed(code, result),
            None => Value::Effect(code),
        })
    }

    /// Returns the code of an action or a function, and the variable in which it leaves its result.
    pub(super) fn routine_body<'a>(
        &mut self,
        closure: &Closure<'a>,
        arguments: Vec<Binding<'a>>,
    ) -> Result<(Vec<Statement>, Option<Place>)> {
        let scope = bind(closure.parameters(), arguments, &closure.scope)?;
        let name = &closure.declaration.name;
        let outer = mem::replace(&mut self.in_routine, true);
        let (code, result) = match &closure.declaration.kind {
            Kind::Action(_, body) => (self.statements(body, &scope, &Context::Action)?, None),
            Kind::Function(
                ast::Signature {
                    returns: Some(returns),
                    ..
                },
                Some(body),
            ) => {
                let result = match self.resolve(returns, &scope)? {
                    Type::Void => None,
                    ty if ty.bytes().is_some() => Some(self.allocate(&ty, name.span)?),
                    ty => {
                        return Err(unsupported(
                            name.span,
                            format!("a function that returns {ty}"),
                        ));
                    }
                };
                let context = Context::Function(result.clone());
                (self.statements(body, &scope, &context)?, result)
            }
            _ => return Err(error(name.span, format!("`{name}` has no body"))),
        };
        self.in_routine = outer;
        if result.is_some() && !always_returns(&code) {
            return Err(error(
                name.span,
                format!("`{name}` can end without returning a value"),
            ));
        }
        Ok((code, result))
    }

    fn apply<'a>(
        &mut self,
        instance: &BlockInstance<'a>,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let parameters = &instance.block.signature.parameters;
        let arguments = &order_arguments(instance.name, parameters, arguments, span)?;
        let mut passed =
            self.pass_arguments(parameters, &instance.scope, arguments, scope, true)?;
        let body = self.block_body(instance, mem::take(&mut passed.bindings))?;
        Ok(Value::Effect(passed.around(body)))
    }

    pub(super) fn block_body<'a>(
        &mut self,
        instance: &BlockInstance<'a>,
        arguments: Vec<Binding<'a>>,
    ) -> Result<Vec<Statement>> {
        let block = instance.block;
        let mut scope = bind(&block.signature.parameters, arguments, &instance.scope)?.inner();
        let outer = mem::replace(&mut self.path, instance.path.clone());
        let mut code = Vec::new();
        for local in &block.locals {
            self.declare(local, &mut scope, &Context::Control, &mut code)?;
        }
        match &block.body {
            BlockBody::Apply(body) => {
                code.extend(self.statements(body, &scope, &Context::Control)?)
            }
            BlockBody::States(states) => code.push(self.states(instance.name, states, &scope)?),
            BlockBody::None => {}
        }
        self.path = outer;
        Ok(code)
    }

    /// Checks a call's arguments, and builds the code that copies them in and out, as P4 requires.
    /// A callee that is `isolated` sees none of the caller's variables, so it may work on an
    /// argument in place unless another argument overlaps it.
    pub(super) fn pass_arguments<'a>(
        &mut self,
        parameters: &'a [Parameter],
        callee: &Scope<'a>,
        arguments: &[&'a Expr],
        caller: &Scope<'a>,
        isolated: bool,
    ) -> Result<PassedArguments<'a>> {
        let mut given = Vec::new();
        for (parameter, expr) in parameters.iter().zip(arguments) {
            let ty = self.resolve(&parameter.ty, callee)?;
            if !parameter.direction.writes() {
                given.push(self.typed_argument(expr, &ty, caller)?);
                continue;
            }
            let place = self.value(expr, caller)?.writable(expr.span)?;
            if !place.ty.matches(&ty) {
                return Err(mismatch(expr.span, &ty, &place.ty)
                    .help("pass a variable of exactly that type"));
            }
            given.push(Binding::Value(Value::Place(place)));
        }
        let mut passed = PassedArguments::default();
        for ((parameter, expr), binding) in parameters.iter().zip(arguments).zip(&given) {
            let value = match binding {
                Binding::Value(value) if !value.is_constant() => value,
                _ => {
                    passed.bindings.push(binding.clone());
                    continue;
                }
            };
            let place = match value {
                Value::Place(place)
                    if isolated
                        && matches!(place.ty, Type::Record(_))
                        && overlaps(place, &given) == 1 =>
                {
                    place.clone()
                }
                // A `@presence` field is copied as whole words, so that it is marked as assigned
                // only if the callee assigns it.
                Value::Place(place)
                    if place.presence && place.owns_word && parameter.direction.writes() =>
                {
                    let copy = Place {
                        presence: true,
                        ..self.allocate(&place.ty, expr.span)?
                    };
                    passed.before.push(Statement::Copy {
                        from: place.bytes(),
                        to: copy.bytes().start,
                    });
                    passed.after.push(Statement::Copy {
                        from: copy.bytes(),
                        to: place.bytes().start,
                    });
                    copy
                }
                _ => {
                    let copy = self.allocate(&value.ty(), expr.span)?;
                    if parameter.direction != Direction::Out {
                        store(&copy, value.clone(), expr.span, &mut passed.before)?;
                    }
                    if let Value::Place(original) = value
                        && parameter.direction.writes()
                    {
                        let result = Value::Place(copy.clone());
                        store(original, result, expr.span, &mut passed.after)?;
                    }
                    copy
                }
            };
            passed.bindings.push(Binding::Value(Value::Place(place)));
        }
        // The `out` parameters are cleared last, since the other arguments may read the same
        // memory.
        for (parameter, binding) in parameters.iter().zip(&passed.bindings) {
            if let (Direction::Out, Binding::Value(Value::Place(place))) =
                (parameter.direction, binding)
            {
                passed.before.push(Statement::Clear(place.bytes()));
            }
        }
        Ok(passed)
    }
}

/// Returns how many arguments share memory with `place`, counting itself.
fn overlaps(place: &Place, arguments: &[Binding<'_>]) -> usize {
    let own = place.bytes();
    let shares = |binding: &&Binding<'_>| match binding {
        Binding::Value(Value::Place(other)) => {
            other.bytes().start < own.end && own.start < other.bytes().end
        }
        _ => false,
    };
    arguments.iter().filter(shares).count()
}

fn bind<'a>(
    parameters: &[Parameter],
    arguments: Vec<Binding<'a>>,
    outer: &Scope<'a>,
) -> Result<Scope<'a>> {
    let mut scope = outer.inner();
    for (parameter, argument) in parameters.iter().zip(arguments) {
        let binding = match argument {
            Binding::Value(Value::Place(place)) if !parameter.direction.writes() => {
                Binding::Value(Value::Place(place.read_only()))
            }
            other => other,
        };
        scope.bind(&parameter.name, binding)?;
    }
    Ok(scope)
}

fn header_method(value: Value, method: &Name, span: Span) -> Result<Value> {
    let missing = error(
        method.span,
        format!("{} has no method `{method}`", value.ty()),
    );
    let Value::Place(place) = value else {
        return Err(missing);
    };
    let bits = place.header_bits().ok_or(missing)?;
    match &*method.text {
        "isValid" => Ok(Value::boolean(ir::Expr::Load(
            place.validity().field(span)?,
        ))),
        "setValid" | "setInvalid" => {
            let flag = Value::Place(place.validity()).writable(span)?.field(span)?;
            let valid = &*method.text == "setValid";
            let assign = Statement::Assign(flag, ir::Expr::Constant(valid.into()));
            Ok(Value::Effect(vec![assign]))
        }
        "minSizeInBits" => Ok(Value::Integer(bits.into())),
        "minSizeInBytes" => Ok(Value::Integer(bits.div_ceil(8).into())),
        _ => Err(
            error(method.span, format!("a header has no method `{method}`")).suggest(
                &method.text,
                [
                    "isValid",
                    "setValid",
                    "setInvalid",
                    "minSizeInBits",
                    "minSizeInBytes",
                ],
            ),
        ),
    }
}
