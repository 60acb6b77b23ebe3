//! The tables and externs of a program, which outlive a packet, as the control plane sees them.

use super::Pattern;

pub const MEMBER_ID: &str = "$ACTION_MEMBER_ID";
pub const GROUP_ID: &str = "$SELECTOR_GROUP_ID";

#[derive(Debug, Default)]
pub struct Table {
    pub name: String,
    pub role: Role,
    pub keys: Vec<(Named, MatchKind)>,
    pub actions: Vec<Action>,
    pub default: Invocation,
    pub default_is_constant: bool,
    /// The table's `const entries`, which the control plane cannot change.
    pub entries: Option<Vec<(Vec<Pattern>, Invocation)>>,
    pub size: usize,
    /// The direct counters, registers and meters. Each has an element for each entry, and a last
    /// one for the default action. If there are any, an entry's last argument is its index in them.
    pub direct: Vec<Direct>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Role {
    #[default]
    Match,
    /// A table whose entries name a member of an action profile, or a group of a selector.
    Indirect {
        profile: usize,
        selector: Option<usize>,
    },
    /// An action profile, whose key is a member's id.
    Profile,
    ValueSet,
}

/// An index into the program's counters, registers or externs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direct {
    Counter(usize),
    Register(usize),
    Meter(usize),
}

impl Table {
    pub fn has_priority(&self) -> bool {
        self.role != Role::ValueSet
            && self
                .keys
                .iter()
                .any(|(_, kind)| matches!(kind, MatchKind::Ternary | MatchKind::Range))
    }
}

/// A field's name and its width.
#[derive(Clone, Debug, PartialEq)]
pub struct Named {
    pub name: String,
    pub bits: u32,
}

impl Named {
    /// Splits the value of a key or an argument into one word, or into two with the more
    /// significant first.
    pub fn words(&self, value: u128) -> impl Iterator<Item = u64> + use<> {
        let unused_words = if self.bits <= 64 { 1 } else { 0 };
        [(value >> 64) as u64, value as u64]
            .into_iter()
            .skip(unused_words)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MatchKind {
    Exact,
    Ternary,
    Lpm,
    Range,
}

#[derive(Clone, Debug, Default)]
pub struct Action {
    /// The name is empty if this stands in for the action of an entry that has none of its own.
    pub name: String,
    pub parameters: Vec<Named>,
    pub default_only: bool,
}

/// A call of an action: its index in [`Table::actions`], and the words of its arguments.
#[derive(Clone, Debug, Default)]
pub struct Invocation {
    pub action: usize,
    pub arguments: Vec<u64>,
}

/// A register array. An entry is one word, with its first field in the lowest bits.
#[derive(Debug)]
pub struct Register {
    pub name: String,
    pub size: usize,
    pub fields: Vec<Named>,
    pub initial: u64,
}

/// A counter array, which counts packets, bytes or both.
#[derive(Debug)]
pub struct Counter {
    pub name: String,
    pub size: usize,
    pub packets: bool,
    pub bytes: bool,
}

/// A named extern of one of the less common kinds.
#[derive(Debug)]
pub struct Extern {
    pub name: String,
    pub kind: ExternKind,
}

#[derive(Debug)]
pub enum ExternKind {
    Meter(Meter),
    Parameter {
        bits: u32,
        initial: u64,
    },
    Selector {
        profile: usize,
        groups: u64,
    },
    Digest(Vec<Named>),
    /// The metadata of each port, which has 64 bits. The first field is in the highest bits.
    PortMetadata {
        key: String,
        fields: Vec<Named>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Meter {
    pub size: usize,
    /// Whether the meter counts bytes rather than packets.
    pub bytes: bool,
    /// The values that the meter returns for green, yellow and red.
    pub colours: [u8; 3],
}
