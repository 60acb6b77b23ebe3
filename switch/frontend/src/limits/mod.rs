//! Warns of code that the engine runs but Tofino 1 cannot. A warning is given only where it is
//! certain.

mod accesses;

pub(crate) use accesses::check as accesses;

use crate::diagnostic::{Diagnostic, Span, error};
use crate::ir::{Direct, Program};

/// A stateful ALU reaches 35 blocks of 1024 words of 128 bits.
const STAGE_BITS: usize = 35 * 1024 * 128;

/// Warns of registers whose entries or size Tofino 1 cannot hold. `spans` has each register's
/// declaration.
pub(crate) fn registers(program: &Program, spans: &[Span]) -> Vec<Diagnostic> {
    let mut warnings = Vec::new();
    for (at, (register, span)) in program.registers.iter().zip(spans).enumerate() {
        let name = &register.name;
        if program.unused.contains(name) {
            continue;
        }
        let widths = register
            .fields
            .iter()
            .map(|field| field.bits)
            .collect::<Vec<_>>();
        let capacity = STAGE_BITS / widths.iter().sum::<u32>() as usize;
        // A direct register is split over stages with its table.
        let direct = program
            .tables
            .iter()
            .any(|table| table.direct.contains(&Direct::Register(at)));
        let supported = matches!(
            widths[..],
            [1 | 8 | 16 | 32 | 64] | [8, 8] | [16, 16] | [32, 32]
        );
        if !supported {
            let message = format!("Tofino 1 has no register with entries like those of `{name}`");
            let help =
                "use 1, 8, 16, 32 or 64 bits, or a struct of two equal fields of 8, 16 or 32";
            warnings.push(error(*span, message).help(help));
        } else if !direct && register.size > capacity {
            let size = register.size;
            let message = format!(
                "`{name}` has {size} entries, and a stage of Tofino 1 holds {capacity} such"
            );
            let help = "make it smaller, or split it into several registers";
            warnings.push(error(*span, message).help(help));
        }
    }
    warnings
}
