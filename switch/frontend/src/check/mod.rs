//! Type checking, and lowering to the IR.
//!
//! A call is lowered by checking its callee's body in place. So that what nobody calls is checked
//! too, each declaration is also lowered once where it stands, and that code is thrown away.

mod arguments;
mod builtin;
mod call;
mod checksum;
mod counter;
mod declaration;
mod deparser;
mod expression;
mod externs;
mod hash;
mod indirect;
mod layout;
mod operator;
mod packet;
mod parser;
mod pipeline;
mod place;
mod register;
mod scope;
mod stack;
mod statement;
mod table;
mod types;
mod value;
mod wide;

pub(crate) use operator::fold_integers;

use std::collections::HashMap;
use std::mem;

use crate::ast::Declaration;
use crate::diagnostic::{Diagnostic, Result, Span, error};
use crate::ir;
use place::Place;
use types::Type;

const MAX_DEPTH: usize = 256;
const MAX_STEPS: usize = 5_000_000;
const MAX_MEMORY_BYTES: usize = 1 << 20;

/// With its warnings.
pub(crate) fn program(declarations: &[Declaration]) -> Result<(ir::Program, Vec<Diagnostic>)> {
    Checker::default().program(declarations)
}

#[derive(Default)]
struct Checker {
    memory_bytes: usize,
    tables: Vec<ir::Table>,
    registers: Vec<ir::Register>,
    counters: Vec<ir::Counter>,
    externs: Vec<ir::Extern>,
    /// Where each register is declared, and where one is touched.
    register_spans: Vec<Span>,
    access_spans: Vec<Span>,
    warnings: Vec<Diagnostic>,
    errors: Vec<String>,
    match_kinds: Vec<String>,
    /// The control-plane name of the parser or control being lowered.
    path: String,
    /// Where each control-plane name was declared.
    declared_at: HashMap<String, Span>,
    /// The direct externs of the table whose actions are being lowered.
    attached: Vec<ir::Direct>,
    parsing: checksum::Parsing,
    /// The fields that `port_metadata_unpack` reads.
    port_metadata: Option<Vec<ir::Named>>,
    /// Only while a deparser is lowered.
    signals: Option<deparser::Signals>,
    /// The code is thrown away.
    dry: bool,
    in_routine: bool,
    reads_parser_error: bool,
    depth: usize,
    steps: usize,
}

/// What kind of body a statement is in.
enum Context {
    Global,
    Parser,
    Control,
    Action,
    /// With the variable that takes its result.
    Function(Option<Place>),
}

impl Checker {
    fn allocate(&mut self, ty: &Type, span: Span) -> Result<Place> {
        let bytes = ty
            .bytes()
            .ok_or_else(|| error(span, format!("a variable cannot have the type {ty}")))?;
        let place = Place::variable(self.memory_bytes, ty.clone());
        self.memory_bytes += bytes;
        if self.memory_bytes > MAX_MEMORY_BYTES {
            return Err(error(span, "the program's variables take more than 1 MiB"));
        }
        Ok(place)
    }

    /// Runs `lower` for its errors alone.
    fn dry_run(&mut self, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let memory_bytes = self.memory_bytes;
        let reads_parser_error = self.reads_parser_error;
        let [tables, registers, counters, externs] = self.counts();
        let outer = (
            mem::replace(&mut self.dry, true),
            self.parsing.clone(),
            self.port_metadata.clone(),
        );
        lower(self)?;
        (self.dry, self.parsing, self.port_metadata) = outer;
        self.memory_bytes = memory_bytes;
        self.tables.truncate(tables);
        self.registers.truncate(registers);
        self.register_spans.truncate(registers);
        self.counters.truncate(counters);
        self.externs.truncate(externs);
        self.reads_parser_error = reads_parser_error;
        Ok(())
    }

    fn counts(&self) -> [usize; 4] {
        [
            self.tables.len(),
            self.registers.len(),
            self.counters.len(),
            self.externs.len(),
        ]
    }

    /// The control-plane names of what was declared since there were `counts` of each kind.
    fn names(&mut self, counts: [usize; 4]) -> impl Iterator<Item = &mut String> {
        let names = self.tables[counts[0]..]
            .iter_mut()
            .map(|table| &mut table.name);
        let names = names.chain(
            self.registers[counts[1]..]
                .iter_mut()
                .map(|register| &mut register.name),
        );
        let names = names.chain(
            self.counters[counts[2]..]
                .iter_mut()
                .map(|counter| &mut counter.name),
        );
        names.chain(
            self.externs[counts[3]..]
                .iter_mut()
                .map(|other| &mut other.name),
        )
    }

    /// Its place among the tables.
    fn add_table(&mut self, table: ir::Table, span: Span) -> Result<usize> {
        self.claim_name(&table.name, span)?;
        Ok(self
            .tables
            .iter()
            .position(|known| known.name == table.name)
            .unwrap_or_else(|| {
                self.tables.push(table);
                self.tables.len() - 1
            }))
    }

    /// Its place among the externs.
    fn add_extern(&mut self, name: String, kind: ir::ExternKind, span: Span) -> Result<usize> {
        self.claim_name(&name, span)?;
        Ok(self
            .externs
            .iter()
            .position(|known| known.name == name)
            .unwrap_or_else(|| {
                self.externs.push(ir::Extern { name, kind });
                self.externs.len() - 1
            }))
    }

    /// Inlining multiplies both depth and size, so the parser's limits are not enough.
    fn nested<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.steps += 1;
        if self.depth >= MAX_DEPTH || self.steps > MAX_STEPS {
            return Err(error(
                span,
                "the program is too deep or too large once its calls are inlined",
            ));
        }
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }

    /// A control that is applied twice is lowered twice, and so declares its names twice in one place.
    fn claim_name(&mut self, name: &str, span: Span) -> Result<()> {
        if *self.declared_at.entry(name.into()).or_insert(span) != span {
            return Err(error(span, format!("something else is named `{name}` too"))
                .help("give each its own name, or its own instance"));
        }
        Ok(())
    }

    fn control_plane_name(&self, declaration: &Declaration) -> String {
        let name = declaration
            .annotations
            .name
            .as_deref()
            .unwrap_or(&declaration.name.text);
        match name.strip_prefix('.') {
            Some(absolute) => absolute.to_owned(),
            None if self.path.is_empty() => name.to_owned(),
            None => format!("{}.{name}", self.path),
        }
    }
}
