//! Checks counters and meters.

use super::arguments::CheckedCall;
use super::checker::{Checker, find_or_push};
use super::scope::{Object, ObjectState};
use super::types::Type;
use super::value::Value;
use crate::code::Call;
use crate::diagnostic::{Result, Span, error};
use crate::ir::{self, Expr, Op, Piece, Statement};

/// The limit on the entries of all counters together, which is more than a Tofino 1 holds.
pub(super) const MAX_ENTRIES: usize = 1 << 22;

impl Checker {
    pub(super) fn counter(
        &mut self,
        name: String,
        ty: &Type,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        // The declared width is only the least that the ASIC keeps. Its driver extends the counts
        // to 64 bits.
        if !matches!(
            ty,
            Type::Bits {
                width: ..=64,
                signed: false
            }
        ) {
            return Err(
                error(span, format!("a counter cannot hold {ty}")).help("use up to `bit<64>`")
            );
        }
        let size = self.array_size(call, span)?;
        // The numbers follow the order of `CounterType_t`.
        let (packets, bytes) = match call.constant("type")? {
            Some(0) => (true, false),
            Some(1) => (false, true),
            _ => (true, true),
        };
        self.claim_name(&name, span)?;
        let counter = ir::Counter {
            name,
            size,
            packets,
            bytes,
        };
        let index = find_or_push(&mut self.counters, counter, |it| &it.name);
        Ok(ObjectState::Counter(index))
    }

    pub(super) fn meter(
        &mut self,
        name: String,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        let colour = |name, default| Ok(call.constant(name)?.map_or(default, |given| given as u8));
        let colours = [colour("green", 0)?, colour("yellow", 1)?, colour("red", 3)?];
        let meter = ir::Meter {
            size: self.array_size(call, span)?,
            bytes: call.constant("type")? == Some(1),
            colours,
        };
        self.add_extern(name, ir::ExternKind::Meter(meter), span)
            .map(ObjectState::Extern)
    }

    /// Returns the size of a counter or a meter. A direct one starts with 1, and later gets its
    /// size from its table.
    fn array_size(&self, call: &CheckedCall<'_>, span: Span) -> Result<usize> {
        let size = call.constant("size")?.unwrap_or(1) as usize;
        let taken: usize = self.counters.iter().map(|counter| counter.size).sum();
        if size < 1 || size.saturating_add(taken) > MAX_ENTRIES {
            return Err(
                error(span, format!("this array has {size} entries")).help(format!(
                    "it needs at least 1, and may have {MAX_ENTRIES} with all the counters"
                )),
            );
        }
        Ok(size)
    }

    pub(super) fn count(
        &self,
        counter: usize,
        object: &Object<'_>,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<Value> {
        let index = self.index(object, call, span)?;
        let adjust = adjustment(call)?;
        Ok(Value::Effect(vec![Statement::Count {
            counter,
            index,
            adjust,
        }]))
    }

    pub(super) fn execute_meter(
        &self,
        meter: usize,
        object: &Object<'_>,
        call: &CheckedCall<'_>,
        span: Span,
    ) -> Result<Value> {
        let colour = call
            .named("color")
            .map_or(Ok(Expr::Constant(0)), |(colour, span)| colour.scalar(span))?;
        let arguments = [
            self.index(object, call, span)?,
            colour,
            Expr::Constant(adjustment(call)?.into()),
        ];
        let colour = Expr::Extern(Call::Meter(meter as u32), arguments.map(Piece::word).into());
        Ok(Value::Scalar(colour.with(Op::And, 0xff, 8), Type::bits(8)))
    }
}

fn adjustment(call: &CheckedCall<'_>) -> Result<u32> {
    Ok(call.constant("adjust_byte_count")?.unwrap_or_default() as u32)
}
