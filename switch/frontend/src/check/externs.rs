//! Externs: calls are checked against the architecture's declarations, then given their meaning.

use std::rc::Rc;

use super::Checker;
use super::declaration::count_arguments;
use super::expression::known;
use super::operator;
use super::scope::{Binding, Closure, Object, ObjectState, Scope};
use super::types::Type;
use super::value::{Value, store};
use crate::ast::{self, Binary, Declaration, DeclarationKind as Kind, Expr, Name};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Algorithm, Op, Statement};

/// A call's arguments, converted to the types of its parameters.
pub(super) struct Checked<'a> {
    pub arguments: Vec<(Binding<'a>, Span)>,
    pub returns: Type,
}

impl Checked<'_> {
    pub fn value(&self, index: usize) -> Option<(Value, Span)> {
        match self.arguments.get(index)? {
            (Binding::Value(value), span) => Some((value.clone(), *span)),
            _ => None,
        }
    }
}

impl Checker {
    /// An extern with no state of its own, such as the packet.
    pub(super) fn stateless_object<'a>(
        &mut self,
        ty: Type,
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        match &ty {
            Type::Class(name, _) if matches!(&**name, "packet_in" | "packet_out") => {
                Ok(Binding::Object(Rc::new(Object {
                    class: class(&ty, span, scope)?,
                    ty,
                    state: ObjectState::None,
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
        let name = Name { span, ..class.declaration.name.clone() };
        let call = self.check_call(&member(&class, &name)?, &[], arguments, span, scope)?;
        let first = match &ty {
            Type::Class(_, types) => types.first().cloned().unwrap_or(Type::Void),
            _ => Type::Void,
        };
        let state = match (&*name.text, call.value(0)) {
            ("Register", _) => self.register(path, &first, &call, span)?,
            ("RegisterAction", _) => self.register_action(&ty, &call, methods, span, scope)?,
            ("Counter", _) => self.counter(path, &first, &call, span)?,
            ("Hash", Some((algorithm, span))) => ObjectState::Hash(hash_algorithm(&algorithm, &first, span)?),
            ("Checksum", _) => ObjectState::None,
            _ => return Err(unsupported(span, format!("the extern `{name}`"))),
        };
        Ok(Binding::Object(Rc::new(Object { ty, class, state })))
    }

    /// Type parameters that the call does not give are taken from its arguments.
    fn check_call<'a>(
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
        count_arguments(name, &signature.parameters, arguments.len(), span)?;
        let mut generic = callee.scope.inner();
        for (index, variable) in signature.type_parameters.iter().enumerate() {
            let ty = type_arguments.get(index).map(|ty| self.resolve(ty, scope)).transpose()?;
            generic.bind(variable, Binding::Type(ty.unwrap_or(Type::Any)))?;
        }
        let mut checked = Vec::new();
        for (parameter, expr) in signature.parameters.iter().zip(arguments) {
            let ty = self.resolve(&parameter.ty, &generic)?;
            checked.push((self.typed_argument(expr, &ty, scope)?, expr.span));
        }
        let returns = signature.returns.as_ref().map(|ty| self.resolve(ty, &generic)).transpose()?;
        Ok(Checked { arguments: checked, returns: returns.unwrap_or(Type::Void) })
    }

    pub(super) fn extern_function<'a>(
        &mut self,
        callee: &Closure<'a>,
        arguments: &'a [Expr],
        span: Span,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let call = self.check_call(callee, &[], arguments, span, scope)?;
        let name = &callee.declaration.name;
        let (order, a, b) = match (&*name.text, call.value(0), call.value(1)) {
            ("min", Some((a, _)), Some((b, _))) => (Binary::Less, a, b),
            ("max", Some((a, _)), Some((b, _))) => (Binary::Greater, a, b),
            _ => return Err(unsupported(span, format!("the extern function `{name}`"))),
        };
        // Each argument is used twice, and may have effects.
        let mut code = Vec::new();
        let mut hold = |value: Value| match value.is_constant() {
            true => Ok(value),
            false => {
                let place = self.allocate(&value.ty(), span)?;
                store(&place, value, span, &mut code).map(|()| Value::Place(place))
            }
        };
        let (a, b) = (hold(a)?, hold(b)?);
        let test = operator::binary(order, a.clone(), b.clone(), span)?.scalar(span)?;
        Ok(match operator::choice(test, a, b, span)? {
            Value::Scalar(expr, ty) if !code.is_empty() => {
                Value::Scalar(ir::Expr::After(code, expr.into()), ty)
            }
            constant => constant,
        })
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
        let call = self.check_call(&member(&object.class, name)?, type_arguments, arguments, span, scope)?;
        match (&object.state, &*name.text, call.value(0)) {
            (ObjectState::Register(_) | ObjectState::RegisterAction(..), ..) => {
                self.register_method(object, name, &call)
            }
            (ObjectState::Counter(counter), "count", _) => super::counter::count(*counter, &call, span),
            (ObjectState::Hash(algorithm), "get", Some((data, span))) => {
                let pieces = data.pieces(false, span)?;
                let pieces =
                    if *algorithm == Algorithm::Identity { pieces } else { whole_bytes(pieces, span)? };
                let bits = call.returns.width().unwrap_or_default();
                Ok(Value::Scalar(
                    ir::Expr::Hash(*algorithm, pieces).with(Op::And, u64::MAX, bits),
                    call.returns,
                ))
            }
            (_, "update", Some((data, span))) => {
                let zeros_as_ones = call.value(1).map_or(Ok(0), |(flag, span)| known(&flag, span))? != 0;
                Ok(Value::Scalar(
                    ir::Expr::Checksum {
                        pieces: whole_bytes(data.pieces(true, span)?, span)?,
                        zeros_as_ones,
                    },
                    call.returns,
                ))
            }
            (_, "extract", Some((target, span))) => {
                Ok(Value::Effect(vec![Statement::Extract(target.writable(span)?.header(span)?)]))
            }
            (_, "advance", Some((bits, span))) => match bits.as_integer() {
                Some(bits) if bits % 8 == 0 => {
                    Ok(Value::Effect(vec![Statement::Advance { bytes: bits as usize / 8 }]))
                }
                _ => Err(unsupported(span, "advancing by anything but a constant number of whole bytes")),
            },
            (_, "lookahead", _) => match call.returns.scalar_width() {
                Some(bits) => Ok(Value::Scalar(ir::Expr::Lookahead { bits }, call.returns)),
                None => Err(unsupported(
                    span,
                    "`lookahead` of anything but up to 64 bits, as in `lookahead<bit<8>>()`",
                )),
            },
            (_, "emit", Some((data, span))) => {
                let mut code = Vec::new();
                emit(data, span, &mut code).map(|()| Value::Effect(code))
            }
            _ => Err(unsupported(name.span, format!("the method `{name}`"))),
        }
    }
}

/// An extern's declaration, in a scope that binds its type parameters.
fn class<'a>(ty: &Type, span: Span, scope: &Scope<'a>) -> Result<Closure<'a>> {
    if let Type::Class(name, types) = ty
        && let Some(Binding::Declared(closure)) = scope.find(name)
        && let Kind::Extern { type_parameters, .. } = &closure.declaration.kind
    {
        let mut scope = closure.scope.inner();
        for (parameter, ty) in type_parameters.iter().zip(types) {
            scope.bind(parameter, Binding::Type(ty.clone()))?;
        }
        return Ok(Closure { scope, ..closure.clone() });
    }
    Err(error(span, "expected an extern"))
}

fn member<'a>(class: &Closure<'a>, name: &Name) -> Result<Closure<'a>> {
    let methods: &[Declaration] = match &class.declaration.kind {
        Kind::Extern { methods, .. } => methods,
        _ => &[],
    };
    match methods.iter().find(|method| method.name.text == name.text) {
        Some(method) if method.annotations.unsupported => {
            Err(unsupported(name.span, format!("`{}.{name}`", class.declaration.name)))
        }
        Some(declaration) => Ok(Closure { declaration, ..class.clone() }),
        None => {
            Err(error(name.span, format!("the software switch has no `{}.{name}`", class.declaration.name))
                .suggest(&name.text, methods.iter().map(|method| &*method.name.text)))
        }
    }
}

