//! What outlives a packet, as the control plane sees it.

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
    /// From `const entries`, which the control plane cannot change.
    pub entries: Option<Vec<(Vec<Pattern>, Invocation)>>,
    pub size: usize,
    /// Arrays with an element for each entry, and a last one for the default. If there are any, an
    /// entry's last argument is its index in them.
    pub direct: Vec<Direct>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Role {
    #[default]
    Match,
    /// Its entries name a member of a profile, or a group of a selector.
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

#[derive(Clone, Debug, PartialEq)]
pub struct Named {
    pub name: String,
    pub bits: u32,
}

impl Named {
    /// A key or an argument is one word, or two with the more significant first.
    pub fn words(&self, value: u128) -> impl Iterator<Item = u64> + use<> {
        [(value >> 64) as u64, value as u64]
            .into_iter()
            .skip(usize::from(self.bits <= 64))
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
    /// Empty if it stands for an entry that has no action of its own.
    pub name: String,
    pub parameters: Vec<Named>,
    pub default_only: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Invocation {
    pub action: usize,
    pub arguments: Vec<u64>,
}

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

/// One of the rarer things that have a name.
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
    /// The first field has the highest of its 64 bits.
    PortMetadata {
        key: String,
        fields: Vec<Named>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Meter {
    pub size: usize,
    /// It counts bytes, and not packets.
    pub bytes: bool,
    /// What it returns for green, yellow and red.
    pub colours: [u8; 3],
}
