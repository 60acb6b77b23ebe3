//! The `faults` of an experiment.

use std::fmt;

use netlr_api::{Nanos, SwitchId};
use serde::{Deserialize, Serialize};

use crate::document::Node;
use crate::topology::{no_such_switch, switch_name, switch_named};
use crate::units::{self, Unit, flow, seconds};
use crate::{PlanError, Settings, unknown};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// From the end of the warm-up.
    pub at_ns: Nanos,
    pub action: Action,
}

/// The first six name a replica.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    PortDown(u16),
    PortUp(u16),
    Kill(u16),
    Restart(u16),
    Pause(u16),
    Resume(u16),
    /// Switch 0, for this long.
    SwitchDown(Nanos),
    KillSwitch(SwitchId),
    RestartSwitch(SwitchId),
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

    pub fn name(self) -> &'static str {
        let like = match self {
            Action::KillSwitch(_) => Action::Kill(0),
            Action::RestartSwitch(_) => Action::Restart(0),
            other => other,
        };
        let known = ON_REPLICAS
            .iter()
            .find(|(_, make)| like.replica().map(make) == Some(like));
        known.map_or(SWITCH_DOWN, |(name, _)| name)
    }

    /// The one that it names.
    pub fn switch(self) -> Option<SwitchId> {
        if let Action::KillSwitch(switch) | Action::RestartSwitch(switch) = self {
            Some(switch)
        } else {
            None
        }
    }
}

impl Fault {
    /// When the harness is done with it.
    pub fn end_ns(&self) -> Nanos {
        self.at_ns
            + if let Action::SwitchDown(length) = self.action {
                length
            } else {
                0
            }
    }
}

/// As a file has it.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = |time: Nanos| Unit::Seconds.show(seconds(time));
        let replica = self
            .action
            .replica()
            .map(|index| format!("replica-{index}"));
        let target = replica
            .or(self.action.switch().map(switch_name))
            .unwrap_or(time(self.end_ns() - self.at_ns));
        write!(
            f,
            "{{at: {}, {}: {target}}}",
            time(self.at_ns),
            self.action.name()
        )
    }
}

/// In the order of their times.
pub(crate) fn read(node: &Node<'_>) -> Result<Vec<Fault>, PlanError> {
    let items = node.items().or(node.value.is_null().then(Vec::new));
    let items =
        items.ok_or_else(|| node.error(format!("`faults` is a list, as in `[{EXAMPLE}]`")))?;
    if items.len() > MAX_FAULTS {
        return Err(node.error(format!(
            "a trial has at most {MAX_FAULTS} faults; split the experiment"
        )));
    }
    let mut faults = items.iter().map(one).collect::<Result<Vec<_>, _>>()?;
    faults.sort_by_key(|fault| fault.at_ns);
    Ok(faults)
}

pub(crate) fn keys() -> Vec<&'static str> {
    ON_REPLICAS
        .iter()
        .map(|(name, _)| *name)
        .chain([SWITCH_DOWN, "at"])
        .collect()
}

fn one(node: &Node<'_>) -> Result<Fault, PlanError> {
    let mut at = None;
    let mut actions = Vec::new();
    for (key, value) in node.entries()? {
        let bad = |cause: String| value.error(format!("`{key}`: {cause}"));
        match ON_REPLICAS.iter().find(|(name, _)| *name == key) {
            Some((_, make)) => actions.push(aim(*make, &flow(value.value)).map_err(bad)?),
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

fn aim(make: OnReplica, name: &str) -> Result<Action, String> {
    match (make(0), switch_named(name)) {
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

#[derive(Clone, Default)]
struct State {
    unplugged: bool,
    killed: bool,
    paused: bool,
}

/// A fault that could do nothing is a mistake in the file.
pub(crate) fn check(settings: &Settings) -> Result<(), String> {
    let mut states = vec![State::default(); settings.replica_hosts().into()];
    // When each switch is up again.
    let mut switches_up = vec![0; settings.switches().into()];
    for fault in &settings.faults {
        let obstacle = match fault
            .action
            .replica()
            .map(|index| states.get_mut(usize::from(index)))
        {
            _ if fault.at_ns >= settings.load.duration_ns => {
                Some("is not before the end of `load.duration`".into())
            }
            Some(None) if settings.replica_hosts() == 0 => Some(format!(
                "names no host; the replicas of `{}` are switches, so write `kill: switch-1`",
                settings.protocol
            )),
            Some(None) => Some(format!(
                "names no replica; the last is `replica-{}`",
                settings.replicas - 1
            )),
            Some(Some(state)) => state.apply(fault.action).map(String::from),
            None => {
                match switches_up.get_mut(usize::from(fault.action.switch().unwrap_or_default())) {
                    Some(up_at) => on_switch(fault, up_at).map(String::from),
                    None => Some(format!("names no switch; {}", no_such_switch(settings))),
                }
            }
        };
        if let Some(obstacle) = obstacle {
            return Err(format!("`{fault}` {obstacle}"));
        }
    }
    Ok(())
}

fn on_switch(fault: &Fault, up_at: &mut Nanos) -> Option<&'static str> {
    let until = if let Action::KillSwitch(_) = fault.action {
        Nanos::MAX
    } else {
        fault.end_ns()
    };
    match (fault.action, std::mem::replace(up_at, until)) {
        (Action::RestartSwitch(_), before) => {
            (before != Nanos::MAX).then_some("needs an earlier `kill`")
        }
        (_, before) => (fault.at_ns < before).then_some("comes while the switch is still down"),
    }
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
                self.killed = matches!(action, Action::Kill(_));
                self.paused = false;
            }
            Action::SwitchDown(_) | Action::KillSwitch(_) | Action::RestartSwitch(_) => {}
        }
        None
    }
}
