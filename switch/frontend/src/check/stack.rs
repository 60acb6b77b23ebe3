//! Checks header stacks.

use super::checker::Checker;
use super::layout::{self, Shape};
use super::place::Place;
use super::scope::Scope;
use super::types::{Member, Type};
use super::value::Value;
use crate::ast::{self, Name};
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{Expr, Field, Op, Statement, WORD};

const MAX_ELEMENTS: i128 = 256;

impl Checker {
    pub(super) fn stack<'a>(
        &mut self,
        element: &'a ast::Type,
        size: &'a ast::Expr,
        scope: &Scope<'a>,
    ) -> Result<Type> {
        let ty = self.resolve(element, scope)?;
        let count = self.integer(size, scope)?;
        let name = match &ty {
            Type::Record(record) if record.header_bits.is_some() => {
                format!("{}[{count}]", record.name)
            }
            _ => {
                return Err(error(
                    element.span(),
                    format!("a stack holds headers, and not {ty}"),
                ));
            }
        };
        if !(1..=MAX_ELEMENTS).contains(&count) {
            return Err(error(
                size.span,
                format!("a stack has from 1 to {MAX_ELEMENTS} elements, and not {count}"),
            ));
        }
        let members = (0..count)
            .map(|index| Member::new(index.to_string(), ty.clone()))
            .collect();
        let name = Name {
            text: name.into(),
            span: size.span,
        };
        layout::record(&name, Shape::Stack, members)
    }

    pub(super) fn element<'a>(
        &mut self,
        base: &'a ast::Expr,
        index: &'a ast::Expr,
        scope: &Scope<'a>,
    ) -> Result<Value> {
        let elements = match self.value(base, scope)? {
            Value::Place(stack) => elements(&stack, base.span)?,
            other => return Err(not_a_stack(&other.ty(), base.span)),
        };
        let at = self.value(index, scope)?.as_integer();
        let at = at.ok_or_else(|| {
            unsupported(index.span, "an index into a stack that is not a constant")
        })?;
        let element = usize::try_from(at)
            .ok()
            .and_then(|at| elements.get(at))
            .cloned();
        element.map(Value::Place).ok_or_else(|| {
            error(
                index.span,
                format!("the stack has {} elements", elements.len()),
            )
        })
    }

    pub(super) fn stack_member(&mut self, stack: &Place, name: &Name) -> Result<Value> {
        let span = name.span;
        let elements = stack.parts();
        let count = Expr::Load(extracted(stack, span)?);
        match &*name.text {
            "size" => Ok(Value::constant(elements.len() as i128, &Type::bits(32))),
            "lastIndex" => Ok(Value::Scalar(
                count.with(Op::Subtract, 1, 32),
                Type::bits(32),
            )),
            "last" => {
                let last = self.allocate(&elements[0].ty, span)?;
                let mut code = Vec::new();
                for (element, position) in elements.iter().zip(1..) {
                    let is_last = count.clone().with(Op::Equal, position, 1);
                    let copy = Statement::Copy {
                        from: element.bytes(),
                        to: last.bytes().start,
                    };
                    code.push(Statement::when(is_last, copy));
                }
                Ok(Value::Computed(code, last))
            }
            "next" => Err(unsupported(
                span,
                "`next`, except as the argument of `extract`",
            )),
            _ => Err(error(span, format!("a stack has no member `{name}`"))
                .suggest(&name.text, ["size", "last", "lastIndex", "next"])),
        }
    }
}

fn not_a_stack(ty: &Type, span: Span) -> crate::diagnostic::Diagnostic {
    error(span, format!("expected a header stack, found {ty}"))
}

fn elements(stack: &Place, span: Span) -> Result<Vec<Place>> {
    match &stack.ty {
        Type::Record(record) if record.stack => Ok(stack.parts()),
        other => Err(not_a_stack(other, span)),
    }
}

/// Returns the field that counts the elements that the parser has filled.
fn extracted(stack: &Place, span: Span) -> Result<Field> {
    Place::variable(stack.bytes().end - WORD, Type::bits(32)).field(span)
}

/// Extracts into `stack.next`. The Tofino compiler unrolls a parser's loop once for each element,
/// so a full stack ends parsing without an error.
pub(super) fn extract_next(stack: &Place, span: Span) -> Result<Vec<Statement>> {
    let count = extracted(stack, span)?;
    let elements = stack.parts();
    let when = |index: usize, then| {
        let is_next = Expr::Load(count).with(Op::Equal, index as u64, 1);
        Statement::when(is_next, then)
    };
    let mut code = vec![when(elements.len(), Statement::Exit)];
    for (index, element) in elements.iter().enumerate() {
        code.push(when(index, Statement::Extract(element.header(span)?)));
    }
    code.push(Statement::Assign(
        count,
        Expr::Load(count).with(Op::Add, 1, 32),
    ));
    Ok(code)
}

/// Checks `push_front` or `pop_front`. The elements that are shifted in are invalid.
pub(super) fn shift(stack: &Place, method: &Name, count: i128) -> Result<Value> {
    let mut elements = elements(stack, method.span)?;
    let count =
        usize::try_from(count).map_err(|_| error(method.span, "the count cannot be negative"))?;
    if &*method.text == "push_front" {
        elements.reverse();
    }
    let fill = |(index, element): (usize, &Place)| match elements.get(index.saturating_add(count)) {
        Some(source) => Statement::Copy {
            from: source.bytes(),
            to: element.bytes().start,
        },
        None => Statement::Clear(element.bytes()),
    };
    Ok(Value::Effect(
        elements.iter().enumerate().map(fill).collect(),
    ))
}
