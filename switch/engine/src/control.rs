//! Hands a request to its table, and keeps the tables that name each other's entries consistent.

use netlr_control::{ControlError, Entry, Refusal, Request, pipe_of};
use netlr_p4::ir::{ExternKind, GROUP_ID, MEMBER_ID, Program, Role};

use crate::array::Array;
use crate::externs::{Extern, GROUP_SIZE, MEMBER_STATUS, left_aligned};
use crate::fixed::list;
use crate::request::{Result, invalid};
use crate::{State, Switch, mirror, schema};

impl Switch {
    /// Carries out one request. Only a read has answers.
    pub fn control(&mut self, request: &Request) -> std::result::Result<Vec<Entry>, ControlError> {
        self.carry_out(request)
            .map_err(|(kind, cause)| ControlError {
                table: request.entry().table.clone(),
                kind,
                cause,
            })
    }

    fn carry_out(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let program = &*self.setup.program;
        let state = &mut self.work.state;
        let name = &request.entry().table;
        if let Some(index) = program.tables.iter().position(|table| table.name == *name) {
            state.check_references(program, index, request)?;
            let (tables, mut direct) = state.direct(&program.tables[index]);
            tables[index].control(&program.tables[index], &mut direct, request)
        } else if let Some(index) = program
            .registers
            .iter()
            .position(|register| register.name == *name)
        {
            state.registers[index].control(request)
        } else if let Some(index) = program
            .counters
            .iter()
            .position(|counter| counter.name == *name)
        {
            state.counters[index].control(request)
        } else if let Some(index) = program.externs.iter().position(|other| other.name == *name) {
            self.control_extern(index, request)
        } else if name == mirror::TABLE {
            self.setup.sessions.control(request)
        } else {
            self.setup.multicast.control(request).unwrap_or_else(|| {
                let names: Vec<String> = schema(program)
                    .tables
                    .into_iter()
                    .map(|table| table.name)
                    .collect();
                Err((
                    Refusal::NotFound,
                    format!("the switch has no such table; it has {}", names.join(", ")),
                ))
            })
        }
    }

    fn control_extern(&mut self, index: usize, request: &Request) -> Result<Vec<Entry>> {
        let program = &*self.setup.program;
        let state = &mut self.work.state;
        let kind = &program.externs[index].kind;
        if let ExternKind::Selector { profile, .. } = kind {
            let uses =
                |role| matches!(role, Role::Indirect { selector, .. } if selector == Some(index));
            check_unused(
                request,
                GROUP_ID,
                &state.references(program, uses, GROUP_ID),
            )?;
            list(request.entry(), MEMBER_ID)
                .iter()
                .try_for_each(|member| state.check_member(*profile, *member))?;
        }
        match (&mut state.externs.all[index], kind) {
            (Extern::Meter(meter), _) => meter.control(request),
            (Extern::Parameter(parameter), _) => parameter.control(request),
            (Extern::Selector(groups), _) => groups.control(request, check_group),
            (Extern::PortMetadata(ports), ExternKind::PortMetadata { fields, .. }) => {
                let answers = ports.control(request, |_| Ok(()))?;
                for (word, port) in self.setup.port_metadata.iter_mut().zip(0u16..) {
                    if program.pipelines[pipe_of(port) % program.pipelines.len()].port_metadata
                        == index
                    {
                        let value = |name| ports.entries.get(&port.into())?.number(name);
                        *word = left_aligned(
                            fields
                                .iter()
                                .map(|field| (value(&field.name).unwrap_or_default(), field.bits)),
                        );
                    }
                }
                Ok(answers)
            }
            _ => invalid("it is a digest, and not a table"),
        }
    }
}

impl State {
    /// An entry may name only a member or a group that exists, which then cannot be deleted.
    fn check_references(&self, program: &Program, table: usize, request: &Request) -> Result<()> {
        let entry = request.entry();
        match (program.tables[table].role, request) {
            (Role::Indirect { profile, selector }, Request::Insert(_) | Request::Modify(_)) => {
                if let (Some(group), Some(Extern::Selector(groups))) = (
                    entry.number(GROUP_ID),
                    selector.map(|at| &self.externs.all[at]),
                ) && !groups.entries.contains_key(&group)
                {
                    return Err((
                        Refusal::NotFound,
                        format!("there is no group {group}; insert it first"),
                    ));
                }
                entry
                    .number(MEMBER_ID)
                    .map_or(Ok(()), |member| self.check_member(profile, member))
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
                        members.extend(
                            groups
                                .entries
                                .values()
                                .flat_map(|group| list(group, MEMBER_ID)),
                        );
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

fn check_unused(request: &Request, key: &str, used: &[u64]) -> Result<()> {
    let Request::Delete(entry) = request else {
        return Ok(());
    };
    match used
        .iter()
        .find(|id| entry.key.is_empty() || entry.exact_key(key) == Some(**id))
    {
        Some(id) => invalid(format!("{id} is in use; first delete what names it")),
        None => Ok(()),
    }
}

fn check_group(group: &Entry) -> Result<()> {
    let members = list(group, MEMBER_ID).len();
    if list(group, MEMBER_STATUS).len() != members {
        return invalid(format!("`{MEMBER_STATUS}` needs a value for each member"));
    }
    match group.number(GROUP_SIZE) {
        Some(most @ 1..) if members as u64 > most => Err((
            Refusal::Full,
            format!("the group has room for {most} members"),
        )),
        _ => Ok(()),
    }
}
