//! Types.

use std::fmt;
use std::rc::Rc;

use super::Checker;
use super::layout::{self, Shape};
use super::scope::{Binding, Scope};
use crate::ast::{self, Annotations, DeclarationKind, Name};
use crate::diagnostic::{Result, Span, error};
use crate::ir::{self, WORD};

const MAX_BITS: i128 = 4096;

#[derive(Clone, Debug)]
pub(super) enum Type {
    Bool,
    Bits {
        width: u32,
        signed: bool,
    },
    /// A literal of no fixed width.
    Integer,
    Error,
    Enum(Rc<Enum>),
    Record(Rc<Record>),
    /// An extern, a parser, a control or a package.
    Class(Rc<str>, Vec<Type>),
    List,
    Void,
    /// `_`
    Any,
}

#[derive(Debug)]
pub(super) struct Enum {
    pub name: Rc<str>,
    pub base: Option<Type>,
    pub members: Vec<(Rc<str>, u64)>,
}

#[derive(Debug)]
pub(super) struct Record {
    pub name: Rc<str>,
    /// A header's length on the wire.
    pub header_bits: Option<u32>,
    /// How many of those bits each of its words holds.
    pub header_words: Vec<u32>,
    pub members: Vec<Member>,
    /// Its members are a stack's elements, and a word after them counts those that are extracted.
    pub stack: bool,
    pub bytes: usize,
    pub depth: usize,
    pub all_members: usize,
}

#[derive(Debug)]
pub(super) struct Member {
    pub name: Rc<str>,
    pub ty: Type,
    pub annotations: Annotations,
    /// In bits, from the start of the record.
    pub offset: usize,
    /// The name and the type of the struct that it is a field of, if a header has that as a member.
    pub within: Option<(Rc<str>, Type)>,
}

impl Type {
    pub fn bits(width: u32) -> Type {
        Type::Bits {
            width,
            signed: false,
        }
    }

    pub fn width(&self) -> Option<u32> {
        match self {
            Type::Bool => Some(1),
            Type::Bits { width, .. } => Some(*width),
            Type::Error => Some(32),
            Type::Enum(definition) => definition.base.as_ref().map_or(Some(32), Type::width),
            _ => None,
        }
    }

    /// The width of a type that fits one word.
    pub fn scalar_width(&self) -> Option<u32> {
        self.width().filter(|width| *width <= 64)
    }

    /// What a variable takes, in whole words.
    pub fn bytes(&self) -> Option<usize> {
        match self {
            Type::Record(record) => Some(record.bytes),
            _ => self.width().map(|width| width.div_ceil(64) as usize * WORD),
        }
    }

    /// A type argument of an extern.
    pub fn argument(&self, index: usize) -> Type {
        match self {
            Type::Class(_, types) => types.get(index).cloned().unwrap_or(Type::Void),
            _ => Type::Void,
        }
    }

    /// The fields that the control plane sees: a record's members, or else one named `f1`.
    pub fn fields(&self) -> Option<Vec<ir::Named>> {
        let named = |name: &str, ty: &Type| {
            Some(ir::Named {
                name: name.into(),
                bits: ty.width()?,
            })
        };
        match self {
            Type::Record(record) => record
                .members
                .iter()
                .map(|member| named(&member.name, &member.ty))
                .collect(),
            _ => Some(vec![named("f1", self)?]),
        }
    }

    /// Equality, with `_` standing for any type.
    pub fn fits(&self, other: &Type) -> bool {
        match (self, other) {
            (Type::Any, _) | (_, Type::Any) => true,
            (
                Type::Bits {
                    width: a,
                    signed: x,
                },
                Type::Bits {
                    width: b,
                    signed: y,
                },
            ) => (a, x) == (b, y),
            (Type::Enum(a), Type::Enum(b)) => Rc::ptr_eq(a, b),
            (Type::Record(a), Type::Record(b)) => {
                Rc::ptr_eq(a, b)
                    || a.stack
                        && b.stack
                        && a.members.len() == b.members.len()
                        && a.members[0].ty.fits(&b.members[0].ty)
            }
            (Type::Class(a, x), Type::Class(b, y)) => {
                a == b && x.iter().zip(y).all(|(x, y)| x.fits(y))
            }
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Bool => write!(f, "`bool`"),
            Type::Bits {
                width,
                signed: false,
            } => write!(f, "`bit<{width}>`"),
            Type::Bits {
                width,
                signed: true,
            } => write!(f, "`int<{width}>`"),
            Type::Integer => write!(f, "`int`"),
            Type::Error => write!(f, "`error`"),
            Type::Enum(definition) => write!(f, "`{}`", definition.name),
            Type::Record(record) => write!(f, "`{}`", record.name),
            Type::Class(name, _) => write!(f, "`{name}`"),
            Type::List => write!(f, "a list"),
            Type::Void => write!(f, "`void`"),
            Type::Any => write!(f, "`_`"),
        }
    }
}

pub(super) fn sized(width: i128, signed: bool, span: Span) -> Result<Type> {
    match width {
        1..=MAX_BITS => Ok(Type::Bits {
            width: width as u32,
            signed,
        }),
        _ => Err(error(
            span,
            format!("a width must be from 1 to {MAX_BITS}, and this is {width}"),
        )),
    }
}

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
            for member in if header {
                member.flattened()
            } else {
                vec![member]
            } {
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

impl Member {
    /// In a header, a struct is only a name for some of the header's fields.
    fn flattened(self) -> Vec<Member> {
        let field = |field: &Member| {
            let mut annotations = field.annotations.clone();
            annotations.flexible |= self.annotations.flexible;
            let within = Some((self.name.clone(), self.ty.clone()));
            Member {
                annotations,
                within,
                ..Member::new(format!("{}.{}", self.name, field.name), field.ty.clone())
            }
        };
        match &self.ty {
            Type::Record(record) if record.header_bits.is_none() => {
                record.members.iter().map(field).collect()
            }
            _ => vec![self],
        }
    }

    pub fn new(name: impl Into<Rc<str>>, ty: Type) -> Self {
        Self {
            name: name.into(),
            ty,
            annotations: Annotations::default(),
            offset: 0,
            within: None,
        }
    }
}
