//! The `Write` and `Read` methods. An item that fails does not stop its batch.

use std::vec;

use netlr_control::{ControlError, Entry, Refusal, Request, Value, port};
use tokio_stream::Iter;
use tonic::Status;

use super::Service;
use crate::json::Table;
use crate::proto::{
    self, Attribute, Empty, Entity, Item, ReadRequest, ReadResponse, TableEntry, Target, Update,
    Usage, WriteRequest,
};
use crate::{codec, status};

fn refuse<T>(table: &str, kind: Refusal, cause: &str) -> Result<T, ControlError> {
    Err(ControlError {
        table: table.into(),
        kind,
        cause: cause.into(),
    })
}

fn unsupported<T>(table: &str, what: &str) -> Result<T, ControlError> {
    refuse(
        table,
        Refusal::Unsupported,
        &format!("the software switch does not support {what}"),
    )
}

/// Returns the pipe that an entry targets, or `None` if it targets all pipes.
fn pipe(message: &TableEntry, target: &Target) -> Option<usize> {
    match message.target.as_ref().unwrap_or(target).pipe {
        proto::ALL_PIPES => None,
        pipe => Some(pipe as usize),
    }
}

impl Service {
    /// Checks a request's program and device, and returns its target. A bound client may leave the
    /// program's name out.
    fn check_request(
        &self,
        client: u32,
        program: &str,
        target: Option<Target>,
    ) -> Result<Target, Status> {
        if !(program.is_empty() && self.clients.is_bound(client)) {
            self.check_program(program)?;
        }
        let target = target.unwrap_or_default();
        Self::check_device(target.device).map(|()| target)
    }

    pub(super) fn write(&self, request: WriteRequest) -> Result<Empty, Status> {
        let target = self.check_request(request.client, &request.program, request.target)?;
        if request.atomicity != proto::CONTINUE_ON_ERROR {
            return Err(Status::unimplemented(
                "the software switch has no atomic batches",
            ));
        }
        let update = |Update { kind, entity }: Update| match entity.and_then(|entity| entity.item) {
            Some(Item::Entry(entry)) => self.write_entry(kind, &entry, &target),
            Some(Item::Attribute(attribute)) => self.set_attribute(request.client, &attribute),
            Some(Item::Operation(operation)) => {
                match self.catalogue.table_by_id(operation.table)? {
                    // The software switch keeps no cached copy of a table, so there is nothing to
                    // sync.
                    table if table.supported_operations.contains(&operation.name) => Ok(()),
                    table => {
                        unsupported(&table.name, &format!("the operation `{}`", operation.name))
                    }
                }
            }
            _ => unsupported("", "writing this kind of entity"),
        };
        let results: Vec<_> = request.updates.into_iter().map(update).collect();
        status::of_batch(&results).map(|()| Empty {})
    }

    fn decode(&self, message: &TableEntry) -> Result<(&Table, Entry), ControlError> {
        let table = self.catalogue.table_by_id(message.table)?;
        match message.handle {
            Some(_) => unsupported(&table.name, "handles"),
            None => Ok((table, codec::decode(table, message)?)),
        }
    }

    fn write_entry(
        &self,
        kind: i32,
        message: &TableEntry,
        target: &Target,
    ) -> Result<(), ControlError> {
        let (Table { name, .. }, entry) = self.decode(message)?;
        let execute = |request: Request| (self.device)(&request).map(drop);
        match (kind, message.is_default, entry.key.is_empty()) {
            _ if pipe(message, target).is_some() && !name.starts_with('$') => {
                unsupported(name, "a write to one pipe; give the pipe as 0xffff")
            }
            (_, true, false) => refuse(name, Refusal::Invalid, "a default entry has no key"),
            (proto::DELETE, true, _) => execute(Request::ResetDefault(entry)),
            (proto::DELETE, false, _) => execute(Request::Delete(entry)),
            (_, false, true) => refuse(
                name,
                Refusal::Invalid,
                "an entry needs a key, unless it is the default",
            ),
            (proto::MODIFY, ..) => execute(Request::Modify(entry)),
            (proto::INSERT, false, _) => execute(Request::Insert(entry)),
            (proto::INSERT_OR_MODIFY, false, _) => match execute(Request::Insert(entry.clone())) {
                Err(error) if error.kind == Refusal::Exists => execute(Request::Modify(entry)),
                result => result,
            },
            _ => unsupported(name, "this type of update"),
        }
    }

