//! A switch's description of its tables and digests.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    pub tables: Vec<Table>,
    pub digests: Vec<Signature>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub name: String,
    /// BF Runtime's name for the table's type, such as `MatchAction_Direct`, `Register` or
    /// `PreNode`.
    pub kind: String,
    pub size: u64,
    pub keys: Vec<(Field, MatchKind)>,
    pub actions: Vec<Signature>,
    /// The data fields that every entry has, whatever its action.
    pub data: Vec<Field>,
    pub default_is_constant: bool,
}

/// The name and the fields of an action or a digest.
#[derive(Clone, Debug, PartialEq)]
pub struct Signature {
    pub name: String,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub kind: Type,
    /// Whether the field holds a list.
    pub repeated: bool,
    /// Whether the field is part of a register's entry. Such a field is written as one value, and
    /// read as a value for each pipe.
    pub in_register: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// A bit string of the width that the P4 program declares.
    Bits(u32),
    /// An unsigned integer that the driver defines, of 8, 16, 32 or 64 bits.
    Integer(u32),
    Bool,
    /// A string, which must be one of the listed choices unless the list is empty.
    Name(Vec<String>),
    /// A type that we neither send nor read, with BF Runtime's name for it.
    Other(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MatchKind {
    Exact,
    Ternary,
    Lpm,
    Range,
}

impl Field {
    pub fn new(name: impl Into<String>, kind: Type) -> Self {
        Self {
            name: name.into(),
            kind,
            repeated: false,
            in_register: false,
        }
    }

    pub fn repeated(self) -> Self {
        Self {
            repeated: true,
            ..self
        }
    }
}
