//! Finds the tables, arrays and externs of a program that no packet can reach.

use std::collections::HashSet;

use crate::code::{Call, Instruction};
use crate::flow::reachable;
use crate::ir::Program;

pub(crate) fn unused(program: &Program) -> Vec<String> {
    let mut used = HashSet::new();
    for pipeline in &program.pipelines {
        used.insert(&program.externs[pipeline.port_metadata].name);
        for code in [
            &pipeline.ingress.instructions,
            &pipeline.egress.instructions,
        ] {
            let reached = code
                .iter()
                .zip(reachable(code))
                .filter(|(_, reached)| *reached);
            used.extend(reached.filter_map(|(instruction, _)| name(program, instruction)));
        }
    }
    let names = program.tables.iter().map(|table| &table.name);
    let names = names.chain(program.registers.iter().map(|register| &register.name));
    let names = names.chain(program.counters.iter().map(|counter| &counter.name));
    let names = names.chain(program.externs.iter().map(|other| &other.name));
    names.filter(|name| !used.contains(name)).cloned().collect()
}

/// Returns the name of the table, array or extern that an instruction uses.
fn name<'a>(program: &'a Program, instruction: &Instruction) -> Option<&'a String> {
    Some(match instruction {
        Instruction::Apply { table, .. } => &program.tables[*table as usize].name,
        Instruction::Load { register, .. } => &program.registers[*register as usize].name,
        Instruction::Count { counter, .. } => &program.counters[*counter as usize].name,
        Instruction::Extern {
            call: Call::Meter(at) | Call::Parameter(at) | Call::Select(at) | Call::Digest(at),
            ..
        } => &program.externs[*at as usize].name,
        _ => return None,
    })
}
