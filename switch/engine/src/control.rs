//! Routes a control-plane request to its table, and keeps tables that refer to each other's entries
//! consistent.

use netlr_control::{ControlError, Entry, Refusal, Request, pipe_of};
use netlr_p4::ir::{ExternKind, GROUP_ID, MEMBER_ID, Named, Program, Role};

use crate::array::Array;
use crate::externs::{Extern, GROUP_SIZE, MEMBER_STATUS, left_aligned};
use crate::fixed::{FixedTable, list};
use crate::request::{Result, invalid};
use crate::state::State;
use crate::{Switch, mirror, schema};

impl Switch {
    /// Carries out one request. Returns the entries that a read finds, and none for other requests.
    pub fn control(&mut self, request: &Request) -> std::result::Result<Vec<Entry>, ControlError> {
        self.dispatch(request)
            .map_err(|(kind, cause)| ControlError {
                table: request.entry().table.clone(),
                kind,
                cause,
            })
    }

    fn dispatch(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let program = &*self.setup.program;
        let state = &mut self.runtime.state;
        let name = &request.entry().table;
        if let Some(index) = program.tables.iter().position(|table| table.name == *name) {
            state.check_references(program, index, request)?;
            let (tables, mut direct) = state.tables_and_direct_arrays(&program.tables[index]);
            return tables[index].control(&program.tables[index], &mut direct, request);
        }
        if let Some(index) = program.registers.iter().position(|it| it.name == *name) {
            return state.registers[index].control(request);
        }
        if let Some(index) = program.counters.iter().position(|it| it.name == *name) {
            return state.counters[index].control(request);
        }
        if let Some(index) = program.externs.iter().position(|it| it.name == *name) {
            return self.control_extern(index, request);
        }
        if name == mirror::TABLE {
            return self.setup.sessions.control(request);
        }
        if let Some(result) = self.setup.multicast.control(request) {
            return result;
        }
        let tables = schema(program).tables;
        let names: Vec<String> = tables.into_iter().map(|table| table.name).collect();
        Err((
            Refusal::NotFound,
            format!("the switch has no such table; it has {}", names.join(", ")),
        ))
    }

    fn control_extern(&mut self, index: usize, request: &Request) -> Result<Vec<Entry>> {
        let program = &*self.setup.program;
        let state = &mut self.runtime.state;
        let kind = &program.externs[index].kind;
        if let ExternKind::Selector { profile, .. } = kind {
            let uses =
                |role| matches!(role, Role::Indirect { selector, .. } if selector == Some(index));
            let groups_in_use = state.references(program, uses, GROUP_ID);
            check_unused(request, GROUP_ID, &groups_in_use)?;
            for member in list(request.entry(), MEMBER_ID) {
                state.check_member(*profile, *member)?;
            }
        }
        match (&mut state.externs.all[index], kind) {
            (Extern::Meter(meter), _) => meter.control(request),
            (Extern::Parameter(parameter), _) => parameter.control(request),
            (Extern::Selector(groups), _) => groups.control(request, check_group),
            (Extern::PortMetadata(ports), ExternKind::PortMetadata { fields, .. }) => {
                let answers = ports.control(request, |_| Ok(()))?;
                for (word, port) in self.setup.port_metadata.iter_mut().zip(0u16..) {
                    let pipeline = &program.pipelines[pipe_of(port) % program.pipelines.len()];
                    if pipeline.port_metadata == index {
                        *word = port_metadata_word(ports, fields, port);
                    }
                }
                Ok(answers)
            }
            _ => invalid("this is a digest, not a table"),
        }
    }
}

/// Packs a port's metadata into the word that the parser reads. A field that is not set is 0.
fn port_metadata_word(ports: &FixedTable, fields: &[Named], port: u16) -> u64 {
    let entry = ports.entries.get(&port.into());
    let pieces = fields.iter().map(|field| {
        let value = entry.and_then(|entry| entry.number(&field.name));
        (value.unwrap_or_default(), field.bits)
    });
    left_aligned(pieces)
}

impl State {
    /// Checks that an entry refers only to an action profile's member or a selector's group that
    /// exists, and that a member is not deleted while anything refers to it.
    fn check_references(&self, program: &Program, table: usize, request: &Request) -> Result<()> {
        let entry = request.entry();
        match (program.tables[table].role, request) {
            (Role::Indirect { profile, selector }, Request::Insert(_) | Request::Modify(_)) => {
                if let Some(group) = entry.number(GROUP_ID)
                    && let Some(selector) = selector
                    && let Extern::Selector(groups) = &self.externs.all[selector]
                    && !groups.entries.contains_key(&group)
                {
                    return Err((
                        Refusal::NotFound,
                        format!("there is no group {group}; insert it first"),
                    ));
                }
                match entry.number(MEMBER_ID) {
                    Some(member) => self.check_member(profile, member),
                    None => Ok(()),
                }
            }
            (Role::Profile, Request::Delete(_)) => {
                let uses =
                    |role| matches!(role, Role::Indirect { profile, .. } if profile == table);
                let mut members = self.references(program, uses, MEMBER_ID);
                for (other, schema) in self.externs.all.iter().zip(&program.externs) {
                    if let (Extern::Selector(groups), ExternKind::Selector { profile, .. }) =
                        (other, &schema.kind)
                        && *profile == table
                    {
                        for group in groups.entries.values() {
                            members.extend(list(group, MEMBER_ID));
                        }
                    }
                }
                check_unused(request, MEMBER_ID, &members)
            }
            (Role::Profile | Role::ValueSet, Request::Modify(_) | Request::ReadDefault(_))
                if entry.key.is_empty() =>
            {
                crate::request::no_default()
            }
            _ => Ok(()),
        }
    }

    /// Returns the values of the field `id` in the entries of every table whose role `uses`
    /// accepts.
    fn references(&self, program: &Program, uses: impl Fn(Role) -> bool, id: &str) -> Vec<u64> {
        let users = self
            .tables
            .iter()
            .zip(&program.tables)
            .filter(|(_, schema)| uses(schema.role));
        users
            .flat_map(|(table, schema)| table.references(schema, id))
            .collect()
    }

    fn check_member(&self, profile: usize, member: u64) -> Result<()> {
        match self.tables[profile].lookup([member].into_iter()) {
            (_, true) => Ok(()),
            _ => Err((
                Refusal::NotFound,
                format!("there is no member {member}; insert it first"),
            )),
        }
    }
}

/// Refuses a request that would delete one of the ids in `used`.
fn check_unused(request: &Request, key: &str, used: &[u64]) -> Result<()> {
    let Request::Delete(entry) = request else {
        return Ok(());
    };
    match used
        .iter()
        .find(|id| entry.key.is_empty() || entry.exact_key(key) == Some(**id))
    {
        Some(id) => invalid(format!(
            "{id} is in use; first delete the entries or groups that refer to it"
        )),
        None => Ok(()),
    }
}

fn check_group(group: &Entry) -> Result<()> {
    let members = list(group, MEMBER_ID).len();
    if list(group, MEMBER_STATUS).len() != members {
        return invalid(format!("`{MEMBER_STATUS}` needs a value for each member"));
    }
    match group.number(GROUP_SIZE) {
        Some(limit @ 1..) if members as u64 > limit => Err((
            Refusal::Full,
            format!("the group has room for {limit} members"),
        )),
        _ => Ok(()),
    }
}
