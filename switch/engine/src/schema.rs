//! Describes a program's tables as the Tofino compiler's `bfrt.json` does.

use netlr_control::PRIORITY;
use netlr_control::schema::{Field, MatchKind, Schema, Signature, Table, Type};
use netlr_p4::ir::{self, Direct, Program, Role};

use crate::array::Array;
use crate::externs::{Extern, digest_signatures};
use crate::fixed::{self, field};
use crate::state::State;
use crate::{mirror, multicast};

/// Returns the schema of the program's own tables, followed by the engine's fixed tables.
pub fn schema(program: &Program) -> Schema {
    let mut state = State::new(program);
    let mut tables: Vec<Table> = program
        .tables
        .iter()
        .map(|table| match_table(table, &state.tables_and_direct_arrays(table).1))
        .collect();
    // A direct array's fields belong to its match table, so only the other arrays are tables.
    let is_indirect = |array: Direct| {
        program
            .tables
            .iter()
            .all(|table| !table.direct.contains(&array))
    };
    for (at, counter) in state.counters.iter().enumerate() {
        if is_indirect(Direct::Counter(at)) {
            tables.push(array_table(&program.counters[at].name, counter));
        }
    }
    for (at, register) in state.registers.iter().enumerate() {
        if is_indirect(Direct::Register(at)) {
            tables.push(array_table(&program.registers[at].name, register));
        }
    }
    for (at, instance) in state.externs.all.iter().enumerate() {
        let name = &program.externs[at].name;
        match instance {
            Extern::Meter(meter) if is_indirect(Direct::Meter(at)) => {
                tables.push(array_table(name, meter))
            }
            Extern::Parameter(parameter) => tables.push(parameter.schema(name)),
            Extern::Selector(fixed) | Extern::PortMetadata(fixed) => {
                tables.push(fixed.schema.clone())
            }
            Extern::Meter(_) | Extern::Digest { .. } => {}
        }
    }
    tables.retain(|table| !program.unused.contains(&table.name));
    tables.extend(multicast::schemas());
    tables.push(mirror::schema());
    Schema {
        tables,
        digests: digest_signatures(program).collect(),
    }
}

fn signature(action: &ir::Action) -> Signature {
    Signature {
        name: action.name.clone(),
        fields: action.parameters.iter().map(field).collect(),
    }
}

fn match_table(table: &ir::Table, direct: &[&mut dyn Array]) -> Table {
    let matching = |kind: &ir::MatchKind| match kind {
        ir::MatchKind::Exact => MatchKind::Exact,
        ir::MatchKind::Ternary => MatchKind::Ternary,
        ir::MatchKind::Lpm => MatchKind::Lpm,
        ir::MatchKind::Range => MatchKind::Range,
    };
    let id = |name: &str| Field::new(name, Type::Integer(32));
    let key = |key: &ir::Named| {
        if table.role == Role::Profile {
            id(&key.name)
        } else {
            field(key)
        }
    };
    let keys = table
        .keys
        .iter()
        .map(|(named, kind)| (key(named), matching(kind)));
    let priority = table
        .has_priority()
        .then(|| (id(PRIORITY), MatchKind::Exact));
    let (kind, mut data) = match table.role {
        Role::Match => ("MatchAction_Direct", Vec::new()),
        Role::Indirect { selector: None, .. } => ("MatchAction_Indirect", vec![id(ir::MEMBER_ID)]),
        Role::Indirect { .. } => (
            "MatchAction_Indirect_Selector",
            vec![id(ir::MEMBER_ID), id(ir::GROUP_ID)],
        ),
        Role::Profile => ("Action", Vec::new()),
        Role::ValueSet => ("ParserValueSet", Vec::new()),
    };
    let listed = |action: &&ir::Action| {
        !action.name.is_empty() && !matches!(table.role, Role::Indirect { .. })
    };
    data.extend(direct.iter().flat_map(|array| array.fields()));
    Table {
        name: table.name.clone(),
        kind: kind.into(),
        size: table.size as u64,
        keys: keys.chain(priority).collect(),
        actions: table.actions.iter().filter(listed).map(signature).collect(),
        data,
        default_is_constant: table.default_is_constant,
    }
}

fn array_table(name: &str, array: &impl Array) -> Table {
    let key = Field::new(array.key_name(), Type::Integer(32));
    fixed::schema(name, array.table_type(), array.size(), key, array.fields())
}
