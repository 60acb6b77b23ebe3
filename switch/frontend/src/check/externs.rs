//! Checks the instances and methods of externs against the architecture's declarations, and hands
//! each to the file for its kind.

use std::rc::Rc;

use super::arguments::CheckedCall;
use super::checker::Checker;
use super::hash;
use super::scope::{Binding, ChecksumVariables, Closure, Object, ObjectState, Scope};
use super::types::Type;
use super::value::Value;
use crate::ast::{self, Declaration, DeclarationKind as Kind, Expr, Name};
use crate::code::Call;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Direct, Op};

impl Checker {
    /// Creates an extern that has no state of its own, such as the packet.
    pub(super) fn stateless_object<'a>(
        &mut self,
        ty: Type,
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        match &ty {
            Type::Class(name, _) if matches!(&**name, "packet_in" | "packet_out") => {
                let class = class(&ty, span, scope)?;
                Ok(Binding::Object(Rc::new(Object {
                    class,
                    ty,
                    state: ObjectState::None,
                    direct: None,
                })))
            }
            _ => Err(unsupported(span, format!("a parameter of the type {ty}"))),
        }
    }

    pub(super) fn object<'a>(
        &mut self,
        ty: Type,
        arguments: &'a [Expr],
        methods: &'a [Declaration],
        path: String,
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        let class = class(&ty, span, scope)?;
        let name = Name {
            span,
            ..class.declaration.name.clone()
        };
        let call = self.overloaded(&class, &name, &[], arguments, span, scope)?;
        let first = ty.argument(0);
        let size = || Ok(call.constant("size")?.unwrap_or_default() as usize);
        let state = match &*name.text {
            "Register" | "DirectRegister" => self.register(path, &first, &call, span)?,
            "RegisterAction" | "DirectRegisterAction" => {
                self.register_action(&ty, &call, methods, span, scope)?
            }
            "RegisterParam" => self.register_parameter(path, &first, &call, span)?,
            "Counter" | "DirectCounter" => self.counter(path, &first, &call, span)?,
            "Meter" | "DirectMeter" => self.meter(path, &call, span)?,
            "CRCPolynomial" => hash::polynomial(&first, &call, span)?,
            "Hash" => hash::hash(&path, &first, &call, span)?,
            "Checksum" => ObjectState::Checksum(ChecksumVariables {
                sum: self.variable(16, span)?,
                odd: self.variable(1, span)?,
            }),
            "ParserCounter" => ObjectState::ParserCounter(self.variable(8, span)?),
            "value_set" => self.value_set(path, &first, size()?, span)?,
            "ActionProfile" => self.profile(path, size()?, span)?,
            "ActionSelector" => self.selector(path, &call, span)?,
            "Mirror" | "Resubmit" => {
                let mirror_type = call.constant("mirror_type")?;
                let resubmit_type = call.constant("resubmit_type")?;
                ObjectState::Signal(mirror_type.or(resubmit_type).map(|ty| ty as u64))
            }
            "Digest" => self.digest(path, &first, &call, span)?,
            "Random" | "ParserPriority" | "Alpm" => ObjectState::None,
            _ => return Err(unsupported(span, format!("the extern `{name}`"))),
        };
        let direct_array = match (&*name.text, &state) {
            ("DirectCounter", ObjectState::Counter(at)) => Some(Direct::Counter(*at)),
            ("DirectRegister", ObjectState::Register(at)) => Some(Direct::Register(*at)),
            ("DirectMeter", ObjectState::Extern(at)) => Some(Direct::Meter(*at)),
            _ => None,
        };
        let direct = match direct_array {
            Some(array) => Some((array, self.variable(32, span)?)),
            // A register action shares the index variable of its register.
            None => call.object("reg").and_then(|register| register.direct),
        };
        Ok(Binding::Object(Rc::new(Object {
            ty,
            class,
            state,
            direct,
        })))
    }

    pub(super) fn variable(&mut self, bits: u32, span: Span) -> Result<ir::Field> {
        self.allocate(&Type::bits(bits), span)?.field(span)
    }

    /// Checks a call against the first method of that name that the arguments suit.
    fn overloaded<'a>(
        &mut self,
        class: &Closure<'a>,
        name: &Name,
        type_arguments: &'a [ast::Type],
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<CheckedCall<'a>> {
        let owner = &class.declaration.name;
        let methods: &[Declaration] = match &class.declaration.kind {
            Kind::Extern { methods, .. } => methods,
            _ => &[],
        };
        let mut failure = None;
        for declaration in methods
            .iter()
            .filter(|method| method.name.text == name.text)
        {
            if declaration.annotations.unsupported && failure.is_none() {
                return Err(unsupported(name.span, format!("`{owner}.{name}`")));
            }
            let method = Closure {
                declaration,
                ..class.clone()
            };
            match self.check_call(&method, type_arguments, arguments, span, scope) {
                Ok(_) if declaration.annotations.unsupported => {
                    return Err(unsupported(
                        name.span,
                        format!("this form of `{owner}.{name}`"),
                    ));
                }
                Ok(call) => return Ok(call),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        Err(failure.unwrap_or_else(|| {
            error(
                name.span,
                format!("the software switch has no `{owner}.{name}`"),
            )
            .suggest(&name.text, methods.iter().map(|method| &*method.name.text))
        }))
    }

    pub(super) fn method<'a>(
        &mut self,
        object: &Object<'a>,
        name: &Name,
        type_arguments: &'a [ast::Type],
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let class = &*object.class.declaration.name.text;
        if let ("packet_in", "extract", [target]) = (class, &*name.text, arguments) {
            return self
                .extract(type_arguments, target, scope)
                .map(Value::Effect);
        }
        let call = self.overloaded(&object.class, name, type_arguments, arguments, span, scope)?;
        let read = |source| match call.returns.scalar_width() {
            Some(bits) => Ok(Value::Scalar(
                ir::Expr::Extern(source, Vec::new()).with(Op::And, u64::MAX, bits),
                call.returns.clone(),
            )),
            None => Err(unsupported(
                span,
                format!("taking {} from a `{class}`", call.returns),
            )),
        };
        match (&object.state, &*name.text) {
            (ObjectState::Register(_) | ObjectState::RegisterAction(..), _) => {
                self.register_method(object, name, &call)
            }
            (ObjectState::Counter(counter), "count") => self.count(*counter, object, &call, span),
            (ObjectState::Extern(meter), "execute") => {
                self.execute_meter(*meter, object, &call, span)
            }
            (ObjectState::Extern(parameter), "read") => read(Call::Parameter(*parameter as u32)),
            (ObjectState::Hash(algorithm, _), "get") => {
                let (data, span) = call.required("data", span)?;
                let bits = call.returns.width().unwrap_or_default();
                Ok(Value::Scalar(
                    hash::expression(algorithm, data.pieces(false, span)?, bits),
                    call.returns,
                ))
            }
            (ObjectState::Checksum(sum), _) => self.checksum(*sum, name, &call),
            (ObjectState::ParserCounter(counter), _) => {
                super::packet::parser_counter(*counter, name, &call)
            }
            (ObjectState::Signal(_) | ObjectState::Digest(..), _) => {
                self.signal(object, &call, span)
            }
            (_, "get") if class == "Random" => read(Call::Random),
            // The priority only decides what a congested parser drops, so it has no effect here.
            (_, "set") if class == "ParserPriority" => Ok(Value::Effect(Vec::new())),
            _ => self.packet_method(name, &call),
        }
    }

    /// Returns the index of the array element that a call accesses.
    pub(super) fn index(
        &self,
        object: &Object<'_>,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ir::Expr> {
        match object.direct {
            Some((array, index)) if self.dry || self.attached.contains(&array) => {
                Ok(ir::Expr::Load(index))
            }
            Some(_) => Err(error(
                span,
                "a direct extern can be used only in the actions of its own table",
            )
            .help("name it in that table's `counters`, `meters` or `registers`")),
            None => match call.required("index", span)? {
                (index @ Value::Integer(_), span) => {
                    index.convert(&Type::bits(32), span)?.scalar(span)
                }
                (index, span) => index.scalar(span),
            },
        }
    }
}

/// Returns an extern's declaration, in a scope that binds its type parameters.
fn class<'a>(ty: &Type, span: Span, scope: &Scope<'a>) -> Result<Closure<'a>> {
    if let Type::Class(name, types) = ty
        && let Some(Binding::Declared(closure)) = scope.find(name)
        && let Kind::Extern {
            type_parameters, ..
        } = &closure.declaration.kind
    {
        let mut scope = closure.scope.inner();
        for (parameter, ty) in type_parameters.iter().zip(types) {
            scope.bind(parameter, Binding::Type(ty.clone()))?;
        }
        return Ok(Closure {
            scope,
            ..closure.clone()
        });
    }
    Err(error(span, "expected an extern"))
}