    fn set_attribute(&self, client: u32, attribute: &Attribute) -> Result<(), ControlError> {
        let name = &self.catalogue.table_by_id(attribute.table)?.name;
        match attribute
            .notify_of_ports
            .as_ref()
            .filter(|_| name == port::TABLE)
        {
            Some(notify) if self.clients.watch_ports(client, notify.enable) => Ok(()),
            Some(_) => refuse(
                name,
                Refusal::Invalid,
                "subscribe to port notifications first",
            ),
            None => unsupported(name, "this attribute"),
        }
    }

    /// Answers as a driver does: one message with all that was found, and then an error if anything
    /// was refused.
    pub(super) fn read(
        &self,
        request: ReadRequest,
    ) -> Result<Iter<vec::IntoIter<Result<ReadResponse, Status>>>, Status> {
        let target = self.check_request(request.client, &request.program, request.target)?;
        let mut entities = Vec::new();
        let read = |entity: Entity| {
            match entity.item {
                Some(Item::Entry(entry)) => entities.extend(self.read_entry(&entry, &target)?),
                Some(Item::Usage(Usage { table, .. })) => {
                    let name = &self.catalogue.table_by_id(table)?.name;
                    let all = (self.device)(&Request::Read(Entry::new(name)))?;
                    let entries = all.len() as u32;
                    entities.push(Item::Usage(Usage { table, entries }).into());
                }
                _ => return unsupported("", "reading this kind of entity"),
            }
            Ok(())
        };
        let results: Vec<_> = request.entities.into_iter().map(read).collect();
        let mut responses = vec![Ok(ReadResponse { entities })];
        if let Err(refusal) = status::of_batch(&results) {
            responses.push(Err(refusal));
        }
        Ok(tokio_stream::iter(responses))
    }

    fn read_entry(
        &self,
        message: &TableEntry,
        target: &Target,
    ) -> Result<Vec<Entity>, ControlError> {
        let (table, entry) = self.decode(message)?;
        let entry = Entry {
            key: entry.key,
            ..Entry::new(entry.table)
        };
        let is_default = message.is_default;
        let flags = || message.flags.iter().chain(&message.old_flags);
        if table.is_directory() && flags().any(|flags| flags.from_hardware) {
            return refuse(
                &table.name,
                Refusal::Unsupported,
                "as in a driver, this table cannot be read with `from_hw`",
            );
        }
        let key_only = flags().any(|flags| flags.key_only);
        let asked: Vec<u32> = message
            .data
            .iter()
            .flat_map(|data| &data.fields)
            .map(|field| field.id)
            .collect();
        let encode = |mut found: Entry| {
            for (name, value) in &mut found.data {
                if let (Some(pipe), Value::List(pipes)) = (pipe(message, target), value)
                    && table
                        .common_fields()
                        .any(|field| field.name == *name && field.in_register())
                {
                    *pipes = pipes.get(pipe).copied().into_iter().collect();
                }
            }
            let mut answer = TableEntry {
                is_default,
                ..codec::encode(table, &found)?
            };
            if key_only {
                answer.data = None;
            }
            if let Some(data) = &mut answer.data
                && !asked.is_empty()
            {
                data.fields.retain(|field| asked.contains(&field.id));
            }
            Ok(Item::Entry(answer).into())
        };
        let request = if is_default {
            Request::ReadDefault(entry)
        } else {
            Request::Read(entry)
        };
        (self.device)(&request)?.into_iter().map(encode).collect()
    }
}
