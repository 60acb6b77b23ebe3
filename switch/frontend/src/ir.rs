//! A checked program, with every name resolved and every call inlined.
//!
//! In the trees, all of a packet's variables live in one array of big-endian words, and a field is
//! a window on eight of its bytes. A finished [`Program`] has flat code in their place.

use std::ops::Range;
use std::sync::Arc;

use crate::code::{Code, Slot};

#[derive(Debug)]
pub struct Program {
    pub ingress: Code,
    pub egress: Code,
    pub intrinsics: Intrinsics,
    pub tables: Vec<Table>,
    pub registers: Vec<Register>,
    pub counters: Vec<Counter>,
    /// The names of those that no packet can reach, which the Tofino compiler leaves out.
    pub unused: Vec<String>,
    /// What the Tofino compiler would refuse, each with its file, line and caret.
    pub warnings: Vec<String>,
}

/// A parser, a control and a deparser.
#[derive(Debug)]
pub struct Gress {
    pub parser: Vec<Statement>,
    pub control: Vec<Statement>,
    pub deparser: Vec<Statement>,
    pub memory_bytes: usize,
    pub timestamp: Field,
    pub parser_error: Field,
    pub drop: Field,
}

/// Where ingress leaves what it tells the traffic manager.
#[derive(Debug)]
pub struct Intrinsics {
    pub egress_port: Slot,
    pub groups: [Slot; 2],
    pub bypass_egress: Slot,
}

/// Up to 64 bits within the big-endian word at `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    pub offset: u32,
    pub shift: u32,
    pub mask: u64,
    /// The word's bits that a store leaves as they are.
    pub keep: u64,
    /// Bits that a store sets, to record that there was one.
    pub mark: u64,
}

/// A word that is 1 if the header is valid, then its bytes.
#[derive(Clone, Debug)]
pub struct Header {
    pub offset: usize,
    /// How many of the bytes each word holds.
    pub words: Vec<u32>,
}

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
    /// `Return` ends `body`. `after` copies parameters back, and runs after an `Exit` too.
    Call {
        body: Vec<Statement>,
        after: Vec<Statement>,
    },
    Return,
    Exit,
    /// Runs a parser's states from the first.
    Parse(Vec<State>),
    Extract(Header),
    Advance {
        bytes: usize,
    },
    Emit(Header),
    Count {
        counter: usize,
        index: Expr,
    },
}

#[derive(Clone, Debug)]
pub struct State {
    pub body: Vec<Statement>,
    pub select: Vec<Expr>,
    pub cases: Vec<(Vec<Pattern>, Next)>,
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
    /// The result is cut to `mask`.
    Binary {
        op: Op,
        mask: u64,
        operands: Box<[Expr; 2]>,
    },
    /// The condition, the value if it holds, and the value if not.
    Choice(Box<[Expr; 3]>),
    After(Vec<Statement>, Box<Expr>),
    /// Twice the index of the action that ran, plus 1 on a hit.
    Apply(Arc<TableCall>),
    Execute {
        action: Arc<RegisterAction>,
        index: Box<Expr>,
    },
    Hash(Algorithm, Vec<Piece>),
    Checksum {
        pieces: Vec<Piece>,
        zeros_as_ones: bool,
    },
    Lookahead {
        bits: u32,
    },
}

/// Part of a bit string.
#[derive(Clone, Debug)]
pub struct Piece {
    pub value: Expr,
    pub bits: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    Identity,
    Crc8,
    Crc16,
    Crc32,
    Crc64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Add,
    Subtract,
    Multiply,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
    AddSaturating,
    SubtractSaturating,
    AddSaturatingSigned,
    SubtractSaturatingSigned,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
}

