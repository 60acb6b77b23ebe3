//! P4's types, as the checker represents them.

use std::fmt;
use std::rc::Rc;

use crate::ast::Annotations;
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
    /// The wildcard `_`, which stands for any type.
    Any,
}

#[derive(Debug)]
pub(super) struct Enum {
    pub name: Rc<str>,
    pub base: Option<Type>,
    pub members: Vec<(Rc<str>, u64)>,
}

/// A struct, a header or a header stack, with its layout in memory.
#[derive(Debug)]
pub(super) struct Record {
    pub name: Rc<str>,
    /// A header's length on the wire.
    pub header_bits: Option<u32>,
    /// How many of a header's bits each of its words holds.
    pub header_words: Vec<u32>,
    pub members: Vec<Member>,
    /// Whether this is a header stack. Its members are then the elements, and a word after them
    /// counts those that are extracted.
    pub stack: bool,
    pub bytes: usize,
    pub depth: usize,
    /// The number of members, counting those of nested records.
    pub all_members: usize,
}

#[derive(Debug)]
pub(super) struct Member {
    pub name: Rc<str>,
    pub ty: Type,
    pub annotations: Annotations,
    /// The offset in bits from the start of the record.
    pub offset: usize,
    /// For a field of a struct that was flattened into a header, the struct's member name and its
    /// type.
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

    /// Returns the width of a type that fits in one word.
    pub fn scalar_width(&self) -> Option<u32> {
        self.width().filter(|width| *width <= 64)
    }

    /// Returns the bytes that a variable of this type takes, in whole words.
    pub fn bytes(&self) -> Option<usize> {
        match self {
            Type::Record(record) => Some(record.bytes),
            _ => self.width().map(|width| width.div_ceil(64) as usize * WORD),
        }
    }

    /// Returns a type argument of an extern.
    pub fn argument(&self, index: usize) -> Type {
        match self {
            Type::Class(_, types) => types.get(index).cloned().unwrap_or(Type::Void),
            _ => Type::Void,
        }
    }

    /// Returns the fields that the control plane sees: a record's members, or else one field named
    /// `f1`.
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

    /// Returns whether two types are equal, with `_` standing for any type.
    pub fn matches(&self, other: &Type) -> bool {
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
                let same_stack = || {
                    a.stack
                        && b.stack
                        && a.members.len() == b.members.len()
                        && a.members[0].ty.matches(&b.members[0].ty)
                };
                Rc::ptr_eq(a, b) || same_stack()
            }
            (Type::Class(a, x), Type::Class(b, y)) => {
                a == b && x.iter().zip(y).all(|(x, y)| x.matches(y))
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

impl Member {
    /// Returns the members that this one adds to a header. A struct in a header is only a name for
    /// some of the header's fields, so it gives its own fields.
    pub fn flattened(self) -> Vec<Member> {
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
