//! `Counter`.

use super::Checker;
use super::expression::known;
use super::externs::Checked;
use super::register::index;
use super::scope::ObjectState;
use super::types::Type;
use super::value::Value;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Statement};

/// More than a Tofino 1 holds in all.
const MAX_ENTRIES: i128 = 1 << 22;

impl Checker {
    pub(super) fn counter(
        &mut self,
        name: String,
        ty: &Type,
        call: &Checked<'_>,
        span: Span,
    ) -> Result<ObjectState> {
        // The width is only the least that the ASIC keeps: its driver counts on in 64 bits.
        if !matches!(ty, Type::Bits { width: ..=64, signed: false }) {
            return Err(error(span, format!("a counter cannot hold {ty}")).help("use up to `bit<64>`"));
        }
        let argument = |index| call.value(index).map_or(Ok(0), |(value, span)| known(&value, span));
        let size = argument(0)?;
        let taken: usize = self.counters.iter().map(|counter| counter.size).sum();
        if size < 1 || size + taken as i128 > MAX_ENTRIES {
            return Err(error(span, format!("this counter has {size} entries"))
                .help(format!("it needs at least 1, and all counters together may have {MAX_ENTRIES}")));
        }
        // In the order of `CounterType_t`.
        let (packets, bytes) = match argument(1)? {
            0 => (true, false),
            1 => (false, true),
            _ => (true, true),
        };
        self.claim_name(&name, span)?;
        let index = self.counters.iter().position(|counter| counter.name == name).unwrap_or_else(|| {
            self.counters.push(ir::Counter { name, size: size as usize, packets, bytes });
            self.counters.len() - 1
        });
        Ok(ObjectState::Counter(index))
    }
}

pub(super) fn count(counter: usize, call: &Checked<'_>, span: Span) -> Result<Value> {
    if let Some((_, span)) = call.value(1) {
        return Err(unsupported(span, "`adjust_byte_count`"));
    }
    Ok(Value::Effect(vec![Statement::Count { counter, index: index(call, span)? }]))
}
