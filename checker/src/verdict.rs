//! The checker's verdict, and the evidence for a violation.

use serde::{Deserialize, Serialize};

use crate::history::{DAMAGED, Kind, NEVER, Operation};
use crate::names::Names;

/// The result of checking a history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Linearizable,
    /// The history is regular. It was not checked against a stronger model.
    Regular,
    /// The history is authentic. It was not checked against a stronger model.
    Authentic,
    Violation(Violation),
    /// The checker could not decide, for the given reason.
    Unknown(String),
}

/// The evidence that a history breaks a consistency model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Violation {
    /// Operations on one key, sorted by start, that are not linearizable even on their own.
    pub operations: Vec<Operation>,
    pub cause: Cause,
}

/// The reason why the operations of a [`Violation`] are impossible.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A read returned this value, which was not written, or not until after the read.
    Unwritten(u32),
    /// Each of these values must have been written before the other.
    Cycle(u32, u32),
    /// The search found no order of the operations that gives their results.
    NoOrder,
}

impl Violation {
    pub(crate) fn new(mut operations: Vec<Operation>, cause: Cause) -> Self {
        operations.sort_by_key(|op| (op.start, op.end, op.value));
        operations.dedup();
        Self { operations, cause }
    }

    /// Returns one line that names the key and the cause.
    pub fn headline(&self, names: &Names) -> String {
        let key = self.operations.first().map_or(0, |op| op.key);
        let cause = match self.cause {
            Cause::Unwritten(DAMAGED) => {
                "a reply was damaged: its kind, its length or its value fits no request".into()
            }
            Cause::Unwritten(value) => {
                format!(
                    "a read returned {}, which had not been written",
                    names.value(value)
                )
            }
            Cause::Cycle(older, newer) => {
                let older = names.value(older);
                let newer = names.value(newer);
                format!("{older} came before {newer}, and was read again after it")
            }
            Cause::NoOrder => "no order of these operations gives their results".into(),
        };
        format!("key {}: {cause}", names.key(key))
    }

    /// Returns the headline, followed by a line for each operation.
    pub fn explain(&self, names: &Names) -> String {
        let mut text = self.headline(names);
        for op in &self.operations {
            let end = if op.end == NEVER {
                "no answer".into()
            } else {
                names.time(op.end)
            };
            text += &format!(
                "\n  {:>16} .. {end:<16} {:<12} {}",
                names.time(op.start),
                names.client(op.client),
                op.describe(names)
            );
        }
        text
    }
}

impl Operation {
    /// Returns the operation's kind and values as text, such as `write 12`.
    pub fn describe(&self, names: &Names) -> String {
        match self.kind {
            Kind::Read if self.value == DAMAGED => "damaged reply".into(),
            Kind::Read => format!("read {}", names.value(self.value)),
            Kind::Write => format!("write {}", names.value(self.value)),
            Kind::Cas => format!(
                "cas {} to {}",
                names.value(self.expected),
                names.value(self.value)
            ),
        }
    }
}
