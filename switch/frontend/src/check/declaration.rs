//! Checks declarations, and creates instances of externs, parsers, controls and packages.

use std::rc::Rc;

use super::arguments::order_arguments;
use super::checker::{Checker, Context};
use super::scope::{Binding, BlockInstance, Closure, Package, Scope};
use super::types::{Enum, Type};
use super::value::{Value, store};
use crate::ast::{
    self, BlockBody, BlockKind, Declaration, DeclarationKind as Kind, Expr, ExprKind, Name,
};
use crate::diagnostic::{Result, error, unsupported};
use crate::ir;

impl Checker {
    pub(super) fn declare<'a>(
        &mut self,
        declaration: &'a Declaration,
        scope: &mut Scope<'a>,
        context: &Context,
        code: &mut Vec<ir::Statement>,
    ) -> Result<()> {
        let name = &declaration.name;
        let closure = Closure {
            declaration,
            scope: scope.clone(),
            name: self.control_plane_name(declaration),
        };
        let binding = match &declaration.kind {
            Kind::Constant(ty, value) => {
                let ty = self.resolve(ty, scope)?;
                let constant = self.expecting(value, &ty, scope)?;
                if !constant.is_constant() {
                    return Err(error(
                        value.span,
                        "a constant must be known at compile time",
                    ));
                }
                Binding::Value(constant)
            }
            Kind::Variable(..) if matches!(context, Context::Global) => {
                return Err(
                    error(name.span, "a variable must be inside a parser or a control")
                        .help("or make it `const`"),
                );
            }
            Kind::Variable(ty, value) => {
                let ty = self.resolve(ty, scope)?;
                let place = self.allocate(&ty, name.span)?;
                match value {
                    Some(value) => {
                        store(&place, self.expecting(value, &ty, scope)?, value.span, code)?
                    }
                    None => code.push(ir::Statement::Clear(place.bytes())),
                }
                Binding::Value(Value::Place(place))
            }
            Kind::Alias(ty) => Binding::Type(self.resolve(ty, scope)?),
            Kind::Record { header, fields } => {
                Binding::Type(self.record(declaration, *header, fields, scope)?)
            }
            Kind::Enum { base, members } => {
                Binding::Type(self.enumeration(name, base.as_ref(), members, scope)?)
            }
            Kind::Errors(names) | Kind::MatchKinds(names) => {
                let known = if matches!(declaration.kind, Kind::Errors(_)) {
                    &mut self.errors
                } else {
                    &mut self.match_kinds
                };
                known.extend(names.iter().map(Name::to_string));
                return Ok(());
            }
            Kind::Table(table) => Binding::Table(self.table(name, closure.name, table, scope)?),
            Kind::Instance {
                of,
                arguments,
                methods,
            } => {
                let ast::Type::Named { name: class, .. } = of else {
                    return Err(error(
                        of.span(),
                        "only an extern, a parser, a control or a package has instances",
                    ));
                };
                let ty = self.resolve(of, scope)?;
                self.instantiate(class, ty, arguments, methods, closure.name, scope)?
            }
            Kind::Extern { .. } | Kind::Function(_, None) => Binding::Declared(closure),
            Kind::Function(..) | Kind::Action(..) | Kind::Block(_) => {
                self.dry_run(|checker| checker.check_unused(&closure))?;
                Binding::Declared(closure)
            }
        };
        scope.bind(name, binding)
    }

    fn enumeration<'a>(
        &mut self,
        name: &Name,
        base: Option<&'a ast::Type>,
        members: &'a [(Name, Option<Expr>)],
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let base = base.map(|base| self.resolve(base, scope)).transpose()?;
        if base
            .as_ref()
            .is_some_and(|base| !matches!(base, Type::Bits { width: ..=64, .. }))
        {
            return Err(error(
                name.span,
                "an enum's base must be `bit` or `int` of at most 64 bits",
            ));
        }
        let mut values = Vec::new();
        for (index, (member, value)) in members.iter().enumerate() {
            let value = match (&base, value) {
                (Some(base), Some(value)) => self.constant(value, base, scope)?,
                (None, None) => index as u64,
                _ => {
                    return Err(error(
                        member.span,
                        "members have values if, and only if, the enum has a base type",
                    ));
                }
            };
            if members[..index]
                .iter()
                .any(|(earlier, _)| earlier.text == member.text)
            {
                return Err(error(member.span, format!("`{member}` is declared twice")));
            }
            values.push((member.text.clone(), value));
        }
        Ok(Type::Enum(Rc::new(Enum {
            name: name.text.clone(),
            base,
            members: values,
        })))
    }

    /// Checks a body that may never be called, by lowering it with placeholders for its parameters.
    fn check_unused(&mut self, closure: &Closure<'_>) -> Result<()> {
        let Closure {
            declaration,
            scope,
            name: path,
        } = closure;
        let name = &declaration.name;
        match &declaration.kind {
            Kind::Block(ast::Block {
                body: BlockBody::None,
                ..
            }) => Ok(()),
            Kind::Block(ast::Block { signature, .. }) | Kind::Function(signature, _)
                if !signature.type_parameters.is_empty() =>
            {
                Err(unsupported(
                    name.span,
                    "type parameters on a program's own parsers, controls and functions",
                ))
            }
            // The constructor's arguments decide the block's types, so it is checked for each
            // instance.
            Kind::Block(block) if !block.constructor.is_empty() => Ok(()),
            Kind::Block(block) => {
                let instance = BlockInstance {
                    name,
                    block,
                    scope: scope.clone(),
                    path: path.clone(),
                };
                let arguments = self.placeholders(&block.signature.parameters, scope)?;
                self.block_body(&instance, arguments).map(drop)
            }
            _ => {
                let arguments = self.placeholders(closure.parameters(), scope)?;
                self.routine_body(closure, arguments).map(drop)
            }
        }
    }

    pub(super) fn placeholders<'a>(
        &mut self,
        parameters: &'a [ast::Parameter],
        scope: &Scope<'a>,
    ) -> Result<Vec<Binding<'a>>> {
        let mut bindings = Vec::new();
        for parameter in parameters {
            let span = parameter.ty.span();
            bindings.push(match self.resolve(&parameter.ty, scope)? {
                ty @ Type::Class(..) => self.stateless_object(ty, span, scope)?,
                ty => Binding::Value(Value::Place(self.allocate(&ty, span)?)),
            });
        }
        Ok(bindings)
    }

    pub(super) fn instantiate<'a>(
        &mut self,
        class: &Name,
        ty: Type,
        arguments: &'a [Expr],
        methods: &'a [Declaration],
        path: String,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        let cannot = || error(class.span, format!("`{class}` has no instances"));
        let Binding::Declared(closure) = scope.get(class)? else {
            return Err(cannot());
        };
        let block = match &closure.declaration.kind {
            Kind::Extern { .. } => {
                return self.object(ty, arguments, methods, path, class.span, scope);
            }
            Kind::Block(block) => block,
            _ => return Err(cannot()),
        };
        if block.kind == BlockKind::Package {
            let arguments =
                order_arguments(class, &block.signature.parameters, arguments, class.span)?;
            let arguments = arguments
                .into_iter()
                .map(|expr| Ok((self.argument(expr, scope)?, expr)));
            let package = Package {
                class: closure.clone(),
                name: path,
                arguments: arguments.collect::<Result<_>>()?,
            };
            return Ok(Binding::Package(Rc::new(package)));
        }
        if matches!(block.body, BlockBody::None) {
            return Err(cannot());
        }
        let arguments = order_arguments(class, &block.constructor, arguments, class.span)?;
        let mut inner = closure.scope.inner();
        for (parameter, expr) in block.constructor.iter().zip(arguments) {
            let ty = self.resolve(&parameter.ty, &closure.scope)?;
            let binding = self.typed_argument(expr, &ty, scope)?;
            if matches!(&binding, Binding::Value(value) if !value.is_constant()) {
                return Err(error(
                    expr.span,
                    "a constructor's argument must be known at compile time",
                ));
            }
            inner.bind(&parameter.name, binding)?;
        }
        Ok(Binding::Block(Rc::new(BlockInstance {
            name: &closure.declaration.name,
            block,
            scope: inner,
            path,
        })))
    }

    /// Checks an argument, which is a value, the name of an instance, or an instance made on the
    /// spot, as in `Pipeline(Ingress(), ...)`.
    pub(super) fn argument<'a>(
        &mut self,
        expr: &'a Expr,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        match &expr.kind {
            ExprKind::Name(name) => return scope.get(name).cloned(),
            ExprKind::Call {
                callee,
                type_arguments,
                arguments,
            } => {
                if let ExprKind::Name(class) = &callee.kind
                    && let Binding::Declared(closure) = scope.get(class)?
                    && matches!(
                        closure.declaration.kind,
                        Kind::Block(_) | Kind::Extern { .. }
                    )
                {
                    let path = if &*class.text == "Pipeline" {
                        "pipe".to_owned()
                    } else {
                        class.to_string()
                    };
                    let ty = self.class(class, closure.declaration, type_arguments, scope)?;
                    return self.instantiate(class, ty, arguments, &[], path, scope);
                }
            }
            _ => {}
        }
        self.value(expr, scope).map(Binding::Value)
    }

    pub(super) fn typed_argument<'a>(
        &mut self,
        expr: &'a Expr,
        ty: &Type,
        scope: &Scope<'a>,
    ) -> Result<Binding<'a>> {
        if !matches!(ty, Type::Class(..)) {
            return self.expecting(expr, ty, scope).map(Binding::Value);
        }
        match self.argument(expr, scope)? {
            Binding::Object(object) if object.ty.matches(ty) => Ok(Binding::Object(object)),
            _ => Err(error(expr.span, format!("expected an instance of {ty}"))),
        }
    }
}
