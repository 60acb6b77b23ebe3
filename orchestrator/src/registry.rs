//! The protocols and experiments that this program has.

use std::path::Path;
use std::sync::OnceLock;
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use netlr_api::Protocol;
use netlr_api::driver::Protocols;
use netlr_protocols::PROTOCOLS;
use sha2::{Digest, Sha256};

/// The protocols and experiments that a program adds to the built-in ones.
///
/// One that has a built-in's name takes its place. So a later release that ships the same name
/// does not break the program.
#[derive(Default)]
pub struct Registry {
    protocols: Vec<Protocol>,
    experiments: Vec<(&'static str, &'static str)>,
}

struct Installed {
    added: Registry,
    all: Vec<Protocol>,
}

/// `main` sets this once, before any command runs.
static INSTALLED: OnceLock<Installed> = OnceLock::new();

impl Registry {
    /// A registry with only what is built in.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a protocol, which experiments and `explore` can then name.
    pub fn add_protocol(&mut self, protocol: Protocol) {
        self.protocols.push(protocol);
    }

    /// Adds an experiment, given as YAML, which `list` shows and `run NAME` runs.
    pub fn add_experiment(&mut self, name: &'static str, yaml: &'static str) {
        self.experiments.push((name, yaml));
    }

    fn all_protocols(&self) -> Result<Vec<Protocol>> {
        let mut all: Vec<Protocol> = PROTOCOLS.iter().copied().collect();
        for (index, protocol) in self.protocols.iter().enumerate() {
            let name = protocol.name;
            protocol
                .check()
                .map_err(|cause| anyhow!("the protocol `{name}`: {cause}"))?;
            ensure!(
                self.protocols[..index]
                    .iter()
                    .all(|earlier| earlier.name != name),
                "two protocols are added as `{name}`; give each its own name"
            );
            all.retain(|built_in| built_in.name != name);
            all.push(*protocol);
        }
        Ok(all)
    }

    pub(crate) fn install(self) -> Result<()> {
        let installed = Installed {
            all: self.all_protocols()?,
            added: self,
        };
        INSTALLED
            .set(installed)
            .ok()
            .context("`main` was called twice")
    }
}

pub(crate) fn protocols() -> Protocols {
    INSTALLED
        .get()
        .map_or(PROTOCOLS, |installed| Protocols(&installed.all))
}

pub(crate) fn added_experiments() -> &'static [(&'static str, &'static str)] {
    INSTALLED
        .get()
        .map_or(&[], |installed| &installed.added.experiments)
}

fn added_protocols() -> &'static [Protocol] {
    INSTALLED
        .get()
        .map_or(&[], |installed| &installed.added.protocols)
}

/// A note for results that could be taken for those of a built-in protocol.
pub(crate) fn replacement_note(protocol: &str) -> Option<String> {
    let is_added = added_protocols().iter().any(|added| added.name == protocol);
    (is_added && PROTOCOLS.find(protocol).is_some()).then(|| {
        format!(
            "`{protocol}` is this program's own protocol, and not the built-in one of that name"
        )
    })
}

/// What a result records as the tool's commit. The harness's commit says nothing of a user's own
/// protocols, so with those it also has a hash of the program.
pub(crate) fn build_id() -> String {
    let program = (!added_protocols().is_empty()).then(|| fs::read("/proc/self/exe"));
    match program {
        Some(Ok(bytes)) => format!("{}+{:.12x}", crate::version::COMMIT, Sha256::digest(bytes)),
        _ => crate::version::COMMIT.into(),
    }
}

/// The name by which this program was started, for the commands that it suggests.
pub(crate) fn program_name() -> String {
    let started_as = env::args_os().next().unwrap_or_default();
    let name = Path::new(&started_as).file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use netlr_api::{MessageSpec, ProtocolOption, messages};
    use netlr_protocols::UNREPLICATED;

    use super::*;

    messages! { const STANDARD_OP = [Early(op = 3, cost = Free) {}]; }
    messages! { const SAME_OP = [First(op = 40, cost = Free) {}, Second(op = 40, cost = Write) {}]; }

    fn add(
        protocols: &[(&'static str, &'static [&'static [MessageSpec]])],
    ) -> Result<Vec<Protocol>> {
        let mut registry = Registry::new();
        for &(name, messages) in protocols {
            registry.add_protocol(Protocol {
                name,
                messages,
                ..UNREPLICATED
            });
        }
        registry.all_protocols()
    }

    #[test]
    fn the_built_in_protocols_pass_the_checks_on_an_added_one() {
        for protocol in PROTOCOLS.iter() {
            assert_eq!(protocol.check(), Ok(()), "{}", protocol.name);
        }
    }

    #[test]
    fn a_mistake_in_a_protocols_description_is_named() {
        for (result, cause) in [
            (add(&[("My Own", &[])]), "`My Own` cannot be a name"),
            (add(&[("mine", &[STANDARD_OP])]), "`Early` has op 3"),
            (
                add(&[("mine", &[SAME_OP])]),
                "`First` and `Second` both have op 40",
            ),
            (
                add(&[("mine", &[]), ("mine", &[])]),
                "two protocols are added as `mine`",
            ),
        ] {
            let error = result.err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn options_and_events_need_names_of_their_own() {
        const FLAG: ProtocolOption = ProtocolOption::flag("fast");
        let two_options = Protocol {
            options: &[FLAG, FLAG],
            ..UNREPLICATED
        };
        assert!(
            two_options
                .check()
                .unwrap_err()
                .contains("two options are called `fast`")
        );
        for (events, cause) in [
            (&["hits", "hits"], "`hits` twice"),
            (
                &["hits", "retries"],
                "`retries`, which is one of the harness's",
            ),
        ] {
            let mut protocol = UNREPLICATED;
            protocol.switch.events = events;
            assert!(protocol.check().unwrap_err().contains(cause));
        }
    }

    #[test]
    fn an_added_protocol_replaces_a_built_in_one_of_its_name() {
        let all = add(&[("hermes", &[])]).unwrap();
        assert_eq!(all.len(), PROTOCOLS.iter().count());
        assert!(
            all.iter()
                .any(|one| one.name == "hermes" && one.is_unreplicated())
        );
    }
}
