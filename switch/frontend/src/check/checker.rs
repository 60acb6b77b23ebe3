//! The checker's state. The other files of this folder add its methods for each construct of P4.

use std::collections::HashMap;
use std::mem;

use super::layout::MAX_MEMORY_BYTES;
use super::place::Place;
use super::types::Type;
use crate::ast::Declaration;
use crate::diagnostic::{Diagnostic, Result, Span, error};
use crate::ir;

const MAX_DEPTH: usize = 256;
const MAX_STEPS: usize = 5_000_000;

#[derive(Default)]
pub(super) struct Checker {
    pub memory_bytes: usize,
    pub tables: Vec<ir::Table>,
    pub registers: Vec<ir::Register>,
    pub counters: Vec<ir::Counter>,
    pub externs: Vec<ir::Extern>,
    /// The source position of each register's declaration.
    pub register_spans: Vec<Span>,
    /// The source position of each access to a register.
    pub access_spans: Vec<Span>,
    pub warnings: Vec<Diagnostic>,
    /// The members of P4's `error` type.
    pub errors: Vec<String>,
    pub match_kinds: Vec<String>,
    /// The control-plane name of the parser or control being lowered.
    pub path: String,
    /// The source position at which each control-plane name was declared.
    pub declared_at: HashMap<String, Span>,
    /// The direct externs of the table whose actions are being lowered.
    pub attached: Vec<ir::Direct>,
    pub parsing: Parsing,
    /// The fields that `port_metadata_unpack` reads.
    pub port_metadata: Option<Vec<ir::Named>>,
    /// This is set only while a deparser is being lowered.
    pub signals: Option<Signals>,
    /// Whether this is a dry run, whose code is thrown away.
    pub dry: bool,
    /// Whether an action or a function is being lowered.
    pub in_routine: bool,
    pub reads_parser_error: bool,
    depth: usize,
    steps: usize,
}

/// The kind of body that a statement is in.
pub(super) enum Context {
    Global,
    Parser,
    Control,
    Action,
    /// A function, with the variable that takes its result.
    Function(Option<Place>),
}

/// The facts about the current parser that a residual checksum needs.
#[derive(Clone, Default)]
pub(super) struct Parsing {
    /// The variables below this offset outlive the parser. The offset is 0 in any other block.
    pub shared_bytes: usize,
    /// The code that subtracts from each residual the bytes parsed after it was deposited.
    pub deposits: Vec<ir::Statement>,
    /// The offset of the latest header that this state extracted.
    pub extracted: Option<usize>,
    /// The offset of the latest header of which this state subtracted a field.
    pub subtracted: Option<usize>,
}

impl Parsing {
    pub fn enter_state(&mut self) {
        self.extracted = None;
        self.subtracted = None;
    }
}

/// The fields of the deparser's intrinsic metadata that the ASIC acts on, whether or not the
/// deparser has that metadata as a parameter.
pub(super) struct Signals {
    pub drop: ir::Field,
    pub mirror: ir::Field,
    /// Egress has neither `resubmit` nor `digest`.
    pub resubmit: Option<ir::Field>,
    pub digest: Option<ir::Field>,
    /// Whether the deparser mirrors, resubmits or makes a digest.
    pub used: bool,
}

/// The number of declarations of each kind at some moment.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    tables: usize,
    registers: usize,
    counters: usize,
    externs: usize,
}

/// Returns the index of the item that has the same name as `item`, which is added if there is none.
pub(super) fn find_or_push<T>(items: &mut Vec<T>, item: T, name: fn(&T) -> &String) -> usize {
    if let Some(index) = items.iter().position(|known| name(known) == name(&item)) {
        return index;
    }
    items.push(item);
    items.len() - 1
}

impl Checker {
    /// Reserves memory for a new variable.
    pub fn allocate(&mut self, ty: &Type, span: Span) -> Result<Place> {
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

    /// Runs `lower` only for its errors, and then undoes its declarations.
    pub fn dry_run(&mut self, lower: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let memory_bytes = self.memory_bytes;
        let reads_parser_error = self.reads_parser_error;
        let parsing = self.parsing.clone();
        let port_metadata = self.port_metadata.clone();
        let counts = self.counts();
        let was_dry = mem::replace(&mut self.dry, true);
        lower(self)?;
        self.dry = was_dry;
        self.memory_bytes = memory_bytes;
        self.reads_parser_error = reads_parser_error;
        self.parsing = parsing;
        self.port_metadata = port_metadata;
        self.tables.truncate(counts.tables);
        self.registers.truncate(counts.registers);
        self.register_spans.truncate(counts.registers);
        self.counters.truncate(counts.counters);
        self.externs.truncate(counts.externs);
        Ok(())
    }

    pub fn counts(&self) -> Counts {
        Counts {
            tables: self.tables.len(),
            registers: self.registers.len(),
            counters: self.counters.len(),
            externs: self.externs.len(),
        }
    }

    /// Returns the control-plane names of everything declared since `counts` was taken.
    pub fn names_since(&mut self, counts: Counts) -> impl Iterator<Item = &mut String> {
        let tables = self.tables[counts.tables..].iter_mut();
        let registers = self.registers[counts.registers..].iter_mut();
        let counters = self.counters[counts.counters..].iter_mut();
        let externs = self.externs[counts.externs..].iter_mut();
        tables
            .map(|it| &mut it.name)
            .chain(registers.map(|it| &mut it.name))
            .chain(counters.map(|it| &mut it.name))
            .chain(externs.map(|it| &mut it.name))
    }

    /// Declares a table, and returns its index.
    pub fn add_table(&mut self, table: ir::Table, span: Span) -> Result<usize> {
        self.claim_name(&table.name, span)?;
        Ok(find_or_push(&mut self.tables, table, |it| &it.name))
    }

    /// Declares an extern, and returns its index.
    pub fn add_extern(&mut self, name: String, kind: ir::ExternKind, span: Span) -> Result<usize> {
        self.claim_name(&name, span)?;
        let instance = ir::Extern { name, kind };
        Ok(find_or_push(&mut self.externs, instance, |it| &it.name))
    }

    /// Runs `lower` one level deeper, within the limits on depth and steps. Inlining multiplies
    /// both, so the parser's limits are not enough.
    pub fn nested<T>(
        &mut self,
        span: Span,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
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

    /// Reserves a control-plane name. The same source position may reserve a name again, because a
    /// control that is applied twice is lowered twice.
    pub fn claim_name(&mut self, name: &str, span: Span) -> Result<()> {
        if *self.declared_at.entry(name.into()).or_insert(span) != span {
            return Err(error(span, format!("something else is named `{name}` too"))
                .help("give each its own name, or its own instance"));
        }
        Ok(())
    }

    pub fn control_plane_name(&self, declaration: &Declaration) -> String {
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
