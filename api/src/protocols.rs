//! The protocols that a binary has, and the checks on a protocol's description.

use std::collections::HashSet;

use crate::counters::HARNESS_COUNTERS;
use crate::{Limits, Program, Protocol, ProtocolOption, wire};

/// The protocols that experiments can name. Shared crates learn of protocols only from this list.
#[derive(Clone, Copy, Default)]
#[doc(hidden)]
pub struct Protocols(pub &'static [Protocol]);

impl Protocols {
    pub fn iter(self) -> impl Iterator<Item = &'static Protocol> + Clone {
        self.0.iter()
    }

    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.iter().map(|protocol| protocol.name)
    }

    pub fn find(self, name: &str) -> Option<&'static Protocol> {
        self.iter().find(|protocol| protocol.name == name)
    }

    /// The options of all protocols. Several may have the same name.
    pub fn options(self) -> impl Iterator<Item = &'static ProtocolOption> + Clone {
        self.iter().flat_map(|protocol| protocol.options)
    }

    /// The P4 files that the protocols' programs include, beyond the standard ones. A user's edited
    /// copy of any program can include them too.
    pub fn includes(self) -> impl Iterator<Item = &'static Program> + Clone {
        self.iter().flat_map(|protocol| protocol.switch.includes)
    }
}

impl PartialEq for Protocols {
    fn eq(&self, other: &Self) -> bool {
        self.names().eq(other.names())
    }
}

/// Whether an experiment file can spell `name`. Those files fold names to lower case, and use dots
/// and commas to separate keys.
fn is_plain_name(name: &str) -> bool {
    let is_plain = |byte: u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_');
    name.starts_with(|first: char| first.is_ascii_lowercase()) && name.bytes().all(is_plain)
}

#[doc(hidden)]
impl Protocol {
    /// Says what is wrong with this description, if anything is.
    pub fn check(&self) -> Result<(), String> {
        let mut names = self
            .options
            .iter()
            .map(|option| option.name)
            .chain([self.name]);
        if let Some(name) = names.find(|name| !is_plain_name(name)) {
            return Err(format!(
                "`{name}` cannot be a name; start with a letter, and use only lower-case letters, digits, `-` and `_`"
            ));
        }
        let options: Vec<&str> = self.options.iter().map(|option| option.name).collect();
        if let Some(name) = repeated(&options) {
            return Err(format!(
                "two options are called `{name}`; give each its own name"
            ));
        }
        let events = self.switch.events;
        if let Some(name) = repeated(events) {
            return Err(format!(
                "`switch.events` has `{name}` twice; give each entry its own name"
            ));
        }
        if let Some(name) = events.iter().find(|name| HARNESS_COUNTERS.contains(name)) {
            return Err(format!(
                "`switch.events` has `{name}`, which is one of the harness's own counters; choose another name"
            ));
        }
        if !(1..=Limits::DEFAULT.max_replicas).contains(&self.limits.max_replicas) {
            return Err("`limits.max_replicas` must be from 1 to 32".into());
        }
        if self.search.write_cost == 0 {
            return Err("`search.write_cost` must be 1 or more".into());
        }
        for message in self.message_specs() {
            if message.op < wire::FIRST_OWN_OP {
                return Err(format!(
                    "the message `{}` has op {}, which is a standard message's; use 16 or more",
                    message.name, message.op
                ));
            }
            let mut others = self.message_specs().filter(|other| *other != message);
            if let Some(other) = others.find(|other| other.op == message.op) {
                return Err(format!(
                    "the messages `{}` and `{}` both have op {}; give each its own",
                    message.name, other.name, message.op
                ));
            }
        }
        Ok(())
    }
}

/// Returns the first name that has occurred before.
fn repeated<'a>(names: &[&'a str]) -> Option<&'a str> {
    let mut seen = HashSet::new();
    names.iter().copied().find(|name| !seen.insert(*name))
}
