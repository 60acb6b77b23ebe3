//! Records what happens to one packet, as lines of text.

use std::fmt;

use netlr_p4::code::{Call, DropCause};
use netlr_p4::ir::{self, Invocation, Named, Program};

use crate::table::join;

/// Receives the events of a packet's run. The engine is compiled once for each observer, so one
/// that does nothing costs nothing.
pub(crate) trait Observer {
    fn looked_up(
        &mut self,
        _table: u32,
        _keys: impl Iterator<Item = u64>,
        _found: &Invocation,
        _hit: bool,
    ) {
    }

    fn loaded(&mut self, _register: u32, _index: u64, _entry: Option<u64>) {}

    fn stored(&mut self, _register: u32, _entry: u64) {}

    fn called(&mut self, _call: Call, _result: u64) {}

    fn note(&mut self, _line: fmt::Arguments<'_>) {}

    fn dropped(&mut self, cause: DropCause) {
        let cause = match cause {
            DropCause::Program => "the program set `drop_ctl`",
            DropCause::ParserError => {
                "the parser failed, and the program does not read `parser_err`"
            }
            DropCause::BadIndex => "an index is past the end of its array",
        };
        self.note(format_args!("drop: {cause}"));
    }
}

impl Observer for () {}

pub(crate) struct Trace<'a> {
    program: &'a Program,
    lines: &'a mut Vec<String>,
    /// For each register, the index of the line of its latest access, and the offset in that line
    /// at which the new value starts.
    accesses: Vec<(usize, usize)>,
}

impl<'a> Trace<'a> {
    pub fn new(program: &'a Program, lines: &'a mut Vec<String>) -> Self {
        Self {
            program,
            lines,
            accesses: vec![(0, 0); program.registers.len()],
        }
    }
}

impl Observer for Trace<'_> {
    fn looked_up(
        &mut self,
        table: u32,
        keys: impl Iterator<Item = u64>,
        found: &Invocation,
        hit: bool,
    ) {
        let table = &self.program.tables[table as usize];
        let action = &table.actions[found.action];
        let keys = values(table.keys.iter().map(|(key, _)| key), keys);
        let arguments = values(action.parameters.iter(), found.arguments.iter().copied());
        let outcome = if hit { "hit" } else { "miss" };
        let action = match &*action.name {
            "" if arguments.is_empty() => String::new(),
            "" => format!(", {arguments}"),
            name => format!(", {name}({arguments})"),
        };
        self.lines
            .push(format!("table {}({keys}): {outcome}{action}", table.name));
    }

    fn loaded(&mut self, register: u32, index: u64, entry: Option<u64>) {
        let schema = &self.program.registers[register as usize];
        let start = format!("register {}[{index}]", schema.name);
        let Some(old) = entry.map(|entry| register_entry(schema, entry)) else {
            return self
                .lines
                .push(format!("{start}: past its {} entries", schema.size));
        };
        let line = format!("{start}: {old} -> {old}");
        self.accesses[register as usize] = (self.lines.len(), line.len() - old.len());
        self.lines.push(line);
    }

    fn stored(&mut self, register: u32, entry: u64) {
        let (line, start) = self.accesses[register as usize];
        let new = register_entry(&self.program.registers[register as usize], entry);
        self.lines[line].replace_range(start.., &new);
    }

    fn called(&mut self, call: Call, result: u64) {
        let name = |index: u32| &self.program.externs[index as usize].name;
        match call {
            Call::Meter(meter) => self
                .lines
                .push(format!("meter {}: colour {result}", name(meter))),
            Call::Digest(digest) => self.lines.push(format!("digest {}", name(digest))),
            _ => {}
        }
    }

    fn note(&mut self, line: fmt::Arguments<'_>) {
        self.lines.push(line.to_string());
    }
}

/// Formats a number. Large ones are mostly addresses and masks, which read better in hexadecimal.
fn number(value: u128) -> String {
    if value >> 16 == 0 {
        value.to_string()
    } else {
        format!("{value:#x}")
    }
}

fn values<'a>(
    fields: impl Iterator<Item = &'a Named>,
    mut words: impl Iterator<Item = u64>,
) -> String {
    let values = fields.map(|field| format!("{}={}", field.name, number(join(field, &mut words))));
    values.collect::<Vec<_>>().join(", ")
}

fn register_entry(register: &ir::Register, entry: u64) -> String {
    let words = register.fields.iter().scan(entry, |rest, field| {
        let value = *rest & ir::mask(field.bits);
        *rest = rest.unbounded_shr(field.bits);
        Some(value)
    });
    match register.fields.len() {
        1 => number(entry.into()),
        _ => format!("{{{}}}", values(register.fields.iter(), words)),
    }
}
