//! The front panel of a live switch: its ports, and the BF Runtime tables that describe them.
//!
//! Connectors 1 to 16 are in pipe 0, and 17 to 32 are in pipe 1. Each has four channels. Connector
//! 33 is the CPU's.

use std::collections::BTreeMap;

use netlr_control::{ControlError, Entry, Match, Refusal, Request, Value, port};

use crate::ports::{
    BY_CONNECTOR, BY_NAME, CHANNEL, CHOICES, CONNECTOR, FEC, FRAMES, LANES, NAME, OCTETS, SPEED,
    STATISTICS,
};

pub(super) const PORTS: u16 = 512;
/// A port's byte counts include each frame's check sequence.
const FCS_BYTES: u64 = 4;

/// The kind of a refusal, and its explanation.
type Refused = (Refusal, String);

#[derive(Default)]
pub(super) struct Panel(BTreeMap<u16, Port>);

#[derive(Default)]
struct Port {
    /// The port's configuration, or `None` if the port has been deleted or was never added.
    settings: Option<BTreeMap<String, Value>>,
    /// Whether a client has added the port. A client may do so once, even if the port was enabled
    /// from the start.
    added: bool,
    carrier: bool,
    /// The frames received, and the frames sent. `octets` has the same order.
    frames: [u64; 2],
    octets: [u64; 2],
}

/// One channel of a connector.
#[derive(Clone, Copy)]
struct Position {
    connector: u16,
    channel: u16,
    device_port: u16,
}

impl Position {
    /// Returns the name on the front panel, such as `1/0`.
    fn name(self) -> String {
        format!("{}/{}", self.connector, self.channel)
    }
}

/// Returns every channel of every connector.
fn layout() -> impl Iterator<Item = Position> {
    (1..=33).flat_map(|connector: u16| {
        let first_port = if connector == 33 {
            64
        } else {
            (connector - 1) / 16 * 128 + (connector - 1) % 16 * 4
        };
        (0..4).map(move |channel| Position {
            connector,
            channel,
            device_port: first_port + channel,
        })
    })
}

fn defaults(enabled: bool) -> BTreeMap<String, Value> {
    let words = CHOICES
        .map(|(name, prefix, choices)| (name, Value::Name(format!("{prefix}{}", choices[0]))));
    let numbers = [
        (LANES, Value::Number(1)),
        (port::ENABLE, Value::Number(enabled.into())),
    ];
    words
        .into_iter()
        .chain(numbers)
        .map(|(name, value)| (name.into(), value))
        .collect()
}

impl Port {
    fn is_up(&self) -> bool {
        self.carrier
            && self
                .settings
                .as_ref()
                .is_some_and(|settings| settings[port::ENABLE] != Value::Number(0))
    }
}

impl Panel {
    /// Returns a panel on which the `attached` ports are enabled.
    pub fn new(attached: impl Iterator<Item = u16>) -> Self {
        let enabled = || Port {
            settings: Some(defaults(true)),
            ..Port::default()
        };
        Self(attached.map(|number| (number, enabled())).collect())
    }

    pub fn set_carrier(&mut self, number: u16, carrier: bool) {
        self.0.entry(number).or_default().carrier = carrier;
    }

    pub fn is_up(&self, number: u16) -> bool {
        self.0.get(&number).is_some_and(Port::is_up)
    }

    /// Returns whether the port is up, so that a frame can pass. If so, counts the frame.
    pub fn pass(&mut self, number: u16, is_sent: bool, frame: &[u8]) -> bool {
        let Some(port) = self.0.get_mut(&number).filter(|port| port.is_up()) else {
            return false;
        };
        port.frames[usize::from(is_sent)] += 1;
        port.octets[usize::from(is_sent)] += frame.len() as u64 + FCS_BYTES;
        true
    }

    /// Carries out a request for one of the port tables. Returns `None` for any other table.
    pub fn control(&mut self, request: &Request) -> Option<Result<Vec<Entry>, ControlError>> {
        let entry = request.entry();
        let result = match (entry.table.as_str(), request) {
            (port::TABLE | STATISTICS | BY_NAME | BY_CONNECTOR, Request::Read(_)) => {
                self.read(entry)
            }
            (port::TABLE, Request::Insert(_) | Request::Modify(_)) => {
                self.configure(request).map(|()| Vec::new())
            }
            (port::TABLE | STATISTICS, Request::Delete(_)) => {
                self.delete(entry).map(|()| Vec::new())
            }
            (port::TABLE | STATISTICS | BY_NAME | BY_CONNECTOR, _) => Err((
                Refusal::Unsupported,
                "the table does not support this operation".into(),
            )),
            _ => return None,
        };
        Some(result.map_err(|(kind, cause)| ControlError {
            table: entry.table.clone(),
            kind,
            cause,
        }))
    }

