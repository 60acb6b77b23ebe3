//! What a switch says that its tables are.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    pub tables: Vec<Table>,
    pub digests: Vec<Signature>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub name: String,
    /// BF Runtime's word, as in `MatchAction_Direct`, `Register` or `PreNode`.
    pub kind: String,
    pub size: u64,
    pub keys: Vec<(Field, MatchKind)>,
    pub actions: Vec<Signature>,
    /// What an entry has whatever its action.
    pub data: Vec<Field>,
    pub default_is_constant: bool,
}

/// An action or a digest.
#[derive(Clone, Debug, PartialEq)]
pub struct Signature {
    pub name: String,
    pub fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: String,
    pub kind: Type,
    /// It holds a list.
    pub repeated: bool,
    /// It is part of a register's entry, and so is written once and read for each pipe.
    pub in_register: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    /// As a program declares it.
    Bits(u32),
    /// An unsigned integer of the driver's, of 8, 16, 32 or 64 bits.
    Integer(u32),
    Bool,
    /// Any text, or one of these if there are some.
    Name(Vec<String>),
    /// What we neither send nor read, by BF Runtime's word for it.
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
