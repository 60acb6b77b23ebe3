//! Register arrays, of which each pipe has its own.

use netlr_control::{Entry, PIPES, REGISTER_INDEX, Request};
use netlr_p4::ir;

use crate::{fitting, sole_key};

const PAGE: usize = 256;

pub(crate) struct Register {
    size: u64,
    initial: u64,
    /// How many entries differ from `initial`.
    in_use: u64,
    /// One pipe's pages after another's. A page is made when it first changes, so a short run pays
    /// only for the entries that it uses.
    pages: Vec<Option<Box<[u64; PAGE]>>>,
    pages_per_pipe: usize,
}

impl Register {
    pub fn new(schema: &ir::Register) -> Self {
        let pages_per_pipe = schema.size.div_ceil(PAGE);
        let pages = vec![None; PIPES * pages_per_pipe];
        Self { size: schema.size as u64, initial: schema.initial, in_use: 0, pages, pages_per_pipe }
    }

    #[inline]
    pub fn get(&self, pipe: usize, index: u64) -> Option<u64> {
        (index < self.size).then(|| self.entry(pipe, index))
    }

    #[inline]
    fn entry(&self, pipe: usize, index: u64) -> u64 {
        let page = &self.pages[pipe * self.pages_per_pipe + index as usize / PAGE];
        page.as_ref().map_or(self.initial, |page| page[index as usize % PAGE])
    }

    /// `index` must be within the array.
    #[inline]
    pub fn set(&mut self, pipe: usize, index: u64, value: u64) {
        let page = match &mut self.pages[pipe * self.pages_per_pipe + index as usize / PAGE] {
            Some(page) => page,
            None if value == self.initial => return,
            absent => absent.insert(new_page(self.initial)),
        };
        let old = std::mem::replace(&mut page[index as usize % PAGE], value);
        self.in_use = self.in_use + u64::from(value != self.initial) - u64::from(old != self.initial);
    }

    pub fn in_use(&self) -> u64 {
        self.in_use
    }

    pub fn control(&mut self, schema: &ir::Register, request: &Request) -> Result<Option<Entry>, String> {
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
            Request::Delete(entry) if entry.key.is_empty() => *self = Self::new(schema),
            Request::Delete(entry) => self.update(index(entry)?, u64::MAX, schema.initial),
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
                self.update(index(entry)?, mask, bits);
            }
            Request::Read(entry) => {
                let index = index(entry)?;
                let words: [u64; PIPES] = std::array::from_fn(|pipe| self.entry(pipe, index));
                let read = |entry: Entry, (name, field, shift): (String, &ir::Named, u32)| {
                    entry.list(&name, words.map(|word| word >> shift & ir::mask(field.bits)))
                };
                return Ok(Some(fields.fold(entry.clone(), read)));
            }
        }
        Ok(None)
    }

    fn update(&mut self, index: u64, mask: u64, bits: u64) {
        for pipe in 0..PIPES {
            self.set(pipe, index, self.entry(pipe, index) & !mask | bits);
        }
    }
}

#[cold]
fn new_page(initial: u64) -> Box<[u64; PAGE]> {
    Box::new([initial; PAGE])
}
