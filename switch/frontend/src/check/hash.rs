//! Checks the `Hash` and `CRCPolynomial` externs.

use std::sync::Arc;

use crc::Crc;

use super::arguments::CheckedCall;
use super::scope::ObjectState;
use super::types::Type;
use super::value::compile_time_value;
use crate::diagnostic::{Result, Span, error, unsupported};
use crate::ir::{self, Algorithm, Expr, Op, Piece};

pub(super) fn polynomial(ty: &Type, call: &CheckedCall<'_>, span: Span) -> Result<ObjectState> {
    let width = ty
        .scalar_width()
        .ok_or_else(|| unsupported(span, format!("a polynomial of {ty}")))?;
    let argument = |name| Ok(call.constant(name)?.unwrap_or_default() as u64 & ir::mask(width));
    if argument("msb")? != 0 {
        return Err(unsupported(span, "a polynomial with `msb`"));
    }
    Ok(crc(
        width,
        argument("coeff")?,
        argument("reversed")? != 0,
        argument("init")?,
        argument("xor")?,
    ))
}

fn crc(width: u32, poly: u64, reversed: bool, init: u64, xor: u64) -> ObjectState {
    let algorithm = crc::Algorithm {
        width: width as u8,
        // The Tofino compiler takes the lowest term as given, and applies `xor` before it reverses.
        poly: poly | 1,
        xorout: if reversed {
            xor.reverse_bits() >> (64 - width)
        } else {
            xor
        },
        init,
        refin: reversed,
        refout: reversed,
        check: 0,
        residue: 0,
    };
    // The `crc` crate needs a `'static` algorithm, so these few bytes are leaked.
    let crc = Crc::<u64>::new(Box::leak(Box::new(algorithm)));
    ObjectState::Hash(Algorithm::Crc(Arc::new(crc)), width)
}

pub(super) fn hash(
    instance: &str,
    output: &Type,
    call: &CheckedCall<'_>,
    span: Span,
) -> Result<ObjectState> {
    let (value, span) = call.required("algo", span)?;
    let (Type::Enum(algorithms), index) = (value.ty(), compile_time_value(&value, span)?) else {
        return Err(error(span, "expected a `HashAlgorithm_t`"));
    };
    let name = algorithms
        .members
        .get(index as usize)
        .map_or("", |(name, _)| name);
    let polynomial = call.object("poly").map(|polynomial| &polynomial.state);
    let state = match (name, polynomial) {
        // A polynomial overrides the algorithm's name.
        (_, Some(ObjectState::Hash(algorithm, bits))) => {
            ObjectState::Hash(algorithm.clone(), *bits)
        }
        ("CUSTOM", _) => return Err(error(span, "`CUSTOM` needs a `CRCPolynomial` after it")),
        // The Tofino compiler picks a random linear function. Here the instance's name determines
        // one.
        ("RANDOM", _) => {
            let poly = Crc::<u64>::new(&crc::CRC_64_WE).checksum(instance.as_bytes());
            crc(64, poly, false, 0, 0)
        }
        ("IDENTITY", _) => ObjectState::Hash(Algorithm::Identity, 64),
        // The parameters that the Tofino compiler gives to each name.
        ("CRC8", _) => crc(8, 0x07, false, 0, 0),
        ("CRC16", _) => crc(16, 0x8005, true, 0, 0),
        ("CRC32", _) => crc(32, 0x04c1_1db7, true, 0xffff_ffff, 0xffff_ffff),
        ("CRC64", _) => crc(64, 0x42f0_e1eb_a9ea_3693, false, 0, 0),
        _ => return Err(unsupported(span, format!("the hash algorithm `{name}`"))),
    };
    match state {
        ObjectState::Hash(_, bits) if output.width().is_none_or(|width| width > bits) => Err(
            unsupported(span, format!("taking {output} from a hash of {bits} bits")),
        ),
        _ => Ok(state),
    }
}

/// Returns the low `bits` bits of the hash of `pieces`, which are padded with leading zeros to
/// whole bytes.
pub(super) fn expression(algorithm: &Algorithm, mut pieces: Vec<Piece>, bits: u32) -> Expr {
    let padding = Piece::total_bits(&pieces).wrapping_neg() % 8;
    if padding > 0 {
        pieces.insert(
            0,
            Piece {
                value: Expr::Constant(0),
                bits: padding,
            },
        );
    }
    Expr::Hash(algorithm.clone(), pieces).with(Op::And, u64::MAX, bits)
}
