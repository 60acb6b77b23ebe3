//! Lays out the members of a struct, a header or a stack in memory.

use std::ops::Range;
use std::rc::Rc;

use super::types::{Member, Record, Type};
use crate::ast::Name;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::WORD;

/// The limit on the memory of all a packet's variables.
pub(super) const MAX_MEMORY_BYTES: usize = 1 << 20;
const MAX_DEPTH: usize = 32;
const MAX_MEMBERS: usize = 65_536;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Struct,
    Header,
    Stack,
}

pub(super) fn check_member(ty: &Type, header: bool, span: Span) -> Result<()> {
    match ty {
        Type::Record(_) if header => Err(unsupported(
            span,
            "a header, or nested structs, inside a header",
        )),
        _ if ty.bytes().is_none() => Err(error(span, format!("a field cannot have the type {ty}"))),
        _ => Ok(()),
    }
}

pub(super) fn record(name: &Name, shape: Shape, mut members: Vec<Member>) -> Result<Type> {
    let header = shape == Shape::Header;
    let start = if header { WORD * 8 } else { 0 };
    let mut offset = start;
    let mut depth = 0;
    let mut all_members = members.len();
    let mut gaps = Vec::new();
    let mut flexible = false;
    for member in &mut members {
        if let Type::Record(inner) = &member.ty {
            depth = depth.max(inner.depth + 1);
            all_members += inner.all_members;
        }
        let bits = if header {
            member.ty.width().unwrap_or_default() as usize
        } else {
            member.ty.bytes().unwrap_or_default() * 8
        };
        // The Tofino compiler may put a `@flexible` field anywhere. Here each has whole bytes to
        // itself.
        if flexible || member.annotations.flexible {
            offset = offset.next_multiple_of(8);
        }
        flexible = member.annotations.flexible;
        // A field within one word is much faster to access, so a header leaves a gap where that
        // keeps a field from crossing into the next word.
        if header && offset % 8 == 0 && bits <= 64 && offset % 64 + bits > 64 {
            gaps.push(offset);
            offset = offset.next_multiple_of(64);
        }
        member.offset = offset;
        offset += bits;
        if offset > MAX_MEMORY_BYTES * 8 || depth > MAX_DEPTH || all_members > MAX_MEMBERS {
            return Err(error(
                name.span,
                format!("`{name}` is too large or too deeply nested"),
            ));
        }
    }
    if members.iter().any(|member| member.annotations.flexible) {
        offset = offset.next_multiple_of(8);
    }
    let header_words = if header {
        word_lengths(start..offset, &gaps)
    } else {
        Vec::new()
    };
    let header_bits = header.then(|| header_words.iter().sum());
    let stack = shape == Shape::Stack;
    // A stack has one more word, which counts its extracted elements.
    let counter_words = if stack { 1 } else { 0 };
    let bytes = (offset.div_ceil(64) + counter_words) * WORD;
    let name = name.text.clone();
    Ok(Type::Record(Rc::new(Record {
        name,
        header_bits,
        header_words,
        members,
        stack,
        bytes,
        depth,
        all_members,
    })))
}

/// Returns how many of a header's bits each word holds. A word in which a gap starts holds the bits
/// before the gap.
fn word_lengths(bits: Range<usize>, gaps: &[usize]) -> Vec<u32> {
    let mut lengths: Vec<u32> = bits
        .clone()
        .step_by(64)
        .map(|start| (bits.end - start).min(64) as u32)
        .collect();
    for gap in gaps {
        lengths[(gap - bits.start) / 64] = (gap % 64) as u32;
    }
    lengths
}
