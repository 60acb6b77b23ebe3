//! Variables and their parts, as positions in a packet's memory.

use std::ops::Range;

use super::types::{Member, Type};
use crate::code::ASSIGNED;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Field, WORD};

/// Wide values are handled in parts of this many bits, which fit a word at any alignment.
pub(super) const CHUNK: u32 = 32;

#[derive(Clone, Debug)]
pub(super) struct Place {
    pub ty: Type,
    /// The position in memory of the first and most significant bit.
    pub bit: usize,
    pub writable: bool,
    /// Whether nothing else shares the word, so that a store need not read it first.
    pub owns_word: bool,
    /// Whether this is a `@presence` field, which records that it has been assigned.
    pub presence: bool,
    /// The offset of the header that this is a field of, if any.
    pub header: Option<usize>,
}

impl Place {
    pub fn variable(offset: usize, ty: Type) -> Place {
        let padding = ty.scalar_width().map_or(0, |width| 64 - width as usize);
        Place {
            bit: offset * 8 + padding,
            owns_word: ty.scalar_width().is_some(),
            ty,
            writable: true,
            presence: false,
            header: None,
        }
    }

    pub fn read_only(self) -> Place {
        Place {
            writable: false,
            ..self
        }
    }

    fn part(&self, bit: usize, ty: Type) -> Place {
        Place {
            ty,
            bit,
            owns_word: false,
            ..*self
        }
    }

    pub fn slice(&self, high: u32, low: u32) -> Place {
        let above = self.ty.width().unwrap_or_default() - 1 - high;
        self.part(self.bit + above as usize, Type::bits(high - low + 1))
    }

    pub fn member(&self, member: &Member) -> Place {
        let bit = self.bit + member.offset;
        if self.header_bits().is_some() {
            return Place {
                header: Some(self.bit / 8),
                ..self.part(bit, member.ty.clone())
            };
        }
        let presence =
            member.annotations.presence && member.ty.width().is_some_and(|width| width < 64);
        Place {
            writable: self.writable,
            presence,
            ..Place::variable(bit / 8, member.ty.clone())
        }
    }

    /// Returns a record's members, or a wide value's chunks with the most significant first.
    pub fn parts(&self) -> Vec<Place> {
        match &self.ty {
            Type::Record(record) => record
                .members
                .iter()
                .map(|member| self.member(member))
                .collect(),
            ty => chunks(ty.width().unwrap_or_default())
                .map(|(high, low)| self.slice(high, low))
                .collect(),
        }
    }

    pub fn header_bits(&self) -> Option<u32> {
        match &self.ty {
            Type::Record(record) => record.header_bits,
            _ => None,
        }
    }

    /// Returns a header's validity flag.
    pub fn validity(&self) -> Place {
        Place {
            writable: self.writable,
            ..Place::variable(self.bit / 8, Type::Bool)
        }
    }

    pub fn header(&self, span: Span) -> Result<ir::Header> {
        match (self.header_bits(), &self.ty) {
            (Some(bits), Type::Record(record)) if bits % 8 == 0 => {
                let words = record.header_words.iter().map(|bits| bits / 8).collect();
                Ok(ir::Header {
                    offset: self.bit / 8,
                    words,
                })
            }
            (Some(bits), _) => Err(error(
                span,
                format!("{} has {bits} bits, which is not whole bytes", self.ty),
            )
            .help("add a padding field")),
            (None, _) => Err(error(span, format!("expected a header, found {}", self.ty))),
        }
    }

    /// Returns the bytes that a record or a whole variable occupies, in whole words.
    pub fn bytes(&self) -> Range<usize> {
        let start = self.bit / 64 * WORD;
        start..start + self.ty.bytes().unwrap_or_default()
    }

    pub fn field(&self, span: Span) -> Result<Field> {
        let Some(width) = self.ty.scalar_width().map(|width| width as usize) else {
            return Err(match self.ty {
                Type::Record(_) => {
                    error(span, format!("expected a single value, found {}", self.ty))
                }
                _ => unsupported(span, "this use of a value of more than 64 bits"),
            });
        };
        // An aligned word is faster to access, so one is used if it holds the whole field.
        let offset = if self.bit % 64 + width <= 64 {
            self.bit / 64 * WORD
        } else {
            self.bit / 8
        };
        let shift = (offset * 8 + 64)
            .checked_sub(self.bit + width)
            .ok_or_else(|| unsupported(span, "a field that spreads over nine bytes"))?;
        let mask = ir::mask(width as u32);
        Ok(Field {
            offset: offset as u32,
            shift: shift as u32,
            mask,
            keep: if self.owns_word { 0 } else { !(mask << shift) },
            mark: if self.presence { ASSIGNED } else { 0 },
        })
    }
}

/// Returns the high and the low bit of each chunk of a value, most significant first.
pub(super) fn chunks(width: u32) -> impl Iterator<Item = (u32, u32)> {
    (0..width)
        .step_by(CHUNK as usize)
        .rev()
        .map(move |low| ((low + CHUNK).min(width) - 1, low))
}
