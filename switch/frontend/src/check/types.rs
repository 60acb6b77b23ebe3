//! Types, and how they lie in memory.

use std::fmt;
use std::ops::Range;
use std::rc::Rc;

use super::scope::{Binding, Scope};
use super::{Checker, MAX_MEMORY_BYTES};
use crate::ast::{self, Annotations, DeclarationKind, Name};
use crate::diagnostic::{Result, error, unsupported};
use crate::ir::WORD;

const MAX_BITS: i128 = 4096;
const MAX_RECORD_DEPTH: usize = 32;
const MAX_RECORD_MEMBERS: usize = 65_536;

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
    bytes: usize,
    depth: usize,
    all_members: usize,
}

#[derive(Debug)]
pub(super) struct Member {
    pub name: Rc<str>,
    pub ty: Type,
    pub annotations: Annotations,
    /// In bits, from the start of the record.
    pub offset: usize,
}

impl Type {
    pub fn bits(width: u32) -> Type {
        Type::Bits { width, signed: false }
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

    /// Equality, with `_` standing for any type.
    pub fn fits(&self, other: &Type) -> bool {
        match (self, other) {
            (Type::Any, _) | (_, Type::Any) => true,
            (Type::Bits { width: a, signed: x }, Type::Bits { width: b, signed: y }) => (a, x) == (b, y),
            (Type::Enum(a), Type::Enum(b)) => Rc::ptr_eq(a, b),
            (Type::Record(a), Type::Record(b)) => Rc::ptr_eq(a, b),
            (Type::Class(a, x), Type::Class(b, y)) => a == b && x.iter().zip(y).all(|(x, y)| x.fits(y)),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Bool => write!(f, "`bool`"),
            Type::Bits { width, signed: false } => write!(f, "`bit<{width}>`"),
            Type::Bits { width, signed: true } => write!(f, "`int<{width}>`"),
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

pub(super) fn sized(width: i128, signed: bool, span: crate::diagnostic::Span) -> Result<Type> {
    match width {
        1..=MAX_BITS => Ok(Type::Bits { width: width as u32, signed }),
        _ => Err(error(span, format!("a width must be from 1 to {MAX_BITS}, and this is {width}"))),
    }
}

/// How many bits each word has before its gap, if one starts in it.
fn word_lengths(bits: Range<usize>, gaps: &[usize]) -> Vec<u32> {
    let mut lengths: Vec<u32> =
        bits.clone().step_by(64).map(|start| (bits.end - start).min(64) as u32).collect();
    for gap in gaps {
        lengths[(gap - bits.start) / 64] = (gap % 64) as u32;
    }
    lengths
}

impl Checker {
    pub(super) fn resolve<'a>(&mut self, ty: &'a ast::Type, scope: &Scope<'a>) -> Result<Type> {
        let (name, arguments) = match ty {
            ast::Type::Bits { width, signed } => {
                return sized(self.integer(width, scope)?, *signed, width.span);
            }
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
                Binding::Declared(closure) => return self.class(name, closure.declaration, arguments, scope),
                _ => return Err(error(name.span, format!("`{name}` is not a type"))),
            },
        };
        match arguments.first() {
            Some(extra) => Err(error(extra.span(), format!("`{name}` takes no type arguments"))),
            None => Ok(plain),
        }
    }

    fn class<'a>(
        &mut self,
        name: &Name,
        declaration: &ast::Declaration,
        arguments: &'a [ast::Type],
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let (wanted, may_omit) = match &declaration.kind {
            DeclarationKind::Extern { type_parameters, .. } => (type_parameters.len(), false),
            DeclarationKind::Block(block) => (block.signature.type_parameters.len(), true),
            _ => return Err(error(name.span, format!("`{name}` is not a type"))),
        };
        if arguments.len() != wanted && !(may_omit && arguments.is_empty()) {
            return Err(error(
                name.span,
                format!("`{name}` takes {wanted} type arguments, not {}", arguments.len()),
            ));
        }
        let arguments = arguments.iter().map(|ty| self.resolve(ty, scope)).collect::<Result<_>>()?;
        Ok(Type::Class(name.text.clone(), arguments))
    }

    pub(super) fn record<'a>(
        &mut self,
        name: &Name,
        header: bool,
        fields: &'a [ast::Member],
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let mut members: Vec<Member> = Vec::new();
        let start = if header { WORD * 8 } else { 0 };
        let (mut offset, mut depth, mut all_members) = (start, 0, fields.len());
        let mut gaps = Vec::new();
        for field in fields {
            let ty = self.resolve(&field.ty, scope)?;
            if members.iter().any(|member| member.name == field.name.text) {
                return Err(error(
                    field.name.span,
                    format!("`{name}` has two fields named `{}`", field.name),
                ));
            }
            if let Type::Record(inner) = &ty {
                if header {
                    return Err(unsupported(field.ty.span(), "a struct or a header inside a header"));
                }
                depth = depth.max(inner.depth + 1);
                all_members += inner.all_members;
            }
            let bits = if header {
                ty.width().map(|width| width as usize)
            } else {
                ty.bytes().map(|bytes| bytes * 8)
            };
            let bits =
                bits.ok_or_else(|| error(field.ty.span(), format!("a field cannot have the type {ty}")))?;
            // A field within one word is much quicker to use, so a header leaves a gap where it can.
            if header && offset % 8 == 0 && bits <= 64 && offset % 64 + bits > 64 {
                gaps.push(offset);
                offset = offset.next_multiple_of(64);
            }
            members.push(Member {
                name: field.name.text.clone(),
                ty,
                annotations: field.annotations.clone(),
                offset,
            });
            offset += bits;
            if offset > MAX_MEMORY_BYTES * 8 || depth > MAX_RECORD_DEPTH || all_members > MAX_RECORD_MEMBERS {
                return Err(error(name.span, format!("`{name}` is too large or too deeply nested")));
            }
        }
        let header_words = if header { word_lengths(start..offset, &gaps) } else { Vec::new() };
        let header_bits = header.then(|| header_words.iter().sum());
        let bytes = offset.div_ceil(64) * WORD;
        Ok(Type::Record(Rc::new(Record {
            name: name.text.clone(),
            header_bits,
            header_words,
            members,
            bytes,
            depth,
            all_members,
        })))
    }
}
