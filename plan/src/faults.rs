//! The `faults` of an experiment.

use std::fmt;

use netlr_protocols::Nanos;
use serde::{Deserialize, Serialize};

use crate::document::Node;
use crate::units::{self, Unit, flow, seconds};
use crate::{PlanError, Settings, unknown};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// From the end of the warm-up.
    pub at_ns: Nanos,
    pub action: Action,
}

/// All but the last name a replica.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    PortDown(u16),
    PortUp(u16),
    Kill(u16),
    Restart(u16),
    Pause(u16),
    Resume(u16),
    /// For this long.
    SwitchDown(Nanos),
}

type OnReplica = fn(u16) -> Action;

const ON_REPLICAS: [(&str, OnReplica); 6] = [
    ("port_down", Action::PortDown),
    ("port_up", Action::PortUp),
    ("kill", Action::Kill),
    ("restart", Action::Restart),
    ("pause", Action::Pause),
    ("resume", Action::Resume),
];
const SWITCH_DOWN: &str = "switch_down";
const EXAMPLE: &str = "{at: 2s, port_down: replica-1}";

impl Action {
    pub fn replica(self) -> Option<u16> {
        use Action::{Kill, Pause, PortDown, PortUp, Restart, Resume, SwitchDown};
        match self {
            PortDown(index) | PortUp(index) | Kill(index) | Restart(index) | Pause(index) | Resume(index) => {
                Some(index)
            }
            SwitchDown(_) => None,
        }
    }

    pub fn name(self) -> &'static str {
        let known = ON_REPLICAS.iter().find(|(_, make)| self.replica().map(make) == Some(self));
        known.map_or(SWITCH_DOWN, |(name, _)| name)
    }
}

impl Fault {
    /// When the harness is done with it.
    pub fn end_ns(&self) -> Nanos {
        self.at_ns + if let Action::SwitchDown(length) = self.action { length } else { 0 }
    }
}

/// As a file has it.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = |time: Nanos| Unit::Seconds.show(seconds(time));
        let target = self
            .action
            .replica()
            .map_or(time(self.end_ns() - self.at_ns), |index| format!("replica-{index}"));
        write!(f, "{{at: {}, {}: {target}}}", time(self.at_ns), self.action.name())
    }
}

/// In the order of their times.
pub(crate) fn read(node: &Node<'_>) -> Result<Vec<Fault>, PlanError> {
    let items = node.items().or(node.value.is_null().then(Vec::new));
    let items = items.ok_or_else(|| node.error(format!("`faults` is a list, as in `[{EXAMPLE}]`")))?;
    let mut faults = items.iter().map(one).collect::<Result<Vec<_>, _>>()?;
    faults.sort_by_key(|fault| fault.at_ns);
    Ok(faults)
}

pub(crate) fn keys() -> Vec<&'static str> {
    ON_REPLICAS.iter().map(|(name, _)| *name).chain([SWITCH_DOWN, "at"]).collect()
}

fn one(node: &Node<'_>) -> Result<Fault, PlanError> {
    let (mut at, mut actions) = (None, Vec::new());
    for (key, value) in node.entries()? {
        let bad = |cause: String| value.error(format!("`{key}`: {cause}"));
        match ON_REPLICAS.iter().find(|(name, _)| *name == key) {
            Some((_, make)) => actions.push(make(replica(&flow(value.value)).map_err(bad)?)),
            None if key == "at" => at = Some(units::time(value.value).map_err(bad)?),
            None if key == SWITCH_DOWN => {
                actions.push(Action::SwitchDown(units::time(value.value).map_err(bad)?))
            }
            None => return Err(value.error(unknown("fault", &key, keys()))),
        }
    }
    match (at, &actions[..]) {
        (Some(at_ns), &[action]) => Ok(Fault { at_ns, action }),
        _ => Err(node.error(format!("a fault has `at` and one action, as in `{EXAMPLE}`"))),
    }
}

fn replica(name: &str) -> Result<u16, String> {
    let index = name.to_lowercase().strip_prefix("replica-").and_then(|index| index.parse().ok());
    index.ok_or_else(|| format!("`{name}` is no replica's name; they count from `replica-0`"))
}

#[derive(Clone, Default)]
struct State {
    unplugged: bool,
    killed: bool,
    paused: bool,
}

/// A fault that could do nothing is a mistake in the file.
pub(crate) fn check(settings: &Settings) -> Result<(), String> {
    let (mut states, mut switch_up) = (vec![State::default(); settings.replicas.into()], 0);
    for fault in &settings.faults {
        let obstacle = match fault.action.replica().map(|index| states.get_mut(usize::from(index))) {
            _ if fault.at_ns >= settings.load.duration_ns => {
                Some("is not before the end of `load.duration`".into())
            }
            Some(None) => Some(format!("names no replica; the last is `replica-{}`", settings.replicas - 1)),
            Some(Some(state)) => state.apply(fault.action).map(String::from),
            None => (fault.at_ns < std::mem::replace(&mut switch_up, fault.end_ns()))
                .then(|| "comes while the switch is still down".into()),
        };
        if let Some(obstacle) = obstacle {
            return Err(format!("`{fault}` {obstacle}"));
        }
    }
    Ok(())
}

impl State {
    fn apply(&mut self, action: Action) -> Option<&'static str> {
        match action {
            Action::PortDown(_) if self.unplugged => return Some("finds the port down already"),
            Action::PortUp(_) if !self.unplugged => return Some("needs an earlier `port_down`"),
            Action::Kill(_) | Action::Pause(_) if self.killed => {
                return Some("finds it dead; `restart` it first");
            }
            Action::Pause(_) if self.paused => return Some("finds it paused already"),
            Action::Resume(_) if !self.paused => return Some("needs an earlier `pause`"),
            Action::PortDown(_) | Action::PortUp(_) => self.unplugged = !self.unplugged,
            Action::Pause(_) | Action::Resume(_) => self.paused = !self.paused,
            Action::Kill(_) | Action::Restart(_) => {
                (self.killed, self.paused) = (matches!(action, Action::Kill(_)), false)
            }
            Action::SwitchDown(_) => {}
        }
        None
    }
}
