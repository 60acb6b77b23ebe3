//! The control plane's side of registers, counters and meters, which differ only in their fields.

use netlr_control::schema::Field;
use netlr_control::{Entry, Request, Value};

use crate::request::{self, Result};

pub(crate) trait Array {
    /// BF Runtime's words for such a table, and for its key.
    fn names(&self) -> (&'static str, &'static str);

    fn size(&self) -> u64;

    /// Each with its width.
    fn fields(&self) -> Vec<(Field, u32)>;

    fn read(&self, index: u64, field: usize) -> Value;

    fn write(&mut self, index: u64, field: usize, value: u64);

    fn reset(&mut self, index: u64);

    fn reset_all(&mut self) {
        (0..self.size()).for_each(|index| self.reset(index));
    }

    /// The place and the value of a field that the control plane gives, if the array has that field.
    fn accept(&self, name: &str, value: &Value) -> Option<Result<(usize, u64)>> {
        let (at, (_, bits)) = self
            .fields()
            .into_iter()
            .enumerate()
            .find(|(_, (field, _))| field.name == name)?;
        Some(request::number(value, name, bits).map(|value| (at, value as u64)))
    }

    fn data(&self, index: u64) -> Vec<(String, Value)> {
        self.fields()
            .into_iter()
            .enumerate()
            .map(|(at, (field, _))| (field.name, self.read(index, at)))
            .collect()
    }

    fn control(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let key = self.names().1;
        let size = self.size();
        match request {
            Request::Delete(entry) if entry.key.is_empty() => self.reset_all(),
            Request::Delete(entry) => self.reset(request::index(entry, key, size)?),
            Request::Insert(entry) | Request::Modify(entry) => {
                let index = request::index(entry, key, size)?;
                let values = entry.data.iter().map(|(name, value)| {
                    self.accept(name, value)
                        .unwrap_or_else(|| request::no_field(name))
                });
                for (field, value) in values.collect::<Result<Vec<_>>>()? {
                    self.write(index, field, value);
                }
            }
            Request::Read(entry) => {
                let read = |index| Entry {
                    data: self.data(index),
                    ..Entry::new(&entry.table).exact(key, index)
                };
                return Ok(request::indices(entry, key, size)?.map(read).collect());
            }
            Request::ReadDefault(_) | Request::ResetDefault(_) => return request::no_default(),
        }
        Ok(Vec::new())
    }
}
