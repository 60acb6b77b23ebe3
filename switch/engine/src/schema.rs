//! A program's tables, as the Tofino compiler's `bfrt.json` describes them.

use netlr_control::PRIORITY;
use netlr_control::schema::{Field, MatchKind, Schema, Signature, Table, Type};
use netlr_p4::ir::{self, Direct, ExternKind, Program, Role};

use crate::array::Array;
use crate::externs::Extern;
use crate::{State, fixed, mirror, multicast};

/// The program's own tables, then the fixed ones that the engine has.
pub fn schema(program: &Program) -> Schema {
    let mut state = State::new(program);
    let mut tables: Vec<Table> = program
        .tables
        .iter()
        .map(|table| match_table(table, &state.direct(table).1))
        .collect();
    let alone = |array: Direct| {
        program
            .tables
            .iter()
            .all(|table| !table.direct.contains(&array))
    };
    for (at, (counter, ir::Counter { name, .. })) in
        state.counters.iter().zip(&program.counters).enumerate()
    {
        tables.extend(alone(Direct::Counter(at)).then(|| array(name, counter)));
    }
    for (at, (register, ir::Register { name, .. })) in
        state.registers.iter().zip(&program.registers).enumerate()
    {
        tables.extend(alone(Direct::Register(at)).then(|| array(name, register)));
    }
    for (at, (other, ir::Extern { name, .. })) in
        state.externs.all.iter().zip(&program.externs).enumerate()
    {
        tables.extend(match other {
            Extern::Meter(meter) => alone(Direct::Meter(at)).then(|| array(name, meter)),
            Extern::Parameter(parameter) => Some(parameter.schema(name)),
            Extern::Selector(fixed) | Extern::PortMetadata(fixed) => Some(fixed.schema.clone()),
            Extern::Digest(..) => None,
        });
    }
    tables.retain(|table| !program.unused.contains(&table.name));
    tables.extend(multicast::schemas());
    tables.push(mirror::schema());
    Schema {
        tables,
        digests: digests(program).collect(),
    }
}

pub(crate) fn digests(program: &Program) -> impl Iterator<Item = Signature> {
    program
        .externs
        .iter()
        .filter(|it| !program.unused.contains(&it.name))
        .filter_map(|it| match &it.kind {
            ExternKind::Digest(fields) => Some(Signature {
                name: it.name.clone(),
                fields: fields.iter().map(field).collect(),
            }),
            _ => None,
        })
}

pub(crate) fn field(named: &ir::Named) -> Field {
    Field::new(&named.name, Type::Bits(named.bits))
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
    data.extend(
        direct
            .iter()
            .flat_map(|array| array.fields())
            .map(|(field, _)| field),
    );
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

fn array(name: &str, array: &impl Array) -> Table {
    let (kind, key) = array.names();
    let data = array.fields().into_iter().map(|(field, _)| field).collect();
    fixed::schema(
        name,
        kind,
        array.size(),
        Field::new(key, Type::Integer(32)),
        data,
    )
}
