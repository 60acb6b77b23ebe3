//! The control plane's side of registers, counters and meters, which differ only in their fields.

use netlr_control::schema::Field;
use netlr_control::{Entry, Request, Value};

use crate::request::{self, Result};

/// A fixed number of elements that the control plane addresses by index.
pub(crate) trait Array {
    /// Returns BF Runtime's name for this type of table.
    fn table_type(&self) -> &'static str;

    /// Returns the name of the key field that holds the index.
    fn key_name(&self) -> &'static str;

    fn size(&self) -> u64;

    /// Returns the data fields of an element. `read` and `write` take a position in this list.
    fn fields(&self) -> Vec<Field>;

    fn read(&self, index: u64, field: usize) -> Value;

    fn write(&mut self, index: u64, field: usize, value: u64);

    fn reset(&mut self, index: u64);

    fn reset_all(&mut self) {
        (0..self.size()).for_each(|index| self.reset(index));
    }

    /// Checks a value that the control plane gives for a field, and returns the field's position
    /// and the number to write. Returns `None` if the array has no field of this name.
    fn parse_field(&self, name: &str, value: &Value) -> Option<Result<(usize, u64)>> {
        let fields = self.fields();
        let position = fields.iter().position(|field| field.name == name)?;
        let number = request::number(value, name, request::width(&fields[position].kind));
        Some(number.map(|number| (position, number as u64)))
    }

    /// Returns the name and the value of each field of an element.
    fn data(&self, index: u64) -> Vec<(String, Value)> {
        self.fields()
            .into_iter()
            .enumerate()
            .map(|(at, field)| (field.name, self.read(index, at)))
            .collect()
    }

    fn control(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let key = self.key_name();
        let size = self.size();
        match request {
            Request::Delete(entry) if entry.key.is_empty() => self.reset_all(),
            Request::Delete(entry) => self.reset(request::index(entry, key, size)?),
            Request::Insert(entry) | Request::Modify(entry) => {
                let index = request::index(entry, key, size)?;
                let values = entry.data.iter().map(|(name, value)| {
                    self.parse_field(name, value)
                        .unwrap_or_else(|| request::no_field(name))
                });
                // Every field is checked before any is written, so a refused request changes
                // nothing.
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
