//! Register arrays, of which each pipe has its own.

use netlr_control::{Entry, PIPES, REGISTER_INDEX, Request};
use netlr_p4::ir::{self, Register};

use crate::{fitting, sole_key};

pub(crate) struct Registers(Vec<Array>);

struct Array {
    size: usize,
    initial: u64,
    /// How many entries differ from `initial`.
    in_use: u64,
    /// Empty until first used, since most testbeds use one pipe.
    pipes: [Vec<u64>; PIPES],
}

impl Registers {
    pub fn new(registers: &[Register]) -> Self {
        let array = |register: &Register| Array {
            size: register.size,
            initial: register.initial,
            in_use: 0,
            pipes: Default::default(),
        };
        Self(registers.iter().map(array).collect())
    }

    #[inline]
    pub fn entry(&mut self, register: usize, pipe: usize, index: u64) -> Option<&mut u64> {
        let array = &mut self.0[register];
        let entries = &mut array.pipes[pipe];
        if entries.is_empty() {
            *entries = vec![array.initial; array.size];
        }
        entries.get_mut(usize::try_from(index).ok()?)
    }

    pub fn set(&mut self, register: usize, pipe: usize, index: u64, value: u64) {
        let Some(entry) = self.entry(register, pipe, index) else { return };
        let old = std::mem::replace(entry, value);
        let array = &mut self.0[register];
        array.in_use = array.in_use + u64::from(value != array.initial) - u64::from(old != array.initial);
    }

    pub fn in_use(&self, register: usize) -> u64 {
        self.0[register].in_use
    }

    pub fn control(
        &mut self,
        register: usize,
        schema: &Register,
        request: &Request,
    ) -> Result<Option<Entry>, String> {
        let index = |entry: &Entry| match sole_key(entry, REGISTER_INDEX)? {
            index if index < schema.size as u64 => Ok(index),
            index => Err(format!("the index {index} is past its {} entries", schema.size)),
        };
        // A field's name has the register's, without the pipeline's.
        let prefix = schema.name.split_once('.').map_or(&*schema.name, |(_, rest)| rest);
        let fields = schema.fields.iter().scan(0, |next, field| {
            *next += field.bits;
            Some((format!("{prefix}.{}", field.name), field, *next - field.bits))
        });
        match request {
            Request::Delete(entry) if entry.key.is_empty() => {
                self.0[register].pipes = Default::default();
                self.0[register].in_use = 0;
            }
            Request::Delete(entry) => self.update(register, index(entry)?, u64::MAX, schema.initial),
            Request::Insert(entry) | Request::Modify(entry) => {
                let (fields, mut mask, mut bits) = (fields.collect::<Vec<_>>(), 0, 0);
                for (name, values) in &entry.data {
                    let (Some((_, field, shift)), [value]) =
                        (fields.iter().find(|known| known.0 == *name), &values[..])
                    else {
                        return Err(format!("it has no field `{name}` that takes one value"));
                    };
                    mask |= ir::mask(field.bits) << shift;
                    bits |= fitting(*value, field)? << shift;
                }
                self.update(register, index(entry)?, mask, bits);
            }
            Request::Read(entry) => {
                let (array, index) = (&self.0[register], index(entry)? as usize);
                let words = array
                    .pipes
                    .each_ref()
                    .map(|entries| entries.get(index).copied().unwrap_or(array.initial));
                let read = |entry: Entry, (name, field, shift): (String, &ir::Named, u32)| {
                    entry.list(&name, words.map(|word| word >> shift & ir::mask(field.bits)))
                };
                return Ok(Some(fields.fold(entry.clone(), read)));
            }
        }
        Ok(None)
    }

    fn update(&mut self, register: usize, index: u64, mask: u64, bits: u64) {
        for pipe in 0..PIPES {
            if let Some(&mut entry) = self.entry(register, pipe, index) {
                self.set(register, pipe, index, entry & !mask | bits);
            }
        }
    }
}
