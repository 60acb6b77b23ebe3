//! The control plane's side of registers and counters, which differ only in their fields.

use netlr_control::schema::Field;
use netlr_control::{Entry, Request, Value};

use crate::request::{self, Result};

pub(crate) trait Array {
    /// BF Runtime's words for such a table, and for its key.
    const KIND: &str;
    const INDEX: &str;

    fn size(&self) -> u64;

    /// Each with its width.
    fn fields(&self) -> Vec<(Field, u32)>;

    fn read(&self, index: u64, field: usize) -> Value;

    fn write(&mut self, index: u64, field: usize, value: u64);

    fn reset(&mut self, index: u64);

    fn reset_all(&mut self) {
        (0..self.size()).for_each(|index| self.reset(index));
    }

    fn control(&mut self, request: &Request) -> Result<Vec<Entry>> {
        let fields = self.fields();
        match request {
            Request::Delete(entry) if entry.key.is_empty() => self.reset_all(),
            Request::Delete(entry) => self.reset(request::index(entry, Self::INDEX, self.size())?),
            Request::Insert(entry) | Request::Modify(entry) => {
                let index = request::index(entry, Self::INDEX, self.size())?;
                let value = |(name, value): &(String, Value)| {
                    let Some(at) = fields.iter().position(|(field, _)| field.name == *name) else {
                        return request::no_field(name);
                    };
                    Ok((at, request::number(value, name, fields[at].1)? as u64))
                };
                for (field, value) in entry.data.iter().map(value).collect::<Result<Vec<_>>>()? {
                    self.write(index, field, value);
                }
            }
            Request::Read(entry) => {
                let read = |index| {
                    let data = fields.iter().enumerate();
                    let data = data.map(|(at, (field, _))| (field.name.clone(), self.read(index, at)));
                    Entry { data: data.collect(), ..Entry::new(&entry.table).exact(Self::INDEX, index) }
                };
                return Ok(request::indices(entry, Self::INDEX, self.size())?.map(read).collect());
            }
            Request::ReadDefault(_) | Request::ResetDefault(_) => return request::no_default(),
        }
        Ok(Vec::new())
    }
}