fn hash_algorithm(value: &Value, output: &Type, span: Span) -> Result<Algorithm> {
    let (Type::Enum(algorithms), index) = (value.ty(), known(value, span)?) else {
        return Err(error(span, "expected a `HashAlgorithm_t`"));
    };
    let name = algorithms.members.get(index as usize).map_or("", |(name, _)| name);
    let (algorithm, bits) = match name {
        "IDENTITY" => (Algorithm::Identity, 64),
        "CRC8" => (Algorithm::Crc8, 8),
        "CRC16" => (Algorithm::Crc16, 16),
        "CRC32" => (Algorithm::Crc32, 32),
        "CRC64" => (Algorithm::Crc64, 64),
        _ => return Err(unsupported(span, format!("the hash algorithm `{name}`"))),
    };
    match output.width() {
        Some(width) if width <= bits => Ok(algorithm),
        _ => Err(unsupported(span, format!("taking {output} from a hash of {bits} bits"))),
    }
}

fn whole_bytes(pieces: Vec<ir::Piece>, span: Span) -> Result<Vec<ir::Piece>> {
    match pieces.iter().map(|piece| piece.bits).sum::<u32>() {
        bits if bits % 8 == 0 => Ok(pieces),
        bits => {
            Err(unsupported(span, format!("a CRC or a checksum of {bits} bits, which is not whole bytes")))
        }
    }
}

fn emit(data: Value, span: Span, code: &mut Vec<Statement>) -> Result<()> {
    match (data.ty(), data) {
        (_, Value::Place(place)) if place.header_bits().is_some() => {
            code.push(Statement::Emit(place.header(span)?))
        }
        (Type::Record(_), data @ Value::Place(_)) => {
            data.parts().into_iter().try_for_each(|part| emit(part, span, code))?;
        }
        (ty, _) => {
            return Err(error(span, format!("only headers and structs of them can be emitted, not {ty}")));
        }
    }
    Ok(())
}
