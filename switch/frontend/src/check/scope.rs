//! Scopes, and the things that a name can be bound to.

use std::rc::Rc;
use std::sync::Arc;

use super::types::Type;
use super::value::Value;
use crate::ast::{self, Declaration, Name};
use crate::diagnostic::{Result, error, unsupported};
use crate::ir;

#[derive(Clone)]
pub(super) enum Binding<'a> {
    Type(Type),
    Value(Value),
    /// An action, a function, or the declaration of an extern, a parser, a control or a package.
    Declared(Closure<'a>),
    Table(Arc<ir::TableCall>),
    Object(Rc<Object<'a>>),
    Block(Rc<BlockInstance<'a>>),
    Package(Rc<Package<'a>>),
}

/// A declaration, with the names that it can see.
#[derive(Clone)]
pub(super) struct Closure<'a> {
    pub declaration: &'a Declaration,
    pub scope: Scope<'a>,
    /// The declaration's name in the control plane.
    pub name: String,
}

/// An instance of an extern.
pub(super) struct Object<'a> {
    pub ty: Type,
    /// The extern's declaration, in a scope that binds its type parameters.
    pub class: Closure<'a>,
    pub state: ObjectState,
    /// For a direct extern, its array, and the variable in which its table puts the entry's index.
    pub direct: Option<(ir::Direct, ir::Field)>,
}

pub(super) enum ObjectState {
    None,
    Register(usize),
    RegisterAction(Arc<ir::RegisterAction>, Type),
    Counter(usize),
    /// A meter or a register parameter, by its index among the externs.
    Extern(usize),
    /// An action profile or a value set, by its index among the tables.
    Table(usize),
    Selector(Selector),
    /// A hash or a polynomial, with the width of its result.
    Hash(ir::Algorithm, u32),
    Checksum(ChecksumVariables),
    ParserCounter(ir::Field),
    /// A mirror or a resubmit, with the type that its constructor was given.
    Signal(Option<u64>),
    /// A digest, by its index among the externs, with the type that its constructor was given.
    Digest(usize, Option<u64>),
}

#[derive(Clone)]
pub(super) struct Selector {
    /// The selector's index among the externs.
    pub index: usize,
    pub algorithm: ir::Algorithm,
    pub hash_bits: u32,
}

/// The variables in which a parser accumulates a checksum.
#[derive(Clone, Copy)]
pub(super) struct ChecksumVariables {
    pub sum: ir::Field,
    /// Whether an odd number of bytes has been summed.
    pub odd: ir::Field,
}

/// An instance of a parser or a control.
pub(super) struct BlockInstance<'a> {
    pub name: &'a Name,
    pub block: &'a ast::Block,
    /// The scope that binds the constructor's parameters.
    pub scope: Scope<'a>,
    pub path: String,
}

pub(super) struct Package<'a> {
    pub class: Closure<'a>,
    pub name: String,
    pub arguments: Vec<(Binding<'a>, &'a ast::Expr)>,
}

/// The names that are visible at one point. This is a linked list that shares its tail, so that a
/// closure can keep its scope by copying one pointer.
#[derive(Clone, Default)]
pub(super) struct Scope<'a> {
    head: Option<Rc<Link<'a>>>,
    level: usize,
}

struct Link<'a> {
    name: Rc<str>,
    binding: Binding<'a>,
    level: usize,
    next: Option<Rc<Link<'a>>>,
}

impl Drop for Link<'_> {
    /// Drops the list in a loop, since the default would recurse once for each name.
    fn drop(&mut self) {
        let mut next = self.next.take();
        while let Some(mut link) = next.and_then(Rc::into_inner) {
            next = link.next.take();
        }
    }
}

impl<'a> Scope<'a> {
    pub fn inner(&self) -> Self {
        Self {
            head: self.head.clone(),
            level: self.level + 1,
        }
    }

    fn links(&self) -> impl Iterator<Item = &Link<'a>> {
        std::iter::successors(self.head.as_deref(), |link| link.next.as_deref())
    }

    pub fn bind(&mut self, name: &Name, binding: Binding<'a>) -> Result<()> {
        if self
            .links()
            .take_while(|link| link.level == self.level)
            .any(|link| link.name == name.text)
        {
            return Err(error(name.span, format!("`{name}` is declared twice"))
                .help("rename one of them; overloading is not supported"));
        }
        let link = Link {
            name: name.text.clone(),
            binding,
            level: self.level,
            next: self.head.take(),
        };
        self.head = Some(Rc::new(link));
        Ok(())
    }

    pub fn find(&self, name: &str) -> Option<&Binding<'a>> {
        self.links()
            .find(|link| &*link.name == name)
            .map(|link| &link.binding)
    }

    pub fn get(&self, name: &Name) -> Result<&Binding<'a>> {
        match self.find(&name.text) {
            Some(Binding::Declared(closure)) if closure.declaration.annotations.unsupported => {
                Err(unsupported(name.span, format!("`{name}`")))
            }
            Some(binding) => Ok(binding),
            None if matches!(&*name.text, "_" | "this") => {
                Err(unsupported(name.span, format!("`{name}` as a value")))
            }
            None => Err(error(name.span, format!("`{name}` is not declared"))
                .suggest(&name.text, self.links().map(|link| &*link.name))),
        }
    }
}
