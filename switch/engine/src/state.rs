//! The tables and externs that a program's code works on, which outlive a packet.

use netlr_p4::ir::{self, Direct, Program};

use crate::array::Array;
use crate::counter::Counter;
use crate::externs::{Extern, Externs};
use crate::register::Register;
use crate::table::Table;

/// Each list is in the order of the same list in the [`Program`].
pub(crate) struct State {
    pub tables: Vec<Table>,
    pub registers: Vec<Register>,
    pub counters: Vec<Counter>,
    pub externs: Externs,
}

impl State {
    pub fn new(program: &Program) -> Self {
        Self {
            tables: program.tables.iter().map(Table::new).collect(),
            registers: program.registers.iter().map(Register::new).collect(),
            counters: program.counters.iter().map(Counter::new).collect(),
            externs: Externs::new(program),
        }
    }

    /// Borrows all the match tables together with the direct arrays of `table`. A direct array is a
    /// counter, meter or register with an element for each of a table's entries.
    pub fn tables_and_direct_arrays(
        &mut self,
        table: &ir::Table,
    ) -> (&mut [Table], Vec<&mut dyn Array>) {
        let is_attached = |array| table.direct.contains(&array);
        let mut arrays: Vec<&mut dyn Array> = Vec::new();
        for (at, counter) in self.counters.iter_mut().enumerate() {
            if is_attached(Direct::Counter(at)) {
                arrays.push(counter);
            }
        }
        for (at, instance) in self.externs.all.iter_mut().enumerate() {
            if let Extern::Meter(meter) = instance
                && is_attached(Direct::Meter(at))
            {
                arrays.push(meter);
            }
        }
        for (at, register) in self.registers.iter_mut().enumerate() {
            if is_attached(Direct::Register(at)) {
                arrays.push(register);
            }
        }
        (&mut self.tables, arrays)
    }
}
