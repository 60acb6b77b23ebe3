//! The intermediate representation (IR): a checked program, with every name resolved and every call
//! inlined.
//!
//! In the trees, all of a packet's variables live in one array of big-endian words, and a field is
//! a window on eight of its bytes. A finished [`Program`] has flat code in their place.

mod operation;
mod resources;

use std::ops::Range;
use std::sync::Arc;

pub use operation::{Algorithm, Op, mask};
pub use resources::*;

use crate::code::{Call, Code, Slot};

#[derive(Debug)]
pub struct Program {
    /// Pipe `n` runs the pipeline at index `n` modulo the number of pipelines.
    pub pipelines: Vec<Pipeline>,
    pub tables: Vec<Table>,
    pub registers: Vec<Register>,
    pub counters: Vec<Counter>,
    pub externs: Vec<Extern>,
    /// The names of the tables and externs that no packet can reach, which the Tofino compiler
    /// leaves out.
    pub unused: Vec<String>,
    /// Warnings about code that Tofino 1 could not run, each with its file, line and caret.
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub struct Pipeline {
    pub ingress: Code,
    pub egress: Code,
    pub intrinsics: Intrinsics,
    /// The index of the pipeline's port metadata in [`Program::externs`].
    pub port_metadata: usize,
}

/// An ingress or an egress, as trees: a parser, a control and a deparser.
#[derive(Debug)]
pub struct Gress {
    pub parser: Vec<Statement>,
    /// The code that runs once parsing has ended, whether or not it succeeded.
    pub after_parser: Vec<Statement>,
    pub control: Vec<Statement>,
    pub deparser: Vec<Statement>,
    /// Whether the deparser mirrors, resubmits or makes digests, and so must run for a dropped
    /// packet too.
    pub deparser_signals: bool,
    pub memory_bytes: usize,
    pub timestamp: Field,
    pub parser_error: Field,
    pub drop: Field,
}

/// The slots in which ingress leaves its intrinsic metadata for the traffic manager.
#[derive(Debug)]
pub struct Intrinsics {
    pub egress_port: Slot,
    pub groups: [Slot; 2],
    pub bypass_egress: Slot,
    /// The slots of the packet's `rid` and its exclusion ids of levels 1 and 2, or `None` if the
    /// program leaves them 0.
    pub exclusion: Option<[Slot; 3]>,
    /// The slot of the queue's id, or `None` if the program leaves it 0.
    pub queue: Option<Slot>,
}

/// Up to 64 bits within the big-endian word at `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    pub offset: u32,
    pub shift: u32,
    pub mask: u64,
    /// The word's bits that a store leaves as they are.
    pub keep: u64,
    /// Bits that a store sets, to record that the field was assigned.
    pub mark: u64,
}

/// A header in memory: a word that is 1 if the header is valid, followed by the words with its
/// bytes.
#[derive(Clone, Debug)]
pub struct Header {
    pub offset: usize,
    /// The number of the header's bytes in each word.
    pub words: Vec<u32>,
}

/// The size of a word in bytes.
pub const WORD: usize = 8;

#[derive(Clone, Debug)]
pub enum Statement {
    Assign(Field, Expr),
    Copy {
        from: Range<usize>,
        to: usize,
    },
    Clear(Range<usize>),
    Evaluate(Expr),
    If(Expr, Vec<Statement>, Vec<Statement>),
    /// Runs the first body whose condition holds. A list keeps a long `switch` from being a deep
    /// tree.
    Cases(Vec<(Expr, Vec<Statement>)>),
    /// An inlined call. `Return` ends `body`. `after` copies parameters back, and runs after an
    /// `Exit` too.
    Call {
        body: Vec<Statement>,
        after: Vec<Statement>,
    },
    Return,
    Exit,
    /// Runs a parser's states from the first.
    Parse(Vec<State>),
    Extract(Header),
    /// Works like `Extract`, but does not advance the cursor.
    Peek(Header),
    Advance {
        bytes: usize,
    },
    Emit(Header),
    Count {
        counter: usize,
        index: Expr,
        /// The number of the packet's bytes that are not counted.
        adjust: u32,
    },
}

impl Statement {
    /// Builds an `if` with one statement and no `else`.
    pub(crate) fn when(test: Expr, then: Statement) -> Self {
        Statement::If(test, vec![then], Vec::new())
    }
}