impl Op {
    #[inline(always)]
    pub fn apply(self, a: u64, b: u64, mask: u64) -> u64 {
        let sign = mask ^ (mask >> 1);
        let signed = |value: u64| i128::from(value ^ sign) - i128::from(sign);
        let clamp = |value: i128| value.clamp(-i128::from(sign), i128::from(sign) - 1) as u64;
        mask & match self {
            Op::Add => a.wrapping_add(b),
            Op::Subtract => a.wrapping_sub(b),
            Op::Multiply => a.wrapping_mul(b),
            Op::And => a & b,
            Op::Or => a | b,
            Op::Xor => a ^ b,
            Op::ShiftLeft => a.unbounded_shl(b.min(64) as u32),
            Op::ShiftRight => a.unbounded_shr(b.min(64) as u32),
            Op::ShiftRightSigned => (signed(a) >> b.min(64)) as u64,
            Op::AddSaturating => a.saturating_add(b).min(mask),
            Op::SubtractSaturating => a.saturating_sub(b),
            Op::AddSaturatingSigned => clamp(signed(a) + signed(b)),
            Op::SubtractSaturatingSigned => clamp(signed(a) - signed(b)),
            Op::Equal => (a == b).into(),
            Op::NotEqual => (a != b).into(),
            Op::Less => (a < b).into(),
            Op::LessEqual => (a <= b).into(),
            Op::Greater => (a > b).into(),
            Op::GreaterEqual => (a >= b).into(),
        }
    }
}

/// The low `bits` bits.
pub fn mask(bits: u32) -> u64 {
    u64::MAX.unbounded_shr(64u32.saturating_sub(bits))
}

impl Expr {
    /// Folds constants, so that whatever P4 calls compile-time known is an [`Expr::Constant`].
    pub(crate) fn binary(op: Op, left: Expr, right: Expr, bits: u32) -> Expr {
        match (left, right) {
            (Expr::Constant(a), Expr::Constant(b)) => Expr::Constant(op.apply(a, b, mask(bits))),
            operands => Expr::Binary { op, mask: mask(bits), operands: Box::new(operands.into()) },
        }
    }

    pub(crate) fn with(self, op: Op, constant: u64, bits: u32) -> Expr {
        Expr::binary(op, self, Expr::Constant(constant), bits)
    }

    pub(crate) fn choice(test: Expr, yes: Expr, no: Expr) -> Expr {
        match test {
            Expr::Constant(0) => no,
            Expr::Constant(_) => yes,
            test => Expr::Choice(Box::new([test, yes, no])),
        }
    }
}

/// A table as the control plane sees it.
#[derive(Debug)]
pub struct Table {
    pub name: String,
    pub keys: Vec<(Named, MatchKind)>,
    pub actions: Vec<Action>,
    pub default: Invocation,
    pub default_is_constant: bool,
    /// From `const entries`, which the control plane cannot change.
    pub entries: Option<Vec<(Vec<Pattern>, Invocation)>>,
    pub size: usize,
}

impl Table {
    pub fn has_priority(&self) -> bool {
        self.keys.iter().any(|(_, kind)| matches!(kind, MatchKind::Ternary | MatchKind::Range))
    }
}

#[derive(Clone, Debug)]
pub struct Named {
    pub name: String,
    pub bits: u32,
}

impl Named {
    /// A key or an argument is one word, or two with the more significant first.
    pub fn words(&self, value: u128) -> impl Iterator<Item = u64> + use<> {
        [(value >> 64) as u64, value as u64].into_iter().skip(usize::from(self.bits <= 64))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MatchKind {
    Exact,
    Ternary,
    Lpm,
    Range,
}

#[derive(Debug)]
pub struct Action {
    pub name: String,
    pub parameters: Vec<Named>,
}

#[derive(Clone, Debug)]
pub struct Invocation {
    pub action: usize,
    pub arguments: Vec<u64>,
}

/// The code of a table.
#[derive(Debug)]
pub struct TableCall {
    pub table: usize,
    pub keys: Vec<Expr>,
    pub actions: Vec<ActionCode>,
}

/// Where an action's arguments go, and its body.
pub type ActionCode = (Vec<Field>, Vec<Statement>);

/// An entry is one word, with its first field in the lowest bits.
#[derive(Debug)]
pub struct Register {
    pub name: String,
    pub size: usize,
    pub fields: Vec<Named>,
    pub initial: u64,
}

/// With what it counts.
#[derive(Debug)]
pub struct Counter {
    pub name: String,
    pub size: usize,
    pub packets: bool,
    pub bytes: bool,
}

#[derive(Debug)]
pub struct RegisterAction {
    pub register: usize,
    /// The variables that hold the entry while `body` runs, each with its shift in the entry.
    pub value: Vec<(Field, u32)>,
    pub body: Vec<Statement>,
    pub result: Option<Field>,
}
