//! What a controller asks of a switch, in BF Runtime's terms.
//!
//! Everything is a table: match tables, registers (key `$REGISTER_INDEX`) and the multicast
//! engine (`$pre.node`, `$pre.mgid`).

pub mod schema;

use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Fails if the key is there.
    Insert(Entry),
    /// Fails if the key is not there. With no key, sets a table's default action.
    Modify(Entry),
    /// With no key, empties a table or resets a register.
    Delete(Entry),
    /// With no key, reads every entry. A register's field comes back as a list, with a value for each pipe.
    /// If it has fields, whatever their values, a switch may leave the others out.
    Read(Entry),
    /// Reads a table's default action.
    ReadDefault(Entry),
    /// Gives a table the default action that its program names.
    ResetDefault(Entry),
}

impl Request {
    pub fn entry(&self) -> &Entry {
        let (Self::Insert(entry)
        | Self::Modify(entry)
        | Self::Delete(entry)
        | Self::Read(entry)
        | Self::ReadDefault(entry)
        | Self::ResetDefault(entry)) = self;
        entry
    }
}

/// Why a switch refused a request.
#[derive(Clone, Debug, PartialEq)]
pub struct ControlError {
    pub table: String,
    pub kind: Refusal,
    pub cause: String,
}

/// What a client can tell apart without reading a message.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Refusal {
    Invalid,
    NotFound,
    Exists,
    Full,
    Unsupported,
}

impl fmt::Display for ControlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`: {}", self.table, self.cause)
    }
}

impl std::error::Error for ControlError {}

/// What a program sends to the control plane with a `Digest`.
#[derive(Clone, Debug, PartialEq)]
pub struct Digest {
    /// Its place in [`schema::Schema::digests`].
    pub index: usize,
    /// In the order of its fields.
    pub values: Vec<u128>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub table: String,
    pub key: Vec<(String, Match)>,
    pub action: Option<String>,
    pub data: Vec<(String, Value)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A truth is 0 or 1.
    Number(u128),
    List(Vec<u64>),
    Name(String),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Match {
    Exact(u128),
    Ternary { value: u128, mask: u128 },
    Lpm { value: u128, prefix: u32 },
    Range { low: u128, high: u128 },
    Name(String),
}

/// The key that orders entries with ternary or range keys. The lowest value wins.
pub const PRIORITY: &str = "$MATCH_PRIORITY";
pub const REGISTER_INDEX: &str = "$REGISTER_INDEX";
pub const COUNTER_INDEX: &str = "$COUNTER_INDEX";
pub const COUNTER_PACKETS: &str = "$COUNTER_SPEC_PKTS";

/// Each pipe has its own copy of every register.
pub const PIPES: usize = 4;

pub fn pipe_of(port: u16) -> usize {
    usize::from(port >> 7) % PIPES
}

impl Entry {
    pub fn new(table: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            ..Self::default()
        }
    }

    pub fn key(mut self, name: &str, value: Match) -> Self {
        self.key.push((name.into(), value));
        self
    }

    pub fn exact(self, name: &str, value: impl Into<u128>) -> Self {
        self.key(name, Match::Exact(value.into()))
    }

    pub fn action(self, name: &str) -> Self {
        Self {
            action: Some(name.into()),
            ..self
        }
    }

    pub fn with(mut self, name: &str, value: Value) -> Self {
        self.data.push((name.into(), value));
        self
    }

    pub fn data(self, name: &str, value: impl Into<u128>) -> Self {
        self.with(name, Value::Number(value.into()))
    }

    pub fn list(self, name: &str, values: impl IntoIterator<Item = u64>) -> Self {
        self.with(name, Value::List(values.into_iter().collect()))
    }

    pub fn value(&self, name: &str) -> Option<&Value> {
        self.data
            .iter()
            .find(|(field, _)| field == name)
            .map(|(_, value)| value)
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        if let Value::Number(number) = self.value(name)? {
            (*number).try_into().ok()
        } else {
            None
        }
    }

    pub fn numbers(&self, name: &str) -> Option<&[u64]> {
        if let Value::List(numbers) = self.value(name)? {
            Some(numbers)
        } else {
            None
        }
    }

    pub fn exact_key(&self, name: &str) -> Option<u64> {
        self.key.iter().find_map(|(field, value)| match value {
            Match::Exact(value) if field == name => (*value).try_into().ok(),
            _ => None,
        })
    }

    /// A set of ports that each get one copy, with `rid` as its `egress_rid`.
    pub fn multicast_node(id: u32, rid: u16, ports: impl IntoIterator<Item = u16>) -> Self {
        Self::new(multicast::NODES)
            .exact(multicast::NODE_ID, id)
            .data(multicast::RID, rid)
            .list(multicast::PORTS, ports.into_iter().map(u64::from))
    }

    pub fn multicast_group(id: u16, nodes: &[u32]) -> Self {
        let none = || nodes.iter().map(|_| 0);
        Self::new(multicast::GROUPS)
            .exact(multicast::GROUP_ID, id)
            .list(multicast::NODE_ID, nodes.iter().map(|&node| node.into()))
            .list(multicast::EXCLUSION_VALID, none())
            .list(multicast::EXCLUSION_ID, none())
    }
}

/// The names of the table of ports, and of its fields.
pub mod port {
    pub const TABLE: &str = "$PORT";
    pub const NUMBER: &str = "$DEV_PORT";
    pub const UP: &str = "$PORT_UP";
    pub const ENABLE: &str = "$PORT_ENABLE";

    /// Asks for nothing but whether the port is up, since a driver is slow to find the rest.
    pub fn read_status(number: u16) -> super::Request {
        super::Request::Read(
            super::Entry::new(TABLE)
                .exact(NUMBER, number)
                .data(UP, false),
        )
    }
}

/// The names of the multicast engine's tables and fields.
pub mod multicast {
    pub const NODES: &str = "$pre.node";
    pub const GROUPS: &str = "$pre.mgid";
    pub const NODE_ID: &str = "$MULTICAST_NODE_ID";
    pub const GROUP_ID: &str = "$MGID";
    pub const RID: &str = "$MULTICAST_RID";
    pub const PORTS: &str = "$DEV_PORT";
    pub const EXCLUSION_VALID: &str = "$MULTICAST_NODE_L1_XID_VALID";
    pub const EXCLUSION_ID: &str = "$MULTICAST_NODE_L1_XID";
}
