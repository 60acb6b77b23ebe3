//! The requests that a controller sends to a switch, in the terms of BF Runtime, the control API of
//! a Tofino's driver.
//!
//! Everything is a table: match tables, registers (key `$REGISTER_INDEX`) and the multicast
//! engine (`$pre.node`, `$pre.mgid`).

pub mod schema;

use std::fmt;

/// One operation on one table.
#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    /// Adds an entry. Fails if the table already has an entry with this key.
    Insert(Entry),
    /// Changes an entry. Fails if the table has no entry with this key. With no key, sets the
    /// table's default action.
    Modify(Entry),
    /// Removes an entry. With no key, empties a table or resets a register.
    Delete(Entry),
    /// Reads an entry, or every entry if there is no key. A register's field comes back as a list,
    /// with a value for each pipe. If the request names data fields, whatever their values, a
    /// switch may leave the other fields out.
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

/// The kind of a [`ControlError`], which lets a client tell errors apart without parsing their
/// text.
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

/// A message that a program sends to the control plane through a `Digest` extern.
#[derive(Clone, Debug, PartialEq)]
pub struct Digest {
    /// The digest's index in [`schema::Schema::digests`].
    pub index: usize,
    /// The value of each of the digest's fields, in order.
    pub values: Vec<u128>,
}

/// A table entry, whose table, key fields, action and data fields are given by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub table: String,
    pub key: Vec<(String, Match)>,
    pub action: Option<String>,
    pub data: Vec<(String, Value)>,
}

/// The value of a data field.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// An unsigned integer. A boolean is 0 or 1.
    Number(u128),
    List(Vec<u64>),
    Name(String),
}

/// The value of a key field.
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

/// Returns the pipe that a port belongs to. Each pipe has 128 port numbers.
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

    /// Returns a multicast node: a set of ports that each get one copy of a packet, with `rid` (the
    /// replication id) as its `egress_rid`.
    pub fn multicast_node(id: u32, rid: u16, ports: impl IntoIterator<Item = u16>) -> Self {
        Self::new(multicast::NODES)
            .exact(multicast::NODE_ID, id)
            .data(multicast::RID, rid)
            .list(multicast::PORTS, ports.into_iter().map(u64::from))
    }

    /// Returns a multicast group of these nodes, none of which has an exclusion id.
    pub fn multicast_group(id: u16, nodes: &[u32]) -> Self {
        let zero_per_node = || nodes.iter().map(|_| 0);
        Self::new(multicast::GROUPS)
            .exact(multicast::GROUP_ID, id)
            .list(multicast::NODE_ID, nodes.iter().map(|&node| node.into()))
            .list(multicast::EXCLUSION_VALID, zero_per_node())
            .list(multicast::EXCLUSION_ID, zero_per_node())
    }
}

/// The names of the table of ports, and of its fields.
pub mod port {
    pub const TABLE: &str = "$PORT";
    pub const NUMBER: &str = "$DEV_PORT";
    pub const UP: &str = "$PORT_UP";
    pub const ENABLE: &str = "$PORT_ENABLE";

    /// Returns a request that reads only whether the port is up, because a driver is slow to read
    /// the port's other fields.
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