    /// Returns the entries of a port table that match the key of `wanted`.
    fn read(&self, wanted: &Entry) -> Result<Vec<Entry>, Refused> {
        let new = || Entry::new(&wanted.table);
        let present = self
            .0
            .iter()
            .filter_map(|(number, port)| Some((*number, port, port.settings.as_ref()?)));
        let mut all: Vec<Entry> = match wanted.table.as_str() {
            BY_NAME => layout()
                .map(|position| {
                    new()
                        .key(NAME, Match::Name(position.name()))
                        .data(port::NUMBER, position.device_port)
                })
                .collect(),
            BY_CONNECTOR => layout()
                .map(|position| {
                    new()
                        .exact(CONNECTOR, position.connector)
                        .exact(CHANNEL, position.channel)
                        .data(port::NUMBER, position.device_port)
                })
                .collect(),
            STATISTICS => present
                .map(|(number, port, _)| {
                    let frames = FRAMES.into_iter().zip(port.frames);
                    let octets = OCTETS.into_iter().zip(port.octets);
                    let mut entry = new().exact(port::NUMBER, number);
                    for (name, count) in frames.chain(octets) {
                        entry = entry.data(name, count);
                    }
                    entry
                })
                .collect(),
            _ => present
                .map(|(number, port, settings)| {
                    let position = layout().find(|position| position.device_port == number);
                    let name = position.map(Position::name).unwrap_or_default();
                    let entry = Entry {
                        data: settings.clone().into_iter().collect(),
                        ..new().exact(port::NUMBER, number)
                    };
                    entry
                        .data(port::UP, port.is_up())
                        .with(NAME, Value::Name(name))
                })
                .collect(),
        };
        all.retain(|entry| wanted.key.iter().all(|key| entry.key.contains(key)));
        if all.is_empty() && !wanted.key.is_empty() {
            Err(no_port())
        } else {
            Ok(all)
        }
    }

    fn configure(&mut self, request: &Request) -> Result<(), Refused> {
        let entry = request.entry();
        let inserts = matches!(request, Request::Insert(_));
        let number = entry
            .exact_key(port::NUMBER)
            .filter(|number| *number < PORTS.into())
            .ok_or_else(no_port)?;
        let port = self.0.entry(number as u16).or_default();
        let mut settings = if inserts {
            if port.added {
                return Err((Refusal::Exists, "the port has been added already".into()));
            }
            if entry.value(SPEED).is_none() || entry.value(FEC).is_none() {
                return Err((
                    Refusal::Invalid,
                    format!("a new port needs `{SPEED}` and `{FEC}`"),
                ));
            }
            defaults(false)
        } else {
            port.settings.clone().ok_or_else(no_port)?
        };
        for (name, value) in &entry.data {
            let valid = match (CHOICES.iter().find(|(known, ..)| known == name), value) {
                (Some((_, prefix, choices)), Value::Name(word)) => word
                    .strip_prefix(prefix)
                    .is_some_and(|word| choices.contains(&word)),
                (None, Value::Number(_)) => settings.contains_key(name),
                _ => false,
            };
            if !valid {
                return Err((
                    Refusal::Invalid,
                    format!("the software switch cannot set `{name}` to {value:?}"),
                ));
            }
            settings.insert(name.clone(), value.clone());
        }
        port.settings = Some(settings);
        port.added = port.added || inserts;
        Ok(())
    }

    fn delete(&mut self, entry: &Entry) -> Result<(), Refused> {
        for found in self.read(entry)? {
            let port = self
                .0
                .entry(found.exact_key(port::NUMBER).unwrap_or_default() as u16)
                .or_default();
            port.frames = [0; 2];
            port.octets = [0; 2];
            if entry.table == port::TABLE {
                port.settings = None;
                port.added = false;
            }
        }
        Ok(())
    }
}

fn no_port() -> Refused {
    (Refusal::NotFound, "there is no such port".into())
}
