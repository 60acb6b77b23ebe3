//! Register arrays, of which each pipe has its own.

use netlr_control::schema::{Field, Type};
use netlr_control::{PIPES, REGISTER_INDEX, Value};
use netlr_p4::ir;

use crate::array::Array;

const PAGE: usize = 256;

pub(crate) struct Register {
    size: u64,
    initial: u64,
    /// How many entries differ from `initial`.
    in_use: u64,
    /// The pages of pipe 0, then those of pipe 1, and so on. A page is allocated when it first
    /// changes, so a short run pays only for the entries that it uses.
    pages: Vec<Option<Box<[u64; PAGE]>>>,
    pages_per_pipe: usize,
    /// An entry's fields, under their control-plane names. The first is in the entry's lowest bits.
    fields: Vec<ir::Named>,
}

impl Register {
    pub fn new(schema: &ir::Register) -> Self {
        let pages_per_pipe = schema.size.div_ceil(PAGE);
        let pages = vec![None; PIPES * pages_per_pipe];
        // A field's name starts with the register's name, without the pipeline's name in front.
        let prefix = schema
            .name
            .split_once('.')
            .map_or(&*schema.name, |(_, rest)| rest);
        let named = |field: &ir::Named| ir::Named {
            name: format!("{prefix}.{}", field.name),
            ..*field
        };
        let fields = schema.fields.iter().map(named).collect();
        Self {
            size: schema.size as u64,
            initial: schema.initial,
            in_use: 0,
            pages,
            pages_per_pipe,
            fields,
        }
    }

    #[inline]
    pub fn get(&self, pipe: usize, index: u64) -> Option<u64> {
        (index < self.size).then(|| self.entry(pipe, index))
    }

    #[inline]
    fn entry(&self, pipe: usize, index: u64) -> u64 {
        let page = &self.pages[pipe * self.pages_per_pipe + index as usize / PAGE];
        page.as_ref()
            .map_or(self.initial, |page| page[index as usize % PAGE])
    }

    /// Writes an entry. `index` must be within the array.
    #[inline]
    pub fn set(&mut self, pipe: usize, index: u64, value: u64) {
        let page = match &mut self.pages[pipe * self.pages_per_pipe + index as usize / PAGE] {
            Some(page) => page,
            None if value == self.initial => return,
            absent => absent.insert(new_page(self.initial)),
        };
        let old = std::mem::replace(&mut page[index as usize % PAGE], value);
        // The count is updated without a branch, because packets write registers.
        self.in_use =
            self.in_use + u64::from(value != self.initial) - u64::from(old != self.initial);
    }

    pub fn in_use(&self) -> u64 {
        self.in_use
    }

    /// Returns a field's shift within an entry, and its mask.
    fn shift_and_mask(&self, field: usize) -> (u32, u64) {
        let shift = self.fields[..field].iter().map(|field| field.bits).sum();
        (shift, ir::mask(self.fields[field].bits))
    }
}

impl Array for Register {
    fn table_type(&self) -> &'static str {
        "Register"
    }

    fn key_name(&self) -> &'static str {
        REGISTER_INDEX
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn fields(&self) -> Vec<Field> {
        let field = |named: &ir::Named| Field {
            in_register: true,
            ..Field::new(&named.name, Type::Bits(named.bits))
        };
        self.fields.iter().map(field).collect()
    }

    fn read(&self, index: u64, field: usize) -> Value {
        let (shift, mask) = self.shift_and_mask(field);
        Value::List(
            (0..PIPES)
                .map(|pipe| self.entry(pipe, index) >> shift & mask)
                .collect(),
        )
    }

    fn write(&mut self, index: u64, field: usize, value: u64) {
        let (shift, mask) = self.shift_and_mask(field);
        for pipe in 0..PIPES {
            let other_fields = self.entry(pipe, index) & !(mask << shift);
            self.set(pipe, index, other_fields | value << shift);
        }
    }

    fn reset(&mut self, index: u64) {
        (0..PIPES).for_each(|pipe| self.set(pipe, index, self.initial));
    }

    fn reset_all(&mut self) {
        self.pages.fill(None);
        self.in_use = 0;
    }
}

#[cold]
fn new_page(initial: u64) -> Box<[u64; PAGE]> {
    Box::new([initial; PAGE])
}
