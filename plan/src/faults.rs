//! The `faults` of an experiment: their types, and how a file spells them.

use std::fmt;

use netlr_api::{Nanos, SwitchId};
use serde::{Deserialize, Serialize};

use crate::document::Node;
use crate::switch_names::{parse_switch_name, switch_name};
use crate::units::{self, Unit, flow, seconds};
use crate::{PlanError, unknown};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// The time of the fault, counted from the end of the warm-up.
    pub at_ns: Nanos,
    pub action: Action,
}

/// The effect of a fault. The first six variants hold the index of a replica.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    PortDown(u16),
    PortUp(u16),
    Kill(u16),
    Restart(u16),
    Pause(u16),
    Resume(u16),
    /// Takes switch 0 down for this long.
    SwitchDown(Nanos),
    KillSwitch(SwitchId),
    RestartSwitch(SwitchId),
}

type MakeAction = fn(u16) -> Action;

const REPLICA_ACTIONS: [(&str, MakeAction); 6] = [
    ("port_down", Action::PortDown),
    ("port_up", Action::PortUp),
    ("kill", Action::Kill),
    ("restart", Action::Restart),
    ("pause", Action::Pause),
    ("resume", Action::Resume),
];
const SWITCH_DOWN: &str = "switch_down";
const MAX_FAULTS: usize = 1000;
const EXAMPLE: &str = "{at: 2s, port_down: replica-1}";

impl Action {
    pub fn replica(self) -> Option<u16> {
        use Action::{Kill, Pause, PortDown, PortUp, Restart, Resume};
        match self {
            PortDown(index) | PortUp(index) | Kill(index) | Restart(index) | Pause(index)
            | Resume(index) => Some(index),
            _ => None,
        }
    }

    /// Returns the action's key in an experiment file.
    pub fn name(self) -> &'static str {
        match self {
            Action::PortDown(_) => "port_down",
            Action::PortUp(_) => "port_up",
            Action::Kill(_) | Action::KillSwitch(_) => "kill",
            Action::Restart(_) | Action::RestartSwitch(_) => "restart",
            Action::Pause(_) => "pause",
            Action::Resume(_) => "resume",
            Action::SwitchDown(_) => SWITCH_DOWN,
        }
    }

    /// Returns the switch that the action names, if any.
    pub fn switch(self) -> Option<SwitchId> {
        if let Action::KillSwitch(switch) | Action::RestartSwitch(switch) = self {
            Some(switch)
        } else {
            None
        }
    }
}

impl Fault {
    /// Returns the time at which the harness has finished applying the fault.
    pub fn end_ns(&self) -> Nanos {
        match self.action {
            Action::SwitchDown(length) => self.at_ns + length,
            _ => self.at_ns,
        }
    }
}

/// Shows the fault as an experiment file spells it.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = |time: Nanos| Unit::Seconds.show(seconds(time));
        let target = match (self.action.replica(), self.action.switch()) {
            (Some(index), _) => format!("replica-{index}"),
            (None, Some(switch)) => switch_name(switch),
            (None, None) => time(self.end_ns() - self.at_ns),
        };
        write!(
            f,
            "{{at: {}, {}: {target}}}",
            time(self.at_ns),
            self.action.name()
        )
    }
}

/// Reads a list of faults, and sorts it by time.
pub(crate) fn read(node: &Node<'_>) -> Result<Vec<Fault>, PlanError> {
    if node.value.is_null() {
        return Ok(Vec::new());
    }
    let items = node
        .items()
        .ok_or_else(|| node.error(format!("`faults` is a list, as in `[{EXAMPLE}]`")))?;
    if items.len() > MAX_FAULTS {
        return Err(node.error(format!(
            "a trial has at most {MAX_FAULTS} faults; split the experiment"
        )));
    }
    let mut faults = items
        .iter()
        .map(read_fault)
        .collect::<Result<Vec<_>, _>>()?;
    faults.sort_by_key(|fault| fault.at_ns);
    Ok(faults)
}

pub(crate) fn keys() -> Vec<&'static str> {
    REPLICA_ACTIONS
        .iter()
        .map(|(name, _)| *name)
        .chain([SWITCH_DOWN, "at"])
        .collect()
}

fn read_fault(node: &Node<'_>) -> Result<Fault, PlanError> {
    let mut at = None;
    let mut actions = Vec::new();
    for (key, value) in node.entries()? {
        let bad = |cause: String| value.key_error(&key, cause);
        match REPLICA_ACTIONS.iter().find(|(name, _)| *name == key) {
            Some((_, make)) => actions.push(action_on(*make, &flow(value.value)).map_err(bad)?),
            None if key == "at" => at = Some(units::time(value.value).map_err(bad)?),
            None if key == SWITCH_DOWN => {
                actions.push(Action::SwitchDown(units::time(value.value).map_err(bad)?))
            }
            None => return Err(value.error(unknown("fault", &key, keys()))),
        }
    }
    match (at, &actions[..]) {
        (Some(at_ns), &[action]) => Ok(Fault { at_ns, action }),
        _ => Err(node.error(format!(
            "a fault has `at` and one action, as in `{EXAMPLE}`"
        ))),
    }
}

/// Returns the action that `make` builds for the replica `name`, or its equivalent for a switch.
fn action_on(make: MakeAction, name: &str) -> Result<Action, String> {
    match (make(0), parse_switch_name(name)) {
        (Action::Kill(_), Some(switch)) => Ok(Action::KillSwitch(switch)),
        (Action::Restart(_), Some(switch)) => Ok(Action::RestartSwitch(switch)),
        (_, Some(_)) => Err("it is for a replica; a switch has `kill` and `restart`".into()),
        (_, None) => {
            let index = name
                .to_lowercase()
                .strip_prefix("replica-")
                .and_then(|index| index.parse().ok());
            index.map(make).ok_or_else(|| {
                format!(
                    "`{name}` is no replica's name; they count from `replica-0`, and switches from `switch-0`"
                )
            })
        }
    }
}
