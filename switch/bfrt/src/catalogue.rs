//! A device's tables, by name and by id.

use netlr_control::schema::Schema;
use netlr_control::{ControlError, Refusal};

use crate::json::{Digest, Info, Table};

const FIRST_TABLE_ID: u32 = 0x0200_0001;
const FIRST_DIGEST_ID: u32 = 0x9000_0001;

/// The schema of a device, with the ids by which BF Runtime's messages name its tables and fields.
pub struct Catalogue {
    pub(crate) program: Info,
    /// The tables that every program has, such as `$PORT`.
    pub(crate) fixed: Info,
}

impl Catalogue {
    /// Assigns ids to the tables and digests of a software switch.
    pub fn new(schema: &Schema) -> Self {
        let tables = (FIRST_TABLE_ID..).zip(&schema.tables).map(Table::new);
        let (fixed, own) = tables.partition(|table| table.name.starts_with('$'));
        let digests = (FIRST_DIGEST_ID..)
            .zip(&schema.digests)
            .map(Digest::new)
            .collect();
        let info = |tables: Vec<Table>, learn_filters: Vec<Digest>| Info {
            schema_version: "1.0.0".into(),
            software_switch: true,
            tables,
            learn_filters,
        };
        Self {
            program: info(own, digests),
            fixed: info(fixed, Vec::new()),
        }
    }

    /// Reads the compiler's JSON for a program, and the driver's for its fixed tables.
    pub fn parse(program: &[u8], fixed: &[u8]) -> serde_json::Result<Self> {
        Ok(Self {
            program: serde_json::from_slice(program)?,
            fixed: serde_json::from_slice(fixed)?,
        })
    }

    pub fn is_software_switch(&self) -> bool {
        self.fixed.software_switch
    }

    pub fn schema(&self) -> Schema {
        Schema {
            tables: self.tables().map(Table::describe).collect(),
            digests: self
                .program
                .learn_filters
                .iter()
                .map(Digest::describe)
                .collect(),
        }
    }

    fn tables(&self) -> impl Iterator<Item = &Table> {
        self.program.tables.iter().chain(&self.fixed.tables)
    }

    pub(crate) fn table_by_name(&self, name: &str) -> Result<&Table, ControlError> {
        self.tables()
            .find(|table| table.name == name)
            .ok_or_else(|| missing(name.into()))
    }

    pub(crate) fn table_by_id(&self, id: u32) -> Result<&Table, ControlError> {
        self.tables()
            .find(|table| table.id == id)
            .ok_or_else(|| missing(format!("id {id}")))
    }
}

fn missing(table: String) -> ControlError {
    ControlError {
        table,
        kind: Refusal::NotFound,
        cause: "the switch has no such table".into(),
    }
}
