//! Maps the keys, values and processes of a history file to the checker's numbers, and back.

use std::collections::HashMap;

use serde_json::value::RawValue;

use crate::history::{DAMAGED, INITIAL};
use crate::json;

/// The first id for values that are not small whole numbers.
const FIRST_INTERNED_ID: u32 = 1 << 31;

/// The names that a file used for the keys, values and processes that the checker knows by number.
///
/// The default is for a history that did not come from a file, and shows the numbers themselves.
#[derive(Default)]
pub struct Names(Option<NameTables>);

/// The ids that were given out while one file was read.
#[derive(Default)]
pub(crate) struct NameTables {
    pub keys: Interner,
    pub values: Interner,
    pub processes: Interner,
}

impl Names {
    pub(crate) fn from_file(tables: NameTables) -> Self {
        Self(Some(tables))
    }

    /// Returns the name of a key.
    pub fn key(&self, key: u32) -> String {
        let name = self.0.as_ref().and_then(|tables| tables.keys.name(key));
        name.unwrap_or_else(|| key.to_string())
    }

    /// Returns a value as JSON text.
    pub fn value(&self, value: u32) -> String {
        let name = self.0.as_ref().and_then(|tables| tables.values.name(value));
        name.unwrap_or_else(|| match value {
            INITIAL => "null".into(),
            DAMAGED => "\"damaged\"".into(),
            _ => value.to_string(),
        })
    }

    /// Returns the name of a client, which a file calls a process.
    pub fn client(&self, client: u16) -> String {
        let tables = self.0.as_ref();
        match tables.and_then(|tables| tables.processes.name(client.into())) {
            Some(name) => format!("process {name}"),
            None => format!("client-{client}"),
        }
    }

    /// Returns a time as text: a line number for a file, and otherwise milliseconds.
    pub fn time(&self, time: u64) -> String {
        match self.0 {
            Some(_) => format!("line {time}"),
            None => format!("{}.{:06} ms", time / 1_000_000, time % 1_000_000),
        }
    }
}

/// Gives each distinct JSON value an id.
///
/// Null is [`INITIAL`], and a small whole number `n` is `n + 1`, so neither needs memory. Any other
/// value gets the next free id from [`FIRST_INTERNED_ID`] on.
#[derive(Default)]
pub(crate) struct Interner {
    ids: HashMap<String, u32>,
}

impl Interner {
    /// Returns the id of `value`. A missing value counts as null.
    pub fn id(&mut self, value: Option<&RawValue>) -> Result<u32, String> {
        let Some(value) = value else {
            return Ok(INITIAL);
        };
        // Most values are plain small numbers, which need no canonical text.
        if let Some(id) = id_of_small_number(value.get()) {
            return Ok(id);
        }
        let text = json::canonical(value)?;
        Ok(match id_of_small_number(&text) {
            Some(id) => id,
            None if text == "null" => INITIAL,
            None => self.intern(text),
        })
    }

    fn intern(&mut self, text: String) -> u32 {
        let next_id = FIRST_INTERNED_ID + self.ids.len() as u32;
        *self.ids.entry(text).or_insert(next_id)
    }

    /// Returns the canonical text of the value that has `id`.
    fn name(&self, id: u32) -> Option<String> {
        match id {
            INITIAL => Some("null".into()),
            1..FIRST_INTERNED_ID => Some((id - 1).to_string()),
            _ => {
                let (text, _) = self.ids.iter().find(|(_, known)| **known == id)?;
                Some(text.clone())
            }
        }
    }
}

fn id_of_small_number(text: &str) -> Option<u32> {
    let number: u32 = text.parse().ok()?;
    (number < FIRST_INTERNED_ID - 1).then(|| number + 1)
}
