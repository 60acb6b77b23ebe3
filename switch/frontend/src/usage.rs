//! Which of a program's tables and arrays a packet can reach.

use std::collections::HashSet;

use crate::code::Instruction;
use crate::flow::reachable;
use crate::ir::Program;

pub(crate) fn unused(program: &Program) -> Vec<String> {
    let mut used = HashSet::new();
    for code in [&program.ingress, &program.egress] {
        let reached = code.instructions.iter().zip(reachable(&code.instructions));
        for (instruction, _) in reached.filter(|(_, reached)| *reached) {
            used.insert(match instruction {
                Instruction::Apply { table, .. } => &program.tables[*table as usize].name,
                Instruction::Load { register, .. } => &program.registers[*register as usize].name,
                Instruction::Count { counter, .. } => &program.counters[*counter as usize].name,
                _ => continue,
            });
        }
    }
    let names = program.tables.iter().map(|table| &table.name);
    let names = names.chain(program.registers.iter().map(|register| &register.name));
    let names = names.chain(program.counters.iter().map(|counter| &counter.name));
    names.filter(|name| !used.contains(name)).cloned().collect()
}
