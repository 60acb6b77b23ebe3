//! The arithmetic that the compiler folds and the engine runs.

use std::fmt;
use std::sync::Arc;

use crc::Crc;

#[derive(Clone)]
pub enum Algorithm {
    Identity,
    /// A CRC, whose input must be whole bytes.
    Crc(Arc<Crc<u64>>),
}

impl fmt::Debug for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Algorithm::Identity => f.write_str("Identity"),
            Algorithm::Crc(crc) => crc.algorithm.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Add,
    Subtract,
    Multiply,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    AddSaturating,
    SubtractSaturating,
    AddSaturatingSigned,
    SubtractSaturatingSigned,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
}

impl Op {
    /// Applies the operation to values of the width that `mask` covers.
    #[inline(always)]
    pub fn apply(self, a: u64, b: u64, mask: u64) -> u64 {
        let sign = mask ^ (mask >> 1);
        let signed = |value: u64| i128::from(value ^ sign) - i128::from(sign);
        let clamp = |value: i128| value.clamp(-i128::from(sign), i128::from(sign) - 1) as u64;
        mask & match self {
            Op::Add => a.wrapping_add(b),
            Op::Subtract => a.wrapping_sub(b),
            Op::Multiply => a.wrapping_mul(b),
            Op::And => a & b,
            Op::Or => a | b,
            Op::Xor => a ^ b,
            Op::ShiftLeft => a.unbounded_shl(b.min(64) as u32),
            Op::ShiftRight => a.unbounded_shr(b.min(64) as u32),
            Op::ShiftRightSigned => (signed(a) >> b.min(64)) as u64,
            Op::AddSaturating => a.saturating_add(b).min(mask),
            Op::SubtractSaturating => a.saturating_sub(b),
            Op::AddSaturatingSigned => clamp(signed(a) + signed(b)),
            Op::SubtractSaturatingSigned => clamp(signed(a) - signed(b)),
            Op::Equal => (a == b).into(),
            Op::NotEqual => (a != b).into(),
            Op::Less => (a < b).into(),
            Op::LessEqual => (a <= b).into(),
            Op::Greater => (a > b).into(),
            Op::GreaterEqual => (a >= b).into(),
        }
    }
}

/// Returns a mask of the low `bits` bits.
pub fn mask(bits: u32) -> u64 {
    u64::MAX.unbounded_shr(64u32.saturating_sub(bits))
}
