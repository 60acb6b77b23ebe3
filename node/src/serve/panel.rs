//! A live switch's ports. Connectors 1 to 16 are in pipe 0 and 17 to 32 in pipe 1, with four
//! channels each, and 33 is the CPU's.

use std::collections::BTreeMap;

use netlr_control::{ControlError, Entry, Match, Refusal, Request, Value, port};

use crate::ports::{
    BY_CONNECTOR, BY_NAME, CHANNEL, CHOICES, CONNECTOR, FEC, FRAMES, LANES, NAME, OCTETS, SPEED,
    STATISTICS,
};

pub(super) const PORTS: u16 = 512;
/// A port counts a frame with its check sequence.
const FCS_BYTES: u64 = 4;

type Refused = (Refusal, String);

#[derive(Default)]
pub(super) struct Panel(BTreeMap<u16, Port>);

#[derive(Default)]
struct Port {
    /// None once it is deleted.
    settings: Option<BTreeMap<String, Value>>,
    /// A client has added it, which it may do once even to a port that works from the start.
    added: bool,
    carrier: bool,
    /// Received, then sent.
    frames: [u64; 2],
    octets: [u64; 2],
}

/// Each connector and channel, with its device port.
fn layout() -> impl Iterator<Item = (u16, u16, u16)> {
    let first = |connector: u16| {
        if connector == 33 {
            64
        } else {
            (connector - 1) / 16 * 128 + (connector - 1) % 16 * 4
        }
    };
    (1..=33).flat_map(move |connector| {
        (0..4).map(move |channel| (connector, channel, first(connector) + channel))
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
    /// These ports are enabled.
    pub fn new(attached: impl Iterator<Item = u16>) -> Self {
        Self(
            attached
                .map(|number| {
                    (
                        number,
                        Port {
                            settings: Some(defaults(true)),
                            ..Port::default()
                        },
                    )
                })
                .collect(),
        )
    }

    pub fn set_carrier(&mut self, number: u16, carrier: bool) {
        self.0.entry(number).or_default().carrier = carrier;
    }

    pub fn is_up(&self, number: u16) -> bool {
        self.0.get(&number).is_some_and(Port::is_up)
    }

    /// Counts a frame, and returns whether it passes.
    pub fn pass(&mut self, number: u16, is_sent: bool, frame: &[u8]) -> bool {
        let Some(port) = self.0.get_mut(&number).filter(|port| port.is_up()) else {
            return false;
        };
        port.frames[usize::from(is_sent)] += 1;
        port.octets[usize::from(is_sent)] += frame.len() as u64 + FCS_BYTES;
        true
    }

    /// None if the request is for another table.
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
            (port::TABLE | STATISTICS | BY_NAME | BY_CONNECTOR, _) => {
                Err((Refusal::Unsupported, "it cannot be changed so".into()))
            }
            _ => return None,
        };
        Some(result.map_err(|(kind, cause)| ControlError {
            table: entry.table.clone(),
            kind,
            cause,
        }))
    }

    fn read(&self, wanted: &Entry) -> Result<Vec<Entry>, Refused> {
        let new = || Entry::new(&wanted.table);
        let name = |(connector, channel, _)| format!("{connector}/{channel}");
        let present = self
            .0
            .iter()
            .filter_map(|(number, port)| Some((*number, port, port.settings.as_ref()?)));
        let mut all: Vec<Entry> = match wanted.table.as_str() {
            BY_NAME => layout()
                .map(|place| {
                    new()
                        .key(NAME, Match::Name(name(place)))
                        .data(port::NUMBER, place.2)
                })
                .collect(),
            BY_CONNECTOR => layout()
                .map(|(connector, channel, number)| {
                    new()
                        .exact(CONNECTOR, connector)
                        .exact(CHANNEL, channel)
                        .data(port::NUMBER, number)
                })
                .collect(),
            STATISTICS => present
                .map(|(number, port, _)| {
                    let counts = FRAMES
                        .into_iter()
                        .zip(port.frames)
                        .chain(OCTETS.into_iter().zip(port.octets));
                    counts.fold(new().exact(port::NUMBER, number), |entry, (name, count)| {
                        entry.data(name, count)
                    })
                })
                .collect(),
            _ => present
                .map(|(number, port, settings)| {
                    let name = layout()
                        .find(|place| place.2 == number)
                        .map(name)
                        .unwrap_or_default();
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
        let mut settings = match inserts {
            true if port.added => {
                return Err((Refusal::Exists, "the port has been added already".into()));
            }
            true if entry.value(SPEED).and(entry.value(FEC)).is_none() => {
                return Err((
                    Refusal::Invalid,
                    format!("a new port needs `{SPEED}` and `{FEC}`"),
                ));
            }
            true => defaults(false),
            false => port.settings.clone().ok_or_else(no_port)?,
        };
        for (name, value) in &entry.data {
            let valid = match (CHOICES.iter().find(|(known, ..)| known == name), value) {
                (Some((_, prefix, choices)), Value::Name(word)) => word
                    .strip_prefix(prefix)
                    .is_some_and(|word| choices.contains(&word)),
                (choices, value) => {
                    choices.is_none()
                        && matches!(value, Value::Number(_))
                        && settings.contains_key(name)
                }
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
            (port.frames, port.octets) = Default::default();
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