#[derive(Clone, Debug)]
pub struct State {
    pub body: Vec<Statement>,
    pub select: Vec<Expr>,
    pub cases: Vec<(Case, Next)>,
}

#[derive(Clone, Debug)]
pub enum Case {
    Patterns(Vec<Pattern>),
    /// A parser value set, by its index in [`Program::tables`].
    ValueSet(usize),
}

#[derive(Clone, Copy, Debug)]
pub enum Next {
    State(usize),
    Accept,
    /// On Tofino this ends parsing, and neither drops the packet nor is an error.
    Reject,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pattern {
    Masked { value: u64, mask: u64 },
    Range { low: u64, high: u64 },
}

impl Pattern {
    pub const ANY: Pattern = Pattern::Masked { value: 0, mask: 0 };

    #[inline]
    pub fn matches(self, key: u64) -> bool {
        match self {
            Pattern::Masked { value, mask } => key & mask == value,
            Pattern::Range { low, high } => (low..=high).contains(&key),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Expr {
    Constant(u64),
    Load(Field),
    /// An operation whose result is truncated to `mask`.
    Binary {
        op: Op,
        mask: u64,
        operands: Box<[Expr; 2]>,
    },
    /// The condition, the value if it holds, and the value if not.
    Choice(Box<[Expr; 3]>),
    /// Runs the statements, and then evaluates the expression.
    After(Vec<Statement>, Box<Expr>),
    /// Applies a table. The value is twice the index of the action that ran, plus 1 on a hit.
    Apply(Arc<TableCall>),
    Execute {
        action: Arc<RegisterAction>,
        index: Box<Expr>,
        /// The index of this call among the register accesses in the source, for warnings.
        site: u32,
    },
    Hash(Algorithm, Vec<Piece>),
    Extern(Call, Vec<Piece>),
    Checksum {
        pieces: Vec<Piece>,
        zeros_as_ones: bool,
    },
    Lookahead {
        bits: u32,
    },
}

/// One part of a bit string, with its width.
#[derive(Clone, Debug)]
pub struct Piece {
    pub value: Expr,
    pub bits: u32,
}

impl Piece {
    pub(crate) fn word(value: Expr) -> Self {
        Self { value, bits: 64 }
    }

    pub(crate) fn total_bits(pieces: &[Piece]) -> u32 {
        pieces.iter().map(|piece| piece.bits).sum()
    }
}

impl Expr {
    /// Builds an operation, and folds constants, so that whatever P4 calls compile-time known is an
    /// [`Expr::Constant`].
    pub(crate) fn binary(op: Op, left: Expr, right: Expr, bits: u32) -> Expr {
        match (left, right) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(op.apply(a, b, mask(bits))),
            operands => Expr::Binary {
                op,
                mask: mask(bits),
                operands: Box::new(operands.into()),
            },
        }
    }

    /// Builds `self op constant`, at a width of `bits`.
    pub(crate) fn with(self, op: Op, constant: u64, bits: u32) -> Expr {
        Expr::binary(op, self, Expr::Constant(constant), bits)
    }

    /// Builds `self && other`, which evaluates `other` only if it must.
    pub(crate) fn and(self, other: Expr) -> Expr {
        Expr::choice(self, other, Expr::Constant(0))
    }

    /// Builds `self || other`, which evaluates `other` only if it must.
    pub(crate) fn or(self, other: Expr) -> Expr {
        Expr::choice(self, Expr::Constant(1), other)
    }

    pub(crate) fn choice(test: Expr, yes: Expr, no: Expr) -> Expr {
        match test {
            Expr::Constant(0) => no,
            Expr::Constant(_) => yes,
            test => Expr::Choice(Box::new([test, yes, no])),
        }
    }
}

/// The code of a table.
#[derive(Debug)]
pub struct TableCall {
    pub table: usize,
    pub keys: Vec<Expr>,
    pub actions: Vec<ActionCode>,
}

/// The fields that receive an action's arguments, and the action's body.
pub type ActionCode = (Vec<Field>, Vec<Statement>);

#[derive(Debug)]
pub struct RegisterAction {
    pub register: usize,
    /// The variables that hold the entry while `body` runs, each with its shift in the entry.
    pub value: Vec<(Field, u32)>,
    pub body: Vec<Statement>,
    pub result: Option<Field>,
}
