//! A program's tables, as the Tofino compiler's `bfrt.json` describes them.

use netlr_control::PRIORITY;
use netlr_control::schema::{Field, MatchKind, Schema, Signature, Table, Type};
use netlr_p4::ir::{self, Program};

use crate::array::Array;
use crate::counter::Counter;
use crate::register::Register;
use crate::{fixed, multicast};

/// The program's own tables, then the fixed ones that the engine has.
pub fn schema(program: &Program) -> Schema {
    let mut tables: Vec<Table> = program.tables.iter().map(match_table).collect();
    tables.extend(program.counters.iter().map(|counter| array(&counter.name, &Counter::new(counter))));
    tables.extend(program.registers.iter().map(|register| array(&register.name, &Register::new(register))));
    tables.retain(|table| !program.unused.contains(&table.name));
    tables.extend(multicast::schemas());
    Schema { tables, digests: Vec::new() }
}

fn field(named: &ir::Named) -> Field {
    Field::new(&named.name, Type::Bits(named.bits))
}

fn signature(action: &ir::Action) -> Signature {
    Signature { name: action.name.clone(), fields: action.parameters.iter().map(field).collect() }
}

fn match_table(table: &ir::Table) -> Table {
    let kind = |kind: &ir::MatchKind| match kind {
        ir::MatchKind::Exact => MatchKind::Exact,
        ir::MatchKind::Ternary => MatchKind::Ternary,
        ir::MatchKind::Lpm => MatchKind::Lpm,
        ir::MatchKind::Range => MatchKind::Range,
    };
    let keys = table.keys.iter().map(|(key, matching)| (field(key), kind(matching)));
    let priority = table.has_priority().then(|| (Field::new(PRIORITY, Type::Integer(32)), MatchKind::Exact));
    Table {
        name: table.name.clone(),
        kind: "MatchAction_Direct".into(),
        size: table.size as u64,
        keys: keys.chain(priority).collect(),
        actions: table.actions.iter().map(signature).collect(),
        data: Vec::new(),
        default_is_constant: table.default_is_constant,
    }
}

fn array<A: Array>(name: &str, array: &A) -> Table {
    let data = array.fields().into_iter().map(|(field, _)| field).collect();
    fixed::schema(name, A::KIND, array.size(), Field::new(A::INDEX, Type::Integer(32)), data)
}
