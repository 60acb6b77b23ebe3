//! Resolves the types that are written in the source to the checker's [`Type`]s.

use super::checker::Checker;
use super::layout::{self, Shape};
use super::scope::{Binding, Scope};
use super::types::{Member, Type, sized};
use crate::ast::{self, DeclarationKind, Name};
use crate::diagnostic::{Result, error};

impl Checker {
    pub(super) fn resolve<'a>(&mut self, ty: &'a ast::Type, scope: &Scope<'a>) -> Result<Type> {
        let (name, arguments) = match ty {
            ast::Type::Bits { width, signed } => {
                return sized(self.integer(width, scope)?, *signed, width.span);
            }
            ast::Type::Stack(element, size) => return self.stack(element, size, scope),
            ast::Type::Named { name, arguments } => (name, arguments),
        };
        let plain = match &*name.text {
            "bool" => Type::Bool,
            "int" => Type::Integer,
            "error" => Type::Error,
            "void" => Type::Void,
            "_" => Type::Any,
            _ => match scope.get(name)? {
                Binding::Type(ty) => ty.clone(),
                Binding::Declared(closure) => {
                    return self.class(name, closure.declaration, arguments, scope);
                }
                _ => return Err(error(name.span, format!("`{name}` is not a type"))),
            },
        };
        match arguments.first() {
            Some(extra) => Err(error(
                extra.span(),
                format!("`{name}` takes no type arguments"),
            )),
            None => Ok(plain),
        }
    }

    pub(super) fn class<'a>(
        &mut self,
        name: &Name,
        declaration: &ast::Declaration,
        arguments: &'a [ast::Type],
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let (wanted, may_omit) = match &declaration.kind {
            DeclarationKind::Extern {
                type_parameters, ..
            } => (type_parameters.len(), false),
            DeclarationKind::Block(block) => (block.signature.type_parameters.len(), true),
            _ => return Err(error(name.span, format!("`{name}` is not a type"))),
        };
        if arguments.len() != wanted && !(may_omit && arguments.is_empty()) {
            return Err(error(
                name.span,
                format!(
                    "`{name}` takes {wanted} type arguments, not {}",
                    arguments.len()
                ),
            ));
        }
        let arguments = arguments
            .iter()
            .map(|ty| self.resolve(ty, scope))
            .collect::<Result<_>>()?;
        Ok(Type::Class(name.text.clone(), arguments))
    }

    pub(super) fn record<'a>(
        &mut self,
        declaration: &ast::Declaration,
        header: bool,
        fields: &'a [ast::Member],
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let name = &declaration.name;
        let mut members = Vec::<Member>::new();
        for field in fields {
            if members
                .iter()
                .any(|member| member.name.split('.').next() == Some(&field.name.text))
            {
                return Err(error(
                    field.name.span,
                    format!("`{name}` has two fields named `{}`", field.name),
                ));
            }
            let mut member = Member::new(field.name.text.clone(), self.resolve(&field.ty, scope)?);
            member.annotations = field.annotations.clone();
            member.annotations.flexible |= declaration.annotations.flexible;
            let added = if header {
                member.flattened()
            } else {
                vec![member]
            };
            for member in added {
                layout::check_member(&member.ty, header, field.ty.span())?;
                members.push(member);
            }
        }
        layout::record(
            name,
            if header { Shape::Header } else { Shape::Struct },
            members,
        )
    }
}
